"""The manual's page of checks holds every check and threshold that the library declares."""

import importlib
import pkgutil
import re

import pytest

import mismeasure as mm
from mismeasure.core.checks._declaration import Check, Threshold
from pages import ROOT

PACKAGES = [
    "core",
    "misclassified",
    "two_stage",
    "validation",
    "multisource",
    "raking",
    "replicates",
]


def declared(kind):
    found = {}
    for name in PACKAGES:
        package = getattr(mm, name)
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            values = vars(importlib.import_module(module.name)).values()
            found |= {id(value): value for value in values if isinstance(value, kind)}
    return list(found.values())


@pytest.fixture
def extension(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "book/_extensions")
    return importlib.import_module("declared_checks")


@pytest.fixture
def manual(extension):
    page = (ROOT / "book/reference/checks.md").read_text(encoding="utf-8")
    return "\n".join(map(extension.markdown_for, re.findall(r"\{declared-checks\} (\w+)", page)))


def test_every_fit_has_its_checks_listed(extension):
    assert set(extension.DECLARED) == {name for name in mm.__all__ if name.startswith("fit_")}


def test_every_check_is_complete_and_in_the_manual(manual):
    checks = declared(Check)
    assert len(checks) > 40
    for check in checks:
        assert all([check.applies_to, check.statistic, check.advice, check.source]), check.name
        assert check.statistic in manual, check.name
        # A bar would end its cell in the table.
        assert "|" not in check.name + check.advice, check.name


def test_every_threshold_has_a_reason_and_is_in_the_manual(manual):
    thresholds = declared(Threshold)
    assert len(thresholds) > 76
    assert all(threshold.meaning and threshold.reason for threshold in thresholds)
    assert [each.meaning for each in thresholds if each.meaning not in manual] == []


def test_a_fit_with_only_shared_checks_gets_no_empty_table(extension):
    text = extension.markdown_for("fit_raking")
    assert "admonition" not in text and "sampling depends only on the cells" in text
