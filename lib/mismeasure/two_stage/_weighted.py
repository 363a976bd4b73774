"""Weighted likelihood (WL), or inverse probability weighting. `_sample` has the notation."""

from ..core._types import Array
from ..core.likelihoods._binary import BinaryRegression
from ._equations import Linearised, SolvedEquations, Widening
from ._sample import Sample, observed_log_odds
from ._widening import for_sums_of_squares


class WeightedLikelihood(SolvedEquations):
    """Logistic regression on stage two, in which a subject stands for 1/f_ij at stage one.

    It solves

        U(b) = sum_k (n_k / f_ij) (d_k - p*_k) x_k = 0,

    and its information is the paper's X'V*X = sum_k (n_k / f_ij) p*_k (1 - p*_k) x_k x_k'. See the
    first paragraph of Section 3.
    """

    def __init__(self, sample: Sample, start: Array | None = None) -> None:
        self.sample = sample
        self._sampling_weights = 1 / sample.by_cell(sample.fractions)
        weights = sample.weights * self._sampling_weights
        self.objective: BinaryRegression = BinaryRegression(sample.columns, sample.outcome, weights)
        self.maximum = self.objective.fit(start)
        self.information = self.maximum.at.information
        self.stratum_log_odds = observed_log_odds(sample.stage_one)

    def linearised(self) -> Linearised:
        """The two sources of variation in equation (7): within cells, and in the cells' sizes.

        U is the sum over cells of N_ij times the cell's mean of u*_k = (d_k - p*_k) x_k. So
        z_k = x_k / f_ij, and one more subject at stage one adds that mean, which is s_ij.
        """
        sample = self.sample
        risk = self.objective.risks(self.coefficients)
        unweighted_scores = sample.columns * (sample.outcome - risk)[..., None, :]
        return Linearised(
            covariates=sample.columns * self._sampling_weights[..., None, :],
            risk=risk,
            stage_one_scores=sample.cell_means(unweighted_scores),
        )

    def covariance(self, cov_type: str, constant: Array, case_control: bool) -> Array:
        """The sandwich with equation (7) in the middle, which is this method's only formula."""
        return super().covariance("empirical", constant, case_control)

    def widening(self, contrasts: Array, cov_type: str, *, planned: bool = False) -> Widening:
        return for_sums_of_squares(self, contrasts)
