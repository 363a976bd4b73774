"""The columns and the lines of a fit's summary."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._display import format_number
from ..checks._judging import Verdict


def summary_columns(
    tidy: pd.DataFrame,
    design_based: pd.DataFrame | None,
    ratio_name: str | None,
    alpha: float,
    kind: str,
    exceptions: Mapping[str, str],
) -> tuple[pd.DataFrame, int]:
    """From the `tidy` tables of a fit and of any twin, what to show and to how many decimal places.

    `kind` names the fit's intervals, and `exceptions` that of each term which has another.
    """
    digits = _decimal_places(tidy["se"])
    level = f"{100 * (1 - alpha):g}%"
    shown = tidy[["estimate", "se"]].set_axis(["Estimate", "SE"], axis=1)
    shown["p"] = ["<0.001" if p < 0.001 else format_number(p, 3) for p in tidy["p_value"]]
    if ratio_name is not None:
        shown[ratio_name.capitalize()] = tidy["ratio"]
    shown[f"{level} {kind} interval"] = _interval_cells(tidy, digits, exceptions)
    if design_based is not None:
        shown["Design-based"] = design_based["estimate" if ratio_name is None else "ratio"]
        shown[f"Its {level} interval"] = _interval_cells(design_based, digits, {})
    return shown, digits


def facts_line(subjects: float, details: Mapping[str, str], log_likelihood: float | None) -> str:
    facts = {"Subjects": f"{subjects:,.0f}", **details}
    if log_likelihood is not None:
        facts["Log likelihood"] = f"{log_likelihood:,.2f}"
    return " ".join(f"{name}: {value}." for name, value in facts.items())


def closing_lines(verdicts: Sequence[Verdict] | None, assumed: Sequence[str]) -> list[str]:
    """What was checked, and what could not be. `verdicts` is None if the checks were skipped."""
    lines = []
    if verdicts is None:
        lines.append("No checks were made.")
    elif verdicts:
        failed = [verdict.check for verdict in verdicts if not verdict.passed]
        line = f"Checks passed: {len(verdicts) - len(failed)} of {len(verdicts)}."
        if failed:
            line += f" Failed: {'; '.join(failed)}."
        lines.append(line)
    if assumed:
        lines.append(f"Assumed, and not tested: {'; '.join(assumed)}.")
    return lines


def _interval_cells(tidy: pd.DataFrame, digits: int, exceptions: Mapping[str, str]) -> list[str]:
    """Each interval as text, on the ratio's scale if there is one, with the kind of any exception."""
    limits = ["ratio_lower", "ratio_upper"] if "ratio" in tidy else ["lower", "upper"]
    cells = []
    for term, lower, upper in tidy[limits].itertuples():
        exception = f" ({exceptions[term]})" if term in exceptions else ""
        cell = f"{lower:.{digits}f} to {upper:.{digits}f}{exception}"
        cells.append("" if np.isnan(lower) and np.isnan(upper) else cell)
    return cells


def _decimal_places(standard_errors: pd.Series) -> int:
    """Three, or more where a term in small units would otherwise read as 0.000; at most ten."""
    usable = standard_errors.where(standard_errors > 0).fillna(1)
    smallest = usable.clip(1e-9, 1).min()
    return max(3, int(np.ceil(1 - np.log10(2 * smallest))))
