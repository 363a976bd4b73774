"""What the data can say about the assumptions of a raked fit."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from .._errors import listing
from ..checks._declaration import Finding
from ..checks._rows import ROW_CHECKS, row_findings
from ..checks._sampling import RANDOM_WITHIN_CELLS, StageOne, sampling_check
from ._sample import TwoPhaseSample

CHECKS = (*ROW_CHECKS, RANDOM_WITHIN_CELLS)
# A false alarm here sends the user to the model, so it gets only this share of the usual ones.
_TWINS_SHARE = 0.25


def findings(sample: TwoPhaseSample) -> Iterator[Finding | None]:
    """Make each of the `CHECKS`."""
    yield from row_findings(sample.sampling)
    yield _random_within_strata(sample)


def twin_findings(sample: TwoPhaseSample) -> Iterator[Finding | None]:
    """The test of the sampling for a `design_based` fit, whose caller may have no `strata` to change.

    The model-based fit checks the rows. A fault there harms both fits, and is no reason to prefer it.
    """
    finding = _random_within_strata(sample)
    if finding is None:
        return
    yield replace(
        finding,
        template="Who was validated depends on {columns}, which this estimate does not allow for",
        facts={"strata": listing([*sample.strata_columns, *finding.columns])},
        remedy="Call fit_raking yourself, with {strata} as strata. If {columns} is an amount, first "
        "group it as the sampling did.",
        arguments={},
        share=_TWINS_SHARE,
    )


def _random_within_strata(sample: TwoPhaseSample) -> Finding | None:
    """Test the sampling against the surrogates, and the formula's columns that everyone has."""
    if sample.selection is not None:
        # The chances then differ within a stratum by design.
        return None
    sampling = sample.sampling
    others = {
        name: column.array
        for name, column in sample.known_for_everyone.items()
        if name not in sample.strata_columns
    }
    if sampling.survey_weights is not None:
        others[str(sampling.columns.survey_weights)] = sampling.survey_weights
    # `sampling_check` pools its even-numbered cells apart from its odd ones, to keep controls from
    # cases. Here all the strata belong in one pool, so each gets an even number.
    cell = 2 * sample.stratum
    covariates = pd.DataFrame(others, copy=False)
    everyone = StageOne(covariates, cell, sampling.counts, sample.in_subsample, sampling.cluster)
    return sampling_check(everyone, sample.strata_columns)
