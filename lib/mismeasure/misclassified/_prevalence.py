"""The table of standardised prevalences, with their ratios and differences between groups."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._types import Array
from ..core.formulas._encoding import Encoder
from ..core.inference._influence import Influence
from ..core.inference._profile import ProfileLikelihood
from ..core.inputs._options import check_choice
from ..core.likelihoods._links import Link
from ._estimated_rates import rates_by_row
from ._inputs import Inputs
from ._measures import AT_EDGE, Comparison, Population, Seen
from ._profile_limits import ProfileLimits
from ._rates import CHANCE, Panel, Rates
from ._survey_limits import SurveyLimits
from ._unseen_errors import UnseenErrors

# Each value of `by` costs six searches for a limit. A column with more is probably an amount.
_MOST_LEVELS = 30
# Rounding to this many decimals shows a limit that has run to 0 or 1 as exactly that.
_DECIMALS = 9

_PREVALENCE = ("prevalence", "lower", "upper")
_RATIO = ("ratio", "ratio_lower", "ratio_upper")
_DIFFERENCE = ("difference", "difference_lower", "difference_upper")


class Limits(Protocol):
    """A fit's `params`, and a way to find the lower and upper limits of a function of them."""

    @property
    def params(self) -> Array: ...

    def of_prevalence(self, population: Population, alpha: float) -> Array: ...

    def of_comparison(self, comparison: Comparison, alpha: float) -> Array: ...


def limits_for(
    inputs: Inputs, search: ProfileLikelihood, influence: Influence | None, unseen: UnseenErrors
) -> Limits:
    """The profile's, unless the sampling calls for the `influence` on the parameters."""
    if influence is None:
        return ProfileLimits(search, inputs.sampling.counts)
    rates = inputs.diagnosis.rates.values()
    of_panels = [rate._variance if isinstance(rate, Panel) else 0.0 for rate in rates]
    return SurveyLimits(search.maximum.params, influence, Rates(*of_panels), unseen)


def seen_of_truth(inputs: Inputs, params: Array) -> Seen:
    """The gold standard, or else the test where that is better than chance."""
    sensitivity, specificity = rates_by_row(inputs, params)
    by_test = ~inputs.validated & (sensitivity + specificity > CHANCE)
    return Seen(
        result=np.where(by_test, inputs.test, inputs.truth),
        if_not=np.where(by_test, 1 - specificity, 0.0),
        if_case=np.where(by_test, sensitivity, 1.0),
    )


@dataclass(frozen=True)
class Standardiser:
    """A regression for the truth, and the subjects to average it over.

    `to_terms` turns the fit's parameters into that regression's coefficients.
    """

    name: str
    encoder: Encoder
    to_terms: Array
    link: Link
    rows: pd.DataFrame
    weights: Array
    seen: Seen

    def table(self, limits: Limits, by: str | None, alpha: float) -> pd.DataFrame:
        """What `MisclassifiedResult.prevalence` returns."""
        if by is None:
            everyone = self._population(self.rows, np.full(len(self.rows), True))
            return pd.DataFrame([_prevalence(limits, everyone, alpha)], [self.name])
        levels = self._levels(by)
        reference = self._group(by, levels[0])
        unchanged = {"ratio": 1.0, "ratio_lower": np.nan, "ratio_upper": np.nan, "difference": 0.0}
        lines = [_prevalence(limits, reference, alpha) | unchanged]
        for level in levels[1:]:
            group = self._group(by, level)
            lines.append(
                _prevalence(limits, group, alpha) | _against(limits, group, reference, alpha)
            )
        return pd.DataFrame(lines, pd.Index(levels, name=by))

    def _levels(self, by: str) -> pd.Index:
        if not len(self.rows.columns):
            raise InputError("by must be one of the formula's covariates, and it has none.")
        check_choice("by", by, list(self.rows.columns))
        levels = self.rows[by].astype("category").cat.remove_unused_categories().cat.categories
        if len(levels) > _MOST_LEVELS:
            raise InputError(f"'{by}' has {len(levels):,} values. Group it, and fit the groups.")
        return levels

    def _group(self, by: str, level: object) -> Population:
        column = self.rows[by]
        rows = self.rows.assign(**{by: pd.Series(level, self.rows.index, column.dtype)})
        return self._population(rows, (column == level).to_numpy(bool))

    def _population(self, rows: pd.DataFrame, members: Array) -> Population:
        columns = (self.encoder.encode(rows) @ self.to_terms).T
        seen = self.seen._replace(result=np.where(members, self.seen.result, np.nan))
        return Population(columns, self.link, self.weights / self.weights.sum(), seen, members)


def _prevalence(limits: Limits, population: Population, alpha: float) -> dict[str, float]:
    values = [population(limits.params).value, *limits.of_prevalence(population, alpha)]
    return dict(zip(_PREVALENCE, np.clip(values, 0, 1).round(_DECIMALS), strict=True))


def _against(
    limits: Limits, group: Population, reference: Population, alpha: float
) -> dict[str, float]:
    """The ratio and the difference, each with its limits. A ratio to 0 is infinite, or NaN."""

    def estimate_and_limits(on_log_scale: bool) -> list[float]:
        comparison = Comparison(group, reference, on_log_scale)
        return [comparison(limits.params).value, *limits.of_comparison(comparison, alpha)]

    ratios = np.exp(estimate_and_limits(on_log_scale=True))
    prevalences = np.array([group(limits.params).value, reference(limits.params).value])
    prevalences[prevalences < AT_EDGE] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios[0] = prevalences[0] / prevalences[1]
    differences = np.clip(estimate_and_limits(on_log_scale=False), -1, 1).round(_DECIMALS)
    return dict(zip((*_RATIO, *_DIFFERENCE), (*ratios, *differences), strict=True))
