"""Interpolation between spaces on one mesh, or on a mesh and its parent."""

from typing import Any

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
    """The matrix that takes a continuous function to the fine space."""
    tables, parents, pattern = _tables(coarse, fine)
    coarse_unknowns = coarse.on_cells(coarse.layout.global_index, slice(None))
    if fine.mesh.cells is not coarse.mesh.cells:
        coarse_unknowns, parents = _origin(fine).from_parents(fine.mesh.comm, coarse_unknowns)
    # Most entries of a table are zero, so each row keeps only its largest ones.
    tables = tables.reshape(-1, tables.shape[2])
    places = np.argsort(tables == 0, axis=1, kind="stable")[:, : (tables != 0).sum(axis=1).max()].astype(np.int32)
    weights = np.take_along_axis(tables, places, axis=1)

    signs = fine.element.signs(fine.mesh)
    (all_cells, all_seats) = fine.nodes.cell_and_index
    owned = fine.nodes.layout.owned
    first = coarse.layout.start
    columns, values = (np.empty((fine.layout.owned, places.shape[1]), kind) for kind in (coarse_unknowns.dtype, float))
    for start in range(0, owned, _CHUNK):
        nodes = slice(start, min(start + _CHUNK, owned))
        chunk = slice(nodes.start * fine.block, nodes.stop * fine.block)
        cells = np.repeat(all_cells[nodes], fine.block)
        seats = (all_seats[nodes, None] * fine.block + np.arange(fine.block)).ravel()
        rows = pattern.take(cells).astype(np.intp) * fine.element.size + seats
        values[chunk] = weights.take(rows, axis=0) * (1 if signs is None else signs[cells, seats, None])
        seats = parents.take(cells).astype(np.intp)[:, None] * coarse.element.size + places.take(rows, axis=0)
        columns[chunk] = coarse_unknowns.take(seats)
    far = np.flatnonzero((columns < first) | (columns >= first + coarse.layout.owned))
    shape = fine.layout.owned, coarse.layout.total
    beyond = sparse.csr_matrix((values.flat[far], (far // places.shape[1], columns.flat[far])), shape)
    columns -= first
    values.flat[far] = columns.flat[far] = 0
    starts = np.arange(0, values.size + 1, places.shape[1], dtype=columns.dtype)
    near = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), shape)
    return from_parts(fine, coarse, _without_zeros(near), _without_zeros(beyond))


def _without_zeros(matrix: Any) -> Rows:
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix.indptr, matrix.indices, matrix.data


def prolong(coarse: Space, function: Array, fine: Space) -> Array:
    """The function in the fine space, averaged where it jumps."""
    tables, parents, pattern = _tables(coarse, fine)
    in_cells = coarse.on_cells(function, slice(None))
    if fine.mesh.cells is not coarse.mesh.cells:
        in_cells, parents = _origin(fine).from_parents(fine.mesh.comm, in_cells)
    result = np.zeros((fine.nodes.layout.size, fine.block))
    cells = fine.nodes.covering_cells() if coarse.element.is_conforming else None
    for start in range(0, len(parents if cells is None else cells), _CHUNK):
        chunk = slice(start, start + _CHUNK) if cells is None else cells[start : start + _CHUNK]
        kinds = pattern[chunk]
        values = np.empty((len(kinds), fine.element.size))
        for kind in np.flatnonzero(np.bincount(kinds)):
            chosen = np.flatnonzero(kinds == kind)
            values[chosen] = in_cells.take(parents[chunk][chosen], axis=0) @ tables[kind].T
        signs = fine.element.signs(fine.mesh, chunk)
        values = values if signs is None else signs * values
        add_to_nodes(result, fine.nodes.cell_nodes[chunk], values.reshape(len(values), -1, fine.block))
    return node_means(fine.nodes, result, cells).ravel()


def _origin(fine: Space) -> Origin:
    assert fine.mesh.origin is not None
    return fine.mesh.origin


def _tables(coarse: Space, fine: Space) -> tuple[Array, Array, Array]:
    """(patterns, fine unknowns, coarse unknowns), and each fine cell's parent and pattern."""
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
