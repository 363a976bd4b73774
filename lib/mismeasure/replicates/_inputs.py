"""From a user's table and arguments to the checked arrays that the methods fit."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core._errors import InputError, listing
from ..core._types import Array
from ..core.formulas._encoding import Encoder, design_matrix
from ..core.formulas._formula import Predictors, parse_formula, parse_predictors
from ..core.inputs._columns import as_list, numeric_column, outcome_column, require_columns
from ..core.inputs._doubts import report_doubts
from ..core.inputs._regression import sampled_rows
from ..core.inputs._sampling import Sampling, SamplingColumns
from ..core.likelihoods._line import Design, straight_design
from ..core.numerics._basis import orthonormal_basis
from ._likelihood import Subjects

# Measurements with fewer distinct values than this are of a yes/no exposure.
_FEWEST_VALUES = 3
# In standard units, an error variance this small changes nothing. It stands for 0, which has no log.
NO_ERROR = 1e-12


def check_error_variance(argument: str, value: object) -> None:
    if not 0 <= _as_number(value) < math.inf:
        raise InputError(f"{argument} must be a number of at least 0, not {value!r}.")


def check_reliability(argument: str, value: object) -> None:
    if not 0 < _as_number(value) <= 1:
        raise InputError(f"{argument} must be a number above 0 and at most 1, not {value!r}.")


def _as_number(value: object) -> float:
    """NaN, which lies in no range, for anything but a real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    return float(value)


@dataclass(frozen=True)
class Inputs:
    """The rows that are used, and the arrays made from them.

    The methods work in standard units, (W - origin) / unit, and with orthonormal columns, so that
    the data's own units cannot upset a search.

    Attributes
    ----------
    names, values
        The measurements' columns, and their values as given: (rows, repeats), with NaN for a gap.
    rows, index
        The rows that are used, and their labels in the user's table.
    error_variance, reliability
        As the user gave them.
    sampling
        The rows' counts, clusters and survey weights.
    subjects
        The data in standard units.
    origin, unit
        The mean and the standard deviation of the subjects' mean measurements.
    design, encoder, to_terms
        The outcome model in the user's terms, and the map to those from the standard coefficients.
    covariate_matrix, covariate_terms, to_covariate_terms
        The same for the exposure model. The matrix is (rows, covariates), with the constant first.
    """

    formula: str
    names: list[str]
    values: Array
    rows: pd.DataFrame
    index: pd.Index
    error_variance: float | None
    reliability: float | None
    sampling: Sampling
    notes: list[str]
    subjects: Subjects
    origin: float
    unit: float
    design: Design
    encoder: Encoder
    to_terms: Array
    covariate_matrix: Array
    covariate_terms: Sequence[str]
    to_covariate_terms: Array

    @property
    def error_is_given(self) -> bool:
        return self.error_variance is not None or self.reliability is not None

    @property
    def holds_exposure(self) -> Array:
        """Flag the terms that change with the exposure."""
        return np.count_nonzero(self.design.slope, axis=1) > 0

    @property
    def denies_error(self) -> bool:
        """Whether the user said that there is no error, although some repeats differ."""
        says_none = self.reliability == 1 or self.error_variance == 0
        return says_none and self.number_repeated > 0 and self.subjects.pooled_variance() > NO_ERROR

    @cached_property
    def repeated(self) -> Array:
        """Flag the rows that were measured more than once."""
        return self.subjects.repeats > 1

    @cached_property
    def number_repeated(self) -> float:
        return float(self.sampling.counts @ self.repeated)

    @cached_property
    def within_variances(self) -> Array:
        """Each subject's S / (k - 1), in standard units. It is NaN with one measurement."""
        degrees = np.where(self.repeated, self.subjects.repeats - 1, np.nan)
        return self.subjects.squares / degrees


