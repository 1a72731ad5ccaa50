"""A way to discretise a plate or a beam: an element for deflection and rotation, and the terms of its energy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from parfem.arrays import Array
from parfem.case.values import EXACT
from parfem.fem.assembly import Form
from parfem.fem.elements.element import Element
from parfem.fem.fields import SCALAR, Field, cell_means, vector_components
from parfem.fem.operators import Coefficient, Operator, integrate, integrate_values
from parfem.fem.points import Points
from parfem.fem.problem import Answer, Problem, Solver, Stiffness, support_forces
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Mesh
from parfem.models.loads import load_vector
from parfem.models.model import Solution, count_unknowns
from parfem.models.plate.errors import solution_errors
from parfem.models.plate.recovery import moment_divergence
from parfem.models.plate.round_off import explained
from parfem.models.plate.section import CURVATURES, MULTIPLICITIES, TRACES
from parfem.models.plate.supports import constrain
from parfem.parallel.collective import total

if TYPE_CHECKING:
    from parfem.models.plate.model import Bending

Term = tuple[Coefficient, Operator]  # stands for the integral of coefficient * |operator u|^2


class Method(ABC):
    element: Element  # its components are the deflection and the rotations
    degree: int  # of the products in the energy
    follows_curves = False  # or else its cells are straight

    def __init__(self, model: "Bending") -> None:
        self.model, self.section, self.cell = model, model.section, model.mesh.cell

    @property
    @abstractmethod
    def elements(self) -> dict[str, Element]:
        """By the name under which their unknowns are counted."""

    @abstractmethod
    def rotation_gradient(self, points: Points) -> Operator: ...

    def shear_terms(self, points: Points) -> list[Term]:
        return []

    def advise(self, mesh: Mesh, sizes: Array) -> None:  # noqa: B027
        """Warns if the method misleads on this mesh, whose cells will have these diameters."""

    def prepare(self, mesh: Mesh) -> Mesh:
        """The mesh as the element takes it."""
        return mesh if self.follows_curves else mesh.straightened()

    def bending_terms(self, points: Points, gradient: Operator) -> list[Term]:
        dim, bending, nu = self.cell.dim, self.section.bending(points), self.section.poisson(points)
        curvature = gradient.map(np.sqrt(MULTIPLICITIES[dim])[:, None] * CURVATURES[dim])
        return [(bending * (1 - nu), curvature), (bending * nu, gradient.map(TRACES[dim][None] @ CURVATURES[dim]))]

    def terms(self, points: Points) -> list[Term]:
        return self.bending_terms(points, self.rotation_gradient(points)) + self.shear_terms(points)

    def form(self, space: Space, terms: Callable[[Points], list[Term]], degree: int | None = None) -> Form:
        def matrices(points: Points) -> Array:
            return integrate(points, *((weight, strain, strain) for weight, strain in terms(points)))

        degree = self.degree if degree is None else degree
        return Form(space, space, degree + 2 * self.model.materials.is_graded, matrices)

    def internal_forces(self, form: Form, u: Array, cells: Array | None = None) -> Array:
        """The matrix times u, by way of the strains.

        Rounding the matrix's entries puts a spring under every node, and in a thin plate these carry a visible part of
        the load. Rounding a strain leaves the cell's forces in balance.
        """

        def vectors(points: Points) -> Array:
            own = form.test.gather(u, points)
            parts = [
                integrate_values(points, np.asarray(weight)[..., None] * strain(own), strain)
                for weight, strain in self.terms(points)
            ]
            return sum(parts[1:], parts[0])

        return form.test.sum_cells(form.chunks(cells), vectors)

    def problem(self, mesh: Mesh) -> Problem:
        space = Space(self.prepare(mesh), self.element)
        form = self.form(space, self.terms)
        stiffness = Stiffness(form, constrain(space, mesh, self.model.holds), self.model.motions(space))
        return Problem(stiffness, load_vector(space, self.model.loads), forces=partial(self.internal_forces, form))

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        with explained(mesh):
            return self._solve(mesh, solver)

    def _solve(self, mesh: Mesh, solver: Solver) -> Solution:
        problem = self.problem(mesh)
        answer = solver(problem)
        form, u = problem.stiffness.form, answer.primary
        return self.solution(problem, answer, self.shear_force(form.test, u), partial(self.internal_forces, form, u))

    def moment(self, space: Space, u: Array) -> Function:
        return lambda points: self.section.moment(points, self.rotation_gradient(points)(space.gather(u, points)))

    def shear_force(self, space: Space, u: Array) -> Function:
        """The element's own."""

        def values(points: Points) -> Array:
            own = space.gather(u, points)
            parts = [np.asarray(weight)[..., None] * strain(own) for weight, strain in self.shear_terms(points)]
            return sum(parts[1:], parts[0])

        return values

    def balancing_shear(self, space: Space, u: Array) -> Function:
        """The shear force that the moments need. Collective."""
        divergence = moment_divergence(space.mesh, self.moment(space, u), self.element.degree - 1)
        if self.model.exact is None or self.model.case.load.transverse != EXACT:
            return divergence
        load = self.model.exact.load
        return lambda points: divergence(points) - load(points)[..., 1:]

    def has_own_shear(self, mesh: Mesh) -> bool:
        """In a thin plate, S times the strain is mostly noise, and the moments give a better force. Collective."""
        return mesh.dim == 1

    def solution(self, problem: Problem, answer: Answer, shear: Function, forces: Callable[[Array], Array]) -> Solution:
        """`shear` is the element's own shear force, and `forces` gives the internal forces from some cells."""
        model, space, constraints = self.model, problem.stiffness.space, problem.stiffness.constraints
        mesh, u, owned, degree = space.mesh, answer.primary, space.layout.owned, self.element.degree
        values, vectors = space.values(u), SCALAR if mesh.dim == 1 else vector_components(2)
        tensors = SCALAR if mesh.dim == 1 else ("xx", "yy", "xy")
        shown = shear if self.has_own_shear(mesh) else self.balancing_shear(space, u)
        fields = {
            "deflection": Field(SCALAR, lambda points: values(points)[..., :1], degree),
            "rotation": Field(vectors, lambda points: values(points)[..., 1:], degree),
            "moment": Field(tensors, self.moment(space, u), degree - 1, smoothed=True),
            # In a beam it jumps at every support and point load, where smoothing would overshoot.
            "shear": Field(vectors, shown, min(degree, 2), smoothed=mesh.dim == 2),
        }

        def reactions() -> dict[str, float]:
            lifts = support_forces(constraints, problem.stiffness.motions, forces(constraints.cells) - problem.load, 1)
            return {name: float(value[0]) for name, value in lifts.items()}

        assert self.element.functionals is not None
        is_deflection = self.element.functionals.weights[:, :, 0].any(axis=1)
        marked = np.zeros(space.layout.size, bool)
        marked[space.unknowns(slice(None))[:, is_deflection]] = True
        deflections = total(mesh.comm, int(marked[:owned].sum()))
        return Solution(
            mesh,
            count_unknowns(deflection=deflections, rotation=space.layout.total - deflections),
            dict(fields),
            total(mesh.comm, float(problem.load[:owned] @ u[:owned])),
            answer.report,
            reactions,
            partial(solution_errors, model, space, u, fields, shear) if model.exact else None,
            cell_fields={} if fields["shear"].smoothed else {"cell_shear": cell_means(mesh, fields["shear"])},
        )


def at_all(points: Points, table: Array) -> Operator:
    """From a table with one point in each cell."""
    return Operator(np.broadcast_to(table, (points.count, points.rule.points.shape[-2], *table.shape[2:])))
