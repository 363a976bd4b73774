"""An analysis notebook's data, and the parameters that belong to its example."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .. import datasets
from ..core._display import Table
from ..core._errors import DataWarning, InputError, quietly
from ..core.formulas._formula import parse_formula, parse_predictors
from ..core.inputs._columns import as_list
from ..core.inputs._provenance import Provenance
from ..reading import read_table
from ..reading._cells import MISSING

# No data can show that one of these is wrong, so they must never reach a user's own file.
EXAMPLE_VALUES: dict[str, Any] = {
    "sensitivity": 1.0,
    "specificity": 0.9,
    "calibration": [0.0, 1.0],
    "strata": "case",
}


def own_value(name: str, value: Any, data_file: str | None) -> Any:
    """The `value` of the parameter `name`, where "example" is allowed only without a `data_file`.

    >>> own_value("specificity", "example", None), own_value("specificity", 0.97, "clinic.csv")
    (0.9, 0.97)
    """
    if not (isinstance(value, str) and value == "example"):
        return value
    if data_file:
        raise InputError(
            f"With your own data_file, give {name} too. The default belongs to the example, and "
            "your data could not show that it is wrong."
        )
    return EXAMPLE_VALUES[name]


def load(
    file: str | None, example: str, *, cluster: str | Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read a user's `file` with `read_table`'s `options` or, if it is None, the bundled `example`.

    The columns in `cluster` hold identifiers. They are read as text, so that a long number keeps its
    last digits, 01 is not 1, and 999 is not taken for a missing value's code.

    >>> load(None, "herpes").attrs["source"]
    "the bundled example 'herpes', which is real"
    """
    if file is not None:
        text = as_list(options.pop("text", None) or [])
        identifiers = [name for name in as_list(cluster or []) if name not in text]
        with warnings.catch_warnings(record=True, action="always", category=DataWarning) as seen:
            table = read_table(file, text=[*text, *identifiers], **options)
        for name in identifiers:
            # Text keeps a word such as NA, which would make one cluster of all who have none.
            table[name] = table[name].mask(table[name].astype(str).str.lower().isin(MISSING))
        provenance = Provenance(table)
        provenance.record_warnings(str(w.message) for w in seen if w.category is DataWarning)
        provenance.record_source(f"'{Path(file).name}'")
        return table
    table = datasets.load(example)
    provenance = Provenance(table)
    kind = "synthetic" if provenance.is_synthetic else "real"
    provenance.record_source(f"the bundled example '{example}', which is {kind}")
    return table


def load_beside(file: str, options: Mapping[str, Any], sheet: str | None = None) -> pd.DataFrame:
    """Read a study's second `file`, or its `sheet`, with those of the first one's `options` that apply to it.

    >>> from mismeasure._resources import bundled
    >>> options = dict.fromkeys(["encoding", "decimal", "missing", "events"]) | {"text": []}
    >>> file = str(bundled("data", "real", "herpes.csv"))
    >>> load_beside(file, options | {"labels": True}).attrs["source"]
    "'herpes.csv'"
    """
    shared = {key: options[key] for key in ("encoding", "decimal", "missing", "labels")}
    shared["sheet"] = sheet
    by_column = isinstance(options["missing"], Mapping)
    with quietly():
        present = load(file, "", **{**shared, "missing": []} if by_column else shared).columns
    text = [options["text"]] if isinstance(options["text"], str) else options["text"]
    shared["text"] = [name for name in text if name in present]
    for key in ("events", "missing") if by_column else ("events",):
        shared[key] = {name: code for name, code in (options[key] or {}).items() if name in present}
    return load(file, "", **shared)


def used_columns(
    data: pd.DataFrame,
    formula: str,
    names: Iterable[Any],
    right_sides: Iterable[Any] = (),
    numeric: Iterable[Any] = (),
) -> list[str]:
    """The columns of `data` that `formula`, some `names` or lists of them, and `right_sides` read.

    `numeric` names more columns, which must hold numbers. If one of those, or one in a formula,
    could not be read as numbers, this raises the reason.

    >>> used_columns(load(None, "herpes"), "case ~ accurate", ["inaccurate"])
    ['case', 'accurate', 'inaccurate']
    """
    outcome, predictors = parse_formula(formula, data)
    formulas = [
        predictors,
        *(parse_predictors(t.removeprefix("~"), data) for t in right_sides if t),
    ]
    terms = [column for one in formulas for column in one.columns]
    numeric = [outcome, *(name for name in _flat(numeric) if isinstance(name, str))]
    provenance = Provenance(data)
    for column in data.columns:
        # Text is no fault in a stratum or a set's label.
        is_term = any(
            column in f.columns and not f.is_declared_categorical(column) for f in formulas
        )
        fault = provenance.fault(column) if is_term or column in numeric else None
        if fault is not None:
            raise InputError(f"In {provenance.source}: {fault}")
    wanted = dict.fromkeys([outcome, *terms, *numeric, *_flat(names)])
    return [name for name in wanted if name in data.columns]


def _flat(names: Iterable[Any]) -> list[Any]:
    return [n for item in names for n in (item if isinstance(item, list | tuple) else [item])]


def data_table(data: pd.DataFrame, columns: Iterable[str]) -> Table:
    """What was read: the kind, gaps and range of some `columns` of `data`, and the reader's notes.

    >>> "0 or 1" in data_table(load(None, "herpes"), ["case"])
    True
    """
    rows = {}
    for name in columns:
        values = data[name].dropna()
        if values.empty:
            holds = "nothing"
        elif pd.api.types.is_numeric_dtype(values) and set(values) == {0, 1}:
            holds = f"0 or 1, with 1 in {values.sum():,.0f} rows"
        elif pd.api.types.is_numeric_dtype(values):
            holds = f"numbers from {values.min():,.6g} to {values.max():,.6g}"
        else:
            levels = sorted(map(str, values.unique()))
            holds = f"{len(levels):,} labels: {', '.join(levels[:6])}{', …' if levels[6:] else ''}"
        rows[name] = (len(values), len(data) - len(values), holds)
    shown = pd.DataFrame.from_dict(rows, "index", columns=["Present", "Missing", "Holds"])
    provenance = Provenance(data)
    caption = f"Read {len(data):,} rows and {data.shape[1]:,} columns from {provenance.source}."
    unused = set(data.columns) - set(rows)
    notes = [note for note in provenance.notes if unused.isdisjoint(note.columns)]
    return Table(shown, caption, notes=notes)
