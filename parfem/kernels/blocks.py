"""Distributed sparse matrices of small dense blocks, and their products, which smoothed aggregation is made of.

PETSc multiplies such matrices entry by entry, which takes ten times as long.
"""

import ctypes
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.assembly import Matrix
from parfem.fem.symmetric import Symmetric, context_of, with_entries
from parfem.kernels.exchange import Exchange
from parfem.parallel.collective import Route
from parfem.parallel.compiled import Library, library
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import Comm, PETSc

LARGEST_BLOCK = 6  # as in blocks.c


def block_loops(comm: Comm) -> Library | None:
    """Returns the compiled blocks.c, or None without a compiler. This call is collective."""
    return library(comm, Path(__file__).with_suffix(".c"))


def owned_items(comm: Comm, count: int) -> Layout:
    """Returns the layout in which this rank owns `count` items and has no ghosts. Collective."""
    return Layout.with_copies(comm, count, np.zeros(0, np.int64))


class _Rows(ctypes.Structure):
    """This is the structure Matrix of blocks.c."""

    _fields_ = [(name, ctypes.c_int64) for name in ("rows", "height", "width")] + [
        (name, ctypes.c_void_p) for name in ("starts", "columns", "values")
    ]

    def __init__(self, starts: Array, columns: Array, values: Array) -> None:
        self._arrays = (np.ascontiguousarray(starts, np.int32), np.ascontiguousarray(columns, np.int32), values)
        assert values.flags.c_contiguous and max(values.shape[1:]) <= LARGEST_BLOCK
        super().__init__(len(starts) - 1, *values.shape[1:], *(array.ctypes.data for array in self._arrays))


