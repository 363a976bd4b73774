"""The likelihood of a misclassified yes/no covariate.

Magder and Hughes leave this case out, because it needs a model for the true covariate. It is the
same kind of mixture as their equation (5), with that model as one more factor.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core._types import Array
from ..core.likelihoods._links import LOGIT, Link
from ..core.numerics._linalg import gram, linear_predictor, matvec
from ..core.numerics._newton import Evaluation, higher, maximise
from ._evidence import USUAL_START, Evidence, with_panels
from ._other_peaks import highest_peak
from ._solution import Solution, solution_at

# The columns have a mean square of 1, so a parameter this large puts some chance near
# expit(-8) = 0.0003. The search may then be on the plateau where nobody, or everybody, is exposed.
_ON_PLATEAU = 8
# The longest step of a second search, which is too short to leap there.
_CAUTIOUS_STEP = 0.5


class _Factor(NamedTuple):
    """One factor of J_x, which has its own parameters and one linear predictor.

    Attributes
    ----------
    place
        Where its parameters lie among them all.
    columns : shape (parameters, rows)
    score, information : shape (..., rows)
        The first derivative of its log in its linear predictor, and minus the second.
    """

    place: slice
    columns: Array
    score: Array
    information: Array


class _Joint(NamedTuple):
    """J_x, of shape (..., rows), and those of its factors that have parameters."""

    chance: Array
    factors: list[_Factor]


@dataclass(frozen=True)
class CovariateLikelihood:
    """Each subject is a mixture of being truly exposed (X = 1), and not (X = 0).

        log likelihood = sum over rows of w log(J_0 + J_1)
        J_x = Pr(D | X = x, z) Pr(X = x | z) Pr(seen | X = x)

    Here w is the number of subjects in the row, D is the outcome, and z holds the other covariates.
    What is seen of X is a test's result and, for the validated, a gold standard's.

    The parameters are the outcome's coefficients, those of the logistic regression of X on z, and
    then those of any estimated rates. Leading axes, written "...", index a stack of studies.

    Attributes
    ----------
    columns : shape (2, coefficients, rows)
        The outcome's design with X = 0 for everyone, and with X = 1.
    exposure_columns : shape (coefficients, rows)
        The design of the regression of X on z.
    outcome : shape (rows,)
        D.
    weights : shape (..., rows)
        w.
    if_case, if_not
        Pr(seen | X = 1) and Pr(seen | X = 0).
    link
        That of the outcome's regression.
    """

    columns: Array
    exposure_columns: Array
    outcome: Array
    weights: Array
    if_case: Evidence
    if_not: Evidence
    link: Link

    @property
    def width(self) -> int:
        """How many parameters come before those of the rates."""
        return self.columns.shape[1] + len(self.exposure_columns)

    @property
    def outcome_place(self) -> slice:
        """Where the outcome's coefficients lie among the parameters."""
        return slice(0, self.columns.shape[1])

    @property
    def exposure_place(self) -> slice:
        """Where those of the regression of X on z lie."""
        return slice(self.columns.shape[1], self.width)

    @property
    def both_designs(self) -> Array:
        """`columns` side by side, of shape (coefficients, 2 * rows)."""
        return np.hstack(list(self.columns))

    def split(self, params: Array) -> list[Array]:
        """Both regressions' coefficients, the sensitivity's parameters and the specificity's."""
        return np.split(params, [self.width, self.width + self.if_case.width], axis=-1)

    def start(self) -> Array:
        """Coefficients of 0 and the usual rates, for each study of the stack."""
        parts = [
            np.zeros(self.width),
            self.if_case.start(USUAL_START.sensitivity),
            self.if_not.start(USUAL_START.specificity),
        ]
        stack = np.broadcast_shapes(self.if_case.known.shape, self.weights.shape)[:-1]
        return np.tile(np.concatenate(parts), (*stack, 1))

    def exposure_chance(self, params: Array) -> Array:
        """Pr(X = 1 | z) for each row of one study."""
        return LOGIT.risk(params[self.exposure_place] @ self.exposure_columns)

    def posterior(self, params: Array) -> Array:
        """J_1 / (J_0 + J_1): each row's chance of being truly exposed, given all that was seen."""
        unexposed, exposed = self._joints(params)
        return exposed.chance / (unexposed.chance + exposed.chance)

    def row_scores(self, params: Array) -> Array:
        """q_0 S_0 + q_1 S_1 (see `__call__`) for one study, in shape (parameters, rows)."""
        unexposed, exposed = self._joints(params)
        likelihood = unexposed.chance + exposed.chance
        scores = np.zeros((len(params), len(likelihood)))
        for joint in (unexposed, exposed):
            posterior = joint.chance / likelihood
            for factor in joint.factors:
                scores[factor.place] += factor.columns * (posterior * factor.score)
        return scores

    def __call__(self, params: Array) -> Evaluation:
        """The log likelihood, score and observed information at `params` (..., parameters).

        Let S_x and I_x be the score and information of log J_x, which a row would have if X were
        known to be x. With the posterior chances q_x = J_x / (J_0 + J_1), the row has

            score = q_0 S_0 + q_1 S_1
            information = q_0 I_0 + q_1 I_1 - q_0 q_1 (S_1 - S_0) (S_1 - S_0)'

        The last term is the posterior variance of the score: the information that is lost by not
        knowing X. This is the formula of Louis (1982), which the paper's Appendix 3 also uses.
        """
        unexposed, exposed = self._joints(params)
        likelihood = unexposed.chance + exposed.chance
        score = np.zeros_like(params)
        information = np.zeros((*params.shape, params.shape[-1]))
        # S_1 - S_0, of shape (..., parameters, rows).
        score_gap = np.zeros((*params.shape, likelihood.shape[-1]))
        for sign, joint in ((-1, unexposed), (+1, exposed)):
            expected = self.weights * joint.chance / likelihood
            for factor in joint.factors:
                place = factor.place
                columns = factor.columns
                score[..., place] += matvec(columns, expected * factor.score)
                information[..., place, place] += gram(columns, expected * factor.information)
                score_gap[..., place, :] += sign * columns * factor.score[..., None, :]
        q_0 = unexposed.chance / likelihood
        q_1 = exposed.chance / likelihood
        information -= gram(score_gap, self.weights * q_0 * q_1)
        own = Evaluation(np.vecdot(self.weights, np.log(likelihood)), score, information)
        return with_panels(own, params, self.width, self.if_case, self.if_not)

    def solve(self, to_terms: Array) -> Solution:
        """Maximise by Newton's method. `to_terms` gives the user's terms from the outcome's."""
        best = maximise(self, self.start())
        if np.abs(best.params).max() > _ON_PLATEAU or not best.converged.all():
            best = higher(best, maximise(self, self.start(), longest_step=_CAUTIOUS_STEP))
        if self.if_case.varies or self.if_not.varies:
            best = highest_peak(self, best, self.if_case, self.if_not)
        # Divergence is judged against a design in which each subject is half exposed and half not.
        halves = np.concatenate([self.weights, self.weights], axis=-1) / 2
        return solution_at(best, self.width, self.both_designs, halves, to_terms)

    def _joints(self, params: Array) -> tuple[_Joint, _Joint]:
        """J_0 and J_1."""
        middle = self.width + self.if_case.width
        sensitivity_place = slice(self.width, middle)
        specificity_place = slice(middle, params.shape[-1])
        log_odds = linear_predictor(self.exposure_columns, params[..., self.exposure_place])
        return (
            self._joint(0, params, log_odds, self.if_not, specificity_place),
            self._joint(1, params, log_odds, self.if_case, sensitivity_place),
        )

    def _joint(
        self, x: int, params: Array, log_odds: Array, state: Evidence, rate_place: slice
    ) -> _Joint:
        """J_x, given the `log_odds` of X = 1 and the evidence about the state X = x."""
        predictor = linear_predictor(self.columns[x], params[..., self.outcome_place])
        log_outcome, *of_outcome = self.link.log_likelihood(predictor, self.outcome)
        log_exposure, *of_exposure = LOGIT.log_likelihood(log_odds, np.array(x))
        seen = state.at(params[..., rate_place])
        factors = [
            _Factor(self.outcome_place, self.columns[x], *of_outcome),
            _Factor(self.exposure_place, self.exposure_columns, *of_exposure),
        ]
        if state.width:
            factors.append(_Factor(rate_place, state.columns, seen.score, seen.information))
        return _Joint(np.exp(log_outcome + log_exposure) * seen.value, factors)
