"""The NHANES adults, with invented clinics and survey weights, and a subsample for the outcome."""

import sys

import numpy as np

import mismeasure as mm


def adults():
    """Clinics hold people of like age and weight, and the survey weights depend on the outcome."""
    table = mm.datasets.load("nhanes")
    order = (table["age"] // 10 * 1000 + table["reported_weight"]).rank(method="first")
    chosen = (table["told_diabetes"] == 1) | (table.index % 3 == 0)
    return table.assign(
        clinic=(order // 8).astype(int) % 150,
        wt=np.round(900 + 400 * (table.index % 7) + 30 * table["age"] * (table["a1c"] < 6)),
        high=((table["a1c"] >= 6.5) * 1).where(chosen),
    )


if __name__ == "__main__":
    adults().to_csv(sys.argv[1], index=False)
