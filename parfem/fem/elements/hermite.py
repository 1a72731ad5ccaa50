"""Elements with a deflection and its slopes at each vertex, on straight intervals and triangles.

Their components are the deflection and the rotations. They share the deflection, a cubic without the bubble, and
differ in the rotations that go with it.
"""

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element, Functionals
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.mesh.cells import Cell
from parfem.mesh.polynomials import Polynomials
from parfem.mesh.quadrature import Rule


class Hermite(Element):
    """Hermite is the Hermite beam or the Zienkiewicz triangle, whose rotations are the deflection's slopes."""

    degree = 3

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.counts = (1, *[0] * cell.dim)
        self.block = self.components = 1 + cell.dim
        self.functionals = Functionals(Rule(cell.vertices), np.eye(self.size).reshape(self.size, -1, self.block))
        self._cubics = _reduced_cubics(cell)
        self._slopes = [self._cubics.derivative(axis) for axis in range(cell.dim)]

    def values(self, points: Points) -> Operator:
        deflection = self._mapped(points, points.rule.values(self._cubics)[..., None, :])
        return Operator(np.concatenate([deflection, self.rotation(points)], axis=2))

    def gradient(self, points: Points) -> Operator:
        return Operator(np.concatenate([self.slope(points), self.rotation_gradient(points)], axis=2))

    def slope(self, points: Points) -> Array:
        """Gives the gradient of the deflection, (cells, points, dim, dofs)."""
        return points.inverse.swapaxes(2, 3) @ self._mapped(points, points.rule.reference_gradients(self._cubics))

    def rotation_gradient(self, points: Points) -> Array:
        """Gives the gradient of the rotations, (cells, points, dim * dim, dofs)."""
        second = np.concatenate([points.rule.reference_gradients(slope) for slope in self._slopes], axis=-2)
        chain = np.einsum("cqai,cqbj->cqijab", points.inverse, points.inverse)
        return chain.reshape(points.count, 1, *[self.cell.dim**2] * 2) @ self._mapped(points, second)

    def rotation(self, points: Points) -> Array:
        """Gives the rotations, (cells, points, dim, dofs)."""
        return self.slope(points)

    def _mapped(self, points: Points, table: Array) -> Array:
        """Turns a table (..., points, rows, dofs) for slopes along the reference axes into one for true slopes."""
        change = np.zeros((points.count, self.size, self.size))
        for first in range(0, self.size, self.block):
            slopes = slice(first + 1, first + self.block)
            change[:, first, first] = 1
            change[:, slopes, slopes] = points.jacobian[:, 0].swapaxes(1, 2)
        return (table.reshape(*table.shape[:-3], -1, self.size) @ change).reshape(points.count, *table.shape[-3:])


class LinearRotations(Hermite):
    """The rotations interpolate the slopes at the vertices: Braess (5.25)."""

    def rotation_gradient(self, points: Points) -> Array:
        basis, nodal = self._nodal_rotations(points)
        gradients = points.inverse.swapaxes(2, 3) @ points.rule.reference_gradients(basis)
        table = gradients.reshape(points.count, -1, len(basis)) @ nodal.reshape(len(nodal), len(basis), -1)
        return table.reshape(points.count, -1, 2, 2, self.size).swapaxes(2, 3).reshape(points.count, -1, 4, self.size)

    def rotation(self, points: Points) -> Array:
        basis, nodal = self._nodal_rotations(points)
        table = points.rule.values(basis) @ nodal.reshape(len(nodal), len(basis), -1)
        return table.reshape(points.count, -1, 2, self.size)

    def _nodal_rotations(self, points: Points) -> tuple[Polynomials, Array]:
        """Gives a Lagrange basis, and the rotations at its nodes: (cells, nodes, 2, dofs)."""
        return self.cell.linear, np.broadcast_to(np.eye(9).reshape(3, 3, 9)[:, 1:], (points.count, 3, 2, 9))


class DiscreteKirchhoff(LinearRotations):
    """The rotations are quadratic. Along an edge they are the slope, and across it they are linear: Braess (5.21)."""

    def _nodal_rotations(self, points: Points) -> tuple[Polynomials, Array]:
        start, end = self.cell.entities[1].T
        corners = points.mesh.corners(points.cells)
        dofs = np.eye(9).reshape(3, 3, 9)
        edges = corners[:, end] - corners[:, start]
        rise = dofs[end, :1] - dofs[start, :1]
        mean = (dofs[start, 1:] + dofs[end, 1:]) / 2
        # Half way along, a cubic is steeper than the mean of its ends by 3/2 of what its chord is.
        excess = 1.5 * (rise - edges[:, :, None] @ mean)
        middles = mean + (edges / np.square(edges).sum(axis=2, keepdims=True))[..., None] * excess
        return self.cell.quadratic, np.concatenate([super()._nodal_rotations(points)[1], middles], axis=1)


def _reduced_cubics(cell: Cell) -> Polynomials:
    """Gives the basis dual to the values and reference slopes at the vertices: P3,red of Braess, section 5."""
    cubics = cell.span(3)
    values = cubics(cell.vertices)
    slopes = cubics.gradient(cell.vertices)
    rows = np.concatenate([values[:, None], slopes], axis=1).reshape(-1, len(cubics))
    count = len(rows)
    centre = cell.centres(cell.dim)
    if cell.dim == 2:
        bubble = 6 * cubics(centre) - 2 * values.sum(axis=0) + np.einsum("vi,vin->n", cell.vertices - centre, slopes)
        rows = np.vstack([rows, bubble])
    return Polynomials(cubics.exponents, np.linalg.inv(rows)[:, :count].round(12))
