"""The chance of what was seen of a subject, given their true state.

The notation is Magder and Hughes's: Y is the truth and T is the test's result. The two factors are

    a = Pr(seen | Y = 1) = sens^T (1 - sens)^(1 - T)
    b = Pr(seen | Y = 0) = spec^(1 - T) (1 - spec)^T

as in their equation (6). Each is one `Evidence`, and they are called `if_case` and `if_not`. Where
a covariate is what was misclassified, a "case" is a subject who is truly exposed.

Every array may have leading axes, written "...", that index a stack of studies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..core._types import Array
from ..core.likelihoods._links import bernoulli
from ..core.numerics._linalg import linear_predictor
from ..core.numerics._newton import Evaluation
from ._rates import Panel, Rates

# Where a search for the rates begins: a good test, far from chance and from the edge at 1.
USUAL_START = Rates(sensitivity=0.9, specificity=0.9)


class Chance(NamedTuple):
    """The factor a or b of each row, with derivatives in u, the logit of its estimated rate.

    Attributes
    ----------
    value : shape (..., rows)
    score : shape (..., rows)
        d log(value) / du.
    information : shape (..., rows)
        -d^2 log(value) / du^2.
    """

    value: Array
    score: Array
    information: Array


@dataclass(frozen=True)
class Evidence:
    """What was seen of each subject, as it bears on one true state.

    The state's rate is the chance that the test gives that state: the sensitivity for cases, and
    the specificity for non-cases. It is either given, or estimated through its logit.

    Attributes
    ----------
    known : shape (..., rows)
        The chance of the test's result where the rate is given. It is 1 where the rate is
        estimated, or there was no test.
    possible : shape (..., rows)
        False where the gold standard rules this state out; None if there is no gold standard.
    columns : shape (..., parameters, rows)
        The design of the estimated rate's logit, which is 0 for the untested. A rate that is given
        has no parameters.
    agrees : shape (..., rows)
        1 if the test gave this state, and 0 if not.
    tested : shape (..., rows)
        Whose result the estimated rate applies to.
    offset : shape (..., rows)
        What is added to the estimated rate's logit.
    constant
        If `columns` are those of a regression, the coefficients that give every row a 1. None if
        they are the indicators of groups.
    panels
        Another study's count for this rate, if there is one. The rate then has one parameter.
    """

    known: Array
    possible: Array | None
    columns: Array
    agrees: Array
    tested: Array | bool = False
    offset: Array | float = 0.0
    constant: tuple[float, ...] | None = None
    panels: tuple[Panel, ...] = ()

    @classmethod
    def fixed(cls, known: Array, possible: Array | None = None) -> "Evidence":
        """Evidence with no rate to estimate."""
        no_columns = np.empty((0, known.shape[-1]))
        # Only an estimated rate makes use of `agrees`, so any array of the right shape will do.
        return cls(known, possible, no_columns, agrees=known)

    @property
    def width(self) -> int:
        """How many parameters the rate has."""
        return self.columns.shape[-2]

    @property
    def varies(self) -> bool:
        """Whether the rate is estimated, and may differ between subjects."""
        return self.width > 1

    def logits(self, params: Array) -> Array:
        """u, the logit of each row's rate, from `params` of shape (..., width)."""
        return linear_predictor(self.columns, params) + self.offset

    def at(self, params: Array) -> Chance:
        """The factor a or b, at the rate's `params` of shape (..., width).

        Let s be +1 where the test gave this state, and -1 elsewhere. The result that was seen has
        the chance c = expit(s u), and so

            d log c / du = s (1 - c)
            -d^2 log c / du^2 = c (1 - c)

        The value is 0 where the gold standard found the other state. The derivatives are not
        masked for the untested, whose `columns` are 0.
        """
        known = self.known if self.possible is None else self.known * self.possible
        if not self.width:
            # With no rate to estimate, the derivatives multiply an empty matrix.
            return Chance(known, known, known)
        sign = 2 * self.agrees - 1
        log_odds = sign * self.logits(params)
        of_result = expit(log_odds)
        of_other_result = expit(-log_odds)
        return Chance(
            value=known * np.where(self.tested, of_result, 1),
            score=sign * of_other_result,
            information=of_result * of_other_result,
        )

    def start(self, rate: float) -> Array:
        """The parameters that give every row this `rate`."""
        return logit(rate) * np.array(self.constant or np.ones(self.width))


def evidence(
    state: int, test: Array, truth: Array, rate: Array | float, columns: Array
) -> Evidence:
    """Gather what is known for true cases (`state` 1) or non-cases (0).

    `test` and `truth`, of shape (..., rows), are NaN where they were not measured. `columns`, of
    shape (..., parameters, rows), are those of the rate's logit. If there are none, `rate` is used.
    """
    tested = ~np.isnan(test)
    agrees = (test == state).astype(float)
    is_given = columns.shape[-2] == 0
    # The rate where the test agrees and 1 less the rate elsewhere, without a slow choice by row.
    chance = np.abs(1 - agrees - rate)
    known = np.where(tested & is_given, chance, 1.0)
    possible = None if np.isnan(truth).all() else truth != 1 - state
    return Evidence(known, possible, columns * tested[..., None, :], agrees, tested)


def known_evidence(
    test: Array, sensitivity: Array | float, specificity: Array | float
) -> tuple[Evidence, Evidence]:
    """The factors a and b when both rates are given, everyone is tested and nobody is validated."""
    if_case = np.where(test == 1, sensitivity, 1 - sensitivity)
    if_not = np.where(test == 0, specificity, 1 - specificity)
    return Evidence.fixed(if_case), Evidence.fixed(if_not)


def with_panels(
    own: Evaluation, params: Array, first_rate: int, if_case: Evidence, if_not: Evidence
) -> Evaluation:
    """Add the binomial log likelihood of any panels to a study's `own`.

    The paper has no panels. One with k correct of n, for a rate r with the logit u, adds

        value        k log r + (n - k) log(1 - r)
        score        k - n r
        information  n r (1 - r)

    `params` has shape (..., parameters), and those of the rates begin at `first_rate`.
    """
    if not (if_case.panels or if_not.panels):
        return own
    value = np.zeros(params.shape[:-1])
    score = np.zeros_like(params)
    information = np.zeros((*params.shape, params.shape[-1]))
    for position, state in ((first_rate, if_case), (first_rate + if_case.width, if_not)):
        for panel in state.panels:
            share = np.array(panel.correct / panel.total)
            per_subject, rate, variance = bernoulli(params[..., position, None], share)
            value = value + panel.total * per_subject[..., 0]
            score[..., position] = panel.correct - panel.total * rate[..., 0]
            information[..., position, position] = panel.total * variance[..., 0]
    return Evaluation(own.value + value, own.score + score, own.information + information)
