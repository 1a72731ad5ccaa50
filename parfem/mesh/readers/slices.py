"""Reads a large XDMF mesh with every rank taking a slice of each HDF5 dataset, so that no rank holds the whole."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from parfem.arrays import Array, find_rows, sort_rows, unique_rows
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.partition import partition
from parfem.mesh.readers.curved import is_curved, midnodes
from parfem.mesh.readers.draft import MAX_GROUPS, Block, checked_indices, integers, joined, reading, refuse_many_groups
from parfem.mesh.readers.finish import checked_points
from parfem.mesh.readers.isolated import isolated
from parfem.mesh.readers.kinds import Kind
from parfem.mesh.readers.pieces import groups_in
from parfem.mesh.readers.plane import axes_warnings, varying_axes
from parfem.mesh.readers.split import repeats_a_vertex, unsplit
from parfem.mesh.readers.xdmf import Grid, can_be_sliced, grids
from parfem.mesh.readers.xdmf_data import Data, Document
from parfem.mesh.source import Share, SourceGroup
from parfem.parallel.collective import Route, anywhere, largest, on_root, smallest, together
from parfem.parallel.journal import warn
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import Comm

FEWEST_CELLS = 100_000  # one rank reads fewer in no time, and can then use a graph partitioner

T = TypeVar("T")


def read_slices(comm: Comm, path: Path) -> Share | None:
    """Returns this rank's part of a compact partition, or None if the mesh is small or needs `finish`. Collective."""
    if not on_root(comm, lambda: isolated(path, can_be_sliced, path, FEWEST_CELLS)):
        return None
    with together(comm), reading(path):
        document = Document(path)
    with document:
        with together(comm), reading(path):
            found = _by_dimension(grids(document))
        return _Slices(comm, path, found).share()


def _by_dimension(found: list[Grid]) -> list[Grid]:
    return sorted(found, key=lambda grid: -_kind(grid).shape.dim)


