"""What ties add to a form's matrix, worked out from the cells that they touch.

With T = (I + E) F, where F drops the fixed unknowns, E has rows only at the tied ones. The restricted matrix is
then that of A + E'A + AE + E'(A + diag A)E with its fixed unknowns dropped, and needs no product of whole matrices.
"""

from typing import Any

import numpy as np
from scipy import sparse

from parfem.arrays import Array, unique_rows
from parfem.fem.assembly import Form, as_vector
from parfem.fem.border import NodePairBlocks
from parfem.fem.constraints import Constraints
from parfem.fem.space import Space
from parfem.parallel.collective import Route, largest, together
from parfem.parallel.runtime import PETSc


def constraint_blocks(constraints: Constraints, form: Form) -> NodePairBlocks | None:
    """Collective. None without ties."""
    if constraints.matrix is None:
        return None
    space = form.test
    (tied, columns, values) = _changes(constraints)
    cells = space.cells_touching(tied)
    nodes = np.union1d(space.nodes.layout.global_index[space.nodes.cell_nodes[cells]], columns // space.block)
    shape = (len(nodes) * space.block,) * 2

    def places(names: Array) -> Array:
        return np.searchsorted(nodes, names // space.block) * space.block + names % space.block

    rows = np.repeat(places(space.layout.global_index[tied]), columns.shape[1])
    e = sparse.csr_matrix((values.ravel(), (rows, places(columns).ravel())), shape)
    a = sparse.csr_matrix(shape)
    is_tied = np.bincount(rows, minlength=shape[0]) > 0
    with together(space.mesh.comm):
        for points in form.chunks(cells):
            unknowns = places(space.layout.global_index[space.cell_dofs(points.cells)])
            cell, m, n = np.nonzero(is_tied[unknowns][:, :, None] | is_tied[unknowns][:, None])
            a += sparse.csr_matrix((form.matrices(points)[cell, m, n], (unknowns[cell, m], unknowns[cell, n])), shape)
    diagonal = sparse.dia_matrix((a.diagonal(), 0), shape)
    return _at_owners(space, nodes, (e.T @ (a + (a + diagonal) @ e) + a @ e).tocoo())


def _changes(constraints: Constraints) -> tuple[Array, Array, Array]:
    """The tied unknowns, ghosts included, and their rows of E as global columns and values, padded with zeros."""
    assert constraints.matrix is not None
    layout = constraints.layout
    matrix = constraints.matrix.copy()
    matrix.setDiagonal(as_vector(layout, constraints.is_fixed - 1.0), PETSc.InsertMode.ADD_VALUES)
    e = sparse.csr_matrix(matrix.getValuesCSR()[::-1], (layout.owned, layout.total))
    matrix.destroy()
    e.eliminate_zeros()
    tied, rows = layout.subset(np.flatnonzero(np.diff(e.indptr)))
    lengths = np.diff(e.indptr)[tied[: rows.owned]]
    is_used = np.arange(largest(layout.comm, lengths.max(initial=1))) < lengths[:, None]
    columns = np.where(is_used, 0, layout.global_index[tied[: rows.owned], None]).astype(np.int64)
    values = np.zeros(is_used.shape)
    columns[is_used] = e.indices
    values[is_used] = e.data
    return tied, rows.with_ghosts(columns), rows.with_ghosts(values)


def _at_owners(space: Space, nodes: Array, entries: Any) -> NodePairBlocks:
    """From a SciPy matrix in the unknowns of these nodes."""
    layout = space.nodes.layout
    block = space.block
    (i, r) = np.divmod(entries.row, block)
    (j, s) = np.divmod(entries.col, block)
    pairs = np.column_stack([np.minimum(i, j), np.maximum(i, j)])
    first, link = unique_rows(pairs)
    names = nodes[pairs[first]].astype(np.int64)
    matrices = np.zeros((len(first), 2 * block, 2 * block))
    matrices[link, (i > j) * block + r, (j > i) * block + s] = entries.data
    owners = layout.owner_of(names)
    sent, end = np.nonzero(np.column_stack([np.ones(len(names), bool), owners[:, 1] != owners[:, 0]]))
    route = Route(layout.comm, owners[sent, end])
    return NodePairBlocks(route.send(names, sent), route.send(matrices, sent))
