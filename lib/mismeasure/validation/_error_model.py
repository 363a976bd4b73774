"""The error model f2(x | X, U; theta), and its fit to the validation study alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from ..core._errors import InputError
from ..core._types import Array
from ..core.formulas._encoding import design_matrix
from ..core.formulas._formula import Predictors
from ..core.likelihoods._mixture import Derivatives, Piece, added, chain_rule
from ..core.numerics._constrained import maximise_within
from ..core.numerics._linalg import gram, positive_inverse, take_rows
from ..core.numerics._newton import Evaluation, Maximum
from ._family import Family
from ._inputs import basis_among, require_support

# The fewest validated subjects, or of the rarer kind, for each term that the library chooses.
SUBJECTS_A_TERM = 3
# Below this a gamma distribution is, for any practical purpose, a spike at zero.
_SMALLEST_SHAPE = 1e-3
# A model is `rescaled` if its error is below this share of the exposure's size, or its shape is
# above this. Both are judgements, which affect the search and not the estimate.
_SMALL_ERROR = 0.1
_LARGE_SHAPE = 50
# Residuals below this share of the exposure's size are rounding, so the surrogate has no error.
_NO_ERROR = 1e-7
# A search starts with every gamma mean above this share of the average, well inside (10b).
_LOWEST_FIRST_MEAN = 0.1
# Log odds with this root mean square are as good as infinite: expit(8) is 0.9997.
_CERTAIN_LOG_ODDS = 8.0
# The exponential of a larger number would be close to overflowing.
_HIGHEST_LOG = 700
# A row that has a parameter to itself has a leverage of 1, and would be divided by 0.
_LEAST_RESIDUAL_SHARE = 1e-8

# A matrix of shape (rows, terms), and the names of its terms.
NamedMatrix = tuple[Array, Sequence[str]]


@dataclass(frozen=True)
class ErrorModel:
    """f2 for some rows: equations (7) and (8), and their counterparts in the other families.

    The parameters theta are the coefficients of `mean`, then of `spread`, then of `presence`.

    Attributes
    ----------
    mean, spread, presence
        The columns of the predictors m, v and c, each of shape (terms, rows). A binary exposure's
        `spread` has no terms, and only a two-part one has `presence`.
    x, weights
        Each row's true exposure, NaN where it was not measured, and its weight in the likelihood.
    unit
        The size of m. The mean's columns carry it, so that every parameter is of order 1.
    """

    family: Family
    mean: Array
    spread: Array
    x: Array
    weights: Array
    unit: float
    presence: Array | None = None

    @property
    def columns(self) -> list[Array]:
        """Those of each predictor that the family has."""
        parts = (self.mean, self.spread, self.presence)
        return [part for part in parts if part is not None and len(part)]

    @property
    def width(self) -> int:
        return sum(map(len, self.columns))

    def measured(self) -> "ErrorModel":
        return take_rows(self, ~np.isnan(self.x))

    def predictors(self, params: Array) -> list[Array]:
        """Each of the family's linear predictors, of shape (rows,)."""
        predictors = []
        start = 0
        for columns in self.columns:
            stop = start + len(columns)
            predictors.append(params[start:stop] @ columns)
            start = stop
        return predictors

    def __call__(self, params: Array) -> Evaluation:
        """The second sum of equation (4), of log f2(x | X, U). Every row must have been measured.

        A family with a log odds also gets the `_separation_penalty`.
        """
        terms = self.family.log_density(self.x, *self.predictors(params))
        likelihood = chain_rule(self.columns, terms, self.weights)
        if not self.family.has_logistic_part:
            return likelihood
        return added(likelihood, _separation_penalty(params, len(self.columns[-1])))

    def scores(self, params: Array) -> Array:
        """One subject's score of log f2, of shape (parameters, rows). Every row must be measured."""
        terms = self.family.log_density(self.x, *self.predictors(params))
        pairs = zip(self.columns, terms.scores, strict=True)
        return np.concatenate([columns * score for columns, score in pairs])

    def nodes(self, params: Array, count: int) -> tuple[Array, Array]:
        """A quadrature for each row's f2: its points, and the logs of their weights."""
        return self.family.nodes(count, *self._predictors_for_points(params))

    def piece(self, params: Array, x: Array) -> Piece:
        """log f2 at exposures `x`, of shape (rows, points)."""
        return self._as_piece(self.family.log_density(x, *self._predictors_for_points(params)))

    def piece_at_nodes(self, params: Array, log_weights: Array) -> Piece:
        """The logs of the quadrature's weights, differentiated subject to their sum being 1.

        A weight is f2 at its node over the sum of f2 at all the nodes. Write S and I for the score
        and information of log f2, and E for the weighted mean over a row's nodes. Then a log
        weight has the score C = S - E S, and the information I - E(I - C C').

        Both corrections would be 0 for an exact integral. Without them the quadrature would leave
        an error of order 1/m² in a gamma's derivatives.
        """
        count = log_weights.shape[1]
        terms = self.family.log_density_at_nodes(count, *self._predictors_for_points(params))
        weights = np.exp(log_weights)

        def expected(values: Array) -> Array:
            return np.sum(weights * values, axis=1, keepdims=True)

        centred = [score - expected(score) for score in terms.scores]
        information = [
            [row[j] - expected(row[j] - centred[i] * centred[j]) for j in range(i + 1)]
            for i, row in enumerate(terms.information)
        ]
        return self._as_piece(Derivatives(log_weights, centred, information))

    def _predictors_for_points(self, params: Array) -> list[Array]:
        return [predictor[:, None] for predictor in self.predictors(params)]

    def _as_piece(self, terms: Derivatives) -> Piece:
        return Piece(terms, [columns[..., None] for columns in self.columns])

    def slack(self, params: Array) -> Array:
        """What must stay positive: every row's mean (10b), and then every row's shape (10c)."""
        if not self.family.positive_predictors:
            return np.empty(0)
        m, v = self.predictors(params)
        return np.concatenate([m / self.unit, v - _SMALLEST_SHAPE])

    def slack_jacobian(self, params: Array) -> Array:
        return self.slack_gradients.T

    @cached_property
    def slack_gradients(self) -> Array:
        """Shape (parameters, limits). The limits are linear, so these never change."""
        if not self.family.positive_predictors:
            return np.empty((self.width, 0))
        rows = len(self.x)
        gradients = np.zeros((self.width, 2 * rows))
        gradients[: len(self.mean), :rows] = self.mean / self.unit
        gradients[len(self.mean) :, rows:] = self.spread
        return gradients

    def exact_exposures(self) -> Array | None:
        """Every row's exposure if the mean model gives the measured ones exactly; else None."""
        if self.family.has_logistic_part:
            return None
        measured = self.measured()
        response = self.family.response(measured.x)
        of_mean = _least_squares(measured.mean, response)
        if np.abs(response - of_mean @ measured.mean).max() > _NO_ERROR * self.unit:
            return None
        # A log SD of minus infinity is no spread. A gamma's mean does not depend on v.
        return self.family.mean(of_mean @ self.mean, np.array(-np.inf))

    def first_guess(self) -> Array:
        """A mean by least squares, a constant spread, and even odds in any logistic part."""
        if self.family.has_two_values:
            return np.zeros(self.width)
        amounts = take_rows(self, self.x > 0) if self.family.has_zeros else self.measured()
        response = self.family.response(amounts.x)
        of_mean = _least_squares(amounts.mean, response)
        if self.family.positive_predictors:
            # Lean toward a constant mean, until the lowest in any row is high enough.
            average = response.mean()
            of_constant = _least_squares(amounts.mean, np.full_like(response, average))
            lowest = min((of_mean @ self.mean).min() / average, _LOWEST_FIRST_MEAN)
            of_trend = (of_mean - of_constant) * (1 - _LOWEST_FIRST_MEAN) / (1 - lowest)
            of_mean = of_constant + of_trend
        fitted = of_mean @ amounts.mean
        # A gamma mean with no intercept can be 0, which the search then finds hopeless.
        with np.errstate(all="ignore"):
            spread = self.family.spread_for(response - fitted, fitted)
            of_spread = _least_squares(amounts.spread, np.full_like(response, spread))
        of_presence = np.zeros(self.width - len(of_mean) - len(of_spread))
        return np.concatenate([of_mean, of_spread, of_presence])

    def rescaled(self) -> tuple["ErrorModel", float, float]:
        """An equivalent model, and the factors on the mean's columns and on the spread's.

        They are 1 unless the error is tiny. The information would then be vast for the mean and,
        under the gamma, minute for the shape: too far apart for Newton's method.
        """
        if self.family.has_logistic_part or self.exact_exposures() is not None:
            return self, 1.0, 1.0
        measured = self.measured()
        guess = self.first_guess()
        residuals = self.family.response(measured.x) - measured.predictors(guess)[0]
        error = float(np.sqrt(np.mean(residuals**2)))
        mean_factor = min(error / (_SMALL_ERROR * self.unit), 1.0)
        spread_factor = 1.0
        if self.family.positive_predictors:
            shape = float(np.abs(guess[len(self.mean) :]).max())
            if _LARGE_SHAPE < shape < np.inf:
                spread_factor = shape
        model = replace(self, mean=mean_factor * self.mean, spread=spread_factor * self.spread)
        return model, mean_factor, spread_factor

    def fit(self, tolerance: float = 1e-10) -> Maximum:
        """Fit the measured rows, within the limits for all the rows."""
        maximum = maximise_within(self.measured(), self, self.first_guess(), tolerance=tolerance)
        if not np.isfinite(maximum.at.value):
            raise InputError(
                f"No {self.family.name} error model of this form gives every subject a positive "
                "mean and spread. Keep the intercept in both mean and spread."
            )
        return maximum

    def extrapolation(self, params: Array) -> float:
        """The largest fitted standard deviation, over the largest among the measured rows.

        It is 1 for a family whose spread is not a log SD.
        """
        if not self.family.has_log_sd:
            return 1.0
        log_sd = self.predictors(params)[1]
        log_ratio = log_sd.max() - log_sd[~np.isnan(self.x)].max()
        return float(np.exp(min(log_ratio, _HIGHEST_LOG)))

    def residuals(self, params: Array, index: pd.Index, counts: Array) -> pd.DataFrame:
        """The measured rows' fitted exposures and standardised deviance residuals (Section 3.2).

        Each deviance residual is divided by sqrt(1 - h). The leverage is h = w z' (Z W Z')^-1 z,
        where z is the row's column of Z = `mean`, and w is one subject's information about m,
        times any survey weight. `counts` has the number of subjects in every row.
        """
        measured = self.measured()
        predictors = measured.predictors(params)
        information = self.family.mean_weights(*predictors)
        inverse = positive_inverse(gram(measured.mean, measured.weights * information))
        survey_weights = measured.weights / counts[~np.isnan(self.x)]
        leverage = (
            survey_weights * information * np.sum(measured.mean * (inverse @ measured.mean), axis=0)
        )
        deviance = self.family.deviance_residuals(measured.x, *predictors)
        columns = {
            "observed": measured.x,
            "fitted": self.family.mean(*predictors),
            "residual": deviance / np.sqrt(np.maximum(1 - leverage, _LEAST_RESIDUAL_SHARE)),
        }
        return pd.DataFrame(columns, index=index[~np.isnan(self.x)])


