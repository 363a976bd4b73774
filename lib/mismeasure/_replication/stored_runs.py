"""Which long runs the book stores, and the command behind `make simulations`."""

import argparse
import fnmatch
import json
import time
from pathlib import Path

from joblib import effective_n_jobs

from .. import studies
from .._version import __version__
from ..simulation import simulate
from .clustered import DESIGNS
from .coverage import CASES
from .paper import StoredRun
from .papers import PAPERS
from .stress import FAMILIES

_FORMAT = 1


RUNS = {name: run for paper in PAPERS for name, run in paper.stored_runs.items()} | {
    f"coverage-{name}": StoredRun("coverage", 2000, 2026, {"chapter": name}) for name in CASES
}
RUNS |= {f"stress-{name}": StoredRun("stress", 400, 2026, {"family": name}) for name in FAMILIES}
RUNS |= {
    f"clustered-{name}": StoredRun("clustered", 1000, 2026, {"design": name}) for name in DESIGNS
}
RUNS["real-questions"] = StoredRun("real-questions", 400, 2026)


def store(name: str, folder: Path, checkpoints: Path, jobs: int) -> None:
    run = RUNS[name]
    began = time.perf_counter()
    study = studies.build(run.study, **run.settings)
    simulation = simulate(
        study, run.replications, seed=run.seed, jobs=jobs, checkpoint=checkpoints / name
    )
    record = {
        "format": _FORMAT,
        "study": run.study,
        "settings": run.settings,
        "replications": run.replications,
        "seed": run.seed,
        "mismeasure": __version__,
        "minutes": round((time.perf_counter() - began) * effective_n_jobs(jobs) / 60, 1),
        "command": run.command,
    }
    simulation.results.to_csv(
        folder / f"{name}.csv.gz",
        index=False,
        float_format="%.5g",
        lineterminator="\n",
        compression={"method": "gzip", "mtime": 0},
    )
    (folder / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def _main() -> None:
    parser = argparse.ArgumentParser(description="Repeat the stored simulations.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("checkpoints", type=Path, help="where an interrupted run resumes from")
    parser.add_argument("patterns", nargs="*", default=["*"], help="names, with * as a wildcard")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for pattern in arguments.patterns:
        for name in fnmatch.filter(RUNS, pattern) or parser.error(f"no run matches '{pattern}'"):
            print(name, flush=True)
            store(name, arguments.folder, arguments.checkpoints, arguments.jobs)


if __name__ == "__main__":
    _main()
