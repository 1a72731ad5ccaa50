"""Interpolation between spaces on one mesh, or on a mesh and its parent."""

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.assembly import Matrix, from_parts
from parfem.fem.cell_loops import add_to_nodes
from parfem.fem.fields import node_means
from parfem.fem.loops import Rows
from parfem.fem.space import Space
from parfem.mesh.mesh import Origin

_CHUNK = 32768  # cells or nodes


def interpolation(coarse: Space, fine: Space) -> Matrix:
    """Returns the matrix that interpolates a continuous function of the coarse space in the fine space. Collective."""
    tables, parents, pattern = _tables(coarse, fine)
    coarse_dofs = coarse.on_cells(coarse.layout.global_index, slice(None))
    if fine.mesh.cells is not coarse.mesh.cells:
        coarse_dofs, parents = _origin(fine).from_parents(fine.mesh.comm, coarse_dofs)
    # Most entries of a table are zero, so each row keeps only as many as the fullest has, its nonzeros first.
    tables = tables.reshape(-1, tables.shape[2])
    width = int((tables != 0).sum(axis=1).max())
    table_columns = np.argsort(tables == 0, axis=1, kind="stable")[:, :width].astype(np.int32)
    weights = np.take_along_axis(tables, table_columns, axis=1)

    signs = fine.element.signs(fine.mesh)
    node_cells, node_positions = fine.nodes.cell_and_index
    owned = fine.nodes.layout.owned
    first = coarse.layout.start
    columns = np.empty((fine.layout.owned, width), coarse_dofs.dtype)
    values = np.empty(columns.shape)
    for start in range(0, owned, _CHUNK):
        nodes = slice(start, min(start + _CHUNK, owned))
        chunk = slice(nodes.start * fine.block, nodes.stop * fine.block)
        cells = np.repeat(node_cells[nodes], fine.block)
        positions = (node_positions[nodes, None] * fine.block + np.arange(fine.block)).ravel()
        rows = pattern.take(cells).astype(np.intp) * fine.element.size + positions
        values[chunk] = weights.take(rows, axis=0) * (1 if signs is None else signs[cells, positions, None])
        entries = parents.take(cells).astype(np.intp)[:, None] * coarse.element.size + table_columns.take(rows, axis=0)
        columns[chunk] = coarse_dofs.take(entries)
    far_entries = np.flatnonzero((columns < first) | (columns >= first + coarse.layout.owned))
    shape = fine.layout.owned, coarse.layout.total
    far = sparse.csr_matrix((values.flat[far_entries], (far_entries // width, columns.flat[far_entries])), shape)
    columns -= first
    values.flat[far_entries] = columns.flat[far_entries] = 0
    starts = np.arange(0, values.size + 1, width, dtype=columns.dtype)
    near = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), shape)
    return from_parts(fine, coarse, _without_zeros(near), _without_zeros(far))


def _without_zeros(matrix: sparse.csr_matrix) -> Rows:
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix.indptr, matrix.indices, matrix.data


def prolong(coarse: Space, function: Array, fine: Space) -> Array:
    """Returns a function of the coarse space interpolated in the fine space, averaged where it jumps. Collective."""
    tables, parents, pattern = _tables(coarse, fine)
    cell_values = coarse.on_cells(function, slice(None))
    if fine.mesh.cells is not coarse.mesh.cells:
        cell_values, parents = _origin(fine).from_parents(fine.mesh.comm, cell_values)
    result = np.zeros((fine.nodes.layout.size, fine.block))
    cells = fine.nodes.covering_cells() if coarse.element.is_conforming else None
    for start in range(0, len(parents if cells is None else cells), _CHUNK):
        chunk = slice(start, start + _CHUNK) if cells is None else cells[start : start + _CHUNK]
        kinds = pattern[chunk]
        values = np.empty((len(kinds), fine.element.size))
        for kind in np.flatnonzero(np.bincount(kinds)):
            chosen = np.flatnonzero(kinds == kind)
            values[chosen] = cell_values.take(parents[chunk][chosen], axis=0) @ tables[kind].T
        signs = fine.element.signs(fine.mesh, chunk)
        values = values if signs is None else signs * values
        add_to_nodes(result, fine.nodes.cell_nodes[chunk], values.reshape(len(values), -1, fine.block))
    return node_means(fine.nodes, result, cells).ravel()


def _origin(fine: Space) -> Origin:
    assert fine.mesh.origin is not None
    return fine.mesh.origin


def _tables(coarse: Space, fine: Space) -> tuple[Array, Array, Array]:
    """Returns interpolation matrices (patterns, fine dofs, coarse dofs), and each fine cell's parent and pattern.

    A pattern is one of the ways in which a fine cell can lie in its parent.
    """
    mesh = fine.mesh
    functionals = fine.element.functionals
    assert functionals is not None
    if mesh.cells is coarse.mesh.cells:
        patterns = mesh.cell.vertices[None]
        parents = np.arange(len(mesh.cells))
        pattern = np.zeros(len(mesh.cells), np.int8)
    else:
        patterns = _origin(fine).patterns
        parents = _origin(fine).parent
        pattern = _origin(fine).pattern
    values = coarse.element.reference_values(mesh.cell.linear(functionals.rule.points) @ patterns)
    return np.einsum("nqm,pqmk->pnk", functionals.weights, values).round(11), parents, pattern
