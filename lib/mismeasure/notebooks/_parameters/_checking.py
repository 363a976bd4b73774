"""Checking a run's parameters before its kernel starts: each on its own, and then together."""

from collections.abc import Mapping
from typing import Any

from ...core._errors import InputError, suggestion
from ...reporting._files import EXAMPLE_VALUES, own_value
from . import _catalogue
from ._rules import Rule

# The parameters that hold a test's sensitivity and its specificity.
_PAIRS_OF_RATES = (
    ("sensitivity", "specificity"),
    ("smoking_sensitivity", "smoking_specificity"),
    ("chlamydia_sensitivity", "chlamydia_specificity"),
)
# The two-stage lesson draws `per_cell` cases, and as many controls, from each of its strata.
_LESSON_STRATA = 3


def rule_for(name: str, key: object) -> Rule:
    rules = _catalogue.rules_of(name)
    if key not in rules:
        raise InputError(f"'{name}' has no parameter '{key}'. {suggestion(key, rules)}")
    return rules[str(key)]


def checked_values(name: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Each value on its own."""
    if not isinstance(given, Mapping | None):
        raise InputError(
            f'The parameters must be a dictionary, such as {{"seed": 1}}, not {given!r}.'
        )
    return {key: rule_for(name, key).checked(key, value) for key, value in (given or {}).items()}


def complete_values(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter's value, once the checked ones in `given` are seen to go together."""
    values = _catalogue.parameters(name)["default"].to_dict()
    if given.get("likelihood_ratio"):
        # It stands in for both rates, so the example's are not wanted.
        values |= {"sensitivity": None, "specificity": None}
    values |= given
    for key in sorted(set(EXAMPLE_VALUES) & set(values)):
        values[key] = own_value(key, values[key], values.get("data_file"))
    if values.get("increment") == 0:
        raise InputError("increment must not be 0, for which every ratio is 1.")
    has_design = values.get("cluster") or values.get("survey_weights")
    if has_design and values.get("interval") == "profile":
        raise InputError(
            "With cluster or survey_weights there is no profile likelihood. Leave interval at auto."
        )
    _require_better_than_chance(values)
    lesson = _catalogue.REPLICATIONS.get(name, name)
    if lesson == "multiple-sources":
        _require_lesson_calibration(*values["calibration"])
    if lesson == "two-stage":
        _require_enough_subjects(values["per_cell"], values["cases"], values["controls"])
    return values


def _require_better_than_chance(values: Mapping[str, Any]) -> None:
    for sensitivity, specificity in _PAIRS_OF_RATES:
        rates: list[Any] = [values.get(sensitivity), values.get(specificity)]
        if all(isinstance(rate, int | float) for rate in rates) and sum(rates) <= 1:
            raise InputError(
                f"{sensitivity} + {specificity} must exceed 1, or the test is no better than chance."
            )


def _require_lesson_calibration(intercept: float, slope: float) -> None:
    """The list's rule gives both numbers one range, from -1 to 2. This narrows it for each."""
    if intercept > 1 or slope < 0.5:
        raise InputError(
            "calibration is [intercept, slope], with an intercept from -1 to 1 and a slope "
            "from 0.5 to 2."
        )


def _require_enough_subjects(per_cell: int, cases: int, controls: int) -> None:
    if _LESSON_STRATA * per_cell > min(cases, controls):
        raise InputError("per_cell can be at most a third of cases, and of controls.")
