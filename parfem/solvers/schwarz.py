"""The additive Schwarz method: the sum of exact solves on many small, overlapping patches of dofs."""

import ctypes
from pathlib import Path

import numpy as np

from parfem.arrays import Array, unique_rows
from parfem.fem.assembly import Matrix, Vector
from parfem.fem.symmetric import with_entries
from parfem.parallel.collective import Route
from parfem.parallel.compiled import Library, Source, library
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import PETSc
from parfem.solvers.patches import Patches

_DENSE_SIZE = 48  # dofs: a patch this small gains nothing from an ordering


def additive_schwarz(matrix: Matrix, patches: Patches) -> "AdditiveSchwarz | None":
    """Factorises the patches of a symmetric matrix. Gives None without a compiler. The call is collective."""
    source = Source("schwarz", Path(__file__).with_suffix(".c").read_text(), ("-O3", "-fopenmp-simd"))
    loops = library(matrix.comm.tompi4py(), source)
    return None if loops is None else AdditiveSchwarz(loops, with_entries(matrix), patches)


class _Rows(ctypes.Structure):
    """This mirrors Rows of schwarz.c."""

    _fields_ = [(name, ctypes.c_void_p) for name in ("starts", "columns", "values")]


class _Patches(ctypes.Structure):
    """This mirrors Patches of schwarz.c."""

    _fields_ = [("count", ctypes.c_int64)] + [
        (name, ctypes.c_void_p) for name in ("starts", "dofs", "offsets", "factors")
    ]


class AdditiveSchwarz:
    """An AdditiveSchwarz sums exact solves on patches. Every call is collective.

    Each patch is solved whole on one rank, so the result does not depend on the partition.
    """

    def __init__(self, loops: Library, matrix: Matrix, given: Patches) -> None:
        """Factorises the patches. The matrix is in AIJ storage, and is used up."""
        comm = matrix.comm.tompi4py()
        self._loops = loops
        members = Route(comm, given.ranks).send(given.members)
        patches, dofs = members[unique_rows(members)[0]].T
        self._starts = np.append(np.flatnonzero(np.diff(patches, prepend=-1)), len(patches)).astype(np.int64)
        first, last = matrix.getOwnershipRange()
        ghosts = np.unique(dofs[(dofs < first) | (dofs >= last)])
        self._layout = Layout.with_copies(comm, last - first, ghosts)
        is_own = (dofs >= first) & (dofs < last)
        self._dofs = np.where(is_own, dofs - first, last - first + np.searchsorted(ghosts, dofs)).astype(np.int32)
        self._scale = self._layout.with_ghosts(1 / np.sqrt(abs(matrix.getDiagonal().array)))
        entries = _local_entries(matrix, self._layout)
        matrix.destroy()
        rows = _Rows(*_addresses(*entries))
        self._offsets = np.zeros(len(dofs) + 1, np.int64)
        self._patches = _Patches(len(self._starts) - 1, *_addresses(self._starts, self._dofs, self._offsets))
        self._work = np.empty(np.diff(self._starts).max(initial=0))
        queue = np.empty(len(self._work), np.int32)
        loops.call("order", rows, self._patches, self._blank_positions(), queue, _DENSE_SIZE)
        self._factors = np.empty(self._offsets[-1], np.float32)
        self._patches.factors = self._factors.ctypes.data
        work = np.empty(np.diff(self._offsets[self._starts]).max(initial=0))
        self._loops.call("factorise", rows, self._patches, self._scale, self._blank_positions(), work)

    def solve(self, load: Vector, solution: Vector) -> None:
        layout = self._layout
        result = np.zeros(layout.size)
        self._loops.call("solve", self._patches, layout.with_ghosts(load.array_r) * self._scale, result, self._work)
        solution.array[:] = (layout.combine(result) * self._scale)[: layout.owned]

    def _blank_positions(self) -> Array:
        """Returns the C loops' work array for each dof's position in a patch, with -1 for outside it."""
        return np.full(self._layout.size, -1, np.int32)


def _local_entries(matrix: Matrix, layout: Layout) -> tuple[Array, Array, Array]:
    """Gives the compressed rows of the submatrix of a rank's dofs, ghosts included, in the layout's order."""
    if layout.comm.size > 1:
        chosen = PETSc.IS().createGeneral(layout.global_index, comm=PETSc.COMM_SELF)
        matrix = matrix.createSubMatrices([chosen])[0]
    starts, columns, values = matrix.getValuesCSR()
    return starts.astype(np.int64), columns.astype(np.int32, copy=False), values


def _addresses(*arrays: Array) -> list[int]:
    return [array.ctypes.data for array in arrays]
