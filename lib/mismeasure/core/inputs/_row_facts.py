"""What a table shows of how its rows were drawn, kept as a few numbers for `checks._rows` to judge.

The rows that are dropped, and the columns that no model uses, are gone by the time of the checks. So
these facts are gathered while the table is read.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from .._types import Array
from ..checks._declaration import Threshold
from ._columns import binary_column

FEWEST_ROWS = Threshold(
    100,
    "The fewest rows whose counts are examined",
    "A judgement: a shorter table has too few cells to show a pattern, and is seldom a survey.",
)
MANY_ONES = Threshold(
    0.25,
    "The share of either outcome's rows with a count of 1 that marks a sparse table",
    "A judgement: such a table may lack any number of cells by chance.",
)
HEAP = Threshold(
    0.2,
    "The least share of the counts above 1 that make a heap, if they have one value",
    "A judgement: up to five design weights then always make one.",
)
BESIDE_HEAP = Threshold(
    0.5,
    "The most rows that have a count next to a heap's, for each row in the heap",
    "Poisson counts, whatever their means, are expected to have at least 1.6.",
)
FEWEST_IN_HEAP = Threshold(
    20,
    "The fewest rows in a heap",
    "With fewer, the counts next to it may be scarce by chance.",
)
FEW_UNPAIRED = Threshold(
    30,
    "The number of rows that any table may have without a partner",
    "A judgement, which allows for a few cells that cannot occur or were left out.",
)
FULL_GRID = Threshold(
    0.5,
    "The share of its columns' combinations that a table has if it is plainly a tabulation",
    "A column of identifiers beside any other that varies fills at most half of them.",
)


class Tabulation(NamedTuple):
    """How far some whole counts are like those of a table.

    Attributes
    ----------
    unpaired
        The share of rows for which no row has the same covariates and the other outcome.
    ones
        The share of rows with a count of 1, in the outcome that has more of them.
    is_heaped
        Whether one count above 1 is common, while those next to it are not.
    is_mostly_repeats
        Whether most rows are the same as another in every column but the count.
    scarce_least, scarce_ratio
        For the outcome that has fewer rows: its smallest count, and its median count over the other's.
    """

    unpaired: float
    ones: float
    is_heaped: bool
    is_mostly_repeats: bool
    scarce_least: float
    scarce_ratio: float


class Dropped(NamedTuple):
    """Subjects with a known outcome, as (without the event, with it).

    `column` is the one whose share of missing values differs most between the two.
    """

    everyone: Array
    dropped: Array
    column: str


class CasesPerCluster(NamedTuple):
    """`alike` of the `clusters` have some controls and the commonest number of `cases`."""

    clusters: int
    alike: int
    cases: int


class RowFacts(NamedTuple):
    """A fact that does not apply is None. No fact applies to a complete table of single subjects."""

    outcome_name: str = ""
    tabulation: Tabulation | None = None
    dropped: Dropped | None = None
    cases_per_cluster: CasesPerCluster | None = None


def outcome_if_readable(table: pd.DataFrame, name: str) -> Array | None:
    """0, 1 or NaN. None if it is not yes/no, which is for the estimator to refuse or to allow."""
    try:
        return binary_column(table, name)
    except InputError:
        return None


def tabulation(
    rows: pd.DataFrame,
    outcome: Array,
    counts: Array,
    covariates: Sequence[str],
    outcome_name: str,
    weights: str,
) -> Tabulation | None:
    """None for a table that is too short to tell, or that is plainly a tabulation."""
    if len(rows) < FEWEST_ROWS:
        return None
    scarce, common = sorted((counts[outcome == 1], counts[outcome == 0]), key=_size_and_total)
    if not len(scarce):
        return None
    ones = float(max(np.mean(scarce == 1), np.mean(common == 1)))
    is_heaped = _is_heaped(counts)
    if ones >= MANY_ONES and not is_heaped:
        return None
    signs = np.nan_to_num(2 * outcome - 1)
    patterns, _ = _patterns(rows, covariates)
    unpaired = np.abs(np.bincount(patterns, signs)).sum()
    if unpaired <= FEW_UNPAIRED:
        return None
    distinct, levels = _whole_rows(rows, outcome_name, weights)
    if distinct == len(rows) and _fills_grid(distinct, levels):
        return None
    return Tabulation(
        unpaired=float(unpaired / len(rows)),
        ones=ones,
        is_heaped=is_heaped,
        is_mostly_repeats=distinct < len(rows) / 2,
        scarce_least=float(scarce.min()),
        scarce_ratio=float(np.median(scarce) / np.median(common)),
    )


def _size_and_total(counts: Array) -> tuple[int, float]:
    """The total breaks a tie, so that the order does not depend on which outcome is the event."""
    return len(counts), float(counts.sum())


def _is_heaped(counts: Array) -> bool:
    """Whether some count v > 1 is held by f(v) rows, with f(v - 1) + f(v + 1) far below f(v).

    For any mixture of Poisson distributions f(v - 1) f(v + 1) >= f(v)² v / (v + 1), so the sum of
    the two is at least 2 sqrt(2 / 3) f(v), or 1.6 f(v).
    """
    values, frequencies = np.unique(counts[counts > 1], return_counts=True)
    common = frequencies >= max(HEAP * frequencies.sum(), FEWEST_IN_HEAP)
    return any(
        np.count_nonzero(np.abs(counts - value) == 1) < BESIDE_HEAP * frequency
        for value, frequency in zip(values[common], frequencies[common], strict=True)
    )


def _patterns(rows: pd.DataFrame, names: Sequence[str]) -> tuple[Array, dict[str, int]]:
    """Number the combinations of some columns from 0, and count each column's distinct values."""
    codes = np.zeros(len(rows), dtype=np.intp)
    levels = {}
    for name in names:
        column_codes, values = pd.factorize(rows[name], use_na_sentinel=False)
        codes, _ = pd.factorize(codes * len(values) + column_codes)
        levels[name] = len(values)
    return codes, levels


