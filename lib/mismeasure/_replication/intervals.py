"""What a user would see of a fit: each term's default interval, and whether there was a warning."""

from collections.abc import Callable, Mapping

import numpy as np

from ..core._errors import InputError, quietly
from ..core.inference._result import FitResult
from ..core.inputs._columns import ROWS_DROPPED
from .failures import NO_FIT, failure_of

# Each row of a study's results, by column.
Row = dict[str, object]


def fit_or_none(make: Callable[[], FitResult]) -> FitResult | None:
    """None if the call is refused."""
    try:
        with quietly():
            return make()
    except InputError:
        return None


def was_warned(fit: FitResult | None) -> bool:
    """Whether the fit gave any warning, other than its count of dropped rows."""
    if fit is None:
        return False
    return any(getattr(note, "kind", "") != ROWS_DROPPED.name for note in fit.notes)


def interval_rows(fit: FitResult | None, truths: Mapping[str, float]) -> list[Row]:
    """A row for each term of `truths`, with "covered" (1 or 0), "width" and "warned".

    A fit that does not exist covers nothing, and nor does a term that it lacks.
    """
    terms = list(truths)
    estimates = errors = lower = upper = np.full(len(terms), np.nan)
    if fit is not None:
        estimates = fit.params.reindex(terms).to_numpy()
        errors = fit.bse.reindex(terms).to_numpy()
        present = [term for term in terms if term in fit.params]
        with quietly():
            lower, upper = fit.conf_int(terms=present or None).reindex(terms).to_numpy().T
    return [
        {
            "term": term,
            "truth": truth,
            "estimate": estimates[k],
            "se": errors[k],
            "covered": float(lower[k] <= truth <= upper[k]),
            "width": upper[k] - lower[k],
            "warned": float(was_warned(fit)),
            "failure": NO_FIT if fit is None else failure_of(fit, estimates[k]),
        }
        for k, (term, truth) in enumerate(truths.items())
    ]
