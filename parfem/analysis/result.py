"""The result of a solve: its summary, its fields at points, and its files."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parfem.analysis.checks import run_checks, warn_of_findings
from parfem.analysis.describe import describe_case, describe_mesh, heading
from parfem.analysis.estimate import element_order, estimate_error, estimate_method
from parfem.analysis.postprocessing import Postprocessor, as_data, in_three_dimensions
from parfem.analysis.requests import line_points, locate_line, locate_probes, pictured_field, written_fields
from parfem.analysis.totals import names_with_maxima, totals
from parfem.arrays import Array
from parfem.case.schema import Case, LineTable
from parfem.case.values import canonical
from parfem.errors import InputError, SolverError, choices, place
from parfem.fem.fields import SCALAR
from parfem.fem.locate import Located, locate
from parfem.mesh.mesh import Mesh
from parfem.models.model import Model, Solution
from parfem.output.digest import material_title
from parfem.output.figures import can_draw
from parfem.output.files import as_plain
from parfem.output.lines import Line, draw_line, line_table
from parfem.output.results import peak_megabytes, write_result
from parfem.parallel.collective import largest, together
from parfem.parallel.journal import Journal, phase


class Result:
    """A result offers `summary`, `evaluate` and `write`. All ranks must make the same calls."""

    def __init__(
        self, case: Case, model: Model, solution: Solution, journal: Journal, outline: Mesh, is_final: bool = True
    ) -> None:
        """Sums up and checks a solution. `outline` is its mesh with the curves that its element may have dropped.

        A result that is not final will be followed by finer ones, so nobody is warned that its mesh is too coarse.
        """
        self._case = case
        self._model = model
        self._solution = solution
        self._outline = outline
        self._postprocessor = Postprocessor(solution)
        self._cell_fields: dict[str, Array] = {}
        comm = solution.mesh.comm
        if not np.isfinite(solution.compliance):
            raise SolverError("The solution is not finite. Check the sizes of the loads and of the material constants.")
        with phase("output"):
            self.summary = self._summarise()
            if is_final:
                warn_of_findings(model, self.summary)
        timings = journal.timings()
        self.summary["timings"] = dict(zip(timings, largest(comm, list(timings.values())).tolist(), strict=True))
        self.summary["memory"] = {"peak_mb": comm.allgather(peak_megabytes())}
        self.summary["warnings"] = list(journal.warnings)

    def evaluate(self, field: str, points: Any) -> Array:
        """Returns a field at points (n, dim): (n,) for a scalar, (n, dim) for a vector, (n, 3, 3) for a tensor."""
        fields = self._solution.fields
        mesh = self._solution.mesh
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
        values = self._postprocessor.at(name, located)
        components = fields[name].components
        if components == SCALAR:
            return values[:, 0]
        return values if len(components[0]) == 1 else in_three_dimensions(values, components).reshape(-1, 3, 3)

    def write(self, folder: str | os.PathLike[str], plot: bool = False, report: bool = False) -> None:
        """Writes summary.json, solution.xdmf, solution.h5, and lines/ if the case has lines.

        `plot` adds solution.png. `report` adds that and report.html.
        """
        case = self._case
        comm = self._solution.mesh.comm
        start = time.perf_counter()
        with phase("output"):
            names = written_fields(self._model)
            snapshot = self._postprocessor.snapshot(names, case.title or "", self._cell_fields, case.output.order or 1)
            more = self._line_files()
            if plot or report:
                more["solution.png"] = self._picture()
            if report:
                from parfem.output.report import solve_report

                more["report.html"] = solve_report(as_plain(self.summary), self._pictures(more))
        seconds = largest(comm, time.perf_counter() - start)
        for name in ("output", "total"):
            self.summary["timings"][name] += seconds
        write_result(Path(folder), self.summary, snapshot, more=more)

    def _summarise(self) -> dict[str, Any]:
        """Returns the summary with its checks, but without timings, memory and warnings."""
        case = self._case
        model = self._model
        solution = self._solution
        postprocessor = self._postprocessor
        written = written_fields(model)
        probed = solution.fields if case.probe or case.line else ()
        postprocessor.prepare(
            [*names_with_maxima(solution), *probed, *(postprocessor.all_names if written is None else written)], True
        )
        probes = locate_probes(model, solution.mesh, self._outline)
        summary = {
            **heading(solution.mesh.comm),
            "case": describe_case(case, model),
            "mesh": describe_mesh(solution.mesh),
            "unknowns": solution.unknowns,
            "solver": solution.report,
            "compliance": solution.compliance,
            **totals(case, solution, postprocessor),
            "probes": self._probes(probes),
            "reactions": _plain(solution.reactions()),
            **_plain(solution.tables()),
            **({"errors": _plain(solution.errors())} if solution.errors else {}),
        }
        model.review(solution, summary["reactions"])
        if estimate_method(case, model):
            estimate, summary["estimate"] = estimate_error(case, model, solution, postprocessor)
            self._cell_fields["error_estimate"] = estimate.cells
        summary["checks"] = run_checks(model, solution, postprocessor, self._outline, probes, summary)
        return summary

    def _probes(self, located: Located) -> dict[str, Any]:
        """Returns the fields at each probe, by its name.

        A probe between materials has the values in the first of them, and under "sides" those in each.
        """
        if not located.count:
            return {}
        probes = self._values_at(located, None)
        if len(self._case.material) > 1:
            located = Located(located.mesh, np.array([table.at for table in self._case.probe]), each_material=True)
        touches = located.regions
        for region in np.flatnonzero(touches[touches.sum(axis=1) > 1].any(axis=0)).tolist():
            sides = self._values_at(located, np.full(located.count, region))
            for probe, side, row in zip(probes, sides, touches, strict=True):
                if row[region] and row.sum() > 1:
                    probe.setdefault("sides", []).append({"region": region, **side})
        return {table.name: probe for table, probe in zip(self._case.probe, probes, strict=True)}

    def _values_at(self, located: Located, regions: Array | None) -> list[dict[str, Any]]:
        fields = self._solution.fields
        values = {name: self._postprocessor.at(name, located, regions) for name in fields}
        return [
            {name: as_data(values[name][row], field.components) for name, field in fields.items()}
            for row in range(located.count)
        ]

    def _line(self, table: LineTable) -> Line:
        """Samples all fields along a line of the case."""
        located = locate_line(table, self._solution.mesh, self._outline)
        fields = {}
        for name, field in self._solution.fields.items():
            is_vector = len(field.components[0]) == 1
            components = map(str, range(len(field.components))) if is_vector else field.components
            fields[name] = dict(zip(components, self._postprocessor.at(name, located).T, strict=True))
        return Line(table.name, line_points(table), np.where(located.found, located.regions.argmax(axis=1), -1), fields)

    def _line_files(self) -> dict[str, bytes]:
        """Returns the table and the plot of each line by their paths. Only rank 0 has their contents."""
        comm = self._solution.mesh.comm
        lines = [self._line(table) for table in self._case.line]
        makers = {"csv": line_table}
        if lines and can_draw(comm, "The plot of a line"):
            makers["png"] = draw_line
        with together(comm):
            return {
                f"lines/{line.name}.{suffix}": make(line) if comm.rank == 0 else b""
                for line in lines
                for suffix, make in makers.items()
            }

    def _picture(self) -> bytes:
        """Draws solution.png."""
        from parfem.output.picture import default_field, draw
        from parfem.output.raster import shows_curves

        field = pictured_field(self._model) or default_field(self._solution.fields)
        names = ["displacement", "deflection", field.partition(".")[0]]
        order = 2 if element_order(self._model) > 1 and shows_curves(self._solution.mesh) else 1
        snapshot = self._postprocessor.snapshot(names, self._case.title or "", self._cell_fields, order)
        is_finite = self._case.model.type == "hyperelasticity"
        return draw(snapshot, field, self._materials, is_finite, self._solution.obstacles)

    def _pictures(self, drawn: Mapping[str, bytes] | None = None) -> dict[str, bytes]:
        """Returns the pictures of a report, on rank 0. `drawn` has solution.png and the lines' files, if they exist."""
        from parfem.analysis.marks import boundary_marks
        from parfem.output.setup_picture import draw_setup

        files = drawn or {"solution.png": self._picture(), **self._line_files()}
        marks = boundary_marks(self._model, self._outline)
        probes = {probe.name: probe.at for probe in self._case.probe}
        pictures = {name.removesuffix(".png"): data for name, data in files.items() if name.endswith(".png")}
        return {"mesh": draw_setup(self._outline, self._materials, marks, probes), **pictures}

    @property
    def _materials(self) -> list[str]:
        return [material_title(self.summary, region) for region in range(len(self._case.material))]


def _plain(value: Any) -> Any:
    """Returns a copy with lists in place of arrays."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
