"""A misclassified covariate, rates from another study, and the corrected prevalence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_hess

import mismeasure as mm

# Fink and Lash (2003). The odds ratios below are those of episensr 2.0.0.
SMOKING = pd.DataFrame({"y": [1, 1, 0, 0], "x": [1, 0, 1, 0], "n": [215, 1449, 668, 4296]})
EXPOSURE = {"weights": "n", "misclassified": "x", "specificity": 0.99}
SURVEY = pd.DataFrame({"positive": [1, 0], "n": [50, 3280]})


@pytest.mark.parametrize(("rate", "ratio"), [(0.78, 0.94906946), ({0: 0.78, 1: 0.85}, 0.85690037)])
def test_a_table_gives_what_episensr_gives(rate, ratio):
    fit = mm.fit_misclassified("y ~ x", SMOKING, sensitivity=rate, **EXPOSURE)
    grid = mm.bias_grid("y ~ x", SMOKING, term="x", sensitivity=rate, **EXPOSURE)
    drawn = mm.bias_analysis(
        "y ~ x", SMOKING, term="x", sensitivity=rate, **EXPOSURE, draws=5, seed=1
    )
    assert_allclose(
        np.exp([fit.params["x"], *grid["estimate"], *drawn.draws["estimate"]]), ratio, rtol=1e-7
    )


@pytest.mark.parametrize("kind", ["known", "panels", "recall bias"])
def test_an_adjusted_fit_is_the_maximum_of_the_plain_likelihood(kind):
    rng = np.random.default_rng(2)
    z = rng.normal(size=1500)
    x = rng.random(1500) < expit(-0.5 + z)
    y = (rng.random(1500) < expit(-1 + 0.7 * x + 0.3 * z)) * 1
    test = rng.random(1500) < np.where(x, 0.8, 0.1)
    gold = np.where((np.arange(1500) < 400) & (kind == "recall bias"), x, np.nan)
    rates, extra = {
        "known": ({"sensitivity": 0.8, "specificity": 0.9}, 0),
        "panels": ({"sensitivity": mm.Panel(80, 100), "specificity": "180/200"}, 2),
        "recall bias": (
            {
                "sensitivity": "estimate",
                "specificity": "estimate",
                "truth": "gold",
                "rates_by": "y",
            },
            4,
        ),
    }[kind]

    def loss(p):
        found, cleared = expit(p[6:]).reshape(2, -1)[:, y * (extra == 4)] if extra else (0.8, 0.9)
        total = 0
        for true, positive in ((0, 1 - cleared), (1, found)):
            risk = expit(p[0] + p[1] * true + p[2] * z + p[3] * true * z)
            chances = [(y, risk), (true, expit(p[4] + p[5] * z)), (test, positive)]
            total += (gold != 1 - true) * np.prod(
                [np.where(k, q, 1 - q) for k, q in chances], axis=0
            )
        panels = stats.binom.logpmf([80, 180], [100, 200], expit(p[6:])).sum() if extra == 2 else 0
        return -np.log(total).sum() - panels

    best = optimize.minimize(loss, [0] * 6 + [1.5] * extra)
    table = pd.DataFrame({"y": y, "x": test, "z": z, "gold": gold})
    fit = mm.fit_misclassified("y ~ x * z", table, misclassified="x", **rates, check=False)
    assert_allclose(fit.params, best.x[:4], atol=1e-4)
    assert_allclose(
        fit.bse, np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, loss))))[:4], rtol=1e-3
    )


def test_the_serosurveys_limits_are_those_of_a_plain_profile():
    def height(prevalence):
        def loss(logits):
            found, cleared = expit(logits)
            seen = prevalence * found + (1 - prevalence) * (1 - cleared)
            return -stats.binom.logpmf(
                [50, 103, 399], [3330, 122, 401], [seen, found, cleared]
            ).sum()

        return -optimize.minimize(loss, [1.7, 5]).fun

    fit = mm.fit_misclassified(
        "positive ~ 1",
        SURVEY,
        weights="n",
        sensitivity="103/122",
        specificity="399/401",
        check=False,
    )
    estimate, lower, upper = fit.prevalence().iloc[0]
    assert estimate == pytest.approx((50 / 3330 - 2 / 401) / (103 / 122 - 2 / 401), abs=1e-7)
    assert 2 * (height(estimate) - height(upper)) == pytest.approx(3.8415, abs=0.005)
    assert lower == 0 and 2 * (height(estimate) - height(0)) < 3.84


def test_a_huge_panel_is_a_known_rate_and_a_small_one_widens_the_interval():
    def fit(rate):
        women = mm.datasets.load("cessation")
        return mm.fit_misclassified(
            "quit ~ light", women, weights="count", sensitivity=1, specificity=rate, check=False
        )

    known, huge, small = fit(0.95), fit(mm.Panel(9_500_000, 10_000_000)), fit(mm.Panel(38, 40))
    assert_allclose([*huge.params, *huge.bse], [*known.params, *known.bse], rtol=1e-4)
    assert small.bse["light"] > 1.1 * known.bse["light"]


def test_a_panel_for_one_rate_cannot_identify_the_other_in_a_saturated_model():
    with pytest.raises(mm.InputError, match="cannot identify 'sensitivity':"):
        mm.fit_misclassified(
            "y ~ x", SMOKING, weights="n", sensitivity="estimate", specificity="99/100"
        )


def test_prevalence_by_group_is_rogan_and_gladens_with_a_ratio_and_a_difference():
    fit = mm.fit_misclassified("y ~ x", SMOKING, weights="n", sensitivity=0.9, specificity=0.95)
    table, seen = fit.prevalence("x"), np.array([1449 / 5745, 215 / 883])
    true, errors = (seen - 0.05) / 0.85, np.sqrt(seen * (1 - seen) / [5745, 883]) / 0.85
    assert_allclose(table["prevalence"], true, atol=1e-7)
    assert_allclose(
        table.loc[1, ["ratio", "difference"]], [true[1] / true[0], true[1] - true[0]], atol=1e-7
    )
    assert_allclose(table["upper"] - table["lower"], 3.92 * errors, rtol=0.01)
    width = table.loc[1, "difference_upper"] - table.loc[1, "difference_lower"]
    assert width == pytest.approx(3.92 * np.hypot(*errors), rel=0.01)


def test_prevalence_is_standardised_to_the_subjects_covariates():
    adults = mm.datasets.load("nhanes")
    fit = mm.fit_misclassified(
        "told_diabetes ~ female + age", adults, sensitivity=0.8, specificity=0.99, check=False
    )
    means = [fit.predict(adults.assign(female=value)).mean() for value in (0, 1)]
    assert_allclose(fit.prevalence("female")["prevalence"], means, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"misclassified": "y"}, "formula's right side"),
        ({"sensitivity": "estimate"}, "needs a gold standard"),
        ({"sensitivity": {"cases": 0.8}}, "by outcome must be"),
        ({"sensitivity": "120/100"}, "total"),
        ({"algorithm": "em"}, "for a misclassified outcome"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit_misclassified("y ~ x", SMOKING, **EXPOSURE | {"sensitivity": 0.8} | options)


def test_prevalence_by_a_misclassified_covariate_has_the_exposed_and_the_unexposed():
    fit = mm.fit_misclassified("y ~ x", SMOKING, sensitivity=0.78, **EXPOSURE)
    cases, non_cases = np.array([[1449, 215], [4296, 668]]) @ np.linalg.inv(
        [[0.99, 0.01], [0.22, 0.78]]
    )
    assert_allclose(fit.prevalence("x")["prevalence"], cases / (cases + non_cases), atol=1e-7)
