"""The forces and moments that supports exert on a solid or a fluid, and whether they balance the loads."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.constraints import Constraints
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, on_group
from parfem.fem.problem import RigidBodyModes
from parfem.fem.space import Function, Space
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.select import union
from parfem.models.boundaries import is_exterior, member_keys, members_where
from parfem.models.loads import Load
from parfem.models.solid.supports import AXIS, Supports
from parfem.parallel.collective import total

_PLANES = {2: [(0, 1)], 3: [(1, 2), (2, 0), (0, 1)]}  # of the rotations about z, or about x, y and z


def rigid_body_modes(mesh: Mesh, bodies: Bodies, with_rotations: bool) -> RigidBodyModes:
    """Gives each body's translations and then its rotations. An axisymmetric body can only move along its axis."""
    dim = mesh.dim
    if mesh.is_axisymmetric:
        return RigidBodyModes(bodies, 1, lambda points: np.broadcast_to([[0.0], [1.0]], (*points.x.shape, 1)))
    planes = list(combinations(range(dim), 2)) if with_rotations else []

    def values(points: Points) -> Array:
        body = points.label("body")
        return _modes((points.x - bodies.centres[body, None]) / bodies.sizes[body, None, None], planes)

    return RigidBodyModes(bodies, dim + len(planes), values)


class Resultants:
    """Resultants sums a system of forces by its work on the translations and the rotations about the mesh's centre.

    The rotations are divided by the mesh's extent, so that all the sums are forces. At finite strain the forces act at
    x + `displacement`.
    """

    def __init__(self, mesh: Mesh, displacement: Function | None = None) -> None:
        self._mesh = mesh
        self._displacement = displacement
        self._centre = mesh.bounds.mean(axis=0)
        self._planes = [] if mesh.is_axisymmetric else _PLANES[mesh.dim]
        self.count = mesh.dim + len(self._planes)

    def motions(self, points: Points) -> Array:
        """Returns those rigid-body modes at the points, (cells, points, dim, count)."""
        x = points.x if self._displacement is None else points.x + self._displacement(points)
        return _modes((x - self._centre) / self._mesh.extent, self._planes)

    def moment(self, work: Array, about: Array | float = 0.0) -> Array:
        """Gives the moment about a point: a number in 2D, and a vector in 3D."""
        force = work[: self._mesh.dim]
        arm = self._centre - about
        shifts = [arm[i] * force[j] - arm[j] * force[i] for i, j in self._planes]
        return (work[self._mesh.dim :] * self._mesh.extent + shifts).squeeze()

    def imbalance(self, work: Array, gross: float, with_moments: bool = True) -> float:
        """Returns the size of the resultants that should cancel, over `gross`.

        In axisymmetry only the axial force counts, since hoop stresses carry the radial ones.
        """
        wanted = slice(1, 2) if self._mesh.is_axisymmetric else slice(None if with_moments else self._mesh.dim)
        return float(np.linalg.norm(work[wanted]) / gross) if gross > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Reactions:
    """Reactions holds the resultants of the supports: `work` has each one's work on the modes of `resultants`."""

    resultants: Resultants
    work: dict[str, Array]
    total: Array  # of all supports, with both sides of periodic ones
    gross: float  # the sum of the sizes of their nodal forces
    dim: int
    reference_points: dict[str, Array]  # of the rigid boundaries
    poses: dict[str, dict[str, Array]]  # of the rigid boundaries, as the summary has them

    def forces(self) -> dict[str, Array]:
        return {name: work[: self.dim] for name, work in self.work.items()}

    def tables(self) -> dict[str, dict[str, Any]]:
        """Gives the summary's rigid motions, and its moments about the origin or the reference point.

        The forces on an axisymmetric body have no moment.
        """
        tables: dict[str, dict[str, Any]] = {}
        if self.resultants.count > self.dim:
            moment = self.resultants.moment
            tables["moments"] = {
                name: moment(work, self.reference_points.get(name, 0.0)) for name, work in self.work.items()
            }
        if self.poses:
            tables["rigid"] = self.poses
        return tables


