"""The matrix-free coupling of pressure and displacement, and the saddle point product in one pass over the cells."""

import numpy as np

from parfem.fem.assembly import Form, Matrix, Vector, as_vector, assemble
from parfem.fem.symmetric import PythonMatrix, context_of, python_matrix
from parfem.kernels.action import Action, Part
from parfem.kernels.batches import BatchedForm, has_kernels
from parfem.kernels.fields import Field, NotCompiledError, shared_field
from parfem.kernels.matrix import MatrixFree


def matrix_free_coupling(form: Form) -> Matrix | None:
    """Returns the matrix of a form with scalar test functions, or None if it has no kernels. This is collective."""
    if not has_kernels(form):
        return None
    try:
        coupling = Coupling(form)
    except NotCompiledError:
        return None
    return python_matrix(form.test.mesh.comm, form.test.layout.owned, form.trial.layout.owned, coupling)


def in_one_pass(stiffness: Matrix, coupling: Matrix, corner: Matrix) -> Matrix | None:
    """Returns [[stiffness, coupling'], [coupling, corner]], or None unless the first two are matrix-free.

    A rank's vectors hold its displacements and then its pressures. The stiffness must have no constraint matrix,
    only fixed dofs, and the coupling's columns must be scaled and dropped like its own. This call is collective.
    """
    contexts = (context_of(stiffness), context_of(coupling))
    if not isinstance(contexts[0], MatrixFree) or not isinstance(contexts[1], Coupling):
        return None
    try:
        whole = SaddlePoint(*contexts, corner)
    except NotCompiledError:
        return None
    size = sum(coupling.getLocalSize())
    return python_matrix(coupling.comm, size, size, whole)


class Coupling(PythonMatrix):
    """A Coupling is the matrix-free R B C, where B is the form's matrix, and R and C scale its rows and columns."""

    def __init__(self, form: Form) -> None:
        self.form = form
        batched = BatchedForm(form)
        self.parts = [Part(batched), Part(batched, is_transposed=True)]
        self._transposed = Action(self.parts[1:])
        self._forward: Action | None = None  # an iteration needs only the transpose
        self._vectors = shared_field(form.trial)
        self.pressures = Field(form.test)
        self.row_scale = np.ones(form.test.layout.owned)
        self.column_scale = np.ones(form.trial.layout.owned)

    def mult(self, matrix: Matrix, x: Vector, y: Vector) -> None:
        self.multAdd(matrix, x, None, y)

    def multAdd(self, matrix: Matrix, x: Vector, start: Vector | None, y: Vector) -> None:
        self._forward = self._forward or Action(self.parts[:1])
        self._vectors.spread(self.column_scale, x.array_r)
        self._forward(self._vectors, self.pressures)
        self.pressures.collect(self.row_scale, None if start is None else start.array_r, y.array)

    def multTranspose(self, matrix: Matrix, x: Vector, y: Vector) -> None:
        self.multTransposeAdd(matrix, x, None, y)

    def multTransposeAdd(self, matrix: Matrix, x: Vector, start: Vector | None, y: Vector) -> None:
        self.pressures.spread(self.row_scale, x.array_r)
        self._transposed(self._vectors, self.pressures)
        self._vectors.collect(self.column_scale, None if start is None else start.array_r, y.array)

    def diagonalScale(self, matrix: Matrix, left: Vector | None, right: Vector | None) -> None:
        if left:
            self.row_scale *= left.array_r
        if right:
            self.column_scale *= right.array_r

    def as_aij(self) -> Matrix:
        matrix = assemble(self.form)
        rows = as_vector(self.form.test.layout, self.row_scale)
        matrix.diagonalScale(rows, as_vector(self.form.trial.layout, self.column_scale))
        return matrix


class SaddlePoint(PythonMatrix):
    """A SaddlePoint multiplies by a stiffness, its coupling and the coupling's transpose in one pass over the cells."""

    def __init__(self, stiffness: MatrixFree, coupling: Coupling, corner: Matrix) -> None:
        assert stiffness.constraint_action is None and np.array_equal(coupling.column_scale, stiffness.free_scale)
        self._stiffness = stiffness
        self._coupling = coupling
        self._corner = corner
        self._action = Action([stiffness.part, *coupling.parts])

    def mult(self, matrix: Matrix, x: Vector, y: Vector) -> None:
        pressures = self._coupling.pressures
        layout = self._coupling.form.test.layout
        x_u, x_p = np.split(x.array_r, [len(self._stiffness.free_scale)])
        y_u, y_p = np.split(y.array, [len(x_u)])
        self._corner.mult(as_vector(layout, x_p.copy()), as_vector(layout, y_p))
        pressures.spread(self._coupling.row_scale, x_p)
        self._stiffness.multiply(lambda field: self._action(field, pressures), x_u, None, y_u)
        pressures.collect(self._coupling.row_scale, y_p, y_p)
