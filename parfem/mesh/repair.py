"""Local changes to an unrefined mesh of triangles."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array, determinant, find_rows
from parfem.mesh.build import connect
from parfem.mesh.mesh import Group, Mesh, Origin
from parfem.mesh.refine import subdivided
from parfem.parallel.collective import anywhere


def flip_edges(mesh: Mesh, edges: Group) -> Mesh:
    """Swaps each inner edge for the other diagonal of its two triangles, where that changes nothing else."""
    numbers, count = mesh.entities(1)
    index_sums = np.bincount(numbers.ravel(), np.arange(numbers.size), count).astype(int)
    uses = np.bincount(numbers.ravel(), minlength=count)
    for group in mesh.groups:
        if group.dim == 1:
            uses[numbers[group.cells, group.local]] = 0
    movable = (uses[numbers[edges.cells, edges.local]] == 2) & (mesh.midnodes is None)
    one = edges.cells[movable]
    side = edges.local[movable].astype(int)
    other, other_side = np.divmod(index_sums[numbers[one, side]] - (3 * one + side), 3)
    b, c, a = (mesh.cells[one, (side + k) % 3] for k in range(3))
    d = mesh.cells[other, (other_side + 2) % 3]
    new = np.array([[a, b, d], [a, d, c]]).transpose(2, 0, 1)
    areas = determinant(np.diff(mesh.points[new], axis=2))
    pairs = np.column_stack([one, other])
    good = (areas.min(axis=1) > 0.1 * areas.sum(axis=1)) & (np.bincount(pairs.ravel())[pairs] == 1).all(axis=1)
    for label in mesh.labels.values():
        good &= label[one] == label[other]
    changed = pairs[good].ravel()
    cells = mesh.cells.copy()
    cells[changed] = new[good].reshape(-1, 3)
    return replace(mesh, cells=cells, groups=tuple(_relocated(mesh, cells, changed, group) for group in mesh.groups))


def split_cells(mesh: Mesh, chosen: Array) -> Mesh:
    """Joins each chosen triangle's vertices to its centre."""
    if not anywhere(mesh.comm, len(chosen)):
        return mesh
    children = np.ones(len(mesh.cells), int)
    children[chosen] = 3
    parent = np.repeat(np.arange(len(mesh.cells), dtype=np.int32), children)
    pattern = (np.arange(len(parent)) - (np.cumsum(children) - children)[parent] + (children[parent] > 1)).astype(
        np.int8
    )
    templates = np.array([[0, 1, 2], [0, 1, 3], [1, 2, 3], [2, 0, 3]])
    reference = np.vstack([mesh.cell.vertices, mesh.cell.centres(2)])
    centre_ids = mesh.vertices.total + np.arange(len(mesh.cells)) * mesh.comm.size + mesh.comm.rank
    vertex_ids = np.column_stack([mesh.vertices.global_index[mesh.cells], centre_ids])
    positions = mesh.cell.quadratic(reference) @ mesh.quadratic_nodes()
    child_vertices = parent[:, None], templates[pattern]
    joined = connect(mesh.comm, mesh.cell, vertex_ids[child_vertices], positions[child_vertices])
    origin = Origin(parent, pattern, reference[templates])
    return replace(subdivided(mesh, origin, joined.points, joined.cells, joined.vertices), origin=None)


def _relocated(mesh: Mesh, cells: Array, changed: Array, group: Group) -> Group:
    """Returns the group with its members found again in `cells`, of which those in `changed` have new vertices."""
    moved = np.isin(group.cells, changed)
    if group.dim == mesh.dim or not moved.any():
        return group
    table = mesh.cell.entities[group.dim]
    # An edge runs counterclockwise round its cell, so the order of its ends keeps it on the same side.
    entities = cells[changed][:, table].reshape(-1, table.shape[1])
    rows, local = np.divmod(find_rows(entities, mesh.vertices_of(group)[moved]), len(table))
    return group.with_members(
        np.concatenate([group.cells[~moved], changed[rows]]), np.concatenate([group.local[~moved], local])
    )
