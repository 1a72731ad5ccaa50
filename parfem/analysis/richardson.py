"""Richardson extrapolation: the limit of a number computed on meshes of halving size, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf, isnan, log2, nan
from typing import Literal

Verdict = Literal["converges", "provisional", "irregular", "settled", "diverges", "too coarse", "too few levels"]

# Below this order a sequence cannot be told from a logarithm, which has no limit.
_SLOWEST = 0.3
_SLOWEST_UNCONFIRMED = 0.6
# Two observed orders that differ by less confirm each other.
_AGREEMENT = 0.5
# An order that exceeds the element's own by more is superconvergence, or else errors that happen to cancel.
_EXCESS = 0.1


@dataclass(frozen=True)
class Limit:
    """A Limit is the verdict on a sequence, with its extrapolated value, order and uncertainty where they are known."""

    verdict: Verdict
    value: float | None = None
    order: float | None = None
    uncertainty: float | None = None


def extrapolate(values: Sequence[float], noise: float = 0.0, highest: float = inf) -> Limit:
    """Returns the limit of the values, which are given coarsest first.

    `noise` is about the error that the solver leaves in each. `highest` is the element's own order for this number:
    a faster approach may be luck, so the uncertainty never counts on it.
    """
    if len(values) < 3:
        return Limit("too few levels")
    steps = [fine - coarse for coarse, fine in pairwise(values[-5:])]
    sizes = [abs(step) for step in steps]
    if max(sizes[-2:]) <= 10 * noise or (sizes[-1] <= noise and sizes[-2] <= 100 * noise):
        return Limit("settled", values[-1], None, 2 * sum(sizes[-2:]) + noise)
    # There is no order where the sequence turns back.
    orders = [log2(a / b) if a and b and (a > 0) == (b > 0) else nan for a, b in pairwise(steps[-3:])]
    before = orders[0]
    last = orders[-1]
    if len(orders) == 1:
        if last >= _SLOWEST_UNCONFIRMED:
            return _limit("provisional", values, last, min(last, 2, highest), 3, noise)
        return Limit("too coarse")
    if abs(last - before) <= _AGREEMENT:
        # A falling order is taken to go on falling.
        safe_order = min(before, last - 2 * max(before - last, 0), highest)
        if safe_order >= _SLOWEST and last > highest + _EXCESS:
            return _limit("converges", values, last, safe_order, 3, noise, steps=3)
        if safe_order >= _SLOWEST:
            return _limit("converges", values, last, safe_order, 1.25, noise)
    if last < _SLOWEST and before < 2 * _SLOWEST and last - before < _AGREEMENT:
        return Limit("diverges", order=last)
    if _steps_shrink(sizes, before, last):
        return Limit("irregular", values[-1], None, max(3 * sizes[-1], 1.5 * sizes[-2], sizes[-3] / 2) + noise)
    return Limit("too coarse")


def _steps_shrink(sizes: list[float], before: float, last: float) -> bool:
    """Tells whether steps of no steady order fall off at about first order or faster."""
    *_, third, second, first = sizes
    # As its singular part overtakes the rest, a number slows down, or turns once, and then grows.
    if (last < 0.9 or (isnan(last) and before > 0 and first > 0.6 * second)) and max(first, second) > 0.2 * third:
        return False
    over_three = first <= 0.3 * third and max(first, second) <= 0.6 * max(second, third)
    return over_three or (len(sizes) == 4 and max(first, second) <= 0.25 * max(sizes[:2]))


def _limit(
    verdict: Verdict,
    values: Sequence[float],
    order: float,
    safe_order: float,
    factor: float,
    noise: float,
    steps: int = 2,
) -> Limit:
    """Returns a limit whose uncertainty is all further steps at the safe order, times Roache's factor of safety.

    That geometric series starts from whichever of the last `steps` steps gives the largest sum.
    """
    last = max(abs(values[-1 - age] - values[-2 - age]) / 2 ** (age * safe_order) for age in range(steps))
    value = values[-1] + (values[-1] - values[-2]) / (2**order - 1)
    return Limit(verdict, value, order, factor * last / (2**safe_order - 1) + noise)


def at_singular_point(values: Sequence[float], limit: Limit) -> Limit:
    """Returns the verdict on a number that should have no limit. Only a steady approach proves the opposite."""
    if limit.verdict in ("converges", "settled", "diverges", "too few levels"):
        return limit
    earlier = values[-2] - values[-3]
    step = values[-1] - values[-2]
    return Limit("diverges" if step * earlier > 0 and abs(step) > 0.5 * abs(earlier) else "too coarse")
