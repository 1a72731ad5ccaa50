"""The matrix entries between a rank's own dofs, in arrays that the compiled loops of loops.c fill."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.space import Space
from parfem.parallel.collective import anywhere
from parfem.parallel.compiled import Library, library
from parfem.parallel.runtime import Comm

Nodes = tuple[Array, Array]  # the row nodes and the column nodes of some cells, each (cells, nodes of a cell)
Rows = tuple[Array, Array, Array]  # compressed sparse rows (CSR): their starts, columns and values
LARGEST_SYMMETRIC_BLOCK = 3


def compiled_loops(comm: Comm) -> Library | None:
    """Returns the compiled loops.c, or None without a compiler. Collective."""
    return library(comm, Path(__file__).with_suffix(".c"))


def loops_for(comm: Comm, entries: int) -> Library | None:
    """Returns the compiled loops for cell matrices with so many entries on this rank. Collective.

    It gives None without a compiler, or if some rank has too many entries for 32-bit positions.
    """
    # The cells that arrive from other ranks add to these.
    return None if anywhere(comm, entries >= 2**30) else compiled_loops(comm)


def _fields(integers: str, pointers: str) -> list[tuple[str, Any]]:
    return [(name, ctypes.c_int64) for name in integers.split()] + [
        (f"_{name}", ctypes.c_void_p) for name in pointers.split()
    ]


class _Cells(ctypes.Structure):
    """This is the structure Cells of loops.c."""

    _fields_ = _fields("count row_width column_width", "row_nodes column_nodes")

    def __init__(self, nodes: Nodes) -> None:
        rows, columns = self._arrays = [np.ascontiguousarray(item, np.int32) for item in nodes]
        super().__init__(*rows.shape, columns.shape[1], rows.ctypes.data, columns.ctypes.data)


class Entries(ctypes.Structure):
    """Entries are a sparse matrix with a dense block for each pair of owned nodes: the structure Matrix of loops.c.

    Block row i has the columns indices[starts[i] : starts[i + 1]]. The pattern is that of the given cells, and the
    values start at zero.
    """

    _fields_ = _fields("rows columns block column_block", "starts indices values diagonal")
    _LIST: str  # the name of the C function that lists the pattern
    _ADD: str  # and of the one that adds cell matrices

    def __init__(self, loops: Library, test: Space, trial: Space, cells: list[Nodes]) -> None:
        super().__init__(test.nodes.layout.owned, trial.nodes.layout.owned, test.block, trial.block)
        self.loops = loops
        starts = np.zeros(self.rows + 2, np.int32)
        for nodes in cells:
            loops.call(self._LIST, self, _Cells(nodes), starts[2:])
        assert starts.sum(dtype=np.int64) < 2**31
        indices = np.empty(np.cumsum(starts, out=starts)[-1], np.int32)
        self._starts = starts.ctypes.data
        self._indices = indices.ctypes.data
        for nodes in cells:
            loops.call(self._LIST, self, _Cells(nodes), starts[1:])
        loops.call("drop_repeats", self, np.zeros(self.columns, np.int32))
        indices.resize(starts[self.rows], refcheck=False)
        self.starts = starts[:-1]
        self.indices = indices
        self.values = np.zeros((len(indices), test.block, trial.block))
        self._indices = indices.ctypes.data
        self._values = self.values.ctypes.data

    def add(self, nodes: Nodes, matrices: Array) -> None:
        """Adds cell matrices (cells, test dofs, trial dofs), but not the rows and columns that other ranks own."""
        rows, columns = nodes
        assert matrices.shape == (len(rows), rows.shape[1] * self.block, columns.shape[1] * self.column_block)
        self.loops.call(self._ADD, self, _Cells(nodes), np.ascontiguousarray(matrices, float))


class Rectangle(Entries):
    """A Rectangle stores all entries. Its values are ordered by rows of dofs, as in PETSc's AIJ storage."""

    _LIST = "list_rectangle"
    _ADD = "add_rectangles"

    def __init__(self, loops: Library, test: Space, trial: Space, cells: list[Nodes]) -> None:
        super().__init__(loops, test, trial, cells)
        assert self.values.size < 2**31
        loops.call("sort_rows", self)

    def by_dofs(self) -> Rows:
        """Returns the matrix in CSR form, with a row for each owned dof."""
        starts = self.starts
        indices = self.indices
        if self.block * self.column_block > 1:
            starts = np.empty(self.rows * self.block + 1, np.int32)
            indices = np.empty(self.values.size, np.int32)
            self.loops.call("expand_rows", self, starts, indices)
        return starts, indices, self.values.ravel()


class UpperBlockCsr(Entries):
    """This stores a symmetric matrix as its diagonal blocks and those above them, in no order within a row."""

    _LIST = "list_triangle"
    _ADD = "add_triangles"

    def __init__(self, loops: Library, test: Space, trial: Space, cells: list[Nodes]) -> None:
        assert test is trial and test.block <= LARGEST_SYMMETRIC_BLOCK
        super().__init__(loops, test, trial, cells)
        self.diagonal = np.zeros((self.rows, self.block, self.block))
        self._diagonal = self.diagonal.ctypes.data

    def by_dofs(self) -> Rows:
        """Returns both halves of the matrix in CSR form, with a row for each owned dof."""
        shape = (self.rows * self.block,) * 2
        lower = sparse.bsr_matrix((self.values, self.indices, self.starts), shape).T  # this sorts the rows
        blocks = self.diagonal + np.finfo(float).tiny * np.eye(self.block)  # a sum drops zeros, but PETSc needs these
        diagonal = sparse.bsr_matrix((blocks, np.arange(self.rows), np.arange(self.rows + 1)), shape)
        whole = (lower + diagonal + lower.T).tocsr()
        whole.sort_indices()
        return whole.indptr, whole.indices, whole.data
