"""Symmetric matrices in half the storage, for iterations, whose speed is that of reading the matrix from memory.

The loops are in symmetric.c. PETSc sees a matrix that can multiply and smooth; `with_entries` gives it the rest.
"""

import atexit
import ctypes
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from parfem.arrays import Array, inverse, unique_rows
from parfem.fem.assembly import Form, Matrix, Vector, assemble, from_rows
from parfem.parallel.collective import Route, anywhere, together
from parfem.parallel.compiled import Library, library
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import Comm, PETSc, c_function

_LARGEST_BLOCK = 3
_alive: set[int] = set()  # the handles of PETSc's matrices that call back here


def kernels(comm: Comm) -> Library | None:
    return library(comm, Path(__file__).with_suffix(".c"))


def assemble_symmetric(form: Form) -> Matrix:
    """In PETSc's own storage if there is no compiler, or if the form is beyond the kernels."""
    space, comm = form.test, form.test.mesh.comm
    nodes, layout, loops = space.nodes.cell_nodes, space.nodes.layout, kernels(comm)
    if loops is None or space.block > _LARGEST_BLOCK or anywhere(comm, nodes.size * nodes.shape[1] >= 2**31):
        return assemble(form, blocked=True)
    border = _Border(layout, nodes)
    near = _Triangle(loops, layout.owned, space.block, [nodes, border.arrived])
    kept = np.empty((len(border.cells), space.element.size, space.element.size))
    with together(comm):
        for points in form.chunks():
            matrices = np.ascontiguousarray(form.matrices(points), float)
            near.add(nodes[points.cells], matrices)
            chosen = np.flatnonzero(border.has[points.cells])
            cells = chosen + points.cells.start if isinstance(points.cells, slice) else points.cells[chosen]
            kept[np.searchsorted(border.cells, cells)] = matrices[chosen]
    arrived = border.send(kept)
    near.add(border.arrived, arrived)
    far = _Coupling(layout, space.block, [(border.names, kept), (border.arrived_names, arrived)])
    sizes = ((space.layout.owned, space.layout.total),) * 2
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(sizes, space.block)
    matrix.setType("python")
    matrix.setPythonContext(Symmetric(space.layout, near, far))
    matrix.setUp()
    matrix.assemble()
    return matrix


def with_entries(matrix: Matrix) -> Matrix:
    """A copy in AIJ storage, of any assembled matrix."""
    if matrix.getType() != "python":
        return matrix.convert("aij", PETSc.Mat())
    return matrix.getPythonContext().as_aij()


class _Border:
    """The cells that have a node of another rank. Each goes to the owners of its nodes, who add their rows."""

    def __init__(self, layout: Layout, nodes: Array) -> None:
        cells, places = np.divmod(np.flatnonzero(nodes.ravel() >= layout.owned), nodes.shape[1])
        owners = layout.ghost_ranks[nodes[cells, places] - layout.owned]
        once = unique_rows(np.column_stack([cells, owners]))[0]
        self.cells, self._sent = np.unique(cells[once], return_inverse=True)
        self.has = np.zeros(len(nodes), bool)
        self.has[self.cells] = True
        self._route = Route(layout.comm, owners[once])
        self.names = layout.global_index[nodes[self.cells]]  # the global numbers of their nodes
        self.arrived_names = self.send(self.names)
        own = self.arrived_names - layout.start
        self.arrived = np.where((own >= 0) & (own < layout.owned), own, layout.owned).astype(np.int32)

    def send(self, rows: Array) -> Array:
        return self._route.send(rows, self._sent)


class _Triangle(ctypes.Structure):
    """The entries between this rank's own nodes: the `Matrix` of symmetric.c."""

    _fields_ = [
        *((name, ctypes.c_int64) for name in ("rows", "block")),
        *((f"_{name}", ctypes.c_void_p) for name in ("starts", "columns", "values", "diagonal")),
    ]

    def __init__(self, loops: Library, rows: int, block: int, cell_nodes: list[Array]) -> None:
        cell_nodes = [np.ascontiguousarray(nodes, np.int32) for nodes in cell_nodes]
        starts = np.zeros(rows + 2, np.int32)
        for nodes in cell_nodes:
            loops.call("list_pairs", rows, *nodes.shape, nodes, starts[2:], None)
        columns = np.empty(np.cumsum(starts, out=starts)[-1], np.int32)
        for nodes in cell_nodes:
            loops.call("list_pairs", rows, *nodes.shape, nodes, starts[1:], columns)
        loops.call("drop_repeats", rows, starts, columns, np.zeros(rows, np.int32))
        columns.resize(starts[rows], refcheck=False)
        self.loops, self.starts, self.columns = loops, starts[:-1], columns
        self.values, self.diagonal = np.zeros((len(columns), block, block)), np.zeros((rows, block, block))
        super().__init__(rows, block, *(a.ctypes.data for a in (self.starts, columns, self.values, self.diagonal)))

    def add(self, nodes: Array, matrices: Array) -> None:
        assert matrices.shape == (len(nodes), *[nodes.shape[1] * self.block] * 2)
        self.loops.call("add_cells", self, *nodes.shape, np.ascontiguousarray(nodes, np.int32), matrices)

    def whole(self) -> Any:
        shape = (self.rows * self.block,) * 2
        upper = sparse.bsr_matrix((self.values, self.columns, self.starts), shape).sorted_indices()
        diagonal = sparse.bsr_matrix((self.diagonal, np.arange(self.rows), np.arange(self.rows + 1)), shape)
        return (upper + diagonal + upper.T).tocsr()


