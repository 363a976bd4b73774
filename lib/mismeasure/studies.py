"""The book's simulation studies by name, and the runs of them that are too long for a build."""

import dataclasses
import json
from typing import Any

import pandas as pd

from ._replication.clustered import ClusteredStudy
from ._replication.coverage import CoverageStudy
from ._replication.papers import PAPERS
from ._replication.real_questions import RealQuestionsStudy
from ._replication.stress import StressStudy
from ._resources import bundled
from .cohort import WilmsStudy
from .core._errors import InputError, suggestion
from .core.inputs._options import check_choice
from .nhanes import NhanesStudy
from .simulation import Simulation, Study, simulate

__all__ = ["build", "names", "settings", "stored", "stored_or_simulated", "stored_runs"]

_STUDIES: dict[str, Any] = {
    **{name: study for paper in PAPERS for name, study in paper.studies.items()},
    "one-cohort": WilmsStudy,
    "self-reports": NhanesStudy,
    "coverage": CoverageStudy,
    "stress": StressStudy,
    "clustered": ClusteredStudy,
    "real-questions": RealQuestionsStudy,
}


def names() -> list[str]:
    """The studies that `build` and `mismeasure simulate` know.

    Examples
    --------
    >>> "two-stage" in names()
    True
    """
    return list(_STUDIES)


def settings(name: str) -> dict[str, Any]:
    """The settings of the study `name`, with their defaults.

    Examples
    --------
    >>> settings("two-stage")["per_cell"]
    20
    """
    return dataclasses.asdict(build(name))  # type: ignore[call-overload]


def build(name: str, /, **changes: object) -> Study:
    """The study `name`, to pass to `mismeasure.simulate`, with `changes` to its settings.

    Examples
    --------
    >>> build("validation-study", validated=200).validated
    200
    """
    check_choice("study", name, _STUDIES)
    known = [field.name for field in dataclasses.fields(_STUDIES[name])]
    for key in changes:
        if key not in known:
            hint = suggestion(key, known) if known else "It has none."
            raise InputError(f"The study '{name}' has no setting '{key}'. {hint}")
    return _STUDIES[name](**changes)


def stored_runs() -> pd.DataFrame:
    """One row for each stored run, indexed by its name.

    The columns are "study", "settings" (those that are not the defaults), "replications", "seed",
    "mismeasure" (the version), "minutes" (of one core) and the "command" that repeats it.

    Examples
    --------
    >>> int(stored_runs().loc["coverage-two-stage", "replications"])
    2000
    """
    paths = sorted(bundled("data", "simulations").glob("*.json"))
    records = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in paths}
    return pd.DataFrame.from_dict(records, orient="index").drop(columns="format")


def stored(name: str) -> Simulation:
    """The stored run `name`, with every replication's results to five significant figures.

    Examples
    --------
    >>> int(stored("pharmacist-stand-ins").results["replication"].nunique())
    400
    """
    runs = stored_runs()
    check_choice("name", name, list(runs.index))
    results = pd.read_csv(bundled("data", "simulations", f"{name}.csv.gz"), dtype={"failure": str})
    return Simulation(results.fillna({"failure": ""}), int(runs.loc[name, "seed"]))


def stored_or_simulated(study: Study, replications: int, *, seed: int) -> Simulation:
    """The stored run of this `study`, `replications` and `seed`, or else a new one on every core.

    This lets a page show a long simulation at once, and still follow its reader's parameters.

    Examples
    --------
    >>> run = stored_or_simulated(build("validation-study"), 500, seed=1997)
    >>> run.results.equals(stored("validation-right-56").results)
    True
    """
    for name, run in stored_runs().iterrows():
        is_same_size_and_seed = (run["replications"], run["seed"]) == (replications, seed)
        is_same_kind = type(study) is _STUDIES[run["study"]]
        if (
            is_same_size_and_seed
            and is_same_kind
            and study == build(run["study"], **run["settings"])
        ):
            return stored(name)
    return simulate(study, replications, seed=seed, jobs=-1)
