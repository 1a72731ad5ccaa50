"""The disconnected bodies of a mesh."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import anywhere, largest, smallest, total

MAX_BODIES = 10_000


@dataclass(frozen=True, eq=False)
class Bodies:
    """Bodies says where each body lies. The mesh's label "body" says which one a cell belongs to."""

    centres: Array  # (bodies, dim): of the bounding boxes
    sizes: Array  # (bodies,): the lengths of their diagonals

    def __len__(self) -> int:
        return len(self.sizes)


def find_bodies(mesh: Mesh) -> tuple[Mesh, Bodies]:
    """Returns the mesh with the label "body", and the bodies. Cells that share a vertex are one body. Collective."""
    comm = mesh.comm
    layout = mesh.vertices
    count, pieces = connected_pieces(mesh.cells, len(mesh.points))
    root_of = layout.global_index.astype(np.int64)
    while True:  # each piece takes the lowest global vertex number that it touches
        lowest = np.full(count, layout.total)
        order = np.argsort(-root_of, kind="stable")
        lowest[pieces[order]] = root_of[order]
        updated = layout.combine(lowest[pieces], "min")
        if not anywhere(comm, updated != root_of):
            break
        root_of = updated
    own_roots = root_of[root_of == layout.global_index]
    own_roots = own_roots[(own_roots >= layout.start) & (own_roots < layout.start + layout.owned)]
    if total(comm, len(own_roots)) > MAX_BODIES:
        raise InputError(f"The mesh falls into more than {MAX_BODIES:,} separate bodies. Merge its coincident nodes.")
    roots = np.concatenate(comm.allgather(own_roots))
    body = np.searchsorted(roots, root_of)
    low = np.full((len(roots), mesh.dim), np.inf)
    high = np.full((len(roots), mesh.dim), -np.inf)
    order = np.argsort(body, kind="stable")
    present, starts = np.unique(body[order], return_index=True)
    if len(present):
        low[present] = np.minimum.reduceat(mesh.points[order], starts)
        high[present] = np.maximum.reduceat(mesh.points[order], starts)
    low = smallest(comm, low)
    high = largest(comm, high)
    return mesh.with_labels(body=body[mesh.cells[:, 0]]), Bodies((low + high) / 2, np.linalg.norm(high - low, axis=1))


def connected_pieces(cells: Array, vertex_count: int) -> tuple[int, Array]:
    """Returns the number of pieces into which cells (cells, vertices) join the vertices, and each vertex's piece."""
    pieces = np.arange(vertex_count)
    columns = list(np.ascontiguousarray(cells.T))
    while len(columns[0]):
        # Each piece hooks itself to a lower one that it shares a cell with, and then all point to their roots.
        lowest = reduce(np.minimum, columns)
        for column in columns:
            is_higher = column > lowest
            pieces[column[is_higher]] = lowest[is_higher]
        while not np.array_equal(roots := pieces[pieces], pieces):
            pieces = roots
        columns = [pieces.take(column) for column in columns]
        is_open = reduce(np.minimum, columns) < reduce(np.maximum, columns)
        columns = [column[is_open] for column in columns]
    is_root = pieces == np.arange(vertex_count)
    return int(is_root.sum()), (np.cumsum(is_root) - 1)[pieces]
