"""What pushes on a hyperelastic body from outside. A new kind is a NonlinearTerm, and a line in `Equilibrium`."""

from functools import lru_cache
from typing import Protocol

from parfem.arrays import Array
from parfem.case.path import proportion
from parfem.fem.nonlinear import State
from parfem.fem.space import Space
from parfem.fem.terms import Term
from parfem.models.loads import Load, load_vector
from parfem.models.solid.moving_supports import MovingSupports
from parfem.models.solid.support_terms import SupportTerm


class NonlinearTerm(Protocol):
    """A NonlinearTerm is a load or a spring, on one mesh."""

    is_symmetric: bool  # whether its stiffness is

    def forces(self, state: State) -> Array:
        """Returns its force on each dof of the displacement, at the state's load. This call is collective."""

    def stiffness(self, state: State, space: Space, symmetrised: bool) -> list[Term]:
        """Returns minus the derivative of the forces, on the displacement's space or on the linear elements."""


class AppliedTerm(NonlinearTerm, Protocol):
    """An AppliedTerm is a load. It also gives its density, so that the balance can be checked without its forces."""

    def acting(self, state: State) -> list[Load]:
        """Returns the dead loads that it amounts to in this state."""


class DeadLoads:
    """DeadLoads keep their direction, and their size for each unit of undeformed area or volume."""

    is_symmetric = True

    def __init__(self, space: Space, loads: list[Load]) -> None:
        self._loads = loads
        self._proportional = load_vector(space, [load for load in loads if load.path is None])
        timed = [load for load in loads if load.path is not None]
        self._timed = lru_cache(1)(lambda at: load_vector(space, [load.along_path(at) for load in timed]))

    def forces(self, state: State) -> Array:
        return proportion(state.load) * self._proportional + self._timed(state.load)

    def stiffness(self, state: State, space: Space, symmetrised: bool) -> list[Term]:
        return []

    def acting(self, state: State) -> list[Load]:
        return [load.along_path(state.load) for load in self._loads]


class RigidLoads:
    """RigidLoads are the forces and moments on reference points, which keep their direction as the boundaries turn."""

    is_symmetric = True

    def __init__(self, space: Space, supports: MovingSupports) -> None:
        self._space = space
        self._supports = supports

    def forces(self, state: State) -> Array:
        return load_vector(self._space, self.acting(state))

    def stiffness(self, state: State, space: Space, symmetrised: bool) -> list[Term]:
        return []

    def acting(self, state: State) -> list[Load]:
        pairs = zip(self._supports.supports.rigid, self._supports.poses(state), strict=True)
        return [rigid.load(state.load, pose[3:]) for rigid, pose in pairs if rigid.is_loaded]


class SpringSupport:
    """A SpringSupport is linear in the displacement, and keeps its undeformed directions."""

    is_symmetric = True

    def __init__(self, space: Space, spring: SupportTerm) -> None:
        self._space = space
        self._spring = spring

    def forces(self, state: State) -> Array:
        return self._spring.forces(self._space, state.primary)

    def stiffness(self, state: State, space: Space, symmetrised: bool) -> list[Term]:
        return [self._spring.term(space)]
