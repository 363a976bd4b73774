"""The two pseudo-likelihood (PL) estimators of equation (8). `_sample` has the notation."""

import numpy as np
from scipy.special import expit

from ..core._types import Array
from ..core.likelihoods._binary import BinaryRegression
from ..core.likelihoods._links import LOGIT
from ..core.numerics._linalg import divide_or_zero, gram
from ..core.numerics._newton import maximise
from ._augmented import AugmentedRegression, stratum_indicators
from ._equations import Linearised, SolvedEquations, Widening, logistic_stratum_scores
from ._sample import Sample, observed_log_odds, reciprocal_sum, subsampling_variance
from ._widening import for_overcorrection, for_sums_of_squares

# The usual stand-in for a zero count. Only maximum likelihood's starting values need it.
_HALF_A_SUBJECT = 0.5


def sampling_offset(sample: Sample) -> Array:
    """log(f_1j / f_0j), shape (..., J): how sampling moves the log odds in each stratum.

    The paper's offset has log(N_1 / N_0) as well, which here is part of the constant.
    """
    if not sample.unsampled.any():
        return observed_log_odds(sample.fractions)
    stand_in = divide_or_zero(_HALF_A_SUBJECT, sample.stage_one)
    return observed_log_odds(np.where(sample.unsampled, stand_in, sample.fractions))


def offset_regression(sample: Sample) -> BinaryRegression:
    """log L_2 of equation (8), with logit p_k = x_k' b + log(f_1j / f_0j)."""
    offset = sample.by_stratum(sampling_offset(sample))
    return BinaryRegression(sample.columns, sample.outcome, sample.weights, offset)


class _PseudoLikelihood(SolvedEquations):
    def widening(self, contrasts: Array, cov_type: str, *, planned: bool = False) -> Widening:
        if cov_type == "empirical":
            return for_sums_of_squares(self, contrasts)
        return Widening(for_overcorrection(self, contrasts, planned))


class BreslowCain(_PseudoLikelihood):
    """Maximises L_1 of equation (8) in delta, and then L_2 in b.

    The first step gives P_j = N_1j / N_+j. The second is `offset_regression`, which solves

        U(b) = sum_k n_k (d_k - p_k) x_k = 0,

    and has the information X'VX. See the paragraph below equation (8).
    """

    def __init__(self, sample: Sample, start: Array | None = None) -> None:
        regression = offset_regression(sample)
        self.sample = sample
        self.objective = regression
        self.maximum = regression.fit(start)
        self.information = self.maximum.at.information
        self.stratum_log_odds = observed_log_odds(sample.stage_one)

        self._risk = regression.risks(self.coefficients)  # p_k
        variances = sample.weights * self._risk * (1 - self._risk)  # v_k
        self._covariate_sums = sample.column_sums(variances)  # W_j

    def linearised(self) -> Linearised:
        """z_k = x_k, s_0j = -W_j / N_0j and s_1j = W_j / N_1j.

        One more case at stage one lowers the stratum's offset by 1/N_1j, and one more control raises
        it by 1/N_0j. The derivative of U in that offset is -W_j.
        """
        signs = np.array([[-1.0], [1.0]])
        fall_in_offset = divide_or_zero(signs, self.sample.stage_one)
        stage_one_scores = self._covariate_sums[..., :, None, :] * fall_in_offset[..., None, :, :]
        return Linearised(self.sample.columns, self._risk, stage_one_scores)

    def model_score_variance(self) -> Array:
        """X'VX - sum_ij (1/n_ij - 1/N_ij) W_j W_j'.

        This is the paper's X'VX - C*, apart from the term in W_+, which `covariance` supplies. That
        term is summed over i only, although in the copy we used it is inside the sum over j too.
        """
        return self.information - gram(self._covariate_sums, subsampling_variance(self.sample))


class Schill(_PseudoLikelihood):
    """Maximises L_1 L_2 of equation (8) in b and delta together, by `AugmentedRegression`.

    Each shift is delta_j less Breslow and Cain's estimate of it. The information about a shift is
    w_j + N_+j P_j (1 - P_j), whose inverse we call h_j. Eliminating the shifts turns the paper's
    x-tilde_jk into x_k - h_j W_j, and its x-tilde_j0 into h_j W_j. It leaves the information

        A = X'VX - sum_j h_j W_j W_j'.

    A stratum that lacks cases or controls has no shift, and h_j = 0.
    """

    def __init__(self, sample: Sample, start: Array | None = None) -> None:
        has_shift = sample.has_both_outcomes
        observed = observed_log_odds(sample.stage_one)
        regression = AugmentedRegression(
            sample,
            stage_one_columns=stratum_indicators(sample),
            stage_one_offset=np.where(has_shift, observed, 0),
            stage_two_offset=sampling_offset(sample),
        )
        stack_shape = has_shift.shape[:-1]
        params = np.zeros((*stack_shape, sample.term_count + sample.stratum_count))
        if start is not None:
            params[..., : sample.term_count] = start

        self.sample = sample
        self.objective = regression
        self.maximum = maximise(regression, params, among=regression.among)
        self.stratum_log_odds = observed + self.maximum.params[..., sample.term_count :]

        self._risk = LOGIT.risk(regression.stage_two_log_odds(self.maximum.params))  # p_k
        self._stratum_risk = expit(self.stratum_log_odds)  # P_j
        variances = sample.weights * self._risk * (1 - self._risk)  # v_k
        self._covariate_sums = sample.column_sums(variances)  # W_j
        self._variance_sums = sample.stratum_sums(variances)  # w_j
        of_stage_one = sample.stage_one.sum(axis=-2) * self._stratum_risk * (1 - self._stratum_risk)
        self._shift_variance = divide_or_zero(has_shift, self._variance_sums + of_stage_one)  # h_j
        lost_to_shifts = gram(self._covariate_sums, self._shift_variance)
        self.information = gram(sample.columns, variances) - lost_to_shifts

    def linearised(self) -> Linearised:
        """z_k = x_k - h_j W_j, and s_ij = (i - P_j) h_j W_j."""
        sample = self.sample
        stratum_covariates = self._covariate_sums * self._shift_variance[..., None, :]
        return Linearised(
            covariates=sample.columns - sample.by_stratum(stratum_covariates),
            risk=self._risk,
            stage_one_scores=logistic_stratum_scores(stratum_covariates, self._stratum_risk),
        )

    def model_score_variance(self) -> Array:
        """A - sum_j (1/n_0j + 1/n_1j) (1 - h_j w_j)^2 W_j W_j'.

        Eliminating the shifts turns W-tilde_j into (1 - h_j w_j) W_j, so this subtracts the paper's
        C-tilde, apart from its first term, which `covariance` supplies. That term is in W-tilde_0,
        although the copy we used prints W-tilde_j. A stratum with no shift gets Breslow and Cain's
        correction.
        """
        sample = self.sample
        shrinkage = 1 - self._variance_sums * self._shift_variance
        multipliers = np.where(
            sample.has_both_outcomes,
            reciprocal_sum(sample.stage_two) * shrinkage**2,
            subsampling_variance(sample),
        )
        return self.information - gram(self._covariate_sums, multipliers)
