"""The two methods that put one number in place of each unknown exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._types import Array
from ..core.formulas._encoding import design_matrix
from ..core.inference._sandwich import sandwich
from ..core.likelihoods._line import Design
from ..core.numerics._basis import Basis
from ..core.numerics._linalg import gram
from ..core.numerics._newton import Maximum
from ._error_model import ErrorModel
from ._families import NORMAL
from ._inputs import Inputs, basis_among, require_validation
from ._method_fit import RISK_OF_ONE, MethodFit, OutcomeModel, inverse_information, outcome_model
from ._selection import Selection, fit_selection

# A residual variance below this share of the exposure's mean square is rounding: there is no error.
_NO_ERROR = 1e-20
# Added to a variance that can be 0, so that it has a log.
_TINY_VARIANCE = 1e-300


def uncorrected(inputs: Inputs) -> MethodFit:
    """The surrogate stands for the exposure, in every row: the likelihood L_UC of Section 3.5."""
    return ordinary(outcome_model(inputs, inputs.surrogate), inputs.rows.index)


def without_error(inputs: Inputs, exposures: Array) -> MethodFit:
    """What ML and SPLE become when the validation study shows no error at all."""
    estimate = ordinary(outcome_model(inputs, exposures[: inputs.size]), inputs.rows.index)
    return replace(estimate, details={"Error": "none in the validation study"})


def ordinary(model: OutcomeModel, index: pd.Index) -> MethodFit:
    """Maximise the sum of log f1(D | x, U) within constraint (10a), taking each x as known."""
    regression = model.regression
    maximum = regression.fit_within_limits()
    covariance, normals = inverse_information(regression, maximum)
    return MethodFit(
        working=model,
        search=model.search(regression, maximum, regression),
        covariance=sandwich(model.to_terms, covariance),
        influence=lambda: model.to_terms @ covariance @ model.scores(maximum.params),
        diverged=model.diverged(maximum.at.information, normals),
        binding=[RISK_OF_ONE] if len(normals) else [],
        fitted=pd.Series(regression.risks(maximum.params), index),
    )


def with_sandwich(estimate: MethodFit, influence: Array, inputs: Inputs) -> MethodFit:
    """An `ordinary` fit whose likelihood is not the data's, so that its `influence` gives its variance."""
    return replace(
        estimate,
        has_likelihood=False,
        covariance=gram(influence, inputs.weights),
        influence=lambda: influence,
    )


def regression_calibration(inputs: Inputs) -> MethodFit:
    """A least-squares prediction stands for each exposure that was not measured.

    If the outcome is among the terms of `selection`, the prediction stands for the validated too.
    Their exposures would otherwise be more varied in one outcome group than in the other.

    The paper does not use this method. `_stacked_influence` derives its standard errors.
    """
    require_validation(inputs)
    calibration = _calibrate(inputs)
    selection = inputs.formulas.get("selection")
    is_predicted = ~inputs.measured
    if selection is not None and inputs.outcome_name in selection.columns:
        is_predicted = np.ones_like(inputs.measured)
    x = np.where(is_predicted, calibration.predicted, inputs.x)
    model = outcome_model(inputs, x[: inputs.size], is_known=False)
    if not isinstance(model.design, Design):
        raise InputError(
            "Regression calibration puts one number in each exposure's place, which suits only a "
            f"""straight line in '{inputs.request.exposure}'. For a curve, use method="ml"."""
        )
    estimate = ordinary(model, inputs.rows.index)
    maximum = estimate.search.maximum

    # For the checks and the residuals, least squares is a normal f2 with a constant spread.
    constant = np.ones((1, len(x)))
    error = ErrorModel(NORMAL, calibration.basis.columns, constant, inputs.x, inputs.weights, 1.0)
    has_error = calibration.variance > _NO_ERROR * np.mean(np.nan_to_num(inputs.x) ** 2)
    log_sd = np.log(calibration.variance + _TINY_VARIANCE) / 2
    names = [f"mean[{term}]" for term in calibration.terms]
    influence = _stacked_influence(inputs, calibration, model, maximum, is_predicted)
    return replace(
        with_sandwich(estimate, influence, inputs),
        nuisance=dict(zip(names, calibration.basis.to_terms @ calibration.params, strict=True)),
        error=error if has_error else None,
        of_error=np.append(calibration.params, log_sd),
    )


