"""The check that weights are counts of subjects, and not sampling weights."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..inputs._sampling import Sampling
from ._declaration import Check, Finding, Threshold

_ROUNDING = Threshold(
    1e-6,
    "The farthest that a count may be from a whole number",
    "It allows for rounding in a file, and for nothing else.",
)
WHOLE_COUNTS = Check(
    name="weights are whole counts",
    applies_to="Any fit that is given `weights`, `external_weights` or a `stage_one` table",
    statistic="The number of rows whose weight is not a whole number. It fails if there are any.",
    thresholds=(_ROUNDING,),
    advice="Give the numbers of subjects",
    source="Weights multiply the information, so sampling weights shrink the standard errors.",
)


# Every estimator that reads its table with `sampled_rows` makes these.
ROW_CHECKS = (WHOLE_COUNTS,)


def row_findings(sampling: Sampling) -> Iterator[Finding | None]:
    yield whole_counts(sampling.counts, sampling.columns.weights)


def whole_counts(counts: Array, column: str | None) -> Finding | None:
    if column is None:
        return None
    fractional = int(np.count_nonzero(np.abs(counts - np.round(counts)) > _ROUNDING))
    return Finding(
        WHOLE_COUNTS,
        fractional,
        "{columns} is not a whole number in {rows:,} rows, and is taken as a count of "
        "subjects. If it holds sampling weights, the standard errors are wrong",
        columns=[column],
        facts={"rows": fractional},
        remedy="Give the numbers of subjects who were measured or, if the counts are meant, "
        "check=False.",
        suspect=fractional > 0,
    )
