"""With clusters or survey weights, an audit or a panel that finds few errors, or none."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mismeasure as mm
from misclassified_examples import FORMULA, UNKNOWN, cohort

AUDITED = UNKNOWN | {"truth": "truth"}
DESIGNS = [{"cluster": "clinic"}, {"survey_weights": "weight"}]


def audit(errors=0, audited=30, size=10_000):
    """Three in five test positive, and `errors` of the audited negatives are cases."""
    rows = np.arange(size)
    test = (rows % 5 < 3) * 1.0
    truth = np.where(rows < audited, test, np.nan)
    truth[np.flatnonzero(test == 0)[:errors]] = 1
    clinic = np.random.default_rng(0).integers(50, size=size)
    return pd.DataFrame({"test": test, "truth": truth, "clinic": clinic, "weight": 7})


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize(
    "model",
    [AUDITED, {"sensitivity": mm.Panel(18, 18), "specificity": mm.Panel(12, 12)}],
    ids=["audit", "panels"],
)
def test_no_error_in_thirty_is_allowed_half_of_one(model, check):
    # One error in 30 moves the prevalence by 1 / 30 among those whose truth is not known.
    shift = (1 - 30 / 10_000 * ("truth" in model)) / 30
    seen = 0.6 * 0.4 / 10_000
    unseen = 0.5 * shift**2
    degrees = 2 * (seen + unseen) ** 2 / unseen**2
    reach = stats.t.ppf(0.975, degrees) * np.sqrt(seen + unseen) * np.array([-1, 1])
    fit = mm.fit_misclassified("test ~ 1", audit(), survey_weights="weight", **model, check=check)
    fit = pickle.loads(pickle.dumps(fit))
    assert not fit.notes
    assert_allclose(fit.prevalence().iloc[0, 1:], 0.6 + reach, rtol=1e-3)
    assert_allclose(fit.conf_int().iloc[0], np.log(1.5) + reach / (0.6 * 0.4), atol=1e-4)
    assert fit.bse.iloc[0] == pytest.approx(np.sqrt(seen) / (0.6 * 0.4), rel=1e-3)


@pytest.mark.parametrize("design", DESIGNS, ids=["cluster", "weights"])
@pytest.mark.parametrize("errors", [0, 1, 2, 5])
def test_the_interval_is_no_shorter_than_the_profile_likelihoods(errors, design):
    table = audit(errors)
    profile = mm.fit_misclassified("test ~ 1", table, **AUDITED, check=False)
    fit = mm.fit_misclassified("test ~ 1", table, **AUDITED, **design, check=False)
    assert np.ptp(fit.prevalence().to_numpy()) > np.ptp(profile.prevalence().to_numpy())
    assert np.ptp(fit.conf_int().to_numpy()) > np.ptp(profile.conf_int().to_numpy())


@pytest.mark.parametrize("design", DESIGNS, ids=["cluster", "weights"])
def test_with_no_errors_the_interval_is_that_of_raking(design):
    table = audit(audited=100).assign(weight=1 + np.arange(10_000) % 4)
    fit = mm.fit_misclassified("test ~ 1", table, **AUDITED, **design)
    assert_allclose(fit.conf_int(), fit.design_based.conf_int(), atol=0.01)


@pytest.mark.parametrize(
    "formula, model",
    [
        (FORMULA, {}),
        (FORMULA, {"rates_by": "exposed"}),
        (FORMULA, {"rates_by": "~ exposed"}),
        ("exposed ~ test + z", {"misclassified": "test"}),
    ],
)
def test_every_kind_of_fit_is_widened_by_a_clean_audit(formula, model):
    table = cohort(4000, 40).assign(test=lambda rows: rows["case"], weight=1)
    fit = mm.fit_misclassified(
        formula, table, survey_weights="weight", **AUDITED, **model, check=False
    )
    profile = mm.fit_misclassified(formula, table, **AUDITED, **model, check=False)
    widths = [np.diff(one.prevalence().iloc[0, 1:])[0] for one in (fit, profile)]
    assert 0.8 < widths[0] / widths[1] < 3


def test_many_errors_leave_the_intervals_nearly_as_they_were():
    table = cohort(1500, 500).assign(weight=1)
    fit = mm.fit_misclassified(FORMULA, table, survey_weights="weight", **AUDITED, check=False)
    assert_allclose(np.diff(fit.conf_int()), np.diff(fit.conf_int(method="wald")), rtol=0.03)
