"""The files of one solve."""

import resource
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parfem.output.files import as_json
from parfem.output.folder import replacing
from parfem.output.inventory import SUMMARY
from parfem.output.snapshot import Snapshot
from parfem.output.xdmf import draft_xdmf
from parfem.parallel.collective import largest
from parfem.parallel.journal import phase


def write_result(
    folder: Path, summary: dict[str, Any], snapshot: Snapshot, more: Mapping[str, bytes] | None = None
) -> None:
    """Replaces the result in the folder as a whole, and adds the cost of doing so to the summary. Collective.

    `more` has further files of the result by their relative paths. All ranks give the same names; rank 0's bytes count.
    """
    comm = snapshot.mesh.comm
    start = time.perf_counter()
    with phase("output"), replacing(comm, folder, SUMMARY, "solve") as files:
        draft_xdmf(files, "solution", snapshot)
        for name, data in (more or {}).items():
            files.write(name, data)
        seconds = largest(comm, time.perf_counter() - start)
        timings = summary.setdefault("timings", {})
        for name in ("output", "total"):
            timings[name] = timings.get(name, 0.0) + seconds
        summary.setdefault("memory", {})["peak_mb"] = comm.allgather(peak_megabytes())
        files.write(SUMMARY, as_json(summary))


def peak_megabytes() -> int:
    """Returns the peak resident memory of this process."""
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
