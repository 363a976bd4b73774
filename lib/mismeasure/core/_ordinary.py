"""`fit_logistic`: the uncorrected analysis that every chapter compares with."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ._types import Array
from .checks._rows import ROW_CHECKS, row_findings
from .inference._assemble import assemble, profile_if_simple, with_checks, with_sampling
from .inference._divergence import flat_terms
from .inference._influence import Influence
from .inference._intervals import ProfileWhereWaldFails
from .inference._profile import ProfileLikelihood
from .inference._result import FitResult, RiskModel
from .inference._sandwich import sandwich
from .inputs._options import check_flag, options
from .inputs._regression import read_regression, stating_event
from .inputs._sampling import SamplingColumns
from .likelihoods._binary import BinaryRegression
from .likelihoods._links import LOGIT
from .numerics._basis import Basis
from .numerics._linalg import positive_inverse
from .numerics._newton import Objective, maximise

CHECKS = ROW_CHECKS


@options(check=check_flag)
@stating_event
def fit_logistic(
    formula: str,
    data: pd.DataFrame,
    *,
    weights: str | None = None,
    cluster: str | Sequence[str] | None = None,
    survey_weights: str | None = None,
    check: bool = True,
) -> FitResult:
    """Ordinary logistic regression, as a result that `compare` can set beside a corrected one.

    The model is logit Pr(outcome = 1 | x) = x'b, for subjects measured without error.
    Rows with a missing value are dropped, and counted in a warning.

    Parameters
    ----------
    formula
        Such as "case ~ exposure + C(age)". The outcome may be 0/1, true/false or yes/no.
    data
        One row a subject, or a group of like subjects.
    weights
        A column that gives the number of subjects in each row. These are not sampling weights.
    cluster
        A column that names each subject's clinic, family or other group, within which subjects need
        not be independent. With several columns, each combination is a cluster.
    survey_weights
        A column with the inverse of each subject's chance of being in the study. Their scale does not
        matter.
    check
        Whether to test the assumptions: see `FitResult.checks`.

    Returns
    -------
    FitResult
        With `predict` and, unless there are clusters or survey weights, `llf` and profile intervals.

    Examples
    --------
    >>> import mismeasure as mm
    >>> fit = mm.fit_logistic("case ~ inaccurate", mm.datasets.load("herpes"), weights="count")
    >>> print(f"{fit.params['inaccurate']:.3f}")
    0.453
    """
    model = read_regression(formula, data, SamplingColumns(weights, cluster, survey_weights))
    sampling = model.sampling
    basis = model.basis
    regression = BinaryRegression(basis.columns, model.outcome, sampling.weights)
    search, covariance, diverged = one_peak(
        regression, basis, model.encoder.terms, sampling.weights
    )
    maximum = search.maximum
    fitted = pd.Series(regression.risks(maximum.params), model.rows.index)
    fit = assemble(
        FitResult,
        search,
        covariance,
        diverged,
        model.notes,
        title="Logistic regression",
        formula=formula,
        nobs=float(sampling.counts.sum()),
        assumed=["everything was measured without error"],
        _profile=profile_if_simple(search, sampling),
        _profile_where=ProfileWhereWaldFails(search, basis.columns),
        _term_map=model.encoder.term_map,
        _risk=RiskModel(model.encoder, LOGIT, fitted),
    )

    def influence() -> Influence:
        _, residuals, _ = regression.by_row(maximum.params)
        bread = basis.to_terms @ positive_inverse(maximum.at.information)
        return Influence(bread @ (basis.columns * residuals), sampling)

    fit = with_sampling(fit, sampling, influence)
    if not check:
        return fit
    return with_checks(fit, row_findings(sampling), CHECKS)


def one_peak(
    objective: Objective, basis: Basis, terms: Sequence[str], weights: Array
) -> tuple[ProfileLikelihood, Array, Array]:
    """Maximise a concave likelihood: the search, the terms' covariance, and which diverged.

    The search is over the coefficients theta of the orthogonal basis, and starts from zero. The
    terms' coefficients are b = T theta, where T is `basis.to_terms`, so their covariance is
    T I^-1 T', where I is the information about theta at the maximum.
    """
    start = np.zeros(len(terms))
    maximum = maximise(objective, start)
    information = maximum.at.information
    contrasts = dict(zip(terms, basis.to_terms, strict=True))
    search = ProfileLikelihood(objective, maximum, contrasts, start)
    covariance = sandwich(basis.to_terms, positive_inverse(information))
    diverged = flat_terms(information, basis.columns, weights, basis.to_terms)
    return search, covariance, diverged
