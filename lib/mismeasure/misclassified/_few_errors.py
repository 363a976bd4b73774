"""The terms whose Wald intervals fail because a rate was estimated from few errors, or none.

An audit that finds no error puts a rate at 1 with no variance, and one that finds a single error
may have understated the variance severalfold. The profile likelihood has neither fault.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core._types import Array
from ..core.inference._intervals import ProfileWhereWaldFails
from ..core.numerics._linalg import divide_or_zero, positive_inverse
from ._solution import Solution

# The most by which one more error may move a term, in standard errors. An audit often finds two
# fewer errors than it should, and a bias of twice this takes a 95% interval's coverage to 92%.
_LARGEST_SHIFT = 0.25


def inverse_at_edge(information: Array) -> Array:
    """The inverse of the `information`, with no rate held at its edge.

    As a rate nears 1, its row and column vanish together, and its covariance with each coefficient has
    a finite limit. Scaling to a unit diagonal keeps that limit from being rounded away.
    """
    scales = divide_or_zero(1.0, np.sqrt(np.abs(np.diag(information))))
    rescaling = np.outer(scales, scales)
    return positive_inverse(information * rescaling) * rescaling


@dataclass(frozen=True, kw_only=True)
class ProfileWhereErrorsAreFew(ProfileWhereWaldFails):
    """Also gives the profile interval to each term that one more error would move."""

    solution: Solution

    def terms(self, finite: Array) -> list[str]:
        names = np.array(list(self.search.contrasts), dtype=object)
        flagged = finite & self._moved_by_one_error
        return [*names[flagged], *super().terms(finite & ~flagged)]

    @cached_property
    def _moved_by_one_error(self) -> Array:
        """Flag the terms c'theta with a large c' I^-1 e, where e picks the logit of some rate.

        One more error changes the score of that logit by 1, so this is the Newton step that it would
        cause.
        """
        information = self.solution.maximum.at.information
        first_rate = len(information) - len(self.solution.on_edge)
        inverse = inverse_at_edge(information)
        contrasts = np.array(list(self.search.contrasts.values()))
        shifts = np.abs(contrasts @ inverse[:, first_rate:]).max(axis=1, initial=0)
        variances = np.vecdot(contrasts @ self.solution.covariance, contrasts)
        return shifts**2 > _LARGEST_SHIFT**2 * variances
