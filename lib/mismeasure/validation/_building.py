"""The paper's steps for choosing the models: Sections 3.1 to 3.3."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import chdtrc

from ..core._errors import BoundaryWarning, InputError
from ..core._notes import NoteKind
from ..core._types import Array
from ..core.formulas._encoding import Encoder, design_matrix
from ..core.formulas._formula import quoted, right_side
from ..core.formulas._terms import TermMap
from ..core.inference._assemble import assemble
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import FitResult
from ..core.inference._sandwich import sandwich
from ..core.inputs._columns import as_list, first_row, numeric_column, require_columns
from ..core.inputs._options import check_alpha, options
from ..core.inputs._regression import usable_rows
from ._error_model import ErrorModel, LabelledErrorModel, error_model_of
from ._families import FAMILIES, GAMMA, NORMAL
from ._family import Family
from ._fit import fit_validation
from ._inputs import require_support
from ._method_fit import inverse_information
from ._other_families import EVERY_FAMILY

_ON_CONSTRAINT = NoteKind(
    "the error model lies on a constraint", BoundaryWarning, "A fitted gamma mean or shape is 0."
)
# Toward 0 a power cannot be told from the constant, and a high one fits only the largest report.
_POWER_BOUNDS = (0.1, 3.0)
# The search ends when the powers are known to two decimals, and the log likelihood to three.
_POWER_TOLERANCES = {"xatol": 0.01, "fatol": 1e-3}
# A mean through the origin must bend down to stand in for the constant, so its power starts below 1.
_MULTIPLICATIVE_START = 0.7


@options(error=EVERY_FAMILY)
def fit_error_model(
    data: pd.DataFrame,
    *,
    exposure: str,
    mean: str,
    spread: str = "1",
    error: str = "gamma",
    weights: str | None = None,
) -> FitResult:
    """Fit f2, the true exposure's distribution, to the rows in which it was measured.

    It ignores the outcome, so it needs validated subjects who were not chosen by their outcome.

    Parameters
    ----------
    data, exposure, mean, spread, error, weights
        As for `fit_validation`.

    Returns
    -------
    FitResult
        The terms are named "mean[...]" and "spread[...]". `llf` is that of the exposure itself, so
        families can be compared.

    Examples
    --------
    >>> import mismeasure as mm
    >>> pharmacists = mm.datasets.load("synthetic-pharmacists")
    >>> fit = fit_error_model(pharmacists, exposure="doses", mean="reported")
    >>> list(fit.params.index)
    ['mean[Intercept]', 'mean[reported]', 'spread[Intercept]']
    """
    notes: list[str] = []
    family = EVERY_FAMILY[error]
    study = _read(data, exposure, mean, spread, family, weights, notes)
    model = study.labelled.model
    to_terms = study.labelled.to_terms
    names = study.labelled.names
    maximum = model.fit()
    covariance, normals = inverse_information(model, maximum)
    if len(normals):
        notes.append(_ON_CONSTRAINT.warn())
    contrasts = dict(zip(names, to_terms, strict=True))
    kind = f"{error}; spread is the {family.spread_name}" if family.has_spread else error
    return assemble(
        FitResult,
        ProfileLikelihood(model, maximum, contrasts, maximum.params, 0, model),
        sandwich(to_terms, covariance),
        np.zeros(len(names), dtype=bool),
        notes,
        advice="Simplify spread.",
        title=f"Error model ({kind})",
        formula=f"{exposure} ~ {mean} | {spread}",
        nobs=float(model.weights.sum()),
        ratio_name=None,
        _risk="An error model has no risk to predict.",
        _term_map=study.term_map(),
    )


@options()
def compare_error_families(
    data: pd.DataFrame,
    *,
    exposure: str,
    mean: str,
    spread: str = "1",
    log_mean: str | None = None,
    weights: str | None = None,
) -> pd.DataFrame:
    """Fit the error model in each family to the validation study, and compare them.

    A few dozen validated subjects can seldom tell the families apart.

    Parameters
    ----------
    data, exposure, mean, spread, weights
        As for `fit_validation`.
    log_mean
        Replaces `mean` for the log-normal, which usually wants the surrogate's log.

    Returns
    -------
    pandas.DataFrame
        Each family's "parameters", "llf" and "aic". Lower AIC is better. A family that cannot be
        fitted has NaN, and the reason in "problem".

    Examples
    --------
    >>> import mismeasure as mm
    >>> pharmacists = mm.datasets.load("synthetic-pharmacists")
    >>> compare_error_families(pharmacists, exposure="doses", mean="reported")["aic"].idxmin()
    'gamma'
    """
    # The normal allows any exposure, so a fault found here is the data's and not one family's.
    subjects = _read(data, exposure, mean, spread, NORMAL, weights, []).labelled.model.weights.sum()
    rows: dict[str, tuple[float, float | None, str]] = {}
    for name, family in FAMILIES.items():
        terms = log_mean if family.has_log_mean and log_mean is not None else mean
        try:
            fit = fit_error_model(
                data, exposure=exposure, mean=terms, spread=spread, error=name, weights=weights
            )
            if fit.nobs != subjects:
                raise InputError("log_mean changes the rows used. Drop its missing values first.")
            rows[name] = (len(fit.params), fit.llf, "" if fit.converged else "did not converge")
        except InputError as problem:
            rows[name] = (np.nan, np.nan, str(problem))
    table = pd.DataFrame.from_dict(rows, "index", columns=["parameters", "llf", "problem"])
    table.insert(2, "aic", 2 * table["parameters"] - 2 * table["llf"])
    return table


@options()
def compare_power_forms(
    data: pd.DataFrame, *, exposure: str, surrogate: str, weights: str | None = None
) -> pd.DataFrame:
    """Section 3.2: gamma models with mean a + b X^c and shape d + e X^f, for the surrogate X.

    The multiplicative mean has a = 0 and leaves b free, since b = 1 would depend on the units. It is
    left out if the surrogate is ever 0.

    Parameters
    ----------
    data, exposure, surrogate, weights
        As for `fit_validation`. The exposure must be positive, and the surrogate not negative.

    Returns
    -------
    pandas.DataFrame
        Each form's "parameters", "llf", the powers "c" and "f" (sought from 0.1 to 3), and the
        "p_value" of its likelihood-ratio test against the form with both powers free.

    Examples
    --------
    >>> import mismeasure as mm
    >>> pharmacists = mm.datasets.load("synthetic-pharmacists")
    >>> forms = compare_power_forms(pharmacists, exposure="doses", surrogate="reported")
    >>> forms.loc[["additive", "power in both"], "parameters"].tolist()
    [4, 6]
    """
    require_columns(data, [surrogate])
    term = quoted(surrogate)
    model = _read(data, exposure, term, term, GAMMA, weights, []).labelled.model
    rows, _ = usable_rows(data[data[exposure].notna()], [surrogate], weights, [])
    values = numeric_column(rows, surrogate)
    if values.min() < 0:
        raise InputError(
            f"'{surrogate}' is negative in {first_row(rows, values < 0)}: it has no powers."
        )

    forms = {"additive": _fit_power_form(model, values, free=[])}
    if values.min() > 0:
        forms["multiplicative mean"] = _fit_power_form(
            model, values, free=["c"], c=_MULTIPLICATIVE_START, has_constant=False
        )
    forms["power in the mean"] = _fit_power_form(model, values, free=["c"])
    forms["power in the shape"] = _fit_power_form(model, values, free=["f"])
    best = max(forms.values(), key=lambda form: form.llf)
    general = _fit_power_form(model, values, free=["c", "f"], c=best.c, f=best.f)
    forms["power in both"] = general

    table = pd.DataFrame(list(forms.values()), index=list(forms))
    statistics = 2 * np.maximum(general.llf - table["llf"], 0)
    degrees = general.parameters - table["parameters"]
    return table.assign(p_value=chdtrc(degrees, statistics).where(degrees > 0))


class _PowerForm(NamedTuple):
    """A row of `compare_power_forms`."""

    parameters: int
    llf: float
    c: float
    f: float


def _fit_power_form(
    model: ErrorModel,
    surrogate: Array,
    free: list[str],
    c: float = 1.0,
    f: float = 1.0,
    has_constant: bool = True,
) -> _PowerForm:
    """Maximise the gamma likelihood, equation (6), with the forms of Section 3.2:

        mean  μ = a + b X^c
        shape ν = d + e X^f

    At given powers both are linear, and `model` fits a, b, d and e. The powers that are named in
    `free` are then sought on that profile likelihood, from `c` and `f`. The others stay as they are
    given. Without a constant, a is 0.
    """
    powers = {"c": c, "f": f}

    def loss(values: Array) -> float:
        tried = powers | dict(zip(free, values, strict=True))
        mean = model.unit * _power_columns(surrogate, tried["c"], has_constant)
        spread = _power_columns(surrogate, tried["f"], has_constant=True)
        trial = replace(model, mean=mean, spread=spread).rescaled()[0]
        return -float(trial.fit().at.value)

    values = np.array([powers[name] for name in free])
    if free:
        bounds = [_POWER_BOUNDS for _ in free]
        values = optimize.minimize(
            loss, values, method="Nelder-Mead", bounds=bounds, options=_POWER_TOLERANCES
        ).x
    found = powers | dict(zip(free, values, strict=True))
    linear = ["a", "b", "d", "e"] if has_constant else ["b", "d", "e"]
    return _PowerForm(len(linear) + len(free), -loss(values), found["c"], found["f"])


def _power_columns(surrogate: Array, power: float, has_constant: bool) -> Array:
    """An orthogonal basis for X^power and any constant, with mean squares of 1: (columns, rows)."""
    raised = (surrogate / surrogate.max()) ** power
    columns = [np.ones(len(surrogate)), raised] if has_constant else [raised]
    return np.linalg.qr(np.column_stack(columns)).Q.T * np.sqrt(len(surrogate))


@options()
def forward_select(
    fit: Callable[[list[str]], FitResult], candidates: Sequence[str], alpha: float = 0.1
) -> pd.DataFrame:
    """Add, one at a time, the candidate with the smallest likelihood-ratio p-value below `alpha`.

    Parameters
    ----------
    fit
        Fits the model that has a given list of candidates added to it.
    candidates
        The terms to try, as they would be written in a formula.
    alpha
        The search stops when no p-value is below this.

    Returns
    -------
    pandas.DataFrame
        One row a step, indexed by the best candidate: its "statistic", "df", "p_value", and
        whether it was "added". Later inference takes no account of this search.

    Examples
    --------
    >>> import mismeasure as mm
    >>> children = mm.datasets.load("wilms")
    >>> def fit(terms):
    ...     return mm.fit_logistic(" + ".join(["rel ~ 1", *terms]), children, weights="children")
    >>> forward_select(fit, ["C(stage)", "histol", "instit"])["added"].to_dict()
    {'histol': True, 'C(stage)': True, 'instit': False}
    """
    check_alpha(alpha)
    current = fit([]) if callable(fit) else None
    if not isinstance(current, FitResult):
        raise InputError("fit must be a function that takes a list of terms and returns a fit.")
    chosen: list[str] = []
    remaining = list(dict.fromkeys(map(str, as_list(candidates))))
    steps = {}
    while remaining:
        fits = {name: fit([*chosen, name]) for name in remaining}
        tests = {name: _nested_test(current, larger, name) for name, larger in fits.items()}
        # Tiny p-values can all round to 0, and then the largest statistic wins.
        best = min(tests, key=lambda name: (tests[name].p_value, -tests[name].statistic))
        steps[best] = (*tests[best], tests[best].p_value < alpha)
        if tests[best].p_value >= alpha:
            break
        chosen.append(best)
        remaining.remove(best)
        current = fits[best]
    return pd.DataFrame.from_dict(steps, "index", columns=[*_NestedTest._fields, "added"])


@options()
def nondifferential_test(
    formula: str,
    data: pd.DataFrame,
    *,
    exposure: str,
    surrogate: str,
    link: str = "log",
    weights: str | None = None,
) -> pd.Series:
    """Section 3.3: among the validated, does the surrogate add to the true exposure's model?

    It is the likelihood-ratio test of β₂ = 0 in link(risk) = β₀ + β₁ x + β₂ X + the other terms, for
    the true exposure x and the surrogate X. With few events the test has little power, so a large
    p-value is weak evidence that the error is nondifferential.

    Parameters
    ----------
    formula, data, exposure, surrogate, link, weights
        As for `fit_validation`.

    Returns
    -------
    pandas.Series
        The likelihood-ratio "statistic" and its "p_value".

    Examples
    --------
    >>> import mismeasure as mm
    >>> pharmacists = mm.datasets.load("synthetic-pharmacists")
    >>> test = nondifferential_test(
    ...     "fever ~ doses", pharmacists, exposure="doses", surrogate="reported"
    ... )
    >>> bool(test["p_value"] > 0.05)
    True
    """
    validated = _measured_rows(data, exposure)
    require_columns(data, [surrogate])
    # The "uncorrected" method with the truth as its surrogate is the ordinary regression. That
    # needs a copy of the exposure, under a name that is longer than any in use.
    copy = max(map(str, data.columns), key=len).replace("`", "") + "_truth"
    fit = fit_validation(
        f"{formula} + {quoted(surrogate)}",
        validated.assign(**{copy: validated[exposure]}),
        exposure=exposure,
        surrogate=copy,
        link=link,
        weights=weights,
        method="uncorrected",
        check=False,
    )
    return fit.lr_test(surrogate)


class _NestedTest(NamedTuple):
    statistic: float
    df: int
    p_value: float


def _nested_test(smaller: FitResult, larger: FitResult, name: str) -> _NestedTest:
    """The likelihood-ratio test of the candidate `name`, which only the `larger` fit has."""
    if smaller.llf is None or larger.llf is None:
        raise InputError("Forward selection needs a method that has a likelihood.")
    if larger.nobs != smaller.nobs:
        raise InputError(f"Adding '{name}' changes the rows used. Drop its missing values first.")
    df = larger._free_parameters - smaller._free_parameters
    if df < 1:
        raise InputError(f"Adding '{name}' adds no parameter. Is it in the model already?")
    statistic = max(2 * (larger.llf - smaller.llf), 0.0)
    return _NestedTest(statistic, df, float(chdtrc(df, statistic)))


def _measured_rows(data: pd.DataFrame, exposure: str) -> pd.DataFrame:
    require_columns(data, [exposure])
    if data[exposure].isna().all():
        raise InputError(f"There are no validation rows: '{exposure}' is missing for everyone.")
    return data[data[exposure].notna()]


class _ValidationStudy(NamedTuple):
    """An error model for the validated rows, and the encoders of its two formulas."""

    labelled: LabelledErrorModel
    mean: Encoder
    spread: Encoder

    def term_map(self) -> TermMap:
        # A two-part model's log odds of being positive takes its terms from the mean.
        encoders = {"mean": self.mean, "spread": self.spread, "positive": self.mean}
        terms = [
            term.within(part)
            for part, encoder in encoders.items()
            for term in encoder.term_map.terms
        ]
        return TermMap(tuple(terms)).select(self.labelled.names)


def _read(
    data: pd.DataFrame,
    exposure: str,
    mean: str,
    spread: str,
    family: Family,
    weights: str | None,
    notes: list[str],
) -> _ValidationStudy:
    validated = _measured_rows(data, exposure)
    mean_formula = right_side("mean", mean, data)
    spread_formula = right_side("spread", spread, data)
    needed = [*mean_formula.columns, *spread_formula.columns]
    rows, counts = usable_rows(validated, needed, weights, notes)
    x = numeric_column(rows, exposure)
    require_support(family, x, rows, exposure)
    mean_matrix, mean_encoder = design_matrix(mean_formula, rows)
    spread_matrix, spread_encoder = design_matrix(spread_formula, rows)
    designs = [(mean_matrix, mean_encoder.terms), (spread_matrix, spread_encoder.terms)]
    labelled = error_model_of(family, *designs, x=x, weights=counts, counts=counts)
    if labelled.model.exact_exposures() is not None:
        raise InputError(
            f"'{mean}' gives every '{exposure}' exactly, so there is no error to model."
        )
    return _ValidationStudy(labelled, mean_encoder, spread_encoder)
