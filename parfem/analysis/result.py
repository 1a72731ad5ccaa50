"""What a solve gives back."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from parfem.analysis.describe import describe_case, describe_mesh, heading
from parfem.analysis.estimate import estimate_error, estimate_method
from parfem.analysis.requests import locate_probes, shown_fields
from parfem.analysis.shown import Shown, as_data, in_three_dimensions
from parfem.arrays import Array
from parfem.case.schema import Case
from parfem.case.values import canonical
from parfem.errors import InputError, SolverError, choices, place
from parfem.fem.fields import SCALAR
from parfem.fem.locate import locate
from parfem.mesh.mesh import Mesh
from parfem.models.model import Model, Solution
from parfem.output.results import peak_megabytes, write_result
from parfem.parallel.collective import largest
from parfem.parallel.journal import Journal, phase


class Result:
    """Public: `summary`, `evaluate` and `write`. All ranks must make the same calls."""

    def __init__(self, case: Case, model: Model, solution: Solution, journal: Journal, outline: Mesh) -> None:
        """`outline` is the solution's mesh with the curves that its element may have dropped."""
        self._case, self._model, self._solution, self._shown = case, model, solution, Shown(solution)
        self._cell_fields: dict[str, Array] = {}
        mesh, self._outline = solution.mesh, outline
        if not np.isfinite(solution.compliance):
            raise SolverError("The solution is not finite. Check the sizes of the loads and of the material constants.")
        with phase("output"):
            self.summary: dict[str, Any] = {
                **heading(mesh.comm),
                "case": describe_case(case, model),
                "mesh": describe_mesh(mesh),
                "unknowns": solution.unknowns,
                "solver": solution.report,
                "compliance": solution.compliance,
                "probes": self._probes(),
                "reactions": _plain(solution.reactions()),
                **({"errors": _plain(solution.errors())} if solution.errors else {}),
            }
            model.review(solution, self.summary["reactions"])
            if estimate_method(case, model):
                estimate, self.summary["estimate"] = estimate_error(case, model, solution, self._shown)
                self._cell_fields["error_estimate"] = estimate.cells
        timings = journal.timings()
        self.summary["timings"] = dict(zip(timings, largest(mesh.comm, list(timings.values())).tolist(), strict=True))
        self.summary["memory"] = {"peak_mb": mesh.comm.allgather(peak_megabytes())}
        self.summary["warnings"] = list(journal.warnings)

    def evaluate(self, field: str, points: Any) -> Array:
        """A field at points (n, dim): an array (n,) for a scalar, (n, dim) for a vector, (n, 3, 3) for a tensor."""
        fields, mesh = self._solution.fields, self._solution.mesh
        if (name := canonical(field)) not in fields:
            raise InputError(f'There is no field "{field}". {choices(name, fields)}')
        try:
            points = np.array(points, float)
        except (TypeError, ValueError):
            points = np.zeros(0)
        if points.ndim != 2 or points.shape[1] != mesh.dim or not np.isfinite(points).all():
            raise InputError(f"The points must be a list of rows of {mesh.dim} finite number(s).")
        located = locate(mesh, points, self._outline)
        if not located.found.all():
            raise InputError(f"The point {place(points[located.found.argmin()])} lies outside the mesh.")
        values, components = self._shown.at(name, located), fields[name].components
        if components == SCALAR:
            return values[:, 0]
        return values if len(components[0]) == 1 else in_three_dimensions(values, components).reshape(-1, 3, 3)

    def write(self, folder: str | os.PathLike[str], plot: bool = False) -> None:
        """Writes summary.json, solution.xdmf and solution.h5, and with `plot` solution.png."""
        start, names = time.perf_counter(), shown_fields(self._model)
        with phase("output"):
            snapshot = self._shown.snapshot(names, self._case.title or "", self._cell_fields)
        seconds = largest(snapshot.mesh.comm, time.perf_counter() - start)
        for name in ("output", "total"):
            self.summary["timings"][name] += seconds
        write_result(Path(folder), self.summary, snapshot, plot)

    def _probes(self) -> dict[str, Any]:
        if not self._case.probe:
            return {}
        mesh, fields = self._solution.mesh, self._solution.fields
        located = locate_probes(self._model, mesh, self._outline)
        values = {name: self._shown.at(name, located) for name in fields}
        return {
            probe.name: {name: as_data(values[name][row], field.components) for name, field in fields.items()}
            for row, probe in enumerate(self._case.probe)
        }


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value
