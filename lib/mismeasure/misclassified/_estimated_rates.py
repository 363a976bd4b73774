"""The rates at a maximum, and the warnings that they may call for."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..core._errors import IdentifiabilityWarning, listing, quietly
from ..core._notes import Note, NoteKind
from ..core._types import Array
from ..core.inference._influence import Influence
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._sandwich import sandwich
from ..core.numerics._linalg import positive_inverse
from ._evidence import Evidence
from ._inputs import Inputs, OutcomeInputs
from ._rates import Rates
from ._solution import Solution

# A log odds with this variance, a standard error of 1,000, has run off to infinity.
VAST_VARIANCE = 1e6

# What counts as weak identification is a judgement: a rate with a standard error above this,
_WIDEST_RATE_SE = 0.1
# which is uncertain by two of them,
_WIDEST_RATE_REACH = 2 * _WIDEST_RATE_SE
# or a coefficient whose standard error would be this many times smaller if the rates were known.
_LARGEST_SE_INFLATION = 3.0
# How far a quadratic log likelihood falls at two standard errors: 2^2 / 2.
_FALL_AT_TWO_ERRORS = 2
# A regression's line may cross chance for this share of extreme subjects and do no harm.
_HARMLESS_SHARE = 0.05

_VALIDATE_BOTH = "Validate some subjects who tested positive and some who tested negative"
_ADVICE_FOR_ONE_RATE = f"{_VALIDATE_BOTH}, or fix the rate and try several values with bias_grid."
_ADVICE_FOR_RATES_BY = f"{_VALIDATE_BOTH}, at every level of rates_by."
RATE_UNCERTAIN = NoteKind(
    "rate weakly identified",
    IdentifiabilityWarning,
    "The model is weakly identified. The data leave {listed_rates} uncertain by more than "
    "{reach:g}. {advice}",
)
ERROR_INFLATED = NoteKind(
    "estimated rates inflate a standard error",
    IdentifiabilityWarning,
    "The model is weakly identified. Estimating {listed_rates} more than triples the standard "
    "error of {terms}. {advice}",
)
RATE_OF_ONE_CLUSTER = NoteKind(
    "rate rests on one cluster",
    IdentifiabilityWarning,
    "The standard error of {listed_rates} is NaN. It must come from the differences between clusters, "
    "and each such rate rests almost wholly on one. Try a rates_by whose groups span several clusters.",
)
WORSE_THAN_CHANCE = NoteKind(
    "test no better than chance",
    IdentifiabilityWarning,
    "The estimate of {listed_rates} makes the test no better than chance: sensitivity + "
    "specificity is {total:.2f}. Check that 1 marks the event in both the test and the gold "
    "standard, or validate more subjects.",
)


class RateEstimates(NamedTuple):
    """The estimated rates or, where they follow a regression, its coefficients.

    Each array has shape (parameters of the rates,). A standard error is NaN on an edge, and if it
    rests on one cluster.
    """

    names: Array
    values: Array
    errors: Array
    on_edge: Array


def rate_estimates(
    inputs: Inputs, solution: Solution, influence: Influence | None
) -> RateEstimates:
    """The rates, with standard errors from the `influence` on the parameters if there is one."""
    estimates = _rates_and_errors(inputs, solution, solution.covariance)
    if influence is None:
        return estimates
    # Only the information can show that a rate is on an edge.
    robust = _rates_and_errors(inputs, solution, influence.covariance())
    contrasts = _to_rates(inputs) @ np.eye(len(influence.values))[inputs.likelihood.width :]
    lacking = estimates.on_edge | influence.rests_on_one_cluster(contrasts)
    return estimates._replace(errors=np.where(lacking, np.nan, robust.errors))


def _to_rates(inputs: Inputs) -> Array:
    """Turns the rates' parameters into their logits, or the coefficients of their regression."""
    if inputs.rate_model.to_terms is None:
        return np.eye(len(inputs.rate_names))
    # Each estimated rate has its own copy of the regression.
    return np.kron(np.eye(len(inputs.diagnosis.parameters)), inputs.rate_model.to_terms)


def _rates_and_errors(inputs: Inputs, solution: Solution, whole_covariance: Array) -> RateEstimates:
    """The rates on their own scale. By the delta method, SE(r) = r (1 - r) SE(logit r)."""
    first = inputs.likelihood.width
    names = np.asarray(inputs.rate_names)
    params = solution.maximum.params[first:]
    covariance = whole_covariance[first:, first:]
    if inputs.rate_model.is_regression:
        return _regression_estimates(names, params, covariance, _to_rates(inputs))
    rates = expit(params)
    errors = rates * (1 - rates) * np.sqrt(np.diag(covariance))
    return RateEstimates(
        names,
        values=np.where(solution.on_edge, rates.round(), rates),
        errors=np.where(solution.on_edge, np.nan, errors),
        on_edge=solution.on_edge,
    )


def _regression_estimates(
    names: Array, params: Array, covariance: Array, to_terms: Array
) -> RateEstimates:
    values = to_terms @ params
    variances = np.diag(sandwich(to_terms, covariance))
    # A term's unit is the most that it changes when the parameters move a distance of 1.
    squared_units = np.vecdot(to_terms, to_terms)
    on_edge = (variances == 0) | (variances > VAST_VARIANCE * squared_units)
    is_infinite = on_edge & (np.abs(values) > np.sqrt(squared_units))
    return RateEstimates(
        names,
        values=np.where(is_infinite, np.copysign(np.inf, values), values),
        errors=np.where(on_edge, np.nan, np.sqrt(variances)),
        on_edge=on_edge,
    )


