"""Finds the cells that contain given points, and evaluates fields there."""

from functools import cached_property

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.fields import Field, vector_components
from parfem.fem.points import Points
from parfem.mesh.folds import straight_midnodes
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import Rule
from parfem.parallel.collective import largest, smallest, together, total

_CHUNK = 16384  # cells
_TOUCHING = 1e-7  # in cell sizes
_ROUNDING = 2e-4  # of the mesh's span along each axis: about that of a coordinate typed with four digits
# By dimension, times bulge^2 / length of an edge: how far a circle or sphere may lie from its second-order cell.
_BEYOND_PARABOLA = {1: 0.0, 2: 0.5, 3: 2.5}
_REACH = 4.0  # times the largest bulge: how far a second-order cell and that gap may reach beyond its corners' box


class Located:
    """A Located knows the cells that touch each of some points, (points, dim). All ranks give the same points.

    A point that only rounding puts outside the mesh is found in the nearest cell. With `each_material`, the same
    holds for a point just outside a material, as on a round bond. Every call is collective.
    """

    def __init__(self, mesh: Mesh, points: Array, each_material: bool = False) -> None:
        self.mesh = mesh
        self.count = len(points)
        rounding = _ROUNDING * np.ptp(mesh.bounds, axis=0)
        point_indices, cells = _candidates(mesh, points, rounding)
        reference = _reference_coordinates(mesh, cells, points[point_indices])
        distances = _distance_outside(mesh, cells, reference, rounding)
        regions = mesh.labels["region"][cells] if each_material else np.zeros(len(cells), int)
        nearest = np.full((len(points), largest(mesh.comm, regions.max(initial=0)) + 1), np.inf)
        np.minimum.at(nearest, (point_indices, regions), distances)
        nearest = smallest(mesh.comm, nearest)
        self.found = np.isfinite(nearest).any(axis=1)
        keep = np.isfinite(distances) & (distances <= np.maximum(nearest[point_indices, regions], 0) + _TOUCHING)
        # For each pair of a point and a cell of this rank that touches it: the point's index, the cell, and the
        # point's reference coordinates in that cell.
        self.which = point_indices[keep]
        self.cells = cells[keep]
        self.reference = reference[keep]

    @cached_property
    def regions(self) -> Array:
        """Tells whether each point touches each material: (points, materials up to the last that any touches)."""
        regions = self.mesh.labels["region"][self.cells]
        touches = np.zeros((self.count, largest(self.mesh.comm, regions.max(initial=0)) + 1), bool)
        touches[self.which, regions] = True
        return largest(self.mesh.comm, touches) > 0

    def evaluate(self, field: Field, regions: Array | None = None) -> Array:
        """Returns (points, components): the mean over the cells that touch each point, or NaN where none does.

        With `regions`, which names a material for each point, only the cells of that material count.
        """
        rows = np.arange(len(self.cells))
        if regions is not None:
            rows = rows[self.mesh.labels["region"][self.cells] == regions[self.which]]
        sums = np.zeros((self.count, len(field.components) + 1))
        with together(self.mesh.comm):
            for start in range(0, len(rows), 2048):
                chunk = rows[start : start + 2048]
                values = field.values(Points(self.mesh, self.cells[chunk], Rule(self.reference[chunk, None])))[:, 0]
                add_at(sums, self.which[chunk], np.column_stack([values, np.ones(len(values))]))
        sums = total(self.mesh.comm, sums)
        return sums[:, :-1] / np.where(sums[:, -1] > 0, sums[:, -1], np.nan)[:, None]


def locate(mesh: Mesh, points: Array, outline: Mesh) -> Located:
    """Finds the points in the mesh. `outline` is the same mesh with its curves. Collective.

    A point between a curve and its chord is moved onto the straight cell.
    """
    located = Located(mesh, points)
    if located.found.all() or outline.midnodes is None or mesh.midnodes is not None:
        return located

    def on_straight_cell(at: Points) -> Array:
        inside = at.rule.points.clip(0, 1)
        if outline.cell.is_simplex:
            inside /= np.maximum(inside.sum(axis=2, keepdims=True), 1)
        return outline.cell.linear(inside[:, 0])[:, None] @ outline.corners(at.cells)

    curved = Located(outline, points)
    moved = curved.evaluate(Field(vector_components(mesh.dim), on_straight_cell, 1))
    return Located(mesh, np.where((curved.found & ~located.found)[:, None], moved, points))


