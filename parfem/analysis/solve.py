"""One solve."""

from parfem.analysis.result import Result
from parfem.analysis.run import Run
from parfem.case.load import CaseLike, load_case
from parfem.parallel.runtime import MPI, Comm


def solve(case: CaseLike, comm: Comm | None = None) -> Result:
    """Solves a case: a path, a dict, or what load_case returned. All ranks of `comm`, by default all, must call it."""
    loaded = load_case(case)
    return Run(loaded, MPI.COMM_WORLD if comm is None else comm).solve_at(loaded.mesh.refine)
