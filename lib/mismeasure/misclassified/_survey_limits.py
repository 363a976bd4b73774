"""The limits of a prevalence, a ratio or a difference, with clusters or survey weights."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from ..core._types import Array
from ..core.inference._influence import Influence
from ._measures import AT_EDGE, Comparison, Population, Seen, Value, exact_limits
from ._rates import Rates


@dataclass(frozen=True)
class SurveyLimits:
    """The delta method, from each subject's `influence` on the `params`.

    `of_panels` has the variance of each rate's panel on its own, or 0 for a rate that has none.
    """

    params: Array
    influence: Influence
    of_panels: Rates[float]

    def of_prevalence(self, population: Population, alpha: float) -> Array:
        """Korn and Graubard's (1998) interval, on the scale of what was seen.

        A prevalence P gives a positive result the chance q = f + J P, where f is the mean rate of
        false positives and J is Youden's index. It is q that behaves as a proportion: P itself may
        be near 0 with many positives behind it. Let Student's t give P the half-width h. The exact
        limits of q are those of a simple random sample that would do as well, whose size is

            n = q (1 - q) z^2 / (J h)^2

        A panel's half-width is then added in quadrature.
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
            from_panels = variance / youden**2
        else:
            own_influence = Influence(self._on(measure)[None], self.influence.sampling)
            half_width = self._half_width_of_share(own_influence, seen, alpha)
            size = chance * (1 - chance) * (normal / (youden * half_width)) ** 2
            assert self.influence.outside is not None
            from_panels = measure.gradient @ self.influence.outside @ measure.gradient
        own = (exact_limits(chance * size, size, alpha) - chance) / youden
        return measure.value + np.array([-1, 1]) * np.hypot(own, normal * np.sqrt(from_panels))

    def of_comparison(self, comparison: Comparison, alpha: float) -> Array:
        """Student's t or, if a prevalence is 0 or 1, the most that the two intervals allow."""
        if self._is_at_edge(comparison.group) or self._is_at_edge(comparison.reference):
            group = np.clip(self.of_prevalence(comparison.group, alpha), 0, 1)
            reference = np.clip(self.of_prevalence(comparison.reference, alpha), 0, 1)[::-1]
            with np.errstate(divide="ignore"):
                return np.log(group / reference) if comparison.on_log_scale else group - reference
        measure = comparison(self.params)
        outside = self.influence.of(measure.gradient[None]).outside
        influence = Influence(self._on(measure)[None], self.influence.sampling, outside)
        return measure.value + np.array([-1, 1]) * _half_width(influence, alpha)

    def _is_at_edge(self, population: Population) -> bool:
        prevalence = population(self.params).value
        return min(prevalence, 1 - prevalence) < AT_EDGE

    def _on(self, measure: Value) -> Array:
        """A subject moves a measure through the parameters, and through their own covariates."""
        subjects = self.influence.sampling.weights.sum()
        return measure.gradient @ self.influence.values + measure.by_row / subjects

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
        half_width = self._half_width_of_share(
            Influence(on_share[None], sampling), population.seen, alpha
        )
        return min(kish, share * (1 - share) * (ndtri(alpha / 2) / half_width) ** 2)

    def _half_width_of_share(self, influence: Influence, seen: Seen, alpha: float) -> float:
        """`_half_width`, for a proportion that is to be given exact limits.

        A rare result leaves a variance few degrees of freedom, but the exact limits allow for that
        already. Then only the design's are counted: those of a variable that is alike for everyone.
        """
        if not seen.has_rare_result(influence.sampling.counts):
            return _half_width(influence, alpha)
        alike = Influence(np.ones_like(influence.values), influence.sampling)
        return _half_width(influence, alpha, alike.spread(np.eye(1)).degrees[0])


def _half_width(influence: Influence, alpha: float, least_degrees: float = 0) -> float:
    """That of one estimate, from Student's t. As for a coefficient, no correction may shorten it."""
    spread = influence.spread(np.eye(1))
    variance = np.fmax(spread.variances[0], influence.covariance()[0, 0])
    degrees = max(spread.degrees[0], least_degrees)
    return float(-stdtrit(degrees, alpha / 2) * np.sqrt(variance))
