"""The error model that a call leaves to the library.

Its family follows the exposure's support. Its mean has the formula's covariates, and the surrogate
on whichever scale suits the validated subjects best. A few more terms enter if they clearly help.
The outcome plays no part in the choice. The paper makes these choices by hand, in Section 3.2.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core._errors import InputError
from ..core._types import Array
from ..core.formulas._formula import quoted, right_side
from ._candidates import Candidates, Terms, correlation, has_inner_values
from ._error_model import SUBJECTS_A_TERM, error_model_of
from ._families import GAMMA, LOG_NORMAL, NORMAL
from ._family import Family
from ._inputs import TINY, Inputs, independent_columns, require_support, require_validation
from ._methods import Method
from ._other_families import BINARY, GAMMA_LOG, TWO_PART

# Equations (6) to (8): the family of a positive exposure whose `mean` is given.
PAPERS_FAMILY = GAMMA
# A search may stop this near its peak when only the log likelihood is wanted, for a comparison.
COMPARISON_TOLERANCE = 1e-3
# Twice the gain in log likelihood that a further term must bring. On one degree of freedom these
# are p = 0.046 and p = 0.008. Both are judgements.
_WORTH_ADDING_TO_MEAN = 4.0
_WORTH_ADDING_TO_SPREAD = 7.0
# An optional term needs twice the subjects that a covariate does.
_SUBJECTS_AN_OPTIONAL_TERM = 2 * SUBJECTS_A_TERM
# The share of the reports' variance, above the validated reports, that brings in a second scale.
_MUCH_EXTRAPOLATED = 0.2
# The conventional limit of moderate skewness.
_VERY_SKEWED = 1
# A residual sum of squares below this share of the total is rounding error.
_EXACT_FIT = 1e-20


class _Choice(NamedTuple):
    """An error model, with its two formulas as text."""

    family: Family
    mean: str
    spread: str


def with_error_model(candidates: Candidates, method: Method) -> Inputs:
    """The inputs, with every part of the error model named."""
    inputs = candidates.inputs
    request = inputs.request
    require_validation(inputs)
    if request.differential:
        family = _differential_family(inputs)
        return replace(inputs, request=replace(request, error=family.name))
    mean = request.mean
    choice = _search(candidates, method) if mean is None else _around_mean(inputs, mean, method)
    spread = request.spread or choice.spread
    formulas = {
        "mean": right_side("mean", choice.mean, inputs.rows),
        "spread": right_side("spread", spread, inputs.rows),
    }
    request = replace(request, error=choice.family.name, mean=choice.mean, spread=spread)
    return replace(inputs, request=request, formulas=inputs.formulas | formulas)


def _natural_family(x: Array) -> Family:
    """The family whose support is that of the validated exposures."""
    low = np.nanmin(x)
    if low == np.nanmax(x):
        return NORMAL
    if not has_inner_values(x):
        return BINARY
    if low < 0:
        return NORMAL
    return TWO_PART if low == 0 else PAPERS_FAMILY


def _required_family(inputs: Inputs, method: Method) -> Family | None:
    """The family that the method or the user has fixed, if either has."""
    if method.predicts_by_least_squares:
        return NORMAL
    return inputs.request.family if inputs.request.error else None


def _differential_family(inputs: Inputs) -> Family:
    """That of f4 in equation (3), the true exposure's own distribution."""
    family = inputs.request.family if inputs.request.error else _natural_family(inputs.x)
    if not family.is_in_paper:
        raise InputError(
            "differential=True needs a continuous exposure, with one of the paper's families. "
            'With zeros or a yes/no exposure, method="sp" allows differential error.'
        )
    return family


def _around_mean(inputs: Inputs, mean: str, method: Method) -> _Choice:
    """A mean that is given keeps the meaning that the paper gives it, as does the rest of f2."""
    family = _required_family(inputs, method)
    if family is not None:
        spread_has_trend = family.is_in_paper and not method.predicts_by_least_squares
    elif np.nanmin(inputs.x) > 0:
        family = PAPERS_FAMILY
        spread_has_trend = True
    else:
        family = _natural_family(inputs.x)
        spread_has_trend = False
    # The trend is that of equation (8), in the surrogate.
    spread = quoted(inputs.request.surrogate) if spread_has_trend else "1"
    return _Choice(family, mean, spread)


