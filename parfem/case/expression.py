"""Arithmetic expressions in case files: parsed into a checked tree and interpreted, never run as code."""

import ast
import copy
import keyword
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any
from unicodedata import normalize

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError, choices, place

MAX_LENGTH = 10_000
MAX_DEPTH = 100
COORDINATES = ("x", "y", "z")
TIME = "time"  # not reserved: a parameter of this name comes first

ELEMENTARY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
# name: (least, most) arguments
FUNCTIONS = {
    **dict.fromkeys((*ELEMENTARY, "asin", "acos", "atan", "abs"), (1, 1)),
    **{"atan2": (2, 2), "near": (2, 2), "min": (2, 99), "max": (2, 99), "hypot": (2, 3)},
}
RESERVED = {*COORDINATES, "pi", "exact", "and", "or", "not", "if", "else", *FUNCTIONS}
_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.USub: "negative", ast.Not: "not"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or"},
}
# What word processors and PDF files put in place of plain signs.
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/"})
_SUPERSCRIPTS = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_HINTS = {
    r"[^=<>!]=[^=]": "To compare, write near(x, 1) or x == 1.",
    r"[&|!~]": "Write and, or, not.",
    r"\d\s*(?!(?:and|or|if|else)\b|[eE][-+]?\d)[^\W\d]|[\d)]\s*\(": "Write * for a product, and no units.",
    "": "An example: 2 * sin(pi * x)^2",
}
_PYTHON_WORDS = re.compile(rf"\b({'|'.join(sorted(set(keyword.kwlist) - RESERVED))})\b")

# A tree is a number, the name of a coordinate or variable, a parameter's Expression, or (operation, argument trees...).
Tree = Any
Operations = Mapping[str, Callable[..., Any]]


def _folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *arguments: reduce(function, arguments)


_NUMPY: Operations = {
    **{name: getattr(np, name) for name in (*ELEMENTARY, "abs", "negative")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2},
    **{"min": _folded(np.minimum), "max": _folded(np.maximum), "hypot": _folded(np.hypot)},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"<": operator.lt, ">": operator.gt},
    **{"and": _folded(np.logical_and), "or": _folded(np.logical_or), "not": np.logical_not, "if": np.where},
}


