"""From findings to verdicts: whether a fault is real, and whether it matters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri

from .._errors import AssumptionWarning, InputError, quietly, warn
from .._notes import Note, sentence_from
from .._types import Array
from ._declaration import Finding, Threshold
from ._wording import p_text, pair_text, settings_text

FALSE_ALARMS = Threshold(
    0.04,
    "The chance that any test of a sound study is significant, shared among the fit's tests",
    "With the few alarms that the rules add, about one sound study in twenty is then warned.",
)
MATTERS = Threshold(
    0.5,
    "The least move of an estimate that counts, in standard errors",
    "A bias of this size takes a 95% interval's coverage down to 92%.",
)
# An interval that should be this many times as wide covers 91% of the time.
TOO_NARROW = 1.15

_DESIGN_BASED_FIRST = "Report the design-based estimate (fit.design_based), which is by raking."


class Verdict(NamedTuple):
    """A row of `FitResult.checks`, then the warning of a failure and the parts it was made from.

    A report words the warning afresh from those: the `problem` that was seen, whether the check
    `is_of_model`, the remedy's keywords, and any other `advice`.
    """

    check: str
    statistic: float
    p_value: float
    passed: bool
    remedy: str
    warning: Note
    problem: str
    is_of_model: bool
    arguments: Mapping[str, object]
    advice: str


class _Move(NamedTuple):
    """The coefficient that a remedy moves farthest. The distance is in standard errors."""

    term: str
    before: float
    after: float
    distance: float


def judge(
    findings: Iterable[Finding | None],
    estimates: pd.Series,
    standard_errors: pd.Series,
    ratio_name: str | None,
    design_effect: float = 1.0,
    has_design_based: bool = False,
) -> list[Verdict]:
    """Give each finding its verdict, and warn once for each that fails.

    None stands for a check that these data do not allow. A finding is in doubt if its rule says so,
    or if its test is significant and the test's own measure says that the fault matters. It then
    fails, unless it has a remedy that moves no estimate by more than `MATTERS` standard errors.

    `design_effect` is the most by which clusters and survey weights raise a term's variance.
    """
    # The findings may come from a generator, which computes them here.
    with np.errstate(all="ignore"):
        made = [finding for finding in findings if finding is not None]
    if design_effect > 1:
        made = [_allowing_for_design(finding, design_effect) for finding in made]
    level_per_share = _level_per_share(made)
    verdicts = []
    for finding in made:
        significant = finding.p_value < level_per_share * finding.share
        failed = bool(finding.suspect or (significant and finding.matters))
        move = None
        if failed and finding.remedied is not None:
            move = _largest_move(finding.remedied, estimates, standard_errors)
        if move is not None and not finding.decisive:
            failed = move.distance > MATTERS
        remedy = _remedy_text(finding, has_design_based)
        verdict = _verdict(finding, failed, move, ratio_name, remedy)
        if failed:
            warn(verdict.warning, AssumptionWarning)
        verdicts.append(verdict)
    return verdicts


def of_interest(terms: Iterable[str]) -> Array:
    """Flag all but the constant, which moves with the covariates' origins; or it, if it is alone."""
    slopes = np.array([term != "Intercept" for term in terms])
    return slopes if slopes.any() else ~slopes


def _allowing_for_design(finding: Finding, design_effect: float) -> Finding:
    """Divide the chi-squared statistic that has the same p-value by the design effect.

    This is Rao and Scott's first-order correction, with the fit's design effect for the test's own.
    """
    if finding.allows_for_design:
        return finding
    # A p-value that has underflowed would stay at 0, however large the design effect.
    p_value = np.maximum(finding.p_value, np.finfo(float).tiny)
    statistic = chdtri(finding.degrees, p_value)
    return replace(finding, p_value=chdtrc(finding.degrees, statistic / design_effect))


def _level_per_share(findings: Sequence[Finding]) -> float:
    """A weighted Bonferroni correction: test k has the level `FALSE_ALARMS` s_k / max(sum(s), 1).

    Here s_k is its share. The levels sum to at most `FALSE_ALARMS`, which therefore bounds the chance
    that any test of a sound study is significant, however the tests are correlated.
    """
    shares = sum(finding.share for finding in findings if np.isfinite(finding.p_value))
    return FALSE_ALARMS / max(shares, 1)


def _largest_move(
    remedied: Callable[[], Array], estimates: pd.Series, standard_errors: pd.Series
) -> _Move | None:
    """Fit the remedy. None means that it cannot be fitted or compared, so the doubt stands."""
    try:
        with quietly(), np.errstate(all="ignore"):
            others = np.asarray(remedied(), dtype=float)
            distances = np.abs(others - estimates.to_numpy()) / standard_errors.to_numpy()
    except InputError:
        return None
    distances = np.where(of_interest(estimates.index), distances, np.nan)
    if np.isnan(distances).all():
        return None
    farthest = int(np.nanargmax(distances))
    return _Move(
        term=estimates.index[farthest],
        before=float(estimates.iloc[farthest]),
        after=float(others[farthest]),
        distance=float(distances[farthest]),
    )


def _verdict(
    finding: Finding, failed: bool, move: _Move | None, ratio_name: str | None, remedy: str
) -> Verdict:
    statistic = float(finding.statistic)
    p_value = float(finding.p_value)
    facts = {**finding.facts, "statistic": statistic, "p_value": p_value}
    moved_terms = []
    if move is not None:
        moved_terms.append(move.term)
        facts.update(before=move.before, after=move.after)
    problem = _failure_text(finding, move, ratio_name) if failed else ""
    warning = Note(
        problem + remedy if failed else "",
        kind=finding.check.name,
        terms=dict.fromkeys([*finding.terms, *moved_terms]),
        columns=finding.columns,
        quoted_terms=[*finding.quoted_terms, *moved_terms],
        facts=facts,
    )
    return Verdict(
        check=finding.check.name,
        statistic=statistic,
        p_value=p_value,
        passed=not failed,
        remedy=remedy,
        warning=warning,
        problem=problem.strip(),
        is_of_model=finding.check.is_of_model,
        arguments=dict(finding.arguments),
        advice=_advice(finding),
    )


def _failure_text(finding: Finding, move: _Move | None, ratio_name: str | None) -> str:
    text = sentence_from(finding.template, finding.terms, finding.columns, finding.facts)
    if np.isfinite(finding.p_value):
        text += f" ({p_text(finding.p_value)})"
    text += ". "
    if move is not None:
        before, after = pair_text(move.before, move.after, ratio_name)
        estimate = f"the {ratio_name or 'coefficient'} of '{move.term}'"
        text += f"Allowing for that moves {estimate} from {before} to {after}. "
    return text


def _remedy_text(finding: Finding, has_design_based: bool) -> str:
    sentences = []
    if has_design_based and finding.check.is_of_model:
        sentences.append(_DESIGN_BASED_FIRST)
    if finding.arguments:
        verb = "Or try" if sentences else "Try"
        sentences.append(f"{verb} {settings_text(finding.arguments)}.")
    if finding.remedy:
        sentences.append(_advice(finding))
    return " ".join(sentences)


def _advice(finding: Finding) -> str:
    return sentence_from(finding.remedy, finding.terms, finding.columns, finding.facts)
