"""A quick, seeded run of every stress study, and what the stored runs must show."""

import pytest
from scipy import stats

import mismeasure as mm
from mismeasure._replication.stress import FAMILIES, scorecard

QUICK = 12
KNOWN_TO_FALL_SHORT = {
    # It passes 8% by chance: its design covers in the run "coverage-other-designs".
    "exposure-and-panels": {"Known rates"},
    "replicates": {
        # Some are rightly refused, since their repeats say that the error is everything.
        "Twenty repeats of a noisy measure",
        # Where no wild reading was repeated, the repeats look normal and understate the error.
        "A few wild readings",
    },
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_quick_run_is_no_worse_than_its_limits_allow(family):
    run = mm.simulate(mm.studies.build("stress", family=family), QUICK, seed=5)
    card = scorecard(family, run.results).drop(list(KNOWN_TO_FALL_SHORT.get(family, ())))
    most = stats.binom.ppf(0.999, QUICK, 0.08) / QUICK
    assert not card["refused"].any()
    assert ((card["silent"] <= most) | (card["design_based"] >= 1 - most)).all()
    assert (card.loc[card["kind"] == "sound", "warned"] <= most).all()
    assert (card.loc[card["kind"] != "flag", "covered"] >= 1 - most).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_stored_run_reaches_its_rates(family):
    card = scorecard(family, mm.studies.stored(f"stress-{family}").results)
    assert list(card.index) == list(FAMILIES[family])
    assert set(card.index[~card["reached"] & ~card["rescued"]]) == KNOWN_TO_FALL_SHORT.get(
        family, set()
    )
