"""The raked twin of a validated study, and its comparison with the model."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mismeasure as mm
from misclassified_examples import FORMULA, KNOWN, RISKS, UNKNOWN, cohort

TABLE = cohort(1500, 500).assign(clinic=np.arange(1500) % 30, weight=1 + np.arange(1500) % 7)
VALIDATED = UNKNOWN | {"truth": "truth"}
COVARIATE = VALIDATED | {"misclassified": "test"}
DESIGNS = [{}, {"cluster": "clinic"}, {"survey_weights": "weight"}]


def assert_same(one, other):
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(one.tidy()[columns], other.tidy()[columns], rtol=1e-6)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_an_outcomes_twin_is_the_raked_fit_that_the_docstring_states(design):
    fit = mm.fit_misclassified(FORMULA, TABLE, **VALIDATED, **design)
    raked = mm.fit_raking(
        "truth ~ exposed + z", TABLE, proxies={"truth": "test"}, strata="test", **design
    )
    assert_same(fit.design_based, raked)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("terms", ["{} + z", "C({}) * z"])
def test_a_covariates_twin_is_too_and_keeps_the_fits_names(terms, design):
    fit = mm.fit_misclassified(f"exposed ~ {terms.format('test')}", TABLE, **COVARIATE, **design)
    raked = mm.fit_raking(
        f"exposed ~ {terms.format('truth')}",
        TABLE,
        proxies={"truth": "test"},
        strata=["exposed", "test"],
        **design,
    )
    assert_same(fit.design_based, raked)
    assert fit.design_based.params.index.equals(fit.params.index)
    assert fit.design_based.assumed == raked.assumed


@pytest.mark.parametrize("link", RISKS)
def test_a_saturated_twin_is_the_double_sampling_estimate_under_every_link(link):
    herpes = mm.datasets.load("herpes")
    fit = mm.fit_misclassified(
        "inaccurate ~ case", herpes, weights="count", truth="accurate", link=link, **UNKNOWN
    )
    controls = (750 * 16 / 49 + 562 * 16 / 27) / 1312
    cases = (336 * 5 / 18 + 396 * 18 / 21) / 732
    # Raking reproduces each of the four cells' totals, so it is post-stratification.
    assert_allclose(RISKS[link](np.cumsum(fit.design_based.params)), [controls, cases])


@pytest.mark.parametrize(
    "formula, model", [("test ~ exposed", VALIDATED), ("exposed ~ test", COVARIATE)]
)
def test_labels_counts_and_order_do_not_change_the_twin(formula, model):
    columns = ["test", "truth", "exposed"]
    counts = TABLE.value_counts(columns, dropna=False).rename("n").reset_index()
    for name in ("test", "truth"):
        counts[name] = counts[name].map({0: "no", 1: "yes"})
    pooled = mm.fit_misclassified(formula, counts.set_axis([7] * len(counts)), weights="n", **model)
    by_subject = mm.fit_misclassified(formula, TABLE, **model)
    assert_same(pooled.design_based, by_subject.design_based)
    assert_same(pickle.loads(pickle.dumps(pooled)).design_based, by_subject.design_based)


def test_those_with_no_test_are_a_stratum_of_their_own():
    table = TABLE.assign(test=TABLE["test"].mask(TABLE.index < 60))
    fit = mm.fit_misclassified(FORMULA, table, **VALIDATED)
    table = table.assign(result=table["test"].fillna(2), test=table["test"].fillna(table["truth"]))
    raked = mm.fit_raking("truth ~ exposed + z", table, proxies={"truth": "test"}, strata="result")
    assert_same(fit.design_based, raked)


@pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")
@pytest.mark.parametrize("spread, strata", [(0, "ratio"), (0.1, "above_one")])
def test_likelihood_ratios_are_stratified_by_grade_or_by_side(spread, strata):
    ratio = np.where(TABLE["test"] == 1, 8, 2 / 9) * np.exp(spread * np.sin(TABLE.index))
    table = TABLE.assign(ratio=ratio, share=ratio / (1 + ratio), above_one=ratio > 1)
    fit = mm.fit_misclassified(FORMULA, table, likelihood_ratio="ratio", truth="truth")
    raked = mm.fit_raking("truth ~ exposed + z", table, proxies={"truth": "share"}, strata=strata)
    assert_same(fit.design_based, raked)


def test_there_is_no_twin_if_only_positives_were_verified_and_the_summary_says_why():
    table = TABLE.assign(truth=TABLE["truth"].where(TABLE["test"] == 1))
    fit = mm.fit_misclassified(FORMULA, table, truth="truth", **KNOWN)
    assert fit.design_based is None
    assert "Nobody with 'test=0' was validated" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("model", [KNOWN, VALIDATED | {"check": False}])
def test_there_is_no_twin_without_a_gold_standard_or_checks(model):
    assert mm.fit_misclassified(FORMULA, TABLE, **model).design_based is None


def test_estimates_that_differ_send_the_user_to_the_twin_first():
    table = cohort(6000, 1500)
    is_inflated = (table["exposed"] == 1) & (table.index % 6 == 0)
    table = table.assign(test=table["test"].mask(is_inflated, 1))
    with pytest.warns(mm.AssumptionWarning):
        fit = mm.fit_misclassified(FORMULA, table, **VALIDATED)
    checks = fit.checks.set_index("check")
    assert not checks.loc["the two estimates agree", "passed"]
    assert checks.loc[~checks["passed"], "remedy"].str.startswith("Report the design-based").all()
    lower, upper = fit.design_based.conf_int().loc["exposed"]
    if_all_validated = mm.fit_logistic("case ~ exposed + z", table).params["exposed"]
    assert lower < if_all_validated < upper < fit.params["exposed"]


def test_validation_by_a_covariate_is_reported_with_advice_that_can_be_followed():
    table = cohort(3000, 3000)
    is_chosen = table.index % np.where(table["exposed"] == 1, 3, 10) == 0
    table["truth"] = table["truth"].where(is_chosen)
    rates = {"sensitivity": "found", "specificity": "cleared"}
    twin = mm.fit_misclassified(FORMULA, table, truth="truth", **rates).design_based
    (note,) = twin.notes
    assert note.columns == ("exposed",)
    assert "Call fit_raking yourself, with 'test', 'exposed' as strata" in note
    raked = mm.fit_raking(
        twin.formula, table, proxies={"truth": "test"}, strata=["test", "exposed"]
    )
    assert not raked.notes
