"""The errors of a solid's or a flow's solution against the exact one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parfem.arrays import Array, add_at
from parfem.case.values import EXACT
from parfem.fem.fields import Field
from parfem.fem.norms import as_errors, error_and_size, error_degree, integral, sobolev_errors
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Answer
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Mesh
from parfem.models.solid.solid import Solid
from parfem.models.solid.tensors import multiplicities
from parfem.parallel.collective import together, total


def solution_errors(solid: Solid, space: Space, answer: Answer, fields: Mapping[str, Field]) -> dict[str, Any]:
    """Returns the norms of the errors in the displacement or velocity, the pressure and the stress. Collective.

    What the problem leaves open is ignored: free rigid-body modes, and the mean pressure of a closed body.
    """
    assert solid.exact is not None
    interpolant = space.interpolate(solid.exact.values)
    floating = answer.floating
    displacement = answer.primary + (interpolant - answer.without_free_modes(interpolant))
    errors = sobolev_errors(space, displacement, solid.exact.values, solid.exact.gradient)
    return {solid.primary_name: errors, **_stress_errors(solid, space.mesh, error_degree(space), fields, floating)}


def _stress_errors(
    solid: Solid, mesh: Mesh, degree: int, fields: Mapping[str, Field], floating: Array | None
) -> dict[str, Any]:
    """Returns the errors in pressure, stress and energy. `floating` marks the bodies whose mean pressure is zero."""
    exact = solid.exact
    law = solid.law
    assert exact is not None
    if not exact.determines_pressure and solid.case.load.body != EXACT:
        return {}
    means: Array = np.zeros(len(solid.rigid_modes.bodies))
    if floating is not None and floating.any():
        means = floating * _body_means(mesh, degree, exact.pressure, len(means))

    def pressure(points: Points) -> Array:
        return exact.pressure(points) - means[points.label("body"), None, None]

    def stress(points: Points) -> Array:
        return exact.stress(points) + means[points.label("body"), None, None] * law.unit

    def energy(points: Points) -> Array:
        return law.energy_density(points, fields["stress"].values(points) - stress(points))[..., None]

    return {
        "pressure": as_errors("l2", error_and_size(mesh, degree, fields["pressure"].values, pressure)),
        "stress": as_errors(
            "l2", error_and_size(mesh, degree, fields["stress"].values, stress, multiplicities(mesh.dim))
        ),
        "energy": np.sqrt(integral(mesh, degree, energy, 1)[0]),
    }


def _body_means(mesh: Mesh, degree: int, function: Function, bodies: int) -> Array:
    sums = np.zeros((bodies, 2))
    with together(mesh.comm):
        for points in in_cells(mesh, degree):
            rows = np.column_stack([(function(points)[..., 0] * points.dx).sum(axis=1), points.dx.sum(axis=1)])
            add_at(sums, points.label("body"), rows)
    return np.divide(*total(mesh.comm, sums).T)
