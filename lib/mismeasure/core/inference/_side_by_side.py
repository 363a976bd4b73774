"""What a model-based fit holds of its design-based twin, and says about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from ..checks._judging import of_interest

# Two intervals whose widths differ by less than this share are called equally wide.
_SAME_WIDTH = 0.005


class _HasNotes(Protocol):
    @property
    def notes(self) -> Sequence[str]: ...


_Fit = TypeVar("_Fit", bound=_HasNotes, covariant=True)


@dataclass(frozen=True)
class Twin(Generic[_Fit]):
    """The design-based `fit`, or `why_none`; and the `assumption` that only the model makes."""

    fit: _Fit | None
    assumption: str | None
    why_none: str = ""

    @property
    def is_sound(self) -> bool:
        """Whether there is a design-based fit, and it gave no warning."""
        return self.fit is not None and not self.fit.notes


def twin_notes(
    twin: Twin[_HasNotes],
    model: pd.DataFrame,
    design: pd.DataFrame | None,
    shown: Sequence[str] = (),
) -> list[str]:
    """A summary's lines about the two estimates, given each one's table of intervals.

    `shown` are the model-based fit's own warnings, which are not repeated.
    """
    if twin.fit is None or design is None:
        line = f"The validation sample cannot give a design-based estimate. {twin.why_none}"
        if twin.assumption is not None:
            line += f" So this fit rests on its assumption that {twin.assumption}."
        return [line]
    line = "The design-based estimate (fit.design_based) is by raking, and needs no model for the errors."
    bought = precision_bought(model, design)
    if twin.assumption is not None and bought is not None:
        line += f" The model's interval is {bought}. It assumes that {twin.assumption}."
    if twin.is_sound and twin.assumption is not None:
        line += " Report the design-based estimate, unless you have other grounds to believe that."
    own = [note for note in twin.fit.notes if note not in shown]
    doubts = [f"The design-based estimate is in doubt. {note}" for note in own]
    if len(own) < len(twin.fit.notes):
        doubts.append("A warning below puts the design-based estimate in doubt too.")
    return [line, *doubts]


def precision_bought(model: pd.DataFrame, design: pd.DataFrame) -> str | None:
    """Compare two tables of intervals, as "20% narrower for 'x'". None if no term has both."""
    ratios = (model["upper"] - model["lower"]) / (design["upper"] - design["lower"])
    ratios = ratios[of_interest(ratios.index)]
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if ratios.empty:
        return None
    words = f"{_in_words(ratios.min())} for '{ratios.idxmin()}'"
    if len(ratios) > 1:
        words += f", and {_in_words(ratios.max())} for '{ratios.idxmax()}'"
    if len(ratios) > 2:
        words += ", with the others between"
    return words


def _in_words(ratio: float) -> str:
    if abs(ratio - 1) < _SAME_WIDTH:
        return "as wide"
    return f"{abs(ratio - 1):.0%} {'narrower' if ratio < 1 else 'wider'}"
