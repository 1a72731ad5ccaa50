"""The shapes of rigid obstacles, and how far a point is from each."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import Expression
from parfem.case.path import along_path
from parfem.case.schema import ObstacleTable
from parfem.errors import InputError, place
from parfem.fem.locate import locate
from parfem.mesh.curves import curve_of_facets
from parfem.mesh.mesh import Mesh
from parfem.mesh.select import entities_named, union
from parfem.models.boundaries import is_exterior, members_where
from parfem.models.solid.dirichlet import Dirichlet, facet_normals
from parfem.parallel.collective import anywhere


class Shape(ABC):
    """A Shape is the geometry of an obstacle, given by its signed distance. It takes points (..., dim)."""

    @abstractmethod
    def gap(self, points: Array) -> Array:
        """Returns the distance from the surface, which is negative within the obstacle."""

    @abstractmethod
    def normal(self, points: Array) -> Array:
        """Returns the gradient of the gap: the unit normal that points out of the obstacle."""

    @abstractmethod
    def curvature(self, points: Array) -> Array:
        """Returns the second derivatives of the gap, (..., dim, dim)."""

    @abstractmethod
    def moved(self, shift: Array) -> "Shape": ...

    @abstractmethod
    def withdrawn(self, distance: float) -> "Shape":
        """Returns the shape whose gap is this much larger everywhere."""

    def reach(self, points: Array, moves: Array) -> float:
        """Returns the fraction of their moves that takes no point so deep that it might come out on the far side."""
        return 1.0


@dataclass(frozen=True, eq=False)
class HalfSpace(Shape):
    """A HalfSpace is all that lies behind the plane through `point` with the normal `outward`."""

    point: Array
    outward: Array  # of unit length

    def gap(self, points: Array) -> Array:
        return (points - self.point) @ self.outward

    def normal(self, points: Array) -> Array:
        return np.broadcast_to(self.outward, points.shape)

    def curvature(self, points: Array) -> Array:
        return np.zeros((*points.shape, points.shape[-1]))

    def moved(self, shift: Array) -> Shape:
        return replace(self, point=self.point + shift)

    def withdrawn(self, distance: float) -> Shape:
        return self.moved(-distance * self.outward)


@dataclass(frozen=True, eq=False)
class Round(Shape):
    """A Round is a circle, a sphere or a cylinder. If it is hollow, the obstacle is all that lies outside it."""

    center: Array
    radius: float
    axis: Array | None  # of unit length
    is_hollow: bool

    @property
    def across(self) -> Array:
        """The matrix that projects a vector onto the plane at right angles to the axis."""
        identity = np.eye(len(self.center))
        return identity if self.axis is None else identity - np.outer(self.axis, self.axis)

    def radial(self, points: Array) -> Array:
        return (points - self.center) @ self.across

    def gap(self, points: Array) -> Array:
        return self._sign * (self._distance(points) - self.radius)

    def normal(self, points: Array) -> Array:
        return self._sign * self.radial(points) / self._distance(points)[..., None]

    def curvature(self, points: Array) -> Array:
        n = self.normal(points)
        return self._sign * (self.across - n[..., :, None] * n[..., None, :]) / self._distance(points)[..., None, None]

    def moved(self, shift: Array) -> Shape:
        return replace(self, center=self.center + shift)

    def withdrawn(self, distance: float) -> Shape:
        return replace(self, radius=self.radius - self._sign * distance)

    def reach(self, points: Array, moves: Array) -> float:
        if self.is_hollow:
            return 1.0
        start = self.radial(points)
        step = moves @ self.across
        # This is the first root of |start + t step| = radius / 2.
        a = np.square(step).sum(axis=1)
        b = -(start * step).sum(axis=1)
        c = np.square(start).sum(axis=1) - self.radius**2 / 4
        hits = (b > 0) & (c > self.radius**2 / 100) & (b**2 > a * c)
        return float((c[hits] / (b[hits] + np.sqrt((b**2 - a * c)[hits]))).min(initial=1.0))

    @property
    def _sign(self) -> float:
        return -1.0 if self.is_hollow else 1.0

    def _distance(self, points: Array) -> Array:
        return np.maximum(np.linalg.norm(self.radial(points), axis=-1), 1e-100)


@dataclass(frozen=True, eq=False)
class Obstacle:
    """An Obstacle is a rigid shape, which may move, and the facets that it keeps out."""

    name: str  # of its reaction
    label: str  # of its table
    group: int  # the position among the mesh's groups of the facets that may touch it
    shape: Shape  # before it moves
    displacement: Sequence[Expression] | None = None
    is_wall: bool = False  # a slip wall also pulls, so that its nodes never leave it

    def at(self, load: float) -> Shape:
        """Returns its shape where it is at this point of the load path."""
        return self.shape if self.displacement is None else self.shape.moved(self.shift(load))

    def shift(self, load: float) -> Array:
        """Returns its displacement at this point of the load path."""
        return np.array([along_path(item, load).constant() for item in self.displacement or ()])


def bind_obstacles(mesh: Mesh, tables: Sequence[ObstacleTable], taken: set[str]) -> tuple[Mesh, list[Obstacle]]:
    """Returns the mesh with a group for each obstacle. `taken` has the names of the other reactions."""
    obstacles = []
    taken = set(taken)
    for number, table in enumerate(tables):
        name = table.name or f"obstacle {number}"
        if name in taken:
            raise InputError(f'{table.label}.name = "{name}" is the name of another reaction. Rename it.')
        taken.add(name)
        shape = _read_shape(mesh, table)
        groups = [entities_named(mesh, item, f"{table.label}.on") for item in table.on or ()]
        for item, group in zip(table.on or (), groups, strict=True):
            if group.dim != mesh.dim - 1 or anywhere(mesh.comm, ~is_exterior(mesh, group)):
                raise InputError(f'{table.label}.on = "{item}" must be a group of boundary facets.')
        mesh, position = mesh.with_group(replace(union(groups or [mesh.exterior]), name=None, tag=None))
        obstacles.append(Obstacle(name, table.label, position, shape, table.displacement))
        _refuse_engulfed(mesh, obstacles[-1])
    return mesh, obstacles


def bind_curved_walls(mesh: Mesh, conditions: Sequence[Dirichlet]) -> tuple[Mesh, list[Obstacle]]:
    """Returns the parts of slip walls that lie on declared curves, which a body must follow at finite strain."""
    walls = []
    for condition in (item for item in conditions if item.component is None):
        group = mesh.groups[condition.group]
        curves = curve_of_facets(mesh, group)
        for number, curve in enumerate(mesh.curves):
            if anywhere(mesh.comm, curves == number):
                mesh, position = mesh.with_group(replace(members_where(group, curves == number), name=None, tag=None))
                shape = Round(curve.center, curve.radius, curve.axis, is_hollow=True)
                walls.append(Obstacle(condition.name, "", position, shape, is_wall=True))
    return mesh, walls


def _read_shape(mesh: Mesh, table: ObstacleTable) -> Shape:
    if table.axis is not None and mesh.dim == 2:
        raise InputError(f"{table.label}.axis is for a cylinder in 3D. In 2D, center and radius give a circle.")
    for key in ("point", "normal", "center", "axis", "displacement"):
        if (value := getattr(table, key)) is not None and len(value) != mesh.dim:
            raise InputError(f"{table.label}.{key} must have {mesh.dim} components on this mesh, not {len(value)}.")
    if any(item.coordinates for item in table.displacement or ()):
        raise InputError(f"{table.label}.displacement cannot depend on x, y or z, since the obstacle is rigid.")

    def direction(key: str) -> Array:
        vector = np.array(getattr(table, key), float)
        if not vector.any():
            raise InputError(f"{table.label}.{key} must not be zero.")
        vector /= abs(vector).max()
        return vector / np.linalg.norm(vector)

    if table.radius is None:
        return HalfSpace(np.array(table.point, float), direction("normal"))
    axis = None if table.axis is None else direction("axis")
    return Round(np.array(table.center, float), table.radius, axis, bool(table.inside))


def _refuse_engulfed(mesh: Mesh, obstacle: Obstacle) -> None:
    """Refuses an obstacle that covers the whole body, or has its centre in it.

    One that is turned inside out would pass for a huge overlap, or would never be touched.
    """
    shape = obstacle.shape
    subject = f'{obstacle.label}: the obstacle "{obstacle.name}"'
    facets = mesh.groups[obstacle.group]
    middles = mesh.points[mesh.vertices_of(facets)].mean(axis=1)
    # A mandrel may well be wider than its tube, but it then meets the chosen facets from the front.
    is_mandrel = isinstance(shape, Round) and not anywhere(
        mesh.comm, (facet_normals(mesh, facets) * shape.normal(middles)).sum(axis=1) > 0
    )
    if not is_mandrel and not anywhere(mesh.comm, shape.gap(mesh.points) > 1e-9 * mesh.extent):
        remedy = "Its normal must point out of it, towards the body."
        if isinstance(shape, Round):
            remedy = "Remove inside = true." if shape.is_hollow else "To keep the body within it, set inside = true."
            remedy += " If the overlap is meant, name the facets that bear it in `on`."
        raise InputError(f"{subject} covers the whole body. {remedy}")
    if isinstance(shape, Round) and not shape.is_hollow and locate(mesh, shape.center[None], mesh).found[0]:
        raise InputError(
            f"{subject} has its center {place(shape.center)} in the body. Start it outside, and give it a "
            "displacement. To keep the body within it, set inside = true."
        )
