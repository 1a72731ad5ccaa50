"""Solves a model's problems on one mesh after another, each from the answer on the one before."""

from dataclasses import dataclass, field
from typing import Any

from parfem.fem.assembly import assemble
from parfem.fem.nonlinear import NonlinearProblem, State
from parfem.fem.problem import Answer, Problem
from parfem.fem.space import Space
from parfem.fem.transfer import prolong
from parfem.parallel.journal import phase, progress, warn
from parfem.parallel.runtime import PETSc
from parfem.solvers.direct import solve_directly
from parfem.solvers.iterative import NotConvergedError, solve_iteratively
from parfem.solvers.lubrication import Lubrication
from parfem.solvers.multigrid import Hierarchy
from parfem.solvers.options import given
from parfem.solvers.stepping import Recorder, Settings, Stepper, Trail
from parfem.solvers.stopping import Goal
from parfem.solvers.storage import assemble_restricted
from parfem.solvers.system import System

# By dimension: up to here a direct solve is as fast as multigrid, and up to there it still fits a workstation.
SMALL_PROBLEM = {1: 10**8, 2: 20_000, 3: 6000}
_LARGEST_FALLBACK = {1: 10**8, 2: 3_000_000, 3: 300_000}
_STALLED = 200
_FRACTION = 0.01  # of the discretisation error that the solver may leave
# A level that only gives the next its start needs no more than this.
_START = Goal(tolerance=1e-2, fraction=0.25, max_iterations=40, is_start=True)
# From this size, solving the last level before a wanted one costs more than the iteration that it saves.
_WORTH_SKIPPING = 300_000


@dataclass
class _History:
    hierarchy: Hierarchy = field(default_factory=Hierarchy)
    lubrication: Lubrication = field(default_factory=Lubrication)
    last: tuple[Space, Space | None, Answer] | None = None
    is_stale: bool = False  # the last answer was only carried up from the level below


class NestedSolver:
    """`method` is "auto", "direct" or "multigrid". Multigrid needs to be given every mesh, from the coarsest."""

    def __init__(self, method: str, tolerance: float, max_iterations: int) -> None:
        self.method, self.tolerance, self.max_iterations = method, tolerance, max_iterations
        self.is_wanted = True  # or else the answer on this mesh only starts the next
        self.is_next_wanted = False
        self.recorder: Recorder | None = None  # of the load steps on a mesh that is wanted
        self._histories: dict[str, _History] = {}
        self._trail = Trail()

    @property
    def iterative(self) -> bool:
        return self.method != "direct"

    @staticmethod
    def is_chosen_by_options() -> bool:
        return any(given(name) is not None for name in ("ksp_type", "pc_type"))

    def __call__(self, problem: Problem) -> Answer:
        if self.iterative:
            answer = self._iterate(problem, self._histories.setdefault(problem.name, _History()))
        else:
            answer = self._factorise(problem)
        PETSc.garbage_cleanup(problem.stiffness.space.mesh.comm)
        return answer

    def follow(self, problem: NonlinearProblem) -> tuple[State, dict[str, Any]]:
        dim = problem.space.mesh.dim
        unknowns = sum(space.layout.total for space in (problem.space, problem.pressures) if space)
        is_free = not self.is_wanted or (self.method == "auto" and not self.is_chosen_by_options())
        iterative = self.iterative and not (is_free and unknowns <= SMALL_PROBLEM[dim])
        can_fall_back = is_free and self.method == "auto" and unknowns <= _LARGEST_FALLBACK[dim]
        most = min(self.max_iterations, _STALLED) if can_fall_back else self.max_iterations
        settings = Settings(iterative, can_fall_back, self.tolerance, most, self.is_wanted)
        return Stepper(problem, self._trail, settings, self.recorder if self.is_wanted else None).follow()

    def _factorise(self, problem: Problem) -> Answer:
        with phase("assembly"):
            system = System(problem)
        return solve_directly(system, self.tolerance)

    def _iterate(self, problem: Problem, history: _History) -> Answer:
        space, pressures = problem.stiffness.space, problem.multiplier.space if problem.multiplier else None
        unknowns = space.layout.total + (pressures.layout.total if pressures else 0)
        last, history.last = history.last, None
        with phase("assembly"):
            if self.is_wanted:
                progress(f"assembling {unknowns:,} unknowns")
            if problem.linear is not None:
                linear = problem.linear()
                history.hierarchy.add(linear, assemble_restricted(linear))
            if problem.multiplier is not None and problem.multiplier.linear is not None:
                linear = problem.multiplier.linear()
                history.hierarchy.of_multiplier = history.hierarchy.of_multiplier or Hierarchy()
                history.hierarchy.of_multiplier.add(linear, assemble(linear.form))
        with phase("setup"):
            guess = last and _prolonged(*last, space, pressures)
            del last
        # A start from two levels below is further off, by as much as the error falls in one refinement.
        fraction = _FRACTION / (2**space.element.degree if history.is_stale else 1)
        history.is_stale = self.is_next_wanted and problem.linear is not None and unknowns > _WORTH_SKIPPING
        if guess is not None and history.is_stale:
            history.last = space, pressures, guess
            return guess
        with phase("assembly"):
            system = System(problem)
            if problem.linear is None:
                history.hierarchy.add(problem.stiffness, system.stiffness)
        if self.is_wanted:
            answer = self._solve(system, history, guess, fraction)
        else:
            answer = solve_iteratively(system, history.hierarchy, history.lubrication, guess, _START)
        history.last = space, pressures, answer
        return answer

    def _solve(self, system: System, history: _History, guess: Answer | None, fraction: float) -> Answer:
        dim, unknowns = system.problem.stiffness.space.mesh.dim, system.load.size
        is_free = self.method == "auto" and not self.is_chosen_by_options()
        if is_free and unknowns <= SMALL_PROBLEM[dim]:
            return solve_directly(system, self.tolerance)
        can_fall_back = is_free and unknowns <= _LARGEST_FALLBACK[dim]
        most = min(self.max_iterations, _STALLED) if can_fall_back else self.max_iterations
        goal = Goal(self.tolerance, fraction, most)
        try:
            return solve_iteratively(system, history.hierarchy, history.lubrication, guess, goal)
        except NotConvergedError:
            if not can_fall_back:
                raise
        warn(
            f"Multigrid did not converge in {most} iterations, so a direct solve was used instead. "
            'Set solver.method = "direct" to save the time.'
        )
        return solve_directly(system, self.tolerance)


def _prolonged(
    space: Space, pressures: Space | None, answer: Answer, fine: Space, fine_pressures: Space | None
) -> Answer:
    primary = prolong(space, answer.primary, fine)
    if pressures is None or fine_pressures is None or answer.multiplier is None:
        return Answer(primary)
    return Answer(primary, prolong(pressures, answer.multiplier, fine_pressures))
