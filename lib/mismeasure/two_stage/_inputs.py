"""From a user's tables to a checked two-stage sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core._errors import InputError, MissingDataWarning, listing
from ..core._notes import NoteKind
from ..core._types import Array
from ..core.formulas._encoding import Encoder, design_matrix
from ..core.formulas._formula import Predictors, parse_formula
from ..core.inputs._columns import as_list, group_labels, outcome_column, require_columns
from ..core.inputs._doubts import report_doubts
from ..core.inputs._regression import sampled_rows
from ..core.inputs._sampling import Sampling, SamplingColumns
from ..core.numerics._basis import Basis, orthonormal_basis
from ._cells import check_cells, read_cell_counts, refuse_negative_counts, tabulate
from ._sample import Sample

_STRATA_LEFT_OUT = NoteKind(
    "strata left out",
    MissingDataWarning,
    "Nobody in stratum {strata} went on to stage two, so its {subjects:,.0f} subjects say nothing "
    "about the model and are left out.",
)
_STAGE_TWO_ROWS_LOST = NoteKind(
    "stage-two rows lost",
    MissingDataWarning,
    "Stage two loses {rows} of its rows for a missing value of {columns}. "
    "They count at stage one only.",
)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """A sample in an orthonormal basis, and what is needed to report it in the user's terms.

    Attributes
    ----------
    rows, sampling
        The rows of the user's table that are used, and their design.
    has_everyone
        Whether those include the subjects seen at stage one only. If not, a table gave their counts.
    cell : shape (rows,)
        2 j + i for each of the `rows`.
    positions
        Where each of the sample's rows is among the `rows`.
    stratum_labels
        One for each of the sample's strata.
    to_terms : shape (p, p)
        Maps the coefficients of the sample's columns to those of the formula's terms.
    constant : shape (p,)
        The combination of the sample's columns that equals 1.
    """

    formula: str
    outcome_name: str
    predictors: Predictors
    sample: Sample
    rows: pd.DataFrame
    sampling: Sampling
    has_everyone: bool
    cell: Array
    positions: Array
    strata_columns: list[str]
    stratum_labels: list[str]
    encoder: Encoder
    to_terms: Array
    constant: Array
    notes: list[str]

    @property
    def in_stage_two(self) -> Array:
        """A flag for each of the `rows`."""
        flags = np.zeros(len(self.rows), dtype=bool)
        flags[self.positions] = True
        return flags


def read_inputs(
    formula: str,
    data: pd.DataFrame,
    strata: str | Sequence[str] | None,
    stage_one: pd.DataFrame | None,
    columns: SamplingColumns,
    needs_every_cell: bool = True,
) -> Inputs:
    """Read the arguments of `fit_two_stage` that have these names."""
    outcome_name, predictors = parse_formula(formula, data)
    strata_columns = read_strata_columns(strata, outcome_name)
    covariates = list(predictors.columns)
    used = [outcome_name, *strata_columns, *covariates, *columns.design_names]
    if columns.weights is not None:
        used.append(columns.weights)
    require_columns(data, used)
    refuse_negative_counts(data, columns.weights, strata_columns)

    # In a table of everyone, missing covariates mark those who were not sampled.
    must_be_present = [outcome_name, *strata_columns]
    if stage_one is not None:
        must_be_present += covariates
    notes: list[str] = []
    rows, sampling = sampled_rows(data, outcome_name, must_be_present, columns, notes)
    rows = rows[list(dict.fromkeys(used))]
    report_doubts(rows, covariates, notes)
    outcome = outcome_column(rows, outcome_name)
    stratum, labels = group_labels(rows, strata_columns)

    if stage_one is None:
        counts = tabulate(outcome, stratum, sampling.counts, len(labels))
        in_stage_two = _stage_two_rows(rows[covariates], notes)
    else:
        counts = read_cell_counts(stage_one, "stage_one", outcome_name, strata_columns, labels)
        in_stage_two = np.ones(len(rows), dtype=bool)
    sampled = tabulate(outcome, stratum, sampling.counts * in_stage_two, len(labels))
    check_cells(counts, sampled, labels, needs_every_cell)

    is_sampled_stratum = sampled.sum(axis=0) > 0
    if not is_sampled_stratum.all():
        notes.append(_warn_of_strata_left_out(labels, counts, ~is_sampled_stratum))
        kept = is_sampled_stratum[stratum]
        rows = rows[kept]
        sampling = sampling.take(kept)
        outcome = outcome[kept]
        in_stage_two = in_stage_two[kept]
        stratum = numbers_among(is_sampled_stratum)[stratum[kept]]
        counts = counts[:, is_sampled_stratum]
        labels = np.array(labels)[is_sampled_stratum].tolist()

    positions = _sorted_by_stratum(np.flatnonzero(in_stage_two), stratum, len(labels))
    matrix, encoder = design_matrix(predictors, rows.iloc[positions])
    basis = orthonormal_basis(matrix, encoder.terms)
    sample = Sample(
        basis.columns, outcome[positions], sampling.counts[positions], stratum[positions], counts
    )
    return Inputs(
        formula=formula,
        outcome_name=outcome_name,
        predictors=predictors,
        sample=sample,
        rows=rows,
        sampling=sampling,
        has_everyone=stage_one is None,
        cell=2 * stratum + outcome.astype(np.intp),
        positions=positions,
        strata_columns=strata_columns,
        stratum_labels=labels,
        encoder=encoder,
        to_terms=basis.to_terms,
        constant=require_constant(basis, formula),
        notes=notes,
    )


def read_strata_columns(strata: object, outcome_name: str) -> list[str]:
    columns = [] if strata is None else as_list(strata)
    if outcome_name in map(str, columns):
        raise InputError(
            f"Leave the outcome '{outcome_name}' out of strata: every stratum is already split "
            "into cases and controls."
        )
    return columns


def require_constant(basis: Basis, formula: str) -> Array:
    """The combination of the basis's columns that equals 1."""
    constant = basis.constant_direction()
    if constant is None:
        raise InputError(
            f"The model '{formula}' has no constant, which two-stage methods need. "
            "Remove the '0 +' or '- 1'."
        )
    return constant


