"""The main study's likelihood f3(D | X, U), which averages the outcome model over the exposure.

As in the paper, D is the outcome, x the true exposure, X its surrogate and U the covariates. Where
the outcome's linear predictor is a straight line in x, it is written a + b x. Here b is the paper's
beta_x, and a is its beta_0 + beta_U' U. They are not the a and b of its equation (7).

There are three ways to get f3, from the quickest to the most general:

`closed_form`   a straight line under the log link: equation (9)
`averaged`      a straight line under the logit link: equation (2), at points that rows share
`integrated`    any curve, either link, or differential error: equation (2) or (3), row by row
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..core._types import Array
from ..core.likelihoods._line import Design, summed
from ..core.likelihoods._links import LINKS
from ..core.likelihoods._mixture import Derivatives, Piece, curvature, mixture
from ..core.numerics._jet import Jet, variables
from ..core.numerics._linalg import gram, take_rows
from ..core.numerics._newton import Evaluation
from ._adaptive import nodes_around_peak
from ._design import CurvedDesign
from ._error_model import ErrorModel
from ._families import LOWEST_LOG, NORMAL
from ._outcome import capped_log_likelihood

# Rows are taken in blocks with about this many quadrature points in all, to keep arrays small.
_POINTS_AT_ONCE = 40_000
# The exponential of this can still be squared, in a normal density, without overflow.
_HIGHEST_LOG = 200
# An extreme surrogate can put the integrand's peak outside the exposure's own range. The search for
# it goes this much further each way: in log x if x is positive, and otherwise in widths of that range.
_FURTHER_IN_LOGS = 4.0
_FURTHER_IN_WIDTHS = 3


def scores_by_row(piece: Piece, shares: Array | float) -> Array:
    """A factor's score, averaged over each row's points by their `shares`: (parameters, rows)."""
    pairs = zip(piece.columns, piece.terms.scores, strict=True)
    return np.concatenate([np.sum(columns * (shares * score), axis=2) for columns, score in pairs])


class Parameters(NamedTuple):
    """The parts of the parameter vector, in order. The last is empty unless error is differential."""

    of_outcome: Array
    of_error: Array
    of_surrogate: Array


@dataclass(frozen=True)
class SurrogateModel:
    """For differential error: X given x, D and U is normal, with a linear mean and log SD."""

    mean: Design
    spread: Design
    surrogate: Array

    @property
    def width(self) -> int:
        return self.mean.width + self.spread.width

    def piece(self, params: Array, x: Array) -> Piece:
        """The log density of each row's surrogate, at exposures `x` of shape (rows, points)."""
        mean_columns = self.mean.at(x)
        spread_columns = self.spread.at(x)
        mean = np.tensordot(params[: self.mean.width], mean_columns, 1)
        log_sd = np.tensordot(params[self.mean.width :], spread_columns, 1)
        terms = NORMAL.log_density(self.surrogate[:, None], mean, log_sd)
        return Piece(terms, [mean_columns, spread_columns])


