"""Weighted likelihood with clusters and survey weights. `survey.R` makes `survey.json`."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mismeasure as mm
from two_stage_examples import clinics, small_study, two_tables

SURVEY = json.loads(Path(__file__).with_name("survey.json").read_text(encoding="utf-8"))
DESIGNS = {
    "weights": {"survey_weights": "wt"},
    "clusters": {"cluster": "clinic"},
    "both": {"cluster": "clinic", "survey_weights": "wt"},
}
PEOPLE = clinics()


def weighted(people=PEOPLE, **options):
    settings = {"strata": "s", "method": "wl", "design": "cohort"}
    return mm.fit_two_stage("y ~ x + z", people, **settings | options)


@pytest.mark.parametrize("name", DESIGNS)
def test_it_matches_the_survey_package(name):
    fit = weighted(**DESIGNS[name])
    peer = SURVEY[name]
    assert_allclose(fit.params, peer["coef"], atol=1e-7)
    assert_allclose(fit.bse[["x", "z"]], peer["twophase"][1:], rtol=0.03)
    # With clusters, twophase's constant is 5% below that of survey's own jackknife, and 4% below ours.
    assert_allclose(fit.bse["Intercept"], peer.get("jackknife", peer["twophase"])[0], rtol=0.03)


def test_with_clusters_it_is_raking_on_nothing():
    fit = weighted(cluster="clinic")
    hidden = PEOPLE.assign(z=PEOPLE["z"].where(PEOPLE["x"].notna()))
    raked = mm.fit_raking(
        "y ~ x + z", hidden, proxies={"x": None, "z": None}, strata=["y", "s"], cluster="clinic"
    )
    assert_allclose(fit.params, weighted().params)
    assert_allclose(fit.cov_params(), raked.cov_params())
    assert_allclose(fit.conf_int(), raked.conf_int())


@pytest.mark.parametrize("name", DESIGNS)
def test_the_twin_has_the_same_design(name):
    twin = weighted(**DESIGNS[name]).design_based
    raked = mm.fit_raking(
        "y ~ x + z", PEOPLE, proxies={"x": None}, strata=["y", "s"], **DESIGNS[name]
    )
    assert_allclose(twin.conf_int(), raked.conf_int())


@pytest.mark.parametrize("design", ["cohort", "case-control"])
def test_equal_survey_weights_change_next_to_nothing(design):
    plain = weighted(design=design)
    fit = weighted(PEOPLE.assign(wt=7.0), survey_weights="wt", design=design)
    assert_allclose(fit.params, plain.params)
    assert_allclose(fit.nuisance, plain.nuisance)
    assert_allclose(fit.bse, plain.bse, rtol=0.01)
    assert fit.nobs == plain.nobs


def test_a_survey_fit_pickles_and_has_no_likelihood():
    fit = pickle.loads(pickle.dumps(weighted(**DESIGNS["both"], design="case-control")))
    assert fit.details["Clusters"] == "150"
    assert np.isfinite(fit.conf_int()).all().all()
    with pytest.raises(mm.InputError, match="likelihood"):
        fit.lr_test("x")
    with pytest.raises(mm.InputError, match='design="cohort"'):
        fit.predict()


@pytest.mark.parametrize("method", ["pl", "schill", "ml"])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_other_methods_refuse(method, name):
    with pytest.raises(mm.InputError, match='Use method="wl", or fit_raking'):
        weighted(**DESIGNS[name], method=method)


def test_a_table_of_counts_has_no_clusters():
    rows, stage_one = two_tables(small_study())
    with pytest.raises(mm.InputError, match="only counts.*cluster"):
        mm.fit_two_stage("y ~ x", rows, strata="s", stage_one=stage_one, method="wl", cluster="s")
