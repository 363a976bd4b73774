"""Time and memory at 1, 10 and 100 times each paper's size."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from contest import seconds
from design_jobs import raking_call, replicates_call
from regression_jobs import TERMS, misclassified_data, two_stage_data, validation_data

import mismeasure as mm
from mismeasure.multisource import MultiSourceStudy
from mismeasure.prose import printing_problems
from mismeasure.validation import ValidationStudy

FORMULA = "y ~ " + " + ".join(TERMS)


def misclassified(times):
    table = misclassified_data(1190 * times)
    return partial(mm.fit_misclassified, FORMULA, table, sensitivity=0.85, specificity=0.95)


def validated(times, **design):
    table = misclassified_data(3000 * times)
    flipped = np.random.default_rng(1).random(len(table)) < 0.08
    table = table.assign(
        truth=table["y"].where(table.index % 5 == 0),
        y=table["y"] ^ flipped,
        family=table.index // 4,
    )
    rates = {"sensitivity": "estimate", "specificity": "estimate"}
    return partial(mm.fit_misclassified, FORMULA, table, truth="truth", **rates, **design)


def exposure(times):
    table = misclassified_data(1190 * times).assign(x0=lambda t: (t["x0"] > 0) * 1)
    return partial(
        mm.fit_misclassified, FORMULA, table, misclassified="x0", sensitivity=0.9, specificity=0.9
    )


def two_stage(times):
    sample, counts = two_stage_data(2477 * times)
    return partial(mm.fit_two_stage, FORMULA, sample, strata="stratum", stage_one=counts)


def validation(method, times):
    study = ValidationStudy(619 * times, 56 * times, error_size=0.4)
    return partial(
        mm.fit_validation,
        data=study.draw(np.random.default_rng(1)),
        **study.model,
        method=method,
        check=False,
    )


def validation_logit(times):
    names = {"exposure": "x", "surrogate": "w", "link": "logit"}
    return partial(mm.fit_validation, "y ~ x + z", validation_data(3000 * times), **names)


def conditional(times):
    table = misclassified_data(622 * times)
    return partial(
        mm.fit_conditional_logit, FORMULA, table.assign(set=table.index // 3), matched="set"
    )


def sources(times):
    study = MultiSourceStudy(subjects=622 * times)
    names = {"exposure": "T", "reports": ["subject", "spouse"], "biomarker": "red_cell"}
    table = study.draw(np.random.default_rng(1))
    return partial(
        mm.fit_multisource,
        "case ~ T",
        table,
        **names,
        calibration=study.calibration,
        draws=500,
        seed=1,
    )


JOBS = {
    "Misclassified outcome (1,190)": misclassified,
    "The same, validated, with its twin (3,000)": validated,
    "The same, in clusters of four (3,000)": partial(validated, cluster="family"),
    "Two-stage ML (2,477 sampled)": two_stage,
    "Validation ML (675)": partial(validation, "ml"),
    "Validation ML, logit (3,000)": validation_logit,
    "Validation SPLE (675)": partial(validation, "sple"),
    "Misclassified exposure (1,190)": exposure,
    "Raking (3,000)": lambda times: raking_call(3000 * times),
    "Replicates ML (3,000)": lambda times: replicates_call(3000 * times),
    "Conditional logistic (622)": conditional,
    "Multiple sources (622; 2,000 draws)": sources,
}


def growth():
    rows = []
    for job, build in JOBS.items():
        for times in (1, 10, 100):
            fit = build(times)
            with printing_problems(quietly=True, stop=True):
                best = min(seconds(fit) for _ in range(3))
                tracemalloc.start()
                fit()
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
            rows.append({"job": job, "times": times, "ms": 1000 * best, "megabytes": peak / 1e6})
    return pd.DataFrame(rows)
