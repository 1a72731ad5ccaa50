"""Exact solves in the band of cells around a jump in stiffness, where neither a smoother nor coarse elements can help.

A cell that a jump cuts is stiff at a few quadrature points only, so it has soft modes of its own, and locks some
pressures. The stiff side of any jump is nearly a free body, so a nonconforming element may have mechanisms there.
"""

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Matrix, Vector
from parfem.fem.problem import Stiffness
from parfem.fem.space import Space
from parfem.parallel.collective import anywhere
from parfem.parallel.runtime import PETSc
from parfem.solvers.factor import factorise
from parfem.solvers.smoothers import Shell
from parfem.solvers.system import System

_JUMP = 30.0  # between diagonal entries in one cell
_SHIFT = 1e-11  # of the diagonal, since the dofs may include all of a free body


def near_jumps(stiffness: Stiffness, matrix: Matrix, scale: Array | float) -> Array | None:
    """Returns the band of cells around jumps in stiffness, or None if no rank needs one. Collective.

    The matrix is scaled by `scale` on both sides.
    """
    space = stiffness.space
    cells = stiffness.cut_cells
    may_jump = cells is not None or anywhere(space.mesh.comm, space.mesh.labels["region"])
    if may_jump and not space.element.is_conforming:
        diagonal = space.layout.with_ghosts(matrix.getDiagonal().array / scale**2)
        entries = diagonal.take(space.cell_dofs(slice(None)).T)
        straddling = np.flatnonzero(entries.max(axis=0) > _JUMP * entries.min(axis=0))
        if anywhere(space.mesh.comm, len(straddling)):
            cells = straddling if cells is None else np.union1d(cells, straddling)
    return None if cells is None else widened(space, cells)


def widened(space: Space, cells: Array) -> Array:
    """Returns this rank's cells that share a dof with the `cells` of any rank. Collective."""
    return space.cells_touching(space.layout.subset(space.cell_dofs(cells).ravel())[0])


def owned_dofs(space: Space, cells: Array) -> Array:
    """Returns the local indices of this rank's owned dofs that lie in the `cells` of any rank. Collective."""
    dofs = space.layout.subset(space.cell_dofs(cells).ravel())[0]
    return dofs[dofs < space.layout.owned]


class ExactOn:
    """This smoother solves for some dofs directly, across ranks, with the others fixed."""

    def __init__(self, entries: Matrix, dofs: Array, dim: int, shift: Array | float = 0.0) -> None:
        """Factorises the block of the owned `dofs`. `entries` is an AIJ copy of the matrix, and is destroyed."""
        global_dofs = (entries.getOwnershipRange()[0] + dofs).astype(PETSc.IntType)
        chosen = PETSc.IS().createGeneral(global_dofs, comm=entries.comm)
        part = entries.createSubMatrix(chosen, chosen)
        entries.destroy()
        diagonal = part.getDiagonal()
        diagonal.array[:] += shift
        part.setDiagonal(diagonal)
        self._dofs = dofs
        self._factor = factorise(part, dim, "band_")
        self._load, self._solution = part.createVecs()

    def configure(self, pc: PETSc.PC) -> None:
        Shell(self.solve).install(pc)

    def solve(self, load: Vector, solution: Vector) -> None:
        self._load.array[:] = load.array_r[self._dofs]
        self._factor.apply(self._load, self._solution)
        solution.zeroEntries()
        solution.array[self._dofs] = self._solution.array_r


def follow_with_band_solve(ksp: PETSc.KSP, system: System) -> None:
    """Follows a mixed system's preconditioner with an exact solve for both fields around the cut cells."""
    stiffness = system.problem.stiffness
    pressures = system.problem.pressures
    assert pressures is not None and stiffness.cut_cells is not None
    space = stiffness.space
    cells = widened(space, stiffness.cut_cells)
    u = owned_dofs(space, widened(space, cells))
    p = owned_dofs(pressures, cells)
    shift = np.repeat([_SHIFT, -_SHIFT], [len(u), len(p)])  # the diagonals are scaled to 1
    band = ExactOn(system.monolithic(), np.concatenate([u, p + space.layout.owned]), space.mesh.dim, shift)
    first = ksp.getPC()
    residual = system.load.duplicate()
    correction = system.load.duplicate()

    def apply(load: Vector, solution: Vector) -> None:
        first.apply(load, solution)
        system.operator.mult(solution, residual)
        residual.aypx(-1.0, load)
        band.solve(residual, correction)
        solution.axpy(1.0, correction)

    pc = PETSc.PC().create(system.comm)
    pc.setOperators(*ksp.getOperators())
    Shell(apply, first.view).install(pc)
    ksp.setPC(pc)
    pc.destroy()  # so that it goes with the solver: PETSc crashes on Python objects left for its finalisation
