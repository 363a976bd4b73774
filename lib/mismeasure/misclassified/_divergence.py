"""Why an estimate for a misclassified outcome is infinite.

Magder and Hughes give the cause under "Estimates diverging to infinity". If a group has fewer
positives than false positives alone would give, then its best fitted risk is 0. The same holds for
negatives and a risk of 1.
"""

from typing import NamedTuple

import numpy as np

from ..core._types import Array
from ..core.inference._divergence import SEPARATION
from ..core.numerics._linalg import linear_predictor
from ._estimated_rates import VAST_VARIANCE, rates_by_row
from ._inputs import OutcomeInputs
from ._solution import Solution

# A risk has run to 0 or 1 if it is this close, and its linear predictor has a vast variance.
_CERTAIN = 1e-4
# An expected number of errors, or a shortfall of them, below this is rounding.
_NEGLIGIBLE_COUNT = 1e-4


class _Extreme(NamedTuple):
    """A fitted risk of 0 or 1, the result that is then an error, and the rate that governs it."""

    risk: int
    wrong_result: str
    rate: str


_NO_RISK = _Extreme(risk=0, wrong_result="positive", rate="specificity")
_FULL_RISK = _Extreme(risk=1, wrong_result="negative", rate="sensitivity")


def cause_of_divergence(inputs: OutcomeInputs, solution: Solution) -> str:
    """Compare the test results of those whose fitted risk is 0 or 1 with what errors would give."""
    if not solution.diverged.any():
        return SEPARATION
    width = inputs.likelihood.width
    columns = inputs.likelihood.columns
    params = solution.maximum.params
    curve = inputs.likelihood.link.curve(linear_predictor(columns, params[:width]))
    # x' V x for each row.
    predictor_variance = np.sum(solution.covariance[:width, :width] @ columns * columns, axis=0)
    is_vast = predictor_variance > VAST_VARIANCE
    rates = rates_by_row(inputs, params)
    reasons = [
        _reason(inputs, _NO_RISK, is_vast & (curve.risk < _CERTAIN), rates.specificity),
        _reason(inputs, _FULL_RISK, is_vast & (curve.complement < _CERTAIN), rates.sensitivity),
    ]
    cause = "; ".join(filter(None, reasons)) or SEPARATION
    if not inputs.predictors.columns:
        return f"{cause}. The prevalence still has its limits, which prevalence() gives"
    return cause


def _reason(inputs: OutcomeInputs, extreme: _Extreme, rows: Array, rate: Array) -> str | None:
    """How errors explain the flagged `rows`, whose risk is at the `extreme`; None if they do not."""
    counts = inputs.sampling.counts * rows
    # Where the gold standard has spoken for them all, the test's errors are not the cause.
    if not counts @ ~inputs.validated:
        return None
    size = counts.sum()
    subjects_have = "subject has" if size == 1 else "subjects have"
    group = f"{size:,.0f} {subjects_have} a fitted risk of {extreme.risk}"
    if inputs.diagnosis.likelihood_ratio is not None:
        return f"{group}, which their likelihood ratios favour over any other"

    tested = counts * inputs.tested
    seen = tested @ (inputs.test != extreme.risk)
    expected = np.sum(tested * (1 - rate))
    if not expected > _NEGLIGIBLE_COUNT:
        return None
    is_assumed = extreme.rate not in inputs.diagnosis.parameters
    doubt = ""
    if is_assumed and seen < expected - _NEGLIGIBLE_COUNT:
        doubt = f", so the {extreme.rate} may be higher than assumed"
    return (
        f"{group} ({seen:,.0f} tested {extreme.wrong_result}, where false "
        f"{extreme.wrong_result}s alone would give {expected:,.1f}{doubt})"
    )
