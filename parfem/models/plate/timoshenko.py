"""Timoshenko beams that do not lock: Braess, section 3. His three cures for P1 give the same solution."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.fem.fields import cell_projection
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.fem.space import Function, Space
from parfem.mesh.quadrature import gauss
from parfem.models.plate.method import Term, at_all
from parfem.models.plate.shear import ShearMethod


class Cured(ShearMethod):
    degree = 2

    def scalars(self) -> tuple[Element, Element]:
        return linear(self.cell), linear(self.cell)


class ReducedIntegration(Cured):
    """(3.61): the shear energy by the midpoint rule."""

    def shear_terms(self, points: Points) -> list[Term]:
        middle = points.with_rule(gauss(self.cell, 1))
        return [(self.shear_stiffness(middle), at_all(points, self.full_strain(middle).table))]


class Mixed(Cured):
    """(3.60): a constant shear force Q in each cell, eliminated there by (strain - Q / S, 1) = 0."""

    def shear_terms(self, points: Points) -> list[Term]:
        inside = points.with_rule(gauss(self.cell, 2))
        flexibility = (inside.rule.weights / self.shear_stiffness(inside)).sum(axis=1, keepdims=True)
        return [(1 / flexibility, self.mean_strain(points))]


class EnhancedStrain(Cured):
    """(3.63): the slope gains a linear mode that vanishes at the midpoint, as much as makes the energy least."""

    def shear_strain(self, points: Points) -> Operator:
        inside = points.with_rule(gauss(self.cell, 2))
        weights, mode = inside.dx * self.shear_stiffness(inside), _mode(inside)
        work = np.einsum("cq,cqmn->cmn", weights * mode, self.full_strain(inside).table)
        amount = -work / (weights @ mode**2)[:, None, None]
        return Operator(self.full_strain(points).table + _mode(points)[..., None, None] * amount[:, None])


class Quadratic(ShearMethod):
    """Fully integrated. A thin beam gets the best parabolas with continuous slopes, so it loses one order."""

    degree = 4

    def scalars(self) -> tuple[Element, Element]:
        return quadratic(self.cell), quadratic(self.cell)

    def shear_force(self, space: Space, u: Array) -> Function:
        """Without the quadratic part, which only holds the rotation straight and oscillates."""
        return cell_projection(linear(self.cell), super().shear_force(space, u), self.degree)


def _mode(points: Points) -> Array:
    return points.rule.points[..., 0] - 0.5
