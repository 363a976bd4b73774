"""A sweep's results as one table, and as one page."""

import base64
import html
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from ..._version import __version__
from ...core._display import Paragraphs, Table
from ...reporting._fits import CORRECTED, DESIGN_BASED
from ...reporting._tables import with_intervals
from ._page import page

_TWO_ESTIMATES = (
    "The design-based estimate is the one to report, unless it is marked as in doubt. The corrected "
    "one is by the method that was asked for, and each run's report says what more that assumes."
)
_NO_DESIGN_BASED = (
    "A run has no design-based estimate if its warnings say so, if it has no internal validation "
    "sample, or if an earlier release made it."
)


def results_table(table: pd.DataFrame, keys: Sequence[str]) -> Table:
    """A row for each run and term, and a column for each fit. `table` is what `sweep` returns."""
    rows = table[table["failure"] == ""]
    is_intercept = rows["term"] == "Intercept"
    if not is_intercept.all():
        rows = rows[~is_intercept]
    measure = table.attrs.get("ratio_name")
    rows = rows.assign(
        cell=with_intervals(rows, bool(measure)),
        term=rows["term"].replace(table.attrs.get("labels", {})),
    )
    leading = rows["run"].map(table.attrs.get("leading", {}))
    is_design_based = rows["fit"] == DESIGN_BASED
    rows.loc[is_design_based & (leading == CORRECTED), "cell"] += " (in doubt)"
    shown = (
        rows.groupby(["term", "run", "fit"], sort=False)["cell"]
        .first()
        .unstack()
        .reindex(columns=_fits_in_order(rows["fit"], leading))
    )
    notes = []
    if is_design_based.any():
        notes.append(_TWO_ESTIMATES)
        if shown[DESIGN_BASED].isna().any():
            notes.append(_NO_DESIGN_BASED)
    shown = shown.loc[rows["term"].unique()]
    settings = rows.drop_duplicates("run").set_index("run")[list(keys)].map(_short)
    shown = (
        shown.rename(columns=lambda name: name[:1].upper() + name[1:])
        .reset_index()
        .join(settings, on="run")
    )
    caption = f"{(measure or 'coefficient').capitalize()}s (95% intervals)."
    if "coverage" in rows:
        caption = "Mean estimates over simulated studies (and the middle 95% of them)."
    shown = shown.set_index(["term", *keys]).drop(columns="run").rename_axis(columns=None)
    return Table(shown, f"{caption} {table.attrs.get('data_note', '')}".strip(), notes=notes)


def _fits_in_order(fits: pd.Series, leading: pd.Series) -> list[str]:
    """Those that an analysis's report leads with come first, as they do there."""
    first = [name for name in (DESIGN_BASED, CORRECTED) if (leading == name).any()]
    if first:
        first += [name for name in (CORRECTED, DESIGN_BASED) if (fits == name).any()]
    return list(dict.fromkeys([*first, *fits]))


def _short(value: object) -> str:
    if isinstance(value, str):
        return Path(value).name if Path(value).is_absolute() else value
    if pd.isna(value):
        return "none"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _alerts(
    named: Mapping[str, str], failures: pd.Series, warnings: Mapping[str, list[str]]
) -> tuple[list[str], list[str]]:
    """The warnings that every run gave, and then the failures and warnings of only some.

    All three arguments are by run. `named` has each run's settings in words.
    """
    runs_by_warning: dict[str, list[str]] = {}
    for run, messages in warnings.items():
        for message in messages:
            runs_by_warning.setdefault(message, []).append(named[run])
    shared = []
    own = [f"With {named[run]}, the run failed. {why}" for run, why in failures.items() if why]
    for message, runs in runs_by_warning.items():
        if len(runs) == len(named):
            shared.append(message)
        else:
            own.append(f"With {'; '.join(runs)}: {message}")
    return shared, own


def sweep_page(table: pd.DataFrame, keys: Sequence[str], name: str, picture: Path) -> str:
    settings = table.drop_duplicates("run").set_index("run")
    named = {
        run: ", ".join(f"{key} {_short(row[key])}" for key in keys)
        for run, row in settings.iterrows()
    }
    shared, alerts = _alerts(named, settings["failure"], table.attrs["warnings"])
    links = [
        f'<li><a href="{run}/{name}.html">{html.escape(text)}</a></li>'
        for run, text in named.items()
        if not settings.loc[run, "failure"]
    ]
    title = f"How the result changes with {' and '.join(keys)}"
    image = base64.b64encode(picture.read_bytes()).decode()
    body = [f"<h1>{html.escape(title)}</h1>"]
    if alerts:
        body.append('<p>Some runs failed or warned: see <a href="#warnings">below</a>.</p>')
    body += [
        Paragraphs([("alert", f"In every run, {message}") for message in shared])._repr_html_(),
        f'<div class="cell_output">{results_table(table, keys)._repr_html_()}</div>',
        f'<img alt="Each term\'s estimates against {html.escape(keys[0])}." src="data:image/png;base64,{image}">',
        '<h2 id="warnings">Warnings</h2>',
        Paragraphs(
            [("alert", text) for text in alerts] or [("", "No run gave one of its own.")]
        )._repr_html_(),
        f"<h2>Each run's report</h2><ul>{''.join(links)}</ul>",
    ]
    return page(
        "\n".join(body), title, f"Made by mismeasure {__version__}, from the notebook {name}."
    )
