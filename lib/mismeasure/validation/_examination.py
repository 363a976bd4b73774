"""A finished fit, with the quantities that several of its checks share.

The checks use the paper's symbols: D is the outcome, x the true exposure, X the surrogate, f1 the
outcome model and f2 the error model. z(x) is a subject's row of f1's design at the exposure x.

Here "the main study" is everyone who has an outcome, validated or not: the paper's n1 + n2. The
"working basis" is the orthonormal one in which f1 is fitted; see `OutcomeModel`. A remedy "moves an
estimate" if it changes a term other than the intercept by more than `MATTERS` standard errors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core._types import Array
from ..core.checks._declaration import Threshold
from ..core.inference._result import FitResult
from ..core.likelihoods._links import LINKS
from ..core.numerics._linalg import gram, positive_inverse
from ._candidates import Candidates
from ._error_model import ErrorModel
from ._inputs import Inputs
from ._method_fit import MethodFit
from ._methods import Method

HIGHEST_LOG_RISK = Threshold(
    -0.05,
    "The cap on the log of a fitted risk, under the log link",
    "A subject's information grows without limit as their risk nears 1. The cap, a risk of 0.95, "
    "is a judgement.",
)
# Log odds beyond this would soon round the risk to 1, and the information to 0.
_HIGHEST_LOG_ODDS = 30
# The most information that an outcome has about its log odds: p(1 - p) at p = 1/2.
_GREATEST_VARIANCE = 0.25


@dataclass(frozen=True)
class Examination:
    """What a check may look at.

    Attributes
    ----------
    inputs
        With every part of the error model named.
    candidates
        The terms that the error model could have. Their `inputs` are as the user gave them.
    refit
        Gives the coefficients with some of `fit_validation`'s arguments changed.
    """

    inputs: Inputs
    candidates: Candidates
    estimate: MethodFit
    fit: FitResult
    method: Method
    refit: Callable[..., Array]

    @property
    def mean_was_given(self) -> bool:
        """Whether the user wrote the error model's mean, rather than leaving it to the library."""
        return self.candidates.inputs.request.mean is not None

    @property
    def has_sound_twin(self) -> bool:
        """Whether there is a design-based estimate that gave no warning of its own."""
        return self.fit._twin is not None and self.fit._twin.is_sound

    @property
    def has_log_link(self) -> bool:
        return self.inputs.request.link == "log"

    @property
    def error(self) -> ErrorModel:
        """f2, for the checks that are made only if there is one."""
        assert self.estimate.error is not None
        return self.estimate.error

    @cached_property
    def of_exposure(self) -> Array:
        """Flag the terms of f1 that hold the exposure."""
        return self.estimate.working.encoder.term_map.holding(self.inputs.request.exposure)

    @cached_property
    def coefficients(self) -> Array:
        """Those of f1, in the working model's basis."""
        return self.estimate.search.maximum.params[: self.estimate.working.design.width]

    def risks(self, columns: Array) -> Array:
        """f1 at the estimate, kept short of 1. `columns` has shape (terms, rows), in that basis."""
        cap = HIGHEST_LOG_RISK if self.has_log_link else _HIGHEST_LOG_ODDS
        predictor = np.minimum(self.coefficients @ columns, cap)
        return LINKS[self.inputs.request.link].risk(predictor)

    def _score_and_information(self, columns: Array, outcome: Array) -> tuple[Array, Array]:
        """Each row's score and expected information for its linear predictor, at its risk p.

        ======  =================  ===========
        link    score              information
        ======  =================  ===========
        log     (D - p) / (1 - p)  p / (1 - p)
        logit   D - p              p (1 - p)
        ======  =================  ===========
        """
        risk = self.risks(columns)
        if self.has_log_link:
            return (outcome - risk) / (1 - risk), risk / (1 - risk)
        return outcome - risk, risk * (1 - risk)

    @cached_property
    def leverages(self) -> Array:
        """The share of the information that one subject of each row holds: shape (rows,).

            h = w max(i, s² / 4) z' A⁻¹ z,    A = Σ n w i z z'

        where s and i are the row's score and information, n is its count, and w is any survey weight.
        With i alone this is the usual hat value, which misses an outcome that is all but impossible.
        Under the logit link s² / 4 counts that subject as if their risk were a half.
        """
        regression = self.estimate.working.regression
        columns = regression.columns
        score, information = self._score_and_information(columns, regression.outcome)
        inverse = positive_inverse(gram(columns, regression.weights * information))
        predictor_variance = np.sum(columns * (inverse @ columns), axis=0)
        survey_weights = regression.weights / self.inputs.counts[self.estimate.working.covers]
        held = np.maximum(information, _GREATEST_VARIANCE * score**2)
        return survey_weights * held * predictor_variance
