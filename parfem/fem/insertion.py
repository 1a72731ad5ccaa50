"""Assembly by PETSc's own insertion: for block storage, and where the compiled loops are not to be had."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.border import NodePairBlocks
from parfem.fem.space import Space
from parfem.parallel.collective import together
from parfem.parallel.runtime import PETSc


def insert_cells(
    test: Space,
    trial: Space,
    chunks: Iterator[tuple[Array | slice, Array]],
    blocked: bool,
    pair_blocks: NodePairBlocks | None = None,
) -> PETSc.Mat:
    """Assembles a matrix from chunks of cells with their matrices, in BAIJ storage if `blocked`. Collective."""
    matrix = _preallocated(test, trial, blocked, pair_blocks)
    insert = matrix.setValuesRCV if test.block == trial.block == 1 else matrix.setValuesBlockedRCV
    with together(test.mesh.comm):
        for cells, matrices in chunks:
            rows, columns = (s.nodes.layout.global_index.take(s.nodes.cell_nodes[cells]) for s in (test, trial))
            insert(rows, columns, matrices.reshape(len(rows), -1), PETSc.InsertMode.ADD_VALUES)
    if pair_blocks is not None and len(pair_blocks.nodes):
        global_nodes = pair_blocks.nodes.astype(PETSc.IntType)
        rows = np.where(_is_own(test, global_nodes), global_nodes, -1).astype(
            PETSc.IntType
        )  # PETSc skips the negative ones
        insert(rows, global_nodes, pair_blocks.matrices.reshape(len(rows), -1), PETSc.InsertMode.ADD_VALUES)
    matrix.assemble()
    return matrix


def _is_own(space: Space, global_nodes: Array) -> Array:
    return space.nodes.layout.owner_of(global_nodes) == space.mesh.comm.rank


def _preallocated(test: Space, trial: Space, blocked: bool, pair_blocks: NodePairBlocks | None) -> PETSc.Mat:
    """Returns an empty matrix with room for the entries of the cells and of the pair blocks."""
    near, far = _neighbour_counts(test, trial)
    if pair_blocks is not None:
        is_own = _is_own(test, pair_blocks.nodes)
        for counts, kind in ((near, is_own[:, ::-1]), (far, ~is_own[:, ::-1])):
            counts += np.bincount(pair_blocks.nodes[is_own & kind] - test.nodes.layout.start, minlength=len(counts))
    columns = trial.nodes.layout
    near = np.minimum(near, columns.owned)
    far = np.minimum(far, columns.total - columns.owned)
    if not blocked:
        near, far = (np.repeat(counts * trial.block, test.block) for counts in (near, far))
    sizes = (test.layout.owned, test.layout.total), (trial.layout.owned, trial.layout.total)
    matrix = PETSc.Mat().create(test.mesh.comm)
    matrix.setSizes(sizes, (test.block, trial.block))
    matrix.setType("baij" if blocked else "aij")
    matrix.setPreallocationNNZ((near.astype(PETSc.IntType), far.astype(PETSc.IntType)))
    # PETSc sets this itself except on a rank without rows, and assembly hangs if the ranks differ in it.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    return matrix


def _neighbour_counts(test: Space, trial: Space) -> tuple[Array, Array]:
    """Counts, for each owned test node, the trial nodes that it couples to on this rank and on others.

    The counts are exact, except at nodes that ranks share, where what each rank sees is added up.
    """

    def incidence(space: Space) -> sparse.csr_matrix:
        nodes = space.nodes.cell_nodes
        starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
        return sparse.csr_matrix(
            (np.ones(nodes.size, bool), nodes.ravel(), starts), (len(nodes), space.nodes.layout.size)
        )

    rows = test.nodes.layout
    columns = trial.nodes.layout
    pattern = incidence(test).T.tocsr() @ incidence(trial)
    ghost_rows = np.searchsorted(pattern.indptr, np.flatnonzero(pattern.indices >= columns.owned), side="right") - 1
    far = np.bincount(ghost_rows, minlength=rows.size)
    counts = np.column_stack([np.diff(pattern.indptr) - far, far]).astype(np.int32)
    counts[rows.owned :] = counts[rows.owned :].sum(axis=1, keepdims=True)
    counts = rows.combine(counts)[: rows.owned]
    return counts[:, 0], counts[:, 1]
