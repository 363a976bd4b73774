"""The corrected estimate at each point of a grid of assumed rates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..core._errors import InputError
from ..core._types import Array
from ..core.inputs._options import check_alpha, check_flag, options
from ._rates import LINK_CHOICES, checked_rate
from ._refits import INFINITE, NO_PROBLEM, Refits, Refitter, by_column, read_refitter


@options(link=LINK_CHOICES, method=("wald", "profile"), check=check_flag)
def bias_grid(
    formula: str,
    data: pd.DataFrame,
    *,
    term: str,
    sensitivity: ArrayLike | Mapping[int, ArrayLike],
    specificity: ArrayLike | Mapping[int, ArrayLike],
    weights: str | None = None,
    link: str = "logit",
    alpha: float = 0.05,
    method: str = "wald",
    misclassified: str | None = None,
    check: bool = True,
) -> pd.DataFrame:
    """Fit a misclassified outcome or covariate at every pair of some sensitivities and specificities.

    Subjects are taken to be independent. With clusters or survey weights, call `fit_misclassified`
    at each pair.

    Parameters
    ----------
    formula, data, weights, link, misclassified
        As for `fit_misclassified`.
    term
        The coefficient to follow.
    sensitivity, specificity
        Each a number, or a list of them. They are taken as known. With `misclassified`,
        {0: ..., 1: ...} gives a list for non-cases and one for cases, whose column ends in "_cases".
    alpha
        One minus the confidence level.
    method
        "wald", or "profile", which is slower and stays right as a risk nears 0 or 1.
    check
        Whether to make the checks of the weights and the dropped rows that `fit_logistic` makes.

    Returns
    -------
    pandas.DataFrame
        One row a pair, with the "estimate" of `term`, its "se", the limits "lower" and
        "upper", and "problem". That is "" for a good fit, and otherwise "no better than chance"
        (the numbers are NaN), "infinite estimate" (of any term) or "did not converge". An
        estimate is also NaN if it is undefined, as between two groups whose risks are both 0.

    Examples
    --------
    >>> import mismeasure as mm
    >>> grid = mm.bias_grid(
    ...     "quit ~ light", mm.datasets.load("cessation"), weights="count",
    ...     term="light", sensitivity=1, specificity=[1, 0.9, 0.8],
    ... )
    >>> grid[["specificity", "estimate", "problem"]].round(2)
       specificity  estimate            problem
    0          1.0      1.40
    1          0.9      2.36
    2          0.8       inf  infinite estimate
    """
    check_alpha(alpha)
    given = by_column(sensitivity, specificity, misclassified)
    axes = {name: checked_rate(name, values).ravel() for name, values in given.items()}
    if any(len(axis) == 0 for axis in axes.values()):
        raise InputError("Give at least one sensitivity and one specificity.")
    rates = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    refitter = read_refitter(formula, data, term, misclassified, weights, link, check)
    fits = refitter.fit_each(rates)
    if method == "profile":
        lower, upper = _profile_limits(refitter, rates, fits, alpha)
    else:
        lower, upper = _wald_limits(fits, alpha)
    return rates.assign(
        estimate=fits.estimate, se=fits.se, lower=lower, upper=upper, problem=fits.model_problem
    )


def _wald_limits(fits: Refits, alpha: float) -> tuple[Array, Array]:
    """estimate +- z se, which is the whole line where the standard error is infinite."""
    reach = -ndtri(alpha / 2) * fits.se
    centre = np.where(np.isinf(fits.se), 0, fits.estimate)
    return centre - reach, centre + reach


def _profile_limits(
    refitter: Refitter, rates: pd.DataFrame, fits: Refits, alpha: float
) -> tuple[Array, Array]:
    """The likelihood-ratio limits at each row of `rates`, or NaN where no maximum was found."""
    lower = np.full(len(rates), np.nan)
    upper = np.full(len(rates), np.nan)
    for row, problem in enumerate(fits.model_problem):
        if problem in (NO_PROBLEM, INFINITE):
            _, search = refitter.under(rates.iloc[row], refitter.likelihood.weights)
            lower[row], upper[row] = search.interval(refitter.term, alpha, fits.estimate[row])
    return lower, upper
