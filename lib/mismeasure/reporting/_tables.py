"""The tables and the forest plot of some fits."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._compare import compare
from ..core._display import Paragraphs, Table
from ..core._errors import InputError
from ..core.formulas._terms import INTERCEPT
from ..core.inference._result import FitResult
from ..core.inputs._provenance import Provenance
from ..prose import num, printing_problems
from ._intervals import Methods, kinds, method_for, naming
from ._words import terms_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each profile interval takes a few dozen fits.
_MOST_PROFILES = 12
# A larger number is written with an exponent.
_LARGEST_IN_FULL = 1e6


def captioned(caption: str, data: pd.DataFrame) -> str:
    """The `caption`, with a label if `data` are synthetic.

    >>> from mismeasure.reporting import load
    >>> captioned("Doses.", load(None, "synthetic-pharmacists"))
    'Doses. The data are synthetic.'
    """
    return f"{caption} The data are synthetic." if Provenance(data).is_synthetic else caption


def left_out(part: str) -> Paragraphs:
    """The sentence that stands in for a `part` of a report which needs a simple sample.

    >>> left_out("The profile likelihood")
    The profile likelihood is left out, because it cannot allow for clusters or survey weights.
    """
    text = f"{part} is left out, because it cannot allow for clusters or survey weights."
    return Paragraphs([("", text)])


def attempt(fits: Mapping[str, Callable[[], FitResult]]) -> dict[str, FitResult]:
    """Call each of `fits`, and return those that exist. For the others, print why.

    >>> import mismeasure as mm
    >>> from mismeasure.reporting import load
    >>> attempt({"naive": lambda: mm.fit_logistic("quit", load(None, "cessation"))})
    There is no naive fit. The formula must read 'outcome ~ terms', not 'quit'.
    {}
    """
    found = {}
    for name, fit in fits.items():
        with printing_problems(quietly=True):
            try:
                found[name] = fit()
            except InputError as error:
                print(f"There is no {name} fit. {error}")
    return found


def warnings_of(fits: Mapping[str, FitResult]) -> list[str]:
    """Each warning once, after the names of the `fits` that gave it.

    >>> import mismeasure as mm
    >>> from mismeasure.reporting import load
    >>> women = load(None, "cessation")
    >>> fits = {"naive": mm.fit_logistic("quit ~ light", women, weights="count")}
    >>> warnings_of(fits)
    []
    """
    notes = dict.fromkeys(note for fit in fits.values() for note in fit.notes)
    givers = {note: [name for name, fit in fits.items() if note in fit.notes] for note in notes}
    return [f"{' and '.join(names)}: {note}" for note, names in givers.items()]


def ratio_table(
    fits: Mapping[str, FitResult],
    data: pd.DataFrame,
    increments: Mapping[str, float] | None = None,
    notes: Iterable[str] = (),
    method: Methods = "auto",
) -> Table:
    """The ratios and intervals of `fits` to `data`, with `notes` and every warning under them.

    `increments` gives the change in a term that its ratio is for, where that is not 1. `method` is as
    for `FitResult.conf_int`, or gives each fit its own.

    >>> import mismeasure as mm
    >>> from mismeasure.reporting import load
    >>> women = load(None, "cessation")
    >>> fits = {"naive": mm.fit_logistic("quit ~ light", women, weights="count")}
    >>> ratio_table(fits, women)
    Odds ratios (95% Wald intervals).
                                 Naive
    light: 1 vs 0  4.05 (2.22 to 7.38)
    """
    rows = effects(fits, data, increments, method)
    level, about_intervals = naming(rows)
    ratio_name = next(iter(fits.values())).ratio_name
    rows["cell"] = with_intervals(rows, ratio_name is not None)
    shown = rows.pivot(index="term", columns="fit", values="cell").rename_axis(None)
    shown = shown.loc[rows["term"].unique(), list(fits)].rename_axis(columns=None)
    measure = (ratio_name or "coefficient").capitalize()
    if set(rows["name"]) == {INTERCEPT}:
        caption = f"{measure.removesuffix(' ratio')} ({level} interval)."
    else:
        caption = f"{measure}s ({level} intervals)."
    warned = [f"Warning, {warning}" for warning in warnings_of(fits)]
    notes = [*about_intervals, *notes, *warned]
    return Table(shown.rename(columns=_heading), captioned(caption, data), notes=notes)


def forest(
    fits: Mapping[str, FitResult],
    data: pd.DataFrame,
    increments: Mapping[str, float] | None = None,
    method: Methods = "auto",
) -> "Axes":
    """A forest plot of what `ratio_table` shows for the same `fits`, `data`, `increments` and `method`.

    >>> import mismeasure as mm
    >>> from mismeasure.reporting import load
    >>> women = load(None, "cessation")
    >>> fits = {"naive": mm.fit_logistic("quit ~ light", women, weights="count")}
    >>> forest(fits, women).get_xlabel()
    'Odds ratio and 95% interval'
    """
    from ..plots._forest import draw_forest

    rows = effects(fits, data, increments, method)
    ratio_names = {fit.ratio_name for fit in fits.values()}
    labels = {term: textwrap.fill(term, 36) for term in rows["term"]}
    ax = draw_forest(rows, labels, ratio_names, 0.95, None)
    ax.set_title(captioned("", data).strip())
    return ax


def effects(
    fits: Mapping[str, FitResult],
    data: pd.DataFrame | None,
    increments: Mapping[str, float] | None,
    method: Methods = "auto",
    most: int | None = None,
    terms: list[str] | None = None,
) -> pd.DataFrame:
    """The coefficients and their limits, each times its increment, for `terms` or all but the intercept."""
    every_term = [term for fit in fits.values() for term in fit._own_terms.terms]
    words = terms_in_words(every_term, data, increments)
    rows = []
    for name, fit in fits.items():
        own = terms or [term for term in fit.params.index if term != INTERCEPT] or [INTERCEPT]
        own_method = method_for(name, method)
        intervals = fit.conf_int(method=own_method, terms=own[:most])
        intervals["kind"] = kinds(fit, own_method, list(intervals.index))
        for term, lower, upper, kind in intervals.itertuples():
            step = (increments or {}).get(term, 1)
            limits = (step * upper, step * lower) if step < 0 else (step * lower, step * upper)
            rows.append((name, words[term], step * fit.params[term], *limits, term, kind))
    columns = ["fit", "term", "estimate", "lower", "upper", "name", "kind"]
    return pd.DataFrame(rows, columns=columns)


def with_intervals(rows: pd.DataFrame, as_ratio: bool, is_named: bool = False) -> list[str]:
    """Cells such as "2.16 (1.49 to 3.15)", with the digits that a term's tightest one needs.

    With `is_named`, each has its row's "kind" too: "2.16 (95% Wald interval 1.49 to 3.15)".
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        values = rows[["estimate", "lower", "upper"]]
        values = np.exp(values) if as_ratio else values
        widths = (values["upper"] - values["lower"]).groupby(rows["term"]).transform("min")
        # Enough places to give the width two significant figures.
        digits = np.clip(np.nan_to_num(1 - np.floor(np.log10(widths)), posinf=2), 2, 10)

    def shown(value: float, places: int) -> str:
        is_extreme = _LARGEST_IN_FULL < abs(value) < np.inf or (
            as_ratio and 0 < value < 10.0**-places
        )
        return f"{value:.2g}" if is_extreme else num(value, places)

    prefixes = [f"95% {kind} interval " for kind in rows["kind"]] if is_named else [""] * len(rows)
    cells = []
    for row, places, prefix in zip(values.to_numpy(), digits, prefixes, strict=True):
        estimate, lower, upper = (shown(value, int(places)) for value in row)
        cells.append(f"{estimate} ({prefix}{lower} to {upper})")
    return cells


