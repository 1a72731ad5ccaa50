"""Makes a Mesh from cells that lie on any ranks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parfem.arrays import Array, unique_rows
from parfem.case.expression import Expression
from parfem.mesh.cells import Cell
from parfem.mesh.checks import oriented, refuse_overlaps
from parfem.mesh.folds import unfolded
from parfem.mesh.locate import located
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.numbering import Numbering, number_entities
from parfem.mesh.source import Share, SourceMesh
from parfem.parallel.collective import together
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import Comm


def connect(comm: Comm, cell: Cell, vertex_ids: Array, corners: Array, **mesh_fields: Any) -> Mesh:
    """Joins loose cells into a Mesh, wherever their vertices have the same id. Collective.

    `vertex_ids` (cells, vertices) are any integers that all ranks agree on, and `corners` (cells, vertices, dim) are
    the coordinates.
    """
    first, kinds = _distinct_ids(vertex_ids.ravel())
    order = np.argsort(first)
    ids = vertex_ids.ravel()[first[order]]
    local_numbers, layout = Layout.identify(comm, len(ids), np.arange(len(ids)), ids[:, None], ids % comm.size)
    renumbered = np.empty(len(ids), np.int32)
    renumbered[order] = local_numbers
    points = np.empty((len(ids), cell.dim))
    points[renumbered] = corners.reshape(-1, cell.dim)[first]
    return Mesh(cell, points, renumbered[kinds].reshape(vertex_ids.shape), layout, **mesh_fields)


def from_share(comm: Comm, share: Share, label: str, moves: Sequence[Expression] = ()) -> Mesh:
    """Returns the checked mesh, with each cell on the rank that gave it. `moves` gives the points new coordinates."""
    corners, further = np.split(share.nodes, [len(share.cell.vertices)], axis=1)
    midnodes = np.ascontiguousarray(further) if further.shape[1] else None
    mesh = connect(
        comm, share.cell, share.vertex_ids, corners, midnodes=midnodes, given_cells=share.given, unit=share.unit
    )
    vertex_ids = np.empty(len(mesh.points), np.int64)
    vertex_ids[mesh.cells] = share.vertex_ids
    mesh = oriented(_moved(mesh, moves) if moves else mesh, label)
    facets = number_entities(mesh, mesh.dim - 1)
    refuse_overlaps(mesh, facets, label)
    mesh = unfolded(mesh, label)
    return with_exterior(replace(mesh, groups=located(mesh, vertex_ids, share.groups, label)), facets)


def share_of(comm: Comm, source: SourceMesh | None) -> Share:
    """Returns a Share with all the cells on rank 0, which alone has the source, and an empty one on the others."""
    if source is None:
        return comm.bcast(None)
    ids = source.cells[:, : len(source.cell.vertices)]
    nodes = source.points.take(source.cells, axis=0)
    groups = tuple(group.emptied() for group in source.groups)
    comm.bcast(Share(source.cell, ids[:0], nodes[:0], groups, source.given, source.unit))
    return Share(source.cell, ids, nodes, source.groups, source.given, source.unit)


def with_exterior(mesh: Mesh, facets: Numbering | None = None) -> Mesh:
    """Adds the exterior facets as the first group, and again as "boundary" unless that name is taken."""
    facets = facets or number_entities(mesh, mesh.dim - 1)
    uses = np.bincount(facets.cell_nodes.ravel(), minlength=facets.layout.size).astype(np.int32)
    cells, local = np.nonzero(facets.layout.combine(uses)[facets.cell_nodes] == 1)
    exterior = Group(mesh.dim - 1, cells.astype(np.int32), local.astype(np.int8))
    taken = any((group.name or "").lower() == "boundary" and group.dim < mesh.dim for group in mesh.groups)
    return replace(mesh, groups=(exterior, *mesh.groups, *([] if taken else [replace(exterior, name="boundary")])))


def _distinct_ids(ids: Array) -> tuple[Array, Array]:
    """Does what `unique_rows` does, but by a table and without sorting where the ids are dense enough for one."""
    if len(ids) == 0 or np.ptp(ids) > 4 * len(ids):
        return unique_rows(ids[:, None])
    slots = np.subtract(ids, ids.min(), dtype=np.intp)
    first = np.full(slots.max() + 1, -1)
    first[slots[::-1]] = np.arange(len(ids) - 1, -1, -1)  # of repeated assignments, the last one stays
    is_used = first >= 0
    return first[is_used], (np.cumsum(is_used, dtype=np.int32) - 1).take(slots)


def _moved(mesh: Mesh, moves: Sequence[Expression]) -> Mesh:
    """Returns the mesh with its nodes mapped by `moves`, which has an expression for each coordinate."""

    def move(points: Array) -> Array:
        return np.stack([part(points, mesh.extent) for part in moves], axis=-1)

    with together(mesh.comm):
        points = move(mesh.points)
        midnodes = None if mesh.midnodes is None else move(mesh.midnodes)
    points = mesh.vertices.update_ghosts(np.ascontiguousarray(points))
    return replace(mesh, points=points, midnodes=midnodes, unit=None)  # the map may scale the file's lengths
