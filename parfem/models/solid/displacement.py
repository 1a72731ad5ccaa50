"""Methods whose unknowns are the displacement or velocity, and perhaps a pressure.

With a pressure, lambda is split in two. The pressure unknown carries a positive part, and the rest stays in the
stiffness, so that the mixed form holds for every Poisson ratio above -1, zero included.
"""

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError
from parfem.fem.assembly import Form, mass
from parfem.fem.elements.element import Element, Stacked, vector
from parfem.fem.elements.lagrange import linear
from parfem.fem.fields import SCALAR, Field, cell_projection, vector_components
from parfem.fem.operators import Operator, integrate
from parfem.fem.points import Points
from parfem.fem.problem import Answer, Multiplier, Problem, Solver, Stiffness, residual_at_supports, support_forces
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Mesh
from parfem.models.loads import load_vector
from parfem.models.materials import LEAST_PRESSURE_PART, Property
from parfem.models.model import Solution, count_unknowns
from parfem.models.solid.errors import solution_errors
from parfem.models.solid.flux import refuse_net_flux
from parfem.models.solid.method import Method
from parfem.models.solid.supports import constrain
from parfem.models.solid.tensors import STRESS_COMPONENTS, stress_invariants
from parfem.parallel.collective import total

# The largest lambda / mu at which the pressure is eliminated: with multigrid, beyond which it is slow; with a
# factorisation, beyond which it costs digits that a slender body cannot spare; and at the user's wish.
_PENALTY_LIMITS = {"iterative": 5.0, "direct": 100.0, "penalty": 1e5}


