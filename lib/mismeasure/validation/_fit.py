"""`fit_validation`: from tables to a labelled result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from ..core._errors import AssumptionWarning, InputError
from ..core._notes import NoteKind
from ..core._types import Array
from ..core.design._few_errors import allowing_for_few_errors
from ..core.formulas._formula import check_terms, quoted
from ..core.inference._assemble import with_checks
from ..core.inputs._options import AUTO, NO_EFFECT, check_flag, is_auto, options
from ..core.inputs._regression import stating_event
from ..core.inputs._sampling import SamplingColumns
from ._candidates import Candidates
from ._checks import CHECKS, findings
from ._choice import with_error_model
from ._design_based import with_twin
from ._examination import Examination
from ._inputs import Inputs, Request, read_inputs
from ._method_fit import MethodFit
from ._methods import METHODS, Method
from ._other_families import EVERY_FAMILY
from ._outcome import LINK_CHOICES
from ._results import ValidationResult, as_result

SELECTION_NOT_MODELLED = NoteKind(
    "selection not modelled",
    AssumptionWarning,
    "ML allows for selection on {columns} only if it is in the model. Add it to {argument}.",
)


def _check_terms_or_none(argument: str, text: object) -> None:
    if text is not None:
        check_terms(argument, text)


def _ignored(given: dict[str, Any]) -> Iterator[tuple[str, Sequence[str]]]:
    """Each setting that leaves some arguments without effect, and their names."""
    method = METHODS[given["method"]]
    # The design-based estimate, which comes with the checks, uses `selection` under every method.
    used_by_twin = {"selection"} if given["check"] else set()
    yield f'method="{method.name}"', [name for name in method.ignores if name not in used_by_twin]
    if given["external"] is None and method.corrects:
        yield "no external study", ["external_weights"]


@options(
    _ignored,
    check=check_flag,
    error=("auto", *EVERY_FAMILY),
    link=LINK_CHOICES,
    method=METHODS,
    expectation=("quadrature", "printed"),
    differential=check_flag,
    mean=_check_terms_or_none,
    spread=_check_terms_or_none,
    selection=check_terms,
    marginal=check_terms,
)
@stating_event
def fit_validation(
    formula: str,
    data: pd.DataFrame,
    *,
    exposure: str,
    surrogate: str,
    mean: str | None = AUTO,
    spread: str | None = AUTO,
    error: str = AUTO,
    link: str = "log",
    method: str = "ml",
    external: pd.DataFrame | None = None,
    selection: str | None = None,
    weights: str | None = None,
    expectation: str = "quadrature",
    differential: bool = False,
    marginal: str | None = None,
    external_weights: str | None = None,
    cluster: str | Sequence[str] | None = None,
    survey_weights: str | None = None,
    check: bool = True,
) -> ValidationResult:
    """Binary regression on an exposure that only a validation study measured well.

    The outcome model f1 is Pr(outcome | true exposure, covariates). The error model f2 is the
    distribution of the true exposure given the surrogate and covariates. Unless `differential`,
    the surrogate must say nothing about the outcome once the true exposure is known.

    By default the library chooses f2, and the summary states it. If some of the study's own subjects
    were validated, `design_based` holds an estimate that needs neither f2 nor nondifferential error.
    Report that, unless you have other grounds to believe them. It is the same as

        fit_raking(formula, data, proxies={exposure: surrogate}, strata=outcome, link=link)

    with any `weights`, `cluster` and `survey_weights`. There are three differences. With `selection`,
    its weights start from the fitted chances. A spline or a centred term has this fit's knots and
    centre. And a surrogate that the formula cannot take, such as 0 in a log, is first brought within
    the range of the validated exposures. If its notes doubt that the validated were drawn at random,
    give `selection`, or make that call with more `strata`.

    The checks compare the two estimates. They also test a given f2, look for wild reports, a rival
    peak and separation, and compare an external study with the main one.

    A case-control study needs `link="logit"`. f2 then describes cases and controls together, which
    is close unless the effect is very strong, and the constant gives no risk.

    Parameters
    ----------
    formula
        Such as "fever ~ doses + age". It names the true exposure, which may interact with
        covariates, or enter as a curve such as "doses + I(doses**2)" or "cr(doses, df=3,
        constraints='center')". A `bs` spline is flat beyond the validated exposures.
    data
        The main study and any internal validation study, with one row a subject.
    exposure, surrogate
        The true exposure's column, missing outside the validation study, and its surrogate's.
        Each is an amount, or yes/no.
    mean, spread
        Right-hand sides for f2's two parameters, or None for the surrogate alone. An "auto" mean has
        the covariates of `formula` and `selection`, the surrogate's interaction with any that modify
        the exposure, and the surrogate on the scale that fits best. A change of slope, a step at
        zero and a trend in the spread enter if they clearly help. If you give `mean`, the rest of f2
        defaults to the paper's: a gamma whose shape is linear in the surrogate.
    error
        The paper's families are "gamma" (the mean, and the shape), "normal" (the mean, and the log
        of the standard deviation) and "lognormal" (the same, for the log of the exposure). The
        others are "gamma-log" (the logs of the mean and the shape), "two-part" (the same for the
        positive values, with a logistic model for the zeros) and "binary" (the log odds). "auto"
        follows the exposure's support and, if that is positive, takes the family that fits best.
    link
        "log" for prevalence ratios, or "logit" for odds ratios.
    method
        "uncorrected"; "regression-calibration"; "ml", which needs f2 to be right; "sp", which
        uses the validated rows alone; or "sple", which is consistent even if f2 is wrong.
    external
        A separate validation study with the exposure and f2's variables, for "ml" and
        "regression-calibration". f2 must be the same there as in `data`.
    selection
        The right-hand side of a logistic model for being validated. It may use the outcome. By
        default the validated are a simple random sample. "ml" needs no weights, and allows for it
        by having its other terms in f2.
    weights, external_weights
        A column that gives the number of subjects in each row, and that of `external` if its name
        is different.
    expectation
        How "sple" averages over f2: by "quadrature", or as "printed" in Appendix 1, whose time
        grows as the number of subjects times the number validated.
    differential
        For "ml": let the error depend on the outcome. `mean` and `spread` then describe a normal
        distribution for the *surrogate* (by default "exposure + outcome" and "1"), and `error` is
        the family of the true exposure.
    marginal
        With `differential`: the right-hand side for the true exposure's mean. By default, the
        other terms of `formula`.
    cluster, survey_weights
        As for `fit_logistic`. Single subjects or whole clusters may have been validated. The survey
        weights leave out the chance of being validated. They weight f1 and f2, but not the model for
        `selection`. An external study's subjects are taken as independent and unweighted.
    check
        Whether to test the assumptions, and to make `design_based`: see `FitResult.checks`.

    Returns
    -------
    ValidationResult
        The exposure's coefficient has the true exposure's name under every method. `nuisance`
        holds f2's parameters. "ml" and "uncorrected" have `llf`, profile intervals and `lr_test`,
        unless there are clusters or survey weights.

    References
    ----------
    Spiegelman D, Casella M (1997). Fully parametric and semi-parametric regression models for
    common events with covariate measurement error in main study/validation study designs.
    Biometrics 53:395-409.

    Examples
    --------
    On the synthetic stand-in for the paper's pharmacists:

    >>> import mismeasure as mm
    >>> fit = mm.fit_validation(
    ...     "fever ~ doses + age", mm.datasets.load("synthetic-pharmacists"),
    ...     exposure="doses", surrogate="reported", check=False,
    ... )
    >>> fit.details["Error"]
    'gamma-log'
    """
    call = _Call(
        formula=formula,
        data=data,
        exposure=exposure,
        surrogate=surrogate,
        mean=mean,
        spread=spread,
        error=error,
        link=link,
        method=method,
        external=external,
        selection=selection,
        sampling_columns=SamplingColumns(weights, cluster, survey_weights),
        expectation=expectation,
        differential=differential,
        marginal=marginal,
        external_weights=external_weights,
    )
    inputs, candidates, estimate, fit = _fit(call)
    if not check:
        return fit
    if "selection" in METHODS[method].ignores:
        fit = replace(fit, notes=(*_report_unused_selection(inputs), *fit.notes))
    fit = with_twin(fit, inputs, estimate, METHODS[method])
    if METHODS[method].corrects:
        fit = allowing_for_few_errors(fit)
    refit = partial(_refit, call, fit)
    examination = Examination(inputs, candidates, estimate, fit, METHODS[method], refit)
    return with_checks(fit, findings(examination, external_weights), CHECKS)


@dataclass(frozen=True, kw_only=True)
class _Call:
    """The arguments of `fit_validation`, kept so that a check can repeat it with some changed."""

    formula: str
    data: pd.DataFrame
    exposure: str
    surrogate: str
    mean: str | None
    spread: str | None
    error: str
    link: str
    method: str
    external: pd.DataFrame | None
    selection: str | None
    sampling_columns: SamplingColumns
    expectation: str
    differential: bool
    marginal: str | None
    external_weights: str | None

    def request(self) -> Request:
        return Request(
            formula=self.formula,
            exposure=self.exposure,
            surrogate=self.surrogate,
            mean=self._terms(self.mean),
            spread=self._terms(self.spread),
            error=None if is_auto(self.error) else self.error,
            link=self.link,
            selection=self.selection,
            differential=self.differential,
            marginal=self.marginal,
            expectation=self.expectation,
        )

    def _terms(self, given: str | None) -> str | None:
        """A user's None means the surrogate alone. A `Request`'s None leaves the choice open."""
        # The data and the surrogate have not been checked yet, so they may be of any type.
        if is_auto(given, getattr(self.data, "columns", ())):
            return None
        if given is None and not self.differential and isinstance(self.surrogate, str):
            return quoted(self.surrogate)
        return given


def _fit(call: _Call) -> tuple[Inputs, Candidates, MethodFit, ValidationResult]:
    """The result without its checks, preceded by what the checks need."""
    method = METHODS[call.method]
    _require_supported(call, method)
    inputs = read_inputs(
        call.request(), call.data, call.external, call.sampling_columns, call.external_weights
    )
    candidates = Candidates(inputs)
    if method.corrects:
        _require_selection_honoured(inputs, method)
    if method.corrects and not inputs.has_external:
        inputs.sampling.require_several_clusters(inputs.validated)
    settings = {}
    if method.uses_error_model:
        inputs = with_error_model(candidates, method)
        settings = _error_model_settings(inputs.request, method)
    estimate = method.solver(inputs)
    fit = as_result(inputs, estimate, method)
    return inputs, candidates, estimate, replace(fit, _settings=settings)


def _refit(call: _Call, fit: ValidationResult, **changes: Any) -> Array:
    """The coefficients, in the order of `fit`'s, with some arguments changed."""
    if "data" in changes:
        # With fewer rows, the error model is still the one that was chosen.
        changes = {**fit._settings, **changes}
    *_, changed = _fit(replace(call, **changes))
    return changed.params.reindex(fit.params.index).to_numpy()


