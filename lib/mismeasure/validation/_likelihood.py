"""The joint likelihood (4) of the main study and the validation study, and its constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core._types import Array
from ..core.likelihoods._line import Design
from ..core.likelihoods._links import LINKS
from ..core.likelihoods._mixture import added, joined, total
from ..core.numerics._jet import Jet
from ..core.numerics._linalg import take_rows
from ..core.numerics._newton import Evaluation
from ._error_model import ErrorModel
from ._outcome import OutcomeRegression, capped_risk
from ._subjects import Subjects, scores_by_row

# The shared quadrature's error is judged from about this many rows, which keeps that step cheap.
_SAMPLED_ROWS = 1500
# Under quadrature the derivatives are differences of terms of order 1/mean², so a gamma mean is
# kept above this share of `ErrorModel.unit`, the root mean square of the validated exposures.
_SMALLEST_INTEGRATED_MEAN = 1e-4
# Rough allowances, which set only the size of a block. The shared quadrature holds fewer numbers
# for each point than a row's own quadrature does, and more for each row.
_SHARED_POINTS_PER_OWN = 3
_POINTS_PER_ROW = 8


@dataclass(frozen=True)
class JointLikelihood:
    """Equation (4), with its score and observed information:

        L(beta, theta) =   sum over the main study     of log f3(D | X, U; beta, theta)
                         + sum over all the validated  of log f2(x | X, U; theta)
                         + sum over the internal ones  of log f1(D | x, U; beta).

    The paper's equation (10) is this with a gamma f2 and the log link. The parameters are beta,
    then theta, then those of the surrogate's model if the error is differential. As in the paper,
    "the main study" here means only those who were not validated. Each row counts `weights` times.
    A binary or two-part f2 adds a penalty, which is 0 unless its log odds are running off.

    Attributes
    ----------
    subjects
        The rows that have an outcome: the main study, and any internal validation study.
    error
        f2 for those rows, followed by those of any external validation study.
    points
        The number of quadrature points for each row, if f3 has no closed form. This is where the
        search starts: it doubles them until the likelihood stops changing.
    """

    subjects: Subjects
    error: ErrorModel
    points: int = 48

    def __call__(self, params: Array) -> Evaluation:
        return added(self.validation_study(params), *self.main_study(params))

    def main_study(self, params: Array) -> list[Evaluation]:
        """The first sum of equation (4), in parts."""
        if self.has_closed_form:
            return [self.main.closed_form(params)]
        return [self._by_quadrature(block, params, self.points) for block in self._main_blocks]

    def validation_study(self, params: Array) -> Evaluation:
        """The second and third sums of equation (4).

        Under differential error, log f2(x | X, U) gives way to log f4(x | U) + log f2(X | D, x, U).
        """
        rows = self.validated
        of_outcome, of_error, of_surrogate = rows.split(params)
        parts = [self._validated_outcomes(of_outcome), self._measured_error(of_error)]
        if rows.surrogate is not None:
            piece = rows.surrogate.piece(of_surrogate, rows.error.x[:, None])
            parts.append(total(piece, rows.error.weights[:, None]))
        return joined(*parts)

    def scores(self, params: Array) -> Array:
        """One subject's score in each row of `error`: shape (parameters, rows of both studies)."""
        rows = self.validated
        of_outcome, of_error, of_surrogate = rows.split(params)
        scores = np.zeros((len(params), len(self.error.x)))
        # These are views, which fill `scores`.
        for_outcome, for_error, for_surrogate = rows.split(scores)
        for_error[:, ~np.isnan(self.error.x)] = self._measured_error.scores(of_error)

        validated = np.flatnonzero(~np.isnan(self.subjects.error.x))
        _, residuals, _ = self._validated_outcomes.by_row(of_outcome)
        for_outcome[:, validated] = self._validated_outcomes.columns * residuals
        if rows.surrogate is not None:
            piece = rows.surrogate.piece(of_surrogate, rows.error.x[:, None])
            for_surrogate[:, validated] = scores_by_row(piece, shares=1.0)

        if len(self.main):
            scores[:, self._main_rows] = self._main_scores(params)
        return scores

    def _main_scores(self, params: Array) -> Array:
        if self.has_closed_form:
            return self.main.closed_form_scores(params)
        of_block = Subjects.averaged_scores if self.is_straight else Subjects.integrated_scores
        return np.hstack([of_block(block, params, self.points) for block in self._main_blocks])

    @property
    def is_straight(self) -> bool:
        """Whether the exposure enters only through one straight line, which is much the quickest."""
        return self.subjects.surrogate is None and isinstance(self.subjects.design, Design)

    @property
    def has_closed_form(self) -> bool:
        return self.subjects.link == "log" and self.is_straight

    @cached_property
    def validated(self) -> Subjects:
        """The internal validation study."""
        return take_rows(self.subjects, ~np.isnan(self.subjects.error.x))

    @cached_property
    def main(self) -> Subjects:
        """The subjects whose true exposure is unknown."""
        return take_rows(self.subjects, self._main_rows)

    @cached_property
    def _main_rows(self) -> Array:
        """In order of a spread that varies, so that neighbours can share quadrature points."""
        rows = np.flatnonzero(np.isnan(self.subjects.error.x))
        spread = self.subjects.error.spread
        if len(spread) > 1 and not self.has_closed_form:
            return rows[np.argsort(spread[-1, rows])]
        return rows

    @cached_property
    def _main_blocks(self) -> list[Subjects]:
        if self.is_straight:
            return self.main.blocks(max(self.points // _SHARED_POINTS_PER_OWN, _POINTS_PER_ROW))
        return self.main.blocks(self.points)

    @cached_property
    def _measured_error(self) -> ErrorModel:
        return self.error.measured()

    @cached_property
    def _validated_outcomes(self) -> OutcomeRegression:
        rows = self.validated
        columns = rows.design.at(rows.error.x)
        return OutcomeRegression(columns, rows.outcome, rows.error.weights, link=LINKS[rows.link])

    def _by_quadrature(self, block: Subjects, params: Array, points: int) -> Evaluation:
        if self.is_straight:
            return block.averaged(params, points)
        return block.integrated(params, points)

    def quadrature_error(self, params: Array) -> float:
        """How much twice the points would change the log likelihood."""
        stride = max(len(self.main) // _SAMPLED_ROWS, 1) if self.is_straight else 1
        sample = take_rows(self.main, slice(None, None, stride))
        change = 0.0
        with np.errstate(all="ignore"):
            for block in sample.blocks(self.points):
                coarse = self._by_quadrature(block, params, self.points)
                fine = self._by_quadrature(block, params, 2 * self.points)
                change += float(coarse.value - fine.value)
        return stride * abs(change)

    def fitted_risks(self, params: Array) -> Array:
        """f1 for the validated; for the others, its mean over the exposure's distribution."""
        risks = np.empty(len(self.subjects))
        is_validated = ~np.isnan(self.subjects.error.x)
        risks[is_validated] = self._validated_outcomes.risks(self.subjects.split(params).of_outcome)
        if self.has_closed_form:
            log_risk, _ = self.main.log_risk(params)
            risks[self._main_rows] = np.exp(log_risk.value)
        elif self._main_blocks:
            parts = [self._mean_risks(block, params) for block in self._main_blocks]
            risks[self._main_rows] = np.concatenate(parts)
        return risks

    def _mean_risks(self, block: Subjects, params: Array) -> Array:
        """Equation (2) at D = 1, by quadrature."""
        if self.is_straight:
            without_derivatives = map(Jet, block.predictors(params))
            return block.error.family.logistic_risk(self.points, *without_derivatives).value
        of_outcome, of_error, _ = block.split(params)
        x, log_weights = block.error.nodes(of_error, self.points)
        risk, _ = capped_risk(block.link, np.tensordot(of_outcome, block.design.at(x), 1))
        return np.minimum(np.sum(np.exp(log_weights) * risk, axis=1), 1)

    def slack(self, params: Array) -> Array:
        return np.concatenate(list(self.slack_by_name(params).values()))

    def slack_by_name(self, params: Array) -> dict[str, Array]:
        """What must stay positive under each of Appendix 3's constraints that applies.

        (10b)   mu                 every row: the paper omits the main study, but (9) needs mu there
        (10c)   nu                 every row
        (10a)   -(a + b x)         the internal validation study
        (10e)   -(a + K(b))        the main study, where that is minus the log of equation (9)
        (10d)   nu - b mu          the main study

        a, b and K are as in `Subjects.log_risk`. In the code mu is in units of the exposure's size,
        and (10c) and (10d) stop a little short of their limits, as (10b) does under quadrature.
        `slack_jacobian` has its rows in this order.
        """
        of_outcome, of_error, _ = self.subjects.split(params)
        of_gamma = self.error.slack(of_error)
        mean = of_gamma[: len(self.error.x)]
        shape = of_gamma[len(self.error.x) :]
        if len(mean) and not self.has_closed_form:
            mean = np.where(np.isnan(self.error.x), mean - _SMALLEST_INTEGRATED_MEAN, mean)
        slack = {
            "a gamma mean of 0 (10b)": mean,
            "a gamma shape of 0 (10c)": shape,
            "a validated subject's risk of 1 (10a)": self._validated_outcomes.slack(of_outcome),
        }
        if not self.has_closed_form:
            return slack
        family = self.error.family
        a, b, *predictors = self.main.predictors(params)
        with np.errstate(all="ignore"):
            slack["a main-study risk of 1 (10e)"] = -a - family.cumulant_value(b, *predictors)
            pole = family.pole(b, *predictors)
        if pole is not None:
            slack["the pole of equation (9) (10d)"] = pole.room
        return slack

    def slack_jacobian(self, params: Array) -> Array:
        """The derivatives of `slack`, of shape (limits, parameters)."""
        if not self.has_closed_form:
            return self._linear_gradients.T
        main = self.main
        with np.errstate(all="ignore"):
            _, of_log_risk = main.log_risk(params)
            gradients = [self._linear_gradients, -of_log_risk]
            _, b, *predictors = main.predictors(params)
            pole = self.error.family.pole(b, *predictors)
            if pole is not None:
                pairs = zip([main.line.slope, *main.error.columns], pole.slopes, strict=True)
                gradients.append(np.concatenate([columns * slope for columns, slope in pairs]))
        return np.concatenate(gradients, axis=1).T

    @cached_property
    def _linear_gradients(self) -> Array:
        """Those of (10b), (10c) and (10a), with shape (parameters, limits)."""
        width = self.subjects.design.width
        of_gamma = self.error.slack_gradients
        of_risks = self._validated_outcomes.slack_jacobian(np.zeros(width)).T
        gamma_limits = of_gamma.shape[1]
        gradients = np.zeros((self.subjects.width, gamma_limits + of_risks.shape[1]))
        gradients[width : width + len(of_gamma), :gamma_limits] = of_gamma
        gradients[:width, gamma_limits:] = of_risks
        return gradients
