"""Stopping tests for Krylov methods. After a start from the level below, the residual says little about the error."""

import time
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Vector
from parfem.fem.problem import residual_at_supports, support_forces
from parfem.parallel.collective import total
from parfem.parallel.journal import progress
from parfem.parallel.runtime import PETSc
from parfem.solvers.policy import Plan
from parfem.solvers.system import System

_REASON = PETSc.KSP.ConvergedReason
STALLED = _REASON.DIVERGED_DTOL
_WINDOW = 3.0  # the fall of the residual between two estimates of the error
_SAFETY = np.array([0.3, 100.0])  # times the tolerance: pressures, like stresses, are known less well anyway
_IMBALANCE = 30.0  # times the tolerance, of the forces on the body
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Goal:
    """A Goal says how far to iterate."""

    plan: Plan
    fraction: float = 1.0  # of the discretisation error that the solver may leave
    with_reactions: bool = False  # they must balance the problem's own loads
    is_start: bool = False  # only an initial guess for the next mesh, where falling short is better than none


class ResidualTest:
    """Stops when the residual has fallen by the plan's tolerance, or when the plan gives the iteration up."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._residuals: list[float] = []

    def __call__(self, ksp: PETSc.KSP, iteration: int, residual: float) -> int:
        self._residuals[iteration:] = [residual]  # a restart reports its iteration twice
        if residual <= self._plan.tolerance * self._residuals[0] < np.inf:
            return _REASON.CONVERGED_RTOL
        return _unconverged_reason(self._plan, self._residuals)


def _unconverged_reason(plan: Plan, residuals: list[float]) -> int:
    """Returns PETSc's reason for an iteration that has not converged: why it must stop, or that it goes on."""
    if not np.isfinite(residuals[-1]):
        return _REASON.DIVERGED_NANORINF
    if len(residuals) > plan.max_iterations:
        return _REASON.DIVERGED_MAX_IT
    return STALLED if plan.is_stalled(residuals) else _REASON.CONVERGED_ITERATING


class ErrorTest:
    """Stops on the error, which it extrapolates from the changes in the solution while the residual falls.

    The error must be below the tolerance, and below the goal's fraction of the distance from the start. That distance
    is about the discretisation error if the start came from the level below.

    A slender body can be that accurate while its reactions are 1% off, so the test waits for them too.
    """

    def __init__(self, system: System, start: Vector, goal: Goal) -> None:
        self._system = system
        self._goal = goal
        self._start = start.array.copy()
        self._last = start.copy()
        self._current = start.duplicate()
        self._residual = self._first_residual = np.inf
        # Both the scaled and the preconditioned residual are in the units of the solution.
        self._noise = 1e-15 * start.norm()
        self._change: Array | None = None
        self._shown = time.perf_counter()
        self._residuals: list[float] = []
        self._waits_until: int | None = None

    def __call__(self, ksp: PETSc.KSP, iteration: int, residual: float) -> int:
        plan = self._goal.plan
        self._residuals[iteration:] = [residual]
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
            if not self._goal.with_reactions or is_balanced(self._system, self._last, plan.tolerance):
                return _REASON.CONVERGED_RTOL
            # Round-off may never let the forces balance.
            self._waits_until = self._waits_until or min(2 * iteration + 10, plan.max_iterations)
        if iteration == self._waits_until:
            return _REASON.CONVERGED_RTOL
        return _REASON.CONVERGED_ITERATING if self._waits_until else _unconverged_reason(plan, self._residuals)

    def _is_accurate(self, ksp: PETSc.KSP, residual: float) -> bool:
        """Records the current iterate, and says whether its error, extrapolated geometrically, is small enough."""
        system = self._system
        current = ksp.buildSolution(self._current)
        self._last.axpy(-1.0, current)
        change = system.norms(self._last.array)
        previous = self._change
        fall = residual / self._residual
        self._residual = residual
        self._change = change
        self._last, self._current = current, self._last
        if previous is None:
            return False
        rate = np.clip(change / np.maximum(previous, 1e-300), fall, 0.8)
        error = change * rate / (1 - rate)
        sizes = system.sizes(current)
        if np.any(error > _SAFETY * self._goal.plan.tolerance * sizes):
            return False
        travelled = system.norms(current.array - self._start)
        return bool(np.all(error <= self._goal.fraction * travelled + _ROUND_OFF * _SAFETY * sizes))


def is_balanced(system: System, solution: Vector, tolerance: float) -> bool:
    """Says whether the reactions balance the loads. The imbalance is the resultant of the residual."""
    problem = system.problem
    owned = system.layout.owned
    stiffness = problem.stiffness
    forces = system.residual(solution).array[:owned] / system.scale[:owned]
    imbalance = np.linalg.norm(total(system.comm, forces.reshape(-1, stiffness.space.block).sum(axis=0)))
    needed = imbalance / (_IMBALANCE * tolerance)
    if needed <= total(system.comm, abs(problem.load[:owned]).sum()):
        return True
    residual = residual_at_supports(problem, system.answer(solution, {}))
    reactions = support_forces(stiffness.constraints, stiffness.rigid_modes, residual, stiffness.space.mesh.dim)
    gross = abs(residual - stiffness.constraints.project(residual, transposed=True))[:owned].sum()
    # Reactions that cancel within each support, as under a pure moment, have no resultant to compare with.
    return bool(needed <= sum(map(np.linalg.norm, reactions.values())) + 1e-3 * total(system.comm, gross))
