"""Checks of the error model f2: the surrogate's strength, and the form of the model.

See `_examination` for the symbols.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..core._errors import InputError, listing
from ..core._types import Array
from ..core.checks._declaration import Check, Finding, Threshold
from ..core.checks._statistics import largest_of
from ..core.formulas._encoding import design_matrix
from ..core.formulas._formula import parse_predictors
from ._candidates import Candidates, Terms, correlation, is_written_in
from ._choice import COMPARISON_TOLERANCE, with_error_model
from ._examination import Examination
from ._method_fit import error_model
from ._methods import MAXIMUM_LIKELIHOOD
from ._score_tests import score_tests

_WEAK_F = Threshold(
    10,
    "The least F statistic",
    "The usual rule for a weak instrument, which is the same problem: a ratio with a doubtful "
    "divisor.",
)
_LEAST_DEGREES_LEFT = Threshold(
    0.5,
    "The least share of the validated that must be left as degrees of freedom, for the covariates "
    "to be allowed for",
    "A judgement: with fewer, the statistic would say more about the sample's size than about the "
    "surrogate.",
)
STRONG_SURROGATE = Check(
    name="the surrogate is strong enough",
    applies_to="ML, SPLE and regression calibration with no sound `design_based` fit, as with only "
    "an external study, unless the validated show no error. With enough of the study's own subjects "
    "validated, a weak surrogate costs only precision",
    statistic="The partial F statistic of the surrogate, after the covariates, in a linear "
    "regression among the validated. It is the largest over the surrogate's scales, with the "
    "exposure or its log as the response. It fails if that is small.",
    thresholds=(_WEAK_F, _LEAST_DEGREES_LEFT),
    advice='Validate more subjects or, in place of regression calibration, `method="ml"`',
    source="Staiger and Stock (1997), Instrumental variables regression with weak instruments.",
)
# Keeps F finite for a surrogate that gives the exposure exactly.
_LEAST_UNEXPLAINED = 1e-12


def strong_surrogate(examination: Examination) -> Finding:
    inputs = examination.inputs
    request = inputs.request
    statistic = _largest_f_statistic(examination)
    arguments = {}
    # ML's default interval follows its likelihood, which is far from quadratic with a weak surrogate.
    if examination.method.predicts_by_least_squares and inputs.sampling.is_simple:
        arguments["method"] = MAXIMUM_LIKELIHOOD.name
    return Finding(
        STRONG_SURROGATE,
        statistic,
        "'{surrogate}' says too little about '{exposure}' to correct with: its F statistic among "
        "the validated is {f:.1f}, and should be {least:g} or more. The estimate can then be far off",
        columns=[request.surrogate, request.exposure],
        facts={
            "surrogate": request.surrogate,
            "exposure": request.exposure,
            "f": statistic,
            "least": float(_WEAK_F),
        },
        remedy="Validate more subjects.",
        arguments=arguments,
        suspect=statistic < _WEAK_F,
    )


def _largest_f_statistic(examination: Examination) -> float:
    """The surrogate's partial F, at its largest over the scales of X, and over x and log x.

        F = (n - k - 2) (R² - R₀²) / (1 - R²)

    for n validated subjects. R₀² is that of the k covariate columns, and R² has the surrogate too.
    """
    inputs = examination.inputs
    candidates = examination.candidates
    measured = inputs.measured
    x = inputs.x[measured]
    weights = inputs.weights[measured]
    subjects = inputs.counts[measured].sum()
    covariates = [columns[measured] for columns in candidates.covariates.values()]
    degrees = subjects - 2 - sum(columns.shape[1] for columns in covariates)
    if degrees < _LEAST_DEGREES_LEFT * subjects:
        covariates = []
        degrees = subjects - 2
    responses = [x, np.log(x)] if x.min() > 0 else [x]
    largest = 0.0
    for response in responses:
        without = correlation(response, np.hstack(covariates), weights) ** 2 if covariates else 0
        for surrogate in candidates.scales.values():
            design = np.hstack([surrogate[measured], *covariates])
            explained = correlation(response, design, weights) ** 2
            unexplained = max(1 - explained, _LEAST_UNEXPLAINED)
            largest = max(largest, degrees * (explained - without) / unexplained)
    return float(largest)


_OUTER_KNOT = Threshold(
    0.2,
    "The share of the validated beyond each outer knot. A change of slope is tried at those two "
    "knots, and at the median",
    "A judgement: it is near enough to the ends to see a floor or a ceiling, with subjects to spare.",
)
_DEFAULTS_DEGREES = Threshold(
    4,
    "The degrees of freedom on which the default error model's gain over a given one is judged",
    "The two are not nested, so there is no exact test. The value is a judgement, which allows for "
    "the default's choices.",
)
ERROR_MODEL_FITS = Check(
    name="the error model fits",
    applies_to="ML without `differential`, and regression calibration, if `mean` was given or there is "
    "no sound `design_based` fit, unless the validated show no error. A given model can be badly wrong "
    "and still agree with raking, whose interval is wider",
    statistic="The largest score test, among the validated, of a further term: another scale or a "
    "bend for the surrogate, a covariate, its square or its interaction and, for ML, a trend in the "
    "spread. For ML with a given `mean`, it is twice the default model's gain in log likelihood if "
    "that is more significant. It fails if it is significant, and the remedy moves an estimate.",
    thresholds=(_OUTER_KNOT, _DEFAULTS_DEGREES),
    advice='The term that it names, the default error model, or `method="sple"`',
    source="Rao's score test, given the outcome, with the observed variance of the score where that "
    "exceeds the model's, and with Šidák's allowance for the number of terms. Section 3.2 of "
    "Spiegelman and Casella (1997) tries terms by likelihood ratios, which need a fit for each.",
    is_of_model=True,
)


class _FurtherTerm(NamedTuple):
    """A term that f2 could gain, as formula `text` for its "mean" or its "spread"."""

    part: str
    text: str


def error_model_fits(examination: Examination) -> Finding:
    inputs = examination.inputs
    uses_likelihood = examination.method.has_joint_likelihood
    statistics, terms = _further_term_tests(examination)
    statistic, p_value = largest_of(statistics)
    worst = terms[int(np.argmax(np.nan_to_num(statistics)))]
    template = (
        "Among the validated, the {part} of {columns} depends on '{term}' in a way that the error "
        "model misses"
    )
    if uses_likelihood and examination.mean_was_given:
        gain = _gain_of_default(examination)
        p_of_gain = chdtrc(_DEFAULTS_DEGREES, gain)
        if p_of_gain < p_value:
            statistic = gain
            p_value = p_of_gain
            template = (
                "The validated subjects contradict the error model given: the default fits them "
                "better"
            )
    remedy = ""
    if uses_likelihood and not examination.mean_was_given and not inputs.has_external:
        remedy = 'Or use method="sple", which survives a wrong error model.'
    arguments = _better_error_model(examination, worst)
    return Finding(
        ERROR_MODEL_FITS,
        statistic,
        template,
        columns=[inputs.request.exposure],
        facts={"part": worst.part, "term": worst.text},
        remedy=remedy,
        arguments=arguments,
        p_value=p_value,
        remedied=lambda: examination.refit(**arguments),
    )


def _further_term_tests(examination: Examination) -> tuple[Array, list[_FurtherTerm]]:
    """A score test for each column that each of f2's predictors could gain, and that column's term.

    Each test is given the outcome, which has a part in f2 among the validated if it had one in
    choosing them.
    """
    inputs = examination.inputs
    candidates = examination.candidates
    measured = inputs.measured
    error = examination.error.measured()
    density = error.family.log_density(error.x, *error.predictors(examination.estimate.of_error))
    external_rows = len(inputs.x) - inputs.size
    outcome = np.pad(inputs.outcome, (0, external_rows))[measured]

    # f2's predictors, in order. A two-part model's log odds takes its terms from the mean.
    for_mean = _further_mean_terms(examination)
    for_spread = candidates.on_scale(candidates.even_scale)
    predictors = [
        ("mean", error.mean / error.unit, for_mean),
        ("spread", error.spread, for_spread),
        ("mean", error.presence, for_mean),
    ]
    statistics: list[float] = []
    terms: list[_FurtherTerm] = []
    for k, (part, own, offered) in enumerate(predictors[: len(error.columns)]):
        if part == "spread" and examination.method.predicts_by_least_squares:
            continue
        assert own is not None
        tests = score_tests(
            scores=density.scores[k],
            # This is observed information, which can be negative in a row.
            information=np.maximum(density.information[k][k], 0),
            own=np.vstack([own, outcome]),
            added=np.hstack([columns[measured] for columns in offered.values()]).T,
            weights=error.weights,
        )
        statistics.extend(tests)
        for text, columns in offered.items():
            terms.extend(_FurtherTerm(part, text) for _ in range(columns.shape[1]))
    return np.array(statistics), terms


def _further_mean_terms(examination: Examination) -> Terms:
    """Every term to try in the mean. Those that it already has get no test."""
    candidates = examination.candidates
    mean = examination.inputs.formulas["mean"]
    # Bends and interactions are on the mean's own scale: the most transformed, if it has several.
    in_mean = [scale for scale in candidates.scales if is_written_in(scale, mean)]
    scale = in_mean[-1] if in_mean else candidates.even_scale
    return (
        candidates.scales
        | candidates.bends(scale, [_OUTER_KNOT, 0.5, 1 - _OUTER_KNOT])
        | candidates.covariates
        | candidates.interactions(scale, list(candidates.covariates))
        | candidates.squares()
    )


def _better_error_model(examination: Examination, term: _FurtherTerm) -> dict[str, object]:
    """The arguments to try: the default in place of a given model, or else the default with `term`."""
    request = examination.inputs.request
    arguments: dict[str, object]
    if examination.mean_was_given:
        arguments = {"mean": "auto", "spread": "auto", "error": "auto"}
    else:
        arguments = {"mean": request.mean, "spread": request.spread, "error": request.error}
        arguments[term.part] = f"{arguments[term.part]} + {term.text}".removeprefix("1 + ")
    ignored = examination.method.ignores
    return {name: value for name, value in arguments.items() if name not in ignored}


def _gain_of_default(examination: Examination) -> float:
    """Twice what the default f2 gains over the given one, in the validation study's likelihood."""
    inputs = examination.candidates.inputs
    left_open = replace(inputs, request=replace(inputs.request, mean=None, spread=None, error=None))
    try:
        default = error_model(with_error_model(Candidates(left_open), MAXIMUM_LIKELIHOOD)).model
        of_default = default.fit(COMPARISON_TOLERANCE).at.value
        of_given = examination.error.fit(COMPARISON_TOLERANCE).at.value
    except InputError:
        return 0.0
    return max(2 * float(of_default - of_given), 0.0)