class _Coupling:
    """The entries between this rank's unknowns in `rows` and those of other ranks."""

    def __init__(self, nodes: Layout, block: int, cells: list[tuple[Array, Array]]) -> None:
        """From pairs of the cells' global node numbers and their matrices."""
        parts = []
        for names, matrices in cells:
            is_own = (names >= nodes.start) & (names < nodes.start + nodes.owned)
            cell, m, n = np.nonzero(is_own[:, :, None] & ~is_own[:, None])
            blocks = matrices.reshape(*names.shape, block, names.shape[1], block)[cell, m, :, n]
            parts.append((names[cell, m] - nodes.start, names[cell, n], blocks))
        rows, columns, blocks = map(np.concatenate, zip(*parts, strict=True))
        (rows, i), (columns, j) = np.unique(rows, return_inverse=True), np.unique(columns, return_inverse=True)
        slots, order = np.arange(block), np.argsort(i, kind="stable")
        self.rows, columns = ((item[:, None] * block + slots).ravel() for item in (rows, columns))
        starts = np.searchsorted(i[order], np.arange(len(rows) + 1))
        self.entries = sparse.bsr_matrix((blocks[order], j[order], starts), (len(self.rows), len(columns))).tocsr()
        self.entries.sum_duplicates()
        self.names, self.layout = columns, Layout.with_copies(nodes.comm, nodes.owned * block, columns)

    def times(self, x: Array) -> Array:
        return self.entries @ self.layout.ghost_rows(x)

    def scale(self, factors: Array) -> None:
        left = np.repeat(factors[self.rows], np.diff(self.entries.indptr))
        self.entries.data *= left * self.layout.ghost_rows(factors)[self.entries.indices]


class Symmetric:
    """The context of a PETSc matrix, whose methods have the names that petsc4py calls."""

    def __init__(self, layout: Layout, near: _Triangle, far: _Coupling) -> None:
        self._layout, self._near, self._far, self._loops = layout, near, far, near.loops
        self._diagonal = np.einsum("nii->ni", near.diagonal)  # a view
        self._for_sweeps: tuple[Array, Array] | None = None

    def create(self, matrix: Matrix) -> None:
        _alive.add(matrix.handle)

    def destroy(self, matrix: Matrix) -> None:
        _alive.discard(matrix.handle)

    def mult(self, matrix: Matrix, x: Vector, y: Vector) -> None:
        self.multAdd(matrix, x, None, y)

    def multAdd(self, matrix: Matrix, x: Vector, start: Vector | None, y: Vector) -> None:
        far, result = self._far.times(x.array_r), y.array
        self._loops.call("multiply", self._near, x.array_r, None if start is None else start.array_r, result)
        result[self._far.rows] += far
        PETSc.Log.logFlops(self._operations)

    multTranspose, multTransposeAdd = mult, multAdd

    def SOR(
        self, matrix: Matrix, load: Vector, omega: float, kind: int, shift: float, outer: int, inner: int, x: Vector
    ) -> None:
        """Symmetric Gauss-Seidel sweeps on each rank."""
        assert kind & PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP == PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP
        assert (omega, shift, inner) == (1, 0, 1)
        if self._for_sweeps is None:
            with np.errstate(all="ignore"):  # the iteration reports a singular block
                self._for_sweeps = inverse(self._near.diagonal), np.zeros(self._layout.owned)
        (inverses, work), values = self._for_sweeps, x.array
        for sweep in range(outer):
            from_zero = sweep == 0 and bool(kind & PETSc.Mat.SORType.ZERO_INITIAL_GUESS)
            if not from_zero:
                work[self._far.rows] = -self._far.times(values)
            self._loops.call("sweep", self._near, inverses, load.array_r, values, work, from_zero)
            PETSc.Log.logFlops(self._operations * (1 if from_zero else 1.5))

    def getDiagonal(self, matrix: Matrix, diagonal: Vector) -> None:
        diagonal.array.reshape(self._diagonal.shape)[:] = self._diagonal

    def setDiagonal(self, matrix: Matrix, diagonal: Vector, adds: bool) -> None:
        assert not adds
        self._diagonal[:], self._for_sweeps = diagonal.array_r.reshape(self._diagonal.shape), None

    def diagonalScale(self, matrix: Matrix, left: Vector, right: Vector) -> None:
        assert left.handle == right.handle
        self._loops.call("scale", self._near, left.array_r)
        self._far.scale(left.array_r)
        self._for_sweeps = None

    def as_aij(self) -> Matrix:
        layout, near, far = self._layout, self._near.whole(), self._far.entries.tocoo()
        shape = layout.owned, layout.total
        whole = sparse.csr_matrix((near.data, near.indices.astype(PETSc.IntType) + layout.start, near.indptr), shape)
        if far.nnz:
            whole += sparse.csr_matrix((far.data, (self._far.rows[far.row], self._far.names[far.col])), shape)
        return from_rows(layout, layout, whole.indptr, whole.indices, whole.data, self._near.block)

    @property
    def _operations(self) -> int:
        return 4 * self._near.values.size + 2 * self._near.diagonal.size


@atexit.register
def _keep_from_finalisation() -> None:
    """PETSc frees what is left after Python has gone, and would crash in `destroy`."""
    for handle in _alive:
        c_function("PetscObjectReference")(ctypes.c_void_p(handle))
