"""`cluster` and `survey_weights`, against numerical derivatives, the jackknife and R's survey."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mismeasure as mm
from validation_examples import METHODS, clinics, everything, quiet_fit

DESIGN = {"cluster": "clinic", "survey_weights": "wt"}
SURVEY = json.loads(Path(__file__).with_name("survey.json").read_text())["fits"]
CONSTANT_SPREAD = {"mean": "s", "spread": "1"}


def errors_of(fit):
    return np.concatenate([fit.bse, fit.nuisance_bse])


@pytest.mark.parametrize("link", ["logit", "log"])
@pytest.mark.parametrize("method", ["uncorrected", "sp"])
def test_a_weighted_regression_is_that_of_svyglm(method, link):
    ours = quiet_fit(clinics(), method=method, link=link, **DESIGN)
    theirs = SURVEY[f"{method} {link}"]
    assert_allclose(ours.params, theirs["estimate"], atol=1e-6)
    covariance = ours.cov_params().to_numpy()
    if link == "log":
        change = observed_over_expected(ours, "s" if method == "uncorrected" else "x")
        covariance = change @ covariance @ change.T
    assert_allclose(np.sqrt(np.diag(covariance)), theirs["se"], rtol=1e-5)


def observed_over_expected(fit, exposure):
    """Under the log link our sandwich has the observed information, and R's has the expected."""
    rows = clinics().dropna(subset=exposure)
    columns = np.stack([np.ones(len(rows)), rows[exposure], rows["u"]])
    risk = np.exp(fit.params.to_numpy() @ columns)
    expected = rows["wt"].to_numpy() * risk / (1 - risk)
    observed = expected * (1 - rows["y"].to_numpy()) / (1 - risk)
    return np.linalg.solve((columns * expected) @ columns.T, (columns * observed) @ columns.T)


def covariance_by_derivatives(table, formula, options):
    """A cluster's total influence is the estimate's derivative in a factor on its weights."""
    step = 1e-2
    totals = []
    for clinic in table["clinic"].unique():
        change = step * (table["clinic"] == clinic)
        up = quiet_fit(table.assign(n=table["wt"] * (1 + change)), formula, weights="n", **options)
        down = quiet_fit(
            table.assign(n=table["wt"] * (1 - change)), formula, weights="n", **options
        )
        totals.append((everything(up) - everything(down)) / (2 * step))
    return len(totals) * np.cov(np.transpose(totals))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + u", {"link": "log"}),
        ("y ~ x * u", {"link": "logit"}),
        ("y ~ x + u", {"link": "logit", "error": "normal"}),
        ("y ~ x + I(x**2)", {"link": "logit", "error": "lognormal"}),
        ("y ~ x + u", {"link": "logit", "differential": True}),
        ("y ~ x + u", {"link": "log", "method": "regression-calibration"}),
    ],
)
def test_the_covariance_is_that_of_the_derivatives_in_the_weights(formula, options):
    table = clinics(size=400, count=8)
    ours = quiet_fit(table, formula, **options, **DESIGN)
    expected = np.sqrt(np.diag(covariance_by_derivatives(table, formula, options)))
    assert_allclose(errors_of(ours), expected, rtol=5e-3)


@pytest.mark.parametrize("error", ["binary", "two-part"])
def test_so_it_is_for_an_exposure_with_zeros(error):
    table = clinics(size=400, count=8)
    is_exposed = (table["x"] > 2.5).astype(float).where(table["x"].notna())
    table["x"] = is_exposed if error == "binary" else is_exposed * table["x"]
    options = {"link": "logit", "error": error, **CONSTANT_SPREAD}
    expected = np.sqrt(np.diag(covariance_by_derivatives(table, "y ~ x + u", options)))
    assert_allclose(errors_of(quiet_fit(table, **options, **DESIGN)), expected, rtol=5e-3)


