"""A validation study's estimate as a labelled result."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..core._errors import BoundaryWarning, IdentifiabilityWarning, InputError
from ..core._notes import NoteKind
from ..core._types import Array
from ..core.checks._wording import NOT_CUT
from ..core.inference._assemble import assemble, with_sampling
from ..core.inference._intervals import ProfileWhereWaldFails
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import FitResult, RiskModel
from ..core.likelihoods._links import LINKS
from ._design import CurvedDesign
from ._inputs import Inputs, count_values
from ._method_fit import MethodFit, split_by_study
from ._methods import Method

_SHARES_UNDEFINED = NoteKind(
    "the shares of information are undefined",
    IdentifiabilityWarning,
    "The validation study's own likelihood is not concave at the joint estimate, so the shares of "
    "{terms} are NaN.",
)
_ON_CONSTRAINT = NoteKind(
    "the estimate lies on a constraint",
    BoundaryWarning,
    "The estimate lies on a constraint: {constraints}. The Wald standard errors of {terms} are "
    "then unreliable, so {advice}.",
)
_SPREAD_EXTRAPOLATED = NoteKind(
    "the spread is extrapolated",
    IdentifiabilityWarning,
    "The spread model '{spread}' gives some subjects a standard deviation {factor:.3g} times the "
    "largest among the validated, which can dominate the estimate of {columns}. It is a model for "
    'the log of the standard deviation: use the log of a skewed surrogate there, or spread="1".',
)
# The factor that brings that warning: an order of magnitude beyond anything that was seen.
_WILD_EXTRAPOLATION = 10
# A number with five or more decimals, unless it is part of a name.
_LONG_NUMBER = re.compile(r"(?<![\w.])\d+\.\d{5,}")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ValidationResult(FitResult):
    """A `FitResult` with the diagnostics of a validation study.

    Attributes
    ----------
    fitted : pandas.Series
        Each row's fitted risk. "sp" and "sple" give it for the validated rows only.
    on_constraint : bool
        Whether the estimate lies on one of Appendix 3's constraints.
    """

    fitted: pd.Series
    on_constraint: bool
    _residuals: Callable[[], pd.DataFrame] | None
    # A string in its place is the reason why it is not available.
    _relative_information: Callable[[], pd.Series] | str

    def residuals(self) -> pd.DataFrame:
        """For each validated row: the "observed" and "fitted" exposure, and the "residual".

        That is the error model's deviance residual, standardised for its spread and leverage.
        """
        if self._residuals is None:
            raise InputError(
                'Only "ml", "sple" and regression calibration have an error model, and residuals.'
            )
        return self._residuals()

    def relative_information(self) -> pd.Series:
        """The paper's Table 2: the share of each parameter's precision that validation supplies.

        It is the variance from both studies over that from the validation study alone, each from
        the observed information at the joint estimate. Like a Wald interval, it is unreliable on a
        constraint.
        """
        if isinstance(self._relative_information, str):
            raise InputError(self._relative_information)
        shares = self._relative_information()
        undefined = shares.index[shares.isna()]
        if len(undefined):
            _SHARES_UNDEFINED.warn(terms=undefined)
        return shares


def as_result(inputs: Inputs, estimate: MethodFit, method: Method) -> ValidationResult:
    link = LINKS[inputs.request.link]
    encoder = estimate.working.encoder
    width = len(encoder.terms)
    residuals = None
    if estimate.error is not None:
        residuals = partial(
            estimate.error.residuals, estimate.of_error, inputs.error_rows.index, inputs.counts
        )
    profile = _usable_profile(estimate)
    profile_where = _profile_where(inputs, estimate, profile)
    fit = assemble(
        ValidationResult,
        estimate.search,
        estimate.covariance[:width, :width],
        estimate.diverged,
        [
            *inputs.notes,
            *_report_binding(estimate, profile_where),
            *_report_extrapolation(inputs, estimate),
        ],
        advice="Simplify the models, or validate more.",
        title=method.title,
        formula=inputs.request.formula,
        nobs=float(inputs.sampling.counts.sum()),
        llf=float(estimate.search.maximum.at.value) if estimate.has_likelihood else None,
        nuisance=pd.Series(estimate.nuisance, dtype=float),
        nuisance_bse=_nuisance_errors(estimate, estimate.covariance),
        ratio_name=link.ratio_name,
        details=_details(inputs, estimate, method),
        fitted=estimate.fitted.rename("risk"),
        on_constraint=bool(estimate.binding),
        assumed=[*_assumed_of_exposure(inputs, method), *_assumed_of_sampling(inputs, method)],
        _residuals=residuals,
        _relative_information=_usable_shares(inputs, estimate),
        _profile=profile,
        _profile_where=profile_where,
        _risk=RiskModel(encoder, link, estimate.fitted),
        _term_map=encoder.term_map,
    )
    if inputs.sampling.is_simple:
        return with_sampling(fit, inputs.sampling)
    with np.errstate(all="ignore"):
        influence = split_by_study(inputs, estimate.influence())
        fit = replace(fit, nuisance_bse=_nuisance_errors(estimate, influence.covariance()))
    of_terms = np.eye(width, len(influence.values))
    return with_sampling(fit, inputs.sampling, partial(influence.of, of_terms))


def _nuisance_errors(estimate: MethodFit, covariance: Array) -> pd.Series:
    """The `covariance` has f1's terms first. Under some methods it has nothing else."""
    width = len(estimate.working.encoder.terms)
    errors = np.sqrt(np.abs(np.diag(covariance)[width:]))
    return pd.Series(errors, list(estimate.nuisance)[: len(errors)])


