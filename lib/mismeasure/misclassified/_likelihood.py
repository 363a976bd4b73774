"""The likelihood of a misclassified outcome: Magder and Hughes's equation (5)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core._types import Array
from ..core.likelihoods._links import LOGIT, Link
from ..core.likelihoods._mixture import Derivatives, added, chain_rule
from ..core.numerics._linalg import gram, linear_predictor, matvec, take_rows
from ..core.numerics._newton import Evaluation
from ._evidence import USUAL_START, Evidence, known_evidence, with_panels
from ._rates import Rates

# The intermediate arrays for this many rows stay in the processor's cache.
_BLOCK_ROWS = 8192


@dataclass(frozen=True)
class MixtureLikelihood:
    """The log of equation (5), in which each subject is a mixture of a true case and a non-case.

        log likelihood = (sum over rows of w log L) + (that of any panels: see `with_panels`)
        L = p a + (1 - p) b

    Here w is the number of subjects in the row, and p = Pr(Y = 1 | x) is the risk of the true
    outcome: equation (2) under the logit link. The factors a and b are the chances of what was
    seen, for a case and for a non-case. They are not the cell counts of the paper's Table 1.

        what was seen              a                 b
        a positive test            sens              1 - spec
        a negative test            1 - sens          spec
        no test                    1                 1
        findings Z, not a test     R / (1 + R)       1 / (1 + R)
        also a gold standard of 1  as above          0
        also a gold standard of 0  0                 as above

    R is the likelihood ratio Pr(Z | Y = 1) / Pr(Z | Y = 0): see `from_likelihood_ratio`.

    The parameters are the coefficients, then those of the sensitivity's logit if it is estimated,
    then those of the specificity's. Leading axes, written "...", index a stack of studies.

    Attributes
    ----------
    columns : shape (..., coefficients, rows)
        The covariates x. A fit passes an orthonormal basis for the formula's columns.
    weights : shape (..., rows)
        w.
    if_case, if_not
        a and b.
    link
        Gives p from the linear predictor, eta = x'beta.
    """

    columns: Array
    weights: Array
    if_case: Evidence
    if_not: Evidence
    link: Link = LOGIT

    @property
    def width(self) -> int:
        """How many parameters come before those of the rates."""
        return self.columns.shape[-2]

    @cached_property
    def blocks(self) -> list["MixtureLikelihood"]:
        """The same study, cut into runs of rows."""
        firsts = range(0, self.columns.shape[-1], _BLOCK_ROWS)
        return [take_rows(self, slice(first, first + _BLOCK_ROWS)) for first in firsts]

    def split(self, params: Array) -> list[Array]:
        """The coefficients, the sensitivity's parameters and the specificity's."""
        start = self.width
        middle = start + self.if_case.width
        return [params[..., :start], params[..., start:middle], params[..., middle:]]

    def start(self, rates: Rates[float] = USUAL_START) -> Array:
        """Coefficients of 0, with any estimated rates at `rates`, for each study of the stack."""
        parts = [
            np.zeros(self.width),
            self.if_case.start(rates.sensitivity),
            self.if_not.start(rates.specificity),
        ]
        stack = np.broadcast_shapes(self.if_case.known.shape, self.weights.shape)[:-1]
        return np.tile(np.concatenate(parts), (*stack, 1))

    def posterior(self, params: Array) -> Array:
        """The paper's Y-hat = p a / L: each row's chance of being a true case, by Bayes' rule."""
        return np.concatenate([block._posterior(params) for block in self.blocks], axis=-1)

    def row_scores(self, params: Array) -> Array:
        """The score of one subject in each row of one study, in shape (parameters, rows)."""
        return np.hstack([block._row_scores(params) for block in self.blocks])

    def __call__(self, params: Array) -> Evaluation:
        """The log likelihood, score and observed information at `params` (..., parameters)."""
        own = added(*(block._evaluation(params) for block in self.blocks))
        return with_panels(own, params, self.width, self.if_case, self.if_not)

    def __getstate__(self) -> dict[str, object]:
        # The blocks are views, which a pickle would store as second copies.
        return {name: value for name, value in vars(self).items() if name != "blocks"}

    def _posterior(self, params: Array) -> Array:
        coefficients, of_sensitivity, of_specificity = self.split(params)
        curve = self.link.curve(linear_predictor(self.columns, coefficients))
        as_case = curve.risk * self.if_case.at(of_sensitivity).value
        as_non_case = curve.complement * self.if_not.at(of_specificity).value
        return as_case / (as_case + as_non_case)

    def _row_scores(self, params: Array) -> Array:
        """The scores in eta, u and v that `_evaluation` derives, each times its own columns."""
        coefficients, of_sensitivity, of_specificity = self.split(params)
        curve = self.link.curve(linear_predictor(self.columns, coefficients))
        a = self.if_case.at(of_sensitivity)
        b = self.if_not.at(of_specificity)
        likelihood = curve.risk * a.value + curve.complement * b.value
        score_eta = curve.slope * (a.value - b.value) / likelihood
        score_u = curve.risk * a.value / likelihood * a.score
        score_v = curve.complement * b.value / likelihood * b.score
        return np.vstack(
            [
                self.columns * score_eta,
                self.if_case.columns * score_u,
                self.if_not.columns * score_v,
            ]
        )

    def _evaluation(self, params: Array) -> Evaluation:
        """Differentiate log L in eta, u = logit(sens) and v = logit(spec), and sum over rows.

        Write p' and p'' for the derivatives of p in eta, and Y for Y-hat = p a / L. Write S_a for
        d log(a) / du and I_a for -dS_a / du, and likewise S_b and I_b for b in v (see `Chance`).
        In the code p, 1 - p, p' and p'' / p' are the `curve`'s risk, complement, slope and
        curvature ratio. The scores are

            eta        r = p' (a - b) / L
            u          Y S_a
            v          (1 - Y) S_b

        With dY / d eta = p' a b / L^2, minus the second derivatives are

            eta, eta   r (r - p'' / p')
            u, eta     -S_a dY / d eta
            v, eta     S_b dY / d eta
            u, u       Y I_a - Y (1 - Y) S_a^2
            v, u       Y (1 - Y) S_a S_b
            v, v       (1 - Y) I_b - Y (1 - Y) S_b^2

        Under the logit link r = Y - p, and the (eta, eta) entry is p (1 - p) - Y (1 - Y), which is
        Appendix 3. The paper stops there. The other five carry the uncertainty of estimated rates
        into the standard errors.
        """
        coefficients, of_sensitivity, of_specificity = self.split(params)
        curve = self.link.curve(linear_predictor(self.columns, coefficients))
        a = self.if_case.at(of_sensitivity)
        b = self.if_not.at(of_specificity)
        likelihood = curve.risk * a.value + curve.complement * b.value
        log_likelihood = np.log(likelihood)
        score_eta = curve.slope * (a.value - b.value) / likelihood
        information_eta = score_eta * (score_eta - curve.curvature_ratio)
        if params.shape[-1] == self.width:
            # Both rates are given.
            return Evaluation(
                np.vecdot(self.weights, log_likelihood),
                matvec(self.columns, self.weights * score_eta),
                gram(self.columns, self.weights * information_eta),
            )

        y_hat = curve.risk * a.value / likelihood
        # 1 - Y-hat, without cancellation.
        y_hat_complement = curve.complement * b.value / likelihood
        y_hat_slope = curve.slope * (a.value / likelihood) * (b.value / likelihood)
        score_u = y_hat * a.score
        score_v = y_hat_complement * b.score
        information_u = y_hat * a.information - score_u * y_hat_complement * a.score
        information_v = y_hat_complement * b.information - score_v * y_hat * b.score
        lower_triangle = [
            [information_eta],
            [-y_hat_slope * a.score, information_u],
            [y_hat_slope * b.score, score_u * score_v, information_v],
        ]
        by_row = Derivatives(log_likelihood, [score_eta, score_u, score_v], lower_triangle)
        designs = [self.columns, self.if_case.columns, self.if_not.columns]
        return chain_rule(designs, by_row, self.weights)


def with_known_rates(
    columns: Array,
    weights: Array,
    test: Array,
    sensitivity: Array | float,
    specificity: Array | float,
    link: Link = LOGIT,
) -> MixtureLikelihood:
    """Equation (5) as it is printed, with both rates given and no gold standard."""
    if_case, if_not = known_evidence(test, sensitivity, specificity)
    return MixtureLikelihood(columns, weights, if_case, if_not, link)
