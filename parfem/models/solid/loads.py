"""The applied forces on a solid or a fluid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from parfem.case.expression import Expression
from parfem.case.path import along_path
from parfem.case.schema import LoadTable
from parfem.case.values import EXACT
from parfem.errors import InputError
from parfem.fem.space import Function
from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import Boundary, as_function
from parfem.models.loads import Load
from parfem.models.materials import Materials


def read_loads(
    mesh: Mesh,
    table: LoadTable,
    boundaries: list[Boundary],
    materials: Materials,
    exact: Callable[[str, str], Function],
) -> list[Load]:
    """Returns the body and boundary loads of the case, except those on rigid boundaries, which have their own.

    `exact(key, label)` gives the exact solution's "body" or "traction".
    """
    dim = mesh.dim

    def vector(key: str, boundary: Boundary | None, values: Sequence[Expression]) -> Load:
        return Load(key, boundary, as_function(values, dim), _varies(values), values)

    def weight(values: Sequence[Expression]) -> Load:
        density = materials.property(lambda given: given["density"])
        gravity = as_function(values, dim)
        parts = [*values, *(given["density"] for given in materials.expressions)]
        return Load("gravity", None, lambda at: np.asarray(density(at))[..., None] * gravity(at), _varies(parts), parts)

    def pressure(boundary: Boundary, values: Sequence[Expression]) -> Load:
        return Load("pressure", boundary, _inward(as_function(values, 1)), _varies(values), values)

    loads = []
    if table.body == EXACT:
        loads.append(Load("body", None, exact("body", f"{table.label}.body")))
    elif table.body is not None:
        loads.append(_with_path(partial(vector, "body", None), table.body))
    if table.gravity is not None:
        materials.require(("density",), reason=", because the case has gravity")
        loads.append(_with_path(weight, table.gravity))
    for boundary in boundaries:
        given = boundary.table
        if given.traction is not None:
            boundary.require_facets(mesh, "traction", exterior=given.traction == EXACT)
            if given.traction == EXACT:
                loads.append(Load("traction", boundary, exact("traction", f"{given.label}.traction")))
            else:
                loads.append(_with_path(partial(vector, "traction", boundary), given.traction))
        if given.pressure is not None:
            boundary.require_facets(mesh, "pressure", exterior=True)
            loads.append(_with_path(partial(pressure, boundary), [given.pressure]))
        if given.force is not None and given.rigid is None:
            if len(given.force) != dim:
                raise InputError(f"{given.label}.force must have {dim} components, not {len(given.force)}.")
            loads.append(_with_path(partial(vector, "force", boundary), given.force))
    return loads


def _with_path(make: Callable[[Sequence[Expression]], Load], values: Sequence[Expression]) -> Load:
    """Makes the load from its values. If they mention `time`, it is made anew at each point of a load path."""
    if not any(item.uses_time for item in values):
        return make(values)
    return replace(make(values), path=lambda load: make([along_path(item, load) for item in values]))


def _varies(expressions: Sequence[Expression]) -> bool:
    return any(item.coordinates for item in expressions)


def _inward(pressure: Function) -> Function:
    return lambda points: -pressure(points) * points.normal
