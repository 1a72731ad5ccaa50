"""Interval arithmetic on expressions, which finds where one may jump however small the patch is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import COORDINATES, Expression, Operations


@dataclass(frozen=True)
class _Range:
    """The values of an expression in each of many boxes lie between `low` and `high`."""

    low: Any
    high: Any
    jumps: Any = False


def may_jump(expression: Expression, low: Array, high: Array) -> Array:
    """Says for each box, given by two corners (boxes, dim), whether a condition in the expression may switch in it."""
    known = {name: _Range(a, b) for name, a, b in zip(COORDINATES, low.T, high.T, strict=False)}
    with np.errstate(all="ignore"):
        result = expression.interpret(_OPERATIONS, lambda value: _Range(np.float64(value), np.float64(value)), known)
    return np.broadcast_to(result.jumps, len(low))


def _spanning(values: list[Any], *arguments: _Range) -> _Range:
    """Gives the range of these values. It jumps where an argument does, unless it is constant there."""
    low = np.nan_to_num(reduce(np.minimum, values), nan=-np.inf)
    high = np.nan_to_num(reduce(np.maximum, values), nan=np.inf)
    return _Range(low, high, (low < high) & reduce(np.logical_or, [item.jumps for item in arguments]))


def _rising(function: Callable[..., Any]) -> Callable[..., _Range]:
    """Is for a function that rises, or falls, with all of its arguments."""
    return lambda *items: _spanning([function(*(a.low for a in items)), function(*(a.high for a in items))], *items)


def _at_corners(function: Callable[[Any, Any], Any], a: _Range, b: _Range) -> list[Any]:
    return [function(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]


def _has_zero(a: _Range) -> Any:
    return (a.low <= 0) & (a.high >= 0)


def _absolute(a: _Range) -> _Range:
    return _spanning([abs(a.low) * ~_has_zero(a), abs(a.low), abs(a.high)], a)


def _quotient(a: _Range, b: _Range) -> _Range:
    return _spanning([np.where(_has_zero(b), np.nan, value) for value in _at_corners(np.divide, a, b)], a, b)


def _power(a: _Range, b: _Range) -> _Range:
    values = _at_corners(np.power, a, b)
    return _spanning([*values, np.where(_has_zero(a), np.where(b.low > 0, 0.0, np.nan), values[0])], a, b)


def _wave(function: Callable[[Any], Any]) -> Callable[[_Range], _Range]:
    def bounds(a: _Range) -> _Range:
        middle = function((a.low + a.high) / 2)
        reach = (a.high - a.low) / 2
        return _spanning([np.fmax(middle - reach, -1), np.fmin(middle + reach, 1)], a)

    return bounds


def _tangent(a: _Range) -> _Range:
    has_pole = np.floor(a.low / np.pi + 0.5) != np.floor(a.high / np.pi + 0.5)
    return _spanning([np.where(has_pole, np.nan, np.tan(a.low)), np.tan(a.high)], a)


def _angle(y: _Range, x: _Range) -> _Range:
    is_cut = _has_zero(y) & (x.low <= 0)
    values = _at_corners(np.arctan2, y, x)
    return _spanning([*values, *(np.where(is_cut, end, values[0]) for end in (-np.pi, np.pi))], y, x)


def _less(a: _Range, b: _Range) -> _Range:
    is_open = (a.low < b.high) & (a.high > b.low)
    is_tied = (a.high == b.low) & (a.low == b.high)
    low = 1.0 * ((a.high <= b.low) & ~is_tied)
    return _Range(low, np.where(is_open | is_tied, 1.0, low), is_open)


def _unknown_truth(*arguments: _Range) -> _Range:
    """An equality holds on a whole facet, or on a set without measure."""
    return _spanning([np.float64(0), np.float64(1)], *arguments)


def _truth(a: _Range) -> _Range:
    return _spanning([1.0 * ~_has_zero(a), 1.0 * ((a.low != 0) | (a.high != 0))], a)


def _choice(condition: _Range, yes: _Range, no: _Range) -> _Range:
    truth = _truth(condition)
    may_hold = truth.high > 0
    may_fail = truth.low < 1
    values = [np.where(may_hold, yes.low, no.low), np.where(may_hold, yes.high, no.high)]
    values += [np.where(may_fail, no.low, yes.low), np.where(may_fail, no.high, yes.high)]
    return _spanning(values, _Range(0, 0, truth.jumps | may_hold & yes.jumps | may_fail & no.jumps))


_least = _rising(lambda *values: reduce(np.minimum, values))
_most = _rising(lambda *values: reduce(np.maximum, values))
_OPERATIONS: Operations = {
    **{name: _rising(getattr(np, name)) for name in ("sinh", "tanh", "exp", "log", "negative")},
    **{name: _rising(getattr(np, f"arc{name[1:]}")) for name in ("asin", "acos", "atan")},
    **dict.fromkeys(("<", "<="), _less),
    **dict.fromkeys((">", ">="), lambda a, b: _less(b, a)),
    **dict.fromkeys(("==", "!=", "near"), _unknown_truth),
    "+": _rising(np.add),
    "-": lambda a, b: _spanning([a.low - b.high, a.high - b.low], a, b),
    "*": lambda a, b: _spanning(_at_corners(np.multiply, a, b), a, b),
    "/": _quotient,
    "^": _power,
    "sqrt": _rising(lambda value: np.sqrt(np.maximum(value, 0))),
    "sin": _wave(np.sin),
    "cos": _wave(np.cos),
    "tan": _tangent,
    "atan2": _angle,
    "abs": _absolute,
    "cosh": lambda a: _rising(np.cosh)(_absolute(a)),
    "hypot": lambda *items: _rising(lambda *values: reduce(np.hypot, values))(*map(_absolute, items)),
    "min": _least,
    "max": _most,
    "and": lambda *items: _least(*map(_truth, items)),
    "or": lambda *items: _most(*map(_truth, items)),
    "not": lambda a: _rising(lambda value: 1 - value)(_truth(a)),
    "if": _choice,
}
