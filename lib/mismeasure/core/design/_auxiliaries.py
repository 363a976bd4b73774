"""The auxiliary variables, whose totals over everyone the raked weights must reproduce."""

import numpy as np
import pandas as pd
from scipy.special import logit

from .._errors import InputError
from .._types import Array
from ..formulas._encoding import design_matrix
from ..formulas._formula import parse_predictors
from ..inputs._columns import numeric_column, outcome_column
from ..likelihoods._binary import BinaryRegression
from ..likelihoods._links import LOGIT, Link
from ..numerics._basis import orthonormal_basis
from ..numerics._linalg import gram
from ._equations import estimating_link
from ._sample import TwoPhaseSample

# The scores are of orthonormal columns, so a variance below this is nothing but rounding.
_NO_VARIANCE = 1e-9


def auxiliary_variables(sample: TwoPhaseSample, link: Link) -> Array:
    """a_k, shape (auxiliaries, everyone's rows), from the naive fit to everyone's proxies.

    An estimate is nearly a weighted total of its influence functions, so the best auxiliaries are
    whatever predicts those. Breslow and others (2009) use the influence functions of a fit to
    everyone, with the missing values imputed. Here the surrogates serve as the imputations.

    The naive fit's scores, x_k (y_k - p_k), span the same space as its influence functions, and so
    give the same weights. Any survey weight multiplies them, as it does the influence. They are
    centred within each stratum, which makes their totals zero, and then made orthonormal. A direction
    that the strata already fix has no variance, and is dropped.

    A model for selection, with the chances pi_k and columns z_k, adds pi_k z_k. Fitting it made the
    weights 1 / pi_k reproduce those totals, and raking must not undo that.
    """
    if not sample.has_auxiliaries:
        return np.empty((0, len(sample.rows)))
    counts = sample.sampling.counts
    stratum = sample.stratum
    scores = _scores_at_maximum(_naive_regression(sample, link))
    if sample.sampling.survey_weights is not None:
        scores *= sample.sampling.survey_weights
    if sample.selection is not None:
        scores = np.vstack([scores, sample.selection.columns * sample.selection.chances])
    stratum_sizes = np.bincount(stratum, counts)
    for score in scores:
        score -= (np.bincount(stratum, counts * score) / stratum_sizes)[stratum]

    variances, axes = np.linalg.eigh(gram(scores, counts) / counts.sum())
    kept = variances > _NO_VARIANCE
    whitening = (axes[:, kept] / np.sqrt(variances[kept])).T
    return whitening @ scores


def _naive_regression(sample: TwoPhaseSample, link: Link) -> BinaryRegression:
    """The model with each true column replaced by its surrogate, or left out if it has none."""
    predictors = sample.predictors
    columns = {name: sample.rows[name] for name in (sample.outcome_name, *predictors.columns)}
    for name, surrogate in sample.surrogates.items():
        if surrogate is not None:
            columns[name] = surrogate
    # A new table, since what the reader found in the true columns is not true of their surrogates.
    arrays = {name: column.array for name, column in columns.items()}
    table = pd.DataFrame(arrays, sample.rows.index, copy=False)
    for name, surrogate in sample.surrogates.items():
        if surrogate is None:
            predictors = parse_predictors(" + ".join(["1", *predictors.terms_without(name)]), table)
    try:
        outcome = _outcome_or_probability(table, sample.outcome_name)
        matrix, encoder = design_matrix(predictors, table)
        basis = orthonormal_basis(matrix, encoder.terms)
    except InputError as error:
        raise InputError(f"With the proxies in place of the true columns: {error}") from None
    return BinaryRegression(
        basis.columns, outcome, sample.sampling.weights, link=estimating_link(link)
    )


def _outcome_or_probability(table: pd.DataFrame, name: str) -> Array:
    if table[name].dtype.kind == "f":
        values = numeric_column(table, name)
        if values.min() >= 0 and values.max() <= 1:
            return values
    return outcome_column(table, name)


def _scores_at_maximum(regression: BinaryRegression) -> Array:
    """x_k (y_k - p_k), shape (terms, rows)."""
    weights = regression.weights
    # Half a case and half a control keep the starting log odds finite.
    overall_risk = (weights @ regression.outcome + 0.5) / (weights.sum() + 1)
    constant = logit(overall_risk) if regression.link is LOGIT else 0.0
    # The columns are orthonormal, so their means give the constant.
    start = regression.columns.mean(axis=1) * constant
    _, residuals, _ = regression.by_row(regression.fit(start).params)
    return regression.columns * residuals
