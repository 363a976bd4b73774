"""From a user's tables to checked rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core._errors import AssumptionWarning, InputError
from ..core._notes import NoteKind
from ..core._types import Array
from ..core.formulas._formula import Predictors, parse_formula, parse_predictors, quoted, right_side
from ..core.inputs._columns import (
    binary_column,
    first_row,
    numeric_column,
    outcome_column,
    require_columns,
)
from ..core.inputs._doubts import report_doubts
from ..core.inputs._provenance import Provenance
from ..core.inputs._regression import sampled_rows, usable_rows
from ..core.inputs._sampling import Sampling, SamplingColumns
from ..core.numerics._basis import Basis, orthonormal_basis
from ._families import NORMAL
from ._family import Family
from ._other_families import BINARY, EVERY_FAMILY, TWO_PART

SEVERAL = "For several columns with error, or a categorical one, use fit_raking."
# A floor for a divisor that may be 0, too small to change any other.
TINY = 1e-300
# Among columns of unit length, a singular value below this is rounding error.
_RANK_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Request:
    """The arguments of `fit_validation` that describe the model. None is "auto"."""

    formula: str
    exposure: str
    surrogate: str
    mean: str | None
    spread: str | None
    error: str | None
    link: str
    selection: str | None = None
    differential: bool = False
    marginal: str | None = None
    expectation: str = "quadrature"

    @property
    def family(self) -> Family:
        """That of `error`. Until one is chosen it is the normal, which allows any exposure."""
        return EVERY_FAMILY[self.error] if self.error else NORMAL


@dataclass(frozen=True)
class Inputs:
    """The study's own rows, followed by those of any external validation study.

    Attributes
    ----------
    rows, sampling, outcome, surrogate
        For the study's own rows, of which there are `size`. The paper's D and X are the last two.
    error_rows, x, counts
        For both studies: the table that f2 reads, the true exposure with NaN where it was not
        measured, and the number of subjects in each row.
    formulas
        "outcome" for f1, and "mean" and "spread" for f2. Under differential error those two describe
        f4 of equation (3), and f2 has "surrogate mean" and "surrogate spread". There is a
        "selection" only if one was given.
    covariates
        As formula text, the terms that could help to predict the exposure.
    notes
        The warnings given so far.
    """

    request: Request
    rows: pd.DataFrame
    sampling: Sampling
    error_rows: pd.DataFrame
    outcome_name: str
    outcome: Array
    x: Array
    surrogate: Array
    counts: Array
    formulas: dict[str, Predictors]
    covariates: list[str]
    notes: list[str]

    @property
    def size(self) -> int:
        return len(self.rows)

    @cached_property
    def measured(self) -> Array:
        """Flag the rows of both studies whose true exposure is known."""
        return ~np.isnan(self.x)

    @property
    def validated(self) -> Array:
        """Flag the study's own rows whose true exposure is known: the internal validation study."""
        return self.measured[: self.size]

    @cached_property
    def weights(self) -> Array:
        """What each row of both studies is fitted with. An external study has no survey weights."""
        if self.sampling.survey_weights is None:
            return self.counts
        return np.append(self.sampling.weights, self.counts[self.size :])

    @property
    def main_weights(self) -> Array:
        """Those of the study's own rows, validated or not."""
        return self.sampling.weights

    @property
    def has_external(self) -> bool:
        return len(self.x) > self.size

    @property
    def error_model_sees_surrogate(self) -> bool:
        """An external study need not hold the surrogate, if `mean` does not use it."""
        return self.request.surrogate in self.error_rows.columns

    @property
    def is_partly_validated(self) -> bool:
        """Whether some of the study's own subjects were validated, and some were not."""
        return bool(self.validated.any() and not self.validated.all())


