"""Algebraic multigrid by smoothed aggregation, on matrices of blocks.

P. Vanek, J. Mandel and M. Brezina, Algebraic multigrid by smoothed aggregation for second and fourth order elliptic
problems, Computing 56 (1996), 179-196. Each rank aggregates its own nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Matrix, Vector
from parfem.fem.symmetric import border_damping
from parfem.kernels.blocks import BlockMatrix, owned_items
from parfem.parallel.collective import total
from parfem.parallel.compiled import Library
from parfem.parallel.runtime import PETSc

# Weaker couplings do not join nodes, so that no aggregate spans a jump in stiffness.
_STRONG_COUPLING = 0.02
# Coarsening ends at this many dofs, or when a level keeps this fraction of them, as it does with few on each rank.
_FEW_DOFS = 1500
_STALLED = 0.6
_POWER_STEPS = 10
_DEPENDENT = 1e-10  # what is left of a mode on an aggregate, relative to it, if it is a combination of the others
_SWEEP = PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP

Solve = Callable[[Vector, Vector], None]  # sets its second argument to an approximate inverse times its first


@dataclass(frozen=True, eq=False)
class _Level:
    """A _Level is one of those between the given matrix and the coarsest."""

    matrix: BlockMatrix
    inverses: Array  # of the diagonal blocks
    interpolation: BlockMatrix  # from the level below


class Aggregation:
    """This is a symmetric multigrid cycle for a positive definite matrix that can do Gauss-Seidel sweeps.

    `modes`, of shape (owned nodes, block, count), holds the functions that cost little energy, such as the rigid-body
    modes. `coarsest` makes the solver for the last level from its AIJ matrix. Every call is collective.
    """

    def __init__(self, loops: Library, matrix: Matrix, modes: Array, coarsest: Callable[[Matrix], Solve]) -> None:
        self._matrix = matrix
        self._residual = matrix.createVecLeft()
        self._levels: list[_Level] = []
        self._interpolation: BlockMatrix | None = None
        self.sizes = [matrix.size[0]]
        blocks = BlockMatrix.of(loops, matrix, modes.shape[1])
        threshold = _STRONG_COUPLING
        while self.sizes[-1] > _FEW_DOFS:
            diagonal = blocks.values[blocks.local_columns == blocks.row_of_blocks]
            tentative, coarse_modes = _tentative(
                blocks, blocks.aggregates(_strengths(blocks, diagonal, threshold)), modes
            )
            size = tentative.nodes.total * modes.shape[2]
            if not 0 < size < _STALLED * self.sizes[-1]:
                break
            inverses = np.linalg.inv(diagonal)
            interpolation = _smoothed(tentative, blocks, inverses)
            if self._interpolation is None:  # the given matrix serves on its own level, so its copy can go
                self._interpolation = interpolation
            else:
                border = np.unique(blocks.row_of_blocks[blocks.local_columns >= blocks.nodes.owned])
                inverses[border] /= 1 + border_damping(blocks.nodes.comm.size)
                self._levels.append(_Level(blocks, inverses, interpolation))
            nodes = blocks.nodes
            blocks = blocks @ interpolation
            blocks = _made_regular(interpolation.transposed(nodes) @ blocks)
            modes = coarse_modes
            threshold /= 2
            self.sizes.append(size)
        last = blocks.as_aij()
        self._solve_last = coarsest(last)
        self._last_solution, self._last_load = last.createVecs()

    def apply(self, load: Vector, solution: Vector) -> None:
        if self._interpolation is None:
            self._solve_last(load, solution)
            return
        self._matrix.SOR(load, solution, sortype=_SWEEP | PETSc.Mat.SORType.ZERO_INITIAL_GUESS)
        self._matrix.mult(solution, self._residual)
        self._residual.aypx(-1.0, load)
        correction = self._cycle(0, self._interpolation.transposed_times(self._residual.array_r))
        self._interpolation.add_product(correction, solution.array)
        self._matrix.SOR(load, solution, sortype=_SWEEP)

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"smoothed aggregation, with {', '.join(map(str, self.sizes))} dofs on its levels\n")

    def _cycle(self, depth: int, load: Array) -> Array:
        """Returns the result of one V-cycle from this level down."""
        if depth == len(self._levels):
            self._last_load.array[:] = load
            self._solve_last(self._last_load, self._last_solution)
            return self._last_solution.array_r
        level = self._levels[depth]
        solution = np.zeros(len(load))
        level.matrix.sweep(level.inverses, load, solution)
        excess = -load
        level.matrix.add_product(solution, excess)
        level.interpolation.add_product(-self._cycle(depth + 1, level.interpolation.transposed_times(excess)), solution)
        level.matrix.sweep(level.inverses, load, solution)
        return solution


def _strengths(matrix: BlockMatrix, diagonal: Array, threshold: float) -> Array:
    """Returns each block's squared norm relative to its two diagonal blocks' norms, or 0 if that is weak."""
    norms = matrix.with_far(np.sqrt(np.einsum("nij,nij->n", diagonal, diagonal)))
    rows = matrix.row_of_blocks
    strengths = np.einsum("nij,nij->n", matrix.values, matrix.values) / (norms[rows] * norms[matrix.local_columns])
    return np.where((strengths > threshold**2) & (rows != matrix.local_columns), strengths, 0.0)


def _tentative(matrix: BlockMatrix, labels: Array, modes: Array) -> tuple[BlockMatrix, Array]:
    """Returns the interpolation whose columns are the modes, orthonormal on each aggregate, and the coarse modes."""
    is_member = labels >= 0
    labels = labels[is_member]
    aggregates = owned_items(matrix.nodes.comm, labels.max(initial=-1) + 1)
    basis = np.ascontiguousarray(modes[is_member].transpose(2, 1, 0))
    factors = np.zeros((aggregates.owned, len(basis), len(basis)))

    def dot(a: Array, b: Array) -> Array:
        return np.bincount(labels, np.einsum("in,in->n", a, b), aggregates.owned)

    for j, column in enumerate(basis):
        whole = dot(column, column)
        for i, earlier in enumerate(basis[:j]):
            factors[:, i, j] = dot(earlier, column)
            column -= earlier * factors[labels, i, j]
        rest = dot(column, column)
        factors[:, j, j] = np.where(rest > _DEPENDENT**2 * whole, np.sqrt(rest), 0)
        column *= np.divide(1, factors[:, j, j], np.zeros(aggregates.owned), where=factors[:, j, j] > 0)[labels]
    starts = np.concatenate([[0], np.cumsum(is_member)])
    return BlockMatrix(matrix.loops, aggregates, starts, labels + aggregates.start, basis.transpose(2, 1, 0)), factors


def _smoothed(tentative: BlockMatrix, matrix: BlockMatrix, inverses: Array) -> BlockMatrix:
    """Returns the tentative interpolation after one step of damped block Jacobi."""
    damping = 4 / 3 / _spectral_radius(matrix, inverses)
    nodes = matrix.nodes
    jacobi = BlockMatrix(matrix.loops, nodes, np.arange(nodes.owned + 1), nodes.global_index, -damping * inverses)
    result = jacobi @ (matrix @ tentative)
    labels = np.full(nodes.owned, -1)
    labels[tentative.row_of_blocks] = tentative.local_columns
    result.values[result.local_columns == labels[result.row_of_blocks]] += tentative.values
    return result


def _spectral_radius(matrix: BlockMatrix, inverses: Array) -> float:
    """Estimates the spectral radius of D^-1 A by the power method."""
    comm = matrix.nodes.comm
    forces = np.random.default_rng(comm.rank).standard_normal(inverses.shape[:2]) / np.sqrt(
        abs(np.einsum("nii->ni", inverses))
    )
    size = 1.0
    for _ in range(_POWER_STEPS):
        x = np.einsum("nij,nj->ni", inverses, forces)
        size = np.sqrt(abs(total(comm, np.vdot(x, forces))))
        forces = np.zeros_like(x)
        matrix.add_product(x / size, forces)
    return float(size)


def _made_regular(matrix: BlockMatrix) -> BlockMatrix:
    """Fills the zeros on the diagonal, which belong to modes that depend on the others in their aggregate."""
    diagonal_blocks = np.flatnonzero(matrix.local_columns == matrix.row_of_blocks)
    diagonal = np.einsum("nii->ni", matrix.values)[diagonal_blocks]
    node, mode = np.nonzero(diagonal == 0)
    matrix.values[diagonal_blocks[node], mode, mode] = diagonal.max(axis=1)[node]
    return matrix
