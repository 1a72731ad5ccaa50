"""Conjugate gradients or FGMRES, preconditioned by multigrid."""

from dataclasses import replace
from typing import Any

import numpy as np

from parfem.errors import SolverError
from parfem.fem.assembly import Vector
from parfem.parallel.journal import warn
from parfem.parallel.runtime import PETSc
from parfem.solvers.options import given, iterative_method
from parfem.solvers.preconditioner import Multigrid
from parfem.solvers.stopping import STALLED, ErrorTest, Goal, ResidualTest, is_balanced
from parfem.solvers.system import System

_REASON = PETSc.KSP.ConvergedReason
# Rubber between flexible plates has many slow pressure modes, and a restart forgets them all.
_RESTARTS = (50, 200)
_BASIS_BYTES = 5e8  # on a rank; PETSc allocates the two vectors of an iteration only when it gets there
_DRIFT = 100.0  # times the tolerance: how far one more step may move a converged solution
_ROUND_OFF = 1e-6  # how far round-off alone may move it, in a slender body
_REFINEMENT = 1e-2  # the fall of the residual in each step of iterative refinement
_STOPPING_OPTIONS = ("ksp_rtol", "ksp_atol", "ksp_convergence_test")


class NotConvergedError(SolverError):
    """An iteration raises this if it stalls, diverges or runs out of iterations."""

    def __init__(self, message: str, iterations: int = 0) -> None:
        super().__init__(message)
        self.iterations = iterations


