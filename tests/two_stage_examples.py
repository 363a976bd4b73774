"""Two-stage studies that several test files fit."""

import numpy as np
import pandas as pd

import mismeasure as mm

METHODS = ("wl", "pl", "schill", "ml")


def counts(rows):
    """Rows of (outcome, stratum, covariate or None if not sampled, count)."""
    return pd.DataFrame(rows, columns=["y", "s", "x", "n"]).astype({"x": float})


def small_study():
    """Three strata that `y ~ x` does not saturate, so that the four methods all differ."""
    sampled_and_not = {
        (0, "a"): (9, 4, 2, 140),
        (1, "a"): (5, 4, 3, 31),
        (0, "b"): (4, 7, 3, 85),
        (1, "b"): (2, 5, 6, 52),
        (0, "c"): (2, 3, 6, 28),
        (1, "c"): (1, 4, 9, 44),
    }
    return counts(
        (*cell, x, n)
        for cell, numbers in sampled_and_not.items()
        for x, n in zip((0, 1, 2, None), numbers, strict=True)
    )


def without_cell(table, outcome, stratum):
    return table[(table["y"] != outcome) | (table["s"] != stratum)]


def two_tables(table):
    """The stage-two rows, and the stage-one counts."""
    return table.dropna(), table.groupby(["y", "s"])["n"].sum().reset_index(name="count")


def fit(table, formula="y ~ x", **options):
    return mm.fit_two_stage(formula, table, **{"strata": "s", "weights": "n", **options})


def assert_same_fit(first, second, tolerance=1e-7):
    np.testing.assert_allclose(first.params, second.params, atol=tolerance, equal_nan=False)
    np.testing.assert_allclose(
        first.cov_params(), second.cov_params(), atol=tolerance, equal_nan=False
    )


def cohort(size=3000, per_cell=60, seed=0):
    """A row for everyone, who has z and the stratum s. Only stage two has x."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, size))
    y = rng.logistic(size=size) < -1.5 + 0.5 * x + 0.3 * z
    s = np.digitize(x + rng.normal(size=size), [-0.7, 0.7])
    people = pd.DataFrame({"y": 1 * y, "x": x, "z": z, "s": s})
    return people.assign(x=people["x"].where(people.groupby(["y", "s"]).cumcount() < per_cell))


def clinics():
    """A cohort in 150 clinics that differ in risk and in z, with survey weights that depend on z."""
    rng = np.random.default_rng(0)
    clinic = rng.integers(150, size=6000)
    x = rng.normal(size=6000)
    z = rng.normal(size=150)[clinic]
    y = rng.logistic(size=6000) < -1.2 + 0.5 * x + 0.3 * z + rng.normal(size=150)[clinic]
    people = pd.DataFrame({"y": 1 * y, "x": x, "z": z, "clinic": clinic})
    people["s"] = 1 * (x + rng.normal(size=6000) > 0.5)
    people["wt"] = np.exp(0.3 * z + 0.3 * rng.normal(size=6000))
    return people.assign(x=people["x"].where(people.groupby(["y", "s"]).cumcount() < 400))
