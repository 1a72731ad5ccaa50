"""Conforming local refinement of triangles and tetrahedra, after Plaza and Carey.

A marked cell has its longest edge halved, and so has every triangle or face with a halved edge. Each cell is then
bisected at its halved edges, longest first. Both cells at a face order its edges alike, so they cut it alike.
A triangle keeps at least half of its smallest angle. For tetrahedra no such bound is proved.
"""

from functools import cache

import numpy as np

from parfem.arrays import Array, determinant, unique_rows
from parfem.errors import InputError
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh, Origin
from parfem.mesh.numbering import Numbering, number_entities
from parfem.mesh.refine import subdivided
from parfem.parallel.collective import anywhere
from parfem.parallel.layout import Layout


def bisect(mesh: Mesh, marked: Array, every_edge: bool = False) -> Mesh:
    """Halves each marked cell, or with `every_edge` all its edges, and as many others as conformity needs."""
    cell = mesh.cell
    if not cell.is_simplex:
        raise InputError(f"Local refinement needs triangles or tetrahedra, and this mesh has {cell.plural}.")
    edges = number_entities(mesh, 1)
    order = _longest_first(mesh)
    if mesh.dim == 2:
        order = _without_chords(mesh, order)
    halved = np.zeros(edges.layout.size, bool)
    halved[np.take_along_axis(edges.cell_nodes, order if every_edge else order[:, :1], axis=1)[marked]] = True
    _close(cell, edges, order, halved)
    cuts = np.where(np.take_along_axis(halved[edges.cell_nodes], order, axis=1), order, -1)
    origin = _children(cell, cuts)
    layout, old, new = _vertices_with(mesh.vertices, edges.layout, halved)
    points = np.empty((layout.size, mesh.dim))
    points[old] = mesh.points
    cells, local = (indices[halved] for indices in edges.cell_and_index)
    points[new[halved]] = mesh.quadratic_nodes(cells)[np.arange(len(cells)), len(cell.vertices) + local]
    nodes = np.hstack([old[mesh.cells], new[edges.cell_nodes]])
    children = nodes[origin.parent[:, None], _patterns(cell)[origin.pattern]]
    return subdivided(mesh, origin, layout.update_ghosts(points), children, layout)


def _longest_first(mesh: Mesh) -> Array:
    """Returns each cell's edges from the longest down. The order depends on coordinates alone, and on no numbering."""
    squares, tie_breakers = np.zeros((2, len(mesh.cells), len(mesh.cell.entities[1])))
    for column, weight in zip(mesh.points.T, (1, np.sqrt(0.3), np.pi / 10), strict=False):
        start, end = (column[mesh.cells[:, ends]] for ends in mesh.cell.entities[1].T)
        squares += np.square(end - start)
        tie_breakers += weight * (start + end)
    # Six digits of the length, so that round-off decides nothing; the factor keeps round lengths from the steps.
    return np.lexsort([tie_breakers, -((squares * np.e).view(np.int64) >> 32)], axis=1).astype(np.int8)


def _without_chords(mesh: Mesh, order: Array) -> Array:
    """Returns the order with the boundary edges last in each triangle that has all its vertices on the boundary.

    Such a triangle is then cut at an inner edge first, so that each child has an inner vertex. Cut at a boundary edge,
    it would get an edge that spans the body: a hinge for a nonconforming element.
    """
    on_boundary = np.zeros(len(mesh.points), bool)
    is_exterior = np.zeros(order.shape, bool)
    on_boundary[mesh.vertices_of(mesh.exterior)] = is_exterior[mesh.exterior.cells, mesh.exterior.local] = True
    is_late = is_exterior & mesh.vertices.combine(on_boundary, "max")[mesh.cells].all(axis=1, keepdims=True)
    return np.take_along_axis(order, np.argsort(np.take_along_axis(is_late, order, axis=1), kind="stable"), axis=1)


def _close(cell: Cell, edges: Numbering, order: Array, halved: Array) -> None:
    """Halves the longest edge of every triangle that has a halved one, until none is left on any rank."""
    on_face = cell.lies_on(cell.centres(1), min(cell.dim, 2)).T
    sides = np.nonzero(on_face)[1].reshape(len(on_face), -1)
    triangles = edges.cell_nodes[:, sides]
    longest = np.take_along_axis(triangles, np.argsort(order, axis=1)[:, sides].argmin(axis=2)[..., None], axis=2)
    others = triangles != longest
    causes = triangles[others]
    effects = np.broadcast_to(longest, triangles.shape)[others]
    while True:
        edges.layout.combine(halved, "max")
        spread = False
        while len(fresh := effects[halved[causes] & ~halved[effects]]):
            halved[fresh] = spread = True
        if not anywhere(edges.layout.comm, spread):
            return


def _children(cell: Cell, cuts: Array) -> Origin:
    """Returns the children's Origin. `cuts` (cells, edges) has the halved edges in order, and -1 for the others."""
    cuts = np.take_along_axis(cuts, np.argsort(cuts < 0, axis=1, kind="stable"), axis=1)
    first, kinds = unique_rows(cuts)
    table = np.full((len(first), 2**cell.dim), -1, np.int32)
    for row, sequence in zip(table, cuts[first].tolist(), strict=True):
        pieces = _pieces(cell, tuple(edge for edge in sequence if edge >= 0))
        row[: len(pieces)] = pieces
    parent, child = np.nonzero(table[kinds] >= 0)
    return Origin(parent.astype(np.int32), table[kinds[parent], child], cell.quadratic_nodes[_patterns(cell)])


@cache
def _pieces(cell: Cell, cuts: tuple[int, ...]) -> list[int]:
    """Returns the numbers of the pieces that result from bisecting the cell at these edges in turn."""
    pieces = [frozenset(range(len(cell.vertices)))]
    for edge in cuts:
        pieces = [half for piece in pieces for half in _halves(cell, piece, edge)]
    return [_piece_numbers(cell)[piece] for piece in pieces]


def _halves(cell: Cell, piece: frozenset[int], edge: int) -> list[frozenset[int]]:
    """Bisects a piece, which is a set of the cell's quadratic nodes. It stays whole unless it has the whole edge."""
    ends = cell.entities[1][edge].tolist()
    return [piece - {end} | {len(cell.vertices) + edge} for end in ends] if piece.issuperset(ends) else [piece]


@cache
def _piece_numbers(cell: Cell) -> dict[frozenset[int], int]:
    """Numbers every piece that can arise, alike on all ranks. The whole cell is the first."""
    pieces = [frozenset(range(len(cell.vertices)))]
    for piece in pieces:
        for edge in range(len(cell.entities[1])):
            pieces += [half for half in _halves(cell, piece, edge) if half not in pieces]
    return {piece: number for number, piece in enumerate(pieces)}


@cache
def _patterns(cell: Cell) -> Array:
    """Returns the pieces as positively oriented cells, (pieces, vertices), in the cell's quadratic nodes."""
    nodes = np.array([sorted(piece) for piece in _piece_numbers(cell)])
    negative = determinant(np.diff(cell.quadratic_nodes[nodes], axis=1)) < 0
    nodes[negative, :2] = nodes[negative, 1::-1]
    return nodes


def _vertices_with(vertices: Layout, edges: Layout, halved: Array) -> tuple[Layout, Array, Array]:
    """Returns the layout of the vertices and midpoints, and the index in it of each vertex and each halved edge."""
    chosen, midpoints = edges.subset(np.flatnonzero(halved))
    layout, old, added = vertices.joined(midpoints)
    new = np.full(edges.size, -1, np.int32)
    new[chosen] = added
    return layout, old, new
