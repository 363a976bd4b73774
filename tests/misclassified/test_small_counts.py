"""Studies with few positives or none, and audits that find few errors or none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import mismeasure as mm
from misclassified_examples import UNKNOWN

pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.BoundaryWarning")

RATES = {"sensitivity": 0.85, "specificity": 0.999}


def survey(positives, size, **options):
    table = pd.DataFrame({"positive": [1, 0], "n": [positives, size - positives], "weight": 3})
    return mm.fit_misclassified("positive ~ 1", table, weights="n", **RATES | options)


def test_no_positives_give_epirs_upper_limit():
    with pytest.warns(mm.BoundaryWarning, match=r"prevalence\(\)"):
        fit = survey(0, 300)
    assert_allclose(fit.prevalence().iloc[0], [0, 0, 0.0132], atol=5e-5)


@pytest.mark.parametrize(
    "options", [{}, {"link": "cloglog"}, {"link": "probit", "algorithm": "em"}], ids=str
)
@pytest.mark.parametrize("positives, size", [(0, 300), (1, 300), (2, 300), (9, 300), (0, 12)])
def test_few_positives_or_negatives_have_clopper_and_pearsons_limits(positives, size, options):
    exact = stats.binomtest(positives, size).proportion_ci(method="exact")
    expected = np.clip((np.array(exact) - 0.001) / 0.849, 0, 1)
    assert_allclose(
        survey(positives, size, **options).prevalence().iloc[0, 1:], expected, atol=1e-5
    )
    mirrored = survey(size - positives, size, sensitivity=0.999, specificity=0.85, **options)
    assert_allclose(mirrored.prevalence().iloc[0, 1:], 1 - expected[::-1], atol=1e-5)


def test_fewer_positives_than_errors_do_not_make_the_limits_meet():
    assert survey(0, 300, specificity=0.98).prevalence().iloc[0, 2] > 0.005


def test_a_panel_raises_the_upper_limit():
    by_panel = survey(0, 300, sensitivity=mm.Panel(17, 20)).prevalence().iloc[0, 2]
    assert 0.0133 < by_panel < 0.016


def test_equal_survey_weights_do_not_count_a_small_numbers_uncertainty_twice():
    weighted = survey(2, 300, survey_weights="weight").prevalence()
    assert_allclose(weighted, survey(2, 300).prevalence(), rtol=0.01)


@pytest.mark.parametrize(
    "formula, rates", [("positive ~ x", RATES), ("positive ~ 1", UNKNOWN)], ids=["x", "rates"]
)
def test_more_than_a_prevalence_cannot_be_had_from_no_positives(formula, rates):
    table = pd.DataFrame({"positive": 0, "x": np.arange(300) % 2})
    with pytest.raises(mm.InputError, match='fit "positive ~ 1"'):
        mm.fit_misclassified(formula, table, **rates)


@pytest.mark.parametrize("errors", [0, 1, 2])
def test_an_audit_with_few_errors_has_the_profile_interval_by_default(errors):
    table = pd.DataFrame(
        {
            "machine": [0, 0, 1, 0, 1],
            "hand": [0, 1, 1, None, None],
            "n": [40 - errors, errors, 60, 8000, 12000],
        }
    )
    fit = mm.fit_misclassified("machine ~ 1", table, weights="n", truth="hand", **UNKNOWN)

    def height(prevalence):
        """The profile, over the shares of each of the machine's verdicts that are wrong."""

        def loss(wrong):
            missed, spurious = wrong
            positive = (prevalence - missed) / (1 - missed - spurious)
            chances = [positive, missed, spurious]
            return -stats.binom.logpmf([12060, errors, 0], [20100, 40, 60], chances).sum()

        options = {"xatol": 1e-9, "fatol": 1e-9}
        bounds = [(0, 0.3)] * 2
        return -optimize.minimize(
            loss, [0.02, 0.02], method="Nelder-Mead", bounds=bounds, options=options
        ).fun

    estimate, *limits = fit.prevalence().iloc[0]
    assert_allclose(expit(fit.conf_int().iloc[0]), limits, atol=1e-5)
    assert_allclose([2 * (height(estimate) - height(one)) for one in limits], 3.8415, atol=0.01)
    assert limits[1] - limits[0] > 0.035
    assert not fit.notes
