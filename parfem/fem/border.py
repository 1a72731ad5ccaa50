"""The cells where ranks meet, whose matrices belong in part to other ranks' rows or columns."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parfem.arrays import Array, unique_rows
from parfem.fem.loops import Nodes, Rows
from parfem.fem.space import Space
from parfem.parallel.collective import Route
from parfem.parallel.layout import Layout


@dataclass(frozen=True, eq=False)
class FarEntries:
    """These are the matrix entries whose rows this rank owns, and whose columns other ranks own."""

    rows: Array  # the owned dofs that have such entries
    columns: Array  # global numbers, ascending
    matrix: sparse.csr_matrix  # with only those rows and columns

    def by_dofs(self, owned: int) -> Rows:
        """Returns the entries as compressed rows, one for each of the `owned` dofs, with global columns."""
        starts = np.repeat(self.matrix.indptr, np.diff(self.rows, prepend=-1, append=owned))
        return starts, self.columns[self.matrix.indices], self.matrix.data.copy()


@dataclass(frozen=True, eq=False)
class NodePairBlocks:
    """These add entries to a square matrix, as cells of two nodes. Each is on the ranks that own one of its nodes."""

    nodes: Array  # (pairs, 2) global node numbers; both are the same for a block on the diagonal
    matrices: Array  # (pairs, 2 block, 2 block)


class Border:
    """A Border sends each cell to the other ranks that own some of its rows. Every call but `keep` is collective.

    `arrived` has the row and column nodes of the cells that this rank receives, and then those of the pair blocks.
    """

    def __init__(self, test: Space, trial: Space, pair_blocks: NodePairBlocks | None) -> None:
        self._spaces = (test, trial)
        layout = test.nodes.layout
        nodes = test.nodes.cell_nodes
        cells, positions = _ghosts_in_cells(test)
        owners = layout.ghost_ranks[nodes[cells, positions] - layout.owned]
        once = unique_rows(np.column_stack([cells, owners]))[0]
        self._cells = np.unique(cells) if trial is test else np.union1d(cells, _ghosts_in_cells(trial)[0])
        self._route = Route(layout.comm, owners[once])
        self._sent = np.searchsorted(self._cells, cells[once])
        self._is_border_cell = np.zeros(len(nodes), bool)
        self._is_border_cell[self._cells] = True
        self._matrices = np.empty((len(self._cells), test.element.size, trial.element.size))
        self._global_nodes = [s.nodes.layout.global_index[s.nodes.cell_nodes[self._cells]] for s in self._spaces]
        self._arrived_global_nodes = [self._route.send(global_nodes, self._sent) for global_nodes in self._global_nodes]
        self._pair_blocks = [] if pair_blocks is None else [([pair_blocks.nodes] * 2, pair_blocks.matrices)]
        self.arrived = [self._localised(self._arrived_global_nodes)]
        self.arrived += [self._localised(global_nodes) for global_nodes, _ in self._pair_blocks]

    def keep(self, cells: Array | slice, matrices: Array) -> None:
        """Stores the matrices of those of these cells that lie on the border. Every cell must pass through here."""
        chosen = np.flatnonzero(self._is_border_cell[cells])
        kept = chosen + cells.start if isinstance(cells, slice) else cells[chosen]
        self._matrices[np.searchsorted(self._cells, kept)] = matrices[chosen]

    def exchange(self) -> tuple[list[Array], FarEntries]:
        """Returns the matrices for `arrived`, and what they and the kept ones add to other ranks' columns."""
        arrived = [(self._arrived_global_nodes, self._route.send(self._matrices, self._sent)), *self._pair_blocks]
        parts = [self._far_blocks(*cells) for cells in [(self._global_nodes, self._matrices), *arrived]]
        rows, columns, blocks = map(np.concatenate, zip(*parts, strict=True))
        rows, i = np.unique(rows, return_inverse=True)
        columns, j = np.unique(columns, return_inverse=True)
        pairs, pair_of = np.unique(i * len(columns) + j, return_inverse=True)
        sums = np.stack([np.bincount(pair_of, entry, len(pairs)) for entry in _entries(blocks)], axis=1).astype(float)
        i, j = np.divmod(pairs, max(len(columns), 1))
        starts = np.searchsorted(i, np.arange(len(rows) + 1))
        rows = _dofs(rows, blocks.shape[1])
        columns = _dofs(columns, blocks.shape[2])
        matrix = sparse.bsr_matrix((sums.reshape(-1, *blocks.shape[1:]), j, starts), (len(rows), len(columns)))
        return [matrices for _, matrices in arrived], FarEntries(rows, columns, matrix.tocsr())

    def _localised(self, global_nodes: list[Array]) -> Nodes:
        test, trial = self._spaces
        return _local_nodes(test.nodes.layout, global_nodes[0]), _local_nodes(trial.nodes.layout, global_nodes[1])

    def _far_blocks(self, global_nodes: list[Array], matrices: Array) -> tuple[Array, Array, Array]:
        """Returns the local row node, global column node and entries of each block that belongs to FarEntries."""
        test, trial = self._spaces
        rows, columns = self._localised(global_nodes)
        cell, m, n = np.nonzero(
            (rows < test.nodes.layout.owned)[:, :, None] & (columns == trial.nodes.layout.owned)[:, None]
        )
        blocks = matrices.reshape(*rows.shape, test.block, columns.shape[1], trial.block)[cell, m, :, n]
        return rows[cell, m], global_nodes[1][cell, n], blocks


def _ghosts_in_cells(space: Space) -> tuple[Array, Array]:
    """Returns the cell, and the position in it, of each ghost among the cells' nodes."""
    nodes = space.nodes.cell_nodes
    return np.divmod(np.flatnonzero(nodes.ravel() >= space.nodes.layout.owned), nodes.shape[1])


def _local_nodes(layout: Layout, global_nodes: Array) -> Array:
    """Returns the local numbers of these nodes, with `layout.owned` for all that other ranks own."""
    local_nodes = global_nodes - layout.start
    return np.where((local_nodes >= 0) & (local_nodes < layout.owned), local_nodes, layout.owned).astype(np.int32)


def _entries(blocks: Array) -> Array:
    return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2]).T


def _dofs(nodes: Array, block: int) -> Array:
    return (nodes[:, None].astype(np.int64) * block + np.arange(block)).ravel()
