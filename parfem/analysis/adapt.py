"""Solves, estimates, marks and refines, until the estimate is small enough."""

import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from parfem.analysis.arguments import checked, working_in
from parfem.analysis.levels import as_level, rates
from parfem.analysis.marking import bulk
from parfem.analysis.result import Result
from parfem.analysis.resume import describe_inputs, restore
from parfem.analysis.run import Run
from parfem.analysis.sizes import Size, refuse_too_large
from parfem.analysis.study import report_page
from parfem.case.load import CaseLike, load_case
from parfem.case.schema import Case
from parfem.errors import InputError, ParfemError, place
from parfem.fem.points import in_cells
from parfem.mesh.bisect import bisect
from parfem.mesh.mesh import Mesh
from parfem.output.checkpoint import Refinements
from parfem.output.figures import can_draw
from parfem.output.files import FORMAT, as_plain
from parfem.output.folder import OutputFolder
from parfem.output.inventory import STUDY
from parfem.output.study import PICTURE, REPORT, RunData, draft_study
from parfem.parallel.collective import anywhere, first, release_memory
from parfem.parallel.journal import warn
from parfem.parallel.runtime import Comm

TOLERANCE = 0.01
MAX_UNKNOWNS = 1_000_000
MAX_LEVELS = 100
_NUMBER = (int, float, np.integer, np.floating)
_BULK = 0.5  # of the squared estimate, in the marked cells
# On fewer cells, a recovered stress can equal the computed one however wrong both are.
_FEWEST_CELLS = 100
_SMALLEST_CELL = 1e-9  # of the body: below it, round-off spoils the cell's shape
_SECONDS_BETWEEN_SOLUTIONS = 20.0
_UNMET = "is not shown to be met"


def adapt(
    case: CaseLike,
    tolerance: float = TOLERANCE,
    max_unknowns: int = MAX_UNKNOWNS,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    comm: Comm | None = None,
) -> dict[str, Any]:
    """Refines from mesh.refine on until estimate.relative meets the tolerance, and returns what study.json holds.

    Collective. If a limit comes first, the run's "converged" is false and there is a warning. With `output`, the
    files are saved in that folder, and `resume` goes on from the last level that it has.
    """
    case, folder, comm = checked(case, output, comm, resume)
    with working_in(comm, folder, "adapt") as output_folder:
        work = Adaptation(case, tolerance, max_unknowns, output_folder, resume, comm)
        work.refine()
    if work.shortfall:
        warnings.warn(work.shortfall, RuntimeWarning, stacklevel=2)
    return as_plain({"format": FORMAT, "runs": [work.run]})


