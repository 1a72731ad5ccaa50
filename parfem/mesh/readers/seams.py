"""Joins the pieces of a mesh where they meet, and leaves the cracks inside a piece open."""

import numpy as np

from parfem.arrays import Array, unique_rows
from parfem.mesh.readers.draft import Block


def joined_points(points: Array, pieces: Array, blocks: list[Block]) -> Array:
    """Returns, for each point, the first point that is the same node.

    `pieces` has each point's piece, and `blocks` the cells. Points of different pieces at one place are one node. Where
    a piece has several nodes at one place, each is joined only to those across a facet of its own cells.
    """
    first, locations = unique_rows(np.column_stack([np.unique(x, return_inverse=True)[1] for x in points.T]))
    is_vertex = np.zeros(len(points), bool)
    for block in blocks:
        is_vertex[block.corners] = True
    vertices = np.flatnonzero(is_vertex)
    inverse = unique_rows(np.column_stack([locations[vertices], pieces[vertices]]))[1]
    is_cracked = np.zeros(len(first), bool)
    is_cracked[locations[vertices[np.bincount(inverse)[inverse] > 1]]] = True
    first[locations[vertices[::-1]]] = vertices[::-1]
    same = first[locations]
    on_crack = is_vertex & is_cracked[locations]
    if on_crack.any():
        same[on_crack] = _across_facets(locations, pieces, on_crack, blocks)[on_crack]
    return same


def _across_facets(locations: Array, pieces: Array, on_crack: Array, blocks: list[Block]) -> Array:
    """Returns, for each point, the first of those that it meets through facets which two pieces share.

    `locations` has the same number for points with the same coordinates.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    rows = []
    for block in blocks:
        corners = block.corners[on_crack[block.corners].any(axis=1)]
        for facet in block.shape.facets:
            vertices = corners[:, facet]
            vertices = np.take_along_axis(vertices, np.argsort(locations[vertices], axis=1), axis=1)
            rows.append(vertices[:, np.minimum(np.arange(4), len(facet) - 1)])
    facets = np.concatenate(rows)
    first, inverse = unique_rows(locations[facets])
    within_piece = unique_rows(np.column_stack([inverse, pieces[facets[:, 0]]]))[1]
    is_inner = np.zeros(len(first), bool)  # a piece has both its sides, so it is no seam
    is_inner[inverse[np.bincount(within_piece)[within_piece] > 1]] = True
    is_seam = ~is_inner[inverse]
    ends = facets[is_seam].ravel(), facets[first[inverse[is_seam]]].ravel()
    labels = connected_components(coo_matrix((np.ones(len(ends[0])), ends), (len(locations),) * 2), directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]
