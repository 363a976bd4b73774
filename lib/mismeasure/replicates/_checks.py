"""What repeated measurements can say about the assumptions of their own model.

`_likelihood` has the symbols. lambda = tau² / (tau² + sigma²) is the attenuation factor: the
reliability of one measurement given the covariates, by which a correction divides the naive slope.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.special import chdtrc, gammaln

from ..core._types import Array
from ..core.checks._declaration import Check, Finding, Threshold
from ..core.checks._judging import MATTERS, of_interest
from ..core.checks._rows import ROW_CHECKS, row_findings
from ..core.checks._statistics import FEWEST_FOR_TREND, largest_of, relative_trend
from ..core.inference._result import FitResult
from ..core.numerics._newton import maximise
from ._drift import Drifts, fit_drifts
from ._inputs import Inputs
from ._intervals import MOST_SHORTFALL, NORMAL_QUANTILE, excess_variance, reliability_shortfall
from ._measurement import fit_without_given_error
from ._moments import FEWEST_SUBJECTS, centred, correlation_test, mean_test, mean_tests
from ._results import Estimate


class Refit(Protocol):
    """The same fit's coefficients, with other measurements or with some arguments changed."""

    def __call__(self, values: Array = ..., **changes: object) -> Array: ...


def findings(estimate: Estimate, fit: FitResult, refit: Refit) -> Iterator[Finding | None]:
    """Make every check that these data and this method allow."""
    inputs = estimate.inputs
    method = estimate.method
    yield from row_findings(inputs.sampling)
    if inputs.denies_error:
        yield _error_denied(inputs)
    elif _given_error_can_be_tested(inputs):
        yield _given_error_fits(estimate, refit)
    if not (method.has_likelihood and inputs.sampling.is_simple):
        yield _well_estimated(estimate)
    yield _roughly_normal(estimate)
    if _repeats_can_be_compared(inputs):
        drifts = fit_drifts(inputs)
        chosen_by_first = _chosen_by_first(inputs, drifts)
        yield _same_mean(estimate, drifts, refit)
        yield _same_at_every_level(inputs, drifts)
        yield _same_in_cases(inputs, drifts, chosen_by_first)
        yield _pairs_alike(inputs, chosen_by_first)
    yield _same_reliability(estimate, fit)
    if method.is_approximate:
        yield _modest_effect(estimate, fit, refit)


def untested_assumptions(inputs: Inputs) -> list[str]:
    """What the fit takes for granted, and no check of these data can look at."""
    assumed = [
        "the repeats' errors are independent, with no part that they all share",
        "the errors have the same mean whatever the outcome",
    ]
    if inputs.error_is_given and not _given_error_can_be_tested(inputs):
        assumed.append("the error given is right")
    return assumed


def _given_error_can_be_tested(inputs: Inputs) -> bool:
    has_enough = inputs.number_repeated >= FEWEST_SUBJECTS
    return inputs.denies_error or (inputs.error_is_given and has_enough)


def _repeats_can_be_compared(inputs: Inputs) -> bool:
    return inputs.number_repeated >= FEWEST_SUBJECTS and bool(inputs.subjects.squares.any())


_WITH_REPEATS = "Fits in which enough subjects have repeats, and some of those differ"

GIVEN_ERROR_FITS = Check(
    name="the error given agrees with the repeats",
    applies_to="Fits that are given `error_variance` or `reliability`, and in which enough "
    "subjects have repeats. One repeat that differs is enough, if the error given is none",
    statistic="The likelihood-ratio statistic, from the measurements alone, of the value given "
    "against an error variance that is estimated. It is scaled down if the errors have heavier "
    "tails than the normal's. It fails if it is significant, and estimating the error moves an "
    "estimate by enough to matter.",
    thresholds=(FEWEST_SUBJECTS,),
    advice="Leave the argument out, so that the repeats estimate the error",
    source="Either argument puts one constraint on the two variances, so the statistic is "
    "chi-squared on one degree of freedom if the model holds. The scaling is approximate: it "
    "divides by the variance of the subjects' sums of squares, over what normal errors would give.",
)


