"""Elements whose dofs are values at points."""

from functools import cache

import numpy as np

from parfem.fem.elements.element import Scalar
from parfem.mesh.cells import Cell
from parfem.mesh.polynomials import Polynomials


def at_centres(cell: Cell, dims: tuple[int, ...], span: Polynomials) -> Scalar:
    """Returns the element whose dofs are the values at the centres of the entities of these dimensions."""
    counts = tuple(int(dim in dims) for dim in range(cell.dim + 1))
    return Scalar(cell, counts, span, np.vstack([cell.centres(dim) for dim in dims]))


@cache
def constant(cell: Cell) -> Scalar:
    """Returns the piecewise constant element P0."""
    return at_centres(cell, (cell.dim,), cell.span(0))


@cache
def linear(cell: Cell) -> Scalar:
    """Returns the Lagrange element P1 on a simplex, and Q1 otherwise."""
    return at_centres(cell, (0,), cell.span(1))


@cache
def quadratic(cell: Cell) -> Scalar:
    """Returns the Lagrange element P2 on a simplex, and Q2 otherwise."""
    return Scalar(cell, cell.quadratic_counts, cell.span(2), cell.quadratic_nodes)


@cache
def cubic(cell: Cell) -> Scalar:
    """Returns the Lagrange element P3 on a simplex. It has two nodes on each edge, and one on each triangle."""
    ends = cell.vertices[cell.entities[1]]
    thirds = (np.array([[2, 1], [1, 2]]) / 3 @ ends).reshape(-1, cell.dim)
    return Scalar(cell, (1, 2, 1, 0)[: cell.dim + 1], cell.span(3), np.vstack([cell.vertices, thirds, cell.centres(2)]))


@cache
def crouzeix_raviart(cell: Cell) -> Scalar:
    """Returns the nonconforming P1 element, which is continuous only at the centres of facets."""
    return at_centres(cell, (cell.dim - 1,), cell.span(1))


@cache
def discontinuous(cell: Cell, degree: int) -> Scalar:
    """Gives the element of degree 0, 1 or 2 whose nodes all belong to the cell alone."""
    if degree == 0:
        return constant(cell)
    nodes = cell.vertices if degree == 1 else cell.quadratic_nodes
    return Scalar(cell, (*[0] * cell.dim, len(nodes)), cell.span(degree), nodes)
