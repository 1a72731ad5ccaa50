"""Stops an iteration on its error. With a start from the level below, the residual says little about that."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Vector
from parfem.fem.problem import residual_at_supports, support_forces
from parfem.parallel.collective import total
from parfem.parallel.journal import progress
from parfem.parallel.runtime import PETSc
from parfem.solvers.system import System

_REASON = PETSc.KSP.ConvergedReason
_WINDOW = 3.0  # the fall of the residual between two looks at the solution
_SAFETY = np.array([0.3, 100.0])  # times the tolerance: pressures, like stresses, are known less well anyway
_IMBALANCE = 30.0  # times the tolerance, of the forces on the body
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Goal:
    """How far to iterate."""

    tolerance: float
    fraction: float  # of the discretisation error that the solver may leave
    max_iterations: int
    is_start: bool = False  # for the next mesh: it has no reactions, and falling short is better than no start


class ErrorTest:
    """Extrapolates the error from the changes in the solution while the residual falls.

    The error must be below the tolerance, and below the goal's fraction of the distance from the start. That distance
    is about the discretisation error if the start came from the level below.

    A slender body can be that accurate while its reactions are 1% off, so the test waits for them too.
    """

    def __init__(self, system: System, start: Vector, goal: Goal) -> None:
        self._system, self._goal = system, goal
        self._start, self._last, self._current = start.array.copy(), start.copy(), start.duplicate()
        self._residual = self._first_residual = np.inf
        # Both the scaled and the preconditioned residual are in the units of the solution.
        self._noise = 1e-15 * start.norm()
        self._change: Array | None = None
        self._shown = time.perf_counter()
        self._with_reactions = not goal.is_start and system.problem.stiffness.motions is not None
        self._waits_until: int | None = None

    def __call__(self, ksp: Any, iteration: int, residual: float) -> int:
        if not np.isfinite(residual):
            return _REASON.DIVERGED_NANORINF
        if iteration == 0:
            self._residual = self._first_residual = residual
        elif time.perf_counter() > self._shown + 2:
            self._shown = time.perf_counter()
            progress(f"iteration {iteration}, residual {residual / self._first_residual:.1e} of the first")
        if residual <= max(_ROUND_OFF * self._first_residual, self._noise):
            return _REASON.CONVERGED_ATOL
        if residual <= self._residual / _WINDOW and self._is_accurate(ksp, residual):
            if not self._with_reactions or self._is_balanced(self._last):
                return _REASON.CONVERGED_RTOL
            # Round-off may never let the forces balance.
            self._waits_until = self._waits_until or min(2 * iteration + 10, self._goal.max_iterations)
        if iteration == self._waits_until:
            return _REASON.CONVERGED_RTOL
        return _REASON.DIVERGED_MAX_IT if iteration >= self._goal.max_iterations else _REASON.CONVERGED_ITERATING

    def _is_balanced(self, solution: Vector) -> bool:
        """The sum of the residual's forces is what the reactions lack."""
        system, problem, owned = self._system, self._system.problem, self._system.layout.owned
        stiffness, forces = problem.stiffness, system.residual(solution).array[:owned] / system.scale[:owned]
        lack = np.linalg.norm(total(system.comm, forces.reshape(-1, stiffness.space.block).sum(axis=0)))
        needed = lack / (_IMBALANCE * self._goal.tolerance)
        if needed <= total(system.comm, abs(problem.load[:owned]).sum()):
            return True
        residual = residual_at_supports(problem, system.answer(solution, {}))
        reactions = support_forces(stiffness.constraints, stiffness.motions, residual, stiffness.space.mesh.dim)
        gross = abs(residual - stiffness.constraints.project(residual, transposed=True))[:owned].sum()
        # Reactions that cancel within each support, as under a pure moment, have no resultant to compare with.
        return bool(needed <= sum(map(np.linalg.norm, reactions.values())) + 1e-3 * total(system.comm, gross))

    def _is_accurate(self, ksp: Any, residual: float) -> bool:
        system, current = self._system, ksp.buildSolution(self._current)
        self._last.axpy(-1.0, current)
        change, previous = system.norms(self._last.array), self._change
        fall, self._residual, self._change = residual / self._residual, residual, change
        self._last, self._current = current, self._last
        if previous is None:
            return False
        rate = np.clip(change / np.maximum(previous, 1e-300), fall, 0.8)
        error, sizes = change * rate / (1 - rate), system.sizes(current)
        if np.any(error > _SAFETY * self._goal.tolerance * sizes):
            return False
        travelled = system.norms(current.array - self._start)
        return bool(np.all(error <= self._goal.fraction * travelled + _ROUND_OFF * _SAFETY * sizes))
