"""Synthetic validation studies, and the paper's likelihood written again without the library."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import mismeasure as mm

FAMILIES = ["gamma", "normal", "lognormal"]
PAIRS = [(e, k) for e in FAMILIES for k in ("log", "logit") if (e, k) != ("lognormal", "log")]
METHODS = ["uncorrected", "regression-calibration", "ml", "sp", "sple"]
TRUTH = np.array([-1.9, 0.15, 0.2])


def risk(link, predictor):
    return np.exp(predictor) if link == "log" else special.expit(predictor)


def distribution(error, m, v):
    if error == "gamma":
        return stats.gamma(v, scale=m / v)
    return stats.norm(m, np.exp(v)) if error == "normal" else stats.lognorm(np.exp(v), 0, np.exp(m))


def cohort(error="gamma", link="log", size=300, validated=100, seed=0):
    """The outcome y, surrogate s, covariate u, and exposure: "x" if validated, and "complete"."""
    rng = np.random.default_rng(seed)
    s, u = rng.uniform(0, 4, size), rng.integers(2, size=size)
    m, v = {
        "gamma": (1 + 0.8 * s, 6 + s),
        "normal": (1 + 0.8 * s, 0.05 * s),
        "lognormal": (0.2 + 0.3 * s, -1 + 0.05 * s),
    }[error]
    x = distribution(error, m, v).rvs(random_state=rng)
    y = rng.random(size) < risk(link, TRUTH[0] + TRUTH[1] * x + TRUTH[2] * u)
    known = np.where(np.arange(size) < validated, x, np.nan)
    return pd.DataFrame({"y": y * 1, "s": s, "u": u, "x": known, "complete": x})


def recalled(error="gamma", link="logit", size=300, validated=100, seed=0):
    """Those with the event overstate their exposure."""
    rng = np.random.default_rng(seed)
    m, v = {"gamma": (2.5, 6), "normal": (2.5, 0), "lognormal": (0.8, -1.1)}[error]
    x, u = distribution(error, m, v).rvs(size, random_state=rng), rng.integers(2, size=size)
    y = rng.random(size) < risk(link, TRUTH[0] + TRUTH[1] * x + TRUTH[2] * u)
    s = 0.5 + x + 0.8 * y + 0.7 * rng.normal(size=size)
    known = np.where(np.arange(size) < validated, x, np.nan)
    return pd.DataFrame({"y": y * 1, "s": s, "u": u, "x": known})


def selected_by_outcome(table, seed=0):
    """Validate the cases and those with a high surrogate more often."""
    chance = special.expit(-2 + table["y"] * (0.3 + 0.6 * table["s"]) + 0.1 * table["s"])
    chosen = np.random.default_rng([1, seed]).random(len(table)) < chance
    return table.assign(x=table["complete"].where(chosen))


def steep():
    """A risk that levels off at 1, so that a log-linear fit must meet its constraints."""
    table = cohort(size=120, validated=50)
    noise = np.random.default_rng(1).logistic(size=len(table))
    return table.assign(y=(2 * (table["complete"] - 2.5) > noise) * 1)


def fit(table, formula="y ~ x + u", **options):
    """The paper's model, unchecked."""
    paper = {"exposure": "x", "surrogate": "s", "mean": None, "spread": None, "check": False}
    if options.get("method", "ml") in ("ml", "sple"):
        paper["error"] = "gamma"
    return mm.fit_validation(formula, table, **paper | options)


def quiet_fit(table, formula="y ~ x + u", **options):
    with warnings.catch_warnings(action="ignore", category=mm.MismeasureWarning):
        return fit(table, formula, **options)


def everything(result):
    return np.concatenate([result.params, result.nuisance])


def jacobian(function, point, step=1e-5):
    """Central differences, with the parameters along the last axis."""
    moves = step * np.eye(len(point))
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in moves], -1)


def hessian(function, point, step=3e-4):
    return jacobian(lambda p: jacobian(function, p, step), point, step)


def log_density(error, x, m, v):
    """As `distribution(...).logpdf`, which is too slow for an optimiser."""
    if error == "gamma":
        return v * np.log(v / m) + (v - 1) * np.log(x) - v * x / m - special.gammaln(v)
    if error == "lognormal":
        return log_density("normal", np.log(x), m, v) - np.log(x)
    return -(((x - m) / np.exp(v)) ** 2) / 2 - v - np.log(2 * np.pi) / 2


def grid(error):
    """One Gauss-Legendre rule that covers every exposure in these studies."""
    t, weights = special.roots_legendre(120)
    if error == "normal":
        return 3 + 11 * t, 11 * weights
    x = np.exp(-1 + 5 * t)
    return x, 5 * weights * x


def reference_likelihood(table, error, link, external=None, differential=False):
    """Equation (4) for "y ~ x + u" with the paper's error model, in the order of `everything`."""
    seen, main = (
        {name: part[name].to_numpy()[:, None] for name in "yxsu"}
        for part in (table[table["x"].notna()], table[table["x"].isna()])
    )
    points, widths = grid(error)

    def joint(p, rows, x):
        chance = risk(link, p[0] + p[1] * x + p[2] * rows["u"])
        if differential:
            chance = np.minimum(chance, 1)
            of_error = log_density(error, x, p[3] + p[4] * rows["u"], p[5])
            of_error += log_density("normal", rows["s"], p[6] + p[7] * x + p[8] * rows["y"], p[9])
        else:
            of_error = log_density(error, x, p[3] + p[4] * rows["s"], p[5] + p[6] * rows["s"])
        return np.where(rows["y"] == 1, chance, 1 - chance) * np.exp(of_error)

    def likelihood(p):
        with np.errstate(all="ignore"):
            total = np.log(joint(p, seen, seen["x"])).sum()
            total += np.log(joint(p, main, points) @ widths).sum()
            if external is not None:
                x, s = external["x"].to_numpy(), external["s"].to_numpy()
                total += log_density(error, x, p[3] + p[4] * s, p[5] + p[6] * s).sum()
        return total if np.isfinite(total) else -1e10

    return likelihood


def clinics(size=1200, count=60, seed=0):
    """A survey in clinics that differ in their risk and their exposure, with weights "wt"."""
    rng = np.random.default_rng(seed)
    clinic = np.arange(size) % count
    risk_shift, exposure_shift = rng.normal(size=(2, count))[:, clinic]
    s = rng.uniform(0, 4, size)
    u = rng.integers(2, size=count)[clinic]
    x = rng.gamma(8, (1 + 0.8 * s) * np.exp(0.15 * exposure_shift) / 8)
    y = rng.random(size) < special.expit(-2 + 0.2 * x + 0.2 * u + 0.6 * risk_shift)
    known = np.where(rng.random(size) < 0.4, x, np.nan)
    columns = {"y": y * 1, "s": s, "u": u, "x": known, "clinic": clinic}
    return pd.DataFrame(columns).assign(wt=rng.integers(1, 5, size) + (s > 2))
