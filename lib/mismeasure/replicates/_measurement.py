"""The measurements' own likelihood, which leaves out the outcome. `_likelihood` has the symbols."""

from dataclasses import replace

import numpy as np

from ..core._errors import InputError, listing
from ..core._types import Array
from ..core.numerics._linalg import gram
from ..core.numerics._newton import Maximum, maximise
from ._inputs import NO_ERROR, Inputs
from ._likelihood import Likelihood

# In standard units, an exposure with less variance than this is the same for everyone.
_NO_EXPOSURE = 1e-6


def measurement_model(inputs: Inputs) -> tuple[Likelihood, Array]:
    """The measurements' likelihood, and a start from their moments.

    gamma starts from the least-squares regression of Wbar on z. A residual of that has the variance
    tau² + sigma²/k, so tau² starts from the mean of residual² - sigma²/k. beta starts from 0.
    """
    subjects = inputs.subjects
    weights = subjects.weights
    likelihood, sigma_squared = _error_model(inputs)
    gamma = np.linalg.solve(
        gram(subjects.covariates, weights), subjects.covariates @ (weights * subjects.means)
    )
    residuals = subjects.means - gamma @ subjects.covariates
    tau_squared = np.average(residuals**2 - sigma_squared / subjects.repeats, weights=weights)
    if tau_squared < _NO_EXPOSURE:
        raise InputError(
            "Given the covariates, the error accounts for all the differences between subjects, so the "
            "measurements say nothing about the exposure. Check the columns, and any error that you gave."
        )
    start = np.concatenate([np.zeros(subjects.design.width), gamma, [np.log(tau_squared) / 2]])
    if likelihood.fixed is None:
        start = np.append(start, np.log(sigma_squared) / 2)
    return likelihood, start


def _error_model(inputs: Inputs) -> tuple[Likelihood, float]:
    """The likelihood, with sigma² free or tied to what was given, and a first estimate of sigma².

    A reliability R says that sigma² = r var(X), with r = (1 - R) / R. In standard units
    1 = var(Wbar) = var(X) + sigma² mean(1/k), and so sigma² = r / (1 + r mean(1/k)).

    With no error, repeats that differ would be impossible. Each subject's mean is then taken for their
    one measurement, and a check names the contradiction.
    """
    subjects = inputs.subjects
    if inputs.denies_error:
        ones = np.ones(len(subjects.means))
        subjects = replace(subjects, repeats=ones, squares=np.zeros_like(ones))
    if inputs.reliability is not None:
        ratio = (1 - inputs.reliability) / inputs.reliability
        mean_inverse_k = np.average(1 / subjects.repeats, weights=subjects.weights)
        sigma_squared = float(ratio / (1 + ratio * mean_inverse_k))
        likelihood = Likelihood(subjects, points=0, fixed=NO_ERROR, noise_ratio=ratio)
    elif inputs.error_variance is not None:
        sigma_squared = inputs.error_variance / inputs.unit**2
        likelihood = Likelihood(subjects, points=0, fixed=max(sigma_squared, NO_ERROR))
    elif inputs.number_repeated:
        likelihood, sigma_squared = _estimated_error(inputs)
    else:
        raise InputError(
            f"Nobody has more than one of {listing(inputs.names)}, so the error cannot be "
            "estimated. Give its error_variance or reliability."
        )
    return likelihood, sigma_squared


def _estimated_error(inputs: Inputs) -> tuple[Likelihood, float]:
    """sigma² is free, unless the repeats agree exactly: the likelihood then has no maximum in it."""
    sigma_squared = inputs.subjects.pooled_variance()
    if sigma_squared < NO_ERROR:
        return Likelihood(inputs.subjects, points=0, fixed=NO_ERROR), 0.0
    return Likelihood(inputs.subjects, points=0), sigma_squared


def fit_without_given_error(inputs: Inputs, tied: Array) -> tuple[Likelihood, Maximum]:
    """Let the repeats alone estimate sigma², starting from the fit, `tied`, that was given it."""
    likelihood, sigma_squared = _estimated_error(inputs)
    start = tied
    if likelihood.fixed is None:
        start = np.append(tied, np.log(sigma_squared) / 2)
    return likelihood, maximise(likelihood, start)
