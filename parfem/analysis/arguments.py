"""The arguments that the public functions share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from parfem.case.load import CaseLike, load_case
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.mesh.kept import keeping_meshes_in
from parfem.output.folder import OutputFolder, claimed
from parfem.parallel.collective import together
from parfem.parallel.communicators import lasting
from parfem.parallel.runtime import MPI, Comm, unsuitable_petsc


def checked(
    case: CaseLike, output: str | os.PathLike[str] | None, comm: Comm | None, resume: bool = False
) -> tuple[Case, Path | None, Comm]:
    """Returns the loaded case, the output path and the communicator. If any rank fails, all raise. Collective."""
    comm = lasting(MPI.COMM_WORLD if comm is None else comm)
    if fault := unsuitable_petsc():
        raise InputError(fault)
    with together(comm):
        loaded = load_case(case)
    if output is None and resume:
        raise InputError("resume=True needs output=, the folder of the run to resume.")
    return loaded, None if output is None else Path(output).expanduser(), comm


@contextmanager
def working_in(comm: Comm, folder: Path | None, command: str) -> Iterator[OutputFolder | None]:
    """Locks and yields the output folder, if there is one, for a run of this command. Collective."""
    if folder is None:
        yield None
    else:
        with claimed(comm, folder, command) as output, keeping_meshes_in(folder):
            yield output
