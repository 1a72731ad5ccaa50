"""The transverse loads on a plate or a beam."""

from collections.abc import Callable, Sequence

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import LoadTable
from parfem.case.values import EXACT
from parfem.errors import InputError
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import Boundary, as_function
from parfem.models.loads import Load
from parfem.models.plate.section import Section, column


def read_loads(
    mesh: Mesh, section: Section, table: LoadTable, boundaries: Sequence[Boundary], exact: Callable[[str], Function]
) -> list[Load]:
    """Gives the loads, each with a component for the deflection, and one for each rotation."""
    loads = []
    if table.transverse == EXACT:
        loads.append(Load("transverse", None, exact(f"{table.label}.transverse")))
    elif table.transverse is not None:
        density = _transverse(as_function([table.transverse], 1))
        loads.append(Load("transverse", None, density, bool(table.transverse.coordinates), [table.transverse]))
    if table.gravity is not None:
        mass = section.mass(", because the case has gravity")
        acceleration = as_function(table.gravity, 1)
        weight = _transverse(lambda points: column(mass(points)) * acceleration(points))
        densities = [given["density"] for given in section.materials.expressions]
        varies = any(item.coordinates for item in (*table.gravity, *densities))
        loads.append(Load("gravity", None, weight, varies, [*table.gravity, *densities]))
    for boundary in boundaries:
        given = boundary.table
        if given.traction == EXACT:
            raise InputError(f'{given.label}.traction cannot be "exact" in bending. Use displacement = "exact".')
        if given.traction is not None:
            boundary.require_facets(mesh, "traction")
            density = _transverse(as_function(given.traction, 1))
            loads.append(Load("traction", boundary, density, bool(given.traction[0].coordinates), given.traction))
        if given.force is not None:
            if len(given.force) != 1:
                raise InputError(f"{given.label}.force must be one number on a plate or a beam: the transverse force.")
            loads.append(Load("force", boundary, _transverse(_uniform(given.force[0].constant())), varies=False))
    return loads


def _transverse(force: Function) -> Function:
    """Extends a transverse force (..., 1) by zero moments, to (..., 1 + dim)."""

    def values(points: Points) -> Array:
        return force(points) * np.eye(1 + points.mesh.dim)[0]

    return values


def _uniform(force: float) -> Function:
    return lambda points: np.full((1, 1, 1), force)
