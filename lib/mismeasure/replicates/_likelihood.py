"""A normal exposure given the covariates, measured with classical error, and a logistic outcome.

A subject has covariates z, an unseen exposure X, k measurements W_1, ..., W_k and an outcome Y:

    X | z            ~ N(m, tau²),  where m = z'gamma            the exposure model
    W_j | X          ~ N(X, sigma²), independently               the measurement model
    Pr(Y = 1 | X, z) = expit(a + b X)                            the outcome model

The formula is a straight line in X, so its columns are c + d X, where c and d depend only on z. With
coefficients beta, the subject's "level" is a = c'beta and its "slope" is b = d'beta.

The parameters are (beta, gamma, log tau, log sigma), in that order. If the error is given, log sigma
follows from the others and is not free. The measurements have been standardised: see `Inputs`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core._types import Array
from ..core.inference._sandwich import sandwich
from ..core.likelihoods._averaged import averaged_over_normal
from ..core.likelihoods._line import Design, summed
from ..core.likelihoods._mixture import added
from ..core.numerics._jet import Jet, variables
from ..core.numerics._linalg import take_rows
from ..core.numerics._newton import Evaluation

# The quadrature makes arrays of (points, rows). Blocks of rows keep those small enough to be fast.
_BLOCK_ROWS = 6000

# The numbers by which the jets of `SubjectTerms` know their variables.
LEVEL, SLOPE, CENTRE, LOG_TAU, LOG_SIGMA = range(5)


class SubjectTerms(NamedTuple):
    """Each subject's quantities, with their derivatives in (a, b, m, log tau, log sigma)."""

    level: Jet
    slope: Jet
    log_density: Jet
    posterior_mean: Jet
    posterior_sd: Jet


