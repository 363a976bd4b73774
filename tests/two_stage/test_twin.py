"""`design_based`, and the influence functions by which a fit is compared with it."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import mismeasure as mm
from mismeasure.core.design import _checks as checks_of_raking
from mismeasure.core.inputs._sampling import SamplingColumns
from mismeasure.two_stage import _methods
from mismeasure.two_stage._inputs import read_inputs
from mismeasure.two_stage._two_phase import everyones_influence, two_phase_sample
from two_stage_examples import METHODS, cohort, counts, fit, small_study, two_tables, without_cell

pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.MismeasureWarning")
each_design = pytest.mark.parametrize("design", ["cohort", "case-control"])
each_method = pytest.mark.parametrize("method", METHODS)
PEOPLE = cohort()


def fit_people(people=PEOPLE, formula="y ~ x + z", **options):
    return mm.fit_two_stage(formula, people, **{"strata": "s", "design": "cohort"} | options)


def raked(people=PEOPLE, formula="y ~ x + z", hidden=("x",)):
    return mm.fit_raking(formula, people, proxies=dict.fromkeys(hidden), strata=["y", "s"])


def expected_counts():
    """A table in which the model holds exactly, with 3,000 sampled from each cell."""
    rows = []
    for s, shares in {"a": (0.3, 0.1, 0.05), "b": (0.1, 0.1, 0.1), "c": (0.02, 0.08, 0.15)}.items():
        risk = expit(-1.5 + 0.6 * np.arange(3))
        for y, chance in enumerate((1 - risk, risk)):
            cell = 200_000 * chance * shares
            rows += [(y, s, x, 3000 * cell[x] / cell.sum()) for x in range(3)]
            rows.append((y, s, None, cell.sum() - 3000))
    return counts(rows)


@each_method
@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x * C(s) + z"])
def test_the_twin_is_the_call_that_the_docstring_states(method, formula):
    twin = fit_people(formula=formula, method=method).design_based
    pd.testing.assert_frame_equal(twin.tidy(), raked(formula=formula).tidy())


def test_a_case_control_twin_differs_only_in_its_constant():
    twin = fit_people(design="case-control").design_based
    cases = PEOPLE["y"].sum()
    shift = np.log(cases / (len(PEOPLE) - cases))
    assert_allclose(twin.params + np.array([shift, 0, 0]), raked().params)
    assert_allclose(twin.bse[1:], raked().bse[1:])


@each_design
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ 0 + C(x)"])
def test_in_large_cells_a_twin_from_counts_has_the_variance_of_equation_7(design, formula):
    rows, stage_one = two_tables(expected_counts())
    weighted = fit(rows, formula, stage_one=stage_one, method="wl", design=design)
    assert_allclose(weighted.design_based.cov_params(), weighted.cov_params(), rtol=1e-3)


@each_design
@each_method
def test_a_twin_from_counts_is_weighted_likelihood(method, design):
    table = without_cell(small_study(), 1, "a")
    table = table[(table["s"] != "b") | table["x"].notna()]
    rows, stage_one = two_tables(table)
    twin = fit(rows, stage_one=stage_one, method=method, design=design).design_based
    of_everyone = fit(table, method="wl", design=design)
    assert_allclose(twin.params, of_everyone.params)
    assert_allclose(twin.conf_int(), of_everyone.design_based.conf_int())
    assert twin.nobs == of_everyone.nobs


@each_design
@each_method
def test_an_influence_is_the_derivative_in_the_rows_count(method, design):
    table = expected_counts()
    inputs = read_inputs("y ~ x", table, "s", None, SamplingColumns("n"))
    estimate = _methods.METHODS[method].solve(inputs.sample)
    two_phase = two_phase_sample(inputs, design == "case-control")
    influence = everyones_influence(inputs, estimate, two_phase).values

    def estimates(changes):
        changed = table.assign(n=table["n"] + changes)
        return fit(changed, method=method, design=design, check=False).params

    slopes = [(estimates(5 * row) - estimates(-5 * row)) / 10 for row in np.eye(len(table))]
    assert_allclose(influence, np.transpose(slopes), atol=1e-3 * np.abs(influence).max())


def test_a_covariate_with_a_stray_gap_is_not_raked_on():
    people = PEOPLE.assign(z=PEOPLE["z"].mask(PEOPLE.index.isin([0, 2999])))
    result = fit_people(people)
    pd.testing.assert_frame_equal(result.design_based.tidy(), raked(people, hidden="xz").tidy())
    assert result.design_based.nobs == result.nobs


def test_the_twin_leaves_out_the_same_strata():
    people = PEOPLE.assign(x=PEOPLE["x"].where(PEOPLE["s"] != 1))
    twin = fit_people(people).design_based
    pd.testing.assert_frame_equal(twin.tidy(), raked(people[people["s"] != 1]).tidy())


@pytest.mark.parametrize("as_counts", [False, True])
def test_a_cell_with_nobody_sampled_leaves_no_twin(as_counts):
    table = small_study()
    _, stage_one = two_tables(table)
    table = table[(table["y"] == 0) | (table["s"] != "b") | table["x"].isna()]
    result = fit(table.dropna(), stage_one=stage_one) if as_counts else fit(table)
    assert result.design_based is None
    assert "None of the cases in stratum 's=b' was sampled" in str(result.summary())
    assert [note.kind for note in result.notes] == ["cells are large enough"]


def test_weighted_likelihood_is_not_compared_and_a_bare_fit_has_no_twin():
    result = fit_people(method="wl")
    assert list(result.checks["check"]) == ["sampling depends only on the cells"]
    assert "It assumes" not in str(result.summary())
    assert fit_people(check=False).design_based is None


@each_method
def test_estimates_that_are_the_same_agree(method):
    result = fit(small_study(), "y ~ s", method=method)
    assert_allclose(result.params, result.design_based.params)
    assert not result.notes


def test_the_sampling_is_tested_once_and_its_warning_shown_once(monkeypatch):
    monkeypatch.delattr(checks_of_raking, "sampling_check")
    people = PEOPLE.assign(x=PEOPLE["x"].where(PEOPLE["z"] > -0.3))
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = fit_people(people)
    (note,) = result.notes
    assert len(seen) == 1
    assert list(result.design_based.notes) == [note]
    assert str(result.summary()).count(note) == 1


def test_rows_dropped_from_stage_two_may_depend_on_the_outcome():
    stage_one = PEOPLE.groupby(["y", "s"]).size().reset_index(name="count")
    rows = PEOPLE.dropna()
    rows = rows.assign(z=rows["z"].mask((rows["y"] == 1) & (rows.index % 3 == 0)))
    assert fit_people(rows, stage_one=stage_one).checks["passed"].all()


def test_the_comparison_survives_shuffling_and_pickling():
    result = fit_people()
    shuffled = pickle.loads(pickle.dumps(fit_people(PEOPLE.sample(frac=1, random_state=0))))
    pd.testing.assert_frame_equal(shuffled.checks, result.checks)
    assert str(shuffled.summary()) == str(result.summary())