def _heading(name: str) -> str:
    return name[:1].upper() + name[1:]


def side_by_side(fits: Mapping[str, FitResult], data: pd.DataFrame) -> Table:
    """The coefficients and standard errors of `fits` to `data`, with enough digits for each.

    >>> import mismeasure as mm
    >>> from mismeasure.reporting import load
    >>> women = load(None, "cessation")
    >>> fits = {"naive": mm.fit_logistic("quit ~ light", women, weights="count")}
    >>> "1.398 (0.307)" in side_by_side(fits, women)
    True
    """
    comparison = compare({_heading(name): replace(fit, notes=()) for name, fit in fits.items()})
    smallest = np.nan_to_num(comparison.bse.min().min(), nan=1, posinf=1)
    digits = int(np.clip(1 - np.floor(np.log10(smallest)), 3, 10))
    return comparison.summary(captioned("Coefficients (standard errors).", data), digits)


def interval_table(
    fit: FitResult,
    data: pd.DataFrame | None = None,
    increments: Mapping[str, float] | None = None,
) -> Table:
    """Wald and profile intervals for the first dozen terms of `fit`, for which `has_profile` must hold.

    `data` and `increments` are as for `ratio_table`.

    >>> import mismeasure as mm
    >>> from mismeasure.reporting import load
    >>> women = load(None, "cessation")
    >>> fits = {"naive": mm.fit_logistic("quit ~ light", women, weights="count")}
    >>> "Profile likelihood" in interval_table(fits["naive"])
    True
    """
    rows = pd.concat(
        [effects({m: fit}, data, increments, m, _MOST_PROFILES) for m in ("wald", "profile")],
        ignore_index=True,
    )
    cells = np.reshape(with_intervals(rows, fit.ratio_name is not None), (2, -1)).T
    shown = pd.DataFrame(cells, rows["term"].unique(), ["Wald", "Profile likelihood"])
    terms = rows["name"].unique()
    shown.loc[np.isin(terms, fit._without_profile(terms, "profile")), "Profile likelihood"] = "none"
    which = "corrected" if fit.design_based is None else "model-based"
    caption = f"The {which} {fit.ratio_name or 'coefficient'}s, with two kinds of 95% interval."
    return Table(shown, caption if data is None else captioned(caption, data))


def fit_table(fits: Mapping[str, FitResult], data: pd.DataFrame | None = None) -> Table:
    """How many subjects of `data` each of `fits` used, whether it converged, and its warnings.

    >>> import mismeasure as mm
    >>> from mismeasure.reporting import load
    >>> women = load(None, "cessation")
    >>> fits = {"naive": mm.fit_logistic("quit ~ light", women, weights="count")}
    >>> "361" in fit_table(fits)
    True
    """
    rows = {
        _heading(name): (round(fit.nobs), "yes" if fit.converged else "no", len(fit.notes))
        for name, fit in fits.items()
    }
    shown = pd.DataFrame.from_dict(
        rows, "index", columns=["Subjects used", "Converged", "Warnings"]
    )
    caption = "The fits." if data is None else captioned("The fits.", data)
    return Table(
        shown,
        caption,
        notes=warnings_of(fits) or ["No fit warned of dropped rows, or of anything else."],
    )


def assumptions(statements: Mapping[str, str]) -> Table:
    """What a fit assumed: `statements`, by their headings.

    >>> "Random." in assumptions({"Sampling": "random."})
    True
    """
    shown = pd.Series(statements).map(_heading).to_frame("Assumption")
    return Table(shown, "What the corrected fit takes for granted.")
