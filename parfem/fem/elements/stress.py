"""Stresses in H(div) on triangles, and the displacements on edges that join them from cell to cell."""

from functools import cache, cached_property

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element, Functionals, Scalar
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.mesh.cells import INTERVAL, TRIANGLE
from parfem.mesh.polynomials import Polynomials
from parfem.mesh.quadrature import Rule, gauss, on_entity

LINE = gauss(INTERVAL, 11)
SIDES = tuple(on_entity(TRIANGLE, 1, side, LINE) for side in range(3))
ON_SIDES = Rule(np.vstack([rule.points for rule in SIDES]))
# (4, 3): symmetric tensors of unit size, as columns of the entries xx, xy, yx, yy.
SYMMETRIC = np.array([[1, 0, 0], [0, 0, 0.5**0.5], [0, 0, 0.5**0.5], [0, 1, 0]])
SKEW = np.array([0.0, -1, 1, 0])
_CUBICS = Polynomials.complete(2, 3)
_INSIDE = gauss(TRIANGLE, 6)


class Stress(Element):
    """A Stress spans the tensors J s J' / det J, with entries xx, xy, yx, yy, for s in a span on the reference cell.

    `counts` are those of the conforming space. The basis is the one that hybridisation needs: first the `free`
    stresses, without divergence or vertex values; then the `shared` ones, without divergence and with a unit value
    at one vertex; then the `loaded` ones, whose divergence has a unit moment against one displacement.
    """

    cell = TRIANGLE
    components = 4

    def __init__(self, counts: tuple[int, ...], span: Array, displacements: Polynomials) -> None:
        """Takes the span as coefficients, (cubic monomials, 4, functions)."""
        self.counts = counts
        self.displacements = displacements
        self.degree = int(_CUBICS.exponents[abs(span).max(axis=(1, 2)) > 1e-12].sum(axis=1).max())
        weighted = displacements(_INSIDE.points) * _INSIDE.weights[:, None]
        rows = np.einsum("qm,qin->min", weighted, _divergence(span, _INSIDE.points)).reshape(-1, span.shape[2])
        shared = 3 * counts[0]
        if shared:
            at_vertices = SYMMETRIC.T @ np.tensordot(_CUBICS(TRIANGLE.vertices), span, 1)
            rows = np.vstack([at_vertices.reshape(shared, -1), rows])
        free = span.shape[2] - len(rows)
        self._basis = span @ np.hstack([_null_space(rows), np.linalg.pinv(rows)])
        self.free = slice(free)
        self.shared = slice(free, free + shared)
        self.loaded = slice(free + shared, None)
        self.count = span.shape[2]

    def reference(self, rule: Rule) -> Array:
        """Returns the basis on the reference cell at the rule's points, (..., points, 4, functions)."""
        return np.tensordot(rule.values(_CUBICS), self._basis, 1)

    def values(self, points: Points) -> Operator:
        return Operator(_piola(points) @ self.reference(points.rule))

    def gradient(self, points: Points) -> Operator:
        gradients = np.tensordot(points.rule.reference_gradients(_CUBICS), self._basis, 1)
        table = np.einsum("cab,clj,qlbn->cqajn", _piola(points)[:, 0], points.inverse[:, 0], gradients, optimize=True)
        return Operator(table.reshape(*table.shape[:2], 8, -1))

    def tensors(self, points: Points, coefficients: Array) -> Array:
        """Returns the stress (cells, points, 4) with these coefficients (cells, functions), faster than `values`."""
        polynomials = (coefficients @ self._basis.reshape(-1, self.count).T).reshape(points.count, -1, 4)
        return points.rule.values(_CUBICS) @ (polynomials @ _piola(points)[:, 0].swapaxes(1, 2))

    def divergence(self, points: Points, coefficients: Array) -> Array:
        """Returns the divergence (cells, points, 2) of the stress with these coefficients (cells, functions)."""
        reference = np.tensordot(coefficients, _divergence(self._basis, points.rule.points), (1, 2))
        return reference @ points.jacobian[:, 0].swapaxes(1, 2) / points.determinant[..., None]

    @cached_property
    def side_forces(self) -> Array:
        """The basis's reference tractions, (sides, points of LINE, 2, functions).

        J times this is the traction times the side's length.
        """
        tangents = np.diff(TRIANGLE.vertices[TRIANGLE.entities[1]], axis=1)[:, 0]
        tensors = self.reference(ON_SIDES).reshape(3, -1, 2, 2, self.count)
        return np.einsum("sqijn,sj->sqin", tensors, tangents[:, ::-1] * [1, -1])


