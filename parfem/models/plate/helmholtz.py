"""A clamped Mindlin plate as two Poisson problems and one of Stokes type: Braess (6.16), with the reduction operator.

The shear force is S grad r + curl p. Weighting the gradient with S lets the materials differ. No step has a large
parameter, so multigrid solves each equally well at any thickness, and round-off does not grow as the plate gets thin.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError
from parfem.fem.assembly import Form
from parfem.fem.constraints import AffineConstraints, Constraints
from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.lagrange import linear
from parfem.fem.elements.nedelec import HybridLinear, nedelec
from parfem.fem.operators import Operator, integrate, integrate_values
from parfem.fem.points import Points, by_entity
from parfem.fem.problem import Multiplier, Problem, RigidBodyModes, Stiffness
from parfem.fem.solving import Solver
from parfem.fem.space import Function, Space
from parfem.mesh.cells import TRIANGLE
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import number_nodes
from parfem.mesh.quadrature import gauss
from parfem.models.boundaries import member_keys
from parfem.models.plate.discretisation import Discretisation, State
from parfem.models.plate.method import Square, integrate_squares
from parfem.models.plate.section import Section, column
from parfem.models.plate.shear import ShearMethod
from parfem.models.plate.structure import Structure
from parfem.parallel.collective import anywhere

_ROT = np.array([[0.0, -1.0, 1.0, 0.0]])
_CURL = np.array([[0.0, 1.0], [-1.0, 0.0]])
Terms = Callable[[Points, Element], list[Square]]


class Helmholtz(Discretisation):
    """This discretisation solves the displacement form by a Helmholtz decomposition of the shear force.

    Subclasses give the element's discrete curl.
    """

    method: ShearMethod
    potential: Element  # of p

    @property
    def section(self) -> Section:
        return self.method.section

    @abstractmethod
    def curl_strain(self, points: Points) -> Operator:
        """Gives curl p / S, as a shear strain of the element."""

    def solve(self, solver: Solver) -> State:
        """Solves a Poisson problem for r, a Stokes problem for the rotation and p, and a Poisson problem for w."""
        method = self.method
        space = self.space
        chunks = self.stiffness.form.chunks
        poisson = self._clamped_problem(
            Space(space.mesh, method.deflection), self._laplace_terms, 2 * method.deflection.degree - 2
        )
        stokes = self._clamped_problem(Space(space.mesh, method.rotation), self._bending_terms, method.degree)
        multiplier = self._multiplier(stokes.stiffness.space)
        parts = poisson.stiffness.space, stokes.stiffness.space
        # For each dof of the deflection's space and of the rotation's, its index in the whole space.
        w_dofs, theta_dofs = (np.zeros(part.layout.size, np.int32) for part in parts)
        for index, part, local_dofs in zip((w_dofs, theta_dofs), parts, method.part_dofs, strict=True):
            index[part.cell_dofs(slice(None))] = space.cell_dofs(slice(None))[:, local_dofs]

        def work(force: Function, cells: Array | None = None) -> Array:
            """Gives the work of a shear force on grad v - R psi."""
            return space.sum_cells(chunks(cells), lambda at: integrate_values(at, force(at), method.shear_strain(at)))

        first = solver(replace(poisson, load=self.load[w_dofs], name="shear potential"))
        gradient_part = self._shear_force(parts[0].gradient(first.primary))
        load = (self.load - work(gradient_part))[theta_dofs]
        second = solver(replace(stokes, load=load, multiplier=multiplier, name="rotation"))
        u = np.zeros(space.layout.size)
        p = second.multiplier
        assert p is not None
        u[theta_dofs] = second.primary
        load = (self.load - work(self._shear_force(lambda at: method.shear_strain(at)(space.gather(u, at)))))[w_dofs]
        third = solver(replace(poisson, load=load, name="deflection"))
        u[w_dofs] = third.primary

        # S (grad w - R theta) would magnify the solver's error.
        curl_part = self._shear_force(lambda at: self.curl_strain(at)(multiplier.space.gather(p, at)))

        def shear(points: Points) -> Array:
            return gradient_part(points) + curl_part(points)

        def bending_forces(points: Points) -> Array:
            terms = method.bending_terms(points, method.rotation_gradient(points))
            dofs = space.gather(u, points)
            return np.sum(
                [integrate_values(points, column(weight) * part(dofs), part) for weight, part in terms], axis=0
            )

        report = {**second.report, "poisson_iterations": [step.report["iterations"] for step in (first, third)]}
        return replace(
            self.state(u, self.cell_dofs(u), report),
            shear=shear,
            shear_norm=lambda points: np.square(shear(points)).sum(axis=2) / self.section.shear(points),
            forces=lambda cells: work(shear, cells) + space.sum_cells(chunks(cells), bending_forces),
        )

    def _shear_force(self, strain: Function) -> Function:
        return lambda points: column(self.section.shear(points)) * strain(points)

    def _form(self, space: Space, terms: Callable[[Points], list[Square]], degree: int | None = None) -> Form:
        degree = self.degree if degree is None else degree + self.section.extra_degree
        return Form(space, space, degree, lambda points: integrate_squares(points, terms(points)))

    def _laplace_terms(self, points: Points, element: Element) -> list[Square]:
        return [(self.section.shear(points), element.gradient(points))]

    def _bending_terms(self, points: Points, element: Element) -> list[Square]:
        return self.method.bending_terms(points, element.gradient(points))

    def _clamped_problem(self, space: Space, terms: Terms, degree: int) -> Problem:
        """Returns a problem with zero Dirichlet conditions on the whole boundary, and as yet without a load."""
        mesh = space.mesh
        components = space.element.components

        def translations(points: Points) -> Array:
            return np.broadcast_to(np.eye(components), (*points.x.shape[:2], components, components))

        def clamped(space: Space, degree: int) -> Stiffness:
            dirichlet = [
                (space.cell_dofs(cells)[:, space.element.closure(1, local)], np.zeros(1))
                for local, cells in by_entity(mesh.exterior)
            ]
            form = self._form(space, lambda points: terms(points, space.element), degree)
            modes = RigidBodyModes(self.structure.bodies, components, translations)
            return Stiffness(form, Constraints(space, [AffineConstraints.fixing("", dirichlet)]), modes)

        coarse = linear(mesh.cell) if components == 1 else vector(linear(mesh.cell))
        return Problem(clamped(space, degree), np.zeros(0), linear=lambda: clamped(Space(mesh, coarse), 0))

    def _multiplier(self, rotations: Space) -> Multiplier:
        """Returns the blocks of the Stokes problem for p: -(q, rot theta), and the penalty (curl p, curl q) / S."""
        mesh = rotations.mesh
        section = self.section
        form = self._form
        space = Space(mesh, self.potential)

        def coupling(points: Points) -> Array:
            rot = rotations.element.gradient(points).map(_ROT)
            return integrate(points, (-1.0, self.potential.values(points), rot))

        def penalty(points: Points) -> list[Square]:
            return [(section.shear(points), self.curl_strain(points))]

        def mass(points: Points, element: Element) -> Square:
            return 1 / (section.bending(points) * (1 - section.poisson(points))), element.values(points)

        def on_linear_elements() -> Stiffness:
            element = linear(mesh.cell)
            coarse = Space(mesh, element)
            both = form(coarse, lambda at: [mass(at, element), (1 / section.shear(at), element.gradient(at))], 2)
            return Stiffness(both, Constraints(coarse, []))

        return Multiplier(
            space,
            Form(space, rotations, 3, coupling),
            form(space, penalty),
            form(space, lambda points: [*penalty(points), mass(points, self.potential)]),
            resists_constants=False,
            linear=on_linear_elements,
        )


class Mitc7Helmholtz(Helmholtz):
    """For MITC7, p is a hybrid linear function, whose weak curl lies in the Nedelec space of the shear strain."""

    potential = HybridLinear()

    def curl_strain(self, points: Points) -> Operator:
        fields = nedelec(1)
        inside = points.with_rule(gauss(points.mesh.cell, self.degree + 2 * (not points.affine)))
        basis = Operator(fields.basis(inside))
        gram = integrate(inside, (self.section.shear(inside), basis, basis))
        table = basis.table if inside.rule is points.rule else fields.basis(points)
        strain = table.reshape(points.count, -1, 8) @ np.linalg.solve(gram, self.potential.curl_moments(points))
        return Operator(strain.reshape(*table.shape[:3], -1))


class ArnoldFalkHelmholtz(Helmholtz):
    """For the Arnold-Falk element the decomposition is exact, with a continuous linear p."""

    potential = linear(TRIANGLE)

    def curl_strain(self, points: Points) -> Operator:
        inside = points.with_rule(gauss(points.mesh.cell, self.degree))
        mean = (self.section.shear(inside) * inside.dx).sum(axis=1) / inside.dx.sum(axis=1)
        return Operator(self.potential.gradient(points).map(_CURL).dense() / mean[:, None, None, None])


_DECOMPOSITIONS: dict[str, type[Helmholtz]] = {"mitc7": Mitc7Helmholtz, "arnold-falk": ArnoldFalkHelmholtz}


def decomposition(element: str, structure: Structure, mesh: Mesh, label: str) -> type[Helmholtz]:
    """Returns the element's Helmholtz class, or refuses a case without one. `label` is that of [model]. Collective."""
    start = f'{label}.formulation = "helmholtz"'
    if element not in _DECOMPOSITIONS:
        raise InputError(f"{start} needs the element {' or '.join(_DECOMPOSITIONS)}. Change it, or leave this out.")
    if structure.springs:
        raise InputError(f"{start} cannot take a foundation or springs, which couple its three steps. Leave it out.")
    groups = [mesh.groups[support.group] for support in structure.supports]
    supported = np.unique(np.concatenate([np.zeros(0, int), *map(member_keys, groups)]))
    is_plain = all(support.kind == "clamped" and support.values is None for support in structure.supports)
    is_whole = np.array_equal(supported, np.unique(member_keys(mesh.exterior))) and all(
        group.dim == 1 for group in groups
    )
    if anywhere(mesh.comm, not (is_plain and is_whole)):
        raise InputError(
            f'{start} needs support = "clamped" on the whole boundary, and no other support. Leave it out.'
        )
    if mesh.vertices.total - number_nodes(mesh, (0, 1, 0)).layout.total + mesh.total_cells != len(structure.bodies):
        raise InputError(f"{start} needs a plate without holes. Leave it out.")
    return _DECOMPOSITIONS[element]
