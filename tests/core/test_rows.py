"""The checks of how the rows were drawn: their counts, their missing values and their clusters."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mismeasure as mm

WHOLE = "weights are whole counts"
COUNTS = "weights are not sampling weights"
DROPPED = "the dropped rows do not depend on the outcome"
MATCHED = "the clusters are not matched sets"


def quiet_fit(formula, table, **options):
    with warnings.catch_warnings(action="ignore", category=mm.MismeasureWarning):
        return mm.fit_logistic(formula, table, **options)


def failures(formula, table, **options):
    checks = quiet_fit(formula, table, **options).checks
    return set(checks["check"][~checks["passed"]])


def people(size=3000, constant=-2.0):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.integers(2, size=size), "age": rng.normal(50, 10, size)})
    risks = special.expit(constant + 0.5 * table["x"] + 0.03 * (table["age"] - 50))
    return table.assign(y=rng.binomial(1, risks))


def census(mean_count, risk):
    rng = np.random.default_rng(0)
    cells = itertools.product(range(90), range(2), range(12))
    grid = pd.DataFrame(cells, columns=["age", "sex", "region"])
    sizes = mean_count * rng.lognormal(size=12)[grid["region"]]
    risks = special.expit(special.logit(risk) + (grid["age"] - 45) / 20)
    cases = grid.assign(y=1, n=rng.poisson(sizes * risks))
    others = grid.assign(y=0, n=rng.poisson(sizes * (1 - risks)))
    return pd.concat([cases, others])


WEIGHTS = {
    "a national survey's": lambda rng, y: rng.lognormal(10, 0.8, len(y)).round(),
    "from 1 to 20": lambda rng, y: rng.integers(1, 21, len(y)),
    "three strata": lambda rng, y: rng.choice([1, 4, 10], len(y)),
    "a tenth of the controls": lambda rng, y: np.where(y, 1, 10),
}


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + age"])
def test_whole_sampling_weights_are_told_from_counts(kind, formula):
    table = people()
    table["w"] = WEIGHTS[kind](np.random.default_rng(1), table["y"])
    with pytest.warns(mm.AssumptionWarning, match="'w' is taken as a count.*survey_weights"):
        mm.fit_logistic(formula, table, weights="w")
    assert failures("y ~ x", table[["y", "x", "w"]], weights="w") == {COUNTS}
    assert not failures(formula, table, survey_weights="w")


def test_repeated_rows_give_small_weights_away_when_the_outcome_is_common():
    table = people(constant=-0.25).drop(columns="age")
    table["w"] = np.random.default_rng(1).integers(1, 21, len(table))
    assert failures("y ~ x", table, weights="w") == {COUNTS}


def test_fractional_weights_get_one_warning_which_names_the_argument():
    table = people().assign(w=1000.5)
    with pytest.warns(mm.AssumptionWarning, match="survey_weights"):
        mm.fit_logistic("y ~ x", table, weights="w")
    assert failures("y ~ x", table, weights="w") == {WHOLE}


@pytest.mark.parametrize("mean_count", [2, 30, 5000])
@pytest.mark.parametrize("risk", [0.002, 0.3])
def test_a_large_table_is_not_taken_for_a_survey(mean_count, risk):
    table = census(mean_count, risk)
    with_extras = table.assign(number=range(len(table)), notes=[[]] * len(table))
    for version in (table, with_extras, table[["y", "sex", "n"]]):
        assert not failures("y ~ sex", version, weights="n")


def test_nor_is_one_whose_small_cells_are_suppressed_or_whose_outcome_is_derived():
    table = census(5000, 0.002)
    assert not failures("y ~ age", table[table["n"] >= 10], weights="n")
    derived = table[table["y"] == 0].assign(y=lambda t: t["age"] >= 65)
    assert not failures("y ~ sex", derived, weights="n")


@pytest.mark.parametrize("decimals", [-1, 0, 1, 6])
def test_nor_is_a_tabulation_of_amounts(decimals):
    table = people().round({"age": decimals})
    counted = table.value_counts().reset_index()
    assert not failures("y ~ x + age", counted, weights="count")


def with_gaps(of_cases, of_others):
    table = people()
    draws = np.random.default_rng(2).random((2, len(table)))
    chances = np.where(table["y"], of_cases, of_others)
    return table.assign(
        age=table["age"].mask(draws[0] < chances), x=table["x"].mask(draws[1] < 0.3)
    )


def dropped_row(table, **options):
    return quiet_fit("y ~ x + age", table, **options).checks.set_index("check").loc[DROPPED]


def test_the_test_of_dropped_rows_is_yatess_and_its_statistic_the_change_in_odds():
    table = with_gaps(0.2, 0.1)
    cells = pd.crosstab(table["y"], table.notna().all(axis=1))
    row = dropped_row(table)
    assert row["p_value"] == pytest.approx(stats.chi2_contingency(cells).pvalue)
    odds = [part["y"].mean() / (1 - part["y"].mean()) for part in (table.dropna(), table)]
    assert row["statistic"] == pytest.approx(odds[0] / odds[1])


def test_the_column_that_depends_on_the_outcome_is_named_and_its_remedy_recovers_the_fit():
    table = with_gaps(0.4, 0.05).assign(x=people()["x"])
    with pytest.warns(mm.MismeasureWarning) as caught:
        mm.fit_logistic("y ~ x + age", table)
    assert "above all in 'age'" in str(caught[-1].message)
    (note,) = (n for n in quiet_fit("y ~ x + age", with_gaps(0.4, 0.05)).notes if n.kind == DROPPED)
    assert note.columns == ("age",)
    raked = mm.fit_raking("y ~ x + age", table, proxies={"age": None}, strata="y")
    whole = mm.fit_logistic("y ~ x + age", people())
    assert np.all(np.abs(raked.params - whole.params) < 2 * whole.bse)


def test_dropped_rows_are_counted_as_subjects():
    table = with_gaps(0.4, 0.05).round({"age": -1})
    counted = table.value_counts(dropna=False).reset_index()
    assert dropped_row(counted, weights="count")["p_value"] == pytest.approx(
        dropped_row(table)["p_value"]
    )


@pytest.mark.parametrize("label", [np.nan, 9, "refused"])
def test_a_dropped_row_may_have_any_outcome_or_count(label):
    table = with_gaps(0.4, 0.05).assign(n=1).astype({"y": object, "n": object})
    first, second = table.index[table["age"].isna()][:2]
    spoilt = table.copy()
    spoilt.loc[first, "y"] = label
    spoilt.loc[second, "n"] = "unknown"
    expected = dropped_row(table.drop([first, second]))["p_value"]
    assert dropped_row(spoilt, weights="n")["p_value"] == pytest.approx(expected, abs=0)


def test_rows_missing_at_random_or_outside_the_population_pass():
    assert not failures("y ~ x + age", with_gaps(0.3, 0.3))
    table = with_gaps(0.4, 0.05)
    table["w"] = table["age"].notna() * 1.0
    assert not failures("y ~ x + age", table, survey_weights="w")
    lacking_outcomes = people().assign(y=lambda t: t["y"].mask(t.index < 500))
    assert quiet_fit("y ~ x", lacking_outcomes).checks.empty


@pytest.mark.parametrize("controls", [1, 4])
def test_matched_sets_are_sent_to_conditional_logit(controls):
    table = people()
    table["set"], place = np.divmod(table.index, controls + 1)
    assert not failures("y ~ x", table, cluster="set")
    table["y"] = place == 0
    with pytest.warns(mm.AssumptionWarning, match="matched sets.*fit_conditional_logit"):
        mm.fit_logistic("y ~ x", table, cluster="set")
    broken = table.sample(frac=0.9, random_state=0)
    assert failures("y ~ x", broken, cluster="set") == {MATCHED}
    counted = table[["set", "x", "y"]].value_counts().reset_index()
    assert failures("y ~ x", counted, cluster="set", weights="count") == {MATCHED}


@pytest.mark.parametrize("values", [np.arange(30), [0.1, 0.5, 0.9], ["1.5", "2.5", "3"]])
def test_a_continuous_outcome_is_told_to_be_yes_or_no(values):
    table = people(30).assign(y=np.resize(values, 30))
    with pytest.raises(mm.InputError, match="holds amounts.*must be yes/no.*threshold") as error:
        mm.fit_logistic("y ~ x", table)
    assert "missing" not in str(error.value)


def test_a_few_codes_still_get_advice_about_missing_values():
    with pytest.raises(mm.InputError, match="mark a missing value"):
        quiet_fit("y ~ x", people(30).assign(y=[0, 1, 9] * 10))


def test_a_bias_grid_warns_of_sampling_weights_without_claiming_to_take_them():
    table = people().assign(w=5000)
    with pytest.warns(mm.AssumptionWarning, match="to a fit that has that argument"):
        mm.bias_grid("y ~ x", table, term="x", sensitivity=[0.9], specificity=[0.99], weights="w")