@dataclass(frozen=True)
class Subjects:
    """Some of the study's rows, with the columns of each model.

    With a `surrogate` model the error is differential, and `error` is the distribution of x given U
    alone, which the paper calls f4. Either way, `error` also holds each row's true exposure and count.
    """

    link: str
    design: Design | CurvedDesign
    outcome: Array
    error: ErrorModel
    surrogate: SurrogateModel | None = None
    _latest: dict[bytes, tuple[Derivatives, Array]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def width(self) -> int:
        """The number of parameters."""
        of_surrogate = 0 if self.surrogate is None else self.surrogate.width
        return self.design.width + self.error.width + of_surrogate

    @property
    def line(self) -> Design:
        """The design, where it is known to be a straight line."""
        assert isinstance(self.design, Design)
        return self.design

    def blocks(self, points: int) -> list["Subjects"]:
        """The rows in consecutive groups, for a quadrature with this many `points` a row."""
        size = max(_POINTS_AT_ONCE // points, 1)
        return [take_rows(self, slice(start, start + size)) for start in range(0, len(self), size)]

    def split(self, params: Array) -> Parameters:
        start = self.design.width
        stop = start + self.error.width
        return Parameters(params[:start], params[start:stop], params[stop:])

    def predictors(self, params: Array) -> list[Array]:
        """Each row's a and b, followed by the predictors of f2."""
        of_outcome, of_error, _ = self.split(params)
        a = of_outcome @ self.line.constant
        b = of_outcome @ self.line.slope
        return [a, b, *self.error.predictors(of_error)]

    def log_risk(self, params: Array) -> tuple[Derivatives, Array]:
        """The log of equation (9), and its gradient, of shape (parameters, rows).

            L = log f3(1 | X, U) = a + K(b),    where K(b) = log E[exp(b x) | X, U].

        For the gamma, K(b) = nu log[nu / (nu - mu b)]. The `Derivatives` hold L, and its derivatives
        in b and the predictors of f2, which are K's. The latest answer is kept, because a search
        asks for the likelihood and then for the constraints' gradients at each point.
        """
        point = params.tobytes()
        answer = self._latest.get(point)
        if answer is None:
            a, b, *of_error = self.predictors(params)
            cumulant = self.error.family.cumulant(b, *of_error)
            by_slope, *by_error = cumulant.scores
            # dL/dbeta is the design at x = K'(b).
            gradients = [self.line.at(by_slope)]
            for columns, score in zip(self.error.columns, by_error, strict=True):
                gradients.append(columns * score)
            answer = (cumulant._replace(value=a + cumulant.value), np.concatenate(gradients))
            self._latest.clear()
            self._latest[point] = answer
        return answer

    def closed_form(self, params: Array) -> Evaluation:
        """The sum of l = D L + (1 - D) log(1 - exp L), where L is the `log_risk`.

        With G for the gradient of L and H for its second derivatives, a subject's score is l' G,
        and their information is -l'' G G' - l' H. The primes on l are derivatives in L, and
        `log_risk.information` is -H in the predictors, which `curvature` takes to the parameters.
        """
        log_risk, gradient = self.log_risk(params)
        weights = self.error.weights
        value, score, information = LINKS["log"].log_likelihood(log_risk.value, self.outcome)
        weighted_score = weights * score
        columns = [self.line.slope, *self.error.columns]
        from_gradient = gram(gradient, weights * information)
        from_curvature = curvature(columns, log_risk.information, weighted_score)
        return Evaluation(
            weights @ value, gradient @ weighted_score, from_gradient + from_curvature
        )

    def closed_form_scores(self, params: Array) -> Array:
        """One subject's score l' G in each row: shape (parameters, rows)."""
        log_risk, gradient = self.log_risk(params)
        _, score, _ = LINKS["log"].log_likelihood(log_risk.value, self.outcome)
        return gradient * score

    def averaged(self, params: Array, points: int) -> Evaluation:
        """The sum of log f3 under the logit link."""
        log_f3 = self._averaged_terms(params, points)
        return summed(log_f3, self.line, self.error.columns, self.error.weights)

    def averaged_scores(self, params: Array, points: int) -> Array:
        """One subject's score in each row of `averaged`: shape (parameters, rows)."""
        log_f3 = self._averaged_terms(params, points)
        by_level, by_slope, *by_error = log_f3.derivatives(2 + len(self.error.columns)).scores
        scores = [self.line.constant * by_level + self.line.slope * by_slope]
        for columns, score in zip(self.error.columns, by_error, strict=True):
            scores.append(columns * score)
        return np.concatenate(scores)

    def _averaged_terms(self, params: Array, points: int) -> Jet:
        """Each row's log f3, with its derivatives in the `predictors`, by equation (2):

        f3(D | X, U) = E[expit(s (a + b x)) | X, U],    where s is 1 if D = 1, and otherwise -1.
        """
        a, b, *of_error = variables(*self.predictors(params))
        sign = 2 * self.outcome - 1
        f3 = self.error.family.logistic_risk(points, a.times(sign), b.times(sign), *of_error)
        return f3.log()

    def integrated(self, params: Array, points: int) -> Evaluation:
        """The sum of log f3, by each row's own quadrature."""
        return mixture(*self._integrand(params, points), self.error.weights)

    def integrated_scores(self, params: Array, points: int) -> Array:
        """One subject's score in each row of `integrated`: shape (parameters, rows).

        It is the score that they would have if x were known, averaged over x given what was seen.
        """
        pieces, log_joint = self._integrand(params, points)
        posterior = softmax(log_joint, axis=1)
        return np.concatenate([scores_by_row(piece, posterior) for piece in pieces])

    def _integrand(self, params: Array, points: int) -> tuple[list[Piece], Array]:
        """The factors of equation (2) and the log of their product, at nodes x_k that follow f2:

        f3(D | X, U) = sum over k of w_k f1(D | x_k, U).
        """
        if self.surrogate is not None:
            return self._differential_integrand(params, self.surrogate, points)
        of_outcome, of_error, _ = self.split(params)
        x, log_weights = self.error.nodes(of_error, points)
        outcome = self._outcome_piece(of_outcome, x)
        exposure = self.error.piece_at_nodes(of_error, log_weights)
        return [outcome, exposure], log_weights + outcome.terms.value

    def _differential_integrand(
        self, params: Array, model: SurrogateModel, points: int
    ) -> tuple[list[Piece], Array]:
        """Equation (3), in which the surrogate may depend on the outcome:

            f(D, X | U) = integral of f1(D | x, U) f2(X | D, x, U) f4(x | U) dx.

        The paper prints X for x in f1, and calls the integral Pr(D | X, U). It is the joint density
        of D and X, and it is used as that.
        """
        of_outcome, of_error, of_surrogate = self.split(params)
        x, log_weights = self._nodes_given_surrogate(params, model, points)
        outcome = self._outcome_piece(of_outcome, x)
        exposure = self.error.piece(of_error, x)
        surrogate = model.piece(of_surrogate, x)
        # The weights already hold f4.
        log_joint = log_weights + (outcome.terms.value + surrogate.terms.value)
        return [outcome, exposure, surrogate], log_joint

    def _outcome_piece(self, of_outcome: Array, x: Array) -> Piece:
        """log f1(D | x, U) at exposures of shape (rows, points)."""
        columns = self.design.at(x)
        predictor = np.tensordot(of_outcome, columns, 1)
        return Piece(capped_log_likelihood(self.link, predictor, self.outcome[:, None]), [columns])

    def _nodes_given_surrogate(
        self, params: Array, model: SurrogateModel, points: int
    ) -> tuple[Array, Array]:
        """Nodes for an integral against f4, placed where f2(X | D, x, U) f4(x | U) is large.

        An accurate or extreme surrogate confines x to a sliver of f4, which f4's own nodes would
        miss. The variable of integration t is log x for a positive exposure, and otherwise x.
        """
        _, of_error, of_surrogate = self.split(params)
        is_logged = self.error.family.positive_exposure

        def exposure(t: Array) -> Array:
            return np.exp(np.clip(t, LOWEST_LOG, _HIGHEST_LOG)) if is_logged else t

        def log_density_of_t(t: Array) -> Array:
            log_density = self.error.piece(of_error, exposure(t)).terms.value
            return log_density + t if is_logged else log_density

        def log_integrand(t: Array) -> Array:
            return log_density_of_t(t) + model.piece(of_surrogate, exposure(t)).terms.value

        ends, _ = self.error.nodes(of_error, 2)
        low, high = np.hsplit(np.log(ends) if is_logged else ends, 2)
        further = _FURTHER_IN_LOGS if is_logged else _FURTHER_IN_WIDTHS * (high - low)
        t, log_widths = nodes_around_peak(log_integrand, low - further, high + further, points)
        return exposure(t), log_widths + log_density_of_t(t)
