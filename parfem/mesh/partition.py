"""Chooses a rank for each cell."""

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import largest, smallest, total
from parfem.parallel.runtime import MPI, PETSc, c_function, graph_partitioner

TOLERATED_IMBALANCE = 1.05
# A graph partitioner gains nothing on fewer cells to a part, and may leave parts empty.
_FEWEST_FOR_GRAPH = 16


def partition(mesh: Mesh, parts: int) -> Array:
    """Returns a rank below `parts` for each cell. Collective.

    It uses PETSc's graph partitioner, if there is one and one rank has the whole mesh; else a space-filling curve.
    """
    comm = mesh.comm
    count = mesh.total_cells
    kind = graph_partitioner()
    if kind and parts > 1 and count >= _FEWEST_FOR_GRAPH * parts and largest(comm, len(mesh.cells)) == count:
        ranks = _partition_graph(mesh, parts, kind) if len(mesh.cells) else np.zeros(0, int)
        if largest(comm, np.bincount(ranks, minlength=1).max()) <= TOLERATED_IMBALANCE * count / parts:
            return ranks
    return _partition_curve(mesh, parts)


def curve_keys(mesh: Mesh) -> Array:
    """Returns the position of each cell's centre along a Morton curve."""
    centres = sum(mesh.points.take(column, axis=0) for column in mesh.cells.T) / mesh.cells.shape[1]
    return morton_keys(np.asarray(centres), mesh.bounds)


def morton_keys(points: Array, bounds: Array) -> Array:
    """Returns the position of each point along a Morton curve through the box with these two corners."""
    dim = points.shape[1]
    bits = 60 // dim
    grid = ((points - bounds[0]) / np.ptp(bounds, axis=0).max() * (2**bits - 1)).astype(np.int64)
    spread = sum(((np.arange(1024) >> bit) & 1) << (bit * dim) for bit in range(10))
    keys = np.zeros(len(grid), np.int64)
    for offset, axis in enumerate(np.argsort(np.ptp(bounds, axis=0), kind="stable")):
        for shift in range(0, bits, 10):
            keys |= np.take(spread, (grid[:, axis] >> shift) & 1023) << (shift * dim + offset)
    return keys


def _partition_curve(mesh: Mesh, parts: int) -> Array:
    """Cuts the Morton curve into equal parts. It bisects for all cuts at once, so no rank sees another's cells."""
    keys = curve_keys(mesh)
    ordered = np.sort(keys)
    wanted = np.arange(1, parts) * mesh.total_cells // parts
    low = np.full(parts - 1, smallest(mesh.comm, keys.min(initial=2**61)))
    high = np.full(parts - 1, 2**61)
    while np.any(low < high):
        middle = (low + high) // 2
        enough = total(mesh.comm, np.searchsorted(ordered, middle)) >= wanted
        low = np.where(enough, low, middle + 1)
        high = np.where(enough, middle, high)
    return np.searchsorted(high, keys, side="right")


def _facet_neighbours(mesh: Mesh) -> sparse.csr_matrix:
    """Returns the SciPy matrix with a 1 for each two cells of this rank that share a facet."""
    facets, count = mesh.entities(mesh.dim - 1)
    cells = np.arange(len(facets))[:, None]
    # A facet has at most two cells, so the other one is their sum less this one.
    sums = np.bincount(facets.ravel(), np.broadcast_to(cells + 1.0, facets.shape).ravel(), count)
    others = sums.astype(np.int64).take(facets) - cells - 2
    is_inner = others >= 0
    starts = np.concatenate([[0], np.cumsum(is_inner.ravel())])[:: facets.shape[1]]
    graph = sparse.csr_matrix((np.ones(starts[-1]), others[is_inner], starts), (len(facets),) * 2)
    graph.sum_duplicates()
    graph.data[:] = 1
    return graph


def _partition_graph(mesh: Mesh, parts: int, kind: str) -> Array:
    """Returns each cell's part from PETSc's partitioner of this kind, run on this rank alone."""
    graph = _facet_neighbours(mesh)
    arrays = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType), graph.data
    adjacency = PETSc.Mat().createAIJ(graph.shape, csr=arrays, comm=MPI.COMM_SELF)
    partitioner = PETSc.MatPartitioning().create(MPI.COMM_SELF)
    result = PETSc.IS().create(MPI.COMM_SELF)
    partitioner.setAdjacency(adjacency)
    partitioner.setType(kind)
    options = PETSc.Options()
    options["mat_partitioning_nparts"] = parts  # petsc4py has no call for it
    partitioner.setFromOptions()
    del options["mat_partitioning_nparts"]
    if reset := c_function("SCOTCH_randomReset"):  # or the cut would depend on the meshes before this one
        reset()
    partitioner.apply(result)
    return result.getIndices().copy()
