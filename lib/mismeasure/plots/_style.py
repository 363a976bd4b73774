"""One look for every figure, and one colour for each estimator."""

import matplotlib as mpl
from cycler import cycler

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
GREY = "#777777"
BLACK = "#000000"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY, BLACK)
MARKERS = "osD^vP*X"

_ESTIMATORS = {
    "naive": ("Naive", RED),
    "complete": ("Complete data", GREY),
    "truth": ("Truth", BLACK),
    "ml": ("ML", BLUE),
    "wl": ("WL", ORANGE),
    "pl": ("Breslow-Cain", GREEN),
    "schill": ("Schill", PINK),
    "corrected": ("Corrected", BLUE),
    "known": ("Known rates", BLUE),
    "estimated": ("Estimated rates", GREEN),
    "pooled": ("Pooled rates", ORANGE),
    "uncorrected": ("Uncorrected", RED),
    "regression-calibration": ("Regression calibration", SKY),
    "sp": ("SP", ORANGE),
    "sple": ("SPLE", GREEN),
    "sple-printed": ("SPLE as printed", PINK),
    "as-printed": ("As printed", PINK),
    "calibrated": ("Calibrated", BLUE),
    "em": ("EM", GREEN),
    "complete-case": ("Complete cases", GREY),
    "misclassified": ("Misclassified outcome", GREEN),
    "by-stage": ("Rates by stage", GREEN),
    "raking": ("Raking", PINK),
    "design-based": ("Design-based", PINK),
    "model-based": ("Model-based", BLUE),
    "whole-cohort": ("Whole cohort", BLACK),
}
_COLOURS = {
    name.lower(): shade for key, (text, shade) in _ESTIMATORS.items() for name in (key, text)
}


def colour(estimator: str, default: str = SKY) -> str:
    """An estimator's colour, by its `method` keyword or its label; `default` for any other name.

    Examples
    --------
    >>> colour("ml"), colour("mine", default="black")
    ('#0072B2', 'black')
    """
    return _COLOURS.get(estimator.lower(), default)


def label(estimator: str) -> str:
    """An estimator's name in figures and tables, by its `method` keyword.

    Examples
    --------
    >>> label("pl")
    'Breslow-Cain'
    """
    return _ESTIMATORS.get(estimator, (estimator,))[0]


def distinct_colours(names: list[str]) -> list[str]:
    """Each estimator's own colour, and unused ones for the other names."""
    own = [colour(name, default="") for name in names]
    spare = ([shade for shade in PALETTE if shade not in own] or list(PALETTE)) * len(names)
    return [shade or spare.pop(0) for shade in own]


def literal(text: object) -> str:
    """A user's `text`, kept from being read as mathematics.

    Examples
    --------
    >>> len(literal("$5"))
    3
    """
    return str(text).replace("$", r"\$")


def use_style() -> None:
    """Set matplotlib's defaults to the book's.

    Examples
    --------
    >>> with mpl.rc_context():
    ...     use_style()
    ...     mpl.rcParams["axes.spines.top"]
    False
    """
    mpl.rcParams.update(
        {
            "figure.figsize": (7.2, 3.6),
            "figure.dpi": 130,
            "figure.facecolor": "white",
            "figure.constrained_layout.use": True,
            "font.size": 9.5,
            "axes.titlesize": 10,
            "axes.titlelocation": "left",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": cycler(color=PALETTE),
            "legend.frameon": False,
            "lines.linewidth": 1.8,
            "image.cmap": "cividis",
        }
    )
