"""Ordinary questions on real cohorts, with the truth hidden for most subjects and then revealed.

Each replication draws a cohort with replacement, and hides one true column outside a subsample. The
target is the logistic fit to the whole cohort. The questions were written down before any was run.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd

from .. import datasets
from ..core._ordinary import fit_logistic
from ..core.formulas._formula import parse_formula
from ..core.inference._result import FitResult
from ..misclassified import fit_misclassified
from ..raking import fit_raking
from ..two_stage import fit_two_stage
from ..validation import fit_validation
from .intervals import fit_or_none, interval_rows

# The usual clinical limits, and for fibre about the cohort's median.
_OBESE_BMI = 30
_DIABETIC_A1C = 6.5
_LOW_HDL = 40
_HIGH_SYSTOLIC = 140
_LOW_FIBRE = 15
_AGE_GROUPS = (40, 60)


@cache
def _nhanes() -> pd.DataFrame:
    adults = datasets.load("nhanes")

    def flag(values: pd.Series, condition: pd.Series) -> pd.Series:
        return condition.astype(float).where(values.notna())

    bmi = adults["weight"] / (adults["height"] / 100) ** 2
    reported_bmi = adults["reported_weight"] / (adults["reported_height"] / 100) ** 2
    systolic = adults[["systolic_1", "systolic_2", "systolic_3"]].mean(axis=1, skipna=False)
    fibre = (adults["fibre_1"] + adults["fibre_2"]) / 2
    return adults.assign(
        bmi=bmi,
        reported_bmi=reported_bmi,
        systolic=systolic,
        fibre=fibre,
        age_group=np.digitize(adults["age"], _AGE_GROUPS),
        obese=flag(bmi, bmi >= _OBESE_BMI),
        reported_obese=flag(reported_bmi, reported_bmi >= _OBESE_BMI),
        diabetes=flag(adults["a1c"], adults["a1c"] >= _DIABETIC_A1C),
        low_hdl=flag(adults["hdl"], adults["hdl"] < _LOW_HDL),
        high_bp=flag(systolic, systolic >= _HIGH_SYSTOLIC),
        high_bp_1=flag(adults["systolic_1"], adults["systolic_1"] >= _HIGH_SYSTOLIC),
        low_fibre=flag(fibre, fibre < _LOW_FIBRE),
        low_fibre_1=flag(adults["fibre_1"], adults["fibre_1"] < _LOW_FIBRE),
    )


@cache
def _wilms() -> pd.DataFrame:
    children = datasets.load("wilms-children")
    return children.assign(
        relapse=children["rel"],
        unfavourable=children["histol"] - 1,
        local=children["instit"] - 1,
        late=(children["stage"] > 2).astype(int),
        age=children["months"] / 12,
    )


@dataclass(frozen=True)
class Question:
    """A `formula` whose column `true` is known for a `fraction` of `size` subjects.

    With `strata`, equal numbers come from each cell of those and the outcome, as far as the cells allow.
    """

    model: Callable[["Question", pd.DataFrame], FitResult]
    source: Callable[[], pd.DataFrame]
    formula: str
    true: str
    proxy: str | None
    size: int
    fraction: float
    strata: tuple[str, ...] = ()

    @cached_property
    def cohort(self) -> pd.DataFrame:
        """The source's rows that have every column of the question."""
        table = self.source()
        outcome, predictors = parse_formula(self.formula, table)
        used = {outcome, *predictors.columns, self.proxy, *self.strata}
        return table[[name for name in table if name in used]].dropna()

    @cached_property
    def target(self) -> dict[str, float]:
        fit = fit_logistic(self.formula, self.cohort, check=False)
        return fit.params.drop("Intercept").to_dict()

    @cached_property
    def cells(self) -> list[str]:
        """The columns by which the subsample is drawn."""
        outcome, _ = parse_formula(self.formula, self.cohort)
        return [outcome, *self.strata] if self.strata else []

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        full = self.cohort.iloc[rng.integers(len(self.cohort), size=self.size)]
        full = full.reset_index(drop=True)
        cells = [np.arange(self.size)]
        if self.cells:
            # The smallest come first, so that what they cannot supply passes to the others.
            cells = sorted(full.groupby(self.cells).indices.values(), key=len)
        chosen = np.zeros(self.size, dtype=bool)
        for done, cell in enumerate(cells):
            share = (round(self.fraction * self.size) - chosen.sum()) // (len(cells) - done)
            chosen[rng.choice(cell, min(len(cell), share), replace=False)] = True
        return full.assign(**{self.true: full[self.true].where(chosen)})


def _misclassified(question: Question, seen: pd.DataFrame, is_covariate: bool) -> FitResult:
    # The test takes the true column's name, so that every fit has the same terms.
    return fit_misclassified(
        question.formula,
        seen.assign(**{"gold": seen[question.true], question.true: seen[question.proxy]}),
        truth="gold",
        sensitivity="estimate",
        specificity="estimate",
        misclassified=question.true if is_covariate else None,
    )


def _validation(question: Question, seen: pd.DataFrame) -> FitResult:
    assert question.proxy is not None
    return fit_validation(
        question.formula, seen, exposure=question.true, surrogate=question.proxy, link="logit"
    )


def _two_stage(question: Question, seen: pd.DataFrame) -> FitResult:
    return fit_two_stage(question.formula, seen, strata=question.strata, design="cohort")


def _raking(question: Question, seen: pd.DataFrame) -> FitResult:
    proxies = {question.true: question.proxy}
    return fit_raking(question.formula, seen, proxies=proxies, strata=question.cells)


_outcome = partial(Question, partial(_misclassified, is_covariate=False))
_covariate = partial(Question, partial(_misclassified, is_covariate=True))
_amount = partial(Question, _validation)
_stage_two = partial(Question, _two_stage)