def read_inputs(
    request: Request,
    data: pd.DataFrame,
    external: pd.DataFrame | None,
    sampling_columns: SamplingColumns,
    external_weights: str | None = None,
) -> Inputs:
    """Where the error model is still to be chosen, `formulas` has a stand-in for it."""
    exposure = request.exposure
    surrogate = request.surrogate
    if any(isinstance(name, list | tuple) for name in (exposure, surrogate)):
        raise InputError(f"exposure and surrogate must each name one column. {SEVERAL}")
    outcome_name, predictors = parse_formula(request.formula, data)
    data = _with_exposure_column(request, data, external)
    if exposure == surrogate or exposure not in predictors.columns:
        raise InputError(
            f"The formula must name the true exposure '{exposure}', and the surrogate must be "
            f"another column: for instance '{outcome_name} ~ {exposure} + age'."
        )
    is_factor = predictors.is_declared_categorical(exposure)
    data = _as_amounts(data, request, is_factor)
    if is_factor:
        predictors = _with_plain_exposure(predictors, exposure, data)
    formulas = {"outcome": predictors, **_error_formulas(request, outcome_name, predictors, data)}
    covariates = _covariates(request, outcome_name, formulas, data)

    notes: list[str] = []
    needed = {column for formula in formulas.values() for column in formula.columns} - {exposure}
    rows, sampling = sampled_rows(
        data, outcome_name, [outcome_name, surrogate, *sorted(needed)], sampling_columns, notes
    )
    notes += _report_second_exposure(data, exposure, sorted(needed - {surrogate, outcome_name}))
    report_doubts(data, [exposure], notes)
    outcome = outcome_column(rows, outcome_name)
    x = numeric_column(rows, exposure)
    error_rows = rows
    counts = sampling.counts
    if external is not None:
        weights = sampling_columns.weights
        columns = _external_columns(request, external, formulas, covariates)
        counts_name = external_weights or (weights if weights in external.columns else None)
        if counts_name is None:
            notes += _report_unused_counts(external, set(data.columns), weights)
        external = _as_amounts(external, request, is_factor)
        external_rows, external_counts = usable_rows(
            external, [exposure, *sorted(columns.required)], counts_name, notes
        )
        x = np.append(x, numeric_column(external_rows, exposure))
        counts = np.append(counts, external_counts)
        complete = {name for name in columns.optional if external_rows[name].notna().all()}
        shared = sorted(columns.required | complete)
        error_rows = pd.concat([rows[shared], external_rows[shared]])
    return Inputs(
        request=request,
        rows=rows,
        sampling=sampling,
        error_rows=error_rows,
        outcome_name=outcome_name,
        outcome=outcome,
        x=x,
        surrogate=numeric_column(rows, surrogate),
        counts=counts,
        formulas=formulas,
        covariates=list(covariates),
        notes=notes,
    )


def _with_exposure_column(
    request: Request, data: pd.DataFrame, external: pd.DataFrame | None
) -> pd.DataFrame:
    """Require the exposure and the surrogate. With an external study, `data` may lack the first."""
    require_columns(data, [request.surrogate])
    if external is not None:
        require_columns(external, [request.exposure], "external")
        if request.exposure not in data.columns:
            return data.assign(**{request.exposure: np.nan})
    require_columns(data, [request.exposure])
    return data


def _with_plain_exposure(predictors: Predictors, exposure: str, data: pd.DataFrame) -> Predictors:
    """Read C(x) as x, which is the same model once a yes/no exposure is 0 and 1."""
    text = re.sub(rf"\bC\(\s*(`?{re.escape(exposure)}`?)\s*\)", r"\1", predictors.text)
    plain = parse_predictors(text, data)
    if plain.is_declared_categorical(exposure):
        raise InputError(f"A yes/no exposure needs no C(): write '{exposure}' in the formula.")
    return plain


def _covariates(
    request: Request, outcome_name: str, formulas: dict[str, Predictors], data: pd.DataFrame
) -> dict[str, tuple[str, ...]]:
    """The terms of f1 and of `selection` that f2 could use, with the columns that each reads."""
    texts = formulas["outcome"].terms_without(request.exposure)
    if request.selection:
        texts += formulas["selection"].terms_without(outcome_name)
    columns_read = {text: parse_predictors(text, data).columns for text in texts}
    return {text: read for text, read in columns_read.items() if request.surrogate not in read}


class _ExternalColumns(NamedTuple):
    """A row that lacks a `required` column is dropped. An `optional` one with a gap goes unused."""

    required: set[str]
    optional: set[str]


def _external_columns(
    request: Request,
    external: pd.DataFrame,
    formulas: dict[str, Predictors],
    covariates: dict[str, tuple[str, ...]],
) -> _ExternalColumns:
    """The columns, apart from the exposure, that f2 and its checks take from an external study."""
    wanted = {request.surrogate}.union(*covariates.values())
    offered = {name for name in wanted if name in external.columns and external[name].notna().any()}
    required = {*formulas["mean"].columns, *formulas["spread"].columns}
    if request.mean is None:
        # The library's own mean will have every covariate that it can.
        required |= offered
    require_columns(external, sorted(required), "external")
    return _ExternalColumns(required, offered - required)