class Adaptation:
    """An Adaptation is one adaptive run. Its constructor refuses bad input, and `refine` does the work. Collective."""

    def __init__(
        self,
        case: Case,
        tolerance: float,
        max_unknowns: int,
        output: OutputFolder | None,
        resume: bool,
        comm: Comm,
        report: bool = False,
    ) -> None:
        if not (isinstance(tolerance, _NUMBER) and 0 < tolerance < 1):
            raise InputError(f"The tolerance is a fraction between 0 and 1, such as 0.01 for 1 %, not {tolerance!r}.")
        if not (isinstance(max_unknowns, _NUMBER) and isfinite(max_unknowns) and max_unknowns >= 1):
            raise InputError(f"The most unknowns must be a positive number, such as 1000000, not {max_unknowns!r}.")
        if case.periodic:
            raise InputError(
                f"{case.periodic[0].label}: local refinement would leave periodic sides with meshes that do not match. "
                "Refine everywhere with parfem study."
            )
        if "estimate" not in case.given:
            case = load_case(case, {"estimate.method": "recovery"})
        self._case = case
        self._output = output
        self._report = report
        self._comm = comm
        self._tolerance = float(tolerance)
        self._max_unknowns = int(max_unknowns)
        self._hierarchy = hierarchy = Run(case, comm, unknowns=self._max_unknowns)
        if not hierarchy.mesh.cell.is_simplex:
            simplex = "triangle" if hierarchy.mesh.dim == 2 else "tetrahedron"
            raise InputError(
                f"{case.mesh.label} has {hierarchy.mesh.cell.plural}, but only triangles and tetrahedra can be refined "
                f'locally. Use cell = "{simplex}" or a mesh file of those, or refine everywhere with parfem study.'
            )
        if (start := hierarchy.size.unknowns(hierarchy.model)["total"]) > self._max_unknowns:
            raise InputError(
                f"{case.mesh.label} starts with {start:,} unknowns, more than the limit of {self._max_unknowns:,}. "
                "Lower mesh.refine, or raise the limit."
            )
        self.run: RunData = {"settings": {}, "levels": [], "rates": {}, "limits": {}, "folder": "."}
        self.run |= {"tolerance": self._tolerance, "max_unknowns": self._max_unknowns, "converged": False}
        self._refinements = Refinements()
        if output is not None:
            self.run["inputs"] = describe_inputs(case, comm, {})
            if resume:
                restore(comm, output.path / STUDY, [self.run])
                self._refinements.read(comm, output.path, len(self.run["levels"]) - 1)
        self._is_on_disk = bool(self.run["levels"])
        self.shortfall: str | None = None  # why the tolerance was not met
        self.files: list[str] = []
        self._is_at_limit = False
        self._written = time.perf_counter()

    def refine(
        self, show: Callable[[RunData, int], None] = lambda *_: None, checkpoint: Callable[[], None] = lambda: None
    ) -> None:
        """Solves and refines until the tolerance is met or a limit is reached.

        `show` is called with each level's index. `checkpoint` is called before the next level, and may raise Stopped.
        """
        if self.run["levels"]:
            result = self._replay(show)
        else:
            result = self._hierarchy.solve_at(self._case.mesh.refine)
            self._record(result, show)
        while True:
            mesh = self._hierarchy.mesh
            try:
                checkpoint()
                child = self._next_mesh(result)
                if child is None:
                    break
                self._save(result, mesh, is_last=False)
                release_memory(self._comm)
                result = self._hierarchy.solve_on(child)
            except ParfemError as error:
                self.run["error"] = str(error)
                self._save(result, mesh, is_last=True)
                raise
            self._record(result, show)
        if self.shortfall:
            warn(self.shortfall)
            for summary in (result.summary, self.run["levels"][-1]):
                summary["warnings"].append(self.shortfall)
        self._save(result, mesh, is_last=True)

    def _record(self, result: Result, show: Callable[[RunData, int], None]) -> None:
        levels = self.run["levels"]
        levels.append(as_level(result))
        self.run["rates"] = rates(levels)
        show(self.run, len(levels) - 1)

    def _replay(self, show: Callable[[RunData, int], None]) -> Result:
        """Rebuilds the saved meshes from their marks, and solves the last one again for its cells' errors."""
        hierarchy = self._hierarchy
        levels = self.run["levels"]
        self.run["rates"] = rates(levels)
        levels[-1]["warnings"] = [text for text in levels[-1]["warnings"] if _UNMET not in text]
        for index in range(len(levels)):
            show(self.run, index)
        hierarchy.refine_to(self._case.mesh.refine)
        for index in range(len(levels) - 1):
            hierarchy.pass_through(partial(self._bisect_as_saved, index))
        if hierarchy.mesh.total_cells != levels[-1]["mesh"]["cells"]:
            raise InputError(f"Cannot resume: {Refinements.FILE} does not give the mesh of {STUDY}. Start afresh.")
        return hierarchy.solve_at(hierarchy.level)

    def _bisect_as_saved(self, index: int, mesh: Mesh) -> Mesh:
        return bisect(mesh, self._refinements.marked(index, mesh), every_edge=True)

    def _next_mesh(self, result: Result) -> Mesh | None:
        """Marks cells by their errors and returns the bisected mesh, or None if the run has converged or must stop."""
        mesh = self._hierarchy.mesh
        model = self._hierarchy.model
        estimate = result.summary["estimate"]
        errors = result._cell_fields["error_estimate"]
        relative = estimate["relative"]
        is_met = relative <= self._tolerance if relative else estimate["energy"] == 0
        is_trusted = estimate["guaranteed"] or mesh.total_cells >= _FEWEST_CELLS
        if is_met and is_trusted:
            self.run["converged"] = True
            return None
        if reason := self._reason_to_stop(mesh):
            return self._give_up(relative, reason)
        if is_met or not relative:
            errors = np.ones(len(errors))
            fractions = [1.0]
        else:
            # Halving a cell removes about 3/4 of its squared error, so the last step need not overshoot.
            first_fraction = min(_BULK, 0.05 + (1 - (self._tolerance / relative) ** 2) / 0.6)
            fractions = [first_fraction / 2**halvings for halvings in range(4)]
        for fraction in fractions:
            marked = bulk(self._comm, errors, fraction)
            child = bisect(mesh, marked, every_edge=True)
            size = Size.of(child)
            if size.unknowns(model)["total"] <= self._max_unknowns:
                try:
                    refuse_too_large(self._comm, size, model, self._hierarchy.solver.iterative, "the next level")
                except InputError as error:
                    return self._give_up(relative, f"{str(error).partition('. ')[0]}. Run on more nodes.")
                if self._output is not None:
                    self._refinements.add(mesh, marked)
                return child
            self._is_at_limit = True
        return self._give_up(relative, self._reason_to_stop(mesh))

    def _reason_to_stop(self, mesh: Mesh) -> str:
        """Returns the limit that forbids refining this mesh, in words, or "" if there is none."""
        tiny = [
            place(points.x[points.diameter.argmin(), 0])
            for points in in_cells(mesh, 0)
            if points.diameter.min() < _SMALLEST_CELL * max(mesh.extent, 1e-3 * abs(mesh.bounds).max())
        ]
        if where := first(self._comm, tiny[0] if tiny else None):
            return (
                f"the cells at {where} cannot be made smaller. Under a point force or a point support, or where a "
                "prescribed value jumps, the energy is infinite: spread it over its real area."
            )
        if self._is_at_limit:
            return f"a finer mesh would pass the limit of {self._max_unknowns:,} unknowns. Raise --max-unknowns."
        return f"{MAX_LEVELS} levels are the limit." if len(self.run["levels"]) >= MAX_LEVELS else ""

    def _give_up(self, relative: float | None, reason: str) -> Mesh | None:
        state = "" if relative is None else f" (the estimate is {relative:.3g})"
        self.shortfall = f"The tolerance {self._tolerance:g} {_UNMET}{state}: {reason}"
        return None

    def _save(self, result: Result, mesh: Mesh, is_last: bool) -> None:
        """Saves the levels and the latest solution together, so that they agree. Quick levels wait for a later save."""
        is_due = anywhere(self._comm, is_last or time.perf_counter() > self._written + _SECONDS_BETWEEN_SOLUTIONS)
        output = self._output
        if output is None or not is_due:
            return
        with output.as_one_change():
            result.write(output.path / self.run["folder"])
            self._save_levels(output, {})
        self._written = time.perf_counter()
        if is_last and can_draw(self._comm, PICTURE):
            from parfem.output.adaptation import draw_adaptation

            more = {PICTURE: draw_adaptation(self.run, mesh, self._case.title or "")}
            if self._report:
                more[REPORT] = report_page(self._comm, [self.run], {0: result._pictures()}, more[PICTURE])
            self._save_levels(output, more)

    def _save_levels(self, output: OutputFolder, more: dict[str, bytes]) -> None:
        with output.new_set(output.path, STUDY, continues=self._is_on_disk) as files:
            self._refinements.draft(files)
            draft_study(files, [self.run], more)
        self._is_on_disk = True
        self.files = [STUDY, "study.csv", *more, (Path(self.run["folder"]) / "solution.xdmf").as_posix()]
