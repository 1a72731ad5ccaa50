"""Interval arithmetic on expressions, which finds where one may jump however small the patch is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import COORDINATES, Expression, Operations


@dataclass(frozen=True)
class _Interval:
    """An _Interval bounds an expression's values in each of many boxes. `jumps` says in which it may jump."""

    low: Any
    high: Any
    jumps: Any = False


def may_jump(expression: Expression, low: Array, high: Array) -> Array:
    """Says for each box, given by two corners (boxes, dim), whether a condition in the expression may switch in it."""
    known = {name: _Interval(a, b) for name, a, b in zip(COORDINATES, low.T, high.T, strict=False)}
    with np.errstate(all="ignore"):
        result = expression.interpret(_OPERATIONS, lambda value: _Interval(np.float64(value), np.float64(value)), known)
    return np.broadcast_to(result.jumps, len(low))


def _hull(values: list[Any], *arguments: _Interval) -> _Interval:
    """Returns the smallest interval around the values. It jumps where an argument does, unless it is constant there."""
    low = np.nan_to_num(reduce(np.minimum, values), nan=-np.inf)
    high = np.nan_to_num(reduce(np.maximum, values), nan=np.inf)
    return _Interval(low, high, (low < high) & reduce(np.logical_or, [item.jumps for item in arguments]))


def _monotone(function: Callable[..., Any]) -> Callable[..., _Interval]:
    """Returns the interval extension of a function that rises, or falls, with all of its arguments."""
    return lambda *items: _hull([function(*(a.low for a in items)), function(*(a.high for a in items))], *items)


def _at_corners(function: Callable[[Any, Any], Any], a: _Interval, b: _Interval) -> list[Any]:
    return [function(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]


def _has_zero(a: _Interval) -> Any:
    return (a.low <= 0) & (a.high >= 0)


def _absolute(a: _Interval) -> _Interval:
    return _hull([abs(a.low) * ~_has_zero(a), abs(a.low), abs(a.high)], a)


def _quotient(a: _Interval, b: _Interval) -> _Interval:
    return _hull([np.where(_has_zero(b), np.nan, value) for value in _at_corners(np.divide, a, b)], a, b)


def _power(a: _Interval, b: _Interval) -> _Interval:
    values = _at_corners(np.power, a, b)
    return _hull([*values, np.where(_has_zero(a), np.where(b.low > 0, 0.0, np.nan), values[0])], a, b)


def _sinusoid(function: Callable[[Any], Any]) -> Callable[[_Interval], _Interval]:
    """Returns the interval extension of sin or cos, from the midpoint's value and the Lipschitz constant 1."""

    def bounds(a: _Interval) -> _Interval:
        middle = function((a.low + a.high) / 2)
        radius = (a.high - a.low) / 2
        return _hull([np.fmax(middle - radius, -1), np.fmin(middle + radius, 1)], a)

    return bounds


def _tangent(a: _Interval) -> _Interval:
    has_pole = np.floor(a.low / np.pi + 0.5) != np.floor(a.high / np.pi + 0.5)
    return _hull([np.where(has_pole, np.nan, np.tan(a.low)), np.tan(a.high)], a)


def _angle(y: _Interval, x: _Interval) -> _Interval:
    is_cut = _has_zero(y) & (x.low <= 0)
    values = _at_corners(np.arctan2, y, x)
    return _hull([*values, *(np.where(is_cut, end, values[0]) for end in (-np.pi, np.pi))], y, x)


def _less(a: _Interval, b: _Interval) -> _Interval:
    """Returns the truth of a < b, as an interval within [0, 1]. It may jump where a and b overlap."""
    overlaps = (a.low < b.high) & (a.high > b.low)
    is_equal = (a.high == b.low) & (a.low == b.high)
    low = 1.0 * ((a.high <= b.low) & ~is_equal)
    return _Interval(low, np.where(overlaps | is_equal, 1.0, low), overlaps)


def _unknown_truth(*arguments: _Interval) -> _Interval:
    """Returns [0, 1], with no jump of its own: an equality holds on a whole facet, or on a set of measure zero."""
    return _hull([np.float64(0), np.float64(1)], *arguments)


def _truth(a: _Interval) -> _Interval:
    """Returns the truth of a != 0, as an interval within [0, 1]."""
    return _hull([1.0 * ~_has_zero(a), 1.0 * ((a.low != 0) | (a.high != 0))], a)


def _if_else(condition: _Interval, yes: _Interval, no: _Interval) -> _Interval:
    truth = _truth(condition)
    may_hold = truth.high > 0
    may_fail = truth.low < 1
    values = [np.where(may_hold, yes.low, no.low), np.where(may_hold, yes.high, no.high)]
    values += [np.where(may_fail, no.low, yes.low), np.where(may_fail, no.high, yes.high)]
    return _hull(values, _Interval(0, 0, truth.jumps | may_hold & yes.jumps | may_fail & no.jumps))


_minimum = _monotone(lambda *values: reduce(np.minimum, values))
_maximum = _monotone(lambda *values: reduce(np.maximum, values))
_OPERATIONS: Operations = {
    **{name: _monotone(getattr(np, name)) for name in ("sinh", "tanh", "exp", "log", "negative")},
    **{name: _monotone(getattr(np, f"arc{name[1:]}")) for name in ("asin", "acos", "atan")},
    **dict.fromkeys(("<", "<="), _less),
    **dict.fromkeys((">", ">="), lambda a, b: _less(b, a)),
    **dict.fromkeys(("==", "!=", "near"), _unknown_truth),
    "+": _monotone(np.add),
    "-": lambda a, b: _hull([a.low - b.high, a.high - b.low], a, b),
    "*": lambda a, b: _hull(_at_corners(np.multiply, a, b), a, b),
    "/": _quotient,
    "^": _power,
    "sqrt": _monotone(lambda value: np.sqrt(np.maximum(value, 0))),
    "sin": _sinusoid(np.sin),
    "cos": _sinusoid(np.cos),
    "tan": _tangent,
    "atan2": _angle,
    "abs": _absolute,
    "cosh": lambda a: _monotone(np.cosh)(_absolute(a)),
    "hypot": lambda *items: _monotone(lambda *values: reduce(np.hypot, values))(*map(_absolute, items)),
    "min": _minimum,
    "max": _maximum,
    "and": lambda *items: _minimum(*map(_truth, items)),
    "or": lambda *items: _maximum(*map(_truth, items)),
    "not": lambda a: _monotone(lambda value: 1 - value)(_truth(a)),
    "if": _if_else,
}
