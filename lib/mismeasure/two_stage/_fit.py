"""`fit_two_stage`: from tables to a labelled result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from ..core._errors import InputError, listing
from ..core._types import Array
from ..core.design._few_errors import allowing_for_few_errors
from ..core.design._raking import rake
from ..core.design._twin import with_design_based
from ..core.inference._assemble import assemble, with_checks, with_sampling
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import FitResult, RiskModel
from ..core.inference._sandwich import sandwich
from ..core.inputs._options import check_flag, options
from ..core.inputs._regression import stating_event
from ..core.inputs._sampling import SamplingColumns
from ..core.likelihoods._links import LOGIT
from ._cells import tabulate
from ._checks import CHECKS, design_findings, model_findings
from ._equations import SolvedEquations
from ._inputs import Inputs, read_inputs
from ._methods import ALGORITHMS, COV_TYPES, METHODS, Settings, as_typed
from ._sample import observed_log_odds
from ._two_phase import two_phase_sample
from ._widening import SmallCells

_CASE_CONTROL = "case-control"
_NO_RISK = (
    "A case-control first stage does not identify a risk. If stage one is a whole cohort, fit "
    'with design="cohort".'
)
_AT_RANDOM = "within a cell, who was sampled has nothing to do with the stage-two covariates"
_MODEL_HOLDS = (
    "the formula is the true model, and the strata affect the risk only through its terms"
)
# A term whose contrast has less than this share along the constant has none, but for rounding.
_FREE_OF_CONSTANT = 1e-7


@options(
    method=METHODS,
    design=("case-control", "cohort"),
    cov_type=COV_TYPES,
    algorithm=ALGORITHMS,
    check=check_flag,
)
@stating_event
def fit_two_stage(
    formula: str,
    data: pd.DataFrame,
    *,
    strata: str | Sequence[str] | None = None,
    stage_one: pd.DataFrame | None = None,
    weights: str | None = None,
    method: str = "ml",
    design: str = "case-control",
    cov_type: str = "model",
    algorithm: str = "newton",
    cluster: str | Sequence[str] | None = None,
    survey_weights: str | None = None,
    check: bool = True,
) -> FitResult:
    """Logistic regression when some covariates were measured on a stratified subsample.

    The model is logit Pr(D = 1 | stratum, x) = x'b. The stratum must not affect the risk except
    through x, and within a stratum the cases, and the controls, must be sampled at random.
    If the stratum does affect the risk, only "wl" and the result's `design_based` estimate what a fit
    to everyone would. The checks compare the fit with `design_based`, test for an effect of the strata,
    look for cells that are too small for "ml", and test whether sampling depended on a covariate that
    is not among the strata.

    When the two stages conflict, the full likelihood can have several peaks. "ml" reports the
    highest that it reaches from up to three starts, which need not be the highest of all.

    Parameters
    ----------
    formula
        Such as "case ~ exposure + C(age)". It must have a constant.
    data
        Everyone, with the stage-two covariates missing for those not sampled; or, when
        `stage_one` is given, the stage-two rows alone.
    strata
        The column, or columns, that define the strata. Without any, stage two is a random sample
        of the cases and one of the controls. Only "ml" allows a cell with nobody sampled.
    stage_one
        A table with the strata columns, the outcome column and "count". The counts include
        those who went on to stage two. Strata are matched by label.
    weights
        A column of `data` that gives the number of subjects in each row.
    method
        "wl" (weighted likelihood), "pl" (the pseudo-likelihood of Breslow and Cain), "schill"
        (that of Schill et al.) or "ml" (full maximum likelihood).
    design
        How stage one was drawn: "case-control" or "cohort". Only the constant depends on it.
        For "case-control" it is given less log(N1/N0), and does not determine a risk.
    cov_type
        "model", "empirical" or, for "ml" only, "observed" (the inverse of the observed
        information). "wl" has one formula, which it gives for "model" and "empirical".
    algorithm
        For "ml": "newton" solves equations (9) to (11); "iterated" repeats the logistic fit of
        equation (12), which is slower and needs cases and controls in every stratum.
    cluster, survey_weights
        As for `fit_logistic`, with "wl" and a table of everyone. Stage two may be of single subjects
        or of whole clusters. The survey weights are everyone's, and leave out the chance of reaching
        stage two. The standard errors and intervals are then those of `fit_raking`, but the weights
        are not raked.
    check
        Whether to test the assumptions, and to make `design_based`: see `FitResult.checks`.

    Returns
    -------
    FitResult
        `nuisance` holds each stratum's delta_j, the log of its share of cases over its share of
        controls; it is infinite by "wl", "pl" and "schill" for a stratum that lacks either.
        "ml" has `llf` and profile intervals, except that the constant of a case-control study
        keeps its Wald interval. `bse` has the paper's standard errors, which are for large cells. The
        default intervals and p-values are corrected for the cells' sizes.

        `design_based` is `fit_raking` with the strata `[outcome, *strata]`, and with the proxy None
        for each covariate that has a missing value, so it rakes on those that everyone has. With
        `stage_one` there are none, and its estimates are those of "wl". Its constant is on the same
        scale as this fit's, and it leaves out the same strata. It is None if a cell has nobody sampled.

    References
    ----------
    Breslow NE, Holubkov R (1997). Weighted likelihood, pseudo-likelihood and maximum likelihood
    methods for logistic regression analysis of two-stage data.

    Examples
    --------
    The herpes study of the paper's Section 6:

    >>> import mismeasure as mm
    >>> herpes = mm.datasets.load("herpes")
    >>> fit = mm.fit_two_stage("case ~ accurate", herpes, strata="inaccurate", weights="count")
    >>> print(f"{fit.params['accurate']:.3f} ({fit.bse['accurate']:.3f})")
    0.958 (0.256)
    """
    settings = Settings(method, cov_type, algorithm)
    solver = settings.algorithm
    columns = SamplingColumns(weights, cluster, survey_weights)
    _refuse_unusable_design(columns, settings, stage_one)
    inputs = read_inputs(formula, data, strata, stage_one, columns, solver.needs_every_cell)
    if solver.needs_both_outcomes:
        _require_both_outcomes(inputs)
    if inputs.sampling.is_simple:
        estimate = solver.solve(inputs.sample)
        fit = _result(inputs, settings, estimate, design)
    else:
        estimate = None
        fit = _result_of_survey(inputs, settings, design)
    if not check:
        return fit
    return _checked(fit, inputs, settings, estimate, design)


def _refuse_unusable_design(
    columns: SamplingColumns, settings: Settings, stage_one: pd.DataFrame | None
) -> None:
    arguments = {"cluster": columns.cluster, "survey_weights": columns.survey_weights}
    given = " or ".join(name for name, value in arguments.items() if value is not None)
    if not given:
        return
    if not settings.method.is_design_based:
        owners = [name for name, method in METHODS.items() if method.is_design_based]
        raise InputError(
            f'method="{settings.method_name}" cannot take {given}, since it needs independent and '
            f"equally weighted subjects. Use {as_typed(owners)}, or fit_raking."
        )
    if stage_one is not None:
        raise InputError(
            f"A stage_one table has only counts, so it cannot be used with {given}. Give everyone's "
            "rows as data, with the stage-two covariates missing for those who were not sampled."
        )


def _checked(
    fit: FitResult,
    inputs: Inputs,
    settings: Settings,
    estimate: SolvedEquations | None,
    design: str,
) -> FitResult:
    """Add the design-based twin, and the verdicts. A survey's fit has no `estimate`."""
    is_design_based = settings.method.is_design_based
    assumption = None if is_design_based else _MODEL_HOLDS
    two_phase = cache(partial(two_phase_sample, inputs, design == _CASE_CONTROL))
    with np.errstate(all="ignore"):
        of_design = design_findings(inputs)
        fit = with_design_based(fit, two_phase, LOGIT, assumption, shared=of_design)
        fit = allowing_for_few_errors(fit)
        if estimate is None or is_design_based:
            return with_checks(fit, of_design, CHECKS)
        of_model = model_findings(inputs, settings, estimate, fit, two_phase)
    return with_checks(fit, [*of_design, *of_model], CHECKS)


