"""The solver of multigrid's coarsest level: a factorisation or smoothed aggregation, on as few ranks as serve."""

from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Matrix, Vector
from parfem.fem.constraints import Constraints
from parfem.fem.problem import Stiffness
from parfem.fem.rigid_modes import FreeRigidBodyModes
from parfem.fem.space import Space
from parfem.fem.symmetric import with_entries
from parfem.kernels.blocks import block_loops
from parfem.parallel.collective import largest, pin, together
from parfem.parallel.runtime import MPI, Comm, PETSc
from parfem.solvers import policy
from parfem.solvers.algebraic import Aggregation
from parfem.solvers.factor import Preconditioner, factorise, refuse_singular, stiffen
from parfem.solvers.hinges import refuse_hinges
from parfem.solvers.options import defaults, given

PREFIX = "coarse_"
# Weaker couplings are left out of aggregation, so that no aggregate spans a jump in stiffness.
_STRONG_COUPLING = 0.01
_DOFS_FOR_A_RANK = 10_000  # in the factorisation of aggregation's last level
_SUBCOMMUNICATORS = MPI.Comm.Create_keyval()


class CoarseSolver:
    """Solves with a level's matrix on the first few ranks, which have a communicator of their own."""

    def __init__(self, stiffness: Stiffness, matrix: Matrix, is_factorised: bool, check: bool = True) -> None:
        """Sets up the solver. With `check`, a mechanism raises SingularError. The call is collective."""
        space = stiffness.space
        comm = space.mesh.comm
        self.is_factorised = is_factorised
        # The user's options for this level are meant for PETSc's own preconditioners.
        loops = (
            None
            if is_factorised or any(name.lower().startswith(PREFIX) for name in PETSc.Options().getAll())
            else block_loops(comm)
        )
        free_modes = FreeRigidBodyModes(stiffness)
        if free_modes or loops is None:
            matrix = with_entries(matrix)
            stiffen(matrix, free_modes.pins())
        # An inexact solve cannot tell a singular matrix.
        is_exact = is_factorised and given(PREFIX + "pc_type") in (None, "cholesky", "lu")
        if check and not is_exact:
            refuse_hinges(stiffness, matrix)
        ranks = largest(comm, (comm.rank + 1) * (space.layout.owned > 0))
        self._solver: _SubcommSolver | Aggregation
        if is_factorised:
            ranks = min(ranks, policy.ranks_to_factorise(policy.Graph.of(space)))
            self._solver = _SubcommSolver(matrix, ranks, space, check=check and is_exact)
        elif loops is None:
            self._solver = _SubcommSolver(matrix, ranks, space, _near_null_space(stiffness))
        else:
            modes = _constrained_modes(stiffness.constraints, _near_null_space(stiffness))
            self._solver = Aggregation(loops, matrix, modes, lambda last: _last_level(last, ranks, space).apply)

    def apply(self, load: Vector, solution: Vector) -> None:
        self._solver.apply(load, solution)

    def view(self, viewer: PETSc.Viewer) -> None:
        self._solver.view(viewer)


class _SubcommSolver:
    """A _SubcommSolver applies one of PETSc's preconditioners for an AIJ matrix, on the first ranks.

    It is a factorisation, or GAMG if there are `modes` (owned dofs, count) for its aggregates to keep.
    """

    def __init__(
        self, matrix: Matrix, ranks: int, space: Space, modes: Array | None = None, check: bool = False
    ) -> None:
        self._moved = _MovedMatrix(matrix, ranks, matrix.block_size if modes is None else space.block)
        self._kind = "a factorisation" if modes is None else "smoothed aggregation"
        vectors = [] if modes is None else [self._moved.gathered(mode) for mode in modes.T]
        self._pc: Preconditioner | None = None
        with together(space.mesh.comm):  # the first ranks fail all together, or not at all
            if (own := self._moved.matrix) is not None:
                if modes is None:
                    self._pc = factorise(own, space.mesh.dim, PREFIX)
                else:
                    own.setNearNullSpace(_orthonormal(own, vectors))
                    self._pc = smoothed_aggregation(own, PREFIX, _STRONG_COUPLING)
                if check:
                    refuse_singular(self._pc, own.local_size[0])

    def apply(self, load: Vector, solution: Vector) -> None:
        self._moved.apply(self._pc, load, solution)

    def view(self, viewer: PETSc.Viewer) -> None:
        if self._moved.is_on_all_ranks:
            assert self._pc is not None
            self._pc.view(viewer)
        else:
            viewer.printfASCII(f"{self._kind} ({PREFIX}) on {self._moved.ranks} rank(s)\n")


