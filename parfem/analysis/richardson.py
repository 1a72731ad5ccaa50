"""The limit of a number that was computed on meshes of halving size, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import log2
from typing import Literal

Verdict = Literal["converges", "provisional", "irregular", "settled", "diverges", "too coarse", "too few levels"]

# Below this order a sequence cannot be told from a logarithm, which has no limit.
_SLOWEST = 0.3
# Two observed orders that differ by less confirm each other.
_AGREEMENT = 0.5


@dataclass(frozen=True)
class Limit:
    verdict: Verdict
    value: float | None = None
    order: float | None = None
    uncertainty: float | None = None


def extrapolate(values: Sequence[float], noise: float = 0.0) -> Limit:
    """From the values, coarsest first. `noise` is about the error that the solver leaves in each."""
    if len(values) < 3:
        return Limit("too few levels")
    steps = [fine - coarse for coarse, fine in pairwise(values[-4:])]
    sizes = [abs(step) for step in steps]
    if max(sizes[-2:]) <= 10 * noise or (sizes[-1] <= noise and sizes[-2] <= 100 * noise):
        return Limit("settled", values[-1], None, 2 * sum(sizes[-2:]) + noise)
    # An order is None where the sequence turns back.
    orders = [log2(a / b) if (a > 0) == (b > 0) and a and b else None for a, b in pairwise(steps)]
    last, before = orders[-1], orders[0]
    if last is not None and before is not None and min(last, before) >= _SLOWEST:
        # A falling order is taken to go on falling.
        safe = min(before, last - 2 * max(before - last, 0))
        if len(orders) == 1:
            return _limit("provisional", values, last, min(last, 2), 3, noise)
        if abs(last - before) <= _AGREEMENT and safe >= _SLOWEST:
            return _limit("converges", values, last, safe, 1.25, noise)
    shrinks = len(steps) == 3 and sizes[2] <= 0.3 * sizes[0] and max(sizes[1:]) <= 0.6 * max(sizes[:2])
    if shrinks and (last is None or last >= 0.7 or max(sizes[1:]) <= 0.2 * sizes[0]):
        return Limit("irregular", values[-1], None, max(3 * sizes[2], 1.5 * sizes[1], sizes[0] / 2) + noise)
    if len(orders) == 2 and last is not None and before is not None and last < _SLOWEST and last - before < _AGREEMENT:
        return Limit("diverges", order=last)
    return Limit("too coarse")


def _limit(verdict: Verdict, values: Sequence[float], order: float, safe: float, factor: float, noise: float) -> Limit:
    """The uncertainty is what all further steps add up to at the safe order, times Roache's factor of safety."""
    earlier, step = values[-2] - values[-3], values[-1] - values[-2]
    remainder = max(abs(step), abs(earlier) / 2**safe) / (2**safe - 1)
    return Limit(verdict, values[-1] + step / (2**order - 1), order, factor * remainder + noise)
