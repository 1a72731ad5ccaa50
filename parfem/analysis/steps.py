"""Saves the load steps of a solve as they are reached, and gives the last one back to a run that resumes.

They go into unfinished/, and move to steps/ as part of the result. So an earlier result stays whole until then,
and nothing short of the full load is ever taken for the result.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from parfem.analysis.load_curves import load_panels
from parfem.analysis.postprocessing import Postprocessor
from parfem.analysis.requests import locate_probes, written_fields
from parfem.analysis.result import Result
from parfem.analysis.resume import describe_inputs, differences
from parfem.analysis.run import Run
from parfem.analysis.totals import stored_energy
from parfem.arrays import Array
from parfem.errors import InputError
from parfem.fem.nonlinear import NonlinearProblem, State
from parfem.models.solid.continuum import Continuum
from parfem.output.checkpoint import Checkpoint, read_notes
from parfem.output.figures import can_draw
from parfem.output.files import as_plain, write_bytes, write_json, writing
from parfem.output.folder import OutputFolder
from parfem.output.inventory import STEP_FILES, SUMMARY
from parfem.output.load_curve import Step, draw_load_curve, load_table
from parfem.output.replacement import EARLIER, unused_name
from parfem.output.series import TimeSeries
from parfem.output.transaction import commit
from parfem.output.xdmf import write_xdmf
from parfem.parallel.collective import largest, on_root
from parfem.parallel.journal import Journal, phase, progress

_STATE = "resume.h5"
_TABLE = "load-displacement.csv"
_PLOT = "load-displacement.png"
_LAST = "last-good-state"
_LAST_FILES = (f"{_LAST}.xdmf", f"{_LAST}.json", f"{_LAST}.h5")


class SavedSteps:
    """SavedSteps is the solver's Recorder: it writes the load steps to the output folder. Every call is collective."""

    def __init__(self, run: Run, output: OutputFolder, resume: bool) -> None:
        self._run = run
        self._case = run.case
        self._model = run.model
        self._comm = run.comm
        self._output = output
        self._order = run.case.output.order or 1
        self._unfinished = output.path / "unfinished"
        self._saved = read_notes(self._comm, self._unfinished / _STATE) if resume else None
        if self._saved and (changes := list(differences("", self._saved["inputs"], self._inputs))):
            raise InputError(
                f"Cannot resume {self._unfinished}: {'; '.join(changes[:5])}. Undo that, or start afresh without "
                "--resume, in another folder (-o) if you want to keep these steps."
            )
        if resume and not self._saved:
            progress("there is no unfinished run to resume, so this one starts afresh")
        self._steps: list[Step] = self._saved["steps"] if self._saved else []
        self._series = TimeSeries(self._comm, self._unfinished, "steps", resume=bool(self._steps))
        self._checkpoint: Checkpoint | None = None

    def restored(self, problem: NonlinearProblem) -> tuple[State, dict[str, int]] | None:
        if not self._saved:
            return None
        state = State(self._saved["load_factor"], *self._begin(problem).read())
        poses = self._saved.get("free_poses")
        return replace(state, free_poses=None if poses is None else np.array(poses)), self._saved["counts"]

    def reached(self, problem: NonlinearProblem, state: State, report: dict[str, Any], is_asked_for: bool) -> None:
        if problem.steps is None and state.load == 1:
            return
        with phase("output"):
            checkpoint = self._begin(problem)
            if problem.steps is not None and is_asked_for:
                if not self._steps and state.load > 0:
                    self._add(problem, State(0.0, *(0 * function for function in _functions(state))))
                self._add(problem, state)
            counts = {name: report[name] for name in ("load_steps", "newton_iterations")}
            notes = {"inputs": self._inputs, "load_factor": state.load, "counts": counts, "steps": self._steps}
            if state.free_poses is not None:
                notes["free_poses"] = state.free_poses.tolist()
            checkpoint.write(_functions(state), notes)

    def stuck(self, problem: NonlinearProblem, state: State, report: dict[str, Any]) -> str:
        if state.load == problem.start:
            return ""
        self._begin(problem)
        mark = f"NOT THE SOLUTION: only {100 * max(state.load, 0):.4g}% of the load was reached"
        solution = problem.solution(state, report)
        summary = Result(self._case, self._model, solution, Journal(warnings=[mark]), self._run.mesh).summary
        write_xdmf(
            self._unfinished,
            _LAST,
            Postprocessor(solution).snapshot(written_fields(self._model), mark, {}, self._order),
        )
        write_json(self._comm, self._unfinished / f"{_LAST}.json", summary)
        self._draw(mark)
        return f"The last good state is kept as {self._unfinished / _LAST}.xdmf; it is not the solution."

    @contextmanager
    def joining_result(self) -> Iterator[None]:
        """Moves the steps into steps/ in the same change as the result that is written inside the block."""
        self._draw(self._case.title or "")
        with self._output.as_one_change():
            yield
            found = on_root(self._comm, lambda: _matching(self._unfinished, *STEP_FILES)) if self._steps else []
            self._output.attach(SUMMARY, {f"steps/{path.name}": path for path in found})
        if self._checkpoint is not None or self._saved or self._unfinished_run() == "this case":
            on_root(self._comm, lambda: _remove(self._unfinished, _STATE, *_LAST_FILES, *STEP_FILES))

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        """Returns what the steps depend on. The solver is left out, so a run that gave up may resume with another."""
        return {key: value for key, value in describe_inputs(self._case, self._comm, {}).items() if key != "solver"}

    def _begin(self, problem: NonlinearProblem) -> Checkpoint:
        """Returns the checkpoint. The first call removes outdated files, and sets aside the steps of another case."""
        self._output.check_lock()
        if self._checkpoint is None:
            if not self._saved and self._unfinished_run() == "another case":
                self._output.notes.append(on_root(self._comm, self._set_aside))
            outdated = _LAST_FILES if self._saved else (_STATE, *_LAST_FILES, *STEP_FILES)
            on_root(self._comm, lambda: _remove(self._unfinished, *outdated))
            spaces = [space for space in (problem.space, problem.pressures) if space]
            self._checkpoint = Checkpoint(self._unfinished / _STATE, spaces)
        return self._checkpoint

    def _unfinished_run(self) -> Literal["this case", "another case"] | None:
        """Tells whose steps unfinished/ holds, if any."""
        try:
            notes = read_notes(self._comm, self._unfinished / _STATE)
        except InputError:
            return "another case"
        if notes is None:
            return None
        return "another case" if any(differences("", notes["inputs"], self._inputs)) else "this case"

    def _set_aside(self) -> str:
        """Moves the unfinished steps into earlier/, and returns a note for the user."""
        folder = self._output.path
        subfolder = unused_name(folder, f"{EARLIER}/solve-{{}}")
        paths = _matching(self._unfinished, _STATE, *_LAST_FILES, *STEP_FILES)
        with writing(folder):
            outdated = [f"unfinished/{path.name}" for path in paths]
            commit(folder, {f"{subfolder}/{name}": folder / name for name in outdated}, outdated)
        return (
            f"The unfinished steps of another case are now in {folder / subfolder}/, where --resume finds them with -o."
        )

    def _add(self, problem: NonlinearProblem, state: State) -> None:
        """Appends a state to the time series and to the load-displacement table."""
        case = self._case
        solution = problem.solution(state, {})
        postprocessor = Postprocessor(solution)
        mesh = solution.mesh
        self._series.append(
            state.load, postprocessor.snapshot(written_fields(self._model), case.title or "", {}, self._order)
        )
        located = locate_probes(self._model, mesh, self._run.mesh)
        displacements = postprocessor.at("displacement", located).tolist() if case.probe else []
        farthest = np.linalg.norm(state.primary.reshape(-1, mesh.dim), axis=1).max(initial=0.0)
        energy = stored_energy(postprocessor)
        self._steps.append(
            {
                "load_factor": state.load,
                "largest_displacement": largest(self._comm, farthest),
                "compliance": solution.compliance,
                "probes": {probe.name: {"displacement": u} for probe, u in zip(case.probe, displacements, strict=True)},
                "reactions": {name: force.tolist() for name, force in solution.reactions().items()},
                **{name: as_plain(table) for name, table in solution.tables().items() if name in ("moments", "rigid")},
                **({} if energy is None else {"energy": energy}),
            }
        )
        write_bytes(self._comm, self._unfinished / _TABLE, load_table(self._steps))

    def _draw(self, title: str) -> None:
        if self._steps and can_draw(self._comm, _PLOT):
            model = self._model
            assert isinstance(model, Continuum)
            picture = on_root(self._comm, lambda: draw_load_curve(load_panels(model.solid, self._steps), title))
            write_bytes(self._comm, self._unfinished / _PLOT, picture)


def _functions(state: State) -> list[Array]:
    return [function for function in (state.primary, state.multiplier) if function is not None]


def _matching(folder: Path, *patterns: str) -> list[Path]:
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]


def _remove(folder: Path, *patterns: str) -> None:
    """Removes only these files, since users may keep their own there, and then the folder if it is empty."""
    with writing(folder):
        for path in _matching(folder, *patterns):
            path.unlink()
    with suppress(OSError):
        folder.rmdir()
