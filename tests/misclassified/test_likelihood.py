"""The fit against statsmodels, numerical derivatives and a generic optimiser."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import mismeasure as mm
from misclassified_examples import (
    FORMULA,
    KNOWN,
    RISKS,
    UNKNOWN,
    cohort,
    generic_maximum,
    log_likelihood,
)
from mismeasure.core.inputs._sampling import SamplingColumns
from mismeasure.core.likelihoods._links import LINKS
from mismeasure.misclassified._diagnosis import Diagnosis
from mismeasure.misclassified._em import em_step
from mismeasure.misclassified._inputs import read_inputs

# These studies are chosen to test the arithmetic, and need not meet the assumptions.
pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")

TABLE = cohort()
DESIGN = sm.add_constant(TABLE[["exposed", "z"]]).to_numpy()
MODELS = {
    "known": KNOWN,
    "per subject": {"sensitivity": "found", "specificity": "cleared"},
    "known and validated": KNOWN | {"truth": "truth"},
    "sensitivity estimated": {
        "sensitivity": "estimate",
        "specificity": "cleared",
        "truth": "truth",
    },
    "specificity estimated": {"sensitivity": 0.8, "specificity": "estimate", "truth": "truth"},
    "both estimated": UNKNOWN | {"truth": "truth"},
    "estimated by group": UNKNOWN | {"truth": "truth", "rates_by": "exposed"},
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
every_link = pytest.mark.parametrize("link", RISKS)


def assert_is_the_maximum(fit, function, rates):
    params, height = generic_maximum(function, 3, rates)
    ours = np.concatenate([fit.params, fit.nuisance])
    assert fit.converged
    assert_allclose(ours, params, atol=1e-4)
    assert fit.llf == pytest.approx(height, abs=1e-6)
    covariance = np.linalg.inv(-approx_hess3(ours, function))
    assert_allclose(fit.cov_params(), covariance[:3, :3], rtol=1e-3, atol=1e-6)
    assert_allclose(fit.nuisance_bse, np.sqrt(np.diag(covariance))[3:], rtol=1e-3)


@every_link
def test_a_perfect_test_gives_statsmodels_fit(link):
    links = sm.families.links
    curve = {"logit": links.Logit, "probit": links.Probit, "cloglog": links.CLogLog}[link]
    peer = sm.GLM(TABLE["test"], DESIGN, sm.families.Binomial(curve())).fit(method="newton")
    fit = mm.fit_misclassified(FORMULA, TABLE, sensitivity=1, specificity=1, link=link)
    assert_allclose(fit.params, peer.params, rtol=1e-6)
    assert_allclose(fit.bse, peer.bse, rtol=1e-6)
    assert_allclose(fit.predict(TABLE), peer.predict(), rtol=1e-6)
    assert fit.llf == pytest.approx(peer.llf)


def test_validating_everyone_gives_ordinary_regression_and_plain_proportions():
    fit = mm.fit_misclassified(FORMULA, TABLE, truth="case", **UNKNOWN)
    peer = sm.Logit(TABLE["case"], DESIGN).fit(disp=False)
    assert_allclose([fit.params, fit.bse], [peer.params, peer.bse], rtol=1e-6)
    right = (TABLE["test"] == TABLE["case"]).groupby(TABLE["case"]).agg(["mean", "size"])[::-1]
    assert_allclose(fit.nuisance, right["mean"])
    assert_allclose(fit.nuisance_bse**2, right["mean"] * (1 - right["mean"]) / right["size"])


@every_link
@every_model
def test_score_and_information_are_the_derivatives_away_from_the_maximum(model, link):
    groups = [model["rates_by"]] if "rates_by" in model else []
    rates = model["sensitivity"], model["specificity"]
    diagnosis = Diagnosis(*rates, model.get("truth"), groups, None)
    study = read_inputs(FORMULA, TABLE, diagnosis, SamplingColumns(), LINKS[link])
    function, count = log_likelihood(TABLE, link, **model)

    def height(params):
        return function(np.concatenate([study.basis.to_terms @ params[:3], expit(params[3:])]))

    point = np.concatenate([[0.2, -0.3, 0.25], np.linspace(1, 2, count)])
    at = study.likelihood(point)
    assert at.value == pytest.approx(height(point))
    assert_allclose(at.score, approx_fprime(point, height, centered=True), atol=1e-5)
    assert_allclose(at.information, -approx_hess3(point, height), atol=1e-3)


@every_link
@every_model
def test_a_generic_optimiser_finds_the_same_fit(model, link):
    fit = mm.fit_misclassified(FORMULA, TABLE, link=link, **model)
    assert_is_the_maximum(fit, *log_likelihood(TABLE, link, **model))


def test_a_steep_curve_identifies_the_rates_without_a_gold_standard():
    table = cohort(4000, slope=4)
    fit = mm.fit_misclassified(FORMULA, table, **UNKNOWN)
    assert_is_the_maximum(fit, *log_likelihood(table, **UNKNOWN))
    assert "shape of the model alone" in repr(fit)


def test_validated_subjects_need_no_test():
    table, model = TABLE.assign(test=TABLE["test"].mask(TABLE.index < 50)), MODELS["both estimated"]
    fit = mm.fit_misclassified(FORMULA, table, **model)
    assert fit.nobs == len(table)
    assert_is_the_maximum(fit, *log_likelihood(table, **model))


def test_likelihood_ratios_fit_a_mixture_of_two_normal_curves():
    marker = np.random.default_rng(1).normal(2 * TABLE["case"])
    if_case, if_not = stats.norm.pdf(marker, 2), stats.norm.pdf(marker)
    table = TABLE.assign(ratio=if_case / if_not)
    fit = mm.fit_misclassified("disease ~ exposed + z", table, likelihood_ratio="ratio")

    def function(params):
        risk = expit(DESIGN @ params)
        return np.log((risk * if_case + (1 - risk) * if_not) / (if_case + if_not)).sum()

    assert_is_the_maximum(fit, function, 0)


def test_ratios_of_zero_and_infinity_act_as_a_gold_standard():
    ratio = np.where(TABLE["test"] == 1, 0.8 / 0.1, 0.2 / 0.9)
    table = TABLE.assign(ratio=np.select([TABLE["truth"] == k for k in (0, 1)], [0, np.inf], ratio))
    fit = mm.fit_misclassified(FORMULA, table, likelihood_ratio="ratio")
    same = mm.fit_misclassified(FORMULA, table, truth="truth", **KNOWN)
    assert_allclose([fit.params, fit.bse], [same.params, same.bse])


@every_link
@every_model
def test_em_reaches_newtons_maximum(model, link):
    newton, em = (
        mm.fit_misclassified(FORMULA, TABLE, link=link, algorithm=algorithm, **model)
        for algorithm in ("newton", "em")
    )
    assert em.converged
    for name in ("params", "bse", "nuisance", "posterior"):
        assert_allclose(getattr(em, name), getattr(newton, name), atol=1e-5)


def test_an_em_step_is_the_papers_weighted_regression_and_two_proportions():
    diagnosis = Diagnosis("estimate", "estimate", "truth", [], None)
    study = read_inputs(FORMULA, TABLE, diagnosis, SamplingColumns(), LINKS["logit"])
    after = em_step(study.likelihood, np.array([0, 0, 0, logit(0.8), logit(0.9)]))
    test = TABLE["test"]
    weight = TABLE["truth"].fillna(test.map({1: 0.8 / 0.9, 0: 0.2 / 1.1}))
    peer = sm.GLM(weight, DESIGN, sm.families.Binomial()).fit()
    assert_allclose(study.basis.to_terms @ after[:3], peer.params, rtol=1e-6)
    rates = np.average(test, weights=weight), np.average(1 - test, weights=1 - weight)
    assert_allclose(expit(after[3:]), rates)


@pytest.mark.parametrize("name", ["known", "per subject", "known and validated"])
def test_known_rates_give_the_information_of_appendix_3(name):
    fit = mm.fit_misclassified(FORMULA, TABLE, **MODELS[name])
    p, w = fit.predict(TABLE).to_numpy(), fit.posterior.to_numpy()
    information = DESIGN.T * (p * (1 - p) - w * (1 - w)) @ DESIGN
    assert_allclose(fit.cov_params(), np.linalg.inv(information))


def test_the_posterior_is_bayes_rule_or_the_gold_standard():
    table = TABLE.set_axis(TABLE.index[::-1] + 1000)
    fit = mm.fit_misclassified(FORMULA, table, truth="truth", **KNOWN)
    ratio = np.where(table["test"] == 1, 0.8 / 0.1, 0.2 / 0.9)
    by_bayes = expit(logit(fit.predict(table)) + np.log(ratio))
    assert fit.posterior.index.equals(table.index)
    assert_allclose(fit.posterior, table["truth"].fillna(by_bayes))


def test_estimated_rates_solve_equations_3_and_4():
    fit = mm.fit_misclassified(FORMULA, TABLE, **MODELS["both estimated"])
    weight, test = fit.posterior, TABLE["test"]
    rates = np.average(test, weights=weight), np.average(1 - test, weights=1 - weight)
    assert_allclose(fit.nuisance[["sensitivity", "specificity"]], rates)


@every_model
def test_frequency_weights_equal_repeated_rows(model):
    table = TABLE.assign(n=np.arange(len(TABLE)) % 4)
    weighted = mm.fit_misclassified(FORMULA, table, weights="n", **model)
    repeated = mm.fit_misclassified(FORMULA, table.loc[table.index.repeat(table["n"])], **model)
    for name in ("params", "bse", "nuisance", "nuisance_bse", "llf", "nobs"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-6)


def test_row_order_and_units_do_not_matter():
    model = MODELS["estimated by group"]
    fit = mm.fit_misclassified(FORMULA, TABLE, **model)
    other = mm.fit_misclassified(FORMULA, TABLE[::-1].assign(z=1e6 * (TABLE["z"] + 50)), **model)
    assert_allclose(other.params[1:] * [1, 1e6], fit.params[1:], rtol=1e-6)
    assert_allclose(other.bse[1:] * [1, 1e6], fit.bse[1:], rtol=1e-6)


@pytest.mark.parametrize("name", ["known", "both estimated"])
def test_profile_limits_are_where_a_generic_optimiser_falls_by_the_cutoff(name):
    fit = mm.fit_misclassified(FORMULA, TABLE, **MODELS[name])
    function, rates = log_likelihood(TABLE, **MODELS[name])
    limits = fit.conf_int(0.1, "profile", "exposed").iloc[0]
    assert limits["lower"] < fit.params["exposed"] < limits["upper"]
    for limit in limits:
        _, height = generic_maximum(function, 3, rates, held=(1, limit))
        assert 2 * (fit.llf - height) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-4)
