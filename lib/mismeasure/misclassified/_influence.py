"""Each subject's influence on the parameters of either likelihood."""

import numpy as np

from ..core.inference._influence import Influence
from ..core.inference._sandwich import sandwich
from ..core.numerics._newton import Evaluation
from ._evidence import with_panels
from ._inputs import Inputs
from ._solution import Solution


def influence_if_needed(inputs: Inputs, solution: Solution) -> Influence | None:
    """That on the parameters, if clusters or survey weights keep the information from serving."""
    if inputs.sampling.is_simple:
        return None
    if inputs.rate_names:
        inputs.sampling.require_several_clusters(inputs.audited)
    return parameter_influence(inputs, solution)


def parameter_influence(inputs: Inputs, solution: Solution) -> Influence:
    """V U_k for a subject with the score U_k, where V is the inverse of the whole information.

    The estimate sets the sum of the study's scores and the panels' to zero. The panels are other
    subjects, whose score has a variance equal to their information I_p. So they add V I_p V.
    """
    likelihood = inputs.likelihood
    params = solution.maximum.params
    count = len(params)
    no_study = Evaluation(np.zeros(()), np.zeros(count), np.zeros((count, count)))
    panels = with_panels(no_study, params, likelihood.width, likelihood.if_case, likelihood.if_not)
    return Influence(
        values=solution.covariance @ likelihood.row_scores(params),
        sampling=inputs.sampling,
        outside=sandwich(solution.covariance, panels.information),
    )
