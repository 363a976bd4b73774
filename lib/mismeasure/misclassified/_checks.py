"""Which checks each fit gets. None of them is in Magder and Hughes's paper."""

from collections.abc import Callable, Iterator

import numpy as np

from ..core.checks._declaration import Finding
from ..core.checks._weights import ROW_CHECKS, row_findings
from ..core.design._twin import ESTIMATES_AGREE, estimates_agree
from ..core.formulas._formula import quoted
from ..core.inference._influence import Influence
from ..core.inference._intervals import ProfileWhereWaldFails
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import FitResult
from ._covariate_inputs import CovariateInputs
from ._inputs import OutcomeInputs
from ._peak_check import NO_STEEPER_PEAK, no_steeper_peak
from ._rate_checks import (
    PANELS_HOLD,
    RATES_ALLOW_COUNTS,
    RATES_HOLD,
    RATIOS_AGREE,
    panels_hold,
    rates_allow_counts,
    rates_hold,
    ratios_agree,
)

CHECKS = (
    *ROW_CHECKS,
    ESTIMATES_AGREE,
    RATES_HOLD,
    PANELS_HOLD,
    RATIOS_AGREE,
    RATES_ALLOW_COUNTS,
    NO_STEEPER_PEAK,
)

_CAUSES = "the test's errors were not as the model has them, for some kinds of subject"


def outcome_findings(
    inputs: OutcomeInputs,
    fit: FitResult,
    search: ProfileLikelihood,
    influence: Callable[[], Influence],
) -> Iterator[Finding | None]:
    """The checks of a misclassified outcome. `influence` gives that on the terms."""
    likelihood = inputs.likelihood
    yield from row_findings(inputs.sampling)
    if inputs.is_partly_validated:
        yield estimates_agree(fit, influence, _CAUSES)
    if inputs.is_partly_validated and inputs.diagnosis.likelihood_ratio is None:
        yield rates_hold(inputs, fit, search, likelihood.columns, _formula_terms(inputs))
        yield panels_hold(inputs, search)
    elif inputs.is_partly_validated:
        yield ratios_agree(inputs, search.maximum.params)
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
    yield from row_findings(inputs.sampling)
    if inputs.is_partly_validated:
        yield estimates_agree(fit, influence, _CAUSES)
    yield rates_allow_counts(inputs, search.maximum.params)
    if inputs.is_partly_validated:
        # Rates that depend on the outcome are differential error, such as recall bias.
        columns = np.vstack([likelihood.exposure_columns, likelihood.outcome])
        terms = [quoted(inputs.outcome_name), *inputs.adjusters]
        yield rates_hold(inputs, fit, search, columns, terms)
        yield panels_hold(inputs, search)


def _formula_terms(inputs: OutcomeInputs) -> list[str]:
    """The formula's right side as terms for `rates_by`, or none if it has only a constant."""
    coefficients = list(inputs.encoder.terms)
    if coefficients == ["Intercept"]:
        return []
    if "Intercept" in coefficients:
        return [inputs.predictors.text]
    # `rates_by` needs the constant that this formula removes.
    return [inputs.predictors.text, "1"]
