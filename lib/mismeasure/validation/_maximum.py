"""Full maximum likelihood (ML): Section 2.3 of the paper."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from ..core._errors import InputError
from ..core._types import Array
from ..core.checks._declaration import Threshold
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._sandwich import sandwich
from ..core.likelihoods._line import Design, straight_design
from ..core.numerics._basis import orthonormal_basis
from ..core.numerics._constrained import binding, maximise_within
from ..core.numerics._linalg import positive_inverse, take_rows
from ..core.numerics._newton import Maximum, higher, maximise
from ._error_model import ErrorModel, typical_size
from ._families import NORMAL
from ._inputs import Inputs, require_validation
from ._likelihood import JointLikelihood
from ._method_fit import (
    ROUGH_TOLERANCE,
    MethodFit,
    OutcomeModel,
    error_model,
    expected_exposures,
    inverse_information,
    outcome_model,
)
from ._outcome import require_feasible
from ._subjects import Subjects, SurrogateModel
from ._substitution import without_error

# A logistic part of f2 can be very steep, and it is cheaper to get there without the main study.
_LOGISTIC_TOLERANCE = 1e-6
# Regression calibration is only a start. If it needs more steps than these, it is running off.
_CALIBRATION_TOLERANCE = 1
_CALIBRATION_STEPS = 4

# The quadrature points to start with, for a curve under the logit link.
_FIRST_POINTS_FOR_CURVE = 24
# The points are doubled until that changes the log likelihood by less than this, times the root of
# the number of rows. The shared quadrature starts with fewer, and is held to a closer agreement.
_QUADRATURE_ERROR = 1e-5
_SHARED_QUADRATURE_ERROR = _QUADRATURE_ERROR / 30
# Beyond these the fit is reported as not converged. A search that is failing gives up sooner.
_MOST_POINTS = 800
_MOST_POINTS_UNCONVERGED = 200
# After a doubling, the search starts close to its maximum.
_STEPS_AFTER_DOUBLING = 25

STANDARD_ERRORS_AWAY = Threshold(
    3,
    "How far from the estimate the searches start, in standard errors",
    "A judgement: it is a little beyond a 95% interval.",
)
# A rival peak's height is needed only roughly.
_RIVAL_TOLERANCE = 1e-3
_RIVAL_STEPS = 20
# A gamma with this shape has nearly all its mass close to 0, and is still inside constraint (10c).
_VANISHING_SHAPE = 0.02


def maximum_likelihood(inputs: Inputs) -> MethodFit:
    """Maximise equation (4) within the constraints of Appendix 3."""
    request = inputs.request
    require_validation(inputs)
    if request.link == "log" and not request.family.has_cumulant and not request.differential:
        raise InputError(
            "With log-normal error and the log link, the integral of exp(b x) over the true exposure "
            'diverges for any positive b. Use error="gamma", link="logit" or method="sple".'
        )
    error = error_model(inputs)
    exact = error.model.exact_exposures()
    if exact is not None:
        return without_error(inputs, exact)

    # The validation study alone gives the nuisance parameters their start.
    tolerance = _LOGISTIC_TOLERANCE if request.family.has_logistic_part else ROUGH_TOLERANCE
    nuisance = _Nuisance(error.names, error.to_terms, error.model.fit(tolerance).params)
    x = expected_exposures(inputs, error, nuisance.start)
    outcome = outcome_model(inputs, x, is_known=False)
    surrogate = None
    if request.differential:
        surrogate, of_surrogate = _surrogate_model(inputs, x)
        nuisance = _Nuisance(
            names=[f"exposure {name}" for name in nuisance.names] + of_surrogate.names,
            to_terms=linalg.block_diag(nuisance.to_terms, of_surrogate.to_terms),
            start=np.concatenate([nuisance.start, of_surrogate.start]),
        )

    own_rows = take_rows(error.model, slice(inputs.size))
    subjects = Subjects(request.link, outcome.design, inputs.outcome, own_rows, surrogate)
    likelihood = JointLikelihood(subjects, error.model)
    of_outcome = outcome.regression.neutral()
    if request.link == "logit" and not request.differential:
        points = request.family.first_points if likelihood.is_straight else _FIRST_POINTS_FOR_CURVE
        likelihood = replace(likelihood, points=points)
        if not request.family.positive_predictors:
            of_outcome = _calibrated_start(outcome)
    likelihood, maximum = _climb(likelihood, np.concatenate([of_outcome, nuisance.start]))
    require_feasible(maximum)
    return _as_method_fit(inputs, outcome, nuisance, likelihood, maximum)


@dataclass(frozen=True)
class _Nuisance:
    """Parameters outside f1: their names, the map to the user's units, and where to start."""

    names: list[str]
    to_terms: Array
    start: Array


