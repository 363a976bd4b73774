"""Sweeps. Only the first test starts kernels."""

import json
from pathlib import Path

import pandas as pd
import pytest

import mismeasure as mm
from mismeasure._cli import main
from mismeasure._folders import make_folder, write_record, write_table
from mismeasure.notebooks._running import _sweep

NAME = "analyse-two-stage"
GRID = {"method": ["wl", "pl", "ml"]}


class Attempts(list):
    """Stands in for a run, and keeps the values of each."""

    interrupt_at = None
    version = mm.__version__

    def __call__(self, name, values, place, here):
        if len(self) == self.interrupt_at:
            raise KeyboardInterrupt
        self.append(values)
        if "typo" in values.get("formula", ""):
            return place, "No such column."
        make_folder(place)
        row = {"fit": "a", "term": "x", "estimate": len(self), "lower": 0, "upper": 9}
        write_table(place / "results.csv", pd.DataFrame([row]))
        record = {"format": 1, "status": "finished", "versions": {"mismeasure": self.version}}
        write_record(place / "run.json", record)
        return place, ""


@pytest.fixture
def attempts(monkeypatch):
    monkeypatch.setattr(_sweep, "_attempt", made := Attempts())
    return made


def test_a_parallel_sweep_keeps_the_other_runs_when_one_fails(tmp_path, capsys):
    name, grid = "analyse-misclassified-outcome", {"specificity": [0, 0.8, 0.9]}
    with pytest.warns(mm.MismeasureWarning, match="1 of 3 runs failed.*no better than chance"):
        table = mm.sweep(name, grid, "out", jobs=2, progress=True)
    light = table.query("fit == 'corrected' and term == 'light'").set_index("specificity")
    odds = [(share - 0.1) / (1 - share) for share in (101 / 254, 15 / 107)]
    assert light.loc[0.9, "ratio"] == pytest.approx(odds[0] / odds[1])
    assert light.loc[0.8, "ratio"] == float("inf")
    assert list(table.attrs["warnings"]) == ["run-002"]
    page = (tmp_path / "out" / "sweep.html").read_text(encoding="utf-8")
    assert "10.57 (3.22 to ∞)" in page and "Odds ratios" in table.attrs["summary"]
    assert list(table.loc[table["failure"] != "", "specificity"]) == [0]
    assert "3/3" in capsys.readouterr().err
    assert (tmp_path / "out" / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_parallel_sweep_follows_the_caller_to_another_folder(tmp_path, monkeypatch):
    for place in (tmp_path / "first", tmp_path / "second"):
        place.mkdir()
        monkeypatch.chdir(place)
        grid = {"specificity": [0.9, 0.95]}
        mm.sweep("analyse-misclassified-outcome", grid, "out", jobs=2)
        assert (place / "out" / "run-002" / "results.csv").is_file()


def test_an_interrupted_sweep_resumes_in_the_same_folder(attempts):
    command = ["sweep", NAME, "--grid", "method=wl,pl,ml", "--jobs", "1"]
    attempts.interrupt_at = 2
    assert main(command) == 130
    attempts.interrupt_at = None
    assert main(command) == 0
    assert [values["method"] for values in attempts] == GRID["method"]
    assert list(pd.read_csv(f"runs/{NAME}-sweep/results.csv")["estimate"]) == [1, 2, 3]


def test_changed_data_are_not_mixed_with_earlier_runs(attempts):
    def sweep(grid=GRID, **options):
        return mm.sweep(NAME, grid, "out", parameters={"data_file": "d.csv"}, jobs=1, **options)

    Path("d.csv").write_text("a\n1\n")
    sweep()
    Path("d.csv").write_text("a\n2\n")
    with pytest.raises(mm.InputError, match="since changed"):
        sweep()
    Path("out/run-003/run.json").unlink()
    assert list(sweep({"method": ["wl"]}, overwrite=True)["estimate"]) == [4]
    assert [path.name for path in Path("out").glob("run-*")] == ["run-001"]


def test_a_sweep_says_when_it_keeps_another_versions_runs(attempts):
    attempts.version = "0.0.1"
    mm.sweep(NAME, GRID, "out", jobs=1)
    with pytest.warns(mm.MismeasureWarning, match="runs made by '0.0.1'"):
        mm.sweep(NAME, GRID, "out", jobs=1)


def test_a_sweep_leaves_other_results_alone(attempts):
    Path("results.csv").write_text("mine")
    with pytest.raises(mm.InputError, match="no sweep wrote"):
        mm.sweep(NAME, GRID, ".", jobs=1, overwrite=True)
    assert Path("results.csv").read_text() == "mine"


def test_a_grid_may_hold_lists_and_none(attempts):
    grid = ["--grid", "calibration=[0,1],(0.1,0.9),none", "kappa2=1,2"]
    assert main(["sweep", "analyse-multiple-sources", *grid, "-o", "out", "--jobs", "1"]) == 0
    assert [values["calibration"] for values in attempts[::2]] == [[0, 1], [0.1, 0.9], None]
    assert list(pd.read_csv("out/results.csv")["calibration"][:4:2]) == ["[0.0, 1.0]", "[0.1, 0.9]"]


@pytest.mark.parametrize(
    "grid, message",
    [
        ({}, "grid must"),
        ({"method": "ml"}, "list of values"),
        ({"method": ["ml", "ml"]}, "repeats"),
        ({"metod": ["ml"]}, "Did you mean 'method'"),
        ({"header_row": range(1, 10_002)}, "limit"),
    ],
)
def test_a_faulty_grid_makes_no_folder(grid, message):
    with pytest.raises(mm.InputError, match=message):
        mm.sweep(NAME, grid)
    assert not Path("runs").exists()


def everything(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_old_results_outlive_a_replacement_that_fails_and_notes_outlive_any(attempts):
    mm.sweep(NAME, GRID, "out", jobs=1)
    Path("out/run-003/notes.txt").write_text("mine")
    before = everything("out")
    with pytest.warns(mm.MismeasureWarning, match="earlier results are kept"):
        mm.sweep(NAME, GRID, "out", parameters={"formula": "case ~ typo"}, jobs=1, overwrite=True)
    assert everything("out") == before
    mm.sweep(NAME, {"method": ["wl"]}, "out", jobs=1, overwrite=True)
    assert [
        path.name
        for path in everything("out")
        if "run-00" in str(path.parent) and path.parent.name != "run-001"
    ] == ["notes.txt"]


@pytest.mark.parametrize("has_earlier", [False, True])
def test_repeating_an_interrupted_overwrite_resumes_it(attempts, has_earlier):
    command = [
        "sweep",
        NAME,
        "--grid",
        "method=wl,pl,ml",
        "--jobs",
        "1",
        "-o",
        "out",
        "--overwrite",
    ]
    if has_earlier:
        main(command)
    before, attempts.interrupt_at = everything("out"), len(attempts) + 2
    assert main(command) == 130
    assert before.items() <= everything("out").items()
    attempts.interrupt_at = None
    assert main(command) == 0 and len(attempts) == 3 + 3 * has_earlier
    assert list(pd.read_csv("out/results.csv")["estimate"]) == [
        k + 3 * has_earlier for k in (1, 2, 3)
    ]


def test_a_sweep_in_which_nothing_finished_takes_its_corrected_command(attempts, capsys):
    command = ["sweep", NAME, "--grid", "method=wl,ml", "--jobs", "1", "-o", "out", "-p", "formula"]
    assert main([*command, "case ~ typo"]) == 1 and main([*command, "case ~ accurate"]) == 0
    assert "(95% intervals)" in capsys.readouterr().out


def test_a_sweep_moved_with_its_data_resumes(attempts):
    Path("a").mkdir()
    Path("a/d.csv").write_text("a\n1\n")
    mm.sweep(NAME, GRID, "a/out", parameters={"data_file": "a/d.csv"}, jobs=1)
    Path("a").rename("b")
    mm.sweep(NAME, GRID, "b/out", parameters={"data_file": "b/d.csv"}, jobs=1)
    assert len(attempts) == 3


@pytest.mark.parametrize(
    ("version", "name", "grid", "former"),
    [
        (
            1,
            "analyse-validation-study",
            {"link": ["log", "logit"]},
            {"mean": None, "spread": None, "error": "gamma", "interval": "wald"},
        ),
        (2, "analyse-validation-study", {"link": ["log", "logit"]}, {"interval": "wald"}),
        (3, "analyse-two-stage", {"method": ["wl", "ml"]}, {"interval": "wald"}),
        (3, "analyse-two-stage", {"interval": ["wald", "auto"]}, {}),
        (4, "analyse-two-stage", {"method": ["wl", "ml"]}, {}),
        (1, "validation-study", {"seed": [1, 2]}, {"replications": 30}),
        (2, "multiple-sources", {"seed": [1, 2]}, {"replications": 10}),
        (2, "validation-study", {"replications": [5, 6]}, {}),
        (3, "validation-study", {"seed": [1, 2]}, {}),
    ],
)
def test_a_sweep_resumes_with_the_defaults_that_it_began_with(
    attempts, version, name, grid, former
):
    attempts.interrupt_at = 1
    with pytest.raises(KeyboardInterrupt):
        mm.sweep(name, grid, "out", jobs=1)
    plan = Path("out/sweep.json")
    write_record(plan, json.loads(plan.read_text()) | {"format": version})
    attempts.interrupt_at = None
    mm.sweep(name, grid, "out", jobs=1)
    assert attempts[1] == {key: values[1] for key, values in grid.items()} | former