def read_inputs(
    formula: str,
    data: pd.DataFrame,
    *,
    exposure: str,
    replicates: str | Sequence[str],
    error_variance: float | None,
    reliability: float | None,
    columns: SamplingColumns,
) -> Inputs:
    """Keep the rows that have a positive weight, every covariate and at least one measurement."""
    names = _measurement_names(data, exposure, replicates)
    if error_variance is not None and reliability is not None:
        raise InputError("Give error_variance or reliability, not both.")
    notes: list[str] = []
    report_doubts(data, names, notes)
    measured = pd.DataFrame({name: numeric_column(data, name) for name in names})

    # Each subject's mean measurement stands for the exposure while the formula is read.
    table = data.drop(columns=exposure, errors="ignore").reset_index(drop=True)
    table[exposure] = measured.mean(axis=1).to_numpy()
    outcome_name, predictors = parse_formula(formula, table)
    if exposure not in predictors.columns:
        raise InputError(
            f"The formula must name the exposure '{exposure}', as in "
            f"'{outcome_name} ~ {exposure} + age'."
        )
    needed = [outcome_name, *predictors.columns]
    rows, sampling = sampled_rows(table, outcome_name, needed, columns, notes)
    outcome = outcome_column(rows, outcome_name)
    values = measured.iloc[rows.index].to_numpy()
    _require_amounts(values, names)
    means = rows[exposure].to_numpy()

    design, encoder = _outcome_design(predictors, rows, exposure)
    basis = orthonormal_basis(design.at(means).T, encoder.terms)
    covariate_matrix, covariate_terms = _exposure_design(predictors, rows, exposure)
    covariate_basis = orthonormal_basis(covariate_matrix, covariate_terms)

    origin = np.average(means, weights=sampling.weights)
    unit = np.sqrt(np.average((means - origin) ** 2, weights=sampling.weights))
    # With X = origin + unit X*, the columns c + d X are (c + origin d) + (unit d) X*.
    orthonormal = design.in_basis(basis.to_terms)
    subjects = Subjects(
        design=Design(orthonormal.constant + origin * orthonormal.slope, unit * orthonormal.slope),
        covariates=covariate_basis.columns,
        outcome=outcome,
        weights=sampling.weights,
        repeats=np.sum(~np.isnan(values), axis=1, dtype=float),
        means=(means - origin) / unit,
        squares=np.nansum((values - means[:, None]) ** 2, axis=1) / unit**2,
    )
    return Inputs(
        formula=formula,
        names=names,
        values=values,
        rows=rows,
        index=data.index[rows.index],
        error_variance=error_variance,
        reliability=reliability,
        sampling=sampling,
        notes=notes,
        subjects=subjects,
        origin=origin,
        unit=unit,
        design=design,
        encoder=encoder,
        to_terms=basis.to_terms,
        covariate_matrix=covariate_matrix,
        covariate_terms=covariate_terms,
        to_covariate_terms=covariate_basis.to_terms,
    )


def _measurement_names(
    data: pd.DataFrame, exposure: str, replicates: str | Sequence[str]
) -> list[str]:
    names = as_list(replicates)
    require_columns(data, names)
    if not isinstance(exposure, str) or not names or len(set(names)) < len(names):
        raise InputError(
            "exposure must be a name for the formula, and replicates must name columns, each once."
        )
    return names


def _require_amounts(values: Array, names: list[str]) -> None:
    if len(np.unique(values[~np.isnan(values)])) < _FEWEST_VALUES:
        raise InputError(
            f"{listing(names)} must hold amounts. For a yes/no exposure, use fit_misclassified "
            "with misclassified=."
        )


def _outcome_design(
    predictors: Predictors, rows: pd.DataFrame, exposure: str
) -> tuple[Design, Encoder]:
    line = straight_design(predictors, rows, exposure, rows[exposure].to_numpy())
    if line is None:
        # A formula that cannot be evaluated at all has a better message of its own.
        design_matrix(predictors, rows)
        raise InputError(
            f"The formula must be a straight line in '{exposure}'. Transform the measurements' "
            "columns first."
        )
    return line


def _exposure_design(
    predictors: Predictors, rows: pd.DataFrame, exposure: str
) -> tuple[Array, Sequence[str]]:
    """The exposure is regressed on a constant, and on what is left of each term without it."""
    covariates = parse_predictors(" + ".join(["1", *predictors.terms_without(exposure)]), rows)
    matrix, encoder = design_matrix(covariates, rows)
    return matrix, encoder.terms
