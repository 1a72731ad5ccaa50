"""The discrete equations of a hyperelastic body on one mesh, as a sum of terms, and their derivative."""

from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.path import along_path
from parfem.fem.assembly import Form
from parfem.fem.constraints import Constraints
from parfem.fem.nonlinear import Forces, Restraint, State
from parfem.fem.problem import Problem, Stiffness
from parfem.models.boundaries import as_function
from parfem.models.hyperelastic.advice import Adviser
from parfem.models.hyperelastic.follower import FollowerPressure
from parfem.models.hyperelastic.solution import make_solution
from parfem.models.hyperelastic.stored_energy import StoredEnergy
from parfem.models.hyperelastic.terms import AppliedTerm, DeadLoads, NonlinearTerm, RigidLoads, SpringSupport
from parfem.models.model import Solution
from parfem.models.solid.contact.rolling import count_rolling_modes
from parfem.models.solid.restraints import Restraints
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import anywhere, together


class Equilibrium:
    """Equilibrium is the NonlinearProblem in which the stored energy's forces balance the loads and the supports."""

    def __init__(self, solid: Solid, energy: StoredEnergy) -> None:
        self.solid = solid
        self.energy = energy
        self.space = space = energy.space
        self.pressures = energy.pressures
        self.restraints = Restraints(solid, space, is_finite=True)
        self.has_contact = self.restraints.has_contact
        self.neutral_modes = (
            count_rolling_modes(space.mesh, solid.rigid_modes.bodies, solid.supports) if self.has_contact else 0
        )
        self.steps = solid.settings["steps"]
        self.is_incompressible = bool(np.isinf(solid.stiffest_ratio))
        self.loads: list[AppliedTerm] = [
            DeadLoads(space, [load for load in solid.loads if load.key not in ("pressure", "rigid")]),
            RigidLoads(space, self.restraints.supports),
            *(FollowerPressure(space, load) for load in solid.loads if load.key == "pressure"),
        ]
        # These push back as the body moves, so their forces count with the internal ones.
        self.supports: list[NonlinearTerm] = [SpringSupport(space, spring) for spring in solid.supports.springs]
        self.is_symmetric = all(term.is_symmetric for term in (*self.loads, *self.supports))
        self.start = -1.0 if self.restraints.acts_at_time_zero or self._is_loaded_at_time_zero() else 0.0
        self.longest_step = self.restraints.longest_step(self.start)
        self._adviser = Adviser(solid, energy)
        self._largest_displacement = 0.0  # on this rank, so far

    def forces(self, state: State) -> Forces:
        self._largest_displacement = max(self._largest_displacement, abs(state.primary).max(initial=0.0))
        inner, constraint = self.energy.forces(state)
        for support in self.supports:
            inner -= support.forces(state)
        return Forces(inner, self._applied(state), constraint)

    def restraint(self, state: State, forces: Forces) -> Restraint:
        return self.restraints.at(state, forces)

    def tangent(self, state: State, restraint: Restraint | None = None, symmetrised: bool = False) -> Problem:
        def stiffness(constraints: Constraints, symmetrised: bool) -> Stiffness:
            space = constraints.space
            energy = self.energy
            terms = [
                part for item in (*self.loads, *self.supports) for part in item.stiffness(state, space, symmetrised)
            ]
            terms += restraint.terms(space) if restraint else []
            form = Form(space, space, energy.degree, energy.stiffness(state, space.element), tuple(terms))
            return Stiffness(form, constraints, self.solid.rigid_modes)

        return Problem(
            stiffness(restraint.constraints if restraint else self.restraints.supports.at_rest, symmetrised),
            np.zeros(self.space.layout.size),
            self.energy.multiplier(state),
            lambda: stiffness(restraint.on_linear_elements() if restraint else self.restraints.linear_elements, True),
        )

    def volume_ratios(self, displacement: Array, change: Array, fractions: Array) -> Array:
        return self.energy.volume_ratios(displacement, change, fractions)

    def remedy(self, state: State) -> str:
        return self._adviser.remedy(state)

    def solution(self, state: State, report: dict[str, Any]) -> Solution:
        """Returns the Solution of an equilibrium state, with the results of contact if there is any."""
        self._adviser.review(state)
        acting = [load for term in self.loads for load in term.acting(state)]
        forces = self.forces(state)
        contact = self.restraints.contact_results(state, forces)
        contact_forces = contact.nodal_forces() if contact else {}
        solution = make_solution(
            self.solid,
            self.energy,
            self.restraints.supports,
            state,
            forces,
            acting,
            contact_forces,
            self._largest_displacement,
            report,
        )
        return contact.added_to(solution) if contact else solution

    def _applied(self, state: State) -> Array:
        return np.sum([load.forces(state) for load in self.loads], axis=0)

    def _is_loaded_at_time_zero(self) -> bool:
        """Says whether a force or a temperature already acts at load parameter 0. Collective."""
        mesh = self.space.mesh
        temperature = self.solid.case.load.temperature
        if anywhere(mesh.comm, self._applied(State(0.0, np.zeros(self.space.layout.size)))):
            return True
        if temperature is None or not temperature.uses_time:
            return False
        values = as_function([along_path(temperature, 0.0)], 1)
        with together(mesh.comm):
            is_warm = any(values(points).any() for points in self.energy.chunks())
        return anywhere(mesh.comm, is_warm)
