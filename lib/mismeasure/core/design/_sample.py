"""A two-phase sample: something about everyone, and the truth about some."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .._errors import InputError, listing
from .._types import Array
from ..formulas._encoding import Encoder, design_matrix
from ..formulas._formula import Predictors
from ..inputs._sampling import Sampling


@dataclass(frozen=True, kw_only=True)
class Selection:
    """A fitted logistic model for who is in the subsample, where strata cannot describe that.

    Attributes
    ----------
    chances : shape (rows,)
    columns : shape (the model's terms, rows)
    names
        The table's columns that it reads.
    """

    chances: Array
    columns: Array
    names: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class TwoPhaseSample:
    """All that raking needs. Every array has an entry for each of the `rows`.

    Attributes
    ----------
    rows
        Everyone. The formula's columns hold the true values, of which only the subsample's are read.
    surrogates
        For each of the formula's columns that only the subsample has, what everyone has in its place;
        or None if there is nothing. A series has the name that the user knows it by.
    stratum, stratum_labels, strata_columns
        Each row's stratum, numbered from 0 with no gaps; their labels; and the columns that made them.
    encoder
        That of a fit whose twin this is. A spline's knots, or a term's centre and scale, are learnt from
        the data, and the two fits' coefficients can be compared only if they share those.
    measured_as
        The user's name for any true column that has another in the formula.
    has_auxiliaries
        False for plain inverse probability weighting, in which the weights give only the strata's sizes.
    is_case_control
        Whether to give the constant as `fit_two_stage` does for such a study.
    """

    formula: str
    outcome_name: str
    predictors: Predictors
    rows: pd.DataFrame
    surrogates: Mapping[str, pd.Series | None]
    sampling: Sampling
    in_subsample: Array
    stratum: Array
    stratum_labels: list[str]
    strata_columns: list[str] = field(default_factory=list)
    selection: Selection | None = None
    encoder: Encoder | None = None
    measured_as: Mapping[str, str] = field(default_factory=dict)
    has_auxiliaries: bool = True
    is_case_control: bool = False

    @cached_property
    def measured(self) -> pd.DataFrame:
        """The formula's columns, for the subsample."""
        chosen = self.rows.take(np.flatnonzero(self.in_subsample))
        return chosen[[self.outcome_name, *self.predictors.columns]]

    @property
    def known_for_everyone(self) -> dict[str, pd.Series]:
        """The formula's columns that need no surrogate, and then the surrogates, by name."""
        variables = [self.outcome_name, *self.predictors.columns]
        known = {name: self.rows[name] for name in variables if name not in self.surrogates}
        for surrogate in self.surrogates.values():
            if surrogate is not None:
                known[str(surrogate.name)] = surrogate
        return known

    def measured_design(self) -> tuple[Array, Encoder]:
        """The subsample's design matrix, of shape (rows, terms), and its encoder."""
        if self.encoder is None:
            return design_matrix(self.predictors, self.measured)
        return self.encoder.stacked(self.measured), self.encoder

    def require_every_stratum(self) -> None:
        sampled = np.bincount(self.stratum, self.in_subsample)
        if not sampled.all():
            unsampled = listing(np.array(self.stratum_labels)[sampled == 0])
            raise InputError(
                f"Nobody in stratum {unsampled} is in the subsample, so nobody can stand for them. "
                "Merge it with a similar stratum, or leave its rows out."
            )
