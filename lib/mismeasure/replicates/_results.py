"""From a solution in standard units to a labelled result. `_likelihood` has the symbols."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from ..core._types import Array
from ..core.inference._assemble import assemble, with_sampling
from ..core.inference._divergence import flat_terms
from ..core.inference._influence import Influence
from ..core.inference._profile import ProfileLikelihood
from ..core.inference._result import FitResult, RiskModel
from ..core.inference._sandwich import sandwich
from ..core.likelihoods._links import LOGIT
from ._inputs import Inputs
from ._likelihood import Likelihood
from ._methods import Method, Solution

_NO_LIKELIHOOD = 'Only method="ml" has a likelihood. Use the default interval.'


@dataclass(frozen=True)
class Estimate:
    """A method's solution, and what the result and the checks both derive from it."""

    inputs: Inputs
    method: Method
    measurement: Likelihood
    solution: Solution

    @property
    def params(self) -> Array:
        """The free parameters, in standard units."""
        return self.solution.search.maximum.params

    @cached_property
    def contrasts(self) -> Array:
        """The map from `params` to the user's terms, of shape (terms, free parameters)."""
        return self.inputs.to_terms @ np.eye(self.inputs.design.width, len(self.params))

    @cached_property
    def search(self) -> ProfileLikelihood:
        """The solution's search, with the user's terms and the likelihood's constant."""
        return replace(
            self.solution.search,
            contrasts=dict(zip(self.inputs.encoder.terms, self.contrasts, strict=True)),
            constant=self.measurement.subjects.omitted_constant(self.inputs.unit),
        )

    @cached_property
    def gamma(self) -> Array:
        """The exposure model's coefficients, in the user's terms and units."""
        inputs = self.inputs
        standard = self.measurement.all_parameters(self.params).values[inputs.design.width : -2]
        gamma = inputs.to_covariate_terms @ (inputs.unit * standard)
        gamma[0] += inputs.origin
        return gamma

    @cached_property
    def centres(self) -> Array:
        """Each subject's m = E(X | z), in the user's units."""
        return self.inputs.covariate_matrix @ self.gamma

    @cached_property
    def influence(self) -> Influence:
        """On the free parameters."""
        return Influence(self.solution.influence(), self.inputs.sampling)

    def influence_on_terms(self) -> Influence:
        return self.influence.of(self.contrasts)

    @cached_property
    def covariance(self) -> Array:
        """That of the free parameters, allowing for any clusters and survey weights."""
        if self.inputs.sampling.is_simple:
            return self.solution.covariance
        return self.influence.covariance()

    @cached_property
    def nuisance_covariance(self) -> Array:
        """That of (gamma, log tau, log sigma), in standard units."""
        width = self.inputs.design.width
        jacobian = self.measurement.all_parameters(self.params).jacobian
        return sandwich(jacobian, self.covariance)[width:, width:]

    @cached_property
    def attenuation(self) -> float:
        """lambda = tau² / (tau² + sigma²), the reliability of one measurement given the covariates."""
        tau_squared, sigma_squared = self.measurement.variances(self.params)
        return tau_squared / (tau_squared + sigma_squared)

    @cached_property
    def attenuation_error(self) -> float:
        """The standard error of lambda, by the delta method.

        logit(lambda) = 2 (log tau - log sigma), and d lambda / d logit(lambda) = lambda (1 - lambda).
        """
        difference = np.array([1, -1])
        variance = difference @ self.nuisance_covariance[-2:, -2:] @ difference
        return 2 * self.attenuation * (1 - self.attenuation) * np.sqrt(abs(variance))


def labelled_result(estimate: Estimate, untested: list[str]) -> FitResult:
    """`untested` is what the fit assumes and the checks cannot look at."""
    inputs = estimate.inputs
    regression = estimate.solution.regression
    weights = inputs.subjects.weights
    beta = estimate.params[: inputs.design.width]
    diverged = flat_terms(
        regression(beta).information, regression.columns, weights, inputs.to_terms
    )
    nuisance, nuisance_errors = _nuisance(estimate)
    reliability = estimate.measurement.reliability(estimate.params)
    fit = assemble(
        FitResult,
        estimate.search,
        sandwich(estimate.contrasts, estimate.covariance),
        diverged,
        inputs.notes,
        advice="Repeat the measurement in more subjects.",
        title=f"{estimate.method.title} for repeated measurements",
        formula=inputs.formula,
        nobs=float(inputs.sampling.counts.sum()),
        nuisance=nuisance,
        nuisance_bse=nuisance_errors,
        details={
            "Measured more than once": f"{inputs.number_repeated:,.0f}",
            "Reliability of one measurement": f"{reliability:.2f}",
        },
        assumed=untested,
        _term_map=inputs.encoder.term_map,
        _profile=estimate.search if estimate.method.has_likelihood else _NO_LIKELIHOOD,
        _risk=RiskModel(inputs.encoder, LOGIT, pd.Series(regression.risks(beta), inputs.index)),
    )
    return with_sampling(fit, inputs.sampling, estimate.influence_on_terms)


def _nuisance(estimate: Estimate) -> tuple[pd.Series, pd.Series]:
    """(gamma, tau², sigma²) in the user's units, and their standard errors by the delta method.

    A variance's derivative in the log of its standard deviation is twice the variance.
    """
    inputs = estimate.inputs
    variances = inputs.unit**2 * estimate.measurement.variances(estimate.params)
    jacobian = linalg.block_diag(inputs.unit * inputs.to_covariate_terms, np.diag(2 * variances))
    errors = np.sqrt(np.abs(np.diag(sandwich(jacobian, estimate.nuisance_covariance))))
    labels = [f"mean[{term}]" for term in inputs.covariate_terms]
    labels += ["exposure variance", "error variance"]
    return pd.Series([*estimate.gamma, *variances], labels), pd.Series(errors, labels)
