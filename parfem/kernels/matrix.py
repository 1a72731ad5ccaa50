"""A stiffness matrix without entries: PETSc sees a matrix that multiplies, and that knows its diagonal blocks."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form, Matrix, Vector, as_vector
from parfem.fem.constraint_blocks import assemble_constrained
from parfem.fem.constraints import Constraints
from parfem.fem.symmetric import PythonMatrix, python_matrix
from parfem.kernels.action import Action, Part
from parfem.kernels.batches import BatchedForm, has_kernels
from parfem.kernels.cell_matrices import with_compiled_matrices
from parfem.kernels.constraint_action import ConstraintAction
from parfem.kernels.fields import Field, NotCompiledError, shared_field


def matrix_free(form: Form, constraints: Constraints) -> Matrix | None:
    """Returns the constrained matrix of a square form, or None if there are no kernels for it. This is collective."""
    if form.test is not form.trial or not has_kernels(form):
        return None
    try:
        context = MatrixFree(form, constraints)
    except NotCompiledError:
        return None
    size = form.test.layout.owned
    return python_matrix(form.test.mesh.comm, size, size, context, form.test.block)


class MatrixFree(PythonMatrix):
    """This applies S C S, where C is the matrix that `assemble_constrained` gives, and S is diagonal."""

    def __init__(self, form: Form, constraints: Constraints) -> None:
        self.space = form.test
        self._constraints = constraints
        self._field = shared_field(self.space)
        self.part = Part(BatchedForm(form))
        self._action = Action([self.part])
        self.fixed = np.flatnonzero(constraints.is_fixed[: self.space.layout.owned])
        self.free_scale = 1.0 - constraints.is_fixed[: self.space.layout.owned]  # S, but zero at the fixed dofs
        self._fixed_scale = np.ones(len(self.fixed))
        self.blocks = self._action.block_diagonal()  # of C: (owned nodes, dim, dim)
        self.constraint_action = None if constraints.matrix is None else ConstraintAction(constraints)
        if self.constraint_action is not None:
            self._dependent_diagonal = np.einsum("nii->ni", self.blocks).ravel()[self.constraint_action.dofs]
            self.constraint_action.constrain_blocks(self.blocks)
        node, axis = np.divmod(self.fixed, self.space.block)
        self._fixed_diagonal = self.blocks[node, axis, axis]
        self.blocks[node, axis, :] = self.blocks[node, :, axis] = 0
        self.blocks[node, axis, axis] = self._fixed_diagonal

    @property
    def fixed_entries(self) -> Array:
        """Returns the diagonal entries of the fixed dofs, whose rows have no others."""
        return self._fixed_scale**2 * self._fixed_diagonal

    def mult(self, matrix: Matrix, x: Vector, y: Vector) -> None:
        self.multAdd(matrix, x, None, y)

    def multAdd(self, matrix: Matrix, x: Vector, start: Vector | None, y: Vector) -> None:
        self.multiply(self._action, x.array_r, None if start is None else start.array_r, y.array)

    def multiply(self, action: Callable[[Field], None], x: Array, start: Array | None, y: Array) -> None:
        """Sets y = start + matrix x on the owned dofs, with this action in place of the form's own."""
        self._field.spread(self.free_scale, x)
        with self.constraining(self._field):
            action(self._field)
        self._field.collect(self.free_scale, start, y)
        y[self.fixed] += self.fixed_entries * x[self.fixed]

    def constraining(self, field: Field, factor: float = 1.0) -> AbstractContextManager[None]:
        """Returns the context that applies the constraint matrix around an action, which is `factor` times the form."""
        return (
            nullcontext()
            if self.constraint_action is None
            else self.constraint_action.around(field, factor * self._dependent_diagonal)
        )

    def getDiagonal(self, matrix: Matrix, diagonal: Vector) -> None:
        diagonal.array.reshape(-1, self.space.block)[:] = np.einsum("nii->ni", self.blocks)
        diagonal.array[:] *= self.free_scale**2
        diagonal.array[self.fixed] = self.fixed_entries

    def diagonalScale(self, matrix: Matrix, left: Vector, right: Vector) -> None:
        assert left.handle == right.handle
        self.free_scale *= left.array_r
        self._fixed_scale *= left.array_r[self.fixed]

    def block_diagonal(self) -> Array:
        """Returns the diagonal blocks of S C S, (owned nodes, dim, dim)."""
        scale = self._scale().reshape(-1, self.space.block)
        return self.blocks * scale[:, :, None] * scale[:, None, :]

    def as_aij(self) -> Matrix:
        form = with_compiled_matrices(self.part.form.form)
        matrix = assemble_constrained(form, self._constraints)
        scale = as_vector(self.space.layout, self._scale())
        matrix.diagonalScale(scale, scale)
        return matrix

    def _scale(self) -> Array:
        scale = self.free_scale.copy()
        scale[self.fixed] = self._fixed_scale
        return scale
