"""The form that all the estimators share, and their covariances. `_sample` has the notation.

Each solves some equations U(b) = 0, and has a sandwich covariance A^-1 B A^-1. Here A is minus the
expected derivative of U, called the information, and B is the variance of U.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ..core._types import Array
from ..core.inference._divergence import flat_terms
from ..core.inference._influence import MOST_DEGREES
from ..core.inference._sandwich import sandwich
from ..core.numerics._linalg import gram, positive_inverse, transpose
from ..core.numerics._newton import Maximum, Objective
from ._sample import Sample

# This sets the limits of a 95% interval.
_UPPER_QUANTILE = 0.975


class Linearised(NamedTuple):
    """U to first order, as a sum over the subjects of both stages.

    A stage-two subject adds z_k (d_k - r_k), and a stage-one subject in cell (i, j) adds s_ij.

    Attributes
    ----------
    covariates : shape (..., p, rows)
        z_k, which is x_k as the method weights or shifts it.
    risk : shape (..., rows)
        r_k, the risk from which the method takes its residuals.
    stage_one_scores : shape (..., p, 2, J)
        s_ij.
    """

    covariates: Array
    risk: Array
    stage_one_scores: Array


class Widening(NamedTuple):
    """What small cells do to some contrasts' intervals.

    Attributes
    ----------
    factors : shape (contrasts,)
        How many times as large each standard error should be.
    degrees : shape (contrasts,), or one for all
        Those of the Student's t to which it is then referred.
    """

    factors: Array
    degrees: Array | float = MOST_DEGREES

    @property
    def of_intervals(self) -> Array:
        """How many times as wide as Wald's each 95% interval should be."""
        return self.factors * stdtrit(self.degrees, _UPPER_QUANTILE) / ndtri(_UPPER_QUANTILE)


class SolvedEquations(ABC):
    """A solved set of estimating equations.

    The strata's parameters are eliminated stratum by stratum. So where the paper has a square
    matrix of side p + J, this has one of side p that gives the same covariance for b.

    Attributes
    ----------
    objective, maximum
        What was maximised, and where. The coefficients are its first parameters.
    information : shape (..., p, p)
        A.
    stratum_log_odds : shape (..., J)
        logit P_j.
    """

    sample: Sample
    objective: Objective
    maximum: Maximum
    information: Array
    stratum_log_odds: Array

    @property
    def coefficients(self) -> Array:
        return self.maximum.params[..., : self.sample.term_count]

    @property
    def converged(self) -> Array:
        return self.maximum.converged

    @cached_property
    def inverse_information(self) -> Array:
        return positive_inverse(self.information)

    @abstractmethod
    def linearised(self) -> Linearised:
        """What each subject adds to U, at the solution."""

    @abstractmethod
    def widening(self, contrasts: Array, cov_type: str, *, planned: bool = False) -> Widening:
        """How much wider each contrast's interval should be, because the cells are small.

        `contrasts` has shape (contrasts, p), and the sample must not be a stack. It is `planned`
        if it holds a design's expected counts. `_widening` has the formulas.
        """

    def spurious_precision(self, contrasts: Array, *, planned: bool = False) -> Array:
        """The part of `widening`'s factors that comes of taking the cells' noise for information."""
        return np.ones(len(contrasts))

    def scores(self) -> tuple[Array, Array]:
        """What one subject adds to U at stage two, (..., p, rows), and at one, (..., p, 2, J)."""
        covariates, risk, stage_one_scores = self.linearised()
        residuals = self.sample.outcome - risk
        return covariates * residuals[..., None, :], stage_one_scores

    def model_score_variance(self) -> Array:
        """B, if the model holds and stage one is a cohort. For a true likelihood it equals A."""
        return self.information

    def observed_information(self) -> Array:
        """Minus the second derivatives of what was maximised."""
        return self.information

    def broken_constraints(self) -> Array:
        """Flag the strata where the solution breaks a constraint, if the method has any."""
        return np.zeros_like(self.sample.has_both_outcomes)

    def diverged(self, to_terms: Array) -> Array:
        """Flag the terms, `to_terms @ b`, whose estimates are not finite."""
        sample = self.sample
        return flat_terms(self.observed_information(), sample.columns, sample.weights, to_terms)

    def covariance(self, cov_type: str, constant: Array, case_control: bool) -> Array:
        """The covariance of b, shape (..., p, p).

        `constant` is the combination of the columns that equals 1 in every row. In a cohort the
        numbers of cases and controls are random, which adds 1/N_0 + 1/N_1 to the constant's
        variance and changes nothing else. That is the whole effect of the paper's terms in W_+ and
        W-tilde_0, so `model_score_variance` leaves them out.
        """
        totals = self.sample.stage_one.sum(axis=-1)
        log_odds_variance = (1 / totals).sum(axis=-1)
        of_random_totals = log_odds_variance[..., None, None] * np.outer(constant, constant)
        if cov_type == "empirical":
            with_fixed_totals = self._empirical_covariance
            return with_fixed_totals if case_control else with_fixed_totals + of_random_totals
        if cov_type == "observed":
            of_cohort = positive_inverse(self.observed_information())
        else:
            of_cohort = sandwich(self.inverse_information, self.model_score_variance())
        return of_cohort - of_random_totals if case_control else of_cohort

    @cached_property
    def _empirical_covariance(self) -> Array:
        score_variance = empirical_score_variance(self.sample, *self.scores())
        return sandwich(self.inverse_information, score_variance)


def empirical_score_variance(
    sample: Sample, stage_two_scores: Array, stage_one_scores: Array
) -> Array:
    """B, from the scores' sums of squares within each of the 2J + 2 groups that were sampled.

    With u_k = z_k (d_k - r_k) and s_ij as in `Linearised`,

        B = sum_k n_k (u_k - ubar_ij)(u_k - ubar_ij)' + sum_ij N_ij (s_ij - sbar_i)(s_ij - sbar_i)',

    where ubar_ij is the mean in row k's cell, and sbar_i is that of all the controls or all the
    cases at stage one. For weighted likelihood this is G* of equation (7), rearranged. For Breslow
    and Cain's estimator it is G_1^e + G_2, in the text below equation (8).
    """
    deviations = sample.by_cell(sample.cell_means(stage_two_scores))
    deviations -= stage_two_scores
    variance = gram(deviations, sample.weights)
    for outcome in (0, 1):
        scores = stage_one_scores[..., outcome, :]
        counts = sample.stage_one[..., outcome, :]
        shares = counts / counts.sum(axis=-1, keepdims=True)
        mean_score = scores @ transpose(shares[..., None, :])
        variance = variance + gram(scores - mean_score, counts)
    return variance


def logistic_stratum_scores(covariates: Array, stratum_risk: Array) -> Array:
    """s_ij = (i - P_j) z_j, of shape (..., p, 2, J), for `covariates` z_j of shape (..., p, J)."""
    residuals = np.stack([-stratum_risk, 1 - stratum_risk], axis=-2)
    return covariates[..., :, None, :] * residuals[..., None, :, :]