def _calibrated_start(outcome: OutcomeModel) -> Array:
    """Regression calibration's coefficients, which save most of the steps, unless they run off."""
    neutral = outcome.regression.neutral()
    calibrated = maximise(
        outcome.regression,
        neutral,
        tolerance=_CALIBRATION_TOLERANCE,
        most_iterations=_CALIBRATION_STEPS,
    )
    return calibrated.params if calibrated.converged else neutral


def _climb(likelihood: JointLikelihood, start: Array) -> tuple[JointLikelihood, Maximum]:
    """Maximise, doubling the quadrature points for as long as that changes the likelihood."""
    maximum = maximise_within(likelihood, likelihood, start)
    second_start = _start_with_vanishing_shape(likelihood, maximum)
    if second_start is not None:
        maximum = higher(maximum, maximise_within(likelihood, likelihood, second_start))
    allowed = _SHARED_QUADRATURE_ERROR if likelihood.is_straight else _QUADRATURE_ERROR
    allowed *= np.sqrt(len(likelihood.subjects))
    while not likelihood.has_closed_form and np.isfinite(maximum.at.value):
        if likelihood.quadrature_error(maximum.params) < allowed:
            break
        most_points = _MOST_POINTS if maximum.converged else _MOST_POINTS_UNCONVERGED
        if 2 * likelihood.points > most_points:
            return likelihood, replace(maximum, converged=np.array(False))
        likelihood = replace(likelihood, points=2 * likelihood.points)
        maximum = maximise_within(
            likelihood, likelihood, maximum.params, most_iterations=_STEPS_AFTER_DOUBLING
        )
    return likelihood, maximum


def _start_with_vanishing_shape(likelihood: JointLikelihood, maximum: Maximum) -> Array | None:
    """A second start, if some main-study row's gamma shape is not clearly above 0.

    Such a shape excuses an extreme surrogate from its high risk, which can make a higher maximum.
    Under the log link, the pole of equation (9) is in the way.

    A row's shape is c'params. With V for the covariance, moving along V c changes it at the least
    cost in likelihood. The start moves so until the most doubtful row has `_VANISHING_SHAPE`.
    """
    error = likelihood.main.error
    params = maximum.params
    if likelihood.has_closed_form or not error.family.positive_predictors:
        return None
    is_constant = len(error.spread) == 1
    if is_constant or not len(error.x) or not np.isfinite(maximum.at.value):
        return None
    # The shape's coefficients are the last parameters.
    contrasts = np.pad(error.spread, [(len(params) - len(error.spread), 0), (0, 0)])
    directions = positive_inverse(maximum.at.information) @ contrasts
    variances = np.sum(contrasts * directions, axis=0)
    excess = params @ contrasts - _VANISHING_SHAPE
    distances = excess / np.sqrt(variances)
    row = np.argmin(distances)
    if not 0 < distances[row] < STANDARD_ERRORS_AWAY:
        return None
    return params - directions[:, row] * excess[row] / variances[row]


def _as_method_fit(
    inputs: Inputs,
    outcome: OutcomeModel,
    nuisance: _Nuisance,
    likelihood: JointLikelihood,
    maximum: Maximum,
) -> MethodFit:
    """The estimate in the user's units. Its covariance is the inverse of the observed information."""
    request = inputs.request
    terms = outcome.encoder.terms
    width = len(terms)
    to_terms = linalg.block_diag(outcome.to_terms, nuisance.to_terms)
    inverse, normals = inverse_information(likelihood, maximum)
    covariance = sandwich(to_terms, inverse)

    # The information about beta that is left when the nuisance parameters are estimated too.
    information = maximum.at.information + normals.T @ normals
    about_outcome = positive_inverse(positive_inverse(information)[:width, :width])

    contrasts = dict(zip(terms, to_terms[:width], strict=True))
    neutral = np.concatenate([outcome.regression.neutral(), nuisance.start])
    first_of_exposure = np.argmax(outcome.encoder.term_map.holding(request.exposure))
    family = request.family.name
    return MethodFit(
        working=outcome,
        search=ProfileLikelihood(likelihood, maximum, contrasts, neutral, limits=likelihood),
        covariance=covariance,
        influence=lambda: to_terms @ inverse @ likelihood.scores(maximum.params),
        diverged=outcome.diverged(about_outcome),
        binding=_binding_names(likelihood, maximum) if len(normals) else [],
        fitted=pd.Series(likelihood.fitted_risks(maximum.params), inputs.rows.index),
        nuisance=dict(zip(nuisance.names, to_terms[width:] @ maximum.params, strict=True)),
        error=likelihood.error,
        of_error=likelihood.subjects.split(maximum.params).of_error,
        details={"Error": f"differential, {family}" if request.differential else family},
        rival=partial(_rival, likelihood, maximum, to_terms[first_of_exposure]),
        relative_information=partial(
            _relative_information,
            likelihood,
            maximum,
            to_terms,
            covariance,
            [*terms, *nuisance.names],
        ),
    )


