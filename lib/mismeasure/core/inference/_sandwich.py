"""The covariance of estimates that solve a set of equations."""

from .._types import Array
from ..numerics._linalg import gram, transpose


def sandwich(bread: Array, filling: Array) -> Array:
    """bread @ filling @ bread', the covariance of `bread @ u` if u has the covariance `filling`.

    If an estimate solves U(theta) = 0, its error is about A^-1 U, where A = -dU/dtheta. So with
    A^-1 as the bread, and the variance of U as the filling, this is the estimate's covariance. With
    a Jacobian as the bread, it is the delta method.
    """
    return bread @ filling @ transpose(bread)


def score_variance(scores: Array, weights: Array) -> Array:
    """sum w U U', the variance of a sum of independent subjects' `scores` U, of shape (terms, rows).

    A row stands for w subjects.
    """
    return gram(scores, weights)
