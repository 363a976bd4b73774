"""What a study's own data can say about the rates, or the likelihood ratios, that its fit uses."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import chdtrc, logit, xlogy

from ..core._types import Array
from ..core.checks._declaration import Check, Finding, Threshold
from ..core.checks._judging import of_interest
from ..core.checks._likelihood_checks import LARGER_MODEL_THRESHOLDS, against_larger_model
from ..core.checks._statistics import largest_of
from ..core.checks._wording import settings_text
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import FitResult
from ..core.likelihoods._binary import BinaryRegression
from ..core.numerics._linalg import gram
from ..core.numerics._newton import maximise
from ._covariate_inputs import CovariateInputs
from ._diagnosis import ESTIMATE
from ._estimated_rates import rates_by_row
from ._evidence import Evidence
from ._inputs import Inputs, OutcomeInputs

_REFIT_TOLERANCE = Threshold(
    1e-4,
    "The squared distance from its maximum, in standard errors, at which a refit stops",
    "The likelihood-ratio statistic is then right to about this much.",
)
_NEW_DIRECTION = Threshold(
    1e-8,
    "The least mean square of an added column, once the rate's own columns are taken out of it",
    "No column has a mean square above about 1, so less than this is rounding error.",
)

RATES_HOLD = Check(
    name="rates hold at all covariates",
    applies_to="Fits with a sensitivity and a specificity, and a gold standard for some subjects "
    "but not all. A rate that is given as 0 or 1 is not tested, and the check is left out if there "
    "is nothing to add to either rate, or if the two estimates plainly disagree. It finds smaller faults "
    "than the comparison with raking can, and needs no `design_based` fit",
    statistic="The formula's columns are added to the logit of each rate. For a misclassified "
    "covariate they are the other covariates and the outcome. The statistic is a chi-squared: the "
    "largest of the score tests that are aimed at each term but the intercept, or the score test "
    "of all the added parameters if that is the more significant. If this raises an alarm, the "
    "larger model is fitted: its likelihood-ratio statistic replaces the overall score test, and "
    "the aimed tests shrink in proportion if it is the smaller. If the larger model's information "
    "is not positive definite, only the likelihood ratio is used. It fails if the result is "
    "significant, and the larger model moves an estimate enough to matter.",
    thresholds=(*LARGER_MODEL_THRESHOLDS, _NEW_DIRECTION, _REFIT_TOLERANCE),
    advice="Report `fit.design_based`, or validate more subjects if that is not sound. Intervals "
    "with `rates_by` often still miss on real data",
    is_of_model=True,
    source="Score and likelihood-ratio tests of nested models. They use the whole likelihood, and "
    "so allow who was validated to depend on the test.",
)
_RATES_BY_IS_WEAK = "On real data, intervals with rates_by often still miss."
_RAKE_IF_POSSIBLE = (
    "Raking needs no model for the errors, and the summary says what keeps this sample from a sound "
    "design-based estimate. Failing that, try {larger_model}."
)


def rates_hold(
    inputs: Inputs, fit: FitResult, search: ProfileLikelihood, columns: Array, terms: list[str]
) -> Finding | None:
    """Test g = 0, for both rates at once, in the larger model

        logit(rate) = (its logit in the fit, whether given or estimated) + g'z

    Each rate has its own g. A subject's z is their entry in each of the `columns`, of shape
    (columns, rows), less its regression on any columns that the rate has already. So a given rate
    is tested for its level too, if the columns span a constant. A panel is taken to measure the
    mean of the logit over the tested subjects.

    The `terms` are the columns as formula text, and serve only to write the remedy. The statistic
    is derived in `against_larger_model`.
    """
    likelihood = inputs.likelihood
    counts = likelihood.weights
    if_case = _with_columns(likelihood.if_case, inputs.given_rates.sensitivity, columns, counts)
    if_not = _with_columns(likelihood.if_not, inputs.given_rates.specificity, columns, counts)
    larger = replace(likelihood, if_case=if_case, if_not=if_not)

    # Each rate's added parameters follow its own.
    is_added = np.concatenate(
        [
            np.full(likelihood.width, False),
            np.arange(if_case.width) >= likelihood.if_case.width,
            np.arange(if_not.width) >= likelihood.if_not.width,
        ]
    )
    if not is_added.any():
        return None
    at_null = np.zeros(len(is_added))
    at_null[~is_added] = search.maximum.params

    contrasts = inputs.basis.to_terms @ np.eye(len(fit.params), len(at_null))
    wanted = of_interest(fit.params.index) & np.isfinite(fit.bse.to_numpy())
    climb = partial(maximise, larger, tolerance=_REFIT_TOLERANCE)
    test = against_larger_model(larger, at_null, is_added, contrasts, wanted, climb)

    given = _given_rates(inputs)
    if given:
        template = (
            "The validated subjects contradict the {listed_rates} given, overall or at some "
            "values of the covariates"
        )
    else:
        template = (
            "The test's error rates change with the formula's other columns, so one correction "
            "does not suit everyone"
        )
    arguments = _larger_model_arguments(inputs, given, terms)
    # A finding's arguments lead its remedy, unless there is a sound design-based fit to come first.
    can_rake = fit._twin is not None and fit._twin.is_sound
    is_last_resort = bool(terms) and not can_rake
    remedy = _RATES_BY_IS_WEAK if terms else ""
    if is_last_resort:
        remedy = f"{_RAKE_IF_POSSIBLE} {remedy}"
    return Finding(
        RATES_HOLD,
        test.statistic,
        template,
        facts={
            "rates": tuple(given),
            "listed_rates": " and ".join(given),
            "larger_model": settings_text(arguments),
        },
        remedy=remedy,
        arguments={} if is_last_resort else arguments,
        p_value=test.p_value,
        degrees=test.degrees,
        remedied=lambda: test.coefficients,
    )


def larger_model_advice(inputs: Inputs, terms: list[str]) -> dict[str, object]:
    """The `arguments` and `remedy` of a finding that offers the larger model after raking.

    A user who has tried `rates_by` already is offered only raking.
    """
    if inputs.diagnosis.rates_by is not None:
        return {}
    return {
        "arguments": _larger_model_arguments(inputs, _given_rates(inputs), terms),
        "remedy": _RATES_BY_IS_WEAK if terms else "",
    }


def _given_rates(inputs: Inputs) -> list[str]:
    """Those that came from outside the study, as a number or a `Panel`."""
    return [name for name in inputs.diagnosis.rates if name not in inputs.diagnosis.from_study]


def _larger_model_arguments(
    inputs: Inputs, given: list[str], terms: list[str]
) -> dict[str, object]:
    """The keywords that estimate the `given` rates, and add the `terms` to any `rates_by`."""
    arguments: dict[str, object] = dict.fromkeys(given, ESTIMATE)
    if terms:
        distinct = dict.fromkeys(text for text in [*terms, inputs.rate_model.text] if text)
        arguments["rates_by"] = "~ " + " + ".join(distinct)
    return arguments


def _with_columns(state: Evidence, given: Array, columns: Array, counts: Array) -> Evidence:
    """`state`, with whatever `columns` add to its own. A `given` rate becomes an offset."""
    is_estimated = state.width > 0
    # A given rate of 0 or 1 has no finite logit to add to.
    tested = state.tested if is_estimated else state.tested & (given > 0) & (given < 1)
    if not np.any(tested):
        return state
    added = _new_directions(state.columns, columns * tested, counts)
    extended = np.vstack([state.columns, added])
    if is_estimated:
        return replace(state, columns=extended)
    return replace(
        state,
        known=np.where(tested, 1, state.known),
        columns=extended,
        tested=tested,
        offset=np.where(tested, logit(given), 0),
    )


def _new_directions(own: Array, candidates: Array, counts: Array) -> Array:
    """An orthonormal basis for the residuals of the `candidates` on the `own` columns.

    Those two and the result have shape (columns, rows). The work is done on their mean cross
    products, over the subjects: a row stands for `counts` of them.
    """
    both = np.vstack([own, candidates])
    count = len(own)
    products = gram(both, counts) / counts.sum()
    slopes = np.linalg.lstsq(products[:count, :count], products[:count, count:])[0]
    residual_products = products[count:, count:] - products[count:, :count] @ slopes
    mean_squares, directions = linalg.eigh(residual_products)
    is_new = mean_squares > _NEW_DIRECTION
    scaled = directions[:, is_new] / np.sqrt(mean_squares[is_new])
    # This is scaled' (candidates - slopes' own), in one product.
    return np.vstack([-slopes @ scaled, scaled]).T @ both


PANELS_HOLD = Check(
    name="the panels' rates hold here",
    applies_to="Fits with a `Panel`, and a gold standard for some subjects but not all. A wrong "
    "panel mainly spoils the constant and the prevalence, which the comparison with raking leaves out",
    statistic="Twice the gain in log likelihood when the study and its panels each have their own "
    "rates: a chi-squared with one degree of freedom a panel. It fails if it is significant, and "
    "leaving the panels out moves an estimate enough to matter.",
    thresholds=(_REFIT_TOLERANCE,),
    advice='Report `fit.design_based`; or `"estimate"` in place of the panel',
    is_of_model=True,
    source="The likelihood-ratio test that two samples share a binomial rate.",
)


def panels_hold(inputs: Inputs, search: ProfileLikelihood) -> Finding | None:
    """The likelihood-ratio test that the test behaves here as it did in the other studies.

        statistic = 2 (max l_study + max l_panels - max (l_study + l_panels))

    A panel with k correct of n has its own maximum k log(k / n) + (n - k) log((n - k) / n).
    """
    likelihood = inputs.likelihood
    panels = likelihood.if_case.panels + likelihood.if_not.panels
    if not panels:
        return None
    without_panels = replace(
        likelihood,
        if_case=replace(likelihood.if_case, panels=()),
        if_not=replace(likelihood.if_not, panels=()),
    )
    together = search.maximum
    study_alone = maximise(without_panels, together.params, tolerance=_REFIT_TOLERANCE)
    counts = np.array([[panel.correct, panel.total - panel.correct] for panel in panels])
    panels_alone = xlogy(counts, counts / counts.sum(axis=1, keepdims=True)).sum()
    statistic = 2 * (study_alone.at.value + panels_alone - together.at.value)
    return Finding(
        PANELS_HOLD,
        statistic,
        "The validated subjects contradict the rates that the other studies found",
        arguments=dict.fromkeys(inputs.diagnosis.from_panels, ESTIMATE),
        p_value=chdtrc(len(panels), max(statistic, 0)),
        degrees=len(panels),
        remedied=lambda: np.array(list(search.contrasts.values())) @ study_alone.params,
    )


RATIOS_AGREE = Check(
    name="likelihood ratios agree with the gold standard",
    applies_to="Fits with `likelihood_ratio`, and a gold standard for some subjects but not all. "
    "Some validated subject must have a ratio other than 0, 1 and infinity. Wrong ratios mainly "
    "spoil the constant and the prevalence, which the comparison with raking leaves out",
    statistic="Among the validated, twice the gain in log likelihood when the covariates and the "
    "log of the ratio are added to the log odds that Bayes' rule gives: a chi-squared with a "
    "degree of freedom for each column that is not redundant. Subjects with a ratio of 0 or "
    "infinity are left out. It fails if it is significant, however small the fault.",
    advice="Report `fit.design_based`; or recalibrate the ratios, or make a yes/no test of them and estimate its rates",
    is_of_model=True,
    source="By Bayes' rule, the log odds of being a case is the model's log odds plus the log of "
    "the ratio. This is a likelihood-ratio test of that offset, with the fit's coefficients taken "
    "as known.",
)


def ratios_agree(inputs: OutcomeInputs, coefficients: Array) -> Finding | None:
    """Among the validated, test g = 0 and h = 0 in the logistic regression

        logit Pr(Y = 1 | x, Z) = logit p(x) + log R + g'x + h log R

    Here p is the fitted risk, and R is the likelihood ratio of the findings Z. With g = 0 and
    h = 0, this is the paper's Y-hat for such findings.
    """
    likelihood = inputs.likelihood
    log_ratio = np.log(likelihood.if_case.known / likelihood.if_not.known)
    rows = inputs.validated & np.isfinite(log_ratio)
    if not np.any(log_ratio[rows]):
        return None
    by_bayes = logit(likelihood.link.risk(coefficients @ likelihood.columns)) + log_ratio
    # A basis of mean square 1, which drops any column that is redundant in these rows.
    added = np.vstack([likelihood.columns, log_ratio])[:, rows]
    basis = linalg.orth(added.T).T * np.sqrt(rows.sum())
    regression = BinaryRegression(
        basis, inputs.truth[rows], likelihood.weights[rows], offset=by_bayes[rows]
    )
    at_null = regression(np.zeros(len(basis))).value
    statistic = 2 * float(regression.fit().at.value - at_null)
    return Finding(
        RATIOS_AGREE,
        statistic,
        "Among the validated, the likelihood ratios misjudge who has the outcome",
        remedy="To keep the model, recalibrate the ratios, or make a yes/no test of them and set "
        'both rates to "estimate".',
        p_value=chdtrc(len(basis), max(statistic, 0)),
        degrees=len(basis),
    )


_AT_LIMIT = Threshold(
    1e-3,
    "How near to 0 or 1 a subject's fitted chance of true exposure must be, to be counted",
    "A judgement. Any farther from them, the fit is still free to match the count.",
)
_VARIANCE_FLOOR = Threshold(
    1e-9,
    "What is added to the variance of each count",
    "It gives a statistic of 0 to a group that is empty, or whose results were certain.",
)
RATES_ALLOW_COUNTS = Check(
    name="the rates allow the counts",
    applies_to="Every fit of a misclassified covariate",
    statistic="Take the tested subjects whose fitted chance of true exposure, given the other "
    "covariates, is near 0, and those for whom it is near 1. Each group gives a chi-squared of its "
    "positive tests against the number expected, in either direction. The statistic is the larger, "
    "with Sidak's p-value for two tests. It fails if it is significant, however small the fault.",
    thresholds=(_AT_LIMIT, _VARIANCE_FLOOR),
    advice="A higher sensitivity or specificity",
    source="Whatever the true share, the chance of a positive test lies between 1 - specificity and "
    "the sensitivity. Magder and Hughes (1997) make this point for an outcome, after equation (1).",
)


def rates_allow_counts(inputs: CovariateInputs, params: Array) -> Finding:
    """Where the true share has run to 0 or 1, the rates may be making more errors than were seen.

    Let e = Pr(X = 1 | z) be the chance of true exposure, given the other covariates. A positive
    test has the chance q = e sens + (1 - e) (1 - spec). Over the tested subjects of each group,
    whose results are T,

        statistic = (sum of (T - q))^2 / (sum of q (1 - q))
    """
    exposed = inputs.likelihood.exposure_chance(params)
    sensitivity, specificity = rates_by_row(inputs, params)
    positive = exposed * sensitivity + (1 - exposed) * (1 - specificity)
    residuals = np.nan_to_num(inputs.test) - positive
    variances = positive * (1 - positive)
    statistics = []
    for in_group in (exposed < _AT_LIMIT, exposed > 1 - _AT_LIMIT):
        counts = inputs.likelihood.weights * (in_group & inputs.tested)
        statistics.append((counts @ residuals) ** 2 / (counts @ variances + _VARIANCE_FLOOR))
    statistic, p_value = largest_of(np.array(statistics))
    return Finding(
        RATES_ALLOW_COUNTS,
        statistic,
        "In some group the errors alone would give more of {columns}, or of its absence, than "
        "was seen",
        columns=[inputs.exposure],
        remedy="A rate is higher than assumed.",
        p_value=p_value,
    )
