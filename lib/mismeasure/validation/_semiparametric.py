"""The estimators that do not rely on the error model: SP, equation (5), and SPLE, Appendix 1."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._types import Array
from ..core.likelihoods._links import LINKS
from ..core.numerics._constrained import maximise_within
from ..core.numerics._linalg import gram, positive_inverse
from ..core.numerics._newton import Evaluation, Maximum
from ._efficient_equations import EfficientEquations
from ._inputs import Inputs, require_validation
from ._method_fit import (
    RISK_OF_ONE,
    ROUGH_TOLERANCE,
    MethodFit,
    binding_normals,
    error_model,
    expected_exposures,
    outcome_model,
)
from ._outcome import OutcomeRegression
from ._selection import fit_selection
from ._subjects import Subjects
from ._substitution import ordinary, with_sandwich, without_error

# The equations count as solved if `_Closeness`, which is like a log likelihood, is above this.
_SOLVED = -1e-8
# Near a root the search needs only a few steps, so it is given up after this many.
_MOST_STEPS = 40
# The Jacobian's singular values below this share of its largest are rounding.
_SINGULAR = 1e-14
# In the test for a diverging term the Jacobian stands for the information, once divided by this.
# It is a judgement, which allows for a search that stops while some slope is left.
_JACOBIAN_ALLOWANCE = 10


def horvitz_thompson(inputs: Inputs) -> MethodFit:
    """SP maximises equation (5): the sum over the validated of log f1(D | x, U) / pi.

    pi is the subject's chance of being validated. Their influence is I^-1 U / pi, for their score U and
    the weighted information I, less the part that is explained by any fitted model for pi. The
    covariance is the sum of its outer products, which is the usual sandwich.
    """
    require_validation(inputs)
    measured = inputs.measured
    outcome = inputs.outcome[measured]
    if outcome.min() == outcome.max():
        raise InputError(
            f"{'Every' if outcome[0] else 'No'} validated subject has the event, so the SP estimate "
            'does not exist. Use method="ml" or "sple", which also use the main study.'
        )
    selection = fit_selection(inputs)
    inverse_chance = selection.inverse_chances(inputs)
    # A common factor cancels from the estimate and the sandwich. This one suits the tolerances.
    inverse_chance /= inverse_chance[measured].mean()
    model = outcome_model(inputs, inputs.x[measured], measured)
    regression = replace(model.regression, weights=(inputs.weights * inverse_chance)[measured])
    estimate = ordinary(replace(model, regression=regression), inputs.rows.index[measured])

    influence = selection.allowed_for(estimate.influence() * inverse_chance, inputs)
    return with_sandwich(estimate, influence, inputs)


def locally_efficient(inputs: Inputs) -> MethodFit:
    """SPLE solves U(beta) = 0, equation (A1.1), within constraint (10a).

    A subject's influence is -J^-1 times their term of U, where J = dU/dbeta, less the part that is
    explained by any fitted model for who was validated. The sum of its outer products is the
    covariance of Section 3.4. Fitting f2 adds nothing, because U has mean 0 whatever f2 is.
    """
    require_validation(inputs)
    request = inputs.request
    measured = inputs.measured
    error = error_model(inputs)
    selection = fit_selection(inputs)
    exact = error.model.exact_exposures()
    if exact is not None:
        return without_error(inputs, exact)
    of_error = error.model.fit().params
    model = outcome_model(inputs, expected_exposures(inputs, error, of_error), is_known=False)
    equations = EfficientEquations(
        Subjects(request.link, model.design, inputs.outcome, error.model),
        of_error,
        selection.chance,
        printed=error.model.measured() if request.expectation == "printed" else None,
    )
    validated = OutcomeRegression(
        model.regression.columns[:, measured],
        inputs.outcome[measured],
        inputs.weights[measured],
        link=LINKS[request.link],
    )
    closeness, best = _solve(equations, model.regression, limits=validated)
    normals = binding_normals(validated, best)
    # On a constraint the equations may have no root, and the closest point is then the estimate.
    is_solved = best.at.value > _SOLVED or bool(len(normals) and best.converged)

    with np.errstate(all="ignore"):
        terms, jacobian = equations(best.params)
    jacobian = np.nan_to_num(jacobian)
    bread = model.to_terms @ np.linalg.pinv(jacobian, rcond=_SINGULAR)
    influence = selection.allowed_for(-bread @ terms, inputs)
    return MethodFit(
        working=model,
        search=model.search(closeness, replace(best, converged=np.array(is_solved)), validated),
        has_likelihood=False,
        covariance=gram(influence, inputs.weights),
        influence=lambda: influence,
        diverged=model.diverged(_as_information(jacobian), normals),
        binding=[RISK_OF_ONE] if len(normals) else [],
        fitted=pd.Series(validated.risks(best.params), inputs.rows.index[measured]),
        nuisance=dict(zip(error.names, error.to_terms @ of_error, strict=True)),
        error=error.model,
        of_error=of_error,
        details={"Working error model": request.family.name, "Expectations": request.expectation},
    )


@dataclass(frozen=True)
class _Closeness:
    """-U' M U / 2, which is 0 at a root of the equations and negative elsewhere.

    Section 3.4 minimises U'U. The `metric` M, an inverse information, leaves the roots where they
    are and frees the measure from the terms' units. The curvature is Gauss and Newton's, J' M J.
    """

    equations: EfficientEquations
    metric: Array

    def __call__(self, params: Array) -> Evaluation:
        terms, jacobian = self.equations(params)
        total = terms @ self.equations.subjects.error.weights
        return Evaluation(
            -total @ self.metric @ total / 2,
            -jacobian.T @ self.metric @ total,
            jacobian.T @ self.metric @ jacobian,
        )


def _solve(
    equations: EfficientEquations, calibration: OutcomeRegression, limits: OutcomeRegression
) -> tuple[_Closeness, Maximum]:
    """Seek a root from regression `calibration`'s estimate and, if that fails, from no effect."""
    calibrated = calibration.fit_within_limits(ROUGH_TOLERANCE).params
    neutral = calibration.neutral()
    if not np.all(calibration.slack(neutral) > 0):
        neutral = calibrated
    closeness = _Closeness(equations, positive_inverse(calibration(neutral).information))
    best = maximise_within(closeness, limits, calibrated, most_iterations=_MOST_STEPS)
    if best.at.value < _SOLVED:
        again = maximise_within(closeness, limits, neutral, most_iterations=_MOST_STEPS)
        if again.at.value > best.at.value:
            best = again
    return closeness, best


def _as_information(jacobian: Array) -> Array:
    """The square root of J'J, which is symmetric, and flat in the same directions as J."""
    directions, singular_values, _ = np.linalg.svd(jacobian.T)
    return gram(directions, singular_values / _JACOBIAN_ALLOWANCE)