_RELATED = Threshold(
    0.1,
    "The least correlation that counts",
    "The conventional size of a small correlation, which explains 1% of the variance.",
)
_CHANCE_MULTIPLE = Threshold(
    3,
    "The allowance for chance in the squared correlation, as a multiple of k / n",
    "For n subjects and k unrelated columns, of which one is the constant, its mean is about "
    "(k - 1) / n. The multiple is a judgement.",
)
HAS_COVARIATES = Check(
    name="the error model has the covariates",
    applies_to="ML without `differential`, and regression calibration, if a covariate had to be left "
    "out of the error model: the external study lacks it, or too few were validated",
    statistic="The multiple correlation of the surrogate with those covariates, in the main study. "
    "It fails if its square is above that of the least that counts, plus an allowance for chance.",
    thresholds=(_RELATED, _CHANCE_MULTIPLE),
    advice="Merge sparse categories, or validate subjects who have the covariate",
    source="Equation (2) of Spiegelman and Casella (1997) gives the risk at all the covariates, so "
    "its error model can leave one out only if that says nothing more about the exposure.",
    is_of_model=True,
)


def has_covariates(examination: Examination) -> Finding | None:
    inputs = examination.inputs
    candidates = examination.candidates
    accounted_for = set(inputs.formulas["mean"].terms_without(""))
    if examination.mean_was_given:
        # `error_model_fits` tests those that the user chose to leave out.
        accounted_for |= set(candidates.covariates)
    lacking = [text for text in inputs.covariates if text not in accounted_for]
    if not lacking:
        return None
    formula = parse_predictors(" + ".join(lacking), inputs.rows)
    design, _ = design_matrix(formula, inputs.rows)
    surrogate = candidates.scales[candidates.even_scale][: inputs.size, 0]
    related = correlation(surrogate, design, inputs.main_weights)
    by_chance = _CHANCE_MULTIPLE * design.shape[1] / inputs.main_weights.sum()
    cause = "the external study lacks it" if inputs.has_external else "too few were validated"
    return Finding(
        HAS_COVARIATES,
        related,
        "The error model leaves out {lacking}, since {cause}. It is related to '{surrogate}' "
        "(correlation {correlation:.2f}), so it takes up part of the exposure's effect",
        columns=[*formula.columns, inputs.request.surrogate],
        facts={
            "lacking": listing(lacking),
            "cause": cause,
            "surrogate": inputs.request.surrogate,
            "correlation": related,
        },
        remedy="Merge sparse categories, or validate subjects who have it.",
        suspect=bool(related**2 > _RELATED**2 + by_chance),
    )
