"""ML against a likelihood written from first principles, and the safeguards of its search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, log_expit, log_softmax, logit, logsumexp
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import mismeasure as mm
from mismeasure.core.inputs._sampling import SamplingColumns
from mismeasure.core.numerics._newton import maximise
from mismeasure.simulation._runner import stream
from mismeasure.two_stage import TwoStageStudy, _maximum
from mismeasure.two_stage._inputs import read_inputs
from mismeasure.two_stage._likelihood import FullLikelihood
from mismeasure.two_stage._pseudo import BreslowCain
from two_stage_examples import assert_same_fit, counts, fit, small_study, two_tables, without_cell

# These studies are chosen to test the arithmetic, and need not meet the assumptions.
pytestmark = pytest.mark.filterwarnings("ignore::mismeasure.AssumptionWarning")

STUDIES = {
    "ordinary": small_study(),
    "no cases in a": without_cell(small_study(), 1, "a"),
    "no controls in c": without_cell(small_study(), 0, "c"),
    "b sampled whole": small_study().query("s != 'b' or x == x"),
    "b's cases sampled whole": small_study().query("s != 'b' or y == 0 or x == x"),
}
each_study = pytest.mark.parametrize("table", STUDIES.values(), ids=STUDIES)


def plain_likelihood(table, retrospective=False):
    """Minus the log likelihood of (constant, slope, a log mass for each stratum and x but one)."""
    support = table.dropna()[["s", "x"]].drop_duplicates()
    s, x = support["s"].to_numpy(dtype=str), support["x"].to_numpy()
    y, n = table["y"].to_numpy(), table["n"].to_numpy()
    possible = np.array(
        [(s == row.s) & (np.isnan(row.x) | (x == row.x)) for row in table.itertuples()]
    )

    # The library gives tied subjects a mass each, which splits their class's mass equally.
    tied = table.dropna().groupby(["s", "x"])["n"].sum()
    splitting = tied @ np.log(tied)

    def loss(params):
        log_odds = params[0] + params[1] * x
        joint = log_softmax(np.append(params[2:], 0)) + log_expit(np.outer([-1, 1], log_odds))
        if retrospective:
            joint -= logsumexp(joint, axis=1, keepdims=True)
        return splitting - n @ np.log((np.exp(joint[y]) * possible).sum(axis=1))

    return loss, np.zeros(len(x) + 1)


def minimum(loss, start):
    return optimize.minimize(loss, start, method="BFGS", jac="3-point", options={"gtol": 1e-6})


@each_study
def test_cohort_fit_is_the_brute_force_maximum(table):
    loss, start = plain_likelihood(table)
    best, ours = minimum(loss, start), fit(table, design="cohort", cov_type="observed")
    assert_allclose(ours.params, best.x[:2], atol=1e-5)
    assert ours.llf == pytest.approx(-best.fun, abs=1e-7)
    assert_allclose(ours.cov_params(), np.linalg.inv(approx_hess(best.x, loss))[:2, :2], rtol=1e-3)


def test_case_control_fit_maximises_the_retrospective_likelihood():
    loss, start = plain_likelihood(small_study(), retrospective=True)
    # The constant is not identified, so any value of it must give the same maximum.
    best, ours = minimum(lambda rest: loss(np.append(-3, rest)), start[1:]), fit(small_study())
    assert ours.params["x"] == pytest.approx(best.x[0], abs=1e-5)
    assert ours.llf == pytest.approx(-best.fun, abs=1e-7)


def test_nested_fits_give_the_likelihood_ratio_test():
    rows, stage_one = two_tables(small_study())
    full, null = (fit(rows, f, stage_one=stage_one, design="cohort") for f in ("y ~ x", "y ~ 1"))
    loss, start = plain_likelihood(small_study())
    held = minimum(lambda rest: loss(np.insert(rest, 1, 0)), start[1:])
    assert full.llf - null.llf == pytest.approx(held.fun - minimum(loss, start).fun, abs=1e-6)


def test_profile_limits_are_where_the_brute_force_likelihood_has_fallen():
    loss, start = plain_likelihood(small_study())
    ours = fit(small_study(), design="cohort")
    for limit in ours.conf_int(method="profile", terms="x").loc["x"]:
        held = minimum(lambda rest, slope=limit: loss(np.insert(rest, 1, slope)), start[1:])
        assert 2 * (ours.llf + held.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-5)


@each_study
@pytest.mark.parametrize("point", [(0.3, -0.4), (-1.5, 2.0)])
def test_score_and_information_are_derivatives(table, point):
    likelihood, point = (
        FullLikelihood(read_inputs("y ~ x", table, "s", None, SamplingColumns("n")).sample),
        np.array(point),
    )
    with np.errstate(all="ignore"):
        at = likelihood(point)
        slope = approx_fprime(point, lambda b: likelihood(b).value, centered=True)
        curvature = approx_fprime(point, lambda b: likelihood(b).score, centered=True)
    assert_allclose(at.score, slope, rtol=1e-5)
    assert_allclose(at.information, -curvature, rtol=1e-5)


@pytest.mark.parametrize("cov_type", ["model", "empirical", "observed"])
def test_newton_equals_the_iterated_fit(cov_type):
    newton = fit(small_study(), cov_type=cov_type)
    iterated = fit(small_study(), cov_type=cov_type, algorithm="iterated")
    assert_same_fit(newton, iterated)
    assert_allclose(newton.nuisance, iterated.nuisance, atol=1e-7)


def test_a_false_root_of_equation_9_is_rejected(monkeypatch):
    table = small_study()
    sample = read_inputs("y ~ x", table, "s", None, SamplingColumns("n")).sample
    (n0, n1), j, total = sample.stage_two, sample.stratum, sample.stage_one.sum(axis=0)

    def stratum_log_odds(surplus):
        return logit((sample.stage_one[1] - surplus) / total)

    def equation_9(coefficients, surplus):
        shift = np.log(n1 / n0) - stratum_log_odds(surplus)
        p, t = expit(coefficients @ sample.columns + shift[j]), surplus[j]
        fitted = (n1[j] - t) * n0[j] * p / (n0[j] * n1[j] - t * (n0[j] - (n0 + n1)[j] * (1 - p)))
        residual = sample.weights * (sample.outcome - fitted)
        return np.append(sample.columns @ residual, surplus - np.bincount(j, residual))

    # With T_j = n_1j, stratum a's row holds whatever the coefficients are.
    def unpack(unknowns):
        return unknowns[:2], np.append(n1[0], unknowns[2:])

    solution = optimize.fsolve(lambda u: np.delete(equation_9(*unpack(u)), 2), np.zeros(4))
    coefficients, surplus = unpack(solution)
    assert_allclose(equation_9(coefficients, surplus), 0, atol=1e-6)

    false_root = coefficients, stratum_log_odds(surplus), True
    monkeypatch.setattr(_maximum, "iterate_logistic_fits", lambda sample: false_root)
    with pytest.warns(mm.ConvergenceWarning) as caught:
        assert not fit(table, algorithm="iterated").converged
    assert "constraints in stratum 's=a'." in str(caught[0].message)


@pytest.mark.parametrize("replication", [2852, 8858, 5662, 2704])
def test_the_higher_of_two_peaks_is_found(replication):
    study = TwoStageStudy(10_000, 10_000, 20, [-0.15, -0.3], [-2.5, -2.5, 1.5], complete=False)
    people = study.draw(stream(1997, replication))
    sample = read_inputs("case ~ x1 + x2", people, "x1", None, SamplingColumns(None)).sample
    ours = _maximum.MaximumLikelihood(sample)
    nearest = maximise(ours.likelihood, BreslowCain(sample).coefficients)
    scattered = maximise(ours.likelihood, np.random.default_rng(0).normal(size=(12, 3)))
    assert nearest.converged and ours.converged
    assert ours.maximum.at.value > nearest.at.value + 20
    assert ours.maximum.at.value == pytest.approx(scattered.at.value.max(), abs=1e-6)

    batched = study.replicate([stream(1997, replication)]).query("method == 'ml'")
    single = mm.fit_two_stage("case ~ x1 + x2", people, strata="x1")
    assert_allclose(batched["estimate"], single.params[1:], atol=1e-6)


def test_a_higher_peak_with_the_opposite_slope_is_found():
    table = counts(
        [
            *[(0, "a", 0, 2), (0, "a", 1, 1), (0, "a", None, 1)],
            *[(1, "a", 0, 3), (1, "a", 1, 13), (1, "a", None, 1)],
            *[(0, "b", 0, 6), (0, "b", None, 5)],
            *[(1, "b", 0, 7), (1, "b", 1, 7), (1, "b", None, 1000)],
            *[(0, "c", 0, 3), (0, "c", 1, 7), (0, "c", None, 1000)],
        ]
    )
    loss, start = plain_likelihood(table)
    lower, higher = (
        minimum(loss, np.append(line, start[2:])) for line in ([4.0, -8.0], [-4.0, 8.0])
    )
    assert higher.fun < lower.fun - 1
    assert fit(table, design="cohort").llf == pytest.approx(-higher.fun, abs=1e-5)


@pytest.mark.parametrize("outcome", [0, 1])
def test_with_a_cell_unsampled_the_fit_is_still_the_brute_force_maximum(outcome):
    table = small_study().query("s != 'b' or y != @outcome or x != x")
    loss, start = plain_likelihood(table)
    best = minimum(loss, start)
    with pytest.warns(mm.AssumptionWarning, match="Nobody was sampled from 1 of the cells"):
        ours = fit(table, design="cohort", cov_type="observed")
    assert_allclose(ours.params, best.x[:2], atol=1e-5)
    assert_allclose(ours.cov_params(), np.linalg.inv(approx_hess(best.x, loss))[:2, :2], rtol=1e-3)


def test_the_likelihood_gives_equations_9_and_11_as_printed():
    """The identities in the docstrings of `_likelihood`, away from the maximum."""
    sample = read_inputs("y ~ x", small_study(), "s", None, SamplingColumns("n")).sample
    likelihood = FullLikelihood(sample)
    coefficients = np.array([0.3, -0.4])
    log_odds = coefficients @ sample.columns
    stratum_risk = likelihood.stratum_risk(expit(log_odds))

    j = sample.stratum
    n0, n1 = sample.stage_two[:, j]
    n = n0 + n1
    t = (sample.stage_one[1] - sample.stage_one.sum(axis=0) * stratum_risk)[j]
    p1 = expit(np.log(n1 / n0) - logit(stratum_risk)[j] + log_odds)
    fraction = (n1 - t) * n0 * p1 / (n0 * n1 - t * (n0 - n * (1 - p1)))
    residuals = sample.weights * (sample.outcome - fraction)
    assert_allclose(likelihood(coefficients).score, sample.columns @ residuals)
    assert_allclose(np.bincount(j, residuals)[j], t)

    q = sample.weights / n * n0 * n1 / (n0 * n1 + t * (n1 - n * p1))
    shares = likelihood.shares(expit(log_odds), stratum_risk)
    among_controls = shares * expit(-log_odds) / (1 - stratum_risk[j])
    among_cases = shares * expit(log_odds) / stratum_risk[j]
    assert_allclose((n0 * among_controls + n1 * among_cases) / n, q)
