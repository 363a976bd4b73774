"""Single columns of a user's table, checked and turned into arrays."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, MissingDataWarning, listing, suggestion
from .._notes import NoteKind
from .._types import Array
from ._events import are_yes_and_no, event_words
from ._provenance import Provenance

ROWS_DROPPED = NoteKind(
    "rows dropped",
    MissingDataWarning,
    "Dropped {dropped} of {rows} rows for missing values ({causes}).",
)
# Labels seldom have more distinct numbers than this, or than twice their distinct words. A judgement.
_FEW_NUMBERS = 10
_NUMBERS_PER_WORD = 2
# Yes, no and the codes for a missing answer are seldom more numbers than this. A judgement.
_MOST_CODES = 6
# One number that is not whole may be a slip or a code, but this many are measurements.
_FEWEST_FRACTIONS = 2


def require_columns(table: pd.DataFrame, names: Iterable[str], table_name: str = "data") -> None:
    """Refuse a table that has no rows, or that does not have each of `names` exactly once."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{table_name} must be a pandas DataFrame, not {type(table).__name__}.")
    repeated = () if table.columns.is_unique else set(table.columns[table.columns.duplicated()])
    for name in names:
        if not isinstance(name, str):
            raise InputError(
                f"Expected the name of a column of {table_name}, not a {type(name).__name__}. "
                "Put the values in a column and give its name."
            )
        if name not in table.columns:
            raise InputError(
                f"{table_name} has no column '{name}'. {suggestion(name, table.columns)}"
            )
        if name in repeated:
            raise InputError(f"{table_name} has two columns called '{name}'. Rename one.")
    if len(table) == 0:
        raise InputError(f"{table_name} has no rows.")


def first_row(table: pd.DataFrame | pd.Series, flagged: Array) -> str:
    """Name the first flagged row by its index label, as the user sees it."""
    others = int(np.sum(flagged)) - 1
    more = f" (and {others} more)" if others > 0 else ""
    return f"row {table.index[int(np.argmax(flagged))]}{more}"


def numeric_column(table: pd.DataFrame, name: str) -> Array:
    """Read finite numbers, with NaN for missing."""
    column = table[name]
    if column.dtype.kind in "mMc":
        raise InputError(
            f"Column '{name}' must hold real numbers, not {column.dtype}. "
            "Convert it first: a date or a duration to a number of days, for instance."
        )
    if _is_numpy_number(column):
        values = column.to_numpy().astype(float)
        bad = np.isinf(values)
    else:
        raise_reading_fault(table, name)
        values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        bad = ~np.isfinite(values) & column.notna().to_numpy()
    if bad.any():
        raise InputError(
            f"Column '{name}' must hold finite numbers, but {first_row(table, bad)} has "
            f"'{column[bad].iloc[0]}'. Correct it, or mark it as missing."
        )
    return values


def raise_reading_fault(table: pd.DataFrame, name: str) -> None:
    """The reader leaves a column that it cannot settle as text, and says why only if it is used."""
    fault = Provenance(table).fault(name)
    if fault is not None:
        raise InputError(fault)


