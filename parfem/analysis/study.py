"""Solves a case on finer and finer meshes, for every combination of some settings."""

import hashlib
import os
import re
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, Protocol

from parfem.analysis.arguments import checked, working_in
from parfem.analysis.levels import as_level, limits, rates
from parfem.analysis.resume import describe_inputs, restore
from parfem.analysis.run import Run
from parfem.case.load import CaseLike, load_case
from parfem.case.schema import Case
from parfem.errors import InputError, ParfemError, SolverError
from parfem.output.figures import can_draw
from parfem.output.files import FORMAT, as_json, as_plain
from parfem.output.folder import OutputFolder
from parfem.output.inventory import STUDY
from parfem.output.study import PICTURE, REPORT, RunData, run_title, save_study
from parfem.output.tables import as_text
from parfem.parallel.collective import anywhere, release_memory, together
from parfem.parallel.journal import warn
from parfem.parallel.runtime import Comm
from parfem.parallel.stopping import Stopped

MAX_LEVELS = 25
MAX_COMBINATIONS = 1000
# A picture takes about a second, so quick levels share one.
_SECONDS_BETWEEN_PICTURES = 20.0


def study(
    case: CaseLike,
    levels: int = 4,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    comm: Comm | None = None,
) -> dict[str, Any]:
    """Solves at mesh.refine and on the next finer levels, and returns what study.json holds. Collective.

    `vary` maps dotted keys to lists of values, and every combination is run. With `output`, the files are saved in
    that folder after each level, and `resume` keeps the levels that it has. A run that fails keeps its finished
    levels, gets an "error" and causes a warning; the error is raised only if no run has any level.
    """
    case, folder, comm = checked(case, output, comm, resume)
    with working_in(comm, folder, "study") as output_folder:
        work = Study(case, levels, vary or {}, output_folder, resume, comm)
        work.run()
    if work.failure and not any(run["levels"] for run in work.runs):
        raise work.failure
    if work.failure:
        warnings.warn(str(work.failure), RuntimeWarning, stacklevel=2)
    return as_plain({"format": FORMAT, "runs": work.runs})


class Observer(Protocol):
    """An Observer is told of a study's progress, to show it."""

    def begin(self, run: RunData) -> None:
        """Is called before a run goes on from the levels that it has."""

    def level(self, run: RunData, index: int) -> None: ...

    def end(self, run: RunData) -> None:
        """Is called after a run that has levels, whether or not it failed."""


