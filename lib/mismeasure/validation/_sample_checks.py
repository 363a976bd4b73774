"""Checks of the subjects and their values: who was validated, and what was recorded for them.

See `_examination` for the symbols.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..core._errors import listing
from ..core._types import Array
from ..core.checks._declaration import Check, Finding, Threshold
from ._candidates import correlation, is_written_in, quantiles
from ._choice import PAPERS_FAMILY
from ._examination import HIGHEST_LOG_RISK, Examination
from ._inputs import SEVERAL, count_values
from ._score_tests import SELECTED_BY_SURROGATE, selection_test

_FEWEST_AMOUNTS = Threshold(
    5,
    "The fewest distinct values that pass for an amount",
    "A judgement: codes for categories, such as quartiles, usually have fewer.",
)
_SUBJECTS_A_VALUE = Threshold(
    10,
    "The number of validated subjects for each value, above which few values are suspicious",
    "A judgement: a tiny sample has few values whatever was measured.",
)
IS_AN_AMOUNT = Check(
    name="the exposure is an amount",
    applies_to="ML, SPLE and regression calibration. An exposure with two values gets it only "
    "if the fitted error model is the paper's gamma, which is the default when `mean` is given and "
    "both values are positive",
    statistic="The number of distinct exposures among the validated. It fails if there are few, "
    "and many subjects for each.",
    thresholds=(_FEWEST_AMOUNTS, _SUBJECTS_A_VALUE),
    advice="`fit_raking`, which takes a categorical exposure",
    source="A rule of thumb: the error model is a density, which a few codes cannot follow.",
    is_of_model=True,
)


def is_an_amount(examination: Examination) -> Finding | None:
    inputs = examination.inputs
    if not examination.method.uses_error_model:
        return None
    count = count_values(inputs.x)
    # A yes/no exposure is allowed. Coded 1 and 2, though, it can get the paper's family by default.
    if count == 2 and inputs.request.family is not PAPERS_FAMILY:
        return None
    subjects = inputs.counts[inputs.measured].sum()
    return Finding(
        IS_AN_AMOUNT,
        count,
        "{columns} has only {count} values, like categories, and is fitted as an amount",
        columns=[inputs.request.exposure],
        facts={"count": count},
        remedy=SEVERAL,
        suspect=bool(count < _FEWEST_AMOUNTS and subjects > _SUBJECTS_A_VALUE * count),
    )


RANDOM_SAMPLE = Check(
    name="the validated are a random sample",
    applies_to="SP, SPLE and regression calibration without `selection`, if some but not all of "
    "the main study were validated. ML does not need it",
    statistic="The largest of three score tests in a logistic model for being validated: of the "
    "outcome, the surrogate on its least skewed scale, and their product. It fails if that is "
    "significant, and modelling the selection moves an estimate.",
    thresholds=(SELECTED_BY_SURROGATE,),
    advice="The `selection` that it names",
    source="Spiegelman and Casella (1997), Section 3.5, also model the selection and refit.",
)


def random_sample(examination: Examination) -> Finding | None:
    inputs = examination.inputs
    assumes_it = examination.method.weights_by_selection and not inputs.request.selection
    if not (assumes_it and inputs.is_partly_validated):
        return None
    test = selection_test(inputs, examination.candidates)
    return Finding(
        RANDOM_SAMPLE,
        test.statistic,
        "Who was validated depends on the outcome or on {columns}",
        columns=[inputs.request.surrogate],
        arguments={"selection": test.formula},
        p_value=test.p_value,
        remedied=lambda: examination.refit(selection=test.formula),
    )


_LEAST_RELIABILITY = Threshold(
    0.05,
    "The floor on the reliability that is implied for the main study",
    "The implied value can be zero or negative, and the estimate is divided by it. The floor is a "
    "judgement.",
)
EXTERNAL_IS_ALIKE = Check(
    name="the external study is like the main one",
    applies_to="ML and regression calibration with `external`, if that holds the surrogate and "
    "shows some error",
    statistic="The surrogate's variance in the external study over that in the main one, on its "
    "least skewed scale and given the error model's covariates. It fails if its log differs "
    "significantly from 0, and an estimate moves when the studies are taken to share the variance "
    "of the surrogate's error, in place of the error model.",
    thresholds=(_LEAST_RELIABILITY,),
    advice="Validate some of the main study's own subjects",
    source="By Bayes' rule, the exposure given the surrogate depends on how the exposure varies. "
    "The log of a variance from n subjects has a variance of about (kurtosis - 1) / n.",
    is_of_model=True,
)


def external_is_alike(examination: Examination) -> Finding | None:
    """Compare the surrogate's residual variance in the two studies, on its least skewed scale.

        ratio = external variance / main variance
        z     = log(ratio) / √[(κ - 1) (1 / n_main + 1 / n_external)]

    where κ is the kurtosis in the main study, since that usually has more subjects.
    """
    inputs = examination.inputs
    candidates = examination.candidates
    main = slice(inputs.size)
    external = slice(inputs.size, None)
    covariates = [
        columns
        for text, columns in candidates.covariates.items()
        if is_written_in(text, inputs.formulas["mean"])
    ]
    design = np.hstack([np.ones((len(inputs.x), 1)), *covariates])

    def residuals_of(values: Array, study: slice) -> Array:
        roots = np.sqrt(inputs.weights[study])
        slopes = np.linalg.lstsq(design[study] * roots[:, None], values[study] * roots)[0]
        return values[study] - design[study] @ slopes

    def variance_of(residuals: Array, study: slice) -> float:
        degrees = max(inputs.weights[study].sum() - design.shape[1], 1)
        return inputs.weights[study] @ residuals**2 / degrees

    surrogate = candidates.scales[candidates.even_scale][:, 0]
    main_residuals = residuals_of(surrogate, main)
    external_residuals = residuals_of(surrogate, external)
    main_variance = variance_of(main_residuals, main)
    external_variance = variance_of(external_residuals, external)
    if main_variance == 0 or external_variance == 0:
        return None
    ratio = external_variance / main_variance
    relative_squares = main_residuals**2 / main_variance
    kurtosis_less_one = np.average((relative_squares - 1) ** 2, weights=inputs.weights[main])
    inverse_sizes = 1 / inputs.weights[main].sum() + 1 / inputs.weights[external].sum()
    z = np.log(ratio) / np.sqrt(kurtosis_less_one * inverse_sizes)

    # A transformed surrogate is compared with the log of the exposure, if it has one.
    is_logged = candidates.even_scale != candidates.plain_scale and np.nanmin(inputs.x) > 0
    exposure_residuals = residuals_of(np.log(inputs.x) if is_logged else inputs.x, external)
    reliability = correlation(external_residuals, exposure_residuals, inputs.weights[external]) ** 2
    factors = np.where(examination.of_exposure, _transport_factor(reliability, ratio), 1)
    return Finding(
        EXTERNAL_IS_ALIKE,
        ratio,
        "{columns} has {ratio:.2f} times the variance in the external study that it has "
        "in the main one. Unless that study chose its subjects by their reports, its exposures vary "
        "differently too, and its error model does not carry over",
        columns=[inputs.request.surrogate],
        facts={"ratio": float(ratio)},
        remedy="Validate some of the main study's own subjects, or find a study more like it.",
        p_value=2 * ndtr(-abs(z)),
        remedied=lambda: examination.fit.params.to_numpy() * factors,
    )


def _transport_factor(external_reliability: float, variance_ratio: float) -> float:
    """The factor on the exposure's coefficients, if what carries over is X given x.

    With the external reliability λ, the error is the share 1 - λ of the surrogate's variance there.
    The same error is the share ratio (1 - λ) in the main study, whose reliability is therefore

        λ_main = 1 - ratio (1 - λ)

    A correction in effect divides by the reliability, so it should be multiplied by λ / λ_main.
    """
    main_reliability = 1 - variance_ratio * (1 - external_reliability)
    return external_reliability / max(main_reliability, _LEAST_RELIABILITY)


_TAIL_QUANTILE = Threshold(
    0.95,
    "The quantile through which, with the median, a normal tail is drawn on each side",
    "A convention: it is far enough out to see the tail, and a few wild values do not move it.",
)
_WILD_CHANCE = Threshold(
    0.005,
    "The chance that such a tail gives any wild value, on one side",
    "A large normal sample then has one, on either side, about one time in a hundred. A small one "
    "has somewhat more, since its tail is estimated.",
)
_EXPOSURE_MARGIN = Threshold(
    3,
    "The further standard deviations that a validated exposure must lie out",
    "A judgement: the tail is drawn from few subjects, and true exposures are often skewed.",
)
_WILD_LEVERAGE = Threshold(
    0.05,
    "The total leverage of the wild rows above which the fit is repeated without them",
    "A judgement, which spares most fits the refit. A wild row that was validated always brings "
    "one, since it also shapes the error model.",
)
NO_WILD_VALUES = Check(
    name="no few reports drive the answer",
    applies_to="ML, SPLE and regression calibration, unless the error model is binary, the "
    "validated show no error, or an external study lacks the surrogate. The comparison with raking "
    "seldom shows the bias that such a row brings",
    statistic="The total leverage h of the rows whose surrogate, predicted exposure or true exposure "
    "is far beyond the rest. Under an error model with a log mean, only high values count. If h is "
    "large or such a row was validated, the fit is repeated without them. It fails if that moves an "
    "estimate.",
    thresholds=(
        _TAIL_QUANTILE,
        _WILD_CHANCE,
        _EXPOSURE_MARGIN,
        _WILD_LEVERAGE,
        HIGHEST_LOG_RISK,
    ),
    advice="Check those rows, and report the fit without them too",
    source="Bonferroni's bound for the largest of n normal values.",
    is_of_model=True,
)


def no_wild_values(examination: Examination) -> Finding | None:
    inputs = examination.inputs
    if examination.error.family.has_two_values or not inputs.error_model_sees_surrogate:
        return None
    wild = _wild_rows(examination)
    leverages = examination.leverages[wild]
    total_leverage = float(inputs.sampling.counts[wild] @ leverages)
    worst_first = inputs.rows.index[wild][np.argsort(-leverages)]
    return Finding(
        NO_WILD_VALUES,
        total_leverage,
        "Row {rows}: {columns}, or the exposure, is far beyond the rest, and the answer leans on it",
        columns=[inputs.request.surrogate],
        facts={"rows": listing(worst_first)},
        remedy="Check those values, and report the fit without them too.",
        suspect=bool(total_leverage > _WILD_LEVERAGE or np.any(wild & inputs.validated)),
        remedied=lambda: examination.refit(data=inputs.rows[~wild]),
    )


def _wild_rows(examination: Examination) -> Array:
    """Flag the main study's rows whose surrogate, predicted exposure or exposure is far out."""
    inputs = examination.inputs
    candidates = examination.candidates
    error = examination.error
    weights = inputs.main_weights
    # On a log scale a low value is only an exposure near zero, which has little influence.
    is_logged = error.family.has_log_mean
    surrogate = candidates.scales[candidates.even_scale][: inputs.size, 0]
    wild = _far_out(surrogate, weights, only_high=is_logged)
    if not (is_logged or inputs.request.differential):
        predicted = error.predictors(examination.estimate.of_error)[0][: inputs.size]
        wild |= _far_out(predicted, weights, only_high=False)
    x = inputs.x[: inputs.size]
    has_amount = inputs.validated
    if error.family.has_zeros:
        has_amount = has_amount & (x != 0)
    if has_amount.any():
        amounts = error.family.response(x[has_amount])
        wild[has_amount] |= _far_out(
            amounts, weights[has_amount], only_high=is_logged, margin=_EXPOSURE_MARGIN
        )
    return wild


def _far_out(values: Array, weights: Array, *, only_high: bool, margin: float = 0) -> Array:
    """Flag the values beyond a normal tail that is fitted to each side.

    The upper side's standard deviation is (q - median) / Φ⁻¹(0.95), for the 95% quantile q. Among n
    subjects, a value is far out if it is more than Φ⁻¹(1 - 0.005 / n) + `margin` of those above the
    median. The lower side is the mirror image. A side with no spread flags nothing.
    """
    # Rounded, because 1 - 0.95 is a little over 0.05 and could pick the next value.
    lower_quantile = round(1 - _TAIL_QUANTILE, 10)
    low, median, high = quantiles(values, weights, [lower_quantile, 0.5, _TAIL_QUANTILE])
    deviations = margin - ndtri(_WILD_CHANCE / weights.sum())
    reach = deviations / ndtri(_TAIL_QUANTILE)
    above = (high > median) & (values > median + reach * (high - median))
    if only_high:
        return above
    below = (low < median) & (values < median - reach * (median - low))
    return above | below
