"""The raked fit that goes with a validation study's, and the comparison of the two."""

from functools import partial

import numpy as np
import pandas as pd

from ..core._types import Array
from ..core.checks._declaration import Finding
from ..core.design._sample import Selection, TwoPhaseSample
from ..core.design._twin import estimates_agree, with_design_based
from ..core.formulas._encoding import Encoder
from ..core.inference._influence import Influence
from ..core.likelihoods._links import LINKS
from ._examination import Examination
from ._inputs import Inputs
from ._method_fit import MethodFit, split_by_study
from ._methods import Method
from ._results import ValidationResult
from ._selection import fit_selection


def with_twin(
    fit: ValidationResult, inputs: Inputs, estimate: MethodFit, method: Method
) -> ValidationResult:
    """Add `design_based`, if any of the study's own subjects were validated."""
    if not inputs.validated.any():
        return fit
    link = LINKS[inputs.request.link]
    assumption = _assumption(inputs, estimate, method)

    def raked_on(surrogate: Array) -> ValidationResult:
        sample = partial(_two_phase_sample, inputs, estimate.working.encoder, surrogate)
        return with_design_based(fit, sample, link, assumption)

    as_given = raked_on(inputs.surrogate)
    if as_given.design_based is not None:
        return as_given
    # A term such as log(x) may have no value at some reports. Any function of them serves for raking.
    seen = inputs.x[inputs.measured]
    within_range = raked_on(np.clip(inputs.surrogate, seen.min(), seen.max()))
    return as_given if within_range.design_based is None else within_range


def _two_phase_sample(inputs: Inputs, encoder: Encoder, surrogate: Array) -> TwoPhaseSample:
    """The strata are the two outcomes. An external study has none, and so plays no part."""
    request = inputs.request
    outcome = inputs.outcome_name
    rows = inputs.rows.assign(**{request.exposure: inputs.x[: inputs.size]})
    return TwoPhaseSample(
        formula=request.formula,
        outcome_name=outcome,
        predictors=inputs.formulas["outcome"],
        encoder=encoder,
        rows=rows,
        surrogates={request.exposure: pd.Series(surrogate, rows.index, name=request.surrogate)},
        sampling=inputs.sampling,
        in_subsample=inputs.validated,
        stratum=inputs.outcome.astype(np.intp),
        stratum_labels=[f"{outcome}=0", f"{outcome}=1"],
        strata_columns=[outcome],
        selection=_fitted_selection(inputs),
    )


def _fitted_selection(inputs: Inputs) -> Selection | None:
    fitted = fit_selection(inputs)
    if fitted.columns is None:
        return None
    return Selection(
        chances=fitted.own_chances(inputs),
        columns=fitted.columns,
        names=inputs.formulas["selection"].columns,
    )


def _assumption(inputs: Inputs, estimate: MethodFit, method: Method) -> str | None:
    """What the fit assumes and raking does not. With everyone validated, that is nothing."""
    if method.assumes is None or not inputs.is_partly_validated:
        return None
    if estimate.error is None:
        return "the surrogate gives everyone's exposure exactly, as it does for the validated"
    if inputs.request.differential:
        return "the models for the exposure and for its surrogate are right"
    if inputs.has_external:
        return f"{method.assumes}, and that the external study's errors are like this one's"
    return method.assumes


def agrees_with_twin(examination: Examination) -> Finding | None:
    """`ESTIMATES_AGREE`, for a fit that assumes more than raking does."""
    inputs = examination.inputs
    estimate = examination.estimate
    assumption = _assumption(inputs, estimate, examination.method)
    if assumption is None:
        return None

    def influence() -> Influence:
        width = len(estimate.working.encoder.terms)
        return split_by_study(inputs, estimate.influence()[:width])

    return estimates_agree(
        examination.fit, influence, _causes(examination), remedy=_other_methods(examination)
    )


def _causes(examination: Examination) -> str:
    """What would part the two estimates, to follow "as they would if"."""
    inputs = examination.inputs
    method = examination.method
    if inputs.request.differential:
        causes = ["the model for the exposure or for its surrogate were wrong"]
    else:
        causes = ["the error were differential"]
        if method.needs_right_error_model:
            causes.append("the error model were wrong")
    if method.predicts_by_least_squares:
        causes.append("the effect were too strong for regression calibration")
    if inputs.has_external:
        causes.append("the external study were unlike this one")
    wrong_formula = "the formula gave the risk the wrong shape"
    if examination.has_log_link:
        wrong_formula += (
            ". Under the log link that alone would do it, since this fit gives high risks more weight "
            "than raking does"
        )
    return ", if ".join(causes) + f", or if {wrong_formula}"


def _other_methods(examination: Examination) -> str:
    """The paper's remedies, each of which drops one of this fit's assumptions."""
    inputs = examination.inputs
    method = examination.method
    if inputs.has_external or inputs.request.differential or not method.needs_right_error_model:
        return ""
    others = 'method="sple" allows for a wrong error model'
    if method.allows_differential and not inputs.request.family.has_logistic_part:
        others += ", and differential=True for one kind of differential error"
    return f"To learn the cause: {others}."
