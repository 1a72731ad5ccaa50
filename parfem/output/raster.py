"""Draws a distributed surface: each rank paints its own faces, and only the images travel."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from parfem.arrays import Array
from parfem.mesh.cells import QUADRILATERAL, TRIANGLE, Cell
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import largest, smallest
from parfem.parallel.runtime import MPI, Comm

_CHUNK = 1 << 15
_DIVISIONS = 4  # of a second-order face's side, into flat pieces
_MOST_CURVED_CELLS = {2: 5_000, 3: 30_000}  # by dimension. In a finer mesh, a cell's curves are too slight to see


def viewing_axes(azimuth: float, elevation: float) -> Array:
    """Returns the directions right, up and towards the viewer, as rows of (3, 3), for angles in degrees."""
    azimuth = np.radians(azimuth)
    elevation = np.radians(elevation)
    towards = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    return np.array([right, np.cross(towards, right), towards])


OBLIQUE_VIEW = viewing_axes(-58, 27)  # from above and aside
REAR_VIEW = viewing_axes(122, -27)  # from the opposite side


@dataclass(frozen=True)
class Image:
    """An image has arrays of shape (rows, columns), with NaN where nothing is seen."""

    value: Array
    light: Array  # how squarely the face is lit, from 0 to 1
    edge: Array  # the distance in pixels to the nearest side of the face


class Canvas:
    """A canvas maps points in space, seen along the last of three axes, to pixels. Making one is collective."""

    def __init__(self, comm: Comm, points: Array, view: Array, pixels: int) -> None:
        """Fits all ranks' points, (points, 3), into this many pixels along the longer side."""
        self._comm = comm
        self.view = view
        seen = points @ view.T
        low = smallest(comm, seen.min(axis=0, initial=np.inf))
        size = (largest(comm, seen.max(axis=0, initial=-np.inf)) - low)[:2]
        self._pixel = size.max() / pixels
        self._origin = low - 2 * self._pixel
        columns, rows = (np.ceil(size / self._pixel).astype(int) + 5).tolist()
        self._shape = (rows, columns)
        self.aspect = rows / columns
        borders = np.array([[-0.5, columns - 0.5], [-0.5, rows - 0.5]])
        self.extent = (borders * self._pixel + self._origin[:2, None]).ravel()  # left, right, bottom, top

    def paint(self, corners: Array, values: Array) -> Image:
        """Paints faces, (faces, nodes, 3), as the function `paint` does."""
        return paint(self._comm, (corners @ self.view.T - self._origin) / self._pixel, values, self._shape)


def shows_curves(mesh: Mesh) -> bool:
    """Tells whether the cells are large enough to be worth drawing as second-order ones."""
    return mesh.total_cells <= _MOST_CURVED_CELLS.get(mesh.dim, 0)


def facet_nodes(cell: Cell, is_quadratic: bool) -> Array:
    """Returns the numbers that each facet's nodes have in the cell, (facets, nodes)."""
    corners = cell.entities[cell.dim - 1]
    if not is_quadratic:
        return corners
    facet = cell.entity_cell(cell.dim - 1)
    coordinates = facet.linear(facet.quadratic_nodes) @ cell.vertices[corners]
    return abs(coordinates[:, :, None] - cell.quadratic_nodes).sum(axis=-1).argmin(axis=-1)


def shading(image: Image, is_flat: bool) -> Array:
    """Returns (rows, columns): how bright each pixel is, with the cells' edges darker if there is room for them."""
    covered = np.isfinite(image.value)
    shade = np.ones(covered.shape) if is_flat else 0.6 + 0.45 * np.nan_to_num(image.light)
    if covered.any() and np.median(image.edge[covered]) > 1.5:
        shade *= 1 - 0.45 * np.clip(1.3 - np.nan_to_num(image.edge), 0, 1)
    return shade.clip(0, 1)


