"""Whether a subsample was drawn at random within its cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import Array
from ..numerics._linalg import divide_or_zero
from ._declaration import Check, Finding, Threshold
from ._statistics import largest_of

_FEW_LEVELS = Threshold(
    10,
    "The most whole numbers that a covariate may take and not be cut into thirds",
    "A judgement: with more, each level would have few subjects.",
)
_LEAST_VARIANCE = Threshold(
    5,
    "The variance that the number sampled from a level must exceed, for that level to be tested",
    "A convention, like that of five expected in a cell: below it the statistic is far from "
    "chi-squared.",
)
_SPARSEST = Threshold(
    10,
    "The most combinations of cell and level for each row of the data, for a covariate to be tested",
    "A judgement: so sparse a table is slow to make, and has little to test. A stratum counts as "
    "two cells.",
)
# The tests of a fit share less than this, so above it no warning can follow.
_COULD_FAIL = 0.05

RANDOM_WITHIN_CELLS = Check(
    name="sampling depends only on the cells",
    applies_to="`fit_raking`, and `fit_two_stage` without `stage_one`, if everyone has one of the "
    "formula's covariates that is not among the strata. For raking, the proxies and the outcome "
    "count as covariates",
    statistic="For each level of each such covariate, Mantel and Haenszel's chi-squared statistic "
    "of being sampled, within cells; the largest of those. Two-stage fits test the controls and "
    "the cases apart. With `cluster`, the variance between clusters is used if it is the larger. "
    "It fails if that is significant, however little the estimates would move.",
    thresholds=(_FEW_LEVELS, _LEAST_VARIANCE, _SPARSEST),
    advice="Add that covariate to `strata`, grouped as the sampling grouped it",
    source="Mantel and Haenszel (1959), *Journal of the National Cancer Institute* 22, 719-748, "
    "without the correction for continuity.",
)


class StageOne(NamedTuple):
    """Everyone's rows: the covariates that are not strata, their cell, and who was sampled.

    Even cells are pooled with each other, and so are odd ones: in two stages, controls and cases.
    `weights` are counts, and `cluster` numbers each row's cluster if there are any.
    """

    covariates: pd.DataFrame
    cell: Array
    weights: Array
    sampled: Array
    cluster: Array | None = None


def sampling_check(everyone: StageOne, strata: list[str]) -> Finding | None:
    """Within cells, is a covariate that everyone has related to who was sampled?"""
    # Each even cell needs its odd partner, even if that is empty.
    cells = 2 * (everyone.cell.max() // 2 + 1)
    sizes = np.bincount(everyone.cell, everyone.weights, cells)[:, None]
    sampled = np.bincount(everyone.cell, everyone.weights * everyone.sampled, cells)[:, None]
    fractions = divide_or_zero(sampled, sizes)

    statistics: list[float] = []
    names: list[str] = []
    for name, column in everyone.covariates.items():
        if column.isna().any():
            continue
        codes, levels = _coarsened(column)
        if cells * levels > _SPARSEST * len(everyone.cell):
            continue
        counts, taken = _tabulated(everyone, codes, cells, levels)
        between = _between_clusters(everyone, codes, divide_or_zero(counts, sizes), fractions)
        for statistic in _mantel_haenszel(counts, taken, sizes, fractions, between):
            statistics.append(statistic)
            names.append(name)
    if not statistics:
        return None

    statistic, p_value = largest_of(np.array(statistics))
    name = names[int(np.argmax(statistics))]
    # Counting a column's values is slow, and is worth it only if there may be a warning.
    can_be_stratum = p_value < _COULD_FAIL and everyone.covariates[name].nunique() <= _FEW_LEVELS
    grouping = "Group {columns} as the sampling did, and add that to strata."
    return Finding(
        RANDOM_WITHIN_CELLS,
        statistic,
        "Within cells, who was measured in full depends on {columns}, which is not among the "
        "strata. The sampling fractions are then misjudged",
        columns=[name],
        remedy="" if can_be_stratum else grouping,
        arguments={"strata": [*strata, name]} if can_be_stratum else {},
        p_value=p_value,
        allows_for_design=True,
    )


def _tabulated(everyone: StageOne, codes: Array, cells: int, levels: int) -> tuple[Array, Array]:
    """The numbers of all subjects, and of those sampled, each of shape (cells, levels)."""
    position = (everyone.cell * levels + codes) * 2 + everyone.sampled
    table = np.bincount(position, everyone.weights, cells * levels * 2).reshape(cells, levels, 2)
    left_out = table[..., 0]
    taken = table[..., 1]
    return left_out + taken, taken


def _between_clusters(everyone: StageOne, codes: Array, shares: Array, fractions: Array) -> Array:
    """The variance of each sum of a - E(a), shape (2, levels), if whole clusters were sampled.

    A subject adds (sampled - f)(at the level - the level's share of the cell) to that sum. These are
    totalled in each cluster, and the variance is the sum of the totals' squares.
    """
    variances = np.zeros((2, shares.shape[1]))
    if everyone.cluster is None:
        return variances
    cell = everyone.cell
    surprises = everyone.weights * (everyone.sampled - fractions[cell, 0])
    pool_in_cluster = 2 * everyone.cluster + cell % 2
    pools = 2 * (everyone.cluster.max() + 1)
    for level, share in enumerate(shares.T):
        totals = np.bincount(pool_in_cluster, surprises * ((codes == level) - share[cell]), pools)
        variances[:, level] = np.sum(totals.reshape(-1, 2) ** 2, axis=0)
    return variances


def _mantel_haenszel(
    counts: Array, taken: Array, sizes: Array, fractions: Array, between_clusters: Array
) -> Array:
    """Each level's statistic among the even cells, and then each one's among the odd cells.

    A cell has N subjects (`sizes`), of whom a fraction f were sampled. Of the M at one level
    (`counts`), a were sampled (`taken`). If that was at random, a is hypergeometric, with

        E(a) = f M,    var(a) = f (1 - f) M (N - M) / (N - 1).

    The statistic is (sum of a - E(a))² / (sum of var(a)), with the sums over cells. The variance
    `between_clusters` takes the place of that sum, if it is the larger.
    """
    levels = counts.shape[1]
    by_cell = fractions * (1 - fractions) * counts * (sizes - counts) / np.maximum(sizes - 1, 1)
    variances = by_cell.reshape(-1, 2, levels).sum(axis=0)
    excesses = (taken - fractions * counts).reshape(-1, 2, levels).sum(axis=0)
    tested = variances > _LEAST_VARIANCE
    if levels == 2:
        # Two levels have the same statistic, which must count only once.
        tested[:, 0] = False
    return excesses[tested] ** 2 / np.maximum(variances, between_clusters)[tested]


def _coarsened(column: pd.Series) -> tuple[Array, int]:
    """Number a column's labels or, if it has many values, its thirds. Also give how many there are."""
    if pd.api.types.is_float_dtype(column):
        values = column.to_numpy(float)
        if np.any(values != np.rint(values)):
            return _thirds(values), 3
    is_numeric = pd.api.types.is_numeric_dtype(column)
    codes, labels = pd.factorize(column, sort=is_numeric)
    if is_numeric and len(labels) > _FEW_LEVELS:
        return _thirds(codes), 3
    return codes, len(labels)


def _thirds(values: Array) -> Array:
    low, high = np.quantile(values, [1 / 3, 2 / 3])
    return (values > low).astype(np.intp) + (values >= high)
