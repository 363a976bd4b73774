"""The result of a fit to a misclassified outcome or covariate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from ..core._errors import listing
from ..core._types import Array
from ..core.inference._influence import Influence
from ..core.inference._result import FitResult
from ..core.inputs._options import check_alpha
from ._diagnosis import Diagnosis
from ._estimated_rates import RateEstimates
from ._inputs import Inputs
from ._prevalence import Limits, Standardiser
from ._rates import Panel, by_outcome
from ._unseen_errors import TermsWithUnseenErrors, UnseenErrors


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MisclassifiedResult(FitResult):
    """A `FitResult` that also says who, and how many, probably have what was misclassified.

    Attributes
    ----------
    posterior : pandas.Series
        For each row used, the probability that its true value is 1, given all that was seen.
    """

    posterior: pd.Series
    # The truth's regression and then, if that is a covariate, the outcome's.
    _standardisers: tuple[Standardiser, ...]
    _limits: Limits

    def prevalence(self, by: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The corrected prevalence, standardised to the covariates of the subjects who were used.

        It is that of whatever was misclassified. If that is a covariate, naming it as `by` gives the
        outcome's prevalence with and without it. None of this holds for a case-control study.

        The intervals come from the profile likelihood, so they can reach 0. With fewer than ten
        positives, or negatives, that of a prevalence is widened to match Clopper and Pearson's. So
        a study with no positives still gives an upper limit. With `cluster` or `survey_weights`, the
        mean is weighted, and the intervals come from the delta method and Student's t. If a group has
        no positives, nothing shows how alike a cluster's members are, so its upper limit takes them
        to be independent. An estimated rate is allowed half an error more than was seen. The limits
        are NaN, with a warning, for a group that is a single cluster.

        Parameters
        ----------
        by
            A covariate of the formula. Everyone is given each of its values in turn.
        alpha
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The "prevalence", "lower" and "upper". With `by` there is a row for each value, and a
            "ratio" and a "difference" against the first, each with its limits.

        Examples
        --------
        The Santa Clara serosurvey, with the maker's panels as Gelman and Carpenter (2020) give them:

        >>> import mismeasure as mm
        >>> survey = pd.DataFrame({"positive": [1, 0], "people": [50, 3280]})
        >>> fit = mm.fit_misclassified(
        ...     "positive ~ 1", survey, weights="people", check=False,
        ...     sensitivity=mm.Panel(103, 122), specificity=mm.Panel(399, 401),
        ... )
        >>> fit.prevalence().round(4)
                  prevalence  lower   upper
        positive      0.0119    0.0  0.0199
        """
        check_alpha(alpha)
        of_truth = self._standardisers[0]
        of_outcome = self._standardisers[-1]
        by_exposure = isinstance(by, str) and by == of_truth.name
        standardiser = of_outcome if by_exposure else of_truth
        return standardiser.table(self._limits, by, alpha)


def with_unseen_errors(
    fit: MisclassifiedResult, to_terms: Array, unseen: UnseenErrors
) -> MisclassifiedResult:
    """Widen the default intervals, if they come from the influence on the terms."""
    if not isinstance(fit._small_sample, Influence):
        return fit
    return replace(fit, _small_sample=TermsWithUnseenErrors(fit._small_sample, to_terms, unseen))


def details_of_test(inputs: Inputs, estimates: RateEstimates) -> dict[str, str]:
    """The lines of the summary that describe the test. They are for display only."""
    diagnosis = inputs.diagnosis
    details = {"Link": inputs.likelihood.link.name}
    if diagnosis.truth is not None:
        details["Validated"] = f"{inputs.sampling.counts @ inputs.validated:,.0f}"
    if diagnosis.likelihood_ratio is not None:
        details["Likelihood ratios"] = f"column '{diagnosis.likelihood_ratio}'"
    details |= _given_rates(diagnosis)
    if inputs.unanchored is not None:
        where = "" if inputs.unanchored.all() else ", in groups with nobody validated"
        details["Rates estimated from"] = f"the shape of the model alone{where}"
    if inputs.rate_model.is_regression:
        edges = ""
        if estimates.on_edge.any():
            edges = f", with no finite SE for {listing(estimates.names[estimates.on_edge])}"
        details["Estimated rates"] = f"logistic in {inputs.rate_model.text}{edges}"
        return details
    for name, rate, se, on_edge in zip(*estimates, strict=True):
        error = " (on the edge of its range, so no SE)" if on_edge else f" (SE {se:.3f})"
        # `capitalize` would put a group's label in lower case.
        details[name[0].upper() + name[1:]] = f"{rate:.3f}{error}"
    return details


def _given_rates(diagnosis: Diagnosis) -> dict[str, str]:
    lines = {}
    for name, rate in diagnosis.rates.items():
        if rate is None or name in diagnosis.from_study:
            continue
        if isinstance(rate, Panel):
            lines[f"Panel for {name}"] = str(rate)
        elif isinstance(rate, Mapping):
            in_non_cases, in_cases = by_outcome(name, rate)
            lines[name.capitalize()] = f"{in_non_cases:g} without the outcome, {in_cases:g} with it"
        elif isinstance(rate, str):
            lines[name.capitalize()] = f"column '{rate}'"
        else:
            lines[name.capitalize()] = f"{rate:g}"
    return lines
