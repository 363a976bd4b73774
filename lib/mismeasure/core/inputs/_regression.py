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
from ._row_facts import (
    Dropped,
    RowFacts,
    cases_per_cluster,
    dropped_by_outcome,
    outcome_if_readable,
    tabulation,
)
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
    dropped = None
    if len(rows) < len(data):
        _, replaceable = needed_unless
        gaps = _gaps(data, needed, needed_unless)[sorted({*needed, *replaceable})].isna()
        dropped = _dropped(data, rows, outcome_name, gaps, columns)
    if columns.survey_weights is not None:
        in_population = read_survey_weights(rows, columns.survey_weights) > 0
        if not in_population.all():
            rows = rows[in_population]
            counts = counts[in_population]
    sampling = read_sampling(rows, counts, columns)
    facts = _row_facts(rows, outcome_name, needed, sampling)
    return rows, replace(sampling, facts=facts._replace(dropped=dropped))


def _dropped(
    data: pd.DataFrame,
    rows: pd.DataFrame,
    outcome_name: str,
    gaps: pd.DataFrame,
    columns: SamplingColumns,
) -> Dropped | None:
    """Nothing in a dropped row has been checked, so one that cannot be read counts for nobody."""
    has_usual_label = data[outcome_name].isin(rows[outcome_name].dropna().unique()).to_numpy()
    readable = outcome_if_readable(data.loc[has_usual_label, [outcome_name]], outcome_name)
    if readable is None:
        return None
    outcome = np.full(len(data), np.nan)
    outcome[has_usual_label] = readable
    counts = np.ones(len(data))
    if columns.weights is not None:
        counts = _positive_or_zero(data[columns.weights])
    if columns.survey_weights is not None:
        counts = counts * (_positive_or_zero(data[columns.survey_weights]) > 0)
    return dropped_by_outcome(outcome, counts, gaps)


def _positive_or_zero(column: pd.Series) -> Array:
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)


def _row_facts(
    rows: pd.DataFrame, outcome_name: str, needed: Sequence[str], sampling: Sampling
) -> RowFacts:
    """What the rows that are kept show of their counts and their clusters."""
    facts = RowFacts(outcome_name)
    # A user who gives both kinds of weight knows which is which.
    weights = sampling.columns.weights if sampling.survey_weights is None else None
    if weights is None and sampling.cluster is None:
        return facts
    outcome = outcome_if_readable(rows, outcome_name)
    if outcome is None:
        return facts
    counts = sampling.counts
    if weights is not None:
        covariates = [name for name in needed if name not in (outcome_name, weights)]
        seen = tabulation(rows, outcome, counts, covariates, outcome_name, weights)
        facts = facts._replace(tabulation=seen)
    if sampling.cluster is not None:
        facts = facts._replace(
            cases_per_cluster=cases_per_cluster(outcome, counts, sampling.cluster)
        )
    return facts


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
    complete = complete_rows(_gaps(data, needed, needed_unless), names, notes)
    # Selecting rows copies the table, so it is done only if some must go.
    rows = data if complete.all() else data[complete]
    frequencies = frequency_column(rows, weights)
    counted = frequencies > 0
    if counted.all():
        return rows, frequencies
    return rows[counted], frequencies[counted]


def _gaps(
    data: pd.DataFrame, needed: Sequence[str], needed_unless: tuple[str | None, Sequence[str]]
) -> pd.DataFrame:
    """A table whose named columns are missing just where that drops the row."""
    standard, replaceable = needed_unless
    if standard is None:
        return data
    gaps = data[list(dict.fromkeys([*needed, *replaceable]))].copy()
    for name in set(replaceable) - set(needed):
        gaps[name] = np.where(data[name].isna() & data[standard].isna(), np.nan, 0.0)
    return gaps
