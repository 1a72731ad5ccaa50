"""What the solvers offer to a model."""

from typing import Any, Protocol

from parfem.arrays import Array
from parfem.fem.nonlinear import NonlinearProblem, State
from parfem.fem.problem import Answer, Problem


class Inverse(Protocol):
    """An Inverse is set up once to solve with a problem's matrix for many loads, with supports that do not move.

    Loads and results are arrays (dofs,) with their ghosts. Both are projected off the null space. The pressure's load
    is zero unless it is given, and the pressure is None if there is none. Every call is collective.
    """

    @property
    def is_direct(self) -> bool:
        """Says whether it has factors, so that `precondition` is exact but for round-off."""

    def solve(self, load: Array, volumes: Array | None = None) -> tuple[Array, Array | None]:
        """Gives the displacement and the pressure, to the solver's tolerance."""

    def estimate(self, load: Array) -> tuple[Array, Array | None]:
        """Gives the displacement and the pressure, to about a hundredth."""

    def precondition(self, load: Array, volumes: Array | None = None) -> tuple[Array, Array | None]:
        """Gives the displacement and the pressure roughly, by one multigrid cycle or one solve with the factors."""

    def close(self) -> None:
        """Frees the solver."""


class Solver(Protocol):
    """Solves a model's problems on one mesh."""

    @property
    def iterative(self) -> bool:
        """Says whether multigrid will be used, so that the model should choose the form that suits it."""

    def __call__(self, problem: Problem) -> Answer: ...

    def inverse(self, problem: Problem, is_symmetric: bool = True, solves: int = 1) -> Inverse:
        """Sets up a solver for the matrix of a problem on the latest mesh. The problem's load must balance."""

    def follow(self, problem: NonlinearProblem) -> tuple[State, dict[str, Any]]:
        """Raises the load to its full value. Gives the state there, and the "solver" table of the summary."""
