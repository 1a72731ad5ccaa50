"""Smoothed aggregation with more near-null vectors than a node has dofs (Vanek, Mandel and Brezina).

PETSc's GAMG gives singular coarse matrices there, because a small aggregate cannot tell all the vectors apart.
Unlike algebraic.py, which serves solids, it needs no compiler. Aggregates stay within a rank.
The matrices are PETSc's, so smoothing and the Galerkin product cross ranks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.assembly import Matrix
from parfem.parallel.runtime import Comm, PETSc

_RANK_TOLERANCE = 1e-13  # of the largest singular value of the vectors on an aggregate
_JUMP = 30.0  # nodes whose stiffnesses differ by more than this factor share no aggregate
_POWER_STEPS = 12
_POWER_MARGIN = 1.05


@dataclass(frozen=True, eq=False)
class AlgebraicLevel:
    """An AlgebraicLevel is a matrix with the near-null vectors at this rank's nodes, which have equally many dofs."""

    matrix: Matrix  # in AIJ storage
    vectors: Array  # (nodes, dofs of a node, vectors): the functions that the next level must represent
    stiffness: Array  # (nodes,): of the material at each node


def coarsened(level: AlgebraicLevel, radius: int) -> tuple[AlgebraicLevel, Matrix]:
    """Gives the next level and the interpolation from it. The roots of aggregates are over `radius` edges apart."""
    matrix = level.matrix
    blocks = _own_blocks(matrix, level.vectors.shape[1])
    rows = np.repeat(np.arange(len(level.stiffness)), np.diff(blocks.indptr))
    is_diagonal = rows == blocks.indices
    ratios = level.stiffness[rows] / level.stiffness[blocks.indices]
    is_strong = is_diagonal | (ratios < _JUMP) & (ratios > 1 / _JUMP) & blocks.data.any(axis=(1, 2))
    starts = np.searchsorted(rows[is_strong], np.arange(len(level.stiffness)))
    aggregates = _aggregates(starts, blocks.indices[is_strong], radius)
    bases, vectors = _orthonormalised(level.vectors, aggregates)

    comm = matrix.comm.tompi4py()
    tentative = _block_rows(comm, bases, aggregates, len(vectors))
    jacobi = _block_rows(comm, np.linalg.inv(blocks.data[is_diagonal]), np.arange(len(bases)), len(bases))
    del blocks
    product = matrix.matMult(tentative)
    interpolation = _detached(jacobi.matMult(product))
    interpolation.scale(-4 / (3 * _largest_eigenvalue(matrix, jacobi)))
    interpolation.axpy(1.0, tentative, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    for used in (product, tentative, jacobi):
        used.destroy()

    coarse = _detached(matrix.ptap(interpolation))
    diagonal = coarse.getDiagonal()
    diagonal.array[diagonal.array == 0] = 1  # the dofs that small aggregates lack
    coarse.setDiagonal(diagonal)
    stiffness = np.exp(np.bincount(aggregates, np.log(level.stiffness)) / np.bincount(aggregates))
    return AlgebraicLevel(coarse, vectors, stiffness), interpolation


def _own_blocks(matrix: Matrix, block: int) -> sparse.bsr_matrix:
    """Gives the entries between this rank's own nodes, in SciPy's block storage."""
    starts, columns, values = matrix.getDiagonalBlock().getValuesCSR()
    size = len(starts) - 1
    return sparse.csr_matrix((values, columns, starts), (size, size)).tobsr((block, block))


def _aggregates(starts: Array, neighbours: Array, radius: int) -> Array:
    """Numbers each node's aggregate. Luby's algorithm picks the roots, and every other node joins a nearest one."""

    def largest_within(values: Array, steps: int) -> Array:
        for _ in range(steps):
            values = np.maximum.reduceat(values[neighbours], starts)
        return values

    priority = np.random.default_rng(0).permutation(len(starts)).astype(np.int32) + 1
    is_root = np.zeros(len(starts), bool)
    while priority.any():
        chosen = (priority > 0) & (largest_within(priority, radius) == priority)
        is_root |= chosen
        priority[largest_within(chosen, radius)] = 0
    numbers = np.where(is_root, np.cumsum(is_root), 0)
    while not numbers.all():
        numbers = np.where(numbers > 0, numbers, largest_within(numbers, 1))
    return numbers - 1


def _orthonormalised(vectors: Array, aggregates: Array) -> tuple[Array, Array]:
    """Gives an orthonormal basis of the vectors on each aggregate, shaped like them, and their coordinates in it."""
    count = vectors.shape[2]
    sizes = np.bincount(aggregates)
    order = np.argsort(aggregates, kind="stable")
    bases = np.zeros_like(vectors)
    coordinates = np.zeros((len(sizes), count, count))
    for size in np.unique(sizes):
        members = order[sizes[aggregates[order]] == size].reshape(-1, size)
        left, values, right = np.linalg.svd(vectors[members].reshape(len(members), -1, count), full_matrices=False)
        is_kept = values > _RANK_TOLERANCE * values[:, :1]
        rank = values.shape[1]
        bases[members, :, :rank] = (left * is_kept[:, None]).reshape(*members.shape, -1, rank)
        coordinates[sizes == size, :rank] = (values * is_kept)[:, :, None] * right
    return bases, coordinates


def _block_rows(comm: Comm, blocks: Array, columns: Array, count: int) -> Matrix:
    """Makes the matrix with one block (rows, m, n) in each row, in one of this rank's `count` block columns."""
    rows, height, width = blocks.shape
    first = comm.exscan(count) or 0
    indices = np.broadcast_to((first + columns)[:, None, None] * width + np.arange(width), blocks.shape)
    starts = np.arange(0, blocks.size + 1, width)
    entries = starts.astype(PETSc.IntType), indices.ravel().astype(PETSc.IntType), blocks.ravel()
    sizes = (rows * height, PETSc.DECIDE), (count * width, PETSc.DECIDE)
    return PETSc.Mat().createAIJ(sizes, csr=entries, comm=comm)


def _detached(product: Matrix) -> Matrix:
    """Returns a copy of a product, and destroys it. PETSc would keep its factors and work arrays as long as it."""
    result = product.copy()
    product.destroy()
    return result


def _largest_eigenvalue(matrix: Matrix, jacobi: Matrix) -> float:
    """Estimates the largest eigenvalue of jacobi @ matrix by the power method, with energy Rayleigh quotients."""
    vector, image = matrix.createVecs()
    vector.array[:] = np.random.default_rng(matrix.comm.rank).standard_normal(vector.local_size)
    for _ in range(_POWER_STEPS):
        matrix.mult(vector, image)
        energy = vector.dot(image)
        jacobi.mult(image, vector)
        quotient = vector.dot(image) / energy
        vector.scale(1 / np.sqrt(abs(energy)))
    return _POWER_MARGIN * float(quotient)
