"""The checks of how a study's rows were drawn, which every estimator with a `Sampling` makes."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc, chdtrc

from ..inputs._row_facts import CasesPerCluster, RowFacts
from ..inputs._sampling import Sampling
from ._counts import COUNT_CHECKS, count_findings
from ._declaration import Check, Finding, Threshold


def row_findings(sampling: Sampling) -> Iterator[Finding | None]:
    """The findings of `ROW_CHECKS`, for rows that were read by `sampled_rows`."""
    yield from count_findings(sampling)
    yield _dropped_alike(sampling.facts)
    yield _not_matched(sampling.facts.cases_per_cluster, sampling.columns.cluster_names)


_MOST_SELECTION = Threshold(
    1.05,
    "The largest factor by which dropping rows may change the odds of the outcome",
    "A judgement, which spares a large study a warning about a slight difference.",
)
DROPPED_ALIKE = Check(
    name="the dropped rows do not depend on the outcome",
    applies_to="Any fit that drops rows whose outcome is known, except `fit_conditional_logit` and "
    "`fit_multisource`, whose subjects were drawn by their outcome already",
    statistic="The share of subjects with the event who are kept, over the share of the others. It "
    "fails if that differs significantly from 1, and by enough to matter.",
    thresholds=(_MOST_SELECTION,),
    advice="`fit_raking`, with None as that covariate's proxy and the outcome among the strata",
    source="Pearson's test of a two-by-two table, with Yates's correction. Dropping rows multiplies "
    "the odds of the outcome by the statistic. If that factor varies with a covariate, it biases the "
    "covariate's odds ratio too, which can happen even if the check passes.",
)


def _dropped_alike(facts: RowFacts) -> Finding | None:
    """With n_y subjects of outcome y, of whom the share q_y are dropped, and q of them all,

    chi² = (|q_1 - q_0| - h / 2)² / (q (1 - q) h),    where h = 1 / n_0 + 1 / n_1.
    """
    if facts.dropped is None:
        return None
    everyone, dropped, column = facts.dropped
    of_others, of_cases = dropped / everyone
    overall = dropped.sum() / everyone.sum()
    h = np.sum(1 / everyone)
    difference = max(abs(of_cases - of_others) - h / 2, 0)
    chi_squared = difference**2 / (overall * (1 - overall) * h)
    selection = (1 - of_cases) / (1 - of_others)
    return Finding(
        DROPPED_ALIKE,
        selection,
        "Missing values, above all in {columns}, dropped {of_cases:.0%} of those with '{outcome}' and "
        "{of_others:.0%} of the others. That biases every risk, and the ratio of any covariate that "
        "also bears on who was dropped",
        columns=[column],
        facts={
            "outcome": facts.outcome_name,
            "of_cases": float(of_cases),
            "of_others": float(of_others),
        },
        remedy="If {columns} is a covariate, keep those rows with fit_raking: give it None in "
        "proxies, and put '{outcome}' among the strata, with anything else that the gaps depend on. "
        "If not, impute it from a model that includes the outcome.",
        p_value=chdtrc(1, chi_squared),
        matters=bool(abs(np.log(selection)) > np.log(_MOST_SELECTION)),
    )


_NEARLY_ALL = Threshold(
    0.75,
    "The least share of clusters that have some controls and one number of cases, in a matched study",
    "A judgement: the rest allows for sets that missing values have broken.",
)
_BY_CHANCE = Threshold(
    0.001,
    "The largest chance that so many unmatched clusters would be alike",
    "It takes ten clusters to fall below it, so a few clinics are never taken for matched sets.",
)
NOT_MATCHED = Check(
    name="the clusters are not matched sets",
    applies_to="Any fit that is given `cluster`, if some cluster has both outcomes",
    statistic="The share of clusters that have some controls and the commonest number of cases. It "
    "fails if that is nearly all of them, and more than chance explains.",
    thresholds=(_NEARLY_ALL, _BY_CHANCE),
    advice="`fit_conditional_logit`",
    source="Matching makes the controls resemble their cases, so a fit that ignores it is biased, "
    "usually towards no effect. If a cluster's subjects have one risk, its chance of having both "
    "outcomes and any given number of cases is at most a half, which is the chance used.",
)


def _not_matched(seen: CasesPerCluster | None, names: list[str]) -> Finding | None:
    if seen is None:
        return None
    share = seen.alike / seen.clusters
    chance = bdtrc(seen.alike - 1, seen.clusters, 0.5)
    return Finding(
        NOT_MATCHED,
        share,
        "{alike:,} of the {clusters:,} clusters in {columns} have exactly {cases:,} with the event, "
        "and some controls, so they look like matched sets. Ignoring matching biases the estimates, "
        "and cluster-robust standard errors do not correct that",
        columns=names,
        facts=seen._asdict(),
        remedy="Use fit_conditional_logit, and give the sets' column as matched.",
        suspect=bool(share >= _NEARLY_ALL and chance < _BY_CHANCE),
    )


ROW_CHECKS = (*COUNT_CHECKS, DROPPED_ALIKE, NOT_MATCHED)
