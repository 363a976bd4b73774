"""A two-stage study as raking sees it, with a row for everyone. `_sample` has the notation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._types import Array
from ..core.design._sample import TwoPhaseSample
from ..core.inference._influence import Influence
from ..core.inputs._sampling import Sampling
from ._cells import OUTCOME_NAMES, ROUNDING
from ._equations import SolvedEquations
from ._inputs import Inputs, numbers_among


def two_phase_sample(inputs: Inputs, case_control: bool) -> TwoPhaseSample:
    """Raking's strata are the cells that have anyone, and no stage-two covariate has a surrogate.

    So the weights are raked on the covariates that everyone has. One with a stray gap counts as a
    stage-two covariate, which keeps the same subjects as the fit has.
    """
    _require_every_cell(inputs)
    rows = inputs.rows
    sampling = inputs.sampling
    cell = inputs.cell
    in_stage_two = inputs.in_stage_two
    if not inputs.has_everyone:
        rows, sampling, cell = _with_unsampled_rows(inputs)
        in_stage_two = np.arange(len(rows)) < len(inputs.rows)

    of_stage_two = [name for name in inputs.predictors.columns if name not in inputs.strata_columns]
    if inputs.has_everyone:
        of_stage_two = [name for name in of_stage_two if rows[name].hasnans]
    is_occupied = _in_cell_order(inputs.sample.stage_one) > 0
    labels = [f"{name} {label}" for label in inputs.stratum_labels for name in OUTCOME_NAMES]
    return TwoPhaseSample(
        formula=inputs.formula,
        outcome_name=inputs.outcome_name,
        predictors=inputs.predictors,
        rows=rows,
        surrogates=dict.fromkeys(of_stage_two),
        sampling=sampling,
        in_subsample=in_stage_two,
        stratum=numbers_among(is_occupied)[cell],
        stratum_labels=np.array(labels)[is_occupied].tolist(),
        strata_columns=[inputs.outcome_name, *inputs.strata_columns],
        encoder=inputs.encoder,
        has_auxiliaries=inputs.has_everyone,
        is_case_control=case_control,
    )


def everyones_influence(
    inputs: Inputs, estimate: SolvedEquations, two_phase: TwoPhaseSample
) -> Influence:
    """The influence on the fit's terms of each row of `two_phase`.

    With u_k = z_k (d_k - r_k) and s_ij as in `Linearised`, and the cell's mean ubar_ij, it is

        A^-1 s_ij                      for a subject seen at stage one only,
        A^-1 (s_ij + u_k - ubar_ij)    for one who went on to stage two.

    The mean is taken off because the number sampled from each cell is fixed. A case-control study's
    constant is given less log(N_1 / N_0), on which a case has the influence 1/N_1, and a control -1/N_0.
    """
    sample = inputs.sample
    sensitivities = inputs.to_terms @ estimate.inverse_information
    scores, stage_one_scores = estimate.scores()
    of_stage_two = sensitivities @ scores
    del scores  # It is as large as the design.
    of_stage_two -= sample.by_cell(sample.cell_means(of_stage_two))

    of_cells = np.tensordot(sensitivities, stage_one_scores, 1)
    if two_phase.is_case_control:
        controls, cases = sample.stage_one.sum(axis=1)
        on_log_odds = np.array([-1 / controls, 1 / cases])
        of_cells -= np.outer(inputs.to_terms @ inputs.constant, on_log_odds)[..., None]
    is_occupied = _in_cell_order(sample.stage_one) > 0
    values = _in_cell_order(of_cells)[:, is_occupied].take(two_phase.stratum, axis=1)
    values[:, inputs.positions] += of_stage_two
    return Influence(values, two_phase.sampling)


def _in_cell_order(cells: Array) -> Array:
    """From (..., 2, J) to (..., 2 J), with cell (i, j) at 2 j + i."""
    return np.swapaxes(cells, -1, -2).reshape(*cells.shape[:-2], -1)


def _require_every_cell(inputs: Inputs) -> None:
    unsampled = inputs.sample.unsampled
    if unsampled.any():
        i, j = np.argwhere(unsampled)[0]
        raise InputError(
            f"None of the {OUTCOME_NAMES[i]} in stratum '{inputs.stratum_labels[j]}' was sampled, "
            "so nobody can stand for them. Merge it with a similar stratum."
        )


def _with_unsampled_rows(inputs: Inputs) -> tuple[pd.DataFrame, Sampling, Array]:
    """The rows, their design and their cells, after adding a row for each cell's N_ij - n_ij.

    That row is a copy of one from the cell, of which only the outcome and the strata are read.
    """
    sample = inputs.sample
    passed_over = _in_cell_order(sample.stage_one - sample.stage_two)
    cells = np.flatnonzero(_in_cell_order(sample.fractions) < 1 - ROUNDING)
    own = np.arange(len(inputs.rows))
    row_of_cell = np.zeros(len(passed_over), dtype=np.intp)
    row_of_cell[inputs.cell] = own
    chosen = np.concatenate([own, row_of_cell[cells]])
    counts = np.concatenate([inputs.sampling.counts, passed_over[cells]])
    return inputs.rows.iloc[chosen], replace(inputs.sampling, counts=counts), inputs.cell[chosen]