class BlockMatrix:
    """A BlockMatrix is a sparse matrix of dense blocks, (blocks, height, width), distributed by rows.

    Row i of this rank has the blocks values[starts[i] : starts[i + 1]], in columns that have global numbers. `nodes`
    says which rank owns each column. The methods that involve other ranks' rows or columns are collective.
    """

    def __init__(self, loops: Library, nodes: Layout, starts: Array, columns: Array, values: Array) -> None:
        self.loops = loops
        self.nodes = nodes
        self.starts = starts
        self.values = np.ascontiguousarray(values)
        self.local_columns, self.far_nodes = _localised(nodes, columns)
        self._rows = _Rows(starts, self.local_columns, self.values)

    @classmethod
    def of(cls, loops: Library, matrix: Matrix, block: int) -> "BlockMatrix":
        """Returns a copy of a square PETSc matrix."""
        context = context_of(matrix)
        if isinstance(context, Symmetric):
            rows = context.block_rows()
        else:
            entries = matrix if matrix.getType() in ("seqaij", "mpiaij") else with_entries(matrix)
            shape = (matrix.local_size[0], matrix.size[1])
            rows = sparse.csr_matrix(entries.getValuesCSR()[::-1], shape).tobsr((block, block))
        nodes = owned_items(matrix.comm.tompi4py(), matrix.local_size[0] // block)
        return cls(loops, nodes, rows.indptr, rows.indices, rows.data)

    @property
    def columns(self) -> Array:
        """Returns the global column of each block."""
        return self._global(self.local_columns, self.far_nodes)

    @property
    def row_of_blocks(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    @cached_property
    def exchange(self) -> Exchange:
        return Exchange(self.nodes, self.far_nodes)

    def with_far(self, owned: Array) -> Array:
        """Extends an array with a row for each owned column by the rows of `far_nodes`, fetched from their owners."""
        rows = np.empty((len(owned) + len(self.far_nodes), *owned.shape[1:]), owned.dtype)
        rows[: len(owned)] = owned
        self.exchange.copy(owned, rows[len(owned) :])
        return rows

    def add_product(self, x: Array, y: Array) -> None:
        """Adds the matrix times x to y."""
        self.loops.call("multiply", self._rows, self.with_far(x.reshape(-1, self.values.shape[2])), y)

    def transposed_times(self, x: Array) -> Array:
        y = np.zeros((self.nodes.owned + len(self.far_nodes), self.values.shape[2]))
        self.loops.call("multiply_transposed", self._rows, x, y)
        self.exchange.add(y[self.nodes.owned :], y)
        return y[: self.nodes.owned].ravel()

    def sweep(self, inverses: Array, load: Array, x: Array) -> None:
        """Improves x by a symmetric Gauss-Seidel sweep on each rank, with the inverses of the diagonal blocks."""
        local = self.with_far(x.reshape(-1, self.values.shape[2]))
        self.loops.call("sweep", self._rows, inverses, load, local)
        x[:] = local.ravel()[: len(x)]

    def aggregates(self, strengths: Array) -> Array:
        """Returns each row's aggregate on this rank, or -1. `strengths` has a number for each block, 0 if weak."""
        labels = np.full(self.nodes.owned, -1, np.int32)
        self.loops.call("aggregate", self._rows, strengths, labels, np.empty_like(labels))
        return labels

    def __matmul__(self, other: "BlockMatrix") -> "BlockMatrix":
        starts, columns, values = other._with_rows(self.nodes, self.far_nodes)
        columns, far_nodes = _localised(other.nodes, columns)
        right = _Rows(starts, columns, values)
        count = other.nodes.owned + len(far_nodes)
        starts = np.zeros(len(self.starts), np.int32)
        self.loops.call("count_product", self._rows, right, np.zeros(count, np.int32), starts[1:])
        assert starts.sum(dtype=np.int64) < 2**31
        columns = np.empty(np.cumsum(starts, out=starts)[-1], np.int32)
        values = np.zeros((len(columns), self.values.shape[1], other.values.shape[2]))
        self.loops.call("product", self._rows, right, np.full(count, -1, np.int32), _Rows(starts, columns, values))
        return BlockMatrix(self.loops, other.nodes, starts, other._global(columns, far_nodes), values)

    def transposed(self, nodes: Layout) -> "BlockMatrix":
        """Returns the transpose. `nodes` says which rank owns each row of this matrix."""
        far = np.flatnonzero(self.local_columns >= self.nodes.owned)
        far_rows = self.far_nodes[self.local_columns[far] - self.nodes.owned]
        route = Route(nodes.comm, self.nodes.owner_of(far_rows))
        columns = self.row_of_blocks.astype(np.int64) + nodes.start
        rows = np.concatenate([self.local_columns, route.send(far_rows) - self.nodes.start])
        columns = np.concatenate([columns, route.send(columns, far)])
        values = np.concatenate([self.values, route.send(self.values, far)])
        counts = np.bincount(rows, minlength=self.nodes.owned)[: self.nodes.owned]
        order = np.argsort(rows, kind="stable")[: counts.sum()]  # the blocks that were sent come last
        return BlockMatrix(self.loops, nodes, _starts(counts), columns[order], values.swapaxes(1, 2)[order])

    def as_aij(self) -> Matrix:
        """Returns a copy of a square matrix as PETSc's."""
        block = self.values.shape[1]
        sizes = (self.nodes.owned * block, self.nodes.total * block)
        rows = sparse.bsr_matrix((self.values, self.columns, self.starts), sizes).tocsr()
        rows.sort_indices()
        parts = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ((sizes, sizes), block, csr=parts, comm=self.nodes.comm)

    def _global(self, columns: Array, far_nodes: Array) -> Array:
        return np.concatenate([self.nodes.global_index, far_nodes]).take(columns)

    def _with_rows(self, layout: Layout, wanted: Array) -> tuple[Array, Array, Array]:
        """Returns the starts, columns and values of the own rows, followed by these rows of other ranks."""
        if layout.comm.size == 1:
            return self.starts, self.columns, self.values
        requests = Route(layout.comm, layout.owner_of(wanted))
        asked = requests.send(wanted) - layout.start
        lengths = np.diff(self.starts)[asked]
        blocks = np.repeat(self.starts[asked] - _starts(lengths)[:-1], lengths) + np.arange(lengths.sum())
        # The wanted rows ascend, so the blocks arrive in their order.
        replies = Route(layout.comm, np.repeat(requests.sources, lengths))
        starts = np.concatenate([self.starts[:-1], self.starts[-1] + _starts(requests.reply(lengths))])
        columns = self.columns
        arrived = (replies.send(columns, blocks), replies.send(self.values, blocks))
        return starts, np.concatenate([columns, arrived[0]]), np.concatenate([self.values, arrived[1]])


def _localised(nodes: Layout, columns: Array) -> tuple[Array, Array]:
    """Numbers the own columns from 0 and the others after them. Also returns the others' global numbers, ascending."""
    local: Array = (columns - nodes.start).astype(np.int64 if nodes.total >= 2**31 else np.int32)
    far = np.flatnonzero((local < 0) | (local >= nodes.owned))
    far_nodes, positions = np.unique(columns[far], return_inverse=True)
    local[far] = nodes.owned + positions
    return local.astype(np.int32, copy=False), far_nodes.astype(PETSc.IntType)


def _starts(lengths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
