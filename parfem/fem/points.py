"""Quadrature points in a chunk of cells, with the geometry there. All cell-by-cell work is done on these."""

from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from parfem.arrays import Array, determinant, inverse
from parfem.fem.cell_loops import affine_geometry
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.quadrature import Rule, gauss, on_entity

AFFINE, MULTILINEAR, CURVED = range(3)  # a cell's shape: the kind of its map from the reference cell
# Numbers in the largest array of a chunk: enough to hide Python's overhead, few enough to stay in the cache.
_CHUNK_NUMBERS = 2**18
_shapes: WeakKeyDictionary[Mesh, Array] = WeakKeyDictionary()


class Points:
    """Points are those of a rule in a chunk of cells, with the geometry there, which is computed on first use.

    Arrays have the shape (cells, points, ...). On affine cells, what is constant in a cell has one point.
    """

    def __init__(self, mesh: Mesh, cells: Array | slice, rule: Rule) -> None:
        self.mesh = mesh
        self.cells = cells
        self.rule = rule
        shapes = _cell_shapes(mesh)[cells]
        self.count = len(shapes)
        self.shape = int(shapes.max(initial=AFFINE))
        self.affine = self.shape == AFFINE
        self._map = mesh.cell.quadratic if self.shape == CURVED else mesh.cell.linear

    def with_rule(self, rule: Rule) -> "Points":
        """Returns the same cells at other points."""
        return self if rule is self.rule else Points(self.mesh, self.cells, rule)

    @cached_property
    def indices(self) -> Array:
        """Returns the chunk's cells as an array, also where `cells` is a slice."""
        return np.arange(self.count) + (self.cells.start or 0) if isinstance(self.cells, slice) else self.cells

    def label(self, name: str) -> Array:
        return self.mesh.labels[name][self.cells]

    @cached_property
    def _coordinates(self) -> Array:
        """Returns the geometry's nodes as (dim, nodes, cells). With the cells last, NumPy's inner loops are long."""
        mesh = self.mesh
        if self.shape == CURVED:
            return np.ascontiguousarray(mesh.quadratic_nodes(self.cells).T)
        return np.ascontiguousarray(mesh.points.take(mesh.cells[self.cells].T, axis=0).transpose(2, 0, 1))

    @cached_property
    def x(self) -> Array:
        """Returns the physical coordinates, (cells, points, dim)."""
        values = self.rule.values(self._map)
        return (
            np.einsum("cqn,inc->cqi", values, self._coordinates) if values.ndim == 3 else (values @ self._coordinates).T
        )

    @cached_property
    def jacobian(self) -> Array:
        """Returns (cells, points, dim, dim), where [..., i, j] is the derivative of x_i along reference axis j."""
        gradients = self.rule.reference_gradients(self._map)
        nodes = self._coordinates - self._coordinates[:, :1]
        if self.affine:
            gradients = gradients.reshape(-1, *gradients.shape[-2:])[:1]
        if gradients.ndim == 4:
            return np.einsum("cqjn,inc->cqij", gradients, nodes)
        flat = gradients.reshape(-1, gradients.shape[2]) @ nodes
        return flat.reshape(len(nodes), *gradients.shape[:2], self.count).transpose(3, 1, 0, 2)

    @cached_property
    def determinant(self) -> Array:
        if self._affine_geometry is not None:
            return self._affine_geometry[1][:, None]
        return determinant(self.jacobian)

    @cached_property
    def inverse(self) -> Array:
        """Returns the inverse of the Jacobian, (cells, points, dim, dim)."""
        if self._affine_geometry is not None:
            return self._affine_geometry[0].transpose(2, 0, 1)[:, None]
        return inverse(self.jacobian, self.determinant)

    @cached_property
    def _affine_geometry(self) -> tuple[Array, Array] | None:
        return affine_geometry(self.mesh, self.cells) if self.affine else None

    @cached_property
    def inverse_entries(self) -> Array:
        """Returns `inverse` as (cells, points, dim * dim). It is one object, so operators can share it as factors."""
        return self.inverse.reshape(*self.inverse.shape[:2], self.mesh.dim**2)

    @property
    def has_uniform_measure(self) -> bool:
        """Says whether `scale` is the same at all points of a cell."""
        return self.affine and not self.mesh.is_axisymmetric

    @cached_property
    def scale(self) -> Array:
        """Returns the ratio of the physical measure to the reference one, in the cell or on its facet or edge.

        Every integral goes through this. On an axisymmetric mesh it is taken round the circle, but a point counts as 1.
        """
        if self.rule.tangents is None:
            scale = self.determinant
        elif self.rule.tangents.shape[1] == 0:
            return np.ones((self.count, 1))
        else:
            tangents = self.jacobian @ self.rule.tangents
            scale = np.sqrt(determinant(tangents.swapaxes(-1, -2) @ tangents))
        return 2 * np.pi * self.x[..., 0] * scale if self.mesh.is_axisymmetric else scale

    @cached_property
    def dx(self) -> Array:
        """Returns the physical quadrature weights, (cells, points)."""
        return self.scale * self.rule.weights

    @cached_property
    def normal(self) -> Array:
        """Returns the outward unit normal, (cells, points, dim), for points on a facet."""
        assert self.rule.normal is not None
        outward = np.einsum("j,cqji->cqi", self.rule.normal, self.inverse)
        return outward / np.linalg.norm(outward, axis=-1, keepdims=True)

    @cached_property
    def diameter(self) -> Array:
        """Returns the length of each cell's longest edge, (cells, 1)."""
        ends = self.mesh.corners(self.cells)[:, self.mesh.cell.entities[1]]
        return np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2).max(axis=1, keepdims=True)


