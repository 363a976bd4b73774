"""How a simulated fit can fail, in the words that every study uses."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..core._errors import InputError, quietly
from ..core._types import Array
from ..core.inference._result import FitResult
from ..multisource import MultiSourceResult

NO_FIT = "does not exist"
INFINITE = "infinite estimate"
UNCONVERGED = "did not converge"

_Result = TypeVar("_Result", bound=FitResult)


def attempt(
    make: Callable[..., _Result], term: str, any_term: bool = False, check: bool = False
) -> tuple[_Result | None, dict[str, object]]:
    """The fit, if it exists, and the "estimate", "se" and "failure" of one term.

    With `any_term`, the fit fails if any estimate is not finite. The checks are skipped by default.
    """
    try:
        with quietly():
            fit = make(check=check)
    except InputError:
        return None, {"estimate": np.nan, "se": np.nan, "failure": NO_FIT}
    estimate = fit.params.get(term, np.nan)
    failure = failure_of(fit, fit.params.to_numpy() if any_term else estimate)
    return fit, {"estimate": estimate, "se": fit.bse.get(term, np.nan), "failure": failure}


def failure_of(fit: FitResult, estimates: Array | float) -> str:
    """Why those of the fit's estimates cannot be used, or "" if they can."""
    if not np.isfinite(estimates).all():
        return INFINITE
    return UNCONVERGED if _stopped_short(fit) else ""


def _stopped_short(fit: FitResult) -> bool:
    # A short chain's R-hat is noisy, and does not make its interval a failure.
    if isinstance(fit, MultiSourceResult) and fit._has_chains:
        return False
    return not fit.converged
