"""Every check that a validation study's fit can report, and the order in which they are made."""

from collections.abc import Iterator

import numpy as np

from ..core.checks._declaration import Check, Finding
from ..core.checks._weights import WHOLE_COUNTS, whole_counts
from . import _differential_checks as differential
from . import _error_checks as error
from . import _outcome_checks as outcome
from . import _sample_checks as sample
from ._examination import Examination
from ._inputs import Inputs

CHECKS: tuple[Check, ...] = (
    WHOLE_COUNTS,
    outcome.NOT_CASE_CONTROL,
    outcome.OUTCOMES_OVERLAP,
    sample.IS_AN_AMOUNT,
    sample.RANDOM_SAMPLE,
    outcome.CLEAR_OF_ONE,
    error.STRONG_SURROGATE,
    error.ERROR_MODEL_FITS,
    error.HAS_COVARIATES,
    sample.EXTERNAL_IS_ALIKE,
    differential.NONDIFFERENTIAL,
    differential.VALIDATED_AGREE,
    sample.NO_WILD_VALUES,
    outcome.MODEST_EFFECT,
    outcome.NO_HIGHER_PEAK,
)


def findings(
    examination: Examination, weights: str | None, external_weights: str | None
) -> Iterator[Finding | None]:
    """Make the checks, given the columns of counts. None is a check that does not apply."""
    yield _whole_counts(examination.inputs, weights, external_weights)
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
    if examination.estimate.error is not None:
        yield from _error_model_findings(examination)
        yield differential.validated_agree(examination)
        yield sample.no_wild_values(examination)
        yield outcome.modest_effect(examination)
    yield from outcome.likelihood_findings(examination)


def _whole_counts(
    inputs: Inputs, weights: str | None, external_weights: str | None
) -> Finding | None:
    """Look at the study's own counts and, unless they fail, at an external study's."""
    if external_weights is None:
        return whole_counts(inputs.weights, weights)
    own = whole_counts(inputs.main_weights, weights)
    if own is not None and own.suspect:
        return own
    return whole_counts(inputs.weights[inputs.size :], external_weights)


def _error_model_findings(examination: Examination) -> Iterator[Finding | None]:
    inputs = examination.inputs
    if not inputs.error_model_sees_surrogate:
        return
    yield error.strong_surrogate(examination)
    # With differential error, `validated_agree` tests the model instead.
    if examination.method.needs_right_error_model and not inputs.request.differential:
        yield error.error_model_fits(examination)
        yield error.has_covariates(examination)
    if inputs.has_external:
        yield sample.external_is_alike(examination)
