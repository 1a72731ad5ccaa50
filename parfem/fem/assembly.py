"""Cell matrices into preallocated PETSc matrices."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.operators import Coefficient, integrate
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Space
from parfem.parallel.collective import together
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import PETSc

Matrix = Any  # a PETSc.Mat
Vector = Any  # a PETSc.Vec


@dataclass(frozen=True, eq=False)
class Form:
    """A bilinear form, by its cell matrices (cells, test unknowns, trial unknowns) at Gauss points of a degree."""

    test: Space
    trial: Space
    degree: int
    matrices: Callable[[Points], Array]

    def chunks(self, cells: Array | None = None) -> Iterator[Points]:
        width = max(self.test.element.size, self.trial.element.size) * self.test.mesh.dim * 2
        return in_cells(self.test.mesh, self.degree, cells, width)

    def apply(self, function: Array, cells: Array | None = None, transposed: bool = False) -> Array:
        """The matrix times a function, or several as columns, without assembling it; from these cells alone."""
        source, target = (self.test, self.trial) if transposed else (self.trial, self.test)

        def vectors(points: Points) -> Array:
            matrices = self.matrices(points).swapaxes(1, 2) if transposed else self.matrices(points)
            return np.einsum("cij,cj...->ci...", matrices, function[source.unknowns(points.cells)])

        return target.sum_cells(self.chunks(cells), vectors, function.shape[1:])


def mass(space: Space, weight: Callable[[Points], Coefficient] = lambda points: 1.0, extra_degree: int = 0) -> Form:
    def matrices(points: Points) -> Array:
        values = space.element.values(points)
        return integrate(points, (weight(points), values, values))

    # The centre alone misses the volume of a distorted hexahedron.
    least = 0 if space.mesh.cell.is_simplex else space.mesh.dim - 1
    return Form(space, space, max(2 * space.element.degree, least) + extra_degree, matrices)


def assemble(form: Form, blocked: bool = False) -> Matrix:
    """With `blocked`, a square form on nodes with several unknowns gets block storage, which is faster."""
    if form.test.element.is_discontinuous and form.test.block == form.trial.block == 1:
        return _cell_by_cell(form)
    matrix = _preallocated(form.test, form.trial, blocked and form.test is form.trial and form.test.block > 1)
    fill(matrix, form)
    return matrix


def fill(matrix: Matrix, form: Form) -> None:
    """Adds the form to a matrix that `assemble` made for the same spaces."""
    test, trial = form.test.nodes, form.trial.nodes
    insert = matrix.setValuesRCV if form.test.block == form.trial.block == 1 else matrix.setValuesBlockedRCV
    with together(form.test.mesh.comm):
        for points in form.chunks():
            rows = test.layout.global_index.take(test.cell_nodes[points.cells])
            columns = rows if trial is test else trial.layout.global_index.take(trial.cell_nodes[points.cells])
            insert(rows, columns, form.matrices(points).reshape(len(rows), -1), PETSc.InsertMode.ADD_VALUES)
    matrix.assemble()


def from_rows(rows: Layout, columns: Layout, starts: Array, indices: Array, values: Array, block: int = 1) -> Matrix:
    """A matrix from this rank's rows in CSR form, with global column numbers. It takes over the arrays."""
    whole = sparse.csr_matrix((values, indices, starts), (rows.owned, columns.total), copy=False)
    whole.sort_indices()
    starts, indices, values = whole.indptr, whole.indices, whole.data
    parts = [(starts, indices, values)]
    if rows.comm.size > 1:  # PETSc keeps the columns of other ranks apart
        near = indices - columns.start
        is_near = near.view(f"u{near.itemsize}") < columns.owned  # one pass: a negative number wraps to a large one
        far = np.flatnonzero(~is_near)
        steps = np.diff(np.searchsorted(starts, far, side="right"), prepend=0, append=len(starts))
        far_starts = np.repeat(np.arange(len(far) + 1, dtype=starts.dtype), steps)
        parts = [(starts - far_starts, near[is_near], values[is_near]) if len(far) else (starts, near, values)]
        parts.append((far_starts, indices[far], values[far]))
    arrays = [(i.astype(PETSc.IntType, copy=False), j.astype(PETSc.IntType, copy=False), v) for i, j, v in parts]
    sizes = (rows.owned, rows.total), (columns.owned, columns.total)
    return PETSc.Mat().createAIJWithArrays(sizes, arrays if len(arrays) > 1 else arrays[0], block, comm=rows.comm)


def as_vector(layout: Layout, function: Array) -> Vector:
    """A PETSc vector that shares its memory with the owned part of the function."""
    return PETSc.Vec().createWithArray(function[: layout.owned], (layout.owned, layout.total), comm=layout.comm)


def multiply(matrix: Matrix, function: Array, source: Layout, target: Layout, transposed: bool = False) -> Array:
    result = np.zeros(target.size)
    product = matrix.multTranspose if transposed else matrix.mult
    product(as_vector(source, np.ascontiguousarray(function)), as_vector(target, result))
    return target.update_ghosts(result)


def _cell_by_cell(form: Form) -> Matrix:
    """Where each row belongs to one cell, the cell matrices are the rows, and nothing needs adding."""
    test, trial = form.test, form.trial
    values = np.empty((len(test.mesh.cells), test.element.size, trial.element.size))
    with together(test.mesh.comm):
        for points in form.chunks():
            values[points.cells] = form.matrices(points)
    columns = trial.layout.global_index.take(np.broadcast_to(trial.nodes.cell_nodes[:, None], values.shape))
    starts = np.arange(0, values.size + 1, trial.element.size, dtype=PETSc.IntType)
    return from_rows(test.layout, trial.layout, starts, columns.ravel(), values.ravel())


def _preallocated(test: Space, trial: Space, blocked: bool) -> Matrix:
    near, far = _neighbour_counts(test, trial)
    if not blocked:
        near, far = (np.repeat(counts * trial.block, test.block) for counts in (near, far))
    sizes = (test.layout.owned, test.layout.total), (trial.layout.owned, trial.layout.total)
    matrix = PETSc.Mat().create(test.mesh.comm)
    matrix.setSizes(sizes, (test.block, trial.block))
    matrix.setType("baij" if blocked else "aij")
    matrix.setPreallocationNNZ((near.astype(PETSc.IntType), far.astype(PETSc.IntType)))
    # PETSc sets this itself except on a rank without rows, and assembly hangs if the ranks differ in it.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    return matrix


def _neighbour_counts(test: Space, trial: Space) -> tuple[Array, Array]:
    """For each owned test node, the trial nodes that it couples to on this rank and on others.

    Exact, except at nodes that ranks share, where what each rank sees is added up.
    """

    def incidence(space: Space) -> Any:
        nodes = space.nodes.cell_nodes
        starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
        return sparse.csr_matrix(
            (np.ones(nodes.size, bool), nodes.ravel(), starts), (len(nodes), space.nodes.layout.size)
        )

    rows, columns = test.nodes.layout, trial.nodes.layout
    pattern = incidence(test).T.tocsr() @ incidence(trial)
    ghost_rows = np.searchsorted(pattern.indptr, np.flatnonzero(pattern.indices >= columns.owned), side="right") - 1
    far = np.bincount(ghost_rows, minlength=rows.size)
    counts = np.column_stack([np.diff(pattern.indptr) - far, far]).astype(np.int32)
    counts[rows.owned :] = counts[rows.owned :].sum(axis=1, keepdims=True)
    counts = rows.combine(counts)[: rows.owned]
    return np.minimum(counts[:, 0], columns.owned), np.minimum(counts[:, 1], columns.total - columns.owned)
