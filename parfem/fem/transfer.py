"""Interpolation between spaces on one mesh, or on a mesh and its parent."""

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.assembly import Matrix, from_rows
from parfem.fem.space import Space
from parfem.mesh.mesh import Origin


def interpolation(coarse: Space, fine: Space) -> Matrix:
    """The matrix that takes a continuous function to the fine space."""
    tables, parents, pattern = _tables(coarse, fine)
    coarse_unknowns = coarse.layout.global_index[coarse.unknowns(slice(None))]
    if fine.mesh.cells is not coarse.mesh.cells:
        coarse_unknowns, parents = _origin(fine).from_parents(fine.mesh.comm, coarse_unknowns)
    # Most entries of a table are zero, so each row keeps only its largest ones.
    tables = tables.reshape(-1, tables.shape[2])
    places = np.argsort(tables == 0, axis=1, kind="stable")[:, : (tables != 0).sum(axis=1).max()].astype(np.int32)
    weights = np.take_along_axis(tables, places, axis=1)

    cells, seats = (np.repeat(row[: fine.nodes.layout.owned], fine.block) for row in fine.nodes.seats)
    rows = pattern[cells].astype(np.int32) * fine.element.size + seats * fine.block
    rows += np.arange(len(rows), dtype=np.int32) % fine.block
    values = weights.take(rows, axis=0)
    if (signs := fine.element.signs(fine.mesh)) is not None:
        values *= signs[cells, rows % fine.element.size, None]
    columns = coarse_unknowns.take(
        parents[cells].astype(np.int64)[:, None] * coarse.element.size + places.take(rows, axis=0)
    )
    starts = np.concatenate([[0], np.cumsum((weights != 0).sum(axis=1).take(rows))])
    nonzero = values != 0
    return from_rows(fine.layout, coarse.layout, starts, columns[nonzero], values[nonzero])


def prolong(coarse: Space, function: Array, fine: Space) -> Array:
    """The function in the fine space, averaged where it jumps."""
    tables, parents, pattern = _tables(coarse, fine)
    in_cells = function.take(coarse.unknowns(slice(None)))
    if fine.mesh.cells is not coarse.mesh.cells:
        in_cells, parents = _origin(fine).from_parents(fine.mesh.comm, in_cells)
    result = np.zeros(fine.layout.size)
    for start in range(0, len(parents), 32768):
        chunk = slice(start, start + 32768)
        values, kinds = np.empty((len(parents[chunk]), fine.element.size)), pattern[chunk]
        for kind in np.flatnonzero(np.bincount(kinds)):
            chosen = np.flatnonzero(kinds == kind)
            values[chosen] = in_cells.take(parents[chunk][chosen], axis=0) @ tables[kind].T
        signs = fine.element.signs(fine.mesh, chunk)
        add_at(result, fine.unknowns(chunk), values if signs is None else signs * values)
    uses = np.bincount(fine.nodes.cell_nodes.ravel(), minlength=fine.nodes.layout.size).astype(np.int32)
    return fine.layout.combine(result) / np.repeat(fine.nodes.layout.combine(uses), fine.block)


def _origin(fine: Space) -> Origin:
    assert fine.mesh.origin is not None
    return fine.mesh.origin


def _tables(coarse: Space, fine: Space) -> tuple[Array, Array, Array]:
    """(patterns, fine unknowns, coarse unknowns), and each fine cell's parent and pattern."""
    mesh, functionals = fine.mesh, fine.element.functionals
    assert functionals is not None
    if mesh.cells is coarse.mesh.cells:
        patterns, parents, pattern = (
            mesh.cell.vertices[None],
            np.arange(len(mesh.cells)),
            np.zeros(len(mesh.cells), np.int8),
        )
    else:
        patterns, parents, pattern = _origin(fine).patterns, _origin(fine).parent, _origin(fine).pattern
    values = coarse.element.reference_values(mesh.cell.linear(functionals.rule.points) @ patterns)
    return np.einsum("nqm,pqmk->pnk", functionals.weights, values).round(11), parents, pattern