class Study:
    """A Study has a run for each combination of settings.

    Its constructor refuses bad input, and `run` does the work. Both are collective.
    """

    def __init__(
        self,
        case: Case,
        levels: int,
        vary: Mapping[str, Sequence[Any]],
        output: OutputFolder | None,
        resume: bool,
        comm: Comm,
        report: bool = False,
    ) -> None:
        if isinstance(levels, bool) or levels not in range(1, MAX_LEVELS + 1):
            raise InputError(f"The number of levels must be a whole number from 1 to {MAX_LEVELS}, not {levels}.")
        self._title = case.title or ""
        self._levels = int(levels)
        self._output = output
        self._report = report
        self._pictures: dict[int, dict[str, bytes]] = {}  # of each run's finest level, for the report
        self._comm = comm
        self.runs: list[RunData] = []
        self.files: list[str] = []  # what the folder holds of this study
        self._cases: dict[int, Case] = {}
        self._failures: list[tuple[RunData, ParfemError]] = []
        self._drawn = time.perf_counter()
        digests: dict[Path, str] = {}
        for number, settings in enumerate(_combinations(vary)):
            run: RunData = {"settings": settings, "levels": [], "folder": _folder_name(settings)}
            self.runs.append(run)
            try:
                with together(comm):
                    varied = load_case(case, settings)
                if output is not None:
                    run["inputs"] = describe_inputs(varied, comm, digests)
                self._cases[number] = varied
            except InputError as error:
                self._fail(run, error)
        if not self._cases:
            raise self._failures[0][1]
        if resume and output is not None:
            restore(comm, output.path / STUDY, self.runs)
        self._is_on_disk = any(run["levels"] for run in self.runs)
        for run in self.runs:
            _add_rates_and_limits(run)
            if "error" in run:
                warn(f"{run_title(run)} is left out: {run['error']}")

    @property
    def failure(self) -> ParfemError | None:
        """Returns the errors of all runs that failed as one error, or None."""
        if not self._failures:
            return None
        first = self._failures[0][1]
        if len(self._failures) == len(self.runs) and all(str(error) == str(first) for _, error in self._failures):
            return first
        kind = SolverError if any(isinstance(error, SolverError) for _, error in self._failures) else InputError
        reasons = "".join(f"\n  {run_title(run)}: {error}" for run, error in self._failures)
        return kind(f"{len(self._failures)} of {len(self.runs)} combinations failed:{reasons}")

    def run(self, observer: Observer | None = None, checkpoint: Callable[[], None] = lambda: None) -> None:
        """Solves and saves every level. `checkpoint` is called on all ranks before each, and may raise Stopped."""
        try:
            for number, case in self._cases.items():
                run = self.runs[number]
                if observer:
                    observer.begin(run)
                self._solve_levels(number, case, observer, checkpoint)
                if len(self.runs) > 1 and "error" in run:
                    warn(f"{run_title(run)} stops with {len(run['levels'])} of {self._levels} levels: {run['error']}")
                if observer and run["levels"]:
                    observer.end(run)
                release_memory(self._comm)
        except Stopped:
            self._save(draw=True)
            raise
        self._save(draw=True)

    def _solve_levels(self, number: int, case: Case, observer: Observer | None, checkpoint: Callable[[], None]) -> None:
        """Solves and saves the levels that one run still lacks."""
        run = self.runs[number]
        levels = run["levels"]
        start = case.mesh.refine
        hierarchy = None
        if self._report and len(levels) >= self._levels:
            checkpoint()
            # The report's pictures need the finest solution itself, which no file restores.
            finest = start + len(levels) - 1
            self._pictures[number] = Run(case, self._comm, finest=finest).solve_at(finest)._pictures()
        while len(levels) < self._levels:
            checkpoint()
            try:
                hierarchy = hierarchy or Run(case, self._comm, finest=start + self._levels - 1)
                result = hierarchy.solve_at(start + len(levels))
            except (InputError, SolverError) as error:
                self._fail(run, error)
                return
            if self._report and len(levels) + 1 == self._levels:
                self._pictures[number] = result._pictures()
            with self._output.as_one_change() if self._output else nullcontext():
                if self._output is not None:
                    result.write(self._output.path / run["folder"])
                levels.append(as_level(result))
                del result
                _add_rates_and_limits(run)
                self._save()
            if anywhere(self._comm, time.perf_counter() > self._drawn + _SECONDS_BETWEEN_PICTURES):
                self._save(draw=True)
            if observer:
                observer.level(run, len(levels) - 1)

    def _fail(self, run: RunData, error: ParfemError) -> None:
        run["error"] = str(error)
        self._failures.append((run, type(error)(str(error))))  # without the traceback, which holds the matrices

    def _save(self, draw: bool = False) -> None:
        """Writes the study's files. A study without any level leaves the folder's earlier results alone."""
        if self._output is None or not any(run["levels"] for run in self.runs):
            return
        more = {}
        if draw and can_draw(self._comm, PICTURE, ", and run again with --resume"):
            from parfem.output.convergence import draw_study

            with together(self._comm):
                more[PICTURE] = draw_study(self.runs, self._title) if self._comm.rank == 0 else b""
            if self._report:
                more[REPORT] = report_page(self._comm, self.runs, self._pictures, more[PICTURE])
            self._drawn = time.perf_counter()
        save_study(self._comm, self._output.path, self.runs, more, continues=self._is_on_disk)
        self._is_on_disk = True
        solution = (Path(self.runs[0]["folder"]) / "solution.xdmf").as_posix()
        solutions = "a folder with each finest solution" if self.runs[0]["settings"] else solution
        self.files = [STUDY, "study.csv", *more, solutions]


def report_page(comm: Comm, runs: list[RunData], pictures: dict[int, dict[str, bytes]], convergence: bytes) -> bytes:
    """Returns report.html on rank 0, and nothing on the others. Collective."""
    from parfem.output.report import study_report

    with together(comm):
        return study_report(runs, pictures, convergence) if comm.rank == 0 else b""


def _add_rates_and_limits(run: RunData) -> None:
    found = limits(run["levels"])
    run["rates"] = rates(run["levels"])
    run["limits"] = {
        path: None if x.value is None else {"value": x.value, "order": x.order, "uncertainty": x.uncertainty}
        for path, x in found.items()
    }
    run["verdicts"] = {path: limit.verdict for path, limit in found.items()}


def _combinations(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Returns the settings of each run: every combination of the values in `vary`."""
    lists = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"To vary {key}, give a list of values, not {values!r}.")
        lists[key] = as_plain(list(values))
        texts = [as_text(value) for value in lists[key]]
        if repeated := [text for text in set(texts) if texts.count(text) > 1]:
            raise InputError(f"The values of {key} have {min(repeated)} twice. Give each once.")
    if (count := prod(map(len, lists.values()))) > MAX_COMBINATIONS:
        raise InputError(f"That makes {count:,} combinations, and a study takes {MAX_COMBINATIONS:,}. Split it up.")
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def _folder_name(settings: dict[str, Any]) -> str:
    """Returns a name such as element-p2_poisson-0.3, with a checksum if the settings do not fit in a plain name."""
    words = [f"{key.rpartition('.')[2]}-{as_text(value)}" for key, value in settings.items()]
    name = "_".join(re.sub(r"[^a-z0-9.-]+", "-", word.lower()).strip("-.") for word in words)
    if name == "_".join(words) and len(name) <= 80:
        return name or "."
    return f"{name[:70]}_{hashlib.sha256(as_json(settings)).hexdigest()[:6]}"
