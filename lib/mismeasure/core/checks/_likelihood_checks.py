"""Checks that any likelihood allows: against a larger model, and for a higher peak."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._types import Array
from ..inference._profile import ProfileLikelihood
from ..numerics._linalg import positive_inverse
from ..numerics._newton import Maximum, Objective, evaluate
from ._declaration import Check, Finding, Threshold
from ._judging import FALSE_ALARMS
from ._statistics import largest_of

_OVERALL_SHARE = Threshold(
    0.2,
    "The share of this check's false alarms that goes to the test of all the added parameters",
    "A judgement: most go to the tests that are aimed at each term, which have more power.",
)
_LEAST_EXTRA_VARIANCE = Threshold(
    1e-6,
    "The least share by which the added parameters must raise a term's variance, for it to be tested",
    "Below it they cannot move the term, and its statistic would be a ratio of rounding errors.",
)
_RIDGE = Threshold(
    1e-6,
    "What is added to the information about each parameter",
    "A parameter on the edge of its range has neither score nor information. This keeps it still.",
)
# For a check that calls `against_larger_model` to list among its own.
LARGER_MODEL_THRESHOLDS = (_OVERALL_SHARE, _LEAST_EXTRA_VARIANCE, _RIDGE)


class Extension(NamedTuple):
    """A test against a larger model, and that model's coefficients."""

    statistic: float
    p_value: float
    coefficients: Array
    degrees: int = 1


def against_larger_model(
    objective: Objective,
    start: Array,
    added: Array,
    contrasts: Array,
    wanted: Array,
    climb: Callable[[Array], Maximum],
) -> Extension:
    """Would some more parameters, which are flagged in `added` and 0 at `start`, move a term?

    Let U and I be the larger model's score and information at `start`. The score test of all the
    added parameters is U' I^-1 U, with a degree of freedom for each.

    One Newton step would move the term c'theta by c' I^-1 U. If the smaller model is right, the
    variance of that move is the term's variance in the larger model, less that in the smaller. So

        (c' I^-1 U)² / (c' I^-1 c - c_0' I_00^-1 c_0)

    is chi-squared on one degree of freedom, where 0 marks the smaller model's parameters. This
    directed test has more power against the faults that bias the term.

    Score tests err with sparse data. So an alarm, or an I that is not positive definite, is followed
    by a fit of the larger model, and its likelihood ratio must bear the alarm out.

    Parameters
    ----------
    contrasts, wanted
        Each term's c, of shape (terms, parameters), and flags for the terms that count.
    climb
        Maximises `objective` from a start.
    """
    at = evaluate(objective, start)
    information = at.information + _RIDGE * np.eye(len(start))
    covariance = positive_inverse(information)
    moves = contrasts @ covariance @ at.score

    kept = contrasts[:, ~added]
    smaller_covariance = positive_inverse(information[~added][:, ~added])
    smaller_variances = np.vecdot(kept @ smaller_covariance, kept)
    extra_variances = np.vecdot(contrasts @ covariance, contrasts) - smaller_variances
    can_move = extra_variances > _LEAST_EXTRA_VARIANCE * smaller_variances
    directed = np.where(can_move, moves**2 / extra_variances, np.nan)[wanted]
    overall = float(at.score @ covariance @ at.score)
    degrees = int(added.sum())

    by_score = _either_test(directed, overall, degrees, contrasts @ start + moves)
    is_concave = np.linalg.eigvalsh(np.nan_to_num(information))[0] > 0
    if is_concave and by_score.p_value > FALSE_ALARMS:
        return by_score

    larger = climb(start)
    likelihood_ratio = 2 * float(larger.at.value - at.value)
    # Each directed test shrinks by as much as the overall one overstated the likelihood ratio.
    borne_out = directed * min(likelihood_ratio / overall, 1) if is_concave else np.empty(0)
    return _either_test(borne_out, likelihood_ratio, degrees, contrasts @ larger.params)


def _either_test(directed: Array, overall: float, degrees: int, coefficients: Array) -> Extension:
    """The more significant of the two, with each p-value divided by its share of the false alarms."""
    largest, p_value = largest_of(directed)
    directed_p = p_value / (1 - _OVERALL_SHARE)
    overall_p = chdtrc(degrees, max(overall, 0)) / _OVERALL_SHARE
    if overall_p < directed_p:
        return Extension(overall, min(overall_p, 1), coefficients, degrees)
    return Extension(largest, min(directed_p, 1), coefficients)


_SAME_PEAK = Threshold(
    0.02,
    "The largest statistic that is put down to the searches' own error",
    "A judgement: the rival searches stop early, and a quadrature is not exact.",
)
ONLY_PEAK = Check(
    name="no higher peak was seen",
    applies_to="`fit_misclassified` with a misclassified outcome, and a converged fit of "
    '`fit_validation` with `method="ml"`',
    statistic="Twice the gain in log likelihood at the highest peak that other starts reached. It "
    "fails if there is a gain, and an estimate at that peak differs by enough to matter. It is 0 "
    "if no higher peak was found, or if the fit gave no cause to search.",
    thresholds=(_SAME_PEAK,),
    advice="Simplify the model, validate more subjects, or look for extreme values",
    source="These likelihoods are not concave, so Newton's method may stop at a lower peak. A few "
    "more starts can show that it did, but cannot prove that it did not.",
)


def only_peak(search: ProfileLikelihood, rival: Maximum, remedy: str) -> Finding:
    """The statistic is twice the `rival` peak's gain in log likelihood, or 0."""
    twice_gain = max(2 * float(rival.at.value - search.maximum.at.value), 0.0)
    rival_coefficients = np.array(list(search.contrasts.values())) @ rival.params
    return Finding(
        ONLY_PEAK,
        twice_gain,
        "The likelihood has another peak, whose log is higher by {rise:.2f}",
        facts={"rise": twice_gain / 2},
        remedy=remedy,
        suspect=twice_gain > _SAME_PEAK,
        remedied=lambda: rival_coefficients,
    )
