"""The default interval of a raked fit, where the subsample is small or finds few errors."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import mismeasure as mm


def audited(size, errors, population=10**8):
    """Half are labelled 1. The audit finds `errors` among those labelled 0, and none among the rest."""
    half = size // 2
    rows = [(0, 0, half - errors), (0, 1, errors), (1, 1, half)]
    rows += [(label, np.nan, population // 2 - half) for label in (0, 1)]
    table = pd.DataFrame(rows, columns=["label", "truth", "count"])
    return mm.fit_raking("truth ~ 1", table, proxies={"truth": "label"}, weights="count")


def test_an_audit_that_finds_no_error_allows_about_three_in_its_size():
    lower, upper = expit(audited(100, 0).conf_int().iloc[0])
    assert upper - 0.5 == pytest.approx(3 / 100, rel=0.05)
    assert 0.5 - lower == pytest.approx(3 / 100, rel=0.05)


@pytest.mark.parametrize("size", [100, 400])
def test_an_audit_covers_whatever_the_rate_of_errors(size):
    """The coverage is exact: a sum over the binomial number of errors that the audit might find."""
    found = np.arange(30)
    limits = np.array([expit(audited(size, errors).conf_int().iloc[0]) for errors in found])
    coverages = []
    for expected in np.arange(0.25, 12, 0.25):
        rate = expected / (size // 2)
        truth = 0.5 + rate / 2
        covers = (limits[:, 0] <= truth) & (truth <= limits[:, 1])
        coverages.append(stats.binom.pmf(found, size // 2, rate) @ covers)
    assert min(coverages) > 0.9 and np.mean(coverages) > 0.95


def half_widths(fit):
    return fit.conf_int()["upper"] - fit.params


@pytest.mark.parametrize("kind", ["amount", "labels"])
def test_a_record_that_was_always_right_in_the_audit_is_not_taken_to_be_perfect(kind):
    table = mm.datasets.load("nhanes")
    record = table["weight"]
    if kind == "labels":
        record = pd.cut(record, [0, 65, 80, 95, 300], labels=list("abcd")).astype(str)
    table = table.assign(record=record, true=record.where(table.index % 40 == 0))
    fit = mm.fit_raking("told_diabetes ~ true", table, proxies={"true": "record"})
    assert (half_widths(fit) > 1.5 * 1.96 * fit.bse).iloc[1:].all()


def test_a_large_subsample_with_many_errors_has_nearly_walds_interval():
    table = mm.datasets.load("nhanes")
    table["high"] = ((table["a1c"] >= 6.5) * 1).where(table.index % 2 == 0)
    fit = mm.fit_raking("high ~ age + female", table, proxies={"high": "told_diabetes"})
    assert_allclose(half_widths(fit), 1.96 * fit.bse, rtol=0.015)
    assert (half_widths(fit) > 1.96 * fit.bse).all()


def test_with_everyone_measured_the_log_link_is_poisson_regression_with_a_sandwich():
    table = mm.datasets.load("nhanes")
    formula = "told_diabetes ~ weight + age"
    fit = mm.fit_raking(formula, table, proxies={"weight": "reported_weight"}, link="log")
    peer = smf.poisson(formula, table).fit(disp=False, cov_type="HC0")
    assert_allclose(fit.params, peer.params, rtol=1e-6)
    assert_allclose(half_widths(fit), 1.959964 * peer.bse, rtol=1e-5)
    assert fit.ratio_name == "prevalence ratio"


def test_a_factors_intervals_and_joint_test_do_not_depend_on_order_or_coding():
    table = mm.datasets.load("nhanes")
    true, record = (
        pd.qcut(table[name], 4, list("abcd")).astype(str) for name in ("weight", "reported_weight")
    )
    # Thirty of each level, so that they tie for the commonest.
    table = table.assign(record=record, true=true.where(true.groupby(true).cumcount() < 30))

    def rake(rows, term="true"):
        formula = f"told_diabetes ~ {term}"
        return mm.fit_raking(formula, rows, proxies={"true": "record"}, check=False)

    assert_allclose(rake(table[::-1]).conf_int(), rake(table).conf_int(), rtol=1e-6)
    recoded = rake(table, "C(true, contr.treatment(base='c'))")
    assert_allclose(recoded.wald_test("true"), rake(table).wald_test("true"), rtol=1e-6)


@pytest.mark.parametrize(
    "fit",
    [
        partial(mm.fit_two_stage, strata="test"),
        partial(mm.fit_two_stage, strata="test", method="wl"),
        partial(mm.fit_validation, exposure="true", surrogate="test", link="logit"),
    ],
)
def test_a_model_whose_audit_found_no_error_does_not_claim_to_have_measured_everyone(fit):
    rows = [(0, 0, 75, 15_500), (1, 0, 11, 2_100), (0, 1, 9, 1_600), (1, 1, 5, 750)]
    table = pd.DataFrame(
        [(y, test, test, audited) for y, test, audited, _ in rows]
        + [(y, test, np.nan, rest) for y, test, _, rest in rows],
        columns=["y", "test", "true", "count"],
    )
    with warnings.catch_warnings(action="ignore", category=mm.MismeasureWarning):
        result = fit("y ~ true", table, weights="count")
    assert half_widths(result)["true"] == pytest.approx(half_widths(result.design_based)["true"])
    assert half_widths(result)["true"] > 3 * 1.96 * result.bse["true"]
