"""A linear solid against obstacles: its matrix never changes, but Newton's method must find the nodes that touch."""

from dataclasses import replace
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.path import proportion
from parfem.fem.nonlinear import Forces, Restraint, State
from parfem.fem.problem import Answer, Problem, Stiffness
from parfem.fem.space import Space
from parfem.models.model import Solution
from parfem.models.solid.displacement import DisplacementMethod, Loading
from parfem.models.solid.restraints import Restraints


class SmallStrainContact:
    """SmallStrainContact is the NonlinearProblem of a linear solid with obstacles.

    All loads grow in proportion. Without friction, the path does not matter.
    """

    is_symmetric = True
    has_contact = True
    neutral_modes = 0
    steps: int | None = None

    def __init__(self, method: DisplacementMethod, space: Space, mixed: bool) -> None:
        self._method = method
        self.space = space
        self._loading = method.loading(space, mixed)
        self._linear = method.problem(space, self._loading.total, mixed)
        self.pressures = self._linear.pressures
        self.is_incompressible = bool(np.isinf(method.solid.stiffest_ratio))
        self._restraints = Restraints(method.solid, space, is_finite=False)
        self.start = -1.0 if self._restraints.acts_at_time_zero else 0.0
        self.longest_step = self._restraints.longest_step(self.start)

    def forces(self, state: State) -> Forces:
        share = proportion(state.load)
        multiplier = self._linear.multiplier
        # Thermal strain and the hydrostatic pressure act within the body.
        inner = self._linear.stiffness.form.apply(state.primary) - share * (self._loading.total - self._loading.applied)
        if multiplier is None or state.multiplier is None:
            return Forces(inner, share * self._loading.applied, None)
        inner += multiplier.coupling.apply(state.multiplier, transposed=True)
        volumes = multiplier.coupling.apply(state.primary)
        if multiplier.penalty is not None:
            volumes -= multiplier.penalty.apply(state.multiplier)
        if multiplier.load is not None:
            volumes -= share * multiplier.load
        return Forces(inner, share * self._loading.applied, volumes)

    def restraint(self, state: State, forces: Forces) -> Restraint:
        return self._restraints.at(state, forces)

    def tangent(self, state: State, restraint: Restraint | None = None) -> Problem:
        linear = self._linear
        multiplier = linear.multiplier and replace(linear.multiplier, load=None, check_closed=lambda closed: None)
        unloaded = replace(linear, load=0 * linear.load, multiplier=multiplier)
        if restraint is None:
            return unloaded

        def on_linear_elements() -> Stiffness:
            assert linear.linear is not None
            coarse = linear.linear()
            constraints = restraint.on_linear_elements()
            form = replace(coarse.form, test=constraints.space, trial=constraints.space)
            return replace(coarse, form=form, constraints=constraints)

        stiffness = replace(linear.stiffness, constraints=restraint.constraints)
        return replace(unloaded, stiffness=stiffness, linear=linear.linear and on_linear_elements)

    def volume_ratios(self, displacement: Array, change: Array, fractions: Array) -> Array:
        return np.ones(len(fractions))

    def remedy(self, state: State) -> str:
        return "Check that the obstacles leave the body room, and that the supports keep it from sliding off them."

    def solution(self, state: State, report: dict[str, Any]) -> Solution:
        contact = self._restraints.contact_results(state, self.forces(state))
        assert contact is not None
        share = proportion(state.load)
        contact_forces = contact.nodal_forces()
        loading = Loading(
            share * self._loading.applied, sum(contact_forces.values(), share * self._loading.total), contact_forces
        )
        answer = Answer(state.primary, state.multiplier, report=report)
        solution = self._method.solution(replace(self._linear, load=loading.total), answer, loading)
        return contact.added_to(solution if state.load == 1 else replace(solution, balance=None, errors=None))