@dataclass(frozen=True)
class LabelledErrorModel:
    """`to_terms @ params` gives the coefficients in the user's units, which have the `names`."""

    model: ErrorModel
    to_terms: Array
    names: list[str]


def read_error_model(
    family: Family,
    mean: Predictors,
    spread: Predictors,
    rows: pd.DataFrame,
    exposure: str,
    x: Array,
    weights: Array,
    counts: Array,
) -> LabelledErrorModel:
    """f2 from its two formulas."""
    require_support(family, x, rows, exposure)
    designs = []
    for predictors in (mean, spread):
        matrix, encoder = design_matrix(predictors, rows)
        designs.append((matrix, encoder.terms))
    return error_model_of(family, *designs, x=x, weights=weights, counts=counts)


def error_model_of(
    family: Family, *designs: NamedMatrix, x: Array, weights: Array, counts: Array
) -> LabelledErrorModel:
    """f2 from the `designs` of the mean and of the spread, in bases that suit Newton's method.

    The rows are fitted with their `weights`, and their `counts` say how many terms can be afforded.
    """
    mean, spread = designs
    family = family.for_exposures(x)
    measured = ~np.isnan(x)
    # A zero says nothing about the mean or the spread of the positive exposures.
    informative = x > 0 if family.has_zeros else measured
    parts = {"mean": mean}
    if family.has_spread:
        parts["spread"] = spread
    bases = {key: basis_among(*part, measured, key, informative) for key, part in parts.items()}
    if family.has_zeros:
        parts["positive"] = _presence_design(mean, x, counts)
        bases["positive"] = basis_among(*parts["positive"], measured, "positive")
    names = [f"{key}[{term}]" for key, (_, terms) in parts.items() for term in terms]

    _, mean_terms = mean
    informative_subjects = counts[informative].sum()
    if counts[measured].sum() <= len(names) or informative_subjects <= len(mean_terms):
        which = " who were exposed" if family.has_zeros else ""
        raise InputError(
            f"The error model has {len(names)} parameters and only {informative_subjects:g} "
            f'validated subjects{which}. Simplify mean and spread; spread="1" is the simplest.'
        )

    unit = 1.0
    if family.has_scaled_mean:
        unit = typical_size(family.response(x[measured]))
    model, mean_factor, spread_factor = ErrorModel(
        family,
        mean=unit * bases["mean"].columns,
        spread=bases["spread"].columns if family.has_spread else np.empty((0, len(x))),
        presence=bases["positive"].columns if family.has_zeros else None,
        x=x,
        weights=weights,
        unit=unit,
    ).rescaled()
    factors = {"mean": mean_factor * unit, "spread": spread_factor, "positive": 1.0}
    to_terms = linalg.block_diag(*(factors[key] * basis.to_terms for key, basis in bases.items()))
    return LabelledErrorModel(model, to_terms, names)


