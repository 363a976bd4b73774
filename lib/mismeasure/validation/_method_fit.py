"""What each method hands back, and the steps that several of them share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ..core._types import Array
from ..core.formulas._encoding import Encoder
from ..core.inference._divergence import flat_terms
from ..core.inference._influence import Influence
from ..core.inference._profile import ProfileLikelihood
from ..core.likelihoods._line import Design, straight_design
from ..core.likelihoods._links import LINKS
from ..core.numerics._basis import orthonormal_basis
from ..core.numerics._constrained import Limits, binding, constrained_covariance
from ..core.numerics._linalg import gram
from ..core.numerics._newton import Maximum, Objective
from ._design import CurvedDesign, curved_design, refuse_steps
from ._error_model import ErrorModel, LabelledErrorModel, read_error_model
from ._inputs import Inputs
from ._outcome import OutcomeRegression

RISK_OF_ONE = "a fitted risk of 1 (10a)"
# For starting values, which need only be within a fraction of a standard error.
ROUGH_TOLERANCE = 0.1
# A search within limits stops sooner than a free one, so a term that is running off has more
# information left than `flat_terms` expects. It is divided by this, which is a judgement.
_EARLY_STOP_ALLOWANCE = 100
# Expected exposures only set a scale and a start, which a wildly extrapolated log-normal mean would
# ruin. They are held to this multiple of the largest measured exposure.
_FARTHEST_EXPECTED = 1e3


@dataclass(frozen=True, kw_only=True)
class MethodFit:
    """A method's estimates, in the user's units.

    Attributes
    ----------
    working
        The outcome model, with a typical exposure in place of each unknown one.
    search, has_likelihood
        What was maximised, and whether that is the data's log likelihood.
    covariance
        Of the outcome model's terms, and then of the `nuisance` parameters if they have one.
    influence
        Gives one subject's influence on those same estimates, for each row of both studies: shape
        (estimates, rows). It is a function because a bare likelihood fit has no need of it.
    diverged
        Flags the outcome model's terms that have no finite estimate.
    binding
        The constraints on which the estimate lies, in words.
    fitted
        The risk of each row that has one.
    nuisance
        The other estimates, by name.
    error, of_error
        The error model, if there is one, and its parameters in its own basis.
    details
        Further lines for the summary.
    rival, relative_information
        Functions, since few callers ask for them. The first seeks another peak.
    """

    working: "OutcomeModel"
    search: ProfileLikelihood
    has_likelihood: bool = True
    covariance: Array
    influence: Callable[[], Array]
    diverged: Array
    binding: list[str]
    fitted: pd.Series
    nuisance: Mapping[str, float] = field(default_factory=dict)
    error: ErrorModel | None = None
    of_error: Array = field(default_factory=partial(np.empty, 0))
    details: Mapping[str, str] = field(default_factory=dict)
    rival: Callable[[], Maximum] | None = None
    relative_information: Callable[[], pd.Series] | None = None


@dataclass(frozen=True)
class OutcomeModel:
    """f1 for some rows, in a basis that is orthonormal at the exposures it was built with.

    Attributes
    ----------
    design
        The columns, as a function of the exposure.
    encoder, to_terms
        The formula's terms, whose coefficients are `to_terms @ params`.
    regression
        The ordinary regression, at the exposures that it was built with.
    covers
        Flags the rows that it has, among those of both studies.
    """

    design: Design | CurvedDesign
    encoder: Encoder
    to_terms: Array
    regression: OutcomeRegression
    covers: Array

    def scores(self, params: Array) -> Array:
        """One subject's score in each row of both studies, or 0: shape (terms, rows)."""
        _, residuals, _ = self.regression.by_row(params)
        scores = np.zeros((len(params), len(self.covers)))
        scores[:, self.covers] = self.regression.columns * residuals
        return scores

    def diverged(self, information: Array, normals: Array | None = None) -> Array:
        """Flag the terms with no finite estimate, given the `normals` of any binding constraints."""
        if normals is not None:
            # A direction that a constraint holds still may be flat without being infinite.
            information = information + normals.T @ normals
        return flat_terms(
            information / _EARLY_STOP_ALLOWANCE,
            self.regression.columns,
            self.regression.weights,
            self.to_terms,
        )

    def search(self, objective: Objective, maximum: Maximum, limits: Limits) -> ProfileLikelihood:
        """The record of a search whose only parameters are this model's."""
        contrasts = dict(zip(self.encoder.terms, self.to_terms, strict=True))
        neutral = self.regression.neutral()
        return ProfileLikelihood(objective, maximum, contrasts, neutral, limits=limits)


