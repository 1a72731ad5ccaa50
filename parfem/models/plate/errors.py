"""The errors of a plate's or a beam's solution against the exact one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.fields import Field
from parfem.fem.norms import as_errors, integral
from parfem.fem.points import Points
from parfem.models.plate.discretisation import Discretisation, State
from parfem.models.plate.exact import ExactSolution
from parfem.models.plate.section import MULTIPLICITIES


def solution_errors(
    exact: ExactSolution, discretisation: Discretisation, state: State, fields: Mapping[str, Field]
) -> dict[str, Any]:
    """Returns the summary's errors: L2 and H1 norms of the fields' errors, and the energy norm. Collective."""
    section = discretisation.method.section
    element = discretisation.method.element
    dim = section.dim

    def squares(points: Points) -> Array:
        """Returns (cells, points, 13): the squared error and exact value for six norms, then the error's energy."""
        dofs = state.dofs(points)
        values = exact.values(points), element.values(points)(dofs)
        gradients = exact.gradient(points), element.gradient(points)(dofs)
        moments = section.moment(points, gradients[0][..., dim:]), state.moment(points)
        shears = exact.shear(points), fields["shear"].values(points)
        pairs = [
            [item[..., :1] for item in values],
            [item[..., :dim] for item in gradients],
            [item[..., 1:] for item in values],
            [item[..., dim:] for item in gradients],
            [item * np.sqrt(MULTIPLICITIES[dim]) for item in moments],
            shears,
        ]
        columns = [np.square(part).sum(axis=2) for true, computed in pairs for part in (computed - true, true)]
        energy = section.moment_norm(points, moments[1] - moments[0])
        if section.has_shear:
            energy = energy + np.square(state.shear(points) - shears[0]).sum(axis=2) / section.shear(points)
        return np.stack([*columns, energy], axis=2)

    sums = integral(discretisation.mesh, min(2 * element.degree, 5) + 2, squares, 13)
    deflection, slope, rotation, curvature, moment, shear = sums[:-1].reshape(-1, 2)
    return {
        "deflection": {**as_errors("l2", deflection), **as_errors("h1", deflection + slope)},
        "rotation": {**as_errors("l2", rotation), **as_errors("h1", rotation + curvature)},
        "moment": as_errors("l2", moment),
        "shear": as_errors("l2", shear),
        "energy": np.sqrt(sums[-1]),
    }
