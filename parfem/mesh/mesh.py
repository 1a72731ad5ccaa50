"""The distributed mesh. Each cell lives on one rank; only vertices, edges and faces are shared.

Everything else about a mesh is attached to its cells, so that it follows them through refinement and migration.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array, determinant, sort_rows, unique_rows
from parfem.errors import place
from parfem.mesh.cells import Cell
from parfem.mesh.distinct import number_distinct
from parfem.mesh.quadrature import gauss
from parfem.parallel.collective import Route, first, largest, smallest, total
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import Comm


@dataclass(frozen=True, eq=False)
class Group:
    """A Group is a set of entities of one dimension. Each is listed once over all ranks, by one cell that has it."""

    dim: int
    cells: Array
    local: Array  # the entity's number within its cell
    name: str | None = None  # a group with neither name nor tag is ours, and hidden from users
    tag: int | None = None
    is_node_set: bool = False
    given: int | None = None  # the number of members in the file, if reading it split them
    is_sided: bool = False  # the file says from which cell each facet is seen, so an inner one has an outward normal
    # Of a node set in a second-order file, on the mesh as loaded: the edges, faces and cells that have all their
    # vertices in the set but not all their further nodes; and a midside node in the set without the rest of its edge.
    gaps: tuple["Group", ...] | None = None
    lone_node: tuple[float, ...] | None = None

    @property
    def title(self) -> str | None:
        return self.name or (None if self.tag is None else str(self.tag))

    def with_members(self, cells: Array, local: Array) -> "Group":
        """Returns the same group with other members, and without its `gaps`."""
        return replace(self, cells=cells.astype(np.int32), local=local.astype(np.int8), gaps=None)


@dataclass(frozen=True, eq=False)
class Curve:
    """A Curve is a circle, sphere or cylinder on which the case declares a group to lie."""

    group: int  # the position of its facets or edges among the mesh's groups
    center: Array
    radius: float
    axis: Array | None  # of unit length
    in_straight_mesh: bool  # else the mesh has second-order geometry of its own, which holds away from the curves

    def radial(self, points: Array) -> Array:
        """Returns the vectors from the center, or from the axis, to points of shape (..., dim)."""
        offsets = points - self.center
        return offsets if self.axis is None else offsets - (offsets @ self.axis)[..., None] * self.axis

    def approach(self, points: Array) -> tuple[Array, Array]:
        """Returns the unit normal through each point, away from the center, and how far along it the curve lies."""
        offsets = self.radial(points)
        distances = np.linalg.norm(offsets, axis=-1)
        return offsets / distances[..., None], self.radius - distances


@dataclass(frozen=True, eq=False)
class Origin:
    """An Origin says where each cell lies in the next coarser mesh."""

    parent: Array  # the cell's number on the rank that holds it
    pattern: Array  # the cell's index in `patterns`
    patterns: Array  # (patterns, vertices, dim): a child's vertices in its parent's reference cell
    parent_rank: Array | None = None  # None while every cell is on its parent's rank

    def from_parents(self, comm: Comm, rows: Array) -> tuple[Array, Array]:
        """Fetches the parents' rows from `rows`, which has one for each coarse cell. Collective.

        Returns (table, indices), where table[indices] has a row for each fine cell.
        """
        if self.parent_rank is None:
            return rows, self.parent
        first, indices = unique_rows(np.column_stack([self.parent_rank, self.parent]))
        route = Route(comm, self.parent_rank[first])
        return route.reply(rows[route.send(self.parent[first])]), indices


@dataclass(frozen=True, eq=False)
class _Entities:
    """Caches the numbers of the edges and faces of some cells, for all meshes that have those very cells."""

    cells: Array
    numbers: dict[int, tuple[Array, int]]


@dataclass(frozen=True, eq=False)
class Mesh:
    """A Mesh is one rank's part of a mesh of one cell type. Making one is collective, even by `replace`."""

    cell: Cell
    points: Array  # (vertices, dim)
    cells: Array  # (cells, vertices of a cell), positively oriented
    vertices: Layout
    groups: tuple[Group, ...] = ()  # the same ones, in the same order, on every rank and every level
    labels: dict[str, Array] = field(default_factory=dict)  # an int32 for each cell, which its children inherit
    midnodes: Array | None = None  # (cells, nodes, dim): the further nodes of second-order geometry
    origin: Origin | None = None
    given_cells: int | None = None  # the number of cells in the file; set only on a mesh as it was loaded
    unit: str | None = None  # of length, if the file names one
    curves: tuple[Curve, ...] = ()  # those that the case declares, even if the cells have been straightened
    is_axisymmetric: bool = False  # the mesh is the section of a body of revolution: x is the radius, y the axis
    _entities: _Entities = _Entities(np.zeros(0), {})

    @property
    def comm(self) -> Comm:
        return self.vertices.comm

    @property
    def dim(self) -> int:
        return self.cell.dim

    @property
    def exterior(self) -> Group:
        """The group of the boundary facets, which are those that have one cell."""
        return self.groups[0]

    @property
    def declarations(self) -> dict[str, Any]:
        """The fields that the case and its file declare, which every mesh made from this one takes over."""
        return {"unit": self.unit, "curves": self.curves, "is_axisymmetric": self.is_axisymmetric}

    def __post_init__(self) -> None:
        if self._entities.cells is not self.cells:
            object.__setattr__(self, "_entities", _Entities(self.cells, {}))
        # Found now, so that reading them later needs no communication.
        self.vertices.shared, self.total_cells, self.bounds  # noqa: B018

    @cached_property
    def total_cells(self) -> int:
        return total(self.comm, len(self.cells))

    @cached_property
    def bounds(self) -> Array:
        """The lowest and the highest corner of the whole mesh's bounding box, (2, dim)."""
        low = smallest(self.comm, [column.min(initial=np.inf) for column in self.points.T])
        return np.array([low, largest(self.comm, [column.max(initial=-np.inf) for column in self.points.T])])

    @property
    def extent(self) -> float:
        """The length of the bounding box's diagonal."""
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    def corners(self, cells: Array | slice = slice(None)) -> Array:
        """Returns the coordinates of the cells' vertices, (cells, vertices, dim)."""
        return self.points.take(self.cells[cells], axis=0)

    def quadratic_nodes(self, cells: Array | slice = slice(None)) -> Array:
        """Returns the coordinates of the cells' second-order nodes, (cells, nodes, dim), even in a straight mesh."""
        if self.midnodes is None:
            return self.cell.linear(self.cell.quadratic_nodes) @ self.corners(cells)
        return np.concatenate([self.corners(cells), self.midnodes[cells]], axis=1)

    def entities(self, dim: int) -> tuple[Array, int]:
        """Returns this rank's numbers for the entities of a dimension, (cells, entities of a cell), and their count."""
        if dim == 0:
            return self.cells, len(self.points)
        if dim == self.dim:
            return np.arange(len(self.cells), dtype=np.int32)[:, None], len(self.cells)
        if dim not in self._entities.numbers:
            table = self.cell.entities[dim]
            # Three vertices are enough to tell one quadrilateral face from another.
            rows = sort_rows(self.cells[:, table].reshape(-1, table.shape[1]))[:, :3]
            numbers, count = number_distinct(rows, len(self.points))
            self._entities.numbers[dim] = numbers.reshape(-1, len(table)), count
        return self._entities.numbers[dim]

    def edge_signs(self, cells: Array | slice = slice(None)) -> Array:
        """Returns (cells, edges of a cell): +1 where an edge runs towards the higher global vertex number, else -1."""
        ends = self.vertices.global_index[self.cells[cells][:, self.cell.entities[1]]]
        return np.where(ends[..., 0] < ends[..., 1], 1.0, -1.0)

    def vertices_of(self, group: Group) -> Array:
        """Returns the local vertex numbers of a group's members, (members, vertices of a member)."""
        return self.cells[group.cells[:, None], self.cell.entities[group.dim][group.local]]

    def with_group(self, group: Group) -> tuple["Mesh", int]:
        """Returns the mesh with one more group, and that group's index in `groups`. Collective."""
        return replace(self, groups=(*self.groups, group)), len(self.groups)

    def with_labels(self, **labels: Array) -> "Mesh":
        return replace(self, labels={**self.labels, **{name: row.astype(np.int32) for name, row in labels.items()}})

    def straightened(self) -> "Mesh":
        """Returns the mesh without its second-order geometry. Collective."""
        return self if self.midnodes is None else replace(self, midnodes=None)

    def first_place(self, cells: Array) -> str | None:
        """Returns the centre of one of these cells as text for a message, or None if no rank has any. Collective."""
        return first(self.comm, place(self.corners(cells[:1])[0].mean(axis=0)) if len(cells) else None)

    def measure(self, straight: bool = False) -> float:
        """Returns the length, area or volume of the cells; of an axisymmetric mesh, the area of the section."""
        curved = self.midnodes is not None and not straight
        rule = gauss(self.cell, 2 * self.dim - 1 if curved else 0 if self.cell.is_simplex else 2)
        size = 20_000 // len(rule.weights)
        result = 0.0
        for start in range(0, len(self.cells), size):
            jacobians = self.jacobians(slice(start, start + size), rule.points, curved)
            result += float(rule.weights @ determinant(jacobians).sum(axis=1))
        return total(self.comm, result)

    def jacobians(self, cells: Array | slice, points: Array, curved: bool = False) -> Array:
        """Returns the Jacobians (points, cells, dim, dim) at reference points, with the cells adjacent in memory."""
        nodes = self.quadratic_nodes(cells) if curved else self.corners(cells)
        nodes = np.ascontiguousarray(nodes.transpose(1, 2, 0))
        gradients = (self.cell.quadratic if curved else self.cell.linear).gradient(points)
        return np.tensordot(gradients[..., 1:], nodes[1:] - nodes[0], (2, 0)).transpose(0, 3, 2, 1)
