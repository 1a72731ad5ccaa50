"""A plate or a beam on one mesh: its space, its forms, and its state of equilibrium."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.elements.element import Element
from parfem.fem.operators import Coefficient, integrate
from parfem.fem.plate_problems import PlateProblem
from parfem.fem.points import Points
from parfem.fem.problem import Problem, Stiffness
from parfem.fem.solving import Solver
from parfem.fem.space import Function, Space
from parfem.fem.terms import Term
from parfem.mesh.mesh import Mesh
from parfem.models.loads import load_vector
from parfem.models.plate.method import CellDofs, Method, integrate_squares
from parfem.models.plate.section import AS_TENSOR
from parfem.models.plate.structure import Structure
from parfem.models.plate.supports import constrain


@dataclass(frozen=True, eq=False)
class State:
    """A state is a deflected shape with its internal forces."""

    u: Array  # in the discretisation's space
    dofs: CellDofs  # of the method's element
    moment: Function
    shear: Function  # the element's own shear force
    shear_norm: Callable[[Points], Coefficient]  # twice the density of the shear energy
    forces: Callable[[Array], Array]  # gives the nodal forces of bending and shear, from these cells alone
    work: float  # of this rank's loads
    report: dict[str, Any]  # the "solver" table of the summary


class Discretisation:
    """A Discretisation builds and solves a method's equations on one mesh. Making one, and all it does, is collective.

    Its unknowns are the dofs of the method's element. Subclasses solve for fewer or for more.
    """

    def __init__(self, method: Method, structure: Structure, mesh: Mesh) -> None:
        self.method = method
        self.structure = structure
        self.curved_mesh = mesh  # it keeps the curves that the method may drop
        self.mesh = method.prepare(mesh, structure.supports)
        self.space = Space(self.mesh, self.global_element(method))
        self.degree = method.degree + method.section.extra_degree
        self.load = load_vector(self.space, structure.loads, method.element.degree)
        self._further_terms: tuple[Term, ...] = ()

    @staticmethod
    def global_element(method: Method) -> Element:
        """Gives the element whose dofs are those of the global system."""
        return method.element

    @cached_property
    def stiffness(self) -> Stiffness:
        springs = tuple(spring.term(self.space) for spring in self.structure.springs)
        terms = springs + self._further_terms
        return self.supported(Form(self.space, self.space, self.degree, self.cell_stiffness, terms))

    def unloaded(self, *terms: Term) -> "Discretisation":
        """Gives a copy without loads, and with these terms added to its stiffness."""
        other = copy(self)
        other.load = np.zeros_like(self.load)
        other._further_terms = terms
        vars(other).pop("stiffness", None)
        return other

    def supported(self, form: Form) -> Stiffness:
        """Returns the form as a Stiffness, with the constraints and rigid-body modes of its space."""
        constraints = constrain(form.test, self.curved_mesh, self.structure.supports)
        return Stiffness(form, constraints, self.structure.rigid_body_modes(form.test))

    def cell_stiffness(self, points: Points) -> Array:
        return integrate_squares(points, self.method.terms(points))

    def cell_dofs(self, u: Array) -> CellDofs:
        """Returns the cell dofs of the method's element for a vector u of the space."""
        return lambda points: self.space.gather(u, points)

    def restricted(self, points: Points, matrices: Array) -> Array:
        """Turns cell matrices for the method's element into those for the space."""
        return matrices

    def problem(self) -> Problem:
        kind = PlateProblem if self.method.has_multigrid else Problem
        return kind(self.stiffness, self.load, forces=self.all_forces)

    def solve(self, solver: Solver) -> State:
        answer = solver(self.problem())
        return self.state(answer.primary, self.cell_dofs(answer.primary), answer.report)

    def state(self, u: Array, dofs: CellDofs, report: dict[str, Any], strain_dofs: CellDofs | None = None) -> State:
        """Returns the State of the solution u, whose cell dofs are `dofs`.

        If given, `strain_dofs` replaces `dofs` in the strains. The two differ by a rigid-body mode in each cell.
        """
        method = self.method
        source = strain_dofs or dofs
        owned = self.space.layout.owned
        return State(
            u,
            dofs,
            method.moment(source),
            method.shear_force(source),
            lambda points: method.shear_norm(points, source(points)),
            lambda cells: self.internal_forces(source, cells),
            float(self.load[:owned] @ u[:owned]),
            report,
        )

    def internal_forces(self, dofs: CellDofs, cells: Array | None = None) -> Array:
        """Gives the nodal forces of bending and shear, from all cells or from these."""
        chunks = self.stiffness.form.chunks(cells)
        return self.space.sum_cells(chunks, lambda points: self.method.cell_forces(points, dofs(points)))

    def mass(self) -> Form:
        """Gives the consistent mass. It has the rotary inertia of the section if the model has shear strain."""
        section = self.method.section
        density = section.mass(", because the case has vibration modes")
        gyration = section.thickness**2 / 12  # the square of the radius

        def matrices(points: Points) -> Array:
            values = self.method.element.values(points)
            weight = density(points)
            terms = [(weight, values[:1]), (weight * gyration, values[1:])]
            return self.restricted(points, integrate_squares(points, terms[: 1 + section.has_shear]))

        return Form(self.space, self.space, 2 * self.method.element.degree + section.extra_degree, matrices)

    def geometric_stiffness(self, membrane: Function) -> Form:
        """Gives the integral of grad v . N grad w, for forces N (cells, points, 1 or 3) with tension positive."""
        dim = self.mesh.dim

        def matrices(points: Points) -> Array:
            slope = self.space.element.gradient(points)[:dim]
            return integrate(points, (1.0, slope, slope.map(membrane(points)[..., AS_TENSOR[dim]])))

        return Form(self.space, self.space, 2 * self.space.element.degree, matrices)

    def all_forces(self, u: Array) -> Array:
        """Gives the stiffness matrix times u, with less round-off than the matrix has."""
        forces = self.internal_forces(self.cell_dofs(u))
        for spring in self.structure.springs:
            forces += spring.forces(self.space, u)
        for term in self._further_terms:
            forces += Form(self.space, self.space, term.degree, term.matrices).apply(u)
        return forces
