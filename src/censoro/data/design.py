"""From a formula and a table to a matrix of covariates."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data.messages import refuse_rows
from censoro.errors import DataError, ModelError

if TYPE_CHECKING:
    import pandas as pd


def as_frame(table: Any) -> pd.DataFrame:
    """A pandas or Polars data frame, or a dict of columns, as a pandas one."""
    import pandas as pd

    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, Mapping):
        return pd.DataFrame(table)
    if not hasattr(table, "get_columns"):
        raise DataError(
            "The covariates must be a pandas or Polars data frame, or a dict of columns, not a "
            f"{type(table).__name__}."
        )

    def column(series: Any) -> Any:
        is_enum = type(series.dtype).__name__ == "Enum"
        values = series.to_list()
        return pd.Categorical(values, series.dtype.categories.to_list()) if is_enum else values

    return pd.DataFrame({series.name: column(series) for series in table.get_columns()})


def column_of(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """The column that `role` names."""
    if np.ndim(name) or name not in frame.columns:
        shown = "a column" if np.ndim(name) else repr(name)
        raise DataError(f"{role} must be the name of one of {list(frame.columns)}, not {shown}.")
    return frame[name]


@dataclass(frozen=True)
class Design:
    """A formula, with the levels and knots that it took from the fitted table."""

    formula: str
    terms: tuple[str, ...]
    _spec: Any
    _categorical: frozenset[Any]  # the columns that are so by their type

    @classmethod
    def learn(cls, formula: str, frame: pd.DataFrame) -> tuple[Design, np.ndarray]:
        """The design, and the table's matrix (row, term). The baseline stands for an intercept."""
        import formulaic

        try:
            parsed = formulaic.Formula(formula) if isinstance(formula, str) else None
        except formulaic.errors.FormulaicError as error:
            raise ModelError(f"Cannot read the formula {formula!r}: {error}") from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ModelError(
                "The formula must be text that names only covariates, such as 'age + treatment', "
                f"not {formula!r}. The event times come from the data."
            )
        used = frame.copy(deep=False)
        categorical = frozenset(frame.select_dtypes("category"))
        for name in categorical:
            used[name] = frame[name].cat.remove_unused_categories()
        matrix = _evaluate(parsed, formula, used)
        terms = tuple(name for name in matrix.columns if name != "Intercept")
        design = cls(formula, terms, matrix.model_spec, categorical)
        return design, design._numbers(matrix)

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The matrix (row, term) of other rows."""
        frame = frame.astype(dict.fromkeys(self._categorical & set(frame.columns), "category"))
        return self._numbers(_evaluate(self._spec, self.formula, frame))

    def _numbers(self, matrix: pd.DataFrame) -> np.ndarray:
        values = matrix[list(self.terms)].to_numpy(np.float64)
        for term, column in zip(self.terms, values.T, strict=True):
            fault = "a term that is not finite"
            remedy = "Correct the value, or change the formula."
            refuse_rows(
                ~np.isfinite(column), f"has {fault}", f"have {fault}", {term: column}, remedy
            )
        return values

    def check_rank(self, matrix: np.ndarray, stratum: np.ndarray) -> None:
        """Refuse a term that adds nothing to the baselines and the terms before it."""
        sizes = np.bincount(stratum)[stratum]
        centred = [column - np.bincount(stratum, column)[stratum] / sizes for column in matrix.T]
        scaled = np.transpose(centred) / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        square = np.pad(scaled.reshape(matrix.shape), ((0, matrix.shape[1]), (0, 0)))
        for term, novelty in zip(self.terms, np.diag(np.linalg.qr(square, "r")), strict=True):
            if abs(novelty) < 1e-11:
                raise ModelError(
                    f"The term {term!r} is constant{' within each stratum' * bool(stratum.any())}, "
                    "or a combination of the terms before it, so the data cannot tell its effect. "
                    "Leave it out, and do not remove the intercept."
                )


def _evaluate(spec: Any, formula: str, frame: pd.DataFrame) -> pd.DataFrame:
    """formulaic's matrix, with every row of the frame or else an error."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    def attempt(rows: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
        """The matrix, and whether a row has a level that the fitted table had not."""
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always")
            matrix = spec.get_model_matrix(rows, context={}, na_action="ignore")
        return matrix, any(issubclass(one.category, DataMismatchWarning) for one in caught)

    frame = frame.reset_index(drop=True)
    try:
        matrix, mismatch = attempt(frame)
    except FormulaicError as error:
        raise DataError(
            f"Cannot evaluate the formula {formula!r} on a table with the columns "
            f"{list(frame.columns)}: {error}"
        ) from None
    variables = matrix.model_spec.variables_by_source.get("data", ())
    names = sorted({name if name in frame else name.root for name in variables})
    for name in names:
        remedy = "Fill in the value, or leave those rows out of both the data and the table."
        fault, shown = "a missing covariate", {name: frame[name].to_numpy()}
        refuse_rows(frame[name].isna().to_numpy(), f"has {fault}", f"have {fault}", shown, remedy)
    if mismatch:
        first = next(row for row in frame.index if attempt(frame.loc[[row]])[1])
        shown = {name: frame[name].to_numpy() for name in names}
        fault, remedy = "has an unknown level", "Use the levels of the table that was fitted."
        refuse_rows(frame.index == first, fault, fault, shown, remedy)
    return matrix
