"""What few errors, or none, add to an interval when there are clusters or survey weights.

There is then no profile likelihood (see `_few_errors`). So, as raking does, we add half an error to
those that were seen. This is our own approximation, after Agresti and Coull (1998).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from ..core._types import Array
from ..core.design._variance import UNSEEN_ERRORS
from ..core.inference._influence import MOST_DEGREES, Influence, Spread
from ..core.inference._sandwich import sandwich
from ..core.inputs._sampling import Sampling
from ..core.numerics._linalg import divide_or_zero
from ..core.numerics._newton import Maximum
from ._covariate import CovariateLikelihood
from ._evidence import Evidence
from ._few_errors import inverse_at_edge
from ._inputs import Inputs
from ._likelihood import MixtureLikelihood
from ._solution import Solution


class _Witnesses(NamedTuple):
    """Those in whom an error could have been seen. Each subject appears once for each rate.

    `columns`, of shape (parameters of the rates, witnesses), are those of that rate's logit.
    """

    columns: Array
    counts: Array
    survey_weights: Array


@dataclass(frozen=True)
class UnseenErrors:
    """Widens the spread of any linear combination of a fit's parameters.

    Attributes
    ----------
    audited, unanchored : shape (rows,)
        Flag those who had both the test and the gold standard, and the tested in any group of rates
        that has no such subject.
    """

    likelihood: MixtureLikelihood | CovariateLikelihood
    maximum: Maximum
    sampling: Sampling
    audited: Array
    unanchored: Array

    @classmethod
    def of(cls, inputs: Inputs, solution: Solution) -> "UnseenErrors":
        groups = inputs.rate_model.groups
        audited_in_group = (groups @ inputs.audited) @ groups
        unanchored = inputs.tested & (audited_in_group == 0)
        return cls(inputs.likelihood, solution.maximum, inputs.sampling, inputs.audited, unanchored)

    def added_to(self, spread: Spread, contrasts: Array, of_panels: Array) -> Spread:
        """Add to the `spread` of `contrasts`, whose variances include those `of_panels`.

        If one error moves a contrast by d, half an error adds U = d^2 / 2 to its variance V, which has
        f degrees of freedom. The panels' part P was taken as exact, but it comes of P / d^2 errors, each
        as uncertain as it is large. So Satterthwaite's degrees of freedom become

            2 (V + U)^2 / (2 V^2 / f + P d^2 + U^2)
        """
        if not (self.likelihood.if_case.width or self.likelihood.if_not.width):
            return spread
        squared_shifts = self._squared_shifts(contrasts)
        unseen = UNSEEN_ERRORS * squared_shifts
        variances = spread.variances + unseen
        of_seen = 2 * spread.variances**2 / spread.degrees + of_panels * squared_shifts
        degrees = divide_or_zero(2 * variances**2, of_seen + unseen**2)
        return Spread(variances, np.clip(degrees, 1, MOST_DEGREES))

    def _squared_shifts(self, contrasts: Array) -> Array:
        """The typical d^2, weighted by its own size as raking's is: sum c_k d_k^4 / sum c_k d_k^2.

        An error in a witness with the columns z and the survey weight s changes the score by s z. So it
        moves the contrast a'theta by the Newton step d_k = s a' I^-1 z, where I is the information.
        """
        counts = self._witnesses.counts
        squares = (contrasts @ self._steps @ self._witnesses.columns * self._sizes) ** 2
        return divide_or_zero(squares**2 @ counts, squares @ counts)

    @cached_property
    def _steps(self) -> Array:
        """The rates' columns of I^-1."""
        return inverse_at_edge(self.maximum.at.information)[:, self.likelihood.width :]

    @cached_property
    def _sizes(self) -> Array:
        """Each witness's s, cut so that their error moves their own logit by at most a standard error.

        Where the model's shape all but takes a rate off its edge, the likelihood is flat in the logit,
        and Newton's step has no bound. The sum B of the scores' outer products does not vanish there. So
        the step s z' I^-1 z is held to sqrt(s z' B^-1 z), as that of an error that was seen would be.
        """
        first_rate = self.likelihood.width
        columns, _, survey_weights = self._witnesses
        steps = np.abs(np.sum(columns * (self._steps[first_rate:] @ columns), axis=0))
        errors = np.linalg.norm(self._root_of_inverse_products()[:, first_rate:] @ columns, axis=0)
        return np.minimum(survey_weights, divide_or_zero(np.sqrt(survey_weights) * errors, steps))

    def _root_of_inverse_products(self) -> Array:
        """R, with R'R = B^-1. Near an edge B itself would be lost to rounding, so it is never formed."""
        likelihood = self.likelihood
        params = self.maximum.params
        of_panels = np.zeros(len(params))
        position = likelihood.width
        for state in (likelihood.if_case, likelihood.if_not):
            for panel in state.panels:
                of_correct = panel.correct * expit(-params[position]) ** 2
                of_wrong = (panel.total - panel.correct) * expit(params[position]) ** 2
                of_panels[position] = np.sqrt(of_correct + of_wrong)
            position += state.width
        of_rows = likelihood.row_scores(params) * np.sqrt(likelihood.weights)
        scores = np.hstack([of_rows, np.diag(of_panels)])
        scales = divide_or_zero(1.0, np.linalg.norm(scores, axis=1))
        _, lengths, directions = np.linalg.svd(np.linalg.qr(scores.T * scales, mode="r"))
        return directions * scales / np.maximum(lengths, np.finfo(float).eps)[:, None]

    @cached_property
    def _witnesses(self) -> _Witnesses:
        states = (self.likelihood.if_case, self.likelihood.if_not)
        of_rates = [self._witnesses_of(state) for state in states if state.width]
        columns, counts, survey_weights = zip(*of_rates, strict=True)
        return _Witnesses(block_diag(*columns), np.hstack(counts), np.hstack(survey_weights))

    def _witnesses_of(self, state: Evidence) -> _Witnesses:
        """The audited and any panel or, for a rate that has neither, everyone who was tested."""
        rows = self.audited if state.panels else self.audited | self.unanchored
        counts = self.sampling.counts[rows]
        totals = [panel.total for panel in state.panels]
        return _Witnesses(
            columns=np.hstack([state.columns[:, rows], np.ones((state.width, len(totals)))]),
            counts=np.append(counts, totals),
            survey_weights=np.append(self.sampling.weights[rows] / counts, np.ones(len(totals))),
        )


@dataclass(frozen=True)
class TermsWithUnseenErrors:
    """A fit's `SmallSample`. `to_terms` gives the terms from the parameters."""

    on_terms: Influence
    to_terms: Array
    unseen: UnseenErrors

    def spread(self, contrasts: Array) -> Spread:
        assert self.on_terms.outside is not None
        of_panels = np.diag(sandwich(contrasts, self.on_terms.outside))
        seen = self.on_terms.spread(contrasts)
        return self.unseen.added_to(seen, contrasts @ self.to_terms, of_panels)
