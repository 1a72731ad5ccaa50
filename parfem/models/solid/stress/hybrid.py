"""The Hellinger-Reissner principle (3.22) in H(div), hybridised after Arnold and Brezzi.

Each cell has its own stress, which balances its load exactly. Displacements on the edges, the skeleton dofs, are the
multipliers that make the tractions continuous. Eliminating the stress leaves a stiffness for them, and a saddle point
problem if some stress dofs are kept: those that cells share, or the mean pressure of a nearly incompressible cell.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.elements.element import Element, Scalar, Stacked, vector
from parfem.fem.elements.lagrange import linear
from parfem.fem.elements.stress import LINE, SKEW, Stress, Trace
from parfem.fem.fields import SCALAR, Field, vector_components
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Answer, Multiplier, Problem, Stiffness, residual_at_supports
from parfem.fem.solving import Solver
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.models.model import Solution, count_unknowns
from parfem.models.solid.balance import balance
from parfem.models.solid.errors import solution_errors
from parfem.models.solid.flux import refuse_net_flux
from parfem.models.solid.method import Feature, Method
from parfem.models.solid.reactions import Reactions, Resultants, find_reactions
from parfem.models.solid.stress.sides import Sides, refuse_points
from parfem.models.solid.stress.skeleton import SkeletonSpace, skeleton_stiffness
from parfem.models.solid.tensors import STRESS_COMPONENTS, stress_invariants
from parfem.parallel.collective import together, total

IDENTITY = np.eye(2).ravel()
# Orthonormal, on the entries xx, xy, yx, yy.
_DEVIATOR = np.array([[0.5**0.5, 0, 0, -(0.5**0.5)], [0, 1, 0, 0], [0, 0, 1, 0]])


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """An Equilibrium is a solved stress: in each cell, a function of the element less a constant pressure."""

    element: Stress
    sides: Sides
    unknowns: Array  # (cells, stress dofs)
    pressure: Array  # (cells,)
    displacement: Array  # (cells, nodes, 2)
    compliance: float  # f . u
    problem: Problem
    answer: Answer

    def tensors(self, points: Points) -> Array:
        """Returns the stress (cells, points, 4), which is not symmetric unless the element is."""
        own = self.element.tensors(points, self.unknowns[points.cells])
        return own - self.pressure[points.cells, None, None] * IDENTITY

    def divergence(self, points: Points) -> Array:
        return self.element.divergence(points, self.unknowns[points.cells])


@dataclass(frozen=True, eq=False)
class CellSystem:
    """These are each cell's equations, compliance @ y = work @ skeleton_dofs + given, for the stress basis @ y.

    The free stresses of the basis are orthonormal in energy, and orthogonal to the others. In the element's own basis
    the compliance has the condition of the aspect ratio to the fourth, and eliminating with it gives rigid-body modes
    more energy, by round-off, than the bending of a slender body has.
    """

    basis: Array
    compliance: Array  # zero in the rows and columns of the free stresses, where it would be the identity
    work: Array
    given: Array  # the work on the part of a prescribed displacement that the skeleton dofs miss
    known: Array  # the part of y that the loads determine
    kept: Array  # the y of each kept dof


class Kept:
    """Kept describes the stress dofs that are not eliminated, but stay in the global system. This base has none."""

    space: Space | None = None  # of the kept dofs that determine the element's shared ones

    def bulk_modulus(self, points: Points, mean: Array) -> Array:
        """Returns the part of each cell's mean bulk modulus, (cells, 1), that goes with the eliminated stress."""
        return mean

    def shared(self, points: Points) -> tuple[Array, Array]:
        """Returns bases (cells, shared, kept) and offsets (cells, shared, 1): shared dofs = bases @ kept + offsets."""
        return np.zeros((points.count, 0, 0)), np.zeros((points.count, 0, 1))

    def multiplier(self, skeleton_space: Space, coupling: Array, compliance: Array, load: Array) -> Multiplier | None:
        """Returns the kept dofs' Multiplier, from the cell blocks B, C and g that the elimination leaves."""
        return None

    def pressure(self, mesh: Mesh, answer: Answer) -> Array:
        """Returns the constant pressure of each cell that the eliminated stress leaves out."""
        return np.zeros(len(mesh.cells))


