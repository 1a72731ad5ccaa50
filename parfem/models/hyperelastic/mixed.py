"""Two energies in ln J and a pressure unknown p that stand for lambda/2 ln^2 J. Each is stationary at p = -lambda ln J.

The plain one makes the mean of ln J vanish as lambda grows. In a confined body the mean of J is fixed as well, and both
hold only if J = 1 at every point: the element would lock. So rubber gets the one that constrains J itself.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array

_MOST_EXPANSION = 0.9  # ln J. At 1, the energy for rubber has a second stationary point.


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of such an energy, by l = ln J and by p."""

    l: Any  # noqa: E741
    p: Any
    ll: Any
    lp: Any
    pp: Any


def derivatives(log_J: Array, p: Array, compliance: Any, is_rubber: Any) -> Derivatives:
    """`compliance` is 1 / lambda."""
    if not np.any(is_rubber):
        return _plain(log_J, p, compliance)
    if np.all(is_rubber):
        return _for_rubber(log_J, p, compliance)
    pairs = vars(_for_rubber(log_J, p, compliance * is_rubber)).values(), vars(_plain(log_J, p, compliance)).values()
    return Derivatives(*(np.where(is_rubber, *pair) for pair in zip(*pairs, strict=True)))


def _plain(log_J: Array, p: Array, c: Any) -> Derivatives:
    """-p ln J - p^2 / 2 lambda"""
    return Derivatives(-p, -(log_J + c * p), 0.0, -1.0, -c)


def _for_rubber(log_J: Array, p: Array, c: Any) -> Derivatives:
    """p (1 - J / theta) + p^2 / 2 lambda, with the volume ratio theta = exp(-p / lambda) that the pressure implies."""
    excess = np.where(c * p > -_MOST_EXPANSION, np.expm1(log_J + c * p), np.nan)
    ratio = 1 + excess
    return Derivatives(
        -p * ratio, -(1 + c * p) * excess, -p * ratio, -(1 + c * p) * ratio, c * (1 - ratio * (2 + c * p))
    )
