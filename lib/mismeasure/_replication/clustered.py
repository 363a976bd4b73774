"""Synthetic studies whose subjects are clustered, or were drawn with unequal chances.

Within a cluster, the outcome and every error are correlated through a normal variable that its members
share. Each is then transformed to its own distribution, so that for a single subject every model holds
exactly, and the true coefficients are known.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from ..core._ordinary import fit_logistic
from ..core._types import Array
from ..core.inference._result import FitResult
from ..core.inputs._options import check_choice
from ..misclassified import fit_misclassified
from ..raking import fit_raking
from ..replicates import fit_replicates
from ..two_stage import fit_two_stage
from ..validation import fit_validation
from .intervals import fit_or_none, interval_rows

# "x" is each subject's exposure. "z" is the same for everyone in a cluster.
TRUTHS = {"x": 0.5, "z": 0.3}
_FORMULA = "y ~ x + z"
_CLINICS = 25


def _cohort(rng: np.random.Generator, sizes: Array, correlation: float) -> pd.DataFrame:
    """Clusters of these `sizes`, with every true value and a fifth of the subjects `chosen`."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)

    def normal() -> Array:
        shared = rng.normal(size=len(sizes))[cluster]
        own = rng.normal(size=len(cluster))
        return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own

    z = rng.normal(size=len(sizes))[cluster]
    x = 0.4 * z + normal()
    y = ndtr(normal()) < expit(-1.2 + TRUTHS["x"] * x + TRUTHS["z"] * z)
    return pd.DataFrame(
        {
            "cluster": cluster,
            "z": z,
            "x": x,
            "y": y.astype(int),
            "test": (ndtr(normal()) < np.where(y, 0.85, 0.1)).astype(int),
            "first": x + 0.7 * normal(),
            "second": x + 0.7 * normal(),
            "chosen": rng.random(len(cluster)) < 0.2,
        }
    )


def _clinics(rng: np.random.Generator) -> pd.DataFrame:
    """From 40 to 200 patients in each."""
    return _cohort(rng, rng.integers(40, 201, _CLINICS), correlation=0.1)


def _whole_clinics(rng: np.random.Generator) -> pd.DataFrame:
    table = _clinics(rng)
    return table.assign(chosen=table["cluster"].isin(rng.choice(_CLINICS, 8, replace=False)))


def _visits(rng: np.random.Generator) -> pd.DataFrame:
    """From one to seven visits by each of 600 patients."""
    return _cohort(rng, rng.integers(1, 8, 600), correlation=0.6)


def _survey(rng: np.random.Generator) -> pd.DataFrame:
    """Fifty districts, in which exposed cases are the likeliest to be drawn."""
    table = _cohort(rng, rng.integers(100, 401, 50), correlation=0.05)
    chances = 0.15 + 0.45 * table["y"] * expit(2 * table["x"])
    return table.assign(weight=1 / chances)[rng.random(len(table)) < chances]


_IN_CLUSTERS = {"cluster": "cluster"}
# By name, the function that draws each design, and the arguments that declare it.
DESIGNS: dict[str, tuple[Callable[[np.random.Generator], pd.DataFrame], dict[str, Any]]] = {
    "clinics": (_clinics, _IN_CLUSTERS),
    "whole-clinics": (_whole_clinics, _IN_CLUSTERS),
    "visits": (_visits, _IN_CLUSTERS),
    "survey": (_survey, {**_IN_CLUSTERS, "survey_weights": "weight"}),
}


def _fits(table: pd.DataFrame) -> Iterator[tuple[str, Callable[..., FitResult]]]:
    chosen = table["chosen"]
    hidden = table.assign(x=table["x"].where(chosen), high=table["first"] > 0)
    yield "No error", partial(fit_logistic, _FORMULA, table)
    yield "Raking", partial(fit_raking, _FORMULA, hidden, proxies={"x": "first"})
    yield (
        "Misclassified outcome",
        partial(
            fit_misclassified,
            "test ~ x + z",
            table.assign(y=table["y"].where(chosen)),
            truth="y",
            sensitivity="estimate",
            specificity="estimate",
        ),
    )
    yield (
        "Two-stage, weighted",
        partial(fit_two_stage, _FORMULA, hidden, strata="high", method="wl", design="cohort"),
    )
    yield (
        "Validation study, ML",
        partial(fit_validation, _FORMULA, hidden, exposure="x", surrogate="first", link="logit"),
    )
    repeated = table.drop(columns="x").assign(second=table["second"].where(chosen))
    yield (
        "Repeats, ML",
        partial(fit_replicates, _FORMULA, repeated, exposure="x", replicates=["first", "second"]),
    )


@dataclass(frozen=True)
class ClusteredStudy:
    """Every fit that takes `cluster`, on one design; and raking once more, with the design ignored."""

    design: str = "clinics"

    batch_size: ClassVar[int] = 20

    def __post_init__(self) -> None:
        check_choice("design", self.design, DESIGNS)

    def replicate(self, streams: Sequence[np.random.Generator]) -> pd.DataFrame:
        draw, declared = DESIGNS[self.design]
        rows = []
        for k, rng in enumerate(streams):
            ignoring = dict(_fits(draw(rng)))
            calls = {name: partial(make, **declared) for name, make in ignoring.items()}
            calls["Raking, with the design ignored"] = partial(ignoring["Raking"])
            for name, make in calls.items():
                fit = fit_or_none(partial(make, check=False))
                labels = {"replication": k, "method": name}
                rows += [labels | row for row in interval_rows(fit, TRUTHS)]
        return pd.DataFrame(rows)
