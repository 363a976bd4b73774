"""`design_based`: the raked fit that comes with a validation study's, and their comparison."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import mismeasure as mm
from mismeasure.core._errors import quietly
from validation_examples import METHODS, clinics, cohort, recalled, selected_by_outcome

AGREE = "the two estimates agree"


def checked(table, formula="y ~ x + u", **options):
    with quietly():
        return mm.fit_validation(formula, table, exposure="x", surrogate="s", **options)


@pytest.mark.parametrize("design", [{}, {"cluster": "clinic", "survey_weights": "wt"}])
@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("method", METHODS)
def test_it_is_the_call_that_the_docstring_gives(method, link, design):
    table = clinics()
    fit = checked(table, method=method, link=link, **design)
    raked = mm.fit_raking("y ~ x + u", table, proxies={"x": "s"}, strata="y", link=link, **design)
    pd.testing.assert_frame_equal(fit.design_based.tidy(), raked.tidy())
    is_compared = AGREE in set(fit.checks["check"])
    assert is_compared == (method not in ("sp", "uncorrected"))


def test_it_needs_an_internal_sample_and_the_checks():
    table = cohort()
    assert checked(table, check=False).design_based is None
    assert checked(table.drop(columns="x"), external=table.dropna()).design_based is None
    both = checked(table, external=cohort(seed=1).dropna())
    pd.testing.assert_series_equal(both.design_based.params, checked(table).design_based.params)


def test_the_summary_says_why_there_is_none():
    table = cohort(size=1000, validated=300)
    fit = checked(table.assign(x=table["x"].where(table["y"] == 0)), link="logit")
    assert fit.design_based is None
    assert "Nobody in stratum 'y=1'" in str(fit.summary())


def test_it_holds_no_unused_column():
    fit = checked(cohort().assign(secret="not for sharing"), "y ~ x + C(u)", selection="y + s")
    assert b"not for sharing" not in pickle.dumps(fit)


@pytest.mark.parametrize("terms", ["poly(x, 2) + scale(u)", "cr(x, df=3, constraints='center')"])
def test_a_term_that_learns_from_the_data_means_the_same_in_both(terms):
    table = cohort(size=1000, validated=300)
    fit = checked(table, f"y ~ {terms}", link="logit")
    grid = pd.DataFrame({"x": [1.0, 2, 3, 4], "u": [0, 1, 1, 0]})
    by_twin = fit.design_based.predict(grid)
    with_twins_coefficients = expit(fit._risk.encoder.encode(grid) @ fit.design_based.params)
    assert_allclose(by_twin, with_twins_coefficients)


@pytest.mark.parametrize("method", METHODS)
def test_with_selection_the_weights_reproduce_the_selection_models_totals(method):
    table = selected_by_outcome(cohort(size=2000))
    fit = checked(table, method=method, link="logit", selection="y * s")
    chosen = table.assign(chosen=table["x"].notna())
    chances = mm.fit_logistic("chosen ~ y * s", chosen).predict()
    variable = chances * table["s"] * table["y"]
    weights = fit.design_based.raked_weights
    assert weights @ variable[weights.index] == pytest.approx(variable.sum())
    assert not any(note.kind == "argument has no effect" for note in fit.notes)


@pytest.mark.parametrize("options", [{"check": False}, {"data": cohort().assign(x=np.nan)}])
def test_selection_that_nothing_uses_is_warned_about(options):
    call = {"data": cohort(), "exposure": "x", "surrogate": "s", "link": "logit"} | options
    table = call.pop("data")
    with pytest.warns(mm.MismeasureWarning, match="'selection' has no effect"):
        mm.fit_validation("y ~ x", table, method="uncorrected", selection="y", **call)


def test_differential_error_parts_the_estimates_unless_it_is_modelled():
    table = recalled(size=4000, validated=800)
    (note,) = (note for note in checked(table, link="logit").notes if note.kind == AGREE)
    assert note.index("fit.design_based") < note.index("differential=True")
    assert "log link" not in note
    assert checked(table, link="logit", differential=True).checks["passed"].all()
    assert any("Under the log link that alone" in note for note in checked(table).notes)


def test_reports_of_zero_do_not_cost_a_log_term_its_design_based_estimate():
    table = cohort(size=1000, validated=300)
    table["s"] = table["s"].round()
    fit = checked(table, "y ~ log(x)", link="logit")
    table["s"] = table["s"].clip(table["x"].min(), table["x"].max())
    raked = mm.fit_raking("y ~ log(x)", table, proxies={"x": "s"}, strata="y")
    pd.testing.assert_series_equal(fit.design_based.params, raked.params)
