"""Large-sample standard errors for a two-stage design, before any data exist."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from ..core._errors import AssumptionWarning, InputError, listing, suggestion
from ..core._notes import NoteKind
from ..core._types import Array
from ..core.checks._judging import TOO_NARROW, of_interest
from ..core.formulas._encoding import design_matrix
from ..core.formulas._formula import parse_formula
from ..core.inference._sandwich import sandwich
from ..core.inputs._columns import frequency_column, group_labels, require_columns
from ..core.inputs._options import check_choice, check_count, check_flag, options
from ..core.inputs._regression import usable_rows
from ..core.numerics._basis import Basis, orthonormal_basis
from ._allocation import balanced, influence_deviations, optimal, proportional
from ._cells import check_cells, read_cell_counts
from ._equations import SolvedEquations
from ._inputs import read_strata_columns, require_constant
from ._methods import FOR_SMALL_CELLS, METHODS, MOST_EFFICIENT
from ._pseudo import BreslowCain
from ._sample import Sample

_SMALL_CELLS = NoteKind(
    "planned cells too small",
    AssumptionWarning,
    "With a median of {median_size:.3g} a cell, the cells are too small for {methods}: those "
    "estimates will vary more than the table says, and a fit will widen their intervals. {remedy}",
)


def _ignored(given: dict[str, Any]) -> Iterator[tuple[str, Sequence[str]]]:
    if isinstance(given["stage_two"], pd.DataFrame):
        yield "a table as stage_two", ["allocation", "term"]
    elif isinstance(given["allocation"], str) and given["allocation"] != "optimal":
        yield f'allocation="{given["allocation"]}"', ["term"]


@options(_ignored, allocation=("balanced", "proportional", "optimal"), check=check_flag)
def plan_two_stage(
    formula: str,
    population: pd.DataFrame,
    *,
    strata: str | Sequence[str] | None = None,
    coefficients: Mapping[str, float],
    stage_two: int | pd.DataFrame,
    allocation: str | None = None,
    term: str | None = None,
    cases: int | None = None,
    controls: int | None = None,
    cohort: int | None = None,
    weights: str | None = None,
    check: bool = True,
) -> pd.DataFrame:
    """Asymptotic standard errors and efficiencies of each method under a proposed design.

    Each method's covariance formula is applied to the counts that the design expects, so the
    model is taken to be right and the cells to be large.

    Parameters
    ----------
    formula, strata
        As for `fit_two_stage`.
    population
        The covariates and strata as you expect to find them: pilot data, or a grid with
        `weights`. It needs no outcome column.
    coefficients
        The assumed log odds ratio of each term. With an "Intercept" they give the risks in
        `population`. Without one, `population` describes the controls, as it does when the
        disease is rare.
    stage_two
        How many subjects can be measured; or a table with the strata columns, the outcome
        column and "count".
    allocation, term
        How a number is shared out. "optimal", the default if you name a `term`: in whole subjects, so
        that weighting estimates that term best (Neyman's rule). "balanced", the default otherwise:
        equally among the cells. "proportional": half to cases and half to controls, ignoring the
        strata. A cell or group that is too small is taken whole, and the others share the rest.
    cases, controls, cohort
        The size of stage one: give the first two, or `cohort`.
    weights
        A column of `population` with each row's frequency or share.
    check
        Whether to warn of cells that are too small for a method.

    Returns
    -------
    pandas.DataFrame
        Indexed by method and term, with "se" and "efficiency" (ML's variance over the
        method's). The method "complete" measures everyone in stage one.
        `attrs["cells_too_small"]` lists the methods that these large-sample figures flatter, and
        `attrs["stage_two"]` is the design, as columns for `pandas.DataFrame`: the strata, the outcome
        and "count".

    Examples
    --------
    >>> import mismeasure as mm
    >>> population = pd.DataFrame(
    ...     {"exposed": [0, 0, 1, 1], "smoker": [0, 1, 0, 1], "share": [0.665, 0.285, 0.02, 0.03]}
    ... )
    >>> for allocation in ("balanced", "proportional"):
    ...     plan = mm.plan_two_stage(
    ...         "case ~ exposed + smoker", population, strata="exposed", weights="share",
    ...         coefficients={"exposed": 0.7, "smoker": 1.0},
    ...         cases=1000, controls=1000, stage_two=200, allocation=allocation,
    ...     )
    ...     print(allocation, f"{plan.loc[('ml', 'exposed'), 'se']:.2f}")
    balanced 0.21
    proportional 0.23
    """
    outcome_name, predictors = parse_formula(formula, population)
    strata_columns = read_strata_columns(strata, outcome_name)
    population = _usable_population(population, [*strata_columns, *predictors.columns], weights)
    stratum, labels = group_labels(population, strata_columns)
    population = population.iloc[np.argsort(stratum)]
    stratum = np.sort(stratum)
    matrix, encoder = design_matrix(predictors, population)
    terms = encoder.terms
    basis = orthonormal_basis(matrix, terms)

    log_odds = matrix @ _coefficient_vector(coefficients, terms)
    expected = _expected_stage_one(
        frequency_column(population, weights),
        log_odds,
        gives_risks="Intercept" in coefficients or "Intercept" not in terms,
        controls=controls,
        cases=cases,
        cohort=cohort,
    )
    stage_one = np.stack([np.bincount(stratum, counts) for counts in expected])

    if isinstance(stage_two, pd.DataFrame):
        sampled = read_cell_counts(stage_two, "stage_two", outcome_name, strata_columns, labels)
    elif allocation == "optimal" or (allocation is None and term is not None):
        check_choice("term", term, terms)
        contrast = basis.to_terms[terms.index(str(term))]
        deviations = influence_deviations(basis.columns, contrast, expected, stratum)
        sampled = optimal(stage_two, stage_one, deviations)
    elif allocation == "proportional":
        sampled = proportional(stage_two, stage_one)
    else:
        sampled = balanced(stage_two, stage_one)
    check_cells(stage_one, sampled, labels)

    sample = _expected_sample(basis.columns, expected, stratum, stage_one, sampled)
    everyone = _expected_sample(basis.columns, expected, stratum, stage_one, stage_one)
    estimates = {name: method.solve(sample) for name, method in METHODS.items()}
    # With everyone sampled its offsets are zero, so this is ordinary logistic regression.
    estimates["complete"] = BreslowCain(everyone)
    _require_information(estimates[MOST_EFFICIENT], basis, terms)
    constant = require_constant(basis, formula)
    plan = _precision(estimates, basis, terms, constant, case_control=cohort is None)

    flattered = _flattered_methods(estimates, basis, terms)
    if flattered and check:
        _warn_of_small_cells(flattered, sampled)
    first_rows = np.searchsorted(stratum, np.arange(len(labels)))
    design = _as_table(sampled, population[strata_columns].iloc[first_rows], outcome_name)
    # As a dictionary, since pandas cannot compare attributes that are tables.
    plan.attrs = {"cells_too_small": flattered, "stage_two": design.to_dict("list")}
    return plan


def _usable_population(
    population: pd.DataFrame, columns: list[str], weights: str | None
) -> pd.DataFrame:
    require_columns(population, columns if weights is None else [*columns, weights], "population")
    population, _ = usable_rows(population, columns, weights, [])
    # With no columns to look for, this only refuses a table that is now empty.
    require_columns(population, [], "population")
    return population


def _coefficient_vector(coefficients: Mapping[str, float], terms: Sequence[str]) -> Array:
    if not isinstance(coefficients, Mapping | pd.Series):
        raise InputError(f"coefficients must be a dictionary with the keys {listing(terms, 12)}.")
    given = dict(coefficients)
    for name in given:
        if name not in terms:
            raise InputError(f"The formula has no term '{name}'. {suggestion(name, terms)}")
    given.setdefault("Intercept", 0.0)
    values = pd.to_numeric(pd.Series([given.get(term) for term in terms]), errors="coerce")
    unusable = ~np.isfinite(values.to_numpy(dtype=float))
    if unusable.any():
        raise InputError(f"coefficients needs a number for {listing(np.array(terms)[unusable])}.")
    return values.to_numpy(dtype=float)


def _expected_stage_one(
    shares: Array,
    log_odds: Array,
    *,
    gives_risks: bool,
    controls: int | None,
    cases: int | None,
    cohort: int | None,
) -> Array:
    """The expected numbers of controls and of cases in each row, shape (2, rows).

    If the coefficients give risks, p*_k, then a row with the share g_k has controls and cases in
    proportion to g_k (1 - p*_k) and g_k p*_k. If not, g_k is its share of the controls, and by
    Bayes' rule its share of the cases is in proportion to g_k exp(x_k' b).
    """
    is_cohort = cohort is not None
    is_case_control = controls is not None or cases is not None
    if is_cohort == is_case_control:
        raise InputError("Give the size of stage one as cases= and controls=, or as cohort=.")
    if gives_risks:
        joint = shares / shares.sum() * np.stack([expit(-log_odds), expit(log_odds)])
    elif is_case_control:
        joint = np.stack([shares, softmax(np.log(shares) + log_odds)])
    else:
        raise InputError("A cohort's number of cases depends on the risk: give an 'Intercept'.")
    if not np.all(joint > 0):
        raise InputError("The coefficients give some rows a risk of 0 or 1. Check their units.")
    if cohort is not None:
        check_count("cohort", cohort)
        return cohort * joint
    check_count("cases", cases)
    check_count("controls", controls)
    return joint / joint.sum(axis=1, keepdims=True) * np.array([[controls], [cases]])


def _expected_sample(
    columns: Array, expected: Array, stratum: Array, stage_one: Array, stage_two: Array
) -> Sample:
    """Each row of the population twice, as controls and as cases, with the numbers expected.

    Every method's equations hold exactly in this sample, so its covariances are the asymptotic ones.
    """
    fractions = stage_two / stage_one
    return Sample(
        columns=np.repeat(columns, 2, axis=1),
        outcome=np.tile([0.0, 1.0], len(stratum)),
        weights=(expected * fractions[:, stratum]).T.ravel(),
        stratum=np.repeat(stratum, 2),
        stage_one=stage_one,
    )


def _require_information(estimate: SolvedEquations, basis: Basis, terms: Sequence[str]) -> None:
    flat = estimate.diverged(basis.to_terms)
    if flat.any():
        raise InputError(
            f"This design says nothing about {listing(np.asarray(terms)[flat])}: the "
            "coefficients put risks too close to 0 or 1. Check their units."
        )


def _precision(
    estimates: Mapping[str, SolvedEquations],
    basis: Basis,
    terms: Sequence[str],
    constant: Array,
    case_control: bool,
) -> pd.DataFrame:
    """Each method's standard errors, and its efficiencies as in the paper's Section 4."""
    variances = {}
    for name, estimate in estimates.items():
        covariance = sandwich(basis.to_terms, estimate.covariance("model", constant, case_control))
        variances[name] = pd.Series(np.maximum(np.diag(covariance), 0), index=list(terms))
    least = variances[MOST_EFFICIENT]
    tables = {
        name: pd.DataFrame({"se": np.sqrt(variance), "efficiency": least / variance})
        for name, variance in variances.items()
    }
    return pd.concat(tables, names=["method", "term"])


def _flattered_methods(
    estimates: Mapping[str, SolvedEquations], basis: Basis, terms: Sequence[str]
) -> list[str]:
    """The methods whose standard errors would be too small in cells of the planned size."""
    tested = of_interest(terms)
    flattered = []
    for name, estimate in estimates.items():
        with np.errstate(all="ignore"):
            widening = estimate.widening(basis.to_terms, "model", planned=True)
        if np.any(widening.of_intervals[tested] > TOO_NARROW):
            flattered.append(name)
    return flattered


def _warn_of_small_cells(methods: list[str], stage_two: Array) -> None:
    if FOR_SMALL_CELLS in methods:
        remedy = "Use fewer strata."
    else:
        remedy = f'Use fewer strata, or plan on method="{FOR_SMALL_CELLS}".'
    median_size = float(np.median(stage_two))
    _SMALL_CELLS.warn(median_size=median_size, methods=listing(methods), remedy=remedy)


def _as_table(counts: Array, strata: pd.DataFrame, outcome_name: str) -> pd.DataFrame:
    """Counts of shape (2, J), as `read_cell_counts` reads them. `strata` has a row for each."""
    halves = [
        strata.assign(**{outcome_name: outcome, "count": counts[outcome]}) for outcome in (0, 1)
    ]
    return pd.concat(halves)
