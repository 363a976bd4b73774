"""Wald's test of several coefficients, corrected where few subjects or clusters set its covariance."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._errors import InputError
from .._types import Array
from ..numerics._linalg import positive_inverse
from ._influence import Spread

# A correlation matrix with a smaller eigenvalue than this is singular, but for rounding.
_SINGULAR = 1e-11


def wald_statistic(
    differences: Array, covariance: Array, spread: Callable[[Array], Spread | None] | None
) -> tuple[float, float]:
    """The statistic W = b' V^-1 b for k `differences` b from a hypothesis, and its p-value.

    W is the squared z statistic of the contrast c = V^-1 b, which is the most significant of all, and
    does not depend on how the terms are coded. `spread` corrects the variance of such a contrast, and
    gives it d degrees of freedom. The corrected W then has about Hotelling's distribution:

        W (d - k + 1) / (d k)    is F on k and d - k + 1 degrees of freedom.

    For several terms, if d is less than k it is taken to be k.
    """
    count = len(differences)
    # Standardising first keeps the inverse accurate when the terms' units differ widely.
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    if spread is not None and np.linalg.eigvalsh(correlation)[0] < _SINGULAR:
        raise InputError(
            f"There are too few clusters to test {count} coefficients at once. Test fewer."
        )
    contrast = positive_inverse(correlation) @ (differences / errors) / errors
    statistic = max(float(contrast @ differences), 0.0)
    corrected = None if spread is None or statistic == 0 else spread(contrast)
    if corrected is None or not np.isfinite(corrected.variances + corrected.degrees).all():
        return statistic, special.chdtrc(count, statistic)
    # The contrast's uncorrected variance is W itself, and no correction may lessen it.
    statistic = statistic**2 / max(corrected.variances[0], statistic)
    degrees = corrected.degrees[0] if count == 1 else max(corrected.degrees[0], count)
    left = degrees - count + 1
    return statistic, special.fdtrc(count, left, statistic * left / (degrees * count))
