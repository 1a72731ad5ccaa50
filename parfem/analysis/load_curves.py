"""Chooses the curves of a load-displacement plot: those of whatever drives the case."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.path import along_path, is_zero, path_expressions
from parfem.models.solid.solid import Solid
from parfem.output.load_curve import Panel, Step

_NOISE = 1e-6  # of the largest displacement of a probe


def load_panels(solid: Solid, steps: Sequence[Step]) -> list[Panel]:
    """Returns forces against displacements and moments against angles, or else the load against the displacement."""
    forces = Panel("displacement", "force", {})
    moments = Panel("angle in radians", "moment", {})
    loads = [step["load_factor"] for step in steps]

    def history(*path: str) -> Array:
        rows: Any = steps
        for key in path:
            rows = [row[key] for row in rows]
        return np.reshape(rows, (len(steps), -1))

    for item in solid.supports.dirichlet:
        if item.expression and item.component is not None and not (item.is_homogeneous or item.expression.coordinates):
            motion = np.array([along_path(item.expression, load).constant() for load in loads])
            _add(forces, item.name, "xyz"[item.component], motion, history("reactions", item.name)[:, item.component])
    for rigid in solid.supports.rigid:
        applied = np.array([rigid.applied(load) for load in loads])
        for index in range(6):
            if is_zero(rigid.prescribed[index]) and is_zero(rigid.loads[index]):
                continue
            panel = forces if index < 3 else moments
            pose = "displacement" if index < 3 else "rotation"
            reaction = "reactions" if index < 3 else "moments"
            column = index if index < 3 else index - 6  # from the end, since a plane body turns about z alone
            moved = history("rigid", rigid.name, pose)[:, column]
            _add(
                panel, rigid.name, "xyz"[index % 3], moved, history(reaction, rigid.name)[:, column] + applied[:, index]
            )
    for obstacle in solid.obstacles:
        for axis, value in enumerate(obstacle.displacement or ()):
            if not is_zero(value):
                motion = np.array([obstacle.shift(load)[axis] for load in loads])
                _add(forces, obstacle.name, "xyz"[axis], motion, history("reactions", obstacle.name)[:, axis])
    panels = [panel for panel in (forces, moments) if panel.curves]
    if panels and all(load.key == "rigid" for load in solid.loads) and solid.thermal is None:
        return panels
    tables = [*solid.case.boundary, *solid.case.periodic, *solid.case.obstacle, solid.case.load]
    uses_time = any(item.uses_time for table in tables for item in path_expressions(table))
    overall = Panel("displacement", "time" if uses_time else "fraction of the load", {})
    farthest = history("largest_displacement")[:, 0]
    for name in steps[-1]["probes"]:
        displacements = history("probes", name, "displacement")
        axis = abs(displacements).max(axis=0).argmax()
        if abs(displacements).max() > _NOISE * farthest.max():
            sign = _sign(displacements[:, axis])
            overall.curves[_label(name, "xyz"[axis], sign)] = sign * displacements[:, axis], np.array(loads)
    return [*panels, overall if overall.curves else overall._replace(curves={"largest": (farthest, np.array(loads))})]


def _add(panel: Panel, name: str, axis: str, motion: Array, force: Array) -> None:
    sign = _sign(motion)
    panel.curves[_label(name, axis, sign)] = sign * motion, sign * force


def _sign(motion: Array) -> float:
    """Returns the sign that makes the largest motion positive, as curves are drawn in a test report."""
    return -1.0 if motion[abs(motion).argmax()] < 0 else 1.0


def _label(name: str, axis: str, sign: float) -> str:
    return f"{'−' if sign < 0 else '+'}{axis} at {name[:30]}"
