"""The errors of a plate's or a beam's solution against the exact one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.fields import Field
from parfem.fem.norms import as_errors, error_degree, integral
from parfem.fem.points import Points
from parfem.fem.space import Function, Space
from parfem.models.plate.section import MULTIPLICITIES

if TYPE_CHECKING:
    from parfem.models.plate.model import Bending


def solution_errors(
    model: "Bending", space: Space, u: Array, fields: Mapping[str, Field], own_shear: Function
) -> dict[str, Any]:
    exact, section, dim = model.exact, model.section, space.mesh.dim
    assert exact is not None

    def squares(points: Points) -> Array:
        """Of the error and of the exact solution, for each norm; and last the error's energy."""
        values, gradient = (exact.values(points), space.values(u)(points)), exact.gradient(points)
        gradients = gradient, space.gradient(u)(points)
        moments = section.moment(points, gradient[..., dim:]), fields["moment"].values(points)
        shears = exact.shear(points), fields["shear"].values(points)
        pairs = [
            [item[..., :1] for item in values],
            [item[..., :dim] for item in gradients],
            [item[..., 1:] for item in values],
            [item[..., dim:] for item in gradients],
            [item * np.sqrt(MULTIPLICITIES[dim]) for item in moments],
            shears,
        ]
        columns = [np.square(part).sum(axis=2) for truth, ours in pairs for part in (ours - truth, truth)]
        energy = section.bending_energy_density(points, moments[1] - moments[0])[..., 0]
        if model.has_shear:
            energy = energy + np.square(own_shear(points) - shears[0]).sum(axis=2) / section.shear(points)
        return np.stack([*columns, energy], axis=2)

    sums = integral(space.mesh, error_degree(space), squares, 13)
    deflection, slope, rotation, curvature, moment, shear = sums[:-1].reshape(-1, 2)
    return {
        "deflection": {**as_errors("l2", deflection), **as_errors("h1", deflection + slope)},
        "rotation": {**as_errors("l2", rotation), **as_errors("h1", rotation + curvature)},
        "moment": as_errors("l2", moment),
        "shear": as_errors("l2", shear),
        "energy": np.sqrt(sums[-1]),
    }
