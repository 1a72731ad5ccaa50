"""One solve."""

import os
from pathlib import Path

from parfem.analysis.arguments import checked
from parfem.analysis.result import Result
from parfem.analysis.run import Run
from parfem.analysis.steps import SavedSteps
from parfem.case.load import CaseLike
from parfem.case.schema import Case
from parfem.parallel.runtime import Comm


def solve(
    case: CaseLike, comm: Comm | None = None, *, output: str | os.PathLike[str] | None = None, resume: bool = False
) -> Result:
    """Solves a case: a path, a dict, or what load_case returned. All ranks of `comm`, by default all, must call it.

    With `output`, the result is written to that folder, and so is each load step of a nonlinear case when it is done.
    `resume` goes on from the last of those.
    """
    loaded, folder, comm = checked(case, output, comm, resume)
    if folder is None:
        return Run(loaded, comm).solve_at(loaded.mesh.refine)
    result, steps = solve_in_folder(loaded, comm, folder, resume)
    result.write(folder)
    steps.finish()
    return result


def solve_in_folder(case: Case, comm: Comm, folder: Path, resume: bool) -> tuple[Result, SavedSteps]:
    """The caller writes the result, and then lets the steps finish."""
    run = Run(case, comm)
    run.solver.recorder = steps = SavedSteps(run, folder, resume)
    return run.solve_at(case.mesh.refine), steps
