"""From a user's table to the checked arrays of a regression with a yes/no outcome."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._types import Array
from ..formulas._encoding import Encoder, design_matrix
from ..formulas._formula import parse_formula
from ..numerics._basis import Basis, orthonormal_basis
from ._columns import complete_rows, event_label, frequency_column, outcome_column, require_columns
from ._doubts import report_doubts
from ._events import Event
from ._sampling import Sampling, SamplingColumns, read_sampling, read_survey_weights

_Fit = TypeVar("_Fit", bound=Callable[..., Any])


def stating_event(fit: _Fit) -> _Fit:
    """Make a fit's summary say which label it took for the event."""

    @functools.wraps(fit)
    def stated(formula: str, data: pd.DataFrame, **options: Any) -> Any:
        result = fit(formula, data, **options)
        outcome, _ = parse_formula(formula, data)
        label = event_label(data, outcome) if outcome in data.columns else None
        if label is None:
            return result
        event = Event(outcome, label)
        return replace(result, details={"Event": str(event), **result.details}, _event=event)

    return stated  # type: ignore[return-value]


@dataclass(frozen=True)
class Regression:
    """The rows that are used, and the arrays made from them.

    Attributes
    ----------
    outcome : shape (rows,)
        0 or 1.
    basis
        The design, made orthonormal.
    notes
        The warnings given so far.
    """

    rows: pd.DataFrame
    outcome: Array
    sampling: Sampling
    basis: Basis
    encoder: Encoder
    notes: list[str]


def read_regression(formula: str, data: pd.DataFrame, columns: SamplingColumns) -> Regression:
    """Keep the rows that have a positive weight and every variable."""
    outcome_name, predictors = parse_formula(formula, data)
    notes: list[str] = []
    needed = [outcome_name, *predictors.columns]
    rows, sampling = sampled_rows(data, outcome_name, needed, columns, notes)
    outcome = outcome_column(rows, outcome_name)
    matrix, encoder = design_matrix(predictors, rows)
    basis = orthonormal_basis(matrix, encoder.terms)
    return Regression(rows, outcome, sampling, basis, encoder, notes)


def sampled_rows(
    data: pd.DataFrame,
    outcome_name: str,
    needed: Sequence[str],
    columns: SamplingColumns,
    notes: list[str],
    needed_unless: tuple[str | None, Sequence[str]] = (None, ()),
) -> tuple[pd.DataFrame, Sampling]:
    """A study's `usable_rows`, with their counts, clusters and survey weights."""
    require_columns(data, columns.design_names)
    rows, counts = usable_rows(data, needed, columns.weights, notes, needed_unless)
    if columns.survey_weights is not None:
        in_population = read_survey_weights(rows, columns.survey_weights) > 0
        if not in_population.all():
            rows = rows[in_population]
            counts = counts[in_population]
    return rows, read_sampling(rows, counts, columns)


def usable_rows(
    data: pd.DataFrame,
    needed: Sequence[str],
    weights: str | None,
    notes: list[str],
    needed_unless: tuple[str | None, Sequence[str]] = (None, ()),
) -> tuple[pd.DataFrame, Array]:
    """The rows that have every needed value and stand for somebody, with their frequencies.

    `needed_unless` is a gold standard's column, and the columns that a row may lack if it has that.
    """
    standard, replaceable = needed_unless
    standards = [] if standard is None else [standard]
    counts = [] if weights is None else [weights]
    require_columns(data, [*needed, *replaceable, *standards, *counts])
    names = list(dict.fromkeys([*needed, *replaceable]))
    report_doubts(data, [*names, *standards], notes)
    gaps = data
    if standard is not None:
        # Only the gaps in this copy matter: one is left where the gold standard is missing too.
        gaps = data[names].copy()
        for name in set(replaceable) - set(needed):
            gaps[name] = np.where(data[name].isna() & data[standard].isna(), np.nan, 0.0)
    complete = complete_rows(gaps, names, notes)
    # Selecting rows copies the table, so it is done only if some must go.
    rows = data if complete.all() else data[complete]
    frequencies = frequency_column(rows, weights)
    counted = frequencies > 0
    if counted.all():
        return rows, frequencies
    return rows[counted], frequencies[counted]
