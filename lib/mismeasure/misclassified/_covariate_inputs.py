"""From a user's table to the arrays of the likelihood of a misclassified covariate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core.formulas._encoding import Encoder, design_matrix
from ..core.formulas._formula import Predictors, parse_formula, parse_predictors
from ..core.inputs._columns import (
    binary_column,
    outcome_column,
    require_both_outcomes,
    require_columns,
)
from ..core.inputs._regression import sampled_rows
from ..core.inputs._sampling import SamplingColumns
from ..core.likelihoods._links import Link
from ..core.numerics._basis import Basis, orthonormal_basis
from ._covariate import CovariateLikelihood
from ._diagnosis import Diagnosis, from_test, read_diagnosis, read_truth, require_possible
from ._inputs import Inputs
from ._rate_model import rate_model
from ._rates import by_outcome, checked_rate


@dataclass(frozen=True, kw_only=True)
class CovariateInputs(Inputs):
    """`Inputs` for a misclassified covariate, which is set to 0 in `covariates`.

    Attributes
    ----------
    exposure
        The misclassified column.
    adjusters
        As formula text, the terms on which the true exposure is regressed.
    exposure_basis, exposure_encoder
        Those of that regression.
    """

    likelihood: CovariateLikelihood
    exposure: str
    adjusters: list[str]
    exposure_basis: Basis
    exposure_encoder: Encoder


def read_covariate(
    formula: str,
    data: pd.DataFrame,
    exposure: str,
    diagnosis: Diagnosis,
    design: SamplingColumns,
    link: Link,
) -> CovariateInputs:
    """Check a study in which the column `exposure` is misclassified, and build its likelihood."""
    outcome, predictors = parse_formula(formula, data)
    _check_roles(data, outcome, predictors, exposure, diagnosis)
    data, by_row = _with_rates_as_columns(data, outcome, diagnosis)
    rates_by, rates_by_columns = read_diagnosis(by_row, data, exposure)
    if diagnosis.from_study and (diagnosis.truth is None or data[diagnosis.truth].isna().all()):
        raise InputError(
            f"Estimating the rates of '{exposure}' needs a gold standard in truth=. Or give each "
            "as a number or a Panel."
        )

    others = [column for column in predictors.columns if column != exposure]
    notes: list[str] = []
    rows, sampling = sampled_rows(
        data,
        outcome,
        [outcome, *others, *rates_by_columns],
        design,
        notes,
        needed_unless=(diagnosis.truth, [exposure, *by_row.rate_columns]),
    )

    test = binary_column(rows, exposure)
    truth = read_truth(rows, diagnosis)
    results = np.concatenate([test, truth])
    require_both_outcomes(results[~np.isnan(results)], exposure)
    model = rate_model(rates_by, rows)
    readings = from_test(rows, by_row, test, truth, model)
    require_possible(readings, rows, exposure, diagnosis)

    # One encoding and one basis serve both values of the exposure, so they share coefficients.
    if_unexposed = rows[others].assign(**{exposure: 0})
    if_exposed = rows[others].assign(**{exposure: 1})
    matrix, encoder = design_matrix(predictors, pd.concat([if_unexposed, if_exposed]))
    basis = orthonormal_basis(matrix, encoder.terms)

    adjusters = predictors.terms_without(exposure)
    exposure_predictors = parse_predictors(" + ".join(["1", *adjusters]), rows)
    exposure_matrix, exposure_encoder = design_matrix(exposure_predictors, rows)
    exposure_basis = orthonormal_basis(exposure_matrix, exposure_encoder.terms)

    likelihood = CovariateLikelihood(
        columns=np.array(np.hsplit(basis.columns, 2)),
        exposure_columns=exposure_basis.columns,
        outcome=outcome_column(rows, outcome),
        weights=sampling.weights,
        if_case=readings.if_case,
        if_not=readings.if_not,
        link=link,
    )
    return CovariateInputs(
        likelihood=likelihood,
        diagnosis=diagnosis,
        outcome_name=outcome,
        test=test,
        truth=truth,
        given_rates=readings.given_rates,
        rate_model=model,
        predictors=predictors,
        covariates=if_unexposed,
        sampling=sampling,
        basis=basis,
        encoder=encoder,
        notes=notes,
        exposure=exposure,
        adjusters=adjusters,
        exposure_basis=exposure_basis,
        exposure_encoder=exposure_encoder,
    )


def _check_roles(
    data: pd.DataFrame, outcome: str, predictors: Predictors, exposure: str, diagnosis: Diagnosis
) -> None:
    gold_standard = [] if diagnosis.truth is None else [diagnosis.truth]
    require_columns(data, [exposure, outcome, *gold_standard])
    if exposure not in predictors.columns or diagnosis.truth in (outcome, *predictors.columns):
        raise InputError(
            f"misclassified must name the imperfect column '{exposure}' as it stands on the "
            "formula's right side. Name any gold standard only in truth=."
        )
    if diagnosis.likelihood_ratio is not None:
        raise InputError(
            "likelihood_ratio is for an outcome. With misclassified, give the two rates."
        )


def _with_rates_as_columns(
    data: pd.DataFrame, outcome: str, diagnosis: Diagnosis
) -> tuple[pd.DataFrame, Diagnosis]:
    """Turn each rate that is given for non-cases and cases into a column."""
    for name, rate in diagnosis.rates.items():
        if not isinstance(rate, Mapping):
            continue
        in_non_cases, in_cases = (checked_rate(name, value) for value in by_outcome(name, rate))
        if in_non_cases.ndim or in_cases.ndim:
            raise InputError(f"Each group's {name} must be one number.")
        # A message may quote the column, so its name says what the user gave.
        column = f"{name} of {in_non_cases:g} without the outcome, and {in_cases:g} with it"
        is_case = binary_column(data, outcome) == 1
        data = data.assign(**{column: np.where(is_case, in_cases, in_non_cases)})
        diagnosis = replace(diagnosis, **{name: column})
    return data, diagnosis
