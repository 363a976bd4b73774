"""Finding the highest peak of the likelihood of a misclassified outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core._types import Array
from ..core.inference._profile import SAME_HEIGHT
from ..core.numerics._newton import Evaluation, Maximum, Objective, evaluate, higher, maximise
from ._em import em_step, expectation_maximisation
from ._likelihood import MixtureLikelihood
from ._other_peaks import highest_peak
from ._rates import Rates
from ._solution import Solution, solution_at

# The likelihood is not concave, so a search that ends in doubt is begun again from these places.
# The values are judgements, meant only to spread the starts.
_WARM_UP_STEPS = 25
_OTHER_RATES = (
    Rates(sensitivity=0.99, specificity=0.99),
    Rates(sensitivity=0.7, specificity=0.97),
    Rates(sensitivity=0.97, specificity=0.7),
)
# A poor test with a steep curve can mimic a good test with a gentle one.
_STEEP_RATES = Rates(sensitivity=0.8, specificity=0.8)
_STEEPER = 4.0


def solve(
    likelihood: MixtureLikelihood, to_terms: Array, unanchored: Array | None = None
) -> Solution:
    """Maximise by Newton's method, from several starts if the first ends in doubt or the rates vary.

    `to_terms` turns the coefficients into the user's terms. `unanchored`, of shape (rows,), flags
    any rows whose rates are estimated with no help from a gold standard.
    """
    objective = objective_of(likelihood, unanchored)
    best = maximise(objective, likelihood.start())
    solution = _solution(likelihood, best, to_terms)
    is_interior = not (solution.diverged.any() or solution.on_edge.any())
    is_in_doubt = not (is_interior and best.converged.all() and unanchored is None)
    rates_vary = likelihood.if_case.varies or likelihood.if_not.varies
    if not (is_in_doubt or rates_vary):
        return solution
    if is_in_doubt:
        for start in _other_starts(likelihood, best.params):
            best = higher(best, maximise(objective, start))
    if rates_vary and best.params.ndim == 1:
        best = highest_peak(objective, best, likelihood.if_case, likelihood.if_not)
    return _solution(likelihood, best, to_terms)


def solve_by_em(
    likelihood: MixtureLikelihood, to_terms: Array, unanchored: Array | None = None
) -> Solution:
    """Maximise by the paper's algorithm, and make sure that it ends on Newton's peak."""
    highest = solve(likelihood, to_terms, unanchored).maximum
    peak = expectation_maximisation(likelihood, likelihood.start())
    height = evaluate(objective_of(likelihood, unanchored), peak.params).value
    is_mirror_image = np.isinf(height)
    if (peak.converged or is_mirror_image) and height < highest.at.value - SAME_HEIGHT:
        peak = expectation_maximisation(likelihood, highest.params)
    return _solution(likelihood, peak, to_terms)


@dataclass(frozen=True)
class Algorithm:
    """One choice of `algorithm=`.

    Attributes
    ----------
    solve
        Fits a misclassified outcome, with the arguments of `solve`.
    fits_covariate
        Whether it is the algorithm of `CovariateLikelihood.solve` too.
    """

    solve: Callable[[MixtureLikelihood, Array, Array | None], Solution]
    fits_covariate: bool


ALGORITHMS = {
    "newton": Algorithm(solve, fits_covariate=True),
    "em": Algorithm(solve_by_em, fits_covariate=False),
}


def objective_of(likelihood: MixtureLikelihood, unanchored: Array | None) -> Objective:
    """The likelihood, less its mirror image if some rows are `unanchored`."""
    if unanchored is None:
        return likelihood
    return partial(_better_than_chance, likelihood, unanchored)


def _better_than_chance(likelihood: MixtureLikelihood, rows: Array, params: Array) -> Evaluation:
    """The log likelihood if sens + spec > 1 in all the flagged `rows`, and otherwise -infinity.

    Equation (5) is unchanged when (p, sens, spec) becomes (1 - p, 1 - spec, 1 - sens), which swaps
    the names of cases and non-cases. Only a gold standard can tell the two apart.
    """
    value, score, information = likelihood(params)
    _, of_sensitivity, of_specificity = likelihood.split(params)
    a = likelihood.if_case.at(of_sensitivity).value
    b = likelihood.if_not.at(of_specificity).value
    # Youden's index, sens + spec - 1, is a - b after a positive test and b - a after a negative.
    sign = 2 * likelihood.if_case.agrees - 1
    youden = sign * (a - b)
    allowed = np.all(youden[..., rows] > 0, axis=-1)
    return Evaluation(np.where(allowed, value, -np.inf), score, information)


def _other_starts(likelihood: MixtureLikelihood, reached: Array) -> list[Array]:
    """Where to search again, after a search that ended at the parameters `reached`."""
    # A long Newton step can land on the plateau where a risk is 0 or 1. EM never overshoots.
    warm = likelihood.start()
    for _ in range(_WARM_UP_STEPS):
        warm = em_step(likelihood, warm)
    width = likelihood.width
    if warm.shape[-1] == width:
        # Both rates are given.
        return [warm]
    steep = likelihood.start(_STEEP_RATES)
    steep[..., :width] = _STEEPER * reached[..., :width]
    return [warm, *(likelihood.start(rates) for rates in _OTHER_RATES), steep]


def _solution(likelihood: MixtureLikelihood, maximum: Maximum, to_terms: Array) -> Solution:
    return solution_at(maximum, likelihood.width, likelihood.columns, likelihood.weights, to_terms)
