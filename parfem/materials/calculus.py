"""First and second derivatives of a computation, step by step, written out as statements for NumPy and C.

SymPy differentiates each step alone, and the chain rule joins them. So the code grows only in proportion to the steps,
and no simplification can undo a form that was chosen to keep its digits.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import sympy
from sympy.codegen.cfunctions import expm1, log1p

from parfem.materials.routine import FUNCTIONS

Expr = Any  # a SymPy expression, or a number
_SERIES_BELOW = 1e-3  # where five terms of a remainder's series are more accurate than the difference


class ExpRemainder(sympy.Function):
    """The function exp(x) - 1 - x."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return expm1(self.args[0])

    def written_out(self) -> Expr:
        """Returns the function in elementary ones, with its series where x is small."""
        x = self.args[0]
        series = sum(x**n / math.factorial(n) for n in range(2, 7))
        return sympy.Piecewise((series, x**2 < _SERIES_BELOW**2), (expm1(x) - x, True))


class LogRemainder(sympy.Function):
    """The function x - ln(1 + x)."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return self.args[0] / (1 + self.args[0])

    def written_out(self) -> Expr:
        """Returns the function in elementary ones, with its series where x is small."""
        x = self.args[0]
        series = sum((-x) ** n / n for n in range(2, 7))
        return sympy.Piecewise((series, x**2 < _SERIES_BELOW**2), (x - log1p(x), True))


class Tape:
    """A Tape is a list of assignments in a syntax that Python and C share. It never computes a value twice."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}  # by the right-hand side

    def let(self, expression: Expr) -> Expr:
        """Returns a symbol for the expression's value, or the number that it is."""
        expression = sympy.sympify(expression, strict=True)
        return expression if expression.is_Number else sympy.Symbol(self.operand(expression))

    def nan_unless_finite(self, expression: Expr) -> Expr:
        """Returns a symbol whose value is 0 where the expression is finite, and NaN elsewhere."""
        return sympy.Symbol(self._assign(f"0.0 * {self.operand(expression)}"))

    def statements(self, outputs: Iterable[str]) -> list[tuple[str, str]]:
        """Returns the names and right-hand sides that these operands need, in order."""
        needed = set(outputs)
        kept = []
        for text, name in reversed(self._names.items()):
            if name in needed:
                kept.append((name, text))
                needed.update(re.findall(r"\w+", text))
        return kept[::-1]

    def operand(self, expression: Expr) -> str:
        """Records the expression, and returns the name or literal of its value."""
        expression = sympy.sympify(expression, strict=True)
        if expression.is_Symbol:
            return expression.name
        if expression.is_number:
            value = float(expression) if expression.is_real else math.nan
            return f"({value!r})" if math.isfinite(value) else "NAN"
        if isinstance(expression, ExpRemainder | LogRemainder):
            argument = self.let(expression.args[0])
            return self.operand(expression.func(argument).written_out())
        if isinstance(expression, sympy.Piecewise):
            otherwise = "NAN"
            for value, condition in reversed(expression.args):
                chosen = self.operand(value)
                if condition != sympy.true:
                    chosen = self._assign(f"choose({self._condition(condition)}, {chosen}, {otherwise})")
                otherwise = chosen
            return otherwise
        if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= 8:
            base = self.operand(expression.base)
            factor = base if expression.exp > 0 else self._assign(f"1.0 / {base}")
            return self._joined(" * ", [factor] * abs(int(expression.exp)))
        arguments = [self.operand(argument) for argument in expression.args]
        if expression.is_Add or expression.is_Mul:
            return self._joined(" + " if expression.is_Add else " * ", arguments)
        if expression.is_Pow and expression.exp == sympy.S.Half:
            return self._assign(f"sqrt({arguments[0]})")
        name = {"Pow": "pow", "Abs": "fabs"}.get(expression.func.__name__, expression.func.__name__)
        if name not in FUNCTIONS:
            raise ValueError(f"there is no code for the function {name}")
        return self._assign(f"{name}({', '.join(arguments)})")

    def _condition(self, condition: Expr) -> str:
        if isinstance(condition, sympy.And | sympy.Or):
            sign = " & " if isinstance(condition, sympy.And) else " | "
            return sign.join(f"({self._condition(part)})" for part in condition.args)
        if condition.is_Relational:
            return f"{self.operand(condition.lhs)} {condition.rel_op} {self.operand(condition.rhs)}"
        if isinstance(condition, sympy.ITE | sympy.Not) and (plain := condition.to_nnf()) != condition:
            return self._condition(plain)
        raise ValueError(f"there is no code for the condition {condition}")

    def _joined(self, sign: str, operands: list[str]) -> str:
        return reduce(lambda left, right: self._assign(f"{left}{sign}{right}"), operands)

    def _assign(self, text: str) -> str:
        return self._names.setdefault(text, f"t{len(self._names)}")


