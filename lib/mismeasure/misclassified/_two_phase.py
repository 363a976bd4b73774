"""A validated study as the two-phase sample from which `fit.design_based` is raked.

Who was validated may depend on the test, so each result of the test is a stratum.
"""

import numpy as np
import pandas as pd

from ..core._errors import InputError, listing
from ..core._types import Array
from ..core.design._sample import TwoPhaseSample
from ..core.formulas._formula import quoted
from ._covariate_inputs import CovariateInputs
from ._inputs import Inputs, OutcomeInputs

# Likelihood ratios with no more values than this are the grades of a test, each of which may have had
# its own chance of being validated. With more, some would have nobody validated. A judgement.
_MOST_GRADES = 5
# R / (1 + R) at R = 1, where the findings favour neither state.
_EVEN = 0.5


def outcome_sample(inputs: OutcomeInputs) -> TwoPhaseSample:
    """The gold standard is the outcome, and the test or the likelihood ratio is its surrogate."""
    truth = inputs.diagnosis.truth
    assert truth is not None
    ratio = inputs.diagnosis.likelihood_ratio
    if ratio is None:
        name = inputs.outcome_name
        surrogate = _test_or_truth(inputs)
        stratum, labels = _by_result(inputs.test, name)
        stratified_by = name
    else:
        name = ratio
        surrogate = inputs.likelihood.if_case.known
        stratum, labels, stratified_by = _by_ratio(surrogate, name)
    stratum, labels = _occupied(inputs, stratum, labels)
    return TwoPhaseSample(
        formula=f"{quoted(truth)} ~ {inputs.predictors.text}",
        outcome_name=truth,
        predictors=inputs.predictors,
        rows=inputs.covariates.assign(**{truth: inputs.truth}),
        surrogates={truth: pd.Series(surrogate, inputs.covariates.index, name=name)},
        sampling=inputs.sampling,
        encoder=inputs.encoder,
        in_subsample=inputs.validated,
        stratum=stratum,
        stratum_labels=labels,
        strata_columns=[stratified_by],
    )


def covariate_sample(inputs: CovariateInputs, formula: str) -> TwoPhaseSample:
    """The gold standard takes the test's column, so that the terms keep their names.

    The strata are the test's results among the non-cases, and among the cases.
    """
    exposure = inputs.exposure
    outcome_name = inputs.outcome_name
    outcome = inputs.likelihood.outcome.astype(np.intp)
    result, result_labels = _by_result(inputs.test, exposure)
    labels = [f"{outcome_name}={value}, {label}" for value in (0, 1) for label in result_labels]
    stratum, labels = _occupied(inputs, outcome * len(result_labels) + result, labels)
    # Whole numbers name a factor's levels as the model's fit does. Only the validated are read.
    truth = np.nan_to_num(inputs.truth).astype(int)
    surrogate = _test_or_truth(inputs).astype(int)
    return TwoPhaseSample(
        formula=formula,
        outcome_name=outcome_name,
        predictors=inputs.predictors,
        rows=inputs.covariates.assign(**{exposure: truth, outcome_name: outcome}),
        surrogates={exposure: pd.Series(surrogate, inputs.covariates.index, name=exposure)},
        sampling=inputs.sampling,
        encoder=inputs.encoder,
        in_subsample=inputs.validated,
        stratum=stratum,
        stratum_labels=labels,
        strata_columns=[outcome_name, exposure],
        measured_as={exposure: str(inputs.diagnosis.truth)},
    )


def assumption_of_errors(inputs: Inputs) -> str:
    """What the model assumes of the test, and raking does not."""
    diagnosis = inputs.diagnosis
    if diagnosis.likelihood_ratio is not None:
        return "the likelihood ratios are right for everyone"
    if len(diagnosis.from_study) < len(diagnosis.rates):
        return "the rates given are right for everyone"
    if inputs.rate_model.text:
        return "the sensitivity and specificity vary only as rates_by allows"
    return "the sensitivity and specificity are the same for everyone"


def _test_or_truth(inputs: Inputs) -> Array:
    """Everyone who has no test has the gold standard, which then stands for itself."""
    return np.where(inputs.tested, inputs.test, inputs.truth)


def _by_result(test: Array, name: str) -> tuple[Array, list[str]]:
    labels = [f"{name}=0", f"{name}=1", f"{name} missing"]
    return np.nan_to_num(test, nan=len(labels) - 1).astype(np.intp), labels


def _by_ratio(shares: Array, name: str) -> tuple[Array, list[str], str]:
    """The strata of likelihood ratios R, given as the `shares` R / (1 + R), and what made them.

    Where that is not R itself, the twin goes on to test whether R affected who was validated.
    """
    grade, grades = pd.factorize(shares, sort=True)
    if len(grades) > _MOST_GRADES:
        return (shares > _EVEN).astype(np.intp), [f"{name}<=1", f"{name}>1"], f"{name}>1"
    with np.errstate(divide="ignore"):
        ratios = grades / (1 - grades)
    return grade, [f"{name}={ratio:g}" for ratio in ratios], name


def _occupied(inputs: Inputs, stratum: Array, labels: list[str]) -> tuple[Array, list[str]]:
    """Renumber the strata that have subjects. Each must have some who were validated."""
    names = np.array(labels)
    is_occupied = np.bincount(stratum, minlength=len(names)) > 0
    is_validated = np.bincount(stratum, inputs.validated, len(names)) > 0
    unrepresented = names[is_occupied & ~is_validated]
    if len(unrepresented):
        raise InputError(
            f"Nobody with {listing(unrepresented)} was validated, so only a model can say how many "
            "of them were misclassified."
        )
    return (np.cumsum(is_occupied) - 1)[stratum], names[is_occupied].tolist()