def _binding_names(likelihood: JointLikelihood, maximum: Maximum) -> list[str]:
    """The kinds of constraint on which the estimate lies."""
    is_binding = binding(likelihood, maximum.params)
    names = []
    start = 0
    for name, slack in likelihood.slack_by_name(maximum.params).items():
        if is_binding[start : start + len(slack)].any():
            names.append(name)
        start += len(slack)
    return names


def _rival(likelihood: JointLikelihood, peak: Maximum, of_exposure: Array) -> Maximum:
    """The highest peak that is reached from either side of this one.

    The starts are far along the exposure's coefficient, whose contrast is `of_exposure`, and far
    along any trend in the spread. For a contrast c and covariance V, the step V c / sqrt(c' V c)
    changes it by one standard error, and lets the other parameters follow.
    """
    covariance = positive_inverse(peak.at.information)
    error = likelihood.error
    contrasts = [of_exposure]
    if len(error.spread) > 1:
        last_of_spread = likelihood.subjects.design.width + len(error.mean) + len(error.spread) - 1
        contrasts.append(np.eye(len(covariance))[last_of_spread])
    best = peak
    for contrast in contrasts:
        step = covariance @ contrast / np.sqrt(contrast @ covariance @ contrast)
        for distance in (-STANDARD_ERRORS_AWAY, STANDARD_ERRORS_AWAY):
            reached = maximise_within(
                likelihood,
                likelihood,
                peak.params + distance * step,
                tolerance=_RIVAL_TOLERANCE,
                most_iterations=_RIVAL_STEPS,
            )
            best = higher(best, reached)
    return best


def _relative_information(
    likelihood: JointLikelihood,
    maximum: Maximum,
    to_terms: Array,
    covariance: Array,
    names: list[str],
) -> pd.Series:
    """Table 2: each variance over that from the validation study alone, at the joint estimate."""
    with np.errstate(all="ignore"):
        information = likelihood.validation_study(maximum.params).information
    variances = np.diag(sandwich(to_terms, positive_inverse(information))).copy()
    # The joint estimate is not the validation study's own, so its likelihood may curve upward there.
    width = likelihood.subjects.design.width
    if np.linalg.eigvalsh(information[width:, width:])[0] <= 0:
        variances[width:] = np.nan
    return pd.Series(np.diag(covariance) / variances, names)


def _surrogate_model(inputs: Inputs, x: Array) -> tuple[SurrogateModel, _Nuisance]:
    """f2(X | D, x, U) of equation (3), with its start from the validated rows alone.

    `x` has a typical exposure in place of each unknown one.
    """
    measured = inputs.measured
    unit = typical_size(inputs.surrogate)
    mean, mean_to_terms, mean_names = _surrogate_design(inputs, "surrogate mean", x, unit)
    spread, spread_to_terms, spread_names = _surrogate_design(inputs, "surrogate spread", x, 1.0)
    # Among the validated this is an ordinary normal regression, which an ErrorModel can fit.
    response = np.where(measured, inputs.surrogate, np.nan)
    alone = ErrorModel(NORMAL, mean.at(x), spread.at(x), response, inputs.weights, unit)
    if inputs.counts[measured].sum() <= alone.width or alone.exact_exposures() is not None:
        raise InputError(
            "The validated rows fit the surrogate's model exactly, so its spread cannot be "
            "estimated. Simplify mean and spread, or validate more subjects."
        )
    nuisance = _Nuisance(
        names=mean_names + spread_names,
        to_terms=linalg.block_diag(mean_to_terms, spread_to_terms),
        start=alone.fit(ROUGH_TOLERANCE).params,
    )
    return SurrogateModel(mean, spread, inputs.surrogate), nuisance


def _surrogate_design(
    inputs: Inputs, part: str, x: Array, unit: float
) -> tuple[Design, Array, list[str]]:
    """One of the surrogate's two predictors: its design, its map to the terms, and their names."""
    exposure = inputs.request.exposure
    formula = inputs.formulas[part]
    rows = inputs.rows.assign(**{inputs.outcome_name: inputs.outcome})
    straight = straight_design(formula, rows, exposure, x, inputs.request.family.positive_exposure)
    if straight is None:
        raise InputError(
            f"The {part} model '{formula.text}' must be a straight line in "
            f"'{exposure}' or its log, with columns that the data have."
        )
    design, encoder = straight
    place = f"In the {part} model, among the validated rows: "
    basis = orthonormal_basis(design.at(x).T[inputs.measured], encoder.terms, place)
    to_terms = unit * basis.to_terms
    return design.in_basis(to_terms), to_terms, [f"{part}[{term}]" for term in encoder.terms]