def _candidates(mesh: Mesh, points: Array, rounding: Array) -> tuple[Array, Array]:
    """Returns the point indices and cells of all pairs in which the cell's widened bounding box contains the point."""
    order = np.argsort(points[:, 0])
    sorted_x = points[order, 0]
    pairs = [np.zeros((2, 0), int)]
    vertex_x = np.ascontiguousarray(mesh.points[:, 0])
    for start in range(0, len(mesh.cells) if len(points) else 0, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        vertices = mesh.cells[chunk]
        margin = np.broadcast_to(rounding, (len(vertices), mesh.dim))
        if mesh.midnodes is not None:
            bulges = np.linalg.norm(mesh.midnodes[chunk] - straight_midnodes(mesh, chunk), axis=2)
            margin = rounding + _REACH * bulges.max(axis=1, keepdims=True)
        # The first axis alone rules out most cells.
        corner_x = vertex_x.take(vertices.T)
        first = np.searchsorted(sorted_x, corner_x.min(axis=0) - margin[:, 0])
        end = np.searchsorted(sorted_x, corner_x.max(axis=0) + margin[:, 0], side="right")
        near = np.flatnonzero(end > first)
        corners = mesh.points.take(vertices[near].T, axis=0)
        low = corners.min(axis=0) - margin[near]
        high = corners.max(axis=0) + margin[near]
        counts = (end - first)[near]
        rows = np.repeat(np.arange(len(near)), counts)
        point_indices = order[np.arange(len(rows)) + (end[near] - np.cumsum(counts))[rows]]
        inside = ((points[point_indices] >= low[rows]) & (points[point_indices] <= high[rows])).all(axis=1)
        pairs.append(np.array([point_indices[inside], start + near[rows[inside]]]))
    point_indices, cells = np.hstack(pairs)
    return point_indices, cells


def _reference_coordinates(mesh: Mesh, cells: Array, targets: Array) -> Array:
    """Returns the targets' reference coordinates, by Newton's method, or infinity where that fails far from a cell."""
    reference = np.tile(mesh.cell.centres(mesh.dim), (len(cells), 1))
    step = np.zeros_like(reference)
    with np.errstate(all="ignore"):
        for _ in range(20 if len(cells) else 0):
            points = Points(mesh, cells, Rule(reference[:, None]))
            step = np.nan_to_num((points.inverse[:, 0] @ (targets - points.x[:, 0])[..., None])[..., 0], nan=1.0)
            reference = np.clip(reference + step, -1, 2)
            if abs(step).max() < 1e-12:
                break
    return np.where(abs(step).max(axis=1, keepdims=True) < 1e-6, reference, np.inf)


def _distance_outside(mesh: Mesh, cells: Array, reference: Array, rounding: Array) -> Array:
    """Returns how far outside its cell each point lies, in cell sizes; or infinity if it is too far."""
    dim = mesh.dim
    has_converged = np.isfinite(reference).all(axis=1)
    far_sides = np.ones((1, dim)) if mesh.cell.is_simplex else np.eye(dim)
    normals = np.vstack([-np.eye(dim), far_sides])
    reference = np.where(has_converged[:, None], reference, 0.0)
    beyond = reference @ normals.T - (np.arange(len(normals)) >= dim)
    with np.errstate(all="ignore"):  # the gradients are those of `beyond`, in physical coordinates
        gradients = normals @ Points(mesh, cells, Rule(reference[:, None])).inverse[:, 0] if len(cells) else normals
    allowed = abs(gradients) @ rounding
    if mesh.midnodes is not None:
        ends = mesh.corners(cells)[:, mesh.cell.entities[1]]
        bulges = np.square(mesh.midnodes[cells, : ends.shape[1]] - ends.mean(axis=2)).sum(axis=2)
        gaps = _BEYOND_PARABOLA[dim] * (bulges / np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)).max(axis=1)
        allowed = allowed + np.linalg.norm(gradients, axis=-1) * gaps[:, None]
    return np.where(has_converged & ~(beyond > allowed).any(axis=1), beyond.max(axis=1), np.inf)
