"""From a two-phase sample to its raked fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._errors import ConvergenceWarning, listing
from .._notes import NoteKind
from .._ordinary import one_peak
from .._types import Array
from ..inference._assemble import (
    assemble,
    with_checks,
    with_sampling,
    without_errors_from_one_cluster,
)
from ..inference._result import FitResult, RiskModel
from ..inputs._columns import outcome_column
from ..likelihoods._binary import BinaryRegression
from ..likelihoods._links import LOGIT, Link
from ..numerics._basis import Basis, orthonormal_basis
from ..numerics._linalg import positive_inverse
from ..numerics._newton import Maximum
from ._auxiliaries import auxiliary_variables
from ._checks import CHECKS, findings
from ._equations import estimating_link
from ._sample import TwoPhaseSample
from ._slips import other_truths
from ._variance import Everyone, RakedVariance
from ._weights import Subsample

_NOT_RAKED = NoteKind(
    "weights not raked",
    ConvergenceWarning,
    "No positive weights give the proxies' totals, so the weights were not raked. The "
    "subsample is too small for this model, or unlike everyone else.",
)
_NO_RISK = "A case-control study does not identify a risk."


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RakingResult(FitResult):
    """A `FitResult` with its weights.

    Attributes
    ----------
    raked_weights : pandas.Series
        For each row of the subsample, how many subjects it stands for. With survey weights, those
        are subjects of the population.
    """

    raked_weights: pd.Series
    _variance: RakedVariance
    _true_columns: tuple[str, ...]
    # The columns on which the chance of being in the subsample was taken to depend.
    _sampled_by: Sequence[str]


def rake(sample: TwoPhaseSample, link: Link, notes: Sequence[str], check: bool) -> RakingResult:
    """Rake the weights, and fit the formula with them. `notes` are the warnings given so far."""
    sample.require_every_stratum()
    sample.sampling.require_several_clusters(sample.in_subsample)
    notes = list(notes)
    auxiliaries = auxiliary_variables(sample, link)
    subsample = Subsample.of(sample, auxiliaries)
    raked = subsample.raked_weights()
    if raked is None:
        notes.append(_NOT_RAKED.warn())
        auxiliaries = auxiliaries[:0]
        subsample = replace(subsample, auxiliaries=subsample.auxiliaries[:0])
        raked = subsample.raked_weights()
        assert raked is not None, "With no auxiliaries, only the strata's totals must be met."

    measured = sample.measured
    matrix, encoder = sample.measured_design()
    basis = orthonormal_basis(matrix, encoder.terms, "In the subsample: ")
    outcome = outcome_column(measured, sample.outcome_name)
    chosen = np.flatnonzero(sample.in_subsample)
    survey_weights = sample.sampling.weights[chosen] / subsample.counts
    weights = raked * survey_weights
    regression = BinaryRegression(basis.columns, outcome, weights, link=estimating_link(link))
    search, _, diverged = one_peak(regression, basis, encoder.terms, weights)
    coefficients = basis.to_terms @ search.maximum.params

    with np.errstate(all="ignore"):
        solved = _Solved(regression, search.maximum, basis)
        influence = solved.influence(matrix, outcome)
        others = other_truths(sample, encoder, matrix, outcome)
        slips = [solved.influence(*other) - influence for other in others]
        if sample.is_case_control:
            coefficients, influence = _less_overall_log_odds(coefficients, influence, solved)
        influence *= survey_weights
        variance = RakedVariance(
            Everyone(sample.sampling, sample.stratum, auxiliaries, chosen),
            subsample,
            raked,
            influence,
            solved.leverages() * survey_weights,
            np.reshape(slips, (-1, *influence.shape)).swapaxes(0, 1) * survey_weights,
        )
        covariance = variance.covariance()

    risks = pd.Series(regression.risks(search.maximum.params), measured.index)
    fit = assemble(
        RakingResult,
        search,
        covariance,
        diverged,
        notes,
        title=f"{'Logistic' if link is LOGIT else 'Binary'} regression with raked weights",
        formula=sample.formula,
        nobs=float(sample.sampling.counts.sum()),
        ratio_name=link.ratio_name,
        details=_details(subsample, link),
        assumed=_assumed(sample),
        raked_weights=pd.Series(
            weights * sample.sampling.survey_scale, measured.index, name="weight"
        ),
        _coefficients=coefficients,
        _variance=variance,
        _true_columns=tuple(sample.surrogates),
        _sampled_by=_sampled_by(sample),
        _small_sample=variance,
        _term_map=encoder.term_map,
        _profile="Raking has no likelihood. Use the default interval, or wald_test.",
        _risk=_NO_RISK if sample.is_case_control else RiskModel(encoder, link, risks),
    )
    fit = with_sampling(fit, sample.sampling)
    if sample.sampling.cluster is not None:
        with np.errstate(all="ignore"):
            fit = without_errors_from_one_cluster(fit, variance.influence)
    if not check:
        return fit
    return with_checks(fit, findings(sample), CHECKS)


def _sampled_by(sample: TwoPhaseSample) -> tuple[str, ...]:
    modelled = () if sample.selection is None else sample.selection.names
    return tuple(dict.fromkeys([*sample.strata_columns, *modelled]))


def _assumed(sample: TwoPhaseSample) -> list[str]:
    at_random = "within a stratum, who was measured has nothing to do with the true values"
    true_columns = [sample.measured_as.get(name, name) for name in sample.surrogates]
    if not true_columns:
        return [at_random]
    return [f"{listing(true_columns)} had no error where measured", at_random]


def _details(subsample: Subsample, link: Link) -> dict[str, str]:
    details = {
        "Subsample": f"{subsample.sampled.sum():,.0f}",
        "Strata": str(len(subsample.stratum_sizes)),
    }
    if link is not LOGIT:
        details["Link"] = link.name
    return details


class _Solved:
    """The weighted regression at its solution.

    With the covariates x_k, the residual r_k = y_k - p_k, its variance v_k = p_k (1 - p_k) and the
    raked weight w_k, the information is A = sum_k w_k v_k x_k x_k'. Under another link than the logit,
    r_k and v_k are the first derivative of the row's log likelihood, and minus its second.
    """

    def __init__(self, regression: BinaryRegression, maximum: Maximum, basis: Basis) -> None:
        self.regression = regression
        self.basis = basis
        self._params = maximum.params
        self._inverse_information = positive_inverse(maximum.at.information)

    def influence(self, matrix: Array, outcome: Array) -> Array:
        """A^-1 x_k r_k, shape (terms, rows), of subjects with this design (rows, terms) and outcome."""
        to_terms = self.basis.to_terms
        columns = to_terms.T @ matrix.T
        _, residuals, _ = self.regression.link.log_likelihood(self._params @ columns, outcome)
        return to_terms @ self._inverse_information @ (columns * residuals)

    def leverages(self) -> Array:
        """v_k x_k' A^-1 x_k, which is the same in any basis."""
        columns = self.regression.columns
        _, _, variances = self.regression.by_row(self._params)
        return variances * np.sum(columns * (self._inverse_information @ columns), axis=0)


def _less_overall_log_odds(
    coefficients: Array, influence: Array, solved: _Solved
) -> tuple[Array, Array]:
    """Take log(N_1 / N_0) from the constant. A case's influence on that is 1 / N_1."""
    direction = solved.basis.constant_direction()
    assert direction is not None, "A case-control study's model must have a constant."
    constant = solved.basis.to_terms @ direction
    outcome = solved.regression.outcome
    weights = solved.regression.weights
    cases = weights @ outcome
    controls = weights.sum() - cases
    on_log_odds = outcome / cases - (1 - outcome) / controls
    return (
        coefficients - np.log(cases / controls) * constant,
        influence - np.outer(constant, on_log_odds),
    )
