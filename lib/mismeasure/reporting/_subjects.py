"""Who was analysed, and what they were like."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core._display import Table
from ..core._types import Array
from ..core.inference._result import FitResult
from ..core.inputs._columns import binary_column, event_label, frequency_column, label_text
from ..core.inputs._provenance import Provenance
from ..core.inputs._sampling import SamplingColumns
from ._tables import captioned
from ._words import in_words, levels_of

# A column with more levels than this is described by their number, not by a row for each.
_MOST_LEVELS = 12


def flow(
    data: pd.DataFrame,
    sampling: SamplingColumns,
    needed: Sequence[str],
    subsample: Sequence[str],
    fit: FitResult,
) -> Table:
    """`needed` are the columns without which a row is left out."""
    weights = sampling.weights
    counts = _counts(data, weights)
    kept = np.ones(len(data), dtype=bool)
    rows: dict[str, float] = {"Rows read": len(data)} if weights else {}
    rows["Subjects in the file"] = counts.sum()
    for name in needed:
        lost = kept & data[name].isna().to_numpy()
        if lost.any():
            rows[f"Left out, with no value of {name}"] = counts[lost].sum()
            kept &= ~lost
    outside = kept & outside_population(data, sampling)
    if outside.any():
        rows["Left out, with a survey weight of 0"] = counts[outside].sum()
        kept &= ~outside
    unexplained = fit.nobs - counts[kept].sum()
    if round(unexplained) > 0:
        rows["Added from the table of counts"] = unexplained
    elif round(unexplained) < 0:
        rows["Left out, as the warnings say"] = -unexplained
    rows["Analysed"] = fit.nobs
    for name in subsample:
        measured = kept & data[name].notna().to_numpy()
        rows[f"Analysed, with a value of {name}"] = counts[measured].sum()
    if sampling.cluster_names:
        clusters = data.loc[kept & (counts > 0), sampling.cluster_names].drop_duplicates()
        rows[f"Clusters, by {in_words(sampling.cluster_names)}"] = len(clusters)
    shown = pd.Series(rows, dtype=float).to_frame("Number")
    return Table(shown, captioned("From the file to the fit.", data), digits=0)


def outside_population(data: pd.DataFrame, sampling: SamplingColumns) -> Array:
    """Flag the rows whose survey weight is 0."""
    if sampling.survey_weights is None:
        return np.zeros(len(data), dtype=bool)
    return _counts(data, sampling.survey_weights) == 0


def _counts(data: pd.DataFrame, weights: str | None) -> Array:
    return (
        np.nan_to_num(pd.to_numeric(data[weights]).to_numpy(float))
        if weights
        else frequency_column(data, None)
    )


def description(
    data: pd.DataFrame,
    sampling: SamplingColumns,
    outcome: str,
    columns: Sequence[str],
    categorical: Sequence[str],
) -> Table:
    """Each of `columns` in everyone, in those with the outcome, and in the others."""
    weights = sampling.weights
    counts = _counts(data, weights)
    groups = {"All": np.ones(len(data), dtype=bool)}
    if outcome in data.columns:
        status = binary_column(data, outcome)
        event = event_label(data, outcome) or "1"
        groups |= {f"{outcome}: {event}": status == 1, "The others": status == 0}
    rows = {"Subjects": [f"{counts[flags].sum():,.0f}" for flags in groups.values()]}
    for name in (name for name in columns if name not in (outcome, weights)):
        column = data[name]
        seen = column.notna().to_numpy()
        parts = [(column[flags & seen], counts[flags & seen]) for flags in groups.values()]
        levels = levels_of(column)
        is_amount = column.dtype.kind in "if" and name not in categorical and len(levels) > 2
        if is_amount:
            rows[f"{name}, mean (SD)"] = [_mean_and_sd(*part, column.std()) for part in parts]
        elif len(levels) > _MOST_LEVELS:
            rows[f"{name}, different values"] = [f"{values.nunique():,}" for values, _ in parts]
        else:
            meanings = Provenance(data).meanings(name)
            for level in levels[1:] if set(levels) == {0, 1} else levels:
                text = meanings.get(label_text(level), label_text(level))
                rows[f"{name}: {text}"] = [
                    _share(n[(values == level).to_numpy()].sum(), n.sum()) for values, n in parts
                ]
        if not seen.all():
            rows[f"{name}, not measured"] = [
                f"{counts[flags & ~seen].sum():,.0f}" for flags in groups.values()
            ]
    shown = pd.DataFrame.from_dict(rows, "index", columns=list(groups))
    note = "A percentage is of those who were measured."
    if sampling.survey_weights is not None:
        note += " This table describes the sample, and does not use the survey weights."
    return Table(shown, captioned("The subjects who were analysed.", data), notes=[note])


def _share(count: float, total: float) -> str:
    return f"{count:,.0f} ({count / total:.0%})" if total else ""


def _mean_and_sd(values: pd.Series, counts: Array, spread: float) -> str:
    if counts.sum() <= 1:
        return ""
    mean = np.average(values, weights=counts)
    sd = np.sqrt(counts @ (values.to_numpy(float) - mean) ** 2 / (counts.sum() - 1))
    # Enough places to give the whole column's spread three significant figures.
    digits = int(np.clip(2 - np.floor(np.log10(spread)), 0, 8))
    return f"{mean:z,.{digits}f} ({sd:,.{digits}f})"
