"""Solves a case once, and perhaps writes its result."""

import os

from parfem.analysis.arguments import checked, working_in
from parfem.analysis.result import Result
from parfem.analysis.run import Run
from parfem.analysis.steps import SavedSteps
from parfem.case.load import CaseLike
from parfem.case.schema import Case
from parfem.output.folder import OutputFolder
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
    with working_in(comm, folder, "solve") as locked:
        assert locked is not None
        result, steps = solve_in_folder(loaded, locked, resume)
        with steps.joining_result():
            result.write(folder)
    return result


def solve_in_folder(case: Case, output: OutputFolder, resume: bool) -> tuple[Result, SavedSteps]:
    """Solves, saving each load step. The caller writes the result within `steps.joining_result()`."""
    run = Run(case, output.comm)
    run.solver.recorder = steps = SavedSteps(run, output, resume)
    return run.solve_at(case.mesh.refine), steps
