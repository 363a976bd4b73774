"""The limits of a prevalence, a ratio or a difference, with clusters or survey weights."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from ..core._errors import IdentifiabilityWarning
from ..core._notes import NoteKind
from ..core._types import Array
from ..core.inference._influence import Influence, Spread, with_known_part
from ..core.inference._sandwich import sandwich
from ._measures import AT_EDGE, Comparison, Population, Seen, Value, exact_limits
from ._rates import Rates
from ._unseen_errors import UnseenErrors

PREVALENCE_OF_ONE_CLUSTER = NoteKind(
    "prevalence rests on one cluster",
    IdentifiabilityWarning,
    "Some limits are NaN. They must come from the differences between clusters, and each such prevalence "
    "or comparison rests almost wholly on one cluster of {columns}. To describe these particular clusters, "
    "fit them as terms of the formula, without cluster.",
)


@dataclass(frozen=True)
class SurveyLimits:
    """The delta method, from each subject's `influence` on the `params`.

    `of_panels` has the variance of each rate's panel on its own, or 0 for a rate that has none.
    """

    params: Array
    influence: Influence
    of_panels: Rates[float]
    unseen: UnseenErrors

    def of_prevalence(self, population: Population, alpha: float) -> Array:
        if self._is_one_cluster(population):
            return self._reported(np.full(2, np.nan))
        return self._reported(self._korn_graubard(population, alpha))

    def _korn_graubard(self, population: Population, alpha: float) -> Array:
        """Korn and Graubard's (1998) interval, on the scale of what was seen.

        A prevalence P gives a positive result the chance q = f + J P, where f is the mean rate of
        false positives and J is Youden's index. It is q that behaves as a proportion: P itself may
        be near 0 with many positives behind it. Let Student's t give P the half-width h. The exact
        limits of q are those of a simple random sample that would do as well, whose size is

            n = q (1 - q) z^2 / (J h)^2

        The half-width from any panels and `unseen` errors is then added in quadrature.
        """
        measure = population(self.params)
        seen = population.seen
        false_positives = population.shares @ seen.if_not
        youden = population.shares @ seen.if_case - false_positives
        chance = false_positives + youden * measure.value
        normal = -ndtri(alpha / 2)
        if self._is_at_edge(population):
            size = self._size_of_results(population, alpha)
            # At 0 only the specificity matters, and at 1 only the sensitivity.
            variance = (
                self.of_panels.sensitivity if measure.value > 0.5 else self.of_panels.specificity
            )
            from_rates = normal * np.sqrt(variance) / youden
        else:
            of_study = _spread_of_share(self._on(measure), seen)
            whole = self._with_rates(of_study, measure)
            student = _critical(whole, alpha)
            size = (
                chance * (1 - chance) * (normal / (youden * student)) ** 2 / of_study.variances[0]
            )
            from_rates = student * np.sqrt(whole.variances[0] - of_study.variances[0])
        if np.isnan(size):
            return np.full(2, np.nan)
        own = (exact_limits(chance * size, size, alpha) - chance) / youden
        return measure.value + np.array([-1, 1]) * np.hypot(own, from_rates)

    def of_comparison(self, comparison: Comparison, alpha: float) -> Array:
        """Student's t or, if a prevalence is 0 or 1, the most that the two intervals allow."""
        if self._is_one_cluster(comparison.group) or self._is_one_cluster(comparison.reference):
            return self._reported(np.full(2, np.nan))
        if self._is_at_edge(comparison.group) or self._is_at_edge(comparison.reference):
            group = np.clip(self.of_prevalence(comparison.group, alpha), 0, 1)
            reference = np.clip(self.of_prevalence(comparison.reference, alpha), 0, 1)[::-1]
            with np.errstate(divide="ignore"):
                return np.log(group / reference) if comparison.on_log_scale else group - reference
        measure = comparison(self.params)
        whole = self._with_rates(_spread(self._on(measure)), measure)
        return self._reported(measure.value + np.array([-1, 1]) * _half_width(whole, alpha))

    def _is_one_cluster(self, population: Population) -> bool:
        cluster = self.influence.sampling.cluster
        return cluster is not None and len(np.unique(cluster[population.members])) == 1

    def _reported(self, limits: Array) -> Array:
        """Warn of `limits` that the clusters could not give."""
        sampling = self.influence.sampling
        if sampling.cluster is not None and np.isnan(limits).any():
            PREVALENCE_OF_ONE_CLUSTER.warn(columns=sampling.columns.cluster_names)
        return limits

    def _with_rates(self, of_study: Spread, measure: Value) -> Spread:
        """Add the variance of any panels, and that of the errors which were not seen."""
        assert self.influence.outside is not None
        contrasts = measure.gradient[None]
        of_panels = np.diag(sandwich(contrasts, self.influence.outside))
        return self.unseen.added_to(with_known_part(of_study, of_panels), contrasts, of_panels)

    def _is_at_edge(self, population: Population) -> bool:
        prevalence = population(self.params).value
        return min(prevalence, 1 - prevalence) < AT_EDGE

    def _on(self, measure: Value) -> Influence:
        """A subject moves a measure through the parameters, and through their own covariates."""
        subjects = self.influence.sampling.weights.sum()
        values = measure.gradient @ self.influence.values + measure.by_row / subjects
        return Influence(values[None], self.influence.sampling)

    def _size_of_results(self, population: Population, alpha: float) -> float:
        """The effective number of a group's results, for when its fitted prevalence tells nothing.

        It is Kish's (sum of weights)^2 / (sum of their squares), or less if the results' own
        variance shows that it should be. Results that are all alike can show nothing of that.
        """
        sampling = self.influence.sampling
        result = population.seen.result
        has_result = ~np.isnan(result)
        weights = sampling.weights * (has_result if has_result.any() else 1)
        kish = weights.sum() ** 2 / np.sum(weights**2 / sampling.counts)
        share = weights @ (result == 1) / weights.sum()
        if not (np.any(result == 0) and np.any(result == 1)):
            return kish
        on_share = np.nan_to_num(result - share) / weights.sum()
        spread = _spread_of_share(Influence(on_share[None], sampling), population.seen)
        size = share * (1 - share) * (ndtri(alpha / 2) / _half_width(spread, alpha)) ** 2
        return float(np.minimum(kish, size))


def _spread(influence: Influence) -> Spread:
    """That of one estimate. As for a coefficient, no correction may lower its variance."""
    spread = influence.spread(np.eye(1))
    return spread._replace(variances=np.maximum(spread.variances, influence.covariance()[0]))


def _spread_of_share(influence: Influence, seen: Seen) -> Spread:
    """`_spread`, for a proportion that is to be given exact limits.

    A rare result leaves a variance few degrees of freedom, but the exact limits allow for that
    already. Then only the design's are counted: those of a variable that is alike for everyone.
    """
    spread = _spread(influence)
    if not seen.has_rare_result(influence.sampling.counts):
        return spread
    alike = Influence(np.ones_like(influence.values), influence.sampling)
    return spread._replace(degrees=np.maximum(spread.degrees, alike.spread(np.eye(1)).degrees))


def _critical(spread: Spread, alpha: float) -> float:
    """The quantile of Student's t for one estimate."""
    return float(-stdtrit(spread.degrees[0], alpha / 2))


def _half_width(spread: Spread, alpha: float) -> float:
    return _critical(spread, alpha) * float(np.sqrt(spread.variances[0]))
