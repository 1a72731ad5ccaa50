"""Turns a node set of a mesh file into the cells, facets, edges and points that are made of its nodes alone."""

import numpy as np

from parfem.arrays import Array
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.numbering import node_table, number_nodes
from parfem.parallel.collective import anywhere


def covered_entities(mesh: Mesh, node_set: Group) -> list[Group]:
    """Returns a group for each dimension that has members, from the highest down. Collective.

    An entity is a member if all its nodes are in the set, and it is not part of a member of a higher dimension.
    """
    facets, others = covered_boundary(mesh, node_set)
    if node_set.gaps is None and not anywhere(mesh.comm, len(others.cells)):
        # Without midside nodes, an edge across the body between two nodes of a surface says nothing about itself.
        return [facets] if anywhere(mesh.comm, len(facets.cells)) else []
    entities = _Entities(mesh, node_set)
    is_taken = np.zeros(entities.is_complete.shape, bool)
    groups = []
    for dim in range(mesh.dim, -1, -1):
        is_member = entities.is_complete & ~is_taken & (entities.dims == dim)
        is_taken |= entities.with_their_parts(is_member)
        if anywhere(mesh.comm, is_member):
            groups.append(entities.as_group(is_member, dim))
    return groups


def covered_boundary(mesh: Mesh, node_set: Group) -> tuple[Group, Group]:
    """Returns the exterior facets whose nodes are all in the set, and the set's other vertices. Collective."""
    entities = _Entities(mesh, node_set)
    is_exterior = entities.marked(mesh.exterior)
    is_facet = entities.is_complete & is_exterior
    is_other = entities.is_complete & (entities.dims == 0) & ~entities.with_their_parts(is_facet)
    return entities.as_group(is_facet, mesh.dim - 1), entities.as_group(is_other, 0)


class _Entities:
    """An _Entities holds the entities of all dimensions of the cells that touch a node set.

    Masks have the shape (those cells, entities of a cell), and agree wherever cells or ranks share an entity.
    """

    def __init__(self, mesh: Mesh, node_set: Group) -> None:
        cell = mesh.cell
        is_listed = np.zeros(len(mesh.points), bool)
        is_listed[mesh.vertices_of(node_set)] = True
        mesh.vertices.combine(is_listed, "max")
        self._node_set = node_set
        self._is_near = is_listed[mesh.cells].any(axis=1)
        self._cells = np.flatnonzero(self._is_near)
        near = Mesh(cell, mesh.points, mesh.cells[self._cells], mesh.vertices)
        above_vertices = number_nodes(near, (0, *[1] * mesh.dim))
        self.dims, self._local, _ = node_table(cell, (1,) * (mesh.dim + 1)).T
        self._numberings = [
            (self.dims == 0, near.cells, mesh.vertices),
            (self.dims > 0, above_vertices.cell_nodes, above_vertices.layout),
        ]
        corners = [set(entity) for table in cell.entities for entity in table.tolist()]
        self._is_part_of = np.array([[part <= whole for whole in corners] for part in corners])
        is_missing = np.zeros((len(self._cells), len(self.dims)), bool)
        is_missing[:, self.dims == 0] = ~is_listed[near.cells]
        for gaps in node_set.gaps or ():
            is_missing |= self.marked(gaps)
        self.is_complete = ~(is_missing @ self._is_part_of)

    def marked(self, group: Group) -> Array:
        """Returns the mask of the group's members."""
        mask = np.zeros((len(self._cells), len(self.dims)), bool)
        is_near = self._is_near[group.cells]
        first_column = np.searchsorted(self.dims, group.dim)
        mask[np.searchsorted(self._cells, group.cells[is_near]), first_column + group.local[is_near]] = True
        return self._agreed(mask)

    def with_their_parts(self, mask: Array) -> Array:
        """Returns the mask of these entities, and of their faces, edges and vertices."""
        return self._agreed(mask @ self._is_part_of.T)

    def as_group(self, mask: Array, dim: int) -> Group:
        """Returns the entities of a mask as a group under the set's name, with each listed by its owner alone."""
        columns, numbers, layout = self._numberings[dim > 0]
        rows, local = np.nonzero(mask[:, columns] & (numbers < layout.owned))
        once = np.unique(numbers[rows, local], return_index=True)[1]
        empty = Group(dim, rows[:0], rows[:0], self._node_set.name, self._node_set.tag)
        return empty.with_members(self._cells[rows[once]], self._local[columns][local[once]])

    def _agreed(self, mask: Array) -> Array:
        """Returns the mask with an entity marked in all its cells, on all ranks, if it is marked in any."""
        result = np.empty_like(mask)
        for columns, numbers, layout in self._numberings:
            is_marked = np.zeros(layout.size, bool)
            is_marked[numbers[mask[:, columns]]] = True
            result[:, columns] = layout.combine(is_marked, "max")[numbers]
        return result
