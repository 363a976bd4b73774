"""Lending a model-based fit its twin's interval, where the subsample showed few errors or none.

Such a subsample leads a model to take the surrogate as exact, and to claim the precision of having
measured everyone. Raking allows for the errors that may have been missed.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._types import Array
from ..inference._influence import MOST_DEGREES, Spread
from ..inference._intervals import SmallSample
from ..inference._result import FitResult
from ._raking import RakingResult
from ._variance import RakedVariance

_Result = TypeVar("_Result", bound=FitResult)


@dataclass(frozen=True)
class _TwinsWhereErrorsAreFew:
    """The `twin`'s spread for any contrast of the terms that are flagged in `borrowing`, or else its `own`."""

    own: SmallSample | None
    twin: RakedVariance
    borrowing: Array

    def spread(self, contrasts: Array) -> Spread:
        own = None if self.own is None else self.own.spread(contrasts)
        if own is None:
            # No correction may shorten an interval, so this leaves it as Wald's.
            own = Spread(np.zeros(len(contrasts)), np.full(len(contrasts), MOST_DEGREES))
        borrowed = self.twin.spread(contrasts)
        borrows = contrasts[:, self.borrowing].any(axis=1)
        return Spread(
            np.where(borrows, borrowed.variances, own.variances),
            np.where(borrows, borrowed.degrees, own.degrees),
        )


def allowing_for_few_errors(fit: _Result) -> _Result:
    """Widen the intervals of the terms that hold a true column, if the twin saw few errors in them."""
    twin = fit.design_based
    if not isinstance(twin, RakingResult) or twin._terms != fit._terms:
        return fit
    terms = fit._own_terms.terms
    holding = np.array([not term.columns.isdisjoint(twin._true_columns) for term in terms])
    with np.errstate(all="ignore"):
        few = twin._variance.saw_few_errors(np.eye(len(holding)))
    borrowing = holding & few & np.isfinite(twin.bse.to_numpy())
    if not borrowing.any():
        return fit
    small_sample = _TwinsWhereErrorsAreFew(fit._small_sample, twin._variance, borrowing)
    return replace(fit, _small_sample=small_sample, _profile_where=None)
