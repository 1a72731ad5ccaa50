"""Rigid boundaries: facets that move as one body with a reference point.

A pose has six numbers in any dimension: the displacement of the reference point, and the rotation vector. Loads have
the force and the moment in the same positions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import Expression
from parfem.case.path import along_path, is_zero
from parfem.case.schema import BoundaryTable
from parfem.case.values import EXACT
from parfem.errors import InputError
from parfem.fem.points import Points, on_group
from parfem.fem.rotations import cross_matrix, turning
from parfem.fem.space import Function
from parfem.mesh.mesh import Mesh
from parfem.mesh.select import union
from parfem.models.boundaries import Boundary
from parfem.models.loads import Load
from parfem.models.solid.dirichlet import Dirichlet
from parfem.parallel.collective import total

MOTION_KEYS = ("ux", "uy", "uz", "rx", "ry", "rz")
Six = tuple[Expression | None, ...]


@dataclass(frozen=True, eq=False)
class RigidBoundary:
    """A RigidBoundary is a group of facets that moves with a reference point.

    Its pose is `coupling` times the prescribed values, plus any combination of the columns of `free`.
    """

    name: str
    boundary: Boundary  # its `wholes` has one group, of all the facets
    point: Array  # (3,)
    dim: int
    vector_key: str  # "displacement" or "velocity"
    prescribed: Six
    loads: Six
    free: Array  # (6, motions)
    coupling: Array = field(default_factory=lambda: np.eye(6))  # differs where another support guides the boundary

    @property
    def group(self) -> int:
        return self.boundary.wholes[0]

    @property
    def label(self) -> str:
        return self.boundary.table.label

    @property
    def is_loaded(self) -> bool:
        return not all(map(is_zero, self.loads))

    def prescribed_pose(self, load: float = 1.0) -> Array:
        return self.coupling @ _values(self.prescribed, load)

    def applied(self, load: float = 1.0) -> Array:
        """Returns the force and the moment on the reference point, (6,)."""
        return _values(self.loads, load)

    def arms(self, points: Points) -> Array:
        """Returns the vectors (cells, points, 3) from the reference point, before it moves."""
        return np.pad(points.x, ((0, 0), (0, 0), (0, 3 - self.dim))) - self.point

    def conditions(self, shift: Array, gradient: Array) -> list[Dirichlet]:
        """Returns the conditions that u is the shift (3,) plus the gradient (3, 3) times the arm."""

        def component(axis: int, points: Points) -> Array:
            return shift[axis] + self.arms(points) @ gradient[axis]

        return [Dirichlet(self.name, self.group, axis, partial(component, axis)) for axis in range(self.dim)]

    def small_motion(self, motion: Array, rotation: Array | None = None) -> list[Dirichlet]:
        """Returns the conditions of an infinitesimal motion (6,), perhaps after a finite rotation."""
        return self.conditions(motion[:3], cross_matrix(motion[3:]) @ _rotation_matrix(rotation))

    def finite_motion(self, pose: Array) -> list[Dirichlet]:
        """Returns the conditions that put the boundary in this pose (6,), with an exact rotation."""
        return self.conditions(pose[:3], turning(pose[3:]))

    def load(self, load: float = 1.0, rotation: Array | None = None) -> Load:
        """Returns a traction that is statically equivalent to the force and the moment, perhaps after a rotation."""
        traction = partial(self._traction, self.applied(load), _rotation_matrix(rotation))
        return _Resultant("rigid", self.boundary, lambda points: 0 * points.x, varies=False, traction=traction)

    def as_data(self, pose: Array) -> dict[str, Array]:
        """Returns the pose as the summary has it."""
        return {self.vector_key: pose[: self.dim], "rotation": pose[3:] if self.dim == 3 else pose[5]}

    def _traction(self, applied: Array, turned: Array, mesh: Mesh) -> Function:
        """Returns a traction with the force and moment `applied` (6,), on the boundary rotated by the matrix `turned`.

        A uniform traction gives the force, and one that grows from the centroid gives the rest of the moment.
        """
        sums = np.zeros((4, 4))
        for points in on_group(mesh, mesh.groups[self.group], 4):
            arms = np.pad(self.arms(points) @ turned.T, ((0, 0), (0, 0), (0, 1)), constant_values=1)
            sums += np.tensordot(arms * points.dx[..., None], arms, ((0, 1), (0, 1)))
        sums = total(mesh.comm, sums)
        area = sums[3, 3]
        centroid = sums[3, :3] / area
        spread = sums[:3, :3] - area * np.outer(centroid, centroid)
        moment = np.zeros(3) if mesh.is_axisymmetric else applied[3:] - np.cross(centroid, applied[:3])
        about = slice(None) if self.dim == 3 else slice(2, 3)
        twist = np.zeros(3)
        twist[about] = np.linalg.solve((np.trace(spread) * np.eye(3) - spread)[about, about], moment[about])

        def traction(points: Points) -> Array:
            return (applied[:3] / area + np.cross(twist, self.arms(points) @ turned.T - centroid))[..., : self.dim]

        return traction


@dataclass(frozen=True, eq=False, kw_only=True)
class _Resultant(Load):
    """A _Resultant is a load whose density depends on the area and the moments of area of its boundary on each mesh."""

    traction: partial[Function]

    def on(self, mesh: Mesh) -> Function:
        return self.traction(mesh)


def read_rigid(mesh: Mesh, boundary: Boundary, vector_key: str) -> tuple[Mesh, RigidBoundary]:
    """Returns the mesh with a group of all the boundary's facets. `vector_key` is "displacement" or "velocity"."""
    table = boundary.table
    assert table.rigid is not None
    boundary.require_facets(mesh, "rigid")
    if len(table.rigid) != mesh.dim:
        raise InputError(f"{table.label}.rigid must be a point with {mesh.dim} coordinates, not {len(table.rigid)}.")
    facets = union([mesh.groups[group] for _, group in boundary.parts])
    if total(mesh.comm, len(facets.cells)) == 0:
        raise InputError(f'{table.label}.rigid has no facets left, since a later support = "free" takes them all.')
    mesh, group = mesh.with_group(replace(facets, name=None, tag=None))
    prescribed = _prescribed(table, mesh.dim, vector_key)
    loads = (*_translation(table, "force", mesh.dim), *_rotation(table, "moment", mesh.dim))
    possible = [1] if mesh.is_axisymmetric else [0, 1, 5] if mesh.dim == 2 else list(range(6))
    for index, (motion, load) in enumerate(zip(prescribed, loads, strict=True)):
        _check_motion(motion, load, index in possible, MOTION_KEYS[index])
    free = np.eye(6)[:, [index for index in possible if prescribed[index] is None]]
    name = "+".join(dict.fromkeys(name for name, _ in boundary.parts))
    point = np.pad(table.rigid, (0, 3 - mesh.dim))
    boundary = replace(boundary, wholes=(group,))
    return mesh, RigidBoundary(name, boundary, point, mesh.dim, vector_key, prescribed, loads, free)


