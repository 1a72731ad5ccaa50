"""The part of a constraint matrix T that makes dofs depend on others, applied before and after an action.

With T = F + E, where F drops the fixed dofs, E has rows only at the dependent ones. The constrained operator on the
free dofs is T'AT + E'DE, with the diagonal D of A, as `assemble_constrained` gives it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.constraints import Constraints
from parfem.kernels.exchange import Exchange
from parfem.kernels.fields import NODE, Field


class ConstraintAction:
    """This applies E, which it keeps for the owned nodes with a dependent dof. Every call is collective."""

    def __init__(self, constraints: Constraints) -> None:
        assert constraints.matrix is not None
        layout = constraints.layout
        self._block = constraints.space.block
        shape = (layout.owned, layout.total)
        own = np.arange(layout.owned)
        kept = sparse.csr_matrix((1.0 - constraints.is_fixed[own], (own, own + layout.start)), shape)
        changes = sparse.csr_matrix(constraints.matrix.getValuesCSR()[::-1], shape) - kept
        self._nodes = np.unique(np.flatnonzero(np.diff(changes.indptr)) // self._block)
        self.dofs = (self._nodes[:, None] * self._block + np.arange(self._block)).ravel()
        changes = changes[self.dofs]
        self._rows = self.dofs + layout.start  # as global numbers, like the columns
        self._columns, indices = np.unique(changes.indices, return_inverse=True)
        self._matrix = sparse.csr_matrix((changes.data, indices, changes.indptr), (len(self.dofs), len(self._columns)))
        self._transposed = self._matrix.T.tocsr()
        field_indices = own // self._block * NODE + own % self._block
        self._field_indices = field_indices[self.dofs]
        self._exchange = Exchange(layout, self._columns, field_indices)

    @contextmanager
    def around(self, field: Field, diagonal: Array) -> Iterator[None]:
        """Within the block, the field's x is T x. After it, its y is T'y + E'DE x, with D given at `dofs`."""
        x = field.x.ravel()
        y = field.y.ravel()
        copies = np.empty(len(self._columns), x.dtype)
        self._exchange.copy(x, copies)
        change = self._matrix @ copies
        before = x[self._field_indices]
        x[self._field_indices] += change
        yield
        x[self._field_indices] = before
        forces = self._transposed @ (y[self._field_indices] + diagonal * change)
        self._exchange.add(forces.astype(y.dtype), y)

    def constrain_blocks(self, blocks: Array) -> None:
        """Turns the diagonal blocks of A, (owned nodes, dim, dim), into those of the constrained operator, in place.

        This leaves out the stiffness between nodes that depend on each other, which only few cells have.
        """
        count = len(self._nodes)
        shape = (len(self.dofs),) * 2
        own_blocks = sparse.bsr_matrix((blocks[self._nodes], np.arange(count), np.arange(count + 1)), shape).tocsr()
        diagonal = sparse.dia_matrix((own_blocks.diagonal()[None], [0]), shape)
        row, j, values = self._within_nodes(own_blocks @ self._matrix, self._rows)
        node, i = np.divmod(self.dofs[row], self._block)
        blocks[node, i, j] += values
        blocks[node, j, i] += values
        row, j, values = self._within_nodes(self._transposed @ (own_blocks + diagonal) @ self._matrix, self._columns)
        copies = np.zeros((len(self._columns), self._block))
        copies[row, j] = values
        sums = np.zeros((len(blocks) * NODE, self._block))
        self._exchange.add(copies, sums)
        blocks += sums.reshape(-1, NODE, self._block)[:, : self._block]

    def _within_nodes(self, matrix: sparse.spmatrix, rows: Array) -> tuple[Array, Array, Array]:
        """Returns the entries whose row and column have one node: their rows, their columns' axes, and their values."""
        entries = matrix.tocoo()
        node, axis = np.divmod(self._columns[entries.col], self._block)
        is_within = node == rows[entries.row] // self._block
        return entries.row[is_within], axis[is_within], entries.data[is_within]
