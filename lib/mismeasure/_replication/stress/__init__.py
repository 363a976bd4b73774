"""Ordinary studies with a known truth, many of which break an assumption, fitted by default calls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ...core.inputs._options import check_choice
from ..failures import NO_FIT
from ..intervals import fit_or_none, interval_rows
from . import exposure, misclassified, raking, replicates, sources, two_stage, validation

FAMILIES = {
    "misclassified": misclassified.STUDIES,
    "two-stage": two_stage.STUDIES,
    "validation": validation.STUDIES,
    "sources": sources.STUDIES,
    "exposure-and-panels": exposure.STUDIES,
    "raking": raking.STUDIES,
    "replicates": replicates.STUDIES,
}


@dataclass(frozen=True)
class StressStudy:
    """Every study of one estimator. Each is a "method", and "warned" is 1 if its fit gave a doubt."""

    family: str = "two-stage"

    batch_size: ClassVar[int] = 10

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)

    def replicate(self, streams: Sequence[np.random.Generator]) -> pd.DataFrame:
        rows = []
        studies = FAMILIES[self.family]
        for k, rng in enumerate(streams):
            for (name, (_, draw)), own in zip(
                studies.items(), rng.spawn(len(studies)), strict=True
            ):
                make, term, truth = draw(own)
                fit = fit_or_none(make)
                (row,) = interval_rows(fit, {term: truth})
                twin = None if fit is None else fit.design_based
                (of_twin,) = interval_rows(twin, {term: truth})
                row["design_based_covered"] = np.nan if twin is None else of_twin["covered"]
                rows.append({"replication": k, "method": name, **row})
        return pd.DataFrame(rows)


def scorecard(family: str, results: pd.DataFrame) -> pd.DataFrame:
    """Each study's shares of replications, and whether they reach what its kind asks.

    Every kind may miss in silence 8% of the time, and be refused 2%. A "sound" study meets the
    assumptions, so it must cover 91% and be warned about at most 8%. One to "mend" must cover. For
    one to "flag", a warning is the right answer.

    "design_based" is the coverage of that interval, where most fits have one, with a fit that has
    none counted as a miss. A study that is not sound is "rescued" if it falls short, but this covers.
    """
    covered = results["covered"] > 0
    warned = results["warned"] > 0
    refused = results["failure"] == NO_FIT
    shares = {
        "covered": covered,
        "warned": warned,
        "silent": ~covered & ~warned & ~refused,
        "refused": refused,
        "design_based": results["design_based_covered"] > 0,
        "has_design_based": results["design_based_covered"].notna(),
    }
    table = pd.DataFrame(shares).groupby(results["method"], sort=False).mean()
    table["design_based"] = table["design_based"].where(table.pop("has_design_based") > 0.5)
    table.insert(0, "kind", [FAMILIES[family][name][0] for name in table.index])
    is_sound = table["kind"] == "sound"
    reached = (table["silent"] <= 0.08) & (table["refused"] <= 0.02)
    reached &= (table["kind"] == "flag") | (table["covered"] >= 0.91)
    reached &= ~is_sound | (table["warned"] <= 0.08)
    rescued = ~reached & ~is_sound & (table["design_based"] >= 0.91)
    return table.assign(reached=reached, rescued=rescued)
