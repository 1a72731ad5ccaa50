"""Uniform refinement, done by each rank on its own cells."""

from functools import cache

import numpy as np

from parfem.arrays import Array, determinant, unique_rows
from parfem.mesh.cells import TETRAHEDRON, TRIANGLE, Cell
from parfem.mesh.checks import refuse_inverted_children
from parfem.mesh.mesh import Group, Mesh, Origin
from parfem.mesh.numbering import number_nodes
from parfem.parallel.layout import Layout

# A diagonal of a tetrahedron's inner octahedron joins the midpoints of these opposite edges.
_OPPOSITE_EDGES = ((0, 5), (1, 3), (2, 4))


def refine(mesh: Mesh) -> Mesh:
    """Returns the mesh with each cell cut into 2^dim children, whose vertices are its quadratic nodes. Collective."""
    cell = mesh.cell
    templates = _templates(mesh.cell)
    nodes = number_nodes(mesh, cell.quadratic_counts)
    points = np.empty((nodes.layout.size, mesh.dim))
    variants = np.zeros(len(mesh.cells), np.int8)
    for start in range(0, len(mesh.cells), 16384):
        chunk = slice(start, start + 16384)
        positions = mesh.quadratic_nodes(chunk)
        points[nodes.cell_nodes[chunk]] = positions
        if cell is TETRAHEDRON:
            variants[chunk] = _shortest_diagonals(positions)
    children = templates.shape[1]
    cells = np.empty((len(mesh.cells), children, len(cell.vertices)), np.int32)
    for variant, template in enumerate(templates):
        chosen = variants == variant if len(templates) > 1 else slice(None)
        cells[chosen] = nodes.cell_nodes[chosen][:, template]
    origin = Origin(
        parent=np.repeat(np.arange(len(mesh.cells), dtype=np.int32), children),
        pattern=(variants[:, None] * children + np.arange(children, dtype=np.int8)).ravel(),
        patterns=cell.quadratic_nodes[templates].reshape(-1, *cell.vertices.shape),
    )
    fine = subdivided(mesh, origin, nodes.layout.update_ghosts(points), cells.reshape(-1, cells.shape[2]), nodes.layout)
    refuse_inverted_children(fine)
    return fine


def subdivided(mesh: Mesh, origin: Origin, points: Array, cells: Array, vertices: Layout) -> Mesh:
    """Returns the mesh of these children, which are sorted by parent and inherit groups, labels and geometry."""
    midnodes = None
    if mesh.midnodes is not None:
        cell = mesh.cell
        reference = cell.linear(cell.quadratic_nodes[len(cell.vertices) :]) @ origin.patterns
        midnodes = np.empty((len(cells), *mesh.midnodes.shape[1:]))
        weights = cell.quadratic(reference)
        for start in range(0, len(cells), 16384):
            chunk = slice(start, start + 16384)
            midnodes[chunk] = weights[origin.pattern[chunk]] @ mesh.quadratic_nodes(origin.parent[chunk])
    groups = tuple(_inherited(mesh, origin, cells, group) for group in mesh.groups)
    labels = {name: values[origin.parent] for name, values in mesh.labels.items()}
    return Mesh(mesh.cell, points, cells, vertices, groups, labels, midnodes, origin, **mesh.declarations)


def _inherited(mesh: Mesh, origin: Origin, fine_cells: Array, group: Group) -> Group:
    """Returns the group of the children's entities that lie within the members of a coarse group."""
    start, end = (np.searchsorted(origin.parent, group.cells, side) for side in ("left", "right"))
    member = np.repeat(np.arange(len(start)), end - start)
    children = np.arange(len(member)) + (end - np.cumsum(end - start))[member]
    table = mesh.cell.entities[group.dim]
    # within[pattern, parent's entity, child's entity]
    within = mesh.cell.lies_on(origin.patterns, group.dim)[:, table].all(axis=2).transpose(0, 2, 1)
    rows, local = np.nonzero(within[origin.pattern[children], group.local[member]])
    cells = children[rows]
    if group.dim < mesh.dim - 1:  # siblings may share a vertex, or in 3D an edge
        once, _ = unique_rows(np.sort(fine_cells[cells[:, None], table[local]], axis=1))
        cells = cells[once]
        local = local[once]
    return group.with_members(cells, local)


@cache
def _templates(cell: Cell) -> Array:
    """Returns a cell's children in its quadratic nodes, (variants, children, vertices).

    A tetrahedron has a variant for each diagonal of its inner octahedron. Other cells have one.
    """
    corners = cell.quadratic((cell.vertices[:, None] + cell.vertices) / 2).argmax(axis=-1)
    if cell is TRIANGLE:
        return np.array([[corners[0], [4, 5, 3], corners[1], corners[2]]])
    if cell is not TETRAHEDRON:
        return corners[None]
    variants = []
    for k, diagonal in enumerate(_OPPOSITE_EDGES):
        (a, c) = _OPPOSITE_EDGES[k - 1]
        (b, d) = _OPPOSITE_EDGES[k - 2]
        inner = 4 + np.array([[*diagonal, *pair] for pair in ((a, b), (b, c), (c, d), (d, a))])
        negative = determinant(np.diff(cell.quadratic_nodes[inner], axis=1)) < 0
        inner[negative] = inner[negative][:, [1, 0, 2, 3]]
        variants.append(np.vstack([corners[:2], inner, corners[2:]]))
    return np.array(variants)


def _shortest_diagonals(nodes: Array) -> Array:
    """Returns which diagonal of each tetrahedron's inner octahedron is shortest, from its nodes (cells, 10, 3).

    A tie goes to the pair of edges whose longer one is shortest, which keeps a box's six tetrahedra similar. The choice
    rests on the cell's shape and its own vertex order alone, so it is the same on any rank count.
    """
    ends = TETRAHEDRON.entities[1]
    pairs = np.array(_OPPOSITE_EDGES)
    x = np.ascontiguousarray(nodes.transpose(1, 2, 0))  # with the cells last, NumPy's inner loops are long
    diagonals = np.square(x[4 + pairs[:, 0]] - x[4 + pairs[:, 1]]).sum(axis=1)
    edges = np.square(x[ends[:, 0]] - x[ends[:, 1]]).sum(axis=1)[pairs].max(axis=1)
    edges[diagonals > (1 + 1e-8) * diagonals.min(axis=0)] = np.inf
    return (edges <= (1 + 1e-8) * edges.min(axis=0)).argmax(axis=0)
