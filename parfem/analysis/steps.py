"""Saves the load steps of a solve as they are reached, and gives the last one back to a run that resumes.

They go into unfinished/, and move to steps/ once the result is written. So an earlier result stays whole until then,
and nothing short of the full load is ever taken for the result.
"""

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parfem.analysis.requests import locate_probes, shown_fields
from parfem.analysis.result import Result
from parfem.analysis.resume import describe_inputs, differences
from parfem.analysis.run import Run
from parfem.analysis.shown import Shown
from parfem.errors import InputError
from parfem.fem.nonlinear import NonlinearProblem, State
from parfem.output.checkpoint import Checkpoint, read_notes
from parfem.output.figures import can_draw
from parfem.output.files import write_bytes, write_json, writing
from parfem.output.load_curve import Step, draw_load_curve, load_table
from parfem.output.series import TimeSeries
from parfem.output.xdmf import write_xdmf
from parfem.parallel.collective import largest, on_root
from parfem.parallel.journal import Journal, phase, progress

_STATE, _TABLE, _PLOT, _LAST = "resume.h5", "load-displacement.csv", "load-displacement.png", "last-good-state"
_SERIES_FILES = ("steps-[0-9][0-9][0-9][0-9].h5", _TABLE, _PLOT, "steps.xdmf")
_LAST_FILES = (f"{_LAST}.xdmf", f"{_LAST}.json", f"{_LAST}.h5")


class SavedSteps:
    """The solver's Recorder. Every call is collective."""

    def __init__(self, run: Run, folder: Path, resume: bool) -> None:
        self._run, self._case, self._model, self._comm = run, run.case, run.model, run.comm
        self._unfinished, self._finished = folder / "unfinished", folder / "steps"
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
        return State(self._saved["load_factor"], *self._begin(problem).read()), self._saved["counts"]

    def reached(self, problem: NonlinearProblem, state: State, report: dict[str, Any], is_asked_for: bool) -> None:
        if problem.steps is None and state.load == 1:
            return
        with phase("output"):
            checkpoint = self._begin(problem)
            if problem.steps is not None and is_asked_for:
                if not self._steps:
                    self._add(problem, State(0.0, *(0 * function for function in _functions(state))))
                self._add(problem, state)
            counts = {name: report[name] for name in ("load_steps", "newton_iterations")}
            notes = {"inputs": self._inputs, "load_factor": state.load, "counts": counts, "steps": self._steps}
            checkpoint.write(_functions(state), notes)

    def stuck(self, problem: NonlinearProblem, state: State, report: dict[str, Any]) -> str:
        if state.load == 0:
            return ""
        self._begin(problem)
        mark = f"NOT THE SOLUTION: only {100 * state.load:.4g}% of the load was reached"
        solution = problem.solution(state, report)
        summary = Result(self._case, self._model, solution, Journal(warnings=[mark]), self._run.mesh).summary
        write_xdmf(self._unfinished, _LAST, Shown(solution).snapshot(shown_fields(self._model), mark, {}))
        write_json(self._comm, self._unfinished / f"{_LAST}.json", summary)
        self._draw(mark)
        return f"The last good state is kept as {self._unfinished / _LAST}.xdmf; it is not the solution."

    def finish(self) -> list[str]:
        """After the result is written: replaces the steps of any earlier result. Gives the names of the new files."""
        self._draw(self._case.title or "")

        def move() -> list[str]:
            _remove(self._finished, *_SERIES_FILES)
            _remove(self._unfinished, _STATE, *_LAST_FILES)
            kept = [path for pattern in _SERIES_FILES if self._steps for path in self._unfinished.glob(pattern)]
            with writing(self._finished):
                for path in kept:
                    self._finished.mkdir(exist_ok=True)
                    path.replace(self._finished / path.name)
            _remove(self._unfinished, *_SERIES_FILES)
            for folder in (self._unfinished, self._finished):
                with suppress(OSError):
                    folder.rmdir()  # if it is empty
            return [f"{self._finished.name}/{path.name}" for path in reversed(kept) if path.suffix != ".h5"]

        return on_root(self._comm, move)

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        """A run that gave up may be resumed with another solver."""
        return {key: value for key, value in describe_inputs(self._case, self._comm, {}).items() if key != "solver"}

    def _begin(self, problem: NonlinearProblem) -> Checkpoint:
        if self._checkpoint is None:
            outdated = _LAST_FILES if self._saved else (_STATE, *_LAST_FILES, *_SERIES_FILES)
            on_root(self._comm, lambda: _remove(self._unfinished, *outdated))
            spaces = [space for space in (problem.space, problem.pressures) if space]
            self._checkpoint = Checkpoint(self._unfinished / _STATE, spaces)
        return self._checkpoint

    def _add(self, problem: NonlinearProblem, state: State) -> None:
        case, solution = self._case, problem.solution(state, {})
        shown, mesh = Shown(solution), solution.mesh
        self._series.append(state.load, shown.snapshot(shown_fields(self._model), case.title or "", {}))
        located = locate_probes(self._model, mesh, self._run.mesh)
        moves = shown.at("displacement", located).tolist() if case.probe else []
        farthest = np.linalg.norm(state.primary.reshape(-1, mesh.dim), axis=1).max(initial=0.0)
        self._steps.append(
            {
                "load_factor": state.load,
                "largest_displacement": largest(self._comm, farthest),
                "compliance": solution.compliance,
                "probes": {probe.name: {"displacement": move} for probe, move in zip(case.probe, moves, strict=True)},
                "reactions": {name: force.tolist() for name, force in solution.reactions().items()},
            }
        )
        write_bytes(self._comm, self._unfinished / _TABLE, load_table(self._steps))

    def _draw(self, title: str) -> None:
        if self._steps and can_draw(self._comm, _PLOT):
            picture = on_root(self._comm, lambda: draw_load_curve(self._steps, title))
            write_bytes(self._comm, self._unfinished / _PLOT, picture)


def _functions(state: State) -> list[Any]:
    return [function for function in (state.primary, state.multiplier) if function is not None]


def _remove(folder: Path, *patterns: str) -> None:
    """Only files of ours: users may keep their own there."""
    with writing(folder):
        for path in [path for pattern in patterns for path in folder.glob(pattern)]:
            path.unlink()