def _given_error_fits(estimate: Estimate, refit: Refit) -> Finding:
    """2 (l_free - l_given) / (1 + max(excess, 0)), where l is the measurements' log likelihood.

    Setting the pooled variance against the value given would be simpler. But that variance is biased
    if high readings were chosen for repeating, and a likelihood is not. The likelihood does take the
    errors to be normal, and dividing by `excess_variance` allows for heavier tails.
    """
    inputs = estimate.inputs
    given = maximise(estimate.measurement, estimate.params)
    likelihood, free = fit_without_given_error(inputs, given.params)
    likelihood_ratio = max(2 * float(free.at.value - given.at.value), 0.0)
    statistic = likelihood_ratio / (1 + max(excess_variance(inputs), 0.0))
    if inputs.reliability is not None:
        argument = "reliability"
        facts = {"given": inputs.reliability, "shown": likelihood.reliability(free.params)}
    else:
        assert inputs.error_variance is not None
        argument = "error_variance"
        sigma_squared = float(inputs.unit**2 * likelihood.variances(free.params)[1])
        facts = {"given": inputs.error_variance, "shown": sigma_squared}
    arguments = {argument: None}
    return Finding(
        GIVEN_ERROR_FITS,
        statistic,
        "You gave {argument}={given:g}, but the repeats show {shown:.3g}",
        columns=inputs.names,
        facts={"argument": argument, **{name: float(value) for name, value in facts.items()}},
        arguments=arguments,
        remedy="If your value counts an error that the repeats share, give just one of their "
        "columns instead.",
        p_value=chdtrc(1, statistic),
        remedied=partial(refit, inputs.values, **arguments),
    )


def _error_denied(inputs: Inputs) -> Finding:
    """With no error, repeats that differ have no chance at all: the likelihood ratio is infinite."""
    argument = "error_variance" if inputs.reliability is None else "reliability"
    return Finding(
        GIVEN_ERROR_FITS,
        np.inf,
        "You gave {argument}={given:g}, but the repeats show {shown:.3g} as the error variance. "
        "With no error they could not differ, so this fit is to each subject's mean, uncorrected",
        columns=inputs.names,
        facts={
            "argument": argument,
            "given": getattr(inputs, argument),
            "shown": float(inputs.unit**2 * inputs.subjects.pooled_variance()),
        },
        arguments={argument: None},
        suspect=True,
    )


WELL_ESTIMATED = Check(
    name="the reliability is well estimated",
    applies_to="Fits that have no profile likelihood: those by regression calibration, or with "
    "`cluster` or `survey_weights`. Any other gives profile intervals where this would fail",
    statistic="How far the lower confidence limit of one measurement's reliability, given the "
    "covariates, falls short of its estimate, as a share of that. It fails if this is too large.",
    thresholds=(NORMAL_QUANTILE, MOST_SHORTFALL),
    advice='`method="ml"`, or repeat the measurement in more subjects',
    source="The correction divides by the reliability, and a ratio is far from normal when its "
    "denominator is uncertain.",
)


def _well_estimated(estimate: Estimate) -> Finding:
    shortfall = reliability_shortfall(estimate)
    attenuation = float(estimate.attenuation)
    could_have_profile = estimate.inputs.sampling.is_simple
    return Finding(
        WELL_ESTIMATED,
        shortfall,
        "Given the covariates, one measurement has a reliability of {reliability:.2f}, which could "
        "be as low as {lowest:.2f}. The correction divides by it, so it can be far off",
        facts={"reliability": attenuation, "lowest": attenuation * (1 - shortfall)},
        arguments={"method": "ml"} if could_have_profile else {},
        remedy="Repeating the measurement in more subjects would settle it.",
        suspect=shortfall > MOST_SHORTFALL,
    )


_MOST_SKEW = Threshold(
    1.0,
    "The largest skewness, of either sign",
    "A judgement, and a common rule of thumb for a marked skew.",
)
ROUGHLY_NORMAL = Check(
    name="the measurements are roughly normal",
    applies_to="Every fit",
    statistic="The skewness of the subjects' mean measurements, about their regression on the "
    "covariates. It fails if this is too far from 0.",
    thresholds=(_MOST_SKEW,),
    advice="Use the measurements' logs, or look for wild values",
    source="A normal exposure with normal errors gives these residuals a skewness of 0.",
)


