"""Repeated measurements, against a likelihood written out plainly and against algebra."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import mismeasure as mm

NAMES = {"exposure": "x", "replicates": ["a", "b", "c"]}


def study(size=500, seed=1, gaps=True):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=size)
    x = 3 + 0.5 * z + rng.normal(size=size)
    values = x[:, None] + rng.normal(0, 0.8, (size, 3))
    values[:, 1:][gaps & (rng.random((size, 2)) < 0.5)] = np.nan
    y = rng.random(size) < special.expit(-3 + 0.8 * x + 0.3 * z)
    return pd.DataFrame(values, columns=[*"abc"]).assign(y=y * 1, z=z)


def log_likelihood(table, params, error_variance):
    """Sum over a fine grid of true values. `error_variance` is a function of the parameters."""
    x, z = np.linspace(-4, 10, 141)[:, None], table["z"].to_numpy()
    risk = special.expit(params[0] + params[1] * x + params[2] * z + params[3] * x * z)
    joint = np.where(table["y"], risk, 1 - risk) * stats.norm.pdf(
        x, params[4] + params[5] * z, np.exp(params[6])
    )
    variance = error_variance(params)
    for name in table.columns.intersection([*"abc"]):
        density = np.exp(-((table[name].to_numpy() - x) ** 2) / (2 * variance)) / np.sqrt(
            2 * np.pi * variance
        )
        joint *= np.nan_to_num(density, nan=1)
    return np.log(joint.sum(axis=0) * 0.1).sum()


@pytest.mark.parametrize("given", [{}, {"error_variance": 0.6}, {"reliability": 0.65}])
def test_ml_is_the_maximum_of_the_plain_likelihood(given):
    table = study(300).drop(columns=["b", "c"] if given else [])

    def variance(params):
        if "reliability" in given:
            return (params[5] ** 2 * table["z"].var(ddof=0) + np.exp(2 * params[6])) * 0.35 / 0.65
        return given.get("error_variance") or np.exp(2 * params[7])

    def loss(params):
        return -log_likelihood(table, params, variance)

    best = optimize.minimize(loss, [-3, 0.8, 0.3, 0, 3, 0.5, 0, -0.2][: 8 - len(given)])
    names = {"exposure": "x", "replicates": "a"} if given else NAMES
    fit = mm.fit_replicates("y ~ x * z", table, **names, **given, check=False)
    assert np.all(np.abs(fit.params - best.x[:4]) < 1e-3 * fit.bse)
    assert_allclose(
        fit.bse, np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, loss))))[:4], rtol=1e-3
    )
    assert fit.llf == pytest.approx(-best.fun, abs=1e-4)
    assert fit.nuisance["error variance"] == pytest.approx(variance(best.x), rel=1e-4)


def test_calibration_divides_the_naive_slope_by_the_reliability():
    table = study()
    fit = mm.fit_replicates(
        "y ~ x",
        table,
        exposure="x",
        replicates="a",
        reliability=0.7,
        method="regression-calibration",
        check=False,
    )
    assert fit.params["x"] == pytest.approx(mm.fit_logistic("y ~ a", table).params["a"] / 0.7)


def test_calibrations_standard_errors_are_the_jackknifes():
    def by_hand(table):
        values, z = table[[*"abc"]].to_numpy(), sm.add_constant(table["z"].to_numpy())
        means = values.mean(axis=1)
        centres = z @ np.linalg.lstsq(z, means)[0]
        share = 1 - values.var(axis=1, ddof=1).mean() / 3 / np.var(means - centres)
        columns = np.insert(z, 1, centres + share * (means - centres), axis=1)
        return sm.Logit(table["y"].to_numpy(), columns).fit(disp=False).params

    table = study(400, gaps=False)
    fit = mm.fit_replicates(
        "y ~ x + z", table, **NAMES, method="regression-calibration", check=False
    )
    assert_allclose(fit.params, by_hand(table), rtol=1e-6)
    left_out = np.array([by_hand(table.drop(k)) for k in table.index])
    assert_allclose(fit.bse, np.sqrt(399 * left_out.var(axis=0)), rtol=0.03)


def test_the_measurements_units_only_scale_the_slope():
    table = study()
    scaled = table.assign(**{name: 1e4 * table[name] + 7e5 for name in "abc"})
    first, second = (
        mm.fit_replicates("y ~ x + z", t, **NAMES, check=False) for t in (table, scaled)
    )
    assert_allclose(
        [first.params["x"], first.bse["x"]], [1e4 * second.params["x"], 1e4 * second.bse["x"]]
    )


def test_a_drift_is_named_with_its_size():
    table = study(2000).assign(b=lambda t: t["b"] - 1.5)
    with pytest.warns(mm.AssumptionWarning, match=r"'b' runs 1\.[45]\d* lower than 'a'"):
        mm.fit_replicates("y ~ x + z", table, **NAMES)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z", {}, "must name the exposure"),
        ("y ~ I(x**2)", {}, "straight line"),
        ("y ~ x", {"replicates": "a"}, "Nobody has more than one"),
        ("y ~ x", {"replicates": ["a", "a"]}, "each once"),
        ("y ~ x", {"replicates": "y", "reliability": 0.8}, "use fit_misclassified"),
        ("y ~ x", {"reliability": 0.8, "error_variance": 1}, "not both"),
        ("y ~ x", {"error_variance": 50}, "accounts for all the differences"),
        ("y ~ x", {"reliability": 80}, "reliability"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit_replicates(formula, study(), **NAMES | options)


def test_too_few_sources_are_sent_here():
    with pytest.raises(mm.InputError, match="fit_replicates"):
        mm.fit_multisource("y ~ x", study(), exposure="x", reports=["a", "b"], calibration=(0, 1))


@pytest.mark.parametrize(
    ("argument", "edge", "beyond", "wanted"),
    [
        ("error_variance", 0, -0.1, "of at least 0"),
        ("reliability", 1, 1.01, "above 0 and at most 1"),
    ],
)
def test_no_error_is_allowed_and_less_is_refused_in_plain_words(argument, edge, beyond, wanted):
    fit = partial(mm.fit_replicates, "y ~ x", study(), exposure="x", replicates="a")
    assert_allclose(fit(**{argument: edge}).params, mm.fit_logistic("y ~ a", study()).params, 1e-6)
    for value in (beyond, np.nan, np.inf, True, "1"):
        with pytest.raises(mm.InputError, match=f"{argument} must be a number {wanted}, not"):
            fit(**{argument: value})


GIVEN = "the error given agrees with the repeats"
# In `study`, the exposure's variance is 1.25 and the error's is 0.64.
TRUE_ERRORS = [{"error_variance": 0.64}, {"reliability": 1.25 / 1.89}]


def given_error_row(table, **options):
    with warnings.catch_warnings(action="ignore", category=mm.AssumptionWarning):
        fit = mm.fit_replicates("y ~ x + z", table, **NAMES, **options)
    return fit.checks.set_index("check").loc[GIVEN]


@pytest.mark.parametrize("method", mm.fit_replicates.options["method"])
@pytest.mark.parametrize(
    ("argument", "value"),
    [("reliability", 0.95), ("reliability", 1), ("error_variance", 0.2), ("error_variance", 0)],
)
def test_a_given_error_that_the_repeats_contradict_is_warned_of(method, argument, value):
    message = rf"gave {argument}={value}, but the repeats show 0\.6\d* .*Try {argument}=None"
    with pytest.warns(mm.MismeasureWarning) as caught:
        mm.fit_replicates("y ~ x + z", study(2000), **NAMES, method=method, **{argument: value})
    (warning,) = caught
    assert re.search(message, str(warning.message))


@pytest.mark.parametrize("given", TRUE_ERRORS)
def test_a_true_error_passes_and_is_assumed_only_without_repeats(given):
    table = study(2000)
    tested = mm.fit_replicates("y ~ x + z", table, **NAMES, **given)
    assert GIVEN in list(tested.checks["check"])
    assert "the error given is right" not in tested.assumed
    untested = mm.fit_replicates("y ~ x + z", table, exposure="x", replicates="a", **given)
    assert GIVEN not in list(untested.checks["check"])
    assert "the error given is right" in untested.assumed


def test_the_given_errors_statistic_is_the_likelihood_ratio_of_a_variance():
    """With equal repeats, only the sums of squares within subjects bear on the error variance."""
    table = study(300, gaps=False)
    ratios = table[[*"abc"]].var(axis=1) / 0.5
    plain = 600 * (ratios.mean() - 1 - np.log(ratios.mean()))
    tails = max(np.var(ratios / ratios.mean()), 1)
    assert given_error_row(table, error_variance=0.5)["statistic"] == pytest.approx(plain / tails)


def test_repeating_only_high_readings_does_not_discredit_a_true_error():
    table = study(20_000, gaps=False)
    table.loc[table["a"] < 4.5, ["b", "c"]] = np.nan
    for given in TRUE_ERRORS:
        assert given_error_row(table, **given)["p_value"] > 0.04


def test_repeats_that_are_copies_or_all_noise_contradict_a_given_error():
    table = study(2000, gaps=False)
    copies = table.assign(b=table["a"], c=table["a"])
    opposed = table.assign(b=6 - table["a"] + table["z"])
    assert not given_error_row(copies, error_variance=0.64)["passed"]
    assert not given_error_row(opposed, error_variance=0.1)["passed"]


def test_braces_in_a_columns_name_reach_the_warning():
    table = study(2000).assign(b=lambda t: t["b"] - 1.5).rename(columns={"b": "{b}"})
    with pytest.warns(mm.AssumptionWarning, match=r"'\{b\}' runs"):
        mm.fit_replicates("y ~ x + z", table, exposure="x", replicates=["a", "{b}", "c"])


@pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")
def test_more_repeats_in_the_cases_are_not_taken_for_differential_error():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    y = rng.random(len(x)) < special.expit(0.5 * x)
    values = x[:, None] + rng.normal(0, 0.7, (len(x), 8))
    values[~y, 2:] = np.nan
    table = pd.DataFrame(values, columns=[*"abcdefgh"]).assign(y=y * 1)
    fit = mm.fit_replicates("y ~ x", table, exposure="x", replicates=[*"abcdefgh"])
    correlation = fit.checks.set_index("check")["statistic"]["the error is the same in cases"]
    assert abs(correlation) < 3 / np.sqrt(len(x))


@pytest.mark.parametrize("method", mm.fit_replicates.options["method"])
def test_one_repeat_that_differs_contradicts_no_error_and_the_fit_is_to_the_means(method):
    table = study(gaps=False)
    table.loc[1:, ["b", "c"]] = np.nan
    with pytest.warns(mm.AssumptionWarning, match="gave reliability=1.*could not differ"):
        fit = mm.fit_replicates("y ~ x", table, **NAMES, reliability=1, method=method)
    naive = mm.fit_logistic("y ~ x", table.assign(x=table[[*"abc"]].mean(axis=1)))
    assert fit.converged
    assert_allclose(fit.params, naive.params, rtol=1e-6)
