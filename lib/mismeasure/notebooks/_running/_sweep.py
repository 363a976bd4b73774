"""A grid of runs, gathered into one table.

A sweep folder has sweep.json, results.csv, sweep.png, sweep.html, and a run folder run-NNN for each
point of the grid, counted with the last parameter changing fastest. The formats differ only in the
defaults that their runs take.
"""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..._folders import (
    read_results,
    write_table,
    write_whole,
)
from ..._version import __version__
from ...core._errors import InputError, MismeasureWarning, listing, warn
from ...core.inputs._options import check_flag, check_jobs, options
from .._parameters import _catalogue
from .._parameters._checking import checked_values, complete_values, rule_for
from . import _run, _sweep_folder
from ._execute import require_book_extra
from ._sweep_folder import is_finished, record_in
from ._sweep_report import results_table, sweep_page

# Each run starts a kernel and takes seconds, so a larger grid is more likely a slip than a plan.
_MOST_RUNS = 10_000

# By its folder, each run's point of the grid.
_Runs = dict[Path, dict[str, Any]]


@options(jobs=check_jobs, overwrite=check_flag, progress=check_flag)
def sweep(
    name: str,
    grid: Mapping[str, Iterable[Any]],
    output: str | os.PathLike[str] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    jobs: int = -1,
    overwrite: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a notebook at every combination of some parameters' values.

    The folder gets a run folder for each, results.csv, and a report, sweep.html. A run that fails does not stop
    the others. The same call again resumes: it keeps the finished runs, and tries the rest. With
    `overwrite`, the old results stay until the new ones exist.

    Parameters
    ----------
    grid
        The values of each parameter that varies, such as {"specificity": [0.9, 0.95, 1]}.
    parameters
        Values that are the same in every run.
    jobs
        How many runs at once; -1 for one a core.
    name, output, overwrite, progress
        As for `run`.

    Returns
    -------
    pandas.DataFrame
        The grid's columns, each run's results, its folder "run", and "failure". A run that failed
        has one row, with the reason. `attrs["folder"]` is the sweep's folder, and
        `attrs["warnings"]` has the fits' warnings for each run that gave any. `attrs["summary"]` is
        the report's table, and `attrs["leading"]` names the fit that each run's report leads with.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = sweep("analyse-two-stage", {"method": ["wl", "ml"]}, folder, jobs=1)
    >>> list(table["run"].unique())
    ['run-001', 'run-002']
    """
    _catalogue.path_of(name)
    fixed = checked_values(name, parameters)
    axes = _checked_grid(name, grid)
    for key in axes:
        if key in fixed:
            raise InputError(f"'{key}' is both in the grid and fixed. Give it once.")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    _require_one_possible(name, [fixed | point for point in points])
    require_book_extra()

    plan = _plan(name, axes, fixed)
    folder, working = _sweep_folder.claim(output, plan, overwrite)
    begun_in_format = _sweep_folder.plan_in(working)["format"]
    fixed = _catalogue.former_defaults(name, begun_in_format) | fixed
    runs = dict(zip(_sweep_folder.places(working, plan), points, strict=True))
    failures = _run_unfinished(name, fixed, runs, jobs, progress)

    table = _gathered(runs, failures)
    table.attrs = {
        "folder": str(folder),
        **_from_records(table, runs),
        "data_note": _catalogue.data_note(name, fixed | points[0]),
    }
    failed = [f"{place.name}: {reason}" for place, reason in sorted(failures.items())]
    kept = ""
    if len(failed) < len(points):
        _write_outputs(table, list(axes), name, working)
        if working != folder:
            _sweep_folder.move_in(working, folder)
    elif working == folder:
        write_table(folder / "results.csv", table)
    else:
        _sweep_folder.clear(working)
        kept = " The earlier results are kept."
    if failed:
        warn(
            f"{len(failed)} of {len(points)} runs failed.{kept} The first is {failed[0]}",
            MismeasureWarning,
        )
    return table


def _plan(name: str, axes: dict[str, list[Any]], fixed: dict[str, Any]) -> dict[str, Any]:
    """What sweep.json records, by which a later call knows the sweep for its own."""
    checksums = [_run.checksums(fixed)]
    for key, values in axes.items():
        checksums += [_run.checksums({key: value}) for value in values]
    return {
        "notebook": name,
        "grid": [[key, values] for key, values in axes.items()],
        "parameters": fixed,
        "sha256": [of_files for of_files in checksums if of_files],
    }


def _run_unfinished(
    name: str, fixed: dict[str, Any], runs: _Runs, jobs: int, progress: bool | None
) -> dict[Path, str]:
    """Returns the reason for each run that failed, by its folder."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    waiting = [place for place in runs if not is_finished(place)]
    _warn_of_other_versions(filter(is_finished, runs))
    pool = Parallel(n_jobs=jobs if len(waiting) > 1 else 1, return_as="generator_unordered")
    outcomes = pool(
        delayed(_attempt)(name, fixed | runs[place], place, Path.cwd()) for place in waiting
    )
    hidden = None if progress is None else not progress
    done = len(runs) - len(waiting)
    bar = tqdm(outcomes, total=len(runs), initial=done, unit="run", disable=hidden)
    return {place: reason for place, reason in bar if reason}


def _gathered(runs: _Runs, failures: Mapping[Path, str]) -> pd.DataFrame:
    parts = [_rows(point, place, failures.get(place, "")) for place, point in runs.items()]
    table = pd.concat(parts, ignore_index=True)
    last = ["run", "failure"]
    return table[[column for column in table if column not in last] + last]


def _from_records(table: pd.DataFrame, places: Iterable[Path]) -> dict[str, Any]:
    """Each run's warnings and leading fit, the terms in words, and the name of the ratio."""
    warnings = {}
    leading = {}
    labels = {}
    ratio_names = set()
    for place in places:
        record = record_in(place)
        if record.get("warnings"):
            warnings[place.name] = record["warnings"]
        if "leading" in record:
            leading[place.name] = record["leading"]
        labels.update(record.get("labels", {}))
        if record.get("status") == "finished":
            ratio_names.add(record.get("ratio_name"))
    return {
        "warnings": warnings,
        "leading": leading,
        "labels": labels,
        "ratio_name": _ratio_name(table, ratio_names),
    }


def _ratio_name(table: pd.DataFrame, recorded: set[str | None]) -> str | None:
    """Runs may differ in their link, and those of chapters and of format 1 record none."""
    if "ratio" not in table or not table["ratio"].isna().equals(table["estimate"].isna()):
        return None
    return " or ".join(sorted(filter(None, recorded))) or "ratio"


def _write_outputs(table: pd.DataFrame, keys: list[str], name: str, folder: Path) -> None:
    from ...plots._sweep import save_sweep_plot

    table.attrs["summary"] = str(results_table(table, keys))
    save_sweep_plot(table, keys, folder / "sweep.png", table.attrs["data_note"])
    write_whole(folder / "sweep.html", sweep_page(table, keys, name, folder / "sweep.png"))
    write_table(folder / "results.csv", table)


def _checked_grid(name: str, grid: object) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(
            f'grid must give some parameters their values, as {{"seed": [1, 2]}}, not {grid!r}.'
        )
    axes = {}
    for key, values in grid.items():
        rule = rule_for(name, key)
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[key] = [rule.checked(key, value) for value in values] if listed else []
        if not axes[key]:
            raise InputError(f"The grid needs a list of values for '{key}', not {values!r}.")
        if len(set(map(json.dumps, axes[key]))) < len(axes[key]):
            raise InputError(f"The grid repeats a value of '{key}'. Give each once.")
    size = math.prod(map(len, axes.values()))
    if size > _MOST_RUNS:
        raise InputError(f"The grid has {size:,} points, and the limit is {_MOST_RUNS:,}.")
    return axes


def _require_one_possible(name: str, points: list[dict[str, Any]]) -> None:
    """One corner of a grid may be impossible, and is then just a run that fails."""
    for point in reversed(points[1:]):
        try:
            complete_values(name, point)
        except InputError:
            continue
        return
    # If this is impossible too, its reason is the one to give.
    complete_values(name, points[0])


def _warn_of_other_versions(finished: Iterable[Path]) -> None:
    versions = {record_in(place)["versions"]["mismeasure"] for place in finished} - {__version__}
    if versions:
        warn(
            f"This is mismeasure {__version__}, and the sweep keeps runs made by "
            f"{listing(sorted(versions))}. Ask to overwrite it to repeat them.",
            MismeasureWarning,
        )


def _attempt(name: str, values: dict[str, Any], place: Path, here: Path) -> tuple[Path, str]:
    try:
        os.chdir(here)  # A worker outlives its sweep, and the caller may have moved since.
        _run.run(name, values, place, overwrite=True, progress=False)
    except Exception as error:  # Even a kernel that dies must leave the other runs alone.
        return place, str(error) or type(error).__name__
    return place, ""


def _rows(point: dict[str, Any], place: Path, failure: str) -> pd.DataFrame:
    rows = pd.DataFrame(index=[0]) if failure else read_results(place / "results.csv")
    # A chapter's results may have a column with the name of a parameter.
    rows = rows.rename(columns={key: f"{key} (result)" for key in point})
    for position, (key, value) in enumerate(point.items()):
        rows.insert(position, key, json.dumps(value) if isinstance(value, list | dict) else value)
    return rows.assign(run=place.name, failure=failure)
