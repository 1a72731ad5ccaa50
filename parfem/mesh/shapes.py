"""The built-in shapes: tensor grids, mapped and cut into cells."""

from itertools import permutations
from math import prod

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import MeshTable
from parfem.errors import InputError
from parfem.mesh.cells import HEXAHEDRON, INTERVAL, QUADRILATERAL, TETRAHEDRON, TRIANGLE, Cell, cell_named
from parfem.mesh.source import SourceGroup, SourceMesh

MAX_BOXES = 20_000_000
_SIDES = {1: ["left right"], 2: ["left right", "bottom top"], 3: ["left right", "front back", "bottom top"]}
_BOXES = {1: INTERVAL, 2: QUADRILATERAL, 3: HEXAHEDRON}
_SIMPLICES = {1: INTERVAL, 2: TRIANGLE, 3: TETRAHEDRON}
_CORNERS = {"interval": (2, 1), "rectangle": (2, 2), "quadrilateral": (4, 2), "box": (2, 3)}
_DIAGONALS = {"right": [[0, 1, 2], [0, 2, 3]], "left": [[0, 1, 3], [1, 2, 3]]}


def make_shape(table: MeshTable) -> SourceMesh:
    """Returns the mesh of the built-in shape that the table describes, already moved by its `map`."""
    lines = _grid_lines(table)
    dim = len(lines)
    sizes = [len(line) for line in lines]
    box = _BOXES[dim]
    cell = _cell_of_shape(table, dim)
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dim)
    if table.shape == "quadrilateral":
        points = QUADRILATERAL.linear(points) @ np.array(table.corners)
    positions = np.indices([size - 1 for size in sizes]).reshape(dim, -1).T
    offsets = np.ravel_multi_index(tuple(box.vertices.astype(int).T), sizes)
    boxes = np.ravel_multi_index(tuple(positions.T), sizes)[:, None] + offsets
    if table.remove is not None:
        keep = table.remove(points[boxes].mean(axis=1), float(np.ptp(points, axis=0).max())) == 0
        if keep.all() or not keep.any():
            raise InputError(f"{table.remove} removes {'no' if keep.all() else 'every'} cell.")
        boxes = boxes[keep]
        positions = positions[keep]

    if moves := table.moves(dim):
        used = np.flatnonzero(np.bincount(boxes.ravel()))
        extent = float(np.linalg.norm(np.ptp(points[used], axis=0)))
        points[used] = np.stack([part(points[used], extent) for part in moves], axis=-1)

    if cell is TETRAHEDRON:
        cells = boxes[:, _kuhn_tetrahedra()]
    elif cell is not TRIANGLE:
        cells = boxes
    elif table.diagonal == "crossed":
        centres = np.broadcast_to(len(points) + np.arange(len(boxes))[:, None, None], (len(boxes), 4, 1))
        cells = np.concatenate([boxes[:, box.entities[1]], centres], axis=2)
        points = np.vstack([points, _crossings(points[boxes])])
    elif table.diagonal == "alternating":
        odd = positions.sum(axis=1)[:, None, None] % 2 == 1
        cells = np.where(odd, boxes[:, _DIAGONALS["left"]], boxes[:, _DIAGONALS["right"]])
    else:
        cells = boxes[:, _DIAGONALS[table.diagonal or "right"]]
    cells = cells.reshape(-1, len(cell.vertices))
    return SourceMesh(cell, points, cells, _side_groups(cell, cells, sizes, len(points)))


def _cell_of_shape(table: MeshTable, dim: int) -> Cell:
    cell = cell_named(table.cell) if table.cell else _SIMPLICES[dim]
    if cell.dim != dim:
        valid = " or ".join(dict.fromkeys([_SIMPLICES[dim].name, _BOXES[dim].name]))
        raise InputError(f'{table.label}.cell = "{cell}" does not fit a shape in {dim}D. Use {valid}.')
    return cell


