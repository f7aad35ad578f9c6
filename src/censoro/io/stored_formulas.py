"""A formula and its table, for saved files.

The expressions in a formula are Python, and a file may come from anybody. So before any of them is
evaluated, each must be made of columns, constants, operators and the functions listed here. None of
those reaches a file, a module or an object's insides.
"""

from __future__ import annotations

import ast
import re
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data import formulas
from censoro.data.design import Design
from censoro.data.expressions import Evaluation
from censoro.data.rewritten import Rewritten
from censoro.errors import ModelError
from censoro.io.stored_data import decode_label, encode_label

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_OF_NUMPY = (
    "abs arcsin arcsinh arctan cbrt ceil clip cos digitize exp expm1 floor isin log log10 log1p "
    "log2 logical_and logical_not logical_or maximum minimum power round sign sin sqrt square tanh "
    "where"
)
_OF_FORMULAIC = "I abs bs cc center cr cs exp exp2 log log10 log2 poly scale standardize"
_CONTRASTS = {f"contr.{name}" for name in ("SAS", "diff", "helmert", "poly", "sum", "treatment")}
_FUNCTIONS = {
    *(f"np.{name}" for name in _OF_NUMPY.split()),
    *_OF_FORMULAIC.split(),
    *_CONTRASTS,
    *Evaluation().context,
}
_METHODS = {"abs", "astype", "between", "clip", "isin", "round"}
_VALUES = {"bool", "float", "int", "str", "np.inf", "np.pi", *_CONTRASTS}
_PLAIN = (ast.Constant, ast.List, ast.Tuple, ast.BinOp, ast.UnaryOp, ast.Compare)


def _refused(node: ast.AST) -> ast.AST | None:
    """The first part of a rewritten expression that is not on the lists."""
    parts: list[Any] = [x for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]
    if isinstance(node, ast.Call):
        function, parts = node.func, [*node.args, *(keyword.value for keyword in node.keywords)]
        if any(keyword.arg is None or keyword.arg.startswith("_") for keyword in node.keywords):
            return node
        if ast.unparse(function) not in _FUNCTIONS:
            if not (isinstance(function, ast.Attribute) and function.attr in _METHODS):
                return function
            parts.append(function.value)
    elif isinstance(node, ast.Name | ast.Attribute):
        name = ast.unparse(node)
        return None if name in _VALUES or re.fullmatch(r"_column\d+_", name) else node
    elif not isinstance(node, _PLAIN) or (
        isinstance(node, ast.Constant) and "`" in str(node.value)
    ):
        return node
    return next(filter(None, map(_refused, parts)), None)


def _checked_design(formula: str, table: pd.DataFrame) -> tuple[Design, list[float]]:
    """The design of a formula that passes the check, and the mean size of each of its terms."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # which were given at the fit
        rewritten = Rewritten.of(formula, formulas.parse(formula), table)
        for code in rewritten._written:
            if part := _refused(ast.parse(code, mode="eval").body):
                written = rewritten._as_written(ast.unparse(part))
                raise ModelError(
                    f"The formula {formula!r} has {written}, which a saved formula may not, since "
                    "a file must hold no code. Compute that column in the table, and fit again."
                )
        design, matrix = Design.learn(formula, table)
    return design, np.abs(matrix).mean(0).tolist()


def encode_design(design: Design) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and the settings that hold a formula and the columns that it was fitted to."""
    variables, columns = {}, []
    for i, (name, column) in enumerate(design._fitted.items()):
        values, levels = column.to_numpy(), None
        if column.dtype == "category":
            values = column.cat.codes.to_numpy()
            levels = [encode_label(x, f"level of {name!r}") for x in column.cat.categories.tolist()]
        elif values.dtype.kind not in "bif":
            raise ModelError(
                f"The column {name!r} holds {column.dtype}, which cannot be saved. Turn it into "
                "numbers or text in the table, and fit again."
            )
        variables[f"column_{i}"] = "fitted", values.astype("i1") if values.dtype == bool else values
        columns.append({"name": name, "type": values.dtype.name, "levels": levels})
    _, sizes = _checked_design(design.formula, design._fitted)
    settings = {"formula": design.formula, "terms": design.terms, "term_sizes": sizes}
    return variables, settings | {"columns": columns, "fitted": len(design._fitted)}


def decode_design(dataset: xr.Dataset, settings: dict[str, Any]) -> Design:
    """The design that `encode_design` was given."""
    import pandas as pd

    columns: dict[str, Any] = {}
    for i, column in enumerate(settings["columns"]):
        values = dataset[f"column_{i}"].values.astype(column["type"])
        if column["levels"] is not None:
            levels = pd.Index(list(map(decode_label, column["levels"])), tupleize_cols=False)
            values = pd.Categorical.from_codes(values, levels)
        columns[column["name"]] = values
    table = pd.DataFrame(columns, range(settings["fitted"]))
    design, sizes = _checked_design(settings["formula"], table)
    if list(design.terms) != settings["terms"] or not np.allclose(
        sizes, settings["term_sizes"], 1e-8, 0
    ):
        raise ValueError("its formula gives other terms here than it gave when it was saved")
    return design
