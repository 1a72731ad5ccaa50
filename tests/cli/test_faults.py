"""The faults that only a parallel run has. Each script stands in for a command."""

import pytest

from parfem.cli import machine
from parfem.parallel.startup import THREAD_VARIABLES

pytestmark = pytest.mark.serial

COMMAND = """
import sys
from parfem.cli.dispatch import guarded
from parfem.cli.terminal import Terminal
from parfem.errors import InputError, SolverError
from parfem.parallel.failure import Meeting
from parfem.parallel.runtime import MPI, PETSc

comm = MPI.COMM_WORLD
Meeting.__init__.__defaults__ = (0.3,)

def work():
{}

sys.exit(guarded(Terminal(comm), work, []))
"""
NO_THREAD_CHOICE = dict.fromkeys(THREAD_VARIABLES)


def command(*lines):
    return COMMAND.format("\n".join(f"    {line}" for line in lines))


def test_error_on_some_ranks_stops_those_that_wait(launch):
    script = command("if comm.rank > 0: raise SolverError('not a number here')", "comm.Barrier()")
    run = launch(script=script, ranks=3, status=3, timeout=60)
    assert run.stderr.count("not a number here") == 1 and "Traceback" not in run.stderr


def test_internal_error_on_one_rank_shows_one_traceback(launch):
    run = launch(script=command("comm.Barrier()", "return 1 // (comm.rank - 1) and 0"), ranks=2, status=1, timeout=60)
    assert run.stderr.count("Traceback") == run.stderr.count("ZeroDivisionError") == 1


def test_error_on_one_rank_of_a_users_script_stops_all(launch):
    script = "from parfem.parallel.runtime import MPI; 1 / MPI.COMM_WORLD.rank; MPI.COMM_WORLD.Barrier()"
    assert "ZeroDivisionError" in launch(script=script, ranks=2, status=1, timeout=60).stderr


def test_objects_freed_in_different_orders(launch):
    script = command(
        "for _ in range(3):",
        "    vectors = [PETSc.Vec().createMPI(10, comm=comm) for _ in range(3)]",
        "    objects = [*vectors, *(PETSc.Scatter.toAll(vector)[0] for vector in vectors), PETSc.KSP().create(comm)]",
        "    del vectors",
        "    while len(objects) > comm.rank: objects.pop(-comm.rank)",
        "    PETSc.garbage_cleanup(comm)",
        "work.kept = objects",
        "print('finished')",
    )
    assert launch(script=script, ranks=2, timeout=60).stdout.count("finished") == 2


def test_blas_has_one_thread_even_if_numpy_came_first(launch):
    script = (
        "import numpy, threadpoolctl, parfem.parallel.runtime, scipy.linalg\n"
        "assert {pool['num_threads'] for pool in threadpoolctl.threadpool_info()} <= {1}"
    )
    launch(script=script, ranks=2, env=NO_THREAD_CHOICE)


def test_too_many_threads_get_a_warning(comm, monkeypatch):
    for name in THREAD_VARIABLES:
        monkeypatch.setenv(name, "1")
    assert machine.crowded_threads(comm) is None
    monkeypatch.setenv("OMP_NUM_THREADS", "4096")
    assert "4096 BLAS threads" in machine.crowded_threads(comm)


def test_foreign_launcher_is_named_once(launch, tmp_path):
    """MPICH's launcher gives these variables, and Open MPI does not read them."""
    if "Open MPI" not in machine.mpi_library():
        pytest.skip("imitates a launcher that is foreign to Open MPI")
    processes = [launch.start("example", "cook", env={"PMI_SIZE": "2", "PMI_RANK": rank}) for rank in "01"]
    first, second = (process.communicate(timeout=60)[1] for process in processes)
    assert [process.returncode for process in processes] == [2, 2]
    assert "each believes that it is alone" in first and second == ""
    assert not list(tmp_path.iterdir())
