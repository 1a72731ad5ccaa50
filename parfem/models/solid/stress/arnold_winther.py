"""The symmetric stresses of Arnold and Winther, with 24 dofs in a cell and a linear displacement.

The values at the vertices cannot be hybridised. They stay as the multiplier of a saddle point problem, and include the
pressure, so that one form serves every Poisson ratio.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from parfem.arrays import Array, add_at
from parfem.fem.assembly import Form
from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.lagrange import discontinuous
from parfem.fem.elements.stress import SYMMETRIC, arnold_winther, congruence, trace
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Multiplier
from parfem.fem.solving import Solver
from parfem.fem.space import Space
from parfem.mesh.cells import TRIANGLE
from parfem.mesh.quadrature import gauss
from parfem.models.solid.stress.hybrid import IDENTITY, Equilibrium, HybridMethod, Kept
from parfem.models.solid.stress.sides import Sides
from parfem.models.solid.stress.vertices import VertexStresses
from parfem.parallel.collective import together, total

EQUILATERAL = np.array([[1, 0.5], [0, 0.75**0.5]])  # the map from the reference triangle onto one with sides of 1
_FIT = gauss(TRIANGLE, 4)


class ArnoldWinther(HybridMethod):
    """This method has symmetric cubic stresses with a linear divergence, and postprocesses a quadratic displacement."""

    # An iteration would have to go far below the usual tolerance to keep up with the third order.
    has_multigrid = False
    stress = arnold_winther()
    trace = trace(2)
    output_element = discontinuous(TRIANGLE, 2)

    @property
    def elements(self) -> dict[str, Element]:
        return {"stress": self.stress, "displacement": vector(discontinuous(TRIANGLE, 1))}

    def kept(self, sides: Sides, solver: Solver) -> Kept:
        return _KeptAtVertices(self, sides)

    def improved_displacement(self, points: Points, skeleton_dofs: Array, stress: Array, moments: Array) -> Array:
        """Returns the quadratic that best fits the stress's strain, and the method's displacement as its projection."""
        points = points.with_rule(_FIT)
        tensors = self.stress.tensors(points, stress)
        mean = (tensors @ IDENTITY / 2)[..., None]
        shear = np.asarray(self.law.mu(points))[..., None]
        strain = (tensors - mean * IDENTITY) / (2 * shear) + mean * self.inverse_bulk(points)[..., None] * IDENTITY / 2
        pulled = (strain @ congruence(points.jacobian[:, 0])).reshape(points.count, -1)
        return (np.hstack([pulled, moments]) @ _quadratic_fit().T).reshape(-1, 6, 2) @ points.inverse[:, 0]

    def finished(self, equilibrium: Equilibrium) -> Equilibrium:
        """Imposes the trace condition of Remark 3.7 on closed bodies, where only it determines the mean pressure."""
        sides = equilibrium.sides
        skeleton_space = equilibrium.problem.stiffness.space
        mesh = sides.mesh
        closed = self.closed_bodies(sides)
        if not closed.any():
            return equilibrium
        floating = self.incompressible_bodies(sides)
        sums = np.zeros((len(closed), 2))
        for points in self.chunks(mesh):
            body = points.label("body")
            weights = points.dx * np.where(floating[body, None], 1.0, self.inverse_bulk(points))
            edge_means = skeleton_space.gather(equilibrium.answer.primary, points).reshape(-1, 3, 2, 2).mean(axis=2)
            exterior_lengths = (sides.lengths * sides.is_exterior)[points.cells]
            outflow = (edge_means * sides.normals[points.cells]).sum(axis=2) * exterior_lengths
            swelling = (equilibrium.tensors(points) @ IDENTITY / 2 * weights).sum(axis=1)
            add_at(sums, body, np.column_stack([swelling - outflow.sum(axis=1) * ~floating[body], weights.sum(axis=1)]))
        return replace(equilibrium, pressure=(closed * np.divide(*total(mesh.comm, sums).T))[mesh.labels["body"]])

    def closed_bodies(self, sides: Sides) -> Array:
        """Says for each body whether its whole boundary is supported in the normal direction. Collective."""
        is_open = sides.is_exterior & (abs(sides.free[:, :, 0] @ sides.normals[..., None]).max(axis=(2, 3)) > 1e-7)
        return self._bodies_without(sides, is_open.any(axis=1))

    def incompressible_bodies(self, sides: Sides) -> Array:
        """Says for each body whether all its cells have an infinite bulk modulus. Collective."""
        is_compressible = np.zeros(len(sides.lengths), bool)
        with together(sides.mesh.comm):
            for points in in_cells(sides.mesh, 0):
                is_compressible[points.cells] = self.inverse_bulk(points)[:, 0] > 0
        return self._bodies_without(sides, is_compressible)

    def _bodies_without(self, sides: Sides, cells: Array) -> Array:
        """Says for each body whether none of its cells is in the mask `cells`. Collective."""
        counts = np.bincount(sides.mesh.labels["body"][cells], minlength=len(self.solid.rigid_modes.bodies))
        return total(sides.mesh.comm, counts) == 0


class _KeptAtVertices(Kept):
    """The kept dofs are the stresses at the vertices, as far as the traction conditions leave them free."""

    space: Space

    def __init__(self, method: ArnoldWinther, sides: Sides) -> None:
        self._method = method
        self._vertices = VertexStresses(sides)
        self.space = self._vertices.space
        self._floating = method.closed_bodies(sides) & method.incompressible_bodies(sides)

    def shared(self, points: Points) -> tuple[Array, Array]:
        pull = SYMMETRIC.T @ congruence(points.inverse) @ SYMMETRIC * points.determinant[..., None, None]
        bases = np.einsum("cvtb,vw->cvtwb", pull @ self._vertices.bases[points.cells], np.eye(3))
        offsets = pull @ self._vertices.offsets[points.cells, :, :, None]
        return bases.reshape(points.count, 9, -1), offsets.reshape(points.count, 9, 1)

    def multiplier(self, skeleton_space: Space, coupling: Array, compliance: Array, load: Array) -> Multiplier:
        space = self.space
        vertices = self._vertices
        size = self.space.element.size

        def weights(points: Points) -> Array:
            return (points.dx / (6 * self._method.law.mu(points)))[..., None] * np.eye(size)

        def penalty(points: Points) -> Array:
            return compliance[points.cells] + weights(points) * space.gather(vertices.is_unused, points)[:, None]

        def schur(points: Points) -> Array:
            return penalty(points) + weights(points)

        return Multiplier(
            space,
            Form(space, skeleton_space, 0, lambda points: coupling[points.cells]),
            Form(space, space, 0, penalty),
            Form(space, space, 0, schur),
            space.sum_cells(in_cells(space.mesh, 0), lambda points: load[points.cells]),
            self._method.check_closed,
            undetermined=vertices.identity * self._floating[space.body],
        )


@cache
def _quadratic_fit() -> Array:
    """Returns the least-squares map to a quadratic displacement's 12 nodal values, on the reference cell.

    It acts on the strain at the points of _FIT, followed by the displacement's projection onto linear functions.
    """
    hats = TRIANGLE.linear(_FIT.points)
    root = np.sqrt(_FIT.weights)
    gradient = np.einsum("ik,qjn->qijnk", np.eye(2), TRIANGLE.quadratic.gradient(_FIT.points))
    strain = (gradient + gradient.swapaxes(1, 2)).reshape(-1, 12) / 2
    projection = np.linalg.pinv(hats * root[:, None]) @ (TRIANGLE.quadratic(_FIT.points) * root[:, None])
    # The misfit is measured on the equilateral triangle, so that it does not matter which corner comes first.
    pull = np.linalg.inv(EQUILATERAL).T
    weights = block_diag(np.kron(np.diag(root), congruence(pull)), np.kron(100 * np.eye(3), pull))
    return np.linalg.pinv(weights @ np.vstack([strain, np.kron(projection, np.eye(2))])) @ weights