def _require_both_outcomes(inputs: Inputs) -> None:
    lacking = np.asarray(inputs.stratum_labels)[~inputs.sample.has_both_outcomes]
    if len(lacking):
        raise InputError(
            f"Stratum {listing(lacking)} has no cases or no controls, and equation (12) divides "
            'by their number. Use algorithm="newton".'
        )


def _result(
    inputs: Inputs, settings: Settings, estimate: SolvedEquations, design: str
) -> FitResult:
    """Report the estimate in the formula's terms, and on the paper's scale."""
    sample = inputs.sample
    case_control = design == _CASE_CONTROL
    controls, cases = sample.stage_one.sum(axis=1)
    overall_log_odds = np.log(cases / controls)

    coefficients = estimate.coefficients
    if case_control:
        coefficients = coefficients - overall_log_odds * inputs.constant
    with np.errstate(all="ignore"):
        in_basis = estimate.covariance(settings.covariance, inputs.constant, case_control)
        covariance = sandwich(inputs.to_terms, in_basis)

    search = _search(inputs, estimate)
    has_likelihood = settings.method.has_likelihood
    fit = assemble(
        FitResult,
        search,
        covariance,
        estimate.diverged(inputs.to_terms),
        inputs.notes,
        advice=_advice(inputs, estimate),
        title=f"Two-stage {settings.method.title}",
        formula=inputs.formula,
        nobs=float(controls + cases),
        nuisance=_deltas(inputs, estimate.stratum_log_odds, overall_log_odds),
        details=_details(inputs, settings, design),
        assumed=[_AT_RANDOM],
        _coefficients=inputs.to_terms @ coefficients,
        _small_sample=SmallCells(estimate, settings.covariance, inputs.to_terms, covariance),
        _term_map=inputs.encoder.term_map,
        _profile=_likelihood(inputs, search, case_control) if has_likelihood else _no_likelihood(),
        _risk=_NO_RISK if case_control else _risk_model(inputs, estimate.coefficients),
    )
    return with_sampling(fit, inputs.sampling)


