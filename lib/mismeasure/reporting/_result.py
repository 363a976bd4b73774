"""The answer to a report's question, in sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core._errors import quietly
from ..core.checks._wording import p_text
from ..core.formulas._terms import INTERCEPT
from ..core.inference._result import FitResult
from ..core.inference._side_by_side import precision_bought
from ._fits import CORRECTED, DESIGN_BASED, NAIVE, Fits
from ._intervals import has_profile, kinds
from ._tables import captioned, effects, with_intervals
from ._words import in_words, terms_in_words

# A sentence that quotes more estimates than this cannot be read. The headline table has them all.
_MOST_QUOTED = 4

_WHAT_DESIGN_BASED_IS = (
    "This is the design-based estimate, which takes those who were measured in full to have been "
    "chosen at random."
)


@dataclass(frozen=True)
class MainResult:
    """What the `fits` say of the main `terms`. `subject` names those together, as a curve needs."""

    fits: Fits
    terms: Sequence[str]
    subject: str
    data: pd.DataFrame
    increments: Mapping[str, float] | None

    def paragraphs(self, corrects: str) -> list[str]:
        """The leading estimate and the uncorrected one, with the model's between if it does not lead."""
        is_curve = self._is_curve()
        result = self._test_in_words() if is_curve else self._ratios_in_words()
        paragraphs = [[f"After allowing for {corrects}, {result}"]]
        if self.fits.leads_with_design:
            paragraphs[0].append(_WHAT_DESIGN_BASED_IS)
            paragraphs.append([self._other_result(is_curve), *self._what_the_model_buys()])
        if NAIVE in self.fits.by_name and not is_curve:
            paragraphs[-1].append(self._naive_result())
        event = self.fits.corrected._event
        if event is not None:
            paragraphs[0].append(f"The event is that {event}.")
        first, *rest = map(" ".join, paragraphs)
        return [captioned(first, self.data), *rest]

    def cells(self, fit: FitResult, method: str, is_named: bool = False) -> dict[str, str]:
        """By main term, its ratio and its interval. One that is not Wald's is always named."""
        rows = self._rows(fit, method)
        is_named = is_named or (rows["kind"] != "Wald").any()
        cells = with_intervals(rows, fit.ratio_name is not None, is_named)
        return dict(zip(rows["name"], cells, strict=True))

    def doubt_about_wald(self) -> str | None:
        """A warning, if Wald's intervals were asked for and the default would be another kind."""
        fit = self.fits.corrected
        if self.fits.interval != "wald" or set(kinds(fit, "auto", self.terms)) == {"Wald"}:
            return None
        cells = in_words(list(self.cells(fit, "auto").values()))
        return (
            'The setting interval="wald" gives intervals that may not hold here. With "auto", the '
            f"{self.fits.heading(CORRECTED)} estimate is {cells}."
        )

    def _rows(self, fit: FitResult, method: str) -> pd.DataFrame:
        terms = [term for term in self.terms[:_MOST_QUOTED] if term in fit.params]
        # Only the profile likelihood gives an infinite estimate a limit on its other side.
        if has_profile(fit) and not np.isfinite(fit.params[terms]).all():
            method = "profile"
        with quietly():
            return effects({"": fit}, self.data, self.increments, method, terms=terms)

    def _cells_of(self, name: str, is_named: bool) -> dict[str, str]:
        return self.cells(self.fits.by_name[name], self.fits.method(name), is_named)

    def _quoted(self, name: str, is_named: bool = False) -> str:
        return in_words(list(self._cells_of(name, is_named).values()))

    def _is_curve(self) -> bool:
        """Whether the main terms mean something only together, as a spline's do, and can be tested."""
        first = self.fits.corrected._own_terms.select(self.terms).terms[0]
        if len(self.terms) == 1 or any(part.is_contrast for part in first.parts):
            return False
        return self._joint_test(self.fits.leading) is not None

    def _joint_test(self, name: str) -> str | None:
        """The p-value of all the main terms, if each has a standard error."""
        fit = self.fits.by_name[name]
        if not np.isfinite(fit.bse[list(self.terms)]).all():
            return None
        method = "wald" if self.fits.method(name) == "wald" else "auto"
        return p_text(fit.wald_test(self.terms, method=method)["p_value"])

    def _test_in_words(self) -> str:
        test = self._joint_test(self.fits.leading)
        return f"the test of all the terms in {self.subject} gives {test}."

    def _ratios_in_words(self) -> str:
        fit = self.fits.corrected
        measure = fit.ratio_name or "coefficient"
        cells = self._cells_of(self.fits.leading, is_named=True)
        if list(self.terms) == [INTERCEPT]:
            return f"the {measure.removesuffix(' ratio')} is {cells[INTERCEPT]}."
        words = terms_in_words(fit._own_terms.terms, self.data, self.increments, in_sentence=True)
        each = [f"for {words[term]} is {cell}" for term, cell in cells.items()]
        return f"the {measure} {in_words(each)}."

    def _other_result(self, is_curve: bool) -> str:
        """The corrected fit's, where the design-based one leads."""
        by = "By the chosen method" if self.fits.assumption is None else "By the model"
        if is_curve:
            return f"{by}, the test gives {self._joint_test(CORRECTED) or 'no result'}."
        return f"{by}, it is {self._quoted(CORRECTED, is_named=True)}."

    def _naive_result(self) -> str:
        if self.fits.leads_with_design:
            return f"The uncorrected estimate is {self._quoted(NAIVE, is_named=True)}."
        # An interval with no name is read as being of the kind before it.
        before = self._rows(self.fits.corrected, self.fits.method(CORRECTED))["kind"]
        return f"Uncorrected, it is {self._quoted(NAIVE, is_named=(before != 'Wald').any())}."

    def _what_the_model_buys(self) -> list[str]:
        if self.fits.assumption is None:
            return []
        sentences = [f"The model assumes that {self.fits.assumption}."]
        model, design = (
            self._rows(self.fits.by_name[name], self.fits.method(name)).set_index("term")
            for name in (CORRECTED, DESIGN_BASED)
        )
        bought = precision_bought(model, design)
        if bought is not None:
            start = "On the log scale, its" if self.fits.corrected.ratio_name else "Its"
            among = " (of those quoted here)" if len(model) > 1 else ""
            sentences.append(f"{start} interval is {bought}{among}.")
        return sentences
