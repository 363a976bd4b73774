"""Whether any data of this design could identify the rates.

Magder and Hughes point out, after equation (4), that a saturated model cannot. Counting parameters
does not find every such case, so the test here is the rank of a Jacobian.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..core._errors import InputError, listing
from ..core._types import Array
from ..core.numerics._linalg import linear_predictor
from ._inputs import OutcomeInputs

# The rates' logits are moved from their usual start by up to this, so that no two are equal.
_RATE_SPREAD = 0.5
# Linear predictors are held within this, since a risk near 0 or 1 has a slope that looks like 0.
_LARGEST_PREDICTOR = 3
# A singular value below this share of the largest is rounding error.
_RANK_TOLERANCE = 1e-9
# A rate takes part in a direction of unit length if its component is more than rounding error.
_LEAST_COMPONENT = 1e-6


def require_identified(inputs: OutcomeInputs) -> None:
    """Refuse a model in which a rate can move without changing any observable probability.

    Such a move lies in the null space of those probabilities' Jacobian. That has the same rank
    almost everywhere, so one arbitrary point is enough.
    """
    jacobian = _jacobian(inputs, _arbitrary_point(inputs))
    # The triangular factor has the same null space, and its size does not grow with the study.
    triangle = np.linalg.qr(jacobian, mode="r")
    flat_directions = linalg.null_space(triangle, rcond=_RANK_TOLERANCE)
    components = np.linalg.norm(flat_directions[inputs.likelihood.width :], axis=1)
    unidentified = np.asarray(inputs.rate_names)[components > _LEAST_COMPONENT]
    if len(unidentified):
        raise InputError(
            f"These data cannot identify {listing(unidentified)}: other values fit exactly as "
            "well, as in any model with a term for each pattern of covariates. Give the rate as a "
            "number or as another study's Panel, add a gold standard for some subjects (truth=), "
            "or try several values with bias_grid."
        )


def _arbitrary_point(inputs: OutcomeInputs) -> Array:
    """Moderate parameters with no pattern among them, made without a random stream."""
    width = inputs.likelihood.width
    start = inputs.likelihood.start()
    count = len(start)
    irregular = np.cos(np.arange(1, count + 1) ** 2)
    # Where many columns add up to one linear predictor, each gets a smaller coefficient.
    coefficients = irregular[:width] / np.sqrt(width)
    spread = _RATE_SPREAD / np.sqrt(count) if inputs.rate_model.is_regression else _RATE_SPREAD
    return np.concatenate([coefficients, start[width:] + spread * irregular[width:]])


def _jacobian(inputs: OutcomeInputs, params: Array) -> Array:
    """The gradient of each thing that can be observed, in shape (observables, parameters).

    In the notation of `MixtureLikelihood`, with a and b for the test's result alone:

        observable                               in eta            in u       in v
        tested: Pr(T | x) = p a + (1 - p) b      p' (a - b)        p a S_a    (1 - p) b S_b
        validated: logit Pr(Y = 1 | T, x)        p' / (p (1 - p))  S_a        -S_b

    The second is logit(p) + log(a) - log(b). A panel observes its own rate directly.
    """
    likelihood = inputs.likelihood
    if_case = likelihood.if_case
    if_not = likelihood.if_not
    coefficients, of_sensitivity, of_specificity = likelihood.split(params)
    predictor = linear_predictor(likelihood.columns, coefficients)
    curve = likelihood.link.curve(np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))
    a = replace(if_case, possible=None).at(of_sensitivity)
    b = replace(if_not, possible=None).at(of_specificity)

    def gradient(in_eta: Array, in_u: Array, in_v: Array) -> Array:
        parts = [likelihood.columns * in_eta, if_case.columns * in_u, if_not.columns * in_v]
        return np.vstack(parts)

    of_test = gradient(
        curve.slope * (a.value - b.value),
        curve.risk * a.value * a.score,
        curve.complement * b.value * b.score,
    )
    of_truth = gradient(curve.slope / (curve.risk * curve.complement), a.score, -b.score)
    # The gold standard adds nothing where a rate of 1 leaves the test's result in no doubt.
    informative = inputs.validated & (a.value * b.value > 0)
    has_panel = np.concatenate(
        [
            np.full(likelihood.width, False),
            np.full(if_case.width, bool(if_case.panels)),
            np.full(if_not.width, bool(if_not.panels)),
        ]
    )
    return np.hstack([of_test[:, inputs.tested], of_truth[:, informative], np.diag(has_panel)]).T
