"""What the sources can say about the assumptions of their own measurement model.

The paper has no such checks. The symbols are those of `_model`.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from ..core._errors import InputError, quietly
from ..core._types import Array
from ..core.checks._declaration import Check, Finding, Threshold
from ..core.checks._statistics import FEWEST_FOR_TREND, largest_of, relative_trend
from ..core.formulas._encoding import design_matrix
from ..core.formulas._formula import parse_predictors
from ._covariates import formula_covariates
from ._em import StoppingRule, climb
from ._estimators import Tuning, gibbs
from ._gibbs import Schedule
from ._group import X, Y, Z
from ._inputs import Inputs, Request
from ._model import variance_of_exposure
from ._moments import exposure_moments
from ._results import MultiSourceResult
from ._sharing import sharing

# A log likelihood is flat at its peak, so a test needs less precise parameters than an estimate.
_FOR_TESTS = StoppingRule(tolerance=1e-5, most_rounds=2000)
# A remedy's estimates are only compared with a share of a standard error, so a short chain will do.
_SHORT_CHAIN = Schedule(burn_in=300, draws=400, thin=3)


def model_findings(
    request: Request, inputs: Inputs, tuning: Tuning, fit: MultiSourceResult
) -> Iterator[Finding | None]:
    """The checks that every method gets. A `Method` may add one of its own."""
    yield _against_general_model(request, inputs, tuning)
    yield _sharing_within_sets(inputs, tuning, fit)
    residuals = _standardised_residuals(inputs)
    yield _skewness(residuals)
    yield _same_variance(inputs, residuals)


def _quick_estimates(inputs: Inputs, tuning: Tuning) -> Array:
    """The coefficients under a remedy. The seed is fixed, so a verdict repeats."""
    quick = replace(tuning, schedule=_SHORT_CHAIN, chains=1, jobs=1, seed=0, progress=False)
    return gibbs(inputs, quick).params.to_numpy()


MODEL_FITS = Check(
    name="the measurement model fits",
    applies_to="Fits with a `calibration` whose measurement model is narrower than the general one: "
    "it gives the reports one intercept, fixes `kappa2`, or has `covariates` that leave out some "
    "of the formula's. It is left out if the data are too few to fit the wider model",
    statistic="The likelihood-ratio statistic against the model without those constraints, which "
    "is chi-squared on the number of parameters that they remove. It fails if that is significant, "
    "and an estimate from a short Gibbs chain under the wider model differs by enough to matter. "
    'After `method="em"`, that difference includes the one between the two methods.',
    advice="The arguments that the warning names",
    source="Given the covariates, the three sources are jointly normal. Both models' likelihoods "
    "are maximised by EM, in cases and in controls. Subjects are taken to be independent, even in "
    "matched sets.",
)
# What a fit assumes, for each argument that would relax it.
_CONSTRAINTS = {
    "covariates": "leaves out some of the formula's covariates",
    "free_intercept": "gives both reports one intercept",
    "kappa2": "fixes the ratio of the reports' error variances",
}


def _against_general_model(request: Request, inputs: Inputs, tuning: Tuning) -> Finding | None:
    """The likelihood-ratio test of whatever the call has fixed or left out.

    The statistic is 2 {log L(general) - log L(fitted)}, summed over the two groups, where L is
    `Sources.log_likelihood` at its maximum.
    """
    arguments = _relaxing_arguments(request, inputs)
    if not arguments:
        return None
    try:
        with quietly():
            general = replace(request, **arguments).read()
    except InputError:
        return None
    if len(general.covariates) == len(inputs.covariates):
        arguments.pop("covariates", None)
    if not arguments:
        return None

    general_llf, general_count = _maximised(general)
    fitted_llf, fitted_count = _maximised(inputs)
    statistic = 2 * (general_llf - fitted_llf)
    if not np.isfinite(statistic):
        return None
    constraints = "; ".join(_CONSTRAINTS[name] for name in arguments)
    if inputs.sets_share_exposure and "free_intercept" in arguments:
        # Giving `free_intercept` alone would make the paper's model the default.
        arguments["model"] = "general"
    return Finding(
        MODEL_FITS,
        statistic,
        "The sources contradict the measurement model, which {constraints}",
        facts={"constraints": constraints},
        arguments=arguments,
        p_value=chdtrc(general_count - fitted_count, max(statistic, 0)),
        remedied=lambda: _quick_estimates(general, tuning),
    )


def _relaxing_arguments(request: Request, inputs: Inputs) -> dict[str, Any]:
    """The arguments of `fit_multisource` that would lift the fit's constraints."""
    arguments: dict[str, Any] = {}
    if not request.covariates_from_formula:
        wanted = formula_covariates(inputs.predictors, inputs.names, inputs.rows)
        if wanted:
            arguments["covariates"] = _with_covariates_added(inputs, wanted)
    if not inputs.assumptions[0].free_intercept:
        arguments["free_intercept"] = True
    if inputs.assumptions[0].kappa2 is not None:
        arguments["kappa2"] = "auto"
    return arguments


