"""The choices of `method`. To add one, write its solver and give it an entry in `METHODS`."""

from collections.abc import Callable
from dataclasses import dataclass

from ..core.checks._declaration import Finding
from ._checks import accurate_enough_for_em
from ._estimators import Tuning, em, gibbs
from ._inputs import Inputs
from ._results import MultiSourceResult


@dataclass(frozen=True, kw_only=True)
class Method:
    """One way to estimate the formula's coefficients.

    Attributes
    ----------
    solve
        From a checked study to a result, without its checks.
    arguments
        The arguments of `fit_multisource` that it reads, of those that not every method does. A
        user who sets any of the others is warned.
    check_sources
        Whether the sources say enough about the exposure for this method. None for one whose interval
        widens as it should when they say little.
    """

    solve: Callable[[Inputs, Tuning], MultiSourceResult]
    arguments: tuple[str, ...]
    check_sources: Callable[[Inputs, MultiSourceResult], Finding] | None = None


METHODS = {
    "gibbs": Method(
        solve=gibbs,
        arguments=("chains", "burn_in", "draws", "thin", "jobs"),
    ),
    "em": Method(
        solve=em,
        arguments=("standard_errors", "resamples", "restricted"),
        check_sources=accurate_enough_for_em,
    ),
}
