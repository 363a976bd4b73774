"""The mechanism of the checks, and that each remedy mends what its check found."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import every_fit
import mismeasure as mm
from misclassified_examples import UNKNOWN, cohort, generic_maximum
from mismeasure import reporting
from mismeasure._replication.stress import FAMILIES
from mismeasure.core._errors import quietly
from mismeasure.core.checks._declaration import Check, Finding
from mismeasure.core.checks._judging import judge
from mismeasure.core.checks._statistics import relative_trend
from mismeasure.nhanes import adults

PARAMS, ERRORS = pd.Series({"Intercept": 0.0, "x": 1.0}), pd.Series({"Intercept": 1.0, "x": 0.1})


def significant(p_value, remedied):
    check = Check(name="a", applies_to="", statistic="", advice="", source="")
    return Finding(
        check,
        9,
        "Seen",
        arguments={"way": "b"},
        p_value=p_value,
        remedied=lambda: np.array(remedied),
    )


@pytest.mark.parametrize(
    "checks",
    [
        [significant(0.05, [0, 2])],
        [significant(1e-9, [5, 1.04])],
        [significant(0.03, [0, 2]), significant(0.5, [0, 2])],
    ],
    ids=["not significant", "moves only the constant", "false alarms are shared"],
)
def test_a_check_passes(checks):
    assert all(verdict.passed for verdict in judge(checks, PARAMS, ERRORS, None))


def test_a_failure_says_what_was_seen_how_far_it_moves_and_what_to_try():
    with pytest.warns(mm.AssumptionWarning) as seen:
        judge([significant(0.03, [0, 2]), None], PARAMS, ERRORS, "odds ratio")
    assert [str(warning.message) for warning in seen] == [
        "Seen (p = 0.030). Allowing for that moves the odds ratio of 'x' from 2.72 to 7.39. "
        'Try way="b".'
    ]


@pytest.mark.parametrize("name", every_fit.FITS)
def test_checks_change_no_estimate_and_can_be_skipped(name):
    table = every_fit.table_for(name)
    with quietly():
        checked, plain = (
            every_fit.FITS[name]("y ~ x + age", table, check=c) for c in (True, False)
        )
    assert checked.tidy().equals(plain.tidy())
    assert list(checked.checks) == ["check", "statistic", "p_value", "passed", "remedy"]
    assert plain.checks.empty and "No checks were made" in str(plain.summary())


@pytest.mark.parametrize(
    "family, name",
    [
        ("two-stage", "A mediator is the stratum"),
        ("two-stage", "A curved effect, fitted as a line"),
        ("two-stage", "ML with five a cell"),
        ("two-stage", "The strata are not given"),
        ("misclassified", "False positives rise with exposure"),
        ("misclassified", "Sensitivity rises with a covariate"),
        ("misclassified", "The specificity given is wrong"),
    ],
)
def test_the_arguments_that_a_warning_names_give_intervals_that_cover(family, name):
    covered = []
    for seed in range(20):
        make, term, truth = FAMILIES[family][name][1](np.random.default_rng(seed))
        with quietly():
            remedies = [v.arguments for v in make()._verdicts if not v.passed and v.arguments]
            if remedies:
                lower, upper = make(**remedies[0]).conf_int().loc[term]
                covered.append(lower < truth < upper)
    assert len(covered) >= 16 and np.mean(covered) >= 0.8


@pytest.mark.parametrize(
    "family, name, words",
    [
        ("replicates", "The same, if one group varies more", "reliability changes with .* 'x:z'"),
        ("replicates", "The same, if one group is noisier", "reliability changes with .* 'x:z'"),
        ("sources", "The same, if one group varies more", "variance of .* changes with 'z'"),
    ],
)
def test_a_false_interaction_is_named(family, name, words):
    with pytest.warns(mm.AssumptionWarning, match=words):
        FAMILIES[family][name][1](np.random.default_rng(0))[0]()


def test_rates_that_are_logistic_in_a_covariate_maximise_the_likelihood():
    table = cohort(1500, 600)
    test, truth, z = (table[name].to_numpy() for name in ("test", "truth", "z"))

    def likelihood(p):
        risk, found, cleared = expit(p[0:6:2, None] + p[1:6:2, None] * z)
        as_case = risk * np.where(test == 1, found, 1 - found) * (truth != 0)
        as_other = (1 - risk) * np.where(test == 0, cleared, 1 - cleared) * (truth != 1)
        return np.log(as_case + as_other + 1e-300).sum()

    best, height = generic_maximum(likelihood, 6)
    for rates_by in ("~ z", "z"):
        ours = mm.fit_misclassified("test ~ z", table, truth="truth", **UNKNOWN, rates_by=rates_by)
        assert_allclose([*ours.params, *ours.nuisance], best, atol=1e-3)
        assert ours.llf == pytest.approx(height, abs=1e-6)


def test_near_the_boundary_the_profile_interval_takes_the_place_of_walds():
    women = mm.datasets.load("cessation")
    fit = mm.fit_misclassified(
        "quit ~ light", women, sensitivity=1, specificity=0.9, weights="count"
    )
    default, wald, profile = (fit.tidy(method=method) for method in ("auto", "wald", "profile"))
    limits = ["lower", "upper"]
    assert default.loc["light", limits].equals(profile.loc["light", limits])
    assert np.isinf(default.loc["light", "upper"]) and np.isfinite(wald.loc["light", "upper"])
    assert fit.pvalues["light"] == fit.lr_test("light")["p_value"] < wald.loc["light", "p_value"]
    assert "inf (profile)" in fit.summary() and "(profile)" not in fit.summary(method="wald")
    assert fit.checks["passed"].all() and "Assumed, and not" in fit.summary()


def test_a_plan_names_the_methods_that_its_cells_are_too_small_for():
    population = pd.DataFrame(
        {"s": np.arange(4000) % 40, "x": np.random.default_rng(0).normal(size=4000)}
    )
    design = {"strata": "s", "coefficients": {"Intercept": -2, "x": 0.5}, "cohort": 20_000}
    with pytest.warns(mm.AssumptionWarning, match="too small for 'ml'.*\"pl\""):
        plan = mm.plan_two_stage("y ~ x", population, **design, stage_two=400)
    assert plan.attrs["cells_too_small"] == ["ml"]
    assert not mm.plan_two_stage("y ~ x", population, **design, stage_two=8000).attrs[
        "cells_too_small"
    ]


@pytest.mark.parametrize(
    "name", [n for n in every_fit.FITS if not n.startswith(("cond", "sources"))]
)
def test_fractional_weights_are_said_to_be_taken_as_counts(name):
    table = every_fit.table_for(name).assign(share=1.5)
    with warnings.catch_warnings(record=True, action="always") as seen:
        every_fit.FITS[name]("y ~ x", table, weights="share")
    assert sum("'share' is not a whole number" in str(warning.message) for warning in seen) == 1


@pytest.mark.parametrize(
    "name, idle",
    [
        ("sources gibbs", {"resamples": 50}),
        ("sources gibbs", {"restricted": True}),
        ("sources em", {"thin": 3}),
        ("sources em", {"resamples": 50}),
        ("validation ml", {"expectation": "printed"}),
        ("validation sp", {"mean": "first"}),
        ("validation regression-calibration", {"spread": "1"}),
        ("validation uncorrected", {"error": "normal"}),
    ],
)
def test_an_argument_with_no_effect_is_named(name, idle):
    with warnings.catch_warnings(record=True, action="always") as seen:
        fit = every_fit.FITS[name]("y ~ x", every_fit.TABLE, **idle)
    assert str(seen[0].message) == fit.notes[0] and f"'{[*idle][0]}' has no effect" in fit.notes[0]


def test_mixed_scales_are_labelled_and_warned_about():
    odds = every_fit.fit("logistic")
    risks = mm.fit_validation("y ~ x", every_fit.TABLE, **every_fit.PAIR, method="uncorrected")
    with pytest.warns(mm.MismeasureWarning, match="odds ratio.*prevalence ratio"):
        both = mm.compare({"a": odds, "b": risks})
    assert set(both.tidy()["scale"]) == {"log odds ratio", "log prevalence ratio"}
    assert "b (log prevalence ratio)" in str(both.summary())
    assert "scale" not in mm.compare({"a": odds, "b": odds}).tidy()


def test_a_wald_interval_is_never_headed_profile():
    herpes = mm.datasets.load("herpes")
    with quietly():
        fit = mm.fit_two_stage(
            "case ~ 0 + C(accurate)", herpes, strata="inaccurate", weights="count"
        )
        assert "Profile" not in str(fit.summary(method="profile"))
        assert str(reporting.interval_table(fit)).count("none") == 2


def test_a_small_group_is_seldom_said_to_vary_differently():
    rng, group, ones = np.random.default_rng(0), 1.0 * (np.arange(200) < 12), np.ones(200)
    found = [relative_trend(rng.normal(size=200) ** 2, group, ones) for _ in range(2000)]
    assert np.mean([trend**2 > 3.84 * (pulls @ pulls) for trend, pulls in found]) < 0.05
    trend, pulls = relative_trend((3**group * rng.normal(size=200)) ** 2, group, ones)
    assert trend**2 > 3.84 * (pulls @ pulls)


def nhanes_with_hdl():
    people = adults().dropna(subset=["hdl"])
    return people.assign(low_hdl=1 * (people["hdl"] < 40))


@pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")
def test_reported_bmi_is_usually_seen_to_be_more_than_a_measure_of_body_fat():
    people, caught = nhanes_with_hdl().dropna(subset=["body_fat"]), []
    for rng in np.random.default_rng(0).spawn(60):
        study = people.assign(body_fat=people["body_fat"].where(rng.random(len(people)) < 0.1))
        fit = mm.fit_validation(
            "low_hdl ~ body_fat + age + female",
            study,
            exposure="body_fat",
            surrogate="reported_bmi",
            link="logit",
        )
        caught.append(any(note.kind == "the two estimates agree" for note in fit.notes))
    assert np.mean(caught) > 2 / 3


@pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")
def test_a_yes_or_no_exposure_is_assumed_not_to_be_an_amount_cut_in_two():
    people = nhanes_with_hdl()
    obese = people["obese"].where(np.arange(len(people)) % 5 == 0)
    people = people.assign(obese=obese, said=people["reported_obese"])
    by_validation = partial(
        mm.fit_validation, "low_hdl ~ obese", people, exposure="obese", surrogate="said"
    )
    by_rates = partial(
        mm.fit_misclassified,
        "low_hdl ~ said",
        people,
        misclassified="said",
        truth="obese",
        sensitivity="estimate",
        specificity="estimate",
    )
    fits = by_validation(), by_rates(), by_validation(method="sp"), by_rates(rates_by="low_hdl")
    assert ["cut in two" in " ".join(fit.assumed) for fit in fits] == [True, True, False, False]


def test_a_panels_rate_is_tested_alike_in_subjects_and_in_their_counts():
    rng = np.random.default_rng(0)
    x = (rng.random(3000) < 0.1) * 1
    y = (rng.random(3000) < expit(x - 0.5)) * 1
    reading = rng.random(3000) < np.where(y, 0.8 + 0.12 * x, 0.1)
    truth = np.where(rng.random(3000) < 0.2, y, np.nan)
    subjects = pd.DataFrame({"x": x, "reading": reading * 1, "truth": truth})
    counts = subjects.value_counts(dropna=False).reset_index()
    options = {"sensitivity": mm.Panel(800, 1000), "specificity": 0.9, "truth": "truth"}
    with quietly():
        of_subjects = mm.fit_misclassified("reading ~ x", subjects, **options)
        of_counts = mm.fit_misclassified("reading ~ x", counts, weights="count", **options)
    columns = ["check", "statistic", "p_value", "passed"]
    expected = of_subjects.checks[columns].set_index("check")
    found = of_counts.checks[columns].set_index("check").loc[expected.index]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
