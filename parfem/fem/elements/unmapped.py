"""Elements whose functions are polynomials in x itself. Mapped from the reference cell, they would lose their order
on cells that are not parallelograms."""

from functools import cache

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Scalar
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.mesh.cells import INTERVAL, QUADRILATERAL, Cell
from parfem.mesh.polynomials import Polynomials
from parfem.mesh.quadrature import Rule, gauss, on_entity


@cache
def centre_rule(cell: Cell) -> Rule:
    return Rule(cell.centres(cell.dim))


class Unmapped(Scalar):
    """Unmapped takes its polynomials in the coordinates of the affine map tangent to the cell's own at its centre."""

    def values(self, points: Points) -> Operator:
        if points.affine:
            return super().values(points)
        centre = points.with_rule(centre_rule(self.cell))
        return Operator((self.basis(_coordinates(points, centre)) @ self._dual(centre))[:, :, None])

    def gradient(self, points: Points) -> Operator:
        if points.affine:
            return super().gradient(points)
        centre = points.with_rule(centre_rule(self.cell))
        gradients = self.basis.gradient(_coordinates(points, centre))
        return Operator(centre.inverse.swapaxes(2, 3) @ gradients @ self._dual(centre)[:, None])

    def _dual(self, centre: Points) -> Array:
        """Returns the matrices (cells, polynomials, dofs) that combine the polynomials into the dual basis."""
        points = centre.with_rule(self.functionals.rule)
        return np.linalg.inv(self.functionals.weights[..., 0] @ self.basis(_coordinates(points, centre)))


class _MeanAndSlopes(Unmapped):
    """This is P1 with the Legendre basis: 1, and a linear function of each coordinate."""

    def values(self, points: Points) -> Operator:
        """Writes the basis out, which is much faster. It is already dual to the dofs, or nearly so in a curved cell."""
        if points.affine:
            return super().values(points)
        linear = np.sqrt(12) * (_coordinates(points, points.with_rule(centre_rule(self.cell))) - 0.5)
        return Operator(np.concatenate([np.ones((*linear.shape[:2], 1)), linear], axis=2)[:, :, None])

    def _dual(self, centre: Points) -> Array:
        return np.eye(self.size)[None]


def _coordinates(points: Points, centre: Points) -> Array:
    """Returns the points' coordinates (cells, points, dim) under the inverse of the affine map at the centre."""
    return centre.rule.points + (points.x - centre.x) @ centre.inverse[:, 0].swapaxes(1, 2)


@cache
def discontinuous_linear(cell: Cell) -> Unmapped:
    """Returns P1 on a quadrilateral or hexahedron, by a mean and slopes, which are orthogonal on a parallelogram."""
    rule = gauss(cell, 2)
    legendre = np.vstack([np.ones(len(rule.points)), np.sqrt(12) * (rule.points.T - 0.5)])
    counts = (0,) * cell.dim + (cell.dim + 1,)
    return _MeanAndSlopes(cell, counts, Polynomials.complete(cell.dim, 1), rule.points, legendre * rule.weights)


@cache
def rannacher_turek() -> Unmapped:
    """Returns the element that spans 1, x, y and x^2 - y^2, with the means over the edges as dofs."""
    line = gauss(INTERVAL, 2)
    points = np.vstack([on_entity(QUADRILATERAL, 1, edge, line).points for edge in range(4)])
    span = Polynomials.complete(2, 1).joined(Polynomials(2 * np.eye(2, dtype=int), np.array([[1.0], [-1.0]])))
    return Unmapped(QUADRILATERAL, (0, 1, 0), span, points, np.kron(np.eye(4), line.weights))
