"""A sweep's folder: whose it is, and replacing its results without losing anything.

A sweep that is to replace another runs in a subfolder, and moves in once it has results.
"""

import itertools
import json
import math
import os
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from ..._folders import default_folder, make_folder, read_record, write_record
from ...core._errors import InputError
from .._parameters import _catalogue
from . import _run

# A plan names only the parameters that were given, so a change of default needs a new format.
FORMAT = 4
_OUTPUTS = ("results.csv", "sweep.png", "sweep.html", "sweep.json")
_REPLACEMENT = "replacement"


def plan_in(folder: Path) -> dict[str, Any]:
    return read_record(folder / "sweep.json", FORMAT) or {}


def places(folder: Path, plan: dict[str, Any]) -> list[Path]:
    count = math.prod(len(values) for _, values in plan["grid"]) if plan else 0
    return [folder / f"run-{number:03d}" for number in range(1, count + 1)]


def record_in(place: Path) -> dict[str, Any]:
    return read_record(place / "run.json", _run.FORMAT) or {}


def is_finished(place: Path) -> bool:
    return record_in(place).get("status") == "finished" and (place / "results.csv").is_file()


def _is_same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether the `second` plan would continue the `first`, which is a stored one.

    The checksums tell the data apart, so a file may have moved. It makes no difference to state a
    default that the first began with, as an earlier release's run.json does when it is given as -f.
    """
    if not (first and second):
        return False
    implied = _catalogue.former_defaults(first["notebook"], first["format"])

    def essence(plan: dict[str, Any]) -> str:
        def named(key: str, value: Any) -> Any:
            return PurePath(value).name if key in _catalogue.FILES and value else value

        grid = [[key, [named(key, value) for value in values]] for key, values in plan["grid"]]
        fixed = implied | {key: named(key, value) for key, value in plan["parameters"].items()}
        return json.dumps([plan["notebook"], grid, fixed, plan["sha256"]], sort_keys=True)

    return essence(first) == essence(second)


def claim(
    output: str | os.PathLike[str] | None, plan: dict[str, Any], overwrite: bool
) -> tuple[Path, Path]:
    """The sweep's folder, and the one to work in."""
    plan = json.loads(json.dumps({"format": FORMAT, **plan}))
    if output is None:
        folder = default_folder(f"{plan['notebook']}-sweep", lambda f: _is_same(plan_in(f), plan))
    else:
        folder = Path(output).expanduser()
    earlier = plan_in(folder)
    ours = _files(folder, earlier)
    for path in _files(folder, plan):
        if path.exists() and path not in ours:
            raise InputError(
                f"'{folder}' has '{path.relative_to(folder)}', which no sweep wrote. "
                "Choose another folder."
            )
    is_same = _is_same(earlier, plan)
    has_results = any(map(is_finished, places(folder, earlier)))
    if has_results and not (is_same or overwrite):
        raise InputError(
            f"'{folder}' holds other results, or this sweep's for data that have since changed. "
            "Choose another folder, or ask to overwrite it (--overwrite, or overwrite=True)."
        )
    # The same sweep, if it was interrupted, resumes even when it is told to overwrite.
    replaces = has_results and overwrite and (not is_same or (folder / "results.csv").exists())
    working = folder / _REPLACEMENT if replaces else folder
    if not _is_same(plan_in(working), plan):
        clear(working)
        make_folder(working)
        write_record(working / "sweep.json", plan)
    return folder, working


def _files(folder: Path, plan: dict[str, Any]) -> list[Path]:
    """All that a sweep with this plan may write, with the plan's own file last."""
    if not plan:
        return []
    names = [
        "run.json",
        "results.csv",
        *(plan["notebook"] + end for end in (".html", ".ipynb", "-failed.ipynb")),
    ]
    of_runs = [place / name for place, name in itertools.product(places(folder, plan), names)]
    return [*of_runs, *(folder / name for name in _OUTPUTS)]


def clear(folder: Path) -> None:
    """Delete what the folder's sweep wrote, and nothing else."""
    plan = plan_in(folder)
    for path in _files(folder, plan):
        path.unlink(missing_ok=True)
    emptied = places(folder, plan)
    if folder.name == _REPLACEMENT:
        emptied.append(folder)
    for place in emptied:
        with suppress(OSError):  # It holds somebody's own files, or was never made.
            place.rmdir()


def move_in(working: Path, folder: Path) -> None:
    """Replace the folder's sweep with the one in `working`."""
    plan = plan_in(working)
    clear(folder)
    write_record(folder / "sweep.json", plan)
    for path in _files(working, plan)[:-1]:
        if path.exists():
            target = folder / path.relative_to(working)
            make_folder(target.parent)
            path.replace(target)
    clear(working)
    # Each record gives its data's path from the run's folder, which has just moved.
    for place in filter(is_finished, places(folder, plan)):
        record = record_in(place)
        files = {
            key: _run.from_folder(record["parameters"][key], place)
            for key in record.get("files", ())
        }
        write_record(place / "run.json", record | {"files": files})
