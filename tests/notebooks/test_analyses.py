"""The analysis notebooks on a user's files, with their cells run in this process."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mismeasure as mm
from analysis_pages import analyse, code_cells
from mismeasure import notebooks
from mismeasure._replication.stress import FAMILIES
from mismeasure.notebooks._parameters import _catalogue
from mismeasure.plots import _sensitivity

RATES = {"data_file": "tests.csv", "formula": "ill ~ x", "sensitivity": 0.9, "specificity": 0.9}
SHORT_CHAINS = {"draws": 50, "burn_in": 50, "chains": 2, "thin": 1, "resamples": 10}


pytestmark = [
    pytest.mark.filterwarnings("ignore::mismeasure.MismeasureWarning"),
    pytest.mark.usefixtures("off_screen"),
]


def assert_same(report, fit):
    ours = report["results"].query("fit == 'corrected'").set_index("term")
    pd.testing.assert_frame_equal(ours[fit.tidy().columns], fit.tidy())


@pytest.fixture
def study():
    rng, size = np.random.default_rng(1), 400
    x = rng.normal(size=size)
    truth = rng.random(size) < 1 / (1 + np.exp(-x))
    ill = truth ^ (rng.random(size) < 0.1)
    table = pd.DataFrame({"ill": ill, "x": x, "status": ill + 1, "lr": np.where(ill, 9, 1 / 9)})
    table["gold"] = np.where(rng.random(size) < 0.5, truth, np.nan)
    table["id"] = [f"p{k}" for k in range(size)]
    table["remark"] = ["unknown", *[0.9] * (size - 1)]
    table.to_csv("tests.csv", index=False)
    return table


@pytest.mark.parametrize("name", [n for n in notebooks.names() if n.startswith("analyse-")])
def test_a_report_leads_with_its_finding_and_labels_synthetic_data(name):
    cells = code_cells(name)
    outputs = [output["data"] for cell in cells for output in cell["outputs"]]
    tables = ["".join(output["text/plain"]) for output in outputs if "text/html" in output]
    assert tables[0].startswith("After allowing for") and " ratios (95%" in tables[1]
    is_synthetic = bool(_catalogue.data_note(name, {}))
    assert {"synthetic" in table for table in tables} == {is_synthetic}
    assert max(len(line.rstrip()) for cell in cells for line in cell["source"]) <= 97


@pytest.mark.parametrize(
    "options",
    [
        {"link": "probit"},
        {"algorithm": "em"},
        {"sensitivity": "estimate", "specificity": "estimate", "truth": "gold"},
    ],
)
def test_misclassification_options_reach_the_fit(study, options):
    report = analyse("misclassified-outcome", **RATES | options)
    keywords = {"sensitivity": 0.9, "specificity": 0.9} | options
    assert_same(report, mm.fit_misclassified("ill ~ x", study, **keywords))
    assert report["headline"].startswith("Coefficients" if "link" in options else "Odds ratios")


def test_likelihood_ratios_and_event_codes_give_the_same_answer(study):
    coded = analyse(
        "misclassified-outcome", **RATES | {"formula": "status ~ x"}, events={"status": 2}
    )
    ratios = analyse(
        "misclassified-outcome", data_file="tests.csv", formula="y ~ x", likelihood_ratio="lr"
    )
    assert list(ratios["results"]["estimate"]) == pytest.approx(list(coded["results"]["estimate"]))


@pytest.mark.parametrize(
    "mistake, message",
    [
        ({"formula": "status ~ x"}, "events="),
        ({"formula": "ill ~ remark"}, "missing="),
        ({"sensitivity": "remark"}, "missing="),
        ({"formula": "ill ~ id"}, "identifier"),
        ({"truth": "gld"}, "Did you mean 'gold'"),
    ],
)
def test_a_mistake_names_its_remedy(study, mistake, message):
    with pytest.raises(mm.InputError, match=message):
        analyse("misclassified-outcome", **RATES | mistake)


@pytest.mark.parametrize("name", [n for n in notebooks.names() if n.startswith("analyse-")])
def test_an_examples_sensitivity_figure_has_estimates_that_move(name, monkeypatch):
    panels = {}
    monkeypatch.setattr(_sensitivity, "draw_sensitivity", lambda drawn, *rest: panels.update(drawn))
    analyse(name.removeprefix("analyse-"))
    assert panels
    for rows in panels.values():
        assert rows["estimate"][np.isfinite(rows["estimate"])].nunique() >= 3


def test_an_infinite_estimate_has_its_warning_under_it():
    sentence, warning = analyse("misclassified-outcome", specificity=0.8)["finding"].splitlines()
    assert (
        "4.05 (95% Wald interval 2.22 to 7.38)" in sentence
        and "∞ (95% profile interval" in sentence
    )
    assert warning.startswith("Warning.") and "infinite" in warning


def test_stage_one_may_be_a_second_file_and_is_missed_if_absent():
    herpes = mm.datasets.load("herpes")
    herpes.dropna().to_csv("two.csv", index=False)
    herpes.groupby(["case", "inaccurate"])["count"].sum().to_csv("one.csv", sep=";")
    report = analyse("two-stage", data_file="two.csv", stage_one="one.csv", weights="count")
    fit = mm.fit_two_stage("case ~ accurate", herpes, strata="inaccurate", weights="count")
    assert_same(report, fit)
    assert "Warning" not in report["finding"]
    assert "give stage_one" in analyse("two-stage", data_file="two.csv", weights="count")["finding"]


def test_an_external_study_and_an_increment_reach_the_report():
    everyone = mm.datasets.load("synthetic-pharmacists")
    main = everyone[everyone["doses"].isna()].drop(columns="doses")
    external = everyone[["doses", "reported"]].dropna()
    main.to_csv("main.csv", index=False)
    external.to_csv("external.csv", index=False)
    model = {"formula": "fever ~ doses", "exposure": "doses", "surrogate": "reported"}
    report = analyse(
        "validation-study", data_file="main.csv", external="external.csv", increment=-100, **model
    )
    fit = mm.fit_validation(data=main, external=external, **model)
    assert_same(report, fit)
    assert "{:.2f} ({:.2f} to {:.2f})".format(*fit.ratio("doses", -100)) in report["headline"]


def test_a_differential_report_labels_its_figures():
    analyse("validation-study", formula="fever ~ doses", differential=True)
    figures = [plt.figure(number) for number in plt.get_fignums()]
    titles = [figure.get_suptitle() + figure.axes[0].get_title(loc="left") for figure in figures]
    assert len(titles) == 3 and all("The data are synthetic." in title for title in titles)


@pytest.mark.filterwarnings("ignore::mismeasure.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"calibration": {0: [0, 1], 1: [0.1, 0.9]}, "kappa2": {0: 1, 1: 2}, "matched": "set"},
        {"calibration": [0, 1], "method": "em", "covariates": ["age"]},
    ],
)
def test_multiple_source_options_reach_the_fit(options):
    data = mm.datasets.load("synthetic-cardiac-arrest")
    data.to_csv("sources.csv", index=False)
    report = analyse("multiple-sources", data_file="sources.csv", **SHORT_CHAINS, **options)
    names = {key: report[key] for key in ("formula", "exposure", "reports", "biomarker", "seed")}
    assert_same(report, mm.fit_multisource(data=data, **names, **SHORT_CHAINS, **options))


def test_a_report_with_no_calibration_says_so_beside_the_result():
    report = analyse("multiple-sources", calibration=None, **SHORT_CHAINS)
    assert "not identified" in report["finding"]


def test_a_notebook_run_by_hand_refuses_the_examples_rates_for_another_file(study):
    variables, cells = {}, code_cells("analyse-misclassified-outcome")
    exec("".join(cells[0]["source"]) + "\ndata_file = 'tests.csv'", variables)
    with pytest.raises(mm.InputError, match="give sensitivity too"):
        exec("".join(cells[1]["source"]), variables)


def test_the_report_counts_describes_and_names_in_words(study):
    study["area"] = np.resize(["East", "North", "North", None], len(study))
    study.assign(x=study["x"].mask(study.index < 8, 999)).to_csv("tests.csv", index=False)
    made = analyse("misclassified-outcome", **RATES | {"formula": "ill ~ area + x"})
    report, kept = made["report"], study.dropna(subset="area")
    assert "for area (North vs East) is" in made["finding"] and "has 999 in 8" in made["finding"]
    assert re.search(r"no value of area +100\nAnalysed +300", report.flow())
    cases = kept.loc[kept["area"] == "North", "ill"].sum()
    assert re.search(rf"area: North +200 \(67%\) +{cases} ", report.subjects())
    assert "[T." not in made["headline"] + made["finding"]
    assert f"mismeasure {mm.__version__}" in report.methods(
        ""
    ) and "300 subjects" in report.methods("")


def test_a_failed_check_has_its_remedys_fit_beside_it():
    make, _, _ = FAMILIES["raking"]["Cases were measured more"][1](np.random.default_rng(0))
    formula, table = make.args
    table.to_csv("cohort.csv", index=False)
    given = {"formula": formula, "strata": None} | make.keywords
    made = analyse("raking", data_file="cohort.csv", **given)
    limits = "{:.2f} to {:.2f})".format(*make(strata="y").ratio("x")[["lower", "upper"]])
    assert limits in made["finding"].splitlines()[1] and limits in made["headline"]
    assert set(made["results"]["fit"]) == {"naive", "corrected"}
    assert "FAILED" in made["report"].checks()


def test_both_stages_may_share_a_workbook():
    herpes = mm.datasets.load("herpes")
    with pd.ExcelWriter("both.xlsx") as book:
        herpes.dropna().to_excel(book, sheet_name="two", index=False)
        herpes.groupby(["case", "inaccurate"], as_index=False)["count"].sum().to_excel(
            book, sheet_name="one", index=False
        )
    files = {
        "data_file": "both.xlsx",
        "sheet": "two",
        "stage_one": "both.xlsx",
        "stage_one_sheet": "one",
    }
    fit = mm.fit_two_stage("case ~ accurate", herpes, strata="inaccurate", weights="count")
    assert_same(analyse("two-stage", **files, weights="count"), fit)


def test_thinning_undoes_a_biased_subsample():
    rng, size = np.random.default_rng(0), 200_000
    x = rng.integers(2, size=size)
    y = rng.logistic(size=size) < x - 1
    table = pd.DataFrame(
        {"y": y * 1, "x": np.where(rng.random(size) < np.where(y & (x == 1), 0.4, 0.2), x, np.nan)}
    )
    (points,) = mm.reporting.biased_subsample(table, None, ["x"], "y").values()
    slopes = {k: mm.fit_two_stage("y ~ x", **points[k], check=False).params["x"] for k in (1, 2)}
    assert slopes == pytest.approx({1: 1 + np.log(2), 2: 1}, abs=0.06)


def test_raking_reads_proxies_and_refuses_the_examples_strata(study):
    given = {"data_file": "tests.csv", "formula": "gold ~ x", "proxies": {"gold": "ill"}}
    with pytest.raises(mm.InputError, match="give strata too"):
        analyse("raking", **given)
    assert_same(
        analyse("raking", **given, strata=None),
        mm.fit_raking("gold ~ x", study, proxies={"gold": "ill"}),
    )


@pytest.mark.parametrize(
    "given", [{"replicates": ["x", "again"]}, {"replicates": "x", "reliability": 0.8}]
)
def test_repeats_or_a_known_reliability(study, given):
    table = study.assign(again=(study["x"] + np.sin(study.index)).where(study.index < 200))
    table.to_csv("tests.csv", index=False)
    report = analyse(
        "replicates", data_file="tests.csv", formula="ill ~ dose", exposure="dose", **given
    )
    assert_same(report, mm.fit_replicates("ill ~ dose", table, exposure="dose", **given))


@pytest.mark.parametrize(
    "given",
    [
        {"formula": "ill ~ 1", "sensitivity": "103/122", "specificity": "399/401"},
        {"misclassified": "ill", "sensitivity": {0: 0.8, 1: 0.9}, "specificity": "95/100"},
        {
            "misclassified": "ill",
            "sensitivity": "estimate",
            "specificity": "estimate",
            "truth": "gold",
        },
    ],
)
def test_panels_and_a_misclassified_exposure(study, given):
    table = study.assign(high=(study["x"] > 0) * 1)
    table.to_csv("tests.csv", index=False)
    given = {"formula": "high ~ ill"} | given
    report = analyse("misclassified-outcome", data_file="tests.csv", **given)
    assert_same(report, mm.fit_misclassified(data=table, **given))


def test_a_warning_says_when_its_figures_are_not_on_the_reports_scale():
    make = FAMILIES["replicates"]["A strong effect, by calibration"][1](np.random.default_rng(0))[0]
    make.args[1].to_csv("twice.csv", index=False)
    given = {"data_file": "twice.csv", "formula": make.args[0], **make.keywords}
    assert "per unit of" not in analyse("replicates", **given)["finding"]
    finding = analyse("replicates", **given, increment=2)["finding"]
    assert "per unit of x, and not per 2. With that setting" in finding
    assert finding.endswith("for x, per 2.")
