"""The multigrid hierarchy: continuous linear elements on each mesh, below the problem's own space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Matrix, as_vector
from parfem.fem.constraints import Constraints
from parfem.fem.problem import Stiffness
from parfem.fem.symmetric import with_entries
from parfem.fem.transfer import interpolation
from parfem.parallel.runtime import PETSc
from parfem.solvers import policy
from parfem.solvers.coarse import CoarseSolver
from parfem.solvers.factor import OutOfMemoryError, Preconditioner
from parfem.solvers.interfaces import ExactOn, near_jumps, owned_dofs
from parfem.solvers.memory import free_memory
from parfem.solvers.patches import Patches, line_patches
from parfem.solvers.schwarz import additive_schwarz
from parfem.solvers.smoothers import Chebyshev, Shell, Smoother, install, point_smoother
from parfem.solvers.storage import assemble_restricted

# Adaptive meshes grow slowly. A level is worth smoothing only if it is this much larger than the last.
_LEAST_GROWTH = 2.5


@dataclass(eq=False)
class Level:
    """A Level is one space of the hierarchy. Its matrix and smoothers are built on first use."""

    stiffness: Stiffness
    interpolation: Matrix | None  # from the level below
    given: Matrix | None = None  # the matrix, unless it is to be assembled from the stiffness
    scale: Array | float = 1.0  # for each owned dof: the dof is this times its entry in a vector

    @cached_property
    def matrix(self) -> Matrix:
        return assemble_restricted(self.stiffness) if self.given is None else self.given

    @cached_property
    def graph(self) -> policy.Graph:
        return policy.Graph.of(self.stiffness.space)

    @cached_property
    def patches(self) -> Patches | None:
        return line_patches(self.stiffness.space)

    @cached_property
    def smoothers(self) -> list[Smoother]:
        """Returns a point smoother, and exact local solves where stretched cells or jumps in stiffness defeat it."""
        space = self.stiffness.space
        patches = self.patches
        schwarz = None if patches is None else additive_schwarz(self.matrix, patches)
        steps = policy.smoothing_steps(self.graph)
        chosen = [] if schwarz and patches and patches.covers_all else [point_smoother(self.matrix, steps)]
        if schwarz is not None:
            chosen.append(Chebyshev(self.matrix, schwarz.solve, steps=1 if chosen else 2))
        cells = near_jumps(self.stiffness, self.matrix, self.scale)
        if cells is not None:
            chosen.append(ExactOn(with_entries(self.matrix), owned_dofs(space, cells), space.mesh.dim))
        return chosen


class Hierarchy:
    """A Hierarchy has the levels of linear elements, coarsest first, and gains one per mesh. Calls are collective."""

    def __init__(self) -> None:
        self.levels: list[Level] = []
        self._coarse: tuple[Level, CoarseSolver] | None = None
        self._is_checked = False  # for mechanisms, on the latest mesh
        self._as_added: Stiffness | None = None  # the top level's, before any other replaced it

    @property
    def is_factorised(self) -> bool:
        """Says whether the cycle that was configured last solves its coarsest level by factorisation."""
        return self._coarse is not None and self._coarse[1].is_factorised

    def add(self, stiffness: Stiffness, matrix: Matrix | None = None) -> None:
        """Adds a finest level, on a refinement of the last mesh. `matrix` is its T'AT, if the caller has that."""
        if stiffness.cut_cells is not None:  # coarser cells would misplace the jump, which aggregation follows
            self.levels = []
        if self.levels and self._as_added and self.levels[-1].stiffness.constraints is not self._as_added.constraints:
            self.levels[-1] = Level(self._as_added, self.levels[-1].interpolation)  # the last contact is out of date
        transfer = self.interpolation_to(stiffness) if self.levels else None
        sizes = [level.stiffness.space.layout.total for level in self.levels[-2:]]
        if transfer is not None and len(sizes) == 2 and sizes[1] < _LEAST_GROWTH * sizes[0]:
            transfer = transfer.matMult(self.levels.pop().interpolation)
        self.levels.append(Level(stiffness, transfer, matrix))
        self._is_checked = False
        self._as_added = stiffness

    def replace_top(self, stiffness: Stiffness) -> None:
        """Gives the top level another form, such as a new tangent. The levels below follow from it, as P'AP."""
        self.levels[-1] = Level(stiffness, self.levels[-1].interpolation)
        self.coarsen_by_galerkin()

    def coarsen_by_galerkin(self) -> None:
        """Replaces the matrix of each level below the top by P'AP."""
        for number in reversed(range(len(self.levels) - 1)):
            old, above = self.levels[number : number + 2]
            matrix = with_entries(above.matrix).ptap(above.interpolation)
            matrix = _regularised(matrix, old.stiffness.constraints, old.matrix)
            self.levels[number] = Level(old.stiffness, old.interpolation, matrix)

    def interpolation_to(self, stiffness: Stiffness) -> Matrix:
        """Returns the prolongation from the top level to the stiffness's space, within the constraints of both."""
        top = self.levels[-1].stiffness
        matrix = interpolation(top.space, stiffness.space)
        return stiffness.constraints.restrict_rows(top.constraints.restrict_columns(matrix))

    def level_above(self, stiffness: Stiffness, matrix: Matrix, scale: Array) -> Level:
        """Gives the level of a problem's own space, whose matrix is scaled. The hierarchy does not keep it."""
        transfer = self.interpolation_to(stiffness)
        transfer.diagonalScale(L=as_vector(stiffness.space.layout, 1 / scale))
        return Level(stiffness, transfer, matrix, scale)

    def configure(self, pc: Preconditioner, above: list[Level]) -> int:
        """Makes `pc` one V-cycle over these levels and the finer ones in `above`. Returns its number of levels."""
        bottom, solver = self._coarse_solver((self.levels + above)[-1].graph)
        levels = self.levels[self.levels.index(bottom) :] + above
        pc.setType("mg")
        pc.setMGLevels(len(levels))
        coarse = pc.getMGCoarseSolve()
        coarse.setType("preonly")
        coarse.setOperators(bottom.matrix)
        Shell(solver.apply, solver.view).install(coarse.getPC())
        for number, level in enumerate(levels[1:], 1):
            pc.setMGInterpolation(number, level.interpolation)
            # With a KSP of its own, the pre-smoother knows that it starts from zero, which halves its work.
            down = pc.getMGSmootherDown(number)
            up = pc.getMGSmootherUp(number)
            down.setOperators(level.matrix)
            up.setOperators(level.matrix)
            install(level.smoothers, down, up)
        return len(levels)

    def _coarse_solver(self, finest: policy.Graph) -> tuple[Level, CoarseSolver]:
        """Factorises the finest level that is worth it, or else leaves the coarsest to algebraic multigrid."""
        comm = self.levels[0].stiffness.space.mesh.comm
        free = free_memory(comm)
        first = self.levels[0]
        # Finding stretched cells takes time, so it is done only where they would change the choice.
        is_stretched = policy.factorises_level(first.graph, finest, True, comm.size, free, is_stretched=True)
        is_stretched = is_stretched and first.patches is not None
        factorisable = [
            level
            for level in self.levels
            if policy.factorises_level(level.graph, finest, level is first, comm.size, free, is_stretched)
        ]
        bottom = factorisable[-1] if factorisable else self.levels[0]
        if (
            self._coarse is None
            or self._coarse[0] is not bottom
            or (factorisable and not self._coarse[1].is_factorised)
        ):
            self._coarse = None
            # A tangent that is singular after the first means buckling, not a mechanism.
            check = not self._is_checked
            try:
                solver = CoarseSolver(bottom.stiffness, bottom.matrix, bool(factorisable), check)
            except OutOfMemoryError:
                solver = CoarseSolver(bottom.stiffness, bottom.matrix, False, check)
            self._coarse = (bottom, solver)
            self._is_checked = True
        return self._coarse


def _regularised(matrix: Matrix, constraints: Constraints, reference: Matrix) -> Matrix:
    """Returns P'AP with a stiffness like the diagonal of `reference` in the constrained directions, where it had 0."""
    constrained = PETSc.Mat().createAIJ(matrix.sizes, nnz=1, comm=matrix.comm)
    if constraints.matrix is None:
        constrained.setDiagonal(as_vector(constraints.layout, constraints.is_fixed * 1.0))
        constrained.assemble()
    else:
        constrained = constraints.matrix.copy()
        constrained.shift(-1.0)
    constrained.diagonalScale(L=as_vector(constraints.layout, np.sqrt(abs(reference.getDiagonal().array))))
    matrix.axpy(1.0, constrained.transposeMatMult(constrained))
    sizes = matrix.sizes
    return PETSc.Mat().createAIJ(sizes, constraints.space.block, csr=matrix.getValuesCSR(), comm=matrix.comm)
