"""The limits of a prevalence, a ratio or a difference, from the profile likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..core._types import Array
from ..core.inference._profile import ProfileLikelihood
from ..core.numerics._linalg import positive_inverse
from ..core.numerics._newton import Evaluation, Maximum, maximise
from ._measures import Comparison, Population, Value, exact_limits

# The search for a limit moves in units of the standard error. On an edge that is 0 or vast, so
# the unit is kept above this share of the estimate (or one subject's share, if that is larger),
_LEAST_UNIT = 1e-3
# and below the estimate (or this number, if that is larger).
_LARGEST_UNIT = 0.5
# A bounded measure is at its bound once the target's distance has been doubled this many times.
_MOST_DOUBLINGS = 14
# A log ratio that moves this far, a factor of three million, has no limit on that side.
_UNBOUNDED = 15
# With less information than this in some direction, a risk or a rate is near 0 or 1, where the
# likelihood is too flat to climb.
_ON_PLATEAU = 0.1
# The squared distance in standard errors at which each climb stops, and the root's relative error.
_CLIMB_TOLERANCE = 1e-9
_ROOT_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ProfileLimits:
    """Limits for a study of independent and equally weighted subjects, with `counts` in each row."""

    search: ProfileLikelihood
    counts: Array

    @property
    def params(self) -> Array:
        return self.search.maximum.params

    def of_prevalence(self, population: Population, alpha: float) -> Array:
        return self._limits(population, self._critical_values(population, alpha), alpha)

    def of_comparison(self, comparison: Comparison, alpha: float) -> Array:
        return self._limits(comparison, np.full(2, -special.ndtri(alpha / 2)), alpha)

    def _limits(
        self, measure_at: Callable[[Array], Value], critical_values: Array, alpha: float
    ) -> Array:
        """The profile's limits, widened for the covariates.

        The likelihood takes the covariates as fixed, but they are a sample too. That adds the
        variance V = mean(by_row^2) / n. With z the normal quantile, each limit is

            estimate +- sqrt((profile limit - estimate)^2 + z^2 V)
        """
        estimate, _, by_row = measure_at(self.params)
        subjects = self.counts.sum()
        error = np.sqrt(self.counts @ by_row**2) / subjects
        of_covariates = -special.ndtri(alpha / 2) * error
        limits = []
        for side, critical in zip((-1, 1), critical_values, strict=True):
            reach = _profile_limit(self.search, measure_at, side, critical, subjects) - estimate
            limits.append(estimate + side * np.hypot(reach, of_covariates))
        return np.array(limits)

    def _critical_values(self, population: Population, alpha: float) -> Array:
        """The root of the likelihood-ratio statistic at each limit: z, unless a result is rare.

        The statistic is far from chi-squared for a small count. With no positives in n, it gives an
        upper limit of 1.9 / n for their chance, where the exact limit is 3.7 / n. So let l(q) be the
        binomial log likelihood of the results that were seen, and take the larger of z^2 and

            2 (l(fitted chance) - l(Clopper and Pearson's limit))

        For one prevalence with known rates, that gives the exact limits of Reiczigel, Foldi and
        Ozsvari (2010). Unlike those it allows for panels, and is never 0 to 0.
        """
        normal = np.full(2, -special.ndtri(alpha / 2))
        seen = population.seen
        if not seen.has_rare_result(self.counts):
            return normal
        counts = self.counts * ~np.isnan(seen.result)
        ones = counts @ (seen.result == 1)
        zeros = counts @ (seen.result == 0)

        def log_likelihood(chance: Array) -> Array:
            return special.xlogy(ones, chance) + special.xlog1py(zeros, -chance)

        fitted = np.average(seen.chance(population.risks(self.params)), weights=counts)
        falls = log_likelihood(fitted) - log_likelihood(exact_limits(ones, ones + zeros, alpha))
        return np.sqrt(np.fmax(2 * falls, normal**2))


def _profile_limit(
    search: ProfileLikelihood,
    measure_at: Callable[[Array], Value],
    side: int,
    critical: float,
    subjects: float,
) -> float:
    """The value of a measure g, on one `side`, at which its profile has fallen by critical^2 / 2.

    g is not linear in the parameters, so it cannot simply be held fixed. Instead, maximise

        log likelihood - ((g - estimate) / unit - side * distance)^2

    The penalty depends on the parameters only through g. So each such maximum is the highest point
    with its own value of g, and lies on the profile. The search is for the `distance` whose maximum
    has fallen by the right amount.
    """
    peak = search.maximum
    estimate, gradient, _ = measure_at(peak.params)
    standard_error = np.sqrt(abs(gradient @ positive_inverse(peak.at.information) @ gradient))
    least_unit = max(_LEAST_UNIT * abs(estimate), 1 / subjects)
    largest_unit = max(abs(estimate), _LARGEST_UNIT)
    unit = float(np.clip(standard_error, least_unit, largest_unit))
    latest: Maximum = peak

    def height_above_cutoff(distance: float) -> float:
        nonlocal latest

        def penalised(params: Array) -> Evaluation:
            own = search.objective(params)
            measure = measure_at(params)
            gap = (measure.value - estimate) / unit - side * distance
            slope = measure.gradient / unit
            # The information leaves out g's second derivatives, as in Gauss and Newton's method.
            return Evaluation(
                own.value - gap**2,
                own.score - 2 * gap * slope,
                own.information + 2 * np.outer(slope, slope),
            )

        starts = [latest.params]
        if np.linalg.eigvalsh(np.nan_to_num(latest.at.information))[0] < _ON_PLATEAU:
            starts.append(search.neutral)
        maxima = [maximise(penalised, start, tolerance=_CLIMB_TOLERANCE) for start in starts]
        latest = max(maxima, key=lambda maximum: float(maximum.at.value))
        return float(search.objective(latest.params).value - peak.at.value) + critical**2 / 2

    near = 0.0
    far = 2 * critical
    for _ in range(_MOST_DOUBLINGS):
        if height_above_cutoff(far) < 0:
            root = optimize.brentq(height_above_cutoff, near, far, rtol=_ROOT_TOLERANCE)
            # The root finder's last call need not have been at the root.
            height_above_cutoff(root)
            break
        if abs(measure_at(latest.params).value - estimate) > _UNBOUNDED:
            return side * np.inf
        near = far
        far = 2 * far
    return measure_at(latest.params).value
