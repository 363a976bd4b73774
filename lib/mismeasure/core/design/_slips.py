"""The subsample as it would be if a true value were other than it is.

This matters for a column whose surrogate is usually exactly right, because a subsample can then miss
its errors altogether. An amount that is always a little wrong shows the size of its errors in anyone.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._errors import InputError
from .._types import Array
from ..formulas._encoding import Encoder
from ._sample import TwoPhaseSample

# Any three values give an error its typical size, and more would only take longer.
_OTHER_VALUES = 3
# The middles of an amount's thirds.
_QUANTILES = (1 / 6, 1 / 2, 5 / 6)
# A surrogate that equals the truth in more than this share of the subsample is usually right.
_USUALLY = 0.5


def other_truths(
    sample: TwoPhaseSample, encoder: Encoder, matrix: Array, outcome: Array
) -> Iterator[tuple[Array, Array]]:
    """The subsample's design (rows, terms) and outcome, with one true column changed in every row."""
    measured = sample.measured
    counts = sample.sampling.counts[sample.in_subsample]
    for name, surrogate in sample.surrogates.items():
        if name == sample.outcome_name:
            yield matrix, 1 - outcome
            continue
        seen = None if surrogate is None else surrogate[sample.in_subsample]
        for row in _rows_with_other_values(measured[name], seen, counts):
            everywhere = measured[name].array.take(np.full(len(measured), row))
            try:
                yield encoder.stacked(measured.assign(**{name: everywhere})), outcome
            except InputError:
                # A term such as log(x - z) need not allow every pairing of values.
                continue


def _rows_with_other_values(truth: pd.Series, surrogate: pd.Series | None, counts: Array) -> Array:
    """The positions of rows whose values to try: a category's commonest, or an amount's quantiles."""
    codes, levels = pd.factorize(truth)
    if len(levels) <= _OTHER_VALUES or not pd.api.types.is_numeric_dtype(truth):
        sizes = np.bincount(codes, counts)
        # Every tie is kept, so that neither the rows' order nor the labels can matter.
        commonest = np.flatnonzero(sizes >= np.sort(sizes)[-_OTHER_VALUES:][0])
        return np.array([np.argmax(codes == code) for code in commonest])
    if surrogate is None or not pd.api.types.is_numeric_dtype(surrogate):
        return np.empty(0, dtype=int)
    values = truth.to_numpy(float)
    if np.average(values == surrogate.to_numpy(float), weights=counts) <= _USUALLY:
        return np.empty(0, dtype=int)
    quantiles = np.quantile(values, _QUANTILES, weights=counts, method="inverted_cdf")
    return np.array([np.argmax(values == quantile) for quantile in np.unique(quantiles)])
