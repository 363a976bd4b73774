"""The methods, and what each supports. `_likelihood` has the model and its symbols.

To add a method, write its solver and give it an entry in `METHODS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..core._types import Array
from ..core.inference._profile import ProfileLikelihood
from ..core.likelihoods._binary import BinaryRegression
from ..core.numerics._constrained import UNLIMITED, maximise_within
from ..core.numerics._jet import Jet
from ..core.numerics._linalg import gram, positive_inverse
from ..core.numerics._newton import Evaluation, Maximum, maximise
from ._likelihood import Likelihood

# Each number of quadrature points, and the widest SD of the log odds for which it is used. The wider
# that is, the more the logistic curve looks like a step, and the more points the integral needs.
_QUADRATURES = ((8, 0.6), (24, 1.5), (96, 6.0), (384, np.inf))
# A start need only be within about a standard error of the maximum, which a few steps achieve.
_START_TOLERANCE = 1
_START_ITERATIONS = 5
# A singular value this small, relative to the largest, is rounding error.
_SINGULAR = 1e-14


class Solution(NamedTuple):
    """What a method found, in standard units.

    Attributes
    ----------
    search, covariance
        The estimates of the free parameters, in `search.maximum`, and their covariance if the
        subjects are independent and equally weighted.
    influence
        Gives each subject's influence on those estimates, of shape (free parameters, rows).
    regression
        The outcome's regression on E(X | W, z), which gives the fitted risks and shows separation.
    """

    search: ProfileLikelihood
    covariance: Array
    influence: Callable[[], Array]
    regression: BinaryRegression


@dataclass(frozen=True, kw_only=True)
class Method:
    """One way to fit the model.

    Attributes
    ----------
    solve
        Takes the measurements' likelihood and a start, from `measurement_model`.
    has_likelihood
        Whether it maximises the likelihood of all the data, and so has `llf` and profiles.
    is_approximate
        Whether it understates a strong effect, even in a large study that fits the model.
    """

    title: str
    solve: Callable[[Likelihood, Array], Solution]
    has_likelihood: bool
    is_approximate: bool


def by_likelihood(measurement: Likelihood, neutral: Array) -> Solution:
    """Maximise the likelihood of `Subjects.evaluate`. The covariance is the inverse information.

    The search starts from a rough regression calibration. If it ends at a steeper slope than its
    quadrature suits, it goes on with a finer one.
    """
    width = measurement.subjects.design.width
    params = neutral.copy()
    params[:width] = maximise(
        _calibrated_regression(measurement, params),
        params[:width],
        tolerance=_START_TOLERANCE,
        most_iterations=_START_ITERATIONS,
    ).params
    for points, widest in _QUADRATURES:
        if measurement.log_odds_spread(params) > widest:
            continue
        likelihood = replace(measurement, points=points)
        maximum = maximise_within(likelihood, UNLIMITED, params)
        params = maximum.params
        if measurement.log_odds_spread(params) <= widest:
            break
    covariance = positive_inverse(maximum.at.information)
    return Solution(
        ProfileLikelihood(likelihood, maximum, {}, neutral),
        covariance,
        lambda: covariance @ likelihood.scores(params),
        _calibrated_regression(measurement, params),
    )


def by_calibration(measurement: Likelihood, start: Array) -> Solution:
    """Fit the measurements alone, and then regress the outcome on E(X | W, z) in place of X."""
    width = measurement.subjects.design.width
    first = maximise(measurement, start)
    regression = _calibrated_regression(measurement, first.params)
    second = regression.fit()
    params = np.concatenate([second.params, first.params[width:]])
    objective = partial(_holding_the_rest, regression, len(params))
    converged = first.converged & second.converged
    maximum = Maximum(params, objective(params), converged, second.iterations)
    influence = _two_step_influence(measurement, regression, first, second)
    return Solution(
        ProfileLikelihood(objective, maximum, {}, start),
        gram(influence, measurement.subjects.weights),
        lambda: influence,
        regression,
    )


def _calibrated_regression(measurement: Likelihood, params: Array) -> BinaryRegression:
    """The logistic regression on E(X | W, z) = m + (Wbar - m) tau² / (tau² + sigma²/k)."""
    subjects = measurement.subjects
    gamma = measurement.all_parameters(params).values[subjects.design.width : -2]
    tau_squared, sigma_squared = measurement.variances(params)
    centres = gamma @ subjects.covariates
    variance_of_mean = tau_squared + sigma_squared / subjects.repeats
    expected = centres + (subjects.means - centres) * tau_squared / variance_of_mean
    return BinaryRegression(subjects.design.at(expected), subjects.outcome, subjects.weights)


def _two_step_influence(
    measurement: Likelihood, regression: BinaryRegression, first: Maximum, second: Maximum
) -> Array:
    """Each subject's A^-1 U, for both steps' equations together, in (beta, theta).

    theta is the free part of (gamma, log tau, log sigma). With mu = E(X | W, z), the columns
    x = c + d mu and the risk p = expit(x'beta), each subject adds to the equations

        U_beta = x (Y - p),    U_theta = d log f(W | z) / d theta.

    A is minus the derivative of the sum of U. Its diagonal blocks are the two steps'
    informations. U_theta does not hold beta, and U_beta holds theta only through mu:

        A[beta, theta] = -sum (d (Y - p) - x p (1 - p) b) (d mu / d theta)'.
    """
    subjects = measurement.subjects
    width = subjects.design.width
    everything = measurement.all_parameters(np.concatenate([second.params, first.params[width:]]))
    terms = subjects.terms(everything.values)

    def gradient_in_theta(quantity: Jet) -> Array:
        """Of shape (theta, rows)."""
        return everything.jacobian[width:, width:].T @ subjects.nuisance_gradients(quantity)

    _, residuals, variances = regression.by_row(second.params)
    score_by_mu = (
        subjects.design.slope * residuals - regression.columns * variances * terms.slope.value
    )
    mu_by_theta = gradient_in_theta(terms.posterior_mean)
    derivative = linalg.block_diag(second.at.information, first.at.information[width:, width:])
    derivative[:width, width:] = -(score_by_mu * subjects.weights) @ mu_by_theta.T

    scores = np.vstack([regression.columns * residuals, gradient_in_theta(terms.log_density)])
    return np.linalg.pinv(derivative, _SINGULAR) @ scores


def _holding_the_rest(regression: BinaryRegression, size: int, params: Array) -> Evaluation:
    """The second step's objective in all `size` parameters, of which a search can move only beta."""
    value, score, information = regression(params[: len(regression.columns)])
    rest = size - len(score)
    return Evaluation(value, np.pad(score, (0, rest)), linalg.block_diag(information, np.eye(rest)))


METHODS = {
    "ml": Method(
        title="Maximum likelihood",
        solve=by_likelihood,
        has_likelihood=True,
        is_approximate=False,
    ),
    "regression-calibration": Method(
        title="Regression calibration",
        solve=by_calibration,
        has_likelihood=False,
        is_approximate=True,
    ),
}
