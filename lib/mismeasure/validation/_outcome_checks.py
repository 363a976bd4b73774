"""Checks of the outcome model f1, and of the likelihood's shape. See `_examination` for symbols."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core._errors import listing
from ..core._types import Array
from ..core.checks._declaration import Check, Finding, Threshold
from ..core.checks._judging import of_interest
from ..core.checks._likelihood_checks import (
    ONLY_PEAK,
    only_peak,
)
from ..core.inference._divergence import FLAT, SEPARATION, flat_terms
from ..core.likelihoods._binary import BinaryRegression
from ..core.likelihoods._line import Design
from ._examination import HIGHEST_LOG_RISK, Examination
from ._inputs import Inputs
from ._maximum import STANDARD_ERRORS_AWAY
from ._methods import MAXIMUM_LIKELIHOOD

_FEWEST_CASES = Threshold(
    50,
    "The fewest cases for which a round ratio is suspicious",
    "A judgement: in a smaller study, a round ratio often arises by chance.",
)
_MOST_CONTROLS = Threshold(
    4,
    "The most controls for each case at which a round ratio is suspicious",
    "By convention few studies take more, since further controls add little precision.",
)
NOT_CASE_CONTROL = Check(
    name="not a case-control study",
    applies_to="Fits with the log link",
    statistic="The number without the outcome for each subject with it. It fails if that is "
    "exactly a small whole number, and there are enough cases.",
    thresholds=(_FEWEST_CASES, _MOST_CONTROLS),
    advice='`link="logit"`',
    source="Sampling by the outcome multiplies everyone's odds by one factor. Odds ratios survive "
    "that, and prevalence ratios do not.",
)


def not_case_control(examination: Examination) -> Finding | None:
    if not examination.has_log_link:
        return None
    inputs = examination.inputs
    cases = inputs.main_weights @ inputs.outcome
    controls_a_case = float(inputs.main_weights.sum() / cases - 1)
    is_round = controls_a_case.is_integer() and 1 <= controls_a_case <= _MOST_CONTROLS
    return Finding(
        NOT_CASE_CONTROL,
        controls_a_case,
        "There are exactly {ratio:.0f} without the outcome for each with it, as in a "
        "case-control study. If it is one, a prevalence ratio means nothing",
        facts={"ratio": controls_a_case},
        arguments={"link": "logit"},
        suspect=bool(is_round and cases >= _FEWEST_CASES),
    )


_SEPARATING_LEVERAGE = Threshold(
    0.05,
    "The leverage of one subject above which an ordinary regression is fitted, to look for separation",
    "Near separation a few subjects hold all the information. The value is a judgement, which "
    "spares most fits that regression. A fit that is unconverged or on a constraint always gets it.",
)
_FEWEST_TO_SEPARATE = Threshold(
    5,
    "The fewest subjects, with the outcome and without it, whose ranges are compared",
    "Two random groups of five fail to overlap once in 126 times, and smaller ones more often.",
)
OUTCOMES_OVERLAP = Check(
    name="the outcomes overlap",
    applies_to="Every fit",
    statistic="The number of terms that separate the events from the non-events, though the fit "
    "gave them finite standard errors. The exposure counts if its range, or the surrogate's, does "
    "not overlap between the two. It fails if there are any. The checks that need finite estimates "
    "are then left out, as they are if any standard error is not finite.",
    thresholds=(_SEPARATING_LEVERAGE, HIGHEST_LOG_RISK, FLAT, _FEWEST_TO_SEPARATE),
    advice="Merge sparse categories, or remove the term",
    source="Under separation the likelihood keeps rising as a coefficient grows, and a search "
    "within constraints can stop on the way.",
)


def outcomes_overlap(examination: Examination) -> Finding:
    inputs = examination.inputs
    has_error = np.isfinite(examination.fit.bse.to_numpy())
    # A term with no standard error has had its own warning.
    separated = _separating_terms(examination) & has_error
    terms = list(examination.fit.params.index[separated])
    columns = []
    if has_error.all() and (
        _ranges_are_apart(inputs.x[: inputs.size], inputs)
        or _ranges_are_apart(inputs.surrogate, inputs)
    ):
        columns.append(inputs.request.exposure)
    names = dict.fromkeys([*terms, *columns])
    return Finding(
        OUTCOMES_OVERLAP,
        len(names),
        "The estimate of {names} cannot be trusted: {cause}",
        terms=terms,
        columns=columns,
        facts={"names": listing(names), "cause": SEPARATION},
        suspect=bool(names),
    )


def _separating_terms(examination: Examination) -> Array:
    """Flag the terms that go to infinity in a logistic regression, which has no constraint to stop it."""
    working = examination.estimate.working
    in_doubt = (
        examination.leverages.max() > _SEPARATING_LEVERAGE
        or examination.estimate.binding
        or not examination.fit.converged
    )
    if not in_doubt:
        return np.zeros(len(working.encoder.terms), dtype=bool)
    columns = working.regression.columns
    weights = working.regression.weights
    maximum = BinaryRegression(columns, working.regression.outcome, weights).fit()
    return flat_terms(maximum.at.information, columns, weights, working.to_terms)


def _ranges_are_apart(values: Array, inputs: Inputs) -> bool:
    """Whether all the events lie to one side of all the non-events. Unknown `values` are NaN."""
    known = ~np.isnan(values)
    is_non_event = known & (inputs.outcome == 0)
    is_event = known & (inputs.outcome == 1)
    counts = inputs.sampling.counts
    if min(counts @ is_non_event, counts @ is_event) < _FEWEST_TO_SEPARATE:
        return False
    non_events = values[is_non_event]
    events = values[is_event]
    return bool(non_events.max() < events.min() or events.max() < non_events.min())


_HIGH_RISK = Threshold(
    0.75,
    "The fitted risk above which a subject is near the limit",
    "A judgement: a further prevalence ratio of 4/3 would take that risk to 1.",
)
_HIGH_RISK_LEVERAGE = Threshold(
    0.01,
    "The leverage above which one such subject matters",
    "A judgement: where many subjects share the high risks, the estimate hangs on none of them.",
)
CLEAR_OF_ONE = Check(
    name="risks stay clear of 1",
    applies_to="Fits with the log link, unless the estimate lies on a constraint",
    statistic="The highest fitted risk, up to the cap, at the exposure that was measured or else "
    "predicted (for an uncorrected fit, at the surrogate). It fails if a subject has both a high "
    "risk and a high leverage.",
    thresholds=(_HIGH_RISK, _HIGH_RISK_LEVERAGE, HIGHEST_LOG_RISK),
    advice='`link="logit"`, or a curve in the formula',
    source="Equation (1) of Spiegelman and Casella (1997) holds only while the risk p is below 1, "
    "and a subject's information is p / (1 - p).",
    is_of_model=True,
)


def clear_of_one(examination: Examination) -> Finding | None:
    # A fit on a constraint has had its own warning.
    if not examination.has_log_link or examination.estimate.binding:
        return None
    risks = examination.risks(examination.estimate.working.regression.columns)
    highest = float(risks.max())
    is_influential = (risks > _HIGH_RISK) & (examination.leverages > _HIGH_RISK_LEVERAGE)
    return Finding(
        CLEAR_OF_ONE,
        highest,
        "Under the log link the highest fitted risk is {risk:.2f}, and with a somewhat higher "
        "exposure it would pass 1. The estimate then hangs on a few such subjects",
        facts={"risk": highest},
        remedy="Or let the effect level off, with a curve in the formula.",
        arguments={"link": "logit"},
        suspect=bool(is_influential.any()),
    )


_SMALL_VARIANCE = Threshold(
    0.05,
    "The unexplained variance of the linear predictor below which the approximation is accepted",
    "A log odds ratio is then shrunk by less than 1%.",
)
_VARIANCE_TIMES_Z = Threshold(
    2,
    "The product of that variance and the largest Wald z above which ML is fitted for comparison",
    "The shrinkage is then about a third of a standard error. The value is a judgement, meant to "
    "fall short of the move that counts.",
)
MODEST_EFFECT = Check(
    name="the effect is modest",
    applies_to="Regression calibration, unless the validated show no error. Its bias can be several of "
    "its own standard errors, and still too small for the comparison with raking to show",
    statistic="The variance v of the linear predictor that the predicted exposure leaves out. It "
    "fails if v and its product with the largest Wald z are both above their thresholds, and ML "
    "moves an estimate.",
    thresholds=(_SMALL_VARIANCE, _VARIANCE_TIMES_Z),
    advice='`method="ml"`',
    source="Taking the logistic curve as a normal one with a standard deviation of 1.7, an average "
    "over normal error divides each coefficient by √(1 + v / 1.7²), or about 1 + 0.17 v. Under the "
    "log link the same thresholds are used, though the slope is then biased only if the error "
    "differs between subjects.",
    is_of_model=True,
)


def modest_effect(examination: Examination) -> Finding | None:
    """Compare regression calibration with ML, if the variance that it ignores is large.

        v = σ² mean(b²)

    where σ is the standard deviation of x about its prediction, and b is the slope of a row's
    linear predictor in x.
    """
    design = examination.estimate.working.design
    if not examination.method.predicts_by_least_squares or not isinstance(design, Design):
        return None
    log_sd = examination.estimate.of_error[-1]
    slopes = examination.coefficients @ design.slope
    counts = examination.inputs.main_weights
    mean_square = np.average(np.broadcast_to(slopes**2, counts.shape), weights=counts)
    variance = np.exp(2 * log_sd) * mean_square
    fit = examination.fit
    largest_z = fit.tvalues[of_interest(fit.params.index)].abs().max()
    arguments = {"method": MAXIMUM_LIKELIHOOD.name}
    if examination.mean_was_given:
        arguments["mean"] = "auto"
    return Finding(
        MODEST_EFFECT,
        variance,
        "Regression calibration is an approximation, and this effect is too strong for it",
        arguments=arguments,
        suspect=bool(variance > _SMALL_VARIANCE and variance * largest_z > _VARIANCE_TIMES_Z),
        remedied=lambda: examination.refit(**arguments),
    )


_PEAK_LEVERAGE = Threshold(
    0.025,
    "The leverage of one subject above which another peak is sought",
    "A subject who holds much of the information can make a peak of their own. The value is a "
    "judgement, which spares most fits the searches.",
)
NO_HIGHER_PEAK = replace(
    ONLY_PEAK,
    applies_to="ML that converged, unless the validated show no error. The searches are made only if "
    "the estimate lies on a constraint, or a subject has a high leverage",
    thresholds=(*ONLY_PEAK.thresholds, _PEAK_LEVERAGE, HIGHEST_LOG_RISK, STANDARD_ERRORS_AWAY),
    advice='Look for extreme reports, and try `method="sple"`',
    is_of_model=True,
)


def likelihood_findings(examination: Examination) -> Iterator[Finding]:
    """Look for a higher peak."""
    fit = examination.fit
    estimate = examination.estimate
    if not (estimate.has_likelihood and fit.converged):
        return
    search = estimate.search
    if estimate.rival is not None:
        in_doubt = estimate.binding or examination.leverages.max() > _PEAK_LEVERAGE
        rival = estimate.rival() if in_doubt else search.maximum
        remedy = 'Neither need be right. Look for extreme reports, and try method="sple".'
        peak = replace(only_peak(search, rival, remedy), check=NO_HIGHER_PEAK)
        yield peak
