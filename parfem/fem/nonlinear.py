"""What a nonlinear model hands to the solvers, and what it gets back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from parfem.arrays import Array
from parfem.fem.constraints import Constraints
from parfem.fem.problem import Problem
from parfem.fem.rigid_modes import FreeRigidBodyModes
from parfem.fem.space import Space
from parfem.fem.terms import Term


@dataclass(frozen=True, eq=False)
class State:
    """A State is a point on the way to an equilibrium. One from another mesh or run has no `active_set`."""

    load: float  # how far along the load path it is, as case/path.py defines it
    primary: Array
    multiplier: Array | None = None
    free_poses: Array | None = None  # (rigid boundaries, 6): what their free motions add to the prescribed ones
    active_set: Array | None = None  # marks the nodes that were in contact during the step that led here


@dataclass(frozen=True, eq=False)
class Forces:
    """These are a state's nodal forces. In equilibrium, `inner` = `applied` off the supports, and `constraint` = 0."""

    inner: Array  # not finite if the state is inadmissible, as where det F <= 0
    applied: Array
    constraint: Array | None  # the multiplier's equations


@dataclass(frozen=True, eq=False)
class Restraint:
    """A Restraint has the constraints of supports and obstacles for one Newton step, linearised about a state."""

    constraints: Constraints  # on the displacement after the step
    on_linear_elements: Callable[[], Constraints]  # for multigrid, in which only their T counts
    poses_after: Callable[[Array, float], Array | None]  # the free poses after a fraction of a change
    terms: Callable[[Space], list[Term]] = lambda space: []  # the stiffness that the curvature of obstacles adds
    modes: FreeRigidBodyModes | None = None  # the free rigid-body modes, if they are not the ones at rest
    active_set: Array | None = None
    violation: float = 0.0  # the state's largest pull or penetration, relative to the forces of contact
    is_settled: bool = True  # the nodes that touch are those of the step before
    reach: Callable[[Array], float] = lambda change: 1.0  # how much of a change passes through no obstacle


class NonlinearProblem(Protocol):
    """These are equations on one mesh that the zero state solves at the path's start. Every call is collective."""

    space: Space
    pressures: Space | None
    is_symmetric: bool
    is_incompressible: bool  # somewhere
    has_contact: bool
    neutral_modes: int  # so many motions cost next to no energy, and the mesh decides its sign
    steps: int | None  # so many equal parts of the load are wanted, or else only its end
    start: float  # 0, or -1 if something acts at time 0 already
    longest_step: float  # that keeps to the path

    def forces(self, state: State) -> Forces: ...

    def restraint(self, state: State, forces: Forces) -> Restraint:
        """Returns the constraints of the next step. A body that nothing stops is an UnsupportedBodyError."""

    def tangent(self, state: State, restraint: Restraint | None = None) -> Problem:
        """Gives the derivative of inner - applied and of the constraint. It has no load.

        Without a restraint, it has the supports of the undeformed body, and no contact.
        """

    def volume_ratios(self, displacement: Array, change: Array, fractions: Array) -> Array:
        """Returns the least det F after adding each fraction of the change, over det F before."""

    def remedy(self, state: State) -> str:
        """Says why Newton's method may get no further than this state, and what the user can try."""

    def solution(self, state: State, report: dict[str, Any]) -> Any:
        """Returns the model's Solution, for whoever records the steps."""
