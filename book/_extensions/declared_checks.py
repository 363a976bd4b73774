"""A Sphinx directive that prints the library's checks from their declarations.

`{declared-checks} fit_raking` gives the checks of that function. `{declared-checks} shared` gives those
that several functions make, and `{declared-checks} verdicts` the thresholds that all checks use.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from mismeasure.core import _ordinary
from mismeasure.core.checks._declaration import Check, Threshold
from mismeasure.core.checks._judging import FALSE_ALARMS, MATTERS
from mismeasure.core.design import _checks as raking
from mismeasure.misclassified import _checks as misclassified
from mismeasure.multisource import _checks as multisource
from mismeasure.multisource import _conditional
from mismeasure.replicates import _checks as replicates
from mismeasure.two_stage import _checks as two_stage
from mismeasure.validation import _checks as validation

DECLARED: dict[str, Sequence[Check]] = {
    "fit_logistic": _ordinary.CHECKS,
    "fit_conditional_logit": _conditional.CONDITIONAL_CHECKS,
    "fit_misclassified": misclassified.CHECKS,
    "fit_two_stage": two_stage.CHECKS,
    "fit_validation": validation.CHECKS,
    "fit_multisource": multisource.CHECKS,
    "fit_raking": raking.CHECKS,
    "fit_replicates": replicates.CHECKS,
}
_USES = Counter(check for checks in DECLARED.values() for check in checks)


def markdown_for(part: str) -> str:
    if part == "verdicts":
        return _threshold_list([FALSE_ALARMS, MATTERS])
    if part == "shared":
        shared = [check for check, uses in _USES.items() if uses > 1]
        return f"{_table(shared)}\n\n{_details(shared)}"
    own = [check for check in DECLARED[part] if _USES[check] == 1]
    borrowed = [f'"{check.name}"' for check in DECLARED[part] if _USES[check] > 1]
    paragraphs = [_table(own), _details(own)] if own else [f"`{part}` has no checks of its own."]
    if borrowed:
        paragraphs.append(f"Of the shared checks, `{part}` makes {', '.join(borrowed)}.")
    return "\n\n".join(paragraphs)


def _table(checks: Iterable[Check]) -> str:
    rows = ["| Check | If it fails |", "|---|---|"]
    rows += [f"| {_title(check)} | {check.advice} |" for check in checks]
    return "\n".join(rows)


def _details(checks: Iterable[Check]) -> str:
    paragraphs = ["```{admonition} Statistics, thresholds and sources\n:class: dropdown"]
    for check in checks:
        paragraphs.append(f"**{_title(check)}**")
        paragraphs.append(f"*Made for.* {check.applies_to}.")
        paragraphs.append(f"*Statistic.* {check.statistic}")
        paragraphs.append(_threshold_list(check.thresholds))
        paragraphs.append(f"*Basis.* {check.source}")
    paragraphs.append("```")
    return "\n\n".join(paragraphs)


def _threshold_list(thresholds: Iterable[Threshold]) -> str:
    return "\n".join(f"- {each.meaning}: **{each:,.4g}**. {each.reason}" for each in thresholds)


def _title(check: Check) -> str:
    return check.name[0].upper() + check.name[1:]


class DeclaredChecks(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        # The text comes from the library, whose changes Sphinx would not otherwise notice.
        self.env.note_reread()
        lines = markdown_for(self.arguments[0]).splitlines()
        holder = nodes.container(classes=["declared-checks"])
        self.state.nested_parse(StringList(lines), self.content_offset, holder)
        return [holder]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("declared-checks", DeclaredChecks)
    return {"parallel_read_safe": True}
