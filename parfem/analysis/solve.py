"""One solve."""

import os
from pathlib import Path

from parfem.analysis.result import Result
from parfem.analysis.run import Run
from parfem.analysis.steps import SavedSteps
from parfem.case.load import CaseLike, load_case
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.output.files import check_folder
from parfem.parallel.runtime import MPI, Comm


def solve(
    case: CaseLike, comm: Comm | None = None, *, output: str | os.PathLike[str] | None = None, resume: bool = False
) -> Result:
    """Solves a case: a path, a dict, or what load_case returned. All ranks of `comm`, by default all, must call it.

    With `output`, the result is written to that folder, and so is each load step of a nonlinear case when it is done.
    `resume` goes on from the last of those.
    """
    loaded, comm = load_case(case), MPI.COMM_WORLD if comm is None else comm
    if output is None:
        if resume:
            raise InputError("resume=True needs output=, the folder of the run to resume.")
        return Run(loaded, comm).solve_at(loaded.mesh.refine)
    folder = Path(output).expanduser()
    check_folder(comm, folder)
    result, steps = solve_in_folder(loaded, comm, folder, resume)
    result.write(folder)
    steps.finish()
    return result


def solve_in_folder(case: Case, comm: Comm, folder: Path, resume: bool) -> tuple[Result, SavedSteps]:
    """The caller writes the result, and then lets the steps finish."""
    run = Run(case, comm)
    run.solver.recorder = steps = SavedSteps(case, run.model, folder, resume)
    return run.solve_at(case.mesh.refine), steps
