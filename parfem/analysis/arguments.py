"""The arguments that the public functions share."""

import os
from pathlib import Path

from parfem.case.load import CaseLike, load_case
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.output.files import check_folder
from parfem.parallel.collective import together
from parfem.parallel.runtime import MPI, Comm


def checked(
    case: CaseLike, output: str | os.PathLike[str] | None, comm: Comm | None, resume: bool = False
) -> tuple[Case, Path | None, Comm]:
    """Collective. A case or a folder that any rank cannot use is refused on all."""
    comm = MPI.COMM_WORLD if comm is None else comm
    with together(comm):
        loaded = load_case(case)
    folder = None if output is None else Path(output).expanduser()
    if folder is not None:
        check_folder(comm, folder)
    elif resume:
        raise InputError("resume=True needs output=, the folder of the run to resume.")
    return loaded, folder, comm
