"""How a study's rows came to be in it: their counts, clusters and survey weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, listing
from .._types import Array
from ._columns import as_list, first_row, group_labels, numeric_column
from ._row_facts import RowFacts


class SamplingColumns(NamedTuple):
    """A fit's arguments `weights`, `cluster` and `survey_weights`, as they were given."""

    weights: str | None = None
    cluster: str | Sequence[str] | None = None
    survey_weights: str | None = None

    @property
    def cluster_names(self) -> list[str]:
        return [] if self.cluster is None else as_list(self.cluster)

    @property
    def design_names(self) -> list[str]:
        """The columns of the clusters and the survey weights."""
        if self.survey_weights is None:
            return self.cluster_names
        return [*self.cluster_names, self.survey_weights]


@dataclass(frozen=True)
class Sampling:
    """The design of the rows that a fit uses. Each array has shape (rows,).

    Attributes
    ----------
    counts
        How many subjects of the study are in each row.
    survey_weights
        The weight of each of those subjects, scaled to have a mean of 1; or None.
    cluster
        The number of each row's cluster, from 0 and with no gaps; or None.
    survey_scale
        The mean of the survey weights as they were given.
    facts
        What the whole table showed, for the checks.
    """

    counts: Array
    survey_weights: Array | None = None
    cluster: Array | None = None
    columns: SamplingColumns = SamplingColumns()
    survey_scale: float = 1.0
    facts: RowFacts = RowFacts()

    @cached_property
    def weights(self) -> Array:
        """What each row's log likelihood or estimating function is multiplied by."""
        if self.survey_weights is None:
            return self.counts
        return self.counts * self.survey_weights

    @property
    def is_simple(self) -> bool:
        """Whether the subjects are independent and equally weighted, so that a likelihood is one."""
        return self.cluster is None and self.survey_weights is None

    @property
    def cluster_count(self) -> int:
        assert self.cluster is not None
        return int(self.cluster.max()) + 1

    def cluster_sums(self, values: Array) -> Array:
        """Sum `values`, of shape (variables, rows), to the shape (variables, clusters)."""
        assert self.cluster is not None
        return np.array([np.bincount(self.cluster, row) for row in values])

    def take(self, rows: Array) -> "Sampling":
        """The same design for the flagged or numbered `rows`."""
        cluster = None
        if self.cluster is not None:
            _, cluster = np.unique(self.cluster[rows], return_inverse=True)
        survey_weights = None if self.survey_weights is None else self.survey_weights[rows]
        return replace(
            self, counts=self.counts[rows], survey_weights=survey_weights, cluster=cluster
        )

    def require_several_clusters(self, measured: Array) -> None:
        """Refuse a subsample, flagged by `measured`, that lies wholly in one cluster."""
        if self.cluster is not None and len(np.unique(self.cluster[measured])) == 1:
            raise InputError(
                f"Everyone who was measured in full has the same {listing(self.columns.cluster_names)}. "
                "Standard errors come from the differences between clusters, so there must be several."
            )

    @property
    def independence(self) -> str:
        """What a fit to these rows assumes of it."""
        if self.cluster is None:
            return "subjects are independent (if not, give cluster)"
        return f"subjects who differ in {listing(self.columns.cluster_names)} are independent"

    @property
    def details(self) -> dict[str, str]:
        """Lines for a summary."""
        lines = {}
        if self.cluster is not None:
            lines["Clusters"] = f"{self.cluster_count:,}"
        if self.survey_weights is not None:
            lines["Survey weights"] = f"column '{self.columns.survey_weights}'"
        return lines


def read_survey_weights(rows: pd.DataFrame, name: str) -> Array:
    """Zero is allowed: surveys give it to those who are outside the population."""
    weights = numeric_column(rows, name)
    for flagged, fault in ((np.isnan(weights), "missing"), (weights < 0, "negative")):
        if flagged.any():
            raise InputError(
                f"The survey weight in column '{name}' is {fault} in {first_row(rows, flagged)}. "
                "Give every row a weight, with 0 for any that should be left out."
            )
    if not weights.any():
        raise InputError(f"Every survey weight in column '{name}' is 0. Nothing is left to fit.")
    return weights


def read_sampling(rows: pd.DataFrame, counts: Array, columns: SamplingColumns) -> Sampling:
    """The design of `rows`, all of which have a positive count and survey weight."""
    cluster = None if columns.cluster is None else _read_clusters(rows, columns.cluster_names)
    if columns.survey_weights is None:
        return Sampling(counts, None, cluster, columns)
    if columns.survey_weights == columns.weights:
        raise InputError(
            f"'{columns.weights}' is given as both weights and survey_weights. The first is for "
            "counts of subjects, so give a survey's weights only as the second."
        )
    survey_weights = numeric_column(rows, columns.survey_weights)
    scale = float(np.average(survey_weights, weights=counts))
    return Sampling(counts, survey_weights / scale, cluster, columns, scale)


def _read_clusters(rows: pd.DataFrame, names: list[str]) -> Array:
    if not names:
        raise InputError("cluster is empty. Name a column, or leave the argument out.")
    for name in names:
        missing = rows[name].isna().to_numpy()
        if missing.any():
            raise InputError(
                f"The cluster in column '{name}' is missing in {first_row(rows, missing)}. Fill it "
                "in, giving a label of their own to any subject who belongs to no cluster."
            )
    cluster, labels = group_labels(rows, names)
    if len(labels) < 2:
        raise InputError(
            f"Every row has the same {listing(names)}. Standard errors come from the differences "
            "between clusters, so there must be several."
        )
    return cluster