class Expression:
    """An Expression is a number or formula from the case file. `label` says where it stands, for messages.

    A formula may use the coordinates, `time`, the parameters, and the further names in `variables`, whose values only
    `interpret` can supply. `time` counts as 1 until `at_time` fixes it.
    """

    def __init__(
        self,
        source: str | float,
        label: str,
        parameters: Mapping[str, "Expression"] | None = None,
        variables: Sequence[str] = (),
    ) -> None:
        self.source = source
        self.label = label
        self.coordinates: set[str] = set()  # those that it uses, itself or through a parameter
        self.variables: set[str] = set()  # those that it uses
        self.uses_time = False
        self.depth = self.size = 0  # with the parameters that vary written out
        self._time = 1.0
        self._allowed_variables = {name.lower(): name for name in variables}
        self.tree = self._parse(source, {} if parameters is None else parameters) if isinstance(source, str) else source

    def __str__(self) -> str:
        text = str(self.source)
        return f'{self.label} = "{text if len(text) <= 200 else text[:60] + "..."}"'

    def at_time(self, time: float) -> "Expression":
        """Returns the expression with `time` fixed at this value, in its parameters too."""
        if not self.uses_time:
            return self
        fixed = copy.copy(self)
        fixed._time = float(time)
        fixed.label = f"{self.label} (at time {time:g})"
        vars(fixed).pop("_value", None)
        return fixed

    def constant(self) -> float:
        """Returns the value of an expression that is the same everywhere in space."""
        if self.coordinates or self.variables:
            raise InputError(f"{self} must be a constant, but depends on {min(self.coordinates | self.variables)}.")
        return self._value

    @cached_property
    def _value(self) -> float:
        if not isinstance(self.source, str) and abs(self.source) < 1e308:
            return float(self.source)
        return float(self(np.zeros(0)))

    def __call__(self, points: Array, length: float = 0.0) -> Array:
        """Returns the values at points (..., dim). `length`, the mesh's size, scales the tolerance of comparisons."""
        for name in self.coordinates - set(COORDINATES[: points.shape[-1]]):
            raise InputError(f"{self} uses {name}, but the mesh has {points.shape[-1]} dimension(s).")

        def near(a: Array, b: Array) -> Array:
            # Single precision is forgiven, unless the mesh lies so far from the origin that this would span its cells.
            distance = abs(points).max(axis=-1, initial=0)
            relative_tolerance = np.fmin(1e-7, 1e-5 * length / distance) + 1e-15 if length else 1e-7
            return abs(a - b) <= 1e-8 * length + 1e-15 * distance + relative_tolerance * np.maximum(abs(a), abs(b))

        def equal(a: Array, b: Array) -> Array:  # so that x == 0.3 holds all along a side, whatever its rounding
            return (a == b) | (abs(a - b) <= 1e-15 * length + 1e-13 * np.minimum(abs(a), abs(b)))

        comparisons: Operations = {
            **{"near": near, "==": equal, "!=": lambda a, b: ~equal(a, b)},
            **{"<=": lambda a, b: (a < b) | equal(a, b), ">=": lambda a, b: (a > b) | equal(a, b)},
        }

        def as_float(function: Callable[..., Any]) -> Callable[..., Any]:
            return lambda *arguments: np.asarray(function(*arguments), float)

        operations = {name: as_float(function) for name, function in {**_NUMPY, **comparisons}.items()}
        with np.errstate(all="ignore"):
            values = self.interpret(
                operations, np.float64, dict(zip(COORDINATES, np.moveaxis(points, -1, 0), strict=False))
            )
        return finite(np.broadcast_to(values, points.shape[:-1]), points, str(self))

    def interpret(self, operations: Operations, number: Callable[[float], Any], known: dict[Any, Any]) -> Any:
        """Evaluates the tree in any arithmetic, whose `operations` go by the names in FUNCTIONS and _OPERATORS.

        `number` converts a float. `known` has the values of the coordinates and variables, and remembers those of the
        parameters.
        """
        if self.uses_time:
            known = {TIME: number(self._time), **known}

        def visit(tree: Tree) -> Any:
            if isinstance(tree, tuple):
                return operations[tree[0]](*map(visit, tree[1:]))
            if isinstance(tree, Expression) and tree not in known:
                known[tree] = visit(tree.tree) if tree.coordinates or tree.uses_time else number(tree.constant())
            return known[tree] if isinstance(tree, str | Expression) else number(tree)

        return visit(self.tree)

    def _parse(self, source: str, parameters: Mapping[str, "Expression"]) -> Tree:
        """Returns the checked tree of a formula, after rewriting its typography and ^ as Python's syntax."""
        if len(source) > MAX_LENGTH:
            raise InputError(f"{self} is longer than {MAX_LENGTH} characters. Split it with [parameters].")
        text = _SUPERSCRIPTS.sub(lambda power: f"^({normalize('NFKC', power[0])})", source).translate(_TYPOGRAPHY)
        text = " ".join(text.replace("^", "**").replace("π", "pi").split())
        text = re.sub(
            r"\b(AND|OR|NOT|IF|ELSE)\b", lambda word: word[0] if word[0] in parameters else word[0].lower(), text
        )
        try:
            if "#" in text:
                raise SyntaxError("# is not allowed")
            with warnings.catch_warnings(action="ignore"):
                root = ast.parse(_PYTHON_WORDS.sub(r"\1__", text), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            reason = getattr(error, "msg", "it is nested too deeply")
            advice = next(words for pattern, words in _HINTS.items() if re.search(pattern, text))
            raise InputError(f"{self} is not a valid expression: {reason}. {advice}") from None
        return self._check(root, parameters, 1)

    def _check(self, node: ast.AST, parameters: Mapping[str, "Expression"], depth: int) -> Tree:
        """Converts a node of Python's syntax tree to a Tree, and refuses whatever is not arithmetic."""
        self._record_depth(depth)
        self.size += 1

        def apply(operation: str, *arguments: ast.AST) -> Tree:
            return (operation, *(self._check(argument, parameters, depth + 1) for argument in arguments))

        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value) if abs(value) < 1e308 else np.inf
            case ast.Name(id=name):
                return self._name(name.removesuffix("__"), parameters, depth)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._check(node.operand, parameters, depth + 1)
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                return apply(_OPERATORS[type(node.op)], node.operand)
            case ast.BinOp(left=ast.Name(id="e"), op=ast.Pow()) if "e" not in parameters:
                # It would otherwise be taken for Young's modulus E.
                raise InputError(f"{self} has a power of e, which is no parameter. For Euler's number, write exp(...).")
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return apply(_OPERATORS[type(node.op)], node.left, node.right)
            case ast.BoolOp():
                return apply(_OPERATORS[type(node.op)], *node.values)
            case ast.Compare() if all(type(sign) in _OPERATORS for sign in node.ops):
                # Each side is checked once: a copy for each comparison that uses it could double at every depth.
                sides = [node.left, *node.comparators]
                if any(isinstance(inner, ast.Compare) for side in sides[1:-1] for inner in ast.walk(side)):
                    raise InputError(f"{self} has a comparison inside a chain of comparisons. Join them with and.")
                comparisons = [apply(_OPERATORS[type(sign)], *sides[i : i + 2]) for i, sign in enumerate(node.ops)]
                return comparisons[0] if len(comparisons) == 1 else ("and", *comparisons)
            case ast.IfExp():
                return apply("if", node.test, node.body, node.orelse)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name.lower() not in FUNCTIONS:
                    raise InputError(f'{self} calls the unknown function "{name}". {choices(name, FUNCTIONS)}')
                least, most = FUNCTIONS[name.lower()]
                if not least <= len(node.args) <= most:
                    wanted = least if least == most else f"{least} to {most}"
                    raise InputError(f"{self} gives {name} {len(node.args)} argument(s), but it takes {wanted}.")
                return apply(name.lower(), *node.args)
            case ast.Tuple():
                raise InputError(f"{self} has a stray comma. Write decimals with a point, and vectors as [a, b].")
        raise InputError(f"{self} may hold only numbers, names, + - * / ^, comparisons, and, or, not, if, functions.")

    def _name(self, name: str, parameters: Mapping[str, "Expression"], depth: int) -> Tree:
        """Resolves a name to a variable, parameter, time, coordinate or constant, in that order, and notes its use."""
        alike = [known for known in parameters if known.lower() == name.lower()]
        if variable := self._allowed_variables.get(name.lower()):
            if name in alike:
                raise InputError(
                    f'{self} uses "{name}", which is both its variable and a parameter. Rename the latter.'
                )
            self.variables.add(variable)
            return variable
        if name in alike or len(alike) == 1 and name not in RESERVED:
            parameter = parameters[name if name in alike else alike[0]]
            self.coordinates |= parameter.coordinates
            self.uses_time |= parameter.uses_time
            self._record_depth(depth + parameter.depth)
            self.size += parameter.size if parameter.coordinates or parameter.uses_time else 0
            return parameter
        if name.lower() == TIME and not alike:
            self.uses_time = True
            return TIME
        if name.lower() in COORDINATES:
            self.coordinates.add(name.lower())
            return name.lower()
        if name.lower() in ("pi", "true", "false"):
            return {"pi": np.pi, "true": 1.0, "false": 0.0}[name.lower()]
        valid = [*self._allowed_variables.values(), *parameters, *COORDINATES, TIME, "pi"]
        raise InputError(f'{self} uses the unknown name "{name}"; define it in [parameters]. {choices(name, valid)}')

    def _record_depth(self, depth: int) -> None:
        self.depth = max(self.depth, depth)
        if depth > MAX_DEPTH:
            raise InputError(f"{self} is nested more than {MAX_DEPTH} deep. Simplify it.")


def finite(values: Array, points: Array, label: str) -> Array:
    """Returns the values if all are finite, and else raises an InputError that names the first bad point."""
    if not np.isfinite(values).all():
        bad = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0][: points.ndim - 1]
        where = f" at {place(points[tuple(bad)])}" if points.shape[-1] else ""
        raise InputError(f"{label} is not a finite number{where}.")
    return values