def _error_model_settings(request: Request, method: Method) -> dict[str, str | None]:
    """The arguments that would ask for this same error model."""
    parts = {"mean": request.mean, "spread": request.spread, "error": request.error}
    return {name: value for name, value in parts.items() if name not in method.ignores}


def _require_supported(call: _Call, method: Method) -> None:
    if call.external is not None and (method.needs_internal_sample or call.differential):
        setting = "differential=True" if call.differential else f'method="{method.name}"'
        raise InputError(
            f"{setting} needs the outcomes of the validated subjects, which an external study "
            "lacks. Put them in data."
        )
    if call.differential and not method.allows_differential:
        raise InputError(f'differential=True belongs to method="ml", not "{method.name}".')
    if call.marginal is not None and not call.differential:
        raise InputError("marginal needs differential=True.")


def _report_unused_selection(inputs: Inputs) -> list[str]:
    """For a method that has no use for `selection`, where no design-based estimate has one either."""
    if inputs.request.selection is None or inputs.validated.any():
        return []
    note = NO_EFFECT.warn(
        setting="nobody in data validated",
        arguments=["selection"],
        listed="'selection'",
        verb="has",
    )
    return [note]


def _require_selection_honoured(inputs: Inputs, method: Method) -> None:
    """Refuse a `selection` that cannot apply, and warn of one that the models do not cover.

    Who was validated drops out of likelihood (4) if it depends only on variables that the models
    describe or condition on. A mean that the library chooses is offered the terms of `selection`,
    but one that the user gives may lack them.
    """
    selection = inputs.formulas.get("selection")
    if selection is None:
        return
    has_external_rows = len(inputs.x) > inputs.size
    if has_external_rows:
        raise InputError(
            "selection says which of the main study's subjects were validated, so it cannot go with "
            "external. Put whatever the external study was chosen by in mean."
        )
    request = inputs.request
    library_chooses_mean = request.mean is None and not request.differential
    if method.weights_by_selection or library_chooses_mean:
        return
    modelled = {inputs.outcome_name, request.surrogate}
    for role, formula in inputs.formulas.items():
        if role != "selection":
            modelled.update(formula.columns)
    lacking = sorted(set(selection.columns) - modelled)
    if lacking:
        argument = "marginal" if request.differential else "mean"
        inputs.notes.append(SELECTION_NOT_MODELLED.warn(columns=lacking, argument=argument))
