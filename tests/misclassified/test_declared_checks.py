"""Each kind of fit gets the checks that their declarations say it does."""

import numpy as np
import pytest

import mismeasure as mm
from misclassified_examples import FORMULA, KNOWN, cohort
from mismeasure.core.checks._rows import ROW_CHECKS
from mismeasure.misclassified._checks import CHECKS

pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.MismeasureWarning")

COUNTS = "weights are whole counts"
RATES = "rates hold at all covariates"
PANELS = "the panels' rates hold here"
RATIOS = "likelihood ratios agree with the gold standard"
ALLOWED = "the rates allow the counts"
PEAK = "no higher peak was seen"
AGREE = "the two estimates agree"
CHOICE = "the validated were not chosen by their truth"

TABLE = cohort().assign(n=1, ratio=lambda table: np.where(table["test"] == 1, 8, 2 / 9))
PANEL = KNOWN | {"sensitivity": mm.Panel(80, 100)}
COVARIATE = {"formula": "exposed ~ test + z", "misclassified": "test"}
FITS = {
    "outcome": (KNOWN, [PEAK]),
    "weighted": (KNOWN | {"weights": "n"}, [COUNTS, PEAK]),
    "some validated": (KNOWN | {"truth": "truth"}, [CHOICE, AGREE, RATES, PEAK]),
    "all validated": (KNOWN | {"truth": "case"}, [PEAK]),
    "panel": (PANEL, [PEAK]),
    "panel, some validated": (PANEL | {"truth": "truth"}, [CHOICE, AGREE, RATES, PANELS, PEAK]),
    "ratios": ({"likelihood_ratio": "ratio"}, [PEAK]),
    "ratios, some validated": (
        {"likelihood_ratio": "ratio", "truth": "truth"},
        [AGREE, RATIOS, PEAK],
    ),
    "covariate": (COVARIATE | KNOWN, [ALLOWED]),
    "covariate, panel, some validated": (
        COVARIATE | PANEL | {"truth": "truth"},
        [ALLOWED, CHOICE, AGREE, RATES, PANELS],
    ),
}


@pytest.mark.parametrize("options, names", FITS.values(), ids=FITS)
def test_a_fit_gets_the_checks_that_apply_to_it(options, names):
    fit = mm.fit_misclassified(data=TABLE, **{"formula": FORMULA} | options)
    assert list(fit.checks["check"]) == names


def test_every_declared_check_is_one_that_some_fit_gets():
    reported = {name for _, names in FITS.values() for name in names}
    assert reported - {COUNTS} == {check.name for check in CHECKS if check not in ROW_CHECKS}


def test_a_higher_peak_fails_its_check():
    fit = mm.fit_misclassified(FORMULA, cohort(60, slope=2, seed=6), **KNOWN)
    assert list(fit.checks["check"]) == [PEAK]
    assert not fit.checks["passed"].any()
