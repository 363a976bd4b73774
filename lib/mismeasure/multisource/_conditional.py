"""`fit_conditional_logit`: logistic regression for matched sets."""

from functools import partial

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._ordinary import one_peak
from ..core._types import Array
from ..core.checks._declaration import Check
from ..core.formulas._encoding import design_matrix
from ..core.formulas._formula import parse_formula
from ..core.formulas._terms import TermMap
from ..core.inference._assemble import assemble, with_checks
from ..core.inference._intervals import ProfileWhereWaldFails
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import FitResult
from ..core.inputs._columns import outcome_column, require_columns
from ..core.inputs._options import check_flag, options
from ..core.inputs._regression import stating_event, usable_rows
from ..core.numerics._newton import Evaluation
from ._sets import Layout, matched_layout, read_sets

SEPARATED_SETS = (
    "the covariates put the cases above the controls, or below them, wherever they differ. "
    "Merge sparse categories or remove the term"
)
NO_RISK = "Cases and controls were sampled apart, so the design does not identify a risk."

CONDITIONAL_CHECKS: tuple[Check, ...] = ()


@options(check=check_flag)
@stating_event
def fit_conditional_logit(
    formula: str, data: pd.DataFrame, *, matched: str, check: bool = True
) -> FitResult:
    """Conditional logistic regression: equation (4), extended exactly to several cases in a set.

    Each set contributes the probability that its cases are the ones observed, given how many it
    has. The sets' own constants cancel, so there is no intercept. Sets with no case or no control
    contribute nothing; they are counted in a warning and in the summary.

    Parameters
    ----------
    formula
        Such as "case ~ exposure + age".
    data
        One row a subject.
    matched
        The column that gives each row's set.
    check
        Whether to test the assumptions: see `FitResult.checks`.

    Returns
    -------
    FitResult
        With `llf` and profile intervals. It cannot predict a risk.

    Examples
    --------
    With a yes/no exposure in pairs, the odds ratio is the ratio of the discordant pairs.

    >>> import pandas as pd
    >>> pairs = pd.DataFrame({
    ...     "set": [1, 1, 2, 2, 3, 3, 4, 4], "case": [1, 0] * 4, "exposed": [1, 0] * 3 + [0, 1]
    ... })
    >>> fit = fit_conditional_logit("case ~ exposed", pairs, matched="set")
    >>> print(f"{fit.ratio('exposed')['ratio']:.2f}")
    3.00
    """
    outcome_name, predictors = parse_formula(formula, data)
    require_columns(data, [matched])
    notes: list[str] = []
    rows = usable_rows(data, [outcome_name, matched, *predictors.columns], None, notes)[0]
    outcome = outcome_column(rows, outcome_name)
    sets = read_sets(rows, matched, outcome, notes)
    used = sets.informative
    matrix, encoder = design_matrix(predictors, rows[used])
    matrix, term_map = without_intercept(matrix, encoder.term_map)
    terms = list(term_map.names)
    layout = matched_layout(outcome[used], sets.numbers[used])
    search, covariance, diverged = conditional_search(layout, matrix, terms)
    fit = assemble(
        FitResult,
        search,
        covariance,
        diverged,
        notes,
        SEPARATED_SETS,
        title="Conditional logistic regression",
        formula=formula,
        nobs=float(used.sum()),
        details=sets.details,
        _term_map=term_map,
        _risk=NO_RISK,
        _profile_where=ProfileWhereWaldFails(search, layout.basis(matrix, terms).columns),
        assumed=["everything was measured without error", "sets are independent"],
    )
    if not check:
        return fit
    return with_checks(fit, [], CONDITIONAL_CHECKS)


def conditional_search(
    layout: Layout, matrix: Array, terms: list[str]
) -> tuple[ProfileLikelihood, Array, Array]:
    """Maximise (4) for a design (subjects, terms): the search, the covariance, and what diverged."""
    basis = layout.basis(matrix, terms)
    objective = partial(conditional_likelihood, np.ascontiguousarray(basis.columns), layout)
    return one_peak(objective, basis, terms, np.ones(len(layout.plus)))


def conditional_likelihood(rows: Array, layout: Layout, params: Array) -> Evaluation:
    """The log of equation (4) at theta = `params`, with its score and information.

    With one case in each set h, and x_hj for the terms of its control j less those of its case,

        log L = -sum_h log{1 + sum_j exp(theta' x_hj)}

    `rows` holds the x, and is (terms, comparisons). `_compiled.logistic` has the derivatives, and
    the sets with several cases.
    """
    from ._compiled.logistic import likelihood

    theta = np.array(params, dtype=float)
    score = np.empty(len(theta))
    lower = np.empty((len(theta), len(theta)))
    value = likelihood(rows, layout, theta, score, lower, with_value=True)
    information = lower + np.tril(lower, -1).T
    return Evaluation(np.asarray(value), score, information)


def without_intercept(matrix: Array, term_map: TermMap) -> tuple[Array, TermMap]:
    """A design and its terms without the constant, which cancels within a matched set."""
    kept = [k for k, name in enumerate(term_map.names) if name != "Intercept"]
    if not kept:
        raise InputError("Matched sets have no intercept, so the formula needs at least one term.")
    return matrix[:, kept], TermMap(tuple(term_map.terms[k] for k in kept))