def find_reactions(
    supports: Supports,
    constraints: Constraints,
    resultants: Resultants,
    displacement: Array,
    residual: Array,
    traction: Function,
    loads: list[Load],
    distributed: Mapping[str, Array] = {},
    finite_poses: Array | None = None,
) -> Reactions:
    """Returns the reactions of the supports, from the residual of a solution. Collective.

    `residual` is the internal forces, those of springs included, less the loads. It must be right where supports act.
    `traction` is the computed stress times the normal, on facets. It decides how supports that meet share a nodal
    force. `distributed` has any further nodal forces that a support exerts. At finite strain, `finite_poses` says where
    the rigid boundaries are.
    """
    space = constraints.space
    comm = constraints.comm
    owned = space.layout.owned
    exerted = [*distributed.items(), *((s.name, s.forces(space, displacement)) for s in supports.springs)]
    cells = constraints.cells
    for _, forces in exerted:
        cells = np.union1d(cells, space.cells_touching(np.flatnonzero(forces)))
    motions = space.interpolate(_padded(resultants.motions, space), (resultants.count,), cells)

    def work_of(forces: Array) -> Array:
        return total(comm, forces[:owned] @ motions[:owned])

    guesses = _guesses(supports, space, traction, loads) if constraints.shares_dofs else {}
    work = constraints.reactions(residual, motions, guesses)
    for name, forces in exerted:
        work[name] = work.get(name, 0) + work_of(forces)
    whole = sum(work.values(), np.zeros(resultants.count))
    if constraints.periodic:
        periodic_forces = constraints.periodic_forces(residual, guesses)
        whole = whole + work_of(periodic_forces)
        for periodic in constraints.periodic:
            on_second = np.zeros(space.layout.size)
            on_second[periodic.dofs[periodic.is_second]] = 1
            # The forces of other periodic sides cancel along its rim, but their moments don't.
            others = sum(guesses.get(item.support, 0) for item in constraints.periodic if item is not periodic)
            own = work_of((periodic_forces - others) * on_second)
            own[: space.mesh.dim] = work_of(periodic_forces * on_second)[: space.mesh.dim]
            work[periodic.support] = work.get(periodic.support, 0) + own
    work.pop(AXIS, None)
    nodal = [residual - constraints.project(residual, transposed=True), *(forces for _, forces in exerted)]
    gross = total(comm, float(sum(abs(forces[:owned]).sum() for forces in nodal)))
    poses = supports.small_poses(constraints, displacement) if finite_poses is None else finite_poses
    reference_points = {}
    reported_poses = {}
    for rigid, pose in zip(supports.rigid, poses, strict=True):
        reference_points[rigid.name] = (rigid.point if finite_poses is None else rigid.point + pose[:3])[: rigid.dim]
        reported_poses[rigid.name] = rigid.as_data(pose)
    return Reactions(resultants, work, whole, gross, space.mesh.dim, reference_points, reported_poses)


def _modes(arms: Array, planes: list[tuple[int, int]]) -> Array:
    """Returns the translations and the rotations in `planes`, (..., dim, modes), at the positions `arms` (..., dim)."""
    dim = arms.shape[-1]
    result = np.zeros((*arms.shape, dim + len(planes)))
    result[..., :dim] = np.eye(dim)
    for column, (i, j) in enumerate(planes, dim):
        result[..., i, column] = -arms[..., j]
        result[..., j, column] = arms[..., i]
    return result


def _padded(motions: Function, space: Space) -> Function:
    """Pads the modes with zeros, since a hybrid method's space may have a further component that no support acts on."""
    further = (0, space.element.components - space.mesh.dim)
    return lambda points: np.pad(motions(points), ((0, 0), (0, 0), further, (0, 0)))


def _guesses(supports: Supports, space: Space, traction: Function, loads: list[Load]) -> dict[str, Array]:
    """Gives each support's nodal forces as the stress on its own facets implies them, less the loads on those."""
    mesh = space.mesh
    groups: dict[str, list[Group]] = {}
    named = [(item.name, item.group) for item in supports.dirichlet]
    for name, position in named + [(item.name, side) for item in supports.periodic for side in item.groups]:
        if mesh.groups[position].dim == mesh.dim - 1:
            groups.setdefault(name, []).append(mesh.groups[position])
    on_facets = [
        (member_keys(mesh.groups[whole]), load.on(mesh))
        for load in loads
        for whole in (load.boundary.wholes if load.boundary else ())
        if mesh.groups[whole].dim == mesh.dim - 1
    ]

    def nodal_forces(facets: Group, density: Function) -> Array:
        chunks = on_group(mesh, facets, 2 * space.element.degree)
        return space.sum_cells(
            chunks, lambda at: integrate_values(at, density(at), space.element.values(at)[: mesh.dim])
        )

    guesses = {}
    for name, parts in groups.items():
        facets = union(parts)
        facets = members_where(facets, is_exterior(mesh, facets))  # within the body, the stress has two sides
        guesses[name] = nodal_forces(facets, traction)
        for keys, density in on_facets:
            guesses[name] -= nodal_forces(members_where(facets, np.isin(member_keys(facets), keys)), density)
    return guesses
