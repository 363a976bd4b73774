"""The estimators, by the names that users choose them with, and what each supports.

To add one, write a subclass of `SolvedEquations`, and give it an entry in `METHODS`. The options, the
checks and `plan_two_stage` all go by that entry.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from ..core._errors import InputError
from ..core._types import Array
from ._equations import SolvedEquations
from ._maximum import IteratedMaximumLikelihood, MaximumLikelihood
from ._pseudo import BreslowCain, Schill
from ._sample import Sample
from ._weighted import WeightedLikelihood

# Every method must offer these two.
DEFAULT_ALGORITHM = "newton"
DEFAULT_COV_TYPE = "model"


class Solver(Protocol):
    """Solves a method's equations. `start`, of shape (..., p), is a guess that it may use."""

    def __call__(self, sample: Sample, start: Array | None = None) -> SolvedEquations: ...


@dataclass(frozen=True)
class Algorithm:
    """One way to compute an estimate, and the samples that it can take.

    Attributes
    ----------
    needs_every_cell
        Whether every cell that has subjects must have some at stage two.
    needs_both_outcomes
        Whether every stratum must have cases and controls.
    """

    solve: Solver
    needs_every_cell: bool = True
    needs_both_outcomes: bool = False


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator.

    Attributes
    ----------
    title
        Its name in words.
    algorithms
        Each value of `algorithm` that it accepts.
    covariances
        Each value of `cov_type` that it accepts, and the formula that it then uses.
    has_likelihood
        Whether it maximises a true likelihood, which can be reported and profiled.
    erratic_in_small_cells
        Whether cells can be so small that widening its intervals does not make them hold.
    is_design_based
        Whether it is raking with no auxiliary variables. If so, it takes clusters and survey weights.
        If not, it is biased when the strata predict the outcome beyond the formula's terms.
    """

    title: str
    algorithms: Mapping[str, Algorithm]
    covariances: Mapping[str, str]
    has_likelihood: bool = False
    erratic_in_small_cells: bool = False
    is_design_based: bool = False

    def solve(self, sample: Sample, start: Array | None = None) -> SolvedEquations:
        """Solve by the default algorithm."""
        return self.algorithms[DEFAULT_ALGORITHM].solve(sample, start)


METHODS = {
    "wl": Method(
        title="weighted likelihood",
        algorithms={"newton": Algorithm(WeightedLikelihood)},
        covariances={"model": "empirical", "empirical": "empirical"},
        is_design_based=True,
    ),
    "pl": Method(
        title="pseudo-likelihood (Breslow-Cain)",
        algorithms={"newton": Algorithm(BreslowCain)},
        covariances={"model": "model", "empirical": "empirical"},
    ),
    "schill": Method(
        title="pseudo-likelihood (Schill)",
        algorithms={"newton": Algorithm(Schill)},
        covariances={"model": "model", "empirical": "empirical"},
    ),
    "ml": Method(
        title="maximum likelihood",
        algorithms={
            "newton": Algorithm(MaximumLikelihood, needs_every_cell=False),
            "iterated": Algorithm(IteratedMaximumLikelihood, needs_both_outcomes=True),
        },
        covariances={"model": "model", "empirical": "empirical", "observed": "observed"},
        has_likelihood=True,
        erratic_in_small_cells=True,
    ),
}

# The methods that the checks recommend, and the one by which a plan measures efficiency.
FOR_SMALL_CELLS = "pl"
FOR_STRATUM_EFFECTS = "wl"
MOST_EFFICIENT = "ml"

ALGORITHMS = tuple(dict.fromkeys(name for one in METHODS.values() for name in one.algorithms))
COV_TYPES = tuple(dict.fromkeys(name for one in METHODS.values() for name in one.covariances))


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit_two_stage` that choose an estimator. A bad combination is refused."""

    method_name: str
    cov_type: str = DEFAULT_COV_TYPE
    algorithm_name: str = DEFAULT_ALGORITHM

    def __post_init__(self) -> None:
        if self.cov_type not in self.method.covariances:
            owners = [name for name, one in METHODS.items() if self.cov_type in one.covariances]
            raise self._refusal("cov_type", self.cov_type, owners)
        if self.algorithm_name not in self.method.algorithms:
            owners = [
                name for name, one in METHODS.items() if self.algorithm_name in one.algorithms
            ]
            raise self._refusal("algorithm", self.algorithm_name, owners)

    @property
    def method(self) -> Method:
        return METHODS[self.method_name]

    @property
    def algorithm(self) -> Algorithm:
        return self.method.algorithms[self.algorithm_name]

    @property
    def covariance(self) -> str:
        """The formula that the method uses for this `cov_type`."""
        return self.method.covariances[self.cov_type]

    def changes_for(self, method_name: str) -> dict[str, object]:
        """The arguments to change, to use another method."""
        method = METHODS[method_name]
        arguments: dict[str, object] = {"method": method_name}
        if self.cov_type not in method.covariances:
            arguments["cov_type"] = DEFAULT_COV_TYPE
        if self.algorithm_name not in method.algorithms:
            arguments["algorithm"] = DEFAULT_ALGORITHM
        return arguments

    def _refusal(self, argument: str, value: str, owners: list[str]) -> InputError:
        return InputError(
            f'{argument}="{value}" belongs to {as_typed(owners)}, not "{self.method_name}".'
        )


def as_typed(method_names: list[str]) -> str:
    """Such as 'method="pl" or method="ml"', for a message."""
    return " or ".join(f'method="{name}"' for name in method_names)
