"""Estimated rates that the data do not determine, or determine badly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mismeasure as mm
from misclassified_examples import (
    FORMULA,
    UNKNOWN,
    cohort,
    generic_maximum,
    log_likelihood,
    two_by_two,
)
from mismeasure.core.numerics._newton import maximise
from mismeasure.misclassified import _em

# These studies are chosen to test the arithmetic, and need not meet the assumptions.
pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")

TABLE = cohort().assign(high=lambda table: table["z"] > 0)


@pytest.mark.parametrize(
    "formula, rates, names",
    [
        ("test ~ exposed", UNKNOWN, "'sensitivity', 'specificity'"),
        ("test ~ exposed", {"sensitivity": 1, "specificity": "estimate"}, "'specificity'"),
        ("test ~ exposed * high", {"sensitivity": "estimate", "specificity": 1}, "'sensitivity'"),
        ("test ~ exposed + high", UNKNOWN, "'sensitivity', 'specificity'"),
    ],
)
def test_more_unknowns_than_proportions_are_refused(formula, rates, names):
    with pytest.raises(mm.InputError, match=f"cannot identify {names}:"):
        mm.fit_misclassified(formula, TABLE, **rates)


def test_only_the_group_with_nobody_validated_is_named():
    table = TABLE.assign(truth=TABLE["truth"].where(TABLE["exposed"] == 0))
    with pytest.raises(mm.InputError, match=r"identify '[^']*1\]', '[^']*1\]':"):
        mm.fit_misclassified("test ~ exposed", table, truth="truth", rates_by="exposed", **UNKNOWN)


def test_validating_results_that_cannot_be_wrong_identifies_nothing():
    table = two_by_two(45, 55, 24, 76).assign(truth=[1, None, 1, None])
    with pytest.raises(mm.InputError, match="cannot identify 'sensitivity'"):
        mm.fit_misclassified(
            "test ~ exposed", table, sensitivity="estimate", specificity=1, truth="truth"
        )


def test_a_saturated_model_with_validation_has_the_double_sampling_estimate():
    herpes = mm.datasets.load("herpes")
    fit = mm.fit_misclassified(
        "inaccurate ~ case", herpes, weights="count", truth="accurate", rates_by="case", **UNKNOWN
    )
    controls = (750 * 16 / 49 + 562 * 16 / 27) / 1312
    cases = (336 * 5 / 18 + 396 * 18 / 21) / 732
    assert_allclose(fit.predict(pd.DataFrame({"case": [0, 1]})), [controls, cases])


@pytest.mark.filterwarnings("ignore::mismeasure.BoundaryWarning")
def test_a_gentle_curve_is_weakly_identified():
    with pytest.warns(mm.IdentifiabilityWarning, match="weakly identified"):
        fit = mm.fit_misclassified(FORMULA, TABLE, **UNKNOWN)
    assert fit.nuisance.sum() > 1
    function, rates = log_likelihood(TABLE, **UNKNOWN)
    assert fit.llf > generic_maximum(function, 3, rates)[1] - 1e-6


def test_em_says_when_it_has_run_out_of_steps(monkeypatch):
    monkeypatch.setattr(_em, "_MOST_EM_STEPS", 3)
    with pytest.warns(mm.ConvergenceWarning, match='Use algorithm="newton"'):
        fit = mm.fit_misclassified(FORMULA, TABLE, truth="truth", algorithm="em", **UNKNOWN)
    assert not fit.converged


@pytest.mark.parametrize("algorithm", ["newton", "em"])
@pytest.mark.parametrize("name, clip", [("specificity", np.minimum), ("sensitivity", np.maximum)])
def test_an_estimated_rate_of_one_is_reported(name, clip, algorithm):
    table = TABLE.assign(test=clip(TABLE["test"], TABLE["case"]))
    fit = mm.fit_misclassified(FORMULA, table, truth="truth", algorithm=algorithm, **UNKNOWN)
    assert "on the edge" in fit.details[name.capitalize()]
    assert fit.nuisance[name] == 1 and np.isnan(fit.nuisance_bse[name])
    fixed = mm.fit_misclassified(FORMULA, table, truth="truth", **UNKNOWN | {name: 1})
    assert_allclose([fit.params, fit.bse], [fixed.params, fixed.bse], rtol=1e-4)


@pytest.mark.parametrize("algorithm", ["newton", "em"])
def test_a_test_coded_backwards_is_reported_as_worse_than_chance(algorithm):
    model = UNKNOWN | {"truth": "truth", "algorithm": algorithm}
    forwards = mm.fit_misclassified(FORMULA, TABLE, **model)
    with pytest.warns(mm.IdentifiabilityWarning, match="no better than chance"):
        backwards = mm.fit_misclassified(FORMULA, TABLE.assign(test=1 - TABLE["test"]), **model)
    assert_allclose(backwards.nuisance, 1 - forwards.nuisance, atol=1e-5)
    assert_allclose(backwards.params, forwards.params, atol=1e-5)


@pytest.mark.filterwarnings("ignore::mismeasure.MismeasureWarning")
def test_rates_by_returns_the_highest_peak_that_random_starts_can_find():
    columns = ["told_diabetes", "a1c", "age", "female", "weight", "height"]
    adults = mm.datasets.load("nhanes")[columns].dropna().eval("bmi = weight / height**2")
    rng = np.random.default_rng(0)
    first_peak_was_lower = 0
    for _ in range(10):
        table = adults.sample(4000, replace=True, random_state=rng, ignore_index=True)
        table["diabetes"] = (table["a1c"] >= 6.5).astype(float).where(table.index < 400)
        fit = mm.fit_misclassified(
            "told_diabetes ~ age + female + bmi",
            table,
            truth="diabetes",
            rates_by="~ age + female + bmi",
            check=False,
            **UNKNOWN,
        )
        likelihood = fit._profile.objective
        usual = likelihood.start()
        starts = [usual, *(usual + rng.normal(size=(8, len(usual))))]
        heights = [maximise(likelihood, start, most_iterations=40).at.value for start in starts]
        assert fit.llf > max(heights) - 0.01
        first_peak_was_lower += heights[0] < fit.llf - 0.5
    assert first_peak_was_lower
