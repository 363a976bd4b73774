"""The result that every estimator returns."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from .._display import Summarised, Table
from .._errors import (
    BoundaryWarning,
    ConvergenceWarning,
    InputError,
    MismeasureWarning,
    listing,
    quietly,
    warn,
)
from .._notes import NoteKind
from .._types import Array
from ..checks._judging import Verdict
from ..formulas._encoding import Encoder
from ..formulas._terms import TermMap, coefficients_named
from ..inputs._columns import as_list
from ..inputs._events import Event
from ..inputs._options import check_alpha, check_between, check_choice
from ..likelihoods._links import Link
from ._influence import Spread
from ._intervals import ProfileInterval, ProfileWhereWaldFails, SmallSample, profile_interval
from ._profile import ProfileLikelihood
from ._side_by_side import Twin, twin_notes
from ._summary import closing_lines, facts_line, summary_columns
from ._wald import wald_statistic

_Part = TypeVar("_Part")
INTERVAL_METHODS = ("auto", "wald", "profile")
_CHECK_COLUMNS = ["check", "statistic", "p_value", "passed", "remedy"]
# The exponential of anything much larger overflows.
_LARGEST_PREDICTOR = 700
# A constrained fit may leave a risk this far above 1, by rounding alone.
_RISK_ROUNDING = 1e-7

_ADJUSTED = (
    "The intervals and p-values are adjusted for the number of subjects or clusters on which each "
    "standard error rests, so they may be wider than the SE alone would make them."
)
_WALD_INSTEAD = NoteKind(
    "no profile",
    MismeasureWarning,
    "The intervals of {terms} are Wald's. A term that holds the constant of a case-control study "
    "has no profile.",
)
_RISK_ABOVE_ONE = NoteKind(
    "predicted risk above 1",
    BoundaryWarning,
    "The model's risk exceeds 1 in {rows} rows, and is given as 1.",
)


@dataclass(frozen=True)
class RiskModel:
    """Turns rows of covariates into risks. `fitted` has those of the rows that were used."""

    encoder: Encoder
    link: Link
    fitted: pd.Series


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FitResult(Summarised):
    """A fitted outcome model. The `fit_` functions make these; do not build one yourself.

    Attributes
    ----------
    title : str
        The estimator, in words.
    formula : str
    nobs : float
        The number of subjects used.
    llf : float or None
        The maximised log likelihood, or None for an estimator that has none.
    converged : bool
    nuisance : pandas.Series
        The model's other parameters.
    nuisance_bse : pandas.Series
        The standard errors of those that have one.
    ratio_name : str or None
        What an exponentiated coefficient is, such as "odds ratio"; None if it has no meaning.
    details : mapping
        Facts about the data and the fit, as the summary shows them.
    notes : sequence of str
        Every warning that the fit gave.
    assumed : sequence of str
        What the fit takes for granted, and these data could not test.
    seed : int or None
        The seed that repeats the fit, even if none was given; None if nothing was drawn.
    """

    title: str
    formula: str
    nobs: float
    llf: float | None
    converged: bool
    nuisance: pd.Series = field(default_factory=partial(pd.Series, dtype=float))
    nuisance_bse: pd.Series = field(default_factory=partial(pd.Series, dtype=float))
    ratio_name: str | None = "odds ratio"
    details: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    assumed: Sequence[str] = ()
    seed: int | None = None
    # None if the checks were skipped.
    _verdicts: Sequence[Verdict] | None = None
    # What each argument that was left to the fit came to.
    _settings: Mapping[str, object] = field(default_factory=dict)
    # None for a model that has no formula of columns.
    _term_map: TermMap | None = None
    # None if the outcome's event was 1, true or yes in the user's own table.
    _event: Event | None = None
    # None if the study has no internal validation sample, or the checks were skipped.
    _twin: "Twin[FitResult] | None" = None
    # What makes the default interval other than Wald's, if anything can.
    _small_sample: SmallSample | None = None
    _profile_where: ProfileWhereWaldFails | None = None
    # The most by which clusters and survey weights raise a term's variance.
    _design_effect: float = 1.0
    _terms: Sequence[str]
    _free_parameters: int
    # Where an estimate is infinite, these hold the finite point at which the search stopped.
    _coefficients: Array
    _covariance: Array
    _diverged: Array
    _undefined: Array
    # A string in place of either is the reason why it is not available.
    _profile: ProfileLikelihood | str
    _risk: RiskModel | str

    @property
    def _own_terms(self) -> TermMap:
        """The map of exactly this fit's coefficients, which may be more or fewer than its formula's."""
        return (self._term_map or TermMap(())).select(self._terms)

    @property
    def params(self) -> pd.Series:
        """The coefficients. One that diverges is infinite or, if its sign is undefined, NaN."""
        limits = np.where(self._undefined, np.nan, np.copysign(np.inf, self._coefficients))
        estimates = np.where(self._diverged, limits, self._coefficients)
        return self._series(estimates, "estimate")

    @property
    def design_based(self) -> "FitResult | None":
        """The raked fit of the same formula and link, which needs no model for the errors.

        `fit_misclassified`, `fit_validation` and `fit_two_stage` make it from an internal validation
        sample. It is None if there is no such sample, with `check=False`, or if the sample is too small
        to give one, which the summary then says. Its own `notes` and `checks` say whether it is sound.
        """
        return None if self._twin is None else self._twin.fit

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, which counts the nuisance parameters too; None where `llf` is.

        Lower is better, among fits of one estimator to the same rows.
        """
        return None if self.llf is None else 2 * (self._free_parameters - self.llf)

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each assumption that the fit looked at; none if it had `check=False`.

        The columns are "check", "statistic", "p_value" (NaN for a rule that is not a test),
        "passed" and "remedy". A pass means only that these data show no fault. The manual's page of
        checks gives each one's statistic and thresholds.
        """
        verdicts = [verdict._asdict() for verdict in self._verdicts or ()]
        table = pd.DataFrame(verdicts, columns=_CHECK_COLUMNS)
        return table.astype({"statistic": float, "p_value": float, "passed": bool})

    @property
    def bse(self) -> pd.Series:
        """The large-sample standard errors. They allow for any clusters and survey weights."""
        variances = np.where(self._diverged, np.inf, np.diag(self._covariance))
        return self._series(np.sqrt(np.where(variances > 0, variances, np.nan)), "se")

    @property
    def tvalues(self) -> pd.Series:
        """Wald statistics: 0 for an infinite estimate, which is their limit."""
        return self._series(self._coefficients / self.bse.to_numpy(), "z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, each from the test that agrees with the term's default interval."""
        return self._p_values("auto")

    def _p_values(self, method: str) -> pd.Series:
        """Wald's, unless `method` is "auto"."""
        errors, degrees = self._errors_and_degrees(method)
        statistics = self._coefficients / errors
        p_values = self._series(2 * special.stdtr(degrees, -np.abs(statistics)), "p_value")
        if method == "auto":
            # A doubt about the profile is given with its interval.
            with quietly():
                for term in self._needing_profile:
                    p_values[term] = self.lr_test(term)["p_value"]
        return p_values

    def _errors_and_degrees(self, method: str) -> tuple[Array, Array]:
        """The standard errors that an interval uses, and the degrees of freedom of its t."""
        errors = self.bse.to_numpy()
        if method != "auto" or self._spread is None:
            return errors, np.full(len(errors), np.inf)
        variances, degrees = self._spread
        # No correction may shorten an interval, or give one to a term that had none.
        is_usable = np.isfinite(errors) & np.isfinite(variances + degrees)
        corrected = np.fmax(errors, np.sqrt(variances))
        return np.where(is_usable, corrected, errors), np.where(is_usable, degrees, np.inf)

    @cached_property
    def _spread(self) -> Spread | None:
        if self._small_sample is None:
            return None
        with np.errstate(all="ignore"):
            return self._small_sample.spread(np.eye(len(self._terms)))

    @cached_property
    def _needing_profile(self) -> list[str]:
        """The terms whose default interval is from the profile likelihood."""
        if self._profile_where is None:
            return []
        return self._profile_where.terms(np.isfinite(self.bse.to_numpy()))

    @cached_property
    def _profile_intervals(self) -> dict[tuple[str, float], ProfileInterval]:
        """The default intervals that have been found so far, by term and alpha. Each is slow."""
        return {}

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        covariance = self._covariance.copy()
        covariance[self._diverged, :] = np.nan
        covariance[:, self._diverged] = np.nan
        covariance[self._diverged, self._diverged] = np.inf
        return pd.DataFrame(covariance, index=list(self._terms), columns=list(self._terms))

    def conf_int(
        self, alpha: float = 0.05, method: str = "auto", terms: str | Iterable[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, in columns "lower" and "upper".

        Parameters
        ----------
        alpha
            One minus the confidence level.
        method
            "wald" is the estimate plus and minus a normal quantile times `bse`. "profile" needs a
            likelihood; the constant of a two-stage case-control study has no profile, and keeps its
            Wald interval. "auto" is Wald's except where that would be wrong. It is widened for few
            clusters or a small subsample, and a term whose likelihood is far from quadratic gets its
            profile interval. The summary says which it gave.
        terms
            The coefficients or factors wanted, if not all. Each profile interval takes a few dozen fits.
        """
        check_alpha(alpha)
        check_choice("method", method, INTERVAL_METHODS)
        chosen = list(self._terms) if terms is None else coefficients_named(terms, self._own_terms)
        errors, degrees = self._errors_and_degrees(method)
        half_width = self._series(-special.stdtrit(degrees, alpha / 2) * errors, "half_width")
        lower = self._coefficients - half_width
        upper = self._coefficients + half_width
        intervals = pd.DataFrame({"lower": lower, "upper": upper}).loc[chosen]
        if method == "wald":
            return intervals
        if method == "auto":
            for term in set(chosen) & set(self._needing_profile):
                limits, doubts = self._profile_interval(term, alpha)
                intervals.loc[term] = limits
                for doubt in doubts:
                    warn(doubt, ConvergenceWarning)
            return intervals

        profile = _available(self._profile)
        for term in set(chosen) & set(profile.contrasts):
            intervals.loc[term] = profile.interval(term, alpha, self.params[term])
        lacking = self._without_profile(chosen, method)
        # Nobody reads the constant of a case-control study, unless they asked for it by name.
        only_the_constant = terms is None and lacking == ["Intercept"]
        if lacking and not only_the_constant:
            _WALD_INSTEAD.warn(terms=lacking)
        return intervals

    def _profile_interval(self, term: str, alpha: float) -> ProfileInterval:
        found = self._profile_intervals
        if (term, alpha) not in found:
            found[term, alpha] = profile_interval(
                _available(self._profile), term, alpha, self.params[term]
            )
        return found[term, alpha]

    def _without_profile(self, terms: Iterable[str], method: str) -> list[str]:
        """The terms whose intervals are Wald's although the `method` is "profile"."""
        if method != "profile":
            return []
        profiled = _available(self._profile).contrasts
        return [term for term in terms if term not in profiled]

    def profile(self, term: str, values: Iterable[float]) -> pd.Series:
        """The profile log likelihood of one term at each of `values`."""
        profile = _available(self._profile)
        check_choice("term", term, profile.contrasts)
        grid = pd.Index(_numbers("values", values), name=term)
        return pd.Series([profile.at(term, value) for value in grid], index=grid, name="llf")

    def lr_test(self, term: str | Sequence[str], value: float | Sequence[float] = 0.0) -> pd.Series:
        """The likelihood-ratio test that some coefficients equal `value`.

        The statistic is twice the fall in the maximised log likelihood when they are held there.

        Parameters
        ----------
        term
            A coefficient, a whole factor such as "C(stage)" or "stage", or a list of either.
        value
            One number for them all, or one for each coefficient.

        Returns
        -------
        pandas.Series
            The chi-squared "statistic" and its "p_value"; then "df", unless `term` is the name of
            one coefficient.

        Examples
        --------
        >>> import mismeasure as mm
        >>> fit = mm.fit_logistic("rel ~ C(stage)", mm.datasets.load("wilms"), weights="children")
        >>> fit.lr_test("stage").round(1).to_dict()
        {'statistic': 119.6, 'p_value': 0.0, 'df': 3.0}
        """
        profile = _available(self._profile)
        terms, values = self._hypothesis(term, value)
        for name in terms:
            check_choice("term", name, profile.contrasts)
        restricted = (
            profile.at(terms[0], values[0])
            if len(terms) == 1
            else profile.at_several(terms, values)
        )
        assert self.llf is not None, "A fit that has a profile has a likelihood."
        test = _chi_squared(2 * (self.llf - restricted), len(terms))
        names_one_coefficient = isinstance(term, str) and term in self._terms
        return test.drop("df") if names_one_coefficient else test

    def wald_test(
        self, terms: str | Sequence[str], value: float | Sequence[float] = 0.0, method: str = "auto"
    ) -> pd.Series:
        """Wald's test of the same hypothesis as `lr_test`, for any estimator.

        With estimates b, their covariance V and the hypothesis b0, the statistic is
        (b - b0)' V^-1 (b - b0). It gives the "statistic", "p_value" and "df". It says nothing of a
        coefficient that is not finite, and so refuses one.

        Where the default intervals are widened, the statistic shrinks to match, and the p-value is from
        the F distribution. `method="wald"` makes neither correction.
        """
        check_choice("method", method, ("auto", "wald"))
        chosen, values = self._hypothesis(terms, value)
        errors = self.bse[chosen].to_numpy()
        if not np.isfinite(errors).all():
            lacking = listing(np.array(chosen)[~np.isfinite(errors)])
            raise InputError(f"There is no standard error for {lacking}. Try lr_test.")
        differences = self.params[chosen].to_numpy() - values
        covariance = self.cov_params().loc[chosen, chosen].to_numpy()
        of_chosen = np.eye(len(self._terms))[[self._terms.index(term) for term in chosen]]

        def spread(contrast: Array) -> Spread | None:
            assert self._small_sample is not None
            with np.errstate(all="ignore"):
                return self._small_sample.spread((contrast @ of_chosen)[None])

        is_corrected = method == "auto" and self._spread is not None
        statistic, p_value = wald_statistic(
            differences, covariance, spread if is_corrected else None
        )
        return pd.Series({"statistic": statistic, "p_value": p_value, "df": len(chosen)})

    def _hypothesis(self, names: object, value: object) -> tuple[list[str], Array]:
        terms = coefficients_named(names, self._own_terms)
        values = _numbers("value", value)
        if len(values) not in (1, len(terms)):
            raise InputError(f"value must be one number, or one for each of {listing(terms)}.")
        return terms, values * np.ones(len(terms))

    def ratio(
        self, term: str, increment: float = 1.0, alpha: float = 0.05, method: str = "auto"
    ) -> pd.Series:
        """The "ratio" for a change of `increment` in one term, with its "lower" and "upper"."""
        check_between("increment", increment)
        check_choice("term", term, self._terms)
        if self.ratio_name is None:
            raise InputError("This model's coefficients are not the logs of ratios.")
        limits = self.conf_int(alpha, method, term).iloc[0].to_numpy()
        if increment < 0:
            limits = limits[::-1]
        logs = np.array([self.params[term], *limits])
        with np.errstate(over="ignore"):
            ratios = np.exp(increment * logs) if increment else np.ones(3)
        return pd.Series(ratios, ["ratio", "lower", "upper"], name=term)

    def tidy(self, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """One row a term: estimate, se, z, p_value, the interval, and the ratio with its own."""
        intervals = self.conf_int(alpha, method)
        columns = [self.params, self.bse, self.tvalues, self._p_values(method), intervals]
        table = pd.concat(columns, axis=1)
        if self.ratio_name is not None:
            with np.errstate(over="ignore"):
                ratios = np.exp(table[["estimate", "lower", "upper"]].to_numpy())
            table[["ratio", "ratio_lower", "ratio_upper"]] = ratios
        return table.rename_axis("term")

    def predict(self, new_data: pd.DataFrame | None = None) -> pd.Series:
        """The risk of the true outcome for each row; NaN where a covariate is missing.

        With no argument it gives the fitted risks of the rows that the model was fitted to. A term
        that depends on a table's other rows, such as `I(age - age.mean())`, is refused for new rows.
        """
        risk = _available(self._risk)
        if new_data is None:
            return risk.fitted.rename("risk")
        risk.encoder.require_same_terms(new_data)
        predictor = risk.encoder.encode(new_data) @ self._coefficients
        curve = risk.link.curve(np.minimum(predictor, _LARGEST_PREDICTOR))
        above_one = int(np.sum(curve.complement < -_RISK_ROUNDING))
        if above_one:
            _RISK_ABOVE_ONE.warn(rows=above_one)
        return pd.Series(curve.risk, index=new_data.index, name="risk")

    def summary(self, alpha: float = 0.05, method: str = "auto") -> Table:
        """The fit as a table, with the facts about its data, every warning, and what it assumed.

        If there is a `design_based` fit, the last two columns give it, with its default intervals.
        """
        check_choice("method", method, INTERVAL_METHODS)
        # Merely showing a fit gives no warning. Any about its default intervals is among the notes.
        with quietly() if method == "auto" else nullcontext():
            tidy = self.tidy(alpha, method).rename_axis(None)
        raked = None
        if self.design_based is not None:
            raked = self.design_based.tidy(alpha).loc[tidy.index]
        notes = [
            facts_line(self.nobs, self.details, self.llf),
            *self._interval_notes(alpha, method),
            *(() if self._twin is None else twin_notes(self._twin, tidy, raked)),
            *self.notes,
            *closing_lines(self._verdicts, self.assumed),
        ]
        kinds = self._kinds_of_interval(method)
        shown, digits = summary_columns(tidy, raked, self.ratio_name, alpha, *kinds)
        shown.loc[self._diverged, "p"] = ""
        return Table(shown, f"{self.title}: {self.formula}", digits=digits, notes=notes)

    def _kinds_of_interval(self, method: str) -> tuple[str, dict[str, str]]:
        """The kind of interval that `method` gives, and that of each term which has another."""
        if method == "auto" and self._spread is not None:
            return "adjusted", {}
        profiled = set(self._needing_profile) if method == "auto" else set()
        if method == "profile":
            profiled = set(self._terms) - set(self._without_profile(self._terms, method))
        if not profiled:
            return "Wald", {}
        if method == "profile" or profiled == set(self._terms):
            return "Profile", dict.fromkeys(set(self._terms) - profiled, "Wald")
        return "Wald", dict.fromkeys(profiled, "profile")

    def _interval_notes(self, alpha: float, method: str) -> list[str]:
        """Why the default intervals are not Wald's, if they are not."""
        if method != "auto":
            return []
        if self._spread is not None:
            return [_ADJUSTED]
        if self._needing_profile:
            terms = listing(self._needing_profile, most=len(self._terms))
            found = [self._profile_interval(term, alpha) for term in self._needing_profile]
            return [
                f"Wald's method may be poor for {terms}, so the interval and p-value are from the "
                "profile likelihood.",
                *(doubt for interval in found for doubt in interval.doubts),
            ]
        return []

    @cached_property
    def _index(self) -> pd.Index:
        """Making an index of text costs more than a small fit's arithmetic, so it is done once."""
        return pd.Index(list(self._terms))

    def _series(self, values: Array, name: str) -> pd.Series:
        # A view, so that naming one series' index does not name the others'.
        return pd.Series(values, index=self._index.view(), name=name)


def _chi_squared(statistic: float, df: int) -> pd.Series:
    statistic = max(statistic, 0.0)
    return pd.Series({"statistic": statistic, "p_value": special.chdtrc(df, statistic), "df": df})


def _numbers(argument: str, given: object) -> Array:
    values = as_list(given)
    for value in values:
        check_between(argument, value)
    return np.array(values, dtype=float)


def _available(part: _Part | str) -> _Part:
    if isinstance(part, str):
        raise InputError(part)
    return part
