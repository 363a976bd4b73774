"""`fit_multisource`: its arguments, checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from ..core._errors import IdentifiabilityWarning, InputError
from ..core._notes import NoteKind
from ..core.checks._declaration import Finding
from ..core.inference._assemble import with_checks
from ..core.inputs._options import (
    AUTO,
    check_count,
    check_flag,
    check_jobs,
    check_seed,
    is_auto,
    options,
    seed_to_record,
)
from ..core.inputs._regression import stating_event
from ._arguments import FEWER_SOURCES, Names
from ._checks import CHECKS, model_findings
from ._estimators import Tuning
from ._gibbs import Schedule
from ._inputs import Request
from ._methods import METHODS
from ._resampling import STANDARD_ERRORS
from ._results import MultiSourceResult

# Fewer draws or resamples than this could give no useful variance.
_FEWEST_REPEATS = 10

NOT_IDENTIFIED = NoteKind(
    "the exposure's scale is not identified",
    IdentifiabilityWarning,
    "With calibration=None the scale of {columns} is arbitrary in each group, so its coefficient "
    "is not identified. Give the first report's (intercept, slope).",
)


@dataclass(frozen=True, kw_only=True)
class _Model:
    """A choice of `model`.

    Attributes
    ----------
    free_intercept, kappa2
        The defaults of those arguments.
    takes_formula_covariates
        Whether `covariates` still defaults to the formula's, when a user names this model.
    sets_share_exposure
        Whether the exposures in a matched set are correlated: see `_sharing`.
    """

    free_intercept: bool
    kappa2: float | str
    takes_formula_covariates: bool
    sets_share_exposure: bool
    needs_calibration: bool


_MODELS = {
    "general": _Model(
        free_intercept=True,
        kappa2="auto",
        takes_formula_covariates=True,
        sets_share_exposure=True,
        needs_calibration=True,
    ),
    "paper": _Model(
        free_intercept=False,
        kappa2=1.0,
        takes_formula_covariates=False,
        sets_share_exposure=False,
        needs_calibration=False,
    ),
}


def _ignored(given: dict[str, Any]) -> Iterator[tuple[str, Sequence[str]]]:
    """Each setting that leaves some arguments without effect, and their names."""
    own = METHODS[given["method"]].arguments
    of_any = dict.fromkeys(name for method in METHODS.values() for name in method.arguments)
    yield f'method="{given["method"]}"', [name for name in of_any if name not in own]
    if "standard_errors" in own:
        resampling = STANDARD_ERRORS[given["standard_errors"]]
        if resampling is None or not resampling.uses_resamples:
            yield f'standard_errors="{given["standard_errors"]}"', ["resamples"]


@options(
    _ignored,
    model=tuple(_MODELS),
    check=check_flag,
    method=tuple(METHODS),
    chains=check_count,
    burn_in=partial(check_count, least=0),
    draws=partial(check_count, least=_FEWEST_REPEATS),
    seed=check_seed,
    thin=check_count,
    free_intercept=check_flag,
    shared_covariates=check_flag,
    standard_errors=tuple(STANDARD_ERRORS),
    resamples=partial(check_count, least=_FEWEST_REPEATS),
    restricted=check_flag,
    jobs=check_jobs,
    progress=check_flag,
)
@stating_event
def fit_multisource(
    formula: str,
    data: pd.DataFrame,
    *,
    exposure: str,
    reports: Sequence[str],
    biomarker: str | None = None,
    calibration: Sequence[float] | Mapping[int, Sequence[float]] | None,
    covariates: str | Sequence[str] | None = AUTO,
    matched: str | None = None,
    kappa2: float | Mapping[int, float] | str | None = None,
    method: str = "gibbs",
    chains: int = 4,
    burn_in: int = 1000,
    draws: int = 2000,
    seed: int | None = None,
    thin: int = 10,
    free_intercept: bool | None = None,
    shared_covariates: bool | None = None,
    standard_errors: str = "bootstrap",
    resamples: int = 200,
    restricted: bool = False,
    jobs: int = 1,
    progress: bool | None = None,
    model: str | None = None,
    check: bool = True,
) -> MultiSourceResult:
    """Case-control regression on an exposure T that is known only through three sources.

    In each group the biomarker is normal, T is linear in the biomarker, and each report is linear
    in T, all with independent normal errors: equations (1) and (2). Any source may be missing at
    random. Each draw of T gets a logistic fit, and equation (5) combines them.

    Parameters
    ----------
    formula
        Such as "case ~ T + age". It may transform the exposure, or interact with it. Each
        term must be defined for any T, so a B-spline needs `extrapolation="extend"`. Knots and
        `center(T)` are fixed once for all draws; write a number in place of `T.median()`.
    data
        One row a subject, with a blank for each source that is missing.
    exposure
        The formula's name for T. A column of that name is not read.
    reports, biomarker
        The columns of the two reports and of the biomarker, on scales where the model is linear.
    calibration
        The first report's known (intercept, slope), such as (0, 1) if it is unbiased, or
        {0: ..., 1: ...} for the controls and the cases. The data cannot check it, and the answer
        depends on it. None runs the model as printed, which does not identify the odds ratio.
    covariates
        The measurement model's covariates, as column names or a formula's right side. By default,
        those of `formula`: without them the draws of T are too weakly related to them. None for none.
    matched
        The column of matched sets, for a conditional logistic second stage.
    kappa2
        The second report's error variance over the first's; or {0: ..., 1: ...}; or "auto" to
        estimate it in each group, which rests on the biomarker. By default, as `model` says.
    method
        "gibbs" (Section 4.2), or "em" (Section 4.1), which fits the formula to the empirical
        Bayes exposures. These are shrunk toward each group's own mean, so "em" overstates the
        effect, even in large studies, unless the sources nearly determine T. With weak sources,
        the estimate of "gibbs" also runs somewhat high, but its interval is wide enough to cover.
    chains, burn_in, draws, thin
        Each chain discards `burn_in` cycles, and then keeps `draws`, one in every `thin` cycles.
        A cycle costs far less than a kept draw, and no more in a large study than a small one.
    free_intercept
        Give the second report its own intercept. By default, as `model` says.
    shared_covariates
        Whether the covariates shift both reports alike, as in the paper. By default they do only
        when there is no calibration. With one they shift the second report alone, since a shared
        shift cannot be told from a change in T when the reports' slopes are similar.
    standard_errors, resamples, restricted
        For "em": "bootstrap" with `resamples` samples, "jackknife", or "naive" (which takes the
        exposures as known); and whether to use the paper's divisors for the variances, in place
        of those that maximise the likelihood.
    jobs, progress
        How many chains to run at once (-1 for one a core), which does not change the result; and
        whether to show a progress bar, by default on a terminal.
    seed
        Repeats the fit. Without one, a new seed is drawn and kept in the result.
    model
        "general" gives the second report its own intercept and error variance, so that its units do
        not matter, and lets the members of a matched set share part of their exposure. "paper" has
        one intercept, `kappa2=1`, independent subjects, and only the covariates that you name. The
        default is "general", unless you give `free_intercept` or `calibration=None`.
    check
        Whether to test the assumptions: see `FitResult.checks`.

    Returns
    -------
    MultiSourceResult
        The coefficients of `formula`, per unit of T on the calibration's scale. It also has each
        subject's `exposures`, the chains' `diagnostics` and `completed` data sets. The two stages
        have no joint likelihood, so there is no `llf` or profile interval.

    Notes
    -----
    In the paper's symbols, `exposure` is T, `reports` are X and Y, `biomarker` is Z, `covariates`
    are w, and the formula's other terms are U. `calibration` is the intercept and slope of X in
    equations (1), `kappa2` is kappa squared, and `burn_in` is t_0. The result's `params` and
    `cov_params` are theta* and V* of equation (5), and its `nuisance` is Omega.

    As printed, the prior is flat in the coefficients and in the log of each variance. With a
    calibration the variances of T and of the reports get proper priors, each worth one
    observation, at 10% and 1% of the first report's variance. The log of an estimated `kappa2` has a
    normal prior with a standard deviation of 1, about the ratio of the reports' variances.

    References
    ----------
    Raghunathan TE, Siscovick DS (1998). Combining exposure information from various sources in an
    analysis of a case-control study.

    Examples
    --------
    >>> import mismeasure as mm
    >>> fit = mm.fit_multisource(
    ...     "case ~ T + age", mm.datasets.load("synthetic-cardiac-arrest"), exposure="T",
    ...     reports=["log_subject", "log_spouse"], biomarker="log_red_cell", calibration=(0, 1),
    ...     matched="set", seed=1,
    ... )
    >>> list(fit.params.index), fit.converged
    (['T', 'age'], True)
    """
    if biomarker is None:
        raise InputError(
            f"fit_multisource needs a biomarker as well as two reports. {FEWER_SOURCES}"
        )
    if model is None:
        model = "general" if free_intercept is None and calibration is not None else "paper"
    elif not _MODELS[model].takes_formula_covariates:
        # `data` has not been checked yet, and may not be a table.
        covariates = None if is_auto(covariates, getattr(data, "columns", ())) else covariates
    defaults = _MODELS[model]
    if calibration is None and (defaults.needs_calibration or is_auto(kappa2)):
        raise InputError(
            'calibration=None is the model as printed. It needs model="paper", and a number as kappa2.'
        )

    request = Request(
        formula=formula,
        data=data,
        names=Names(exposure, reports, biomarker),
        calibration=calibration,
        covariates=covariates,
        matched=matched,
        kappa2=defaults.kappa2 if kappa2 is None else kappa2,
        free_intercept=defaults.free_intercept if free_intercept is None else bool(free_intercept),
        shared_covariates=shared_covariates,
        sets_share_exposure=defaults.sets_share_exposure,
    )
    tuning = Tuning(
        seed=seed_to_record(seed),
        progress=progress,
        schedule=Schedule(int(burn_in), int(draws), int(thin)),
        chains=chains,
        jobs=jobs,
        standard_errors=standard_errors,
        resamples=resamples,
        restricted=bool(restricted),
    )
    inputs = request.read()
    if not inputs.calibrated:
        inputs.notes.append(NOT_IDENTIFIED.warn(columns=[exposure]))

    fit = METHODS[method].solve(inputs, tuning)
    settings = {
        "model": model,
        "covariates": inputs.covariate_formula if request.covariates_from_formula else covariates,
        "free_intercept": request.free_intercept,
        "kappa2": request.kappa2,
    }
    fit = replace(fit, _settings=settings)
    if not check:
        return fit

    def findings() -> Iterator[Finding | None]:
        # A model that is not identified has had its warning, and its estimates cannot be judged.
        if inputs.calibrated:
            yield from model_findings(request, inputs, tuning, fit)
            check_sources = METHODS[method].check_sources
            if check_sources is not None:
                yield check_sources(inputs, fit)

    return with_checks(fit, findings(), CHECKS)