def _families_to_try(inputs: Inputs, method: Method) -> list[Family]:
    request = inputs.request
    required = _required_family(inputs, method)
    family = required or _natural_family(inputs.x)
    # A spread that is given is on its family's own scale, so the family must stay.
    if family is not PAPERS_FAMILY or request.spread not in (None, "1"):
        return [family]
    # With a log mean, the gamma is free of constraints (10b) and (10c).
    families: list[Family] = [GAMMA_LOG]
    if required is not None:
        return families
    needs_cumulant = request.link == "log" and method.has_joint_likelihood
    if LOG_NORMAL.has_cumulant or not needs_cumulant:
        families.append(LOG_NORMAL)
    # A normal exposure can be negative, where a term such as log(x) has no value.
    factors = {own for own, _ in inputs.formulas["outcome"].split_on(request.exposure)}
    if factors <= {"", quoted(request.exposure)}:
        families.append(NORMAL)
    return families


@dataclass(frozen=True)
class _Trial:
    """An error model under consideration. `scale` is the surrogate's main term in the mean."""

    family: Family
    scale: str
    mean: Terms
    spread: Terms


def _search(candidates: Candidates, method: Method) -> _Choice:
    """Take the family with the highest likelihood, and then try a few more terms in it."""
    inputs = candidates.inputs
    families = _families_to_try(inputs, method)
    require_support(families[0], inputs.x, inputs.error_rows, inputs.request.exposure)
    trials = _Trials(candidates, _affordable_covariates(candidates, families[0]))
    # Without error there is no likelihood to compare.
    if trials.unexplained(NORMAL, candidates.plain_scale) < _EXACT_FIT:
        return _Choice(NORMAL, " + ".join([candidates.plain_scale, *trials.covariates]), "1")

    firsts = [trials.first(family) for family in families]
    heights = [trials.log_likelihood(trial) for trial in firsts]
    height = max(heights)
    best = firsts[heights.index(height)]
    if np.isfinite(height):
        for text, columns in candidates.bends(best.scale, [0.5]).items():
            larger = replace(best, mean=best.mean | {text: columns})
            best, height = trials.better(best, height, larger, _WORTH_ADDING_TO_MEAN)
        spread_is_open = inputs.request.spread is None and not method.predicts_by_least_squares
        if spread_is_open and best.family.has_spread:
            larger = replace(best, spread=candidates.on_scale(candidates.even_scale))
            best, height = trials.better(best, height, larger, _WORTH_ADDING_TO_SPREAD)
    return _Choice(best.family, " + ".join(best.mean), " + ".join(best.spread) or "1")


