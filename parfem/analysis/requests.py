"""The probes, lines and fields that a case asks for, checked against its model."""

import re

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import LineTable
from parfem.case.values import canonical
from parfem.errors import InputError, choices, place
from parfem.fem.locate import Located, locate
from parfem.mesh.mesh import Mesh
from parfem.models.model import Model

_ALWAYS_WRITTEN = ("region", "rank")
_FILE_NAME = re.compile(r"\w[\w +.,=()-]*")
_LONGEST_NAME = 100  # in bytes


def check_requests(model: Model, mesh: Mesh) -> None:
    """Refuses, before the solve, a probe, a line or a field that the result could not give. Collective."""
    locate_probes(model, mesh, mesh)
    names = set()
    for line in model.case.line:
        if not _FILE_NAME.fullmatch(line.name) or len(line.name.encode()) > _LONGEST_NAME:
            raise InputError(
                f'{line.label}.name = "{line.name}" names a file, so it must begin with a letter or a digit, and '
                f"have only those, spaces and _ + - . , = ( ), in at most {_LONGEST_NAME} bytes."
            )
        if line.name.casefold() in names:
            raise InputError(f'{line.label}.name = "{line.name}" differs from another only in case. Rename it.')
        names.add(line.name.casefold())
        locate_line(line, mesh, mesh)
    written_fields(model)
    pictured_field(model)


def line_points(line: LineTable) -> Array:
    """Returns the line's evenly spaced points, (points, dim)."""
    return np.linspace(line.from_, line.to, line.points)


def locate_line(line: LineTable, mesh: Mesh, outline: Mesh) -> Located:
    """Finds the line's points in the mesh. Some may lie outside, as in a hole, but not all."""
    if len(line.from_) != mesh.dim or len(line.to) != mesh.dim:
        raise InputError(f'{line.label}: from and to of the line "{line.name}" must have {mesh.dim} coordinate(s).')
    if line.from_ == line.to:
        raise InputError(f'{line.label}: the line "{line.name}" has no length. For one point, use a [[probe]].')
    located = locate(mesh, line_points(line), outline)
    if not located.found.any():
        raise InputError(
            f'{line.label}: no point of the line "{line.name}" lies in the mesh, which spans '
            f"{place(mesh.bounds[0])} to {place(mesh.bounds[1])}. Move it, or give it more points."
        )
    return located


def locate_probes(model: Model, mesh: Mesh, outline: Mesh) -> Located:
    """Finds the probes in the mesh, and refuses any that lies outside. `outline` is the mesh with its curves."""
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


def written_fields(model: Model) -> list[str] | None:
    """Returns the fields that the case asks to have written, or None for all."""
    case = model.case
    if case.output.fields is None:
        return None
    names = [canonical(name) for name in case.output.fields]
    valid = [*model.field_names, *_ALWAYS_WRITTEN, "error_estimate"]
    for name in names:
        if name not in valid:
            raise InputError(f'{case.output.label}.fields has the unknown field "{name}". {choices(name, valid)}')
    return names


def pictured_field(model: Model) -> str | None:
    """Returns what the case asks the picture to show, such as "pressure" or "stress.xx", or None."""
    output = model.case.output
    if output.picture is None:
        return None
    name, dot, component = canonical(output.picture).partition(".")
    valid = [*model.field_names, *_ALWAYS_WRITTEN, *["error_estimate"] * ("estimate" in model.case.given)]
    if name not in valid:
        raise InputError(f'{output.label}.picture names the unknown field "{name}". {choices(name, valid)}')
    if dot and component not in components_of(name, model.mesh.dim):
        wanted = ", ".join(components_of(name, model.mesh.dim))
        remedy = f"Its components are {wanted}." if wanted else "It is a scalar."
        raise InputError(f'{output.label}.picture: {name} has no component "{component}". {remedy}')
    return name + dot + component


def components_of(name: str, dim: int) -> list[str]:
    """Returns the components of a field that a picture can show. Fields are known by name before they exist."""
    name = name.removeprefix("cell_")
    if name.endswith(("strain", "kirchhoff")) or name == "stress" or (name == "moment" and dim > 1):
        return [first + second for first in "xyz" for second in "xyz"]
    is_vector = name in ("displacement", "velocity", "rotation", "shear") or name.startswith(("principal_", "mode_"))
    return [*"xyz"[:dim], *"012"[:dim]] if is_vector and dim > 1 else []
