"""The checks' declarations, and their statistics against the textbook forms."""

import importlib
import pkgutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mismeasure as mm
from mismeasure.core._errors import quietly
from mismeasure.core.checks._declaration import Threshold
from mismeasure.validation._checks import CHECKS
from mismeasure.validation._outcome_checks import _ranges_are_apart
from mismeasure.validation._sample_checks import _far_out
from mismeasure.validation._score_tests import score_tests


def test_every_threshold_is_listed_in_a_check():
    listed = {id(threshold) for check in CHECKS for threshold in check.thresholds}
    for module in pkgutil.iter_modules(mm.validation.__path__, "mismeasure.validation."):
        for name, value in vars(importlib.import_module(module.name)).items():
            if isinstance(value, Threshold):
                assert id(value) in listed and value.meaning and value.reason, name


def test_a_score_test_in_a_two_by_two_table_is_pearsons():
    counts = np.array([40.0, 10, 20, 30])
    group = np.array([0.0, 0, 1, 1])
    event = np.array([0.0, 1, 0, 1])
    risk = np.average(event, weights=counts)
    constant = np.ones((1, 4))
    ours = score_tests(event - risk, np.full(4, risk * (1 - risk)), constant, group[None], counts)
    pearson = stats.chi2_contingency(counts.reshape(2, 2), correction=False).statistic
    assert ours[0] == pytest.approx(pearson)


def test_the_strength_of_a_yes_no_surrogate_is_the_square_of_students_t():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    w = (x + rng.normal(size=600) > 0).astype(int)
    table = pd.DataFrame({"y": rng.binomial(1, expit(x - 1)), "x": x, "w": w})
    table.loc[100:, "x"] = np.nan
    with quietly():
        fit = mm.fit_validation(
            "y ~ x", table[100:], external=table[:100], exposure="x", surrogate="w", link="logit"
        )
    t = stats.ttest_ind(*(group["x"] for _, group in table.dropna().groupby("w"))).statistic
    ours = fit.checks.set_index("check").statistic["the surrogate is strong enough"]
    assert ours == pytest.approx(t**2)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_normal_value_is_wild_beyond_bonferronis_bound(side):
    size = 10_000
    values = stats.norm.ppf((np.arange(size) + 0.5) / size)
    bound = stats.norm.isf(0.005 / size)
    values[[0, -1]] = side * bound * np.array([0.99, 1.01])
    assert np.flatnonzero(_far_out(values, np.ones(size), only_high=False)).tolist() == [size - 1]


def grouped_study():
    """Few kinds of subject, in groups of unequal size, with an effect that differs by group."""
    rng = np.random.default_rng(1)
    z = rng.integers(2, size=300)
    w = rng.normal(size=300)
    x = w + z + rng.normal(size=300)
    table = pd.DataFrame({"y": rng.binomial(1, expit(x * z - 1)), "x": x, "w": w, "z": z})
    table.loc[150:, "x"] = np.nan
    return table.assign(n=1 + 4 * z)


def checks_of(formula, table, **options):
    with quietly():
        fit = mm.fit_validation(
            formula, table, exposure="x", surrogate="w", link="logit", **options
        )
    return fit, fit.checks.set_index("check")


def test_counts_and_repeated_rows_give_the_same_measure_of_a_strong_effect():
    table = grouped_study()
    options = {"method": "regression-calibration", "mean": "w + z"}
    _, counted = checks_of("y ~ x * z", table, weights="n", **options)
    _, repeated = checks_of("y ~ x * z", table.loc[table.index.repeat(table["n"])], **options)
    name = "the effect is modest"
    assert counted["statistic"][name] == pytest.approx(repeated["statistic"][name], rel=1e-3)


def test_counts_are_subjects_when_ranges_are_compared():
    inputs = SimpleNamespace(
        outcome=np.array([0, 0, 1, 1]), sampling=SimpleNamespace(counts=np.full(4, 3.0))
    )
    assert _ranges_are_apart(np.array([1.0, 2, 3, 4]), inputs)
    inputs.sampling.counts = np.full(4, 2.0)
    assert not _ranges_are_apart(np.array([1.0, 2, 3, 4]), inputs)


def test_an_external_study_may_lack_a_surrogate_that_the_error_model_does_not_use():
    table = grouped_study()
    options = {"external": table.dropna()[["x", "z"]], "mean": "z", "spread": "1"}
    fit, checks = checks_of("y ~ x", table.drop(columns="x"), **options)
    unchecked, _ = checks_of("y ~ x", table.drop(columns="x"), **options, check=False)
    pd.testing.assert_series_equal(fit.params, unchecked.params)
    assert "no few reports drive the answer" not in checks.index


def test_fractional_counts_are_blamed_on_the_column_that_holds_them():
    table = grouped_study()
    external = table.dropna().assign(share=1.5)
    options = {"external": external, "weights": "n", "external_weights": "share"}
    fit, _ = checks_of("y ~ x", table.drop(columns="x"), **options)
    (note,) = (note for note in fit.notes if note.kind == "weights are whole counts")
    assert note.columns == ("share",)
