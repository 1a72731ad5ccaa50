"""The stresses, strains and reactions of a deformed state."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.lagrange import constant, linear
from parfem.fem.fields import SCALAR, Field, vector_components
from parfem.fem.nonlinear import State
from parfem.fem.points import Points
from parfem.fem.problem import support_forces
from parfem.models.hyperelastic.kinematics import Deformation, dot, transposed
from parfem.models.hyperelastic.response import Response
from parfem.models.model import Solution, count_unknowns
from parfem.models.solid.tensors import STRESS_COMPONENTS, stress_invariants
from parfem.parallel.collective import total

if TYPE_CHECKING:
    from parfem.models.hyperelastic.equilibrium import Equilibrium

_FULL = {2: ("xx", "yy", "zz", "xy", "yx"), 3: ("xx", "yy", "zz", "xy", "yz", "xz", "yx", "zy", "zx")}
_NONE = dict.fromkeys((2, 3), SCALAR)
# By name: the components in each dimension, and the value from the response and the deformation in 3D.
QUANTITIES: dict[str, tuple[Any, Callable[[Response, Deformation], Array]]] = {
    "pressure": (_NONE, lambda response, d: response.pressure()),
    "stress": (STRESS_COMPONENTS, lambda response, d: dot(response.stress(d), transposed(d.F)) / (1 + d.volume_change)),
    "first_piola_kirchhoff": (_FULL, lambda response, d: response.stress(d)),
    "second_piola_kirchhoff": (STRESS_COMPONENTS, lambda response, d: dot(transposed(d.G), response.stress(d))),
    "green_strain": (STRESS_COMPONENTS, lambda response, d: d.E),
    "det_f": (_NONE, lambda response, d: 1 + d.volume_change),
}


def quantity(name: str, response: Response) -> Array:
    """(cells, points, components)"""
    components, formula = QUANTITIES[name]
    value, names = formula(response, response.d.in_space()), components[response.d.dim]
    rows = [value] if names == SCALAR else [value[tuple(map("xyz".index, axes))] for axes in names]
    return np.stack(rows).T


def solution(problem: "Equilibrium", state: State, report: dict[str, Any]) -> Solution:
    model, space, mesh, u = problem.model, problem.space, problem.mesh, state.primary
    fields = {
        "displacement": Field(vector_components(mesh.dim), space.values(u), space.element.degree),
        **{name: _field(problem, state, name) for name in QUANTITIES},
    }

    def reactions() -> dict[str, Any]:
        forces = problem.forces(state)
        return support_forces(problem.constraints, model.motions, forces.inner - forces.applied, mesh.dim)

    owned, pressures = space.layout.owned, problem.pressures
    return Solution(
        mesh,
        count_unknowns(displacement=space.layout.total, **({"pressure": pressures.layout.total} if pressures else {})),
        {**fields, **stress_invariants(mesh.dim)},
        total(mesh.comm, float(problem.applied(state)[:owned] @ u[:owned])),
        report,
        reactions,
        partial(model.exact.errors, space, u, fields) if model.exact and state.load == 1 else None,
        model.law.energy_density,
    )


def _field(problem: "Equilibrium", state: State, name: str) -> Field:
    """Fitted in each cell to the quadrature points: only there is the stress sure to exist."""
    mesh, components = problem.mesh, QUANTITIES[name][0][problem.mesh.dim]
    element = constant(mesh.cell) if problem.degree == 0 else linear(mesh.cell)

    @cache
    def fitted() -> Array:
        result = np.empty((len(mesh.cells), element.size, len(components)))
        for points in problem.chunks():
            basis = points.rule.values(element.basis)
            weighted = basis.T * points.rule.weights
            fit = np.linalg.solve(weighted @ basis, weighted)
            samples = quantity(name, problem.response(state, points))
            result[points.cells] = (samples.swapaxes(1, 2) @ fit.T).swapaxes(1, 2)
        return result

    def values(points: Points) -> Array:
        return points.rule.values(element.basis) @ fitted()[points.cells]

    return Field(components, values, element.degree, smoothed=True)
