"""A model-based fit's design-based twin, and the comparison of the two."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.special import ndtri, stdtr

from .._errors import InputError, quietly
from .._notes import Note
from ..checks._declaration import Check, Finding
from ..checks._judging import FALSE_ALARMS, MATTERS, of_interest
from ..checks._statistics import largest_of
from ..checks._wording import pair_text
from ..inference._assemble import ONE_CLUSTER, with_checks
from ..inference._influence import Influence
from ..inference._result import FitResult
from ..inference._side_by_side import Twin
from ..likelihoods._links import Link
from ._checks import CHECKS, twin_findings
from ._raking import RakingResult, rake
from ._sample import TwoPhaseSample

_Result = TypeVar("_Result", bound=FitResult)

# The level of one test among eight, which is more than any fit makes.
_PLAINLY = FALSE_ALARMS / 8

ESTIMATES_AGREE = Check(
    name="the two estimates agree",
    applies_to="Every model-based fit whose `design_based` fit is not in doubt",
    statistic="For each term but the constant, the difference between the two estimates over its "
    "standard error, as a chi-squared on one degree of freedom; the largest of those, among the terms "
    "whose difference is enough to matter if there are any. It fails if that is significant, after "
    "Sidak's correction for the number of terms.",
    advice="Report `fit.design_based`",
    source="Hausman's test. If the model is right, both estimate the same thing. The variance of their "
    "difference comes from the difference between their influence functions, so it allows for "
    "clusters and survey weights, and the statistic is corrected for a small subsample by Student's t.",
    is_of_model=True,
)


def with_design_based(
    fit: _Result,
    sample: Callable[[], TwoPhaseSample],
    link: Link,
    assumption: str | None,
    shared: Sequence[Finding | None] | None = None,
) -> _Result:
    """Give `fit` the raked fit of the same formula and link, or the reason why there is none.

    Parameters
    ----------
    sample
        Makes the sample. An `InputError`, from this or from raking, says why there is no estimate.
    assumption
        What the model assumes and raking does not, to follow "The model assumes that". It is None for an
        estimator that assumes no more than raking does, or that makes no correction.
    shared
        The findings of raking's checks, if the model-based fit has made the same checks itself.
    """
    try:
        # The twin's warnings stay in its own notes, which the summary shows.
        with quietly():
            two_phase = sample()
            raked = rake(two_phase, link, notes=(), check=False)
            findings = twin_findings(two_phase) if shared is None else shared
            checked = with_checks(raked, findings, CHECKS)
    except InputError as error:
        return replace(fit, _twin=Twin(None, assumption, why_none=str(error)))
    if set(raked._terms) != set(fit._terms):
        reason = "Some of the model's terms do not occur in the subsample."
        return replace(fit, _twin=Twin(None, assumption, why_none=reason))
    notes = checked.notes if shared is None else raked.notes
    doubts = [note for note in notes if not (note in fit.notes and _is_of_clusters(note))]
    twin = Twin(
        replace(checked, _event=fit._event),
        assumption,
        doubts=doubts,
        shares_a_warning=len(doubts) < len(checked.notes),
    )
    return replace(fit, _twin=twin)


def plainly_disagree(finding: Finding | None) -> bool:
    """Whether this is the comparison, and will fail however many other tests the fit makes."""
    if finding is None or finding.check is not ESTIMATES_AGREE:
        return False
    return finding.matters and finding.p_value < _PLAINLY


def _is_of_clusters(note: str) -> bool:
    return isinstance(note, Note) and note.kind == ONE_CLUSTER.name


def estimates_agree(
    fit: FitResult, influence: Callable[[], Influence], causes: str, **advice: object
) -> Finding | None:
    """`ESTIMATES_AGREE`, for a fit that `with_design_based` has returned.

    Parameters
    ----------
    influence
        Gives the influence on the fit's terms of the rows of the twin's sample, in their order.
    causes
        The likely causes of a difference, to follow "as they would if". It must have no user's text.
    advice
        Any `remedy` or `arguments` of a `Finding`, to be offered after the design-based estimate.
    """
    twin = fit._twin
    if twin is None or not twin.is_sound:
        return None
    raked = twin.fit
    assert isinstance(raked, RakingResult)
    terms = list(raked._terms)
    positions = [fit._terms.index(term) for term in terms]
    errors = fit.bse.to_numpy()[positions]
    tested = of_interest(terms) & np.isfinite(errors + raked.bse.to_numpy())
    if not tested.any():
        return None

    in_twins_order = np.eye(len(terms))[positions]
    variances, degrees = raked._variance.of_difference(influence().of(in_twins_order))
    estimates = np.array([fit.params.to_numpy()[positions], raked.params.to_numpy()])
    differences = estimates[0] - estimates[1]
    # The chi-squared statistic that has the same tail area as Student's t.
    tail_areas = stdtr(degrees, -np.abs(differences) / np.sqrt(variances))
    statistics = np.nan_to_num(ndtri(np.maximum(tail_areas, np.finfo(float).tiny)) ** 2)

    matters = tested & (np.abs(differences) > MATTERS * errors)
    candidates = np.where(matters if matters.any() else tested, statistics, 0.0)
    statistic, p_value = largest_of(candidates[tested])
    worst = int(np.argmax(np.where(tested, candidates, -1)))
    term = terms[worst]
    by_model, by_design = pair_text(estimates[0, worst], estimates[1, worst], fit.ratio_name)
    return Finding(
        ESTIMATES_AGREE,
        statistic,
        "The {measure} of {terms} is {by_model} by the model, and {by_design} by raking. They differ "
        "by more than chance, as they would if " + causes,
        terms=[term],
        quoted_terms=[term],
        facts={
            "measure": fit.ratio_name or "coefficient",
            "by_model": by_model,
            "by_design": by_design,
        },
        p_value=p_value,
        matters=bool(matters.any()),
        allows_for_design=True,
        **advice,  # type: ignore[arg-type]
    )
