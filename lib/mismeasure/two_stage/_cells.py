"""Tables of counts by outcome and stratum, of shape (2, J): making, reading and checking them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core._errors import InputError, listing
from ..core._types import Array
from ..core.inputs._columns import (
    binary_column,
    first_row,
    frequency_column,
    group_labels,
    numeric_column,
    require_columns,
)

# Counts that differ by less than this share are the same, but for rounding.
ROUNDING = 1e-9
OUTCOME_NAMES = ("controls", "cases")


def tabulate(outcome: Array, stratum: Array, frequencies: Array, stratum_count: int) -> Array:
    """Add up the rows' `frequencies` in each cell."""
    cell = outcome.astype(np.intp) * stratum_count + stratum
    return np.bincount(cell, frequencies, minlength=2 * stratum_count).reshape(2, stratum_count)


def read_cell_counts(
    table: pd.DataFrame,
    table_name: str,
    outcome_name: str,
    strata_columns: list[str],
    labels: list[str],
) -> Array:
    """Read a table of strata, outcome and "count", with the strata in the order of `labels`."""
    require_columns(table, [outcome_name, *strata_columns, "count"], table_name)
    if "count" in (outcome_name, *strata_columns):
        raise InputError(
            f"'count' holds the counts in {table_name}, so it cannot also be the outcome or a "
            "stratum. Rename that column in the data."
        )
    blank = table[[outcome_name, *strata_columns]].isna().any(axis=1).to_numpy()
    if blank.any():
        raise InputError(
            f"{table_name} has no stratum or no outcome in {first_row(table, blank)}. "
            "Fill it in, or remove the row if it is a total."
        )
    stratum, own_labels = group_labels(table, strata_columns)
    refuse_negative_counts(table, "count", strata_columns)
    frequencies = frequency_column(table, "count")
    counts = tabulate(binary_column(table, outcome_name), stratum, frequencies, len(own_labels))
    return _in_order(counts, own_labels, labels, table_name)


def _in_order(counts: Array, own_labels: list[str], labels: list[str], table_name: str) -> Array:
    """Match a table's strata to the data's. Only an empty one may be left over."""
    position = {label: j for j, label in enumerate(own_labels)}
    absent = [label for label in labels if label not in position]
    if absent:
        raise InputError(
            f"Stratum {listing(absent)} is in the data but missing from {table_name}, which has "
            f"{listing(own_labels)}. Add its counts, or spell its label the same way in both."
        )
    known = set(labels)
    extra = [label for label, j in position.items() if label not in known and counts[:, j].any()]
    if extra:
        raise InputError(
            f"Stratum {listing(extra)} is in {table_name} but has no stage-two rows in the data. "
            "Merge it with a similar stratum, or spell its label the same way in both."
        )
    return counts[:, [position[label] for label in labels]]


def refuse_negative_counts(
    table: pd.DataFrame, column: str | None, strata_columns: list[str]
) -> None:
    if column is None:
        return
    negative = numeric_column(table, column) < 0
    if negative.any():
        _, labels = group_labels(table[negative], strata_columns)
        raise InputError(
            f"Stratum {listing(labels)} has a negative count "
            f"in column '{column}', {first_row(table, negative)}. Counts must be zero or more."
        )


def check_cells(
    stage_one: Array, stage_two: Array, labels: Sequence[str], needs_every_cell: bool = True
) -> None:
    """Refuse counts N_ij and n_ij that are impossible, or that cannot be fitted."""
    labels = [label or "everyone" for label in labels]
    overfull = stage_two > stage_one * (1 + ROUNDING)
    if overfull.any():
        i, j = np.argwhere(overfull)[0]
        raise InputError(
            f"Stratum '{labels[j]}' has more {OUTCOME_NAMES[i]} sampled at stage two "
            f"({stage_two[i, j]:.10g}) than exist at stage one ({stage_one[i, j]:.10g}). "
            "Stage-one counts must include the subjects who went on to stage two."
        )
    for i, outcome_name in enumerate(OUTCOME_NAMES):
        if stage_one[i].any() and not stage_two[i].any():
            raise InputError(f"Stage two has no {outcome_name}, so it cannot compare the groups.")
    unsampled = (stage_two == 0) & (stage_one > 0)
    if needs_every_cell and unsampled.any():
        i, j = np.argwhere(unsampled)[0]
        raise InputError(
            f"Stratum '{labels[j]}' has {stage_one[i, j]:.10g} {OUTCOME_NAMES[i]} at stage one "
            "but none sampled at stage two, so nothing is known of their covariates. "
            'Merge it with a similar stratum, or fit method="ml" with algorithm="newton".'
        )