def _roughly_normal(estimate: Estimate) -> Finding:
    """mean(r³) / mean(r²)^(3/2), for the residuals r = Wbar - m."""
    inputs = estimate.inputs
    weights = inputs.subjects.weights
    residuals = inputs.subjects.means - (estimate.centres - inputs.origin) / inputs.unit
    variance = np.average(residuals**2, weights=weights)
    skewness = np.average(residuals**3, weights=weights) / variance**1.5
    return Finding(
        ROUGHLY_NORMAL,
        skewness,
        "The measurements have a skewness of {skewness:.1f}, and the model takes them to be normal",
        columns=inputs.names,
        facts={"skewness": float(skewness)},
        remedy="Use their logs, or look for wild values.",
        suspect=bool(abs(skewness) > _MOST_SKEW),
    )


_LARGEST_DRIFT = Threshold(
    0.2,
    "The largest drift that may pass, in standard deviations of the exposure given the covariates",
    "A judgement. Readings by one method seldom drift so far, and those by two often do.",
)
SAME_MEAN = Check(
    name="the repeats have the same mean",
    applies_to=_WITH_REPEATS,
    statistic="For each later measurement, the chi-squared statistic of the mean difference from the "
    "first that repeating everyone would show; the largest of those. It fails if that is significant, "
    "and either the difference is large or taking it out moves an estimate by enough to matter.",
    thresholds=(FEWEST_SUBJECTS, _LARGEST_DRIFT),
    advice="Use only repeats by one method, and take the drift out of the column first",
    source="The difference is regressed on the first measurement's residual, given the covariates, with "
    "and without the outcome, and the weaker result is kept. So the test holds if any of those decided "
    "who was repeated. A large drift suggests "
    "two methods, whose errors need not be alike in any other way. The p-value has Sidak's correction "
    "for the number of comparisons.",
)


def _same_mean(estimate: Estimate, drifts: Drifts, refit: Refit) -> Finding:
    inputs = estimate.inputs
    statistic, p_value = largest_of(drifts.statistics)
    worst = _position_of_largest(drifts.statistics)
    shift = float(drifts.shifts[worst])
    tau_squared, _ = estimate.measurement.variances(estimate.params)
    is_large = bool(abs(shift) > _LARGEST_DRIFT * inputs.unit * np.sqrt(tau_squared))
    first = inputs.names[0]
    later = inputs.names[worst + 1]
    return Finding(
        SAME_MEAN,
        statistic,
        "'{later}' runs {size:.3g} {direction} than '{first}', and the model takes that for error",
        columns=[later, first],
        facts={
            "later": later,
            "first": first,
            "size": abs(shift),
            "direction": "higher" if shift > 0 else "lower",
        },
        remedy="If the two were measured by different methods, they are not repeats: give only those "
        "by one method. If not, take that difference out of the column first.",
        p_value=p_value,
        remedied=lambda: refit(inputs.values - np.append(0, drifts.shifts)),
        decisive=is_large,
    )


_CHOSEN = Threshold(
    9,
    "The chi-squared statistic above which the first measurement is taken to have decided who was "
    "repeated",
    "It is three standard errors, which repeats at random pass in 3 studies of 1,000.",
)


def _chosen_by_first(inputs: Inputs, drifts: Drifts) -> bool:
    """Whether the number of repeats is correlated with the first residual, or with its size."""
    subjects = inputs.subjects
    seen = ~np.isnan(drifts.first_residuals)
    if not seen.any() or np.ptp(subjects.repeats[seen]) == 0:
        return False
    residuals = drifts.first_residuals[seen]
    return any(
        correlation_test(values, subjects.repeats[seen], subjects.weights[seen]).statistic > _CHOSEN
        for values in (residuals, np.abs(residuals))
    )


def _position_of_largest(statistics: Array) -> int:
    """NaN, for a test that could not be made, counts as 0."""
    return int(np.argmax(np.nan_to_num(statistics)))


