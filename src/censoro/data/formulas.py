"""Read the text of a formula, and say where it does not mean what a user may expect."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from censoro.errors import ModelError, warn

_CATEGORY = "write C(x), or C(x, levels=['b', 'a']) to put the levels in order"
_CLUSTERS = (
    "leave it out and pass frailty='x' to cs.regress, which gives each cluster a random effect; or "
    "pass cluster='x' to cs.cox, for robust errors"
)
_SPLINE = "write cr(x, df=3, constraints='center') for a natural spline, or bs(x, df=4)"
# What to do in place of R's functions.
_FROM_R = {
    **dict.fromkeys(["factor", "as.factor", "as.character", "ordered"], _CATEGORY),
    **dict.fromkeys(["cluster", "frailty"], _CLUSTERS),
    **dict.fromkeys(["ns", "rcs", "pspline"], _SPLINE),
    "relevel": "write C(x, contr.treatment('b')) to make 'b' the reference",
    "strata": "leave it out and pass strata='x', or strata=['x', 'y'], to cs.cox or cs.regress",
    "offset": (
        "leave it out and pass offset='x' to cs.cox. Other regressions take the column only as a "
        "term, and a classical fit's test({'x': 1}) says whether its coefficient could be 1"
    ),
    "interaction": "write C(x) * C(y)",
    "cut": "write C(np.digitize(x, [50, 60], right=True))",
    "ifelse": "write np.where(x > 0, x, 0)",
    "as.numeric": "write x.astype(float)",
    "sqrt": "write np.sqrt(x)",
    "log1p": "write np.log1p(x)",
    "pmin": "write np.minimum(x, y)",
    "pmax": "write np.maximum(x, y)",
    "c": "write a list, such as [1, 2]",
}
_ARITHMETIC = "For arithmetic, use I(), as in I(x**2), I(x * y) or I(x - y)."


def parse(formula: str) -> Any:
    """formulaic's terms. It warns of any part of the text that leaves no trace in them."""
    import formulaic
    from formulaic.parser import DefaultFormulaParser

    try:
        parsed = formulaic.Formula(formula) if isinstance(formula, str) else None
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else str(error).splitlines()[0]
        remedy = translations(formula) or (
            f"{_ARITHMETIC} Quote an awkward name of a column, as in C(Q('dose (mg)'))."
        )
        raise ModelError(
            f"Cannot read the formula {formula!r}: {cause.rstrip('.')}. {remedy}"
        ) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ModelError(
            "The formula must be text that names only covariates, such as 'age + treatment', "
            f"not {formula!r}. The event times come from the data."
        )
    if idle := list(dict.fromkeys(_idle_parts(DefaultFormulaParser().get_ast(formula)))):
        warn(
            f"In the formula {formula!r}, {' and '.join(idle)}. Outside a function, operators act "
            f"on terms and not on numbers. {_ARITHMETIC}",
            UserWarning,
        )
    return parsed


def translations(formula: str) -> str:
    """What to write for each of R's functions in a formula; empty if there is none."""
    called = dict.fromkeys(re.findall(r"([\w.]+)\s*\(", formula))
    advice = [f"For R's {name}(), {_FROM_R[name]}." for name in called if name in _FROM_R]
    if re.search(r"\(\s*1\s*\|", formula):
        advice.append(f"For a random intercept, {_CLUSTERS}.")
    if re.search(r"\w\([^()]*%in%", formula):
        advice.append("For R's %in%, write x.isin([1, 2]).")
    if re.search(r"\b(TRUE|FALSE)\b", formula):
        advice.append("For R's TRUE and FALSE, write True and False.")
    return " ".join(advice)


def _idle_parts(tree: Any) -> Iterator[str]:
    """The operations in formulaic's syntax tree that change no term, in words."""
    pending = [tree]
    while pending:
        node = pending.pop()
        operands = list(getattr(node, "args", ()))
        pending += operands
        if len(operands) != 2:
            continue
        symbol = node.operator.symbol
        if symbol in ("**", "^") and len(base := _terms(operands[0])) == 1:
            yield f"a power of {base[0]} is {base[0]} itself"
        elif symbol in ("*", ":", "/"):
            crossed = [terms[0] for terms in map(_terms, _crossed(node)) if len(terms) == 1]
            for term in crossed:
                if crossed.count(term) > 1 and term != "1":
                    yield f"{term} crossed with {term} is {term} itself"
        elif symbol == "-":
            present = _terms(operands[0])
            for term in _terms(operands[1]):
                if term not in present and term != "1":
                    yield f"there is no term {term} to remove"


def _terms(node: Any) -> list[Any]:
    return list(node.to_terms())


def _crossed(node: Any) -> list[Any]:
    """The operands of a chain of interactions, such as a * b : c."""
    if hasattr(node, "operator") and node.operator.symbol in ("*", ":", "/"):
        return [operand for part in node.args for operand in _crossed(part)]
    return [node]
