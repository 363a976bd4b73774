"""Every check that a validation study's fit can report, and the order in which they are made."""

from collections.abc import Iterator

import numpy as np

from ..core.checks._counts import WHOLE_COUNTS, whole_counts
from ..core.checks._declaration import Check, Finding
from ..core.checks._rows import ROW_CHECKS, row_findings
from ..core.design._twin import ESTIMATES_AGREE
from . import _error_checks as error
from . import _outcome_checks as outcome
from . import _sample_checks as sample
from ._design_based import agrees_with_twin
from ._examination import Examination
from ._inputs import Inputs

CHECKS: tuple[Check, ...] = (
    *ROW_CHECKS,
    outcome.NOT_CASE_CONTROL,
    outcome.OUTCOMES_OVERLAP,
    sample.IS_AN_AMOUNT,
    sample.RANDOM_SAMPLE,
    outcome.CLEAR_OF_ONE,
    ESTIMATES_AGREE,
    error.STRONG_SURROGATE,
    error.ERROR_MODEL_FITS,
    error.HAS_COVARIATES,
    sample.EXTERNAL_IS_ALIKE,
    sample.NO_WILD_VALUES,
    outcome.MODEST_EFFECT,
    outcome.NO_HIGHER_PEAK,
)


def findings(examination: Examination, external_weights: str | None) -> Iterator[Finding | None]:
    """Make the checks, given an external study's column of counts. None is a check that does not apply."""
    yield from _row_findings(examination.inputs, external_weights)
    yield outcome.not_case_control(examination)
    overlap = outcome.outcomes_overlap(examination)
    yield overlap
    if examination.method.corrects:
        yield sample.is_an_amount(examination)
        yield sample.random_sample(examination)
    # The other checks start from the estimates, so they need them to be finite.
    if overlap.suspect or not np.isfinite(examination.fit.bse).all():
        return
    yield outcome.clear_of_one(examination)
    yield agrees_with_twin(examination)
    if examination.estimate.error is not None:
        yield from _error_model_findings(examination)
        yield sample.no_wild_values(examination)
        yield outcome.modest_effect(examination)
    yield from outcome.likelihood_findings(examination)


def _row_findings(inputs: Inputs, external_weights: str | None) -> list[Finding]:
    """Those of the study's own rows. An external study's counts are looked at unless its own fail."""
    own = [finding for finding in row_findings(inputs.sampling) if finding is not None]
    if not inputs.has_external:
        return own
    column = external_weights or inputs.sampling.columns.weights
    external = whole_counts(inputs.counts[inputs.size :], column)
    has_failed = any(finding.check is WHOLE_COUNTS and finding.suspect for finding in own)
    if external is None or has_failed:
        return own
    return [external, *(finding for finding in own if finding.check is not WHOLE_COUNTS)]


def _error_model_findings(examination: Examination) -> Iterator[Finding | None]:
    inputs = examination.inputs
    if not inputs.error_model_sees_surrogate:
        return
    if not examination.has_sound_twin:
        yield error.strong_surrogate(examination)
    if examination.method.needs_right_error_model and not inputs.request.differential:
        if examination.mean_was_given or not examination.has_sound_twin:
            yield error.error_model_fits(examination)
        yield error.has_covariates(examination)
    if inputs.has_external:
        yield sample.external_is_alike(examination)
