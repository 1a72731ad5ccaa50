"""Finite element spaces: an element on a mesh, with its dofs numbered across ranks."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from parfem.arrays import Array
from parfem.fem.cell_loops import add_to_nodes
from parfem.fem.dofmap import dof_map
from parfem.fem.elements.element import Element, Stacked
from parfem.fem.points import Points, by_entity, in_cells
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.quadrature import Rule, on_entity
from parfem.parallel.collective import together

Function = Callable[[Points], Array]  # gives (cells, points, components)


class Space:
    """A Space is an element on a mesh. A function in it is an array (dofs,) of this rank's dofs, ghosts included.

    Each node has `block` consecutive dofs. With `by_region`, functions may jump between materials.
    """

    def __init__(self, mesh: Mesh, element: Element, by_region: bool = False) -> None:
        self.mesh = mesh
        self.element = element
        self.block = element.block
        self.nodes = dof_map(mesh, element, by_region)
        self.layout = self.nodes.layout.expanded(self.block)

    def cell_dofs(self, cells: Array | slice) -> Array:
        """Returns the local numbers of the cells' dofs, (cells, dofs of a cell)."""
        nodes = self.nodes.cell_nodes[cells]
        if self.block == 1:
            return nodes
        return (
            np.repeat(nodes * self.block, self.block, axis=1)
            + np.arange(self.element.size, dtype=np.int32) % self.block
        )

    def on_cells(self, function: Array, cells: Array | slice) -> Array:
        """Returns the function's values at the cells' dofs, (cells, dofs of a cell)."""
        nodes = self.nodes.cell_nodes[cells]
        return function.reshape(-1, self.block).take(nodes, axis=0).reshape(len(nodes), self.element.size)

    def gather(self, function: Array, points: Points) -> Array:
        """Returns the function's values at the dofs of a chunk's cells, (cells, dofs of a cell)."""
        return self.on_cells(function, points.cells)

    def values(self, function: Array) -> Function:
        """Returns a callable that evaluates the function at points."""
        return lambda points: self.element.values(points)(self.gather(function, points))

    def gradient(self, function: Array) -> Function:
        return lambda points: self.element.gradient(points)(self.gather(function, points))

    def cells_touching(self, dofs: Array) -> Array:
        """Returns the cells, ascending, that have the node of any of these local dofs."""
        marked = np.zeros(self.nodes.layout.size, bool)
        marked[dofs // self.block] = True
        return np.unique(np.flatnonzero(marked.take(self.nodes.cell_nodes)) // self.nodes.cell_nodes.shape[1])

    @cached_property
    def body(self) -> Array:
        """Returns the body that each dof belongs to, (dofs,)."""
        return np.repeat(self.mesh.labels["body"][self.nodes.cell_and_index[0]], self.block)

    def interpolate(self, function: Function, columns: tuple[int, ...] = (), cells: Array | None = None) -> Array:
        """Returns the function's interpolant, (dofs, *columns). Collective.

        The function's values have the further axes `columns` too. Dofs outside the given cells are zero.
        """
        assert self.element.functionals is not None
        result = np.zeros((self.layout.size, *columns))
        if not self.element.counts[-1]:  # or else every cell has dofs of its own
            cells = self.nodes.covering_cells(cells)
        with together(self.mesh.comm):
            for points in in_cells(self.mesh, self.element.functionals.rule, cells):
                result[self.cell_dofs(points.cells)] = self.element.interpolate(points, function(points))
        return result

    def sum_cells(self, chunks: Iterator[Points], vectors: Function, columns: tuple[int, ...] = ()) -> Array:
        """Assembles cell vectors (cells, dofs of a cell, *columns) into one array (dofs, *columns). Collective."""
        result = np.zeros((self.layout.size, *columns))
        with together(self.mesh.comm):
            for points in chunks:
                add_to_nodes(result, self.cell_dofs(points.cells), vectors(points))
        return self.layout.combine(result)

    def traces(self, group: Group, component: int) -> Iterator[tuple[Points, Array, Array]]:
        """Yields, in chunks, the points that define a scalar component's dofs on the group, those dofs, and weights.

        The dofs are local numbers (cells, dofs). Values at the points (cells, points) @ weights give their values.
        """
        element = self.element
        cell = self.mesh.cell
        part = element.parts[component] if isinstance(element, Stacked) else element
        part_dofs = element.part_dofs[component] if isinstance(element, Stacked) else np.arange(element.size)
        assert part.functionals is not None
        for local, cells in by_entity(group):
            closure = part.closure(group.dim, local)
            if len(closure):
                weights = part.functionals.weights[closure, :, 0]
                used = weights.any(axis=0)
                entity = on_entity(cell, group.dim, local, Rule(np.zeros((1, group.dim))))
                rule = Rule(part.functionals.rule.points[used], tangents=entity.tangents, normal=entity.normal)
                for points in in_cells(self.mesh, rule, cells):
                    yield points, self.cell_dofs(points.cells)[:, part_dofs[closure]], weights[:, used].T
