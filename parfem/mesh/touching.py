"""Finds separate bodies that touch or overlap, and so pass through each other although they look joined."""

import numpy as np

from parfem.arrays import Array
from parfem.errors import place
from parfem.mesh.bodies import connected_pieces, find_bodies
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import anywhere, first, total
from parfem.parallel.journal import warn

_REACH = 0.01  # of a facet's size: covers the gap between two meshes of one curved face
_MOST_PROBES = 200_000  # of a mesh that is spread over the ranks; a larger boundary is sampled
_NEIGHBOURS = 16  # the cells with the nearest centres, among which a point's cell is sought


def warn_of_touching_bodies(mesh: Mesh, label: str) -> None:
    """Warns if a point just outside the middle of a boundary facet lies inside another body. Collective."""
    is_spread = not anywhere(mesh.comm, len(mesh.cells) == mesh.total_cells)
    if not is_spread and not anywhere(mesh.comm, _count_shells(mesh) > 1):
        return
    mesh, bodies = find_bodies(mesh)
    if len(bodies) < 2:
        return
    body_of_cell = mesh.labels["body"]
    chosen = slice(None, None, 1 + is_spread * total(mesh.comm, len(mesh.exterior.cells)) // _MOST_PROBES)
    facets = mesh.exterior.with_members(mesh.exterior.cells[chosen], mesh.exterior.local[chosen])
    corners = mesh.points[mesh.vertices_of(facets)]
    centres = corners.mean(axis=1)
    sizes = np.ptp(mesh.corners(facets.cells) if mesh.dim == 1 else corners, axis=1).max(axis=1)
    normals = _normals(corners, mesh.corners(facets.cells).mean(axis=1))
    rows = np.column_stack([centres, centres + _REACH * sizes[:, None] * normals, body_of_cell[facets.cells]])
    if is_spread:
        rows = np.concatenate(mesh.comm.allgather(rows))
    centres, probes, body_of_probe = np.split(rows, [mesh.dim, 2 * mesh.dim], axis=1)
    where = None
    order = np.argsort(body_of_cell, kind="stable")
    for cells in np.split(order, np.flatnonzero(np.diff(body_of_cell[order])) + 1) if len(order) else ():
        foreign = np.flatnonzero(body_of_probe[:, 0] != body_of_cell[cells[0]])
        inside = foreign[are_inside(mesh, cells, probes[foreign])]
        if len(inside):
            where = place(centres[inside[0]])
            break
    if where := first(mesh.comm, where):
        warn(
            f"{label}: the mesh has {len(bodies):,} separate bodies, and two of them touch or overlap at {where}, or "
            "very nearly. They share no nodes, so no force passes between them. If they belong together, mesh them "
            "as one (in Gmsh, BooleanFragments)."
        )


def _count_shells(mesh: Mesh) -> int:
    """Returns the number of connected parts of this rank's boundary. Each body has at least one."""
    facets = mesh.vertices_of(mesh.exterior)
    return len(np.unique(connected_pieces(facets, len(mesh.points))[1][facets[:, 0]]))


def _normals(facets: Array, inner_points: Array) -> Array:
    """Returns the unit normals of facets (..., vertices, dim) that point away from a point inside each one's cell."""
    if facets.shape[-1] == 3:
        normals = np.cross(facets[..., 2, :] - facets[..., 0, :], facets[..., -1, :] - facets[..., 1, :])
    elif facets.shape[-1] == 2:
        normals = (facets[..., 1, :] - facets[..., 0, :])[..., ::-1] * [1, -1]
    else:
        normals = np.ones_like(facets[..., 0, :])
    signs = np.sign((normals * (facets.mean(axis=-2) - inner_points)).sum(axis=-1, keepdims=True))
    return signs * normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def are_inside(mesh: Mesh, cells: Array, points: Array, avoided: Array | None = None) -> Array:
    """Marks points that lie in one of these cells, taken as straight. The search ends once it has found some.

    Each point may have a row of `avoided` vertices, in global numbers, whose cells do not count.
    """
    from scipy.spatial import cKDTree

    corners = mesh.corners(cells)
    is_inside = np.zeros(len(points), bool)
    in_box = np.flatnonzero(((points >= corners.min(axis=(0, 1))) & (points <= corners.max(axis=(0, 1)))).all(axis=1))
    if len(in_box) == 0:
        return is_inside
    centres = corners.mean(axis=1)
    tree = cKDTree(centres)
    for start in range(0, len(in_box), 2048):
        chosen = in_box[start : start + 2048]
        near = tree.query(points[chosen], list(range(1, min(_NEIGHBOURS, len(cells)) + 1)))[1]
        facets = corners[near][:, :, mesh.cell.entities[mesh.dim - 1]]
        offsets = points[chosen, None, None] - facets.mean(axis=-2)
        heights = (offsets * _normals(facets, centres[near][:, :, None])).sum(axis=-1)
        contains = (heights <= 1e-12 * mesh.extent).all(axis=2)
        if avoided is not None:
            vertices = mesh.vertices.global_index[mesh.cells[cells[near]]]
            contains &= (vertices[..., None] != avoided[chosen, None, None]).all(axis=(2, 3))
        is_inside[chosen] = contains.any(axis=1)
        if is_inside.any():
            break
    return is_inside
