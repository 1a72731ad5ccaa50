"""The second-order nodes of cells, completed where the file's elements lack some."""

from itertools import combinations

import numpy as np

from parfem.arrays import Array
from parfem.mesh.cells import Cell
from parfem.mesh.readers.draft import Block
from parfem.mesh.readers.kinds import Span


def midnodes(cell: Cell, block: Block, points: Array, parents: Array, local: Array) -> Array:
    """Returns the coordinates (cells, higher-order nodes, dim) of the nodes on edges, on faces and inside.

    Cell i has the corners local[i] of the block's element parents[i].
    """
    if not cell.is_simplex:
        spans = [frozenset(entity) for table in cell.entities[1:] for entity in table.tolist()]
        return np.stack([_centre(block, points, span) for span in spans], axis=1)
    result = np.empty((len(parents), len(cell.entities[1]), cell.dim))
    ends = np.sort(local[:, cell.entities[1]], axis=2)
    for a, b in combinations(range(block.shape.size), 2):
        cells, edges = np.nonzero((ends[..., 0] == a) & (ends[..., 1] == b))
        if len(cells):
            result[cells, edges] = _centre(block, points, block.shape.span(a, b))[parents[cells]]
    return result


def is_curved(cell: Cell, corners: Array, higher_order: Array) -> bool:
    """Says whether any node is further from its place in the straight cell than rounding in a text file explains."""
    straight = cell.linear(cell.quadratic_nodes[len(cell.vertices) :]) @ corners
    return not np.all(abs(higher_order - straight).max(axis=(1, 2)) <= 1e-6 * np.ptp(corners, axis=1).max(axis=1))


def _centre(block: Block, points: Array, span: Span) -> Array:
    """Returns each element's point at the centre of the span: the file's node, or else the serendipity map's."""
    nodes = block.node_at(span)
    if nodes is not None:
        return points[nodes]
    corners = points[block.corners[:, sorted(span)]].mean(axis=1)
    if len(span) == 2:
        return corners
    edges = [edge for a, b in combinations(span, 2) if len(edge := block.shape.span(a, b)) == 2]
    dim = 2 if len(span) == 4 else 3
    return dim * sum(_centre(block, points, edge) for edge in edges) / len(edges) - (dim - 1) * corners
