"""Starts MPI and PETSc. Every other module takes them from here, so that they start in this order."""

from typing import Any

from parfem.parallel import startup

startup.prepare()

import petsc4py  # noqa: E402
from mpi4py import MPI  # noqa: E402

petsc4py.init(startup.petsc_arguments)

from petsc4py import PETSc  # noqa: E402

__all__ = ["MPI", "Comm", "PETSc"]

Comm = Any  # an mpi4py communicator; neither package ships complete types in every supported version
