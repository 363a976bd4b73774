"""A sensitivity or specificity that the user supplies."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._types import Array
from ..core.inputs._columns import first_row
from ..core.inputs._options import check_count

_Value = TypeVar("_Value")

# The log link is left out: its risks can pass 1, which these searches do not prevent.
LINK_CHOICES = ("logit", "probit", "cloglog")
# A test is no better than chance if sensitivity + specificity is at most 1. The margin is for the
# rounding of a sum that is meant to be 1.
CHANCE = 1 + 1e-12


class Rates(NamedTuple, Generic[_Value]):
    """The paper's sens = Pr(T = 1 | Y = 1) and spec = Pr(T = 0 | Y = 0), for a test T of a truth Y."""

    sensitivity: _Value
    specificity: _Value


@dataclass(frozen=True)
class Panel:
    """A rate that another study measured: the test was `correct` in so many of a `total`.

    Give one as a sensitivity or specificity, and the fit carries its uncertainty into every interval.
    The test must behave in your study as it did in that one. The text "103/122" means the same.

    Examples
    --------
    >>> print(Panel(103, 122))
    103/122
    """

    correct: int
    total: int

    def __post_init__(self) -> None:
        check_count("correct", self.correct)
        check_count("total", self.total, least=self.correct)

    @property
    def _variance(self) -> float:
        """The binomial variance of the share that was correct."""
        share = self.correct / self.total
        return share * (1 - share) / self.total

    def __str__(self) -> str:
        return f"{self.correct}/{self.total}"


def as_panel(rate: _Value, columns: Collection[object] = ()) -> _Value | Panel:
    """A `Panel` for text such as "103/122" that names no column, and anything else as it is."""
    if not isinstance(rate, str) or rate in columns:
        return rate
    counts = re.fullmatch(r"(\d+) ?/ ?(\d+)", rate.strip())
    return Panel(int(counts[1]), int(counts[2])) if counts else rate


def by_outcome(name: str, rates: Mapping[int, _Value]) -> list[_Value]:
    """The entries for those without the outcome, and those with it. The keys may be text."""
    if sorted(map(str, rates)) != ["0", "1"]:
        raise InputError(
            f"{name} by outcome must be {{0: for non-cases, 1: for cases}}, not {rates!r}."
        )
    return [rates[key] for key in sorted(rates, key=str)]


def checked_rate(name: str, given: object, rows: pd.DataFrame | None = None) -> Array:
    """`given` as numbers from 0 to 1. If there is one for each of the `rows`, an error says which."""
    try:
        rate = np.asarray(given, dtype=float)
        # NumPy would also make numbers of None, of true and false ("b"), and of text ("S", "U").
        is_number = given is not None and np.asarray(given).dtype.kind not in "bSU"
    except (TypeError, ValueError):
        is_number = False
    if not is_number:
        raise InputError(f"{name} must be a number from 0 to 1, not {given!r}.")
    bad = ~((rate >= 0) & (rate <= 1))
    if bad.any():
        value = rate[bad].flat[0]
        remedy = f" If that is a percentage, write {value / 100:g}." if 1 < value <= 100 else ""
        raise InputError(
            f"{name} must lie from 0 to 1, but is {value:g}{_place(rows, bad)}.{remedy}"
        )
    return rate


def require_better_than_chance(
    sensitivity: Array, specificity: Array, rows: pd.DataFrame | None = None
) -> None:
    """Refuse rates whose sum is 1 or less: Appendix 1 divides by sens + spec - 1."""
    total = sensitivity + specificity
    bad = total <= CHANCE
    if np.any(bad):
        raise InputError(
            f"Sensitivity + specificity must exceed 1, but is {total[bad].flat[0]:g}"
            f"{_place(rows, bad)}: such a test is no better than chance. Check that each is the "
            "share classified correctly, and that 1 marks a positive result."
        )


def _place(rows: pd.DataFrame | None, flagged: Array) -> str:
    return f" in {first_row(rows, flagged)}" if rows is not None and np.ndim(flagged) else ""
