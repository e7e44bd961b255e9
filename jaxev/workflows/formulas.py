"""A user's formula in the names of columns. It is parsed here, and never run as code."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxev.numerics.precision import namespace

_LONGEST = 500
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.Not: operator.invert,
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
}
_FUNCTIONS = (
    "abs",
    "sqrt",
    "exp",
    "log",
    "sin",
    "cos",
    "tanh",
    "radians",
    "hypot",
    "minimum",
    "maximum",
)


def evaluate(formula: str, columns: Mapping[str, Any]) -> Any:
    """Names match in any letter case, with or without their units in brackets."""
    known = {
        str(name).split("(")[0].split("[")[0].strip().casefold().replace(" ", "_"): x
        for name, x in columns.items()
    }

    def value(node: ast.AST) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(name) if name.casefold() in known:
                return known[name.casefold()]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.BoolOp(op, parts):
                return functools.reduce(_OPERATORS[type(op)], map(value, parts))
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                sides = [value(x) for x in (left, *rest)]
                tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return functools.reduce(operator.and_, tests)
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                given = [value(x) for x in arguments]
                return getattr(namespace(given), name)(*given)
        raise ValueError(
            f"the formula cannot use {ast.unparse(node)!r}; it takes numbers, {', '.join(known)}, "
            f"+ - * / **, comparisons, and, or, not, and {', '.join(_FUNCTIONS)}"
        )

    if len(formula) > _LONGEST:
        raise ValueError(f"a formula may have up to {_LONGEST} characters")
    try:
        with np.errstate(all="ignore"):
            return value(ast.parse(formula.strip(), mode="eval").body)
    except (SyntaxError, TypeError) as error:
        raise ValueError(f"the formula {formula!r} cannot be read: {error.args[0]}") from None
