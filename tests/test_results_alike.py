"""What every result offers, whichever estimator made it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mismeasure as mm
from every_fit import FITS, TABLE, fit

pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.MismeasureWarning")
SITES = ["C(site)[T.b]", "C(site)[T.c]"]
WITH_LIKELIHOOD = ["logistic", "conditional", "misclassified", "two-stage ml"]
WITH_LIKELIHOOD += ["validation ml", "validation uncorrected", "exposure", "replicates ml"]
WITH_RISKS = [name for name in FITS if not name.startswith(("conditional", "sources"))]


def test_aic_and_both_tests_are_those_of_statsmodels():
    ours, peer = fit("logistic"), smf.logit("y ~ whole + age + C(site)", TABLE).fit(disp=False)
    smaller = smf.logit("y ~ whole + age", TABLE).fit(disp=False)
    wald = peer.wald_test("C(site)[T.b] = 0.1, C(site)[T.c] = 0.2", scalar=True)
    assert ours.aic == pytest.approx(peer.aic)
    assert_allclose(ours.wald_test("site", [0.1, 0.2]), [wald.statistic, wald.pvalue, 2], rtol=1e-6)
    assert ours.lr_test("site")["statistic"] == pytest.approx(2 * (peer.llf - smaller.llf))
    assert_allclose(ours.predict(), peer.predict(), rtol=1e-7)


# In the last two the covariates also model the exposure, so the smaller fit drops more than three terms.
@pytest.mark.parametrize("name", WITH_LIKELIHOOD[:-2])
def test_a_joint_test_and_aic_agree_with_fitting_the_smaller_model(name, monkeypatch):
    if name == "validation ml":
        monkeypatch.setitem(FITS[name].keywords, "mean", "first")
    larger, smaller = fit(name), fit(name, "x")
    test = larger.lr_test(["age", "C(site)"])
    assert_allclose(test[["statistic", "df"]], [2 * (larger.llf - smaller.llf), 3], atol=1e-5)
    assert larger.aic - smaller.aic == pytest.approx(6 - test["statistic"], abs=1e-5)


@pytest.mark.parametrize("name", FITS)
def test_a_factor_can_be_named_in_three_ways(name):
    ours = fit(name)
    slopes = ours.params[SITES]
    statistic = slopes @ np.linalg.solve(ours.cov_params().loc[SITES, SITES], slopes)
    for terms in ("site", "C(site)", SITES):
        assert_allclose(ours.wald_test(terms, method="wald")[["statistic", "df"]], [statistic, 2])
    assert ours.wald_test("x")["p_value"] == pytest.approx(ours.pvalues["x"])
    assert (ours.aic is None) == (name not in WITH_LIKELIHOOD)
    assert (ours.seed == 1) == name.startswith("sources")


def test_interactions_and_splines_are_factors_of_their_own():
    ours = fit("logistic", "bs(age, df=3) + C(site) * x")
    assert [ours.wald_test(name)["df"] for name in ("age", "site", "site:x", "x")] == [3, 2, 2, 1]


def test_one_coefficients_test_still_unpacks_as_two_numbers():
    statistic, p_value = fit("logistic").lr_test("x")
    assert fit("logistic").lr_test(["x"]).tolist() == [statistic, p_value, 1]


@pytest.mark.parametrize("name", WITH_RISKS)
def test_predict_needs_no_argument(name):
    shuffled = TABLE.sample(frac=1, random_state=1)
    ours = fit(name, table=shuffled)
    risks = ours.predict()
    assert risks.notna().all() and risks.index.equals(
        shuffled.index[shuffled.index.isin(risks.index)]
    )
    known = shuffled.assign(x=shuffled["first"]) if "uncorrected" in name else shuffled
    if name.startswith(("exposure", "replicates")):
        assert risks.mean() == pytest.approx(TABLE["y"].mean(), abs=0.002)
        return
    known = known.dropna(subset="x")
    assert_allclose(risks[known.index], ours.predict(known), rtol=1e-9)


@pytest.mark.parametrize("name", FITS)
def test_a_saved_result_has_no_unused_column(name):
    saved = pickle.dumps(ours := fit(name))
    assert b"Unused" not in saved and b"surname" not in saved
    assert str(pickle.loads(saved)) == str(ours)


def test_completed_tables_have_the_other_columns_until_the_result_is_saved():
    ours = fit("sources gibbs")
    whole, saved = next(ours.completed()), next(pickle.loads(pickle.dumps(ours)).completed())
    assert whole["surname"].equals(TABLE["surname"])
    pd.testing.assert_frame_equal(saved, whole[saved.columns])


@pytest.mark.parametrize(
    "term",
    ["I(age - age.mean())", "I(age / np.std(age))", "I(age > age.median())", "I(age.rank())"]
    + ["I(age / max(age))", "I(age - age.min()):whole", "C(age > np.quantile(age, 0.3))"],
)
def test_a_term_that_reads_other_rows_predicts_only_for_the_fitted_table(term):
    ours = fit("logistic", term)
    assert_allclose(ours.predict(TABLE), ours.predict())
    with pytest.raises(mm.InputError, match="depends on the other rows"):
        ours.predict(TABLE[:1])


@pytest.mark.parametrize("term", ["center(age)", "scale(age)", "poly(age, 2)", "bs(age, df=4)"])
def test_a_stateful_term_predicts_row_by_row(term):
    ours = fit("logistic", f"{term} + log(whole) + C(site)")
    assert_allclose([ours.predict(TABLE[k : k + 1]).item() for k in range(3)], ours.predict()[:3])


@pytest.mark.parametrize("name", FITS)
def test_between_two_groups_with_no_events_the_estimate_is_undefined(name):
    table = TABLE.assign(y=TABLE["y"] * (TABLE["site"] == "c"))
    table["set"] = table.groupby("y").cumcount() % 50
    with pytest.warns(mm.BoundaryWarning, match="undefined"):
        params = fit(name, "x + C(site)", table).params
    assert np.isnan(params[SITES[0]]) and params[SITES[1]] == np.inf and np.isfinite(params["x"])


def test_a_bias_analysis_records_a_seed_that_repeats_it():
    model = {"formula": "y ~ age", "data": TABLE, "term": "age", "draws": 20}
    first = mm.bias_analysis(**model, sensitivity=(90, 10), specificity=0.99)
    again = mm.bias_analysis(**model, sensitivity=(90, 10), specificity=0.99, seed=first.seed)
    pd.testing.assert_frame_equal(first.draws, again.draws)


def test_one_stray_gap_is_counted_as_one_row():
    table = TABLE.assign(age=TABLE["age"].mask(TABLE.index.isin([0, 700])))
    with pytest.warns(mm.MissingDataWarning, match="loses 1 of its rows .* of 'age'"):
        fit("two-stage ml", table=table)