class Iteration:
    """An Iteration is a Krylov method, set up once for a system. It must be closed. Every call is collective."""

    def __init__(self, system: System, multigrid: Multigrid, prefix: str = "", is_definite: bool = True) -> None:
        """Sets up the solver. `is_definite` says that the stiffness is known to be symmetric positive definite."""
        self._system = system
        self._prefix = prefix
        self._type = "cg" if is_definite and not system.is_mixed else "fgmres"
        self.ksp = PETSc.KSP().create(system.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setType(self._type)
        self.ksp.setGMRESRestart(int(np.clip(_BASIS_BYTES * system.comm.size / (16 * system.load.size), *_RESTARTS)))
        self.ksp.setTolerances(rtol=1e-10)
        self.ksp.setInitialGuessNonzero(given(prefix + "ksp_type") != "preonly")
        try:
            # On several ranks PETSc keeps discarded vectors until it is told, and the next ones would take new memory.
            PETSc.garbage_cleanup(system.comm)
            multigrid.install(self.ksp, system)
            PETSc.garbage_cleanup(system.comm)
        except BaseException:
            self.close()
            raise

    def precondition(self, load: Vector, solution: Vector) -> None:
        self.ksp.getPC().apply(load, solution)

    def solve(self, load: Vector, solution: Vector, goal: Goal) -> dict[str, Any]:
        """Improves the solution in place, and gives the "solver" table of the summary."""
        system = self._system
        ksp = self.ksp
        max_iterations = int(given(self._prefix + "ksp_max_it") or goal.plan.max_iterations)
        ksp.setTolerances(max_it=max_iterations)
        if not self._stopping_options():
            ksp.setConvergenceTest(
                ErrorTest(system, solution, replace(goal, plan=replace(goal.plan, max_iterations=max_iterations)))
            )
        iterate(ksp, load, solution)
        reason = ksp.getConvergedReason()
        iterations = ksp.getIterationNumber()
        needs_refinement = system.problem.forces is not None and system.round_off(solution, load) > goal.plan.tolerance
        if reason > 0 and needs_refinement and not goal.is_start:
            reason, more = self._refine(load, solution, goal)
            iterations += more
            ksp.setConvergenceTest(None)  # PETSc's own again, in case the user's options decide the next solve
        residual = system.residual(solution, load)
        relative = residual.norm() / max(load.norm(), 1e-300)
        if reason > 0 and not goal.is_start and not self._is_credible(solution, residual, relative, goal):
            reason = _REASON.DIVERGED_BREAKDOWN
        is_excused = goal.is_start and reason == _REASON.DIVERGED_MAX_IT
        if (reason <= 0 and not is_excused) or not np.isfinite(relative):
            raise NotConvergedError(_failure(reason, iterations, relative), iterations)
        return {**iterative_method(system.is_mixed), "converged": True, "iterations": iterations, "residual": relative}

    def close(self) -> None:
        """Destroys the KSP. Its parts call Python, so it must not be left for PETSc to free at exit."""
        self.ksp.destroy()

    def _refine(self, load: Vector, solution: Vector, goal: Goal) -> tuple[int, int]:
        """Removes the matrix's round-off by iterative refinement, with the problem's more accurate residual.

        Gives the reason for stopping, and the iterations.
        """
        system = self._system
        ksp = self.ksp
        correction = solution.duplicate()
        ksp.setConvergenceTest(ResidualTest(replace(goal.plan, tolerance=_REFINEMENT, fallback=None)))
        iterations = 0
        change = np.inf
        while True:
            correction.zeroEntries()
            iterate(ksp, system.residual(solution, load), correction)
            iterations += ksp.getIterationNumber()
            solution.axpy(1.0, correction)
            previous = change
            change = correction.norm() / max(solution.norm(), 1e-300)
            # What a correction leaves is about its size times the larger of these two.
            if ksp.getConvergedReason() < 0 or change * max(change, 10 * _REFINEMENT) <= goal.plan.tolerance:
                return ksp.getConvergedReason(), iterations
            if not change < 0.7 * previous:
                return _REASON.DIVERGED_BREAKDOWN, iterations

    def _stopping_options(self) -> list[str]:
        return [name for name in _STOPPING_OPTIONS if given(self._prefix + name) is not None]

    def _is_credible(self, solution: Vector, residual: Vector, relative: float, goal: Goal) -> bool:
        """Says whether to accept a solve that the user's PETSc options affected. Warns if they stopped it early."""
        system = self._system
        ksp = self.ksp
        tolerance = goal.plan.tolerance
        if ksp.getConvergedReason() == _REASON.CONVERGED_ITS:  # a fixed number of steps
            return relative <= tolerance
        options = self._stopping_options()
        is_default_type = ksp.getType() == self._type
        if is_default_type and not options:
            return True
        correction = solution.duplicate()
        self.precondition(residual, correction)
        error = system.norms(correction.array)[0] / max(system.sizes(solution)[0], 1e-300)
        # A method that does not suit the preconditioner, such as MINRES, sees a residual that is not the true one.
        has_drifted = relative > _DRIFT * ksp.rtol and not error <= _DRIFT * max(tolerance, ksp.rtol, _ROUND_OFF)
        if not is_default_type and has_drifted and options in ([], ["ksp_rtol"]):
            return False
        if options and not error < 1:
            return False
        is_short = error > tolerance or (goal.with_reactions and not is_balanced(system, solution, tolerance))
        if options and is_short:
            warn(
                f"The PETSc option -{options[0]} stopped the iteration short of solver.tolerance: the relative error "
                f"is {error:.0e} or more, and that of the reactions may be larger. Remove the option, or lower it."
            )
        return True


def iterate(ksp: PETSc.KSP, load: Vector, solution: Vector) -> None:
    """Runs the KSP, and keeps it from being freed if an exception interrupts it."""
    try:
        ksp.solve(load, solution)
    except BaseException:
        # A V-cycle that was cut short holds vectors that are not its own, and freeing it would crash.
        ksp.incRef()
        raise


def _failure(reason: int, iterations: int, residual: float) -> str:
    """Returns the message for an iteration that did not converge."""
    names = {value: name for name, value in vars(_REASON).items() if isinstance(value, int)}
    names[STALLED] = "stalled"
    is_chosen = any(given(name) is not None for name in ("ksp_type", "pc_type", "ksp_max_it", *_STOPPING_OPTIONS))
    return (
        f"The solver did not converge in {iterations} iterations ({names.get(reason, reason)}, relative residual "
        f"{residual:.1e}). {'Try it without the PETSc options first. ' * is_chosen}Likely causes: badly shaped cells, "
        "a very slender body, or an element that locks or is unstable. Raise solver.max_iterations, or set "
        'solver.method = "direct".'
    )
