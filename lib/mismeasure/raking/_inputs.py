"""From a user's table to everyone's rows, with their strata and who is in the subsample."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..core._errors import InputError, MissingDataWarning, listing
from ..core._notes import NoteKind
from ..core._types import Array
from ..core.design._sample import TwoPhaseSample
from ..core.formulas._formula import parse_formula
from ..core.inputs._columns import as_list, group_labels, require_columns
from ..core.inputs._doubts import report_doubts
from ..core.inputs._regression import sampled_rows
from ..core.inputs._sampling import SamplingColumns

# A column that is missing for more than this share of those outside the subsample is taken to have
# been measured only inside it. The rest allows for a few who were measured in part.
_NEARLY_ALL = 0.9

_PARTLY_MEASURED = NoteKind(
    "rows partly measured",
    MissingDataWarning,
    "{rows:,} rows have only some of {columns}, and count as outside the subsample.",
)


def read_sample(
    formula: str,
    data: pd.DataFrame,
    proxies: Mapping[str, str | None],
    strata: str | Sequence[str] | None,
    columns: SamplingColumns,
    notes: list[str],
) -> TwoPhaseSample:
    """Read the arguments of `fit_raking` that have these names, and add any warning to `notes`."""
    outcome_name, predictors = parse_formula(formula, data)
    strata_columns = [] if strata is None else as_list(strata)
    variables = [outcome_name, *predictors.columns]
    _check_proxies(proxies, outcome_name, variables, strata_columns, data)
    without_proxies = [name for name in variables if name not in proxies]
    _require_outside_subsample(without_proxies, list(proxies), data)

    needed = [*without_proxies, *_surrogates(proxies), *strata_columns]
    outcome_for_everyone = proxies.get(outcome_name) or outcome_name
    rows, sampling = sampled_rows(data, outcome_for_everyone, needed, columns, notes)
    report_doubts(data, proxies, notes)
    stratum, labels = group_labels(rows, strata_columns)
    return TwoPhaseSample(
        formula=formula,
        outcome_name=outcome_name,
        predictors=predictors,
        rows=rows,
        surrogates={
            name: None if proxy is None else rows[proxy] for name, proxy in proxies.items()
        },
        sampling=sampling,
        in_subsample=_subsample_rows(rows, list(proxies), notes),
        stratum=stratum,
        stratum_labels=labels,
        strata_columns=strata_columns,
    )


def _surrogates(proxies: Mapping[str, str | None]) -> list[str]:
    return [surrogate for surrogate in proxies.values() if surrogate is not None]


def _check_proxies(
    proxies: object,
    outcome_name: str,
    variables: list[str],
    strata_columns: list[str],
    data: pd.DataFrame,
) -> None:
    if not isinstance(proxies, Mapping) or not proxies:
        raise InputError(
            'proxies must give each true column its surrogate, as {"x": "reported"}, '
            f"not {proxies!r}."
        )
    require_columns(data, [*variables, *strata_columns, *proxies, *_surrogates(proxies)])
    for name, surrogate in proxies.items():
        if name not in variables:
            raise InputError(
                f"proxies names '{name}', which is not in the formula. Write the formula in the true "
                "columns, and give proxies as {true column: surrogate}."
            )
        surrogate_is_a_true_column = surrogate in proxies
        outcome_has_none = name == outcome_name and surrogate is None
        if name in strata_columns or surrogate_is_a_true_column or outcome_has_none:
            raise InputError(
                "Everyone must have the strata and the surrogates, and the outcome needs one. "
                f"Look at '{name}'."
            )


def _require_outside_subsample(
    columns: list[str], true_columns: list[str], data: pd.DataFrame
) -> None:
    """Refuse any of `columns` that only the subsample has. Dropping its gaps would drop the rest."""
    outside = data[true_columns].isna().any(axis=1).to_numpy()
    if not outside.any():
        return
    for name in columns:
        if data[name].isna().to_numpy()[outside].mean() > _NEARLY_ALL:
            raise InputError(
                f"'{name}' is missing outside the subsample too. "
                "Give it a surrogate in proxies, or None."
            )


def _subsample_rows(rows: pd.DataFrame, true_columns: list[str], notes: list[str]) -> Array:
    """Flag the rows that have every true column."""
    present = rows[true_columns].notna().to_numpy()
    in_subsample = present.all(axis=1)
    if not in_subsample.any():
        raise InputError(f"No row has {listing(true_columns)}, so there is no subsample.")
    partly_measured = int(np.count_nonzero(present.any(axis=1) & ~in_subsample))
    if partly_measured:
        notes.append(_PARTLY_MEASURED.warn(columns=true_columns, rows=partly_measured))
    return in_subsample
