"""From a formula and a table to a matrix of covariates."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data.frames import column_of, like, plain, refuse_missing
from censoro.data.messages import refuse_rows
from censoro.errors import DataError, ModelError

if TYPE_CHECKING:
    import pandas as pd

_CONVERT = "Divide a duration by a unit, subtract an origin from a date, and put labels in C()."


@dataclass(frozen=True, eq=False)
class Design:
    """A formula, with the levels and knots that it took from the fitted table."""

    formula: str
    terms: tuple[str, ...]
    _spec: Any
    _fitted: pd.DataFrame  # the columns that the formula uses

    @classmethod
    def learn(cls, formula: str, frame: pd.DataFrame) -> tuple[Design, np.ndarray]:
        """The design, and the table's matrix (row, term). The baseline stands for an intercept."""
        import formulaic
        import pandas as pd

        try:
            parsed = formulaic.Formula(formula) if isinstance(formula, str) else None
        except formulaic.errors.FormulaicError as error:
            raise ModelError(f"Cannot read the formula {formula!r}: {error}") from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ModelError(
                "The formula must be text that names only covariates, such as 'age + treatment', "
                f"not {formula!r}. The event times come from the data."
            )
        frame = frame.reset_index(drop=True)
        frame = pd.DataFrame({name: plain(column) for name, column in frame.items()}, frame.index)
        matrix, _ = _evaluate(parsed, formula, frame)
        spec = matrix.model_spec
        variables = spec.variables_by_source.get("data", ())
        names = sorted({name if name in frame else name.root for name in variables})
        for name in names:
            refuse_missing(name, frame[name])
        terms = tuple(name for name in matrix.columns if name != "Intercept")
        design = cls(formula, terms, spec, frame[names])
        return design, design._numbers(matrix)

    def expand(self, name: str) -> list[str]:
        """The terms that one part of the formula gives, such as the levels of a category."""
        parts = {str(part.term): part.columns for part in self._spec.structure}
        return [term for term in parts.get(name, ()) if term in self.terms]

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The matrix (row, term) of other rows."""
        import pandas as pd

        columns = {
            name: like(name, column_of(frame, name, "Each covariate"), fitted)
            for name, fitted in self._fitted.items()
        }
        new, count = pd.DataFrame(columns, range(len(frame))), len(self._fitted)

        def evaluate(*parts: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
            rows = pd.concat([self._fitted, *parts], ignore_index=True)
            return _evaluate(self._spec, self.formula, rows)

        matrix, mismatch = evaluate(new)
        if mismatch:
            first = next(row for row in new.index if evaluate(new.loc[[row]])[1])
            fault, remedy = "has an unknown level", "Use the levels of the table that was fitted."
            shown = {name: column.to_numpy() for name, column in columns.items()}
            refuse_rows(new.index == first, fault, fault, shown, remedy)
        values = self._numbers(matrix[count:])
        if not np.allclose(self._numbers(matrix[:count]), self._numbers(evaluate()[0]), 1e-12, 0):
            raise ModelError(
                f"The formula {self.formula!r} takes a statistic of a whole column, which new rows "
                "would change. Use center() or scale(), or compute the column before fitting."
            )
        return values

    def _numbers(self, matrix: pd.DataFrame) -> np.ndarray:
        for term in self.terms:
            if matrix[term].dtype.kind not in "iufb":
                raise DataError(f"The term {term!r} is not a number. {_CONVERT}")
            column, fault = matrix[term].to_numpy(np.float64), "a term that is not finite"
            remedy = "Correct the value, or change the formula."
            refuse_rows(
                ~np.isfinite(column), f"has {fault}", f"have {fault}", {term: column}, remedy
            )
        return matrix[list(self.terms)].to_numpy(np.float64)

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
                    "Leave it out, and do not remove the intercept. For a spline, use bs()."
                )


def _evaluate(spec: Any, formula: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """formulaic's matrix of every row, and whether one has a level that was not fitted."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
            warnings.simplefilter("always")
            matrix = spec.get_model_matrix(frame, context={}, na_action="ignore")
    except (FormulaicError, TypeError, ValueError) as error:
        remedy = "" if isinstance(error, FormulaicError) else f". {_CONVERT}"
        raise DataError(
            f"Cannot evaluate the formula {formula!r} on a table with the columns "
            f"{list(frame.columns)}: {error}{remedy}"
        ) from None
    return matrix, any(issubclass(one.category, DataMismatchWarning) for one in caught)
