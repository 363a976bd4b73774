"""What a column is called changes no estimate, verdict or kind of warning."""

import warnings
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.special import expit

import mismeasure as mm


def synthetic_study(size=700):
    """The error is differential and grows with z, so that checks fail as well as pass."""
    rng = np.random.default_rng(11)
    z = rng.normal(size=size)
    group = rng.choice(["p", "q"], size)
    truth = rng.gamma(9, 0.2, size) * np.exp(0.15 * z)
    y = (rng.random(size) < expit(-2.2 + 0.7 * truth + 0.5 * z + 0.4 * (group == "q"))) * 1
    a, b = truth * rng.lognormal(0.15 * y, 0.25 * np.exp(0.3 * z), (2, size))
    seen = rng.random(size) < expit(z - 0.3)
    return pd.DataFrame(
        {
            "y": y,
            "x": np.where(seen, truth, np.nan),
            "z": z,
            "group": group,
            "a": a,
            "b": b,
            "c": rng.normal(truth, 0.5),
            "high": (a > 2) * 1,
            "test": y ^ (rng.random(size) < 0.05 + 0.2 * (z > 0)),
            "gold": np.where(seen, y, np.nan),
            "gold_high": np.where(seen, truth > 2, np.nan),
            "set": pd.Series(y).groupby(y).cumcount() % 120,
            "count": rng.integers(1, 3, size),
        }
    )


TABLE = synthetic_study()
# The exposure that no column holds has a name too.
ROLES = [*TABLE.columns, "latent"]


def formula(n, outcome, exposure, interaction=False):
    text = f"`{outcome}` ~ `{exposure}` + `{n.z}` + `{n.group}`"
    return f"{text} + `{exposure}`:`{n.group}`" if interaction else text


def misclassified(n, table):
    rates = {"sensitivity": "estimate", "specificity": "estimate"}
    return mm.fit_misclassified(formula(n, n.test, n.c), table, truth=n.gold, **rates)


def misclassified_covariate(n, table):
    rates = {"sensitivity": "estimate", "specificity": "estimate", "rates_by": n.group}
    model = formula(n, n.y, n.high)
    return mm.fit_misclassified(model, table, misclassified=n.high, truth=n.gold_high, **rates)


def two_stage(n, table):
    model = formula(n, n.y, n.x)
    return mm.fit_two_stage(model, table, strata=[n.high, n.group], weights=n.count)


def raking(n, table):
    return mm.fit_raking(formula(n, n.y, n.x), table, proxies={n.x: n.a}, strata=n.group)


def validation(**options):
    def fit(n, table):
        model = formula(n, n.y, n.x, interaction=options.get("method") == "ml")
        return mm.fit_validation(model, table, exposure=n.x, surrogate=n.a, **options)

    return fit


def replicates(n, table):
    model = formula(n, n.y, n.latent, interaction=True)
    return mm.fit_replicates(model, table, exposure=n.latent, replicates=[n.a, n.b])


def sources(**options):
    def fit(n, table):
        return mm.fit_multisource(
            formula(n, n.y, n.latent, interaction=True),
            table,
            exposure=n.latent,
            reports=[n.a, n.b],
            biomarker=n.c,
            calibration=(0, 1),
            **options,
        )

    return fit


FITS = {
    "logistic": lambda n, table: mm.fit_logistic(formula(n, n.y, n.x), table, weights=n.count),
    "conditional": lambda n, table: mm.fit_conditional_logit(
        formula(n, n.y, n.a), table, matched=n.set
    ),
    "misclassified": misclassified,
    "misclassified covariate": misclassified_covariate,
    "two-stage": two_stage,
    "raking": raking,
    "validation ml": validation(method="ml", link="logit"),
    "validation sp": validation(method="sp", link="logit"),
    "validation calibration": validation(method="regression-calibration", link="log"),
    "replicates": replicates,
    "sources em": sources(method="em", standard_errors="naive"),
    "sources gibbs": sources(seed=1, chains=2, burn_in=50, draws=50),
}

# Each holds the one before it, so any search for part of a name goes wrong in one order or the other.
NESTED = ["fat" + "her_age_at_entry"[:length] for length in range(len(ROLES))]
AWKWARD = [
    *["fat", "father_age", "f", "T", "C", "I", "np", "log", "class", "index", "1st", "Größe"],
    *["dose (mg)", "50% dose", "a:b", "a + b", "x[T.q]", "{0}", "{terms}", "it's", 'say "no"'],
    *["weights", "validated", "mean", "spread", "outcome", "exposure", "stratum", "Intercept2"],
]


def fitted(name, names):
    renaming = dict(zip(ROLES, names, strict=True))
    with warnings.catch_warnings(action="ignore", category=mm.MismeasureWarning):
        return FITS[name](SimpleNamespace(**renaming), TABLE.rename(columns=renaming))


@cache
def with_plain_names(name):
    return fitted(name, [f"column_{letter}" for letter in "abcdefghijklmn"])


def assert_unchanged(name, names):
    plain = with_plain_names(name)
    renamed = fitted(name, names)
    np.testing.assert_allclose(renamed.params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(renamed.bse, plain.bse, rtol=1e-6)
    columns = ["check", "statistic", "p_value", "passed"]
    pd.testing.assert_frame_equal(renamed.checks[columns], plain.checks[columns], atol=1e-6)
    assert [note.kind for note in renamed.notes] == [note.kind for note in plain.notes]


def test_the_study_fails_checks_in_every_estimator():
    for name in (
        "misclassified covariate",
        "two-stage",
        "raking",
        "validation calibration",
        "replicates",
        "sources em",
    ):
        assert not with_plain_names(name).checks["passed"].all(), name


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("names", [NESTED, NESTED[::-1]], ids=["growing", "shrinking"])
def test_one_name_may_be_part_of_another(name, names):
    assert_unchanged(name, names)


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=15, deadline=None, derandomize=True, phases=[Phase.generate])
@given(names=st.permutations(AWKWARD))
def test_names_may_be_awkward(name, names):
    assert_unchanged(name, names[: len(ROLES)])
