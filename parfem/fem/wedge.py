"""The exponent of the elastic field at the tip of a wedge of several materials, in plane strain (Williams).

Near the tip the displacement is r^p (a(t) e_r + b(t) e_t), with the angle t. The stress is infinite there if p < 1.
Finite elements in t make this a quadratic eigenproblem for p.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from math import ceil, pi

import numpy as np

from parfem.arrays import Array

_DEGREE = 6  # of the elements, each of which spans at most a right angle
_LEAST_EXPONENT = 0.02  # below it lie the translations, whose exponent is 0 up to the elements' error
_LARGEST_RATIO = 1e3  # of two moduli; beyond it the exponent hardly changes, and round-off grows


@dataclass(frozen=True)
class Sector:
    """A Sector is the part of a wedge that one material fills: its angle in radians, and its Lame constants."""

    angle: float
    mu: float
    lambda_: float


Fixity = tuple[bool, bool]  # whether a side of the wedge is constrained along itself, and across itself


@lru_cache(maxsize=1024)
def wedge_exponent(sectors: Sequence[Sector], sides: tuple[Fixity, Fixity] | None) -> float:
    """Returns the least real part of p above 0, at most 1. Without `sides`, the sectors close around the tip."""
    stiffest = max(sector.mu for sector in sectors)
    elements = [
        (sector.angle / count, max(sector.mu / stiffest, 1 / _LARGEST_RATIO), sector.lambda_ / sector.mu)
        for sector in sectors
        for count in [ceil(2 * sector.angle / pi)]
        for _ in range(count)
    ]
    nodes = _DEGREE * len(elements) + (sides is not None)
    matrices = np.zeros((2, 2, 2 * nodes, 2 * nodes))
    for number, (angle, mu, ratio) in enumerate(elements):
        own = (_DEGREE * number + np.arange(_DEGREE + 1)) % nodes
        dofs = np.concatenate([own, nodes + own])
        matrices[:, :, dofs[:, None], dofs] += mu * _element_matrices(angle, min(ratio, _LARGEST_RATIO))
    is_free = np.ones((2, nodes), bool)
    if sides is not None:
        is_free[:, [0, -1]] = ~np.array(sides).T
    free = np.flatnonzero(is_free)
    (k00, k01), (k10, k11) = matrices[:, :, free[:, None], free]
    # With test functions that go as r^-p, the equations are (k00 + p (k01 - k10) - p^2 k11) u = 0.
    lower = np.linalg.solve(k11, np.hstack([k00, k01 - k10]))
    exponents = np.linalg.eigvals(np.vstack([np.eye(len(free), 2 * len(free), len(free)), lower])).real
    return float(exponents[exponents > _LEAST_EXPONENT].min(initial=1.0))


def _element_matrices(angle: float, ratio: float) -> Array:
    """Returns (2, 2, dofs, dofs): the products of the strain's parts of order 0 and 1 in p, for mu = 1."""
    weights, values, derivatives = _shape_functions()
    derivatives = derivatives * 2 / angle
    zero = np.zeros_like(values)
    # The radial strain is p a, the hoop strain a + b', and the engineering shear a' + (p - 1) b.
    parts = [
        [(zero, zero), (values, derivatives), (derivatives, -values)],
        [(values, zero), (zero, zero), (zero, values)],
    ]
    strains = np.array([[np.hstack(pair) for pair in part] for part in parts])
    moduli = np.array([[ratio + 2, ratio, 0], [ratio, ratio + 2, 0], [0, 0, 1]])
    stresses = np.tensordot(moduli, strains * weights[:, None] * angle / 2, (1, 1))
    return np.tensordot(strains, stresses, ((1, 2), (0, 2))).transpose(0, 2, 1, 3)


@cache
def _shape_functions() -> tuple[Array, Array, Array]:
    """Returns the Gauss weights on (-1, 1), and the values and derivatives there of the Lagrange polynomials."""
    legendre = np.polynomial.legendre
    points, weights = legendre.leggauss(_DEGREE + 1)
    basis = np.linalg.inv(legendre.legvander(-np.cos(np.linspace(0, pi, _DEGREE + 1)), _DEGREE))
    return weights, legendre.legval(points, basis).T, legendre.legval(points, legendre.legder(basis)).T
