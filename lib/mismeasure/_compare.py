"""Several fits side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .core._display import Summarised, Table, format_number
from .core._errors import InputError, MismeasureWarning
from .core._notes import NoteKind
from .core.formulas._terms import INTERCEPT
from .core.inference._result import FitResult, RiskModel
from .core.inputs._options import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIFFERENT_SCALES = NoteKind(
    "different scales",
    MismeasureWarning,
    "These fits are on different scales ({each}), so their coefficients are not comparable. "
    "Give them the same link.",
)


def _measure(fit: FitResult) -> str:
    """The fit's ratio or, if its link gives none, that link."""
    if fit.ratio_name:
        return fit.ratio_name
    return fit._risk.link.name if isinstance(fit._risk, RiskModel) else "coefficient"


def _scale(fit: FitResult) -> str:
    """What the fit's coefficients are."""
    return f"log {fit.ratio_name}" if fit.ratio_name else _measure(fit)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Summarised):
    """Fits of one question by several methods. `compare` makes these."""

    fits: Mapping[str, FitResult]

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: one row a term, one column a fit."""
        return pd.concat({name: fit.params for name, fit in self.fits.items()}, axis=1, sort=False)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, laid out like `params`."""
        return pd.concat({name: fit.bse for name, fit in self.fits.items()}, axis=1, sort=False)

    def tidy(self, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """Every fit's `tidy()` table, stacked, with "fit", "term" and, if they differ, "scale"."""
        tables = {name: fit.tidy(alpha, method) for name, fit in self.fits.items()}
        table = pd.concat(tables, names=["fit"]).reset_index()
        return table.assign(scale=table["fit"].map(self._scales)) if self._scales else table

    @property
    def _scales(self) -> dict[str, str]:
        """What each fit's coefficients are, if that is not the same for them all."""
        scales = {name: _scale(fit) for name, fit in self.fits.items()}
        return scales if len(set(scales.values())) > 1 else {}

    def summary(self, caption: str = "Estimates (standard errors)", digits: int = 3) -> Table:
        """The fits as one table, with their warnings under it."""
        cells = {
            name: fit.params.combine(
                fit.bse, lambda b, se: f"{format_number(b, digits)} ({format_number(se, digits)})"
            )
            for name, fit in self.fits.items()
        }
        notes = [f"{name}: {note}" for name, fit in self.fits.items() for note in fit.notes]
        headings = {name: f"{name} ({scale})" for name, scale in self._scales.items()}
        shown = pd.concat(cells, axis=1, sort=False).rename(columns=headings)
        return Table(shown, caption, notes=notes)

    def plot(
        self,
        terms: str | Iterable[str] | Mapping[str, str] | None = None,
        *,
        alpha: float = 0.05,
        method: str = "auto",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a forest plot: each fit's ratio and interval, for each term.

        Parameters
        ----------
        terms
            The terms to draw, or a mapping from each to its label. By default, all but the
            intercept.
        alpha, method
            As for `FitResult.conf_int`.
        """
        from .plots._forest import draw_forest

        known = list(self.params.index)
        if terms is None:
            terms = [term for term in known if term != INTERCEPT] or known
        if not isinstance(terms, Mapping):
            terms = {term: term for term in ([terms] if isinstance(terms, str) else terms)}
        if not terms:
            raise InputError("terms is empty. Leave it out to draw them all.")
        for term in terms:
            check_choice("term", term, known)
        ratio_names = {fit.ratio_name for fit in self.fits.values()}
        rows = self.tidy(alpha, method)
        if self._scales:
            rows["fit"] = [f"{name} ({_measure(self.fits[name])})" for name in rows["fit"]]
        return draw_forest(rows, terms, ratio_names, 1 - alpha, ax)


def compare(fits: Mapping[str, FitResult]) -> Comparison:
    """Set fits side by side, matching their terms by name.

    Parameters
    ----------
    fits
        Each fit, by the name that should head its column.

    Returns
    -------
    Comparison
        It shows as a table, and has `tidy` and `plot`.

    Examples
    --------
    >>> import mismeasure as mm
    >>> herpes = mm.datasets.load("herpes")
    >>> fits = {
    ...     method: mm.fit_two_stage(
    ...         "case ~ accurate", herpes, strata="inaccurate", weights="count", method=method
    ...     )
    ...     for method in ("pl", "ml")
    ... }
    >>> mm.compare(fits)
    Estimates (standard errors)
                           pl              ml
    Intercept  -0.303 (0.196)  -0.514 (0.152)
    accurate    0.569 (0.373)   0.958 (0.256)
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('compare takes a dictionary of named fits, such as {"ML": fit}.')
    for name, fit in fits.items():
        if not isinstance(fit, FitResult):
            raise InputError(f"'{name}' is a {type(fit).__name__}, not a fit from mismeasure.")
        if isinstance(name, tuple):
            raise InputError(f"Name each fit with one label, not the tuple {name}.")
    comparison = Comparison(dict(fits))
    scales = comparison._scales
    if scales:
        each = ", ".join(f"'{name}': {scale}" for name, scale in scales.items())
        DIFFERENT_SCALES.warn(each=each)
    return comparison


def forest_plot(
    fits: Comparison | Mapping[str, FitResult],
    terms: str | Iterable[str] | Mapping[str, str] | None = None,
    *,
    alpha: float = 0.05,
    method: str = "auto",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each fit's ratio and interval, for each term.

    Parameters
    ----------
    fits
        A comparison, or a dictionary of named fits.
    terms, alpha, method
        As for `Comparison.plot`.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mismeasure as mm
    >>> naive = mm.fit_logistic("quit ~ light", mm.datasets.load("cessation"), weights="count")
    >>> mm.forest_plot({"Naive": naive}).get_xlabel()
    'Odds ratio and 95% interval'
    """
    comparison = fits if isinstance(fits, Comparison) else compare(fits)
    return comparison.plot(terms, alpha=alpha, method=method, ax=ax)
