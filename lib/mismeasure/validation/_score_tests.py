"""Score tests for further terms, in the error model and in the chance of being validated."""

from typing import NamedTuple

import numpy as np

from ..core._types import Array
from ..core.checks._declaration import Threshold
from ..core.checks._statistics import largest_of
from ..core.formulas._formula import quoted
from ..core.numerics._linalg import gram
from ._candidates import Candidates
from ._inputs import Inputs

SELECTED_BY_SURROGATE = Threshold(
    6,
    "The chi-squared statistic, for the surrogate or its product with the outcome, at which both "
    "join the outcome in the suggested `selection`",
    "A judgement: p is then about 0.014, and a needless term costs only some precision.",
)
# Singular values below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-10
# A column is already in the model if the model leaves less than this share of its variance.
_LEAST_NEW_VARIANCE = 1e-8


def score_tests(
    scores: Array, information: Array, own: Array, added: Array, weights: Array
) -> Array:
    """Test each of the `added` columns, alone, as a further term of a linear predictor.

    Let s, i and n be a row's score and information for the predictor, and its count. Let r be the
    residual of an added column from its regression on the predictor's `own`, with weights n i. Then

        chi-squared = (Σ n r s)² / max(Σ n r² i, Σ n r² s²)

    on one degree of freedom. The first variance is the model's, which gives Rao's score test. The
    second is the observed one, which guards against tails that are longer than the model's.

    `own` and `added` have shape (columns, rows), and the others (rows,). The result has one value for
    each added column, which is NaN if that column adds nothing.
    """
    precision = weights * information
    cross = (own * precision) @ added.T
    slopes = np.linalg.lstsq(gram(own, precision), cross, rcond=_RANK_TOLERANCE)[0]
    residuals = added - slopes.T @ own
    squares = residuals**2
    variance = np.maximum(squares @ precision, squares @ (weights * scores**2))
    centred = added - np.average(added, axis=1, weights=weights)[:, None]
    is_new = squares @ weights > _LEAST_NEW_VARIANCE * (centred**2 @ weights)
    total_score = residuals @ (weights * scores)
    return np.where(is_new & (variance > 0), total_score**2 / variance, np.nan)


class SelectionTest(NamedTuple):
    """A test of simple random sampling, and the `selection` formula that would allow for a failure."""

    statistic: float
    p_value: float
    formula: str


def selection_test(inputs: Inputs, candidates: Candidates) -> SelectionTest:
    """Score tests of D, X and D X in a logistic model for being validated.

    Under simple random sampling that model has only a constant. With V = 1 for the validated, and π
    for their share, each row's score is V - π and its information π (1 - π).
    """
    weights = inputs.sampling.counts
    scale = candidates.even_scale
    surrogate = candidates.scales[scale][: inputs.size, 0]
    surrogate = surrogate - np.average(surrogate, weights=weights)
    outcome = inputs.outcome - np.average(inputs.outcome, weights=weights)
    share = np.average(inputs.validated, weights=weights)
    statistics = score_tests(
        scores=inputs.validated - share,
        information=np.full(inputs.size, share * (1 - share)),
        own=np.ones((1, inputs.size)),
        added=np.stack([outcome, surrogate, outcome * surrogate]),
        weights=weights,
    )
    formula = quoted(inputs.outcome_name)
    if np.any(statistics[1:] >= SELECTED_BY_SURROGATE):
        formula = f"{formula} * {scale}"
    statistic, p_value = largest_of(statistics)
    return SelectionTest(statistic, p_value, formula)