def slice_of(comm: Comm, count: int) -> slice:
    """Returns this rank's slice of `count` rows."""
    step = -(-count // comm.size)
    return slice(min(step * comm.rank, count), min(step * (comm.rank + 1), count))


def to_slices(comm: Comm, numbers: Array, count: int) -> Route:
    """Returns the route to the ranks whose slices, of `count` rows in all, have these row numbers. Collective."""
    return Route(comm, numbers // max(1, -(-count // comm.size)))


def fetch_rows(comm: Comm, rows: Array, numbers: Array, count: int) -> tuple[Array, Array]:
    """Fetches the rows with these global numbers. Returns the distinct ones, and each number's position among them.

    `rows` is this rank's slice of a table of `count` rows. Collective.
    """
    wanted, positions = np.unique(numbers, return_inverse=True)
    route = to_slices(comm, wanted, count)
    return route.reply(rows[route.send(wanted) - slice_of(comm, count).start]), positions.reshape(numbers.shape)


def _kind(grid: Grid) -> Kind:
    assert grid.kind is not None
    return grid.kind


class _Slices:
    """_Slices reads a file's grids, a slice of each on every rank.

    The first grid has the cells. The others mark some of them, or their facets, edges or vertices.
    """

    def __init__(self, comm: Comm, path: Path, found: list[Grid]) -> None:
        self._comm = comm
        self._path = path
        self._grids = found
        self._main = found[0]
        self._point_count = self._together(lambda: self._main.point_count)
        self._points, self._vertex_ids = self._together(self._read_points)

    def share(self) -> Share | None:
        """Returns this rank's cells after partitioning, or None if the mesh needs `finish` after all. Collective."""
        comm = self._comm
        kind = _kind(self._main)
        cell = kind.shape.cell
        size = kind.shape.size
        assert cell is not None
        nodes = self._nodes(self._main)
        points, local = self._fetch(self._points, nodes)
        low = smallest(comm, points.min(axis=0, initial=np.inf))
        high = largest(comm, points.max(axis=0, initial=-np.inf))
        axes = self._together(lambda: varying_axes(high - low, cell.dim))
        if axes is None or anywhere(comm, repeats_a_vertex(nodes[:, :size])):
            return None
        # Files list cells in any order, so they go to their neighbours before anything is built on them.
        unjoined = Mesh(cell, points[:, axes], local[:, :size], Layout(comm, len(points), nodes[:0, 0], nodes[:0, 0]))
        route = Route(comm, partition(unjoined, comm.size))
        nodes = route.send(nodes)
        cell_vertices = self._global_vertices(nodes[:, :size])
        if self._main.arrays and anywhere(comm, len(unique_rows(sort_rows(cell_vertices))[0]) < len(cell_vertices)):
            return None  # a cell is listed once for each of its groups
        groups = self._groups(cell, cell_vertices, route)
        if groups is None:
            return None
        points, local = self._fetch(self._points[:, axes], nodes)
        coordinates = points[local[:, :size]]
        if kind.size > size:
            higher_order = midnodes(cell, Block(kind, 0, local), points, *unsplit(kind.shape, len(local)))
            if anywhere(comm, is_curved(cell, coordinates, higher_order)):
                coordinates = np.concatenate([coordinates, higher_order], axis=1)
        for message in axes_warnings(axes):
            warn(f"{self._path.name}: {message}")
        return Share(cell, cell_vertices, coordinates, groups, self._main.topology.count(kind.size))

    def _groups(self, cell: Cell, cell_vertices: Array, route: Route) -> tuple[SourceGroup, ...] | None:
        """Returns the groups of all arrays and sets, or None if another grid has cells that the first lacks.

        `route` takes this rank's slice of the cells to their owners.
        """
        groups = []
        for dim in range(cell.dim + 1):
            alike = [grid for grid in self._grids if _kind(grid).shape.dim == dim]
            members = defaultdict(list)
            arrays = defaultdict(list)
            for grid in alike:
                vertices = (
                    cell_vertices
                    if grid is self._main
                    else self._global_vertices(self._nodes(grid)[:, : _kind(grid).shape.size])
                )
                if dim == cell.dim and grid is not self._main and self._lacks(cell_vertices, vertices):
                    return None  # it is a further piece of the mesh
                for name, data in grid.arrays.items():
                    if data.size == grid.topology.count(_kind(grid).size):
                        values = self._slice(data, 1).ravel().astype(float)
                        arrays[name].append(route.send(values) if grid is self._main else values)
                        members[name].append(np.arange(len(vertices)) if alike == [self._main] else vertices)
            listed = {name: joined(parts) for name, parts in members.items()}
            for array, name, tag, positions in groups_in({n: joined(arrays[n]) for n in arrays}, self._distinct):
                groups.append(SourceGroup(dim, listed[array][positions], name, tag))
        groups += self._sets(cell, route)
        self._together(lambda: refuse_many_groups(len(groups)))
        return tuple(groups)

    def _sets(self, cell: Cell, route: Route) -> Iterator[SourceGroup]:
        for name, data, are_nodes in self._main.sets:
            count = self._point_count if are_nodes else self._main.topology.count(_kind(self._main).size)
            members = self._checked_numbers(self._slice(data, 1), count)
            if are_nodes:
                yield SourceGroup(0, self._global_vertices(members), name, is_node_set=True)
            else:
                start, stop = self._range(count)
                is_in = np.zeros(stop - start, bool)
                is_in[to_slices(self._comm, members.ravel(), count).send(members.ravel()) - start] = True
                yield SourceGroup(cell.dim, np.flatnonzero(route.send(is_in)), name)

    def _lacks(self, cells: Array, others: Array) -> bool:
        """Says whether any rank has a row of vertices in `others` that no rank has in `cells`. Collective."""
        table, rows = (Route(self._comm, a.min(axis=1) % self._comm.size).send(sort_rows(a)) for a in (cells, others))
        return anywhere(self._comm, find_rows(table, rows) < 0)

    def _distinct(self, values: Array) -> Array:
        """Returns the distinct values on all ranks, but at most MAX_GROUPS + 1 of them. Collective."""
        return np.unique(joined(self._comm.allgather(np.unique(values)[: MAX_GROUPS + 1])))[: MAX_GROUPS + 1]

    def _read_points(self) -> tuple[Array, Array]:
        """Returns this rank's slice of the points, and their global vertex numbers."""
        start, stop = self._range(self._point_count)
        ids = self._main.vertex_ids()
        vertex_ids = integers(ids.rows(1, start, stop)).ravel() if ids else np.arange(start, stop)
        return checked_points(self._main.points(start, stop)), vertex_ids

    def _nodes(self, grid: Grid) -> Array:
        return self._checked_numbers(self._slice(grid.topology, _kind(grid).size), self._point_count, grid.base)

    def _global_vertices(self, nodes: Array) -> Array:
        vertex_ids, positions = self._fetch(self._vertex_ids, nodes)
        return vertex_ids[positions]

    def _fetch(self, rows: Array, nodes: Array) -> tuple[Array, Array]:
        return fetch_rows(self._comm, rows, nodes, self._point_count)

    def _checked_numbers(self, values: Array, count: int, base: int = 0) -> Array:
        return self._together(lambda: checked_indices(count, integers(values) - base, "a node or cell is used"))

    def _slice(self, data: Data, width: int) -> Array:
        return self._together(lambda: data.rows(width, *self._range(data.count(width))))

    def _range(self, count: int) -> tuple[int, int]:
        own = slice_of(self._comm, count)
        return own.start, own.stop

    def _together(self, work: Callable[[], T]) -> T:
        with together(self._comm), reading(self._path):
            return work()