@dataclass(frozen=True)
class Subjects:
    """All that the likelihood needs to know of the data.

    Attributes
    ----------
    design
        The outcome model's columns, c and d, each of shape (terms, rows).
    covariates
        The exposure model's columns z, of shape (covariates, rows).
    outcome, weights
        Y, and the number of subjects in each row.
    repeats, means, squares
        k, the mean measurement Wbar, and the sum of squares S = sum_j (W_j - Wbar)². Under normal
        errors these hold all that a subject's measurements say.
    """

    design: Design
    covariates: Array
    outcome: Array
    weights: Array
    repeats: Array
    means: Array
    squares: Array

    def pooled_variance(self) -> float:
        """The variance within subjects, sum S / sum (k - 1), which estimates sigma²."""
        return float(self.weights @ self.squares / (self.weights @ (self.repeats - 1)))

    def terms(self, params: Array) -> SubjectTerms:
        """The measurements' density, and what they leave unknown about X, at all the parameters.

        The mean Wbar is N(m, v), with v = tau² + sigma²/k, and is independent of the k - 1
        deviations about it. So, apart from the `omitted_constant`,

            log f(W | z) = -(k - 1) log sigma - S / (2 sigma²) - (log v + (Wbar - m)² / v) / 2.

        X and Wbar are jointly normal with covariance tau², so X given the measurements is normal:

            E(X | W, z)   = m + (Wbar - m) tau² / v
            var(X | W, z) = tau² (sigma²/k) / v.
        """
        beta, gamma = np.split(params[:-2], [self.design.width])
        level, slope, centre, log_tau, log_sigma = variables(
            beta @ self.design.constant,
            beta @ self.design.slope,
            gamma @ self.covariates,
            params[-2:-1],
            params[-1:],
        )
        # With one number of repeats, all the variances are single numbers.
        k = self.repeats[:1] if np.ptp(self.repeats) == 0 else self.repeats
        exposure_variance = log_tau.times(2).exp()
        error_of_mean = log_sigma.times(2).exp().times(1 / k)
        log_v = (exposure_variance + error_of_mean).log()
        inverse_v = log_v.times(-1).exp()
        residual = Jet(self.means) + centre.times(-1)

        within = log_sigma.times(1 - k) + log_sigma.times(-2).exp().times(-self.squares / 2)
        between = (log_v + residual * residual * inverse_v).times(-0.5)
        posterior_mean = centre + residual * (exposure_variance * inverse_v)
        log_posterior_sd = log_tau + (error_of_mean.log() + log_v.times(-1)).times(0.5)
        return SubjectTerms(level, slope, within + between, posterior_mean, log_posterior_sd.exp())

    def log_likelihoods(self, params: Array, points: int) -> Jet:
        """Each subject's log f(W | z) + log Pr(Y | W, z).

        With s = 1 for a case and -1 for anyone else, Pr(Y | X, z) = expit(s (a + b X)). The errors
        say nothing more about Y, so Pr(Y | W, z) is the mean of expit(T) for a normal T, with

            E(T) = s (a + b E(X | W, z)),    SD(T) = |b| SD(X | W, z).

        That mean is found by a quadrature with so many `points`. With none, the outcome is left out.
        It is given s b in place of |b|, which has no derivative at 0. The normal is symmetric, so the
        sign changes nothing.
        """
        terms = self.terms(params)
        log_likelihood = terms.log_density
        if points:
            sign = 2 * self.outcome - 1
            mean = (terms.level + terms.slope * terms.posterior_mean).times(sign)
            sd = (terms.slope * terms.posterior_sd).times(sign)
            log_likelihood = log_likelihood + averaged_over_normal(mean, sd, points).log()
        return log_likelihood

    def evaluate(self, params: Array, points: int) -> Evaluation:
        """The weighted sum of the `log_likelihoods`."""
        log_likelihood = self.log_likelihoods(params, points)
        # Everyone has the same log tau and log sigma, so the column of each is a constant.
        ones = np.ones((1, len(self.means)))
        return summed(log_likelihood, self.design, [self.covariates, ones, ones], self.weights)

    def gradients(self, quantity: Jet) -> Array:
        """Each subject's derivatives of a quantity in all the parameters: (parameters, rows)."""
        by_level = quantity.first.get(LEVEL, 0)
        by_slope = quantity.first.get(SLOPE, 0)
        by_beta = self.design.constant * by_level + self.design.slope * by_slope
        return np.vstack([by_beta, self.nuisance_gradients(quantity)])

    def nuisance_gradients(self, quantity: Jet) -> Array:
        """The same in (gamma, log tau, log sigma) alone."""
        by_gamma = self.covariates * quantity.first[CENTRE]
        by_log_tau = np.broadcast_to(quantity.first[LOG_TAU], self.means.shape)
        by_log_sigma = np.broadcast_to(quantity.first[LOG_SIGMA], self.means.shape)
        return np.vstack([by_gamma, by_log_tau, by_log_sigma])

    def omitted_constant(self, unit: float) -> float:
        """What `evaluate` leaves out of the log likelihood of the measurements as they were given.

        That is -(k log(2 pi unit²) + log k) / 2 a subject, if they have been divided by `unit`.
        """
        per_subject = self.repeats * np.log(2 * np.pi * unit**2) + np.log(self.repeats)
        return float(-self.weights @ per_subject / 2)


class AllParameters(NamedTuple):
    """(beta, gamma, log tau, log sigma), as a function of those of them that are free.

    Attributes
    ----------
    jacobian
        Their first derivatives, of shape (all, free).
    log_sigma_hessian
        The second derivatives of log sigma, of shape (free, free). The others have none.
    """

    values: Array
    jacobian: Array
    log_sigma_hessian: Array


