"""Influence functions: how far each subject moves an estimate.

An estimate that solves sum_k c_k s_k U_k(theta) = 0 has an error of about sum_k c_k s_k u_k, where

    u_k = A^-1 U_k,    A = -sum_k c_k s_k dU_k / dtheta.

Row k has c_k subjects, each with the survey weight s_k and the *influence* u_k. So the estimate's
variance is that of a total, whichever estimator made it, and depends only on how the rows were drawn.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inputs._sampling import Sampling
from ..numerics._linalg import divide_or_zero, gram, positive_inverse
from ._sandwich import sandwich

# The series for (I - L)^(-1/2) is cut after this many terms. That is within 1% up to a leverage of
# a half, and lets a cluster with a leverage of 1, whose total is then 0, grow less than threefold.
_SERIES_TERMS = 6
# Student's t is as good as normal with this many degrees of freedom.
MOST_DEGREES = 1e6
# A comparison of two clusters with two others keeps half of its variance, and one of a single cluster
# with any number keeps at most a fifth.
_LEAST_KEPT = 0.25
# A cluster whose leverages add up to less than this leaves every estimate at least half its variance.
_LOW_LEVERAGE = 0.5


class Spread(NamedTuple):
    """Some estimates' variances, and the degrees of freedom of the t to which each is referred."""

    variances: Array
    degrees: Array


