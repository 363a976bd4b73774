"""From a misclassified outcome's likelihood to a checked result."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..core._notes import Note
from ..core.design._twin import with_design_based
from ..core.inference._assemble import assemble, profile_if_simple, with_sampling
from ..core.inference._influence import Influence
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import RiskModel
from ..core.inference._sandwich import sandwich
from ._checks import checked, outcome_findings
from ._divergence import cause_of_divergence
from ._estimated_rates import (
    RateEstimates,
    rate_estimates,
    report_one_cluster,
    report_weak_identification,
    report_worse_than_chance,
)
from ._few_errors import ProfileWhereErrorsAreFew
from ._identification import require_identified
from ._influence import influence_if_needed, parameter_influence
from ._inputs import OutcomeInputs
from ._prevalence import Standardiser, limits_for, seen_of_truth
from ._results import MisclassifiedResult, details_of_test, with_unseen_errors
from ._selection_check import NOT_BY_TRUTH
from ._solution import Solution
from ._solve import Algorithm, objective_of
from ._two_phase import assumption_of_errors, outcome_sample
from ._unseen_errors import UnseenErrors


def fit_outcome(
    inputs: OutcomeInputs, formula: str, algorithm: Algorithm, check: bool
) -> MisclassifiedResult:
    """Maximise, label and check."""
    if inputs.diagnosis.from_study:
        require_identified(inputs)
    likelihood = inputs.likelihood
    solution = algorithm.solve(likelihood, inputs.basis.to_terms, inputs.unanchored)
    params = solution.maximum.params

    # The user's terms, as linear combinations of all the parameters.
    to_terms = inputs.basis.to_terms @ np.eye(likelihood.width, len(params))
    contrasts = dict(zip(inputs.encoder.terms, to_terms, strict=True))
    objective = objective_of(likelihood, inputs.unanchored)
    search = ProfileLikelihood(objective, solution.maximum, contrasts, likelihood.start())

    influence = influence_if_needed(inputs, solution)
    unseen = UnseenErrors.of(inputs, solution)
    rates = rate_estimates(inputs, solution, influence)
    notes = [*inputs.notes, *_report_rates(inputs, solution, rates, search)]
    index = inputs.covariates.index
    fitted = likelihood.link.risk(params[: likelihood.width] @ likelihood.columns)
    standardiser = Standardiser(
        name=inputs.diagnosis.truth or inputs.outcome_name,
        encoder=inputs.encoder,
        to_terms=to_terms,
        link=likelihood.link,
        rows=inputs.covariates,
        weights=likelihood.weights,
        seen=seen_of_truth(inputs, params),
    )
    fit = assemble(
        MisclassifiedResult,
        search,
        sandwich(to_terms, solution.covariance),
        solution.diverged,
        notes,
        cause_of_divergence(inputs, solution),
        'Use algorithm="newton" if you did not, fix the rates, or simplify the model.',
        title="Regression for a misclassified outcome",
        formula=formula,
        nobs=float(inputs.sampling.counts.sum()),
        ratio_name=likelihood.link.ratio_name,
        posterior=pd.Series(likelihood.posterior(params), index, name="posterior"),
        assumed=_assumed(inputs),
        details=details_of_test(inputs, rates),
        nuisance=pd.Series(rates.values, inputs.rate_names),
        nuisance_bse=pd.Series(rates.errors, inputs.rate_names),
        _risk=RiskModel(inputs.encoder, likelihood.link, pd.Series(fitted, index)),
        _profile=profile_if_simple(search, inputs.sampling),
        _profile_where=ProfileWhereErrorsAreFew(search, likelihood.columns, solution=solution),
        _limits=limits_for(inputs, search, influence, unseen),
        _standardisers=(standardiser,),
        _term_map=inputs.encoder.term_map,
    )

    def on_terms() -> Influence:
        return (influence or parameter_influence(inputs, solution)).of(to_terms)

    fit = with_sampling(fit, inputs.sampling, on_terms)
    fit = with_unseen_errors(fit, to_terms, unseen)
    if not check:
        return fit
    if inputs.validated.any():
        sample = partial(outcome_sample, inputs)
        fit = with_design_based(fit, sample, likelihood.link, assumption_of_errors(inputs))
    return checked(fit, outcome_findings(inputs, fit, search, on_terms))


def _report_rates(
    inputs: OutcomeInputs, solution: Solution, rates: RateEstimates, search: ProfileLikelihood
) -> list[Note]:
    """Give every warning about the estimated rates."""
    logits = np.eye(len(solution.maximum.params))[inputs.likelihood.width :]
    of_rates = replace(search, contrasts=dict(zip(inputs.rate_names, logits, strict=True)))
    return [
        *report_one_cluster(rates),
        *report_worse_than_chance(inputs, solution),
        *report_weak_identification(inputs, solution, rates, of_rates),
    ]


def _assumed(inputs: OutcomeInputs) -> list[str]:
    """What the fit rests on, and these data cannot test."""
    diagnosis = inputs.diagnosis
    if inputs.validated.any():
        of_test = [
            "the gold standard has no error",
            f"who was validated depends only on the test and the covariates, {NOT_BY_TRUTH}",
        ]
    elif diagnosis.from_study:
        of_test = ["the model has exactly the right shape, since that gives the rates"]
    elif diagnosis.from_panels:
        of_test = ["the test behaves here as in the panels, at every value of the covariates"]
    elif diagnosis.likelihood_ratio is None:
        of_test = ["the rates are right, at every value of the covariates"]
    else:
        of_test = ["the likelihood ratios are right, at every value of the covariates"]
    return [*of_test, "subjects were not chosen by their test result"]