def _crossings(corners: Array) -> Array:
    """Returns where the diagonals of each quadrilateral (cells, 4, 2) meet.

    With any other centre, linear triangles lock. A quadrilateral that is not convex gets the middle of its inner
    diagonal.
    """
    a, b, c, d = corners.swapaxes(0, 1)

    def area(u: Array, v: Array) -> Array:
        return u[:, :1] * v[:, 1:] - u[:, 1:] * v[:, :1]

    with np.errstate(all="ignore"):
        s, t = (area(b - a, other) / area(c - a, d - b) for other in (d - b, c - a))
        return np.where(abs(s - 0.5) < 0.5, np.where(abs(t - 0.5) < 0.5, a + s * (c - a), (b + d) / 2), (a + c) / 2)


def _grid_lines(table: MeshTable) -> list[Array]:
    """Returns the coordinates of the grid lines along each axis. A quadrilateral gets those of the unit square."""
    if table.shape == "grid":
        given = [line for line in (table.x, table.y, table.z) if line is not None]
        if table.x is None or table.y is None:
            raise InputError(f"{table.label} needs the grid lines x = [...] and y = [...].")
        for name, line in zip("xyz", given, strict=False):
            if len(line) < 2 or np.any(np.diff(line) <= 0):
                raise InputError(f"{table.label}.{name} must be two or more numbers that increase.")
    else:
        count, dim = _CORNERS[str(table.shape)]
        if table.corners is None or [len(corner) for corner in table.corners] != [dim] * count:
            raise InputError(f"{table.label}.corners must be {count} points of {dim} number(s) for a {table.shape}.")
        given = [(0.0, 1.0)] * 2 if count == 4 else [tuple(sorted(ends)) for ends in zip(*table.corners, strict=True)]
        if any(low == high for low, high in given):
            raise InputError(f"{table.label}.corners must be opposite corners, which differ in every coordinate.")
    divisions = table.divisions or (1,)
    divisions = divisions * len(given) if len(divisions) == 1 else divisions
    if len(divisions) != len(given):
        raise InputError(f"{table.label}.divisions must be {len(given)} whole numbers, one for each direction.")
    if prod(n * (len(line) - 1) for n, line in zip(divisions, given, strict=True)) > MAX_BOXES:
        raise InputError(f"{table.label}.divisions gives more than {MAX_BOXES:,} cells. Use fewer, and mesh.refine.")
    steps = [np.arange(n * (len(line) - 1) + 1) / n for n, line in zip(divisions, given, strict=True)]
    return [np.interp(step, np.arange(len(line)), line) for step, line in zip(steps, given, strict=True)]


def _kuhn_tetrahedra() -> Array:
    """Returns a box's six tetrahedra, (6, 4): the paths along its edges from its first corner to the opposite one."""
    paths = [np.cumsum(np.vstack([np.zeros(3), np.eye(3)[list(axes)]]), axis=0) for axes in permutations(range(3))]
    return HEXAHEDRON.linear(np.array(paths)).argmax(axis=-1)


def _side_groups(cell: Cell, cells: Array, sizes: list[int], point_count: int) -> tuple[SourceGroup, ...]:
    """Returns a group of facets for each side of the grid: "left", "right" and so on."""
    groups: list[SourceGroup] = []
    positions = np.indices(sizes).reshape(len(sizes), -1)
    table = cell.entities[cell.dim - 1]
    for axis, names in enumerate(_SIDES[cell.dim]):
        for name, end in zip(names.split(), (0, sizes[axis] - 1), strict=True):
            on_side = np.zeros(point_count, bool)
            on_side[: positions.shape[1]] = positions[axis] == end
            facets = cells[on_side[cells].any(axis=1)][:, table].reshape(-1, table.shape[1])
            groups.append(SourceGroup(cell.dim - 1, facets[on_side[facets].all(axis=1)], name, len(groups) + 1))
    return tuple(groups)
