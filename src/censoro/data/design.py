"""From a formula and a table to a matrix of covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data import formulas
from censoro.data.expressions import Evaluation
from censoro.data.frames import cast_like, column_of
from censoro.data.messages import refuse_rows
from censoro.data.rewritten import CONVERT, Part, Rewritten
from censoro.errors import DataError, ModelError, warn

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Design:
    """A formula, with the levels and knots that it took from the fitted table."""

    formula: str
    terms: tuple[str, ...]
    _parts: tuple[Part, ...]
    _rewritten: Rewritten
    _spec: Any
    _fitted: pd.DataFrame  # the columns that the formula uses

    @classmethod
    def learn(
        cls, formula: str, frame: pd.DataFrame, counted: np.ndarray | None = None
    ) -> tuple[Design, np.ndarray]:
        """The design, and the table's matrix (row, term). The baseline stands for an intercept.

        `counted` marks the rows that have subjects. A level that none of them has gets no term,
        and in the matrix its rows repeat the first counted one.
        """
        parsed = formulas.parse(formula)
        rewritten = Rewritten.of(formula, parsed, frame)
        fitted = rewritten.read(frame)
        matrix, evaluation, _ = rewritten.evaluate(rewritten.terms, fitted)
        kept = _rows_in_counted_levels(evaluation, fitted, counted)
        rows = np.arange(len(frame))
        if counted is not None and not kept.all():
            fitted = rewritten.read(frame[kept])
            matrix = rewritten.evaluate(rewritten.terms, fitted)[0]
            rows = (kept.cumsum() - 1)[np.where(kept, rows, counted.argmax())]
        spec = matrix.model_spec
        parts = rewritten.parts(spec)
        terms = tuple(term for part in parts for term in part.terms)
        _check_names(terms)
        _warn_of_surprises(formula, parts, evaluation)
        design = cls(formula, terms, parts, rewritten, spec, fitted)
        return design, design._numbers(matrix.iloc[rows])

    def expand(self, name: str) -> list[str]:
        """The terms that one part of the formula gives, such as the levels of a category.

        The part may be named as it was written, or by its columns: "g" stands for C(g), "age" for
        bs(age, df=4), and "g:age" for their interaction.
        """
        import formulaic

        try:
            (asked,) = formulaic.Formula([name])
            names = {factor.expr for factor in asked.factors}
        except (formulaic.errors.FormulaicError, SyntaxError, ValueError):
            names = {name}
        chosen = [part for part in self._parts if part.factors in (names, {name})]
        chosen = chosen or [part for part in self._parts if part.variables in (names, {name})]
        return [term for part in chosen for term in part.terms]

    def terms_by_part(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each part of the formula that has terms, as it was written, and those terms."""
        return [(part.name, part.terms) for part in self._parts if part.terms]

    def position_of(self, term: str | None) -> int:
        """Where the one term lies that a name means. A formula of one term needs no name."""
        meant = [term] if term in self.terms else self.terms
        if isinstance(term, str) and term not in self.terms:
            meant = self.expand(term)
        if len(meant) != 1:
            raise ModelError(f"Name one term to plot, among {list(self.terms)}.")
        return self.terms.index(meant[0])

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The matrix (row, term) of other rows."""
        import pandas as pd

        columns = {
            name: cast_like(name, column_of(frame, name, "Each covariate"), fitted)
            for name, fitted in self._fitted.items()
        }
        new, count = pd.DataFrame(columns, range(len(frame))), len(self._fitted)

        def evaluate(*parts: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
            rows = pd.concat([self._fitted, *parts], ignore_index=True)
            matrix, _, mismatch = self._rewritten.evaluate(self._spec, rows)
            return matrix, mismatch

        matrix, mismatch = evaluate(new)
        if mismatch:
            first = next(row for row in new.index if evaluate(new.loc[[row]])[1])
            fault, remedy = "has an unknown level", "Use the levels of the table that was fitted."
            shown = {name: column.to_numpy() for name, column in columns.items()}
            refuse_rows(new.index == first, fault, shown, remedy)
        values = self._numbers(matrix[count:])
        if not np.allclose(self._numbers(matrix[:count]), self._numbers(evaluate()[0]), 1e-12, 0):
            raise ModelError(
                f"The formula {self.formula!r} takes a statistic of a whole column, which new rows "
                "would change. Use center() or scale(), or compute the column before fitting."
            )
        return values

    def _numbers(self, matrix: pd.DataFrame) -> np.ndarray:
        matrix = matrix.drop(columns="Intercept", errors="ignore").set_axis(self.terms, axis=1)
        for term in self.terms:
            if matrix[term].dtype.kind not in "iufb":
                raise DataError(f"The term {term!r} is not a number. {CONVERT}")
            column, fault = matrix[term].to_numpy(np.float64), "has a term that is not finite"
            remedy = "Correct the value, or change the formula."
            refuse_rows(~np.isfinite(column), fault, {term: column}, remedy)
        return matrix.to_numpy(np.float64)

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


def _rows_in_counted_levels(
    evaluation: Evaluation, fitted: pd.DataFrame, counted: np.ndarray | None
) -> np.ndarray:
    """Which rows have only levels that some counted row has. Every row must have a level."""
    import pandas as pd

    kept = np.ones(len(fitted), bool)
    shown = {name: column.to_numpy() for name, column in fitted.items()}
    for values, listed in evaluation.categories:
        levels = pd.Series(np.asarray(values, object))
        # formulaic would count such a row in the reference level.
        lost = levels.isna() if listed is None else ~levels.isin(listed)
        fault = "has no level in one of the formula's categories"
        remedy = "Give every value a level" + (": add it to levels=." if listed else ".")
        refuse_rows(lost.to_numpy(), fault, shown, remedy)
        if counted is not None and not counted.all():
            kept &= levels.isin(levels[counted]).to_numpy()
    return kept


def _check_names(terms: tuple[str, ...]) -> None:
    taken = {"Intercept"}
    for term in terms:
        if term in taken:
            raise ModelError(
                f"A column of the table is called {term!r}, which is the name of another term or "
                f"of the intercept. Rename the column, or write I(Q({term!r}))."
            )
        taken.add(term)


def _warn_of_surprises(formula: str, parts: tuple[Part, ...], evaluation: Evaluation) -> None:
    for part in parts:
        if not part.terms:
            warn(
                f"In the formula {formula!r}, {':'.join(sorted(part.factors))} has no coefficient, "
                "because every subject is in one level. Leave it out.",
                UserWarning,
            )
    if evaluation.bitwise:
        warn(
            f"In the formula {formula!r}, &, | or ~ acts on the binary digits of a number. To "
            "combine conditions, put each comparison in parentheses, as in I((x > 60) & (y > 0)).",
            UserWarning,
        )
