"""From a misclassified covariate's likelihood to a checked result."""

from functools import partial

import numpy as np
import pandas as pd

from ..core._types import Array
from ..core.checks._wording import NOT_CUT
from ..core.design._twin import with_design_based
from ..core.inference._assemble import assemble, profile_if_simple, with_sampling
from ..core.inference._divergence import SEPARATION
from ..core.inference._influence import Influence
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import RiskModel
from ..core.inference._sandwich import sandwich
from ..core.likelihoods._links import LOGIT
from ._checks import checked, covariate_findings
from ._covariate import CovariateLikelihood
from ._covariate_inputs import CovariateInputs
from ._estimated_rates import rate_estimates, report_one_cluster, report_worse_than_chance
from ._few_errors import ProfileWhereErrorsAreFew
from ._influence import influence_if_needed, parameter_influence
from ._measures import Seen
from ._prevalence import Standardiser, limits_for, seen_of_truth
from ._results import MisclassifiedResult, details_of_test, with_unseen_errors
from ._selection_check import NOT_BY_TRUTH
from ._two_phase import assumption_of_errors, covariate_sample
from ._unseen_errors import UnseenErrors


def fit_covariate(inputs: CovariateInputs, formula: str, check: bool) -> MisclassifiedResult:
    """Maximise, label and check."""
    likelihood = inputs.likelihood
    solution = likelihood.solve(inputs.basis.to_terms)
    params = solution.maximum.params

    # Each regression's terms, as linear combinations of all the parameters.
    identity = np.eye(len(params))
    to_terms = inputs.basis.to_terms @ identity[likelihood.outcome_place]
    to_exposure_terms = inputs.exposure_basis.to_terms @ identity[likelihood.exposure_place]
    contrasts = dict(zip(inputs.encoder.terms, to_terms, strict=True))
    search = ProfileLikelihood(likelihood, solution.maximum, contrasts, likelihood.start())

    influence = influence_if_needed(inputs, solution)
    unseen = UnseenErrors.of(inputs, solution)
    rates = rate_estimates(inputs, solution, influence)
    notes = [
        *inputs.notes,
        *report_one_cluster(rates),
        *report_worse_than_chance(inputs, solution),
    ]
    cause_of_divergence = (
        f"in some group the errors alone would give more of '{inputs.exposure}', or of its "
        f"absence, than was seen, so the rates may be higher than assumed; or {SEPARATION}"
    )
    index = inputs.covariates.index
    fitted = pd.Series(_marginal_risk(likelihood, params), index)
    fit = assemble(
        MisclassifiedResult,
        search,
        sandwich(to_terms, solution.covariance),
        solution.diverged,
        notes,
        cause_of_divergence,
        title=f"Regression with '{inputs.exposure}' misclassified",
        formula=formula,
        nobs=float(inputs.sampling.counts.sum()),
        ratio_name=likelihood.link.ratio_name,
        posterior=pd.Series(likelihood.posterior(params), index, name="posterior"),
        assumed=_assumed(inputs),
        details=details_of_test(inputs, rates),
        nuisance=pd.Series(rates.values, inputs.rate_names),
        nuisance_bse=pd.Series(rates.errors, inputs.rate_names),
        _risk=RiskModel(inputs.encoder, likelihood.link, fitted),
        _profile=profile_if_simple(search, inputs.sampling),
        _profile_where=ProfileWhereErrorsAreFew(search, likelihood.both_designs, solution=solution),
        _limits=limits_for(inputs, search, influence, unseen),
        _standardisers=_standardisers(inputs, params, to_exposure_terms, to_terms),
        _term_map=inputs.encoder.term_map,
    )

    def on_terms() -> Influence:
        return (influence or parameter_influence(inputs, solution)).of(to_terms)

    fit = with_sampling(fit, inputs.sampling, on_terms)
    fit = with_unseen_errors(fit, to_terms, unseen)
    if not check:
        return fit
    if inputs.validated.any():
        sample = partial(covariate_sample, inputs, formula)
        assumption = f"{assumption_of_errors(inputs)}, and that {_exposure_model(inputs)}"
        fit = with_design_based(fit, sample, likelihood.link, assumption)
    return checked(fit, covariate_findings(inputs, fit, search, on_terms))


def _marginal_risk(likelihood: CovariateLikelihood, params: Array) -> Array:
    """Pr(D = 1 | z): each row's risk, averaged over its chance of being truly exposed."""
    exposed = likelihood.exposure_chance(params)
    predictors = params[likelihood.outcome_place] @ likelihood.columns
    if_unexposed, if_exposed = likelihood.link.risk(predictors)
    return exposed * if_exposed + (1 - exposed) * if_unexposed


def _standardisers(
    inputs: CovariateInputs, params: Array, to_exposure_terms: Array, to_terms: Array
) -> tuple[Standardiser, Standardiser]:
    of_exposure = Standardiser(
        name=inputs.exposure,
        encoder=inputs.exposure_encoder,
        to_terms=to_exposure_terms,
        link=LOGIT,
        rows=inputs.covariates.drop(columns=inputs.exposure),
        weights=inputs.likelihood.weights,
        seen=seen_of_truth(inputs, params),
    )
    # Each row is placed by its best reading, which decides only whose outcomes count as a group's.
    exposed = np.where(inputs.validated, inputs.truth, inputs.test).astype(int)
    outcome = inputs.likelihood.outcome
    of_outcome = Standardiser(
        name=inputs.outcome_name,
        encoder=inputs.encoder,
        to_terms=to_terms,
        link=inputs.likelihood.link,
        rows=inputs.covariates.assign(**{inputs.exposure: exposed}),
        weights=inputs.likelihood.weights,
        seen=Seen(outcome, if_not=np.zeros_like(outcome), if_case=np.ones_like(outcome)),
    )
    return of_exposure, of_outcome


def _exposure_model(inputs: CovariateInputs) -> str:
    return f"the log odds of the true '{inputs.exposure}' is linear in the other terms"


def _assumed(inputs: CovariateInputs) -> list[str]:
    """What the fit rests on, and these data cannot test."""
    assumed = [_exposure_model(inputs)]
    if not inputs.validated.any():
        return [*assumed, "the rates are right, for those with the outcome and those without"]
    assumed.append("the gold standard has no error")
    assumed.append(f"who was validated depends only on the formula's columns, {NOT_BY_TRUTH}")
    if inputs.diagnosis.rates_by is None:
        assumed.append(NOT_CUT.format(inputs.exposure))
    return assumed
