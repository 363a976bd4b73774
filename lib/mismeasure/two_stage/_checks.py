"""What a two-stage study's own data can say about the assumptions of its fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core._types import Array
from ..core.checks._counts import WHOLE_COUNTS, count_findings, whole_counts
from ..core.checks._declaration import Check, Finding, Threshold
from ..core.checks._judging import FALSE_ALARMS, of_interest
from ..core.checks._rows import ROW_CHECKS, row_findings
from ..core.checks._sampling import RANDOM_WITHIN_CELLS, StageOne, sampling_check
from ..core.checks._statistics import largest_of, largest_of_either
from ..core.design._sample import TwoPhaseSample
from ..core.design._twin import ESTIMATES_AGREE, estimates_agree
from ..core.inference._result import FitResult
from ._cells import ROUNDING
from ._equations import SolvedEquations
from ._hausman import LEAST_VARIANCE, WeightedResiduals
from ._inputs import Inputs
from ._methods import FOR_SMALL_CELLS, FOR_STRATUM_EFFECTS, METHODS, Settings
from ._two_phase import everyones_influence

ERRATIC = Threshold(
    1.3,
    "The most by which noise in the cells may raise a standard error of maximum likelihood",
    "In simulations the widened intervals cover 95% of the time up to this, and less often beyond it.",
)
_MOST_STRATA = Threshold(
    30,
    "The most strata that are tested singly",
    "A judgement. With more, each is usually too small to test.",
)
_SHARE_OF_TERMS = Threshold(
    0.8,
    "The share of this check's false alarms that goes to the terms, when the strata are tested too",
    "A judgement. The terms' tests look at the bias itself, so they get most.",
)
# The twin judges the test of sampling first, with no other test to share its false alarms. So it spends
# all that its share allows, and half a share leaves room for the tests of the model.
_SHARE_OF_SAMPLING = 0.5
# The test of the strata has a whole share, since on real data it finds more than the comparison does.
_SHARE_OF_COMPARISON = 0.5
# The comparison's level, when the shares are those of these three tests.
_COMPARISON_FAILS = (
    FALSE_ALARMS * _SHARE_OF_COMPARISON / (_SHARE_OF_SAMPLING + _SHARE_OF_COMPARISON + 1)
)

LARGE_CELLS = Check(
    name="cells are large enough",
    applies_to='`method="ml"`, if stage two leaves somebody out and some term that is tested has a '
    "finite standard error",
    statistic="The largest factor by which noise in the cells raises a term's standard error, leaving "
    "the constant aside unless it is alone. The default intervals allow for that factor. It fails if "
    "that is too large for them to hold, or if a cell has subjects and none was sampled.",
    thresholds=(ERRATIC,),
    advice='`method="pl"`. If nobody was sampled from a cell, fewer strata',
    source="Our own approximation. Each stratum's sum of covariates is noisy, and maximum likelihood "
    "counts that noise as information, as with many weak instruments.",
    is_of_model=True,
)
NO_STRATUM_EFFECT = Check(
    name="strata act only through the model",
    applies_to='Any method but `"wl"`, with two or more strata, if stage two leaves somebody out and '
    "the fit fails no other check",
    statistic="A chi-squared statistic on one degree of freedom, from the most significant of "
    "several tests, each judged against its share of the false alarms. One set is of each term's "
    "difference from weighted likelihood, to first order, leaving the constant aside unless it is "
    "alone. Unless the strata are too many, another is of each stratum's sum of weighted residuals. "
    "It fails if the statistic is significant, and weighting moves an estimate enough to matter.",
    thresholds=(_MOST_STRATA, _SHARE_OF_TERMS, LEAST_VARIANCE),
    advice='Report `fit.design_based`, or use `method="wl"`',
    source="Hausman's test, of the assumption in equation (1) of Breslow and Holubkov (1997). "
    "Weighting does not need that assumption, so if it holds the two estimates differ only by "
    "chance. The variance of the difference is the one that the model predicts, which makes the test "
    "more powerful than the comparison with raking where a few subjects carry much of the weight.",
    is_of_model=True,
)
CHECKS = (*ROW_CHECKS, RANDOM_WITHIN_CELLS, LARGE_CELLS, ESTIMATES_AGREE, NO_STRATUM_EFFECT)

_CAUSES = (
    "the formula left out a curve or something that the strata carry, or if the strata measured a "
    "covariate with an error that differs between cases and controls"
)


def design_findings(inputs: Inputs) -> list[Finding | None]:
    """The checks that the fit has in common with its design-based twin."""
    if inputs.has_everyone:
        return [*row_findings(inputs.sampling), _random_within_cells(inputs)]
    # A dropped row still counts at stage one, so it does no harm that dropping depends on the outcome.
    of_weights = [finding for finding in count_findings(inputs.sampling) if finding is not None]
    if any(finding.suspect for finding in of_weights):
        return [*of_weights]
    # The table's counts and the weights have one verdict between them.
    others = [finding for finding in of_weights if finding.check is not WHOLE_COUNTS]
    return [whole_counts(inputs.sample.stage_one, "count"), *others]


def _random_within_cells(inputs: Inputs) -> Finding | None:
    sampling = inputs.sampling
    names = [*inputs.predictors.columns]
    if sampling.columns.survey_weights is not None:
        names.append(sampling.columns.survey_weights)
    others = {name: inputs.rows[name].array for name in names if name not in inputs.strata_columns}
    covariates = pd.DataFrame(others, copy=False)
    everyone = StageOne(
        covariates, inputs.cell, sampling.counts, inputs.in_stage_two, sampling.cluster
    )
    finding = sampling_check(everyone, inputs.strata_columns)
    return None if finding is None else replace(finding, share=_SHARE_OF_SAMPLING)


def model_findings(
    inputs: Inputs,
    settings: Settings,
    estimate: SolvedEquations,
    fit: FitResult,
    two_phase: Callable[[], TwoPhaseSample],
) -> list[Finding]:
    """The checks of what the model assumes and raking does not, for a fit that has been given its twin.

    They stop at the first that fails, since the next would blame the same fault a second time.
    """
    sample = inputs.sample
    tested = of_interest(fit.params.index) & np.isfinite(fit.bse.to_numpy())
    everyone_was_sampled = np.all(sample.fractions > 1 - ROUNDING)
    if everyone_was_sampled or not tested.any():
        return []

    found = []
    if settings.method.erratic_in_small_cells:
        terms = fit.params.index[tested]
        found.append(_cell_sizes(settings, estimate, terms, inputs.to_terms[tested]))
        if found[-1].suspect:
            return found

    # The twin's checks are of the design, on which both of the tests below rest.
    twin = fit.design_based
    if twin is not None and not all(verdict.passed for verdict in twin._verdicts or ()):
        return found

    comparison = estimates_agree(
        fit,
        lambda: everyones_influence(inputs, estimate, two_phase()),
        _CAUSES,
        arguments=settings.changes_for(FOR_STRATUM_EFFECTS),
        share=_SHARE_OF_COMPARISON,
    )
    if comparison is not None:
        found.append(comparison)
        if comparison.matters and comparison.p_value < _COMPARISON_FAILS:
            return found
    if sample.stratum_count > 1:
        found.append(_stratum_effects(inputs, settings, estimate, fit, tested))
    return found


def _cell_sizes(
    settings: Settings, estimate: SolvedEquations, terms: pd.Index, contrasts: Array
) -> Finding:
    """`LARGE_CELLS`, for the `terms` that are `contrasts @ b`. `_widening` has the formulas."""
    sample = estimate.sample
    factors = np.nan_to_num(estimate.spurious_precision(contrasts))
    worst = float(factors.max())
    if sample.unsampled.any():
        return Finding(
            LARGE_CELLS,
            worst,
            "Nobody was sampled from {cells} of the cells, which hold {subjects:,.0f} subjects. ML "
            "takes their covariates from the model, and no other method can be fitted to confirm it",
            facts={
                "cells": int(sample.unsampled.sum()),
                "subjects": float(sample.stage_one[sample.unsampled].sum()),
            },
            remedy="Merge strata that were sampled alike, until every cell has somebody.",
            suspect=True,
        )
    return Finding(
        LARGE_CELLS,
        worst,
        "With a median of {median_size:g} sampled from a cell, ML takes the cells' noise for evidence. "
        "Its estimate of {terms} is then erratic, and even the widened interval may miss",
        terms=[terms[factors.argmax()]],
        facts={"median_size": float(np.median(sample.stage_two[sample.fractions < 1]))},
        arguments=settings.changes_for(FOR_SMALL_CELLS),
        suspect=worst > ERRATIC,
    )


def _stratum_effects(
    inputs: Inputs, settings: Settings, estimate: SolvedEquations, fit: FitResult, tested: Array
) -> Finding:
    """`NO_STRATUM_EFFECT`, for the terms flagged in `tested`. `_hausman` has the formulas."""
    sample = inputs.sample
    residuals = WeightedResiduals(estimate)
    of_terms = residuals.term_statistics(inputs.to_terms[tested], fit.bse.to_numpy()[tested] ** 2)
    # A curved effect can bias the fit while weighting's estimates are too noisy to show it.
    if sample.stratum_count <= _MOST_STRATA:
        of_strata = residuals.stratum_statistics()
        statistic, p_value = largest_of_either(of_terms, of_strata, _SHARE_OF_TERMS)
    else:
        statistic, p_value = largest_of(of_terms)

    def weighted_estimates() -> Array:
        """As a move from the fit's, since a case-control study's constant is on another scale."""
        weighted = METHODS[FOR_STRATUM_EFFECTS].solve(sample)
        move = inputs.to_terms @ (weighted.coefficients - estimate.coefficients)
        return fit.params.to_numpy() + move

    return Finding(
        NO_STRATUM_EFFECT,
        statistic,
        "The strata, {strata}, predict the outcome beyond the formula's terms, as they would if "
        + _CAUSES,
        columns=inputs.strata_columns,
        facts={"strata": " and ".join(f"'{name}'" for name in inputs.strata_columns)},
        arguments=settings.changes_for(FOR_STRATUM_EFFECTS),
        p_value=p_value,
        remedied=weighted_estimates,
    )
