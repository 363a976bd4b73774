"""ML against generic optimisers and numerical derivatives of a likelihood written afresh."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mismeasure as mm
from mismeasure._replication.spiegelman_casella.standins import FORMULA, MEAN, pharmacists
from validation_examples import (
    FAMILIES,
    PAIRS,
    cohort,
    everything,
    fit,
    hessian,
    jacobian,
    log_density,
    quiet_fit,
    recalled,
    reference_likelihood,
    steep,
)

DESIGNS = [(*pair, design) for pair in PAIRS for design in ("internal", "external")] + [
    (error, link, "differential") for error in FAMILIES for link in ("log", "logit")
]


def example(error, link, design):
    if design == "differential":
        return recalled(error, link, size=200), {"differential": True}
    table = cohort(error, link, size=240)
    if design == "external":
        return table.assign(x=np.nan), {"external": cohort(error, link, 80, 80, seed=1)}
    return table, {}


def highest(likelihood, start, **options):
    found = optimize.minimize(lambda p: -likelihood(p), start, **options)
    return found.x, -found.fun


@pytest.mark.parametrize(("error", "link", "design"), DESIGNS)
def test_exact_derivatives_are_the_numerical_ones(error, link, design):
    table, options = example(error, link, design)
    profile = quiet_fit(table, "y ~ x * u", error=error, link=link, **options)._profile
    # The derivatives are the integral's, so the rule must be fine enough to stand for it.
    likelihood, top = replace(profile.objective, points=192), profile.maximum.params
    params = top + 0.01 * np.random.default_rng(0).normal(size=len(top))
    at = likelihood(params)
    numerical = jacobian(lambda p: np.append(*likelihood(p)[:2]), params)
    assert at.score == pytest.approx(numerical[0], rel=1e-4, abs=1e-4)
    assert at.information == pytest.approx(-numerical[1:], rel=1e-4, abs=1e-3)
    slopes = jacobian(likelihood.slack, params)
    assert likelihood.slack_jacobian(params) == pytest.approx(slopes, abs=1e-7)


@pytest.mark.parametrize(("error", "link", "design"), DESIGNS)
def test_estimate_and_errors_are_a_generic_optimisers(error, link, design):
    table, options = example(error, link, design)
    result = fit(table, error=error, link=link, **options)
    likelihood = reference_likelihood(table, error, link, **options)
    errors = np.concatenate([result.bse, result.nuisance_bse])
    moved, value = highest(
        lambda z: likelihood(everything(result) + errors * z), np.full(len(errors), -0.3)
    )
    assert result.llf == pytest.approx(value, abs=1e-4)
    assert np.abs(moved).max() < 1e-3
    covariance = np.linalg.inv(-hessian(likelihood, everything(result)))
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


@pytest.mark.parametrize("error", ["gamma", "normal"])
def test_maximum_on_a_constraint_is_a_generic_optimisers(error):
    table = steep()
    with pytest.warns(mm.BoundaryWarning, match=r"risk of 1 \(10[ae]\).*profile likelihood"):
        result = fit(table, error=error)
    x, s, u, y = (table[name].to_numpy() for name in "xsuy")
    seen = ~np.isnan(x)

    def log_risks(p):
        m, v = p[3] + p[4] * s, p[5] + p[6] * s
        if_normal = p[1] * m + (p[1] * np.exp(v)) ** 2 / 2
        mean = v * np.log(v / (v - m * p[1])) if error == "gamma" else if_normal
        return p[0] + p[2] * u + np.where(seen, p[1] * x, mean)

    def likelihood(p):
        risks = np.minimum(np.exp(log_risks(p)), 1 - 1e-12)
        of_error = log_density(error, x, p[3] + p[4] * s, p[5] + p[6] * s)[seen]
        return np.log(np.where(y == 1, risks, 1 - risks)).sum() + of_error.sum()

    with np.errstate(all="ignore"):
        params, value = highest(
            likelihood,
            [-1.5, 0.1, 0, 1, 0.8, 6 * (error == "gamma"), 0],
            constraints={"type": "ineq", "fun": lambda p: -log_risks(p)},
            options={"ftol": 1e-12, "maxiter": 300},
        )
    assert result.on_constraint and result.converged
    assert result.llf == pytest.approx(value, abs=1e-6)
    assert everything(result) == pytest.approx(params, abs=2e-3)
    assert result.fitted.to_numpy() == pytest.approx(np.exp(log_risks(params)), abs=1e-4)


@pytest.mark.parametrize(("error", "link"), [("gamma", "log"), ("normal", "logit")])
def test_profile_limits_and_tests_are_those_of_the_refitted_likelihood(error, link):
    table = cohort(error, link)
    result, likelihood = (
        fit(table, error=error, link=link),
        reference_likelihood(table, error, link),
    )

    def statistic(slope):
        start = np.delete(everything(result), 1) - 2.5 * (slope - result.params["x"]) * np.eye(6)[0]
        return 2 * (result.llf - highest(lambda p: likelihood(np.insert(p, 1, slope)), start)[1])

    limits = result.conf_int(0.1, "profile", "x").iloc[0].to_numpy()
    assert [statistic(limit) for limit in limits] == pytest.approx(
        [stats.chi2.isf(0.1, 1)] * 2, abs=1e-3
    )
    assert result.lr_test("x")["p_value"] == pytest.approx(stats.chi2.sf(statistic(0), 1), rel=1e-3)
    expected = np.exp(3 * np.array([result.params["x"], *limits]))
    assert result.ratio("x", 3, 0.1, "profile").to_numpy() == pytest.approx(expected)


def test_relative_information_compares_the_two_likelihoods_at_the_joint_estimate():
    table = cohort()
    result = fit(table)
    joint, alone = (
        np.diag(np.linalg.inv(hessian(reference_likelihood(t, "gamma", "log"), everything(result))))
        for t in (table, table.dropna())
    )
    assert result.relative_information().to_numpy() == pytest.approx(joint / alone, rel=1e-3)


def test_external_study_supplies_no_information_about_the_outcome():
    table, options = example("gamma", "log", "external")
    assert fit(table, **options).relative_information()[:3].max() < 1e-8


@pytest.mark.parametrize("shape", [1e3, 1e5, 1e7])
def test_nearly_exact_surrogate_gives_the_ordinary_fit_and_the_shapes_error(shape):
    table = cohort()
    doses = (1 + table["s"]) * np.random.default_rng(2).gamma(shape, 1 / shape, len(table))
    table = table.assign(x=doses.where(table["x"].notna()), s=1 + table["s"])
    result = fit(table, spread="1")
    shift = (result.params - fit(table, method="uncorrected").params) / result.bse
    assert shift.abs().max() < 10 / np.sqrt(shape)
    # A large shape is the reciprocal of a variance, here estimated from 100 subjects.
    share = result.nuisance_bse.iloc[-1] / result.nuisance.iloc[-1]
    assert share == pytest.approx(np.sqrt(2 / 100), rel=0.01)


def stand_in(seed=None, **options):
    table = pharmacists(None if seed is None else np.random.default_rng([7, seed]))
    return quiet_fit(table, FORMULA, exposure="doses", surrogate="reported", mean=MEAN, **options)


def test_higher_maximum_at_a_vanishing_shape_is_found():
    result = stand_in(link="logit")
    assert "(10c)" in result.notes[0]
    assert result.profile("doses", [0.002, 0.004, 0.006]).max() < result.llf


def test_search_along_the_pole_converges():
    result = stand_in(13)
    assert result.converged and "(10d)" in result.notes[0]


def test_shares_are_missing_where_the_validation_likelihood_is_not_concave():
    with pytest.warns(mm.IdentifiabilityWarning, match="not concave"):
        shares = stand_in(2).relative_information()
    assert shares[:5].between(0, 1).all() and shares[5:].isna().all()


def test_on_a_constraint_the_default_intervals_are_from_the_profile():
    result = quiet_fit(steep())
    assert result.on_constraint
    pd.testing.assert_frame_equal(result.conf_int(), result.conf_int(method="profile"))
    assert "from the profile likelihood" in str(result.summary())
