"""The command line.

A command is a line in COMMANDS and a module of that name in this package, with `add_arguments(parser)` and
`run(arguments, terminal)`. All ranks call `run`, which returns the exit status, or None for 0. See solve.py.
"""

import signal
import sys

from parfem.parallel import startup
from parfem.parallel.imports import trust_listings

COMMANDS = {
    "solve": "solve a case once",
    "check": "validate a case, and show its mesh, its unknowns and the memory it needs",
    "mesh": "show the cells and groups of a mesh file",
    "study": "solve on several levels, for convergence rates and limits",
    "adapt": "refine where the error is, until a tolerance is met",
    "stability": "compute the discrete stability constants",
    "verify": "recompute the published tables",
    "example": "list the example cases, or copy one here",
    "doctor": "report on PETSc, MPI and HDF5",
}


def main() -> int:
    """Starts MPI and PETSc with the options after --, runs the command, and returns the exit status."""
    given = sys.argv[1:]
    split = given.index("--") if "--" in given else len(given)
    words = given[:split]
    petsc_words = given[split + 1 :]
    # Python's own handler would wait for a long call into PETSc to return. Files are safe at any moment.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    trust_listings()
    startup.use_one_thread()
    startup.reuse_freed_memory()
    startup.petsc_arguments += ["-options_left", "0", *petsc_words]  # we warn of unused ones ourselves
    try:
        import parfem.parallel.runtime  # noqa: F401
    except (ImportError, RuntimeError) as error:
        if startup.launched()[1] == 0:
            print(f"error: {_why_petsc_failed(error, petsc_words)}", file=sys.stderr)
        return 2

    from parfem.cli.dispatch import dispatch

    return dispatch(COMMANDS, words, petsc_words)


def _why_petsc_failed(error: Exception, petsc_words: list[str]) -> str:
    if petsc_words and not isinstance(error, ImportError):
        return f"PETSc could not start with the options {' '.join(petsc_words)}. Correct or remove them."
    return (
        f"{sys.executable} cannot load MPI and PETSc: {error}\n"
        "parfem needs mpi4py and petsc4py, built with the same MPI. In a checkout, run scripts/setup. On a cluster, "
        "load the modules that they were built with. Debian's packages load only in /usr/bin/python3, or in an "
        "environment made from it with --system-site-packages."
    )