def _whole_rows(rows: pd.DataFrame, outcome_name: str, weights: str) -> tuple[int, list[int]]:
    """How many rows differ in more than their counts, and the levels of the other columns.

    The outcome's are left out, since it may have been made from one of the others.
    """
    others = rows.loc[:, (rows.columns != weights) & ~rows.columns.duplicated()]
    try:
        patterns, levels = _patterns(others, list(others.columns))
    except TypeError:
        # A column that no model uses may hold lists, which cannot be compared so.
        return len(rows), []
    return int(patterns.max()) + 1, [levels[name] for name in levels if name != outcome_name]


def _fills_grid(distinct: int, levels: list[int]) -> bool:
    """A single column is no grid: every list of people fills that of its identifiers."""
    varying = [count for count in levels if count > 1]
    return len(varying) > 1 and distinct / math.prod(varying) > FULL_GRID


def dropped_by_outcome(outcome: Array, counts: Array, gaps: pd.DataFrame) -> Dropped | None:
    """`gaps` flags the missing values for which a row is dropped. None if they drop no subject."""
    by_outcome = np.array([counts * (outcome == 0), counts * (outcome == 1)])
    everyone = by_outcome.sum(axis=1)
    missing = gaps.to_numpy(dtype=bool)
    dropped = by_outcome @ missing.any(axis=1)
    if not (everyone.all() and dropped.any()):
        return None
    shares = by_outcome @ missing / everyone[:, None]
    differences = np.where(shares.any(axis=0), np.abs(shares[1] - shares[0]), -1)
    return Dropped(everyone, dropped, gaps.columns[int(np.argmax(differences))])


def cases_per_cluster(outcome: Array, counts: Array, cluster: Array) -> CasesPerCluster | None:
    """None if no cluster has both outcomes."""
    cases = np.bincount(cluster, counts * (outcome == 1))
    controls = np.bincount(cluster, counts * (outcome == 0))
    values, frequencies = np.unique(cases[(cases > 0) & (controls > 0)], return_counts=True)
    if not len(values):
        return None
    commonest = np.argmax(frequencies)
    return CasesPerCluster(len(cases), int(frequencies[commonest]), round(values[commonest]))
