"""Starts MPI and PETSc. Every other module takes them from here, so that they start in this order."""

import ctypes
import sys
from typing import Any, TypeAlias

from parfem.errors import InputError, ParfemError
from parfem.parallel import startup

startup.prepare()

import numpy as np  # noqa: E402
import petsc4py  # noqa: E402
from mpi4py import MPI  # noqa: E402

petsc4py.init(startup.petsc_arguments)

from petsc4py import PETSc  # noqa: E402

__all__ = ["MPI", "Comm", "PETSc", "c_function", "graph_partitioner", "load_slepc", "unsuitable_petsc", "unwrapped"]

Comm: TypeAlias = MPI.Intracomm


def c_function(name: str) -> Any:
    """Returns a C function of PETSc or of a library that it loaded, or None. It serves where petsc4py lacks one."""
    return getattr(ctypes.CDLL(PETSc.__file__), name, None)


def load_slepc(purpose: str) -> Any:
    """Returns the module slepc4py.SLEPc, which starts on first use. `purpose` names what needs it, for the error."""
    startup.find_slepc4py()
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"{purpose} needs SLEPc's Python package slepc4py ({error}). Install it from where PETSc came from: "
            "apt-get install python3-slepc4py, conda install -c conda-forge slepc4py, or pip install slepc slepc4py."
        ) from None
    return SLEPc


def unsuitable_petsc() -> str | None:
    """Says why the PETSc that was loaded cannot be used, if so."""
    scalar = np.dtype(PETSc.ScalarType)
    if scalar == np.float64:
        return None
    return (
        f"parfem needs a PETSc with real double precision numbers, but this one has {scalar.name}. "
        'Point PETSC_DIR at a real build or load its module, or with conda install "petsc=*=*real*".'
    )


def unwrapped(error: BaseException) -> BaseException:
    """Returns what a callback raised, which later versions of petsc4py give only as the cause of their own error."""
    while isinstance(error, PETSc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


def graph_partitioner() -> str | None:
    """Returns PETSc's name of a graph partitioner that works in this build, or None if there is none."""
    # Debian links its PETSc with 64-bit indices to a Scotch with 32-bit ones, which then returns nonsense.
    width = c_function("SCOTCH_numSizeof")
    if PETSc.Sys.hasExternalPackage("ptscotch") and (width() if width else 4) == PETSc.IntType().itemsize:
        return "ptscotch"
    return "parmetis" if PETSc.Sys.hasExternalPackage("parmetis") else None


def _abort_on_uncaught_error(*error: Any, report: Any = sys.excepthook) -> None:
    """Reports the error and aborts all ranks, which would otherwise wait for ever if a user's script fails on one."""
    report(*error)
    sys.stdout.flush()
    sys.stderr.flush()
    MPI.COMM_WORLD.Abort(error[1].status if isinstance(error[1], ParfemError) else 1)


if MPI.COMM_WORLD.size > 1:
    sys.excepthook = _abort_on_uncaught_error
