"""The notebooks that can be rerun, and what their parameters may be."""

import ast
import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..._resources import bundled
from ...core.inference._result import INTERVAL_METHODS
from ...core.inputs._options import check_choice, check_flag
from ...misclassified import fit_misclassified
from ...multisource import fit_multisource
from ...raking import fit_raking
from ...replicates import fit_replicates
from ...two_stage import fit_two_stage
from ...validation import fit_validation
from ...validation._families import FAMILIES
from ._rules import (
    Choice,
    Either,
    File,
    Flag,
    Formula,
    ListOf,
    MappingOf,
    Name,
    Number,
    Optional,
    Rule,
    Text,
)

_SEED = Number(0, whole=True)
_COLUMN = Text("a column's name")
_TERMS = Text("a formula's right side")
_COLUMNS = Either(_COLUMN, ListOf(_COLUMN))
_CODE = Either(Number(), Text(), Flag())
_CODES = Either(_CODE, ListOf(_CODE))
_SHEET = Optional(Text("a sheet's name"))
_LINE = ListOf(Number(), 2)


def _count(low: int, high: int) -> Number:
    return Number(low, high, whole=True)


def _by_group(rule: Rule) -> Either:
    meaning = "{0: ..., 1: ...} for controls and cases"
    return Either(rule, MappingOf(rule, meaning, frozenset("01")))


def _options_of(fit: Any) -> dict[str, Rule]:
    """The estimator's own choices and flags, so that a new one needs no entry here."""
    rules: dict[str, Rule] = {}
    for name, rule in fit.options.items():
        if name == "progress":
            continue
        if rule is check_flag:
            own: Rule = Flag()
        elif callable(rule):
            continue  # A function does not say what it allows, so the notebook's entry must.
        else:
            own = Choice(*rule)
        is_optional = inspect.signature(fit).parameters[name].default is None
        rules[name] = Optional(own) if is_optional else own
    return rules


_ANALYSIS: dict[str, Rule] = {
    "data_file": Optional(File("a data file")),
    "formula": Formula("a formula of the form 'outcome ~ terms'"),
    "term": Optional(Text("a term of the formula")),
    "interval": Choice(*INTERVAL_METHODS),
    "sheet": _SHEET,
    "encoding": Optional(Text("an encoding")),
    "separator": Optional(Text("one character")),
    "decimal": Optional(Choice(".", ",")),
    "header_row": Optional(Number(1, whole=True)),
    "missing": Either(_CODES, MappingOf(_CODES, "codes for each column, as {age: [999]}")),
    "text": _COLUMNS,
    "events": Optional(MappingOf(_CODE, "a code for each column, as {status: 2}")),
    "labels": Flag(),
}
# How the rows came to be in the study.
_SAMPLING: dict[str, Rule] = {
    "weights": Optional(_COLUMN),
    "cluster": Optional(_COLUMNS),
    "survey_weights": Optional(_COLUMN),
}
_WITHOUT_PROFILE = Choice("auto", "wald")
_RATE = Optional(
    Either(_by_group(Number(0, 1)), Name("a panel such as 103/122, a column's name, or estimate"))
)

_LESSONS: dict[str, dict[str, Rule]] = {
    "misclassified-outcome": {
        "smoking_sensitivity": Number(0, 1),
        "smoking_specificity": Number(0, 1),
        "chlamydia_sensitivity": Number(0, 1),
        "chlamydia_specificity": Number(0, 1),
        "seed": _SEED,
        "replications": _count(2, 1_000_000),
    },
    "two-stage": {
        "seed": _SEED,
        "replications": _count(2, 1_000_000),
        "cases": _count(200, 1_000_000),
        "controls": _count(200, 1_000_000),
        "per_cell": _count(3, 5000),
        "coefficients": ListOf(Number(-1, 1), 2),
        "control_means": ListOf(Number(-3, 3), 3),
    },
    "validation-study": {
        "seed": _SEED,
        "main_size": _count(50, 100_000),
        "validation_size": _count(15, 5000),
        # Beyond this effect and error size, many true risks pass 1 and equation (9) diverges.
        "true_effect": Number(-0.03, 0.015),
        "error_family": Choice(*FAMILIES),
        "error_size": Number(0.05, 0.9),
        "increment": Number(0.1, 200),
        "replications": _count(2, 100_000),
        "teaching_slope": Number(0.2, 0.7),
    },
    "multiple-sources": {
        "seed": _SEED,
        "kappa2": Number(0.1, 10),
        "calibration": ListOf(Number(-1, 2), 2),
        "chains": _count(1, 100),
        "burn_in": _count(0, 1_000_000),
        "draws": _count(10, 100_000),
        "replications": _count(2, 100_000),
    },
    "one-cohort": {
        "seed": _SEED,
        "laboratory_size": _count(300, 2500),
        "replications": _count(20, 100_000),
    },
    "self-reports": {
        "seed": _SEED,
        "examined": _count(400, 2500),
        "replications": _count(20, 100_000),
    },
}

