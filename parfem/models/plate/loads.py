"""The transverse loads on a plate or a beam."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from parfem.arrays import Array
from parfem.case.values import EXACT
from parfem.errors import InputError
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.models.boundaries import as_function
from parfem.models.loads import Load

if TYPE_CHECKING:
    from parfem.models.plate.model import Bending


def read_loads(model: "Bending", exact: Callable[[str], Function]) -> list[Load]:
    """Each has a component for the deflection, and one for each rotation."""
    loads, table, materials = [], model.case.load, model.materials
    if table.transverse == EXACT:
        loads.append(Load("transverse", None, exact(f"{table.label}.transverse")))
    elif table.transverse is not None:
        density = _transverse(as_function([table.transverse], 1))
        loads.append(Load("transverse", None, density, bool(table.transverse.coordinates)))
    if table.gravity is not None:
        materials.require(("density",), reason=", because the case has gravity")
        mass, gravity = materials.property(lambda given: given["density"] * model.section.area), table.gravity
        acceleration = as_function(gravity, 1)
        weight = _transverse(lambda points: np.asarray(mass(points))[..., None] * acceleration(points))
        loads.append(Load("gravity", None, weight, materials.is_graded or bool(gravity[0].coordinates)))
    for boundary in model.boundaries:
        given = boundary.table
        if given.traction == EXACT:
            raise InputError(f'{given.label}.traction cannot be "exact" in bending. Use displacement = "exact".')
        if given.traction is not None:
            boundary.require_facets(model.mesh, "traction")
            loads.append(Load("traction", boundary, _transverse(as_function(given.traction, 1))))
        if given.force is not None:
            if len(given.force) != 1:
                raise InputError(f"{given.label}.force must be one number on a plate or a beam: the transverse force.")
            loads.append(Load("force", boundary, _transverse(_uniform(given.force[0]))))
    return loads


def _transverse(force: Function) -> Function:
    def values(points: Points) -> Array:
        return force(points) * np.eye(1 + points.mesh.dim)[0]

    return values


def _uniform(force: float) -> Function:
    return lambda points: np.full((1, 1, 1), force)