def _with_covariates_added(inputs: Inputs, wanted: list[str]) -> str:
    """The measurement model's covariates, then the `wanted` terms that it lacks, as formula text."""
    own = parse_predictors(inputs.covariate_formula, inputs.rows)
    own_terms = own.terms_without(inputs.names.exposure)
    lacking = [term for term in wanted if term not in own_terms]
    return " + ".join([own.text, *lacking] if own_terms else lacking)


def _maximised(inputs: Inputs) -> tuple[float, int]:
    """The measurement model's highest log likelihood, and its number of parameters."""
    groups = inputs.groups()
    llf = sum(group.log_likelihood(climb(group, rule=_FOR_TESTS).state) for group in groups)
    return llf, sum(group.free_parameters for group in groups)


NO_SHARING = Check(
    name="matched sets share no exposure",
    applies_to="Matched fits with a `calibration`, under the paper's model",
    statistic="The correlation between the exposures of two members of a set, given the "
    "covariates. It fails if that is significantly above 0, and an estimate from a short Gibbs "
    'chain that allows for it differs by enough to matter. After `method="em"`, that difference '
    "includes the one between the two methods.",
    advice='`model="general"`',
    source="A one-sided Wald test, from the bivariate normal likelihood of what the sources say "
    "about each pair of set-mates. In a set of n, a pair has the weight 1 / (n - 1).",
)


def _sharing_within_sets(inputs: Inputs, tuning: Tuning, fit: MultiSourceResult) -> Finding | None:
    """Test rho = 0 in the model of `_sharing`, with the other parameters at their means."""
    if inputs.sets is None or inputs.sets_share_exposure:
        return None
    mean_state = fit._pooled_states.mean(axis=0)
    estimates, errors = sharing(inputs.groups(), inputs.sets).correlations(mean_state[None])
    rho = float(estimates[0])
    return Finding(
        NO_SHARING,
        rho,
        "Members of a set share about {share:.0%} of the exposure's variance, and this model "
        "draws them apart",
        facts={"share": min(rho, 1.0)},
        arguments={"model": "general"},
        p_value=ndtr(-rho / errors[0]),
        remedied=lambda: _quick_estimates(replace(inputs, sets_share_exposure=True), tuning),
    )


def _standardised_residuals(inputs: Inputs) -> dict[str, Array]:
    """Each source about its regression on W, with variance 1 in cases and in controls.

    The arrays are by the source's name, and have NaN where it is missing.
    """
    q = len(inputs.covariates)
    by_name = {}
    for source in (X, Y, Z):
        residuals = inputs.values[:, q + source].copy()
        for status in (0, 1):
            rows = (inputs.outcome == status) & ~np.isnan(residuals)
            design = inputs.values[rows, :q]
            coefficients = np.linalg.lstsq(design, residuals[rows])[0]
            residuals[rows] -= design @ coefficients
            residuals[rows] /= residuals[rows].std()
        by_name[inputs.names.variables[source]] = residuals
    return by_name


_MOST_SKEWNESS = Threshold(
    3.0,
    "The largest skewness of a source, in either direction",
    "A judgement. In the replication of the paper's simulation, errors with a skewness of 1.4 "
    "leave the coverage at 95%, so only much worse is reported.",
)
ROUGHLY_NORMAL = Check(
    name="the sources are roughly normal",
    applies_to="Fits with a `calibration`",
    statistic="The skewness of the most skewed source. Its residuals about its regression on the "
    "covariates are standardised in cases and in controls, and then pooled. It fails if that "
    "skewness is beyond the limit.",
    thresholds=(_MOST_SKEWNESS,),
    advice="Take logs, or look for wild values",
    source="The model makes each source normal given the covariates, and so its skewness 0.",
)


def _skewness(residuals: dict[str, Array]) -> Finding:
    """The residuals have mean 0 and variance 1, so their mean cube is their skewness."""
    by_source = {name: float(np.nanmean(values**3)) for name, values in residuals.items()}
    worst = max(by_source, key=lambda name: abs(by_source[name]))
    skewness = by_source[worst]
    return Finding(
        ROUGHLY_NORMAL,
        skewness,
        "{columns} has a skewness of {skewness:.1f}, and the model takes it to be normal",
        columns=[worst],
        facts={"skewness": skewness},
        remedy="Take the sources' logs, or look for wild values.",
        suspect=abs(skewness) > _MOST_SKEWNESS,
    )


_MOST_TREND = Threshold(
    0.1,
    "The largest change in a source's variance, as a share of its mean, for one standard deviation "
    "of the covariate",
    "A judgement. For two groups of one size, it is a ratio of variances of about 1.2.",
)
SAME_VARIANCE = Check(
    name="the sources vary alike in every group",
    applies_to="Fits with a `calibration` in which the exposure interacts with a covariate",
    statistic="Each source's squared residuals are regressed on each such covariate. This is the "
    "largest of the slopes' chi-squared statistics. It fails if that is significant, and its slope "
    "is beyond the limit.",
    thresholds=(
        FEWEST_FOR_TREND,
        _MOST_TREND,
    ),
    advice="Fit each group by itself",
    source="The model has one variance at all values of a covariate. If groups differ in it, their "
    "exposures are shrunk by the wrong amounts, which looks like an interaction. The slopes have "
    "robust variances, and the p-value has Sidak's correction for their number.",
)


