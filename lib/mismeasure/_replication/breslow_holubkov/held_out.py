"""The fits to a stand-in that the paper's Tables IV, VI, VII and IX print."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from ... import datasets
from ...core.inference._result import FitResult
from ...ledger import published
from ...two_stage import fit_two_stage
from . import standins

_METHODS = {"wl": "WL", "pl": "Breslow-Cain", "schill": "Schill", "ml": "ML"}
_ORDERS = {
    "Table VII": {"age": ["under 60", "60-69", "70+"], "exposure": ["none", "mild", "heavy"]},
    "Table IX": {"smoking": ["never", "ex", "light", "heavy"]},
}


def model(table: str, data: pd.DataFrame) -> "partial[FitResult]":
    """The two-stage call for "Table VI", "Table VII" or "Table IX", on its stand-in."""
    orders = _ORDERS.get(table, {})
    data = data.assign(
        **{name: pd.Categorical(data[name], order) for name, order in orders.items()}
    )
    fit = partial(fit_two_stage, data=data, weights="count", check=False)
    if table == "Table VII":
        return partial(
            fit, formula="case ~ age + exposure + pack_years", strata=["age", "exposure"]
        )
    if table == "Table IX":
        return partial(
            fit, formula="case ~ 0 + age + smoking", strata=["sex", "age"], design="cohort"
        )
    factors = datasets.load("leicestershire-risk-factors")["column"]
    formula = " + ".join(["death ~ period", *factors])
    return partial(
        fit, formula=formula, strata=["place", "period"], stage_one=datasets.load("leicestershire")
    )


@dataclass(frozen=True)
class TwoStageStandIns:
    """Stand-ins built as the book's own are, each from its own stream.

    A "method" is a table and one of its columns, a "term" its row, and the "truth" what is printed.
    """

    batch_size: ClassVar[int] = 2

    def replicate(self, streams: Sequence[np.random.Generator]) -> pd.DataFrame:
        builders: dict[str, Callable[[np.random.Generator], pd.DataFrame]] = {
            "Table VI": standins.leicestershire,
            "Table VII": standins.occupational,
            "Table IX": standins.smoking,
        }
        parts = []
        for k, rng in enumerate(streams):
            for table, build in builders.items():
                fit = model(table, build(rng))
                for method, name in _METHODS.items():
                    parts.append(_rows(k, table, name, fit(method=method).tidy(method="wald")))
                if table == "Table VI":
                    factors = fit.keywords["formula"].split(" + ")[1:]
                    single = [
                        fit(formula=f"death ~ {name}").tidy(method="wald")[1:] for name in factors
                    ]
                    parts.append(_rows(k, "Table IV", "Adjusted", pd.concat(single)))
        return pd.concat(parts, ignore_index=True)


def _rows(replication: int, table: str, column: str, fit: pd.DataFrame) -> pd.DataFrame:
    printed = published("breslow-holubkov", table)[f"{column} estimate"]
    labels = {"replication": replication, "method": f"{table}, {column}", "term": printed.index}
    numbers = {name: fit[name].to_numpy() for name in ("estimate", "se")}
    return pd.DataFrame({**labels, "truth": printed.to_numpy(), **numbers, "failure": ""})
