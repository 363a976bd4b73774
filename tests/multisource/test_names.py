"""What a column is called changes no estimate or verdict, and no code reads a display string."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mismeasure as mm
from mismeasure._replication.failures import UNCONVERGED, attempt
from mismeasure.core._errors import quietly
from mismeasure.core._notes import Note
from multisource_examples import fit, fit_em, study


def weak_sources():
    """The sources say little of an exposure that has no effect. The covariate has a large one."""
    data = study(300, shift=0, noise=2.0)
    return data.assign(other=data["case"] + np.random.default_rng(1).normal(size=len(data)))


def checked(data, formula, **options):
    with quietly():
        return fit(data, formula, **({"model": "general", "check": True} | options))


@pytest.mark.parametrize("name", ["father_age", "low fat", "fat {0}", "cases: fat", "a + fat"])
def test_a_covariate_whose_name_holds_the_exposures_is_not_the_exposure(name):
    data, options = weak_sources(), {"exposure": "fat", "covariates": None, "draws": 300}
    plain = checked(data, "case ~ fat + other", **options)
    renamed = checked(data.rename(columns={"other": name}), f"case ~ fat + `{name}`", **options)
    assert_allclose(renamed.params, plain.params)
    assert_allclose(renamed.checks["statistic"], plain.checks["statistic"])
    assert list(renamed.checks["passed"]) == list(plain.checks["passed"])


def test_covariates_that_hold_plus_signs_still_get_the_test_of_the_model():
    data = study().assign(u=lambda t: t["w"] ** 2, v=lambda t: t["w"] ** 3)
    ours = checked(data, "case ~ T + w", covariates="I(w + u) + I(w + v)")
    remedy = ours.checks.set_index("check").loc["the measurement model fits", "remedy"]
    assert remedy == 'Try covariates="I(w + u) + I(w + v) + w".'


def test_a_sources_name_reaches_a_warning_unchanged_and_as_a_fact():
    data = study().assign(**{"z {raw}": lambda t: np.exp(3 * t["z"])})
    ours = checked(data, "case ~ T", biomarker="z {raw}")
    assert all(isinstance(note, Note) for note in ours.notes)
    (note,) = (note for note in ours.notes if note.kind == "the sources are roughly normal")
    assert note.startswith("'z {raw}' has a skewness")
    assert note.columns == ("z {raw}",)
    assert note.facts["skewness"] > 3


def test_a_matched_fits_map_of_terms_has_no_intercept():
    conditional = mm.fit_conditional_logit("case ~ truth * w", study(), matched="set")
    for ours, column in [
        (conditional, "truth"),
        (fit(study(), "case ~ T * w", matched="set"), "T"),
    ]:
        assert ours._term_map.names == tuple(ours.params.index)
        assert list(ours._term_map.holding(column)) == [True, False, True]


def test_a_study_forgives_a_high_rhat_whatever_the_summary_says():
    sampled = replace(fit(study()), converged=False, details={})
    searched = replace(fit_em(study()), converged=False, details={"Chains": "none"})
    assert attempt(lambda check: sampled, "T")[1]["failure"] == ""
    assert attempt(lambda check: searched, "T")[1]["failure"] == UNCONVERGED
