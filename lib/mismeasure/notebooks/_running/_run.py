"""One notebook's run, and the folder that it leaves.

A run folder has NAME.ipynb, NAME.html, results.csv, and run.json, which is written last. Its
parameters are all there, so a later change of default leaves it alone. From format 2, those that
were left to the fit are recorded as the fit chose them, and "files" has each data file's path from
the folder. From format 3, an analysis has the parameter "interval", which was in effect "wald" before,
and "leading" names the fit that its report leads with.
"""

import os
import platform
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from ..._folders import (
    checksum,
    default_folder,
    make_folder,
    read_record,
    write_record,
    write_table,
    write_whole,
)
from ..._version import __version__
from ...core._display import Table
from ...core._errors import InputError
from ...core.inputs._options import check_flag, options
from .._parameters import _catalogue
from .._parameters._checking import checked_values, complete_values
from .._parameters._values import RUN_FORMAT as FORMAT
from ._execute import Execution, execute, probe, require_book_extra
from ._live import live_copy
from ._page import render, render_report
from ._plain import as_json, make_plain

_PACKAGES = ("numpy", "scipy", "pandas", "formulaic", "numba", "matplotlib", "papermill")
# What a run reads back from an analysis page, besides the `results` that every notebook has.
_ANALYSIS_PROBES = {
    "summary": "[report.result, report.headline]",
    "warnings": "report.warnings",
    "settings": "dict(report.corrected._settings)",
    "shown": "dict(labels=report.labels, ratio_name=corrected.ratio_name, leading=report.leading)",
}


@dataclass(frozen=True, eq=False)
class Run:
    """What `run` returns.

    Attributes
    ----------
    folder : pathlib.Path
    page : pathlib.Path
    notebook : pathlib.Path
    results : pandas.DataFrame
        The table in results.csv: one row for each "fit" and "term".
    record : dict
        The contents of run.json. Its "warnings" are those of the fits.
    summary : str
        The main results, as a table to print.
    """

    folder: Path
    page: Path
    notebook: Path
    results: pd.DataFrame
    record: dict[str, Any]
    summary: str


