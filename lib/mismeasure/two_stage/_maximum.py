"""Full maximum likelihood (ML): the solution, its constraints and its covariance.

`_sample` has the notation, and `_likelihood` has the likelihood.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..core._types import Array
from ..core.likelihoods._links import LOGIT
from ..core.numerics._linalg import gram, linear_predictor
from ..core.numerics._newton import Maximum, higher, maximise
from ._equations import Linearised, SolvedEquations, Widening, logistic_stratum_scores
from ._iterated import iterate_logistic_fits
from ._likelihood import FullLikelihood
from ._sample import Sample, case_surplus, controls_and_cases, reciprocal_sum
from ._starts import mirrored_start, stage_one_start, stage_two_start
from ._widening import for_spurious_information, for_sums_of_squares, noise_in_stratum_sums

# A solution gives back each n_ij to within this share of n_+j, which allows for the search's error.
_CONSTRAINT_TOLERANCE = 1e-6
# The formulas have a limit as a cell's sample shrinks to nothing. This size stands in for zero.
_NEARLY_NOBODY = 1e-5


class _FittedSample(NamedTuple):
    """What the model expects of a sample of this design.

    Attributes
    ----------
    stage_one : shape (..., 2, J)
        N_+j P_ij, where P_1j = P_j and P_0j = 1 - P_j.
    stage_two : shape (..., 2, J)
        n_ij, with a stand-in where that is zero.
    shares : shape (..., rows)
        g_k, each row's share of its stratum in the population.
    control_rate, case_rate : shape (..., rows)
        n_0j (1 - p*_k) / P_0j and n_1j p*_k / P_1j. Times g_k, they are the numbers of controls and
        of cases expected in the row, which add to the paper's n_+j q_jk by equation (3).
    """

    stage_one: Array
    stage_two: Array
    shares: Array
    control_rate: Array
    case_rate: Array


class MaximumLikelihood(SolvedEquations):
    """The solution of equation (9), by Newton's method on `FullLikelihood`.

    Its covariance is equation (13), with two changes to it as printed in the copy we used. The
    middle factor must also subtract C-tilde, as Schill's does, and the stage-two sums must use the
    fitted counts n_+j q_jk in place of n_k. With both, it gives the paper's standard error of 0.256
    for the herpes study, and reduces to the inverse of the expected information,

        A = X'VX + sum_j m_j W_j W_j',
        m_j = a_j / (1 - a_j w_j),
        a_j = sum_i {1/n_ij - 1/(N_+j P_ij)}.
    """

    def __init__(self, sample: Sample, start: Array | None = None) -> None:
        self.sample = sample
        self.likelihood = FullLikelihood(sample)
        self.objective = self.likelihood
        with np.errstate(all="ignore"):
            maximum, self.stratum_log_odds = self._solve(start)
            self._stratum_risk = expit(self.stratum_log_odds)  # P_j
            fitted = _fitted_sample(self.likelihood, maximum.params, self._stratum_risk)
            self._meets_constraints = _meets_constraints(sample, fitted)
            converged = maximum.converged & self._meets_constraints.all(axis=-1)
            self.maximum = replace(maximum, converged=converged)

            self._risk = fitted.case_rate / (fitted.control_rate + fitted.case_rate)  # p_k
            self._variances = fitted.shares * fitted.control_rate * self._risk  # v_k
            self._covariate_sums = sample.column_sums(self._variances)  # W_j
            variance_sums = sample.stratum_sums(self._variances)  # w_j
            stage_one_variance = reciprocal_sum(fitted.stage_one)  # 1 / {N_+j P_j (1 - P_j)}
            subsampling = reciprocal_sum(fitted.stage_two) - stage_one_variance  # a_j
            inflation = 1 / (1 - subsampling * variance_sums)
            self._multipliers = subsampling * inflation  # m_j
            self._stage_one_multipliers = stage_one_variance * inflation
            from_strata = gram(self._covariate_sums, self._multipliers)
            self.information = gram(sample.columns, self._variances) + from_strata

    def _solve(self, start: Array | None) -> tuple[Maximum, Array]:
        """The highest peak that up to three searches reach, and logit P_j there."""
        sample = self.sample
        best = self._climb(stage_two_start(sample) if start is None else start)
        # A small second stage can leave two peaks: one that suits it, and one that suits stage one.
        best = higher(best, self._climb(stage_one_start(sample), known=best))
        stratum_log_odds = self._stratum_log_odds_at(best.params)

        # Where the stages conflict, slopes of the opposite sign can suit stage one better still.
        conflict = _stages_conflict(sample, expit(stratum_log_odds))
        if conflict.any():
            # A start of NaN leaves the other samples of a stack out of the search.
            mirrored = np.where(conflict[..., None], mirrored_start(sample, best.params), np.nan)
            best = higher(best, self._climb(mirrored, known=best))
            stratum_log_odds = self._stratum_log_odds_at(best.params)
        return best, stratum_log_odds

    def _climb(self, start: Array, known: Maximum | None = None) -> Maximum:
        return maximise(self.likelihood, start, among=self.likelihood.among, known=known)

    def _stratum_log_odds_at(self, coefficients: Array) -> Array:
        return logit(self.likelihood.stratum_risk(_population_risk(self.sample, coefficients)))

    def observed_information(self) -> Array:
        return self.maximum.at.information

    def broken_constraints(self) -> Array:
        return ~self._meets_constraints

    def linearised(self) -> Linearised:
        """The terms of the linearised equation (9), with the strata's parameters eliminated.

            z_k = x_k + m_j W_j,
            s_ij = (i - P_j) W_j / {(1 - a_j w_j) N_+j P_j (1 - P_j)}.

        These come from the last regression of the iterated fit, so s_ij includes eta_j. Without it
        the empirical standard errors would be too small.
        """
        sample = self.sample
        shifts = self._covariate_sums * self._multipliers[..., None, :]
        stratum_covariates = self._covariate_sums * self._stage_one_multipliers[..., None, :]
        return Linearised(
            covariates=sample.columns + sample.by_stratum(shifts),
            risk=self._risk,
            stage_one_scores=logistic_stratum_scores(stratum_covariates, self._stratum_risk),
        )

    def widening(self, contrasts: Array, cov_type: str, *, planned: bool = False) -> Widening:
        """Both corrections apply to every `cov_type`.

        A is estimated from the same few subjects as an empirical variance is, and in simulations the
        first correction is not enough without the second. A plan compares variances, not intervals.
        """
        factors = self.spurious_precision(contrasts, planned=planned)
        if planned:
            return Widening(factors)
        of_squares = for_sums_of_squares(self, contrasts)
        return Widening(factors * of_squares.factors, of_squares.degrees)

    def spurious_precision(self, contrasts: Array, *, planned: bool = False) -> Array:
        spurious = self._spurious_information()
        return for_spurious_information(self.information, spurious, contrasts, planned)

    def _spurious_information(self) -> Array:
        """What A gains, on average, from the sampling noise in each W_j, for one sample.

        ML learns from how the strata's mean covariates go with their risks. In small cells those
        means are mostly noise, which A counts as evidence, as with many weak instruments. The gain is

            sum_j m_j (1 - leverage_j) Var(W_j),    leverage_j = m_j W_j' A^-1 W_j.

        A leverage of 1 means that the model can match the stratum's risk whatever its mean, so that
        it is no evidence of anything.
        """
        sums = self._covariate_sums
        leverages = self._multipliers * np.sum(sums * (self.inverse_information @ sums), axis=0)
        multipliers = self._multipliers * np.clip(1 - leverages, 0, 1)
        return noise_in_stratum_sums(self.sample, self._variances, multipliers)


class IteratedMaximumLikelihood(MaximumLikelihood):
    """The same estimator, by the paper's repeated logistic fits, which start from Schill's."""

    def _solve(self, start: Array | None) -> tuple[Maximum, Array]:
        coefficients, stratum_log_odds, converged = iterate_logistic_fits(self.sample)
        at = self.likelihood(coefficients)
        return Maximum(coefficients, at, np.array(converged), iterations=0), stratum_log_odds


def _population_risk(sample: Sample, coefficients: Array) -> Array:
    """p*_k of equation (1)."""
    return LOGIT.risk(linear_predictor(sample.columns, coefficients))


def _stages_conflict(sample: Sample, stratum_risk: Array) -> Array:
    """Is some T_j of equation (9) beyond a false root, n_1j or -n_0j? One flag a sample."""
    controls, cases = controls_and_cases(sample.stage_two)
    surplus = case_surplus(sample, stratum_risk)
    return np.asarray(np.any((surplus > cases) | (surplus < -controls), axis=-1))


def _fitted_sample(
    likelihood: FullLikelihood, coefficients: Array, stratum_risk: Array
) -> _FittedSample:
    sample = likelihood.sample
    risk = _population_risk(sample, coefficients)
    outcome_shares = np.stack([1 - stratum_risk, stratum_risk], axis=-2)  # P_ij
    stage_one = sample.stage_one.sum(axis=-2, keepdims=True) * outcome_shares
    # An empty cell would have been sampled whole, so its expected size stands in for n_ij.
    stage_two = np.where(sample.stage_one > 0, sample.stage_two, stage_one)
    stage_two = np.where(sample.unsampled, _NEARLY_NOBODY, stage_two)
    of_controls, of_cases = controls_and_cases(stage_two / outcome_shares)
    return _FittedSample(
        stage_one=stage_one,
        stage_two=stage_two,
        shares=likelihood.shares(risk, stratum_risk),
        control_rate=sample.by_stratum(of_controls) * (1 - risk),
        case_rate=sample.by_stratum(of_cases) * risk,
    )


def _meets_constraints(sample: Sample, fitted: _FittedSample) -> Array:
    """Flag the strata whose shares are not negative, and give back the numbers sampled.

    The second is the constraint below equation (6), n_ij = n_+j sum_k p_ijk q_jk. A false root of
    equation (9) breaks it.
    """
    controls = sample.stratum_sums(fitted.shares * fitted.control_rate)
    cases = sample.stratum_sums(fitted.shares * fitted.case_rate)
    errors = np.abs(np.stack([controls, cases], axis=-2) - fitted.stage_two)
    relative_errors = errors / fitted.stage_two.sum(axis=-2, keepdims=True)
    gives_back_counts = np.all(relative_errors < _CONSTRAINT_TOLERANCE, axis=-2)
    return (sample.stratum_minima(fitted.shares) >= 0) & gives_back_counts
