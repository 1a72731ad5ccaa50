"""The geometry of affine cells, and sums of cell values at nodes, by the compiled loops of cell_loops.c.

They serve large meshes only, so that a small case waits for no compiler. NumPy gives the same results elsewhere.
"""

import ctypes
from functools import cache
from pathlib import Path

import numpy as np

from parfem.arrays import Array, add_at
from parfem.mesh.mesh import Mesh
from parfem.parallel.compiled import Library, Source, local_library, read_source

BATCH = 8  # cells whose numbers lie side by side, as in the C files
SMALLEST = 4096  # cells or nodes on a rank


@cache
def source() -> Source:
    """Returns the C file, for `parfem doctor` to compile ahead of a run."""
    return read_source(Path(__file__).with_suffix(".c"))


def affine_geometry(mesh: Mesh, cells: Array | slice, in_batches: bool = False) -> tuple[Array, Array] | None:
    """Returns the inverse Jacobians and the determinants (cells,) of affine cells, or None if NumPy is to find them.

    The inverses are (dim, dim, cells), or with `in_batches` (batches, dim * dim, BATCH).
    """
    dim = mesh.dim
    loops = _loops_for(len(mesh.cells)) if dim > 1 else None
    if loops is None:
        return None
    vertices = np.ascontiguousarray(mesh.cells[cells], np.int32)
    count = len(vertices)
    batches = -(-count // BATCH)
    axes = (mesh.cell.vertices == np.eye(dim)[:, None]).all(axis=2).argmax(axis=1).astype(np.int64)
    inverses = np.empty((batches, dim * dim, BATCH) if in_batches else (dim, dim, batches * BATCH))
    strides = (dim * dim * BATCH, BATCH) if in_batches else (BATCH, batches * BATCH)
    determinants = np.empty(batches * BATCH)
    points = np.ascontiguousarray(mesh.points)
    loops.call("affine_geometry", dim, *vertices.shape, vertices, axes, points, *strides, inverses, determinants)
    return inverses if in_batches else inverses[..., :count], determinants[:count]


def add_to_nodes(sums: Array, cell_nodes: Array, values: Array) -> None:
    """Adds values (cells, nodes of a cell, ...) to sums (nodes, ...), at the nodes (cells, nodes of a cell)."""
    suits_c = sums.ndim <= 2 and sums.flags.c_contiguous and sums.dtype == values.dtype == float
    loops = _loops_for(len(sums)) if suits_c else None
    if loops is None:
        add_at(sums, cell_nodes, values)
        return
    values = np.atleast_3d(np.broadcast_to(values, cell_nodes.shape + sums.shape[1:]))
    strides = np.array(values.strides, np.int64) // values.itemsize
    nodes = np.ascontiguousarray(cell_nodes, np.int32)
    loops.call("add_to_nodes", *values.shape, nodes, ctypes.c_void_p(values.ctypes.data), strides, sums)


def _loops_for(size: int) -> Library | None:
    return local_library(source()) if size >= SMALLEST else None
