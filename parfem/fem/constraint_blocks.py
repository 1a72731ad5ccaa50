"""What constraints that couple dofs add to a form's matrix, worked out from the cells that they touch.

With T = (I + E) F, where F drops the fixed dofs, E has rows only at the dependent dofs. The restricted matrix is then
that of A + E'A + AE + E'(A + diag A)E with its fixed dofs dropped, and needs no product of whole matrices.
"""

import numpy as np
from scipy import sparse

from parfem.arrays import Array, unique_rows
from parfem.fem.assembly import Form, Matrix, as_vector, assemble
from parfem.fem.border import NodePairBlocks
from parfem.fem.constraints import Constraints
from parfem.fem.space import Space
from parfem.parallel.collective import Route, largest, together
from parfem.parallel.runtime import PETSc


def assemble_constrained(form: Form, constraints: Constraints, blocked: bool = False) -> Matrix:
    """Returns T'AT in PETSc's own storage, with A's diagonal in the constrained directions. Collective."""
    return constraints.drop_fixed(assemble(form, blocked, constraint_blocks(constraints, form)))


def constraint_blocks(constraints: Constraints, form: Form) -> NodePairBlocks | None:
    """Returns the terms with E as blocks between pairs of nodes, or None if T is diagonal. Collective."""
    if constraints.matrix is None:
        return None
    space = form.test
    dependent, columns, values = _dependent_rows(constraints)
    cells = space.cells_touching(dependent)
    nodes = np.union1d(space.nodes.layout.global_index[space.nodes.cell_nodes[cells]], columns // space.block)
    shape = (len(nodes) * space.block,) * 2

    def positions(global_dofs: Array) -> Array:
        return np.searchsorted(nodes, global_dofs // space.block) * space.block + global_dofs % space.block

    rows = np.repeat(positions(space.layout.global_index[dependent]), columns.shape[1])
    e = sparse.csr_matrix((values.ravel(), (rows, positions(columns).ravel())), shape)
    a = sparse.csr_matrix(shape)
    is_dependent = np.bincount(rows, minlength=shape[0]) > 0
    with together(space.mesh.comm):
        for points in form.chunks(cells):
            dofs = positions(space.layout.global_index[space.cell_dofs(points.cells)])
            cell, m, n = np.nonzero(is_dependent[dofs][:, :, None] | is_dependent[dofs][:, None])
            a += sparse.csr_matrix((form.matrices(points)[cell, m, n], (dofs[cell, m], dofs[cell, n])), shape)
    diagonal = sparse.dia_matrix((a.diagonal(), 0), shape)
    return _at_owners(space, nodes, (e.T @ (a + (a + diagonal) @ e) + a @ e).tocoo())


def _dependent_rows(constraints: Constraints) -> tuple[Array, Array, Array]:
    """Returns the dependent dofs, ghosts included, and their rows of E as global columns and zero-padded values."""
    assert constraints.matrix is not None
    layout = constraints.layout
    matrix = constraints.matrix.copy()
    matrix.setDiagonal(as_vector(layout, constraints.is_fixed - 1.0), PETSc.InsertMode.ADD_VALUES)
    e = sparse.csr_matrix(matrix.getValuesCSR()[::-1], (layout.owned, layout.total))
    matrix.destroy()
    e.eliminate_zeros()
    dependent, rows = layout.subset(np.flatnonzero(np.diff(e.indptr)))
    lengths = np.diff(e.indptr)[dependent[: rows.owned]]
    is_used = np.arange(largest(layout.comm, lengths.max(initial=1))) < lengths[:, None]
    columns = np.where(is_used, 0, layout.global_index[dependent[: rows.owned], None]).astype(np.int64)
    values = np.zeros(is_used.shape)
    columns[is_used] = e.indices
    values[is_used] = e.data
    return dependent, rows.with_ghosts(columns), rows.with_ghosts(values)


def _at_owners(space: Space, nodes: Array, entries: sparse.coo_matrix) -> NodePairBlocks:
    """Splits a matrix on the dofs of these global nodes into blocks, and sends each to the owners of its nodes."""
    layout = space.nodes.layout
    block = space.block
    i, r = np.divmod(entries.row, block)
    j, s = np.divmod(entries.col, block)
    pairs = np.column_stack([np.minimum(i, j), np.maximum(i, j)])
    first, pair_of_entry = unique_rows(pairs)
    global_nodes = nodes[pairs[first]].astype(np.int64)
    matrices = np.zeros((len(first), 2 * block, 2 * block))
    matrices[pair_of_entry, (i > j) * block + r, (j > i) * block + s] = entries.data
    owners = layout.owner_of(global_nodes)
    sent, end = np.nonzero(np.column_stack([np.ones(len(global_nodes), bool), owners[:, 1] != owners[:, 0]]))
    route = Route(layout.comm, owners[sent, end])
    return NodePairBlocks(route.send(global_nodes, sent), route.send(matrices, sent))
