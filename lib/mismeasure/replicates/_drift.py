"""Each later measurement against the first, in a way that does not depend on who was repeated.

A high first reading W_1, a covariate z or the outcome Y may be why a subject was measured again, and
W_j - W_1 is then not 0 on average, by regression to the mean. Let r be the residual of W_1 from its
regression on (z, Y), among everyone who has it. The errors have nothing to do with z or Y, so

    W_j - W_1 = a + b r + e,    with E(e | W_1, z, Y) = 0,

however the subjects were chosen on those. Over everyone r has the mean 0, so a is the *drift*: the
mean difference that repeating everyone would have shown. e is the later measurement's *surprise*.
"""

from typing import NamedTuple

import numpy as np

from ..core._types import Array
from ..core.numerics._linalg import divide_or_zero, gram
from ._inputs import Inputs
from ._moments import FEWEST_SUBJECTS


class Drifts(NamedTuple):
    """The regressions of the later measurements, in the user's units.

    Attributes
    ----------
    shifts, statistics : shape (repeats - 1,)
        a, and a² over its variance. They are 0 and NaN where too few subjects have both measurements.
    surprises : shape (repeats - 1, rows)
        e, with NaN where there is none.
    first_residuals : shape (rows,)
        r, with NaN where there is none.
    """

    shifts: Array
    statistics: Array
    surprises: Array
    first_residuals: Array


def fit_drifts(inputs: Inputs) -> Drifts:
    """Keep, for each later measurement, the weaker evidence from r with and without Y.

    Given Y, a strong effect bends the line a little, which shows if only high readings were repeated.
    Without Y the line is exact, but it does not allow for repeats that were chosen by the outcome.
    """
    subjects = inputs.subjects
    given_outcome = _regressions(inputs, np.vstack([subjects.covariates, subjects.outcome]))
    without = _regressions(inputs, subjects.covariates)
    is_weaker = without.statistics < given_outcome.statistics
    return given_outcome._replace(
        shifts=np.where(is_weaker, without.shifts, given_outcome.shifts),
        statistics=np.where(is_weaker, without.statistics, given_outcome.statistics),
    )


def _regressions(inputs: Inputs, regressors: Array) -> Drifts:
    """Fit each line by least squares, with a variance that allows for r being estimated.

    Among the n subjects who have both measurements, the intercept is a = sum h (W_j - W_1), where

        h = 1 / n - mean(r) (r - mean(r)) / sum (r - mean(r))².

    With the `regressors` u, a subject's influence on a is h e + b r u' (sum u u')^-1 (sum h u). If
    everyone was repeated, that is (W_j - W_1 - a) / n, and this is the paired test.
    """
    first = inputs.values[:, 0]
    has_first = ~np.isnan(first)
    weights = inputs.subjects.weights * has_first
    projection = np.linalg.pinv(gram(regressors, weights), hermitian=True) @ regressors
    filled = np.nan_to_num(first)
    residuals = filled - (projection @ (weights * filled)) @ regressors

    differences = inputs.values[:, 1:].T - first
    shifts = np.zeros(len(differences))
    statistics = np.full(len(differences), np.nan)
    surprises = np.full(differences.shape, np.nan)
    for j, difference in enumerate(differences):
        has_both = ~np.isnan(difference)
        paired = weights * has_both
        if paired.sum() < FEWEST_SUBJECTS:
            continue
        difference = np.nan_to_num(difference)
        mean_residual = np.average(residuals, weights=paired)
        deviations = (residuals - mean_residual) * has_both
        for_slope = divide_or_zero(deviations, paired @ deviations**2)
        for_intercept = has_both / paired.sum() - mean_residual * for_slope
        slope = paired @ (for_slope * difference)
        shifts[j] = paired @ (for_intercept * difference)
        errors = difference - shifts[j] - slope * residuals

        through_residuals = (regressors @ (paired * for_intercept)) @ projection
        influence = for_intercept * errors + slope * residuals * through_residuals
        statistics[j] = shifts[j] ** 2 / (weights @ influence**2)
        surprises[j, has_both] = errors[has_both]
    return Drifts(shifts, statistics, surprises, np.where(has_first, residuals, np.nan))