def rates_by_row(inputs: Inputs, params: Array) -> Rates[Array]:
    """Each row's rates, given or estimated. One that is given may be a single number."""

    def rate(state: Evidence, own_params: Array, given: Array) -> Array:
        return expit(state.logits(own_params)) if state.width else given

    likelihood = inputs.likelihood
    _, of_sensitivity, of_specificity = likelihood.split(params)
    return Rates(
        sensitivity=rate(likelihood.if_case, of_sensitivity, inputs.given_rates.sensitivity),
        specificity=rate(likelihood.if_not, of_specificity, inputs.given_rates.specificity),
    )


def report_one_cluster(estimates: RateEstimates) -> list[Note]:
    """Warn of the rates whose standard errors the clusters cannot give."""
    lacking = np.isnan(estimates.errors) & ~estimates.on_edge
    return [_warn(RATE_OF_ONE_CLUSTER, estimates.names[lacking])] if lacking.any() else []


def report_worse_than_chance(inputs: Inputs, solution: Solution) -> list[Note]:
    """Warn if the estimates give sensitivity + specificity <= 1 for subjects who were tested."""
    if not inputs.rate_names:
        return []
    likelihood = inputs.likelihood
    sensitivity, specificity = rates_by_row(inputs, solution.maximum.params)
    total = sensitivity + specificity
    is_worse = (total <= 1) & inputs.tested
    allowed_share = _HARMLESS_SHARE if inputs.rate_model.is_regression else 0
    if np.average(is_worse, weights=likelihood.weights) <= allowed_share:
        return []
    columns = np.vstack([likelihood.if_case.columns, likelihood.if_not.columns])
    reaches_those_rows = np.abs(columns) @ is_worse > 0
    names = np.asarray(inputs.rate_names)[reaches_those_rows]
    return [_warn(WORSE_THAN_CHANCE, names, total=float(total[is_worse].min()))]


def report_weak_identification(
    inputs: OutcomeInputs, solution: Solution, estimates: RateEstimates, profile: ProfileLikelihood
) -> list[Note]:
    """Warn if a rate rests on the model's shape, and that says little about it.

    The `profile` has a contrast for each rate's logit. Where a panel or the validated give a rate,
    its uncertainty is in the intervals however large it is, and they cover as well as any.
    """
    if not inputs.diagnosis.from_study or _has_both_results_validated(inputs):
        return []
    advice = _ADVICE_FOR_RATES_BY if inputs.rate_model.text else _ADVICE_FOR_ONE_RATE
    if not inputs.rate_model.is_regression:
        uncertain = _uncertain_rates(estimates, profile)
        if uncertain.any():
            names = estimates.names[uncertain]
            return [_warn(RATE_UNCERTAIN, names, reach=_WIDEST_RATE_REACH, advice=advice)]
    inflation = _variance_inflation(inputs, solution)
    inflated = (inflation > _LARGEST_SE_INFLATION**2) & ~solution.diverged
    if inflated.any():
        terms = np.asarray(inputs.encoder.terms)[inflated].tolist()
        return [_warn(ERROR_INFLATED, estimates.names, terms, advice=advice)]
    return []


def _has_both_results_validated(inputs: Inputs) -> bool:
    """Whether each group of rates has validated subjects who tested positive, and negative."""
    groups = inputs.rate_model.groups
    return all((groups @ (inputs.validated & (inputs.test == result))).all() for result in (0, 1))


def _uncertain_rates(estimates: RateEstimates, profile: ProfileLikelihood) -> Array:
    """Flag the rates that the data leave uncertain by more than `_WIDEST_RATE_REACH`."""
    uncertain = estimates.errors > _WIDEST_RATE_SE
    # A rate on an edge has no standard error, so look at its profile that far inside the range.
    for k in np.flatnonzero(estimates.on_edge):
        edge = round(estimates.values[k])
        inside = abs(edge - _WIDEST_RATE_REACH)
        with quietly():
            height = profile.at(estimates.names[k], logit(inside))
        uncertain[k] = height > profile.maximum.at.value - _FALL_AT_TWO_ERRORS
    return uncertain


def _variance_inflation(inputs: OutcomeInputs, solution: Solution) -> Array:
    """Each term's variance, over what Appendix 3 gives by taking the rates as known."""
    width = inputs.likelihood.width
    to_terms = inputs.basis.to_terms
    if_estimated = solution.covariance[:width, :width]
    if_known = positive_inverse(solution.maximum.at.information[:width, :width])
    return np.diag(sandwich(to_terms, if_estimated)) / np.diag(sandwich(to_terms, if_known))


def _warn(kind: NoteKind, rates: Array, terms: Iterable[str] = (), **facts: float | str) -> Note:
    """Warn about the named `rates`, which are neither terms of the model nor columns."""
    names = tuple(rates.tolist())
    return kind.warn(terms=terms, columns=(), rates=names, listed_rates=listing(names), **facts)
