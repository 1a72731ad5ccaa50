"""SLEPc's Krylov-Schur method, for an operator that is a Python function of this rank's part of a vector."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Matrix, Vector
from parfem.fem.symmetric import PythonMatrix, python_matrix
from parfem.parallel.collective import total
from parfem.parallel.runtime import Comm, PETSc, load_slepc
from parfem.solvers.eigen import Map

_PREFIX = "modes_"
_SPARE_VECTORS = 15  # in the basis, at least


def invariant_subspace(
    comm: Comm,
    operator: Map,
    start: Array,
    count: int,
    which: str,
    tolerance: float,
    steps: int,
    known: Array | None = None,
) -> tuple[Array, Array]:
    """Gives eigenvalues at one end of the spectrum, and orthonormal rows that span their vectors. Collective.

    `which` is SLEPc's name for that end, such as "LARGEST_REAL". There may be more than `count`, or fewer if about so
    many `steps` were not enough. The invariant subspace with the orthonormal rows `known` is left out.
    """
    SLEPc = load_slepc("[modes]")
    known = np.zeros((0, len(start))) if known is None else known
    size = total(comm, len(start)) - len(known)
    if size <= 0:
        return np.zeros(0), known[:0]
    count = min(count, size)
    width = min(max(2 * count, count + _SPARE_VECTORS), size)
    context = _Operator(operator)
    matrix = python_matrix(comm, len(start), len(start), context)
    eps = SLEPc.EPS().create(comm)
    try:
        eps.setOptionsPrefix(_PREFIX)
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setWhichEigenpairs(getattr(SLEPc.EPS.Which, which))
        eps.setDimensions(count, width)
        eps.setTolerances(tolerance, max(1, 2 * steps // width))
        eps.setInitialSpace([_vector(comm, start)])
        if len(known):
            eps.setDeflationSpace([_vector(comm, row) for row in known])
        eps.setFromOptions()
        eps.solve()
        if context.error is not None:
            raise context.error
        found = eps.getConverged()
        rows = [vector.array_r.copy() for vector in eps.getInvariantSubspace()] if found else []
        return np.array([eps.getEigenvalue(k) for k in range(found)]), np.reshape(rows, (found, len(start)))
    finally:
        eps.destroy()
        matrix.destroy()


def _vector(comm: Comm, entries: Array) -> Vector:
    return PETSc.Vec().createWithArray(entries.copy(), (len(entries), PETSc.DECIDE), comm=comm)


class _Operator(PythonMatrix):
    """An _Operator is a Python function as SLEPc's matrix.

    An error cannot pass through SLEPc unharmed. So it is kept, and the operator becomes the identity, which ends the
    search.
    """

    def __init__(self, operator: Map) -> None:
        self._operator = operator
        self.error: BaseException | None = None

    def mult(self, matrix: Matrix, x: Vector, y: Vector) -> None:
        try:
            y.array[:] = x.array_r if self.error else self._operator(x.array_r)
        except BaseException as error:
            self.error = error
            y.array[:] = x.array_r