_LARGEST_CORRELATION = Threshold(
    0.15,
    "The largest correlation, of either sign, that is too small to matter",
    "A judgement, which spares a large study a warning about a slight trend.",
)
SAME_AT_EVERY_LEVEL = Check(
    name="the error is the same at every level",
    applies_to="Fits in which enough subjects have both of the first two measurements, and some "
    "repeats differ",
    statistic="The correlation of the first measurement with the second's distance from what the "
    "first predicts. It fails if it is significant and large enough to matter.",
    thresholds=(FEWEST_SUBJECTS, _LARGEST_CORRELATION),
    advice="Use the measurements' logs",
    source="Under the model, that distance is independent of the first measurement.",
)


def _same_at_every_level(inputs: Inputs, drifts: Drifts) -> Finding | None:
    """`correlation_test` of W_1 with the size of W_2's surprise."""
    weights = inputs.subjects.weights
    sizes = np.abs(drifts.surprises[0])
    seen = ~np.isnan(sizes)
    if weights[seen].sum() < FEWEST_SUBJECTS:
        return None
    correlation, statistic = correlation_test(sizes[seen], inputs.values[seen, 0], weights[seen])
    return Finding(
        SAME_AT_EVERY_LEVEL,
        correlation,
        "The error grows or shrinks with the exposure",
        columns=inputs.names[:2],
        remedy="Use the measurements' logs.",
        p_value=largest_of(np.array([statistic]))[1],
        matters=abs(correlation) > _LARGEST_CORRELATION,
    )


SAME_IN_CASES = Check(
    name="the error is the same in cases",
    applies_to=_WITH_REPEATS,
    statistic="The correlation of the outcome with the standard deviation of a subject's repeats, "
    "corrected for its bias in a small sample. If the first measurement decided who was repeated, the "
    "second's distance from what the first predicts takes its place. It fails if it is significant "
    "and large enough to matter.",
    thresholds=(FEWEST_SUBJECTS, _CHOSEN, _LARGEST_CORRELATION),
    advice="Use a gold standard",
    source="The exposure cancels from the differences between repeats, so nondifferential errors "
    "leave those unrelated to the outcome. But a high first reading is more often an error in a "
    "control than in a case, so choosing by it relates them.",
)


def _same_in_cases(inputs: Inputs, drifts: Drifts, chosen_by_first: bool) -> Finding | None:
    """`correlation_test` of Y with the size of each subject's errors, among those with repeats."""
    sizes = np.abs(drifts.surprises[0]) if chosen_by_first else _error_sds(inputs)
    seen = ~np.isnan(sizes)
    if not seen.any():
        return None
    subjects = inputs.subjects
    correlation, statistic = correlation_test(
        sizes[seen], subjects.outcome[seen], subjects.weights[seen]
    )
    return Finding(
        SAME_IN_CASES,
        correlation,
        "Repeats disagree more in one outcome group than in the other, so the error is differential",
        columns=inputs.names,
        remedy="Only a gold standard can mend that.",
        p_value=largest_of(np.array([statistic]))[1],
        matters=abs(correlation) > _LARGEST_CORRELATION,
    )


def _error_sds(inputs: Inputs) -> Array:
    """Each subject's unbiased estimate of sigma, or NaN with one measurement.

    S / sigma² is chi-squared on d = k - 1 degrees of freedom, so the mean of sqrt(S) is
    sigma sqrt(2) Γ((d + 1) / 2) / Γ(d / 2). Dividing by that factor keeps a group that has more
    repeats from seeming to have larger errors.
    """
    degrees = np.where(inputs.repeated, inputs.subjects.repeats - 1, np.nan)
    mean_of_chi = np.sqrt(2) * np.exp(gammaln((degrees + 1) / 2) - gammaln(degrees / 2))
    return np.sqrt(inputs.subjects.squares) / mean_of_chi


