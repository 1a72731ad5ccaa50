"""The Hellinger-Reissner principle (3.22) in H(div), hybridised after Arnold and Brezzi.

Each cell has its own stress, which balances its load exactly. Displacements on the edges are the multipliers that
make the tractions continuous. Eliminating the stress leaves a stiffness for them, and a saddle point problem if some
stress unknowns are kept: those that cells share, or the mean pressure of a nearly incompressible cell.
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
from parfem.models.solid.stress.joints import JointSpace, joint_stiffness
from parfem.models.solid.stress.sides import Sides, refuse_points
from parfem.models.solid.tensors import STRESS_COMPONENTS, stress_invariants
from parfem.parallel.collective import together, total

IDENTITY = np.eye(2).ravel()
# Orthonormal, on the entries xx, xy, yx, yy.
_DEVIATOR = np.array([[0.5**0.5, 0, 0, -(0.5**0.5)], [0, 1, 0, 0], [0, 0, 1, 0]])


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A solved stress: in each cell, a function of the element less a constant pressure."""

    element: Stress
    sides: Sides
    unknowns: Array
    pressure: Array
    displacement: Array  # (cells, nodes, 2)
    compliance: float
    problem: Problem
    answer: Answer

    def tensors(self, points: Points) -> Array:
        """(cells, points, 4), and not symmetric unless the element is."""
        own = self.element.tensors(points, self.unknowns[points.cells])
        return own - self.pressure[points.cells, None, None] * IDENTITY

    def divergence(self, points: Points) -> Array:
        return self.element.divergence(points, self.unknowns[points.cells])


@dataclass(frozen=True, eq=False)
class CellSystem:
    """Holds each cell's equations, compliance @ y = work @ joints + given, for the stress basis @ y.

    The free stresses of the basis are orthonormal in energy, and orthogonal to the others. In the element's own basis
    the compliance has the condition of the aspect ratio to the fourth, and eliminating with it gives rigid motions more
    energy, by round-off, than the bending of a slender body has.
    """

    basis: Array
    compliance: Array  # zero in the rows and columns of the free stresses, where it would be the identity
    work: Array
    given: Array  # the work on the part of a prescribed displacement that the edge unknowns miss
    known: Array  # the part of y that the loads determine
    kept: Array  # the y of each kept unknown


class Kept:
    """The stress unknowns that are not eliminated. By default there are none."""

    space: Space | None = None  # of those that stand for the element's shared unknowns

    def bulk_modulus(self, points: Points, mean: Array) -> Array:
        """What the eliminated stress has of the cell's mean one."""
        return mean

    def shared(self, points: Points) -> tuple[Array, Array]:
        """The element's shared unknowns are the first array times the cell's kept ones, plus the second."""
        return np.zeros((points.count, 0, 0)), np.zeros((points.count, 0, 1))

    def multiplier(
        self, joints: Space, stiffness: Array, coupling: Array, compliance: Array, load: Array
    ) -> Multiplier | None:
        """From the blocks that the elimination leaves in each cell."""
        return None

    def pressure(self, mesh: Mesh, answer: Answer) -> Array:
        return np.zeros(len(mesh.cells))


