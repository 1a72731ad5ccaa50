"""The motions that a rigid boundary keeps where it meets slip walls, planes of symmetry and periodic sides.

A rigid boundary that reaches a plane of symmetry goes on into its mirror image, so it can only move symmetrically.
Those are the rigid-body motions that meet the support's condition on the facets next to the boundary. The same test
serves for walls, and for any component that is prescribed as zero.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from parfem.arrays import Array
from parfem.case.path import is_zero
from parfem.errors import InputError
from parfem.fem.elimination import ROUNDED_ANGLE
from parfem.fem.points import Points, on_group
from parfem.fem.rotations import cross_matrix
from parfem.mesh.curves import curve_of_facets
from parfem.mesh.mesh import Group, Mesh
from parfem.models.boundaries import members_where
from parfem.models.solid.dirichlet import Dirichlet
from parfem.models.solid.rigid import RigidBoundary
from parfem.parallel.collective import anywhere, largest, total
from parfem.parallel.journal import warn

# A motion slides along flat facets that stand for a smooth wall if it crosses none at more than this sine. Slip walls
# tell corners from kinks by the same angle.
_FACETING = np.sin(np.radians(15))


def guided_by_supports(mesh: Mesh, rigid: RigidBoundary, conditions: list[Dirichlet]) -> RigidBoundary:
    """Returns the rigid boundary with only the free motions that the supports next to it allow. Collective.

    Supports that fix every component, or prescribe a motion, guide nothing: they conflict with the boundary.
    """
    if rigid.free.size == 0:
        return rigid
    is_on_boundary = _vertex_marks(mesh, mesh.groups[rigid.group])
    guides = []
    for condition in conditions:
        group = mesh.groups[condition.group]
        components = {item.component for item in conditions if item.group == condition.group}
        if group.dim >= mesh.dim - 1 and len(components) < mesh.dim and condition.is_homogeneous:
            beside = members_where(group, is_on_boundary[mesh.vertices_of(group)].any(axis=1))
            if anywhere(mesh.comm, len(beside.cells)):
                guides.append(_Guide(mesh, rigid, beside, condition.component))
    # A rough wall comes last, since it would tilt the motions a little, and an exact one would then stop them.
    for guide in sorted(guides, key=lambda guide: guide.tolerance):
        rigid = guide.applied_to(rigid)
    return rigid


def guided_by_periodicity(
    mesh: Mesh, rigid: RigidBoundary, sides: tuple[Group, Group], translation: Array, has_jump: bool
) -> RigidBoundary:
    """Returns the rigid boundary with only the free motions that a pair of periodic sides allows. Collective.

    A boundary that runs from one side to the other is endless, and can turn only about that direction.
    """
    is_on_boundary = _vertex_marks(mesh, mesh.groups[rigid.group])
    if not all(anywhere(mesh.comm, is_on_boundary[mesh.vertices_of(side)]) for side in sides):
        return rigid
    direction = np.pad(translation, (0, 3 - mesh.dim)) / np.linalg.norm(translation)
    rows = np.hstack([np.zeros((3, 3)), cross_matrix(direction)])
    if rigid.free.size:
        sizes, axes = eigh(rigid.free.T @ rows.T @ rows @ rigid.free, rigid.free.T @ rigid.free)
        rigid = _restricted(rigid, rigid.free @ axes, sizes > ROUNDED_ANGLE**2, rows.T @ rows)
    turns = rigid.coupling[:, [not is_zero(value) for value in rigid.prescribed]]
    if has_jump or (np.linalg.norm(rows @ turns, axis=0) > ROUNDED_ANGLE).any():
        raise InputError(
            f"{rigid.label} is rigid and joins two periodic sides, so these can have no jump, and it "
            "can turn only about the direction from one to the other."
        )
    return rigid


def refuse_overlaps(mesh: Mesh, boundaries: list[RigidBoundary]) -> None:
    """Refuses two rigid boundaries that have the same name, or that touch while either has a free motion."""
    names: dict[str, RigidBoundary] = {}
    for rigid in boundaries:
        if names.setdefault(rigid.name, rigid) is not rigid:
            raise InputError(f'{rigid.label} is a second rigid boundary called "{rigid.name}". Give it another name.')
    counts = sum(_vertex_marks(mesh, mesh.groups[rigid.group]).astype(int) for rigid in boundaries)
    for rigid in boundaries:
        if rigid.free.size and anywhere(mesh.comm, np.take(counts, mesh.vertices_of(mesh.groups[rigid.group])) > 1):
            raise InputError(
                f"{rigid.label} touches another rigid boundary, so they cannot move apart. If they are one part, list "
                "both groups in one table. Otherwise leave a gap between them."
            )


def warn_of_idle_load(mesh: Mesh, rigid: RigidBoundary) -> None:
    """Warns if the load on a rigid boundary does no work on any of its free motions."""
    lengths = np.repeat([mesh.extent, 1.0], 3)
    applied = rigid.applied()
    sizes = np.linalg.norm(rigid.free / lengths[:, None], axis=0) * np.linalg.norm(applied * lengths)
    if applied.any() and np.all(abs(applied @ rigid.free) <= 1e-9 * sizes):
        warn(
            f'The load on the rigid boundary "{rigid.name}" moves nothing: the supports that the boundary meets stop '
            "that motion, and take the whole load."
        )


class _Guide:
    """A _Guide samples the six rigid-body modes on a support next to a rigid boundary, and the part that it stops."""

    def __init__(self, mesh: Mesh, rigid: RigidBoundary, beside: Group, component: int | None) -> None:
        self._comm = mesh.comm
        curves = curve_of_facets(mesh, beside) if component is None else np.full(len(beside.cells), -1)
        motions = [np.zeros((0, 3, 6))]
        directions = [np.zeros((0, 3))]
        for curve in np.unique(curves):
            for points in on_group(mesh, members_where(beside, curves == curve), 2):
                motions.append(_six_modes(rigid.arms(points).reshape(-1, 3)))
                direction = np.broadcast_to(_constrained_direction(points, component, curve), points.x.shape)
                directions.append(np.pad(direction.reshape(-1, mesh.dim), ((0, 0), (0, 3 - mesh.dim))))
        self._motions = np.concatenate(motions)
        constrained = np.concatenate(directions)
        self._stopped = np.einsum("pi,pik->pk", constrained, self._motions)
        spread = np.linalg.eigvalsh(total(mesh.comm, constrained.T @ constrained))
        is_exact = spread[-2] <= ROUNDED_ANGLE**2 * spread[-1] or not anywhere(mesh.comm, curves < 0)
        self.tolerance = ROUNDED_ANGLE if is_exact else _FACETING

    def applied_to(self, rigid: RigidBoundary) -> RigidBoundary:
        """Returns the rigid boundary without the free motions that violate this support. Collective."""
        if rigid.free.size == 0:
            return rigid
        violation = total(self._comm, self._stopped.T @ self._stopped)
        size = total(self._comm, np.einsum("pik,pil->kl", self._motions, self._motions))
        motions = rigid.free @ eigh(rigid.free.T @ violation @ rigid.free, rigid.free.T @ size @ rigid.free)[1]
        crossing = largest(self._comm, abs(self._stopped @ motions).max(axis=0, initial=0.0))
        moving = largest(self._comm, np.linalg.norm(self._motions @ motions, axis=1).max(axis=0, initial=0.0))
        return _restricted(rigid, motions, crossing > self.tolerance * moving, violation)


def _restricted(rigid: RigidBoundary, motions: Array, is_stopped: Array, violation: Array) -> RigidBoundary:
    """Returns the rigid boundary without the stopped ones among its free `motions` (6, count).

    The stopped ones take the values that minimise the quadratic form `violation` (6, 6) of the support.
    """
    if not is_stopped.any():
        return rigid
    stopped = motions[:, is_stopped]
    following = stopped @ np.linalg.solve(stopped.T @ violation @ stopped, stopped.T @ violation)
    return replace(rigid, free=motions[:, ~is_stopped], coupling=(np.eye(6) - following) @ rigid.coupling)


def _constrained_direction(points: Points, component: int | None, curve: int) -> Array:
    if component is not None:
        return np.eye(points.mesh.dim)[component]
    return points.normal if curve < 0 else points.mesh.curves[curve].approach(points.x)[0]


def _six_modes(arms: Array) -> Array:
    """Returns the displacements (points, 3, 6) of the translations and the rotations."""
    turns = np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2)
    return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)


def _vertex_marks(mesh: Mesh, group: Group) -> Array:
    """Returns a mask of the vertices that lie on the group, on any rank. Collective."""
    marks = np.zeros(len(mesh.points), bool)
    marks[mesh.vertices_of(group)] = True
    return mesh.vertices.combine(marks)
