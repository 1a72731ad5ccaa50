"""The disconnected bodies of a mesh."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.errors import InputError
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import anywhere, largest, smallest, total

MAX_BODIES = 10_000


@dataclass(frozen=True, eq=False)
class Bodies:
    """Where each body lies. The mesh's label "body" says which one a cell belongs to."""

    centres: Array
    sizes: Array

    def __len__(self) -> int:
        return len(self.sizes)


def find_bodies(mesh: Mesh) -> tuple[Mesh, Bodies]:
    """Cells that share a vertex are one body."""
    comm, layout = mesh.comm, mesh.vertices
    count, pieces = _local_pieces(mesh)
    names = layout.global_index.astype(np.int64)
    while True:  # each piece takes the lowest name that it touches
        lowest = np.full(count, layout.total)
        order = np.argsort(-names, kind="stable")
        lowest[pieces[order]] = names[order]
        updated = layout.combine(lowest[pieces], "min")
        if not anywhere(comm, updated != names):
            break
        names = updated
    own = names[names == layout.global_index]
    own = own[(own >= layout.start) & (own < layout.start + layout.owned)]
    if total(comm, len(own)) > MAX_BODIES:
        raise InputError(f"The mesh falls into more than {MAX_BODIES:,} separate bodies. Merge its coincident nodes.")
    roots = np.concatenate(comm.allgather(own))
    body = np.searchsorted(roots, names)
    low, high = np.full((len(roots), mesh.dim), np.inf), np.full((len(roots), mesh.dim), -np.inf)
    order = np.argsort(body, kind="stable")
    present, starts = np.unique(body[order], return_index=True)
    if len(present):
        low[present] = np.minimum.reduceat(mesh.points[order], starts)
        high[present] = np.maximum.reduceat(mesh.points[order], starts)
    low, high = smallest(comm, low), largest(comm, high)
    return mesh.with_labels(body=body[mesh.cells[:, 0]]), Bodies((low + high) / 2, np.linalg.norm(high - low, axis=1))


def _local_pieces(mesh: Mesh) -> tuple[int, Array]:
    from scipy.sparse.csgraph import connected_components

    ends = np.repeat(mesh.cells[:, 0], mesh.cells.shape[1] - 1), mesh.cells[:, 1:].ravel()
    graph = sparse.coo_matrix((np.ones(len(ends[0]), bool), ends), (len(mesh.points),) * 2)
    return connected_components(graph, directed=False)
