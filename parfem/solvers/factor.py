"""Sparse factorisations that notice when their matrix is singular."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.errors import InputError, SingularError, SolverError
from parfem.fem.assembly import Matrix, Vector
from parfem.parallel.collective import together
from parfem.parallel.runtime import PETSc
from parfem.solvers.options import defaults

Preconditioner: TypeAlias = PETSc.PC
SINGULAR = (
    "The system is singular: the structure has a mechanism, a motion that costs no energy. Look for parts that hang on "
    "a single vertex or edge, for missing supports, or for an element that is unstable on this mesh "
    "(parfem stability shows the motion). A system too ill-conditioned for double precision looks the same."
)
_MUMPS_WORKSPACE_TOO_SMALL = (-8, -9, -14, -15, -17, -20)
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19)
_MUMPS_SINGULAR = (-6, -10)


class OutOfMemoryError(InputError):
    """A factorisation does not fit."""


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def is_mumps(pc: Preconditioner) -> bool:
    return pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps"


def stiffen(matrix: Matrix, pins: Array, shift: Array | float = 0.0) -> None:
    """Doubles the diagonal at the pinned dofs, like a spring on each, and adds `shift` to the whole diagonal.

    With one pin for each free rigid-body mode, the inverse solves balanced loads exactly.
    """
    diagonal = matrix.getDiagonal()
    diagonal.array[: len(pins)][pins] *= 2
    diagonal.array[:] += shift
    matrix.setDiagonal(diagonal)


def factorise(matrix: Matrix, dim: int, prefix: str, symmetric: bool = True) -> Preconditioner:
    """Factorises an AIJ matrix, by MUMPS where PETSc has it."""
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    for workspace in (40, 200, 1000):
        pc = PETSc.PC().create(matrix.comm)
        pc.setOptionsPrefix(prefix)
        pc.setOperators(matrix)
        if not has_mumps():
            pc.setType("python")
            pc.setPythonContext(_GatheredFactor(matrix))
            return pc
        pc.setType("cholesky" if symmetric else "lu")
        pc.setFactorSolverType("mumps")
        # In 2D, minimum degree orders twice as fast as nested dissection, and as well. In 1D its tree is a
        # chain, on which MUMPS overflows the stack.
        with defaults(prefix, {"mat_mumps_icntl_14": workspace, **({"mat_mumps_icntl_7": 6} if dim == 2 else {})}):
            pc.setFromOptions()
            pc.setUp()
        status = pc.getFactorMatrix().getMumpsInfog(1) if is_mumps(pc) else 0
        if status not in _MUMPS_WORKSPACE_TOO_SMALL:
            break
    if status in _MUMPS_WORKSPACE_TOO_SMALL + _MUMPS_OUT_OF_MEMORY:
        raise OutOfMemoryError(
            'The direct solver ran out of memory. Lower mesh.refine, set solver.method = "multigrid", or run on more '
            "nodes."
        )
    if status in _MUMPS_SINGULAR:
        raise SingularError(SINGULAR)
    if status < 0:
        raise SolverError(
            f"The direct solver failed: MUMPS gave INFOG(1) = {status} and INFOG(2) = "
            f"{pc.getFactorMatrix().getMumpsInfog(2)}, which its manual explains. This says nothing about the "
            'structure. Try solver.method = "multigrid", or another number of ranks.'
        )
    return pc


def negative_eigenvalues(pc: Preconditioner) -> int:
    """Counts the negative eigenvalues of a factorised matrix with a positive diagonal.

    On several ranks, MUMPS needs ICNTL(13) = 1.
    """
    is_gathered = pc.getType() == "python"
    count = pc.getPythonContext().negative_pivots() if is_gathered else pc.getFactorMatrix().getMumpsInfog(12)
    return int(pc.comm.tompi4py().bcast(count))


def refuse_singular(pc: Preconditioner, rows: int) -> None:
    """Raises SingularError if the factorised matrix is singular.

    It solves for random forces on the first `rows`. One step of refinement changes the solution only if it is noise.
    """
    matrix = pc.getOperators()[1]
    solution, load = matrix.createVecs()
    weights = np.sqrt(abs(matrix.getDiagonal().array[:rows]))
    load.array[:rows] = weights * np.random.default_rng(matrix.comm.rank).standard_normal(rows)
    residual = load.duplicate()
    correction = load.duplicate()
    pc.apply(load, solution)
    matrix.mult(solution, residual)
    residual.aypx(-1.0, load)
    pc.apply(residual, correction)
    for vector in (solution, correction):
        vector.array[:rows] *= weights
        vector.array[rows:] = 0
    # The diagonal is scaled to 1, so the ratio of the norms is the inverse of the smallest eigenvalue at most.
    size = solution.norm()
    if not (correction.norm() <= 1e-2 * size and size <= 3e14 * np.sqrt(matrix.size[0])):
        raise SingularError(SINGULAR)


class _GatheredFactor:
    """A _GatheredFactor is SciPy's SuperLU on rank 0, for a PETSc that has no parallel direct solver."""

    def __init__(self, matrix: Matrix) -> None:
        from scipy.sparse.linalg import splu

        comm = matrix.comm.tompi4py()
        starts, columns, values = matrix.getValuesCSR()
        parts = comm.gather(sparse.csr_matrix((values, columns, starts), (len(starts) - 1, matrix.size[1])))
        self._scatter, self._whole = PETSc.Scatter.toZero(matrix.createVecLeft())
        self._factor = None
        with together(comm):
            try:
                if parts:
                    whole = sparse.vstack(parts).tocsc()
                    # A definite matrix needs no pivoting, which would spoil the symmetric ordering.
                    ordering = {
                        "permc_spec": "MMD_AT_PLUS_A",
                        "diag_pivot_thresh": 0,
                        "options": {"SymmetricMode": True},
                    }
                    self._factor = splu(whole, **(ordering if (whole.diagonal() > 0).all() else {}))
            except RuntimeError:
                raise SingularError(SINGULAR) from None
            except MemoryError:
                raise OutOfMemoryError("The direct solver ran out of memory. Use a PETSc with MUMPS.") from None

    def negative_pivots(self) -> int:
        return 0 if self._factor is None else int((self._factor.U.diagonal() < 0).sum())

    def apply(self, pc: Preconditioner, load: Vector, solution: Vector) -> None:
        self._scatter.scatter(load, self._whole)
        if self._factor is not None:
            self._whole.array[:] = self._factor.solve(self._whole.array)
        self._scatter.scatter(self._whole, solution, mode=PETSc.ScatterMode.REVERSE)
