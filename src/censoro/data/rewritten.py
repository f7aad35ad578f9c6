"""Have formulaic evaluate a formula's rewritten expressions, and give back the user's names."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censoro.data.expressions import Evaluation, Rewriter
from censoro.data.formulas import translations
from censoro.data.frames import column_of, plain, refuse_missing
from censoro.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

CONVERT = "Divide a duration by a unit, subtract an origin from a date, and put labels in C()."


class Part(NamedTuple):
    """What lies between two plus signs of the expanded formula, such as C(stage):age."""

    name: str
    factors: frozenset[str]  # as written: C(stage), age
    variables: frozenset[str]  # the table's columns: stage, age
    terms: tuple[str, ...]  # the matrix's columns: C(stage)[T.2]:age, C(stage)[T.3]:age


@dataclass(frozen=True, eq=False)
class Rewritten:
    """A formula in which each factor is the code that `Rewriter` made of it."""

    formula: str
    terms: Any  # formulaic's formula
    _columns: list[Any]  # all those of the table
    _aliases: dict[str, str]  # by the name of each column that is used
    _written: dict[str, str]  # by a factor's code, the user's text
    _variables: dict[str, frozenset[str]]  # by a factor's code, the columns that it uses

    @classmethod
    def of(cls, formula: str, parsed: Any, frame: pd.DataFrame) -> Rewritten:
        """From formulaic's reading of the formula, for a table with these columns."""
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        columns, written, variables, factors = list(frame.columns), {}, {}, {}
        rewriter = Rewriter(columns)
        for index, factor in enumerate(dict.fromkeys(f for term in parsed for f in term.factors)):
            if factor.eval_method is Factor.EvalMethod.LITERAL:
                continue
            is_name = factor.eval_method is Factor.EvalMethod.LOOKUP
            try:
                code, used = rewriter.rewrite(factor.expr, is_name=is_name)
            except (NameError, SyntaxError) as error:
                raise _failure(formula, columns, str(error)) from None
            # The index keeps apart two spellings of one expression.
            code = f"_factor({index}, {code})"
            factors[factor] = Factor(code, eval_method="python")
            written[code], variables[code] = factor.expr, used
        terms = [Term([factors.get(factor, factor) for factor in term.factors]) for term in parsed]
        in_order = SimpleFormula(terms, _ordering="none")
        return cls(formula, in_order, columns, rewriter.aliases, written, variables)

    def read(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns that the formula uses, in plain types and with no value missing."""
        import pandas as pd

        columns = {}
        for name in sorted(self._aliases):
            columns[name] = plain(column_of(frame, name, "Each covariate").reset_index(drop=True))
            refuse_missing(name, columns[name])
        return pd.DataFrame(columns, range(len(frame)))

    def evaluate(self, spec: Any, frame: pd.DataFrame) -> tuple[pd.DataFrame, Evaluation, bool]:
        """The matrix of every row, what was seen, and whether a level was not among the fitted.

        `spec` is `terms`, or the model spec that formulaic learnt from them.
        """
        from formulaic.errors import DataMismatchWarning, FormulaicError

        evaluation, aliased = Evaluation(), frame.rename(columns=self._aliases)
        try:
            with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
                warnings.simplefilter("always")
                matrix = spec.get_model_matrix(
                    aliased, context=evaluation.context, na_action="ignore"
                )
        except (FormulaicError, TypeError, ValueError) as error:
            remedy = "" if isinstance(error, FormulaicError) else CONVERT
            cause = self._as_written(str(error.__cause__ or error))
            raise _failure(self.formula, self._columns, cause, remedy) from None
        mismatch = any(issubclass(one.category, DataMismatchWarning) for one in caught)
        return matrix, evaluation, mismatch

    def parts(self, spec: Any) -> tuple[Part, ...]:
        """The parts of a model spec other than the intercept, in the order of its matrix."""
        parts = []
        for row in spec.structure:
            if codes := [factor.expr for factor in row.term.factors if factor in self._written]:
                factors = frozenset(self._written[code] for code in codes)
                variables = frozenset().union(*(self._variables[code] for code in codes))
                name = ":".join(self._written[code] for code in codes)
                terms = tuple(map(self._as_written, row.columns))
                parts.append(Part(name, factors, variables, terms))
        return tuple(parts)

    def _as_written(self, text: str) -> str:
        names = self._written | {alias: name for name, alias in self._aliases.items()}
        pattern = "|".join(map(re.escape, names))
        return re.sub(pattern, lambda match: names[match[0]], text) if names else text


def _failure(formula: str, columns: list[Any], cause: str, remedy: str = "") -> DataError:
    return DataError(
        f"Cannot evaluate the formula {formula!r} on a table with the columns {columns}: "
        f"{cause.rstrip('.')}. {translations(formula) or remedy}".rstrip()
    )
