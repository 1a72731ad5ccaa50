"""The files of one solve."""

import resource
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from parfem.output.files import as_json, drafts
from parfem.output.snapshot import Snapshot
from parfem.output.xdmf import draft_xdmf
from parfem.parallel.collective import largest
from parfem.parallel.journal import phase


def write_result(folder: Path, summary: dict[str, Any], snapshot: Snapshot, plot: bool = False) -> None:
    """Collective. Replaces the result in the folder as a whole, and adds the cost of doing so to the summary."""
    comm, start = snapshot.mesh.comm, time.perf_counter()
    with phase("output"), drafts(comm, folder) as files:
        draft_xdmf(files, "solution", snapshot)
        if plot:
            from parfem.output.picture import draw

            files.write("solution.png", draw(snapshot))
        seconds, timings = largest(comm, time.perf_counter() - start), summary.setdefault("timings", {})
        for name in ("output", "total"):
            timings[name] = timings.get(name, 0.0) + seconds
        summary.setdefault("memory", {})["peak_mb"] = comm.allgather(peak_megabytes())
        files.write("summary.json", as_json(summary))
    if comm.rank == 0 and not plot:
        with suppress(OSError):
            (files.folder / "solution.png").unlink()  # it shows an earlier result
    comm.Barrier()


def peak_megabytes() -> int:
    """The most memory that this process has held."""
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