class HybridMethod(Method):
    lacks = ~Feature(0)
    stress: Stress
    trace: Trace
    shown: Scalar  # the discontinuous element of the improved displacement
    has_rotation = False  # a continuous one

    @abstractmethod
    def kept(self, sides: Sides, solver: Solver) -> Kept: ...

    def improved_displacement(self, points: Points, joints: Array, stress: Array, moments: Array) -> Array:
        """(cells, nodes, 2). `moments` are the method's own displacement, dual to the element's loaded stresses."""
        return self.joint.reference_values(self.cell.vertices)[:, :2].dot(joints.T).transpose(2, 0, 1)

    def finished(self, equilibrium: Equilibrium) -> Equilibrium:
        return equilibrium

    @cached_property
    def joint(self) -> Stacked:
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

    def flexibility(self, points: Points) -> Array:
        """(cells, points): the inverse of the bulk modulus in the plane."""
        return np.broadcast_to(1 / (self.law.mu(points) + self.law.lambda_(points)), points.dx.shape)

    def check_closed(self, closed: Array) -> None:
        refuse_net_flux(self.solid, closed)

    def equilibrium(self, mesh: Mesh, solver: Solver) -> Equilibrium:
        sides = Sides(self.solid, mesh)
        space = JointSpace(mesh, self.joint)
        free = self.stress.free
        kept = self.kept(sides, solver)
        applied = self.side_loads(sides, sides.traction)
        body_loads = self._body_loads(mesh)
        problem = self._problem(space, sides, kept, applied, body_loads)
        answer = solver(problem)
        unknowns = np.zeros((len(mesh.cells), self.stress.count))
        work = 0.0
        displacement = np.zeros((len(mesh.cells), self.shown.size, 2))
        for points in self.chunks(mesh):
            cell = self._cell_system(points, sides, kept, body_loads)
            joints = space.gather(answer.primary, points)
            driving = cell.work @ joints[..., None] + cell.given
            stress = cell.known.copy()
            if kept.space is not None and answer.multiplier is not None:
                stress += cell.kept @ kept.space.gather(answer.multiplier, points)[..., None]
            stress[:, free] = driving[:, free]
            rest = driving - cell.compliance @ stress
            # The work of the loads on the displacements that are their multipliers.
            work += float((applied[points.cells] * joints).sum() - (rest * cell.known).sum())
            unknowns[points.cells] = (cell.basis @ stress)[..., 0]
            moments = rest[:, self.stress.loaded, 0]
            displacement[points.cells] = self.improved_displacement(points, joints, unknowns[points.cells], moments)
        pressure = kept.pressure(mesh, answer)
        work = total(mesh.comm, work)
        return self.finished(Equilibrium(self.stress, sides, unknowns, pressure, displacement, work, problem, answer))

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        solid = self.solid
        found = self.equilibrium(mesh, solver)
        space = Space(mesh, vector(self.shown))
        displacement = np.zeros(space.layout.size)
        displacement[space.cell_dofs(slice(None))] = found.displacement.reshape(len(mesh.cells), space.element.size)

        def stress(points: Points) -> Array:
            return self.components(points, found.tensors(points))

        def pressure(points: Points) -> Array:
            return self._pressure(points, found.tensors(points))[..., None]

        def strain(points: Points) -> Array:
            return self.law.elastic_strain(points, stress(points))

        def energy(points: Points) -> Array:
            return self.law.energy_density(points, stress(points))[..., None] / 2

        def traction(points: Points) -> Array:
            return (found.tensors(points).reshape(*points.x.shape, 2) * points.normal[:, :, None]).sum(axis=3)

        @cache
        def reactions() -> Reactions:
            constraints = found.problem.stiffness.constraints
            residual = residual_at_supports(found.problem, found.answer)
            joints = found.answer.primary
            return find_reactions(
                solid.supports, constraints, Resultants(mesh), joints, residual, traction, solid.loads
            )

        answer = replace(found.answer, primary=displacement, without_free_motions=partial(_settled, found, space))
        fields = {
            solid.primary_name: Field(vector_components(2), space.values(displacement), self.shown.degree),
            "pressure": Field(SCALAR, pressure, self.stress.degree, smoothed=True),
            "stress": Field(STRESS_COMPONENTS[2], stress, self.stress.degree, smoothed=True),
            "strain": Field(STRESS_COMPONENTS[2], strain, self.stress.degree, smoothed=True),
        }
        return Solution(
            mesh,
            count_unknowns(**{name: _count(mesh, element) for name, element in self.elements.items()}),
            {**fields, **stress_invariants(2)},
            found.compliance,
            found.answer.report,
            lambda: reactions().forces(),
            partial(solution_errors, solid, space, answer, fields) if solid.exact else None,
            self.law.energy_density,
            stored_energy=energy,
            balance=lambda: balance(solid, found.problem, found.answer, reactions()),
            tables=lambda: reactions().tables(),
        )

    def components(self, points: Points, tensors: Array) -> Array:
        """Those of the field "stress": the symmetric part, and what holds the body in its plane."""
        xx, xy, yx, yy = np.moveaxis(tensors, -1, 0)
        return np.stack([xx, yy, -self.law.unit[2] * self._pressure(points, tensors), (xy + yx) / 2], axis=-1)

    def _pressure(self, points: Points, tensors: Array) -> Array:
        mu = self.law.mu(points)
        return (mu / (mu + self.law.lambda_(points)) - 1) * (tensors @ IDENTITY) / 2

    def _problem(self, space: Space, sides: Sides, kept: Kept, applied: Array, body_loads: Array) -> Problem:
        mesh = space.mesh
        free = self.stress.free
        size = self.joint.size
        width = size + (kept.space.element.size if kept.space else 0)
        blocks = np.zeros((len(mesh.cells), width, width + 1))
        with together(mesh.comm):
            for points in self.chunks(mesh):
                cell = self._cell_system(points, sides, kept, body_loads)
                # The columns are the stresses that the joints, the kept unknowns and the loads each cause.
                stresses = np.concatenate([np.zeros_like(cell.work), cell.kept, cell.known], axis=2)
                driving = np.concatenate([cell.work, np.zeros_like(cell.kept), cell.given], axis=2)
                stresses[:, free] = driving[:, free]
                blocks[points.cells, :size] = cell.work.swapaxes(1, 2) @ stresses
                blocks[points.cells, size:] = cell.kept.swapaxes(1, 2) @ (driving - cell.compliance @ stresses)
        stiffness = blocks[:, :size, :size]
        load = space.sum_cells(in_cells(mesh, 0), lambda at: applied[at.cells] - blocks[at.cells, :size, -1])

        def on_linear_elements() -> Stiffness:
            assert self.joint.functionals is not None
            element = Stacked(*[linear(self.cell)] * self.joint.components)
            values = element.reference_values(self.joint.functionals.rule.points)
            embedding = np.tensordot(self.joint.functionals.weights, values)
            return joint_stiffness(
                self.solid, Space(mesh, element), lambda at: embedding.T @ stiffness[at.cells] @ embedding
            )

        rows = blocks[:, size:]
        return Problem(
            joint_stiffness(self.solid, space, lambda points: stiffness[points.cells]),
            load,
            kept.multiplier(space, stiffness, rows[..., :size], -rows[..., size:-1], -rows[..., -1]),
            on_linear_elements,
        )

    def side_loads(self, sides: Sides, traction: Array) -> Array:
        """Gives the work (cells, joint unknowns) of a traction on the cells' sides."""
        loads = np.zeros((len(sides.lengths), self.joint.size))
        moments = (self.trace.on_line.T * LINE.weights) @ traction * sides.lengths[..., None, None]
        for axis in range(2):
            loads[:, self.joint.part_dofs[axis]] = moments[..., axis].reshape(len(loads), self.trace.size)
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
        element = self.stress
        jacobian = points.jacobian[:, 0]
        forces = np.einsum("q,qm,sqkn->knsm", LINE.weights, self.trace.on_line, element.side_forces)
        work = np.zeros((points.count, element.count, self.joint.size))
        for axis in range(2):
            work[..., self.joint.part_dofs[axis]] = np.tensordot(
                jacobian[:, axis], forces.reshape(2, element.count, -1), 1
            )
        if self.has_rotation:
            hats = points.rule.values(self.cell.linear) * points.rule.weights[:, None]
            torques = (SKEW @ element.reference(points.rule)).T @ hats / self.solid.mesh.extent
            work[..., self.joint.part_dofs[2]] = -points.determinant[..., None] * torques

        wanted = sides.displacement[points.cells] * sides.is_exterior[points.cells, :, None, None]
        nodes = self.trace.on_line
        missed = wanted - nodes @ (nodes.T * LINE.weights * nodes.shape[1]) @ wanted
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
        flexibility = self.flexibility(points) * points.dx
        half_trace = IDENTITY / 2 @ values
        areas = points.dx.sum(axis=1, keepdims=True)
        yielding = flexibility.sum(axis=1, keepdims=True)
        mean = (flexibility / np.where(yielding, yielding, 1))[:, None] @ half_trace
        with np.errstate(divide="ignore"):
            bulk = kept.bulk_modulus(points, areas / yielding)
        mean = np.where(yielding[..., None], mean, (points.dx / areas)[:, None] @ half_trace)
        deviator = _DEVIATOR @ values * np.sqrt(points.dx / (2 * self.law.mu(points)))[..., None, None]
        parts = [
            deviator.reshape(points.count, -1, self.stress.count),
            (half_trace - mean) * np.sqrt(flexibility)[..., None],
            mean * np.sqrt(areas / bulk)[..., None],
        ]
        return np.asarray(np.linalg.qr(np.concatenate(parts, axis=1), "r"))


def _settled(found: Equilibrium, space: Space, displacement: Array) -> Array:
    """Less the free rigid motions that the solver would take from its values on the edges."""
    joints = found.problem.stiffness.space
    values = space.values(displacement)
    no_rotation = (0, 0), (0, 0), (0, joints.element.components - 2)
    on_edges = joints.layout.update_ghosts(joints.interpolate(lambda points: np.pad(values(points), no_rotation)))
    motion = joints.values(on_edges - found.answer.without_free_motions(on_edges))
    return displacement - space.interpolate(lambda points: motion(points)[..., :2])


def _count(mesh: Mesh, element: Element) -> int:
    edges = (3 * mesh.total_cells + total(mesh.comm, len(mesh.exterior.cells))) // 2
    return element.block * int(np.dot(element.counts, [mesh.vertices.total, edges, mesh.total_cells]))