def in_cells(mesh: Mesh, rule: Rule | int, cells: Array | None = None, width: int = 8) -> Iterator[Points]:
    """Yields chunks that cover these cells, or all, at the points of a rule or at the Gauss points of a degree.

    The cells of a chunk have one shape. `width` sizes the chunks: it is how many numbers the caller has per point.
    """
    shapes = _cell_shapes(mesh) if cells is None else _cell_shapes(mesh)[cells]
    kinds = range(int(shapes.min(initial=CURVED)), int(shapes.max(initial=AFFINE)) + 1)
    for kind in kinds:
        chosen = cells
        if len(kinds) > 1:
            chosen = np.flatnonzero(shapes == kind) if cells is None else cells[shapes == kind]
        cell_rule = rule if isinstance(rule, Rule) else gauss(mesh.cell, _quadrature_degree(mesh, rule, kind))
        step = max(32, _CHUNK_NUMBERS // (width * len(cell_rule.points)))
        for start in range(0, len(shapes if chosen is None else chosen), step):
            yield Points(
                mesh, slice(start, start + step) if chosen is None else chosen[start : start + step], cell_rule
            )


def _quadrature_degree(mesh: Mesh, degree: int, shape: int) -> int:
    """Gives the degree of a rule that also integrates a curved cell's Jacobian, and the radius."""
    return degree + 2 * (shape == CURVED) + 2 * mesh.is_axisymmetric


def by_entity(group: Group) -> Iterator[tuple[int, Array]]:
    """Yields each local number of a facet, edge or vertex, with the cells in which that one belongs to the group."""
    for local in np.unique(group.local):
        yield int(local), group.cells[group.local == local]


def on_group(mesh: Mesh, group: Group, degree: int) -> Iterator[Points]:
    """Yields chunks of Gauss points on a group's facets, edges or vertices."""
    rule = gauss(mesh.cell.entity_cell(group.dim), degree + mesh.is_axisymmetric)
    for local, cells in by_entity(group):
        yield from in_cells(mesh, on_entity(mesh.cell, group.dim, local, rule), cells)


def _cell_shapes(mesh: Mesh) -> Array:
    """Returns AFFINE, MULTILINEAR or CURVED for each cell. The result is cached for the mesh."""
    if mesh not in _shapes:
        shapes = np.zeros(len(mesh.cells), np.int8)
        if mesh.midnodes is not None or not mesh.cell.is_simplex:
            for start in range(0, len(shapes), 8192):
                shapes[start : start + 8192] = _classify(mesh, slice(start, start + 8192))
        _shapes[mesh] = shapes
    return _shapes[mesh]


def _classify(mesh: Mesh, cells: slice) -> Array:
    cell = mesh.cell
    corners = mesh.corners(cells)
    round_off = 1e-14 * abs(corners).max(axis=(1, 2)) + 1e-12 * np.ptp(corners, axis=1).max(axis=1)
    plane = np.column_stack([np.ones(len(cell.vertices)), cell.vertices])
    twist = corners - plane @ np.linalg.pinv(plane) @ corners
    shapes = np.where(abs(twist).max(axis=(1, 2)) > round_off, MULTILINEAR, AFFINE)
    if mesh.midnodes is not None:
        bulge = mesh.midnodes[cells] - cell.linear(cell.quadratic_nodes[len(cell.vertices) :]) @ corners
        shapes[abs(bulge).max(axis=(1, 2)) > round_off] = CURVED
    return shapes