def paint(comm: Comm, faces: Array, values: Array, shape: tuple[int, int]) -> Image:
    """Paints faces with values at their nodes, (faces, nodes). Collective; the image is complete on rank 0.

    `faces` is (faces, nodes, 3): each node's column, row and nearness to the viewer, in pixels. The faces are
    triangles or quadrilaterals, of first or second order.
    """
    layers = np.full((4, shape[0] * shape[1]), -np.inf, np.float32)  # nearness, and those of the image
    for basis, sides in _pieces(faces.shape[1]):
        for start in range(0, len(faces), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            _paint_triangles(layers, shape, basis @ faces[chunk], values[chunk] @ basis.T, sides)

    nearest = layers[0].copy()
    comm.Allreduce(MPI.IN_PLACE, nearest, MPI.MAX)
    seen = np.where(layers[0] == nearest, layers[1:], np.float32(-np.inf))
    comm.Reduce(MPI.IN_PLACE if comm.rank == 0 else seen, seen if comm.rank == 0 else None, MPI.MAX)
    return Image(*np.where(np.isfinite(seen), seen, np.nan).reshape(3, *shape))


@cache
def _pieces(nodes: int) -> list[tuple[Array, Array]]:
    """Returns the flat triangles that stand for a face with this many nodes.

    Each has, at its corners, the face's shape functions, (3, nodes), and the distance to each side of the reference
    face, (3, sides).
    """
    cell = TRIANGLE if nodes in (3, 6) else QUADRILATERAL
    basis = cell.linear if nodes <= 4 else cell.quadratic
    divisions = 1 if nodes <= 4 else _DIVISIONS
    pieces = []
    for origin in product(range(divisions), repeat=2):
        for half in ([[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]):
            corners = np.add(origin, half) / divisions
            far_sides = 1 - corners.sum(axis=1, keepdims=True) if cell.is_simplex else 1 - corners
            if far_sides.min() >= 0:
                pieces.append((basis(corners), np.hstack([corners, far_sides])))
    return pieces


def _paint_triangles(layers: Array, shape: tuple[int, int], corners: Array, values: Array, sides: Array) -> None:
    """Rasterises flat triangles, (triangles, 3, 3), row by row into `layers`, where the nearest at a pixel stays."""
    normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    shown = abs(normal[:, 2]) > 1e-12
    corners = corners[shown]
    values = values[shown]
    normal = normal[shown]
    # The barycentric coordinate of each corner is a * column + b * row + c.
    after = corners[:, [1, 2, 0]]
    before = corners[:, [2, 0, 1]]
    a = (after[..., 1] - before[..., 1]) / normal[:, 2:]
    b = (before[..., 0] - after[..., 0]) / normal[:, 2:]
    c = -a * after[..., 0] - b * after[..., 1]
    lamp = np.array([-0.25, 0.45, 0.857])
    light = abs(normal @ lamp) / np.linalg.norm(normal, axis=1)

    triangle, row = _whole_numbers(corners[..., 1].min(axis=1), corners[..., 1].max(axis=1), shape[0])
    at_zero = b[triangle] * row[:, None] + c[triangle]
    slope = a[triangle]
    crossing = -at_zero / np.where(slope == 0, 1, slope)
    left = np.where(slope > 0, crossing, -np.inf).max(axis=1)
    right = np.where(slope < 0, crossing, np.inf).min(axis=1)
    span, column = _whole_numbers(left, right, shape[1])

    triangle = triangle[span]
    pixel = row[span] * shape[1] + column
    weights = at_zero[span] + slope[span] * column[:, None]
    nearness = np.einsum("pc,pc->p", weights, corners[..., 2][triangle]).astype(np.float32)
    order = np.argsort(nearness, kind="stable")
    order = order[nearness[order] > layers[0, pixel[order]]]  # the last to be assigned, the nearest, stays
    triangle = triangle[order]
    weights = weights[order]
    distances = weights @ sides / np.hypot(a @ sides, b @ sides)[triangle]
    value = np.einsum("pc,pc->p", weights, values[triangle])
    layers[:, pixel[order]] = nearness[order], value, light[triangle], distances.min(axis=1)


def _whole_numbers(low: Array, high: Array, limit: int) -> tuple[Array, Array]:
    """Lists all whole numbers below the limit in each interval. Returns the interval of each, and the number."""
    first = np.ceil(np.clip(low - 1e-6, 0, limit)).astype(np.intp)
    counts = np.maximum(np.floor(np.clip(high + 1e-6, -1, limit - 1)).astype(np.intp) + 1 - first, 0)
    interval = np.repeat(np.arange(len(first)), counts)
    return interval, np.arange(len(interval)) + (first - np.cumsum(counts) + counts)[interval]
