"""`fit_replicates`: read the table, solve by the chosen method, label the result and check it."""

from collections.abc import Sequence

import pandas as pd

from ..core._types import Array
from ..core.inference._assemble import with_checks
from ..core.inference._result import FitResult
from ..core.inputs._options import check_flag, options
from ..core.inputs._regression import stating_event
from ..core.inputs._sampling import SamplingColumns
from ._checks import CHECKS, findings, untested_assumptions
from ._inputs import check_error_variance, check_reliability, read_inputs
from ._intervals import with_default_intervals
from ._measurement import measurement_model
from ._methods import METHODS
from ._results import Estimate, labelled_result


@options(
    method=METHODS,
    error_variance=check_error_variance,
    reliability=check_reliability,
    check=check_flag,
)
@stating_event
def fit_replicates(
    formula: str,
    data: pd.DataFrame,
    *,
    exposure: str,
    replicates: str | Sequence[str],
    method: str = "ml",
    error_variance: float | None = None,
    reliability: float | None = None,
    weights: str | None = None,
    cluster: str | Sequence[str] | None = None,
    survey_weights: str | None = None,
    check: bool = True,
) -> FitResult:
    """Logistic regression on an exposure that was measured with error, more than once.

    Each measurement is the true exposure plus an independent normal error, which has nothing to do with
    the outcome. The true exposure is normal given the covariates. So "true" means a subject's long-run
    mean: an error that every repeat shares, such as a habit of under-reporting, cannot be seen.

    The checks look for skewness, a drift between repeats, an error that changes with the exposure or
    the outcome, and a reliability that differs between the groups of an interaction. If you give the
    error and have repeats too, they compare the two.

    Where the reliability is too uncertain to divide by, the default intervals of "ml" are from the
    profile likelihood, and a fit that has none warns. Where a few wild repeats set the error, they are
    widened to allow for that.

    Parameters
    ----------
    formula
        Such as "case ~ pressure + age". The exposure may interact with covariates, but not be transformed.
    data
        One row a subject.
    exposure
        The formula's name for the unseen true value. A column of that name is not read.
    replicates
        The measurements' columns, which may have gaps. Some subjects must have two, unless you give
        one of the next two arguments.
    method
        "ml", or "regression-calibration", which fits the formula to each subject's expected exposure.
        Its standard errors allow for estimating that, and it understates a very strong effect.
    error_variance, reliability
        If known from elsewhere: the variance of one measurement's error, or the true exposure's share
        of one measurement's variance. Either is taken as exact.
    weights
        A column that gives the number of subjects in each row.
    cluster, survey_weights
        As for `fit_logistic`. A subject's own repeats are columns, and need no `cluster`.
    check
        Whether to test the assumptions: see `FitResult.checks`.

    Returns
    -------
    FitResult
        `nuisance` has the exposure's regression on the covariates, its "exposure variance" about that,
        and the "error variance". Unless there are clusters or survey weights, "ml" has `llf`,
        profile intervals and `lr_test`.

    References
    ----------
    Carroll RJ, Ruppert D, Stefanski LA, Crainiceanu CM (2006). Measurement error in nonlinear models,
    2nd edition.

    Examples
    --------
    >>> import mismeasure as mm
    >>> adults = mm.datasets.load("nhanes").dropna(subset="systolic_2")
    >>> fit = mm.fit_replicates(
    ...     "told_diabetes ~ systolic + age", adults, exposure="systolic",
    ...     replicates=["systolic_2", "systolic_3"], check=False,
    ... )
    >>> print(fit.details["Reliability of one measurement"])
    0.97
    """
    inputs = read_inputs(
        formula,
        data,
        exposure=exposure,
        replicates=replicates,
        error_variance=error_variance,
        reliability=reliability,
        columns=SamplingColumns(weights, cluster, survey_weights),
    )
    measurement, start = measurement_model(inputs)
    solution = METHODS[method].solve(measurement, start)
    estimate = Estimate(inputs, METHODS[method], measurement, solution)
    fit = labelled_result(estimate, untested_assumptions(inputs))
    fit = with_default_intervals(fit, estimate)
    if not check:
        return fit

    def refit(values: Array = inputs.values, **changes: object) -> Array:
        table = inputs.rows.copy()
        for name, column in zip(inputs.names, values.T, strict=True):
            table[name] = column
        arguments = {
            "exposure": exposure,
            "replicates": inputs.names,
            "method": method,
            "error_variance": error_variance,
            "reliability": reliability,
            "weights": weights,
            "survey_weights": survey_weights,
            "check": False,
        }
        return fit_replicates(formula, table, **arguments | changes).params.to_numpy()  # type: ignore[arg-type]

    return with_checks(fit, findings(estimate, fit, refit), CHECKS)