def _same_variance(inputs: Inputs, residuals: dict[str, Array]) -> Finding | None:
    """Test each source's variance for a trend in each covariate that modifies the exposure.

    A trend's statistic is its square over its variance, the sum of the subjects' squared influences.
    """
    modifiers = _effect_modifiers(inputs)
    if not modifiers:
        return None
    pairs = list(product(residuals, modifiers))
    equal_weights = np.ones(len(inputs.outcome))
    trends = np.empty(len(pairs))
    statistics = np.empty(len(pairs))
    for k, (source, modifier) in enumerate(pairs):
        trend, influence = relative_trend(
            residuals[source] ** 2, modifiers[modifier], equal_weights
        )
        trends[k] = trend
        statistics[k] = trend**2 / (influence @ influence)

    statistic, p_value = largest_of(statistics)
    worst = int(np.argmax(np.nan_to_num(statistics)))
    source, modifier = pairs[worst]
    trend_per_sd = float(trends[worst] * modifiers[modifier].std())
    return Finding(
        SAME_VARIANCE,
        statistic,
        "The variance of {columns} changes with '{modifier}', and the model takes that for a "
        "change in the effect",
        columns=[source],
        facts={"modifier": modifier, "trend_per_sd": trend_per_sd},
        remedy="Fit each group of that covariate by itself, and compare the estimates.",
        p_value=p_value,
        matters=abs(trend_per_sd) > _MOST_TREND,
    )


def _effect_modifiers(inputs: Inputs) -> dict[str, Array]:
    """By name, the design columns of whatever the formula multiplies the exposure by.

    The constant is among them. It has no trend, so its statistic is NaN and is not counted.
    """
    splits = inputs.predictors.split_on(inputs.names.exposure)
    terms = [others for with_exposure, others in splits if with_exposure and others]
    if not terms:
        return {}
    matrix, encoder = design_matrix(parse_predictors(" + ".join(terms), inputs.rows), inputs.rows)
    return dict(zip(encoder.terms, matrix.T, strict=True))


_MOST_UNEXPLAINED = Threshold(
    0.05,
    "The largest share of the exposure's variance that the sources may leave unexplained",
    "A judgement. EM then overstates a log odds ratio by about 5%.",
)
ACCURATE_FOR_EM = Check(
    name="the sources are accurate enough for EM",
    applies_to='Fits with a `calibration` and `method="em"`',
    statistic="The variance of a subject's exposure given their sources, as a share of its "
    "variance given the covariates alone, averaged over the subjects. If the model lets a matched "
    "set share exposure, their set-mates' sources count too. It fails if that share is beyond the "
    "limit.",
    thresholds=(_MOST_UNEXPLAINED,),
    advice='`method="gibbs"`',
    source="For a normal exposure, the log odds ratio is the difference between the means of cases "
    "and controls, over the variance. Shrinking toward each group's own mean keeps the difference "
    "and loses the unexplained share u of the variance, which multiplies the ratio by 1 / (1 - u).",
)
# This keeps the factor in the warning finite when the sources explain nothing. No verdict uses it.
_LEAST_EXPLAINED = 0.01


def accurate_enough_for_em(inputs: Inputs, fit: MultiSourceResult) -> Finding:
    """The statistic is the mean of Var(T | w, sources) / Var(T | w).

    The first is (6b) for a subject with every source. `exposure_moments` extends that to missing
    sources, and to sets that share exposure.
    """
    groups = inputs.groups()
    states = fit._pooled_states  # EM has one "draw": its estimate
    _, sds = exposure_moments(groups, states, inputs.sharing(groups))
    group_variances = variance_of_exposure(states[0])
    unexplained = float(np.mean(sds**2 / group_variances[inputs.outcome.astype(int)]))
    return Finding(
        ACCURATE_FOR_EM,
        unexplained,
        "The sources leave {unexplained:.0%} of the variance of {columns} unexplained. EM shrinks "
        "each exposure toward its own group's mean, which overstates a log odds ratio by a factor "
        "of about {factor:.1f} or more, however large the study",
        columns=[inputs.names.exposure],
        facts={"unexplained": unexplained, "factor": 1 / max(1 - unexplained, _LEAST_EXPLAINED)},
        arguments={"method": "gibbs"},
        suspect=unexplained > _MOST_UNEXPLAINED,
    )


# Those of `fit_conditional_logit` are `_conditional.CONDITIONAL_CHECKS`.
CHECKS = (MODEL_FITS, NO_SHARING, ROUGHLY_NORMAL, SAME_VARIANCE, ACCURATE_FOR_EM)
