"""Deals the jobs of a benchmark out to the ranks."""

import inspect
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from parfem.analysis.solve import solve
from parfem.analysis.verify import BENCHMARKS
from parfem.analysis.verify.rows import Row
from parfem.case.load import CaseLike
from parfem.errors import InputError, ParfemError, choices
from parfem.parallel.journal import Listener, progress, recording
from parfem.parallel.runtime import MPI, Comm

Job = Callable[[], list[Row]]
ALONE = MPI.COMM_SELF  # the communicator of a job


def solved(case: CaseLike) -> dict[str, Any]:
    """Solves a case on this rank alone, and returns its summary."""
    return solve(case, ALONE).summary


@dataclass(frozen=True)
class BenchmarkRun:
    """A BenchmarkRun holds the rows that one benchmark computed."""

    name: str
    description: str
    rows: list[Row]
    seconds: float

    def count(self, status: str) -> int:
        return sum(row.status == status for row in self.rows)

    def as_data(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "title": BENCHMARKS[self.name],
            "description": self.description,
            "passed": not self.count("mismatch"),
            "rows": [row.as_data() for row in self.rows],
            "seconds": self.seconds,
        }


def chosen(word: str | None) -> list[str]:
    """Returns the benchmark of this name, else those whose names start with it, or all if there is no word."""
    start = (word or "").lower().replace("_", "-")
    names = [start] if start in BENCHMARKS else [name for name in BENCHMARKS if name.startswith(start)]
    if word and not names:
        raise InputError(f'There is no benchmark "{word}". {choices(start, BENCHMARKS)}')
    return names


def run_benchmark(name: str, comm: Comm) -> BenchmarkRun:
    """Runs the jobs of the named benchmark. Collective."""
    progress(f"computing {name}")
    start = time.perf_counter()
    module = import_module(f"parfem.analysis.verify.{name.replace('-', '_')}")
    rows = dealt_out(module.jobs(), comm)
    return BenchmarkRun(name, inspect.getdoc(module) or "", rows, comm.bcast(time.perf_counter() - start))


def dealt_out(jobs: list[Job], comm: Comm) -> list[Row]:
    """Runs the jobs on the ranks in turn, and returns all their rows, in order, on every rank."""
    shares = comm.allgather([_attempt(job) for job in jobs[comm.rank :: comm.size]])
    return [row for number in range(len(jobs)) for row in shares[number % comm.size][number // comm.size]]


def _attempt(job: Job) -> list[Row]:
    # Many tables show a bad method on purpose, so its warnings are no news.
    with recording(Listener()):
        try:
            return job()
        except ParfemError as error:
            what = ", ".join(str(part) for part in getattr(job, "args", ()) if isinstance(part, str | int | float))
            return [Row(what or "a case", math.nan, note=f"It could not be computed: {error}")]
