"""One study fitted under many assumed rates at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._types import Array
from ..core.checks._judging import judge
from ..core.checks._rows import row_findings
from ..core.inference._profile import ProfileLikelihood
from ..core.inputs._options import check_choice
from ..core.inputs._sampling import SamplingColumns
from ..core.likelihoods._links import LINKS
from ..core.numerics._linalg import take_rows
from ._covariate import CovariateLikelihood
from ._covariate_inputs import read_covariate
from ._diagnosis import Diagnosis
from ._evidence import known_evidence
from ._inputs import Inputs, read_inputs
from ._likelihood import MixtureLikelihood
from ._rates import CHANCE, by_outcome
from ._solution import Solution
from ._solve import solve

_Given = TypeVar("_Given")

# The most rows times fits in one stack, which bounds the memory that it takes.
_CELLS_AT_ONCE = 200_000
# Rows whose columns agree to this many decimals differ only by the rounding of the basis.
_POOLING_DECIMALS = 10

# The values of the public column "problem".
NO_PROBLEM = ""
NO_BETTER_THAN_CHANCE = "no better than chance"
INFINITE = "infinite estimate"
UNCONVERGED = "did not converge"

# A table of assumed rates has a column for each rate. Where a rate differs for those who have the
# outcome, that column is the non-cases', and the cases' is the one named here.
CASES_COLUMN = {"sensitivity": "sensitivity_cases", "specificity": "specificity_cases"}


def by_column(
    sensitivity: _Given | Mapping[int, _Given],
    specificity: _Given | Mapping[int, _Given],
    misclassified: str | None,
) -> dict[str, _Given]:
    """What the caller gave for each column of a table of assumed rates."""
    columns: dict[str, _Given] = {}
    for name, given in (("sensitivity", sensitivity), ("specificity", specificity)):
        if not isinstance(given, Mapping):
            columns[name] = given
        elif misclassified is None:
            raise InputError(
                f"A {name} for each outcome group needs misclassified=, the exposure's column."
            )
        else:
            columns[name], columns[CASES_COLUMN[name]] = by_outcome(name, given)
    return columns


def _in_cases(rates: pd.DataFrame | pd.Series, name: str) -> Array:
    return np.asarray(rates.get(CASES_COLUMN[name], rates[name]))


class Refits(NamedTuple):
    """One term's fits, with an entry for each row of a table of assumed rates.

    `model_problem` reports an infinite estimate of any term, and `term_problem` only of this one.
    """

    estimate: Array
    se: Array
    model_problem: Array
    term_problem: Array


@dataclass(frozen=True)
class Refitter:
    """A study with like rows pooled, and the term to follow as the assumed rates change.

    Attributes
    ----------
    likelihood
        That of a perfect test. Each fit replaces its evidence and its weights.
    test : shape (rows,)
        The test's results.
    has_outcome : shape (rows,)
        The rows that get the cases' rates. False if the outcome is what was misclassified.
    position
        The place of `term` among the rows of `to_terms`.
    notes
        The warnings that reading the table gave.
    """

    likelihood: MixtureLikelihood | CovariateLikelihood
    test: Array
    has_outcome: Array | bool
    to_terms: Array
    term: str
    position: int
    notes: Sequence[str]

    def under(
        self, rates: pd.DataFrame | pd.Series, weights: Array
    ) -> tuple[Solution, ProfileLikelihood]:
        """Fit one row of assumed `rates`, or a table of them as a stack."""

        def by_subject(name: str) -> Array:
            in_non_cases = np.asarray(rates[name])[..., None]
            return np.where(self.has_outcome, _in_cases(rates, name)[..., None], in_non_cases)

        if_case, if_not = known_evidence(
            self.test, by_subject("sensitivity"), by_subject("specificity")
        )
        likelihood = replace(self.likelihood, weights=weights, if_case=if_case, if_not=if_not)
        if isinstance(likelihood, CovariateLikelihood):
            solution = likelihood.solve(self.to_terms)
        else:
            solution = solve(likelihood, self.to_terms)
        start = likelihood.start()
        contrast = self.to_terms[self.position] @ np.eye(len(self.to_terms), start.shape[-1])
        search = ProfileLikelihood(likelihood, solution.maximum, {self.term: contrast}, start)
        return solution, search

    def fit_each(self, rates: pd.DataFrame, resampler: np.random.Generator | None = None) -> Refits:
        """Fit every row of `rates` that is better than chance.

        With a `resampler`, each fit gives every subject a new exponential weight. A pooled row of
        n subjects gets the sum of n of those, which is a gamma variable with the shape n.
        """
        fits = Refits(
            estimate=np.full(len(rates), np.nan),
            se=np.full(len(rates), np.nan),
            model_problem=np.full(len(rates), NO_BETTER_THAN_CHANCE, dtype=object),
            term_problem=np.full(len(rates), NO_BETTER_THAN_CHANCE, dtype=object),
        )
        in_non_cases = (rates["sensitivity"] + rates["specificity"]).to_numpy()
        in_cases = _in_cases(rates, "sensitivity") + _in_cases(rates, "specificity")
        usable = np.flatnonzero(np.minimum(in_non_cases, in_cases) > CHANCE)
        counts = self.likelihood.weights
        at_once = max(_CELLS_AT_ONCE // len(counts), 1)
        for first in range(0, len(usable), at_once):
            batch = usable[first : first + at_once]
            weights = counts
            if resampler is not None:
                weights = resampler.standard_gamma(counts, (len(batch), len(counts)))
            for whole, part in zip(fits, self._fit_stack(rates.iloc[batch], weights), strict=True):
                whole[batch] = part
        return fits

    def _fit_stack(self, rates: pd.DataFrame, weights: Array) -> Refits:
        solution, search = self.under(rates, weights)
        contrast = search.contrasts[self.term]
        diverged = solution.diverged[:, self.position]
        reached = solution.maximum.params @ contrast
        estimate = np.where(diverged, np.copysign(np.inf, reached), reached)
        if diverged.any():
            is_undefined = diverged & search.zero_fits_as_well(self.term)
            estimate[is_undefined] = np.nan
        variance = solution.covariance @ contrast @ contrast
        otherwise = np.where(solution.maximum.converged, NO_PROBLEM, UNCONVERGED)
        return Refits(
            estimate,
            se=np.where(diverged, np.inf, np.sqrt(np.abs(variance))),
            model_problem=np.where(solution.diverged.any(axis=1), INFINITE, otherwise),
            term_problem=np.where(diverged, INFINITE, otherwise),
        )


def read_refitter(
    formula: str,
    data: pd.DataFrame,
    term: str,
    misclassified: str | None,
    weights: str | None,
    link: str,
    check: bool,
) -> Refitter:
    """Read a study once, and pool the rows that have the same covariates, outcome and test."""
    perfect = Diagnosis(sensitivity=1, specificity=1)
    design = SamplingColumns(weights)
    inputs: Inputs
    if misclassified is None:
        inputs = read_inputs(formula, data, perfect, design, LINKS[link])
        pattern = [inputs.likelihood.columns.round(_POOLING_DECIMALS), inputs.test]
    else:
        inputs = read_covariate(formula, data, misclassified, perfect, design, LINKS[link])
        designs = inputs.likelihood.columns.round(_POOLING_DECIMALS)
        pattern = [*designs, inputs.likelihood.outcome, inputs.test]
    check_choice("term", term, inputs.encoder.terms)
    counts = inputs.likelihood.weights
    if check:
        # These checks need no estimates.
        judge(row_findings(inputs.sampling), pd.Series(), pd.Series(), None)

    _, first_of_group, group = np.unique(
        np.vstack(pattern).T, axis=0, return_index=True, return_inverse=True
    )
    pooled = take_rows(inputs.likelihood, first_of_group)
    return Refitter(
        likelihood=replace(pooled, weights=np.bincount(group.ravel(), counts)),
        test=inputs.test[first_of_group],
        has_outcome=False if misclassified is None else pooled.outcome == 1,
        to_terms=inputs.basis.to_terms,
        term=term,
        position=inputs.encoder.terms.index(term),
        notes=inputs.notes,
    )
