"""The default intervals, which allow for the cells' sizes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mismeasure as mm
from mismeasure.two_stage._widening import SmallCells
from two_stage_examples import METHODS, cohort, fit, small_study

pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")


@pytest.mark.parametrize("method", METHODS)
def test_large_cells_keep_walds_interval(method):
    result = mm.fit_two_stage("y ~ x + z", cohort(20_000, 400), strata="s", method=method)
    pd.testing.assert_frame_equal(result.conf_int(), result.conf_int(method="wald"))
    assert "95% Wald interval" in str(result.summary())


@pytest.mark.parametrize("method", METHODS)
def test_small_cells_widen_the_interval_whether_or_not_the_fit_is_checked(method):
    result = fit(small_study(), method=method)
    assert result.conf_int().loc["x", "upper"] > result.conf_int(method="wald").loc["x", "upper"]
    assert_allclose(result.conf_int(), fit(small_study(), method=method, check=False).conf_int())


def test_nothing_is_computed_until_an_interval_is_asked_for(monkeypatch):
    monkeypatch.delattr(SmallCells, "spread")
    assert fit(small_study()).converged


@pytest.mark.parametrize("method, per_cell", [("wl", 1), ("wl", 2), ("pl", 1), ("schill", 2)])
def test_the_widened_interval_covers_without_a_warning(method, per_cell):
    studies = 200
    covered = 0
    for seed in range(studies):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=4000)
        y = rng.logistic(size=4000) < -1 + 0.5 * x
        people = pd.DataFrame({"y": y, "x": x, "s": rng.integers(30, size=4000)})
        people["x"] = people["x"].where(people.groupby(["y", "s"]).cumcount() < per_cell)
        result = mm.fit_two_stage("y ~ x", people, strata="s", method=method, check=seed == 0)
        assert not result.notes
        lower, upper = result.conf_int().loc["x"]
        covered += lower < 0.5 < upper
    assert covered >= stats.binom.ppf(0.001, studies, 0.95)
