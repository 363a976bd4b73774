"""What a fit's default interval is, where Wald's would be wrong.

A Wald interval takes the standard error as known, and the log likelihood as quadratic. An estimator
that has cause to doubt the first gives its result a `SmallSample`, and one that can test the second
gives it a `ProfileWhereWaldFails`.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._errors import ConvergenceWarning, quietly
from .._types import Array
from ..checks._judging import of_interest
from ..numerics._linalg import positive_inverse
from ..numerics._newton import evaluate
from ._influence import Spread
from ._profile import ProfileLikelihood

# The number of standard errors from an estimate to the limits of its 95% Wald interval.
_CRITICAL = 1.959964
# Over a shorter change in a typical linear predictor, a log likelihood is as good as quadratic. This
# is a judgement.
_SHORT_REACH = 0.5
# With a lower root, that side of the interval misses about 9% of the time, in place of 2.5%.
_LOWEST_ROOT = 1.35
# With a higher root, that side is about half as long again as it need be.
_HIGHEST_ROOT = 3.0
# A quick estimate must clear the lowest root by this factor, which allows for its error.
_SAFETY_FACTOR = 1.1
# A fall in the log likelihood is taken to be at least this, so that it has a root.
_LEAST_FALL = 1e-12


class SmallSample(Protocol):
    """Corrects the standard errors of a fit that rests on few subjects or clusters."""

    def spread(self, contrasts: Array) -> Spread | None:
        """For each row of `contrasts`, which is a linear combination of the fit's terms.

        None means that no correction is needed, so that the intervals are Wald's.
        """


class ProfileInterval(NamedTuple):
    """A term's limits, and the warnings that the search for them gave."""

    limits: tuple[float, float]
    doubts: list[str]


def profile_interval(
    search: ProfileLikelihood, term: str, alpha: float, estimate: float
) -> ProfileInterval:
    """Keep the warnings with the interval, so that they can be given each time that it is used."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        limits = search.interval(term, alpha, estimate)
    doubts = [str(one.message) for one in caught if one.category is ConvergenceWarning]
    return ProfileInterval(limits, list(dict.fromkeys(doubts)))


@dataclass(frozen=True)
class ProfileWhereWaldFails:
    """Finds the terms whose Wald intervals the likelihood contradicts. It does so only when asked.

    At a Wald limit, the root of the likelihood-ratio statistic should be 1.96. That root stays close
    to standard normal when the Wald statistic does not, so it shows how often the limit really misses.

    Attributes
    ----------
    columns : shape (width, rows)
        Those of the search's first `width` parameters.
    always
        True if the estimator already knows that no term's Wald interval can be trusted.
    always_for
        The terms of which it knows that, if not all.
    """

    search: ProfileLikelihood
    columns: Array
    always: bool = False
    always_for: tuple[str, ...] = ()

    def terms(self, finite: Array) -> list[str]:
        """The terms that need a profile interval, among those flagged as `finite`."""
        names = np.array(list(self.search.contrasts), dtype=object)
        known = names if self.always else self.always_for
        return [term for term in names[finite] if term in known or self._fails(term)]

    @cached_property
    def _extremes(self) -> Array:
        return np.maximum(self.columns.max(axis=1), -self.columns.min(axis=1))

    @cached_property
    def _steps(self) -> dict[str, Array]:
        """The step from the maximum to the upper Wald limit of each term of interest.

        Let V be the inverse information. A quadratic log likelihood falls least, for a given change
        in the term c'theta, along V c. So the step is 1.96 V c / sqrt(c' V c).
        """
        search = self.search
        terms = np.array(list(search.contrasts), dtype=object)
        wanted = of_interest(terms)
        contrasts = np.array(list(search.contrasts.values()))[wanted]
        directions = contrasts @ positive_inverse(search.maximum.at.information)
        errors = np.sqrt(np.vecdot(directions, contrasts))
        return dict(zip(terms[wanted], _CRITICAL * directions / errors[:, None], strict=True))

    def long_steps(self, finite: Array) -> dict[str, Array]:
        """Those of the `_steps` that are long, among the terms flagged as `finite`."""
        names = np.array(list(self.search.contrasts), dtype=object)
        return {term: self._steps[term] for term in names[finite] if self._is_long(term)}

    def _is_long(self, term: str) -> bool:
        """Is the typical change d in the linear predictor, sqrt(sum d^4 / sum d²), beyond a short reach?

        Each row counts by how much it changes, so for a category this is the change in its own rows.
        The columns' largest sizes give a bound that often saves a pass over the rows.
        """
        if term not in self._steps or not self.search.maximum.converged:
            return False
        step = self._steps[term][: len(self.columns)]
        if not np.abs(step) @ self._extremes > _SHORT_REACH:
            return False
        squares = (step @ self.columns) ** 2
        return bool(squares @ squares > _SHORT_REACH**2 * squares.sum())

    def _fails(self, term: str) -> bool:
        if not self._is_long(term):
            return False
        peak = self.search.maximum.params
        with np.errstate(all="ignore"):
            roots = (self._root_at(term, peak + side * self._steps[term]) for side in (-1, 1))
            return not all(_LOWEST_ROOT < root < _HIGHEST_ROOT for root in roots)

    def _root_at(self, term: str, limit: Array) -> float:
        """sqrt(2 (l_max - l_p)), where l_p is the profile log likelihood at the term's Wald limit.

        One evaluation at the parameters `limit` often settles the matter. l_p is at least as high as
        the likelihood there. It is seldom higher by more than twice what a Newton step in the other
        parameters would gain, which for the score U is U'VU - (c'VU)² / c'Vc. If both ends of that
        range give fair roots, the first is returned. Otherwise the profile is found by a search.
        """
        search = self.search
        peak = search.maximum

        def root(log_likelihood: Array | float) -> float:
            return float(np.sqrt(2 * np.maximum(peak.at.value - log_likelihood, _LEAST_FALL)))

        contrast = search.contrasts[term]
        covariance = positive_inverse(peak.at.information)
        at = evaluate(search.objective, limit)
        newton_step = covariance @ at.score
        along_term = (contrast @ newton_step) ** 2 / (contrast @ covariance @ contrast)
        twice_gain = at.score @ newton_step - along_term
        at_most = root(at.value)
        at_least = root(at.value + twice_gain)
        if at_most < _HIGHEST_ROOT and at_least > _SAFETY_FACTOR * _LOWEST_ROOT:
            return at_most
        with quietly():
            return root(search.at(term, float(contrast @ limit)) - search.constant)