def _prescribed(table: BoundaryTable, dim: int, vector_key: str) -> Six:
    """Returns the six prescribed motions of the reference point, with None for each that the table leaves out."""
    if table.support not in (None, "clamped"):
        raise InputError(
            f'{table.label} cannot have both rigid and support = "{table.support}". Prescribe the motions of the '
            "reference point, as with ux = 0 and rotation = 0."
        )
    for key in (vector_key, *MOTION_KEYS):
        if getattr(table, key) == EXACT:
            raise InputError(f'{table.label}.{key} moves the reference point, so it cannot be "exact".')
    for key in ("uz", "rx", "ry") if dim == 2 else ():
        if key in table.given:
            raise InputError(f"{table.label}.{key} does not exist on a mesh in 2D, which has ux, uy and rotation.")
    if table.support == "clamped":
        for key in table.given & {"rotation", "rx", "ry", "rz"}:
            table.at_most_one("support", key)
        return (Expression(0.0, f"{table.label}.support"),) * 6
    vectors = (*_translation(table, vector_key, dim), *_rotation(table, "rotation", dim))
    return tuple(getattr(table, key) or value for key, value in zip(MOTION_KEYS, vectors, strict=True))


def _translation(table: BoundaryTable, key: str, dim: int) -> Six:
    values = getattr(table, key)
    if values is not None and len(values) != dim:
        raise InputError(f"{table.label}.{key} must have {dim} components, not {len(values)}.")
    return (None,) * 3 if values is None else (*values, None)[:3]


def _rotation(table: BoundaryTable, key: str, dim: int) -> Six:
    values = getattr(table, key)
    if values is not None and len(values) != (3 if dim == 3 else 1):
        wanted = "a vector with 3 components" if dim == 3 else "one number, counterclockwise"
        raise InputError(f"{table.label}.{key} must be {wanted}, on a mesh in {dim}D.")
    return (None,) * 3 if values is None else (None, None, *values)[-3:]


def _check_motion(motion: Expression | None, load: Expression | None, is_possible: bool, key: str) -> None:
    """Refuses a prescribed value or a load that one of the reference point's six motions cannot take."""
    for value in filter(None, (motion, load)):
        if value.coordinates:
            raise InputError(f"{value} acts on the reference point, so it cannot depend on {min(value.coordinates)}.")
        if not is_possible and not is_zero(value):
            raise InputError(f"{value} must be 0: an axisymmetric rigid boundary moves only along the axis, y.")
    if motion is not None and not is_zero(load):
        raise InputError(f"{load} has no effect, since the motion {key} is prescribed. Keep one of the two.")


def _values(expressions: Sequence[Expression | None], load: float) -> Array:
    return np.array([0.0 if item is None else along_path(item, load).constant() for item in expressions])


def _rotation_matrix(rotation: Array | None) -> Array:
    return np.eye(3) if rotation is None else np.eye(3) + turning(rotation)
