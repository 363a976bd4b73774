"""The sentences of a methods paragraph that every analysis shares."""

import datetime
import platform

import numpy as np
import pandas as pd

from .._version import __version__
from ..core.design._raking import RakingResult
from ..core.inference._result import FitResult
from ..core.inputs._sampling import SamplingColumns
from ._fits import DESIGN_BASED, Fits
from ._words import in_words


def corrections(fits: Fits, description: str) -> list[str]:
    """How the leading estimate was made, and then the other. `description` is of the corrected fit."""
    sentences = [description]
    if fits.assumption is not None:
        sentences.append(f"That method assumes that {fits.assumption}.")
    if fits.leads_with_design:
        raking = _raking(fits.by_name[DESIGN_BASED])
        return [raking, "For comparison we made a second estimate, as follows.", *sentences]
    if DESIGN_BASED in fits.by_name:
        sentences.append("We also made a design-based estimate, by raking, but it was in doubt.")
    elif fits.corrected._twin is not None:
        sentences.append("The subsample could not give a design-based estimate.")
    return sentences


def _raking(fit: FitResult) -> str:
    assert isinstance(fit, RakingResult)
    given = f", given {in_words(fit._sampled_by)}" if fit._sampled_by else ""
    return (
        f"Our main estimate is design-based. We took the {fit.details['Subsample']} subjects who were "
        f"measured in full to have been chosen at random{given}, and raked their inverse-probability "
        "weights to agree with what was known of everyone (Breslow and others, 2009)."
    )


def design(fit: FitResult, sampling: SamplingColumns, is_matched: bool) -> list[str]:
    """What was taken to be independent, and any survey weights."""
    if sampling.cluster_names:
        sentences = [
            f"Standard errors allow for {fit.details['Clusters']} clusters, defined by "
            f"{in_words(sampling.cluster_names)}, which we took to be independent."
        ]
    else:
        units = "matched sets" if is_matched else "subjects"
        sentences = [f"We took the {units} to be independent."]
    if sampling.survey_weights is not None:
        sentences.append(
            f"Each subject had a survey weight ({sampling.survey_weights}), for which the estimates "
            "and standard errors allow."
        )
    return sentences


def checks_made(checks: pd.DataFrame) -> list[str]:
    if checks.empty:
        return []
    failed = [f"“{name}”" for name in checks.loc[~checks["passed"], "check"]]
    outcome = f"{in_words(failed)} failed" if failed else "none failed"
    return [f"Of {len(checks)} checks of the assumptions, {outcome}."]


def software() -> str:
    return (
        f"The analysis was run on {datetime.date.today()} with mismeasure {__version__}, Python "
        f"{platform.python_version()} and NumPy {np.__version__}."
    )
