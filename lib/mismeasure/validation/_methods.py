"""The methods of `fit_validation`, and what each one supports.

To add a method, write a solver from `Inputs` to a `MethodFit`, and add one entry to `METHODS`. The
input rules, the choice of error model, the checks and the summary all follow from its declaration.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ._inputs import Inputs
from ._maximum import maximum_likelihood
from ._method_fit import MethodFit
from ._semiparametric import horvitz_thompson, locally_efficient
from ._substitution import regression_calibration, uncorrected


@dataclass(frozen=True, kw_only=True)
class Method:
    """One way to estimate the outcome model f1.

    Whether there is a likelihood to profile is for each `MethodFit` to say, because it can depend on
    the data: where the validation study shows no error, SPLE is an ordinary regression.

    Attributes
    ----------
    name, title
        The value of `method=`, and the heading of the summary.
    solver
        If the method `uses_error_model`, every part of that is named in the inputs it is given.
    assumes
        What it takes on trust and raking does not, to follow "by assuming that"; or None. A method that
        assumes something is compared with the design-based estimate.
    ignores
        The arguments of `fit_validation` that have no effect. Giving one brings a warning.
    corrects
        It uses the validation study, and so rests on assumptions about who was validated.
    uses_error_model
        It needs f2, so the library chooses whatever parts of f2 the call leaves open.
    needs_right_error_model
        It is biased if f2 is wrong, so the form of f2 is checked.
    has_joint_likelihood
        It maximises likelihood (4), which averages the risk over the whole of f2.
    predicts_by_least_squares
        Of f2 it uses only the mean, fitted by least squares and put in the exposure's place. That
        is an approximation, which a strong effect spoils.
    needs_internal_sample
        It needs the validated subjects' outcomes, so an external study is refused.
    allows_differential
        It accepts `differential=True`.
    weights_by_selection
        It weights by the chance of being validated, so that chance must be modelled correctly. A
        method that corrects without weights needs the terms of `selection` in its other models.
    """

    name: str
    title: str
    solver: Callable[[Inputs], MethodFit]
    assumes: str | None = None
    ignores: tuple[str, ...] = ()
    corrects: bool = True
    uses_error_model: bool = False
    needs_right_error_model: bool = False
    has_joint_likelihood: bool = False
    predicts_by_least_squares: bool = False
    needs_internal_sample: bool = False
    allows_differential: bool = False
    weights_by_selection: bool = False


MAXIMUM_LIKELIHOOD = Method(
    name="ml",
    title="Validation-study maximum likelihood",
    solver=maximum_likelihood,
    assumes="the error is nondifferential, and the error model is right",
    ignores=("expectation",),
    uses_error_model=True,
    needs_right_error_model=True,
    has_joint_likelihood=True,
    allows_differential=True,
)

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        MAXIMUM_LIKELIHOOD,
        Method(
            name="sp",
            title="Horvitz-Thompson (SP) estimator",
            solver=horvitz_thompson,
            ignores=("mean", "spread", "error", "expectation"),
            needs_internal_sample=True,
            weights_by_selection=True,
        ),
        Method(
            name="sple",
            title="Locally efficient (SPLE) estimator",
            solver=locally_efficient,
            assumes="the error is nondifferential",
            uses_error_model=True,
            needs_internal_sample=True,
            weights_by_selection=True,
        ),
        Method(
            name="regression-calibration",
            title="Regression calibration",
            solver=regression_calibration,
            assumes="the error is nondifferential, the error model is right, and the effect is modest",
            ignores=("spread", "error", "expectation"),
            uses_error_model=True,
            needs_right_error_model=True,
            predicts_by_least_squares=True,
            weights_by_selection=True,
        ),
        Method(
            name="uncorrected",
            title="Uncorrected regression on the surrogate",
            solver=uncorrected,
            ignores=(
                "mean",
                "spread",
                "error",
                "expectation",
                "external",
                "external_weights",
                "selection",
                "differential",
                "marginal",
            ),
            corrects=False,
            allows_differential=True,
        ),
    )
}