def _as_amounts(table: pd.DataFrame, request: Request, is_factor: bool) -> pd.DataFrame:
    """Read a yes/no exposure or surrogate as 0 and 1, and refuse an exposure with more categories.

    `is_factor` says whether the formula has the exposure in C().
    """
    for name in (request.exposure, request.surrogate):
        if name not in table.columns:
            continue
        column = table[name]
        is_exposure = name == request.exposure
        # Numbers of any kind, and times.
        is_quantity = column.dtype.kind in "iufcmM"
        if is_quantity and not (is_exposure and is_factor):
            continue
        labels = column.dropna().unique()
        are_words = pd.isna(pd.to_numeric(np.array(labels, dtype=object), errors="coerce")).all()
        is_categorical = is_factor or are_words or isinstance(column.dtype, pd.CategoricalDtype)
        if is_exposure and is_categorical:
            _require_two_categories(name, labels)
        if len(labels) and (are_words or column.dtype.kind == "b"):
            table = Provenance(table).converted(name, binary_column(table, name))
        elif is_exposure or request.mean is None:
            table = Provenance(table).converted(name, numeric_column(table, name))
    return table


def _require_two_categories(exposure: str, labels: Sequence[object]) -> None:
    if len({str(label).strip().lower() for label in labels}) > 2:
        raise InputError(
            f"The exposure '{exposure}' has {len(labels)} categories, and fit_validation needs an "
            f"amount, or a yes/no. {SEVERAL}"
        )


_SECOND_EXPOSURE = NoteKind(
    "a second column was measured only in the validation study",
    AssumptionWarning,
    "Like '{exposure}', {columns} is missing outside the validation study, so the main study is "
    "lost and nothing is corrected. " + SEVERAL,
)
# A column was measured along with the exposure if nearly all the others lack it, and most of the
# validated have it.
_NEARLY_ALL = 0.9
_MOST = 0.5


def _report_second_exposure(data: pd.DataFrame, exposure: str, others: list[str]) -> list[str]:
    validated = data[exposure].notna().to_numpy()
    if validated.all() or not validated.any():
        return []
    alike = []
    for name in others:
        missing = data[name].isna().to_numpy()
        if not missing.any():
            continue
        if missing[~validated].mean() > _NEARLY_ALL and missing[validated].mean() < _MOST:
            alike.append(name)
    return [_SECOND_EXPOSURE.warn(columns=alike, exposure=exposure)] if alike else []


_UNUSED_COUNTS = NoteKind(
    "the external study may have counts",
    AssumptionWarning,
    "Each of the external study's {rows:,} rows is taken as one subject, but {columns} looks like "
    'a count, of {total:,.0f} in all. If so, give external_weights="{name}". If not, drop that '
    "column.",
)
_COUNT_NAMES = re.compile(
    r"n|num|number|counts?|freq(uency)?|weights?|wt|subjects|people|total", re.IGNORECASE
)


def _report_unused_counts(
    external: pd.DataFrame, main_columns: set[str], weights: str | None
) -> list[str]:
    """Among the columns that the main study lacks, look for one that may hold counts.

    If the main study has counts, any name will do. Otherwise the name must suggest them.
    """
    own = [(name, column) for name, column in external.items() if name not in main_columns]
    whole = [name for name, column in own if _could_be_counts(column)]
    well_named = [name for name in whole if _COUNT_NAMES.fullmatch(str(name))]
    likely = well_named if well_named or weights is None else whole
    if not likely:
        return []
    name = likely[0]
    total = float(external[name].sum())
    return [_UNUSED_COUNTS.warn(columns=[name], name=name, rows=len(external), total=total)]


def _could_be_counts(column: pd.Series) -> bool:
    """Whole numbers that are not negative, and are more than a flag of 0 and 1."""
    if column.dtype.kind not in "iuf":
        return False
    values = column.dropna()
    return bool(len(values) and (values % 1 == 0).all() and values.min() >= 0 and values.max() > 1)


