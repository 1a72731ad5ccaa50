"""The direct solve of a beam in mixed form, which stays accurate on any number of cells."""

import numpy as np

from parfem.arrays import Array
from parfem.errors import SolverError
from parfem.fem.assembly import assemble
from parfem.fem.plate_problems import BeamProblem
from parfem.fem.problem import Answer
from parfem.fem.rigid_modes import FreeRigidBodyModes
from parfem.fem.symmetric import with_entries
from parfem.parallel.journal import phase, progress
from parfem.parallel.runtime import PETSc
from parfem.solvers.factor import factorise

_REFINEMENTS = 3
_NOISE = 1e-9  # of the solution: a last correction this small is round-off, whatever the tolerance


class BeamSolver:
    """This `Inverse` solves [[E, B'], [B, -F]] [u, s] = [f, 0]. Every call is collective."""

    is_direct = True

    def __init__(self, problem: BeamProblem, tolerance: float) -> None:
        self._problem = problem
        self._tolerance = tolerance
        self._constraints = problem.stiffness.constraints
        self._layout = layout = problem.stiffness.space.layout
        self._inner = problem.flexibility.test.layout
        with phase("assembly"):
            self._null_space = FreeRigidBodyModes(problem.stiffness)
            is_constrained = self._constraints.is_fixed[: layout.owned] | self._null_space.pins()
            # B then has entries of about 1 and F much smaller ones, so that pivoting does not rebuild the stiffness.
            root = np.sqrt(problem.unit_moment)
            units = ~is_constrained * problem.units[: layout.owned] / root
            self._scale = np.concatenate([units, np.full(self._inner.owned, root)])
            coupling = assemble(problem.deformations)
            blocks = [
                [assemble(problem.springs), coupling.transpose(PETSc.Mat())],
                [coupling, -assemble(problem.flexibility)],
            ]
            self._matrix = with_entries(PETSc.Mat().createNest(blocks, comm=layout.comm))
            scale = self._matrix.createVecRight()
            scale.array[:] = self._scale
            self._matrix.diagonalScale(scale, scale)
            diagonal = self._matrix.getDiagonal()
            diagonal.array[self._scale == 0] = 1
            self._matrix.setDiagonal(diagonal)
        with phase("setup"):
            progress(f"factorising {layout.total:,} unknowns")
            self._factors = factorise(self._matrix, 1, "", symmetric=False)

    def answer(self, may_move: bool = False) -> Answer:
        """Solves for the problem's own loads and prescribed values. Unless it `may_move`, a free beam is reported."""
        problem = self._problem
        offset = self._constraints.offset
        if not may_move:
            self._null_space.check_balance(problem.load)
        with phase("solve"):
            gaps = -problem.deformations.apply(offset)[: self._inner.owned]
            u, forces, residual = self._solve(problem.load - problem.springs.apply(offset), gaps)
        removed = self._null_space.removed_from
        report = {"method": "direct", "converged": True, "iterations": 1, "residual": residual}
        return Answer(removed(u + offset), forces, report=report, without_free_modes=removed)

    def solve(self, load: Array, volumes: Array | None = None) -> tuple[Array, None]:
        return self._null_space.removed_from(self._solve(load, np.zeros(self._inner.owned))[0]), None

    precondition = estimate = solve

    def close(self) -> None:
        self._factors.destroy()

    def _solve(self, load: Array, gaps: Array) -> tuple[Array, Array, float]:
        """Returns u, s and the relative residual for the right-hand side [load, gaps], with iterative refinement."""
        owned = self._layout.owned
        load = self._null_space.without_resultants(self._constraints.project(load, transposed=True))
        solution, right = self._matrix.createVecs()
        right.array[:] = self._scale * np.concatenate([load[:owned], gaps])
        residual = right.copy()
        correction = right.duplicate()
        for _ in range(1 + _REFINEMENTS):
            self._factors.apply(residual, correction)
            solution.axpy(1.0, correction)
            self._matrix.mult(solution, residual)
            residual.aypx(-1.0, right)
        if not correction.norm() <= max(self._tolerance, _NOISE) * solution.norm():
            raise SolverError(
                "The beam's equations are too ill-conditioned for double precision. Look for a part that is far "
                "stiffer than another, or for springs that are far too soft to hold it."
            )
        u, forces = np.split(solution.array_r * self._scale, [owned])
        return self._layout.with_ghosts(u), self._inner.with_ghosts(forces), residual.norm() / max(right.norm(), 1e-300)
