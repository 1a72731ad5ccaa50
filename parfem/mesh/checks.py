"""Orients a mesh's cells, and refuses a mesh that would give a wrong answer. All of it is collective."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array, determinant
from parfem.errors import InputError, place
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import Numbering
from parfem.mesh.quadrature import gauss
from parfem.parallel.collective import anywhere, smallest, total
from parfem.parallel.journal import warn

# Bounds on a cell's fullness: its Jacobian determinant, over the volume of a cube as wide as the cell.
_FLAT = 1e-12
_NEARLY_FLAT = 1e-8
_CHUNK = 8192
BAD_CORNER = "bad corner"  # the label of cells whose Jacobian is not positive at a vertex, if there are any


def oriented(mesh: Mesh, label: str) -> Mesh:
    """Returns the mesh with every cell positively oriented, and refuses flat cells.

    The mesh must have no groups yet, as the cells' sides change their numbers.
    """
    cell = mesh.cell
    is_negative = np.zeros(len(mesh.cells), bool)
    fullness = np.zeros(len(mesh.cells))
    for start in range(0, len(mesh.cells), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        is_negative[chunk], fullness[chunk] = _volumes(mesh, chunk, cell.vertices[: 1 if cell.is_simplex else None])
    has_bad_corner = ~(fullness > _FLAT) & (not cell.is_simplex)
    doubtful = np.flatnonzero(has_bad_corner)
    is_negative[doubtful], fullness[doubtful] = _volumes(mesh, doubtful, _inner_points(cell))
    if found := _cells_at(mesh, ~(fullness > _FLAT)):
        fault = "flat" if cell.is_simplex else "flat, twisted or not convex"
        raise InputError(f"{label}: the cell {found} is {fault}. Move its vertices, or mesh that part again.")
    if found := _cells_at(mesh, has_bad_corner):
        warn(
            f"{label}: the cell {found} is flat or not convex at a corner. It can be integrated, but stresses at that "
            "corner mean nothing, and refinement may invert it. Mesh that part again if it matters."
        )
        mesh = mesh.with_labels(**{BAD_CORNER: has_bad_corner})
    if found := _cells_at(mesh, fullness < _NEARLY_FLAT):
        warn(f"{label}: the cell {found} is nearly flat, which costs accuracy. Mesh that part again.")
    mirrored = 1 - cell.quadratic_nodes if cell.dim == 1 else cell.quadratic_nodes[:, [1, 0, 2][: cell.dim]]
    corners, further = np.split(cell.quadratic(mirrored).argmax(axis=1), [len(cell.vertices)])
    cells = mesh.cells.copy()
    midnodes = mesh.midnodes
    cells[is_negative] = cells[is_negative][:, corners]
    if midnodes is not None:
        midnodes = np.where(is_negative[:, None, None], midnodes[:, further - len(corners)], midnodes)
    return replace(mesh, cells=cells, midnodes=midnodes)


def refuse_inverted_children(mesh: Mesh) -> None:
    """Refuses a refined mesh in which a bad corner of a cell as given has grown into a bad cell."""
    if BAD_CORNER in mesh.labels:
        cells = np.flatnonzero(mesh.labels[BAD_CORNER])
        is_negative, fullness = _volumes(mesh, cells, _inner_points(mesh.cell))
        if where := mesh.first_place(cells[is_negative | ~(fullness > _FLAT)]):
            raise InputError(
                f"Refinement inverts the {mesh.cell} at {where}, since the mesh has a cell that is not convex there. "
                "Refine less often, or mesh that part again."
            )


def _inner_points(cell: Cell) -> Array:
    """Returns the Gauss points with which quadratic elements are integrated."""
    return gauss(cell, 5).points


def refuse_overlaps(mesh: Mesh, facets: Numbering, label: str) -> None:
    """Raises an InputError if two cells lie on the same side of a facet.

    Two positive cells on opposite sides of a facet run through its vertices in opposite senses.
    """
    slots = 2 * facets.cell_nodes.astype(np.int64) + _senses(mesh)
    uses = np.bincount(slots.ravel(), minlength=2 * facets.layout.size).astype(np.int32).reshape(-1, 2)
    is_crowded = facets.layout.combine(uses).ravel() > 1
    if not anywhere(mesh.comm, is_crowded):
        return
    keys = 2 * facets.layout.global_index.astype(np.int64)[facets.cell_nodes] + slots % 2
    chosen = smallest(mesh.comm, keys[is_crowded[slots]].min(initial=2**62))
    culprits = np.flatnonzero((keys == chosen).any(axis=1))[:2]
    both = mesh.comm.allgather(mesh.corners(culprits))
    one, other = np.concatenate(both)[:2]
    if np.array_equal(np.unique(one, axis=0), np.unique(other, axis=0)):
        raise InputError(f"{label}: the cell at {place(one.mean(axis=0))} is there twice. Remove the duplicate cells.")
    raise InputError(
        f"{label}: the mesh folds over itself. The cells at {place(one.mean(axis=0))} and {place(other.mean(axis=0))} "
        "lie on the same side of a facet, so one is inverted, or they overlap. Mesh that part again."
    )


def _volumes(mesh: Mesh, cells: slice | Array, points: Array) -> tuple[Array, Array]:
    """Returns whether each cell is negative, and its fullness at the worst reference point, less what rounding adds."""
    jacobians = mesh.jacobians(cells, points)
    width = abs(jacobians).max(axis=(0, 2, 3))
    with np.errstate(all="ignore"):
        volumes = determinant(jacobians / width[:, None, None])
        round_off = 4 * np.finfo(float).eps * abs(mesh.bounds).max() / width
    is_negative = volumes.sum(axis=0) < 0
    return is_negative, np.where(is_negative, -volumes, volumes).min(axis=0) - round_off


def _cells_at(mesh: Mesh, is_chosen: Array) -> str | None:
    """Returns text that says where the first chosen cell is and how many there are, or None if there are none."""
    count = total(mesh.comm, np.count_nonzero(is_chosen))
    if count == 0:
        return None
    return f"at {mesh.first_place(np.flatnonzero(is_chosen))}" + (f", like {count - 1:,} more," if count > 1 else "")


def _senses(mesh: Mesh) -> Array:
    """Returns the sense, 0 or 1, in which each cell runs through the vertices of each of its facets."""
    if mesh.dim == 1:
        return np.arange(2)
    global_vertices = mesh.vertices.global_index[mesh.cells].T
    senses = []
    for facet in mesh.cell.entities[mesh.dim - 1]:
        a, b, *others = global_vertices[facet]
        if len(others) == 2:  # from the lowest vertex, is the next one below the one before?
            c, d = others
            senses.append(np.where(np.minimum(a, c) < np.minimum(b, d), (a < c) == (b < d), (b < d) == (c < a)))
        else:
            senses.append((a < b) ^ (b < others[0]) ^ (others[0] < a) if others else a < b)
    return np.column_stack(senses)
