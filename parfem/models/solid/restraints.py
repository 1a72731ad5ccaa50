"""The constraints that supports and obstacles together put on a solid in each step of Newton's method."""

from functools import cached_property, partial

import numpy as np

from parfem.arrays import Array
from parfem.errors import UnsupportedBodyError
from parfem.fem.assembly import Form
from parfem.fem.constraints import Constraints
from parfem.fem.elements.element import vector
from parfem.fem.elements.lagrange import linear
from parfem.fem.nonlinear import Forces, Restraint, State
from parfem.fem.problem import Stiffness
from parfem.fem.rigid_modes import FreeRigidBodyModes
from parfem.fem.space import Space
from parfem.fem.terms import Integrand, Term
from parfem.models.solid.contact.active_set import Contact, ContactState
from parfem.models.solid.contact.obstacles import Round
from parfem.models.solid.contact.results import ContactResults
from parfem.models.solid.moving_supports import MovingSupports, with_equations
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import anywhere
from parfem.parallel.journal import muted

_SAMPLES = 256  # of the load path, to find how fast things move
_LARGEST_TURN = np.pi / 4  # in one load step
_LONGEST_STEP_IN_TIME = 0.25  # for a prescribed displacement, which may be a rotation that comes full circle
_NOT_HELD = (
    "the loads move a body that no support and no obstacle stops. Obstacles only push, and have no friction, so "
    "add a support along any direction in which it can slide or lift off"
)


class Restraints:
    """Restraints makes the Restraint of each Newton step on one space. Every call is collective."""

    def __init__(self, solid: Solid, space: Space, is_finite: bool) -> None:
        self._solid = solid
        self._space = space
        self._is_finite = is_finite
        self.supports = MovingSupports(solid.supports, space, is_finite)
        self._contact = Contact(space, solid.obstacles, solid.law.mu) if solid.obstacles else None
        self.has_contact = any(not obstacle.is_wall for obstacle in solid.obstacles)

    @cached_property
    def linear_elements(self) -> Constraints:
        """The constraints of the undeformed body's supports on the linear elements, which multigrid coarsens on."""
        space = self._space
        is_linear = space.element.size == space.mesh.dim * len(space.mesh.cell.vertices)
        with muted():
            return self._solid.supports.fixed_constraints(
                space if is_linear else Space(space.mesh, vector(linear(space.mesh.cell)))
            )

    @property
    def acts_at_time_zero(self) -> bool:
        """Says whether a support or an obstacle deforms the body at time 0."""
        if self._contact and (self._contact.overlaps.any() or any(o.shift(0.0).any() for o in self._solid.obstacles)):
            return True
        at_rest = State(0.0, np.zeros(0))
        comm = self._space.mesh.comm
        return self.supports.follows_time and anywhere(comm, self.supports.fixed_constraints(at_rest).offset)

    def longest_step(self, start: float) -> float:
        """Returns the longest load step that neither takes a short cut of a rotation nor jumps over an obstacle."""
        loads = np.linspace(start, 1, _SAMPLES + 1)

        def step(history: list[Array], most: float) -> float:
            fastest = np.linalg.norm(np.diff(history, axis=0), axis=1).max() / (loads[1] - loads[0])
            return most / max(fastest, 1e-300)

        steps = [_LONGEST_STEP_IN_TIME if self.supports.follows_time else 1.0]
        for rigid in self._solid.supports.rigid if self._is_finite else ():
            steps.append(step([rigid.prescribed_pose(load)[3:] for load in loads], _LARGEST_TURN))
        for obstacle in self._solid.obstacles:
            if isinstance(obstacle.shape, Round) and not obstacle.shape.is_hollow and obstacle.displacement:
                steps.append(step([obstacle.shift(load) for load in loads], obstacle.shape.radius / 2))
        return max(min(steps), 1 / _SAMPLES)

    def at(self, state: State, forces: Forces) -> Restraint:
        """Returns the constraints for the Newton step from this state, with the next active set of contact."""
        supports = self.supports
        residual = forces.inner - forces.applied
        fixed = supports.fixed_constraints(state)
        if self._contact is None:
            constraints = supports.with_free_motions(fixed, state, residual)
            poses_after = partial(supports.poses_after, constraints, state)
            return Restraint(constraints, lambda: self.linear_elements, poses_after)
        contact_state = self._contact.at(state.load, state.primary, residual, fixed)
        active_set, violation = contact_state.next_active_set(state.active_set)
        active_set, constraints, modes = self._brought_to_rest(contact_state, active_set, fixed, state, forces)

        def on_linear_elements() -> Constraints:
            own = self._linear_without_walls
            return with_equations(own, contact_state.equations_at_vertices(active_set, own.space))

        def terms(space: Space) -> list[Term]:
            # At small strain the turning of the forces is of the second order, like the stiffness of the stresses.
            is_curved = self._is_finite and any(isinstance(shape, Round) for shape in contact_state.shapes)
            return [contact_state.curvature_term(active_set, space)] if is_curved else []

        is_settled = not anywhere(fixed.comm, state.active_set is None or active_set != state.active_set)
        return Restraint(
            constraints,
            on_linear_elements,
            partial(supports.poses_after, constraints, state),
            terms,
            modes,
            active_set,
            violation,
            is_settled,
            contact_state.reach,
        )

    def contact_results(self, state: State, forces: Forces) -> ContactResults | None:
        """Returns the results of contact in an equilibrium, or None without obstacles."""
        if self._contact is None:
            return None
        residual = forces.inner - forces.applied
        contact_state = self._contact.at(state.load, state.primary, residual, self.supports.fixed_constraints(state))
        active_set = contact_state.next_active_set(None)[0] if state.active_set is None else state.active_set
        return ContactResults(contact_state, active_set, self._is_finite)

    def _brought_to_rest(
        self, contact_state: ContactState, active_set: Array, fixed: Constraints, state: State, forces: Forces
    ) -> tuple[Array, Constraints, FreeRigidBodyModes | None]:
        """Lets each body that its loads still move fall onto the nearest nodes, which then count as touching.

        Returns those nodes, their constraints, and the rigid-body modes that remain if the supports leave any.
        """
        falling = contact_state
        motions = self._solid.rigid_modes
        if self._is_finite:
            motions = motions.moved(self._space.values(state.primary))
        while True:
            inner = with_equations(fixed, contact_state.equations(active_set))
            constraints = self.supports.with_free_motions(inner, state, forces.inner - forces.applied)
            if not self._can_move:
                return active_set, constraints, None
            modes = FreeRigidBodyModes(Stiffness(self._springs, constraints, motions))
            drift = modes.drift(forces.applied)
            if not anywhere(fixed.comm, drift):
                return active_set, constraints, modes
            met, falling = falling.first_met(active_set, drift)
            if not anywhere(fixed.comm, met):
                raise UnsupportedBodyError(_NOT_HELD)
            active_set = active_set | met

    @cached_property
    def _springs(self) -> Form:
        """The stiffness of the springs alone. With the constraints, it decides which rigid-body modes are free."""
        space = self._space
        return Form(space, space, 0, Integrand(space.element, space.element, ()), self._solid.supports.terms(space))

    @cached_property
    def _can_move(self) -> bool:
        """Says whether the supports leave any rigid-body mode to the obstacles."""
        return bool(FreeRigidBodyModes(Stiffness(self._springs, self.supports.at_rest, self._solid.rigid_modes)))

    @cached_property
    def _linear_without_walls(self) -> Constraints:
        with muted():
            return self.supports.supports.fixed_constraints(self.linear_elements.space)
