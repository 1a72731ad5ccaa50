"""Symmetric matrices in half the storage, for iterations, whose speed is that of reading the matrix from memory.

PETSc sees a matrix that can multiply and smooth. `with_entries` makes a copy that can do the rest.
"""

import atexit
import ctypes
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from parfem.arrays import Array, by_chunks, inverse
from parfem.fem.assembly import Form, Matrix, Vector, add_up, assemble, from_parts
from parfem.fem.border import FarEntries, NodePairBlocks
from parfem.fem.loops import LARGEST_SYMMETRIC_BLOCK, UpperBlockCsr, loops_for
from parfem.fem.space import Space
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import Comm, PETSc, c_function

_BORDER_DAMPING = 0.25  # 0.5 is safe too, and takes more iterations
_alive: set[int] = set()  # the handles of PETSc's matrices that call back here


def assemble_symmetric(form: Form, pair_blocks: NodePairBlocks | None = None) -> Matrix:
    """Returns a symmetric form's matrix in half the storage. Collective.

    If the compiled loops cannot take the form, the matrix has PETSc's own storage.
    """
    space = form.test
    comm = form.test.mesh.comm
    nodes = form.test.nodes.cell_nodes
    loops = loops_for(comm, nodes.size * nodes.shape[1] // 2)
    if loops is None or space.block > LARGEST_SYMMETRIC_BLOCK:
        return assemble(form, blocked=True, pair_blocks=pair_blocks)
    near, far = add_up(form, partial(UpperBlockCsr, loops), pair_blocks)
    return python_matrix(comm, space.layout.owned, space.layout.owned, Symmetric(space, near, far), space.block)


def python_matrix(comm: Comm, rows: int, columns: int, context: "PythonMatrix", block: int = 1) -> Matrix:
    """Returns the PETSc matrix whose operations are the context's methods, with these sizes on this rank."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((rows, PETSc.DECIDE), (columns, PETSc.DECIDE)), block)
    matrix.setType("python")
    matrix.setPythonContext(context)
    matrix.setUp()
    matrix.assemble()
    return matrix


def border_damping(ranks: int) -> float:
    """Gives the share by which Gauss-Seidel enlarges the diagonal blocks of the nodes that couple to other ranks.

    Each rank sweeps as if the others stood still. Where three meet, their corrections can add up to more than twice
    the error, and the sweep would diverge.
    """
    return _BORDER_DAMPING if ranks > 2 else 0.0


def context_of(matrix: Matrix) -> Any:
    """Returns the context of a matrix that `python_matrix` made, and None for PETSc's own kinds."""
    return matrix.getPythonContext() if matrix.getType() == "python" else None


def with_entries(matrix: Matrix) -> Matrix:
    """Returns a copy in AIJ storage of any assembled matrix."""
    if matrix.getType() != "python":
        return matrix.convert("aij", PETSc.Mat())
    return matrix.getPythonContext().as_aij()


class PythonMatrix:
    """This is the context of a PETSc matrix. Its methods in camel case are those that petsc4py calls."""

    def create(self, matrix: Matrix) -> None:
        _alive.add(matrix.handle)

    def destroy(self, matrix: Matrix) -> None:
        _alive.discard(matrix.handle)


class Symmetric(PythonMatrix):
    """A Symmetric stores a rank's diagonal blocks and those above them, and its entries in other ranks' columns."""

    def __init__(self, space: Space, near: UpperBlockCsr, far: FarEntries) -> None:
        self._space = space
        self._near = near
        self._far = far
        self._loops = near.loops
        self._layout = Layout.with_copies(space.mesh.comm, space.layout.owned, far.columns)
        self._diagonal = np.einsum("nii->ni", near.diagonal)  # a view
        self._for_sweeps: tuple[Array, Array] | None = None  # the inverted diagonal blocks, and a work vector

    def mult(self, matrix: Matrix, x: Vector, y: Vector) -> None:
        self.multAdd(matrix, x, None, y)

    def multAdd(self, matrix: Matrix, x: Vector, start: Vector | None, y: Vector) -> None:
        far = self._far_times(x.array_r)
        result = y.array
        self._loops.call("multiply", self._near, x.array_r, None if start is None else start.array_r, result)
        result[self._far.rows] += far
        PETSc.Log.logFlops(self._flops)

    multTranspose = mult
    multTransposeAdd = multAdd

    def SOR(
        self, matrix: Matrix, load: Vector, omega: float, kind: int, shift: float, outer: int, inner: int, x: Vector
    ) -> None:
        """Improves x by `outer` symmetric block Gauss-Seidel sweeps on each rank, and as Jacobi between ranks."""
        assert kind & PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP == PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP
        assert (omega, shift, inner) == (1, 0, 1)
        block = self._near.block
        damping = border_damping(self._layout.comm.size)
        border = self._far.rows[::block] // block
        if self._for_sweeps is None:
            with np.errstate(all="ignore"):  # the iteration reports a singular block
                self._for_sweeps = by_chunks(inverse, self._near.diagonal), np.zeros(self._layout.owned)
            self._for_sweeps[0][border] /= 1 + damping
        inverses, work = self._for_sweeps
        values = x.array
        for sweep in range(outer):
            from_zero = sweep == 0 and bool(kind & PETSc.Mat.SORType.ZERO_INITIAL_GUESS)
            if not from_zero:
                d_x = self._near.diagonal[border] @ values.reshape(-1, block, 1)[border] if damping else np.zeros(1)
                work[self._far.rows] = damping * d_x.ravel() - self._far_times(values)
            self._loops.call("sweep", self._near, inverses, load.array_r, values, work, from_zero)
            PETSc.Log.logFlops(self._flops * (1 if from_zero else 1.5))

    def getDiagonal(self, matrix: Matrix, diagonal: Vector) -> None:
        diagonal.array.reshape(self._diagonal.shape)[:] = self._diagonal

    def setDiagonal(self, matrix: Matrix, diagonal: Vector, adds: bool) -> None:
        assert not adds
        self._diagonal[:] = diagonal.array_r.reshape(self._diagonal.shape)
        self._for_sweeps = None

    def diagonalScale(self, matrix: Matrix, left: Vector, right: Vector) -> None:
        assert left.handle == right.handle
        self._loops.call("scale", self._near, left.array_r)
        far = self._far.matrix
        ghosts = self._layout.ghost_rows(left.array_r)
        far.data *= np.repeat(left.array_r[self._far.rows], np.diff(far.indptr)) * ghosts[far.indices]
        self._for_sweeps = None

    def as_aij(self) -> Matrix:
        return from_parts(self._space, self._space, self._near.by_dofs(), self._far.by_dofs(self._layout.owned))

    def block_rows(self) -> sparse.bsr_matrix:
        """Returns this rank's rows, with both halves and with global columns, as a SciPy matrix of blocks."""
        near = self._near
        block = near.block
        far = self._far.matrix.tobsr((block, block))
        own = np.arange(near.rows, dtype=np.int32)
        upper_rows = np.repeat(own, np.diff(near.starts))
        far_rows = np.repeat(self._far.rows[::block] // block, np.diff(far.indptr)).astype(np.int32)
        rows = np.concatenate([near.indices, own, upper_rows, far_rows])
        columns = np.concatenate([upper_rows, own, near.indices]).astype(PETSc.IntType) + self._layout.start // block
        columns = np.concatenate([columns, self._far.columns[far.indices * block] // block], dtype=columns.dtype)
        # SciPy sorts the blocks into rows by counting.
        positions = np.arange(len(rows), dtype=np.int32)
        order = sparse.csr_matrix((np.ones(len(rows), np.int8), (rows, positions)), (near.rows, len(rows)))
        positions[order.indices] = positions.copy()
        values = np.empty((len(rows), block, block))
        parts = [near.values.swapaxes(1, 2), near.diagonal, near.values, far.data]
        for part, chosen in zip(parts, np.split(positions, np.cumsum([len(part) for part in parts[:-1]])), strict=True):
            values[chosen] = part
        shape = (self._layout.owned, self._layout.total)
        return sparse.bsr_matrix((values, columns[order.indices], order.indptr), shape)

    def _far_times(self, x: Array) -> Array:
        """Returns what other ranks' columns add to the product with x, in the rows `_far.rows`. Collective."""
        return self._far.matrix @ self._layout.ghost_rows(x)

    @property
    def stored_entries(self) -> int:
        return self._near.values.size + self._near.diagonal.size

    @property
    def _flops(self) -> int:
        return 4 * self._near.values.size + 2 * self._near.diagonal.size


@atexit.register
def _keep_from_finalisation() -> None:
    """Keeps PETSc from freeing the remaining matrices after Python has gone, which would crash in `destroy`."""
    for handle in _alive:
        c_function("PetscObjectReference")(ctypes.c_void_p(handle))
