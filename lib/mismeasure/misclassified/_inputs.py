"""From a user's table to the arrays of the likelihood of a misclassified outcome."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._types import Array
from ..core.formulas._encoding import Encoder, design_matrix
from ..core.formulas._formula import Predictors, parse_formula, quoted
from ..core.inputs._columns import binary_column, require_both_outcomes
from ..core.inputs._regression import sampled_rows
from ..core.inputs._sampling import Sampling, SamplingColumns
from ..core.likelihoods._links import Link
from ..core.numerics._basis import Basis, orthonormal_basis
from ._covariate import CovariateLikelihood
from ._diagnosis import (
    Diagnosis,
    from_likelihood_ratio,
    from_test,
    read_diagnosis,
    read_truth,
    require_possible,
)
from ._likelihood import MixtureLikelihood
from ._rate_model import RateModel, rate_model
from ._rates import Rates


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The rows that a fit uses, whether the outcome or a covariate was misclassified.

    Attributes
    ----------
    diagnosis
        The caller's account of the test.
    test, truth : shape (rows,)
        The results of the test and the gold standard, NaN where they were not measured.
    given_rates
        Each one number, or of shape (rows,). It is 1 where it is estimated or missing.
    rate_model
        What the estimated rates depend on.
    unanchored : shape (rows,)
        Flags the rows whose estimated rates have no validated subject; None if there are none.
    predictors, covariates
        The formula's right side, and the columns that it reads.
    basis, encoder
        Those of the outcome's regression.
    notes
        The warnings that reading the table gave.
    """

    likelihood: MixtureLikelihood | CovariateLikelihood
    diagnosis: Diagnosis
    outcome_name: str
    test: Array
    truth: Array
    given_rates: Rates[Array]
    rate_model: RateModel
    unanchored: Array | None = None
    predictors: Predictors
    covariates: pd.DataFrame
    sampling: Sampling
    basis: Basis
    encoder: Encoder
    notes: list[str]

    @property
    def rate_names(self) -> list[str]:
        """A name for each parameter of the rates."""
        return self.diagnosis.parameter_names(self.rate_model)

    @property
    def tested(self) -> Array:
        return ~np.isnan(self.test)

    @property
    def validated(self) -> Array:
        return ~np.isnan(self.truth)

    @property
    def audited(self) -> Array:
        """Flags those who had both the test and the gold standard."""
        return self.tested & self.validated

    @property
    def is_partly_validated(self) -> bool:
        """Whether the gold standard was measured in some rows, and not in all."""
        validated = self.validated
        return bool(validated.any() and not validated.all())


@dataclass(frozen=True, kw_only=True)
class OutcomeInputs(Inputs):
    """`Inputs` for a misclassified outcome."""

    likelihood: MixtureLikelihood


def read_inputs(
    formula: str, data: pd.DataFrame, diagnosis: Diagnosis, design: SamplingColumns, link: Link
) -> OutcomeInputs:
    """Check a study with a misclassified outcome, and build its likelihood."""
    outcome, predictors = parse_formula(formula, data)
    rates_by, rates_by_columns = read_diagnosis(diagnosis, data, outcome)
    if diagnosis.truth in (outcome, *predictors.columns) and diagnosis.likelihood_ratio is None:
        raise InputError(
            f"The gold standard '{diagnosis.truth}' is also in the formula. Put the imperfect "
            "test on the formula's left side, and name the gold standard only in truth=."
        )

    reading_column = diagnosis.likelihood_ratio or outcome
    notes: list[str] = []
    rows, sampling = sampled_rows(
        data,
        reading_column,
        [*predictors.columns, *rates_by_columns],
        design,
        notes,
        needed_unless=(diagnosis.truth, [reading_column, *diagnosis.rate_columns]),
    )

    truth = read_truth(rows, diagnosis)
    model = rate_model(rates_by, rows)
    if diagnosis.likelihood_ratio is None:
        test = binary_column(rows, outcome)
        _require_contrast(np.concatenate([test, truth]), outcome, predictors, diagnosis)
        readings = from_test(rows, diagnosis, test, truth, model)
    else:
        test = np.full(len(rows), np.nan)
        readings = from_likelihood_ratio(rows, reading_column, truth)
    require_possible(readings, rows, reading_column, diagnosis)

    matrix, encoder = design_matrix(predictors, rows)
    basis = orthonormal_basis(matrix, encoder.terms)
    likelihood = MixtureLikelihood(
        basis.columns, sampling.weights, readings.if_case, readings.if_not, link
    )
    return OutcomeInputs(
        likelihood=likelihood,
        diagnosis=diagnosis,
        outcome_name=outcome,
        test=test,
        truth=truth,
        given_rates=readings.given_rates,
        rate_model=model,
        unanchored=_unanchored(model, truth) if diagnosis.from_study else None,
        predictors=predictors,
        covariates=rows[list(predictors.columns)],
        sampling=sampling,
        basis=basis,
        encoder=encoder,
        notes=notes,
    )


def _require_contrast(
    results: Array, outcome: str, predictors: Predictors, diagnosis: Diagnosis
) -> None:
    """Refuse `results` that are all alike, unless only a limit for the prevalence is asked of them."""
    results = results[~np.isnan(results)]
    if len(results) == 0:
        require_both_outcomes(results, outcome)
    is_one_prevalence = not predictors.columns and not diagnosis.from_study
    if results.min() < results.max() or is_one_prevalence:
        return
    raise InputError(
        f"The outcome '{outcome}' is constant: it is {results[0]:.0f} for everyone. No covariate's "
        "effect can be estimated from that, nor can a rate. For a limit on the prevalence, fit "
        f'"{quoted(outcome)} ~ 1" with each rate as a number or a Panel, and call prevalence().'
    )


def _unanchored(model: RateModel, truth: Array) -> Array | None:
    """Flag the rows in whose group of rates nobody was validated."""
    groups = model.groups
    validated_in_group = groups @ ~np.isnan(truth)
    unanchored = validated_in_group @ groups == 0
    return unanchored if unanchored.any() else None
