"""Continuous elements between the full polynomial spaces."""

from functools import cache

import numpy as np

from parfem.fem.elements.element import Scalar
from parfem.fem.elements.lagrange import at_centres
from parfem.mesh.cells import QUADRILATERAL, TRIANGLE, Cell
from parfem.mesh.polynomials import Polynomials


@cache
def serendipity() -> Scalar:
    """Returns the 8-node quadrilateral Q8, which spans Q2 without x^2 y^2."""
    span = Polynomials.monomials(powers for powers in QUADRILATERAL.span(2).exponents if sum(powers) < 4)
    return at_centres(QUADRILATERAL, (0, 1), span)


@cache
def linear_with_bubble(cell: Cell) -> Scalar:
    """Returns P1 plus a bubble, on a simplex.

    The last dof is the bubble's height: apart from the linear part, it is easier to smooth.
    """
    dim = cell.dim
    # x y z (1 - x - y - z)
    bubble = Polynomials(1 + np.eye(dim + 1, dim, -1, dtype=int), np.array([[1.0]] + [[-1.0]] * dim))
    weights = np.eye(dim + 2)
    weights[-1, :-1] = -1 / (dim + 1)
    points = np.vstack([cell.vertices, cell.centres(dim)])
    return Scalar(cell, (1, *[0] * (dim - 1), 1), cell.span(1).joined(bubble), points, weights)


@cache
def quadratic_with_bubble() -> Scalar:
    """Returns P2 plus the cubic bubble, on a triangle. The last dof is the bubble's height above the quadratic part."""
    bubble = Polynomials(np.array([[1, 1], [2, 1], [1, 2]]), np.array([[1.0], [-1.0], [-1.0]]))
    centre = TRIANGLE.centres(2)
    weights = np.eye(7)
    weights[-1, :-1] = -TRIANGLE.quadratic(centre)[0]
    return Scalar(
        TRIANGLE, (1, 1, 1), TRIANGLE.span(2).joined(bubble), np.vstack([TRIANGLE.quadratic_nodes, centre]), weights
    )
