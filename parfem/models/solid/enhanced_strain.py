"""Q1 with enhanced assumed strains: Simo and Rifai's four modes in 2D, and the like nine in 3D.

The modes can cancel the linear part of the divergence, so lambda acts on that and on the mean. In 2D there is no other
part. In 3D the rest would lock, and is left out.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.unmapped import centre_rule
from parfem.fem.operators import Operator, integrate
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Answer, Problem
from parfem.fem.space import Function, Space
from parfem.models.materials import Property
from parfem.models.solid.condensation import Condensed, condense, inverse_lambda
from parfem.models.solid.constant_pressure import LinearConstant
from parfem.models.solid.method import Feature


class EnhancedStrain(LinearConstant):
    """EnhancedStrain condenses the enhanced modes and the linear part of the pressure in each cell."""

    has_own_stiffness = True
    lacks = Feature.AXISYMMETRY | Feature.THERMAL_STRAIN_THAT_VARIES

    def cell_stiffness(self, points: Points, lambda_: Property) -> Array:
        mean = self.divergence(points, self.element.gradient(points))
        return self._condensed(points).stiffness + integrate(points, (lambda_(points), mean, mean))

    def gradient(self, space: Space, displacement: Array) -> Function:
        compatible = space.gradient(displacement)
        inner = self._recovered(space, displacement)
        return lambda points: compatible(points) + _modes(points)(inner()[points.cells, : self.cell.dim**2])

    def pressure_field(self, problem: Problem, answer: Answer, gradient: Function) -> Function:
        mean = super().pressure_field(problem, answer, gradient)
        inner = self._recovered(problem.stiffness.space, answer.primary)
        return lambda points: mean(points) + _linear_pressures(points)(inner()[points.cells, self.cell.dim**2 :])

    def _condensed(self, points: Points) -> Condensed:
        modes = _modes(points).table
        pressures = _linear_pressures(points)
        gradient = Operator(np.concatenate([self.element.gradient(points).dense(), modes], axis=3))
        shear = gradient.map(self.law.shear)
        divergence = gradient.map(self.law.divergence)
        anisotropy = [] if self.law.is_isotropic else [(1.0, shear, shear.map(self.law.anisotropy(points)))]
        return condense(
            integrate(points, (2 * self.law.mu(points), shear, shear), *anisotropy),
            integrate(points, (1.0, pressures, divergence)),
            integrate(points, (1.0, pressures, pressures)) * inverse_lambda(self.law, points),
            self.element.size,
        )

    def _recovered(self, space: Space, displacement: Array) -> Callable[[], Array]:
        """Returns a function that recovers each cell's enhanced modes and linear pressures, (cells, dim^2 + dim).

        They cost an assembly, so they are found only when needed.
        """

        @cache
        def inner() -> Array:
            dim = self.cell.dim
            rows = np.zeros((len(space.mesh.cells), dim * dim + dim))
            for points in in_cells(space.mesh, self.degree(self.element), width=2 * dim * self.element.size):
                cell = self._condensed(points)
                matrices = np.concatenate([cell.inner, cell.pressures], axis=1)
                rows[points.cells] = (matrices @ space.gather(displacement, points)[..., None])[..., 0]
            return rows

        return inner


def _linear_pressures(points: Points) -> Operator:
    """Returns the basis of the pressure's linear part.

    It is the reference coordinates about the centre, weighted so that their means vanish in a cell of any shape.
    """
    centre = points.with_rule(centre_rule(points.mesh.cell))
    weight = centre.determinant / points.determinant
    return Operator((weight[..., None] * (points.rule.points - centre.rule.points))[:, :, None])


def _modes(points: Points) -> Operator:
    """Returns the enhanced modes. Mode (i, k) is the gradient of xi_k^2 / 2 in component i, mapped as at the centre."""
    dim = points.mesh.dim
    centre = points.with_rule(centre_rule(points.mesh.cell))
    scalar = _linear_pressures(points).table * centre.inverse.swapaxes(2, 3)
    table = np.eye(dim)[:, None, :, None] * scalar[:, :, None, :, None, :]
    return Operator(table.reshape(*scalar.shape[:2], dim * dim, dim * dim))