_GAMES: dict[str, dict[str, Rule]] = {
    "budget-game": {
        "orders": MappingOf(
            ListOf(_count(1, 4000), 4), "each team's four numbers, as {Red: [75, 75, 75, 75]}"
        ),
        "budget": _count(40, 2000),
        "seed": _SEED,
    },
}

ANALYSES: dict[str, dict[str, Rule]] = {
    "analyse-misclassified-outcome": {
        **_ANALYSIS,
        **_options_of(fit_misclassified),
        "sensitivity": _RATE,
        "specificity": _RATE,
        "truth": Optional(_COLUMN),
        **_SAMPLING,
        "rates_by": Optional(_COLUMNS),
        "likelihood_ratio": Optional(_COLUMN),
        "misclassified": Optional(_COLUMN),
    },
    "analyse-two-stage": {
        **_ANALYSIS,
        **_options_of(fit_two_stage),
        "strata": Optional(_COLUMNS),
        "stage_one": Optional(File("a data file")),
        "stage_one_sheet": _SHEET,
        **_SAMPLING,
    },
    "analyse-validation-study": {
        **_ANALYSIS,
        **_options_of(fit_validation),
        "exposure": _COLUMN,
        "surrogate": _COLUMN,
        "mean": Optional(_TERMS),
        "spread": Optional(_TERMS),
        "external": Optional(File("a data file")),
        "external_sheet": _SHEET,
        "selection": Optional(_TERMS),
        **_SAMPLING,
        "external_weights": Optional(_COLUMN),
        "marginal": Optional(_TERMS),
        "increment": Optional(Number()),
    },
    "analyse-multiple-sources": {
        **_ANALYSIS,
        **_options_of(fit_multisource),
        "exposure": Text("a name"),
        "reports": ListOf(_COLUMN, 2),
        "biomarker": _COLUMN,
        "calibration": Optional(Either(_by_group(_LINE), Choice("example"))),
        "covariates": Optional(Either(_TERMS, ListOf(_COLUMN))),
        "matched": Optional(_COLUMN),
        "kappa2": Optional(Either(_by_group(Number(0.001, 1000)), Choice("auto"))),
        "chains": _count(1, 100),
        "burn_in": _count(0, 1_000_000),
        "draws": _count(10, 1_000_000),
        "seed": _SEED,
        "thin": _count(1, 10_000),
        "resamples": _count(10, 100_000),
        "interval": _WITHOUT_PROFILE,
    },
    "analyse-raking": {
        **_ANALYSIS,
        **_options_of(fit_raking),
        "proxies": MappingOf(Optional(_COLUMN), "each true column's surrogate, as {bmi: reported}"),
        "strata": Optional(_COLUMNS),
        **_SAMPLING,
        "interval": _WITHOUT_PROFILE,
    },
    "analyse-replicates": {
        **_ANALYSIS,
        **_options_of(fit_replicates),
        "exposure": Text("a name"),
        "replicates": _COLUMNS,
        "error_variance": Optional(Number(0)),
        "reliability": Optional(Number(0, 1)),
        **_SAMPLING,
        "increment": Optional(Number()),
    },
}

# A replication page takes those of its lesson's parameters that bear on the paper's numbers.
_REPLICATED = {
    "misclassified-outcome": set(_LESSONS["misclassified-outcome"]) - {"replications"},
    "two-stage": set(_LESSONS["two-stage"]),
    "validation-study": {"seed", "increment"},
    "multiple-sources": set(_LESSONS["multiple-sources"]) - {"replications"},
}
# Each replication page, with its lesson.
REPLICATIONS = {f"{lesson}-replication": lesson for lesson in _REPLICATED}