def typical_size(values: Array) -> float:
    """Their root mean square, or 1 if they are all 0."""
    return float(np.sqrt(np.mean(values**2))) or 1.0


def _presence_design(mean: NamedMatrix, x: Array, counts: Array) -> NamedMatrix:
    """The terms for the log odds of a positive exposure: as many of the mean's as can be afforded.

    That is all of them, or the first two (the constant and the surrogate), or the constant alone.
    """
    matrix, terms = mean
    rarer = min(counts[x > 0].sum(), counts[x == 0].sum())
    for count in (len(terms), 2):
        if rarer >= SUBJECTS_A_TERM * count:
            return matrix[:, :count], terms[:count]
    return matrix[:, :1], terms[:1]


def _separation_penalty(params: Array, count: int) -> Evaluation:
    """A penalty on the last `count` parameters, which is 0 until their log odds are near infinite.

    If no non-drinker reports drinking, say, it stops a search that would otherwise never end.

    The columns are orthonormal, so the length of those parameters is the root mean square of the
    validated subjects' log odds. With s = parameters / `_CERTAIN_LOG_ODDS` and the excess
    e = max(s's - 1, 0), the penalty is -e³. The cube keeps two derivatives continuous.
    """
    is_penalised = np.arange(len(params)) >= len(params) - count
    scaled = np.where(is_penalised, params, 0.0) / _CERTAIN_LOG_ODDS
    excess = np.maximum(scaled @ scaled - 1, 0.0)
    score = -6 * excess**2 * scaled
    information = 24 * excess * np.outer(scaled, scaled) + 6 * excess**2 * np.diag(is_penalised)
    return Evaluation(
        np.array(-(excess**3)), score / _CERTAIN_LOG_ODDS, information / _CERTAIN_LOG_ODDS**2
    )


def _least_squares(columns: Array, response: Array) -> Array:
    return np.linalg.solve(columns @ columns.T, columns @ response)