class Trace(Scalar):
    """A Trace is a polynomial on each edge, by values at Gauss points. Inside, it is the nearest linear function."""

    def __init__(self, nodes: int) -> None:
        self.cell = TRIANGLE
        self.counts = (0, nodes, 0)
        self.degree = 1
        own = gauss(INTERVAL, 2 * nodes - 1)
        self.on_line = INTERVAL.span(nodes - 1).dual_to(own.points)(LINE.points)  # (points of LINE, nodes)
        weights = np.kron(np.eye(3), (self.on_line * LINE.weights[:, None] / own.weights).T)
        span = TRIANGLE.span(1)
        self.basis = Polynomials(span.exponents, np.linalg.pinv(weights @ span(ON_SIDES.points)))
        self.functionals = Functionals(ON_SIDES, weights[..., None])


def _piola(points: Points) -> Array:
    """Returns the Piola map (cells, 1, 4, 4) from the entries of a reference stress to those in the cell."""
    return congruence(points.jacobian) / points.determinant[..., None, None]


def congruence(matrix: Array) -> Array:
    """Returns the map s -> matrix s matrix' on the four entries of a tensor, (..., 4, 4)."""
    return (matrix[..., :, None, :, None] * matrix[..., None, :, None, :]).reshape(*matrix.shape[:-2], 4, 4)


@cache
def trace(nodes: int) -> Trace:
    return Trace(nodes)


@cache
def peers() -> Stress:
    """Returns the stresses of PEERS. Each row is a lowest Raviart-Thomas field plus the curl of the cubic bubble."""
    x, y = _INSIDE.points.T
    rows = np.array([[x**0, 0 * x], [0 * x, x**0], [x, y], [x * (1 - x - 2 * y), -y * (1 - 2 * x - y)]])
    values = np.einsum("ik,njq->qijkn", np.eye(2), rows).reshape(len(x), 4, 8)
    return Stress(
        (0, 2, 2), np.tensordot(np.linalg.pinv(_CUBICS(_INSIDE.points)), values, 1).round(9), TRIANGLE.span(0)
    )


@cache
def brezzi_douglas_marini() -> Stress:
    """Returns the linear tensors that are symmetric in the mean: a constant rotation is eliminated with them."""
    span = _polynomial_tensors(1, np.eye(4))
    asymmetry = _INSIDE.weights @ _CUBICS(_INSIDE.points) @ (SKEW @ span)
    return Stress((0, 4, 0), span @ _null_space(asymmetry[None]), TRIANGLE.span(0))


@cache
def arnold_winther() -> Stress:
    """Returns the symmetric cubic tensors whose divergence is linear."""
    span = _polynomial_tensors(3, SYMMETRIC)
    linear = TRIANGLE.linear(_INSIDE.points)
    divergence = _divergence(span, _INSIDE.points)
    beyond = divergence - np.tensordot(linear @ np.linalg.pinv(linear), divergence, 1)
    return Stress((3, 4, 3), span @ _null_space(beyond.reshape(-1, span.shape[2])), TRIANGLE.linear)


def _polynomial_tensors(degree: int, tensors: Array) -> Array:
    """Returns the span (cubic monomials, 4, functions) of P_degree times each column of `tensors`."""
    monomials = np.eye(len(_CUBICS))[:, _CUBICS.exponents.sum(axis=1) <= degree]
    return np.einsum("mk,at->makt", monomials, tensors).reshape(len(_CUBICS), 4, -1)


def _divergence(span: Array, points: Array) -> Array:
    """Returns the divergence of a span's tensors at reference points, (points, 2, functions)."""
    return np.einsum("qjm,mijn->qin", _CUBICS.gradient(points), span.reshape(len(span), 2, 2, -1))


def _null_space(rows: Array) -> Array:
    _, singular_values, right_vectors = np.linalg.svd(rows)
    return right_vectors[(singular_values > 1e-10 * singular_values[0]).sum() :].T