# By notebook, the rule for each of its parameters.
RULES: dict[str, dict[str, Rule]] = {
    **_LESSONS,
    **_GAMES,
    **ANALYSES,
    **{
        name: {key: rule for key, rule in _LESSONS[lesson].items() if key in _REPLICATED[lesson]}
        for name, lesson in REPLICATIONS.items()
    },
}

# The defaults that have changed, under the last format of sweep that began with them.
_FORMER_DEFAULTS: dict[int, dict[str, dict[str, Any]]] = {
    1: {
        "analyse-validation-study": {"mean": None, "spread": None, "error": "gamma"},
        "analyse-multiple-sources": {"covariates": None, "kappa2": 1.0, "free_intercept": False},
    },
    2: {
        "validation-study": {"replications": 30},
        "multiple-sources": {"replications": 10},
    },
    3: {name: {"interval": "wald"} for name in ANALYSES},
}
# For each earlier format of run.json, the last format of sweep whose runs were written in it.
_SWEEP_FORMAT_OF_RUN = {1: 1, 2: 3}

# For the notebooks whose results do not all come from real data, unless the user supplies some.
_DATA_NOTES = {
    "misclassified-outcome": "The data are synthetic.",
    "two-stage": "The studies are synthetic.",
    "validation-study": "The studies are synthetic.",
    "multiple-sources": "The data are synthetic.",
    "analyse-validation-study": "The data are synthetic.",
    "analyse-multiple-sources": "The data are synthetic.",
}

# The parameters that name a data file.
FILES = ("data_file", "stage_one", "external")


def names() -> list[str]:
    """The notebooks that `run` and `sweep` take.

    Examples
    --------
    >>> names()[0]
    'misclassified-outcome'
    """
    return list(RULES)


def path_of(name: str) -> Path:
    check_choice("name", name, RULES)
    if name in ANALYSES:
        folder = "analyses"
    elif name in _GAMES:
        folder = "teach"
    else:
        folder = "chapters"
    return bundled("book", folder, f"{name}.ipynb")


def lessons() -> list[str]:
    """The notebooks that have exercises."""
    others = {*ANALYSES, *REPLICATIONS, *_GAMES}
    return [name for name in RULES if name not in others]


def parameters(name: str) -> pd.DataFrame:
    """The parameters of the notebook `name`, each with its "default", its "meaning" and what is "allowed".

    Examples
    --------
    >>> parameters("two-stage").loc["per_cell", "default"]
    20
    """
    cells = json.loads(path_of(name).read_text(encoding="utf-8"))["cells"]
    (source,) = (
        "".join(c["source"]) for c in cells if "parameters" in c["metadata"].get("tags", [])
    )
    lines = source.splitlines()
    rows = {}
    for assignment in ast.parse(source).body:
        assert isinstance(assignment, ast.Assign)
        key = ast.unparse(assignment.targets[0])
        default = ast.literal_eval(assignment.value)
        comment = lines[assignment.lineno - 1][assignment.end_col_offset :]
        rows[key] = (default, comment.strip("# "), str(RULES[name][key]))
    return pd.DataFrame(rows.values(), list(rows), ["default", "meaning", "allowed"], dtype=object)


def former_defaults(name: str, sweep_format: int) -> dict[str, Any]:
    """The values with which a sweep of that format began, where today's defaults differ."""
    values: dict[str, Any] = {}
    for last_format in sorted(_FORMER_DEFAULTS, reverse=True):
        if sweep_format <= last_format:
            values |= _FORMER_DEFAULTS[last_format].get(name, {})
    return values


def former_run_defaults(name: str, run_format: int) -> dict[str, Any]:
    """The same for a run.json of that format, which lacks the parameters that were added later."""
    if run_format not in _SWEEP_FORMAT_OF_RUN:
        return {}
    return former_defaults(name, _SWEEP_FORMAT_OF_RUN[run_format])


def data_note(name: str, values: Mapping[str, Any]) -> str:
    if values.get("data_file"):
        return ""
    return _DATA_NOTES.get(REPLICATIONS.get(name, name), "")


def rules_of(name: str) -> dict[str, Rule]:
    check_choice("name", name, RULES)
    return RULES[name]
