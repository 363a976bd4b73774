"""Who was validated: each subject's chance pi, and a model for it (Section 2.4)."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..core._errors import InputError
from ..core._types import Array
from ..core.formulas._encoding import design_matrix
from ..core.formulas._formula import Predictors
from ..core.likelihoods._binary import BinaryRegression
from ..core.numerics._basis import orthonormal_basis
from ..core.numerics._linalg import gram, positive_inverse
from ._inputs import Inputs

# A fitted chance below this is taken for 0, as in a category of which nobody was validated.
_NO_CHANCE = 1e-6


class Selection(NamedTuple):
    """A fitted model for being validated.

    Attributes
    ----------
    chance
        Shape (2, rows): each subject's chance, had their outcome been 0, and had it been 1.
    columns
        Shape (terms, rows): those of the logistic model. None under simple random sampling.
    """

    chance: Array
    columns: Array | None

    def own_chances(self, inputs: Inputs) -> Array:
        """pi, at the outcome that each subject had."""
        return _at_own_outcome(self.chance, inputs.outcome)

    def inverse_chances(self, inputs: Inputs) -> Array:
        """1/pi, the number of subjects that a validated one stands for; 0 for the others."""
        return inputs.validated / self.own_chances(inputs)

    def allowed_for(self, influence: Array, inputs: Inputs) -> Array:
        """Turn the `influence` u that subjects would have if pi were known into that with pi fitted.

        The logistic model's score is S = z (V - pi), for its columns z and V = 1 if validated. An
        estimating function has mean 0 under every true pi, so its expected derivative in that model's
        coefficients is minus its covariance with S. So fitting pi leaves the residual from a
        regression on S. With a row's count c and survey weight s, the new influence u* has

            s u* = s u - (sum c s u S') (sum c S S')^-1 S.
        """
        if self.columns is None:
            return influence
        counts = inputs.sampling.counts
        weights = inputs.main_weights
        scores = self.columns * (inputs.validated - self.own_chances(inputs))
        slopes = (influence * weights) @ scores.T @ positive_inverse(gram(scores, counts))
        return influence - slopes @ scores * (counts / weights)


def fit_selection(inputs: Inputs, formula: Predictors | None = None) -> Selection:
    """Fit logit pi to the `formula`, which is by default the call's `selection`.

    With no formula, pi is the share who were validated: the paper's n2 / (n1 + n2). It is a chance
    among the study's own subjects, so any survey weights play no part.
    """
    measured = inputs.measured[: inputs.size]
    counts = inputs.sampling.counts
    if formula is None:
        formula = inputs.formulas.get("selection")
    if formula is None or measured.all():
        share = np.average(measured, weights=counts)
        return Selection(np.full((2, inputs.size), share), None)

    name = inputs.outcome_name
    matrix, encoder = design_matrix(formula, inputs.rows.assign(**{name: inputs.outcome}))
    basis = orthonormal_basis(matrix, encoder.terms)
    maximum = BinaryRegression(basis.columns, measured.astype(float), counts).fit()
    coefficients = basis.to_terms @ maximum.params
    matrices = [encoder.encode(inputs.rows.assign(**{name: outcome})) for outcome in (0, 1)]
    chance = expit([matrix @ coefficients for matrix in matrices])
    own_chance = _at_own_outcome(chance, inputs.outcome)
    had_no_chance = own_chance < _NO_CHANCE
    if had_no_chance.any():
        subjects = counts[had_no_chance].sum()
        raise InputError(
            f"Under the selection model '{formula.text}', {subjects:g} subjects "
            "had no chance of being validated, so nobody can stand for them. Simplify that model."
        )
    # The chance under the outcome that a subject did not have may still be 0, and SPLE divides by it.
    return Selection(np.maximum(chance, _NO_CHANCE), basis.columns)


def _at_own_outcome(chance: Array, outcome: Array) -> Array:
    return np.where(outcome == 1, chance[1], chance[0])
