"""Expressions as SymPy formulas and back, for data derived from an exact solution and for the user's own energy.

SymPy is fed from our own checked tree, since its parser calls eval.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import COORDINATES, ELEMENTARY, Expression, finite
from parfem.errors import InputError, optional_module

sympy = optional_module("sympy", "A case with [exact] or energy")
X = sympy.symbols(COORDINATES, real=True)
Formula = Any
MAX_SIZE = 5000


def _truth(value: Formula) -> Formula:
    return sympy.Ne(value, 0)


def _indicator(relation: Callable[..., Formula]) -> Callable[..., Formula]:
    """Wraps a relation so that it gives 1 where it is true and 0 elsewhere."""
    return lambda *arguments: sympy.Piecewise((1, relation(*arguments)), (0, True))


def _number(value: float) -> Formula:
    # Small whole numbers stay exact, so that x^2 differentiates to 2x and not to 2.0 x^1.0.
    return sympy.Integer(int(value)) if abs(value) <= 64 and value == int(value) else sympy.Float(value, 17)


def _power(base: Formula, exponent: Formula) -> Formula:
    # Exact powers of exact numbers could grow without limit.
    if base.is_number and exponent.is_number:
        return _number(float(np.power(float(base), float(exponent))))
    return base**exponent


_SYMPY = {
    **{name: getattr(sympy, name) for name in (*ELEMENTARY, "asin", "acos", "atan", "atan2")},
    **{"+": sympy.Add, "*": sympy.Mul, "-": lambda a, b: a - b, "/": lambda a, b: a / b, "^": _power},
    **{sign: _indicator(lambda a, b, sign=sign: sympy.Rel(a, b, sign)) for sign in ("<", "<=", ">", ">=", "==", "!=")},
    "negative": lambda a: -a,
    "abs": lambda a: sympy.Piecewise((a, a >= 0), (-a, True)),
    "min": lambda *values: sympy.Min(*values).rewrite(sympy.Piecewise),
    "max": lambda *values: sympy.Max(*values).rewrite(sympy.Piecewise),
    "hypot": lambda *values: sympy.sqrt(sum(value**2 for value in values)),
    "near": _indicator(lambda a, b: abs(a - b) <= 1e-7 * (abs(a) + abs(b))),
    "and": _indicator(lambda *values: sympy.And(*map(_truth, values))),
    "or": _indicator(lambda *values: sympy.Or(*map(_truth, values))),
    "not": _indicator(lambda value: sympy.Eq(value, 0)),
    "if": lambda condition, a, b: sympy.Piecewise((a, _truth(condition)), (b, True)),
}


def formula(expression: Expression, dim: int) -> Formula:
    """Returns the expression as a SymPy formula in the first `dim` of the coordinates X."""
    expression(np.zeros((0, dim)))  # refuses a coordinate that the mesh lacks
    if not expression.coordinates:
        return _number(expression.constant())
    if expression.size > MAX_SIZE:
        raise InputError(f"{expression} has more than {MAX_SIZE} terms with its parameters written out. Simplify it.")
    return in_variables(expression, dict(zip(COORDINATES, X, strict=True)))


def in_variables(expression: Expression, variables: Mapping[str, Formula]) -> Formula:
    """Returns the expression with these formulas for its coordinates and variables."""
    try:
        return expression.interpret(_SYMPY, _number, {name: sympy.S(value) for name, value in variables.items()})
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{expression} cannot be differentiated: {error}") from None


def gradient(formulas: Iterable[Formula], dim: int) -> Formula:
    """Returns the Jacobian matrix (formulas, dim)."""
    return sympy.Matrix([[sympy.diff(sympy.S(item), x) for x in X[:dim]] for item in formulas])


def divergence(tensor: Formula) -> list[Formula]:
    """Returns the divergence of each row of the tensor."""
    return [sum(tensor[i, j].diff(X[j]) for j in range(tensor.cols)) for i in range(tensor.rows)]


def compiled(formulas: Iterable[Formula], dim: int, label: str) -> Callable[[Array], Array]:
    """Returns a function from points (..., dim) to the formulas' values (..., count), which must be real and finite."""
    function = sympy.lambdify(X[:dim], [sympy.sympify(item) for item in formulas], "numpy")

    def evaluate(points: Array) -> Array:
        with np.errstate(all="ignore"):
            columns = function(*np.moveaxis(points, -1, 0))
        values = np.stack([np.broadcast_to(column, points.shape[:-1]) for column in columns], axis=-1)
        real = np.where(values.imag == 0, values.real, np.nan) if np.iscomplexobj(values) else values.astype(float)
        return finite(real, points, label)

    return evaluate
