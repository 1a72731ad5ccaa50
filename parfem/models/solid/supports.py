"""The supports of a solid or a fluid: Dirichlet conditions, slip walls, springs, periodic sides, rigid boundaries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from parfem.arrays import Array, add_at
from parfem.case.expression import Expression
from parfem.case.path import along_path, is_zero
from parfem.case.schema import PeriodicTable
from parfem.case.values import EXACT
from parfem.errors import InputError, place
from parfem.fem.constraints import Constraints
from parfem.fem.elements.element import vector
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.fem.equations import PeriodicConstraints
from parfem.fem.kinematics import ON_AXIS
from parfem.fem.periodic import periodic_constraints, translation_between
from parfem.fem.reference_points import BorderedConstraints
from parfem.fem.space import Function, Space
from parfem.fem.terms import Term
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.select import entities_named
from parfem.models.boundaries import Boundary, as_function, is_exterior, members_where
from parfem.models.solid.dirichlet import Dirichlet, dirichlet_equations
from parfem.models.solid.guides import guided_by_periodicity, guided_by_supports, refuse_overlaps
from parfem.models.solid.rigid import RigidBoundary, read_rigid
from parfem.models.solid.support_terms import SupportTerm, read_support_terms
from parfem.parallel.collective import anywhere, first, largest, total
from parfem.parallel.layout import Layout

AXIS = "the axis of symmetry"  # the name of the condition u_r = 0 there, which is no support and has no reaction


@dataclass(frozen=True, eq=False)
class PeriodicSides:
    """PeriodicSides are two groups, of which a translation maps the first onto the second.

    The jump is u(second) - u(first).
    """

    name: str  # of the reaction, which is the force on the second
    groups: tuple[int, int]
    jump: Sequence[Expression] | None
    label: str

    def jump_vector(self, dim: int) -> Array:
        return np.zeros(dim) if self.jump is None else np.array([item.constant() for item in self.jump])

    def along_path(self, load: float) -> "PeriodicSides":
        return replace(self, jump=self.jump and [along_path(item, load) for item in self.jump])

    def constraints(self, space: Space) -> PeriodicConstraints:
        sides = space.mesh.groups[self.groups[0]], space.mesh.groups[self.groups[1]]
        return periodic_constraints(space, sides, self.jump_vector(space.mesh.dim), self.name, self.label)


@dataclass(frozen=True, eq=False)
class Supports:
    """Supports holds all the supports of a case.

    Groups are given by their index in Mesh.groups, so the supports apply to any refinement and any element.
    """

    dirichlet: list[Dirichlet]
    springs: list[SupportTerm]
    periodic: list[PeriodicSides]
    rigid: list[RigidBoundary]  # `dirichlet` has their prescribed motions too

    def fixed_constraints(self, space: Space) -> Constraints:
        """Gives the constraints with no rigid boundary free to move."""
        return Constraints(
            space, dirichlet_equations(space, self.dirichlet), [s.constraints(space) for s in self.periodic]
        )

    def constraints(self, space: Space) -> Constraints:
        """Returns the constraints, bordered by the free motions of rigid boundaries if there are any."""
        motions = [rigid.small_motion(motion) for rigid in self.rigid for motion in rigid.free.T]
        fixed = self.fixed_constraints(space)
        return BorderedConstraints(fixed, self.shapes(fixed, motions)) if motions else fixed

    def shapes(self, fixed: Constraints, motions: list[list[Dirichlet]]) -> sparse.csc_matrix:
        """Returns the dofs (dofs, motions) of motions that each move one rigid boundary and leave all else at rest.

        A motion is given by that boundary's conditions. It passes through the other constraints, so that a periodic
        side, for one, moves with its partner.
        """
        space = fixed.space
        movable = {rigid.group for rigid in self.rigid if rigid.free.size}
        at_rest = {
            item: [replace(rows, values=0 * rows.values) for rows in dirichlet_equations(space, [item])]
            for item in self.dirichlet
            if item.group not in movable
        }
        periodic = [replace(item, jumps=0 * item.jumps) for item in fixed.periodic]
        columns = []
        for motion in motions:
            equations = []
            for item in self.dirichlet:
                is_moved = item.group == motion[0].group
                equations += (
                    dirichlet_equations(space, [motion[item.component or 0]]) if is_moved else at_rest.get(item, [])
                )
            columns.append(sparse.csc_matrix(Constraints(space, equations, periodic).offset[:, None]))
        return sparse.hstack(columns).tocsc()

    def small_poses(self, constraints: Constraints, displacement: Array) -> Array:
        """Gives the pose of each rigid boundary in a linear solution, (boundaries, 6). Collective."""
        poses = np.reshape([rigid.prescribed_pose() for rigid in self.rigid], (-1, 6))
        if isinstance(constraints, BorderedConstraints):
            free = block_diag(*(rigid.free for rigid in self.rigid))
            poses += (free @ constraints.given_amounts(displacement)).reshape(-1, 6)
        return poses

    def along_path(self, load: float, poses: Array) -> "Supports":
        """Gives the supports at this point of a nonlinear run, with each rigid boundary turned exactly to its pose."""
        moved = {rigid.group: rigid.finite_motion(pose) for rigid, pose in zip(self.rigid, poses, strict=True)}
        conditions = [
            moved[item.group][item.component or 0] if item.group in moved else item.along_path(load)
            for item in self.dirichlet
        ]
        return replace(self, dirichlet=conditions, periodic=[sides.along_path(load) for sides in self.periodic])

    def terms(self, space: Space) -> tuple[Term, ...]:
        """Gives what the supports add to the stiffness."""
        return tuple(spring.term(space) for spring in self.springs)

    def energy(self, space: Space, displacement: Array) -> float:
        """Gives the energy that the springs store. Collective."""
        owned = space.layout.owned
        work = sum(spring.forces(space, displacement)[:owned] @ displacement[:owned] for spring in self.springs)
        return -total(space.mesh.comm, float(work)) / 2 if self.springs else 0.0


def bind_supports(
    mesh: Mesh,
    boundaries: list[Boundary],
    periodic: Sequence[PeriodicTable],
    vector_key: str,
    exact: Callable[[str], Function],
) -> tuple[Mesh, Supports]:
    """Returns the mesh with the further groups that the supports need, and the supports. Collective.

    `exact(label)` gives the exact solution, or refuses the key with that label.
    """
    read: list[Dirichlet | RigidBoundary] = []
    for boundary in boundaries:
        if boundary.table.rigid is None:
            read += _read_dirichlet(mesh, boundary, vector_key, exact)
        else:
            mesh, body = read_rigid(mesh, boundary, vector_key)
            read.append(body)
    guides = [item for item in read if isinstance(item, Dirichlet)]
    sides = []
    for table in periodic:
        mesh, pair = _bind_periodic(mesh, table)
        sides.append(pair)
    conditions = []
    rigid = []
    for item in read:  # in the order of the tables, since the later support wins
        if isinstance(item, Dirichlet):
            conditions.append(item)
        else:
            rigid.append(_guided(mesh, item, guides, sides))
            conditions += rigid[-1].small_motion(rigid[-1].prescribed_pose())
    refuse_overlaps(mesh, rigid)
    if mesh.is_axisymmetric:
        for group in _on_axis(mesh):
            mesh, position = mesh.with_group(group)
            conditions.append(Dirichlet(AXIS, position, 0))
    if sides:  # a mismatch shows before the mesh is refined
        space = Space(mesh, vector(quadratic(mesh.cell)))
        Constraints(space, [], [pair.constraints(space) for pair in sides])
    return mesh, Supports(conditions, read_support_terms(mesh, boundaries), sides, rigid)


def join_bodies(mesh: Mesh, bodies: Bodies, supports: Supports) -> tuple[Mesh, Bodies]:
    """Makes one body of those that periodic sides, or a rigid boundary that can move, couple. Collective."""
    movable = [rigid for rigid in supports.rigid if rigid.free.size]
    if len(bodies) == 1 or not (supports.periodic or movable):
        return mesh, bodies
    space = Space(mesh, vector(linear(mesh.cell)))
    pairs = []
    for periodic in (sides.constraints(space) for sides in supports.periodic):
        copies = Layout.with_copies(mesh.comm, space.layout.owned, periodic.partners)
        pairs.append(np.column_stack([space.body[periodic.dofs], copies.ghost_rows(space.body[: space.layout.owned])]))
    for rigid in movable:
        touched = np.unique(mesh.labels["body"][mesh.groups[rigid.group].cells])
        pairs.append(np.column_stack([touched, np.full_like(touched, largest(mesh.comm, touched.max(initial=0)))]))
    return joined_bodies(mesh, bodies, np.vstack(pairs))


def joined_bodies(mesh: Mesh, bodies: Bodies, pairs: Array) -> tuple[Mesh, Bodies]:
    """Makes one body of the two in each row of `pairs`, which may differ between the ranks. Collective."""
    from scipy.sparse.csgraph import connected_components

    pairs = np.vstack(mesh.comm.allgather(np.unique(pairs, axis=0)))
    graph = sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(bodies),) * 2)
    count, joined = connected_components(graph, directed=False)
    centres = np.zeros((count, mesh.dim))
    sizes = np.zeros(count)
    add_at(centres, joined, bodies.centres / np.bincount(joined)[joined, None])
    np.maximum.at(sizes, joined, bodies.sizes + 2 * np.linalg.norm(bodies.centres - centres[joined], axis=1))
    return mesh.with_labels(body=joined[mesh.labels["body"]]), Bodies(centres, sizes)


def _guided(mesh: Mesh, rigid: RigidBoundary, guides: list[Dirichlet], periodic: list[PeriodicSides]) -> RigidBoundary:
    """Returns the rigid boundary with only the free motions that periodic sides and other supports allow."""
    for sides in periodic:
        groups = mesh.groups[sides.groups[0]], mesh.groups[sides.groups[1]]
        has_jump = not all(map(is_zero, sides.jump or ()))
        rigid = guided_by_periodicity(mesh, rigid, groups, translation_between(mesh, groups), has_jump)
    return guided_by_supports(mesh, rigid, guides)


def _read_dirichlet(mesh: Mesh, boundary: Boundary, key: str, exact: Callable[[str], Function]) -> list[Dirichlet]:
    """Returns the Dirichlet conditions and slip walls of one [[boundary]] table."""
    table = boundary.table
    components: dict[int, Expression | Function] = {}
    for axis, name in enumerate(("ux", "uy", "uz")):
        if (value := getattr(table, name)) is not None and axis >= mesh.dim:
            raise InputError(f"{table.label}.{name} does not exist on a mesh in {mesh.dim}D.")
        if value is not None:
            components[axis] = exact(f"{table.label}.{name}") if value == EXACT else value
    if (values := getattr(table, key)) is not None:
        function = exact(f"{table.label}.{key}") if values == EXACT else as_function(values, mesh.dim)
        components = {axis: function if values == EXACT else values[axis] for axis in range(mesh.dim)}
    if table.support in ("simple", "soft"):
        raise InputError(f'{table.label}.support = "{table.support}" is for plates and beams. Use ux, uy or uz.')
    if table.support == "symmetry":
        boundary.require_facets(mesh, "support")
    conditions = []
    for name, group in boundary.parts:
        conditions += [_prescribing(name, group, axis, value) for axis, value in components.items()]
        if table.support == "clamped":
            conditions += [Dirichlet(name, group, axis) for axis in range(mesh.dim)]
        if table.support == "symmetry":
            conditions.append(Dirichlet(name, group, None))
    return conditions


def _prescribing(name: str, group: int, axis: int, value: Expression | Function) -> Dirichlet:
    """Returns the condition on one component. `value` is that component's, or else the whole exact solution."""
    if isinstance(value, Expression):
        return Dirichlet.prescribing(name, group, axis, value)
    return Dirichlet(name, group, axis, lambda points: value(points)[..., axis])


