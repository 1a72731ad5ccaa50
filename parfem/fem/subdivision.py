"""Adaptive quadrature: cuts up the cells or facets in which a function jumps, or varies too fast for Gauss points.

Each is the image of a unit cube, collapsed if it is a simplex, and the pieces are boxes within that cube.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.points import Points, in_cells, on_group
from parfem.fem.space import Function
from parfem.mesh.cells import HEXAHEDRON, INTERVAL, QUADRILATERAL
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.quadrature import Rule, gauss, on_entity
from parfem.parallel.collective import largest, together, total

JumpTest = Callable[[Array, Array], Array]  # from the corners (boxes, dim) of boxes, whether it may jump in each
_CUBES = {1: INTERVAL, 2: QUADRILATERAL, 3: HEXAHEDRON}
_DEGREES = (3, 5)  # of the two rules whose difference estimates the error
# Both are fractions of the integral of the function's size: the error in one piece, and the most that all the pieces
# with a jump can contribute.
_SMOOTH_TOLERANCE = 1e-5
_JUMP_TOLERANCE = 1e-4
_MOST_HALVINGS = 20
_MOST_PIECES = 20_000  # at one depth, and one more for each of the mesh's cells
_POINTS_IN_A_CHUNK = 8192


@dataclass(frozen=True, eq=False)
class _Pieces:
    """These are boxes of one size, each in the cube of one entity of a cell."""

    mesh: Mesh
    dim: int
    cells: Array
    local: Array  # which entity of its cell each piece lies in
    corners: Array  # (pieces, dim)
    size: float

    def __getitem__(self, chosen: Array) -> "_Pieces":
        return _Pieces(self.mesh, self.dim, self.cells[chosen], self.local[chosen], self.corners[chosen], self.size)

    def halved(self) -> "_Pieces":
        offsets = _CUBES[self.dim].vertices * self.size / 2
        cells, local = (np.repeat(item, len(offsets)) for item in (self.cells, self.local))
        corners = (self.corners[:, None] + offsets).reshape(-1, self.dim)
        return _Pieces(self.mesh, self.dim, cells, local, corners, self.size / 2)

    def chunks(self, rule: Rule) -> Iterator[tuple[Array, Points]]:
        """Yields some of the pieces, and a rule of the unit cube moved into each of them."""
        cell = self.mesh.cell
        step = max(_POINTS_IN_A_CHUNK // len(rule.points), 1)
        for local in np.unique(self.local):
            alike = np.flatnonzero(self.local == local)
            for start in range(0, len(alike), step):
                chosen = alike[start : start + step]
                # Whole entities all have the same points, which is much faster.
                points = rule.points.copy() if self.size == 1 else self.corners[chosen, None] + self.size * rule.points
                weights = rule.weights * self.size**self.dim
                for axis in range(1, self.dim if cell.entity_cell(self.dim).is_simplex else 0):
                    width = 1 - points[..., :axis].sum(axis=-1)
                    points[..., axis] *= width
                    weights = weights * width
                moved = on_entity(cell, self.dim, local, Rule(points, weights))
                yield chosen, Points(self.mesh, self.cells[chosen], moved)


class Subdivision:
    """A Subdivision halves the cells of a mesh, or the members of a group, until a function integrates well.

    Making one is collective. `uncertainty` estimates the relative error that is left in the function's integral.
    """

    def __init__(self, mesh: Mesh, group: Group | None, function: Function, may_jump: JumpTest | None) -> None:
        self._mesh = mesh
        self._function = function
        self._may_jump = may_jump
        everything = Group(mesh.dim, np.arange(len(mesh.cells)), np.zeros(len(mesh.cells), np.int8))
        members = group or everything
        pieces = _Pieces(
            mesh, members.dim, members.cells, members.local, np.zeros((len(members.cells), members.dim)), 1
        )
        self._leaves: list[_Pieces] = []
        settled = highest = 0.0
        for depth in range(_MOST_HALVINGS + 1):
            with together(mesh.comm):
                sizes, errors, measures, jumps = self._examine(pieces)
            highest = largest(mesh.comm, max(highest, (sizes / np.maximum(measures, 1e-300)).max(initial=0.0)))
            gross, unsure = total(mesh.comm, [settled + sizes.sum(), highest * measures[jumps].sum()])
            is_rough = (errors > _SMOOTH_TOLERANCE * gross) | (jumps & (unsure >= _JUMP_TOLERANCE * gross))
            count, error = total(mesh.comm, [is_rough.sum(), np.square(errors[is_rough]).sum()])
            is_last = not count or depth == _MOST_HALVINGS or count * 2**pieces.dim > _MOST_PIECES + mesh.total_cells
            self._leaves.append(pieces if is_last else pieces[~is_rough])
            if is_last:
                self.uncertainty = float(np.sqrt(error) / gross if gross else count > 0)
                return
            settled += sizes[~is_rough].sum()
            pieces = pieces[is_rough].halved()

    def chunks(self, degree: int) -> Iterator[Points]:
        """Yields points that integrate the function times a polynomial, with the degree for both in a whole cell."""
        whole, *parts = self._leaves
        if whole.dim == self._mesh.dim:
            yield from in_cells(self._mesh, degree, whole.cells, width=16)
        else:
            yield from on_group(self._mesh, Group(whole.dim, whole.cells, whole.local), degree)
        for pieces in parts:
            rule = gauss(_CUBES[pieces.dim], degree if pieces.size > 1 / 16 else _DEGREES[1])
            yield from (points for _, points in pieces.chunks(rule))

    def _examine(self, pieces: _Pieces) -> tuple[Array, Array, Array, Array]:
        """Gives for each piece the integral of the function's size, its error, its measure, and whether it may jump."""
        cube = _CUBES[pieces.dim]
        count = len(pieces.cells)
        sizes = np.zeros(count)
        measures = np.zeros(count)
        means = np.zeros((2, count, 3))
        for row, degree in zip(means, _DEGREES, strict=True):
            for chosen, points in pieces.chunks(gauss(cube, degree)):
                weighted = self._function(points) * points.dx[..., None]
                measures[chosen] = points.dx.sum(axis=1)
                row[chosen, : weighted.shape[2]] = weighted.sum(axis=1) / np.maximum(measures[chosen, None], 1e-300)
                sizes[chosen] = np.linalg.norm(weighted, axis=2).sum(axis=1)
        jumps = np.zeros(count, bool)
        # The corners are drawn in a little, so that a jump along a cell's side is not taken to lie within it.
        for chosen, points in pieces.chunks(Rule(0.5 + (1 - 1e-6) * (cube.vertices - 0.5))) if self._may_jump else ():
            assert self._may_jump is not None
            jumps[chosen] = self._may_jump(points.x.min(axis=1), points.x.max(axis=1))
        return sizes, np.linalg.norm(means[1] - means[0], axis=1) * measures, measures, jumps