@dataclass(frozen=True)
class _Trials:
    """Fits error models to the validated rows alone. Every mean has the `covariates`."""

    candidates: Candidates
    covariates: Terms

    @cached_property
    def x(self) -> Array:
        inputs = self.candidates.inputs
        return inputs.x[inputs.measured]

    @cached_property
    def weights(self) -> Array:
        inputs = self.candidates.inputs
        return inputs.weights[inputs.measured]

    @cached_property
    def counts(self) -> Array:
        inputs = self.candidates.inputs
        return inputs.counts[inputs.measured]

    @property
    def overstatement(self) -> float:
        """Σ c s² / Σ c s: about the factor by which survey weights s inflate a likelihood ratio."""
        return float(np.average(self.weights / self.counts, weights=self.weights))

    def design(self, terms: Terms) -> Array:
        """A constant and the `terms`: shape (validated rows, columns)."""
        measured = self.candidates.inputs.measured
        constant = np.ones((len(self.x), 1))
        return np.hstack([constant, *(columns[measured] for columns in terms.values())])

    def has_room(self, terms: Terms) -> bool:
        width = 1 + sum(columns.shape[1] for columns in terms.values())
        return bool(width * _SUBJECTS_AN_OPTIONAL_TERM <= self.counts.sum())

    def unexplained(self, family: Family, scale: str) -> float:
        """The share of the response's sum of squares that least squares on one scale leaves.

        It ranks the scales at much less cost than their likelihoods.
        """
        rows = self.x > 0 if family.has_zeros else slice(None)
        response = self.x if family.has_two_values else family.response(self.x[rows])
        weights = self.weights[rows]
        roots = np.sqrt(weights)
        design = self.design(self.candidates.on_scale(scale) | self.covariates)[rows]
        design = design * roots[:, None]
        design /= np.maximum(np.linalg.norm(design, axis=0), TINY)
        residuals = response * roots - design @ np.linalg.lstsq(design, response * roots)[0]
        return float(residuals @ residuals / (weights @ response**2 + TINY))

    def first(self, family: Family) -> _Trial:
        """The surrogate on its best scale, the covariates, and a constant spread."""
        candidates = self.candidates
        inputs = candidates.inputs
        scales = list(candidates.scales)
        # The exponential of a skewed report would explode beyond the validated range.
        is_skewed = candidates.skewness[candidates.plain_scale] > _VERY_SKEWED
        if family.has_log_mean and is_skewed and len(scales) > 1:
            scales.remove(candidates.plain_scale)
        scale, *rivals = sorted(scales, key=lambda scale: self.unexplained(family, scale))
        mean = candidates.on_scale(scale) | self.covariates

        # A covariate that modifies the exposure's effect in f1 may modify the surrogate's in f2.
        split_terms = inputs.formulas["outcome"].split_on(inputs.request.exposure)
        modifiers = [rest for own, rest in split_terms if own and rest in self.covariates]
        further = candidates.interactions(scale, modifiers)
        # Two scales can agree among the validated and part beyond them. With both in the model,
        # the standard errors carry that doubt.
        is_extrapolated = candidates.extrapolated > _MUCH_EXTRAPOLATED
        if rivals and is_extrapolated and self.has_room(mean | further):
            further |= candidates.on_scale(rivals[0])
        for text, columns in further.items():
            if _has_full_rank(self.design(mean | {text: columns})):
                mean[text] = columns
        return _Trial(family, scale, mean, {})

    def log_likelihood(self, trial: _Trial) -> float:
        """At its maximum: infinite for an exact fit, and minus infinity if there is no fit."""
        matrices = (self.design(trial.mean), self.design(trial.spread))
        # Nobody reads a trial's terms, so they need no names.
        designs = [(matrix, [""] * matrix.shape[1]) for matrix in matrices]
        try:
            model = error_model_of(
                trial.family, *designs, x=self.x, weights=self.weights, counts=self.counts
            ).model
            if model.exact_exposures() is not None:
                return np.inf
            return float(model.fit(COMPARISON_TOLERANCE).at.value)
        except InputError:
            return -np.inf

    def better(
        self, smaller: _Trial, height: float, larger: _Trial, least_gain: float
    ) -> tuple[_Trial, float]:
        """One step of forward selection: the model to keep, and its log likelihood.

        `height` is that of the `smaller`, and `least_gain` is for the likelihood-ratio statistic.
        """
        if self.has_room(larger.mean | larger.spread):
            new_height = self.log_likelihood(larger)
            if 2 * (new_height - height) > least_gain * self.overstatement:
                return larger, new_height
        return smaller, height


def _has_full_rank(matrix: Array) -> bool:
    return len(independent_columns(matrix)) == matrix.shape[1]


def _informative_subjects(inputs: Inputs, family: Family) -> float:
    """How many of the validated can determine the mean: for yes or no, those of the rarer kind."""
    x = inputs.x
    counts = inputs.counts
    if family.has_two_values:
        return min(counts[x == np.nanmin(x)].sum(), counts[x == np.nanmax(x)].sum())
    if family.has_zeros:
        return counts[x > 0].sum()
    return counts[inputs.measured].sum()


def _affordable_covariates(candidates: Candidates, family: Family) -> Terms:
    """The covariates that the validated can support. Those most like the surrogate are kept first."""
    inputs = candidates.inputs
    covariates = candidates.covariates
    most_columns = _informative_subjects(inputs, family) / SUBJECTS_A_TERM
    reports = candidates.scales[candidates.even_scale]

    def is_affordable(chosen: list[str]) -> bool:
        parts = [np.ones_like(reports), reports, *(covariates[text] for text in chosen)]
        matrix = np.hstack([part[inputs.measured] for part in parts])
        return matrix.shape[1] <= most_columns and _has_full_rank(matrix)

    def likeness(text: str) -> float:
        return correlation(reports[:, 0], covariates[text], inputs.weights)

    if is_affordable(list(covariates)):
        return covariates
    kept: list[str] = []
    for text in sorted(covariates, key=likeness, reverse=True):
        if is_affordable([*kept, text]):
            kept.append(text)
    return {text: columns for text, columns in covariates.items() if text in kept}
