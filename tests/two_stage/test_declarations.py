"""A method is one entry in a table, and a warning carries the facts that it was made from."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mismeasure as mm
from mismeasure._replication.stress.two_stage import STUDIES
from mismeasure.core.checks._rows import ROW_CHECKS
from mismeasure.two_stage._checks import CHECKS, NO_STRATUM_EFFECT
from mismeasure.two_stage._methods import METHODS
from two_stage_examples import assert_same_fit, fit, small_study

pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")


@pytest.mark.parametrize("original", list(METHODS))
def test_a_method_behaves_the_same_under_a_new_name(monkeypatch, original):
    monkeypatch.setitem(METHODS, "copy", replace(METHODS[original], title="copy"))
    table = small_study()
    for cov_type in METHODS[original].covariances:
        expected = fit(table, method=original, cov_type=cov_type)
        copied = fit(table, method="copy", cov_type=cov_type)
        assert_same_fit(copied, expected)
        pd.testing.assert_frame_equal(copied.checks, expected.checks)
        assert copied.details == expected.details
        assert copied.llf == expected.llf

    plan = mm.plan_two_stage(
        "y ~ x",
        table.dropna(),
        strata="s",
        weights="n",
        coefficients={"x": 0.5},
        cases=500,
        controls=500,
        stage_two=300,
    )
    pd.testing.assert_frame_equal(plan.loc["copy"], plan.loc[original])


def test_a_refusal_names_every_method_that_has_the_option(monkeypatch):
    monkeypatch.setitem(METHODS, "copy", METHODS["ml"])
    with pytest.raises(mm.InputError, match='belongs to method="ml" or method="copy", not "pl"'):
        fit(small_study(), method="pl", cov_type="observed")


def test_a_failed_check_carries_its_columns_whatever_they_are_called():
    name = "site {0}"
    _, draw = STUDIES["A curved effect, fitted as a line"]
    make, _, _ = draw(np.random.default_rng(0))
    formula, people = make.args
    result = mm.fit_two_stage(formula, people.rename(columns={"s": name}), strata=name)
    notes = pickle.loads(pickle.dumps(result.notes))
    (note,) = (note for note in notes if note.kind == NO_STRATUM_EFFECT.name)
    assert note.columns == (name,)
    assert note.startswith("The strata, 'site {0}', predict")


def test_a_sound_study_gets_every_check_of_its_own():
    _, draw = STUDIES["Strata from a surrogate"]
    make, _, _ = draw(np.random.default_rng(0))
    own = [check.name for check in CHECKS if check not in ROW_CHECKS]
    assert list(make().checks["check"]) == own


def test_a_stratum_effect_gives_one_warning_which_names_the_design_based_estimate():
    _, draw = STUDIES["A mediator is the stratum"]
    make, _, _ = draw(np.random.default_rng(0))
    (note,) = make().notes
    assert note.kind == "the two estimates agree"
    assert "fit.design_based" in note


def test_the_remedy_can_be_followed_when_the_cells_are_too_small():
    _, draw = STUDIES["ML with five a cell"]
    make, _, _ = draw(np.random.default_rng(0))
    (verdict,) = (verdict for verdict in make(cov_type="observed")._verdicts if not verdict.passed)
    assert verdict.arguments == {"method": "pl", "cov_type": "model"}
    assert not make(**verdict.arguments).notes