def _error_formulas(
    request: Request, outcome: str, predictors: Predictors, data: pd.DataFrame
) -> dict[str, Predictors]:
    """All of `Inputs.formulas` but the outcome's, whose right side is `predictors`."""
    exposure = quoted(request.exposure)
    surrogate = quoted(request.surrogate)
    if request.differential:
        split_terms = predictors.split_on(request.exposure)
        covariates = [rest for own, rest in split_terms if rest and not own]
        # The true exposure's own distribution, f4, takes the place of f2 in the likelihood.
        texts = {
            "mean": request.marginal or " + ".join(["1", *covariates]),
            "spread": "1",
            "surrogate mean": request.mean or f"{exposure} + {quoted(outcome)}",
            "surrogate spread": request.spread or "1",
        }
    else:
        texts = {"mean": request.mean or surrogate, "spread": request.spread or "1"}
    if request.selection is not None:
        texts["selection"] = request.selection
    formulas = {part: right_side(part, text, data) for part, text in texts.items()}
    for part, formula in formulas.items():
        _refuse_barred_columns(request, outcome, part, formula)
    if request.differential and request.surrogate in predictors.columns:
        raise InputError(f"With differential=True the formula cannot use '{request.surrogate}'.")
    return formulas


def _refuse_barred_columns(request: Request, outcome: str, part: str, formula: Predictors) -> None:
    """A model may read only what the likelihood conditions it on."""
    if part == "selection":
        barred = [request.exposure]
    elif part in ("surrogate mean", "surrogate spread"):
        barred = [request.surrogate]
    elif request.differential:
        barred = [request.exposure, outcome, request.surrogate]
    else:
        barred = [request.exposure, outcome]
    for column in barred:
        if column in formula.columns:
            message = f"The {part} model '{formula.text}' cannot use '{column}'."
            if column == outcome and not request.differential:
                message += " For error that depends on the outcome, use differential=True."
            raise InputError(message)


def basis_among(
    matrix: Array,
    terms: Sequence[str],
    measured: Array,
    argument: str,
    informative: Array | None = None,
) -> Basis:
    """Columns for every row, orthonormal among the validated rows that must determine them.

    `matrix` has shape (rows, terms), and belongs to the formula that is named by `argument`. If
    only some of the `measured` rows are `informative`, a term that they cannot determine is held
    at zero.
    """
    place = f"In the {argument} model, among the validated rows: "
    to_terms = orthonormal_basis(matrix[measured], terms, place).to_terms
    if informative is not None and informative is not measured:
        kept = independent_columns(matrix[informative])
        basis = orthonormal_basis(matrix[informative][:, kept], [terms[k] for k in kept], place)
        to_terms = np.eye(len(terms))[:, kept] @ basis.to_terms
    return Basis(to_terms.T @ matrix.T, to_terms)


def independent_columns(matrix: Array) -> list[int]:
    """The positions of those that are not combinations of earlier ones."""
    of_unit_length = matrix / np.maximum(np.linalg.norm(matrix, axis=0), TINY)
    # R of the QR decomposition has the same dependences among its columns, and few rows.
    triangle = np.asarray(np.linalg.qr(of_unit_length, mode="r"))
    kept: list[int] = []
    for k in range(matrix.shape[1]):
        if np.linalg.matrix_rank(triangle[:, [*kept, k]], _RANK_TOLERANCE) > len(kept):
            kept.append(k)
    return kept


def require_validation(inputs: Inputs) -> None:
    if not inputs.measured.any():
        raise InputError(
            f"There are no validation rows: '{inputs.request.exposure}' is missing for everyone. "
            'Give a validation study as external=, or use method="uncorrected".'
        )


def count_values(x: Array) -> int:
    """The number of distinct values, apart from NaN."""
    return len(np.unique(x[~np.isnan(x)]))


def require_support(family: Family, x: Array, rows: pd.DataFrame, exposure: str) -> None:
    """Refuse exposures that the family cannot give. `x` is NaN where it was not measured."""
    if family.has_two_values and count_values(x) != 2:
        raise InputError(
            f"error=\"{family.name}\" needs two values of '{exposure}', and it has {count_values(x)}."
        )
    if family.has_zeros and not (np.any(x == 0) and np.any(x > 0)):
        raise InputError(
            f"error=\"{family.name}\" needs both zeros and positive values of '{exposure}'."
        )
    if (family.positive_exposure or family.has_zeros) and np.any(x < 0):
        raise InputError(
            f"'{exposure}' is negative in {first_row(rows, x < 0)}, which {family.name} error "
            'cannot give. Correct it, or use error="normal".'
        )
    if family.positive_exposure and np.any(x == 0):
        instead = BINARY if count_values(x) == 2 else TWO_PART
        raise InputError(
            f"'{exposure}' is 0 in {first_row(rows, x == 0)}, where a {family.distribution} density "
            f'is zero or infinite. Use error="{instead.name}".'
        )
