"""Which estimate a report leads with, its intervals, and its clusters and survey weights."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import mismeasure as mm
from analysis_pages import analyse
from mismeasure.plots import _forest, _sensitivity

pytestmark = [
    pytest.mark.filterwarnings("ignore::mismeasure.MismeasureWarning"),
    pytest.mark.usefixtures("off_screen"),
]

ESTIMATED = {"sensitivity": "estimate", "specificity": "estimate"}
# By page: its estimator, its arguments for the `cohort`, and the uncorrected fit's formula.
PAGES = {
    "misclassified-outcome": (
        mm.fit_misclassified,
        {"formula": "test ~ x", "truth": "gold", **ESTIMATED},
        "test ~ x",
    ),
    "validation-study": (
        mm.fit_validation,
        {"formula": "y ~ true_x", "exposure": "true_x", "surrogate": "w", "link": "logit"},
        "y ~ w",
    ),
    "two-stage": (
        mm.fit_two_stage,
        {"formula": "y ~ true_x", "strata": "high", "design": "cohort", "method": "ml"},
        "y ~ true_x",
    ),
    "raking": (
        mm.fit_raking,
        {"formula": "y ~ true_x", "proxies": {"true_x": "w"}, "strata": None},
        "y ~ w",
    ),
    "replicates": (
        mm.fit_replicates,
        {"formula": "y ~ dose", "exposure": "dose", "replicates": "w", "error_variance": 0.25},
        "y ~ w",
    ),
}
WITH_TWO = ["misclassified-outcome", "validation-study", "two-stage"]


@pytest.fixture
def cohort():
    """A sound study of 30 clinics, whose numbers differ only beyond a float's last digit."""
    rng = np.random.default_rng(0)
    size = 1200
    clinic = rng.integers(30, size=size)
    x = rng.normal(size=size)
    y = rng.logistic(size=size) < 0.7 * x - 0.5
    w = x + rng.normal(scale=0.5, size=size)
    measured = rng.random(size) < 0.3
    return pd.DataFrame(
        {
            "y": y * 1,
            "test": (y ^ (rng.random(size) < 0.1)) * 1,
            "gold": np.where(measured, y, np.nan),
            "x": x,
            "true_x": np.where(measured, x, np.nan),
            "w": w,
            "high": (w > 0) * 1,
            "clinic": [f"1234567890123456789{number:02d}" for number in clinic],
            "wt": rng.uniform(1, 4, size),
        }
    )


def both(page, table, **more):
    """The page's variables, and the same fit made directly."""
    estimator, arguments, _ = PAGES[page]
    table.to_csv("cohort.csv", index=False)
    arguments = arguments | more
    made = analyse(page, data_file="cohort.csv", **arguments)
    arguments.pop("interval", None)
    return made, estimator(data=table, **arguments)


def quoted(text):
    """Each ratio in `text`, with its limits."""
    cells = re.findall(r"([\d.]+) \((?:95% \w+ interval )?([\d.]+) to ([\d.]+)\)", text)
    return np.array(cells, dtype=float)


def ratios(*fits, method="auto"):
    """Those of each fit's last term, to the two places that a report shows at least."""
    rows = [fit.ratio(fit.params.index[-1], method=method) for fit in fits]
    return pytest.approx(np.array(rows), abs=0.0051)


