"""Clusters, survey weights, uncertain corrections, and repeats that were not made at random."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import mismeasure as mm

METHODS = mm.fit_replicates.options["method"]
SAME_MEAN = "the repeats have the same mean"
SAME_IN_CASES = "the error is the same in cases"


def study(size=1200, slope=0.6, noise=0.8, between_clinics=0.0):
    rng = np.random.default_rng(1)
    clinic = np.arange(size) % 40
    in_exposure, in_risk = between_clinics * rng.normal(size=(2, 40))[:, clinic]
    z = rng.normal(size=size)
    x = 0.4 * z + in_exposure + rng.normal(size=size)
    y = rng.binomial(1, special.expit(-1 + slope * x + 0.3 * z + in_risk))
    values = x[:, None] + rng.normal(0, noise, (size, 2))
    table = pd.DataFrame(values, columns=["a", "b"])
    return table.assign(y=y, z=z, clinic=clinic, w=rng.integers(1, 5, size))


def fit(table, replicates=("a", "b"), **options):
    with warnings.catch_warnings(action="ignore", category=mm.AssumptionWarning):
        return mm.fit_replicates("y ~ x + z", table, exposure="x", replicates=replicates, **options)


def verdict(table, name, **options):
    return fit(table, **options).checks.set_index("check").loc[name]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("given", [{}, {"error_variance": 0.64}])
def test_standard_errors_with_clusters_and_weights_are_the_jackknifes(method, given):
    table = study(between_clinics=0.5)
    table.loc[800:, "b"] = np.nan
    options = {"method": method, "check": False, **given}
    ours = fit(table, cluster="clinic", survey_weights="w", **options)
    as_counts = fit(table, weights="w", **options)
    assert_allclose(ours.params, as_counts.params, rtol=1e-6)
    assert ours.nobs == len(table)

    refits = [fit(table[table["clinic"] != k], weights="w", **options) for k in range(40)]
    estimates = np.array([[*each.params, *each.nuisance] for each in refits])
    jackknife = np.sqrt(39 * estimates.var(axis=0))
    # The jackknife runs a few percent high with 40 clusters.
    assert_allclose([*ours.bse, *ours.nuisance_bse], jackknife, rtol=0.06, atol=1e-6)


def test_a_clustered_fit_has_no_likelihood_and_keeps_no_unused_column():
    table = study().assign(unused="a secret")
    clustered = fit(table, cluster="clinic")
    assert clustered.llf is None
    with pytest.raises(mm.InputError, match="not the likelihood"):
        clustered.lr_test("x")
    saved = pickle.dumps(clustered)
    assert b"a secret" not in saved
    assert_allclose(pickle.loads(saved).conf_int(), clustered.conf_int())
    assert "subjects are independent (if not, give cluster)" in fit(table).assumed


def test_an_uncertain_reliability_gives_a_profile_interval_or_a_warning_that_leads_to_one():
    table = study(600, slope=1.0, noise=1.3)
    # Sixteen repeats, at the quantiles of their distribution given the first measurement.
    attenuation = 1 / (1 + 1.3**2)
    expected = attenuation * table["a"] + (1 - attenuation) * 0.4 * table["z"]
    spread = 1.3 * np.sqrt(1 + attenuation)
    table["b"] = expected[:16] + stats.norm.ppf((np.arange(16) + 0.5) / 16, scale=spread)
    by_likelihood = fit(table)
    assert not by_likelihood.notes
    assert by_likelihood.pvalues["x"] == by_likelihood.lr_test("x")["p_value"]
    assert by_likelihood.pvalues["x"] == fit(table, check=False).pvalues["x"]
    row = verdict(table, "the reliability is well estimated", method="regression-calibration")
    assert not row["passed"]
    assert 'method="ml"' in row["remedy"]


def test_a_wild_repeat_widens_the_interval_in_place_of_a_warning():
    table = study(3000, slope=1.0)
    table.loc[300:, "b"] = np.nan
    plain = fit(table)
    assert_allclose(plain.conf_int(), plain.conf_int(method="wald"))
    table.loc[[0, 1], "b"] += [9, -9]
    wild = fit(table)
    assert not wild.notes
    widths = [np.ptp(wild.conf_int(method=method).loc["x"]) for method in ("auto", "wald")]
    assert widths[0] > 1.3 * widths[1]


def test_with_everyone_repeated_the_test_of_a_drift_is_the_paired_one():
    table = study(noise=1.5)
    t = stats.ttest_rel(table["b"], table["a"]).statistic
    assert verdict(table, SAME_MEAN)["statistic"] == pytest.approx(t**2 * 1200 / 1199)


def test_with_chosen_repeats_its_variance_is_the_jackknifes():
    table = study(600, noise=1.2)
    table["b"] = (table["b"] + 0.5).where(table["a"] > 0)

    def drift(part, columns):
        design = sm.add_constant(part[columns].to_numpy())
        first = part["a"].to_numpy()
        residuals = first - design @ np.linalg.lstsq(design, first)[0]
        differences = part["b"].to_numpy() - first
        both = ~np.isnan(differences)
        return np.polyfit(residuals[both], differences[both], 1)[1]

    def statistic(columns):
        variance = 599 * np.var([drift(table.drop(k), columns) for k in table.index])
        return drift(table, columns) ** 2 / variance

    expected = min(statistic(["z"]), statistic(["z", "y"]))
    assert verdict(table, SAME_MEAN)["statistic"] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("chosen", ["a > 0.8", "y == 1", "y == 1 or clinic < 4", "abs(a) > 1"])
def test_choosing_who_is_repeated_raises_no_alarm(chosen):
    table = study(30_000, slope=2.0)
    table["b"] = table["b"].where(table.eval(chosen))
    checks = fit(table).checks.set_index("check")
    assert checks["passed"].all()
    assert not checks.loc[SAME_MEAN, "p_value"] < 0.001
    assert abs(checks.loc[SAME_IN_CASES, "statistic"]) < 0.05


def test_noisier_cases_are_still_seen_when_only_high_readings_were_repeated():
    table = study(4000)
    extra = np.random.default_rng(2).normal(0, 1.2, (4000, 2))
    table[["a", "b"]] += extra * table[["y"]].to_numpy()
    table["b"] = table["b"].where(table["a"] > 0.5)
    assert not verdict(table, SAME_IN_CASES)["passed"]


@pytest.mark.parametrize(("drift", "passes"), [(0.12, True), (0.5, False)])
def test_a_large_drift_fails_even_if_it_moves_no_estimate(drift, passes):
    table = study(3000, slope=0.0)
    row = verdict(table.assign(b=table["b"] + drift), SAME_MEAN)
    assert row["p_value"] < 0.001
    assert row["passed"] == passes
    assert "different methods" in row["remedy"]
