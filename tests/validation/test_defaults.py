"""The call with only a formula and two columns: its error model, its designs and its checks."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import mismeasure as mm
from mismeasure._replication.stress.validation import STUDIES
from mismeasure.core._errors import quietly
from validation_examples import jacobian


def drawn(name, seed=0):
    make = STUDIES[name][1](np.random.default_rng(seed))[0]
    return make, make.args[1]


def refit(table, formula="y ~ x + z", **options):
    return mm.fit_validation(formula, table, exposure="x", surrogate="w", **options)


def failed(make, **options):
    with quietly():
        return {v.check: v for v in make(**options)._verdicts if not v.passed}


SUPPORTS = {
    "A skewed intake": "gamma-log",
    "Negative values": "normal",
    "Non-drinkers": "two-part",
    "A yes/no exposure": "binary",
}


@pytest.mark.parametrize("name", SUPPORTS)
def test_the_family_follows_the_support_and_the_choice_can_be_repeated(name):
    make, _ = drawn(name)
    ours = make(check=False)
    assert ours.details["Error"] == SUPPORTS[name] and "Error model: " in str(ours.summary())
    assert "mean[z]" in ours.nuisance
    assert make(check=False, **ours._settings).tidy().equals(ours.tidy())
    assert pickle.loads(pickle.dumps(ours)).residuals().equals(ours.residuals())


@pytest.mark.parametrize("name", SUPPORTS)
@pytest.mark.parametrize("method", ["ml", "sple", "regression-calibration"])
def test_the_choice_does_not_depend_on_units_order_or_counts(name, method):
    table = drawn(name)[1].iloc[:1200].assign(n=np.tile([1, 2, 3], 400))
    other = table.loc[table.index.repeat(table["n"])].sample(frac=1, random_state=0)
    other = other.assign(x=7 * other["x"], w=other["w"] / 300)
    options = {"method": method, "link": "logit", "check": False}
    first, second = refit(table, weights="n", **options), refit(other, **options)
    assert_allclose(
        first.tidy()[["estimate", "se"]], second.tidy()[["estimate", "se"]] * np.c_[[1, 7, 1]], 1e-4
    )


def test_an_interaction_in_the_formula_is_one_in_the_error_model():
    assert any(":z]" in name for name in drawn("An interaction with no effect")[0]().nuisance.index)


@pytest.mark.parametrize("codes", [("no", "Yes"), (False, True), (1, 2)])
def test_yes_and_no_may_be_written_in_any_usual_way(codes):
    make, table = drawn("A yes/no exposure")
    recoded = table.assign(**{name: table[name].map(dict(enumerate(codes))) for name in "xw"})
    for formula in ("y ~ x + z", "y ~ C(x) + z"):
        assert_allclose(refit(recoded, formula).params[1:], make().params[1:], rtol=1e-6)


def test_a_yes_no_exposure_alone_has_the_estimate_of_a_two_stage_study():
    table = drawn("A yes/no exposure")[1]
    ours = refit(table, "y ~ x", link="logit")
    other = mm.fit_two_stage("y ~ x", table, strata="w", design="cohort", cov_type="observed")
    assert_allclose(ours.tidy()[["estimate", "se"]], other.tidy()[["estimate", "se"]], rtol=1e-5)


@pytest.mark.parametrize("term", ["bs(x, df=4)", "cr(x, df=3, constraints='center')", "poly(x, 2)"])
@pytest.mark.parametrize("method", ["ml", "sple"])
def test_a_spline_follows_a_curve_that_the_report_flattens(term, method):
    rng = np.random.default_rng(1)
    x = rng.normal(size=2500)
    table = pd.DataFrame(
        {"y": rng.random(2500) < expit(-1.5 + 0.6 * x**2), "w": rng.normal(x, 0.8)}
    )
    ours = refit(
        table.assign(x=np.where(table.index < 500, x, np.nan)),
        f"y ~ {term}",
        link="logit",
        method=method,
        check=False,
    )
    grid = pd.DataFrame({"x": [-1.8, 0, 1.8]})
    assert ours.converged
    assert_allclose(ours.predict(grid), expit(-1.5 + 0.6 * grid["x"] ** 2), atol=0.09)


def test_sple_for_a_curve_that_is_straight_is_sple_for_the_line():
    table = drawn("Negative values")[1].iloc[:800]
    line, curve = (
        refit(table, f"y ~ {term} + z", link="logit", method="sple", check=False)
        for term in ("x", "I(x + 1e-6 * x**2)")
    )
    assert_allclose(line.tidy()[["estimate", "se"]], curve.tidy()[["estimate", "se"]], rtol=1e-4)


def test_regression_calibration_with_selection_solves_its_stacked_equations():
    make, table = drawn("The same, by regression calibration")
    ours, (y, x, w, z) = make(mean="w"), table[[*"yxwz"]].to_numpy().T
    seen, one = ~np.isnan(x), np.ones(len(x))

    def equations(p):
        chance, guess = expit(p[5] + p[6] * y), p[3] + p[4] * w
        outcome = np.stack([one, guess, z]) * (y - expit(p[0] + p[1] * guess + p[2] * z))
        calibration = np.stack([one, w]) * np.nan_to_num(x - guess) / chance
        return np.vstack([outcome, calibration, np.stack([one, y]) * (seen - chance)])

    low, high = (np.log(seen[y == d].sum() / (~seen[y == d]).sum()) for d in (0, 1))
    point = np.array([*ours.params, *ours.nuisance, low, high - low])
    assert np.abs(equations(point).sum(axis=1)).max() < 1e-5
    influence = np.linalg.solve(
        jacobian(lambda p: equations(p).sum(axis=1), point), equations(point)
    )
    assert_allclose(ours.bse, np.linalg.norm(influence[:3], axis=1), rtol=1e-3)


def test_ml_allows_for_selection_by_modelling_its_terms():
    table = drawn("Negative values")[1].assign(site=lambda t: t.index % 2)
    assert "mean[site]" in refit(table, link="logit", selection="y + site").nuisance
    with pytest.warns(mm.AssumptionWarning, match="selection on 'site' only if"):
        refit(table, link="logit", selection="site", mean="w + z", check=False)


def test_an_external_studys_counts_are_used_or_asked_about():
    make, _ = drawn("An external study like the main one")
    other = make.keywords["external"].assign(people=3)
    with pytest.warns(mm.AssumptionWarning, match='1,200 in all.*external_weights="people"'):
        make(external=other, check=False)
    counted = make(external=other, external_weights="people", check=False)
    repeated = make(external=pd.concat([make.keywords["external"]] * 3), check=False)
    assert_allclose(counted.tidy(), repeated.tidy(), rtol=1e-6)


def test_a_covariate_that_the_external_study_lacks_is_reported_if_it_matters():
    make, table = drawn("An external study like the main one")
    options = {"link": "logit", "external": make.keywords["external"].drop(columns="z")}
    assert refit(table, **options).checks["passed"].all()
    with pytest.warns(mm.AssumptionWarning, match="leaves out 'z', since the external study lacks"):
        refit(table.assign(z=table["z"] + table["w"]), **options)


def test_a_category_with_nobody_validated_does_not_stop_the_fit():
    table = drawn("Negative values")[1].assign(site=lambda t: np.where(t.index < 2500, "a", "b"))
    assert "mean[z]" in refit(table, "y ~ x + z + site", link="logit").nuisance


def test_other_problems_are_sent_to_the_right_call():
    table = drawn("Negative values")[1]
    thirds = pd.cut(table["x"], [-9, -0.5, 0.5, 9], labels=[1, 2, 3])
    for changed in (thirds, thirds.map({1: "low", 2: "middle", 3: "high"}).astype(object)):
        with pytest.raises(mm.InputError, match="3 categories.*fit_"):
            refit(table.assign(x=changed))
    with pytest.warns(mm.AssumptionWarning, match="only 3 values.*fit_"):
        refit(table.assign(x=thirds.astype(float)), link="logit", method="regression-calibration")
    with warnings.catch_warnings(record=True, action="always"):
        notes = refit(table.assign(z=table["z"].where(table["x"].notna())), link="logit").notes
    assert any("Like 'x', 'z' is missing" in note and "fit_" in note for note in notes)
    with pytest.raises(mm.InputError, match="one column.*fit_"):
        mm.fit_validation("y ~ x + z", table, exposure=["x", "z"], surrogate=["w", "z"])


@pytest.mark.parametrize(
    "name, options, check",
    [
        ("The paper's model on a skewed intake", {}, "the error model fits"),
        ("A covariate with no effect", {"mean": "w"}, "the error model fits"),
        ("Cases overreport", {}, "the two estimates agree"),
        ("Cases overreport", {"method": "sple"}, "the two estimates agree"),
        (
            "Mostly cases validated",
            {"method": "regression-calibration"},
            "the validated are a random sample",
        ),
        ("A case-control study", {"link": "log"}, "not a case-control study"),
    ],
)
def test_a_fault_is_named_and_its_remedy_covers(name, options, check):
    covered = []
    for seed in range(10):
        make, term, truth = STUDIES[name][1](np.random.default_rng(seed))
        if verdict := failed(make, **options).get(check):
            with quietly():
                refitted = make(**options | verdict.arguments)
            remedy = refitted if verdict.arguments else refitted.design_based
            lower, upper = remedy.conf_int().loc[term]
            covered.append(lower < truth < upper)
    assert len(covered) >= 5 and sum(covered) >= len(covered) - 2


def test_an_external_study_unlike_the_main_one_is_named():
    verdicts = failed(drawn("A narrower external study")[0])
    assert "times the variance" in verdicts["the external study is like the main one"].warning


def test_a_wild_report_is_named_when_it_moves_the_estimate():
    moved = []
    for seed in range(6):
        make, table = drawn("One wild report", seed)
        with quietly():
            fit = make()
            without = refit(table[:-1], check=False, **fit._settings)
        moved.append((abs(without.params - fit.params) / fit.bse)[1:].max() > 0.5)
        named = [note for note in fit.notes if note.kind == "no few reports drive the answer"]
        assert ["Row '2999'" in note for note in named] == ([True] if moved[-1] else [])
    assert any(moved) and not all(moved)


def test_a_useless_surrogate_is_named_only_where_the_fit_rests_on_it():
    make, table = drawn("A useless surrogate")
    check = "the surrogate is strong enough"
    assert check not in failed(make)
    with quietly():
        fit = refit(
            table.drop(columns="x"), external=table.dropna(), method="regression-calibration"
        )
    (note,) = (note for note in fit.notes if note.kind == check)
    assert "says too little" in note and 'method="ml"' in note


def test_separation_by_the_report_is_named():
    table = drawn("Negative values")[1].assign(y=lambda t: (t["w"] > 1) * 1)
    with quietly():
        assert any("separate the events" in note for note in refit(table, link="logit").notes)


def test_a_higher_peak_is_reported_and_not_jumped_to():
    reported = []
    for seed in range(40):
        with quietly():
            ours = drawn("The paper's model on a skewed intake", seed)[0]()
        if any("another peak" in note for note in ours.notes):
            reported.append(
                ours.checks.set_index("check").loc["no higher peak was seen", "statistic"]
            )
            with quietly():
                assert (
                    ours.llf
                    == drawn("The paper's model on a skewed intake", seed)[0](check=False).llf
                )
            break
    assert reported and reported[0] > 0.02


def test_reports_far_beyond_the_validated_widen_the_interval():
    make, table = drawn("Reports with a long tail")
    ours = make(check=False)
    first, _, second = ours._settings["mean"].partition(" + z + ")
    narrower = make(check=False, **ours._settings | {"mean": f"{first} + z"})
    assert second.startswith("log(w") and ours.bse["x"] > narrower.bse["x"]
    within = table[table["w"] <= table.dropna()["w"].max()]
    assert refit(within, link="logit", check=False)._settings["mean"].endswith("z")


def test_a_curved_ridge_does_not_hide_a_lopsided_profile():
    pharmacists = mm.datasets.load("synthetic-pharmacists")
    formula = "fever ~ doses + age + community + day_shift"
    fit = mm.fit_validation(formula, pharmacists, exposure="doses", surrogate="reported")
    falls = fit.llf - fit.profile("doses", fit.conf_int().loc["doses"])
    assert_allclose(np.sqrt(2 * falls), 1.96, rtol=1e-3)
    assert not np.allclose(fit.conf_int().loc["doses"], fit.conf_int(method="wald").loc["doses"])
