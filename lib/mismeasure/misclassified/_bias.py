"""Probabilistic bias analysis: the corrected estimate over rates that are drawn at random."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..core._display import Summarised, Table
from ..core._errors import AssumptionWarning, BoundaryWarning, InputError
from ..core._notes import Note, NoteKind
from ..core._types import Array
from ..core.inputs._options import (
    check_alpha,
    check_count,
    check_flag,
    check_seed,
    options,
    seed_to_record,
)
from ..core.likelihoods._links import LINKS
from ._rates import LINK_CHOICES, Panel, as_panel, checked_rate
from ._refits import CASES_COLUMN, INFINITE, NO_PROBLEM, Refits, Refitter, by_column, read_refitter

# What a rate is drawn from: a fixed number, a Beta's two shapes, or another study's counts.
_Distribution = float | Sequence[float] | Panel

# A rising pair within these looks like a range in per cent. As a Beta's shapes it would mean a rate
# of a half or less, which few tests have.
_LOWEST_PERCENTAGE = 50
_HIGHEST_PERCENTAGE = 100
# If more of the draws than this are infinite on one side, then so is that limit of a 95% range.
_TAIL_SHARE = 0.025

LOOKS_LIKE_PERCENTAGES = NoteKind(
    "shapes look like percentages",
    AssumptionWarning,
    "{rate}={given} is taken as a Beta's shapes, with a mean of {mean:.2f}. If it is a range in "
    "per cent, give instead about the numbers classified rightly and wrongly: (170, 30) runs from "
    "about 80% to 90%.",
)
INFINITE_DRAWS = NoteKind(
    "infinite draws left out",
    BoundaryWarning,
    "With sampling error, {terms} is infinite in {share:.0%} of draws. The {side} limit is that of "
    'the others, and the data do not rule out a value beyond it. bias_grid with method="profile" '
    "shows at which rates.",
)

_ASSUMED = (
    "Assumed, and not tested: the distributions allow the true rates, at every value of the other "
    "covariates; subjects are independent."
)
# How a summary names each column of rates that `draws` may have.
_RATE_LABELS = {
    "sensitivity": "Sensitivity",
    CASES_COLUMN["sensitivity"]: "Sensitivity in cases",
    "specificity": "Specificity",
    CASES_COLUMN["specificity"]: "Specificity in cases",
}


@dataclass(frozen=True, repr=False, eq=False)
class BiasAnalysis(Summarised):
    """What `bias_analysis` returns.

    Attributes
    ----------
    draws : pandas.DataFrame
        One row a draw: the two rates, the corrected "estimate" and its "se", "problem" as in
        `bias_grid` but for this term alone, and "with_sampling_error".
    notes : sequence of str
        Every warning that the analysis gave.
    seed : int
        The seed that repeats the analysis, even if none was given.
    """

    term: str
    draws: pd.DataFrame
    _naive: pd.Series
    _ratio_name: str | None
    seed: int
    notes: Sequence[str] = ()

    @property
    def impossible(self) -> int:
        """How many draws gave no finite fit. They are left out of the summaries."""
        return int((self.draws["problem"] != NO_PROBLEM).sum())

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The naive Wald interval, then the median and central range of the corrected draws."""
        check_alpha(alpha)
        levels = np.array([0.5, alpha / 2, 1 - alpha / 2])
        good = self.draws[self.draws["problem"] == NO_PROBLEM]
        resampled = self.draws["with_sampling_error"]
        finite = resampled[np.isfinite(resampled)]
        rows = {
            "naive": self._naive["estimate"] + ndtri(levels) * self._naive["se"],
            "corrected": np.quantile(good["estimate"], levels),
            "corrected, with sampling error": finite.quantile(levels).to_numpy(),
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"])
        if self._ratio_name is not None:
            with np.errstate(over="ignore"):
                table[["ratio", "ratio_lower", "ratio_upper"]] = np.exp(table.to_numpy())
        return table

    def summary(self, alpha: float = 0.05) -> Table:
        """`tidy` as a table, with the rates that were drawn and the count of impossible draws."""
        # The last three columns are the ratios, or the coefficients if the link gives no ratio.
        shown = self.tidy(alpha).iloc[:, -3:].rename(str.capitalize)
        shown.columns = [
            (self._ratio_name or "coefficient").capitalize(),
            *(f"{100 * level:g}%" for level in (alpha / 2, 1 - alpha / 2)),
        ]
        notes = [self._rates_drawn(alpha), self._draws_left_out(), *self.notes, _ASSUMED]
        return Table(shown, f"Bias analysis of {self.term}", digits=2, notes=notes)

    def _rates_drawn(self, alpha: float) -> str:
        sentences = []
        for column, label in _RATE_LABELS.items():
            if column not in self.draws:
                continue
            low, median, high = self.draws[column].quantile([alpha / 2, 0.5, 1 - alpha / 2])
            spread = ""
            if high > low:
                spread = f" ({100 * (1 - alpha):g}% of draws from {low:.3f} to {high:.3f})"
            sentences.append(f"{label}: {median:.3f}{spread}.")
        return " ".join(sentences)

    def _draws_left_out(self) -> str:
        counts = self.draws.loc[self.draws["problem"] != NO_PROBLEM, "problem"].value_counts()
        total = (
            f"{self.impossible:,} of {len(self.draws):,} draws were impossible and are left out."
        )
        causes = [f"{problem.capitalize()}: {count:,}." for problem, count in counts.items()]
        return " ".join([total, *causes])


def _by_bootstrap(
    refitter: Refitter, rates: pd.DataFrame, fits: Refits, rng: np.random.Generator
) -> Array:
    """Refit each draw to reweighted subjects. An infinite estimate is kept, to be counted."""
    again = refitter.fit_each(rates, rng)
    found_maximum = (again.term_problem == NO_PROBLEM) | (again.term_problem == INFINITE)
    return np.where(found_maximum, again.estimate, np.nan)


def _by_normal_error(
    refitter: Refitter, rates: pd.DataFrame, fits: Refits, rng: np.random.Generator
) -> Array:
    """estimate + z se, with a standard normal z for each draw that has a good fit."""
    se = np.where(fits.term_problem == NO_PROBLEM, fits.se, np.nan)
    return fits.estimate + rng.standard_normal(len(rates)) * se


# Each choice of `sampling_error=` gives every draw's estimate with sampling error, or NaN.
_SAMPLING_ERRORS = {"bootstrap": _by_bootstrap, "normal": _by_normal_error}


@options(
    link=LINK_CHOICES,
    draws=check_count,
    seed=check_seed,
    sampling_error=tuple(_SAMPLING_ERRORS),
    check=check_flag,
)
def bias_analysis(
    formula: str,
    data: pd.DataFrame,
    *,
    term: str,
    sensitivity: _Distribution | Mapping[int, _Distribution],
    specificity: _Distribution | Mapping[int, _Distribution],
    weights: str | None = None,
    link: str = "logit",
    draws: int = 2000,
    seed: int | None = None,
    sampling_error: str = "bootstrap",
    misclassified: str | None = None,
    check: bool = True,
) -> BiasAnalysis:
    """Probabilistic bias analysis of a misclassified outcome or covariate.

    Each draw takes the two rates from their distributions and fits the model, to the data and to a
    resample of them. A draw is impossible if its rates are no better than chance, or leave `term`
    with no finite estimate. Many such draws mean that the distributions conflict with the data.
    This is not a posterior distribution: the data do not reweight the other draws. Subjects are
    taken to be independent, and to have had equal chances of being in the study.

    Parameters
    ----------
    formula, data, weights, link, misclassified
        As for `fit_misclassified`.
    term
        The coefficient to follow.
    draws, seed
        How many pairs of rates to draw, and the seed. Without one, a new seed is recorded.
    sensitivity, specificity
        Each a number, or the pair (a, b) of a Beta distribution. A validation study that found
        45 right and 5 wrong suggests (46, 6), which is what `Panel(45, 50)` gives. With
        `misclassified`, {0: ..., 1: ...} draws the non-cases' rate and the cases' independently.
    sampling_error
        "bootstrap" refits with each subject given an exponential weight. "normal" adds an error
        with the fit's standard error, which is quicker, but wrong where a risk nears 0 or 1.
    check
        Whether to check the weights and the dropped rows as `fit_logistic` does, and to warn of a
        pair that looks like percentages, and of a range that leaves out many infinite draws.

    Returns
    -------
    BiasAnalysis
        Every draw, and their median and central range.

    Examples
    --------
    >>> import mismeasure as mm
    >>> analysis = mm.bias_analysis(
    ...     "quit ~ light", mm.datasets.load("cessation"), weights="count", term="light",
    ...     sensitivity=1, specificity=(190, 10), seed=1,
    ... )
    >>> analysis.tidy()["ratio"].round().iloc[:2].to_dict()
    {'naive': 4.0, 'corrected': 5.0}
    """
    seed = seed_to_record(seed)
    rng = np.random.default_rng(seed)
    given: dict[str, _Distribution] = by_column(sensitivity, specificity, misclassified)
    rates = pd.DataFrame(
        {name: _draw_rates(name, as_panel(one), draws, rng) for name, one in given.items()}
    )
    notes = _report_percentages(given) if check else []

    refitter = read_refitter(formula, data, term, misclassified, weights, link, check)
    fits = refitter.fit_each(rates)
    if not np.any(fits.term_problem == NO_PROBLEM):
        raise InputError(
            f"All {draws:,} draws were impossible ({fits.term_problem[0]}): the data rule out "
            f"these rates, or say nothing about '{term}'. Use bias_grid to see which they allow."
        )
    with_sampling_error = _SAMPLING_ERRORS[sampling_error](refitter, rates, fits, rng)
    if check:
        notes += _report_infinite(term, with_sampling_error)

    table = rates.assign(
        estimate=fits.estimate,
        se=fits.se,
        problem=fits.term_problem,
        with_sampling_error=with_sampling_error,
    )
    perfect = refitter.fit_each(pd.DataFrame({"sensitivity": [1.0], "specificity": [1.0]}))
    naive = pd.Series({"estimate": perfect.estimate[0], "se": perfect.se[0]})
    return BiasAnalysis(term, table, naive, LINKS[link].ratio_name, seed, (*refitter.notes, *notes))


def _draw_rates(name: str, given: _Distribution, draws: int, rng: np.random.Generator) -> Array:
    if isinstance(given, Panel):
        # The rate's posterior distribution, from a uniform prior.
        return rng.beta(given.correct + 1, given.total - given.correct + 1, draws)
    if not _is_sequence(given):
        return np.full(draws, checked_rate(name, given))
    right, wrong = _beta_shapes(name, given)
    return rng.beta(right, wrong, draws)


def _is_sequence(given: object) -> TypeGuard[Sequence[float]]:
    # A ragged list cannot be made into an array.
    return isinstance(given, list | tuple) or np.asarray(given).ndim > 0


def _beta_shapes(name: str, given: Sequence[float]) -> Array:
    # As text, true and false are not numbers.
    shapes = pd.to_numeric([str(part) for part in given], errors="coerce")
    if len(shapes) != 2 or not np.all(np.isfinite(shapes) & (shapes > 0)):
        raise InputError(f"{name} must be a number or a Beta's two positive shapes, not {given!r}.")
    # (1, 1) is the uniform distribution. Any other pair within 0 to 1 was meant as a range.
    if shapes.max() <= 1 and shapes.min() < 1:
        raise InputError(
            f"{name}={given!r} looks like a range, but a pair is a Beta's shapes: about the "
            "numbers classified rightly and wrongly, such as (46, 6)."
        )
    return shapes


def _report_percentages(distributions: Mapping[str, _Distribution]) -> list[Note]:
    notes = []
    for name, given in distributions.items():
        if not _is_sequence(given):
            continue
        right, wrong = map(float, given)
        if _LOWEST_PERCENTAGE <= right <= wrong <= _HIGHEST_PERCENTAGE:
            mean = right / (right + wrong)
            notes.append(LOOKS_LIKE_PERCENTAGES.warn(rate=name, given=repr(given), mean=mean))
    return notes


def _report_infinite(term: str, estimates: Array) -> list[Note]:
    notes = []
    for side, infinity in (("upper", np.inf), ("lower", -np.inf)):
        share = float(np.mean(estimates == infinity))
        if share > _TAIL_SHARE:
            notes.append(INFINITE_DRAWS.warn(terms=[term], share=share, side=side))
    return notes