@dataclass(frozen=True)
class Influence:
    """Each subject's influence on some estimates.

    Attributes
    ----------
    values : shape (estimates, rows)
        u_k, for one subject of each row and before their survey weight.
    outside : shape (estimates, estimates)
        Any covariance that comes from other data, such as a panel or an external study.
    """

    values: Array
    sampling: Sampling
    outside: Array | None = None

    def of(self, contrasts: Array) -> "Influence":
        """That on linear combinations of the estimates, one for each row of `contrasts`."""
        outside = None if self.outside is None else sandwich(contrasts, self.outside)
        return Influence(contrasts @ self.values, self.sampling, outside)

    def minus(self, other: Array) -> "Influence":
        """That on the difference from other estimates, whose influence on these rows is `other`."""
        return replace(self, values=self.values - other)

    def covariance(self) -> Array:
        """G / (G - 1) sum_g (T_g - mean T)(T_g - mean T)', for G independent totals T_g.

        A total is a cluster's sum of c_k s_k u_k or, with no clusters, one subject's s_k u_k. This is
        the variance that surveys use for units drawn with replacement (Binder, 1983).
        """
        totals, repeats = self._totals()
        units = repeats.sum()
        centred = totals - (totals @ repeats / units)[:, None]
        return gram(centred, repeats) * units / (units - 1) + self._outside_covariance()

    def design_effects(self) -> Array:
        """Each variance, over what it would be if the subjects were a simple random sample."""
        simple = self.values**2 @ self.sampling.weights + np.diag(self._outside_covariance())
        return divide_or_zero(np.diag(self.covariance()), simple)

    def spread(self, contrasts: Array) -> Spread:
        """The variances of `contrasts`, corrected for having few independent units.

        Each cluster's total is corrected for its leverage: see `_unshrunk_totals`. If unit g is
        expected to give the share v_g of a variance, then 1 / sum v_g^2 is the effective number of
        units (Carter, Schnepel and Steigerwald, 2017), and the degrees of freedom are one fewer. We
        take v_g from the sum of the squared influences in it.

        The variance is NaN for a contrast that `rests_on_one_cluster`.
        """
        sampling = self.sampling
        squares = (contrasts @ self._weighted()) ** 2
        if sampling.cluster is None:
            variances = squares @ sampling.counts
            sum_of_squared_parts = squares**2 @ sampling.counts
            effective_units = divide_or_zero(variances**2, sum_of_squared_parts)
        else:
            variances = np.sum((contrasts @ self._unshrunk_totals()) ** 2, axis=1)
            variances[self.rests_on_one_cluster(contrasts)] = np.nan
            parts = sampling.cluster_sums(squares * sampling.counts)
            effective_units = divide_or_zero(parts.sum(axis=1) ** 2, np.sum(parts**2, axis=1))
        degrees = np.clip(effective_units - 1, 1, MOST_DEGREES)
        known = np.diag(sandwich(contrasts, self._outside_covariance()))
        return with_known_part(Spread(variances, degrees), known)

    def rests_on_one_cluster(self, contrasts: Array) -> Array:
        """Flag the `contrasts` whose variance the clusters cannot show, as that of a cluster's own term.

        The fit makes such a cluster's total zero, whatever happened in it. With H and H_g as in
        `_unshrunk_totals`, fitting takes the share sum_g c' H_g H^-1 H_g c / c' H c from the squared
        totals of the contrast c. This flags those that keep less than `_LEAST_KEPT`.

        One subject can give their cluster such a leverage too, as an audit's only error does. Its total
        is then far from zero, and nothing is counted as lost.
        """
        sampling = self.sampling
        if sampling.cluster is None:
            return np.zeros(len(contrasts), dtype=bool)
        values, scales, inverse = self._standardised
        weights = sampling.weights
        leverages = np.bincount(
            sampling.cluster, weights * np.sum(values * (inverse @ values), axis=0)
        )
        rescaled = contrasts * scales.T
        lost = np.zeros(len(contrasts))
        for cluster in np.flatnonzero(leverages > _LOW_LEVERAGE):
            own = sampling.cluster == cluster
            by_row = rescaled @ values[:, own] * weights[own]
            if_independent = by_row**2 @ (1 / sampling.counts[own])
            is_shrunk = by_row.sum(axis=1) ** 2 < _LEAST_KEPT * if_independent
            taken = np.diag(sandwich(rescaled @ gram(values[:, own], weights[own]), inverse))
            lost += taken * is_shrunk
        whole = (rescaled @ values) ** 2 @ weights
        whole += np.diag(sandwich(contrasts, self._outside_covariance()))
        return lost > (1 - _LEAST_KEPT) * whole

    @cached_property
    def _standardised(self) -> tuple[Array, Array, Array]:
        """The influences over their scales, those scales, and the H^-1 of the first.

        Scaling keeps the inverse accurate when the estimates' units differ widely.
        """
        weights = self.sampling.weights
        scales = np.sqrt(self.values**2 @ weights)[:, None]
        values = divide_or_zero(self.values, scales)
        return values, scales, positive_inverse(gram(values, weights))

    def _weighted(self) -> Array:
        """s_k u_k."""
        survey_weights = self.sampling.survey_weights
        return self.values if survey_weights is None else self.values * survey_weights

    def _totals(self) -> tuple[Array, Array]:
        """The independent totals, and how many times each occurs."""
        sampling = self.sampling
        if sampling.cluster is None:
            return self._weighted(), sampling.counts
        totals = sampling.cluster_sums(self.values * sampling.weights)
        return totals, np.ones(sampling.cluster_count)

    def _unshrunk_totals(self) -> Array:
        """(I - L_g)^(-1/2) T_g for each cluster g: the correction of Kauermann and Carroll (2001).

        A cluster pulls the estimate towards itself, which shrinks its own total. Its leverage L_g is
        its share of the information, which we measure by outer products so that any estimator can
        supply it: L_g = H_g H^-1, where H_g sums c_k s_k u_k u_k' in the cluster and H sums them all.

        The root is the series I + L / 2 + 3 L^2 / 8 + ..., each term of which takes one pass over
        the rows and no matrix for each cluster.
        """
        sampling = self.sampling
        values, scales, inverse = self._standardised
        solved = inverse @ values

        term = sampling.cluster_sums(values * sampling.weights)
        totals = term
        for power in range(1, _SERIES_TERMS):
            projections = np.sum(solved * term[:, sampling.cluster], axis=0)
            times_leverage = sampling.cluster_sums(values * (sampling.weights * projections))
            term = times_leverage * (2 * power - 1) / (2 * power)
            totals = totals + term
        return totals * scales

    def _outside_covariance(self) -> Array:
        if self.outside is None:
            return np.zeros((len(self.values), len(self.values)))
        return self.outside


def with_known_part(spread: Spread, known: Array) -> Spread:
    """Add variances that are taken as exact. Satterthwaite's degrees of freedom then rise."""
    variances = spread.variances + known
    estimated_share = divide_or_zero(spread.variances, variances)
    degrees = spread.degrees / np.maximum(estimated_share**2, spread.degrees / MOST_DEGREES)
    return Spread(variances, degrees)