_MOST_COLUMNS = Threshold(
    6,
    "The number of measurements, from the first, whose pairs are compared",
    "A judgement: the work grows with the number of pairs, and fewer subjects have them all.",
)
_LARGEST_DEPARTURE = Threshold(
    0.2,
    "The largest share by which a pair may disagree more, or less, than the usual pair",
    "A judgement, which spares a large study a warning about a slight difference.",
)
PAIRS_ALIKE = Check(
    name="the errors are independent and alike",
    applies_to="Fits with three or more measurements, in which enough subjects have repeats and "
    "some of those differ. The first does not count if it decided who was repeated",
    statistic="For each pair of measurements, the chi-squared statistic of its squared difference "
    "against the mean of all the pairs', among subjects who have them all; the largest of those. "
    "It fails if that is significant, and the pair departs by enough to matter.",
    thresholds=(FEWEST_SUBJECTS, _CHOSEN, _MOST_COLUMNS, _LARGEST_DEPARTURE),
    advice="Use the repeats that lie farthest apart in time",
    source="With independent errors of one variance, every pair's difference has twice that "
    "variance. A pair that shares some error has less. Each difference is centred before it is "
    "squared, and the p-value has Sidak's correction for the number of pairs.",
)


def _pairs_alike(inputs: Inputs, chosen_by_first: bool) -> Finding | None:
    """`mean_test` of each pair's (W_i - W_j)², less the subject's mean of those over the pairs.

    Each difference is centred first, because a drift has a check of its own. A first measurement that
    decided who was repeated is left out, since its errors are then unlike the rest.
    """
    weights = inputs.subjects.weights
    columns = inputs.values.T[: int(_MOST_COLUMNS)]
    pairs = list(combinations(range(1 if chosen_by_first else 0, len(columns)), 2))
    if len(pairs) <= 1:
        return None
    squares = np.array([centred(columns[i] - columns[j], weights) ** 2 for i, j in pairs])
    usual = squares.mean(axis=0)
    excesses, statistics = mean_tests(squares - usual, weights)
    statistic, p_value = largest_of(statistics)
    worst = _position_of_largest(statistics)
    # With too few subjects both means are 0, and the ratio is then 1.
    ratio = 1 + excesses[worst] / (mean_test(usual, weights).estimate or 1)
    one, other = (inputs.names[position] for position in pairs[worst])
    return Finding(
        PAIRS_ALIKE,
        statistic,
        "'{one}' and '{other}' disagree {ratio:.2f} times as much as a usual pair. Their errors are "
        "related, or differ in size",
        columns=[one, other],
        facts={"one": one, "other": other, "ratio": float(ratio)},
        remedy="Use the repeats that lie farthest apart in time.",
        p_value=p_value,
        matters=abs(ratio - 1) > _LARGEST_DEPARTURE,
    )


SAME_RELIABILITY = Check(
    name="the reliability is the same in every group",
    applies_to="Fits in which the exposure interacts with a covariate",
    statistic="For each interaction, the chi-squared statistic of the difference between two "
    "relative trends in its covariate: that of the measurements' variance, and that of the "
    "errors'; the largest of those. It fails if that is significant, and the bias that it implies "
    "for the interaction is enough to matter.",
    thresholds=(
        FEWEST_FOR_TREND,
        MATTERS,
    ),
    advice="Fit each group of that covariate by itself",
    source="The reliability is 1 less the ratio of those variances. Where it changes with the "
    "covariate, so does the attenuation, which looks like an interaction. Where too few repeats "
    "show the errors' trend, it is taken to be 0. The p-value has Sidak's correction for the number "
    "of interactions.",
)