@dataclass(frozen=True)
class _Calibration:
    """The least-squares regression of x on the columns z of `mean`, among the validated.

    Its `params` gamma solve the equations sum of z (x - gamma'z) / pi = 0. With `selection`, pi is
    the chance of being validated. Otherwise it is 1.

    Attributes
    ----------
    predicted
        gamma'z, for every row.
    scores
        Each row's term of the equations, of shape (terms, rows). It is 0 unless validated.
    inverse_information
        The inverse of the sum of z z' / pi.
    variance
        The weighted mean of the squared residuals.
    selection
        The model for pi, if one was fitted.
    """

    basis: Basis
    terms: Sequence[str]
    params: Array
    predicted: Array
    scores: Array
    inverse_information: Array
    variance: float
    selection: Selection | None


def _calibrate(inputs: Inputs) -> _Calibration:
    matrix, encoder = design_matrix(inputs.formulas["mean"], inputs.error_rows)
    terms = encoder.terms
    basis = basis_among(matrix, terms, inputs.measured, "mean")
    subjects = inputs.counts[inputs.measured].sum()
    if subjects <= len(terms):
        raise InputError(
            f"The mean model has {len(terms)} terms and only {subjects:g} validated subjects."
        )
    inverse_chance = inputs.measured.astype(float)
    selection = None
    if "selection" in inputs.formulas:
        selection = fit_selection(inputs)
        inverse_chance = selection.inverse_chances(inputs)
    weights = inputs.weights * inverse_chance
    # The rows without an exposure have no weight, so any number can fill them.
    x = np.nan_to_num(inputs.x)
    inverse = np.linalg.inv(gram(basis.columns, weights))
    params = inverse @ (basis.columns @ (weights * x))
    predicted = params @ basis.columns
    residuals = x - predicted
    return _Calibration(
        basis=basis,
        terms=terms,
        params=params,
        predicted=predicted,
        scores=basis.columns * residuals * inverse_chance,
        inverse_information=inverse,
        variance=np.average(residuals**2, weights=weights),
        selection=selection,
    )


def _stacked_influence(
    inputs: Inputs,
    calibration: _Calibration,
    model: OutcomeModel,
    maximum: Maximum,
    is_predicted: Array,
) -> Array:
    """Each subject's influence on beta and gamma, from both regressions' equations together.

    A subject's score for beta is c e, where c is their column of the design and e is the derivative
    of log f1 in the linear predictor. Let g be their score for gamma, and let I and A be the two
    regressions' informations. To first order, the subject moves the estimates by

        gamma:  A^-1 g
        beta:   I^-1 (c e + B A^-1 g),

    where B is the derivative in gamma of the summed scores for beta. Only a predicted exposure
    gamma'z depends on gamma, so B is the sum of z' times d(c e)/dx over those rows.
    """
    assert isinstance(model.design, Design)
    regression = model.regression
    size = inputs.size
    _, residuals, information = regression.by_row(maximum.params)
    # d(c e)/dx = e dc/dx + c de/dx, and de/dx is minus the row's information times its slope in x.
    slope = maximum.params @ model.design.slope
    by_exposure = model.design.slope * residuals - regression.columns * information * slope
    weights = np.where(is_predicted[:size], regression.weights, 0.0)
    cross_derivative = (by_exposure * weights) @ calibration.basis.columns[:, :size].T

    on_calibration = calibration.inverse_information @ calibration.scores
    inverse, _ = inverse_information(regression, maximum)
    # An external study's rows have no outcome, and so act only through gamma.
    on_outcome = inverse @ (model.scores(maximum.params) + cross_derivative @ on_calibration)
    influence = np.vstack(
        [model.to_terms @ on_outcome, calibration.basis.to_terms @ on_calibration]
    )
    if calibration.selection is None:
        return influence
    return calibration.selection.allowed_for(influence, inputs)
