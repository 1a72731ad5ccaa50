"""The nodes of the facets that may touch an obstacle."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from parfem.arrays import Array, determinant, inverse
from parfem.fem.kinematics import shared_component
from parfem.fem.points import Points, by_entity, on_group
from parfem.fem.space import Space
from parfem.mesh.mesh import Group


class Surface:
    """A Surface numbers the nodes of some groups of facets.

    Its arrays have a row for each node, ghosts included, and all copies of a node hold the same numbers. `is_member`
    has a column for each group. Calls are collective.
    """

    def __init__(self, space: Space, groups: list[Group]) -> None:
        self.space = space
        self.mesh = mesh = space.mesh
        self.groups = groups
        scalar = shared_component(space.element)
        assert scalar is not None
        self.scalar = scalar
        listed = [np.concatenate([np.zeros(0, int), *map(np.ravel, self._facet_nodes(group))]) for group in groups]
        self.nodes, self.layout = space.nodes.layout.subset(np.concatenate(listed))
        self.dofs = self.nodes[:, None] * mesh.dim + np.arange(mesh.dim)
        self.is_owned = np.arange(len(self.nodes)) < self.layout.owned
        self.is_member = self.layout.combine(np.column_stack([np.isin(self.nodes, item) for item in listed]))
        self.cells = space.cells_touching(self.dofs.ravel())
        self.points = self.layout.update_ghosts(space.interpolate(lambda at: at.x, cells=self.cells)[self.dofs])
        self.body = space.body[self.dofs[:, 0]]

    def rows(self, nodes: Array) -> Array:
        """Returns the row of each of the space's nodes. One that is not on the surface gets the row past the last."""
        return self._rows[nodes]

    def as_function(self, vectors: Array) -> Array:
        """Returns the function of the space that has these vectors at the surface's nodes, and zero elsewhere."""
        function = np.zeros(self.space.layout.size)
        function[self.dofs] = vectors
        return function

    def to_vertices(self, values: Array) -> Array:
        """Shares each node's values among the vertices around it, as their hat functions do."""
        return self.layout.combine(np.ascontiguousarray(self._hats.T @ values.astype(float)))

    def chunks(self, group: Group, degree: int | None = None) -> Iterator[tuple[Points, Array, Array]]:
        """Yields Gauss points on facets, their rows (facets, nodes), and those nodes' functions (points, nodes)."""
        for local, cells in by_entity(group):
            closure = self.scalar.closure(group.dim, local)
            part = group.with_members(cells, np.full(len(cells), local))
            for points in on_group(self.mesh, part, 2 * self.scalar.degree if degree is None else degree):
                rows = self.rows(self.space.nodes.cell_nodes[points.cells][:, closure])
                yield points, rows, points.rule.values(self.scalar.basis)[:, closure]

    def area_vectors(self, points: Points, displacement: Array | None) -> Array:
        """Returns the outward normal times the area that each point stands for, after the displacement, if any."""
        vectors = points.normal * points.dx[..., None]
        if displacement is None:
            return vectors
        dim = self.mesh.dim
        F = np.eye(dim) + self.space.gradient(displacement)(points).reshape(points.count, -1, dim, dim)
        with np.errstate(all="ignore"):
            cofactor = np.nan_to_num(determinant(F)[..., None, None] * inverse(F).swapaxes(2, 3))
        vectors = (cofactor @ vectors[..., None])[..., 0]
        if self.mesh.is_axisymmetric:
            vectors *= 1 + self.space.values(displacement)(points)[..., :1] / np.maximum(points.x[..., :1], 1e-300)
        return vectors

    @cached_property
    def cell_and_index(self) -> tuple[Array, Array]:
        """For each node, a cell that has it and its local index there. The vertices come first in a cell."""
        cells, local_nodes = self.space.nodes.cell_and_index
        return cells[self.nodes], local_nodes[self.nodes]

    @cached_property
    def _rows(self) -> Array:
        rows = np.full(self.space.nodes.layout.size, len(self.nodes), np.int32)
        rows[self.nodes] = np.arange(len(self.nodes))
        return rows

    @cached_property
    def _hats(self) -> sparse.csr_matrix:
        """The matrix whose row i has the values of the vertices' hat functions at node i, if this rank owns that."""
        cells, local_nodes = self.cell_and_index
        values = (
            self.mesh.cell.linear(self.scalar.functionals.rule.points)[local_nodes].round(12) * self.is_owned[:, None]
        )
        rows, corners = np.nonzero(values)
        columns = self.rows(self.space.nodes.cell_nodes[cells[rows], corners])
        return sparse.csr_matrix((values[rows, corners], (rows, columns)), (len(self.nodes),) * 2)

    def _facet_nodes(self, group: Group) -> Iterator[Array]:
        for local, cells in by_entity(group):
            yield self.space.nodes.cell_nodes[cells][:, self.scalar.closure(group.dim, local)]
