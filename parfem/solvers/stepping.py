"""Raises the load in steps that grow and cut back. A finer mesh corrects the states that the one before it found."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from parfem.errors import SolverError
from parfem.fem.nonlinear import NonlinearProblem, State
from parfem.fem.space import Space
from parfem.fem.transfer import prolong
from parfem.parallel.collective import largest
from parfem.parallel.journal import phase, progress, warn
from parfem.solvers.newton import DIVERGES, INVERTS, STALLS, Newton, NewtonAttempt
from parfem.solvers.nullspace import NullSpace
from parfem.solvers.options import iterative_method, options_prefix
from parfem.solvers.policy import Plan
from parfem.solvers.preconditioner import Multigrid
from parfem.solvers.tangent import TangentSolver

_SMALLEST_STEP = 1e-3  # of the load reached
_SMALLEST_FIRST_STEP = 1e-6
_MOST_ATTEMPTS = 300  # on the way to one wanted load
_INTERMEDIATE_TOLERANCE = 1e-3  # for states that nobody sees
_QUICK = 5  # Newton iterations, after which the next step is doubled
# A step that loses stability may have jumped off the path. It is cut until it is this small a part of the load.
_CAREFUL_STEP = 0.02
_KEPT_NUMBERS = 2**24  # on each rank, of states kept to guide the next mesh
_FOR_MULTIGRID = 'Raise solver.max_iterations, or set solver.method = "direct". The body may also be close to buckling.'


class Recorder(Protocol):
    """A Recorder is told of the states on the target mesh. Every call is collective."""

    def restored(self, problem: NonlinearProblem) -> tuple[State, dict[str, int]] | None:
        """Returns the last state that an earlier run saved, and its counts, or None."""

    def reached(self, problem: NonlinearProblem, state: State, report: dict[str, Any], is_asked_for: bool) -> None: ...

    def stuck(self, problem: NonlinearProblem, state: State, report: dict[str, Any]) -> str:
        """Keeps the last good state, and says where."""


@dataclass
class Continuation:
    """This is what each mesh leaves for the next: its hierarchy, its states and its counts."""

    multigrid: Multigrid = field(default_factory=Multigrid)
    spaces: tuple[Space, Space | None] | None = None
    states: list[State] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=lambda: {"load_steps": 0, "newton_iterations": 0})
    unstable_from: float | None = None  # as the last mesh that was factorised had it


class Stepper:
    """A Stepper follows the load path on one mesh."""

    def __init__(
        self,
        problem: NonlinearProblem,
        continuation: Continuation,
        plan: Plan,
        is_target: bool,
        recorder: Recorder | None,
    ) -> None:
        self._problem = problem
        self._continuation = continuation
        self._plan = plan
        self._is_target = is_target
        self._recorder = recorder
        space = problem.space
        pressures = problem.pressures
        self._unknowns = space.layout.total + (pressures.layout.total if pressures else 0)
        self._coarse_spaces = continuation.spaces
        self._coarse_states = continuation.states
        continuation.spaces = (space, pressures)
        continuation.states = []
        self._state = State(
            problem.start, np.zeros(space.layout.size), np.zeros(pressures.layout.size) if pressures else None
        )
        self._farthest = self._state  # the most deformed so far
        self._farthest_size = 0.0
        at_rest = problem.tangent(self._state)
        with phase("assembly"):
            continuation.multigrid.add_mesh(at_rest)
        self._null_space = NullSpace(at_rest if problem.is_incompressible else replace(at_rest, multiplier=None))
        self._step = 1.0
        self._linear_iterations = 0
        self._residual = 0.0
        self._unstable_modes = 0
        self._unstable_from: float | None = None
        self._has_counted = False  # the negative eigenvalues of the last state

    def follow(self) -> tuple[State, dict[str, Any]]:
        """Raises the load to its full value. Returns the state there, and the "solver" table of the summary."""
        problem = self._problem
        count = self._problem.steps or 1
        if self._null_space.modes and not problem.has_contact:
            self._null_space.modes.check_balance(problem.forces(replace(self._state, load=1.0)).applied)
        self._resume()
        for target in (step / count for step in range(count + 1)):
            if target > self._state.load:
                if self._state.load == 0:
                    self._step = 1.0  # that which suited the values at time 0 says nothing of the others
                self._correct_coarse_states(target)
                self._advance(target)
        if self._null_space.modes and problem.has_contact:
            forces = problem.forces(self._state)
            self._null_space.within(problem.restraint(self._state, forces)).modes.check_balance(forces.applied)
        if (load := self._continuation.unstable_from) is not None:
            warn(
                f"The equilibrium is unstable from about {_load_in_words(load)} on: a real body would buckle or "
                "wrinkle before it got there. Add a small sideways load or a flaw in the shape to follow that."
            )
        return self._state, self._report()

    @property
    def has_judged_stability(self) -> bool:
        """Says whether a further test of the last state would be idle, or would mistake rolling for buckling."""
        return self._has_counted or self._continuation.unstable_from is not None or self._problem.neutral_modes > 0

    def _resume(self) -> None:
        if self._recorder and (saved := self._recorder.restored(self._problem)):
            progress(f"resuming at {_load_in_words(saved[0].load)}")
            outcome = self._attempt(saved[0], saved[0].load, is_asked_for=True)
            if outcome.failure:
                raise SolverError(f"The saved step is no equilibrium: {outcome.failure}. Start without --resume.")
            self._continuation.counts.update(saved[1])
            self._adopt(outcome)

    def _correct_coarse_states(self, target: float) -> None:
        """Corrects the coarser mesh's state at the target, or failing that some on the way there."""
        ceiling = target
        for coarse in reversed(self._coarse_states):
            if not self._state.load < coarse.load <= ceiling:
                continue
            start = self._prolonged(coarse)
            outcome = self._attempt(start, coarse.load, coarse.load == target)
            # A finer mesh has points closer to a crushed corner. A little less deformation may leave them intact.
            for share in (0.9, 0.7):
                if outcome.failure == INVERTS and outcome.iterations == 0:
                    blend = share * start.primary + (1 - share) * self._state.primary
                    outcome = self._attempt(replace(start, primary=blend), coarse.load, coarse.load == target)
            if not outcome.failure:
                self._step = max((target - coarse.load) / 4, self._step * (coarse.load == target))
                self._accept(outcome, coarse.load == target, is_step=False)
                return
            ceiling = (self._state.load + 3 * coarse.load) / 4
            self._step = min(self._step, (coarse.load - self._state.load) / 2)

    def _advance(self, target: float) -> None:
        """Steps to the target load, doubling the step after quick convergence and cutting it after a failure."""
        was_cut = False
        for _ in range(_MOST_ATTEMPTS):
            reached = self._state.load
            if reached == target:
                return
            done = reached - self._problem.start if reached < 0 else reached  # of this stretch of the path
            self._step = min(self._step, self._problem.longest_step)
            load = target if reached + 1.2 * self._step >= target else reached + self._step
            outcome = self._attempt(self._state, load, load == target)
            has_jumped = (outcome.unstable_modes or 0) > 0 == self._unstable_modes
            if not outcome.failure and not (
                has_jumped and load - reached > max(_CAREFUL_STEP * (done + load - reached), 1e-4)
            ):
                self._accept(outcome, load == target, is_step=True)
                self._step *= 2 if outcome.settled_iterations <= _QUICK and not was_cut else 1
                was_cut = False
                continue
            self._step = (load - reached) / (4 if outcome.failure and done == 0 else 2)
            was_cut = True
            is_hopeless = outcome.failure == STALLS and outcome.iterations == 0
            if outcome.failure and (is_hopeless or self._step < max(_SMALLEST_STEP * done, _SMALLEST_FIRST_STEP)):
                self._give_up(outcome.failure)
            self._say(f"{outcome.failure or 'stability is lost'} at {_load_in_words(load)}; cutting the step")
        if self._state.load < target:
            self._give_up(DIVERGES)

    def _attempt(self, start: State, load: float, is_asked_for: bool) -> NewtonAttempt:
        """Runs Newton's method once. If multigrid stalls at once, it turns to direct solves where the plan allows."""
        tolerance = self._plan.tolerance if is_asked_for and self._is_target else _INTERMEDIATE_TOLERANCE
        prefix = options_prefix(not self._is_target)
        multigrid = self._continuation.multigrid
        newton = Newton(TangentSolver(self._problem, self._null_space, multigrid, self._plan, prefix, self._farthest))
        outcome = newton.solve(start, load, tolerance)
        if outcome.unstable_modes:
            outcome = replace(outcome, unstable_modes=max(outcome.unstable_modes - self._problem.neutral_modes, 0))
        self._continuation.counts["newton_iterations"] += outcome.iterations
        self._linear_iterations += outcome.linear_iterations
        if outcome.failure == STALLS and outcome.iterations == 0 and self._plan.fallback is not None:
            warn('Multigrid did not converge, so direct solves were used. Set solver.method = "direct".')
            self._plan = replace(self._plan, iterative=False)
            return self._attempt(start, load, is_asked_for)
        return outcome

    def _accept(self, outcome: NewtonAttempt, is_asked_for: bool, is_step: bool) -> None:
        self._continuation.counts["load_steps"] += is_step
        self._adopt(outcome)
        self._say(f"{_load_in_words(self._state.load)} after {outcome.iterations} Newton iteration(s)")
        if self._recorder:
            self._recorder.reached(self._problem, self._state, self._report(), is_asked_for)

    def _adopt(self, outcome: NewtonAttempt) -> None:
        """Makes the attempt's state the current one, notes its stability, and keeps it for the next mesh."""
        continuation = self._continuation
        self._state = outcome.state
        self._residual = outcome.residual
        size = largest(self._problem.space.mesh.comm, abs(self._state.primary).max(initial=0.0))
        if size > self._farthest_size:
            self._farthest = self._state
            self._farthest_size = size
        self._has_counted = outcome.unstable_modes is not None
        if outcome.unstable_modes is not None:
            self._unstable_modes = outcome.unstable_modes
            load = outcome.state.load
            if self._unstable_modes and self._unstable_from is None:
                self._unstable_from = min(load, continuation.unstable_from or load)
            if self._unstable_from is not None or load >= (continuation.unstable_from or self._problem.start):
                continuation.unstable_from = self._unstable_from
        is_full = len(continuation.states) * self._unknowns > _KEPT_NUMBERS * self._problem.space.mesh.comm.size
        continuation.states[len(continuation.states) - is_full :] = [outcome.state]

    def _give_up(self, failure: str) -> None:
        """Hands the last good state to the recorder, and raises SolverError with the reason and a remedy."""
        moved = self._state.primary
        if failure == INVERTS and self._problem.volume_ratios(0 * moved, moved, np.ones(1))[0] > 0.5:
            failure = DIVERGES  # no cell is near collapse: the steps were wild
        report = {**self._report(), "converged": False, "load_factor": self._state.load}
        kept = self._recorder.stuck(self._problem, self._state, report) if self._recorder else ""
        reason = f"Only {_load_in_words(self._state.load)} was reached: beyond that, {failure}."
        remedy = _FOR_MULTIGRID if failure == STALLS else ""
        if failure in (INVERTS, DIVERGES):  # any other failure names its own cause
            remedy = self._problem.remedy(self._state)
        raise SolverError(" ".join(filter(None, [reason, remedy, kept])))

    def _prolonged(self, coarse: State) -> State:
        assert self._coarse_spaces is not None
        space, pressures = self._coarse_spaces
        problem = self._problem
        with phase("setup"):
            primary = prolong(space, coarse.primary, problem.space)
            multiplier = None
            if pressures and problem.pressures and coarse.multiplier is not None:
                multiplier = prolong(pressures, coarse.multiplier, problem.pressures)
        if not problem.has_contact:  # or else a rigid motion may be what closed a gap
            primary, multiplier = self._null_space.centred(primary, multiplier)
        return State(coarse.load, primary, multiplier, coarse.free_poses)

    def _report(self) -> dict[str, Any]:
        return {
            **(iterative_method(self._problem.pressures is not None) if self._plan.iterative else {"method": "direct"}),
            "converged": True,
            "iterations": self._linear_iterations,
            "residual": self._residual,
            **self._continuation.counts,
        }

    def _say(self, message: str) -> None:
        progress(f"{self._unknowns:,} unknowns: {message}")


def _load_in_words(load: float) -> str:
    return f"{100 * load:.4g}% of the load" if load >= 0 else f"{100 * (1 + load):.4g}% of what acts at time 0"
