"""Nested iteration: solves a model's problems on one mesh after another, each from the answer on the one before."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parfem.errors import SolverError
from parfem.fem.nonlinear import NonlinearProblem, State
from parfem.fem.plate_problems import BeamProblem, PlateProblem
from parfem.fem.problem import Answer, Problem
from parfem.fem.solving import Inverse
from parfem.fem.space import Space
from parfem.fem.transfer import prolong
from parfem.parallel.journal import muted, phase, progress
from parfem.parallel.runtime import PETSc
from parfem.solvers import policy
from parfem.solvers.flexibility import BeamSolver
from parfem.solvers.linear import LinearSolver
from parfem.solvers.options import in_force, options_prefix
from parfem.solvers.preconditioner import Multigrid
from parfem.solvers.stepping import Continuation, Recorder, Stepper
from parfem.solvers.stopping import Goal
from parfem.solvers.system import System


@dataclass
class _History:
    """A _History is what a solve keeps for the problem of the same name on the next mesh."""

    multigrid: Multigrid = field(default_factory=Multigrid)
    last: tuple[Space, Space | None, Answer] | None = None
    is_stale: bool = False  # the last answer was only prolonged from the level below


class NestedSolver:
    """A NestedSolver solves a model's problems by nested iteration.

    `method` is "auto", "direct" or "multigrid". Multigrid needs to be given every mesh, from the coarsest.
    """

    def __init__(self, method: str, tolerance: float, max_iterations: int) -> None:
        self.method = method
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self.is_target = True  # or else the answer on this mesh only starts the next
        self.is_next_target = False
        self.skips_unloaded = False  # a problem without a load then gets zero, with no test of its supports
        self.recorder: Recorder | None = None  # of the load steps on the target level
        self.has_judged_stability = False  # of the last equilibrium that it followed
        self._histories: dict[str, _History] = {}
        self._continuation = Continuation()

    @property
    def iterative(self) -> bool:
        return self.method != "direct"

    def __call__(self, problem: Problem) -> Answer:
        """Solves a linear problem: to the tolerance on the target level, and only as an initial guess below it."""
        if isinstance(problem, BeamProblem):
            answer = BeamSolver(problem, self.tolerance).answer(self.skips_unloaded and problem.is_unloaded())
            return replace(answer, report={**answer.report, "options": in_force()})
        is_nested = self.iterative and not isinstance(problem, PlateProblem)
        if self.iterative and not is_nested and not self.is_target:
            raise SolverError("The next mesh needs no start from this one.")
        history = self._histories.setdefault(problem.name, _History()) if is_nested else _History()
        space = problem.stiffness.space
        unknowns = space.layout.total + (problem.pressures.layout.total if problem.pressures else 0)
        if self.skips_unloaded and problem.is_unloaded():
            if is_nested:
                history.multigrid.add_mesh(problem)
            pressures = np.zeros(problem.pressures.layout.size) if problem.pressures else None
            report = {"method": "none", "converged": True, "iterations": 0, "residual": 0.0, "options": in_force()}
            return Answer(np.zeros(space.layout.size), pressures, report=report)
        if self.is_target:
            progress(f"assembling {unknowns:,} unknowns")
        with phase("setup"):
            guess = history.last and _prolonged(*history.last, space, problem.pressures)
            history.last = None
        # A start from two levels below is further off, by as much as the error falls in one refinement.
        fraction = policy.SHARE_OF_ERROR / (2**space.element.degree if history.is_stale else 1)
        history.is_stale = self.is_next_target and problem.linear is not None and unknowns > policy.WORTH_SKIPPING
        if guess is not None and history.is_stale:
            with phase("assembly"):
                history.multigrid.add_mesh(problem)
            answer = guess
        elif self.is_target or not self.iterative:
            has_reactions = problem.stiffness.rigid_modes is not None and problem.forces is None
            goal = Goal(self._plan(space, problem.pressures), fraction, with_reactions=has_reactions)
            answer = self._solve(problem, history.multigrid, guess, goal)
        else:
            goal = Goal(policy.START, policy.START_SHARE_OF_ERROR, is_start=True)
            answer = self._solve(problem, history.multigrid, guess, goal)
        history.last = space, problem.pressures, answer
        PETSc.garbage_cleanup(space.mesh.comm)
        return answer

    def inverse(self, problem: Problem, is_symmetric: bool = True, solves: int = 1) -> Inverse:
        """Returns a solver of the problem's matrix, for about `solves` loads.

        The coarser meshes serve as multigrid levels if a problem of this name was solved on them.
        """
        if isinstance(problem, BeamProblem):
            return BeamSolver(problem, self.tolerance)
        plan = self._plan(problem.stiffness.space, problem.pressures, solves)
        multigrid = Multigrid()
        with phase("assembly"), muted():
            system = System(problem, is_symmetric, will_factorise=not plan.iterative)
            if plan.iterative:
                known = (
                    self._histories[problem.name].multigrid
                    if problem.name in self._histories
                    else self._continuation.multigrid
                )
                multigrid = known.for_another_form(problem, system)
        return LinearSolver(system, multigrid, plan)

    def follow(self, problem: NonlinearProblem) -> tuple[State, dict[str, Any]]:
        """Follows a nonlinear problem's load path. Returns the last state and the solver's report."""
        plan = self._plan(problem.space, problem.pressures)
        if not self.is_target and policy.is_cheaper_to_factorise(policy.Graph.of(problem.space, problem.pressures)):
            plan = replace(plan, iterative=False)
        recorder = self.recorder if self.is_target else None
        stepper = Stepper(problem, self._continuation, plan, self.is_target, recorder)
        state, report = stepper.follow()
        self.has_judged_stability = stepper.has_judged_stability
        return state, {**report, "options": in_force()}

    def _plan(self, space: Space, pressures: Space | None, solves: int = 1) -> policy.Plan:
        return policy.plan(self.method, self.tolerance, self.max_iterations, space, pressures, solves)

    def _solve(self, problem: Problem, multigrid: Multigrid, guess: Answer | None, goal: Goal) -> Answer:
        with phase("assembly"):
            system = System(problem, will_factorise=not goal.plan.iterative)
            if self.iterative:  # even if this mesh is factorised, the next may not be
                multigrid.add_mesh(problem, system)
        with closing(LinearSolver(system, multigrid, goal.plan, options_prefix(goal.is_start))) as solver:
            return solver.answer(guess if goal.plan.iterative else None, goal)


def _prolonged(
    space: Space, pressures: Space | None, answer: Answer, fine: Space, fine_pressures: Space | None
) -> Answer:
    """Returns the answer prolonged to the spaces of a finer mesh."""
    primary = prolong(space, answer.primary, fine)
    if pressures is None or fine_pressures is None or answer.multiplier is None:
        return Answer(primary)
    return Answer(primary, prolong(pressures, answer.multiplier, fine_pressures))
