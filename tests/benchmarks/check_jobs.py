"""What the checks cost: each default fit to a sound study, beside the same fit without them.

A fit with an internal validation sample makes its design-based twin as well.
"""

from functools import partial

import numpy as np
from contest import Contest

from mismeasure._replication.stress import FAMILIES

# A fit with its checks and its twin may take 2.5 times as long as the bare fit.
TARGET = 1 / 2.5
WITH_A_TWIN = {"misclassified", "two-stage", "validation", "exposure-and-panels"}


def checks_of(family):
    def job():
        kind, draw = next(iter(FAMILIES[family].values()))
        fit = draw(np.random.default_rng(1))[0]

        def agree(ours, theirs):
            assert kind == "sound" and len(ours.checks) and ours.params.equals(theirs.params)
            assert (ours.design_based is not None) == (family in WITH_A_TWIN)

        name = f"With checks{' and twin' if family in WITH_A_TWIN else ''}: {family}"
        return Contest(
            name,
            "The same fit without them",
            TARGET,
            fit,
            partial(fit, check=False),
            agree,
            rounds=25,
        )

    job.__name__ = f"checks_{family.replace('-', '_')}"
    return job


JOBS = [checks_of(family) for family in FAMILIES]