def outcome_model(
    inputs: Inputs, x: Array, chosen: Array | slice = slice(None), is_known: bool = True
) -> OutcomeModel:
    """Take the exposure to be `x` in the `chosen` rows of the study.

    Unless it `is_known`, `x` is only typical, and the model will be averaged over other values.
    """
    rows = inputs.rows if isinstance(chosen, slice) else inputs.rows[chosen]
    weights = inputs.weights[: inputs.size][chosen]
    design, encoder = _outcome_design(inputs, rows, x, weights, is_known)
    basis = orthonormal_basis(design.at(x).T, encoder.terms)
    link = LINKS[inputs.request.link]
    regression = OutcomeRegression(basis.columns, inputs.outcome[chosen], weights, link=link)
    covers = np.zeros(len(inputs.x), dtype=bool)
    covers[: inputs.size][chosen] = True
    return OutcomeModel(
        design.in_basis(basis.to_terms), encoder, basis.to_terms, regression, covers
    )


def _outcome_design(
    inputs: Inputs, rows: pd.DataFrame, x: Array, weights: Array, is_known: bool
) -> tuple[Design | CurvedDesign, Encoder]:
    predictors = inputs.formulas["outcome"]
    exposure = inputs.request.exposure
    straight = straight_design(predictors, rows, exposure, x)
    if straight is not None:
        return straight
    if is_known:
        return curved_design(predictors, rows, exposure, x, weights)
    # Knots belong among real exposures, which vary more than expected ones do.
    seen = inputs.x[inputs.measured]
    design, encoder = curved_design(
        predictors, rows, exposure, seen, inputs.weights[inputs.measured]
    )
    if not inputs.request.family.has_two_values:
        refuse_steps(design, encoder, exposure, np.clip(x, seen.min(), seen.max()))
    return design, encoder


def error_model(inputs: Inputs) -> LabelledErrorModel:
    """f2 for the study's rows and any external ones. Its family and formulas must have been chosen."""
    return read_error_model(
        inputs.request.family,
        inputs.formulas["mean"],
        inputs.formulas["spread"],
        inputs.error_rows,
        inputs.request.exposure,
        inputs.x,
        inputs.weights,
        inputs.counts,
    )


def expected_exposures(inputs: Inputs, error: LabelledErrorModel, params: Array) -> Array:
    """Each subject's true exposure if measured, and otherwise its mean under the error model."""
    means = error.model.family.mean(*error.model.predictors(params))
    means = np.minimum(means, _FARTHEST_EXPECTED * np.nanmax(np.abs(inputs.x)))
    return np.where(inputs.measured, inputs.x, means)[: inputs.size]


def split_by_study(inputs: Inputs, influence: Array) -> Influence:
    """Keep the study's own rows, and turn an external study's into the covariance that they add.

    `influence` has shape (estimates, rows of both studies). External subjects are independent.
    """
    own = slice(inputs.size)
    external = slice(inputs.size, None)
    outside = gram(influence[:, external], inputs.counts[external])
    return Influence(influence[:, own], inputs.sampling, outside)


def binding_normals(limits: Limits, maximum: Maximum) -> Array:
    """The gradients of the constraints on which the estimate lies: shape (limits, parameters)."""
    is_binding = binding(limits, maximum.params)
    if not is_binding.any():
        return np.empty((0, len(maximum.params)))
    return limits.slack_jacobian(maximum.params)[is_binding]


def inverse_information(limits: Limits, maximum: Maximum) -> tuple[Array, Array]:
    """The covariance that the curvature implies, and the normals of the binding constraints."""
    normals = binding_normals(limits, maximum)
    return constrained_covariance(maximum.at.information, normals), normals
