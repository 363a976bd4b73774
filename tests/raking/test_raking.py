"""Raking, against R's survey, against the plain equations, and on bad input."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import mismeasure as mm

PEER = json.loads(Path(__file__).with_name("survey.json").read_text(encoding="utf-8"))
FORMULA, PROXIES = "high ~ weight + age", {"high": "told_diabetes", "weight": "reported_weight"}


@pytest.fixture(scope="module")
def adults():
    """Everyone who was told that they have diabetes, and every fifth of the rest, is measured."""
    table = mm.datasets.load("nhanes")
    chosen = (table["told_diabetes"] == 1) | (table.index % 5 == 0)
    return table.assign(
        high=((table["a1c"] >= 6.5) * 1).where(chosen), weight=table["weight"].where(chosen)
    )


def rake(table, formula=FORMULA, **options):
    return mm.fit_raking(
        formula, table, **{"proxies": PROXIES, "strata": "told_diabetes", **options}
    )


def test_error_on_both_sides_gives_what_rs_survey_gives(adults):
    fit = rake(adults)
    assert_allclose(fit.params, PEER["coef"], atol=1e-6)
    assert_allclose(fit.bse, PEER["se"], rtol=0.005)


def test_the_weights_solve_the_raking_equations(adults):
    columns = sm.add_constant(adults[["reported_weight", "age"]]).to_numpy()
    naive = sm.Logit(adults["told_diabetes"], columns).fit(disp=False, tol=1e-12)
    helpers = np.column_stack(
        [
            pd.get_dummies(adults["told_diabetes"]),
            naive.model.score_obs(naive.params) @ naive.cov_params() * 1000,
        ]
    ).astype(float)
    chosen = adults["high"].notna()
    start = (1 / chosen.groupby(adults["told_diabetes"]).transform("mean"))[chosen].to_numpy()
    own = helpers[chosen]
    tilt = optimize.fsolve(
        lambda t: start * np.exp(own @ t) @ own - helpers.sum(axis=0), np.zeros(5), xtol=1e-12
    )
    assert_allclose(rake(adults).raked_weights, start * np.exp(own @ tilt), rtol=1e-5)


def test_perfect_proxies_give_the_fit_to_everyone():
    table = mm.datasets.load("nhanes")
    hidden = table.assign(true=table["weight"].where(table.index % 10 == 0))
    fit = mm.fit_raking("told_diabetes ~ true", hidden, proxies={"true": "weight"})
    everyone = sm.Logit(table["told_diabetes"], sm.add_constant(table["weight"])).fit(
        disp=False, cov_type="HC0"
    )
    assert_allclose(fit.params, everyone.params, rtol=1e-6)
    assert_allclose(fit.bse, everyone.bse, rtol=0.15)


def test_a_probability_can_stand_for_the_outcome_and_a_covariate_can_have_no_proxy(adults):
    table = adults.assign(score=0.1 + 0.8 * adults["told_diabetes"])
    fit, usual = rake(table, proxies={"high": "score", "weight": None}), rake(adults)
    assert np.all(np.abs(fit.params - usual.params) < 2 * fit.bse)
    assert fit.bse["weight"] > usual.bse["weight"]


def test_a_design_whose_strata_are_left_out_is_caught(adults):
    with pytest.warns(mm.AssumptionWarning) as seen:
        rake(adults, strata=None)
    assert 'Try strata=["told_diabetes"]' in str(seen[0].message)


def test_totals_that_no_weights_can_give_fall_back_to_plain_weighting():
    x = np.linspace(-2, 2, 400)
    table = pd.DataFrame({"y": np.arange(400) % 2, "proxy": x})
    table["x"] = np.where(np.where(table["y"], x > 1, x < -1), np.sin(9 * x), np.nan)
    with pytest.warns(mm.ConvergenceWarning, match="not raked"):
        fit = mm.fit_raking("y ~ x", table, proxies={"x": "proxy"}, check=False)
    assert_allclose(fit.params, mm.fit_logistic("y ~ x", table.dropna()).params, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"proxies": {}}, "must give each true column"),
        ({"proxies": {"reported_weight": "weight"}}, "not in the formula"),
        ({"proxies": {"high": "told_diabetes"}}, "'weight' is missing outside the subsample too"),
        ({"proxies": {"high": None, "weight": None}}, "the outcome needs one"),
        ({"strata": "weight"}, "Everyone must have the strata"),
        ({"strata": ["age", "female", "told_diabetes"]}, "Nobody in stratum"),
    ],
)
def test_a_wrong_design_is_named(adults, options, message):
    with pytest.raises(mm.InputError, match=message):
        rake(adults, **options)