class DisplacementMethod(Method):
    """A subclass names its elements. It may also change `cell_stiffness`, `load` and `gradient`."""

    @abstractmethod
    def displacement_element(self) -> Element: ...

    def pressure_element(self) -> Element | None:
        return None

    @cached_property
    def element(self) -> Element:
        return self.displacement_element()

    @cached_property
    def pressure(self) -> Element | None:
        return self.pressure_element()

    @property
    def elements(self) -> dict[str, Element]:
        return {self.model.primary_name: self.element, **({"pressure": self.pressure} if self.pressure else {})}

    def matrix_elements(self) -> list[Element]:
        return super().matrix_elements() if self.is_mixed(iterative=True) else [self.element]

    def prepare(self, mesh: Mesh) -> Mesh:
        model, label = self.model, self.model.case.model.label
        if self.pressure is None and np.isinf(model.stiffest_ratio):
            raise InputError(
                f'{label}.element = "{model.settings["element"]}" has no pressure, so it cannot take poisson = 0.5. '
                "Use an element that has one, such as taylor-hood."
            )
        if self.pressure is not None:
            allowed = ("mixed", "penalty") if self.pressure.is_discontinuous else ("mixed",)
            if model.setting("formulation", None) not in (None, *allowed):
                raise InputError(f"{label}.formulation must be {' or '.join(allowed)} for this element.")
        return mesh

    def is_mixed(self, iterative: bool) -> bool:
        """A penalty system that would be slow or inaccurate is solved through its mixed form."""
        if self.pressure is None:
            return False
        if not self.pressure.is_discontinuous or self.model.materials.is_graded:
            return True
        wish = self.model.settings["formulation"]
        return (
            wish == "mixed"
            or self.model.stiffest_ratio > _PENALTY_LIMITS["iterative" if iterative else wish or "direct"]
        )

    def pressure_part(self, mu: Any, lambda_: Any) -> Any:
        """Of lambda, in the mixed form."""
        return np.maximum(lambda_ - self._augmentation * mu, LEAST_PRESSURE_PART * mu)

    def stiffness_part(self, mu: Any, lambda_: Any) -> Any:
        return np.minimum(lambda_ - LEAST_PRESSURE_PART * mu, self._augmentation * mu)

    @property
    def _augmentation(self) -> float:
        """Leaving mu of lambda in the stiffness saves a third of the iterations. A continuous pressure would notice."""
        return float(self.pressure is not None and self.pressure.is_discontinuous)

    def degree(self, element: Element) -> int:
        """Of the quadrature for a product of gradients."""
        return 2 * (element.degree - self.cell.is_simplex) + 2 * self.model.materials.is_graded

    def divergence(self, points: Points, gradient: Operator) -> Operator:
        """As lambda sees it: projected onto a discontinuous pressure's space."""
        divergence = gradient.map(self.law.constraint.reshape(1, -1))
        if self.pressure is None or not self.pressure.is_discontinuous:
            return divergence
        return divergence.projected(points, self.pressure.values(points))

    def cell_stiffness(self, points: Points, lambda_: Property) -> Array:
        """With this much of lambda."""
        return self._standard_stiffness(points, self.element, lambda_)

    def load(self, space: Space) -> Array:
        return load_vector(space, self.model.loads)

    def gradient(self, space: Space, displacement: Array) -> Function:
        """The one that the stress follows from."""
        return space.gradient(displacement)

    def problem(self, mesh: Mesh, mixed: bool) -> Problem:
        model, space = self.model, Space(mesh, self.element)
        lambda_ = self.law.property(self.stiffness_part) if mixed else self.law.lambda_

        def stiffness(space: Space, matrices: Function) -> Stiffness:
            form = Form(space, space, self.degree(space.element), matrices)
            return Stiffness(form, constrain(space, model.holds), model.motions)

        def on_linear_elements() -> Stiffness:
            element = vector(linear(self.cell))
            return stiffness(Space(mesh, element), lambda points: self._standard_stiffness(points, element, lambda_))

        is_linear = isinstance(self.element, Stacked) and set(self.element.parts) == {linear(self.cell)}
        return Problem(
            stiffness(space, lambda points: self.cell_stiffness(points, lambda_)),
            self.load(space),
            self.multiplier(space) if mixed else None,
            None if is_linear and not mixed else on_linear_elements,
        )

    def multiplier(self, space: Space) -> Multiplier:
        assert self.pressure is not None
        model, law = self.model, self.law
        pressures = Space(space.mesh, self.pressure, by_region=True)

        def coupling(points: Points) -> Array:
            divergence = self.element.gradient(points).map(law.constraint.reshape(1, -1))
            return integrate(points, (-1.0, pressures.element.values(points), divergence))

        degree = self.pressure.degree + self.element.degree + (-1 if self.cell.is_simplex else self.cell.dim - 2)
        extra, shear = 2 * model.materials.is_graded, 2 if law.symmetric else 1
        return Multiplier(
            pressures,
            Form(pressures, space, degree, coupling),
            mass(pressures, law.property(lambda mu, lam: 1 / self.pressure_part(mu, lam)), extra),
            mass(pressures, law.property(lambda mu, lam: 1 / (shear * mu) + 1 / self.pressure_part(mu, lam)), extra),
            check_closed=partial(refuse_net_flux, model.mesh, model.bodies, model.holds, law.constraint),
            darcy_space=partial(Space, space.mesh, linear(self.cell), by_region=True),
        )

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        problem = self.problem(mesh, self.is_mixed(solver.iterative))
        return self.solution(problem, solver(problem))

    def solution(self, problem: Problem, answer: Answer) -> Solution:
        model, law, space, u = self.model, self.law, problem.stiffness.space, answer.primary
        mesh, owned, gradient = space.mesh, space.layout.owned, self.gradient(space, u)
        pressure = self.pressure_field(problem, answer)
        degree = max(self.element.degree - self.cell.is_simplex, self.pressure.degree if self.pressure else 0)
        fields = {
            model.primary_name: Field(vector_components(mesh.dim), space.values(u), self.element.degree),
            "pressure": Field(SCALAR, pressure, degree, smoothed=True),
            "stress": Field(
                STRESS_COMPONENTS[mesh.dim],
                lambda at: law.stress(at, gradient(at), pressure(at)),
                degree,
                smoothed=True,
            ),
        }

        counts = {model.primary_name: space.layout.total}
        if self.pressure is not None:
            kept = problem.multiplier
            counts["pressure"] = kept.space.layout.total if kept else self.pressure.size * mesh.total_cells

        def reactions() -> dict[str, Any]:
            residual = residual_at_supports(problem, answer)
            return support_forces(problem.stiffness.constraints, model.motions, residual, mesh.dim)

        return Solution(
            mesh,
            count_unknowns(**counts),
            {**fields, **stress_invariants(mesh.dim)},
            total(mesh.comm, float(problem.load[:owned] @ u[:owned])),
            answer.report,
            reactions,
            partial(solution_errors, model, space, answer, fields) if model.exact else None,
            law.energy_density,
        )

    def pressure_field(self, problem: Problem, answer: Answer) -> Function:
        """The pressure unknown, if any, and -lambda div u for the part of lambda that it does not carry."""
        space, element = problem.stiffness.space, self.pressure
        lambda_ = self.law.lambda_ if problem.multiplier is None else self.law.property(self.stiffness_part)
        gradient, constraint = self.gradient(space, answer.primary), self.law.constraint.ravel()

        def from_displacement(points: Points) -> Array:
            return -np.asarray(lambda_(points))[..., None] * (gradient(points) * constraint).sum(axis=2, keepdims=True)

        rest: Function = from_displacement
        if element is not None and element.is_discontinuous:
            rest = cell_projection(element, from_displacement, problem.stiffness.form.degree)
        if problem.multiplier is None or answer.multiplier is None:
            return rest
        carried = problem.multiplier.space.values(answer.multiplier)
        return lambda points: carried(points) + rest(points) if np.any(lambda_(points)) else carried(points)

    def _standard_stiffness(self, points: Points, element: Element, lambda_: Property) -> Array:
        gradient, volumetric = element.gradient(points), lambda_(points)
        shear = gradient.map(self.law.shear)
        terms = [(2 * self.law.mu(points), shear, shear)]
        if np.any(volumetric):
            divergence = self.divergence(points, gradient)
            terms.append((volumetric, divergence, divergence))
        return integrate(points, *terms)
