"""The probes and the fields that a case asks for, checked against its model."""

import numpy as np

from parfem.case.values import canonical
from parfem.errors import InputError, choices, place
from parfem.fem.locate import Located, locate
from parfem.mesh.mesh import Mesh
from parfem.models.model import Model

_ALWAYS_WRITTEN = ("region", "rank")


def locate_probes(model: Model, mesh: Mesh, outline: Mesh) -> Located:
    """`outline` is the mesh with its curves."""
    case = model.case
    for probe in case.probe:
        if len(probe.at) != mesh.dim:
            raise InputError(f'{probe.label}.at of the probe "{probe.name}" must have {mesh.dim} coordinate(s).')
    located = locate(mesh, np.array([probe.at for probe in case.probe]).reshape(-1, mesh.dim), outline)
    for probe, found in zip(case.probe, located.found, strict=True):
        if not found:
            raise InputError(
                f'{probe.label}: the probe "{probe.name}" at {place(probe.at)} lies outside the mesh, '
                f"which spans {place(mesh.bounds[0])} to {place(mesh.bounds[1])}. Move it inside. If it is meant to "
                "lie on a round boundary, declare that in [[mesh.curve]]."
            )
    return located


def shown_fields(model: Model) -> list[str] | None:
    """The fields that the case asks to have written, or None for all."""
    case = model.case
    if case.output.fields is None:
        return None
    names = [canonical(name) for name in case.output.fields]
    valid = [*model.field_names, *_ALWAYS_WRITTEN, "error_estimate"]
    for name in names:
        if name not in valid:
            raise InputError(f'{case.output.label}.fields has the unknown field "{name}". {choices(name, valid)}')
    return names
