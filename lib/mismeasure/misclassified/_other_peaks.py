"""A search for the other peaks that `rates_by` gives a likelihood.

If positive tests are commoner among the old, then either the truth or the sensitivity rises with age.
Only the validated can say which. If they are few, each account has a peak of its own, and a ridge
that is nearly level joins the two.
"""

import numpy as np

from ..core._types import Array
from ..core.numerics._newton import Maximum, Objective, maximise
from ._evidence import USUAL_START, Evidence

# These were settled on resamples of NHANES and the Wilms cohort, against searches from random starts.
# The columns have a mean square of 1, so a distance is a typical change in the log odds.
_MOST_DIRECTIONS = 3
_DISTANCE = 4.0
# No second peak was seen unless some direction had more than twice this standard error.
_LEAST_ERROR = 0.25
# With a larger standard error than this, a direction is level.
_LARGEST_ERROR = 100.0
# The steepest trend that a rate is given at a start.
_STEEPEST = 2.0
# A trial stops this near its peak, as a squared distance in standard errors, or after so many steps.
_TRIAL_TOLERANCE = 1e-4
_TRIAL_ITERATIONS = 30
# A gain in the log likelihood that a trial's own error cannot explain.
_CLEARLY_HIGHER = 0.01
# How many times the search may move to a higher peak, and look about from there.
_MOST_MOVES = 3


def highest_peak(
    objective: Objective, peak: Maximum, if_case: Evidence, if_not: Evidence
) -> Maximum:
    """The highest maximum that is found by starting near `peak`, for one study.

    The last parameters are those of the two states' rates.
    """
    for _ in range(_MOST_MOVES):
        trials = [
            maximise(
                objective,
                start,
                tolerance=_TRIAL_TOLERANCE,
                most_iterations=_TRIAL_ITERATIONS,
                known=peak,
            )
            for start in (*_along_ridges(peak), *_reversed_trends(peak.params, if_case, if_not))
        ]
        best = max(trials, key=lambda trial: float(trial.at.value), default=peak)
        if best.at.value < peak.at.value + _CLEARLY_HIGHER:
            break
        peak = maximise(objective, best.params)
    return peak


def _along_ridges(peak: Maximum) -> list[Array]:
    """Starts on both sides of `peak`, in the directions about which there is least information.

    A direction with none at all is not a ridge: some rate has run to 0 or 1 along it, and moving a
    little changes nothing. Then one more start is made, well inside the range.
    """
    information, directions = np.linalg.eigh(np.nan_to_num(peak.at.information))
    is_level = information < _LARGEST_ERROR**-2
    is_ridge = ~is_level & (information < _LEAST_ERROR**-2)
    ridges = directions.T[is_ridge][:_MOST_DIRECTIONS]
    starts = [peak.params + side * _DISTANCE * ridge for ridge in ridges for side in (-1, 1)]
    if is_level.any():
        starts.append(peak.params * _DISTANCE / np.abs(peak.params).max(initial=_DISTANCE))
    return starts


def _reversed_trends(params: Array, if_case: Evidence, if_not: Evidence) -> list[Array]:
    """A start for each rate that follows a regression, at which it falls where it rose."""
    middle = len(params) - if_not.width
    places = (slice(middle - if_case.width, middle), slice(middle, None))
    starts = []
    for state, place, usual in zip((if_case, if_not), places, USUAL_START, strict=True):
        if state.constant is None:
            continue
        constant = np.array(state.constant)
        trend = params[place] - constant * (constant @ params[place]) / (constant @ constant)
        shrinkage = _STEEPEST / max(float(np.linalg.norm(trend)), _STEEPEST)
        start = params.copy()
        start[place] = state.start(usual) - shrinkage * trend
        starts.append(start)
    return starts
