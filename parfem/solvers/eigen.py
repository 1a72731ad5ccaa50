"""The ends of the spectra of symmetric operators. A vector is this rank's part of it, as an array."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Matrix, Vector
from parfem.parallel.collective import total
from parfem.parallel.runtime import Comm, PETSc
from parfem.solvers.factor import factorise, negative_eigenvalues
from parfem.solvers.options import defaults

Map = Callable[[Array], Array]  # a linear operator on this rank's part of a vector
# The residual's tolerance bounds the error of an eigenvalue. Its square does so for one that is well separated.
TOLERANCE = 1e-5
# The first steps aim lower: the second of two close eigenvalues can meet the tolerance before the first shows.
_FINE_TOLERANCE = 1e-8
_FINE_STEPS = 200
# In a matrix with entries of about 1, an eigenvalue below this cannot be told from round-off.
ZERO = 1e-13
_PREFIX = "eigen_"
_BASIS = 80
_KEPT = 30
_MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Eigenvector:
    """An Eigenvector is this rank's part of a vector of unit norm, with its residual."""

    entries: Array
    residual: float  # relative to its eigenvalue


def dominant(comm: Comm, operator: Map, gram: Map, start: Array) -> Eigenvector:
    """Returns the eigenvector of the largest eigenvalue of an operator that is self-adjoint in x . gram(y).

    This is Lanczos's method with full orthogonalisation and thick restarts. The vector has unit norm.
    """
    basis = np.empty((_BASIS + 1, len(start)))
    projected = np.zeros((_BASIS, _BASIS))
    size = 0
    basis[0] = start / norm(comm, gram, start)
    for step in range(1, _MOST_STEPS + 1):
        vector = operator(basis[size])
        size += 1
        for _ in range(2):
            overlaps = total(comm, basis[:size] @ gram(vector))
            vector = vector - overlaps @ basis[:size]
            projected[:size, size - 1] += overlaps
        length = norm(comm, gram, vector)
        # One rank's result, so that all agree on signs and on when to stop.
        values, eigenvectors = comm.bcast(np.linalg.eigh(projected[:size, :size], "U") if comm.rank == 0 else None)
        residual = float(length * abs(eigenvectors[-1, -1] / values[-1]))
        if residual <= (_FINE_TOLERANCE if step < _FINE_STEPS else TOLERANCE) or step == _MOST_STEPS:
            break
        if size == _BASIS:
            basis[:_KEPT] = eigenvectors[:, -_KEPT:].T @ basis[:size]
            size = _KEPT
            projected[:] = np.diag(np.pad(values[-_KEPT:], (0, _BASIS - _KEPT)))
        basis[size] = vector / length
    return Eigenvector(eigenvectors[:, -1] @ basis[:size], residual)


def power_iteration(comm: Comm, operator: Map, gram: Map, start: Array) -> Eigenvector:
    """Takes a few steps of the power method, for an eigenvalue that is larger than all others by many orders."""
    for _ in range(3):
        start = operator(start)
        start = start / norm(comm, gram, start)
    return Eigenvector(start, 0.0)


def norm(comm: Comm, gram: Map, vector: Array) -> float:
    return float(np.sqrt(max(total(comm, float(vector @ gram(vector))), 0.0)))


def nullity(matrix: Matrix, dim: int) -> int:
    """Counts the zero eigenvalues of a semidefinite matrix with entries of about 1. The matrix is used up.

    By Sylvester's law of inertia, these are the negative pivots once it is shifted, so thousands cost no more than one.
    """
    diagonal = matrix.getDiagonal()
    is_empty = diagonal.array <= 2 * ZERO
    diagonal.array[:] = np.where(is_empty, 1.0, diagonal.array - ZERO)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)
    with defaults(_PREFIX, {"mat_mumps_icntl_13": 1}):  # ScaLAPACK would not count its share
        pc = factorise(matrix, dim, _PREFIX)
    count = negative_eigenvalues(pc) + total(matrix.comm.tompi4py(), int(is_empty.sum()))
    pc.destroy()
    return count


def inverse(matrix: Matrix, dim: int) -> Map:
    return _as_map(factorise(matrix, dim, _PREFIX).apply, matrix.createVecRight(), matrix.createVecLeft())


def product(matrix: Matrix) -> Map:
    return _as_map(matrix.mult, matrix.createVecRight(), matrix.createVecLeft())


def _as_map(action: Callable[[Vector, Vector], None], source: Vector, target: Vector) -> Map:
    def apply(entries: Array) -> Array:
        source.array[:] = entries
        action(source, target)
        return target.array.copy()

    return apply
