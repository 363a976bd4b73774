"""The variance of an estimate that is made with raked weights. `_weights` has the notation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..inference._influence import MOST_DEGREES, Influence, Spread
from ..inference._sandwich import sandwich
from ..inputs._sampling import Sampling
from ..numerics._linalg import divide_or_zero, gram, positive_inverse
from ._weights import Subsample

# Two leverages are added, so their sum can pass 1. This cap is a judgement.
_HIGHEST_LEVERAGE = 0.9
# A stratum's subsample of less than this is one subject. Counts need not be whole.
_LONE_SUBJECT = 1.5
# The number of errors that are added to those seen. With none seen, and so two degrees of freedom,
# a large study's interval then allows a rate of 3 / n, which is the "rule of three".
UNSEEN_ERRORS = 0.5


@dataclass(frozen=True)
class Everyone:
    """Phase one: each row's `stratum` and `auxiliaries`, and the positions of the subsample's rows."""

    sampling: Sampling
    stratum: Array
    auxiliaries: Array
    chosen: Array


class RakedVariance:
    """The covariance of a fit to everyone, plus that which comes of having only a subsample.

    Let u_k be one subject's `influence` on the estimates, times any survey weight, of shape
    (terms, rows). A weighted regression on the strata and the auxiliaries splits it into a prediction
    g_k and a residual e_k. The weights reproduce the total of the predictions exactly, so only the
    residuals vary from one subsample to another.

    Parameters
    ----------
    model_leverages : shape (rows,)
        One subject's leverage in the outcome's regression, for each unit of their weight.
    slips : shape (terms, kinds, rows)
        How u_k would change if a true value were other than it is. See `_unseen_errors`.
    """

    def __init__(
        self,
        everyone: Everyone,
        subsample: Subsample,
        weights: Array,
        influence: Array,
        model_leverages: Array,
        slips: Array,
    ) -> None:
        self._everyone = everyone
        self._subsample = subsample
        self._weights = weights
        self._influence = influence
        self._model_leverages = model_leverages
        self._slips = slips
        self._subject_weights = weights / subsample.counts  # w_k / c_k
        self._sampled = subsample.sampled[subsample.stratum]  # n_h, by row
        self._passed_over = 1 - subsample.chances
        self._bessel = self._sampled / np.maximum(self._sampled - 1, 1)

        # Centring both sides within the strata takes the place of an indicator for each.
        centred = subsample.centred(influence, weights)
        auxiliaries = subsample.centred(subsample.auxiliaries, weights)
        solved = auxiliaries
        if len(auxiliaries):
            solved = positive_inverse(gram(auxiliaries, weights)) @ auxiliaries
        self._slopes = (centred * weights) @ solved.T
        self._residuals = centred - self._slopes @ auxiliaries
        self._auxiliary_leverages = np.sum(auxiliaries * solved, axis=0)

    def covariance(self) -> Array:
        """The phase-one and phase-two components of Breslow and others (2009):

            sum_k w_k u_k u_k' + sum_k c_k (1 - pi_k) n_h / (n_h - 1) (w_k / c_k)^2 e_k e_k'.

        The second is the usual variance of a stratified sample's total, drawn without replacement,
        with n_h - 1 taken as at least 1.

        Those sums take subjects to be independent. With clusters, everyone's influence is summed in
        each. That holds whether single subjects or whole clusters were chosen for the subsample.
        """
        if self._everyone.sampling.cluster is not None:
            return self._of_everyone(self._residuals).covariance()
        return self._phase_one + gram(self._residuals * self._subject_weights, self._multipliers)

    def spread(self, contrasts: Array) -> Spread:
        """The variances of `contrasts`, corrected for the size of the subsample.

        This is our own approximation. It puts `_unshrunk_residuals` for e_k in `covariance`, and adds
        the variance of `_unseen_errors`.

        A few subjects may make up most of the result, which is then uncertain itself. If subject k
        adds t_k to it, and each t_k has the variance t_k^2, Satterthwaite's degrees of freedom are
        2 variance^2 / sum_k c_k t_k^2. The unseen errors count as one more subject. Clusters and survey
        weights make phase one uncertain too, so with those the rest is as in `Influence.spread`.
        """
        if self._everyone.sampling.is_simple:
            squares = (contrasts @ self._unshrunk_residuals * self._subject_weights) ** 2
            phase_one = np.diag(sandwich(contrasts, self._phase_one))
            variances = phase_one + squares @ self._multipliers
            uncertainty = (squares * self._passed_over) ** 2 @ self._subsample.counts
        else:
            variances, degrees = self.influence.spread(contrasts)
            uncertainty = 2 * variances**2 / degrees
        unseen = self._unseen_errors(contrasts)
        variances = variances + unseen
        degrees = 2 * variances**2 / (uncertainty + unseen**2)
        return Spread(variances, np.fmin(degrees, MOST_DEGREES))

    def saw_few_errors(self, contrasts: Array) -> Array:
        """Flag the `contrasts` whose variance from subsampling is less than that of `_unseen_errors`."""
        squares = (contrasts @ self._residuals * self._subject_weights) ** 2
        return squares @ self._multipliers < self._unseen_errors(contrasts)

    def of_difference(self, other: Influence) -> Spread:
        """The spread of each term's difference from another estimate that uses the same rows."""
        return other.minus(self.influence.values).spread(np.eye(len(self._influence)))

    @property
    def influence(self) -> Influence:
        """Everyone's influence on the raked estimates, corrected for the subsample's leverages."""
        return self._of_everyone(self._unshrunk_residuals)

    def _of_everyone(self, residuals: Array) -> Influence:
        """g_k for those outside the subsample, and g_k + e_k / pi_k for those in it.

        Here 1 / pi_k is as raking has adjusted it: w_k / c_k.
        """
        everyone = self._everyone
        subsample = self._subsample
        intercepts = subsample.stratum_means(self._influence, self._weights)
        intercepts -= self._slopes @ subsample.stratum_means(subsample.auxiliaries, self._weights)
        values = intercepts.take(everyone.stratum, axis=1)
        # A term at a time, so that no temporary array is as large as the result.
        for of_term, slopes, own_residuals in zip(values, self._slopes, residuals, strict=True):
            of_term += slopes @ everyone.auxiliaries
            of_term[everyone.chosen] += own_residuals * self._subject_weights
        if everyone.sampling.survey_weights is not None:
            values /= everyone.sampling.survey_weights
        return Influence(values, everyone.sampling)

    @cached_property
    def _phase_one(self) -> Array:
        return gram(self._influence, self._weights)

    @cached_property
    def _multipliers(self) -> Array:
        """c_k (1 - pi_k) n_h / (n_h - 1)."""
        return self._subsample.counts * self._passed_over * self._bessel

    @property
    def _unshrunk_residuals(self) -> Array:
        """e_k / (1 - l_k), as the jackknife would have them.

        A residual is too small where its subject has helped to fit it. The leverage l_k is w_k / c_k
        times the sum of the subject's leverages in the model and in the regression on the auxiliaries.
        A stratum's lone subject shows no spread, so their whole influence stands for it. A stratum
        that was taken whole needs no correction.
        """
        leverages = self._subject_weights * (self._auxiliary_leverages + self._model_leverages)
        unshrunk = self._residuals / (1 - np.minimum(leverages, _HIGHEST_LEVERAGE))
        unshrunk = np.where(self._sampled < _LONE_SUBJECT, self._influence, unshrunk)
        return np.where(self._passed_over > 0, unshrunk, self._residuals)

    def _unseen_errors(self, contrasts: Array) -> Array:
        """The variance that errors would add, if the subsample had found slightly more of them.

        A subsample in which the surrogate was always right has no residuals, and so claims to be as
        good as measuring everyone. Yet a rate of 2% gives no error in 100 subjects one time in eight.
        So, as Agresti and Coull (1998) do for a proportion, we add to the errors that were seen.

        An error in row k would add d_k^2 = (1 - pi_k) (w_k / c_k)^2 slip_k^2 to a variance. The error
        that we add has the mean of those, weighted by their size: sum c_k d_k^4 / sum c_k d_k^2. So for
        a small category it is an error in that category.
        """
        slips = np.tensordot(contrasts, self._slips, 1)
        squares = (slips * self._subject_weights) ** 2 * self._passed_over
        counts = self._subsample.counts
        typical = divide_or_zero(
            np.sum(squares**2 @ counts, axis=1), np.sum(squares @ counts, axis=1)
        )
        return UNSEEN_ERRORS * typical
