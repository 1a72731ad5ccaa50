"""Reports on PETSc, MPI and HDF5, tries them, and says what to do about a mismatch."""

import os
import re
import shutil
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from importlib import metadata
from pathlib import Path

import numpy as np

from parfem.cli import machine
from parfem.cli.terminal import Terminal
from parfem.errors import InputError
from parfem.fem import cell_loops
from parfem.fem.loops import compiled_loops
from parfem.parallel.compiled import library
from parfem.parallel.runtime import MPI, Comm, PETSc, graph_partitioner, load_slepc, unsuitable_petsc
from parfem.version import __version__

_PACKAGES = {
    "direct solvers": ("mumps", "superlu_dist", "suitesparse", "mkl_pardiso"),
    "other multigrid": ("hypre", "ml"),
}
_OPTIONAL = {"sympy": "[exact] and generated laws", "matplotlib": "pictures"}
_NO_COMPILER = (
    "parfem could not compile its inner loops, so large solves take about twice as long. Put a C compiler on the "
    "PATH as cc, or name one in CC, and run this again. On Debian: apt-get install gcc libc6-dev"
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "Run it under the launcher that you use for solves: mpirun -n 2 parfem doctor"


def run(arguments: Namespace, terminal: Terminal) -> None:
    comm = terminal.comm
    terminal.table(_facts(comm))
    terminal.say()
    is_compiled = compiled_loops(comm) and library(comm, cell_loops.source())
    advice = [machine.crowded_threads(comm), None if is_compiled else _NO_COMPILER]
    advice += _advice() if comm.rank == 0 else []
    for message in filter(None, advice):
        terminal.warning(message)
    if fault := unsuitable_petsc() or machine.launcher_mismatch() or _petsc_fault(comm):
        raise InputError(fault)
    terminal.say("PETSc solved a small system on all ranks. parfem can run here.")


def _facts(comm: Comm) -> list[tuple[str, str]]:
    """Returns the rows of the report: each library with its version and abilities. Collective."""
    import h5py
    import mpi4py

    ranks = f"{comm.size} on {len(set(comm.allgather(MPI.Get_processor_name())))} node(s)"
    bits = 8 * np.dtype(PETSc.IntType).itemsize
    scalar = np.dtype(PETSc.ScalarType).name
    facts = [
        ("parfem", f"{__version__} in {Path(__file__).parent.parent}"),
        ("Python", f"{sys.version.split()[0]} at {sys.executable}"),
        ("PETSc", f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, {bits}-bit indices, {scalar}"),
    ]
    for purpose, names in _PACKAGES.items():
        found = [name for name in names if PETSc.Sys.hasExternalPackage(name)]
        facts.append((f"  {purpose}", ", ".join(found) or "none; built-in methods are used"))
    facts += [
        ("  partitioner", graph_partitioner() or "none; a space-filling curve is used"),
        ("SLEPc", _slepc()),
        ("MPI", f"{machine.mpi_library()}, mpi4py {mpi4py.__version__}"),
        ("  ranks", ranks),
        ("  mpirun", shutil.which("mpirun") or "not on the PATH"),
        ("HDF5", f"{h5py.version.hdf5_version}, h5py {h5py.version.version}, written by all ranks in parallel"),
        ("BLAS", ", ".join(_blas()) or "no tuned one found"),
        ("inner loops", "compiled" if compiled_loops(comm) else "not compiled; PETSc's are used"),
        ("NumPy", f"{np.__version__}, SciPy {_version('scipy') or 'missing'}"),
        ("Gmsh", _gmsh() if comm.rank == 0 else ""),
    ]
    for name, use in _OPTIONAL.items():
        facts.append((name, _version(name) or f"missing, and needed only for {use}: pip install {name}"))
    return facts


def _slepc() -> str:
    try:
        return ".".join(map(str, load_slepc("[modes]").Sys.getVersion()))
    except InputError as error:
        return f"missing. {error}"


def _gmsh() -> str:
    """Returns Gmsh's version or what it lacks. It is loaded, since its package may lack the libraries that it needs."""
    try:
        import gmsh
    except ImportError:
        return "missing, and needed only for CAD files: pip install gmsh"
    except OSError as error:
        libraries = "libgl1 libglu1-mesa libxcursor1 libxinerama1 libxft2"
        return f"does not load ({error}). On Debian: apt-get install {libraries}"
    return gmsh.__version__


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _blas() -> list[str]:
    from threadpoolctl import threadpool_info

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return sorted({f"{pool['internal_api']} {pool['version']} with {pool['num_threads']} thread(s)" for pool in pools})


def _advice() -> list[str]:
    advice = []
    if sys.platform == "linux" and not _blas():
        advice.append("Without a tuned BLAS, solves are slower. On Debian: apt-get install libopenblas0-pthread")
    mpirun = shutil.which("mpirun")
    if mpirun and (is_open_mpi := _is_open_mpi(mpirun)) not in (None, "Open MPI" in machine.mpi_library()):
        advice.append(
            f"{mpirun} {'is' if is_open_mpi else 'is not'} Open MPI's, but parfem loaded {machine.mpi_library()}. "
            "Put the mpirun of that MPI first on the PATH."
        )
    return advice


def _is_open_mpi(mpirun: str) -> bool | None:
    """Tells whether this launcher is Open MPI's, or returns None if it does not say."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI_", "PMI"))}
    try:
        text = subprocess.run([mpirun, "--version"], env=clean, capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    return bool(re.search("Open ?(MPI|RTE)", text)) if text else None


def _petsc_fault(comm: Comm) -> str | None:
    """Solves a system with one unknown on each rank, and returns what is wrong, or None. Collective."""
    if PETSc.COMM_WORLD.size != comm.size:
        return "PETSc and mpi4py were built with different MPIs. Build both with the same mpicc."
    matrix = PETSc.Mat().createAIJ(((1, None), (1, None)), nnz=(2, 2), comm=comm)
    matrix.setValue(comm.rank, (comm.rank + 1) % comm.size, 2.0)
    matrix.assemble()
    solution, load = matrix.createVecs()
    load.set(1.0)
    solver = PETSc.KSP().create(comm)
    solver.setOperators(matrix)
    solver.getPC().setType("none")
    solver.solve(load, solution)
    if abs(solution.sum() - comm.size / 2) > 1e-9 * comm.size:
        return "PETSc got a small system wrong. Check that it, its BLAS and mpi4py were built for this machine and MPI."
    return None
