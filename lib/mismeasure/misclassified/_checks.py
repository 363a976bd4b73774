"""Which checks each fit gets. None of them is in Magder and Hughes's paper."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..core.checks._declaration import Finding
from ..core.checks._rows import ROW_CHECKS, row_findings
from ..core.design._twin import ESTIMATES_AGREE, estimates_agree, plainly_disagree
from ..core.formulas._formula import quoted
from ..core.inference._assemble import with_checks
from ..core.inference._influence import Influence
from ..core.inference._intervals import ProfileWhereWaldFails
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import FitResult
from ._covariate_inputs import CovariateInputs
from ._inputs import Inputs, OutcomeInputs
from ._peak_check import NO_STEEPER_PEAK, no_steeper_peak
from ._rate_checks import (
    PANELS_HOLD,
    RATES_ALLOW_COUNTS,
    RATES_HOLD,
    RATIOS_AGREE,
    larger_model_advice,
    panels_hold,
    rates_allow_counts,
    rates_hold,
    ratios_agree,
)
from ._results import MisclassifiedResult
from ._selection_check import NOT_CHOSEN_BY_TRUTH, is_uneven, not_chosen_by_truth

CHECKS = (
    *ROW_CHECKS,
    NOT_CHOSEN_BY_TRUTH,
    ESTIMATES_AGREE,
    RATES_HOLD,
    PANELS_HOLD,
    RATIOS_AGREE,
    RATES_ALLOW_COUNTS,
    NO_STEEPER_PEAK,
)

_CAUSES = "the test's errors were not what the model takes them to be, for some kinds of subject"
_IF_CHOSEN_BY_TRUTH = (
    "But if the validated were chosen by their true value, leave them out, and give their counts "
    "as a Panel for each rate."
)


def checked(fit: MisclassifiedResult, findings: Iterable[Finding | None]) -> MisclassifiedResult:
    """Judge the `findings`. A doubt about who was validated is one about the twin too."""
    fit = with_checks(fit, findings, CHECKS)
    doubts = [
        verdict.warning
        for verdict in fit._verdicts or ()
        if verdict.check == NOT_CHOSEN_BY_TRUTH.name and not verdict.passed
    ]
    if not doubts or fit._twin is None or fit._twin.fit is None:
        return fit
    raked = replace(fit._twin.fit, notes=(*fit._twin.fit.notes, *doubts))
    return replace(fit, _twin=replace(fit._twin, fit=raked, shares_a_warning=True))


def outcome_findings(
    inputs: OutcomeInputs,
    fit: FitResult,
    search: ProfileLikelihood,
    influence: Callable[[], Influence],
) -> Iterator[Finding | None]:
    """The checks of a misclassified outcome. `influence` gives that on the terms."""
    likelihood = inputs.likelihood

    def of_model() -> Iterator[Finding | None]:
        if inputs.diagnosis.likelihood_ratio is None:
            terms = _formula_terms(inputs)
            yield estimates_agree(fit, influence, _CAUSES, **larger_model_advice(inputs, terms))
            yield rates_hold(inputs, fit, search, likelihood.columns, terms)
            yield panels_hold(inputs, search)
        else:
            yield estimates_agree(fit, influence, _CAUSES)
            yield ratios_agree(inputs, search.maximum.params)

    yield from row_findings(inputs.sampling)
    if inputs.is_partly_validated:
        yield from _of_validated(inputs, not_chosen_by_truth(inputs), of_model())
    steps = ProfileWhereWaldFails(search, likelihood.columns).long_steps(
        np.isfinite(fit.bse.to_numpy())
    )
    yield no_steeper_peak(search, steps, likelihood.width)


def covariate_findings(
    inputs: CovariateInputs,
    fit: FitResult,
    search: ProfileLikelihood,
    influence: Callable[[], Influence],
) -> Iterator[Finding | None]:
    """The checks of a misclassified covariate. `influence` gives that on the terms."""
    likelihood = inputs.likelihood

    def of_model() -> Iterator[Finding | None]:
        # Rates that depend on the outcome are differential error, such as recall bias.
        columns = np.vstack([likelihood.exposure_columns, likelihood.outcome])
        terms = [quoted(inputs.outcome_name), *inputs.adjusters]
        yield estimates_agree(fit, influence, _CAUSES, **larger_model_advice(inputs, terms))
        yield rates_hold(inputs, fit, search, columns, terms)
        yield panels_hold(inputs, search)

    yield from row_findings(inputs.sampling)
    yield rates_allow_counts(inputs, search.maximum.params)
    if inputs.is_partly_validated:
        selection = not_chosen_by_truth(inputs, likelihood.outcome)
        yield from _of_validated(inputs, selection, of_model())


def _of_validated(
    inputs: Inputs, selection: Finding | None, of_model: Iterable[Finding | None]
) -> Iterator[Finding | None]:
    """The check of the `selection`, and then those `of_model`, which take that to have been fair.

    An unfair selection would fail those too. So unless the validated look like a simple random
    sample, their remedies say so. They stop if the two estimates disagree, since the rest would blame
    the same fault again.
    """
    yield selection
    if selection is not None and selection.suspect:
        return
    may_be_a_panel = is_uneven(inputs)
    for finding in of_model:
        if finding is not None and may_be_a_panel:
            yield replace(finding, remedy=f"{finding.remedy} {_IF_CHOSEN_BY_TRUTH}".lstrip())
        else:
            yield finding
        if plainly_disagree(finding):
            return


def _formula_terms(inputs: OutcomeInputs) -> list[str]:
    """The formula's right side as terms for `rates_by`, or none if it has only a constant."""
    coefficients = list(inputs.encoder.terms)
    if coefficients == ["Intercept"]:
        return []
    if "Intercept" in coefficients:
        return [inputs.predictors.text]
    # `rates_by` needs the constant that this formula removes.
    return [inputs.predictors.text, "1"]
