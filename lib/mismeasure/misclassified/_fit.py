"""`fit_misclassified`: from a table to a labelled result."""

from collections.abc import Sequence

import pandas as pd

from ..core._errors import InputError
from ..core.inputs._options import check_flag, options
from ..core.inputs._regression import stating_event
from ..core.inputs._sampling import SamplingColumns
from ..core.likelihoods._links import LINKS
from ._covariate_fit import fit_covariate
from ._covariate_inputs import read_covariate
from ._diagnosis import Diagnosis, Rate
from ._inputs import read_inputs
from ._outcome_fit import fit_outcome
from ._rates import LINK_CHOICES, as_panel
from ._results import MisclassifiedResult
from ._solve import ALGORITHMS


@options(link=LINK_CHOICES, algorithm=tuple(ALGORITHMS), check=check_flag)
@stating_event
def fit_misclassified(
    formula: str,
    data: pd.DataFrame,
    *,
    sensitivity: Rate = None,
    specificity: Rate = None,
    truth: str | None = None,
    weights: str | None = None,
    cluster: str | Sequence[str] | None = None,
    survey_weights: str | None = None,
    link: str = "logit",
    algorithm: str = "newton",
    rates_by: str | Sequence[str] | None = None,
    likelihood_ratio: str | None = None,
    misclassified: str | None = None,
    check: bool = True,
) -> MisclassifiedResult:
    """Binary regression when the outcome, or one yes/no covariate, comes from an imperfect test.

    With p(x) the risk of the true outcome, a positive result has probability
    sensitivity * p(x) + (1 - specificity) * (1 - p(x)). Subjects must not have been chosen by their
    result, so this corrects the exposure of a case-control study, and not its outcome. The
    likelihood is not concave: in a small study a very steep curve can fit better than the peak that
    is found. The checks look for such a curve (for an outcome only). If some subjects have a gold
    standard, they compare the fit with its `design_based` twin, and test the rates against the
    covariates. A term that one more error would move gets its profile interval by default, so an
    audit that finds few errors, or none, does not pass for an exact one.

    Parameters
    ----------
    formula
        Such as "positive ~ exposure + C(age)", with the test's result on the left.
    data
        One row a subject, or a group of like subjects if `weights` is given.
    sensitivity, specificity
        Each a number from 0 to 1, a `Panel` from another study, the name of a column that gives it
        for each subject, or "estimate". Without `truth`, an estimate rests wholly on the shape of the
        model. With `misclassified`, {0: ..., 1: ...} gives it for non-cases and for cases.
    truth
        The gold standard's column, missing outside the validation subsample. Who is validated may
        depend on the test and on the model's covariates, and on nothing else related to the truth.
        Known positives and known negatives were chosen by their truth: give them as a `Panel`.
    weights
        A column that gives the number of subjects in each row.
    cluster, survey_weights
        As for `fit_logistic`. A `Panel` is taken to be a simple random sample of other subjects.
    link
        "logit", "probit" or "cloglog".
    algorithm
        "newton", or "em" for the paper's algorithm. That is slower, and may not arrive if the
        rates are weakly identified. If it ends on a lower peak than Newton's method finds, it
        starts again from the higher one.
    rates_by
        A column, or columns, within whose levels the estimated rates may differ. Or terms, such as
        "~ age + C(site)", in which the logit of each is linear; `nuisance` then holds those
        coefficients. A numeric column with over 100 values is taken as such a term. The likelihood
        may then have several peaks, and the highest that is found is returned. On real data its
        intervals often still miss, so prefer `design_based`.
    likelihood_ratio
        In place of both rates: a column with Pr(findings | case) / Pr(findings | non-case) for
        each subject. The formula's left side is then only a name, and `llf` omits a constant.
    misclassified
        The 0/1 covariate that was misclassified, in place of the outcome. Its truth is taken to be
        logistic in the other terms. The rates and `truth` are then its own, and `rates_by` may name
        the outcome, which allows for recall bias.
    check
        Whether to test the assumptions: see `FitResult.checks`.

    Returns
    -------
    MisclassifiedResult
        `nuisance` holds the estimated rates. Standard errors come from the observed information,
        and include those rates' uncertainty. With `truth`, `design_based` is the estimate that needs
        no model for the errors. For the formula "test ~ x" and truth="gold" it equals

            fit_raking("gold ~ x", data, proxies={"gold": "test"}, strata="test")

        and for "y ~ test + x" with misclassified="test", though its terms keep the name "test",

            fit_raking("y ~ gold + x", data, proxies={"gold": "test"}, strata=["y", "test"])

        Those who have the gold standard and no test are a stratum of their own. A likelihood ratio R
        has the proxy R / (1 + R). Its strata are its values or, if it has over five, whether R > 1.

    References
    ----------
    Magder LS, Hughes JP (1997). Logistic regression when the outcome is measured with uncertainty.
    American Journal of Epidemiology 146:195-203.

    Examples
    --------
    The paper's smokers, if one in twenty of those who still smoke say that they have quit:

    >>> import mismeasure as mm
    >>> women = mm.datasets.load("cessation")
    >>> fit = mm.fit_misclassified(
    ...     "quit ~ light", women, sensitivity=1, specificity=0.95, weights="count"
    ... )
    >>> print(f"{fit.tidy().loc['light', 'ratio']:.2f}")
    5.50
    """
    # `data` is not yet known to be a table. Reading it gives the error if it is not.
    columns = getattr(data, "columns", ())
    diagnosis = Diagnosis(
        sensitivity=as_panel(sensitivity, columns),
        specificity=as_panel(specificity, columns),
        truth=truth,
        rates_by=rates_by,
        likelihood_ratio=likelihood_ratio,
    )
    design = SamplingColumns(weights, cluster, survey_weights)
    if misclassified is None:
        of_outcome = read_inputs(formula, data, diagnosis, design, LINKS[link])
        return fit_outcome(of_outcome, formula, ALGORITHMS[algorithm], check)
    if not ALGORITHMS[algorithm].fits_covariate:
        raise InputError(f'algorithm="{algorithm}" is for a misclassified outcome.')
    of_covariate = read_covariate(formula, data, misclassified, diagnosis, design, LINKS[link])
    return fit_covariate(of_covariate, formula, check)
