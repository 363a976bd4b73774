"""One analysis, as the parts of a document to hand in."""

import datetime
import platform
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._compare import compare
from .._version import __version__
from ..core._display import Paragraphs, Table
from ..core._errors import InputError, quietly
from ..core._notes import Note
from ..core.checks._wording import p_text, settings_text
from ..core.formulas._formula import parse_formula
from ..core.formulas._terms import INTERCEPT, coefficients_named
from ..core.inference._result import FitResult
from ..core.inputs._columns import as_list
from ..core.inputs._provenance import Provenance
from . import _subjects
from ._tables import attempt, captioned, effects, forest, ratio_table, with_intervals
from ._what_if import Axes, upper_half
from ._words import in_words, terms_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A sentence that quotes more estimates than this cannot be read. The headline table has them all.
_MOST_QUOTED = 4

# What tells one failed check from another: its name, and the terms and columns that it is about.
_Failure = tuple[str, tuple[str, ...], tuple[str, ...]]


def _failure(warning: Note) -> _Failure:
    return warning.kind, warning.terms, warning.columns


class _Remedy(NamedTuple):
    """The fit that a failed check advises, and its `settings` as they would be typed."""

    settings: str
    fit: FitResult


class Report:
    """Fit a model, its naive twin and the remedy for any failed check, and describe them.

    Parameters
    ----------
    model
        A `fit_` function, with its formula, data and options given as keywords to `partial`.
    naive
        Gives the uncorrected fit.
    corrects
        What is corrected for, as it would follow "After allowing for".
    used, subsample
        The columns that the fit reads, and those of them that only some subjects have.
    term, increments
        The term or factor that answers the question, if not the first; and by term, the change that
        its ratio is for, if not 1.
    notes
        More warnings for the corrected fit.

    Attributes
    ----------
    corrected : FitResult
    fits : dict
        The "naive" and "corrected" fits.
    results : pandas.DataFrame
        Their coefficients, as in results.csv.
    headline : Table
        Their ratios, and each remedy's.

    Examples
    --------
    >>> import mismeasure as mm
    >>> study = dict(formula="quit ~ light", data=mm.datasets.load("cessation"), weights="count")
    >>> model = partial(mm.fit_misclassified, **study, sensitivity=1, specificity=0.95)
    >>> report = Report(model, partial(mm.fit_logistic, **study), "false claims", ["quit", "light"])
    >>> report.finding()
    After allowing for false claims, the odds ratio for light (1 vs 0) is 5.50 (95% interval 2.35 to
    12.88). Uncorrected, it is 4.05 (2.22 to 7.38).
    """

    def __init__(
        self,
        model: partial[FitResult],
        naive: Any,
        corrects: str,
        used: Sequence[str],
        subsample: Sequence[str | None] = (),
        term: str | None = None,
        increments: Mapping[str, float] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._model = model
        self._corrects = corrects
        self._used = used
        self._increments = increments
        self._data = model.keywords["data"]
        self._weights = model.keywords.get("weights")
        self._outcome, self._predictors = parse_formula(model.keywords["formula"], self._data)
        self._subsample = [name for name in subsample if name and name in self._data.columns]
        with quietly():
            fit = model()
        self.corrected = replace(fit, notes=(*Provenance(self._data).warnings, *fit.notes, *notes))
        self.fits = attempt({"naive": naive}) | {"corrected": self.corrected}
        with quietly():
            self.results = compare(self.fits).tidy()
        self._term_map = fit._own_terms
        self._terms = self._terms_of(term or self._first_term())
        self._remedies = self._fit_remedies()
        # A remedy on another scale is quoted beside its warning, and kept out of the table.
        comparable = {
            remedy.settings: remedy.fit
            for remedy in self._remedies.values()
            if remedy.fit.ratio_name == fit.ratio_name
        }
        legend = [f"Remedy {k} is the fit with {text}." for k, text in enumerate(comparable, 1)]
        self._compared = {name: replace(one, notes=()) for name, one in self.fits.items()}
        self._compared |= {f"Remedy {k}": one for k, one in enumerate(comparable.values(), 1)}
        self.headline = ratio_table(self._compared, self._data, increments, legend)

    def _fit_remedies(self) -> dict[_Failure, _Remedy]:
        """The fit that each failed check advises, where it gives arguments that can be used."""
        remedies = {}
        for verdict in self.corrected._verdicts or ():
            if verdict.passed or not verdict.arguments:
                continue
            refitted = self._refit(verdict.arguments)
            if refitted is not None:
                settings = settings_text(verdict.arguments)
                remedies[_failure(verdict.warning)] = _Remedy(settings, refitted)
        return remedies

    def _first_term(self) -> str:
        """The formula's, which for a factor stands for all its coefficients."""
        slopes = (term.in_formula for term in self._term_map.terms if term.name != INTERCEPT)
        return next(slopes, INTERCEPT)

    def _terms_of(self, name: str) -> list[str]:
        """A column that enters through functions, as a curve does, stands for all of them."""
        alone = [t for t in self._term_map.terms if len(t.parts) == 1 and name in t.columns]
        factors = [term.parts[0].factor for term in alone]
        functions = [factor.function for factor in factors if not factor.is_bare]
        if functions and functions[0] != "C":
            return [term.name for term in alone]
        return coefficients_named(name, self._term_map)

    @property
    def main_term(self) -> str:
        """The coefficient that the figures follow."""
        return self._terms[-1]

    @property
    def main_column(self) -> str | None:
        """The column of the data that it reads, if there is one."""
        read = self._term_map.columns_of(self.main_term)
        columns = [name for name in sorted(read) if name in self._data.columns]
        # Of an interaction's columns any would serve, and the one with the longest name is taken.
        return max(columns, key=len, default=None)

    def halves(self) -> pd.Series | None:
        """Labels that split the subjects in two by that column."""
        name = self.main_column
        if name is None:
            return None
        is_high, words = upper_half(self._data, name)
        labels = pd.Series(
            np.where(is_high, words, "the others"), self._data.index, name=f"{name} group"
        )
        return labels.where(self._data[name].notna())

    def _refit(self, changes: Mapping[str, Any]) -> FitResult | None:
        try:
            with quietly():
                return replace(self._model(**{**changes, "check": False}), notes=())
        except InputError:
            return None

    @property
    def labels(self) -> dict[str, str]:
        """Each term in words, for a change of 1."""
        return terms_in_words(self._term_map.terms, self._data)

    def _estimates(self, fit: FitResult, method: str = "wald", prefix: str = "") -> dict[str, str]:
        """By main term, its ratio and its interval, which begins with `prefix`."""
        terms = [term for term in self._terms[:_MOST_QUOTED] if term in fit.params]
        with quietly():
            rows = effects({"": fit}, self._data, self._increments, method, terms=terms)
        cells = with_intervals(rows, fit.ratio_name is not None, prefix)
        return dict(zip(rows["name"], cells, strict=True))

    def finding(self) -> Paragraphs:
        """The result in a sentence, and then every warning, each with its remedy's result."""
        if self._is_curve():
            test = p_text(self.corrected.wald_test(self._terms)["p_value"])
            (main,) = self._term_map.select([self.main_term]).terms
            column = self.main_column if len(main.parts) == 1 else None
            subject = column or main.in_formula
            result = f"the test of all the terms in {subject} gives {test}."
        else:
            result = self._ratios_in_words()
        if self.corrected._event is not None:
            result += f" The event is that {self.corrected._event}."
        finding = captioned(f"After allowing for {self._corrects}, {result}", self._data)
        alerts = [("alert", self._alert(note)) for note in self.corrected.notes]
        return Paragraphs([("finding", finding), *alerts])

    def _is_curve(self) -> bool:
        """Whether the main terms mean something only together, as a spline's do, and can be tested."""
        first = self._term_map.select(self._terms).terms[0]
        if len(self._terms) == 1 or any(part.is_contrast for part in first.parts):
            return False
        return bool(np.isfinite(self.corrected.bse[self._terms]).all())

    def _interval_method(self) -> str:
        """Wald's, unless the likelihood shows it to be poor and can give a better one."""
        fit = self.corrected
        is_skewed = bool(fit._needing_profile) or not np.isfinite(fit.params[self._terms]).all()
        has_profile = not isinstance(fit._profile, str)
        return "profile" if is_skewed and has_profile else "wald"

    def _ratios_in_words(self) -> str:
        """The corrected estimates of the main terms, and then the naive ones."""
        measure = self.corrected.ratio_name or "coefficient"
        method = self._interval_method()
        prefix = "95% profile interval " if method == "profile" else "95% interval "
        cells = self._estimates(self.corrected, method, prefix)
        if self._terms == [INTERCEPT]:
            text = f"the {measure.removesuffix(' ratio')} is {cells[INTERCEPT]}."
        else:
            words = terms_in_words(
                self._term_map.terms, self._data, self._increments, in_sentence=True
            )
            each = [f"for {words[term]} is {cell}" for term, cell in cells.items()]
            text = f"the {measure} {in_words(each)}."
        if "naive" in self.fits:
            naive = self._estimates(self.fits["naive"])
            text += f" Uncorrected, it is {in_words(list(naive.values()))}."
        return text

    def _alert(self, note: str) -> str:
        """A warning, with the units of any figures in it and the result of its remedy."""
        text = f"Warning. {note}"
        if not isinstance(note, Note):
            return text
        rescaled = {term: step for term, step in (self._increments or {}).items() if step != 1}
        for term, step in rescaled.items():
            if term in note.quoted_terms:
                text += f" Those figures are per unit of {term}, and not per {step:g}."
        remedy = self._remedies.get(_failure(note))
        if remedy is None:
            return text
        cells = self._estimates(remedy.fit)
        if rescaled:
            words = terms_in_words(remedy.fit._own_terms.terms, self._data, self._increments)
            cells = {term: f"{cell} for {words[term]}" for term, cell in cells.items()}
        measure = remedy.fit.ratio_name or "coefficient"
        return f"{text} With that setting the {measure} is {in_words(list(cells.values()))}."

    def forest(self) -> None:
        """Draw what `headline` shows."""
        forest(self._compared, self._data, self._increments)

    @property
    def _needed(self) -> list[str]:
        return [name for name in self._used if name not in self._subsample]

    def flow(self) -> Table:
        """How many subjects were read, left out and analysed."""
        return _subjects.flow(
            self._data, self._weights, self._needed, self._subsample, self.corrected
        )

    def subjects(self) -> Table:
        """The analysed subjects' values of each column, by outcome."""
        factors = [name for name in self._used if self._predictors.is_declared_categorical(name)]
        factors += as_list(self._model.keywords.get("strata"))
        columns = [name for name in self._used if name != self._model.keywords.get("matched")]
        rows = self._data.dropna(subset=self._needed)
        return _subjects.description(rows, self._weights, self._outcome, columns, factors)

    def checks(self) -> Table:
        """What the corrected fit looked at, and what it could not."""
        fit = self.corrected
        rows = {
            check[0].upper() + check[1:]: (
                "" if np.isnan(p) else p_text(p),
                "passed" if passed else "FAILED",
            )
            for check, p, passed in fit.checks[["check", "p_value", "passed"]].to_numpy()
        }
        notes = [
            "A test fails only if its remedy would also move an estimate by half a standard error."
        ]
        notes = notes if rows else ["No checks were made."]
        notes.append(f"Assumed, and not tested: {'; '.join(fit.assumed)}.")
        shown = pd.DataFrame.from_dict(rows, "index", columns=["Test", "Result"])
        return Table(shown, captioned("The corrected fit's checks.", self._data), notes=notes)

    def sensitivity(self, axes: Axes) -> "Figure":
        """Draw the main term under the changes in `axes`, which the functions beside this class give."""
        from ..plots._sensitivity import draw_sensitivity

        term = self.main_term
        step = (self._increments or {}).get(term, 1)
        panels = {}
        for name, points in axes.items():
            fits = {
                value: self._refit({**self.corrected._settings, **changes})
                for value, changes in points.items()
            }
            rows = {
                value: step * fit.tidy().loc[term, ["estimate", "lower", "upper"]]
                for value, fit in fits.items()
                if fit is not None and fit.converged
            }
            panels[textwrap.fill(name, 90 // len(axes))] = pd.DataFrame(
                rows, ["estimate", "lower", "upper"]
            ).T.reindex(list(points))
        words = terms_in_words(self._term_map.terms, self._data, self._increments)[term]
        title = captioned(f"{words}.", self._data)
        return draw_sensitivity(
            panels, step * self.corrected.params[term], self.corrected.ratio_name, title
        )

    def methods(self, description: str) -> Paragraphs:
        """A paragraph for a paper, around the `description` of the correction."""
        fit = self.corrected
        checks = fit.checks
        terms = [text.replace("`", "") for _, text in self._predictors.split_on("") if text]
        sentences = [
            f"We regressed {self._outcome} on {in_words(terms) or 'a constant'} in {fit.nobs:,.0f} subjects"
            + (f", and report {fit.ratio_name}s." if fit.ratio_name else "."),
            description,
        ]
        if self._data[self._needed].isna().any(axis=None):
            sentences.append(
                "Subjects who lacked a value that the method needs for everyone were left out."
            )
        if len(checks):
            failed = [f"“{name}”" for name in checks.loc[~checks["passed"], "check"]]
            outcome = f"{in_words(failed)} failed" if failed else "none failed"
            sentences.append(f"Of {len(checks)} checks of the assumptions, {outcome}.")
        sentences.append(
            "Intervals are 95% Wald intervals unless stated. The analysis was run on "
            f"{datetime.date.today()} with mismeasure {__version__}, Python {platform.python_version()} "
            f"and NumPy {np.__version__}."
        )
        return Paragraphs([("methods", captioned(" ".join(sentences), self._data))])
