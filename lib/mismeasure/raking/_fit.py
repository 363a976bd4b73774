"""`fit_raking`: from a table to a labelled result."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..core.design._raking import RakingResult, rake
from ..core.inputs._options import check_flag, options
from ..core.inputs._regression import stating_event
from ..core.inputs._sampling import SamplingColumns
from ..core.likelihoods._links import LINKS
from ._inputs import read_sample


@options(link=("logit", "log"), check=check_flag)
@stating_event
def fit_raking(
    formula: str,
    data: pd.DataFrame,
    *,
    proxies: Mapping[str, str | None],
    strata: str | Sequence[str] | None = None,
    weights: str | None = None,
    link: str = "logit",
    cluster: str | Sequence[str] | None = None,
    survey_weights: str | None = None,
    check: bool = True,
) -> RakingResult:
    """Binary regression on a subsample that was measured well, helped by everyone's proxies.

    Each subject of the subsample starts with the inverse of their stratum's sampling fraction as a
    weight. The weights are then raked: changed as little as possible so that they give the strata's
    sizes, and the totals of the influence functions of the same model fitted to everyone's proxies.
    With those weights w_k, the coefficients solve sum_k w_k x_k (y_k - p_k) = 0 over the subsample,
    where x_k and y_k are the true covariates and outcome, and p_k is the fitted risk. They estimate
    what a fit to everyone's true values would, whatever the errors are like. Good proxies make them
    precise, and poor ones cost almost nothing.

    Within a stratum the subsample must be random. The checks test that against the surrogates and
    the formula's columns that everyone has.

    Parameters
    ----------
    formula
        Such as "relapse ~ histology + age", in the true columns. They are missing outside the subsample.
    data
        Everyone, with one row a subject.
    proxies
        Each true column's surrogate, for the outcome, covariates or both: {"histology": "local"}. That
        of the outcome may be a probability. A covariate that has none takes None.
    strata
        The columns by which the subsample was drawn, which may include the outcome.
    weights
        A column that gives the number of subjects in each row.
    link
        "logit" for odds ratios, or "log" for risk ratios. The equations are the same, so with "log"
        they are those of Poisson regression, and a fitted risk may pass 1.
    cluster, survey_weights
        As for `fit_logistic`. The subsample may be of single subjects or of whole clusters. The survey
        weights are everyone's, and leave out the chance of being in the subsample.
    check
        Whether to test the assumptions: see `FitResult.checks`.

    Returns
    -------
    RakingResult
        `bse` has the large-sample standard errors. The default intervals and p-values correct those
        for the size of the subsample, and allow for errors that it may have missed.

    References
    ----------
    Breslow NE, Lumley T, Ballantyne CM, Chambless LE, Kulich M (2009). Using the whole cohort in the
    analysis of case-cohort data. American Journal of Epidemiology 169:1398-1405.

    Breslow NE, Lumley T, Ballantyne CM, Chambless LE, Kulich M (2009). Improved Horvitz-Thompson
    estimation of model parameters from two-phase stratified samples: applications in epidemiology.
    Statistics in Biosciences 1:32-49.

    Examples
    --------
    >>> import mismeasure as mm
    >>> herpes = mm.datasets.load("herpes")
    >>> fit = mm.fit_raking(
    ...     "case ~ accurate", herpes, proxies={"accurate": "inaccurate"}, strata="case", weights="count"
    ... )
    >>> print(f"{fit.params['accurate']:.3f}")
    0.608
    """
    notes: list[str] = []
    columns = SamplingColumns(weights, cluster, survey_weights)
    sample = read_sample(formula, data, proxies, strata, columns, notes)
    return rake(sample, LINKS[link], notes, check)
