"""Rotated Raviart-Thomas fields on a triangle, whose tangential part is continuous: the shear strains of a plate.

They never are unknowns of a global system, so they are known cell by cell only.
"""

from functools import cache

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element, Functionals
from parfem.fem.elements.lagrange import linear
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.mesh.cells import INTERVAL, TRIANGLE
from parfem.mesh.mesh import Mesh
from parfem.mesh.polynomials import Polynomials
from parfem.mesh.quadrature import Rule, gauss

_STARTS, _ENDS = TRIANGLE.entities[1].T


class Nedelec:
    """Nedelec is the space P_k^2 + P_k (y, -x), for k = 0 or 1.

    Its moments are those of Braess (6.18): on each edge, of the tangential part against 1 and then 2s - 1; last, for
    k = 1, the two integrals over the cell. They are taken on the reference cell, so that the cell may be curved.
    """

    def __init__(self, order: int) -> None:
        self.order = order
        self._scalars = TRIANGLE.span(order)
        line = gauss(INTERVAL, 1 + 4 * order)
        inside = gauss(TRIANGLE, 4)
        s = line.points[:, 0]
        edges = TRIANGLE.vertices[_ENDS] - TRIANGLE.vertices[_STARTS]
        points = (TRIANGLE.vertices[_STARTS, None] + s[:, None] * edges[:, None]).reshape(-1, 2)
        tests = np.array([np.ones_like(s), 2 * s - 1])[: order + 1] * line.weights
        weights = np.einsum("ef,mq,ei->emfqi", np.eye(3), tests, edges).reshape(3 * len(tests), -1, 2)
        if order:
            means = np.einsum("ij,q->iqj", np.eye(2), np.concatenate([np.zeros(len(points)), inside.weights]))
            weights = np.vstack([np.pad(weights, ((0, 0), (0, len(inside.points)), (0, 0))), means])
            points = np.vstack([points, inside.points])
        self.rule = Rule(points)
        self._weights = weights
        self._dual = np.linalg.inv(np.einsum("nqi,qik->nk", weights, self._span(self.rule)))

    def basis(self, points: Points) -> Array:
        """Gives the shape functions, (cells, points, 2, moments)."""
        return points.inverse.swapaxes(2, 3) @ (self._span(points.rule) @ self._dual)

    def gradient_moments(self, basis: Polynomials) -> Array:
        """Gives the moments of the gradients, (moments, polynomials), which are the same in every cell."""
        return np.einsum("nqi,qik->nk", self._weights, self.rule.reference_gradients(basis))

    def moments(self, points: Points, element: Element) -> Array:
        """Gives the moments (cells, moments, dofs) of a vector element that is mapped from the reference cell."""
        jacobian = points.with_rule(self.rule).jacobian
        table = _moment_table(self, element)
        table = table.sum(axis=0) if jacobian.shape[1] == 1 else table
        flat = jacobian.reshape(points.count, -1) @ table.reshape(-1, len(self._dual) * element.size)
        return flat.reshape(points.count, -1, element.size)

    def _span(self, rule: Rule) -> Array:
        """Gives a monomial basis of the space at the rule's points, (..., points, 2, functions)."""
        values = rule.values(self._scalars)
        x, y = np.moveaxis(rule.points[..., None], -2, 0)
        top = values[..., self._scalars.exponents.sum(axis=1) == self.order]
        rows = [values, 0 * values, y * top], [0 * values, values, -x * top]
        return np.stack([np.concatenate(row, axis=-1) for row in rows], axis=-2)


@cache
def _moment_table(fields: Nedelec, element: Element) -> Array:
    """Gives the table (points, 2, 2, moments, dofs) that the Jacobians at the moments' points are contracted with."""
    return np.einsum("nqj,qik->qijnk", fields._weights, element.reference_values(fields.rule.points))


@cache
def nedelec(order: int) -> Nedelec:
    return Nedelec(order)


class HybridLinear(Element):
    """The dofs give a discontinuous linear p, and on each edge a linear trace by its mean and its slope.

    The discrete curl of p, Braess (6.15), needs the inverse of a global mass matrix. With the traces as multipliers
    for the tangential continuity, it is found cell by cell.
    """

    cell = TRIANGLE
    counts = (0, 2, 3)
    degree = 1

    def __init__(self) -> None:
        ends = np.eye(3)[_STARTS], np.eye(3)[_ENDS]
        self._traces = np.stack([ends[1] + ends[0], ends[1] - ends[0]], axis=1).reshape(6, 3) / 2
        self.functionals = Functionals(Rule(TRIANGLE.vertices), np.vstack([self._traces, np.eye(3)])[..., None])

    def values(self, points: Points) -> Operator:
        return linear(TRIANGLE).values(points).placed(np.arange(6, 9), 9)

    def gradient(self, points: Points) -> Operator:
        return linear(TRIANGLE).gradient(points).placed(np.arange(6, 9), 9)

    def reference_values(self, reference: Array) -> Array:
        return linear(TRIANGLE).reference_values(reference) @ np.eye(9)[6:]

    def signs(self, mesh: Mesh, cells: Array | slice = slice(None)) -> Array:
        edges = mesh.edge_signs(cells)
        signs = np.ones((len(edges), 9))
        signs[:, 1:6:2] = edges
        return signs

    def curl_moments(self, points: Points) -> Array:
        """Gives (curl p, eta) + <p - trace, eta . tangent> for the basis eta of Nedelec(1), as (cells, 8, dofs)."""
        gradients = TRIANGLE.linear.gradient(TRIANGLE.centres(2))[0]
        table = np.block([[-np.eye(6), self._traces], [np.zeros((2, 6)), np.array([gradients[1], -gradients[0]])]])
        return table * self.signs(points.mesh, points.cells)[:, None]