def _stage_two_rows(covariates: pd.DataFrame, notes: list[str]) -> Array:
    """Flag the rows that have every covariate, and warn of any that seem sampled but do not."""
    missing = covariates.isna()
    incomplete = missing.any(axis=1).to_numpy()
    gaps = missing.sum()
    if incomplete.all():
        raise InputError(
            f"No row has every covariate, so stage two is empty. Look at '{gaps.idxmax()}'."
        )
    # A stage-two covariate is missing for most of the incomplete rows. Any other has a stray gap.
    is_of_stage_two = gaps > incomplete.sum() / 2
    lacks_them_all = missing.loc[:, is_of_stage_two].all(axis=1).to_numpy()
    not_sampled = lacks_them_all & is_of_stage_two.any()
    lost = incomplete & ~not_sampled
    if lost.any():
        lacking = missing.columns[missing[lost].any()]
        notes.append(_STAGE_TWO_ROWS_LOST.warn(columns=lacking, rows=int(lost.sum())))
    return ~incomplete


def _sorted_by_stratum(rows: Array, stratum: Array, stratum_count: int) -> Array:
    # NumPy sorts small integers by counting, in linear time.
    small_integers = stratum[rows].astype(np.min_scalar_type(stratum_count))
    return rows[np.argsort(small_integers, kind="stable")]


def _warn_of_strata_left_out(labels: list[str], stage_one: Array, left_out: Array) -> str:
    strata = listing(np.array(labels)[left_out])
    return _STRATA_LEFT_OUT.warn(strata=strata, subjects=float(stage_one[:, left_out].sum()))


def numbers_among(flags: Array) -> Array:
    """Number the flagged items from 0, with no gaps. The others' numbers mean nothing."""
    return np.cumsum(flags) - 1
