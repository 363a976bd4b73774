"""What the stored runs on real cohorts and on clustered studies must show."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import mismeasure as mm
from mismeasure._replication.clustered import DESIGNS
from mismeasure._replication.real_questions import NUMBERED, rates_by_term


@pytest.mark.parametrize("method", ["design-based", "raking"])
def test_raking_covers_every_term_of_every_real_question(method):
    rates = rates_by_term(mm.studies.stored("real-questions").results).loc[method]
    assert rates.index.unique("question").tolist() == list(NUMBERED)
    assert 0.94 <= rates["covered"].mean() <= 0.97
    assert rates["covered"].min() >= 0.9
    assert rates["warned"].mean() <= 0.08


@pytest.mark.parametrize("number", [1, 10, 17])
def test_a_question_hides_what_it_says_and_aims_at_the_whole_cohorts_fit(number):
    question = NUMBERED[number]
    seen = question.draw(np.random.default_rng(0))
    assert len(seen) == question.size
    assert seen[question.true].count() == question.fraction * question.size
    assert seen.drop(columns=question.true).notna().all(axis=None)
    peer = smf.logit(question.formula, question.cohort).fit(disp=False).params
    assert question.target == pytest.approx(peer.drop("Intercept").to_dict(), rel=1e-6)


def test_the_children_add_up_to_the_table_of_counts():
    counts = mm.datasets.load("wilms").set_index(["rel", "instit", "histol", "stage"])["children"]
    children = mm.datasets.load("wilms-children").value_counts(counts.index.names)
    assert children.to_dict() == counts[counts > 0].to_dict()


@pytest.mark.parametrize("design", DESIGNS)
def test_a_declared_design_covers_and_an_ignored_one_does_not(design):
    results = mm.studies.stored(f"clustered-{design}").results
    coverage = results.groupby(["method", "term"])["covered"].mean()
    ignored = "Raking, with the design ignored"
    assert coverage.drop(ignored).between(0.925, 0.985).all()
    assert coverage[ignored].min() < 0.85
