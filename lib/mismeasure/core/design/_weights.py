"""Raking the weights of a stratified subsample.

Row k of the subsample holds c_k like subjects, and has the auxiliary variables a_k. Stratum h has N_h
subjects in all, of whom n_h are in the subsample. The weight w_k is that of the whole row. It counts
subjects of the study, and leaves out any survey weight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..numerics._linalg import gram
from ..numerics._newton import Evaluation, maximise
from ._sample import TwoPhaseSample

# The auxiliaries have variance 1, so a step of this length changes a typical log weight by about 1.
_LONGEST_STEP = 1
# Newton's method needs only a few steps where there is a solution. Where there is none, it runs off.
_MOST_ITERATIONS = 40


@dataclass(frozen=True)
class Subsample:
    """The rows that have the true values.

    Attributes
    ----------
    counts, chances, stratum : shape (rows,)
        c_k; each subject's chance pi_k of being in the subsample, which is n_h / N_h unless a model
        gives it; and the number of their stratum.
    stratum_sizes : shape (strata,)
        N_h.
    auxiliaries : shape (auxiliaries, rows)
        a_k, whose total over everyone, in the subsample or not, is zero. There may be none.
    """

    counts: Array
    chances: Array
    stratum: Array
    stratum_sizes: Array
    auxiliaries: Array

    @classmethod
    def of(cls, sample: TwoPhaseSample, auxiliaries: Array) -> "Subsample":
        """`auxiliaries` are everyone's."""
        sampling = sample.sampling
        chosen = np.flatnonzero(sample.in_subsample)
        counts = sampling.counts[chosen]
        stratum = sample.stratum[chosen]
        stratum_sizes = np.bincount(sample.stratum, sampling.counts)
        if sample.selection is None:
            fractions = np.bincount(stratum, counts) / stratum_sizes
            chances = fractions[stratum]
        else:
            chances = sample.selection.chances[chosen]
        return cls(
            counts=counts,
            chances=chances,
            stratum=stratum,
            stratum_sizes=stratum_sizes,
            auxiliaries=auxiliaries.take(chosen, axis=1),
        )

    @cached_property
    def sampled(self) -> Array:
        """n_h."""
        return self._stratum_sums(self.counts)

    def stratum_means(self, variables: Array, weights: Array) -> Array:
        """From `variables` of shape (variables, rows), the shape (variables, strata)."""
        sums = [self._stratum_sums(weights * variable) for variable in variables]
        return np.reshape(sums, (-1, len(self.stratum_sizes))) / self._stratum_sums(weights)

    def centred(self, variables: Array, weights: Array) -> Array:
        """`variables`, of shape (variables, rows), less their weighted means in each stratum."""
        return variables - self.stratum_means(variables, weights)[:, self.stratum]

    def raked_weights(self) -> Array | None:
        """The weights nearest the design weights that give every total, or None if none can.

        Horvitz and Thompson's design weight is d_k = c_k / pi_k. The raked weights minimise the
        distance sum_k {w_k log(w_k / d_k) - w_k + d_k}, subject to sum_k w_k a_k = 0, and to each
        stratum's weights adding to N_h. With Lagrange multipliers lambda for the first constraint, the
        solution is

            w_k = s_h d_k exp(lambda' a_k),    s_h = N_h / sum_(k in h) d_k exp(lambda' a_k),

        at the lambda that maximises `_dual`. See Breslow and others (2009) on calibration.
        """
        multipliers = np.zeros(len(self.auxiliaries))
        if len(multipliers):
            best = maximise(
                self._dual,
                multipliers,
                longest_step=_LONGEST_STEP,
                most_iterations=_MOST_ITERATIONS,
            )
            if not best.converged:
                return None
            multipliers = best.params
        weights, _ = self._weights_at(multipliers)
        return weights

    @cached_property
    def _design_weights(self) -> Array:
        return self.counts / self.chances

    def _dual(self, multipliers: Array) -> Evaluation:
        """sum_h N_h log s_h, which is concave in lambda.

        Its gradient is -sum_k w_k a_k, so its maximum meets the constraint. Minus its second
        derivative is the weighted sum of squares of the a_k within the strata.
        """
        weights, scales = self._weights_at(multipliers)
        return Evaluation(
            value=self.stratum_sizes @ np.log(scales),
            score=-self.auxiliaries @ weights,
            information=gram(self.centred(self.auxiliaries, weights), weights),
        )

    def _weights_at(self, multipliers: Array) -> tuple[Array, Array]:
        """w_k and s_h, for these values of lambda."""
        unscaled = self._design_weights * np.exp(multipliers @ self.auxiliaries)
        scales = self.stratum_sizes / self._stratum_sums(unscaled)
        return unscaled * scales[self.stratum], scales

    def _stratum_sums(self, values: Array) -> Array:
        return np.bincount(self.stratum, values, len(self.stratum_sizes))
