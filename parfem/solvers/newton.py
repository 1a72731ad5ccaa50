"""Newton's method at one load, through PETSc's SNES, with a line search that keeps det F positive."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parfem.arrays import Array
from parfem.errors import ParfemError, SingularError, SolverError, UnsupportedBodyError
from parfem.fem.assembly import Vector
from parfem.fem.nonlinear import Forces, State
from parfem.fem.rigid_modes import TOLERATED_IMBALANCE
from parfem.parallel.collective import largest, total
from parfem.parallel.journal import phase, progress
from parfem.parallel.runtime import PETSc
from parfem.solvers.iterative import NotConvergedError
from parfem.solvers.options import defaults
from parfem.solvers.system import Blocks
from parfem.solvers.tangent import Correction, TangentSolver

_Callback = Callable[[object, Vector, Vector], None]  # PETSc passes the SNES or the PC first
_REASON = PETSc.SNES.ConvergedReason
_MOST_ITERATIONS = 16
_MOST_WITH_CONTACT = 60
_MOST_WITHOUT_PROGRESS = 8
_TOLERATED_VIOLATION = 100.0  # of the conditions of contact, times the tolerance
_FRACTIONS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
_LEAST_VOLUME_RATIO = 0.1  # no point loses more of its volume in one step
_MOST_DAMPED = 4
_ROUND_OFF = 1e-13
INVERTS = "cells would invert (det F <= 0)"
DIVERGES = "Newton's method does not converge"
STALLS = "multigrid does not converge"


@dataclass(frozen=True, eq=False)
class NewtonAttempt:
    """A NewtonAttempt has the state that was found, or else the start and the reason for the failure."""

    state: State
    failure: str | None
    iterations: int
    linear_iterations: int
    settled_iterations: int = 0  # those since the nodes in contact last changed
    residual: float = np.nan  # relative to the largest forces in the body during the iteration
    unstable_modes: int | None = None


class Newton:
    """A Newton makes one attempt, as SNES's function, line search, convergence test and linear solver."""

    def __init__(self, solver: TangentSolver) -> None:
        self._solver = solver
        self._problem = solver.problem
        self._blocks = Blocks(self._problem.space, self._problem.pressures)
        self._prefix = solver.prefix
        self._comm = self._problem.space.mesh.comm
        self._corrections: list[tuple[float, float]] = []  # each one's size, and the fraction of it that was taken
        self._settled_from = 0  # the first of those since the nodes in contact last changed
        self._damped = 0
        self._last: Correction | None = None
        self._linear_iterations = 0
        self._largest_force = 0.0
        self._last_progress_time = time.perf_counter()
        self._failure: str | None = None
        self._error: BaseException | None = None

    def solve(self, start: State, load: float, tolerance: float) -> NewtonAttempt:
        """Seeks the equilibrium at this load.

        The start need not meet the supports. The first step follows the tangent at the start's own load.
        """
        self._load = load
        self._tolerance = tolerance
        self._state = start
        self._start = start
        entries = self._blocks.joined(start.primary, start.multiplier)
        x = PETSc.Vec().createWithArray(entries, (len(entries), PETSc.DECIDE), comm=self._comm)
        snes = self._make_snes(x)
        try:
            snes.solve(None, x)
            reason = snes.getConvergedReason()
        except PETSc.Error as error:
            # Under Python 3.12, a garbage collection can make petsc4py lose what a callback raised.
            raise self._error or error  # noqa: B904
        finally:
            # A traceback may keep the solver alive, and PETSc crashes on Python objects left for its finalisation.
            snes.getKSP().getPC().setType("none")
        snes.destroy()
        PETSc.garbage_cleanup(self._comm)
        if self._error is not None:
            raise self._error
        counts = len(self._corrections), self._linear_iterations
        failure = self._failure or (DIVERGES if reason <= 0 or not self._is_accurate() else None)
        failure = failure or self._why_no_equilibrium()
        if failure or self._last is None:
            return NewtonAttempt(start, failure, *counts)
        settled = len(self._corrections) - self._settled_from
        return NewtonAttempt(self._state, None, *counts, settled, self._relative_residual(), self._last.unstable_modes)

    def _make_snes(self, x: Vector) -> PETSc.SNES:
        snes = PETSc.SNES().create(self._comm)
        snes.setOptionsPrefix(self._prefix)
        snes.setType("newtonls")
        snes.setFunction(self._guarded(self._function), x.duplicate())
        # The tangent is made where it is used, in `apply`: its scaling and its blocks are System's business.
        stand_in = PETSc.Mat().createAIJ((x.getSizes(), x.getSizes()), nnz=0, comm=self._comm)
        stand_in.assemble()
        snes.setJacobian(lambda *_: None, stand_in)
        snes.setTolerances(max_it=_MOST_WITH_CONTACT if self._problem.has_contact else _MOST_ITERATIONS)
        snes.setConvergenceTest(self._test)
        ksp = snes.getKSP()
        ksp.setOptionsPrefix("newton_")
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_PreconditionerContext(self._guarded(self._step)))
        with defaults(self._prefix, {"snes_linesearch_type": "basic"}):
            snes.setFromOptions()
        snes.setLineSearchPreCheck(self._line_search)
        return snes

    def _guarded(self, callback: Callable[[Vector, Vector], None]) -> _Callback:
        """Wraps a callback so that it keeps its error.

        After a failure, SNES runs idle to its next test, so that it ends in good order on every rank.
        """

        def guarded(owner: object, source: Vector, result: Vector) -> None:
            result.set(0.0)
            if self._error is None and self._failure is None:
                try:
                    callback(source, result)
                except ParfemError as error:
                    self._error = error
                except BaseException as error:  # perhaps on this rank alone, so it must not run on
                    self._error = error
                    raise

        return guarded

    def _function(self, x: Vector, f: Vector) -> None:
        """Sets f to the residual at x, and updates the state, its forces, its constraints and their null space."""
        primary, multiplier = self._blocks.split(x.array_r)
        self._state = replace(self._state, load=self._load, primary=primary, multiplier=multiplier)
        with phase("assembly"):
            self._forces = self._problem.forces(self._state)
        if not np.isfinite(size := self._norm(self._forces.inner)):
            self._failure = INVERTS
            return
        try:
            with phase("assembly"):
                self._restraint = self._problem.restraint(self._state, self._forces)
        except UnsupportedBodyError as error:
            self._failure = str(error)
            return
        self._null_space = self._solver.null_space.within(self._restraint)
        self._largest_force = max(self._largest_force, size)
        f.array[:] = self._blocks.joined(*self._residual(self._forces))

    def _residual(self, forces: Forces) -> tuple[Array, Array | None]:
        free = self._restraint.constraints.project(forces.inner - forces.applied, transposed=True)
        return self._null_space.balanced(free, forces.constraint)

    def _why_no_equilibrium(self) -> str | None:
        """Says why a state that solves the equations off the null space is no equilibrium."""
        if not self._null_space:
            return None
        problem = self._problem
        forces = self._forces
        comm = self._comm
        owned = problem.space.layout.owned
        residual = self._restraint.constraints.project(forces.inner - forces.applied, transposed=True)
        kept, constraint = self._null_space.balanced(residual, forces.constraint)
        lost, gross = total(comm, [abs(residual - kept)[:owned].sum(), abs(forces.applied[:owned]).sum()])
        if gross > 0 and lost > 5 * TOLERATED_IMBALANCE * gross:
            return "the loads no longer balance on the deformed body, which no support keeps from moving; add supports"
        if self._null_space.has_pressures and constraint is not None and forces.constraint is not None:
            assert problem.pressures is not None
            lost = total(comm, abs(forces.constraint - constraint)[: problem.pressures.layout.owned].sum())
            mesh = problem.space.mesh
            strain = largest(comm, abs(self._state.primary).max(initial=0.0)) / mesh.extent
            if lost > (TOLERATED_IMBALANCE * strain + 1e-14) * mesh.measure():
                return (
                    "the prescribed displacements change the volume of a closed, incompressible body; "
                    "leave part of its boundary free, or lower poisson"
                )
        return None

    def _relative_residual(self) -> float:
        return self._norm(self._residual(self._forces)[0]) / self._largest_force if self._largest_force else 0.0

    def _norm(self, forces: Array) -> float:
        owned = forces[: self._problem.space.layout.owned]
        with np.errstate(all="ignore"):
            return float(np.sqrt(total(self._comm, owned @ owned)))

    def _step(self, f: Vector, y: Vector) -> None:
        """Solves with the tangent for the residual f. It sets y to minus the correction, since SNES subtracts it."""
        state = self._state if self._corrections else self._start
        last_size = self._corrections[-1][0] if self._corrections else 1.0
        if not self._restraint.is_settled:
            self._settled_from = len(self._corrections)
        try:
            step = self._solver.correct(state, self._restraint, self._null_space, f.array_r, last_size)
        except SolverError as error:
            if isinstance(error, SingularError) and state.load == self._problem.start:
                raise
            self._failure = STALLS if isinstance(error, NotConvergedError) else DIVERGES
            return
        finally:
            PETSc.garbage_cleanup(self._comm)  # or else the tangents of all steps pile up
        self._last = step
        self._linear_iterations += step.iterations
        y.array[:] = -self._blocks.joined(step.primary, step.multiplier)

    def _line_search(self, x: Vector, y: Vector) -> bool:
        """Shortens the step y so that no cell inverts and no obstacle is passed. Says whether it did.

        The whole way must be clear, or a long step could pass through det F = 0 and out again. It does not ask that the
        residual falls: on a slender or rubbery body, good steps raise it by orders.
        """
        if self._failure or self._error or self._last is None:
            return False
        with phase("assembly"):
            ratios = self._problem.volume_ratios(self._state.primary, self._last.primary, _FRACTIONS)
        fraction = _FRACTIONS[np.logical_and.accumulate(ratios > _LEAST_VOLUME_RATIO)].max(initial=0.0)
        reach = self._restraint.reach(self._last.primary)
        self._damped += fraction < reach
        fraction = min(fraction, reach)
        self._corrections.append((self._last.size, fraction))
        if fraction == 0 or self._damped > _MOST_DAMPED:
            self._failure = INVERTS
            fraction = 0.0
        poses = self._restraint.poses_after(self._last.primary, fraction)
        self._state = replace(self._state, free_poses=poses, active_set=self._restraint.active_set)
        y.scale(fraction)
        return bool(fraction < 1)

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """Returns SNES's reason to stop or go on, judged by the sizes of the corrections."""
        if self._failure or self._error:
            return _REASON.DIVERGED_FUNCTION_DOMAIN
        if iteration == 0:
            return _REASON.CONVERGED_ITERATING
        if time.perf_counter() > self._last_progress_time + 2:
            self._last_progress_time = time.perf_counter()
            progress(f"load {self._load:.4g}, Newton iteration {iteration}: correction {self._corrections[-1][0]:.1e}")
        if self._is_accurate():
            return _REASON.CONVERGED_SNORM_RELATIVE
        # Bending and stretching take turns to be corrected, so a size is compared with those of several steps back.
        sizes = [size for size, _ in self._corrections[self._settled_from :]]
        is_lost = len(sizes) >= 5 and not min(sizes[-2:]) < 0.7 * min(sizes[:-2]) and not sizes[-1] < 0.5 * sizes[-2]
        # The nodes in contact may also change in a cycle, in which no new correction is the smallest so far.
        sizes = [size for size, _ in self._corrections]
        is_lost |= len(sizes) - sizes.index(min(sizes)) > _MOST_WITHOUT_PROGRESS and self._problem.has_contact
        return _REASON.DIVERGED_DTOL if is_lost else _REASON.CONVERGED_ITERATING

    def _is_accurate(self) -> bool:
        """Says whether the state meets the tolerance.

        The error that a correction leaves is about its size times the rate at which the sizes fall.
        """
        if not self._corrections or self._corrections[-1][1] < 1:
            return False
        if self._restraint.violation > _TOLERATED_VIOLATION * self._tolerance:
            return False
        size = self._corrections[-1][0]
        if size <= _ROUND_OFF or len(self._corrections) == 1:
            return size <= _ROUND_OFF
        rate = size / self._corrections[-2][0]
        return size <= self._tolerance or (size <= 30 * self._tolerance and size * rate <= 0.1 * self._tolerance)


class _PreconditionerContext:
    def __init__(self, function: _Callback) -> None:
        self.apply = function
