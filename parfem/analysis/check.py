"""Describes a case or a mesh file without solving."""

from typing import Any

from parfem.analysis.describe import describe_case, heading
from parfem.analysis.run import Run
from parfem.case.schema import Case
from parfem.parallel.journal import recording
from parfem.parallel.runtime import Comm


def check(case: Case, comm: Comm) -> dict[str, Any]:
    """Validates a case and returns its summary: the given mesh, the unknowns and the memory needed. Collective."""
    run = Run(case, comm)
    with recording() as journal:
        run.model.advise(run.mesh)
    return {
        **heading(comm),
        "case": describe_case(case, run.model),
        "mesh": run.given_mesh,
        "unknowns": run.size.unknowns(run.model),
        "memory": {"predicted_mb": round(run.size.bytes_needed(run.model, run.solver.iterative, comm.size) / 2**20)},
        "warnings": run.warnings + journal.warnings,
    }