def _details(inputs: Inputs, estimate: MethodFit, method: Method) -> dict[str, str]:
    """The lines of the summary that describe the study and its models."""
    validated = inputs.counts * inputs.measured
    details = {"Link": inputs.request.link, "Validated": f"{validated[: inputs.size].sum():,.0f}"}
    if inputs.has_external:
        details["External validation"] = f"{validated[inputs.size :].sum():,.0f}"
    design = estimate.working.design
    if isinstance(design, CurvedDesign) and design.flat_beyond:
        low, high = design.flat_beyond
        details["Spline"] = f"flat below {low:.4g} and above {high:.4g}"
    if estimate.error is not None:
        details["Error model"] = _error_model_in_words(inputs, method)
    if inputs.request.selection and method.corrects:
        details["Selection"] = inputs.request.selection
    return details | dict(estimate.details)


def _error_model_in_words(inputs: Inputs, method: Method) -> str:
    texts = {part: _formula_in_words(formula.text) for part, formula in inputs.formulas.items()}
    if method.predicts_by_least_squares:
        return f"least squares on {texts['mean']}"
    template = inputs.request.family.description
    if inputs.request.differential:
        template += "; the surrogate is normal, with a mean in {surrogate mean}"
    for part, formula in inputs.formulas.items():
        if formula.text == "1":
            template = _reworded_for_constant(template, "{" + part + "}")
    return template.format(**texts)


def _formula_in_words(text: str) -> str:
    """The constants in a chosen term are rounded here, and whole in `nuisance`."""
    if text == "1":
        return "a constant"
    rounded = _LONG_NUMBER.sub(lambda number: f"{float(number[0]):.4g}", text)
    return f"'{rounded}'"


def _reworded_for_constant(template: str, field: str) -> str:
    """Make "a log SD in {spread}" read "a constant log SD", and "its log SD in {spread}" likewise."""
    template = re.sub(rf"a ((?:log )?\w+) in {re.escape(field)}", r"a constant \1", template)
    return template.replace(f" in {field}", " constant")


def _assumed_of_exposure(inputs: Inputs, method: Method) -> list[str]:
    """What the fit takes on trust about the exposure and its error."""
    request = inputs.request
    if not method.corrects:
        return [f"'{request.surrogate}' has no error"]
    assumed = [f"'{request.exposure}' has no error where it was measured"]
    if not inputs.validated.any():
        return [*assumed, "the error is nondifferential, and the same in the external study"]
    assumed.append(f"who was validated has nothing more to do with '{request.exposure}'")
    needs_nondifferential = method.uses_error_model and not request.differential
    if needs_nondifferential and count_values(inputs.x) == 2:
        assumed.append(NOT_CUT.format(request.exposure))
    return assumed


def _assumed_of_sampling(inputs: Inputs, method: Method) -> list[str]:
    """What the fit takes on trust about how the main study's subjects were chosen."""
    if inputs.request.link == "log":
        return ['subjects were not chosen by their outcome (if they were, use link="logit")']
    if not method.uses_error_model:
        return []
    return [
        "if subjects were chosen by their outcome, the error model suits cases and controls "
        "together, and the constant gives no risk"
    ]


def _usable_profile(estimate: MethodFit) -> ProfileLikelihood | str:
    """The likelihood to profile, or the reason why there is none."""
    if not estimate.has_likelihood:
        return 'Only "ml" and "uncorrected" have a likelihood. Use the default interval.'
    if estimate.nuisance and not estimate.search.maximum.converged:
        return "The fit did not converge, so it has no maximum to profile. Simplify the models."
    return estimate.search


def _profile_where(
    inputs: Inputs, estimate: MethodFit, profile: ProfileLikelihood | str
) -> ProfileWhereWaldFails | None:
    """On a constraint the score is not 0, so no Wald interval can be trusted."""
    if isinstance(profile, str) or not (inputs.sampling.is_simple and profile.maximum.converged):
        return None
    columns = estimate.working.regression.columns
    return ProfileWhereWaldFails(profile, columns, always=bool(estimate.binding))


def _usable_shares(inputs: Inputs, estimate: MethodFit) -> Callable[[], pd.Series] | str:
    """What gives the `relative_information`, or the reason why there is none."""
    if estimate.relative_information is None:
        return 'Only method="ml", with some error to model, has information to split.'
    if not inputs.sampling.is_simple:
        return (
            "With cluster or survey_weights there is no true likelihood, or information to split."
        )
    return estimate.relative_information


def _report_binding(estimate: MethodFit, profile_where: ProfileWhereWaldFails | None) -> list[str]:
    if not estimate.binding:
        return []
    advice = "the default intervals and p-values are from the profile likelihood"
    note = _ON_CONSTRAINT.warn(
        terms=estimate.working.encoder.terms,
        constraints="; ".join(estimate.binding),
        advice='try link="logit"' if profile_where is None else advice,
    )
    return [note]


def _report_extrapolation(inputs: Inputs, estimate: MethodFit) -> list[str]:
    if estimate.error is None:
        return []
    factor = estimate.error.extrapolation(estimate.of_error)
    if factor < _WILD_EXTRAPOLATION:
        return []
    note = _SPREAD_EXTRAPOLATED.warn(
        columns=[inputs.request.exposure], spread=inputs.formulas["spread"].text, factor=factor
    )
    return [note]
