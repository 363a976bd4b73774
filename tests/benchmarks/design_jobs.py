"""Raking beside R's survey, and repeated measurements beside an ordinary regression."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from contest import Contest, require_r
from regression_jobs import TERMS, cohort

import mismeasure as mm

FORMULA = "y ~ " + " + ".join(TERMS)


def raking_call(rows):
    table, rng = cohort(rows)
    table = table.assign(
        proxy=rng.normal(table["x0"]), x0=table["x0"].where(table.index < rows / 10)
    )
    return partial(mm.fit_raking, FORMULA, table, proxies={"x0": "proxy"}, strata="y")


def raking():
    require_r("survey", "r-cran-survey and r-cran-mass")
    ours = raking_call(30_000)

    def theirs():
        script, formulas = (
            Path(__file__).with_name("raking.R"),
            [FORMULA, FORMULA.replace("x0", "proxy"), "~ y"],
        )
        with tempfile.TemporaryDirectory() as folder:
            ours.args[1].to_csv(Path(folder, "data.csv"), index=False)
            subprocess.run(["Rscript", script, *formulas], cwd=folder, check=True)
            fit = pd.read_csv(Path(folder, "fit.csv"))
        fit.attrs["seconds"] = fit["seconds"][0]
        return fit

    def agree(ours, theirs):
        np.testing.assert_allclose(ours.params, theirs["coef"], atol=1e-5)
        np.testing.assert_allclose(ours.bse, theirs["se"], rtol=0.03)

    return Contest(
        "Raking, checked, 30,000 rows",
        "R's survey, without its start or reading",
        20,
        ours,
        theirs,
        agree,
        rounds=15,
    )


def replicates_call(rows):
    table, rng = cohort(rows)
    table = table.assign(a=rng.normal(table["x0"], 0.8), b=rng.normal(table["x0"], 0.8))
    return partial(mm.fit_replicates, "y ~ x0 + x1", table, exposure="x0", replicates=["a", "b"])


def replicates():
    ours = replicates_call(30_000)
    y, design = ours.args[1]["y"].to_numpy(), sm.add_constant(ours.args[1][TERMS[:2]].to_numpy())

    def agree(ours, theirs):
        assert ours.converged and np.all(np.abs(ours.params - theirs.params) < 3 * ours.bse)

    return Contest(
        "Replicates ML, checked, 30,000 rows",
        "statsmodels' Logit on the true exposure",
        0.05,
        ours,
        lambda: sm.Logit(y, design).fit(disp=False),
        agree,
        rounds=15,
    )
