"""Clusters and survey weights, against R's survey, against algebra, and on bad input."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import mismeasure as mm
from design_examples import adults
from mismeasure.core.inference._influence import Influence
from mismeasure.core.inputs._sampling import Sampling

PEER = json.loads(Path(__file__).with_name("survey.json").read_text(encoding="utf-8"))
DESIGNS = {
    "weights": {"survey_weights": "wt"},
    "clusters": {"cluster": "clinic"},
    "both": {"cluster": "clinic", "survey_weights": "wt"},
}
ADULTS = adults()


def logistic(table=ADULTS, **design):
    return mm.fit_logistic("told_diabetes ~ weight + age", table, **design)


def raking(table=ADULTS, **design):
    hidden = table.assign(weight=table["weight"].where(table["high"].notna()))
    proxies = {"high": "told_diabetes", "weight": "reported_weight"}
    return mm.fit_raking(
        "high ~ weight + age", hidden, proxies=proxies, strata="told_diabetes", **design
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_the_ordinary_fit_is_svyglms(design):
    fit = logistic(**DESIGNS[design])
    assert_allclose(fit.params, PEER[f"logistic, {design}"]["coef"], rtol=1e-6)
    assert_allclose(fit.bse, PEER[f"logistic, {design}"]["se"], rtol=1e-6)


@pytest.mark.parametrize(
    ("design", "tolerance"),
    # With clusters the peer is a jackknife, which agrees with a linearisation only to first order.
    [("weights", 0.001), ("log link", 0.001), ("clusters", 0.03), ("both", 0.03)],
)
def test_the_raked_fit_is_surveys(design, tolerance):
    fit = raking(**DESIGNS.get(design, {"link": "log"}))
    assert_allclose(fit.params, PEER[f"raking, {design}"]["coef"], rtol=1e-6)
    assert_allclose(fit.bse, PEER[f"raking, {design}"]["se"], rtol=tolerance)


@pytest.mark.parametrize("fit", [logistic, raking])
def test_the_scale_of_the_weights_the_clusters_labels_and_the_order_change_nothing(fit):
    changed = ADULTS.sample(frac=1, random_state=1).reset_index(drop=True)
    changed = changed.assign(
        wt=changed["wt"] / 777,
        region=changed["clinic"] // 7,
        site="s" + (changed["clinic"] % 7).astype(str),
    )
    theirs = fit(changed, cluster=["region", "site"], survey_weights="wt")
    assert_allclose(theirs.tidy(), fit(**DESIGNS["both"]).tidy(), rtol=1e-6)


@pytest.mark.parametrize("fit", [logistic, raking])
@pytest.mark.parametrize("design", DESIGNS)
def test_counts_are_repeated_rows(fit, design):
    table = ADULTS[:1500].assign(count=lambda rows: 1 + (rows.index % 4 == 1))
    repeated = table.loc[table.index.repeat(table["count"])]
    counted = fit(table, weights="count", **DESIGNS[design], check=False)
    assert_allclose(counted.tidy(), fit(repeated, **DESIGNS[design], check=False).tidy(), rtol=1e-6)


def test_entering_everyone_twice_in_clusters_of_two_adds_no_precision():
    once = ADULTS.assign(person=ADULTS.index)
    twice = logistic(pd.concat([once, once]), cluster="person")
    assert_allclose(twice.bse, logistic(once, cluster="person").bse, rtol=1e-8)


def test_a_weight_of_zero_leaves_a_row_out():
    table = ADULTS.assign(wt=ADULTS["wt"] * (ADULTS["female"] == 1))
    fit = logistic(table, survey_weights="wt")
    assert_allclose(fit.tidy(), logistic(table.query("female == 1"), survey_weights="wt").tidy())
    assert fit.nobs == ADULTS["female"].sum()


def test_raked_weights_count_the_population():
    fit = raking(survey_weights="wt")
    assert fit.raked_weights.sum() == pytest.approx(ADULTS["wt"].sum(), rel=0.02)


def test_the_mean_of_equal_clusters_gets_students_interval():
    """Each cluster's leverage is 1 / G, so the correction is Bessel's, with G - 1 degrees of freedom."""
    clusters, size = 12, 40
    rng = np.random.default_rng(0)
    signs = np.where(rng.random((clusters, size)) < rng.uniform(0.2, 0.8, (clusters, 1)), 1.0, -1.0)
    sampling = Sampling(np.ones(signs.size), cluster=np.repeat(np.arange(clusters), size))
    variances, degrees = Influence(signs.reshape(1, -1), sampling).spread(np.eye(1))
    assert variances[0] == pytest.approx(np.sum(signs.sum(axis=1) ** 2) * 12 / 11, rel=1e-5)
    assert degrees[0] == pytest.approx(11)


def test_the_series_for_the_leverages_is_the_matrix_root():
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(8), [10, 20, 30, 40, 10, 20, 30, 80])
    values = rng.normal(size=(3, 240)) * [[1], [1e-4], [50]] + [[1], [0], [9]] * np.sin(cluster)
    expected = 0
    for label in range(8):
        own = values[:, cluster == label]
        leverage = own @ own.T @ np.linalg.inv(values @ values.T)
        expected += linalg.solve(linalg.sqrtm(np.eye(3) - leverage), own.sum(axis=1)) ** 2
    variances, _ = Influence(values, Sampling(np.ones(240), cluster=cluster)).spread(np.eye(3))
    assert_allclose(variances, expected, rtol=0.01)


def test_few_clusters_widen_the_default_interval_and_its_tests_agree():
    fit = logistic(ADULTS.assign(region=ADULTS["clinic"] % 6), cluster="region")
    half_widths = fit.conf_int()["upper"] - fit.params
    assert (half_widths >= stats.t.ppf(0.975, 5) * fit.bse).all()
    assert_allclose(fit.conf_int(method="wald")["upper"], fit.params + 1.959964 * fit.bse)
    at_limit = fit.wald_test("age", fit.conf_int().loc["age", "lower"])
    assert at_limit["p_value"] == pytest.approx(0.05)
    assert fit.conf_int(fit.pvalues["age"]).loc["age", "lower"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("design", DESIGNS.values())
def test_what_needs_a_likelihood_is_refused(design):
    fit = logistic(**design)
    assert fit.llf is None and fit.aic is None
    for call in (lambda: fit.conf_int(method="profile"), lambda: fit.lr_test("age")):
        with pytest.raises(mm.InputError, match="not the likelihood"):
            call()


def test_whole_clusters_in_the_subsample_are_not_taken_for_selection_by_age():
    table = ADULTS.assign(band=ADULTS["age"] // 2)
    table["true"] = table["weight"].where(table["band"].isin([10, 12, 13, 17, 19, 21, 25, 28, 37]))
    call = {"formula": "told_diabetes ~ true + age", "proxies": {"true": "reported_weight"}}
    assert mm.fit_raking(data=table, cluster="band", **call).checks["passed"].all()
    with pytest.warns(mm.AssumptionWarning, match="depends on 'age'"):
        mm.fit_raking(data=table, **call)


@pytest.mark.parametrize(
    ("changes", "design", "message"),
    [
        ({}, {"cluster": "hospital"}, "no column 'hospital'"),
        ({}, {"cluster": []}, "cluster is empty"),
        ({}, {"cluster": ADULTS["clinic"].to_numpy()}, "Expected the name of a column"),
        ({"clinic": 1}, {"cluster": "clinic"}, "there must be several"),
        ({"clinic": ADULTS["clinic"].replace(3, np.nan)}, {"cluster": "clinic"}, "missing in row"),
        ({"wt": ADULTS["wt"].shift()}, {"survey_weights": "wt"}, "missing in row 0"),
        ({"wt": -1}, {"survey_weights": "wt"}, "negative in row 0"),
        ({"wt": 0}, {"survey_weights": "wt"}, "Every survey weight"),
        ({"wt": "heavy"}, {"survey_weights": "wt"}, "finite numbers"),
        ({}, {"weights": "wt", "survey_weights": "wt"}, "given as both"),
    ],
)
@pytest.mark.parametrize("fit", [logistic, raking])
def test_a_wrong_design_is_named(fit, changes, design, message):
    with pytest.raises(mm.InputError, match=message):
        fit(ADULTS.assign(**changes), **design)


@pytest.mark.parametrize("fit", [mm.fit_logistic, partial(mm.fit_raking, proxies={"hdl": None})])
def test_a_clusters_own_term_has_no_standard_error(fit):
    table = ADULTS.assign(site=ADULTS.index % 8, pair=ADULTS.index % 8 < 2)
    with pytest.warns(mm.MismeasureWarning) as seen:
        own = fit("told_diabetes ~ hdl + C(site)", table, cluster="site", check=False)
        shared = fit("told_diabetes ~ hdl + pair", table, cluster="site", check=False)
    assert sum("rests almost wholly on one cluster" in str(one.message) for one in seen) == 1
    assert own.conf_int()[1:].dropna().index.tolist() == ["hdl"]
    assert "nan" not in own.summary()
    assert shared.conf_int().notna().all(axis=None)


def test_a_joint_test_holds_its_size_with_ten_clusters():
    rejections = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        cluster = rng.integers(10, size=600)
        risk = rng.uniform(0.25, 0.55, 10)[cluster]
        table = pd.DataFrame(np.eye(6)[rng.integers(6, size=600), 1:], columns=list("abcde"))
        table = table.assign(y=rng.random(600) < risk, cluster=cluster)
        fit = mm.fit_logistic("y ~ a + b + c + d + e", table, cluster="cluster", check=False)
        rejections += fit.wald_test(list("abcde"))["p_value"] < 0.05
    assert stats.binomtest(rejections, 300, 0.05).pvalue > 0.01


def test_more_coefficients_than_the_clusters_can_test_are_refused():
    table = ADULTS.assign(site=ADULTS.index % 4, decade=ADULTS["age"] // 10)
    fit = mm.fit_logistic("told_diabetes ~ C(decade)", table, cluster="site")
    with pytest.raises(mm.InputError, match="too few clusters to test 6"):
        fit.wald_test("decade")


def test_a_few_heavy_weights_widen_a_raked_interval_as_they_do_an_ordinary_one():
    table = ADULTS[:150].assign(wt=np.random.default_rng(0).lognormal(0, 1.5, 150))
    call = {"formula": "told_diabetes ~ weight", "data": table, "survey_weights": "wt"}
    raked = mm.fit_raking(**call, proxies={"weight": "reported_weight"})
    ordinary = mm.fit_logistic(**call)
    # The ordinary fit's variance has the factor n / (n - 1), and no other difference is left.
    widths = [fit.conf_int()["upper"] - fit.params for fit in (raked, ordinary)]
    assert_allclose(*widths, rtol=1 / 150)
    assert (raked.conf_int()["upper"] > raked.params + 2.2 * raked.bse).all()