# fmt: off
QUESTIONS = {
    "A misclassified outcome": [
        _outcome(_nhanes, "diabetes ~ age + female + bmi", "diabetes", "told_diabetes", 4000, 0.10),
        _outcome(_nhanes, "obese ~ age + female + told_diabetes", "obese", "reported_obese", 3000, 0.10),
        _outcome(_nhanes, "high_bp ~ age + female + bmi", "high_bp", "high_bp_1", 2000, 0.20),
        _outcome(_nhanes, "low_fibre ~ age + female + bmi", "low_fibre", "low_fibre_1", 2000, 0.25),
        _outcome(_wilms, "unfavourable ~ age + C(stage)", "unfavourable", "local", 4000, 0.15),
    ],
    "A misclassified covariate": [
        _covariate(_nhanes, "diabetes ~ obese + age + female", "obese", "reported_obese", 4000, 0.10),
        _covariate(_nhanes, "low_hdl ~ diabetes + age + female", "diabetes", "told_diabetes", 3000, 0.15),
        _covariate(_nhanes, "told_diabetes ~ high_bp + age + bmi", "high_bp", "high_bp_1", 2000, 0.20),
        _covariate(_nhanes, "high_bp ~ bmi + age + diabetes", "diabetes", "told_diabetes", 3000, 0.10),
        _covariate(_wilms, "relapse ~ unfavourable + C(stage) + age", "unfavourable", "local", 4000, 0.10),
    ],
    "A mismeasured amount": [
        _amount(_nhanes, "diabetes ~ bmi + age + female", "bmi", "reported_bmi", 3000, 0.10),
        _amount(_nhanes, "low_hdl ~ weight + height + age + female", "weight", "reported_weight", 2000, 0.10),
        _amount(_nhanes, "high_bp ~ bmi + age + female", "bmi", "reported_bmi", 3000, 0.05),
        _amount(_nhanes, "told_diabetes ~ systolic + age + bmi", "systolic", "systolic_1", 1500, 0.20),
        _amount(_nhanes, "obese ~ fibre + age + female", "fibre", "fibre_1", 2000, 0.25),
    ],
    "Two stages": [
        _stage_two(_wilms, "relapse ~ unfavourable + C(stage) + age", "unfavourable", "local", 4000, 0.15, ("local",)),
        _stage_two(_wilms, "relapse ~ unfavourable * late + age", "unfavourable", "local", 4000, 0.20,
                   ("local", "late")),
        _stage_two(_nhanes, "told_diabetes ~ hdl + age + female", "hdl", None, 4000, 0.10, ("age_group",)),
        _stage_two(_nhanes, "diabetes ~ bmi + age + female", "bmi", "reported_bmi", 4000, 0.10, ("reported_obese",)),
    ],
}
# fmt: on
NUMBERED = dict(enumerate((one for kind in QUESTIONS.values() for one in kind), start=1))


@dataclass(frozen=True)
class RealQuestionsStudy:
    """Every question, by its paper's "model", that fit's "design-based" twin, and "raking".

    A term is named with its question's number, as "3: age".
    """

    batch_size: ClassVar[int] = 5

    def replicate(self, streams: Sequence[np.random.Generator]) -> pd.DataFrame:
        rows = []
        for k, rng in enumerate(streams):
            for (number, question), own in zip(
                NUMBERED.items(), rng.spawn(len(NUMBERED)), strict=True
            ):
                seen = question.draw(own)
                model = fit_or_none(partial(question.model, question, seen))
                fits = {
                    "model": model,
                    "design-based": None if model is None else model.design_based,
                    "raking": fit_or_none(partial(_raking, question, seen)),
                }
                for method, fit in fits.items():
                    for row in interval_rows(fit, question.target):
                        row["term"] = f"{number}: {row['term']}"
                        rows.append({"replication": k, "method": method, **row})
        return pd.DataFrame(rows)


def rates_by_term(results: pd.DataFrame) -> pd.DataFrame:
    """By method, question and term: the shares "covered", "warned" and "silent", and the median "width".

    "kind" is the question's, and "is_hidden" flags the terms that are the hidden column itself.
    """
    silent = (1 - results["covered"]) * (1 - results["warned"])
    rates = results.assign(silent=silent).groupby(["method", "term"], sort=False)
    table = rates[["covered", "warned", "silent"]].mean().join(rates["width"].median())
    table = table.reset_index()
    names = {
        f"{number}: {term}": (number, term)
        for number, question in NUMBERED.items()
        for term in question.target
    }
    table["question"], table["term"] = zip(*table["term"].map(names), strict=True)
    kinds = [kind for kind, questions in QUESTIONS.items() for _ in questions]
    table["kind"] = table["question"].map(dict(zip(NUMBERED, kinds, strict=True)))
    hidden = table["question"].map({number: one.true for number, one in NUMBERED.items()})
    table["is_hidden"] = table["term"] == hidden
    return table.set_index(["method", "question", "term"])


def lesson_figures(results: pd.DataFrame, kind: str) -> dict[str, float]:
    """What a lesson quotes of the questions of one `kind`: the models' rates, and their twins'."""
    rates = rates_by_term(results)
    rates = rates[rates["kind"] == kind]
    model = rates.loc["model"]
    twin = rates.loc["design-based"]
    return {
        "questions": len(QUESTIONS[kind]),
        "covered": model["covered"].mean(),
        "worst": model["covered"].min(),
        "worst_silent": model["silent"].max(),
        "design_covered": twin["covered"].mean(),
        "design_worst": twin["covered"].min(),
        "wider": (twin["width"] / model["width"]).median() - 1,
        "most_wider": (twin["width"] / model["width"]).max() - 1,
    }