def _is_numpy_number(column: pd.Series) -> bool:
    """Such a column needs none of pandas' conversions, which take longer than a small fit."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"


def binary_column(table: pd.DataFrame, name: str) -> Array:
    """Read 0/1, yes/no or a pair such as case/control as 0.0 and 1.0, with NaN for missing."""
    column = table[name]
    if _is_numpy_number(column):
        values = column.to_numpy().astype(float)
        if np.all((values == 0) | (values == 1) | np.isnan(values)):
            return values
    codes, levels = pd.factorize(column)
    events = event_words(levels)
    if events is None:
        if len(levels) > 2:
            raise_reading_fault(table, name)
            _refuse_amounts(levels, name)
            advice = "If some of those mark a missing value, read the file with them in missing=."
        else:
            advice = (
                "Say which is the event: recode it as 1, or read the file with "
                f"events={{{name!r}: ...}}, with the event's code in place of the dots."
            )
        raise InputError(
            f"Column '{name}' must be coded 0/1, true/false or yes/no, but holds "
            f"{listing(sorted(map(label_text, levels)))}. {advice}"
        )
    is_event = [str(level).strip().lower() in events for level in levels]
    # factorize codes a missing value as -1, which picks the last entry.
    return np.array([*is_event, np.nan])[codes]


def _refuse_amounts(levels: pd.Index, name: str) -> None:
    """Refuse distinct values that are measurements, and not a few codes such as 0, 1 and 9."""
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").dropna().astype(float)
    fractions = int(np.count_nonzero(numbers % 1))
    if len(numbers) <= _MOST_CODES and fractions < _FEWEST_FRACTIONS:
        return
    raise InputError(
        f"Column '{name}' holds amounts, from {numbers.min():g} to {numbers.max():g}, but an outcome, "
        "a test or its gold standard must be yes/no, coded 0/1 or true/false. Make a column that says "
        "whether the amount passes a threshold which you chose beforehand. A regression of the amount "
        "itself needs other software."
    )


def event_label(table: pd.DataFrame, name: str) -> str | None:
    """What the event was called in the file or the table, if that was not 1, true or yes."""
    if table[name].dtype.kind in "biuf":
        return Provenance(table).meanings(name).get("1")
    labels = table[name].dropna().unique()
    if are_yes_and_no(labels):
        return None
    events = event_words(labels) or set()
    spellings = [str(label) for label in labels if str(label).strip().lower() in events]
    return min(spellings, default=None)


def frequency_column(table: pd.DataFrame, name: str | None) -> Array:
    """Read how many subjects each row stands for: one each when no column is named."""
    if name is None:
        return np.ones(len(table))
    counts = numeric_column(table, name)
    for flagged, fault in ((np.isnan(counts), "missing"), (counts < 0, "negative")):
        if flagged.any():
            raise InputError(
                f"The count in column '{name}' is {fault} in {first_row(table, flagged)}. "
                "Counts must be zero or more."
            )
    return counts


def complete_rows(table: pd.DataFrame, names: Sequence[str], notes: list[str]) -> Array:
    """Flag the rows that have every named value; count the others in a warning and in `notes`."""
    missing = {name: np.asarray(pd.isna(table[name].array)) for name in names}
    dropped = reduce(np.logical_or, missing.values(), np.zeros(len(table), dtype=bool))
    if dropped.any():
        counts = {name: int(gaps.sum()) for name, gaps in missing.items() if gaps.any()}
        causes = ", ".join(f"'{name}': {count}" for name, count in counts.items())
        if dropped.all():
            raise InputError(f"Every row has a missing value ({causes}). Nothing is left to fit.")
        note = ROWS_DROPPED.warn(
            columns=counts,
            dropped=int(dropped.sum()),
            rows=len(table),
            causes=causes,
            counts=counts,
        )
        notes.append(note)
    return ~dropped


def outcome_column(table: pd.DataFrame, name: str) -> Array:
    """Read a complete yes/no column that has both values."""
    return require_both_outcomes(binary_column(table, name), name)


def as_list(given: object) -> list[Any]:
    """One name or several, as a list."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def require_both_outcomes(outcome: Array, name: str) -> Array:
    if len(outcome) == 0:
        raise InputError("No subjects are left to fit: every usable row has a count of zero.")
    if outcome.min() == outcome.max():
        raise InputError(
            f"The outcome '{name}' is constant: it is {outcome[0]:.0f} for everyone. "
            "A regression needs subjects with and without the event."
        )
    return outcome


def label_text(value: object) -> str:
    """Spell a label one way, so that 2, 2.0 and "2" are the same label."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def mostly_numbers(counts: Array, is_text: Array) -> bool:
    """Whether a column whose distinct values occur `counts` times was meant to be numeric."""
    numbers = counts[~is_text]
    words = counts[is_text]
    most_for_labels = max(_FEW_NUMBERS, _NUMBERS_PER_WORD * int(np.count_nonzero(words)))
    return bool(numbers.sum() > words.sum() or np.count_nonzero(numbers) > most_for_labels)


def group_labels(table: pd.DataFrame, names: Sequence[str]) -> tuple[Array, list[str]]:
    """Number the combinations of some complete columns, and label each as "name=value, ..."."""
    codes = np.zeros(len(table), dtype=np.intp)
    labels = [""]
    for name in names:
        column_codes, levels = pd.factorize(table[name])
        # One whole number stands for the pair (group so far, level), and divmod takes it apart.
        codes, pairs = pd.factorize(codes * len(levels) + column_codes)
        labels = [
            f"{labels[earlier]}, {name}={label_text(levels[level])}"
            for earlier, level in (divmod(pair, len(levels)) for pair in pairs)
        ]
    # This sorts the groups, and merges those whose labels are spelt alike, such as 2 and "2".
    labels = [label.removeprefix(", ") for label in labels]
    distinct, merged = np.unique(labels, return_inverse=True)
    return merged[codes], distinct.tolist()
