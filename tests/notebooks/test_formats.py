"""Files written in format 1 must open in every later release. Never rewrite the fixtures."""

import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import mismeasure as mm
from mismeasure._folders import read_results, write_record
from mismeasure.notebooks._parameters import _catalogue
from mismeasure.notebooks._parameters._checking import checked_values, complete_values
from mismeasure.notebooks._parameters._values import read_parameter_file
from mismeasure.notebooks._running import _sweep

STORED = Path(__file__).parent / "format-1"
NAME = "analyse-misclassified-outcome"


def opened(path):
    values, _ = read_parameter_file(str(path), _catalogue.RULES[NAME])
    return checked_values(NAME, values)


def test_a_parameter_file_opens():
    assert opened(STORED / "parameters.yml") == {
        "data_file": str((STORED / "study.csv").resolve()),
        "formula": "status ~ age group + C(site)",
        "sensitivity": 0.9,
        "specificity": "estimate",
        "truth": None,
        "rates_by": ["site"],
        "missing": [-99, "unknown"],
        "events": {"status": 2},
        "labels": False,
    }


def test_a_record_gives_the_results_stored_beside_it():
    values = complete_values(NAME, opened(STORED / "run" / "run.json"))
    rates = {key: values[key] for key in ("sensitivity", "specificity")}
    women = mm.datasets.load("cessation")
    fit = mm.fit_misclassified(values["formula"], women, weights="count", **rates, check=False)
    stored = read_results(STORED / "run" / "results.csv").query("fit == 'corrected'")
    assert list(stored["estimate"]) == pytest.approx(list(fit.params))


@pytest.mark.filterwarnings("ignore:This is mismeasure")
def test_a_sweep_resumes_without_running_anything(monkeypatch):
    shutil.copytree(STORED / "sweep", "sweep")
    monkeypatch.setattr(_sweep, "_attempt", lambda *_: pytest.fail("A finished run was repeated."))
    table = mm.sweep(NAME, {"specificity": [0.9, 1]}, "sweep", parameters={"sensitivity": 0.95})
    stored = pd.read_csv(STORED / "sweep" / "results.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(table[stored.columns], stored)


@pytest.mark.parametrize("version, interval", [(1, "wald"), (2, "wald"), (3, None)])
def test_only_an_earlier_releases_record_is_given_walds_intervals(version, interval):
    record = {"format": version, "notebook": NAME, "parameters": {"specificity": 0.9}}
    write_record(Path("run.json"), record)
    assert opened("run.json").get("interval") == interval


@pytest.mark.filterwarnings("ignore:This is mismeasure")
def test_a_half_finished_sweep_ends_with_its_own_numbers():
    """The run that is redone is one whose default interval is no longer Wald's."""
    shutil.copytree(STORED / "sweep", "sweep")
    shutil.rmtree("sweep/run-001")
    table = mm.sweep(NAME, {"specificity": [0.9, 1]}, "sweep", parameters={"sensitivity": 0.95})
    stored = pd.read_csv(STORED / "sweep" / "results.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(table[stored.columns], stored, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:This is mismeasure")
def test_an_earlier_sweep_may_be_told_the_interval_that_it_began_with_but_no_other():
    """An earlier run.json, given as -f, now brings that parameter with it."""
    shutil.copytree(STORED / "sweep", "sweep")
    resume = partial(mm.sweep, NAME, {"specificity": [0.9, 1]}, "sweep")
    assert len(resume(parameters={"sensitivity": 0.95, "interval": "wald"})) == 8
    with pytest.raises(mm.InputError, match="holds other results"):
        resume(parameters={"sensitivity": 0.95, "interval": "auto"})
