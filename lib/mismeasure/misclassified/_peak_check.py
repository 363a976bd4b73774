"""A search for a higher peak among steep curves.

Errors can explain away every exception to a step in the risk. So in a small study, a very steep
curve may fit better than the peak that Newton's method reaches from coefficients of 0.
"""

from dataclasses import replace

import numpy as np

from ..core._types import Array
from ..core.checks._declaration import Finding, Threshold
from ..core.checks._likelihood_checks import ONLY_PEAK, only_peak
from ..core.inference._profile import ProfileLikelihood
from ..core.numerics._newton import Evaluation, Maximum, evaluate, maximise

_MOST_TERMS = Threshold(
    4,
    "The most terms whose two Wald limits each give a start, those with the farthest limits first",
    "A judgement, which bounds the time that the search takes.",
)
_STEEPER = Threshold(
    4.0,
    "What the coefficients at the estimate, and at those limits, are multiplied by to make a start",
    "A judgement: enough to leave the fit's own peak, in the direction of a step.",
)
_HOPELESS = Threshold(
    12.0,
    "How far below the fit's log likelihood a start may be, and still be climbed from",
    "A judgement, which spares large studies a search among curves that they rule out.",
)
_TOLERANCE = Threshold(
    1e-3,
    "The squared distance from a rival peak, in standard errors, at which its search stops",
    "Twice the log likelihood is then within about this much of that peak's.",
)
_MOST_ITERATIONS = Threshold(
    25,
    "The most Newton steps from each start",
    "A judgement. A rival need only pass the fit's height, and may have no finite top.",
)

NO_STEEPER_PEAK = replace(
    ONLY_PEAK,
    applies_to="Every fit of a misclassified outcome, and none of a misclassified covariate. It "
    "searches only if the fit converged, and some term's Wald interval spans a change of more than "
    "half a unit in the linear predictor on each side. With `rates_by`, the fit itself has already "
    "searched for other peaks, and taken the highest",
    thresholds=(
        *ONLY_PEAK.thresholds,
        _MOST_TERMS,
        _STEEPER,
        _HOPELESS,
        _TOLERANCE,
        _MOST_ITERATIONS,
    ),
    advice="A simpler model, or more validated subjects",
    source="The likelihood is not concave. Errors can explain every exception to a step in the "
    "risk, so the searches start from steep curves. They cannot prove that there is no higher peak.",
)


def no_steeper_peak(search: ProfileLikelihood, reaches: dict[str, Array], width: int) -> Finding:
    """Compare the fit with the best peak that steep curves lead to.

    `reaches` holds the step from the maximum to each uncertain term's upper Wald limit. The first
    `width` parameters are the coefficients.
    """
    rival = _steep_rival(search, reaches, width)
    finding = only_peak(search, rival, "Simplify the model, or validate more subjects.")
    return replace(finding, check=NO_STEEPER_PEAK)


def _steep_rival(search: ProfileLikelihood, reaches: dict[str, Array], width: int) -> Maximum:
    """The highest point that the searches reach, or the fit's own peak if none is worth making."""
    peak = search.maximum
    if not reaches:
        return peak
    longest_first = sorted(reaches.values(), key=lambda step: -(step @ step))
    steps = np.array(longest_first[: int(_MOST_TERMS)])
    starts = np.vstack([peak.params, peak.params + steps, peak.params - steps])
    starts[:, :width] *= _STEEPER
    heights = evaluate(search.objective, starts).value
    starts = starts[heights > peak.at.value - _HOPELESS]
    if not len(starts):
        return peak
    rivals = maximise(
        search.objective,
        starts,
        tolerance=_TOLERANCE,
        most_iterations=int(_MOST_ITERATIONS),
        known=peak,
    )
    best = np.argmax(rivals.at.value)
    at_best = Evaluation(*(part[best] for part in rivals.at))
    return replace(rivals, params=rivals.params[best], at=at_best)
