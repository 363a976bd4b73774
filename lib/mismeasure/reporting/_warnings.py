"""A fit's warnings, worded from their facts for a reader who has only the report."""

from dataclasses import replace

from ..core._notes import Note, sentence_from
from ..core.checks._judging import Verdict
from ..core.checks._rows import DROPPED_ALIKE
from ..core.checks._sampling import RANDOM_WITHIN_CELLS
from ..core.checks._wording import settings_text
from ..core.inference._assemble import INFINITE, NO_VARIANCE, NOT_CONVERGED, UNDEFINED
from ..core.inference._result import FitResult
from ._fits import Fits
from ._intervals import has_profile

# A sound design-based fit has none of these faults, so beside one they are the other fit's alone.
_OF_THE_SEARCH = {kind.name for kind in (INFINITE, UNDEFINED, NOT_CONVERGED, NO_VARIANCE)}
_DESIGN_BASED_FIRST = "Rely on the design-based estimate, which this report gives first."
_OTHER_LIMIT = ' The setting interval="profile" gives the limit on the other side in every table.'
_NO_DESIGN_BASED = (
    "There is no design-based estimate, which is the one that we recommend, because the subjects who "
    "were measured in full cannot give one."
)
_IN_DOUBT = "The design-based estimate is in doubt, so this report does not lead with it."
_CHECKS_SKIPPED = (
    "There is no design-based estimate, which is the one that we recommend, because check is false. "
    "Set that to true to get one."
)
# In place of advice to call `fit_raking`.
_RAKE_DROPPED_ROWS = (
    "If {columns} is a covariate, keep those rows by running analyse-raking: give it none in proxies, "
    "and put '{outcome}' among the strata. If not, impute it from a model that includes the outcome."
)
_RAKE_BY_STRATA = (
    "Run analyse-raking, with {strata} as strata. If {columns} is an amount, first group it as the "
    "sampling did."
)


def reworded(fit: FitResult, interval: str) -> list[str]:
    """The fit's notes, with a page's parameters and parts in place of Python's names for them."""
    has_design_based = fit._twin is not None and fit._twin.is_sound
    failures: dict[str, Verdict] = {
        verdict.warning: verdict for verdict in fit._verdicts or () if not verdict.passed
    }
    notes: list[str] = []
    for note in fit.notes:
        if note in failures:
            notes.append(_failure(failures[note], has_design_based))
        elif isinstance(note, Note) and note.kind == INFINITE.name:
            advice = _OTHER_LIMIT if has_profile(fit) and interval != "profile" else ""
            notes.append(INFINITE.note(terms=note.terms, cause=note.facts["cause"], advice=advice))
        else:
            notes.append(note)
    return notes


def _failure(verdict: Verdict, has_design_based: bool) -> Note:
    sentences = [verdict.problem]
    names_design_based = has_design_based and verdict.is_of_model
    if names_design_based:
        sentences.append(_DESIGN_BASED_FIRST)
    if verdict.arguments:
        verb = "Or try" if names_design_based else "Try"
        sentences.append(f"{verb} {settings_text(verdict.arguments)}.")
    if verdict.advice:
        sentences.append(_advice(verdict))
    note = verdict.warning
    text = " ".join(sentences)
    return Note(text, note.kind, note.terms, note.columns, note.quoted_terms, note.facts)


def _advice(verdict: Verdict) -> str:
    note = verdict.warning
    if note.kind == DROPPED_ALIKE.name:
        template = _RAKE_DROPPED_ROWS
    # Only a design-based fit, whose strata the user did not give, lists those that it would need.
    elif note.kind == RANDOM_WITHIN_CELLS.name and "strata" in note.facts:
        template = _RAKE_BY_STRATA
    else:
        return verdict.advice
    return sentence_from(template, note.terms, note.columns, note.facts)


def spares_design_based(note: Note, fit: FitResult) -> bool:
    """Whether a note of `fit` is about its own model or search, and not about the data."""
    of_model = {verdict.check for verdict in fit._verdicts or () if verdict.is_of_model}
    return note.kind in of_model | _OF_THE_SEARCH


def why_design_does_not_lead(fits: Fits, is_validated: bool) -> str | None:
    """None if it does, or if the study has no internal validation sample (`is_validated`)."""
    fit = fits.corrected
    twin = fit._twin
    if twin is None:
        return _CHECKS_SKIPPED if is_validated and fit._verdicts is None else None
    if twin.is_sound:
        return None
    if twin.fit is None:
        sentences = [_NO_DESIGN_BASED, twin.why_none]
    else:
        doubts = reworded(replace(twin.fit, notes=twin.doubts), fits.interval)
        sentences = [_IN_DOUBT, *doubts]
    if twin.assumption is not None:
        sentences.append(
            f"The result that is given first rests on the assumption that {twin.assumption}."
        )
    return " ".join(sentences)
