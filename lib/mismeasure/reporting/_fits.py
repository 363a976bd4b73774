"""The fits that a report sets side by side: which leads, what each is called, and its interval."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from .._compare import compare
from ..core.inference._result import FitResult
from ._intervals import has_profile

# The fits' names in results.csv.
NAIVE = "naive"
CORRECTED = "corrected"
DESIGN_BASED = "design-based"


@dataclass(frozen=True)
class Fits:
    """The corrected fit and any others, `by_name`, with the kind of `interval` that was asked for."""

    by_name: Mapping[str, FitResult]
    interval: str

    @property
    def corrected(self) -> FitResult:
        return self.by_name[CORRECTED]

    @property
    def leads_with_design(self) -> bool:
        twin = self.corrected._twin
        return twin is not None and twin.is_sound

    @property
    def leading(self) -> str:
        return DESIGN_BASED if self.leads_with_design else CORRECTED

    @property
    def in_order(self) -> list[str]:
        """The names, from the fit that is most to be trusted to the least."""
        names = dict.fromkeys([self.leading, CORRECTED, DESIGN_BASED, NAIVE])
        return [name for name in names if name in self.by_name]

    @property
    def assumption(self) -> str | None:
        """What the corrected fit assumes and raking does not. A method such as weighting has none."""
        twin = self.corrected._twin
        return None if twin is None else twin.assumption

    def heading(self, name: str) -> str:
        """What a reader is to call the fit."""
        if name == DESIGN_BASED and not self.leads_with_design:
            return "design-based (in doubt)"
        if name == CORRECTED and DESIGN_BASED in self.by_name:
            return "chosen method" if self.assumption is None else "model-based"
        return name

    def method(self, name: str) -> str:
        """The `method` of the fit's `conf_int`. As in a summary, the design-based one is the default."""
        return "auto" if name == DESIGN_BASED else self.method_of(self.by_name[name])

    def method_of(self, fit: FitResult) -> str:
        """The same for another `fit`, such as a remedy, which may have no profile."""
        return "auto" if self.interval == "profile" and not has_profile(fit) else self.interval

    def tidy(self) -> pd.DataFrame:
        """As `Comparison.tidy` gives, but with each fit's own `method`."""
        tables = {name: fit.tidy(method=self.method(name)) for name, fit in self.by_name.items()}
        table = pd.concat(tables, names=["fit"]).reset_index()
        scales = compare(self.by_name)._scales
        return table.assign(scale=table["fit"].map(scales)) if scales else table

    def checks(self) -> pd.DataFrame:
        """The corrected fit's checks, and then those that only the design-based fit made."""
        tables = [fit.checks for name, fit in self.by_name.items() if name != NAIVE]
        every = pd.concat(tables, ignore_index=True)
        # Of a check that both made, a failure is the row to keep.
        failures_first = every.sort_values("passed", kind="stable")
        return failures_first.drop_duplicates("check").sort_index()
