"""What the analysis notebooks share: reading a study, and the parts of its report."""

from ._files import data_table, load, load_beside, own_value, used_columns
from ._intervals import has_profile
from ._report import Report
from ._tables import (
    assumptions,
    attempt,
    captioned,
    fit_table,
    forest,
    interval_table,
    left_out,
    ratio_table,
    side_by_side,
    warnings_of,
)
from ._what_if import biased_subsample, other_rates, rates_in_cases

__all__ = [
    "Report",
    "assumptions",
    "attempt",
    "biased_subsample",
    "captioned",
    "data_table",
    "fit_table",
    "forest",
    "has_profile",
    "interval_table",
    "left_out",
    "load",
    "load_beside",
    "other_rates",
    "own_value",
    "rates_in_cases",
    "ratio_table",
    "side_by_side",
    "used_columns",
    "warnings_of",
]
