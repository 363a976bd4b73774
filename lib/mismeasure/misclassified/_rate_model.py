"""What an estimated rate may depend on: groups, or a logistic regression."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core._errors import InputError
from ..core._types import Array
from ..core.formulas._encoding import design_matrix
from ..core.formulas._formula import Predictors, quoted, right_side
from ..core.inputs._columns import as_list, group_labels, require_columns
from ..core.numerics._basis import orthonormal_basis

# Each group has a rate of its own to estimate, so a numeric column with more values than this is
# taken as an amount, and more groups than this are refused. The number is a judgement.
_MOST_LEVELS = 100


@dataclass(frozen=True)
class RateModel:
    """The design of a rate's logit. Each estimated rate has its own coefficients for it.

    Attributes
    ----------
    columns : shape (parameters, rows)
        The indicators of groups, or an orthonormal basis for a regression's terms.
    labels
        The name of each group or term.
    text
        The same model, as a formula's right side.
    to_terms
        Turns a regression's parameters into the coefficients of its terms. None for groups.
    constant
        A regression's parameters that give every row a 1. None for groups.
    """

    columns: Array
    labels: Sequence[str]
    text: str
    to_terms: Array | None = None
    constant: tuple[float, ...] | None = None

    @property
    def is_regression(self) -> bool:
        return self.to_terms is not None

    @property
    def groups(self) -> Array:
        """Indicators of the groups that have rates of their own. A regression is one group."""
        return np.ones_like(self.columns[:1]) if self.is_regression else self.columns

    def names(self, rate: str) -> list[str]:
        """What `nuisance` calls each parameter of this `rate`."""
        stem = f"logit {rate}" if self.is_regression else rate
        return [f"{stem}[{label}]" if label else stem for label in self.labels]


def read_rates_by(given: object, data: pd.DataFrame) -> Predictors | list[str]:
    """The regression's terms, or the columns that make the groups."""
    is_formula = (
        isinstance(given, str) and given not in data.columns and re.search(r"[~+*:(]", given)
    )
    if is_formula:
        return right_side("rates_by", given, data)
    names = [] if given is None else as_list(given)
    require_columns(data, names)
    amounts = [name for name in names if _is_amount(data[name])]
    if not amounts:
        return names
    categories = [name for name in names if name not in amounts]
    terms = [_crossed(categories)] if categories else []
    terms += [quoted(name) for name in amounts]
    return right_side("rates_by", " + ".join(terms), data)


def _is_amount(column: pd.Series) -> bool:
    is_integer_or_float = column.dtype.kind in "if"
    return is_integer_or_float and column.nunique() > _MOST_LEVELS


def rate_model(by: Predictors | list[str], rows: pd.DataFrame) -> RateModel:
    """The design that `read_rates_by` described, for the `rows` that are used."""
    if isinstance(by, Predictors):
        matrix, encoder = design_matrix(by, rows)
        basis = orthonormal_basis(matrix, encoder.terms, "In rates_by: ")
        constant = basis.constant_direction()
        if constant is None:
            raise InputError("rates_by needs a constant. Remove the '0 +' or '- 1'.")
        return RateModel(basis.columns, encoder.terms, by.text, basis.to_terms, tuple(constant))
    if not by:
        return RateModel(np.ones((1, len(rows))), labels=[""], text="")
    codes, labels = group_labels(rows, by)
    if len(labels) > _MOST_LEVELS:
        raise InputError(
            f"rates_by={by} makes {len(labels):,} groups, and the limit is {_MOST_LEVELS}. Name a "
            'column with a few levels, or give terms such as "~ age + C(site)".'
        )
    indicators = codes == np.arange(len(labels))[:, None]
    return RateModel(indicators.astype(float), labels, _crossed(by))


def _crossed(names: Sequence[str]) -> str:
    """Formula text with a term for each combination of these columns' values."""
    spelled = [name if name.isidentifier() else f"`{name}`" for name in names]
    return " * ".join(f"C({name})" for name in spelled)
