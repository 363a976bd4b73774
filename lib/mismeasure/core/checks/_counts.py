"""The checks that weights are counts of subjects, and not sampling weights."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..inputs._row_facts import (
    BESIDE_HEAP,
    FEW_UNPAIRED,
    FEWEST_IN_HEAP,
    FEWEST_ROWS,
    FULL_GRID,
    HEAP,
    MANY_ONES,
)
from ..inputs._sampling import Sampling
from ._declaration import Check, Finding, Threshold

# This must stay true of the functions that have no survey_weights.
_REMEDY = (
    "Give a survey's weights as survey_weights, to a fit that has that argument. If these are the "
    "numbers of subjects who were measured, use check=False."
)
_ADVICE = "`survey_weights`, or give the numbers of subjects"


def count_findings(sampling: Sampling) -> Iterator[Finding | None]:
    """The findings of `COUNT_CHECKS`, of which at most one fails. They need no estimates."""
    whole = whole_counts(sampling.counts, sampling.columns.weights)
    yield whole
    if whole is not None and not whole.suspect:
        yield _like_a_table(sampling)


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
    advice=_ADVICE,
    source="Weights multiply the information, so sampling weights shrink the standard errors.",
)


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
        remedy=_REMEDY,
        suspect=fractional > 0,
    )


_UNPAIRED_PER_ONE = Threshold(
    1 / MANY_ONES,
    "How many times the share of counts of 1 the share of rows without a partner may be",
    "A judgement: a cell is seldom much likelier to be empty than to hold one subject.",
)
_SUPPRESSED = Threshold(
    10,
    "The largest count at which a rare outcome's cells may have been cut off",
    "Official tables often leave out the cells with fewer than ten subjects.",
)
_RARE = Threshold(
    1 / 3,
    "The largest median count of a rare outcome, as a share of the other's",
    "A judgement: unless a survey sampled by the outcome, its two medians are about equal.",
)
_ABOUT_EQUAL = Threshold(
    0.75,
    "The least such share at which repeated rows count against a table",
    "A judgement: a table that has lost a column repeats rows too, but lacks cells where counts are low.",
)
LIKE_A_TABLE = Check(
    name="weights are not sampling weights",
    applies_to="Any fit that is given whole `weights` for enough rows, and no `survey_weights`, unless "
    "the rows are plainly a table's: all but a few have a partner, or they fill the grid of their "
    "columns with no repeats, or many counts are 1 and there is no heap",
    statistic="The share of rows without a partner, which is a row with the same covariates and the "
    "other outcome. It fails if the counts are heaped on one value, as design weights are. It "
    "also fails if too few counts are 1 to explain the lack of partners, unless the missing cells are "
    "those of a rare outcome with small counts; or if most rows repeat another, and the two outcomes "
    "have counts of about one size.",
    thresholds=(
        FEWEST_ROWS,
        MANY_ONES,
        HEAP,
        BESIDE_HEAP,
        FEWEST_IN_HEAP,
        FEW_UNPAIRED,
        FULL_GRID,
        _UNPAIRED_PER_ONE,
        _SUPPRESSED,
        _RARE,
        _ABOUT_EQUAL,
    ),
    advice=_ADVICE,
    source="A table has one row for each cell that is not empty. If few cells have one subject then "
    "few have none, so nearly every row has a partner. A survey's rows are people, and need have none.",
)


def _like_a_table(sampling: Sampling) -> Finding | None:
    seen = sampling.facts.tabulation
    if seen is None:
        return None
    assert sampling.columns.weights is not None
    lacks_rare_cells = seen.scarce_least <= _SUPPRESSED and seen.scarce_ratio <= _RARE
    has_too_few_ones = seen.unpaired > _UNPAIRED_PER_ONE * seen.ones
    is_unexplained = has_too_few_ones and not lacks_rare_cells
    lists_people = seen.is_mostly_repeats and seen.scarce_ratio >= _ABOUT_EQUAL
    mean_count = float(sampling.counts.mean())
    return Finding(
        LIKE_A_TABLE,
        seen.unpaired,
        "{columns} is taken as a count, which makes {subjects:,.0f} subjects of {rows:,} rows. But "
        "those look like single subjects with sampling weights, not the cells of a table. If they "
        "are, the standard errors should be roughly {factor:,.1f} times as large",
        columns=[sampling.columns.weights],
        facts={
            "subjects": float(sampling.counts.sum()),
            "rows": len(sampling.counts),
            "factor": mean_count**0.5,
        },
        remedy=_REMEDY,
        suspect=seen.is_heaped or is_unexplained or lists_people,
    )


COUNT_CHECKS = (WHOLE_COUNTS, LIKE_A_TABLE)
