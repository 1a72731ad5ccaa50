"""Finds parts of a mesh that touch without being joined. That may be meant, so it is a warning."""

import numpy as np

from parfem.arrays import Array, unique_rows
from parfem.errors import place
from parfem.mesh.mesh import Mesh
from parfem.mesh.touching import warn_of_touching_bodies
from parfem.parallel.collective import Route, anywhere, first, smallest, total
from parfem.parallel.journal import warn

_MIDPOINT = -1  # in place of a vertex's number


def warn_of_cracks(mesh: Mesh, label: str) -> None:
    """Warns of coincident nodes, hanging nodes and bodies that touch. Collective.

    Both sides of a crack are exterior, so only the exterior is searched.
    """
    facets = mesh.vertices_of(mesh.exterior)
    vertices = np.unique(facets)
    edges = mesh.cells if mesh.dim == 1 else np.column_stack([facets.ravel(), np.roll(facets, 1, axis=1).ravel()])
    if mesh.dim == 3:  # the two facets at an edge run along it in opposite directions
        edges = edges[np.less(*mesh.vertices.global_index[edges].T)]
    ends = mesh.points[edges]
    shortest = smallest(mesh.comm, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).min(initial=np.inf))
    box_size = max(min(1e-3 * shortest, 1e-5 * mesh.extent), 1e-13 * mesh.extent)
    points = np.vstack([mesh.points[vertices], ends.mean(axis=1)])
    ids = np.concatenate([mesh.vertices.global_index[vertices], np.full(len(edges), _MIDPOINT)]).astype(np.int64)
    # Points that are close share a box in at least one of these grids.
    searches = [_coincidences(mesh, points, ids, box_size, shift / (mesh.dim + 1)) for shift in range(mesh.dim + 1)]
    (twins, twin), (hanging, hanger) = (max(found, key=lambda pair: pair[0]) for found in zip(*searches, strict=True))
    if twins:
        warn(
            f"{label}: separate nodes coincide at {twin}{_others(twins)}, so the mesh has a crack there. If the bodies "
            "belong together, merge the nodes (in Gmsh, Coherence or BooleanFragments)."
        )
    if hanging:
        warn(
            f"{label}: a node hangs in the middle of another cell's edge at {hanger}{_others(hanging)}, so the mesh "
            "has a crack there. Mesh it so that neighbouring cells share whole facets."
        )
    if not twins:
        warn_of_touching_bodies(mesh, label)


def _others(count: int) -> str:
    return f" and at {count - 1:,} more place{'s' * (count > 2)}" if count > 1 else ""


def _coincidences(mesh: Mesh, points: Array, ids: Array, box_size: float, shift: float) -> list[tuple[int, str | None]]:
    """Sorts the points into a grid of boxes, and returns two pairs (number of boxes, place of one).

    The first is for boxes that hold two different vertices, the second for those with a vertex and an edge's midpoint.
    """
    boxes = np.floor((points - mesh.bounds[0]) / box_size + shift).astype(np.int64)
    hashes = boxes @ np.array([1, 7919, 104_729])[: mesh.dim] % 1_000_003
    if anywhere(mesh.comm, len(mesh.cells) == mesh.total_cells):  # one rank has them all, and can tell most apart
        shares_hash = np.bincount(hashes)[hashes] > 1
        points, ids, boxes, hashes = (rows[shares_hash] for rows in (points, ids, boxes, hashes))
    route = Route(mesh.comm, hashes % mesh.comm.size)
    points = route.send(points)
    ids = route.send(ids)
    first_in_box, box_of = unique_rows(route.send(boxes))
    is_vertex = ids != _MIDPOINT
    vertex = np.full(len(first_in_box), _MIDPOINT)
    vertex[box_of[is_vertex]] = ids[is_vertex]
    differs = (ids != vertex[box_of]) & (vertex[box_of] != _MIDPOINT)
    result = []
    for chosen in (differs & is_vertex, differs & ~is_vertex):
        found = points[first_in_box[np.unique(box_of[chosen])]]
        result.append((total(mesh.comm, len(found)), first(mesh.comm, place(found[0]) if len(found) else None)))
    return result