@options(overwrite=check_flag, progress=check_flag)
def run(
    name: str,
    parameters: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Run:
    """Execute a chapter or an analysis with other parameters, and write its report.

    The folder gets the executed notebook, an HTML page, results.csv, and run.json, a record of the
    parameters, seed, versions and data files' checksums. The parameters are checked before the
    kernel starts. If a cell fails, the notebook is kept as far as it ran.

    Parameters
    ----------
    name
        One of `mismeasure.notebooks.names()`.
    parameters
        The values that differ from the notebook's defaults.
    output
        The folder. By default, a new one under runs/.
    overwrite
        Whether earlier results in `output` may be replaced.
    progress
        Whether to show a progress bar. By default, only on a terminal.

    Returns
    -------
    Run
        The files' paths, the results and the record.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     done = run("analyse-two-stage", {"method": "wl"}, folder)
    >>> done.record["status"], done.page.name
    ('finished', 'analyse-two-stage.html')
    """
    _catalogue.path_of(name)
    values = complete_values(name, checked_values(name, parameters))
    require_book_extra()
    folder = default_folder(name) if output is None else Path(output).expanduser()
    _require_free(folder, name, values, overwrite)
    make_folder(folder)
    return _run_in(folder, name, values, sys.stderr.isatty() if progress is None else progress)


def _require_free(folder: Path, name: str, values: dict[str, Any], overwrite: bool) -> None:
    record_file = folder / "run.json"
    results_file = folder / "results.csv"
    outputs = [record_file, results_file, folder / f"{name}.html", folder / f"{name}.ipynb"]
    inputs = {values.get(key) for key in _catalogue.FILES}
    for path in outputs:
        if str(path.resolve()) in inputs:
            raise InputError(
                f"'{path}' is the data, and the run would replace it. Use another folder."
            )
    present = [path for path in outputs if path.exists()]
    if overwrite or not present:
        return
    record = read_record(record_file, FORMAT) or {}
    failed_before = record.get("status") == "failed" and record.get("notebook") == name
    if failed_before and not results_file.exists():
        return
    raise InputError(
        f"'{folder}' already has {present[0].name}. Choose another folder, or ask to overwrite it "
        "(--overwrite, or overwrite=True)."
    )


def checksums(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: checksum(values[key]) for key in _catalogue.FILES if values.get(key)}


def _run_in(folder: Path, name: str, values: dict[str, Any], progress: bool) -> Run:
    began = time.perf_counter()
    sources = checksums(values)
    done = _execute_with(name, values, progress)
    live = as_json(live_copy(done.notebook, done.prose()))
    make_plain(done.notebook, done.prose())
    record = _record(folder, name, values, sources, done)
    record["seconds"] = round(time.perf_counter() - began, 1)
    if done.error is not None:
        kept = _keep_failure(folder, name, live, record | {"error": str(done.error)})
        done.error.add_note(f"The notebook, as far as it ran, is {kept}")
        raise done.error
    results = pd.DataFrame(done.reports["results"])
    page = _page(name, values, done.notebook)
    page_file = folder / f"{name}.html"
    notebook_file = folder / f"{name}.ipynb"
    # A run that is killed while it writes must not leave an old record beside new results.
    (folder / "run.json").unlink(missing_ok=True)
    write_whole(page_file, page)
    write_whole(notebook_file, live)
    write_table(folder / "results.csv", results)
    write_record(folder / "run.json", record)
    summary = _summary(results, done.reports, _catalogue.data_note(name, values))
    return Run(folder, page_file, notebook_file, results, record, summary)


def _execute_with(name: str, values: Mapping[str, Any], progress: bool) -> Execution:
    import nbformat

    notebook = nbformat.read(_catalogue.path_of(name), as_version=4)
    notebook.cells.append(probe("results", "results.to_dict('list')"))
    if name in _catalogue.ANALYSES:
        notebook.cells += [probe(key, code) for key, code in _ANALYSIS_PROBES.items()]
    defaults = _catalogue.parameters(name)["default"]
    changed = {key: value for key, value in values.items() if value != defaults[key]}
    return execute(notebook, changed, progress)


def _record(
    folder: Path, name: str, values: dict[str, Any], sources: dict[str, str], done: Execution
) -> dict[str, Any]:
    """The contents of run.json. `sources` has the data files' checksums from before the run."""
    versions = {"mismeasure": __version__, "python": platform.python_version()}
    return {
        "format": FORMAT,
        "notebook": name,
        "status": "finished" if done.error is None else "failed",
        "parameters": values | done.reports.get("settings", {}),
        "seed": values.get("seed"),
        "sha256": sources,
        "files": {key: from_folder(values[key], folder) for key in sources},
        **done.reports.get("shown", {}),
        "warnings": [*done.reports.get("warnings", []), *done.warnings()],
        "versions": versions | {package: version(package) for package in _PACKAGES},
    }


def _keep_failure(folder: Path, name: str, notebook: str, record: dict[str, Any]) -> Path:
    """Save the notebook as far as it ran, but never over an earlier run that worked."""
    if (folder / "results.csv").exists():
        path = folder / f"{name}-failed.ipynb"
    else:
        path = folder / f"{name}.ipynb"
        write_record(folder / "run.json", record)
    write_whole(path, notebook)
    return path


def _page(name: str, values: Mapping[str, Any], notebook: Any) -> str:
    footer = f"Made by mismeasure {__version__}. To repeat it: mismeasure run {name} -f run.json"
    if name not in _catalogue.ANALYSES:
        return render(notebook, name, footer)
    source = Path(values["data_file"]).name if values.get("data_file") else "the example"
    return render_report(notebook, source, footer)


def from_folder(file: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # On Windows, another drive.
        return file


def _summary(results: pd.DataFrame, reports: Mapping[str, Any], note: str) -> str:
    """An analysis's own first table and its finding. The record holds the warnings."""
    if "summary" in reports:
        finding, table = reports["summary"]
        return f"{table}\n{finding}"
    shown = results.set_index(["fit", "term"])[["estimate", "se", "lower", "upper"]]
    if "coverage" in results:
        shown.columns = ["mean", "SD", "2.5th centile", "97.5th centile"]
        note = f"How the estimates varied over simulated studies. {note}"
    return Table(shown, note, digits=4)
