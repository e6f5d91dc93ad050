"""Arithmetic written by users. It is parsed against a list of names and operators, and never evaluated as Python."""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Collection
from typing import Any

import sympy

from bayesir.errors import InputError, choices

FUNCTIONS = {name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
RESERVED = ("N", "t", "pi", *FUNCTIONS)
_LONGEST = 1000
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name)


def syntax(text: str) -> ast.expr:
    """The syntax tree of one expression, with `^` read as a power."""
    if len(text) > _LONGEST:
        raise InputError(f"the expression is over {_LONGEST} characters long. Split it into several flows.")
    if "#" in text:
        raise InputError(f"{text!r} is not arithmetic. Put a comment outside the quotes.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.split()).replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{text!r} is not arithmetic. Check its brackets, and write products with *.") from None


def parse(text: str, names: Collection[str]) -> sympy.Expr:
    """`text` as a SymPy expression in `names`."""
    try:
        expression = _convert(syntax(text), names)
    except RecursionError:
        raise InputError(f"{text!r} is nested too deeply. Simplify it.") from None
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
        raise InputError(f"{text!r} has no finite real value. Look for a division by zero or a bad logarithm.")
    return expression


def constant(node: ast.expr) -> float:
    """The value of arithmetic on numbers alone, such as `log(1/7)`."""
    try:
        return _finite(_convert(node, ()), node)
    except RecursionError:
        raise InputError("the number is nested too deeply. Simplify it.") from None


def number(value: object, what: str) -> float:
    """A finite number, given as one or as arithmetic such as "1/28"."""
    try:
        if isinstance(value, bool):
            raise TypeError
        result = constant(syntax(value)) if isinstance(value, str) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError, RecursionError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{what} must be a finite number, such as 0.2 or 1/7, and is {value!r}.")
    return result


def _finite(value: sympy.Expr, node: ast.expr) -> float:
    try:
        result = float(value)
    except (TypeError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{ast.unparse(node)!r} has no finite real value. Correct it.")
    return result


def _convert(node: ast.expr, names: Collection[str]) -> sympy.Expr:
    """Large whole numbers become floats at every step: exact powers of powers would take SymPy for ever."""
    result = _build(node, names)
    rounded = {}
    for atom in result.atoms(sympy.Number):
        value = _finite(atom, node)
        if atom.is_Rational and max(abs(atom.p), atom.q) > 1000:
            rounded[atom] = sympy.Float(value)
    return result.xreplace(rounded)


def _build(node: ast.expr, names: Collection[str]) -> sympy.Expr:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return sympy.sympify(value)
        case ast.Name(id="pi"):
            return sympy.pi
        case ast.Name(id=name):
            if name not in names:
                known = choices(name, names) if names else "Only numbers are allowed here."
                raise InputError(f"unknown name {name!r}. {known}")
            return symbol(name)
        case ast.BinOp(op=ast.Pow()):
            base, power = _convert(node.left, names), _convert(node.right, names)
            if power.is_number and abs(_finite(power, node.right)) > 100:
                raise InputError(f"the power in {ast.unparse(node)!r} is too large. Keep it within 100.")
            result = base**power
            return sympy.Float(_finite(result, node)) if result.is_number else result
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            left, right = _convert(node.left, names), _convert(node.right, names)
            if isinstance(op, ast.Div) and right.is_Number and right.is_zero:
                raise InputError(f"{ast.unparse(node)!r} divides by zero. Correct it.")
            return _OPERATORS[type(op)](left, right)
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_convert(node.operand, names))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            result = FUNCTIONS[name](_convert(argument, names))
            return sympy.Float(_finite(result, node)) if result.is_number else result
    raise InputError(
        f"{ast.unparse(node)!r} is not arithmetic. Use numbers, names, + - * / ** and {', '.join(FUNCTIONS)}."
    )
