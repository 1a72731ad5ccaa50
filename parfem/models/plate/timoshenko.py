"""Timoshenko beams that do not lock: Braess, section 3. His three cures for P1 give the same solution."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.fem.fields import cell_projection
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.mesh.quadrature import gauss
from parfem.models.plate.method import CellDofs, Square, at_all_points
from parfem.models.plate.shear import ShearMethod


class LinearBeam(ShearMethod):
    """The deflection and the rotation are linear."""

    degree = 2

    def scalars(self) -> tuple[Element, Element]:
        return linear(self.cell), linear(self.cell)


class ReducedIntegration(LinearBeam):
    """The midpoint rule integrates the shear energy: Braess (3.61)."""

    def shear_terms(self, points: Points) -> list[Square]:
        middle = points.with_rule(gauss(self.cell, 1))
        return [(self.shear_stiffness(middle), at_all_points(points, self.full_strain(middle).table))]


class Mixed(LinearBeam):
    """Each cell has a constant shear force Q, eliminated there by (strain - Q / S, 1) = 0: Braess (3.60)."""

    def shear_terms(self, points: Points) -> list[Square]:
        inside = points.with_rule(gauss(self.cell, 2))
        flexibility = (inside.rule.weights / self.shear_stiffness(inside)).sum(axis=1, keepdims=True)
        return [(1 / flexibility, self.mean_strain(points))]


class EnhancedStrain(LinearBeam):
    """The strain is enhanced by a linear mode of zero mean, whose amplitude minimises the energy: Braess (3.63)."""

    def shear_strain(self, points: Points) -> Operator:
        inside = points.with_rule(gauss(self.cell, 2))
        weights = inside.dx * self.shear_stiffness(inside)
        mode = _enhanced_mode(inside)
        work = np.einsum("cq,cqmn->cmn", weights * mode, self.full_strain(inside).table)
        amplitude = -work / (weights @ mode**2)[:, None, None]
        return Operator(self.full_strain(points).table + _enhanced_mode(points)[..., None, None] * amplitude[:, None])


class Quadratic(ShearMethod):
    """The deflection and the rotation are quadratic, and integrated exactly.

    A thin beam then gets the best parabolas with continuous slopes, and loses one order.
    """

    degree = 4

    def scalars(self) -> tuple[Element, Element]:
        return quadratic(self.cell), quadratic(self.cell)

    def shear_force(self, dofs: CellDofs) -> Function:
        """Returns the shear force's linear part. The quadratic part only keeps the rotation linear, and oscillates."""
        return cell_projection(linear(self.cell), super().shear_force(dofs), self.degree)


def _enhanced_mode(points: Points) -> Array:
    return points.rule.points[..., 0] - 0.5
