"""Quadrature rules on reference cells and their entities."""

from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.mesh.cells import Cell
from parfem.mesh.polynomials import Polynomials


@dataclass(frozen=True, eq=False)
class Rule:
    """A Rule holds reference points and their weights, and caches the values of polynomials there."""

    points: Array  # (points, dim), or (cells, points, dim) if they differ from cell to cell
    weights: Array = field(default_factory=lambda: np.ones(1))
    tangents: Array | None = None  # (dim, its dimension) of the entity that the points lie on; None inside the cell
    normal: Array | None = None  # outward, if that entity is a facet
    _tables: dict[Any, Array] = field(default_factory=dict, init=False)

    def values(self, polynomials: Polynomials) -> Array:
        """Returns the polynomials' values at the points, (..., points, polynomials)."""
        if polynomials not in self._tables:
            self._tables[polynomials] = polynomials(self.points)
        return self._tables[polynomials]

    def reference_gradients(self, polynomials: Polynomials) -> Array:
        """Returns the polynomials' gradients at the points, (..., points, dim, polynomials)."""
        if (polynomials, 1) not in self._tables:
            self._tables[polynomials, 1] = polynomials.gradient(self.points)
        return self._tables[polynomials, 1]


@cache
def gauss(cell: Cell, degree: int) -> Rule:
    """Returns a Gauss rule that is exact for P_degree on a simplex, and for Q_degree otherwise."""
    dim = cell.dim
    if dim == 0:
        return Rule(np.zeros((1, 0)))
    if cell.is_simplex and dim > 1 and degree == 2:
        shrink = 1 / np.sqrt(dim + 2)
        points = shrink * cell.vertices + (1 - shrink) * cell.centres(dim)
        return Rule(points, np.full(dim + 1, cell.measure / (dim + 1)))
    # A simplex is a collapsed cube, whose Jacobian the Gauss-Jacobi weights absorb.
    lines = [_gauss_jacobi(degree // 2 + 1, dim - 1 - axis if cell.is_simplex else 0) for axis in range(dim)]
    points = np.array(list(product(*(line[0] for line in lines))))
    weights = np.prod(list(product(*(line[1] for line in lines))), axis=1)
    if cell.is_simplex:
        for axis in range(1, dim):
            points[:, axis] *= 1 - points[:, :axis].sum(axis=1)
    return Rule(points, weights)


def on_entity(cell: Cell, dim: int, local: int, rule: Rule) -> Rule:
    """Maps a rule from an entity's own reference cell onto that entity of the cell. The weights are not scaled."""
    if dim == cell.dim:
        return rule
    corners = cell.vertices[cell.entities[dim][local]]
    tangents = (corners[[1, -1][:dim]] - corners[0]).T
    normal = None
    if dim == cell.dim - 1:
        outward = corners.mean(axis=0) - cell.centres(cell.dim)[0]
        normal = outward - tangents @ np.linalg.pinv(tangents) @ outward
    return Rule(corners[0] + rule.points @ tangents.T, rule.weights, tangents, normal)


def _gauss_jacobi(count: int, alpha: int) -> tuple[Array, Array]:
    """Returns the Gauss points and weights on [0, 1] for the weight function (1 - x)^alpha.

    It uses the Golub-Welsch algorithm, since importing scipy.special would slow every start.
    """
    k = np.arange(1.0, count)
    s = 2 * k + alpha
    diagonal = np.concatenate([[-alpha / (alpha + 2)], -(alpha**2) / (s * (s + 2))])
    subdiagonal = 2 * k * (k + alpha) / (s * np.sqrt(s**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(subdiagonal, -1))
    return (nodes + 1) / 2, vectors[0] ** 2 / (alpha + 1)
