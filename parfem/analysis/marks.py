"""Turns a case's supports and loads into the marks that a picture of the mesh shows."""

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import BoundaryTable
from parfem.fem.points import Points, on_group
from parfem.mesh.mesh import Group, Mesh
from parfem.models.model import Model
from parfem.output.digest import settings_text
from parfem.output.setup_picture import Mark
from parfem.parallel.collective import together

_PLACE_KEYS = ("name", "on", "where", "at")
_LOAD_KEYS = {"traction", "pressure", "force", "moment"}
_ARROWS = 7  # for one table
_CANDIDATES = 200  # positions for them, from each rank


def boundary_marks(model: Model, mesh: Mesh) -> list[Mark]:
    """Returns a mark for each [[boundary]] table, on a refinement of the model's mesh. Collective."""
    marks = []
    for boundary, data in zip(getattr(model, "boundaries", ()), model.case.as_data().get("boundary", ()), strict=False):
        table = boundary.table
        if table.support == "free":
            continue
        is_support = not table.given & _LOAD_KEYS
        groups = [mesh.groups[group] for _, group in boundary.parts]
        names = ", ".join(dict.fromkeys(name for name, _ in boundary.parts))
        label = f"{names}: {settings_text({key: value for key, value in data.items() if key not in _PLACE_KEYS})}"
        with together(mesh.comm):
            own = np.concatenate([np.zeros((0, 3, 3)), *(_arrows(table, mesh, group) for group in groups)])
        candidates = np.concatenate(mesh.comm.allgather(own[:: 1 + len(own) // _CANDIDATES]))
        marks.append(Mark(label, groups, is_support, _spread_out(candidates)))
    return marks


def _arrows(table: BoundaryTable, mesh: Mesh, group: Group) -> Array:
    """Returns an arrow, as in `Mark`, for each member of the group at which the table pushes or moves the body."""
    arrows = [np.zeros((0, 3, 3))]
    for points in on_group(mesh, group, 0):
        rows = np.zeros((points.count, 3, 3))
        rows[:, 0, : mesh.dim] = points.x[:, 0]
        if group.dim == mesh.dim - 1 > 0:
            rows[:, 2, : mesh.dim] = points.normal[:, 0]
        rows[:, 1] = _action(table, points, rows[:, 2])
        sizes = np.linalg.norm(rows[:, 1], axis=1)
        rows = rows[sizes > 0]
        rows[:, 1] /= sizes[sizes > 0, None]
        arrows.append(rows)
    return np.concatenate(arrows)


def _action(table: BoundaryTable, points: Points, normals: Array) -> Array:
    """Returns (cells, 3): the load at the first point of each cell, or else the prescribed motion."""
    mesh = points.mesh
    x = points.x[:, 0]
    action = np.zeros((len(x), 3))
    if table.pressure is not None:
        return -table.pressure(x, mesh.extent)[:, None] * normals
    vector = table.force or table.traction or table.displacement or table.velocity or (table.ux, table.uy, table.uz)
    # On a plate or a beam, a load has one component, which lies across the picture.
    if isinstance(vector, tuple) and len(vector) >= mesh.dim > 1:
        for axis, part in enumerate(vector[: mesh.dim]):
            if part is not None and not isinstance(part, str):
                action[:, axis] = part(x, mesh.extent) if callable(part) else part
    return action


def _spread_out(arrows: Array) -> Array:
    """Returns a few of the arrows, each as far as can be from those before it."""
    chosen = [0] if len(arrows) else []
    distances = np.full(len(arrows), np.inf)
    while 0 < len(chosen) < min(_ARROWS, len(arrows)):
        distances = np.minimum(distances, np.linalg.norm(arrows[:, 0] - arrows[chosen[-1], 0], axis=1))
        chosen.append(int(distances.argmax()))
    return arrows[chosen]
