"""How much too narrow small cells make an interval. `_sample` has the notation.

The paper's covariances are for large cells. Each function here gives, for one way in which they fail
in small ones, the factor by which the standard error of each contrast c'b should be raised. These are
our own approximations, and are not in the paper. `contrasts` has shape (contrasts, p), the factors
have shape (contrasts,), and A and B are as in `_equations`.
"""

from dataclasses import dataclass

import numpy as np

from ..core._types import Array
from ..core.inference._influence import MOST_DEGREES, Spread
from ..core.inference._sandwich import sandwich
from ..core.numerics._linalg import divide_or_zero, gram, positive_inverse
from ._equations import SolvedEquations, Widening
from ._sample import Sample, subsampling_variance

# A cell's sample of less than this is one subject, who shows no spread. Counts need not be whole.
_LONE_SUBJECT = 1.5
# An interval that should be this many times as wide still covers 94.8% of the time.
_NEGLIGIBLE = 1.01
# This keeps the widening finite, at 10 or less. A check has failed long before then.
_MOST_SPURIOUS_SHARE = 0.9
# Added to a divisor that is zero when every cell is taken whole.
_NOT_ZERO = 1e-300


@dataclass(frozen=True)
class SmallCells:
    """A fit's `SmallSample`. It computes nothing until an interval is asked for.

    Attributes
    ----------
    to_terms, covariance : shape (p, p)
        The fit's terms are `to_terms @ b`, and have this covariance by the formula `cov_type`.
    """

    estimate: SolvedEquations
    cov_type: str
    to_terms: Array
    covariance: Array

    def spread(self, contrasts: Array) -> Spread | None:
        """The corrected variances of `contrasts` of the terms, or None if Wald's intervals will do."""
        widening = self.estimate.widening(contrasts @ self.to_terms, self.cov_type)
        if not np.any(widening.of_intervals > _NEGLIGIBLE):
            return None
        variances = np.diag(sandwich(contrasts, self.covariance)) * widening.factors**2
        return Spread(variances, widening.degrees * np.ones(len(contrasts)))


def noise_in_stratum_sums(sample: Sample, variances: Array, multipliers: Array) -> Array:
    """sum_j m_j Var(W_j), of shape (p, p), for `variances` v_k and `multipliers` m_j.

    Each of a row's n_k subjects adds (v_k / n_k) x_k to W_j. With w_j held fixed,

        Var(W_j) = sum_k (v_k^2 / n_k) (x_k - W_j / w_j)(x_k - W_j / w_j)'.

    An estimate of W_j W_j' is too large by this much, on average.
    """
    mean_covariates = divide_or_zero(sample.column_sums(variances), sample.stratum_sums(variances))
    row_weights = sample.by_stratum(multipliers) * variances**2 / sample.weights
    return gram(sample.columns - sample.by_stratum(mean_covariates), row_weights)


def for_spurious_information(
    information: Array, spurious: Array, contrasts: Array, planned: bool
) -> Array:
    """Maximum likelihood's A includes a part S that is only noise in the W_j.

    With one coefficient, the equation has the variance A and the slope A - S. So the standard
    error is sqrt(A) / (A - S), which is 1 / (1 - S/A) times what is claimed. With several, S/A
    becomes the share c' A^-1 S A^-1 c / c' A^-1 c.
    """
    if planned:
        # Expected counts have no noise, so add what a real sample would bring.
        information = information + spurious
    sensitivities = contrasts @ positive_inverse(information)
    claimed = np.vecdot(sensitivities, contrasts)
    spurious_share = np.diag(sandwich(sensitivities, spurious)) / claimed
    return 1 / (1 - np.clip(spurious_share, 0, _MOST_SPURIOUS_SHARE))


def for_overcorrection(estimate: SolvedEquations, contrasts: Array, planned: bool) -> Array:
    """A pseudo-likelihood's model-based B subtracts sum_j a_j W_j W_j', and so subtracts too much.

    The excess is L = sum_j a_j Var(W_j), with a_j = sum_i (1/n_ij - 1/N_ij). The factor is

        sqrt(1 + c' A^-1 L A^-1 c / c' A^-1 B A^-1 c).

    Breslow and Cain's a_j serves for Schill's estimator too. Its own multiplier is close to that when
    the sampling fractions are small.
    """
    sample = estimate.sample
    risk = estimate.linearised().risk
    multipliers = subsampling_variance(sample)
    if not planned:
        # Var(W_j) is taken about an estimated mean, which costs a degree of freedom.
        sizes = sample.stage_two.sum(axis=0)
        multipliers = multipliers * (sizes / np.maximum(sizes - 1, 1))
    excess = noise_in_stratum_sums(sample, sample.weights * risk * (1 - risk), multipliers)

    sensitivities = contrasts @ estimate.inverse_information
    claimed = np.diag(sandwich(sensitivities, estimate.model_score_variance()))
    missing = np.diag(sandwich(sensitivities, excess))
    return np.sqrt(1 + missing / np.abs(claimed))


def for_sums_of_squares(estimate: SolvedEquations, contrasts: Array) -> Widening:
    """An empirical variance is too small in small cells, and is itself uncertain.

    A subject's influence on c'b is c' A^-1 times their score. Let SS_ij be the sum of squares of
    the influences about their cell's mean. Then

        claimed = sum_ij SS_ij + the sum of the squared influences at stage one,
        missing_ij = (1 - f_ij) SS_ij / (n_ij - 1),
        corrected = claimed + sum_ij missing_ij,

    since each cell's mean costs a degree of freedom. The part of the variance that is due to
    subsampling a cell, E_ij = (1 - f_ij) SS_ij + missing_ij, has n_ij - 1 degrees of freedom, so
    Satterthwaite's approximation gives the whole

        nu = corrected^2 / sum_ij {E_ij^2 / (n_ij - 1)}.

    The factor is sqrt(corrected / claimed).
    """
    sample = estimate.sample
    sizes = sample.stage_two
    cell_degrees = np.maximum(sizes - 1, 1)
    passed_over = 1 - sample.fractions
    over_cells = (1, 2)  # The axes i and j of an array of shape (contrasts, 2, J).

    sensitivities = contrasts @ estimate.inverse_information
    scores, stage_one_scores = estimate.scores()
    influence = sensitivities @ scores
    del scores  # It is as large as the design.
    stage_one_influence = np.tensordot(sensitivities, stage_one_scores, 1)

    means = sample.cell_means(influence)
    squares = sample.cell_sums((influence - sample.by_cell(means)) ** 2)
    of_stage_one = np.sum(stage_one_influence**2 * sample.stage_one, axis=over_cells)
    claimed = squares.sum(axis=over_cells) + of_stage_one

    # A lone subject shows no spread, so their whole influence stands for it.
    cell_variances = np.where(sizes < _LONE_SUBJECT, sizes * means**2, squares / cell_degrees)
    missing = cell_variances * passed_over
    corrected = claimed + missing.sum(axis=over_cells)

    of_subsampling = squares * passed_over + missing
    uncertainty = np.sum(of_subsampling**2 / cell_degrees, axis=over_cells)
    degrees = np.minimum(corrected**2 / (uncertainty + _NOT_ZERO), MOST_DEGREES)
    return Widening(np.sqrt(corrected / claimed), degrees)