def _same_reliability(estimate: Estimate, fit: FitResult) -> Finding | None:
    """Test, for each covariate u that modifies the effect, that lambda does not change with u.

    1 - lambda = sigma² / V, where V = tau² + sigma² is the variance of one measurement given z. So

        d log(lambda) / du = gap (1 - lambda) / lambda,   gap = d log V / du - d log sigma² / du.

    `relative_trend` estimates those two slopes from (W_1 - m)² and from S / (k - 1), where W_1 is the
    first measurement that a subject has. The statistic is gap² over its variance, which is the sum
    of the subjects' squared influences on the gap.

    The fit divides by one lambda for everyone, so an effect b gains a false trend of
    b d log(lambda) / du. With b at its mean over the subjects, that is the interaction's `bias`.
    This is the worst case, of one measurement each: repeats make the true bias smaller.
    """
    inputs = estimate.inputs
    weights = inputs.subjects.weights
    # A term's derivative in the exposure varies between subjects only if it is an interaction.
    # For the term X u, that derivative is u.
    slopes = inputs.design.slope
    standard_errors = fit.bse.to_numpy()
    interactions = np.flatnonzero((np.ptp(slopes, axis=1) > 0) & np.isfinite(standard_errors))
    if not len(interactions):
        return None
    first_present = np.argmax(~np.isnan(inputs.values), axis=1)
    first = inputs.values[np.arange(len(weights)), first_present]
    squared_residuals = (first - estimate.centres) ** 2

    gaps = np.empty(len(interactions))
    variances = np.empty(len(interactions))
    for i, modifier in enumerate(slopes[interactions]):
        total_trend, total_influence = relative_trend(squared_residuals, modifier, weights)
        error_trend, error_influence = relative_trend(inputs.within_variances, modifier, weights)
        gaps[i] = total_trend - error_trend
        variances[i] = weights @ (total_influence - error_influence) ** 2
    statistics = gaps**2 / variances
    statistic, p_value = largest_of(statistics)
    worst = _position_of_largest(statistics)

    effect = np.average(fit.params.to_numpy() @ slopes, weights=weights)
    bias = abs(effect * gaps[worst]) * (1 - estimate.attenuation) / estimate.attenuation
    return Finding(
        SAME_RELIABILITY,
        statistic,
        "The reliability changes with the covariate in {terms}, and the model takes that for a "
        "change in the effect",
        terms=[inputs.encoder.terms[interactions[worst]]],
        remedy="Fit each group of that covariate by itself, and compare the estimates.",
        p_value=p_value,
        matters=bool(bias > MATTERS * standard_errors[interactions[worst]]),
    )


_LOGISTIC_SCALE = Threshold(
    1.7,
    "The standard deviation of the normal distribution that stands for the logistic",
    "With it, the two distribution functions differ by no more than 0.01.",
)
_WORTH_A_REFIT = Threshold(
    MATTERS / 2,
    "The predicted bias, in standard errors, above which maximum likelihood is fitted to compare",
    "A judgement: half of what matters, because the prediction is rough.",
)
MODEST_EFFECT = Check(
    name="the effect is modest",
    applies_to='Fits with `method="regression-calibration"`',
    statistic="The largest bias that the approximation is predicted to cause in any term but the "
    "intercept, in standard errors. It fails if that is large enough to call for maximum "
    "likelihood, and that fit then moves an estimate by enough to matter.",
    thresholds=(_LOGISTIC_SCALE, _WORTH_A_REFIT),
    advice='`method="ml"`',
    source="Averaging a logistic curve over a normal log odds, with standard deviation $s$, "
    r"divides its coefficients by about $\sqrt{1 + s^2/1.7^2}$. The check takes the worst case for "
    "$s$: a subject with the steepest slope, and only one measurement.",
)


def _modest_effect(estimate: Estimate, fit: FitResult, refit: Refit) -> Finding:
    """The largest of (sqrt(1 + s² / 1.7²) - 1) |coefficient| / SE, where s is `log_odds_spread`.

    expit(t) is close to Phi(t / 1.7). For a normal T with mean t and standard deviation s, the mean
    of Phi(T / 1.7) is Phi(t / sqrt(1.7² + s²)). Regression calibration ignores that flattening.
    """
    spread = estimate.measurement.log_odds_spread(estimate.params)
    flattening = np.hypot(1, spread / _LOGISTIC_SCALE)
    biases = (flattening - 1) * (fit.params / fit.bse).abs()
    largest = biases[of_interest(biases.index)].max()
    return Finding(
        MODEST_EFFECT,
        largest,
        "The effect is too strong for regression calibration, which understates it",
        arguments={"method": "ml"},
        suspect=largest > _WORTH_A_REFIT,
        remedied=partial(refit, method="ml"),
    )


CHECKS = (
    *ROW_CHECKS,
    GIVEN_ERROR_FITS,
    WELL_ESTIMATED,
    ROUGHLY_NORMAL,
    SAME_MEAN,
    SAME_AT_EVERY_LEVEL,
    SAME_IN_CASES,
    PAIRS_ALIKE,
    SAME_RELIABILITY,
    MODEST_EFFECT,
)
