"""The names that the estimators import from `_counts` and `_rows`."""

from ._counts import WHOLE_COUNTS, whole_counts
from ._rows import ROW_CHECKS, row_findings

__all__ = ["ROW_CHECKS", "WHOLE_COUNTS", "row_findings", "whole_counts"]
