"""Finds the cells that hold given points, and evaluates fields there."""

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.fields import Field
from parfem.fem.points import Points
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import Rule
from parfem.parallel.collective import smallest, together, total

# In cell sizes: a point this close to a cell touches it, and one this far outside still counts as on the boundary.
_TOUCHING = 1e-7
_NEARLY_INSIDE = 0.05
_UNDER_AN_ARC = 0.9


class Located:
    """Every rank gives the same points. `is_chorded` says that the mesh's straight sides stand for curved ones."""

    def __init__(self, mesh: Mesh, points: Array, is_chorded: bool = False) -> None:
        self.mesh, self.count = mesh, len(points)
        which, cells = _candidates(mesh, points, is_chorded or mesh.midnodes is not None)
        reference = _reference_positions(mesh, cells, points[which])
        outside = _distance_outside(mesh, reference)
        nearest = np.full(len(points), np.inf)
        order = np.argsort(-outside)
        nearest[which[order]] = outside[order]
        nearest = smallest(mesh.comm, nearest)
        self.found = nearest <= (_UNDER_AN_ARC if is_chorded else _NEARLY_INSIDE)
        keep = self.found[which] & (outside <= np.maximum(nearest[which], 0) + _TOUCHING)
        self._which, self._cells, self._reference = which[keep], cells[keep], reference[keep]

    def evaluate(self, field: Field) -> Array:
        """The mean over the cells that touch each point; NaN outside the mesh."""
        sums = np.zeros((self.count, len(field.components) + 1))
        with together(self.mesh.comm):
            for start in range(0, len(self._cells), 2048):
                chunk = slice(start, start + 2048)
                values = field.values(Points(self.mesh, self._cells[chunk], Rule(self._reference[chunk, None])))[:, 0]
                add_at(sums, self._which[chunk], np.column_stack([values, np.ones(len(values))]))
        sums = total(self.mesh.comm, sums)
        return sums[:, :-1] / np.where(self.found, sums[:, -1], np.nan)[:, None]


def _candidates(mesh: Mesh, points: Array, is_curved: bool) -> tuple[Array, Array]:
    """Pairs of a point and a cell whose widened bounding box holds it."""
    order = np.argsort(points[:, 0])
    along, pairs = points[order, 0], [np.zeros((2, 0), int)]
    for start in range(0, len(mesh.cells), 16384):
        corners = mesh.points.take(mesh.cells[start : start + 16384].T, axis=0)
        low, high = corners.min(axis=0), corners.max(axis=0)
        margin = (0.5 if is_curved else 0.1) * (high - low) @ np.ones((mesh.dim, 1))
        low, high = low - margin, high + margin
        first, end = np.searchsorted(along, low[:, 0]), np.searchsorted(along, high[:, 0], side="right")
        cells = np.repeat(np.arange(len(first)), end - first)
        which = order[np.arange(len(cells)) + (end - np.cumsum(end - first))[cells]]
        inside = ((points[which] >= low[cells]) & (points[which] <= high[cells])).all(axis=1)
        pairs.append(np.array([which[inside], start + cells[inside]]))
    which, cells = np.hstack(pairs)
    return which, cells


def _reference_positions(mesh: Mesh, cells: Array, targets: Array) -> Array:
    """By Newton's method; infinite where it fails, as it may far outside a distorted cell."""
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


def _distance_outside(mesh: Mesh, reference: Array) -> Array:
    far_side = reference.sum(axis=1) if mesh.cell.is_simplex else reference.max(axis=1)
    return np.maximum(-reference.min(axis=1), far_side - 1)
