"""Starts MPI and PETSc. Every other module takes them from here, so that they start in this order."""

from typing import Any

import petsc4py
from mpi4py import MPI

# An explicit list keeps PETSc from reading our own command line.
petsc4py.init(["parfem", "-no_signal_handler"])

from petsc4py import PETSc  # noqa: E402

__all__ = ["MPI", "Comm", "PETSc"]

Comm = Any  # an mpi4py communicator; neither package ships complete types in every supported version