@dataclass(frozen=True)
class Likelihood:
    """The log likelihood as a function of the free parameters.

    Attributes
    ----------
    points
        How many the quadrature has. With 0, this is the likelihood of the measurements alone.
    fixed, noise_ratio
        If the error is given, sigma² = fixed + noise_ratio var(X). An error variance sets the first,
        and a reliability R sets the second to (1 - R) / R. `fixed` is None if sigma is free.
    """

    subjects: Subjects
    points: int
    fixed: float | None = None
    noise_ratio: float = 0.0

    @cached_property
    def blocks(self) -> list[Subjects]:
        """The subjects, in blocks that each have one number of repeats."""
        repeats = self.subjects.repeats
        groups = (np.flatnonzero(repeats == k) for k in np.unique(repeats))
        return [
            take_rows(self.subjects, rows[start : start + _BLOCK_ROWS])
            for rows in groups
            for start in range(0, len(rows), _BLOCK_ROWS)
        ]

    @cached_property
    def _covariance_of_z(self) -> Array:
        return np.atleast_2d(
            np.cov(self.subjects.covariates, aweights=self.subjects.weights, bias=True)
        )

    def all_parameters(self, params: Array) -> AllParameters:
        """Append log sigma to the free parameters, if it is not among them.

        With C the sample's covariance of z, and r the `noise_ratio`,

            sigma² = fixed + r (gamma' C gamma + tau²).

        In (gamma, log tau), log sigma then has the gradient g and the second derivatives H:

            g = (r / sigma²) (C gamma, tau²)
            H = (r / sigma²) blockdiag(C, 2 tau²) - 2 g g'.
        """
        size = len(params)
        if self.fixed is None:
            return AllParameters(params, np.eye(size), np.zeros((size, size)))
        width = self.subjects.design.width
        gamma = params[width:-1]
        tau_squared = np.exp(2 * params[-1])
        c_gamma = self._covariance_of_z @ gamma
        sigma_squared = self.fixed + self.noise_ratio * (gamma @ c_gamma + tau_squared)
        factor = self.noise_ratio / sigma_squared

        gradient = factor * np.concatenate([np.zeros(width), c_gamma, [tau_squared]])
        diagonal_blocks = np.zeros((size, size))
        diagonal_blocks[width:-1, width:-1] = self._covariance_of_z
        diagonal_blocks[-1, -1] = 2 * tau_squared
        return AllParameters(
            values=np.append(params, np.log(sigma_squared) / 2),
            jacobian=np.vstack([np.eye(size), gradient]),
            log_sigma_hessian=factor * diagonal_blocks - 2 * np.outer(gradient, gradient),
        )

    def variances(self, params: Array) -> Array:
        """(tau², sigma²)."""
        return np.exp(2 * self.all_parameters(params).values[-2:])

    def reliability(self, params: Array) -> float:
        """var(X) / (var(X) + sigma²), where var(X) includes the part that the covariates explain."""
        width = self.subjects.design.width
        gamma = self.all_parameters(params).values[width:-2]
        tau_squared, sigma_squared = self.variances(params)
        exposure_variance = gamma @ self._covariance_of_z @ gamma + tau_squared
        return float(exposure_variance / (exposure_variance + sigma_squared))

    def log_odds_spread(self, params: Array) -> float:
        """The largest SD of the log odds, |b| SD(X | W, z), that one measurement would leave."""
        design = self.subjects.design
        steepest = np.abs(params[: design.width] @ design.slope).max()
        posterior_precision = np.sum(1 / self.variances(params))
        return float(steepest / np.sqrt(posterior_precision))

    def scores(self, params: Array) -> Array:
        """Each subject's score, of shape (free parameters, rows)."""
        values, jacobian, _ = self.all_parameters(params)
        starts = range(0, len(self.subjects.means), _BLOCK_ROWS)
        blocks = (take_rows(self.subjects, slice(start, start + _BLOCK_ROWS)) for start in starts)
        in_all = [block.gradients(block.log_likelihoods(values, self.points)) for block in blocks]
        return jacobian.T @ np.hstack(in_all)

    def __call__(self, params: Array) -> Evaluation:
        """By the chain rule, the score is J'U and the information is J' I J - U[log sigma] H.

        U and I are those of all the parameters, and J and H are from `all_parameters`.
        """
        values, jacobian, log_sigma_hessian = self.all_parameters(params)
        value, score, information = added(
            *(block.evaluate(values, self.points) for block in self.blocks)
        )
        return Evaluation(
            value,
            score @ jacobian,
            sandwich(jacobian.T, information) - score[-1] * log_sigma_hessian,
        )
