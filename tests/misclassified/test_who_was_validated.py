"""What a fit says about how its validated subjects were chosen, and what it advises."""

import pandas as pd
import pytest

import mismeasure as mm
from misclassified_examples import FORMULA, KNOWN, UNKNOWN, cohort

BY_TRUTH = "the validated were not chosen by their truth"


def fit_counts(found, missed, false_alarms, cleared, **rates):
    """The validated, beside 3,000 subjects with a prevalence of 10% and rates of 0.9 and 0.95."""
    table = pd.DataFrame(
        {
            "test": [1, 0, 1, 0, 1, 0],
            "gold": [1, 1, 0, 0, None, None],
            "n": [found, missed, false_alarms, cleared, 405, 2595],
        }
    )
    return mm.fit_misclassified("test ~ 1", table, weights="n", truth="gold", **UNKNOWN | rates)


def test_known_positives_and_negatives_are_sent_to_panel():
    advice = r"sensitivity=mm.Panel\(180, 200\) and specificity=mm.Panel\(190, 200\)"
    with pytest.warns(mm.AssumptionWarning, match=advice):
        fit = fit_counts(180, 20, 10, 190)
    assert [note.kind for note in fit.notes] == [BY_TRUTH]
    assert fit.design_based.notes == fit.notes
    assert "Report the design-based" not in str(fit.summary())


@pytest.mark.parametrize(
    "counts",
    [(148, 2, 52, 198), (45, 5, 23, 427), (133, 3, 66, 257)],
    ids=["200 of each result", "at random", "more of the positives"],
)
def test_a_fair_sample_passes_even_if_its_totals_are_round(counts):
    fit = fit_counts(*counts)
    assert not fit.notes
    assert "Panel" in " ".join(fit.assumed)


def test_rates_that_an_uneven_sample_contradicts_bring_a_word_about_panels():
    with pytest.warns(mm.AssumptionWarning):
        fit = fit_counts(110, 12, 20, 381, sensitivity=0.9, specificity=0.95)
    assert all("chosen by their true value" in note for note in fit.notes)


def test_without_a_twin_rates_by_is_still_not_the_first_remedy():
    table = cohort(6000, 3000)
    table["test"] = table["test"].mask((table["exposed"] == 1) & (table.index % 6 == 0), 1)
    table["truth"] = table["truth"].where(table["test"] == 1)
    with pytest.warns(mm.AssumptionWarning):
        fit = mm.fit_misclassified(FORMULA, table, truth="truth", **KNOWN)
    remedy = fit.checks.set_index("check").loc["rates hold at all covariates", "remedy"]
    assert remedy.index("design-based") < remedy.index("rates_by")


def test_a_correct_fit_with_rates_by_is_not_called_weakly_identified():
    # Each group has only 13 validated cases, so its sensitivity is uncertain by more than 0.2.
    group = pd.DataFrame(
        {
            "test": [1, 0, 1, 0, 1, 0],
            "gold": [1, 1, 0, 0, None, None],
            "n": [8, 5, 4, 83, 108, 792],
        }
    )
    table = pd.concat([group.assign(x=0), group.assign(x=1)])
    fit = mm.fit_misclassified(
        "test ~ x", table, weights="n", truth="gold", rates_by="x", **UNKNOWN
    )
    assert fit.nuisance_bse.max() > 0.1
    assert not fit.notes


@pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")
def test_one_whose_negatives_were_never_validated_is_but_is_not_told_to_fix_the_rate():
    table = cohort()
    table["truth"] = table["truth"].where(table["test"] == 1)
    with pytest.warns(mm.IdentifiabilityWarning, match="at every level of rates_by.$"):
        mm.fit_misclassified(FORMULA, table, truth="truth", rates_by="exposed", **UNKNOWN)
