"""The cells where ranks meet, whose matrices belong in part to other ranks' rows or columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from parfem.arrays import Array, unique_rows
from parfem.fem.loops import Nodes, Rows
from parfem.fem.space import Space
from parfem.parallel.collective import Route
from parfem.parallel.layout import Layout


@dataclass(frozen=True, eq=False)
class FarEntries:
    """Those between a rank's unknowns and other ranks'."""

    rows: Array  # the own unknowns that have any
    columns: Array  # global numbers, ascending
    matrix: Any  # a SciPy matrix of those rows and columns

    def by_unknowns(self, owned: int) -> Rows:
        """All the rank's rows, with global columns."""
        starts = np.repeat(self.matrix.indptr, np.diff(self.rows, prepend=-1, append=owned))
        return starts, self.columns[self.matrix.indices], self.matrix.data.copy()


@dataclass(frozen=True, eq=False)
class NodePairBlocks:
    """Further entries of a square matrix, as cells of two nodes. Each is on the ranks that own one of its nodes."""

    nodes: Array  # (pairs, 2) global node numbers; both are the same for a block on the diagonal
    matrices: Array


class Border:
    """Sends each cell to the other ranks that own some of its rows. Every call but `keep` is collective."""

    def __init__(self, test: Space, trial: Space, pair_blocks: NodePairBlocks | None) -> None:
        self._spaces = (test, trial)
        layout = test.nodes.layout
        nodes = test.nodes.cell_nodes
        cells, places = _ghosts_in_cells(test)
        owners = layout.ghost_ranks[nodes[cells, places] - layout.owned]
        once = unique_rows(np.column_stack([cells, owners]))[0]
        self._cells = np.unique(cells) if trial is test else np.union1d(cells, _ghosts_in_cells(trial)[0])
        self._route = Route(layout.comm, owners[once])
        self._sent = np.searchsorted(self._cells, cells[once])
        self._has = np.zeros(len(nodes), bool)
        self._has[self._cells] = True
        self._matrices = np.empty((len(self._cells), test.element.size, trial.element.size))
        # Names are global node numbers.
        self._names = [space.nodes.layout.global_index[space.nodes.cell_nodes[self._cells]] for space in self._spaces]
        self._arrived_names = [self._route.send(names, self._sent) for names in self._names]
        self._pair_blocks = [] if pair_blocks is None else [([pair_blocks.nodes] * 2, pair_blocks.matrices)]
        self.arrived = [self._own(self._arrived_names), *(self._own(names) for names, _ in self._pair_blocks)]

    def keep(self, cells: Array | slice, matrices: Array) -> None:
        """Must see every cell."""
        chosen = np.flatnonzero(self._has[cells])
        kept = chosen + cells.start if isinstance(cells, slice) else cells[chosen]
        self._matrices[np.searchsorted(self._cells, kept)] = matrices[chosen]

    def exchange(self) -> tuple[list[Array], FarEntries]:
        """The matrices for `arrived`, and what they and the kept ones add to other ranks' columns."""
        arrived = [(self._arrived_names, self._route.send(self._matrices, self._sent)), *self._pair_blocks]
        parts = [self._far_blocks(*cells) for cells in [(self._names, self._matrices), *arrived]]
        rows, columns, blocks = map(np.concatenate, zip(*parts, strict=True))
        (rows, i) = np.unique(rows, return_inverse=True)
        (columns, j) = np.unique(columns, return_inverse=True)
        pairs, places = np.unique(i * len(columns) + j, return_inverse=True)
        sums = np.stack([np.bincount(places, entry, len(pairs)) for entry in _entries(blocks)], axis=1).astype(float)
        i, j = np.divmod(pairs, max(len(columns), 1))
        starts = np.searchsorted(i, np.arange(len(rows) + 1))
        rows = _unknowns(rows, blocks.shape[1])
        columns = _unknowns(columns, blocks.shape[2])
        matrix = sparse.bsr_matrix((sums.reshape(-1, *blocks.shape[1:]), j, starts), (len(rows), len(columns)))
        return [matrices for _, matrices in arrived], FarEntries(rows, columns, matrix.tocsr())

    def _own(self, names: list[Array]) -> Nodes:
        return _places(self._spaces[0].nodes.layout, names[0]), _places(self._spaces[1].nodes.layout, names[1])

    def _far_blocks(self, names: list[Array], matrices: Array) -> tuple[Array, Array, Array]:
        (test, trial) = self._spaces
        (rows, columns) = self._own(names)
        cell, m, n = np.nonzero(
            (rows < test.nodes.layout.owned)[:, :, None] & (columns == trial.nodes.layout.owned)[:, None]
        )
        blocks = matrices.reshape(*rows.shape, test.block, columns.shape[1], trial.block)[cell, m, :, n]
        return rows[cell, m], names[1][cell, n], blocks


def _ghosts_in_cells(space: Space) -> tuple[Array, Array]:
    nodes = space.nodes.cell_nodes
    return np.divmod(np.flatnonzero(nodes.ravel() >= space.nodes.layout.owned), nodes.shape[1])


def _places(layout: Layout, names: Array) -> Array:
    """Of these nodes on this rank; for those of other ranks, one beyond its own."""
    places = names - layout.start
    return np.where((places >= 0) & (places < layout.owned), places, layout.owned).astype(np.int32)


def _entries(blocks: Array) -> Array:
    return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2]).T


def _unknowns(nodes: Array, block: int) -> Array:
    return (nodes[:, None].astype(np.int64) * block + np.arange(block)).ravel()
