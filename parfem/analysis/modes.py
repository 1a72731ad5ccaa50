"""Adds the modes that a case asks for to its solution: as fields, and as entries of the summary."""

from dataclasses import replace
from typing import Any

import numpy as np

from parfem.errors import InputError, SolverError
from parfem.fem.fields import Field
from parfem.fem.points import in_cells
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import Rule
from parfem.models.model import Model, Solution
from parfem.parallel.collective import together
from parfem.parallel.journal import muted, phase, warn
from parfem.parallel.runtime import load_slepc
from parfem.solvers.nested import NestedSolver
from parfem.solvers.stability import buckling_factor_below_one


def check_modes(model: Model) -> None:
    """Refuses, before the solve, modes that cannot be found, and makes their fields known."""
    table = model.case.modes
    if table is None:
        return
    if table.preload and table.kind == "buckling":
        raise InputError(f'{table.label}.preload is for vibration. With kind = "buckling", all loads are multiplied.')
    model.check_modes()
    load_slepc(table.label)
    model.field_names = (*model.field_names, *_mode_names(table.count))


def with_modes(model: Model, solution: Solution, solver: NestedSolver) -> Solution:
    """Returns the solution with its modes. Each is scaled so that its largest displacement is 1. Collective."""
    table = model.case.modes
    if table is None:
        return solution
    from parfem.solvers.modes import buckling_modes, vibration_modes

    with phase("assembly"):
        modal = model.modal_problem(solution, solver.iterative, table.kind)
        modes = (buckling_modes if table.kind == "buckling" else vibration_modes)(modal, table.count, solver)
    space = modal.problem.stiffness.space
    vectors = [space.layout.with_ghosts(vector) for vector in modes.vectors]
    peaks = np.array([_peak(space.mesh, modal.shape(vector)) for vector in vectors])
    shapes = [modal.shape(vector / peak) for vector, peak in zip(vectors, peaks, strict=True)]
    details: dict[str, Any] = {**modes.report, "residuals": modes.residuals}
    if modes.masses is None:
        entries = {"buckling_factors": modes.values, "modes": details}
    else:
        total_mass, modal_masses, effective = modes.masses
        details["mass"] = total_mass
        details["modal_masses"] = modal_masses / peaks**2
        details["effective_masses"] = dict(zip(modal.directions, effective.T, strict=True))
        entries = {"frequencies": np.sqrt(modes.values) / (2 * np.pi), "modes": details}
    return replace(
        solution,
        fields={**solution.fields, **dict(zip(_mode_names(table.count), shapes, strict=True))},
        tables=lambda: {**solution.tables(), **entries},
    )


def warn_of_instability(model: Model, solution: Solution, solver: NestedSolver) -> None:
    """Looks for buckling that the solver has not seen, unless the case asks for the modes itself. Collective."""
    if not model.can_buckle or solver.has_judged_stability or model.case.modes is not None:
        return
    try:
        with phase("assembly"), muted():
            factor = buckling_factor_below_one(model.modal_problem(solution, True, "buckling"), solver)
    except SolverError:
        warn("Whether the equilibrium is stable could not be judged, since the solver failed on that problem.")
        return
    if factor is not None:
        warn(
            f"The equilibrium is unstable: a real body would buckle or wrinkle at about {100 * factor:.2g}% of these "
            "stresses, or sooner. Add a small sideways load or a flaw in the shape to follow that."
        )


def _mode_names(count: int) -> list[str]:
    return [f"mode_{number}" for number in range(1, count + 1)]


def _peak(mesh: Mesh, field: Field) -> float:
    """Returns the field's largest length at a node, with the sign of its largest component there."""
    peak = 0.0
    with together(mesh.comm):
        for points in in_cells(mesh, Rule(mesh.cell.quadratic_nodes)):
            values = field.values(points).reshape(-1, len(field.components))
            value = values[np.einsum("ni,ni->n", values, values).argmax()]
            peak = max(peak, float(np.linalg.norm(value) * np.sign(max(value, key=abs))), key=abs)
    # A thick section can also turn without any deflection.
    return max(mesh.comm.allgather(peak), key=abs) or 1.0
