"""One analysis, as the parts of a document to hand in."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..core._display import Paragraphs, Table
from ..core._errors import InputError, quietly
from ..core._notes import Note
from ..core._types import Array
from ..core.checks._wording import p_text, settings_text
from ..core.formulas._formula import parse_formula
from ..core.formulas._terms import INTERCEPT, coefficients_named
from ..core.inference._result import INTERVAL_METHODS, FitResult
from ..core.inputs._columns import as_list
from ..core.inputs._options import check_choice
from ..core.inputs._provenance import Provenance
from ..core.inputs._sampling import SamplingColumns
from . import _methods, _subjects
from ._fits import CORRECTED, DESIGN_BASED, NAIVE, Fits
from ._intervals import has_profile, naming
from ._result import MainResult
from ._tables import attempt, captioned, effects, forest, ratio_table, warnings_of
from ._warnings import reworded, spares_design_based, why_design_does_not_lead
from ._what_if import Axes, upper_half
from ._words import in_words, terms_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What tells one failed check from another: its name, and the terms and columns that it is about.
_Failure = tuple[str, tuple[str, ...], tuple[str, ...]]


def _failure(warning: Note) -> _Failure:
    return warning.kind, warning.terms, warning.columns


class _Remedy(NamedTuple):
    """The fit that a failed check advises, and its `settings` as they would be typed."""

    settings: str
    fit: FitResult


class Report:
    """Fit a model, the naive one and the remedy for any failed check, and describe them.

    The report leads with the model's `design_based` estimate, if it has one that is not in doubt.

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
    interval
        The `method` of `FitResult.conf_int`. The design-based fit always has its default intervals.
    is_validated
        Whether the model has an internal validation sample, from which it makes a design-based
        estimate unless its checks are skipped.

    Attributes
    ----------
    corrected : FitResult
    fits : dict
        The "naive" and "corrected" fits, and the "design-based" one if there is one.
    leading : str
        The name of the one that the report leads with.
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
    After allowing for false claims, the odds ratio for light (1 vs 0) is 5.50 (95% Wald interval
    2.35 to 12.88). Uncorrected, it is 4.05 (2.22 to 7.38).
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
        *,
        interval: str = "auto",
        is_validated: bool = False,
    ) -> None:
        check_choice("interval", interval, INTERVAL_METHODS)
        self._is_validated = is_validated
        self._model = model
        self._corrects = corrects
        self._used = used
        self._increments = increments
        self._data = model.keywords["data"]
        self._sampling = SamplingColumns(*map(model.keywords.get, SamplingColumns._fields))
        self._outcome, self._predictors = parse_formula(model.keywords["formula"], self._data)
        self._subsample = [name for name in subsample if name and name in self._data.columns]
        with quietly():
            fit = model()
        if interval == "profile" and not has_profile(fit):
            raise InputError(
                'This fit has no profile likelihood, so interval cannot be "profile". Use "auto".'
            )
        found = attempt({NAIVE: naive}) | {CORRECTED: fit}
        if fit.design_based is not None:
            found[DESIGN_BASED] = fit.design_based
        self.fits = {
            name: replace(one, notes=reworded(one, interval)) for name, one in found.items()
        }
        notes = (*Provenance(self._data).warnings, *self.fits[CORRECTED].notes, *notes)
        self.corrected = self.fits[CORRECTED] = replace(fit, notes=notes)
        self._fits = Fits(self.fits, interval)
        self.leading = self._fits.leading
        self._term_map = fit._own_terms
        self._terms = self._terms_of(term or self._first_term())
        self._main = MainResult(self._fits, self._terms, self._subject(), self._data, increments)
        self._remedies = self._fit_remedies()
        self._compared, self._intervals, legend = self._headline_columns()
        with quietly():
            self.results = self._fits.tidy()
            self.headline = ratio_table(
                self._compared, self._data, increments, legend, self._intervals
            )

    def _headline_columns(self) -> tuple[dict[str, FitResult], dict[str, str], list[str]]:
        """By its heading, each column's fit and kind of interval; and a line about each remedy."""
        fits = {}
        intervals = {}
        for name in self._fits.in_order:
            heading = self._fits.heading(name)
            fits[heading] = replace(self.fits[name], notes=())
            intervals[heading] = self._fits.method(name)
        # A remedy on another scale is quoted beside its warning, and kept out of the table.
        comparable = {
            remedy.settings: remedy.fit
            for remedy in self._remedies.values()
            if remedy.fit.ratio_name == self.corrected.ratio_name
        }
        legend = []
        for number, (settings, fit) in enumerate(comparable.items(), 1):
            heading = f"Remedy {number}"
            fits[heading] = fit
            intervals[heading] = self._fits.method_of(fit)
            legend.append(f"{heading} is the fit with {settings}.")
        return fits, intervals, legend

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

    def _subject(self) -> str:
        """One name for all the main terms."""
        (main,) = self._term_map.select([self.main_term]).terms
        column = self.main_column if len(main.parts) == 1 else None
        return column or main.in_formula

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

    def _refit(self, changes: Mapping[str, Any], check: bool = False) -> FitResult | None:
        try:
            with quietly():
                return replace(self._model(**{**changes, "check": check}), notes=())
        except InputError:
            return None

    @property
    def labels(self) -> dict[str, str]:
        """Each term in words, for a change of 1."""
        return terms_in_words(self._term_map.terms, self._data)

    def finding(self) -> Paragraphs:
        """The `result`, and then every warning, each with its remedy's result."""
        first, *rest = self._main.paragraphs(self._corrects)
        parts = [("finding", first), *(("", text) for text in rest)]
        parts += [("alert", text) for text in self._departures()]
        parts += [("alert", self._alert(note)) for note in self.corrected.notes]
        return Paragraphs(parts)

    @property
    def result(self) -> str:
        """The leading estimate, any other corrected one, and the uncorrected one, in words."""
        return "\n".join(self._main.paragraphs(self._corrects))

    @property
    def warnings(self) -> list[str]:
        """All that `finding` warns of, and the naive fit's warnings, as run.json has them."""
        # The design-based fit's warnings are among the departures.
        fits = {name: fit for name, fit in self.fits.items() if name != DESIGN_BASED}
        return [*self._departures(), *warnings_of(fits)]

    def _departures(self) -> list[str]:
        """Why the report does not lead with the estimate, or the interval, that we recommend."""
        found = [
            why_design_does_not_lead(self._fits, self._is_validated),
            self._main.doubt_about_wald(),
        ]
        return [text for text in found if text is not None]

    def _alert(self, note: str) -> str:
        """A warning, with the units of any figures in it and the result of its remedy."""
        text = f"Warning. {note}"
        if not isinstance(note, Note):
            return text
        if self._fits.leads_with_design and spares_design_based(note, self.corrected):
            text = f"Warning, about the {self._fits.heading(CORRECTED)} estimate. {note}"
        rescaled = {term: step for term, step in (self._increments or {}).items() if step != 1}
        for term, step in rescaled.items():
            if term in note.quoted_terms:
                text += f" Those figures are per unit of {term}, and not per {step:g}."
        remedy = self._remedies.get(_failure(note))
        if remedy is None:
            return text
        cells = self._main.cells(remedy.fit, self._fits.method_of(remedy.fit))
        if rescaled:
            words = terms_in_words(remedy.fit._own_terms.terms, self._data, self._increments)
            cells = {term: f"{cell} for {words[term]}" for term, cell in cells.items()}
        measure = remedy.fit.ratio_name or "coefficient"
        return f"{text} With that setting the {measure} is {in_words(list(cells.values()))}."

    def forest(self) -> None:
        """Draw what `headline` shows."""
        with quietly():
            forest(self._compared, self._data, self._increments, self._intervals)

    @property
    def _needed(self) -> list[str]:
        return [name for name in self._used if name not in self._subsample]

    def flow(self) -> Table:
        """How many subjects were read, left out and analysed."""
        return _subjects.flow(
            self._data, self._sampling, self._needed, self._subsample, self.corrected
        )

    def subjects(self) -> Table:
        """The analysed subjects' values of each column, by outcome."""
        factors = [name for name in self._used if self._predictors.is_declared_categorical(name)]
        factors += as_list(self._model.keywords.get("strata"))
        of_design = {self._model.keywords.get("matched"), *self._sampling.design_names}
        unwanted = of_design - set(self._predictors.columns)
        columns = [name for name in self._used if name not in unwanted]
        rows = self._data.dropna(subset=self._needed)
        rows = rows[~_subjects.outside_population(rows, self._sampling)]
        return _subjects.description(rows, self._sampling, self._outcome, columns, factors)

    def checks(self) -> Table:
        """What the corrected fits looked at, and what they could not."""
        rows = {
            check[0].upper() + check[1:]: (
                "" if np.isnan(p) else p_text(p),
                "passed" if passed else "FAILED",
            )
            for check, p, passed in self._fits.checks()[["check", "p_value", "passed"]].to_numpy()
        }
        notes = [
            "A test fails only if its remedy would also move an estimate by half a standard error."
        ]
        notes = notes if rows else ["No checks were made."]
        for name in dict.fromkeys([self.leading, CORRECTED]):
            by = f" by the {self._fits.heading(name)} fit" if self._fits.leads_with_design else ""
            notes.append(f"Assumed{by}, and not tested: {'; '.join(self.fits[name].assumed)}.")
        shown = pd.DataFrame.from_dict(rows, "index", columns=["Test", "Result"])
        return Table(shown, captioned("The checks of the correction.", self._data), notes=notes)

    def sensitivity(self, axes: Axes) -> "Figure":
        """Draw the leading estimate of the main term under the changes in `axes`.

        The functions beside this class give those.
        """
        from ..plots._sensitivity import draw_sensitivity

        term = self.main_term
        step = (self._increments or {}).get(term, 1)
        panels = {}
        for name, points in axes.items():
            found = {value: self._what_if(changes) for value, changes in points.items()}
            rows = {value: step * row for value, row in found.items() if row is not None}
            panels[textwrap.fill(name, 90 // len(axes))] = pd.DataFrame(
                rows, ["estimate", "lower", "upper"]
            ).T.reindex(list(points))
        words = terms_in_words(self._term_map.terms, self._data, self._increments)[term]
        which = " The design-based estimate." if self._fits.leads_with_design else ""
        title = captioned(f"{words}.{which}", self._data)
        fit = self.fits[self.leading]
        return draw_sensitivity(panels, step * fit.params[term], fit.ratio_name, title)

    def _what_if(self, changes: Mapping[str, Any]) -> Array | None:
        """The leading estimate of the main term and its limits, after the `changes`."""
        is_design_based = self._fits.leads_with_design
        # Only a fit that makes its checks has a design-based estimate.
        fit = self._refit({**self.corrected._settings, **changes}, check=is_design_based)
        if fit is not None and is_design_based:
            fit = fit.design_based
        if fit is None or not fit.converged:
            return None
        method = "auto" if is_design_based else self._fits.method_of(fit)
        with quietly():
            limits = fit.conf_int(method=method, terms=[self.main_term]).loc[self.main_term]
        return np.array([fit.params[self.main_term], *limits])

    def methods(self, description: str) -> Paragraphs:
        """A paragraph for a paper, around the `description` of the correction."""
        fit = self.corrected
        terms = [text.replace("`", "") for _, text in self._predictors.split_on("") if text]
        sentences = [
            f"We regressed {self._outcome} on {in_words(terms) or 'a constant'} in {fit.nobs:,.0f} subjects"
            + (f", and report {fit.ratio_name}s." if fit.ratio_name else "."),
            *_methods.corrections(self._fits, description),
            *_methods.design(fit, self._sampling, bool(self._model.keywords.get("matched"))),
        ]
        if self._data[self._needed].isna().any(axis=None):
            sentences.append(
                "Subjects who lacked a value that the method needs for everyone were left out."
            )
        sentences += _methods.checks_made(self._fits.checks())
        with quietly():
            level, about_intervals = naming(
                effects(self._compared, self._data, self._increments, self._intervals)
            )
        sentences += [f"We give {level} confidence intervals.", *about_intervals]
        sentences.append(_methods.software())
        return Paragraphs([("methods", captioned(" ".join(sentences), self._data))])