def _bind_periodic(mesh: Mesh, table: PeriodicTable) -> tuple[Mesh, PeriodicSides]:
    """Checks a [[periodic]] table, and returns the mesh with a group for each side, and the sides."""
    groups = [entities_named(mesh, name, f"{table.label}.on") for name in table.on]
    for name, group in zip(table.on, groups, strict=True):
        if group.dim != mesh.dim - 1 or anywhere(mesh.comm, ~is_exterior(mesh, group)):
            raise InputError(f'{table.label}.on = "{name}" must be a group of boundary facets.')
    if table.jump is not None:
        as_function(table.jump, mesh.dim)
    if mesh.is_axisymmetric and abs(translation_between(mesh, (groups[0], groups[1]))[0]) > ON_AXIS * mesh.extent:
        raise InputError(f"{table.label}: an axisymmetric body can be periodic only along its axis, which is y.")
    positions = len(mesh.groups), len(mesh.groups) + 1
    mesh = replace(mesh, groups=(*mesh.groups, *(replace(group, name=None, tag=None) for group in groups)))
    return mesh, PeriodicSides(table.name or str(groups[1].title), positions, table.jump, table.label)


def _on_axis(mesh: Mesh) -> list[Group]:
    """Gives the facets and the vertices at radius 0, and refuses a mesh that reaches beyond."""
    radii = mesh.points[:, 0] / mesh.extent
    if where := first(mesh.comm, place(mesh.points[radii.argmin()]) if (radii < -ON_AXIS).any() else None):
        raise InputError(
            f'With plane = "axisymmetric", x is the radius, but the vertex at {where} has a negative one. Mesh only '
            "the half of the section with x >= 0, with y along the axis."
        )
    is_on_axis = radii <= ON_AXIS
    facets = members_where(mesh.exterior, is_on_axis[mesh.vertices_of(mesh.exterior)].all(axis=1))
    cells, corners = np.nonzero(is_on_axis[mesh.cells] & (mesh.cells < mesh.vertices.owned))
    once = np.unique(mesh.cells[cells, corners], return_index=True)[1]
    vertices = Group(0, cells[once].astype(np.int32), corners[once].astype(np.int8))
    return [replace(facets, name=None, tag=None), vertices]
