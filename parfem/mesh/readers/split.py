"""Cuts elements into simplices that match across every face."""

import numpy as np

from parfem.arrays import Array, sort_rows
from parfem.mesh.readers.kinds import QUAD, Shape

_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


def simplices(shape: Shape, corners: Array, points: Array | None = None) -> tuple[Array, Array]:
    """Returns each simplex's parent element, and its corners (simplices, dim + 1) in that element's local numbers.

    Every face is cut from its lowest vertex, so both its elements cut it alike, and each element is the cone from its
    own lowest vertex over the faces that lack it. With `points`, quadrilaterals are the cells of a plane mesh, and
    free to take their better diagonal.
    """
    if shape.is_simplex:
        return unsplit(shape, len(corners))
    if shape is QUAD:
        local = _HALVES[corners.argmin(axis=1) % 2 if points is None else _better_diagonal(points[corners])]
    else:
        faces = np.concatenate([_triangles(np.array(face), corners) for face in shape.facets], axis=1)
        apex = np.broadcast_to(corners.argmin(axis=1)[:, None, None], (*faces.shape[:2], 1))
        local = np.concatenate([apex, faces], axis=2)
    parents = np.repeat(np.arange(len(corners)), local.shape[1])
    local = local.reshape(-1, shape.dim + 1)
    # This drops the faces at the apex, and what is left of the collapsed part of an element.
    proper = ~repeats_a_vertex(corners[parents[:, None], local])
    return parents[proper], local[proper]


def unsplit(shape: Shape, count: int) -> tuple[Array, Array]:
    """Returns the parents and local corners, as `simplices` does, of `count` elements that stay whole."""
    return np.arange(count), np.broadcast_to(np.arange(shape.size), (count, shape.size))


def repeats_a_vertex(corners: Array) -> Array:
    ordered = sort_rows(corners)
    return (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)


def _triangles(face: Array, corners: Array) -> Array:
    """Returns the local corners (elements, 1 or 2, 3) of a face's triangles, cut from its lowest vertex."""
    if len(face) == 3:
        return np.broadcast_to(face, (len(corners), 1, 3))
    return face[_HALVES][corners[:, face].argmin(axis=1) % 2]


def _better_diagonal(quads: Array) -> Array:
    """Returns the corner, 0 or 1, from which to cut each of the quadrilaterals (elements, 4, 2).

    It takes the shorter diagonal, unless one lies outside or almost along the boundary.
    """
    sides = np.roll(quads, -1, axis=1) - quads
    before = np.roll(sides, 1, axis=1)
    turns = before[..., 0] * sides[..., 1] - before[..., 1] * sides[..., 0]
    turns /= turns.sum(axis=1, keepdims=True)
    room = np.minimum(turns[:, [1, 0]], turns[:, [3, 2]])
    lengths = np.linalg.norm(quads[:, 2:] - quads[:, :2], axis=2)
    return np.where(room.min(axis=1) > 0.05, lengths[:, 1] < (1 - 1e-9) * lengths[:, 0], room.argmax(axis=1))
