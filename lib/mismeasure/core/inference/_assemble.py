"""From a finished search to a labelled result, with the warnings that every estimator gives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._errors import BoundaryWarning, ConvergenceWarning, IdentifiabilityWarning
from .._notes import Note, NoteKind
from .._types import Array
from ..checks._declaration import Check, Finding
from ..checks._judging import judge
from ..checks._rows import ROW_CHECKS
from ..inputs._sampling import Sampling
from ._divergence import SEPARATION
from ._influence import Influence
from ._profile import ProfileLikelihood
from ._result import FitResult

_Result = TypeVar("_Result", bound=FitResult)

INFINITE = NoteKind(
    "infinite estimate", BoundaryWarning, "The estimate of {terms} is infinite: {cause}.{advice}"
)
UNDEFINED = NoteKind(
    "undefined estimate",
    BoundaryWarning,
    "The estimate of {terms} is undefined (NaN): zero fits as well as an infinite value, as when "
    "the groups that it compares both have a fitted risk of 0, or both of 1, or nothing is known "
    "of one.{explanation}",
)
NOT_CONVERGED = NoteKind(
    "not converged",
    ConvergenceWarning,
    "The fit did not converge, so do not trust {terms}. {advice}",
)
NO_VARIANCE = NoteKind(
    "no variance",
    ConvergenceWarning,
    "The variance of {terms} is not a positive number, so its standard error is NaN. {advice}",
)
ONE_CLUSTER = NoteKind(
    "rests on one cluster",
    IdentifiabilityWarning,
    "The standard error of {terms} is NaN. It must come from the differences between clusters, and each "
    "such term rests almost wholly on one cluster of {columns}. The other terms are not affected.",
)
_NO_TRUE_LIKELIHOOD = (
    "With cluster or survey_weights, what is maximised is not the likelihood of the data, so it has no "
    "profile or likelihood-ratio test. Use the default interval, or wald_test."
)


def assemble(
    kind: type[_Result],
    search: ProfileLikelihood,
    covariance: Array,
    diverged: Array,
    notes: Sequence[str],
    cause: str = SEPARATION,
    advice: str = "Simplify the model.",
    **fields: Any,
) -> _Result:
    """Make a result of class `kind`, and warn of any estimate or variance that is not usable.

    Parameters
    ----------
    search
        What was maximised, with a contrast c for each term, whose coefficient is c'theta.
    covariance, diverged
        Of the terms' coefficients: shapes (terms, terms) and (terms,).
    notes
        The warnings that the estimator has given so far.
    cause, advice
        Why a term may have diverged, and what to do about a search that failed.
    fields
        The rest of the result's fields. The search supplies `_coefficients`, `converged`, `llf`
        and `_profile`, unless they are among these.
    """
    terms = np.array(list(search.contrasts), dtype=object)
    contrasts = np.array(list(search.contrasts.values()))
    maximum = search.maximum
    fields.setdefault("_coefficients", contrasts @ maximum.params)
    fields.setdefault("_profile", search)
    converged = bool(fields.pop("converged", maximum.converged))
    # A string in place of the profile says why the estimator has no likelihood.
    has_likelihood = not isinstance(fields["_profile"], str)
    if has_likelihood:
        fields.setdefault("llf", fields["_profile"].constant + float(maximum.at.value))
    else:
        fields.setdefault("llf", None)

    undefined = np.zeros_like(diverged)
    undefined[diverged] = [search.zero_fits_as_well(term) for term in terms[diverged]]
    infinite = diverged & ~undefined
    without_variance = ~diverged & ~(np.diag(covariance) > 0)

    notes = [*notes, *_warn_of_divergence(terms[infinite], terms[undefined], cause, has_likelihood)]
    if not converged:
        notes.append(NOT_CONVERGED.warn(terms=terms, advice=advice))
    if without_variance.any():
        notes.append(NO_VARIANCE.warn(terms=terms[without_variance], advice=advice))
    return kind(
        converged=converged,
        notes=tuple(notes),
        _terms=tuple(terms),
        _free_parameters=len(maximum.params),
        _covariance=(covariance + covariance.T) / 2,
        _diverged=diverged,
        _undefined=undefined,
        **fields,
    )


def _warn_of_divergence(
    infinite: Array, undefined: Array, cause: str, has_likelihood: bool
) -> list[Note]:
    notes = []
    if len(infinite):
        advice = ""
        if has_likelihood:
            advice = ' The profile interval (method="profile") gives the limit on the other side.'
        notes.append(INFINITE.warn(terms=infinite, cause=cause, advice=advice))
    if len(undefined):
        # The cause is given once, in whichever warning comes first.
        explanation = "" if len(infinite) else f" Here {cause}."
        notes.append(UNDEFINED.warn(terms=undefined, explanation=explanation))
    return notes


def profile_if_simple(search: ProfileLikelihood, sampling: Sampling) -> ProfileLikelihood | str:
    """The `_profile` to give `assemble`, so that its warnings offer none that would be refused."""
    return search if sampling.is_simple else _NO_TRUE_LIKELIHOOD


def with_sampling(
    fit: _Result, sampling: Sampling, influence: Callable[[], Influence] | None = None
) -> _Result:
    """Make a fit allow for its clusters and survey weights, and say what it assumes of independence.

    `influence` gives that on the fit's terms, and is called only if the sampling is not simple. It is
    None for an estimator whose covariance already allows for the design.
    """
    fit = replace(
        fit,
        details={**fit.details, **sampling.details},
        assumed=(*fit.assumed, sampling.independence),
    )
    if sampling.is_simple or influence is None:
        return fit
    with np.errstate(all="ignore"):
        on_terms = influence()
        covariance = on_terms.covariance()
        design_effects = on_terms.design_effects()[~fit._diverged]
    fit = replace(
        fit,
        llf=None,
        _covariance=covariance,
        _design_effect=float(np.nan_to_num(design_effects).max(initial=1)),
        _small_sample=on_terms,
        _profile_where=None,
        _profile=fit._profile if isinstance(fit._profile, str) else _NO_TRUE_LIKELIHOOD,
    )
    return without_errors_from_one_cluster(fit, on_terms)


def without_errors_from_one_cluster(fit: _Result, on_terms: Influence) -> _Result:
    """Take away any standard error that only one cluster informs, since it would be far too small."""
    with np.errstate(all="ignore"):
        lacking = on_terms.rests_on_one_cluster(np.eye(len(fit._terms))) & ~fit._diverged
    if not lacking.any():
        return fit
    covariance = np.where(lacking | lacking[:, None], np.nan, fit._covariance)
    terms = np.array(fit._terms, dtype=object)[lacking]
    note = ONE_CLUSTER.warn(terms=terms, columns=on_terms.sampling.columns.cluster_names)
    return replace(fit, notes=(*fit.notes, note), _covariance=covariance)


def with_checks(
    fit: _Result, findings: Iterable[Finding | None], declared: Sequence[Check]
) -> _Result:
    """Judge the `findings`, which must be of checks that the estimator has `declared`."""
    has_design_based = fit._twin is not None and fit._twin.is_sound
    verdicts = judge(
        findings, fit.params, fit.bse, fit.ratio_name, fit._design_effect, has_design_based
    )
    undeclared = {verdict.check for verdict in verdicts} - {check.name for check in declared}
    assert not undeclared, f"Add {undeclared} to the estimator's CHECKS, for the manual."
    failures = [verdict.warning for verdict in verdicts if not verdict.passed]
    twin = fit._twin
    of_rows = {check.name for check in ROW_CHECKS}
    if twin is not None and any(failure.kind in of_rows for failure in failures):
        # The twin is fitted to the same rows.
        twin = replace(twin, shares_a_warning=True)
    return replace(fit, notes=(*fit.notes, *failures), _verdicts=verdicts, _twin=twin)
