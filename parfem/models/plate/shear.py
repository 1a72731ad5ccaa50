"""Methods with a shear strain: Mindlin plates and Timoshenko beams."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element, Stacked, vector
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.mesh.quadrature import gauss
from parfem.models.plate.method import Method, Square, at_all_points
from parfem.models.plate.section import Section

_RIGID = 1e8  # S h^2 / D, beyond which an element that does not lock has reached its thin limit


class ShearMethod(Method):
    """A ShearMethod has an element each for deflection and rotation. Subclasses say how the shear strain is reduced."""

    def __init__(self, section: Section, max_shear_ratio: float = np.inf) -> None:
        super().__init__(section)
        self.max_shear_ratio = max_shear_ratio  # limits S / D, where round-off requires it
        self.deflection, scalar = self.scalars()
        self.rotation = vector(scalar)
        stacked = Stacked(self.deflection, self.rotation)
        self.element = stacked
        self.part_dofs = stacked.part_dofs

    @abstractmethod
    def scalars(self) -> tuple[Element, Element]:
        """Gives the elements of the deflection and of each rotation."""

    @cached_property
    def elements(self) -> dict[str, Element]:
        return {"deflection": self.deflection, "rotation": self.rotation}

    def rotation_gradient(self, points: Points) -> Operator:
        return self.rotation.gradient(points).placed(self.part_dofs[1], self.element.size)

    def shear_stiffness(self, points: Points) -> Array:
        """Returns S, capped at the thin limit and by `max_shear_ratio`, so that any thickness can be solved."""
        limit = np.minimum(_RIGID / points.diameter**2, self.max_shear_ratio)
        return np.minimum(self.section.shear(points), limit * self.section.bending(points))

    def shear_terms(self, points: Points) -> list[Square]:
        return [(self.shear_stiffness(points), self.shear_strain(points))]

    def shear_strain(self, points: Points) -> Operator:
        """Gives the strain whose square, times S, is twice the shear energy."""
        return self.full_strain(points)

    def full_strain(self, points: Points) -> Operator:
        """Gives grad w - rotation."""
        slope = self.deflection.gradient(points).dense()
        table = np.empty((*slope.shape[:3], self.element.size))
        table[..., self.part_dofs[0]] = slope
        table[..., self.part_dofs[1]] = -self.rotation.values(points).dense()
        return Operator(table)

    def mean_strain(self, points: Points) -> Operator:
        """Gives the full strain's mean over each cell, wherever the points are."""
        inside = points.with_rule(gauss(self.cell, self.element.degree + 2 * (not points.affine)))
        weights = inside.dx / inside.dx.sum(axis=1, keepdims=True)
        return at_all_points(points, np.einsum("cq,cqmn->cmn", weights, self.full_strain(inside).table)[:, None])
