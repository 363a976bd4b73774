"""A search for the other peaks that `rates_by` gives a likelihood.

If positive tests are commoner among the old, then either the truth or the sensitivity rises with age.
Only the validated can say which. If they are few, each account has a peak of its own, and a ridge
that is nearly level joins the two.
"""

import numpy as np

from ..core._types import Array
from ..core.numerics._newton import Maximum, Objective, maximise

# These were settled on resamples of NHANES and the Wilms cohort, against searches from random starts.
# The columns have a mean square of 1, so a distance is a typical change in the log odds.
_MOST_DIRECTIONS = 3
_DISTANCE = 4.0
# No second peak was seen unless some direction had more than twice this standard error.
_LEAST_ERROR = 0.25
# A trial stops this near its peak, as a squared distance in standard errors, or after so many steps.
_TRIAL_TOLERANCE = 1e-4
_TRIAL_ITERATIONS = 30
# A gain in the log likelihood that a trial's own error cannot explain.
_CLEARLY_HIGHER = 0.01
# How many times the search may move to a higher peak, and look about from there.
_MOST_MOVES = 3


def highest_peak(objective: Objective, peak: Maximum) -> Maximum:
    """The highest maximum that one study's `objective` has along the ridges through `peak`."""
    for _ in range(_MOST_MOVES):
        trials = [
            maximise(
                objective,
                start,
                tolerance=_TRIAL_TOLERANCE,
                most_iterations=_TRIAL_ITERATIONS,
                known=peak,
            )
            for start in _along_ridges(peak)
        ]
        best = max(trials, key=lambda trial: float(trial.at.value), default=peak)
        if best.at.value < peak.at.value + _CLEARLY_HIGHER:
            break
        peak = maximise(objective, best.params)
    return peak


def _along_ridges(peak: Maximum) -> list[Array]:
    """Starts on both sides of `peak`, in the directions about which there is least information."""
    information, directions = np.linalg.eigh(np.nan_to_num(peak.at.information))
    ridges = directions.T[information < _LEAST_ERROR**-2][:_MOST_DIRECTIONS]
    return [peak.params + side * _DISTANCE * ridge for ridge in ridges for side in (-1, 1)]
