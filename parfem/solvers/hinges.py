"""Finds the mechanisms of linear elements without a factorisation, so at any size.

Cells that share a facet can move without strain only as one rigid piece. A mechanism is thus a rigid-body mode for
each piece, and the matrix restricted to those few functions shows it.
"""

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.errors import SingularError, SolverError, place
from parfem.fem.assembly import Matrix
from parfem.fem.problem import Stiffness
from parfem.fem.symmetric import with_entries
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import number_nodes
from parfem.parallel.collective import anywhere, first, on_root, total
from parfem.parallel.runtime import PETSc

# A motion's energy is round-off below this share of what the matrix's diagonal alone would give it.
_NO_ENERGY = 1e-14
_INVERSE_ITERATIONS = 4
MOST_PIECES = 100_000


def refuse_hinges(stiffness: Stiffness, matrix: Matrix) -> None:
    """Raises SingularError if a piece can turn. The matrix must have its free rigid-body modes pinned."""
    space = stiffness.space
    motions = stiffness.rigid_modes
    mesh = space.mesh
    # Only rotations turn about a hinge, and a plate's vertices carry moments.
    if motions is None or space.block != mesh.dim or motions.count <= mesh.dim:
        return
    count, pieces = rigid_pieces(mesh)
    if count == len(motions.bodies):
        return
    if count > MOST_PIECES:
        raise SolverError(
            f"The mesh has over {MOST_PIECES:,} pieces that touch only at vertices or edges, too many to search for a "
            "mechanism. Join them along facets."
        )
    # A dof that pieces share follows one of them. The others are strained unless they agree with it.
    piece = np.repeat(pieces[space.nodes.cell_and_index[0]], space.block)[: space.layout.owned]
    columns = (piece[:, None] * motions.count + np.arange(motions.count)).astype(PETSc.IntType)
    values = space.interpolate(motions.values, (motions.count,))[: space.layout.owned]
    starts = np.arange(0, values.size + 1, motions.count, dtype=PETSc.IntType)
    size = count * motions.count
    sizes = (matrix.sizes[0], (size if mesh.comm.rank == 0 else 0, size))
    modes = PETSc.Mat().createAIJ(sizes, csr=(starts, columns.ravel(), values.ravel()), comm=mesh.comm)
    matrix = with_entries(matrix)
    energy = _own_rows(modes.transposeMatMult(matrix.matMult(modes)))
    roots = matrix.getDiagonal()
    roots.sqrtabs()
    modes.diagonalScale(L=roots)
    gram = _own_rows(modes.transposeMatMult(modes))
    loose = on_root(mesh.comm, lambda: _loose_piece(energy, gram, motions.count))
    if loose is not None:
        cells = np.flatnonzero(pieces == loose)
        centre = first(mesh.comm, mesh.corners(cells[:1]).mean(axis=(0, 1)) if len(cells) else None)
        assert centre is not None
        raise SingularError(
            f"The structure has a mechanism: the part that contains {place(centre)} hangs on single vertices or edges, "
            "and can turn about them. Join it along a facet, or support it."
        )


def rigid_pieces(mesh: Mesh) -> tuple[int, Array]:
    """Numbers the sets of cells that facets join. Gives how many there are, and each cell's. The call is collective."""
    from scipy.sparse.csgraph import connected_components

    comm = mesh.comm
    facets = number_nodes(mesh, tuple(int(dim == mesh.dim - 1) for dim in range(mesh.dim + 1)))
    nodes = facets.cell_nodes
    layout = facets.layout
    ends = np.repeat(nodes[:, 0], nodes.shape[1] - 1), nodes[:, 1:].ravel()
    graph = sparse.coo_matrix((np.ones(len(ends[0]), bool), ends), (layout.size,) * 2)
    count, local = connected_components(graph, directed=False)
    own_labels = (comm.exscan(count) or 0) + np.arange(count, dtype=np.int64)
    labels = own_labels.copy()
    shared = np.flatnonzero(layout.shared)
    while True:  # each piece takes the lowest label that it touches
        lowest = layout.combine(labels[local], "min")[shared]
        if not anywhere(comm, lowest < labels[local[shared]]):
            break
        np.minimum.at(labels, local[shared], lowest)
    kept = labels[labels == own_labels]
    if (pieces := total(comm, len(kept))) > MOST_PIECES:
        return pieces, labels[local[nodes[:, 0]]]
    return pieces, np.searchsorted(np.concatenate(comm.allgather(kept)), labels)[local[nodes[:, 0]]]


def _own_rows(matrix: Matrix) -> sparse.csr_matrix:
    return sparse.csr_matrix(matrix.getValuesCSR()[::-1], (matrix.local_size[0], matrix.size[1]))


def _loose_piece(energy: sparse.csr_matrix, gram: sparse.csr_matrix, modes: int) -> int | None:
    """Gives the piece that moves most in the softest motion, if that motion has no energy."""
    from scipy.sparse.linalg import splu

    count = gram.shape[0] // modes
    entries = gram.tocoo()
    blocks = np.zeros((count, modes, modes))
    blocks[entries.row // modes, entries.row % modes, entries.col % modes] = entries.data
    eigenvalues, eigenvectors = np.linalg.eigh(blocks)
    # A piece that shares nearly all its dofs has fewer independent modes.
    is_used = eigenvalues > 1e-12 * eigenvalues[:, -1:]
    scaled = eigenvectors * (is_used / np.sqrt(np.where(is_used, eigenvalues, 1)))[:, None]
    basis = sparse.bsr_matrix((scaled, np.arange(count), np.arange(count + 1)), gram.shape)
    energy = basis.T @ energy @ basis + sparse.diags(1.0 - is_used.ravel())
    factor = splu((energy + _NO_ENERGY * sparse.identity(gram.shape[0])).tocsc())
    motion = np.random.default_rng(0).standard_normal(gram.shape[0])
    for _ in range(_INVERSE_ITERATIONS):
        motion = factor.solve(motion / np.linalg.norm(motion))
    if motion @ (energy @ motion) > _NO_ENERGY * (motion @ motion):
        return None
    return int(np.square(motion).reshape(count, modes).sum(axis=1).argmax())
