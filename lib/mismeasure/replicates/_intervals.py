"""The default interval, where a few repeats leave the correction itself in doubt.

`_likelihood` has the symbols. lambda = tau² / (tau² + sigma²) is the attenuation factor, by which a
correction divides the naive slope.
"""

from dataclasses import replace

import numpy as np

from ..core.checks._declaration import Threshold
from ..core.checks._judging import TOO_NARROW
from ..core.inference._intervals import ProfileWhereWaldFails
from ..core.inference._result import FitResult
from ._inputs import Inputs
from ._results import Estimate

NORMAL_QUANTILE = Threshold(
    1.96,
    "The number of standard errors from the estimate to its confidence limit",
    "It is the convention for a 95% confidence interval.",
)
MOST_SHORTFALL = Threshold(
    0.5,
    "The most by which the reliability's lower limit may fall short of it, as a share of it",
    "A judgement: at that limit the corrected slope would be twice the estimate.",
)
# Below this `reliability_shortfall`, dividing by lambda hardly bends the log likelihood. A judgement.
_SLIGHT_SHORTFALL = 0.2
# A smaller `excess_variance` than this can arise by chance when few subjects have repeats.
_MOST_EXCESS = 1
# These keep the limit finite where lambda is 1, or its standard error is huge.
_LEAST_ERROR_SHARE = 1e-12
_LARGEST_EXPONENT = 30


def with_default_intervals(fit: FitResult, estimate: Estimate) -> FitResult:
    """Give a fit to independent subjects the profile where Wald's fails, or allow for wild repeats.

    A ratio is far from normal when its denominator is uncertain, so an uncertain lambda calls for the
    profile. It does so even where Wald's limits look fair, for those are the studies that overstate
    lambda. A few wild repeats call for the sandwich, with degrees of freedom that count how few set it.
    A fit with clusters or survey weights has that already.
    """
    if not estimate.inputs.sampling.is_simple:
        return fit
    shortfall = reliability_shortfall(estimate)
    if shortfall <= MOST_SHORTFALL and _few_repeats_set_the_error(estimate, fit):
        return replace(fit, _small_sample=estimate.influence_on_terms())
    if not estimate.method.has_likelihood:
        return fit
    # A profile is slow, and the covariates' terms feel lambda much less than the exposure's do.
    of_exposure = tuple(fit.params.index[estimate.inputs.holds_exposure])
    profile_where = ProfileWhereWaldFails(
        estimate.search,
        estimate.solution.regression.columns,
        always=shortfall > MOST_SHORTFALL,
        always_for=of_exposure if shortfall > _SLIGHT_SHORTFALL else (),
    )
    return replace(fit, _profile_where=profile_where)


def reliability_shortfall(estimate: Estimate) -> float:
    """1 - lowest / lambda, where the lower limit comes from a Wald interval for log(1 - lambda):

    lowest = 1 - (1 - lambda) exp(1.96 SE(lambda) / (1 - lambda)).

    A limit below 0 counts as 0, so this is at most 1.
    """
    attenuation = estimate.attenuation
    error_of_log = estimate.attenuation_error / max(1 - attenuation, _LEAST_ERROR_SHARE)
    exponent = min(NORMAL_QUANTILE * error_of_log, _LARGEST_EXPONENT)
    lowest = 1 - (1 - attenuation) * np.exp(exponent)
    return float(min(1 - lowest / attenuation, 1))


def _few_repeats_set_the_error(estimate: Estimate, fit: FitResult) -> bool:
    """Whether heavy tails widen the exposure's interval by a factor, sqrt(1 + part excess), that matters.

    The effect is about b = naive / lambda, so estimating lambda adds (b SE(lambda) / lambda)² to its
    variance. As a share of that variance, this is part = (t SE(lambda) / lambda)², where t = b / SE(b).
    Heavy tails multiply that part by about 1 + `excess_variance`. A part above 1 counts as 1.
    """
    excess = excess_variance(estimate.inputs)
    if excess <= _MOST_EXCESS:
        return False
    t = fit.tvalues[estimate.inputs.holds_exposure].abs().max()
    part = (t * estimate.attenuation_error / estimate.attenuation) ** 2
    return bool(np.sqrt(1 + min(part, 1) * excess) > TOO_NARROW)


def excess_variance(inputs: Inputs) -> float:
    """By what share the subjects' sums of squares vary more than normal errors would make them.

    With normal errors, S / sigma² is chi-squared on k - 1 degrees of freedom: its mean is k - 1, and
    its variance is 2 (k - 1). So this is sum (S / sigma² - (k - 1))² / sum 2 (k - 1), less 1.
    """
    subjects = inputs.subjects
    if not subjects.squares.any():
        return 0.0
    degrees = subjects.repeats - 1
    deviations = subjects.squares / subjects.pooled_variance() - degrees
    return float(subjects.weights @ deviations**2 / (2 * subjects.weights @ degrees) - 1)