def _last_level(matrix: Matrix, ranks: int, space: Space) -> _SubcommSolver:
    """Factorises the last level of aggregation, which is small unless the ranks are very many."""
    return _SubcommSolver(matrix, min(ranks, 1 + matrix.size[0] // _DOFS_FOR_A_RANK), space)


def _constrained_modes(constraints: Constraints, modes: Array) -> Array:
    """Takes modes (owned dofs, count) to (owned nodes, block, count), without what the constraints forbid."""
    layout = constraints.layout
    columns = modes.T if modes.shape[1] else np.ones((1, layout.owned))
    projected = [constraints.project(layout.with_ghosts(column))[: layout.owned] for column in columns]
    return np.column_stack(projected).reshape(-1, constraints.space.block, len(columns))


class _MovedMatrix:
    """A _MovedMatrix is a matrix on the subcommunicator of the first ranks. `matrix` is None on the others."""

    def __init__(self, matrix: Matrix, ranks: int, block: int) -> None:
        comm = matrix.comm.tompi4py()
        self.ranks = ranks
        self.is_on_all_ranks = ranks == comm.size
        self.matrix = matrix
        if self.is_on_all_ranks:
            return
        # Each of the first ranks takes the rows of some consecutive ranks, which keeps the numbering.
        starts = matrix.getOwnershipRanges()
        ranks_with_rows = int(np.flatnonzero(np.diff(starts))[-1]) + 1
        first, last = (starts[min(rank, ranks) * ranks_with_rows // ranks] for rank in (comm.rank, comm.rank + 1))
        rows = PETSc.IS().createStride(last - first, first, 1, comm=matrix.comm)
        moved = matrix.createSubMatrix(rows, rows)
        self._load, self._solution = moved.createVecs()
        self._source = matrix.createVecLeft()
        self._scatter = PETSc.Scatter().create(self._source, rows, self._load, rows)
        subcomm = _first_ranks(comm, ranks)
        self.matrix = None
        if subcomm is not None:
            PETSc.garbage_cleanup(subcomm)
            self.matrix = PETSc.Mat().createAIJ(moved.sizes, block, csr=moved.getValuesCSR(), comm=subcomm)
            self._own_load, self._own_solution = self.matrix.createVecs()
        moved.destroy()

    def gathered(self, owned: Array) -> Array:
        """Returns this rank's entries of a vector once it is moved like the matrix."""
        if self.is_on_all_ranks:
            return owned
        self._source.array[:] = owned
        self._scatter.scatter(self._source, self._load)
        return self._load.array.copy()

    def apply(self, pc: Preconditioner | None, load: Vector, solution: Vector) -> None:
        if self.is_on_all_ranks:
            assert pc is not None
            pc.apply(load, solution)
            return
        self._scatter.scatter(load, self._load)
        if pc is not None:
            self._own_load.array[:] = self._load.array_r
            pc.apply(self._own_load, self._own_solution)
            self._solution.array[:] = self._own_solution.array_r
        self._scatter.scatter(self._solution, solution, mode=PETSc.ScatterMode.REVERSE)


def _first_ranks(comm: Comm, ranks: int) -> Comm | None:
    """Returns the first ranks' communicator, or None on the others. Each is made once, as MPI has only so many."""
    if comm.Get_attr(_SUBCOMMUNICATORS) is None:
        comm.Set_attr(_SUBCOMMUNICATORS, {})
    made: Any = comm.Get_attr(_SUBCOMMUNICATORS)
    if ranks not in made:
        subcomm = MPI.Intracomm(comm.Split(0 if comm.rank < ranks else MPI.UNDEFINED)) if ranks > 1 else MPI.COMM_SELF
        made[ranks] = subcomm if comm.rank < ranks else None
        if comm.rank < ranks:
            pin(subcomm)
    return made[ranks]


def _near_null_space(stiffness: Stiffness) -> Array:
    """Gives the functions that aggregates must keep, as (owned dofs, modes)."""
    space = stiffness.space
    motions = stiffness.rigid_modes
    owned = space.layout.owned
    if motions is None:
        return np.zeros((owned, 0))
    if motions.count >= space.block:
        return space.interpolate(motions.values, (motions.count,))[:owned]
    # A body of revolution has one rigid-body mode, but a small part of its section has the plane's three.
    x, y = (space.mesh.points[: space.nodes.layout.owned] - space.mesh.bounds.mean(axis=0)).T
    modes = np.array([[1 + 0 * x, 0 * x, -y], [0 * x, 1 + 0 * x, x]])
    return modes.transpose(2, 0, 1).reshape(owned, 3)


def _orthonormal(matrix: Matrix, modes: list[Array]) -> PETSc.NullSpace:
    """Returns PETSc's null space of these modes, orthonormalised, or of the constant if there are none."""
    vectors: list[Vector] = []
    for mode in modes:
        vector = matrix.createVecRight()
        vector.array[:] = mode
        for earlier in vectors:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        vectors.append(vector)
    return PETSc.NullSpace().create(constant=not vectors, vectors=vectors, comm=matrix.comm)


def smoothed_aggregation(matrix: Matrix, prefix: str, threshold: float) -> Preconditioner:
    """Sets up one cycle of PCGAMG. Couplings weaker than the threshold do not join nodes."""
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix(prefix)
    pc.setOperators(matrix)
    pc.setType("gamg")
    settings = {"pc_gamg_coarse_eq_limit": 1000, "pc_gamg_threshold": threshold, "mg_levels_pc_type": "jacobi"}
    with defaults(prefix, settings):
        pc.setFromOptions()
        pc.setUp()
    return pc
