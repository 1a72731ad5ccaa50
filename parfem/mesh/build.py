"""Makes a Mesh from cells that lie on any ranks."""

from dataclasses import replace
from typing import Any

import numpy as np

from parfem.arrays import Array, find_rows, sort_rows, unique_rows
from parfem.errors import InputError, place
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.numbering import number_nodes
from parfem.mesh.source import SourceGroup, SourceMesh
from parfem.parallel.collective import together
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import Comm


def connect(comm: Comm, cell: Cell, vertex_names: Array, corners: Array, **attached: Any) -> Mesh:
    """Joins loose cells wherever their vertices have the same name, which is any number that all ranks agree on."""
    first, kinds = unique_rows(vertex_names.reshape(-1, 1))
    order = np.argsort(first)
    names = vertex_names.ravel()[first[order]]
    places, layout = Layout.identify(comm, len(names), np.arange(len(names)), names[:, None], names % comm.size)
    renumbered = np.empty(len(names), np.int32)
    renumbered[order] = places
    points = np.empty((len(names), cell.dim))
    points[renumbered] = corners.reshape(-1, cell.dim)[first]
    return Mesh(cell, points, renumbered[kinds].reshape(vertex_names.shape), layout, **attached)


def from_source(comm: Comm, source: SourceMesh | None, label: str) -> Mesh:
    """The mesh with all its cells on rank 0, which alone has the source. They must be positively oriented."""
    with together(comm):
        groups = tuple(_locate(source, group, label) for group in source.groups) if source else ()
    nothing = np.zeros(0, np.int32)
    outline = source and (source.cell, source.cells.shape[1], [g.with_members(nothing, nothing) for g in groups])
    cell, width, empty_groups = comm.bcast(outline)
    if source is None:
        source, groups = SourceMesh(cell, np.zeros((0, cell.dim)), np.zeros((0, width), int)), tuple(empty_groups)
    corners, further = np.split(source.cells, [len(cell.vertices)], axis=1)
    midnodes = source.points[further] if further.shape[1] else None
    return with_exterior(connect(comm, cell, corners, source.points[corners], groups=groups, midnodes=midnodes))


def with_exterior(mesh: Mesh) -> Mesh:
    """Adds the exterior facets as the first group, and again as "boundary" unless that name is taken."""
    facets = number_nodes(mesh, tuple(int(dim == mesh.dim - 1) for dim in range(mesh.dim + 1)))
    uses = np.bincount(facets.cell_nodes.ravel(), minlength=facets.layout.size).astype(np.int32)
    cells, local = np.nonzero(facets.layout.combine(uses)[facets.cell_nodes] == 1)
    exterior = Group(mesh.dim - 1, cells.astype(np.int32), local.astype(np.int8))
    taken = any((group.name or "").lower() == "boundary" and group.dim < mesh.dim for group in mesh.groups)
    return replace(mesh, groups=(exterior, *mesh.groups, *([] if taken else [replace(exterior, name="boundary")])))


def _locate(source: SourceMesh, group: SourceGroup, label: str) -> Group:
    """Finds a cell for each member."""
    table = source.cell.entities[group.dim]
    if group.dim == source.cell.dim:
        seats = np.unique(group.members)
    else:
        members = group.members.reshape(-1, table.shape[1])
        used = np.zeros(len(source.points), bool)
        used[members] = True
        near = np.unique(np.flatnonzero(used[source.cells]) // source.cells.shape[1])
        found = find_rows(sort_rows(source.cells[near][:, table].reshape(-1, table.shape[1])), sort_rows(members))
        if np.any(found < 0):
            where = place(source.points[members[found.argmin()]].mean(axis=0))
            raise InputError(f'{label}: the group "{group.name or group.tag}" has a member at {where} on no cell.')
        found = np.unique(found)
        seats = near[found // len(table)] * len(table) + found % len(table)
    cells, local = np.divmod(seats, len(table))
    return Group(group.dim, cells.astype(np.int32), local.astype(np.int8), group.name, group.tag, group.is_node_set)
