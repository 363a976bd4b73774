"""What a check is, and what one look at the data found.

Each estimator lists its `Check`s in a tuple called `CHECKS`. The manual's table is made from those
lists, and a fit may report no check that is missing from its own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np

from .._types import Array


class Threshold(float):
    """A number on which a verdict depends, with what it is and why it has that value.

    Examples
    --------
    >>> weak = Threshold(10, "The least F statistic", "Below it, the bias passes a tenth.")
    >>> 12 > weak, weak.meaning
    (True, 'The least F statistic')
    """

    meaning: str
    reason: str

    def __new__(cls, value: float, meaning: str = "", reason: str = "") -> Self:
        threshold = super().__new__(cls, value)
        threshold.meaning = meaning
        threshold.reason = reason
        return threshold


@dataclass(frozen=True, kw_only=True)
class Check:
    """One assumption that a fit can look at. The texts are Markdown, and the manual prints them.

    Attributes
    ----------
    name
        The assumption, as `FitResult.checks` shows it. A released name must not change.
    applies_to
        Which of the estimator's fits get this check.
    statistic
        What the number in `FitResult.checks` is, and when the check fails.
    thresholds
        Every number of the check's own on which its verdict depends.
    advice
        What to do about a failure, in a few words.
    source
        A reference for the test, or its derivation.
    is_of_model
        Whether the assumption is one that raking does not make. A failure then names the design-based
        estimate as its first remedy, if the fit has a sound one.
    """

    name: str
    applies_to: str
    statistic: str
    thresholds: tuple[Threshold, ...] = ()
    advice: str
    source: str
    is_of_model: bool = False


@dataclass(frozen=True)
class Finding:
    """What one `check` saw in one study.

    Attributes
    ----------
    template
        What a failure means, as a sentence with no full stop. `sentence_from` fills it from the
        `terms`, `columns` and `facts`, and only if the check fails.
    quoted_terms
        The terms whose estimates or intervals that sentence gives.
    remedy, arguments
        What to do instead: as a template like the first, as keywords of the same function, or both.
    p_value, suspect
        A test has the first. A rule, such as a threshold, gives its own verdict in the second.
    remedied
        The remedy's coefficients. It is called only for a check that is in doubt, which then
        passes if they are close to the fit's.
    share
        A test's part of the false alarms, relative to the fit's other tests.
    matters
        False if a test's own measure says that the fault is too small to matter.
    decisive
        True if the fault spoils the interval, even where the remedy leaves the estimates alone.
    degrees
        Those of the chi-squared distribution from which the p-value came.
    allows_for_design
        True if the p-value holds with clusters and survey weights. Any other is corrected roughly.
    """

    check: Check
    statistic: float
    template: str
    _: KW_ONLY
    terms: Sequence[str] = ()
    columns: Sequence[str] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    quoted_terms: Sequence[str] = ()
    remedy: str = ""
    arguments: Mapping[str, object] = field(default_factory=dict)
    p_value: float = np.nan
    suspect: bool = False
    remedied: Callable[[], Array] | None = None
    share: float = 1.0
    matters: bool = True
    decisive: bool = False
    degrees: int = 1
    allows_for_design: bool = False
