"""What every model-based fit says of its design-based twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mismeasure as mm
from mismeasure._replication.real_questions import NUMBERED

pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.MismeasureWarning")
# One real question of each kind.
QUESTIONS = [NUMBERED[number] for number in (1, 6, 11, 18)]


def fitted(question):
    return question.model(question, question.draw(np.random.default_rng(3)))


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_summary_sets_the_two_side_by_side_and_prices_the_assumption(question):
    fit = fitted(question)
    twin = fit.design_based
    lines = str(fit.summary()).splitlines()
    for term in question.target:
        (line,) = (line for line in lines if line.startswith(f"{term} "))
        *_, ratio, lower, _, upper = line.split()
        assert_allclose(np.array([ratio, lower, upper], float), twin.ratio(term), atol=6e-4)

    widths = [one.conf_int().diff(axis=1)["upper"].drop("Intercept") for one in (fit, twin)]
    ratios = widths[0] / widths[1]
    assert f"{1 - ratios.min():.0%} narrower for '{ratios.idxmin()}'" in fit.summary()
    assert "The model assumes that" in fit.summary()


@pytest.mark.parametrize("question", QUESTIONS)
def test_both_list_independence(question):
    fit = fitted(question)
    for one in (fit, fit.design_based):
        assert any("independent" in assumption for assumption in one.assumed)


def test_a_disagreement_gives_both_figures_and_names_raking_first():
    study = mm.misclassified.MisclassifiedStudy(6000, validated=1500, sensitivity=(0.7, 0.9))
    rates = {"sensitivity": "estimate", "specificity": "estimate", "truth": "truth"}
    with pytest.warns(mm.AssumptionWarning) as seen:
        fit = mm.fit_misclassified(
            "test ~ exposed + z", study.draw(np.random.default_rng(1)), **rates
        )
    both = [f"{one.ratio('exposed')['ratio']:.2f}" for one in (fit, fit.design_based)]
    assert "is {} by the model, and {} by raking".format(*both) in str(seen[0].message)
    failed = fit.checks[~fit.checks["passed"]]
    assert failed["remedy"].str.startswith("Report the design-based estimate").all()


def test_a_sample_too_small_to_rake_is_said_to_be_so():
    table = mm.datasets.load("nhanes")
    table["site"] = np.where(table.index > 4000, "far", "near")
    table["true"] = table["weight"].where(table.index < 300)
    fit = mm.fit_validation(
        "told_diabetes ~ true + C(site)",
        table,
        exposure="true",
        surrogate="reported_weight",
        link="logit",
        mean="reported_weight",
        error="normal",
        spread="1",
    )
    assert fit.design_based is None
    assert "cannot give a design-based estimate" in fit.summary() and "site" in fit._twin.why_none


def test_rows_dropped_by_their_outcome_are_said_to_harm_both_estimates():
    question = NUMBERED[10]
    seen = question.draw(np.random.default_rng(3))
    seen["age"] = seen["age"].mask((seen["relapse"] == 1) & (seen.index % 5 < 2))
    summary = question.model(question, seen).summary()
    assert "applies to both" in summary and "unless you have other grounds" not in summary


def test_a_fit_with_rates_by_is_not_told_to_try_it():
    question = NUMBERED[1]
    seen = question.draw(np.random.default_rng(3))
    call = {"truth": "diabetes", "sensitivity": "estimate", "specificity": "estimate"}
    remedies = [
        mm.fit_misclassified("told_diabetes ~ age", seen, **call, rates_by=rates_by)
        .checks.set_index("check")
        .loc["the two estimates agree", "remedy"]
        for rates_by in (None, "~ age")
    ]
    assert ["rates_by" in remedy for remedy in remedies] == [True, False]
