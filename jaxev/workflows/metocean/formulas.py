"""A user's formula in the names of columns. It is parsed here, and never run as code."""

import ast
import functools
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import Numeric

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


def evaluate(formula: str, columns: Mapping[str, Numeric]) -> Numeric:
    """Compute a formula of some columns.

    Args:
        formula: Such as "hs**2 / tz", or "hs > 9 and tz < 10".
        columns: Arrays by name. A name matches in any letter case, and without any units in
            brackets.

    Raises:
        ValueError: If the formula cannot be read, or uses anything else.
    """
    variables = {_plain_name(name): values for name, values in columns.items()}
    return _evaluate(formula, variables, ", ".join(variables))


def check_formula(formula: str) -> None:
    """Raise a ValueError if a formula cannot work, whatever the columns are called."""
    names = [node.id for node in ast.walk(_parse(formula)) if isinstance(node, ast.Name)]
    stand_ins = {name.casefold(): np.ones(1) for name in names}
    _evaluate(formula, stand_ins, "the names of columns")


def _plain_name(heading: str) -> str:
    without_units = re.split(r"[(\[]", str(heading))[0]
    return without_units.strip().casefold().replace(" ", "_")


def _unreadable(formula: str, error: Exception) -> ValueError:
    return ValueError(f"the formula {formula!r} cannot be read: {error.args[0]}")


def _parse(formula: str) -> ast.expr:
    if len(formula) > _LONGEST:
        raise ValueError(f"a formula may have up to {_LONGEST} characters")
    try:
        return ast.parse(formula.strip(), mode="eval").body
    except SyntaxError as error:
        raise _unreadable(formula, error) from None


def _evaluate(formula: str, variables: Mapping[str, Numeric], names_in_words: str) -> Numeric:
    def value_of(node: ast.AST) -> Numeric:
        match node:
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(name) if name.casefold() in variables:
                return variables[name.casefold()]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value_of(left), value_of(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value_of(operand))
            case ast.BoolOp(op, parts):
                return functools.reduce(_OPERATORS[type(op)], map(value_of, parts))
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                sides = [value_of(side) for side in (left, *rest)]
                tests = (_OPERATORS[type(op)](sides[i], sides[i + 1]) for i, op in enumerate(ops))
                return functools.reduce(operator.and_, tests)
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                values = [value_of(argument) for argument in arguments]
                return getattr(namespace(values), name)(*values)
        raise ValueError(
            f"the formula cannot use {ast.unparse(node)!r}; it takes numbers, {names_in_words}, "
            f"+ - * / **, comparisons, and, or, not, and {', '.join(_FUNCTIONS)}"
        )

    tree = _parse(formula)
    try:
        with np.errstate(all="ignore"):
            return value_of(tree)
    except TypeError as error:
        raise _unreadable(formula, error) from None