def _result_of_survey(inputs: Inputs, settings: Settings, design: str) -> FitResult:
    """Weighted likelihood with clusters or survey weights, which is raking on the cells alone."""
    case_control = design == _CASE_CONTROL
    sampling = inputs.sampling
    two_phase = replace(two_phase_sample(inputs, case_control), has_auxiliaries=False)
    raked = rake(two_phase, LOGIT, inputs.notes, check=False)
    stratum, outcome = np.divmod(inputs.cell, 2)
    totals = tabulate(outcome, stratum, sampling.weights, inputs.sample.stratum_count)
    controls, cases = totals.sum(axis=1)
    return replace(
        raked,
        title=f"Two-stage {settings.method.title}",
        nuisance=_deltas(inputs, observed_log_odds(totals), np.log(cases / controls)),
        details=_details(inputs, settings, design) | sampling.details,
        assumed=(_AT_RANDOM, sampling.independence),
        _profile=_no_likelihood(),
        _risk=_NO_RISK if case_control else raked._risk,
    )


def _deltas(inputs: Inputs, stratum_log_odds: Array, overall_log_odds: float) -> pd.Series:
    """By equation (4), delta_j = logit P_j - log(N_1 / N_0)."""
    names = [f"delta[{label}]" if label else "delta" for label in inputs.stratum_labels]
    return pd.Series(stratum_log_odds - overall_log_odds, names)


def _details(inputs: Inputs, settings: Settings, design: str) -> dict[str, str]:
    return {
        "Stage two": f"{inputs.sample.weights.sum():,.0f}",
        "Strata": str(inputs.sample.stratum_count),
        "Stage one": design,
        "Covariance": settings.covariance,
    }


def _search(inputs: Inputs, estimate: SolvedEquations) -> ProfileLikelihood:
    """What was maximised, with each term as a contrast of its parameters."""
    params = estimate.maximum.params
    # Any parameters after the coefficients belong to the strata, and are in no term.
    rows = inputs.to_terms @ np.eye(inputs.sample.term_count, len(params))
    contrasts = dict(zip(inputs.encoder.terms, rows, strict=True))
    return ProfileLikelihood(estimate.objective, estimate.maximum, contrasts, np.zeros_like(params))


def _likelihood(inputs: Inputs, search: ProfileLikelihood, case_control: bool) -> ProfileLikelihood:
    """The log of (15) or, for a cohort, of the joint probability of outcome and covariates.

    The search's likelihood is conditional on the strata. Adding sum_j N_+j log(N_+j / N) makes it
    the joint one. Subtracting sum_i N_i log(N_i / N) then conditions on the outcome, which gives
    (15). That does not identify the constant, so terms that involve it cannot be profiled.

    Each stage-two subject is a covariate class of their own, even if tied with another. Pooling
    ties would add a constant that depends on the formula, and spoil likelihood-ratio tests.
    """
    of_strata = _multinomial_log_likelihood(inputs.sample.stage_one.sum(axis=0))
    if not case_control:
        return replace(search, constant=of_strata)
    of_outcomes = _multinomial_log_likelihood(inputs.sample.stage_one.sum(axis=1))
    identified = {
        term: contrast
        for term, contrast in search.contrasts.items()
        if abs(contrast @ inputs.constant) <= _FREE_OF_CONSTANT * np.linalg.norm(contrast)
    }
    return replace(search, contrasts=identified, constant=of_strata - of_outcomes)


def _multinomial_log_likelihood(counts: Array) -> float:
    """Its maximum, without the multinomial coefficient."""
    return float(counts @ np.log(counts / counts.sum()))


def _no_likelihood() -> str:
    owners = [name for name, method in METHODS.items() if method.has_likelihood]
    return f"Only {as_typed(owners)} has a likelihood to profile. Use the default interval."


def _advice(inputs: Inputs, estimate: SolvedEquations) -> str:
    """What to say if the search failed."""
    advice = (
        'Use algorithm="newton" and cov_type="empirical", or merge sparse strata or categories.'
    )
    broken = estimate.broken_constraints()
    if not broken.any():
        return advice
    strata = listing(np.asarray(inputs.stratum_labels)[broken])
    return f"The solution breaks the likelihood's constraints in stratum {strata}. {advice}"


def _risk_model(inputs: Inputs, coefficients: Array) -> RiskModel:
    """Equation (1), with the stage-two rows' risks in the order of the user's table."""
    index = inputs.rows.index[inputs.positions]
    fitted = pd.Series(LOGIT.risk(coefficients @ inputs.sample.columns), index)
    original_order = np.argsort(inputs.positions, kind="stable")
    return RiskModel(inputs.encoder, LOGIT, fitted.iloc[original_order])
