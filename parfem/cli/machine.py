"""Detects mistakes in how the ranks were started."""

import os
import re

from parfem.parallel.collective import first
from parfem.parallel.runtime import MPI, Comm
from parfem.parallel.startup import chosen_threads, launched


def mpi_library() -> str:
    return " ".join(re.split(r"[,\n\0]", MPI.Get_library_version())[0].split())


def launcher_mismatch() -> str | None:
    """Returns an error message if the launcher belongs to another MPI, and otherwise None.

    Every process is then rank 0 of 1, and all would solve the whole case.
    """
    size, _, launcher = launched()
    if size == 1 or MPI.COMM_WORLD.size > 1:
        return None
    return (
        f"{size} processes were started by {launcher}, but each believes that it is alone, because that launcher "
        f"does not match the MPI that parfem loaded ({mpi_library()}). Use the mpirun of that MPI, or under Slurm "
        "srun --mpi=pmix (Open MPI) or srun --mpi=pmi2 (MPICH)."
    )


def crowded_threads(comm: Comm) -> str | None:
    """Returns a warning if the user asked for more BLAS threads than there are cores, or None. Collective."""
    threads = chosen_threads() or 1
    if comm.bcast(threads) == 1:
        return None
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    ranks = node.size
    cores = len(set().union(*node.allgather(allowed)))
    node.Free()
    message = (
        f"{ranks} × {threads} BLAS threads share {cores} cores, which can slow a solve many times over. "
        "Unset OMP_NUM_THREADS and its like, or set them to 1."
    )
    return first(comm, message if ranks * threads > cores else None)