class HybridMethod(Method):
    """A HybridMethod condenses the stress of each triangle onto the skeleton, solves there, and recovers it."""

    lacks = ~Feature(0)
    stress: Stress
    trace: Trace
    output_element: Scalar  # the discontinuous element of the improved displacement
    has_rotation = False  # whether the skeleton has a continuous rotation

    @abstractmethod
    def kept(self, sides: Sides, solver: Solver) -> Kept:
        """Chooses the stress dofs that stay in the global system."""

    def improved_displacement(self, points: Points, skeleton_dofs: Array, stress: Array, moments: Array) -> Array:
        """Returns the postprocessed displacement (cells, nodes, 2): by default a linear fit to that of the edges.

        `moments` are the method's own displacement, dual to the element's loaded stresses.
        """
        return self.skeleton.reference_values(self.cell.vertices)[:, :2].dot(skeleton_dofs.T).transpose(2, 0, 1)

    def finished(self, equilibrium: Equilibrium) -> Equilibrium:
        """Returns the equilibrium with any correction that the method makes after the solve."""
        return equilibrium

    @cached_property
    def skeleton(self) -> Stacked:
        """Returns the element of the skeleton dofs: two displacements on edges, and perhaps a linear rotation."""
        return Stacked(self.trace, self.trace, *[linear(self.cell)] * self.has_rotation)

    def prepare(self, mesh: Mesh) -> Mesh:
        refuse_points(self.solid, f'the element "{self.solid.settings["element"]}"', "use a displacement element")
        return mesh

    def chunks(self, mesh: Mesh) -> Iterator[Points]:
        return in_cells(
            mesh, 2 * self.stress.degree + 2 * self.solid.law.materials.is_graded, width=4 * self.stress.count
        )

    def body_force(self, points: Points) -> Array:
        forces = [load.density(points) for load in self.solid.loads if load.boundary is None]
        return sum(forces, np.zeros(points.x.shape))

    def inverse_bulk(self, points: Points) -> Array:
        """Returns the inverse of the bulk modulus in the plane, 1 / (mu + lambda), as (cells, points)."""
        return np.broadcast_to(1 / (self.law.mu(points) + self.law.lambda_(points)), points.dx.shape)

    def check_closed(self, closed: Array) -> None:
        refuse_net_flux(self.solid, closed)

    def equilibrium(self, mesh: Mesh, solver: Solver) -> Equilibrium:
        """Solves for the skeleton dofs, and recovers each cell's stress and displacement from them. Collective."""
        sides = Sides(self.solid, mesh)
        space = SkeletonSpace(mesh, self.skeleton)
        free = self.stress.free
        kept = self.kept(sides, solver)
        applied = self.side_loads(sides, sides.traction)
        body_loads = self._body_loads(mesh)
        problem = self._problem(space, sides, kept, applied, body_loads)
        answer = solver(problem)
        unknowns = np.zeros((len(mesh.cells), self.stress.count))
        work = 0.0
        displacement = np.zeros((len(mesh.cells), self.output_element.size, 2))
        for points in self.chunks(mesh):
            cell = self._cell_system(points, sides, kept, body_loads)
            skeleton_dofs = space.gather(answer.primary, points)
            rhs = cell.work @ skeleton_dofs[..., None] + cell.given
            stress = cell.known.copy()
            if kept.space is not None and answer.multiplier is not None:
                stress += cell.kept @ kept.space.gather(answer.multiplier, points)[..., None]
            stress[:, free] = rhs[:, free]
            residual = rhs - cell.compliance @ stress
            # The work of the loads on the displacements that are their multipliers.
            work += float((applied[points.cells] * skeleton_dofs).sum() - (residual * cell.known).sum())
            unknowns[points.cells] = (cell.basis @ stress)[..., 0]
            moments = residual[:, self.stress.loaded, 0]
            displacement[points.cells] = self.improved_displacement(
                points, skeleton_dofs, unknowns[points.cells], moments
            )
        pressure = kept.pressure(mesh, answer)
        work = total(mesh.comm, work)
        return self.finished(Equilibrium(self.stress, sides, unknowns, pressure, displacement, work, problem, answer))

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        solid = self.solid
        equilibrium = self.equilibrium(mesh, solver)
        space = Space(mesh, vector(self.output_element))
        displacement = np.zeros(space.layout.size)
        displacement[space.cell_dofs(slice(None))] = equilibrium.displacement.reshape(
            len(mesh.cells), space.element.size
        )

        def stress(points: Points) -> Array:
            return self.components(points, equilibrium.tensors(points))

        def pressure(points: Points) -> Array:
            return self._pressure(points, equilibrium.tensors(points))[..., None]

        def strain(points: Points) -> Array:
            return self.law.elastic_strain(points, stress(points))

        def energy(points: Points) -> Array:
            return self.law.energy_density(points, stress(points))[..., None] / 2

        def traction(points: Points) -> Array:
            return (equilibrium.tensors(points).reshape(*points.x.shape, 2) * points.normal[:, :, None]).sum(axis=3)

        @cache
        def reactions() -> Reactions:
            constraints = equilibrium.problem.stiffness.constraints
            residual = residual_at_supports(equilibrium.problem, equilibrium.answer)
            skeleton_dofs = equilibrium.answer.primary
            return find_reactions(
                solid.supports, constraints, Resultants(mesh), skeleton_dofs, residual, traction, solid.loads
            )

        answer = replace(
            equilibrium.answer,
            primary=displacement,
            without_free_modes=partial(_without_free_modes, equilibrium, space),
        )
        fields = {
            solid.primary_name: Field(vector_components(2), space.values(displacement), self.output_element.degree),
            "pressure": Field(SCALAR, pressure, self.stress.degree, smoothed=True),
            "stress": Field(STRESS_COMPONENTS[2], stress, self.stress.degree, smoothed=True),
            "strain": Field(STRESS_COMPONENTS[2], strain, self.stress.degree, smoothed=True),
        }
        return Solution(
            mesh,
            count_unknowns(**{name: _count_dofs(mesh, element) for name, element in self.elements.items()}),
            {**fields, **stress_invariants(2)},
            equilibrium.compliance,
            equilibrium.answer.report,
            lambda: reactions().forces(),
            partial(solution_errors, solid, space, answer, fields) if solid.exact else None,
            self.law.energy_density,
            stored_energy=energy,
            balance=lambda: balance(solid, equilibrium.problem, equilibrium.answer, reactions()),
            tables=lambda: reactions().tables(),
        )

    def components(self, points: Points, tensors: Array) -> Array:
        """Returns xx, yy, zz and xy of the field "stress": the symmetric part, and the stress normal to the plane."""
        xx, xy, yx, yy = np.moveaxis(tensors, -1, 0)
        return np.stack([xx, yy, -self.law.unit[2] * self._pressure(points, tensors), (xy + yx) / 2], axis=-1)

    def _pressure(self, points: Points, tensors: Array) -> Array:
        """Returns the pressure -lambda div u, (cells, points), from the trace of the stress."""
        mu = self.law.mu(points)
        return (mu / (mu + self.law.lambda_(points)) - 1) * (tensors @ IDENTITY) / 2

    def _problem(self, space: Space, sides: Sides, kept: Kept, applied: Array, body_loads: Array) -> Problem:
        """Eliminates the stress in each cell, and returns the global problem for the skeleton and the kept dofs."""
        mesh = space.mesh
        free = self.stress.free
        size = self.skeleton.size
        width = size + (kept.space.element.size if kept.space else 0)
        blocks = np.zeros((len(mesh.cells), width, width + 1))
        with together(mesh.comm):
            for points in self.chunks(mesh):
                cell = self._cell_system(points, sides, kept, body_loads)
                # The columns are the stresses that the skeleton dofs, the kept dofs and the loads each cause.
                stresses = np.concatenate([np.zeros_like(cell.work), cell.kept, cell.known], axis=2)
                rhs = np.concatenate([cell.work, np.zeros_like(cell.kept), cell.given], axis=2)
                stresses[:, free] = rhs[:, free]
                blocks[points.cells, :size] = cell.work.swapaxes(1, 2) @ stresses
                blocks[points.cells, size:] = cell.kept.swapaxes(1, 2) @ (rhs - cell.compliance @ stresses)
        stiffness = blocks[:, :size, :size]
        load = space.sum_cells(in_cells(mesh, 0), lambda at: applied[at.cells] - blocks[at.cells, :size, -1])

        def on_linear_elements() -> Stiffness:
            assert self.skeleton.functionals is not None
            element = Stacked(*[linear(self.cell)] * self.skeleton.components)
            values = element.reference_values(self.skeleton.functionals.rule.points)
            embedding = np.tensordot(self.skeleton.functionals.weights, values)
            return skeleton_stiffness(
                self.solid, Space(mesh, element), lambda at: embedding.T @ stiffness[at.cells] @ embedding
            )

        rows = blocks[:, size:]
        return Problem(
            skeleton_stiffness(self.solid, space, lambda points: stiffness[points.cells]),
            load,
            kept.multiplier(space, rows[..., :size], -rows[..., size:-1], -rows[..., -1]),
            on_linear_elements,
        )

    def side_loads(self, sides: Sides, traction: Array) -> Array:
        """Gives the work (cells, skeleton dofs) of a traction on the cells' sides."""
        loads = np.zeros((len(sides.lengths), self.skeleton.size))
        moments = (self.trace.on_line.T * LINE.weights) @ traction * sides.lengths[..., None, None]
        for axis in range(2):
            loads[:, self.skeleton.part_dofs[axis]] = moments[..., axis].reshape(len(loads), self.trace.size)
        return loads

    def _body_loads(self, mesh: Mesh) -> Array:
        """Gives the work (cells, displacements of a cell, 2) of the body forces."""
        displacements = self.stress.displacements
        result = np.zeros((len(mesh.cells), len(displacements), 2))
        for load in self.solid.loads:
            chunks = load.chunks(mesh, 3) if load.boundary is None else ()
            with together(mesh.comm):
                for points in chunks:
                    forces = load.density(points) * points.dx[..., None]
                    add_at(result, points.indices, points.rule.values(displacements).swapaxes(-1, -2) @ forces)
        return result

    def _cell_system(self, points: Points, sides: Sides, kept: Kept, body_loads: Array) -> CellSystem:
        """Returns these cells' equations, in a basis whose free stresses are orthonormal in energy."""
        element = self.stress
        jacobian = points.jacobian[:, 0]
        forces = np.einsum("q,qm,sqkn->knsm", LINE.weights, self.trace.on_line, element.side_forces)
        work = np.zeros((points.count, element.count, self.skeleton.size))
        for axis in range(2):
            work[..., self.skeleton.part_dofs[axis]] = np.tensordot(
                jacobian[:, axis], forces.reshape(2, element.count, -1), 1
            )
        if self.has_rotation:
            hats = points.rule.values(self.cell.linear) * points.rule.weights[:, None]
            torques = (SKEW @ element.reference(points.rule)).T @ hats / self.solid.mesh.extent
            work[..., self.skeleton.part_dofs[2]] = -points.determinant[..., None] * torques

        prescribed = sides.displacement[points.cells] * sides.is_exterior[points.cells, :, None, None]
        nodes = self.trace.on_line
        missed = prescribed - nodes @ (nodes.T * LINE.weights * nodes.shape[1]) @ prescribed
        given = np.tensordot(missed * LINE.weights[:, None] @ jacobian[:, None], element.side_forces, 3)

        bases, offsets = kept.shared(points)
        known = np.zeros((points.count, element.count, 1))
        stresses = np.zeros((points.count, element.count, bases.shape[2]))
        known[:, element.shared] = offsets
        stresses[:, element.shared] = bases
        pulled = body_loads[points.cells] @ points.inverse[:, 0].swapaxes(1, 2)
        known[:, element.loaded] = -pulled.reshape(points.count, -1, 1)

        root = self._root_of_compliance(points, kept)
        count = element.free.stop
        basis = np.tile(np.eye(element.count), (points.count, 1, 1))
        basis[:, :count] = root[:, :count]
        basis = np.linalg.inv(basis)
        compliance = root[:, count:].swapaxes(1, 2) @ root[:, count:]
        tested = basis.swapaxes(1, 2)
        return CellSystem(basis, compliance, tested @ work, tested @ given[..., None], known, stresses)

    def _root_of_compliance(self, points: Points, kept: Kept) -> Array:
        """Gives the upper triangular R of the compliance R'R, without forming that.

        The energy has three orthogonal parts: the deviator, half the trace less its mean, and that mean.
        """
        values = self.stress.values(points).dense()
        inverse_bulk = self.inverse_bulk(points) * points.dx
        half_trace = IDENTITY / 2 @ values
        areas = points.dx.sum(axis=1, keepdims=True)
        inverse_bulk_integral = inverse_bulk.sum(axis=1, keepdims=True)
        mean = (inverse_bulk / np.where(inverse_bulk_integral, inverse_bulk_integral, 1))[:, None] @ half_trace
        with np.errstate(divide="ignore"):
            bulk = kept.bulk_modulus(points, areas / inverse_bulk_integral)
        mean = np.where(inverse_bulk_integral[..., None], mean, (points.dx / areas)[:, None] @ half_trace)
        deviator = _DEVIATOR @ values * np.sqrt(points.dx / (2 * self.law.mu(points)))[..., None, None]
        parts = [
            deviator.reshape(points.count, -1, self.stress.count),
            (half_trace - mean) * np.sqrt(inverse_bulk)[..., None],
            mean * np.sqrt(areas / bulk)[..., None],
        ]
        return np.asarray(np.linalg.qr(np.concatenate(parts, axis=1), "r"))


def _without_free_modes(equilibrium: Equilibrium, space: Space, displacement: Array) -> Array:
    """Returns the displacement less the free rigid-body modes that the solver would take from its edge values."""
    skeleton_space = equilibrium.problem.stiffness.space
    values = space.values(displacement)
    no_rotation = (0, 0), (0, 0), (0, skeleton_space.element.components - 2)
    on_edges = skeleton_space.layout.update_ghosts(
        skeleton_space.interpolate(lambda points: np.pad(values(points), no_rotation))
    )
    rigid_part = skeleton_space.values(on_edges - equilibrium.answer.without_free_modes(on_edges))
    return displacement - space.interpolate(lambda points: rigid_part(points)[..., :2])


def _count_dofs(mesh: Mesh, element: Element) -> int:
    """Counts the dofs of the element's conforming space on all ranks, without numbering them. Collective."""
    edges = (3 * mesh.total_cells + total(mesh.comm, len(mesh.exterior.cells))) // 2
    return element.block * int(np.dot(element.counts, [mesh.vertices.total, edges, mesh.total_cells]))
