"""A standardised prevalence, or the ratio or difference of two, as a function of the parameters.

A prevalence is the mean fitted risk P = sum of w p(x) / sum of w, where w is a row's number of
subjects times their survey weight. That of a group is the same mean, with the group's value given to
every subject.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from ..core._types import Array
from ..core.likelihoods._links import Link
from ..core.numerics._linalg import matvec

# Keeps the log of a prevalence finite.
_LEAST_PREVALENCE = 1e-300
# A prevalence this near 0 or 1 has run to it, and only the end of a search has kept it from there.
AT_EDGE = 1e-7
# With fewer positives or negatives than this, a 95% likelihood-ratio interval for a proportion can
# cover as little as 85%. With more, it covers about 93% at the least.
_FEW_RESULTS = 10


class Value(NamedTuple):
    """A measure at some parameters.

    Attributes
    ----------
    gradient : shape (parameters,)
    by_row : shape (rows,)
        The measure's derivative in each row's share of the subjects. Its mean is 0.
    """

    value: float
    gradient: Array
    by_row: Array


class Seen(NamedTuple):
    """The best reading of each row's true state, and how far it can be trusted. All have shape (rows,).

    Attributes
    ----------
    result
        0 or 1; or NaN if the row has no such reading, or is not in the group in question.
    if_not, if_case
        The chance of a 1 for a true non-case, and for a true case.
    """

    result: Array
    if_not: Array
    if_case: Array

    def has_rare_result(self, counts: Array) -> bool:
        """Whether there are results, and few of them are 0 or few are 1."""
        totals = [counts @ (self.result == value) for value in (0, 1)]
        return bool(sum(totals) > 0 and min(totals) < _FEW_RESULTS)

    def chance(self, risks: Array) -> Array:
        """The chance of a 1, for subjects whose true state has these `risks`."""
        return self.if_not + (self.if_case - self.if_not) * risks


@dataclass(frozen=True)
class Population:
    """Every subject, with their own covariates or with one group's value in place of their own.

    Attributes
    ----------
    columns : shape (parameters, rows)
        Those of the linear predictor, in the fit's parameters.
    shares : shape (rows,)
        w / sum of w.
    seen
        What was seen of those who really are in the group.
    members : shape (rows,)
        Flags them.
    """

    columns: Array
    link: Link
    shares: Array
    seen: Seen
    members: Array

    def risks(self, params: Array) -> Array:
        return self.link.risk(params @ self.columns)

    def __call__(self, params: Array) -> Value:
        """The prevalence."""
        curve = self.link.curve(params @ self.columns)
        prevalence = max(float(curve.risk @ self.shares), _LEAST_PREVALENCE)
        gradient = matvec(self.columns, curve.slope * self.shares)
        return Value(prevalence, gradient, curve.risk - prevalence)


@dataclass(frozen=True)
class Comparison:
    """A group's prevalence less the reference's or, `on_log_scale`, the log of their ratio."""

    group: Population
    reference: Population
    on_log_scale: bool

    def __call__(self, params: Array) -> Value:
        group = self._scaled(self.group(params))
        reference = self._scaled(self.reference(params))
        return Value(
            group.value - reference.value,
            group.gradient - reference.gradient,
            group.by_row - reference.by_row,
        )

    def _scaled(self, prevalence: Value) -> Value:
        if not self.on_log_scale:
            return prevalence
        value, gradient, by_row = prevalence
        return Value(np.log(value), gradient / value, by_row / value)


def exact_limits(ones: float, total: float, alpha: float) -> Array:
    """Clopper and Pearson's two limits for a proportion. The counts need not be whole."""
    zeros = total - ones
    lower = betaincinv(ones, zeros + 1, alpha / 2) if ones > 0 else 0.0
    upper = betaincinv(ones + 1, zeros, 1 - alpha / 2) if zeros > 0 else 1.0
    return np.array([lower, upper])
