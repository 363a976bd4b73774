"""What a model-based fit holds of its design-based twin, and says about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from ..checks._judging import of_interest

# Two intervals whose widths differ by less than this share are called equally wide.
_SAME_WIDTH = 0.005


# A `FitResult`, which imports this module.
_Fit = TypeVar("_Fit", covariant=True)


@dataclass(frozen=True)
class Twin(Generic[_Fit]):
    """The design-based `fit`, or `why_none`; and the `assumption` that only the model makes.

    `doubts` are the warnings that are its alone. One that the model shares is no reason to prefer that.
    """

    fit: _Fit | None
    assumption: str | None
    why_none: str = ""
    doubts: Sequence[str] = ()
    shares_a_warning: bool = False

    @property
    def is_sound(self) -> bool:
        return self.fit is not None and not self.doubts


def twin_notes(twin: Twin[object], model: pd.DataFrame, design: pd.DataFrame | None) -> list[str]:
    """A summary's lines about the two estimates, given each one's table of intervals."""
    if twin.fit is None or design is None:
        line = f"The validation sample cannot give a design-based estimate. {twin.why_none}"
        if twin.assumption is not None:
            line += f" So this fit rests on its assumption that {twin.assumption}."
        return [line]
    line = "The design-based estimate (fit.design_based) is by raking, and needs no model for the errors."
    bought = precision_bought(model, design)
    if twin.assumption is not None:
        line += f" The model assumes that {twin.assumption}."
        if bought is not None:
            line += f" In return, its interval is {bought}."
    if twin.shares_a_warning:
        line += " A warning below applies to both."
    elif twin.is_sound and twin.assumption is not None:
        line += (
            " Report the design-based estimate, unless you have other grounds to believe the model."
        )
    return [line, *(f"The design-based estimate is in doubt. {note}" for note in twin.doubts)]


def precision_bought(model: pd.DataFrame, design: pd.DataFrame) -> str | None:
    """Compare two tables of intervals, as "20% narrower for 'x'". None if no term has both."""
    ratios = (model["upper"] - model["lower"]) / (design["upper"] - design["lower"])
    ratios = ratios[of_interest(ratios.index)]
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if ratios.empty:
        return None
    if len(ratios) > 1 and _in_words(ratios.min()) == _in_words(ratios.max()):
        return f"{_in_words(ratios.min())} for every term"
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
