"""Whether the strata predict the outcome beyond the model. `_sample` has the notation.

Weighted likelihood estimates what a fit to everyone would, whatever the strata do. So at another
method's estimate the weighted residuals should sum to zero, within chance. Each test here is of a sum

    R = sum_k (n_k / f_ij) h_k (d_k - p*_k),

for some multipliers h_k, and refers R^2 / Var(R) to chi-squared on one degree of freedom. The tests
are not in the paper. V* is the paper's diagonal of (n_k / f_ij) p*_k (1 - p*_k), and A and U are those
of the method that is tested, as in `_equations`.

Var(R) is what the model predicts. That of the comparison with raking comes from the residuals
themselves, of which a few large ones can both make a difference and hide it. So these tests often find
a fault that the comparison misses.
"""

import numpy as np

from ..core._types import Array
from ..core.checks._declaration import Threshold
from ..core.likelihoods._links import LOGIT
from ..core.numerics._linalg import gram, positive_inverse
from ._equations import SolvedEquations

LEAST_VARIANCE = Threshold(
    1e-3,
    "The least variance of a difference that is tested, as a share of the estimate's own variance "
    "or, for a stratum, of the binomial variance of its number of cases at stage one",
    "Where the two methods agree to first order, the statistic is zero over zero. The value is a "
    "judgement.",
)
# Each test takes several arrays as long as the sample, so this bounds the memory.
_TESTS_AT_ONCE = 4
# Added to a divisor, so that 0 / 0 gives 0.
_NOT_ZERO = 1e-300


def _batches(tests: int) -> list[slice]:
    return [slice(first, first + _TESTS_AT_ONCE) for first in range(0, tests, _TESTS_AT_ONCE)]


class WeightedResiduals:
    """The residuals of one sample's `estimate`, weighted by 1 / f_ij. No f_ij may be zero."""

    def __init__(self, estimate: SolvedEquations) -> None:
        sample = estimate.sample
        self._estimate = estimate
        self._sample = sample
        self._linearised = estimate.linearised()

        self._sampling_weights = 1 / sample.fractions  # (2, J)
        weights = sample.weights * sample.by_cell(self._sampling_weights)
        self._risk = LOGIT.risk(estimate.coefficients @ sample.columns)  # p*_k
        self._residuals = weights * (sample.outcome - self._risk)
        self._variances = weights * self._risk * (1 - self._risk)  # The diagonal of V*.
        self._inverse_information = positive_inverse(gram(sample.columns, self._variances))

    def term_statistics(self, contrasts: Array, variances: Array) -> Array:
        """Hausman's statistic for each contrast c'b, whose estimates have these `variances`.

        With h_k = c' (X'V*X)^-1 x_k, R is c' times one Newton step toward weighted likelihood's
        estimate. To first order, that is the difference between the two methods' estimates.
        """
        statistics = []
        for batch in _batches(len(contrasts)):
            multipliers = contrasts[batch] @ self._inverse_information @ self._sample.columns
            statistics.append(self._statistics(multipliers, variances[batch]))
        return np.concatenate(statistics)

    def stratum_statistics(self) -> Array:
        """A statistic for each stratum, with h_k = 1 in that stratum and 0 elsewhere."""
        sample = self._sample
        indicators = np.eye(sample.stratum_count)
        statistics = []
        for batch in _batches(sample.stratum_count):
            multipliers = sample.by_stratum(indicators[batch])
            statistics.append(self._statistics(multipliers, multipliers @ self._variances))
        return np.concatenate(statistics)

    def _statistics(self, multipliers: Array, yardsticks: Array) -> Array:
        """R^2 / Var(R) for `multipliers` of shape (tests, rows).

        It is NaN where Var(R) is negligible beside `yardsticks`, which has a variance for each test.
        """
        sums = multipliers @ self._residuals
        variances = self._variances_of_sums(multipliers)
        testable = variances > LEAST_VARIANCE * yardsticks
        return np.where(testable, sums**2 / variances, np.nan)

    def _variances_of_sums(self, multipliers: Array) -> Array:
        """Var(R) under the model, allowing for b having been estimated.

        The estimate is off by about A^-1 U, which changes R by -K U, where

            K = sum_k (n_k / f_ij) h_k p*_k (1 - p*_k) x_k' A^-1.

        So, with z_k, r_k and s_ij as in `Linearised`, a subject with outcome i has the influence

            at stage two:   h_k (i - p*_k) / f_ij - K z_k (i - r_k),
            at stage one:   the cell's mean of h_k (i - p*_k), less K s_ij.

        Var(R) adds n_ij times the variance of the first in each cell, and N_i times the variance of
        the second among the controls and among the cases.

        A small cell's own spread is unreliable. So every row of a stratum serves in both its cells,
        with a share in proportion to n_k r_k as a case, and to n_k (1 - r_k) as a control.
        """
        sample = self._sample
        covariates, method_risk, stage_one_scores = self._linearised
        slopes = (multipliers * self._variances) @ sample.columns.T  # -dR/db
        sensitivities = slopes @ self._estimate.inverse_information  # K
        through_estimate = sensitivities @ covariates  # K z_k

        variances = np.zeros(len(multipliers))
        for outcome, chance in ((0, 1 - method_risk), (1, method_risk)):
            sampling_weights = self._sampling_weights[outcome]
            shares = sample.weights * chance
            shares /= sample.by_stratum(sample.stratum_sums(shares) + _NOT_ZERO)
            unweighted = multipliers * (outcome - self._risk)  # h_k (i - p*_k)

            influence = unweighted * sample.by_stratum(sampling_weights)
            influence -= through_estimate * (outcome - method_risk)
            mean_squares = sample.stratum_products(influence * influence, shares)
            means = sample.stratum_products(influence, shares)
            of_stage_two = (mean_squares - means**2) @ sample.stage_two[outcome]

            counts = sample.stage_one[outcome]
            cell_influence = sample.stratum_products(unweighted, shares)
            cell_influence -= sensitivities @ stage_one_scores[:, outcome]
            overall_means = cell_influence @ counts / counts.sum()
            of_stage_one = (cell_influence - overall_means[:, None]) ** 2 @ counts

            variances += of_stage_two + of_stage_one
        return variances
