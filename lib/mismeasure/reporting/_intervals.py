"""Which kind of confidence interval each of a report's fits gets, and what it is called."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..core.inference._result import FitResult
from ._words import in_words

# One `method` of `conf_int` for all the fits of a table, or one for each by its name.
Methods = str | Mapping[str, str]

_EXPLANATIONS = {
    "adjusted": "An adjusted interval is widened for the number of subjects or clusters on which "
    "its standard error rests.",
    "profile": "A profile interval follows the likelihood, and not the standard error.",
}


def has_profile(fit: FitResult) -> bool:
    """Whether `fit` has a profile likelihood, which none has with clusters or survey weights.

    >>> import mismeasure as mm
    >>> women = mm.datasets.load("cessation")
    >>> has_profile(mm.fit_logistic("quit ~ light", women, weights="count"))
    True
    """
    return not isinstance(fit._profile, str)


def method_for(name: str, methods: Methods) -> str:
    return methods if isinstance(methods, str) else methods[name]


def kinds(fit: FitResult, method: str, terms: Sequence[str]) -> list[str]:
    """What each term's interval is: "Wald", "profile" or "adjusted"."""
    usual, exceptions = fit._kinds_of_interval(method)
    found = [exceptions.get(term, usual) for term in terms]
    # The summary's heading gives this one a capital.
    return ["profile" if kind == "Profile" else kind for kind in found]


def naming(rows: pd.DataFrame) -> tuple[str, list[str]]:
    """The words for a caption, as "95% Wald", and the notes that say the rest.

    `rows` has the "kind" of interval of each "fit" and "term".
    """
    present = list(rows["kind"].unique())
    explanations = [_EXPLANATIONS[kind] for kind in present if kind in _EXPLANATIONS]
    if len(present) == 1:
        return f"95% {present[0]}", explanations
    by_fit = [f"{name}, {_kinds_in_words(own)}" for name, own in rows.groupby("fit", sort=False)]
    return "95%", [" ".join([f"Kinds of interval: {'; '.join(by_fit)}.", *explanations])]


def _kinds_in_words(rows: pd.DataFrame) -> str:
    """Such as "Wald (profile for 'x')". One fit has at most two kinds."""
    usual = rows["kind"].mode()[0]
    others = rows[rows["kind"] != usual]
    if others.empty:
        return usual
    terms = in_words([f"'{term}'" for term in others["term"]])
    return f"{usual} ({others['kind'].iloc[0]} for {terms})"