@dataclass
class Jet:
    """A Jet holds a quantity's first and second derivatives by some symbols. Those that vanish may be left out."""

    gradient: dict[Expr, Expr] = field(default_factory=dict)
    hessian: dict[frozenset[Expr], Expr] = field(default_factory=dict)  # by the set of one symbol or two

    def second(self, a: Expr, b: Expr) -> Expr:
        return self.hessian.get(frozenset((a, b)), 0)

    def add(self, gradient: Mapping[Expr, Expr]) -> None:
        """Adds a function that is given by its first derivatives."""
        symbols = list(gradient)
        for i, a in enumerate(symbols):
            self.gradient[a] = self.gradient.get(a, 0) + gradient[a]
            for b in symbols[i:]:
                self.hessian[frozenset((a, b))] = self.second(a, b) + sympy.diff(gradient[a], b)


class Derivatives:
    """Derivatives follows quantities as functions of some variables. All other symbols are constants to it."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.jets: dict[Expr, Jet] = {}
        self._variables: list[Expr] = []

    def variable(self, symbol: Expr) -> Expr:
        """Declares a symbol to be an independent variable, and returns it."""
        self.jets[symbol] = Jet({symbol: sympy.S.One})
        self._variables.append(symbol)
        return symbol

    def define(self, expression: Expr) -> Expr:
        """Returns a new symbol for an expression in the variables and in the quantities defined before."""
        expression = sympy.sympify(expression, strict=True)
        outer = Jet()
        outer.add({symbol: expression.diff(symbol) for symbol in self.jets if expression.has(symbol)})
        symbol = sympy.Dummy(self.tape.operand(expression))
        self.jets[symbol] = self.chain(outer)
        return symbol

    def chain(self, outer: Jet) -> Jet:
        """Returns the derivatives by the variables, from those by known quantities."""
        let = self.tape.let
        inner = {symbol: self.jets[symbol] for symbol in outer.gradient}
        first: dict[Expr, list[Expr]] = defaultdict(list)
        second: dict[frozenset[Expr], list[Expr]] = defaultdict(list)
        for a, jet in inner.items():
            derivative = let(outer.gradient[a])
            for i, entry in jet.gradient.items():
                first[i].append(derivative * entry)
            for pair, entry in jet.hessian.items():
                second[pair].append(derivative * entry)
            hessian_row = {b: let(outer.second(a, b)) for b in inner}
            for index, j in enumerate(self._variables):
                change = let(sympy.Add(*(hessian_row[b] * inner[b].gradient.get(j, 0) for b in inner)))
                for i in self._variables[: index + 1]:
                    if change != 0 and i in jet.gradient:
                        second[frozenset((i, j))].append(jet.gradient[i] * change)
        return Jet(self._summed(first), self._summed(second))

    def _summed(self, terms: Mapping[Any, list[Expr]]) -> dict[Any, Expr]:
        sums = {key: self.tape.let(sympy.Add(*parts)) for key, parts in terms.items()}
        return {key: value for key, value in sums.items() if value != 0}
