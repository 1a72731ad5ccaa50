"""The solver of one linear system: it iterates or factorises as the policy plans, for any number of loads."""

from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Vector
from parfem.fem.problem import Answer
from parfem.parallel.collective import release_memory
from parfem.parallel.journal import phase, progress, warn
from parfem.solvers.direct import Factorisation
from parfem.solvers.iterative import Iteration, NotConvergedError
from parfem.solvers.options import in_force
from parfem.solvers.policy import START, Plan
from parfem.solvers.preconditioner import Multigrid
from parfem.solvers.stopping import Goal
from parfem.solvers.system import System


class LinearSolver:
    """A LinearSolver implements `Inverse` for a system, by iteration or by factorisation.

    If an iteration stalls and the plan allows, a factorisation takes over for good.
    It must be closed. Every call is collective.
    """

    def __init__(self, system: System, multigrid: Multigrid, plan: Plan, prefix: str = "") -> None:
        self.system = system
        self._plan = plan
        self._prefix = prefix
        with phase("setup"):
            self.method: Iteration | Factorisation = (
                Iteration(system, multigrid, prefix, system.is_symmetric) if plan.iterative else self._factorised()
            )

    @property
    def is_direct(self) -> bool:
        return isinstance(self.method, Factorisation)

    def answer(self, guess: Answer | None, goal: Goal) -> Answer:
        """Solves for the problem's own loads and prescribed values."""
        system = self.system
        with phase("solve"):
            solution = system.start(guess)
            report = self._solve(system.load, solution, goal)
            system.warn_of_round_off(solution)
            return system.answer(solution, {**report, "options": in_force()})

    def solve(self, load: Array, volumes: Array | None = None) -> tuple[Array, Array | None]:
        right_side = self.system.right_side(load, volumes)
        solution = right_side.duplicate()
        solution.zeroEntries()
        self._solve(right_side, solution, Goal(self._plan))
        return self.system.functions(solution)

    def estimate(self, load: Array) -> tuple[Array, Array | None]:
        right_side = self.system.right_side(load)
        solution = right_side.duplicate()
        solution.zeroEntries()
        self.method.solve(right_side, solution, Goal(START, is_start=True))
        return self.system.functions(solution)

    def multiply(self, function: Array) -> Array:
        """Returns the stiffness times a function's owned dofs. It must meet the constraints, and have no pressure."""
        product = self.system.vector(np.empty(len(function)))
        self.system.multiply(self.system.vector(function), product)
        return product.array

    def precondition(self, load: Array, volumes: Array | None = None) -> tuple[Array, Array | None]:
        right_side = self.system.right_side(load, volumes)
        solution = right_side.duplicate()
        self.method.precondition(right_side, solution)
        return self.system.functions(solution)

    def close(self) -> None:
        self.method.close()

    def _solve(self, load: Vector, solution: Vector, goal: Goal) -> dict[str, Any]:
        """Solves in place and returns the report. Falls back on a factorisation if the goal's plan allows."""
        start = None if goal.plan.fallback is None else solution.copy()
        try:
            return self.method.solve(load, solution, goal)
        except NotConvergedError as error:
            if start is None:
                raise
            warn(
                f"Multigrid was slow to converge, so after {error.iterations} iterations a direct solve was used "
                'instead. Set solver.method = "direct" to save the time.'
            )
        self.method.close()
        release_memory(self.system.comm)
        with phase("setup"):
            self.method = self._factorised()
        start.copy(solution)
        return self.method.solve(load, solution, goal)

    def _factorised(self) -> Factorisation:
        progress(f"factorising {self.system.load.size:,} unknowns")
        return Factorisation(self.system, self._prefix)