@pytest.mark.parametrize("selection", [None, "y + s"])
@pytest.mark.parametrize("method", ["sp", "sple", "regression-calibration"])
def test_the_standard_errors_are_near_a_cluster_jackknifes(method, selection):
    table = clinics()
    options = {"method": method, "link": "logit", "selection": selection, **DESIGN}
    clusters = table["clinic"].unique()
    without = [quiet_fit(table[table["clinic"] != k], **options).params for k in clusters]
    jackknife = np.sqrt((len(clusters) - 1) * np.var(without, axis=0))
    # The jackknife is the larger by about the mean leverage, which is 3 terms in 60 clusters.
    assert_allclose(quiet_fit(table, **options).bse, jackknife, rtol=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_row_of_several_subjects_is_those_subjects_whatever_the_weights_scale(method):
    table = clinics().assign(n=np.tile([1, 2, 3, 1, 1, 2, 1], 200)[:1200])
    repeated = table.loc[table.index.repeat(table["n"])].sample(frac=1, random_state=0)
    repeated["wt"] = repeated["wt"] * 1000
    options = {"exposure": "x", "surrogate": "s", "link": "logit", "method": method, **DESIGN}
    counted = mm.fit_validation("y ~ x + u", table, weights="n", **options)
    listed = pickle.loads(pickle.dumps(mm.fit_validation("y ~ x + u", repeated, **options)))
    assert counted.nobs == listed.nobs == len(repeated)
    assert counted.details == listed.details
    pd.testing.assert_frame_equal(counted.tidy(), listed.tidy(), rtol=1e-4)
    pd.testing.assert_frame_equal(counted.design_based.tidy(), listed.design_based.tidy())


@pytest.mark.parametrize("method", ["ml", "regression-calibration"])
def test_an_external_study_adds_the_variance_of_independent_subjects(method):
    table = clinics(size=400, count=8).drop(columns="x")
    external = clinics(size=60, seed=1).dropna()[["x", "s"]]
    options = {"method": method, "link": "logit", "external_weights": "n", **CONSTANT_SPREAD}

    def estimate(main_weights, external_counts):
        other = external.assign(n=external_counts)
        fit = quiet_fit(table.assign(n=main_weights), weights="n", external=other, **options)
        return everything(fit)

    scaled = table["wt"] / table["wt"].mean()
    step = 1e-2
    of_clusters = []
    for clinic in range(8):
        change = step * (table["clinic"] == clinic)
        of_clusters.append(estimate(scaled * (1 + change), 1) - estimate(scaled * (1 - change), 1))
    of_external = []
    for change in step * np.eye(len(external)):
        of_external.append(estimate(scaled, 1 + change) - estimate(scaled, 1 - change))
    squares = 8 * np.var(of_clusters, axis=0, ddof=1) + np.sum(np.square(of_external), axis=0)
    ours = quiet_fit(table, external=external.assign(n=1), **options, **DESIGN)
    assert_allclose(errors_of(ours), np.sqrt(squares) / (2 * step), rtol=5e-3)


def test_validated_subjects_with_small_weights_still_count_as_subjects():
    table = clinics()
    table["wt"] = np.where(table["x"].isna(), 1000, 1)
    options = {"exposure": "x", "surrogate": "s", "link": "logit", "check": False}
    fit = mm.fit_validation("y ~ x + u", table, survey_weights="wt", **options)
    assert fit.details["Validated"] == str(table["x"].count())
    assert "mean[u]" in fit.nuisance


@pytest.mark.parametrize("design", [{"cluster": "clinic"}, {"survey_weights": "wt"}])
def test_whatever_needs_a_likelihood_is_refused(design):
    fit = quiet_fit(clinics(), link="logit", **design)
    assert fit.llf is None
    for ask in (fit.relative_information, lambda: fit.conf_int(method="profile")):
        with pytest.raises(mm.InputError, match="cluster or survey_weights"):
            ask()
    with pytest.raises(mm.InputError, match="cluster or survey_weights"):
        fit.lr_test("x")


def test_validation_in_one_cluster_alone_is_refused():
    table = clinics(count=4)
    table["x"] = table["x"].where(table["clinic"] == 0)
    with pytest.raises(mm.InputError, match="measured in full has the same 'clinic'"):
        quiet_fit(table, cluster="clinic")
    with pytest.raises(mm.InputError, match="measured in full has the same 'clinic'"):
        mm.fit_raking("y ~ x", table, proxies={"x": "s"}, cluster="clinic")
    assert quiet_fit(table, method="uncorrected", cluster="clinic", check=True).design_based is None
