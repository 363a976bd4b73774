"""`cluster` and `survey_weights`, against R's survey package and against refitting."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mismeasure as mm
from misclassified_examples import FORMULA, KNOWN, UNKNOWN, cohort

SURVEY = json.loads(Path(__file__).with_name("survey.json").read_text())
TABLE = cohort(1500, 500)
TABLE["clinic"] = TABLE["z"].rank().astype(int) % 1500 // 50
TABLE["weight"] = 1 + np.arange(1500) % 7 + 4 * TABLE["exposed"]
DESIGN = {"cluster": "clinic", "survey_weights": "weight"}
PANELS = {"sensitivity": mm.Panel(80, 100), "specificity": mm.Panel(180, 200)}
VALIDATED = UNKNOWN | {"truth": "truth"}


def test_known_rates_give_what_svyglm_gives_with_the_same_link():
    # R's sandwich has the expected information and ours the observed, which agree if saturated.
    fit = mm.fit_misclassified("test ~ exposed", TABLE, **KNOWN, **DESIGN)
    assert_allclose(fit.params, SURVEY["params"], rtol=1e-6)
    assert_allclose(fit.bse, SURVEY["bse"], rtol=1e-6)
    assert fit.nobs == 1500
    assert fit.llf is None


def test_a_prevalence_is_svyciprops_corrected_by_rogan_and_gladen():
    fit = mm.fit_misclassified("test ~ 1", TABLE, **KNOWN, **DESIGN)
    ours = fit.prevalence().iloc[0].to_numpy()
    theirs = (np.array(SURVEY["apparent"]) - 0.1) / 0.7
    assert ours[0] == pytest.approx(theirs[0])
    assert_allclose(ours[1:] - ours[0], theirs[1:] - theirs[0], rtol=0.03)


@pytest.mark.parametrize(
    "formula, model",
    [
        (FORMULA, VALIDATED | {"link": "probit"}),
        (FORMULA, VALIDATED | {"rates_by": "~ exposed"}),
        ("exposed ~ test + z", VALIDATED | {"misclassified": "test"}),
    ],
)
def test_standard_errors_are_those_of_the_infinitesimal_jackknife(formula, model):
    table = TABLE.assign(clinic=TABLE["clinic"] % 10)
    step = 1e-5

    def fitted(weights):
        rows = table.assign(weight=weights)
        return mm.fit_misclassified(formula, rows, **model, **DESIGN, check=False)

    def estimates(fit):
        return np.concatenate([fit.params, fit.nuisance])

    fit = fitted(table["weight"])
    nudged = [fitted(table["weight"] * (1 + step * (table["clinic"] == k))) for k in range(10)]
    totals = np.array([estimates(other) - estimates(fit) for other in nudged]) / step
    errors = np.sqrt(np.sum(totals**2, axis=0) * 10 / 9)
    assert_allclose([*fit.bse, *fit.nuisance_bse], errors, rtol=1e-3)


def test_a_panel_adds_its_own_variance_as_in_rogan_and_gladens_formula():
    fit = mm.fit_misclassified("test ~ 1", TABLE, **PANELS, **DESIGN)
    known = mm.fit_misclassified("test ~ 1", TABLE, **KNOWN, **DESIGN)
    risk = fit.prevalence().iloc[0, 0]
    of_panels = (risk**2 * 0.8 * 0.2 / 100 + (1 - risk) ** 2 * 0.9 * 0.1 / 200) / 0.7**2
    assert_allclose(fit.bse**2, known.bse**2 + of_panels / (risk * (1 - risk)) ** 2)
    # The panels hold 40 errors, so their variance is nearly exact, and adds in quadrature.
    own_reach = known.prevalence().iloc[0, 2] - risk
    reach = fit.prevalence().iloc[0, 2] - risk
    assert reach == pytest.approx(np.hypot(own_reach, 1.959964 * np.sqrt(of_panels)), rel=0.01)


@pytest.mark.parametrize("model", [KNOWN, VALIDATED], ids=["known", "validated"])
def test_equal_survey_weights_give_nearly_the_profiles_prevalences(model):
    table = TABLE.assign(weight=250)
    profile = mm.fit_misclassified(FORMULA, table, **model).prevalence("exposed")
    fit = mm.fit_misclassified(FORMULA, table, survey_weights="weight", **model)
    delta = pickle.loads(pickle.dumps(fit)).prevalence("exposed")
    assert_allclose(delta, profile, rtol=0.03)


def test_a_prevalence_allows_for_covariates_that_differ_between_clusters():
    # The clinics differ only in z, which the model holds. So the extra variance is all in z's mean.
    with_z = mm.fit_misclassified(FORMULA, TABLE, **KNOWN, **DESIGN).prevalence().iloc[0]
    without = mm.fit_misclassified("test ~ 1", TABLE, **KNOWN, **DESIGN).prevalence().iloc[0]
    assert_allclose(with_z, without, atol=0.015)


@pytest.mark.filterwarnings("ignore::mismeasure.BoundaryWarning")
def test_a_group_with_no_positives_has_an_upper_limit():
    table = pd.DataFrame({"x": [0, 0, 1], "test": [0, 1, 0], "n": [200, 100, 300], "w": 5})
    rates = {"sensitivity": 0.85, "specificity": 1}
    fit = mm.fit_misclassified("test ~ x", table, weights="n", survey_weights="w", **rates)
    group = fit.prevalence("x").loc[1]
    assert group["upper"] == pytest.approx((1 - 0.025 ** (1 / 300)) / 0.85, rel=1e-4)
    assert group["ratio"] == group["ratio_lower"] == 0
    assert "profile" not in " ".join(fit.notes)
    assert 0 < group["ratio_upper"] < 0.05


@pytest.mark.parametrize("model", [VALIDATED, PANELS | {"truth": "truth"}], ids=["own", "panels"])
@pytest.mark.parametrize(
    "formula, role", [(FORMULA, {}), ("exposed ~ test", {"misclassified": "test"})]
)
def test_rates_are_not_estimated_from_an_audit_of_one_cluster(formula, role, model):
    table = TABLE.assign(clinic=TABLE["clinic"].where(TABLE["truth"].isna(), -1))
    with pytest.raises(mm.InputError, match="measured in full has the same 'clinic'"):
        mm.fit_misclassified(formula, table, cluster="clinic", **role, **model, check=False)
    given = KNOWN | {"truth": "truth"}
    fit = mm.fit_misclassified(formula, table, cluster="clinic", **role, **given, check=False)
    assert np.isfinite(fit.bse).all()


@pytest.mark.parametrize("rates_by", ["clinic", "~ C(clinic)"])
def test_a_clusters_own_rate_has_no_standard_error(rates_by):
    table = TABLE.assign(clinic=np.arange(1500) % 5)
    with pytest.warns(mm.IdentifiabilityWarning, match="rate rests almost wholly on one"):
        fit = mm.fit_misclassified(
            FORMULA, table, cluster="clinic", rates_by=rates_by, **VALIDATED, check=False
        )
    assert fit.nuisance_bse.isna().all()
    assert np.isfinite(fit.bse).all()


@pytest.mark.parametrize("model", [KNOWN, PANELS, VALIDATED], ids=["known", "panels", "validated"])
def test_the_prevalence_of_one_cluster_has_no_limits(model):
    table = TABLE.assign(clinic=np.arange(1500) % 5)
    with pytest.warns(mm.IdentifiabilityWarning):
        fit = mm.fit_misclassified(
            "test ~ C(clinic)", table, cluster="clinic", **model, check=False
        )
    with pytest.warns(mm.IdentifiabilityWarning, match="limits are NaN.*'clinic'"):
        by_clinic = fit.prevalence("clinic")
    assert by_clinic.filter(regex="lower|upper").isna().all(axis=None)
    assert np.isfinite(by_clinic["prevalence"]).all()
    assert np.isfinite(fit.prevalence()).all(axis=None)
