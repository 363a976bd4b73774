"""Whether the validated were chosen by their true value, as the members of a `Panel` are.

Given as `truth`, such subjects misstate the predictive values, on which both the model and raking
rest. A study that was sampled by the test's result could give the very same table, so no test can
tell the two apart. What can is the mark that a design leaves: the totals that it fixed are round.
"""

import numpy as np
from scipy.special import chdtrc

from ..core._types import Array
from ..core.checks._declaration import Check, Finding, Threshold
from ..core.numerics._linalg import divide_or_zero
from ._inputs import Inputs

_UNEVEN = Threshold(
    0.001,
    "The p-value below which the validated are taken not to be a simple random sample",
    "A judgement. A panel's share of positive tests is usually far from a study's.",
)
_ROUND = Threshold(
    50,
    "The number of which both totals must be multiples, to count as round",
    "If only their sum was planned, that happens by chance in one study in fifty.",
)

# The end of a sentence for `assumed`, since the check can seldom tell.
NOT_BY_TRUTH = "and not on their true value (give known positives and negatives as a Panel)"

NOT_CHOSEN_BY_TRUTH = Check(
    name="the validated were not chosen by their truth",
    applies_to="Fits with a yes/no test, and a gold standard for some subjects but not all. If it "
    "fails, the model is not compared with the validated, and `design_based` gets the same warning",
    statistic="Pearson's chi-squared for the test's result against being validated. It fails if that "
    "is significant, and the numbers of true cases and non-cases among the validated look planned: "
    "they are equal, or both round, or one is 0. It passes if their numbers by the test's result, or "
    "by the outcome, look planned too. A panel of any other size cannot be detected.",
    thresholds=(_UNEVEN, _ROUND),
    advice="Leave those subjects out, and give their counts as a `Panel` for each rate",
    source="Sampling by the true value keeps the sensitivity and specificity, and distorts the "
    "predictive values. Sampling by the test's result does the opposite.",
)


def not_chosen_by_truth(inputs: Inputs, outcome: Array | None = None) -> Finding | None:
    """`outcome` is each row's, if a covariate is what was misclassified."""
    counts = inputs.sampling.counts * (inputs.validated & inputs.tested)
    if not counts.any():
        return None

    def totals(values: Array) -> Array:
        return np.array([counts @ (values == 0), counts @ (values == 1)])

    non_cases, cases = totals(inputs.truth)
    fair_designs = [inputs.test] if outcome is None else [inputs.test, outcome]
    is_explained = any(_looks_planned(totals(values)) for values in fair_designs)
    cleared, found = totals(np.where(inputs.test == inputs.truth, inputs.truth, np.nan))
    panels = [
        f"{rate}=mm.Panel({correct:.0f}, {total:.0f})"
        for rate, correct, total in (
            ("sensitivity", found, cases),
            ("specificity", cleared, non_cases),
        )
        if total
    ]
    return Finding(
        NOT_CHOSEN_BY_TRUTH,
        _unevenness(inputs),
        "Among the validated, {columns} is 1 for exactly {cases:,.0f} and 0 for {non_cases:,.0f}, and "
        "their test results are unlike everyone else's. If they were chosen by their true value, "
        "both this estimate and the design-based one are wrong",
        columns=[str(inputs.diagnosis.truth)],
        facts={"cases": cases, "non_cases": non_cases, "panels": " and ".join(panels)},
        remedy="In that case leave out their rows and truth, and give {panels}.",
        suspect=is_uneven(inputs) and _looks_planned(totals(inputs.truth)) and not is_explained,
    )


def is_uneven(inputs: Inputs) -> bool:
    """Whether the share who were validated clearly differs with the test's result."""
    return bool(chdtrc(1, _unevenness(inputs)) < _UNEVEN)


def _unevenness(inputs: Inputs) -> float:
    """n r^2, where r is the correlation of being validated with testing positive, among the tested."""
    counts = inputs.sampling.counts * inputs.tested
    positive = inputs.test == 1
    total = counts.sum()
    positives = counts @ positive
    validated = counts @ inputs.validated
    both = counts @ (positive & inputs.validated)
    margins = positives * (total - positives) * validated * (total - validated)
    return float(divide_or_zero(total * (total * both - positives * validated) ** 2, margins))


def _looks_planned(totals: Array) -> bool:
    return bool(totals[0] == totals[1] or totals.min() == 0 or np.all(totals % _ROUND == 0))