def assert_rows(made, name, fit, method="auto"):
    rows = made["results"].query("fit == @name").set_index("term")
    expected = fit.tidy(method=method)
    np.testing.assert_allclose(rows[expected.columns], expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("page", WITH_TWO)
def test_a_sound_design_based_estimate_leads_everywhere(page, cohort, monkeypatch):
    drawn = {}
    draw_forest = _forest.draw_forest

    def forest(rows, *rest):
        drawn.setdefault("forest", rows)
        return draw_forest(rows, *rest)

    def sensitivity(panels, reported, *rest):
        drawn.update(panels=panels, reported=reported)

    monkeypatch.setattr(_forest, "draw_forest", forest)
    monkeypatch.setattr(_sensitivity, "draw_sensitivity", sensitivity)
    made, fit = both(page, cohort)
    raked = fit.design_based
    naive = mm.fit_logistic(PAGES[page][2], cohort)

    first, second = made["report"].result.splitlines()
    assert quoted(first) == ratios(raked) and "95% adjusted interval" in first
    assert quoted(second) == ratios(fit, naive) and fit._twin.assumption in second
    model_width, design_width = (np.ptp(one.conf_int().iloc[-1]) for one in (fit, raked))
    assert f"{1 - model_width / design_width:.0%} narrower" in second
    assert quoted(made["headline"]) == ratios(raked, fit, naive)
    assert list(drawn["forest"]["fit"]) == ["design-based", "model-based", "naive"]

    (what_if,) = drawn["panels"].values()
    unchanged = raked.tidy().iloc[-1][["estimate", "lower", "upper"]]
    assert list(what_if.loc[1.0]) == pytest.approx(list(unchanged))
    assert drawn["reported"] == pytest.approx(unchanged["estimate"])
    assert what_if["estimate"].nunique() == 5

    assert list(made["results"]["fit"].unique()) == ["naive", "corrected", "design-based"]
    assert_rows(made, "corrected", fit)
    assert_rows(made, "design-based", raked)
    methods = made["report"].methods("THE MODEL.")
    assert methods.index("design-based") < methods.index("THE MODEL.")
    assert "We took the subjects to be independent." in methods


def test_a_sample_that_gives_no_design_based_estimate_is_said_to(cohort):
    only_positives = cohort.assign(gold=cohort["gold"].where(cohort["test"] == 1))
    made, fit = both("misclassified-outcome", only_positives, sensitivity=0.9)
    assert fit.design_based is None
    result, reason = made["finding"].splitlines()[:2]
    assert quoted(result)[:1] == ratios(fit)
    assert reason.startswith("There is no design-based estimate")
    assert fit._twin.why_none in reason and reason in made["report"].warnings
    assert set(made["results"]["fit"]) == {"naive", "corrected"}


def test_a_design_based_estimate_in_doubt_comes_second(cohort):
    chosen_by_x = cohort.assign(gold=cohort["gold"].where((cohort["x"] > 0) | (cohort.index < 200)))
    made, fit = both("misclassified-outcome", chosen_by_x)
    result, reason = made["finding"].splitlines()[:2]
    assert quoted(result)[:1] == ratios(fit)
    assert "is in doubt" in reason and "Who was validated depends on 'x'" in reason
    assert "Run analyse-raking, with 'test', 'x' as strata" in reason
    assert quoted(made["headline"])[:2] == ratios(fit, fit.design_based)
    assert "Design-based (in doubt)" in made["headline"] and "FAILED" in made["report"].checks()


def test_skipping_the_checks_is_said_to_lose_the_design_based_estimate(cohort):
    made, _ = both("two-stage", cohort, check=False)
    assert "because check is false" in made["finding"]
    assert "design-based" not in both("raking", cohort, check=False)[0]["finding"]


def test_a_warning_about_the_model_points_to_the_report_and_not_to_python(cohort):
    differential = cohort.assign(test=cohort["test"].mask(cohort["x"] > 0.8, 1))
    made, fit = both("misclassified-outcome", differential)
    assert any("fit.design_based" in note for note in fit.notes)
    for text in (made["finding"], " ".join(made["report"].warnings)):
        assert "fit.design_based" not in text and "which this report gives first" in text
    assert "Warning, about the model-based estimate." in made["finding"]


def test_a_warning_about_dropped_rows_names_the_raking_page(cohort):
    gaps = cohort.assign(x=cohort["x"].mask((cohort["test"] == 1) & (cohort.index < 500)))
    made, fit = both("misclassified-outcome", gaps)
    assert any("fit_raking" in note for note in fit.notes)
    assert "running analyse-raking" in made["finding"] and "fit_raking" not in made["finding"]


@pytest.mark.parametrize(
    "interval, kind", [("auto", "profile"), ("wald", "Wald"), ("profile", "profile")]
)
def test_an_interval_is_named_for_what_it_is(interval, kind):
    made = analyse("misclassified-outcome", interval=interval)
    women = mm.datasets.load("cessation")
    fit = mm.fit_misclassified(
        "quit ~ light", women, weights="count", sensitivity=1, specificity=0.9
    )
    assert_rows(made, "corrected", fit, interval)
    lower = fit.ratio("light", method=interval)["lower"]
    assert f"(95% {kind} interval {lower:.2f} to" in made["report"].result
    assert f"({lower:.2f} to" in made["headline"] and kind in made["headline"]
    assert ("may not hold here" in made["finding"]) == (interval == "wald")


def test_the_design_based_estimate_keeps_its_own_interval(cohort):
    made, fit = both("misclassified-outcome", cohort, interval="wald")
    assert_rows(made, "corrected", fit, "wald")
    assert_rows(made, "design-based", fit.design_based)


@pytest.mark.parametrize("more", [{"method": "wl"}, {"method": "wl", "cluster": "clinic"}])
def test_a_profile_that_cannot_be_had_is_refused(cohort, more):
    with pytest.raises(mm.InputError, match="no profile likelihood"):
        both("two-stage", cohort, interval="profile", **more)


@pytest.mark.parametrize("page", PAGES)
def test_clusters_and_survey_weights_reach_every_fit(page, cohort, capsys, monkeypatch):
    panels = {}
    monkeypatch.setattr(_sensitivity, "draw_sensitivity", lambda drawn, *rest: panels.update(drawn))
    cohort.loc[:4, "wt"] = 0
    design = {"cluster": "clinic", "survey_weights": "wt"}
    made, fit = both(page, cohort, **design, **({"method": "wl"} if page == "two-stage" else {}))
    assert_rows(made, "corrected", fit)
    assert_rows(made, "naive", mm.fit_logistic(PAGES[page][2], cohort, **design))
    leading = fit.design_based or fit
    assert quoted(made["finding"])[:1] == ratios(leading)
    (what_if,) = panels.values()
    assert list(what_if.loc[1.0])[1:] == pytest.approx(list(leading.conf_int().iloc[-1]), rel=1e-4)

    report = made["report"]
    assert "95% adjusted intervals" in made["headline"]
    assert re.search(r"survey weight of 0 +5\nAnalysed +1,195", report.flow())
    assert re.search(r"Clusters, by clinic +30", report.flow())
    assert "clinic" not in report.subjects() and "1,195" in report.subjects()
    assert "30 clusters, defined by clinic, which we took to be independent" in report.methods("")
    assert "Error" not in capsys.readouterr().out


def test_with_clusters_a_sentence_stands_in_for_the_profile(cohort):
    cohort.to_csv("cohort.csv", index=False)
    given = {"formula": "test ~ x", "sensitivity": 0.9, "specificity": 0.9, "cluster": "clinic"}
    done = mm.run("analyse-misclassified-outcome", {"data_file": "cohort.csv", **given}, "out")
    page = done.page.read_text(encoding="utf-8")
    assert "The profile likelihood is left out" in page and "InputError" not in page
    assert page.count("<img") == len(re.findall(r"Figure \d", page)) == 2


def test_a_cluster_written_as_na_is_missing_unless_it_is_listed_as_text(cohort):
    cohort.loc[:9, "clinic"] = "NA"
    cohort.to_csv("cohort.csv", index=False)
    given = {"data_file": "cohort.csv", "cluster": "clinic", **PAGES["raking"][1]}
    with pytest.raises(mm.InputError, match="cluster in column 'clinic' is missing"):
        analyse("raking", **given)
    assert analyse("raking", **given, text="clinic")["corrected"].details["Clusters"] == "31"


def test_rakings_log_link_reaches_the_naive_fit_too():
    herpes = mm.datasets.load("herpes")
    made = analyse("raking", link="log")
    arguments = {"proxies": {"accurate": "inaccurate"}, "strata": "case", "weights": "count"}
    fit = mm.fit_raking("case ~ accurate", herpes, **arguments, link="log")
    assert quoted(made["finding"])[:1] == ratios(fit)
    counts = herpes.pivot_table("count", "inaccurate", "case", "sum")
    risks = counts[1] / counts.sum(axis=1)
    naive = made["report"].fits["naive"]
    assert naive.ratio("accurate")["ratio"] == pytest.approx(risks[1] / risks[0])


def test_a_sweep_shows_the_design_based_estimate_first_and_marks_one_in_doubt(cohort, tmp_path):
    cohort.to_csv("sound.csv", index=False)
    chosen_by_x = cohort.assign(gold=cohort["gold"].where((cohort["x"] > 0) | (cohort.index < 200)))
    chosen_by_x.to_csv("biased.csv", index=False)
    estimator, arguments, _ = PAGES["misclassified-outcome"]
    grid = {"data_file": ["sound.csv", "biased.csv"]}
    table = mm.sweep("analyse-misclassified-outcome", grid, "out", parameters=arguments, jobs=1)

    assert table.attrs["leading"] == {"run-001": "design-based", "run-002": "corrected"}
    sound, biased = (line for line in table.attrs["summary"].splitlines() if ".csv" in line)
    fit = estimator(data=cohort, **arguments)
    assert quoted(sound)[:2] == ratios(fit.design_based, fit)
    assert "in doubt" in biased and "in doubt" not in sound
    record = json.loads((tmp_path / "out/run-002/run.json").read_text(encoding="utf-8"))
    assert "is in doubt" in record["warnings"][0]
