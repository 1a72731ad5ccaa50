"""Polynomials in D^-1 A, for a matrix-free A with the diagonal blocks D, in single precision.

A smoother applies them to a residual that was found in double precision. Their round-off is then relative to that
residual, however ill-conditioned A is.
"""

from collections.abc import Sequence

import numpy as np

from parfem.fem.assembly import Vector
from parfem.kernels.action import Action
from parfem.kernels.fields import NODE, Field
from parfem.kernels.matrix import MatrixFree
from parfem.parallel.collective import largest

Steps = Sequence[tuple[float, float]]


class Polynomials:
    """This applies polynomials in D^-1 A, such as Chebyshev's, to a load. Every call is collective.

    The matrix and each load are scaled to about 1, whatever their units.
    """

    def __init__(self, matrix: MatrixFree) -> None:
        space = matrix.space
        self._matrix = matrix
        self._factor = 1 / largest(space.mesh.comm, np.einsum("nii->ni", matrix.blocks).max(initial=0.0))
        self._action = Action([matrix.part], np.float32, self._factor)
        self._field = Field(space, np.float32)
        nodes = self._field.owned
        self._inverses = np.zeros((nodes, space.block, NODE), np.float32)
        self._field.loops.call("invert", nodes, self._factor, matrix.blocks, self._inverses)
        node, axis = np.divmod(matrix.fixed, space.block)
        self._inverses[node, axis, axis] = 0
        self._residual, self._sum = np.zeros((2, nodes, NODE), np.float32)
        # These undo the matrix's scaling, since the kernel knows nothing of it.
        self._weights = np.divide(1, matrix.free_scale, np.zeros(space.layout.owned), where=matrix.free_scale != 0)
        self._largest_weight = largest(space.mesh.comm, abs(self._weights).max(initial=0.0))

    def apply(self, steps: Steps, load: Vector, solution: Vector) -> None:
        """Sets the solution to the result of an iteration from zero, with a pair (gain, momentum) for each step.

        A step is gain * D^-1 residual + momentum * the step before it.
        """
        matrix = self._matrix
        field = self._field
        call = field.loops.call
        size = self._largest_weight * load.norm() or 1.0
        arrays = (self._residual, field.x, self._sum)
        call("first_step", field.owned, self._inverses, steps[0][0], 1 / size, self._weights, load.array_r, *arrays)
        for gain, momentum in steps[1:]:
            with matrix.constraining(field, self._factor):
                self._action(field)
            call("next_step", field.owned, self._inverses, gain, momentum, field.y, *arrays)
        call("finish", field.owned, size * self._factor, self._weights, self._sum, solution.array)
        solution.array[matrix.fixed] = load.array_r[matrix.fixed] / matrix.fixed_entries
