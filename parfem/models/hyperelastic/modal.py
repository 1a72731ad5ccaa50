"""Vibration and buckling about a state of finite strain."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.modal import ModalProblem
from parfem.fem.nonlinear import State
from parfem.fem.points import Points
from parfem.fem.problem import Problem
from parfem.fem.space import Space
from parfem.fem.terms import Term
from parfem.models.hyperelastic.equilibrium import Equilibrium
from parfem.models.hyperelastic.kinematics import as_matrices, deformation_gradient, displacement_gradient
from parfem.models.solid.modal import modal_problem, stress_stiffness, with_form


def finite_modal_problem(equilibrium: Equilibrium, state: State, kind: str) -> ModalProblem:
    """Returns the vibration or buckling problem about an equilibrium at finite strain.

    For buckling, the tangent is split into G, which grows with the stresses and pressures, and the rest, K.
    """
    solid = equilibrium.solid
    energy = equilibrium.energy
    space = equilibrium.space
    tangent = equilibrium.tangent(state, equilibrium.restraint(state, equilibrium.forces(state)), symmetrised=True)
    motions = solid.rigid_modes.moved(space.values(state.primary))
    tangent = replace(tangent, stiffness=replace(tangent.stiffness, rigid_modes=motions))
    if kind == "vibration":
        at_rest = State(
            equilibrium.start, 0 * state.primary, None if state.multiplier is None else 0 * state.multiplier
        )
        return modal_problem(solid, equilibrium.tangent(at_rest), None, lambda: tangent, kind)

    def second_piola_kirchhoff(points: Points) -> Array:
        F = deformation_gradient(displacement_gradient(space, state.primary, points))
        return np.linalg.solve(F, as_matrices(energy.response(state, points).stress))

    def geometric(space: Space, sign: float = 1.0) -> Form:
        integrand = stress_stiffness(space, lambda points: sign * second_piola_kirchhoff(points))
        terms = [term for load in equilibrium.loads for term in load.stiffness(state, space, True)]

        def scaled(term: Term) -> Term:
            return replace(term, matrices=lambda points: sign * term.matrices(points))

        return Form(space, space, energy.degree, integrand, tuple(map(scaled, terms)))

    material: Problem = with_form(tangent, lambda space: geometric(space, -1.0))
    return modal_problem(solid, material, geometric(space), None, kind)
