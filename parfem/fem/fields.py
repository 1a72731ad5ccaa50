"""Computed quantities as functions on the cells, with their values at nodes and their means over cells."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.cell_loops import add_to_nodes
from parfem.fem.elements.element import Element
from parfem.fem.operators import integrate, integrate_values
from parfem.fem.points import CURVED, Points, in_cells
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import Numbering
from parfem.mesh.quadrature import Rule, gauss
from parfem.parallel.collective import together

SCALAR = ("",)


def vector_components(dim: int) -> tuple[str, ...]:
    return tuple("xyz"[:dim])


@dataclass(frozen=True, eq=False)
class Field:
    """A field is a function of points in the cells, with named components.

    `components` is SCALAR, or names like "x", or like "xy". A tensor that lacks "yx" is symmetric.
    """

    components: tuple[str, ...]
    values: Function
    degree: int  # of its polynomials in a cell, roughly
    smoothed: bool = False  # shown after an L2 projection onto continuous elements, within each material
    smoothing_degree: int = 1  # of those elements, 1 or 2
    is_continuous: bool = False  # across all cells, so that any one cell gives its value at a node


def vector_field(space: Space, function: Array) -> Field:
    """Returns a displacement or a velocity as a field."""
    element = space.element
    components = vector_components(space.mesh.dim)
    return Field(components, space.values(function), element.degree, is_continuous=element.is_conforming)


@dataclass(frozen=True, eq=False)
class Derived:
    """A derived field is a function of another's smoothed values, from (..., its components) to (..., components)."""

    components: tuple[str, ...]
    source: str
    function: Callable[[Array], Array]


def per_chunk(function: Function) -> Function:
    """Returns the function with a memory of its last chunk, for a value that several fields share.

    Fields are evaluated together, chunk by chunk, so the value is then computed once. Callers must not change it.
    """
    last: list[Any] = [None, None]

    def remembered(points: Points) -> Array:
        if last[0] is not points:
            last[:] = [points, function(points)]
        return last[1]

    return remembered


def at_nodes(mesh: Mesh, nodes: Numbering, field: Field) -> Array:
    """Returns the field at the nodes of a linear or quadratic numbering, (nodes, components). Collective.

    Where the field jumps, this is the mean over the cells around the node.
    """
    sums = np.zeros((nodes.layout.size, len(field.components)))
    cells = nodes.covering_cells() if field.is_continuous else None
    with together(mesh.comm):
        for points in in_cells(mesh, Rule(mesh.cell.quadratic_nodes[: nodes.cell_nodes.shape[1]]), cells):
            add_to_nodes(sums, nodes.cell_nodes[points.cells], field.values(points))
    return node_means(nodes, sums, cells)


def node_means(nodes: Numbering, sums: Array, cells: Array | None) -> Array:
    """Turns each rank's sums (nodes, components) over these cells, or over all, into means. Collective."""
    cell_nodes = nodes.cell_nodes if cells is None else nodes.cell_nodes[cells]
    cells_per_node = np.bincount(cell_nodes.ravel(), minlength=len(sums)).astype(np.int32)
    return nodes.layout.combine(sums) / nodes.layout.combine(cells_per_node)[:, None]


def cell_means(mesh: Mesh, field: Field) -> Array:
    """Returns the field's mean over each cell, (cells, components). Collective."""
    means = np.zeros((len(mesh.cells), len(field.components)))
    with together(mesh.comm):
        for points in in_cells(mesh, field.degree, width=32):
            weights = points.dx / points.dx.sum(axis=1, keepdims=True)
            means[points.cells] = (field.values(points) * weights[..., None]).sum(axis=1)
    return means


def cell_projection(element: Element, function: Function, degree: int) -> Function:
    """Returns the L2 projection onto a discontinuous element, computed wherever it is evaluated."""

    def values(points: Points) -> Array:
        quadrature = points.with_rule(gauss(element.cell, degree + 2 * (points.shape == CURVED)))
        if element.size == len(quadrature.rule.weights) == 1:  # the one point gives the mean
            is_same_point = np.array_equal(points.rule.points, quadrature.rule.points)
            return element.values(points)(function(points if is_same_point else quadrature)[:, 0])
        basis = element.values(quadrature)
        gram = integrate(quadrature, (1.0, basis, basis))
        moments = integrate_values(quadrature, function(quadrature), basis)
        dofs = moments / gram[:, 0] if element.size == 1 else np.linalg.solve(gram, moments[..., None])[..., 0]
        return element.values(points)(dofs)

    return values
