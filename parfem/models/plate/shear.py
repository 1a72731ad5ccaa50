"""Methods with a shear strain: Mindlin plates and Timoshenko beams."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from parfem.arrays import Array
from parfem.errors import SingularError
from parfem.fem.elements.element import Element, Stacked, vector
from parfem.fem.norms import integral
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.fem.problem import Answer, Problem, Solver
from parfem.fem.space import Function
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import gauss
from parfem.models.model import Solution
from parfem.models.plate.method import Method, Term, at_all
from parfem.models.plate.round_off import judge_softening, most_shear

if TYPE_CHECKING:
    from parfem.models.plate.model import Bending

_RIGID = 1e8  # S h^2 / D, beyond which an element that does not lock has reached its thin limit


class ShearMethod(Method):
    """The deflection and the rotation have an element each. Subclasses say how the shear strain is reduced."""

    most_shear = np.inf  # S / D, where round-off sets a limit

    @abstractmethod
    def scalars(self) -> tuple[Element, Element]:
        """For the deflection, and for each rotation."""

    def __init__(self, model: "Bending") -> None:
        super().__init__(model)
        self.deflection, scalar = self.scalars()
        self.rotation = vector(scalar)
        self.element = stacked = Stacked(self.deflection, self.rotation)
        self.places = stacked.places

    @cached_property
    def elements(self) -> dict[str, Element]:
        return {"deflection": self.deflection, "rotation": self.rotation}

    def rotation_gradient(self, points: Points) -> Operator:
        return self.rotation.gradient(points).placed(self.places[1], self.element.size)

    def shear_stiffness(self, points: Points) -> Array:
        """S, but no more than makes a difference, so that any thickness can be solved."""
        most = np.minimum(_RIGID / points.diameter**2, self.most_shear)
        return np.minimum(self.section.shear(points), most * self.section.bending(points))

    def shear_terms(self, points: Points) -> list[Term]:
        return [(self.shear_stiffness(points), self.shear_strain(points))]

    def shear_strain(self, points: Points) -> Operator:
        """The one whose square, times S, is the energy."""
        return self.full_strain(points)

    def full_strain(self, points: Points) -> Operator:
        """grad w - rotation"""
        slope, rotation = self.deflection.gradient(points).dense(), self.rotation.values(points).dense()
        table = np.empty((*slope.shape[:3], self.element.size))
        table[..., self.places[0]], table[..., self.places[1]] = slope, -rotation
        return Operator(table)

    def mean_strain(self, points: Points) -> Operator:
        """Over each cell, wherever the points are."""
        inside = points.with_rule(gauss(self.cell, self.element.degree + 2 * (not points.affine)))
        weights = inside.dx / inside.dx.sum(axis=1, keepdims=True)
        return at_all(points, np.einsum("cq,cqmn->cmn", weights, self.full_strain(inside).table)[:, None])

    def _solve(self, mesh: Mesh, solver: Solver) -> Solution:
        """With a lower S if the true one cannot be factorised."""
        try:
            return super()._solve(mesh, solver)
        except SingularError:
            most = most_shear(mesh)
            if most >= min(self.model.shear_over_bending, self.most_shear):
                raise
        softer = copy(self)
        softer.most_shear = most
        return softer._solve(mesh, solver)

    def solution(self, problem: Problem, answer: Answer, shear: Function, forces: Callable[[Array], Array]) -> Solution:
        if self.most_shear < np.inf:
            space, u = problem.stiffness.space, answer.primary

            def energies(points: Points) -> Array:
                added = 1 / self.shear_stiffness(points) - 1 / self.section.shear(points)
                bending = self.section.bending_energy_density(points, self.moment(space, u)(points))
                return np.dstack([added * np.square(shear(points)).sum(axis=2), bending])

            judge_softening(*integral(space.mesh, self.degree, energies, 2))
        return super().solution(problem, answer, shear, forces)
