"""The same tests run on one rank and under mpirun. There, rank 0 reports for all, and a failure never hangs."""

import faulthandler
import gc
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import hypothesis
import pytest

from parfem.parallel.startup import use_one_thread

use_one_thread()

from parfem.parallel.failure import Meeting  # noqa: E402
from parfem.parallel.runtime import MPI, PETSc  # noqa: E402

ROOT = Path(__file__).resolve().parent.parent
WORLD = MPI.COMM_WORLD
MEETING = Meeting(WORLD, patience=float(os.environ.get("PARFEM_TEST_PATIENCE", 20)))
SECONDS_FOR_A_TEST = 600

# All ranks must draw the same examples, so nothing may depend on time, on stored examples or on a rank's failure.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(hypothesis.HealthCheck),
    phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate] + [hypothesis.Phase.shrink] * (WORLD.size == 1),
)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    # Hypothesis also draws constants from whichever of our modules are loaded, and rank 0 loads more than the others.
    providers = hypothesis.internal.conjecture.providers
    if hasattr(providers, "_get_local_constants"):
        providers._get_local_constants = lambda: providers._local_constants


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    if WORLD.rank > 0:
        writer = session.config.get_terminal_writer()
        writer.write = lambda *arguments, **markup: None


def pytest_addoption(parser):
    parser.addoption("--half", type=int, choices=(0, 1), help="run every second test, from this one on")


def pytest_collection_modifyitems(config, items):
    if config.getoption("half") is not None:
        items[:] = items[config.getoption("half") :: 2]
    if WORLD.size > 1:
        for item in items:
            if item.get_closest_marker("serial"):
                item.add_marker(pytest.mark.skip(reason="needs one rank"))


def pytest_collection_finish():
    gc.freeze()  # studies collect garbage after each level, and would search all the collected tests each time


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    faulthandler.dump_traceback_later(SECONDS_FOR_A_TEST, exit=True, file=sys.__stderr__)
    try:
        return (yield)
    finally:
        faulthandler.cancel_dump_traceback_later()


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    if WORLD.size > 1:
        failure = f"{item.nodeid} failed on rank {WORLD.rank}:\n{report.longreprtext}" if report.failed else None
        failures = MEETING.attend(failure)
        if failures is None:
            MEETING.abort(failure, 1)
        if failures:
            report.outcome, report.longrepr = "failed", report.longrepr if report.failed else failures[0]
        if report.when == "teardown":
            PETSc.garbage_cleanup(PETSc.COMM_WORLD)
    return report


@pytest.fixture(scope="session")
def comm():
    return WORLD


@pytest.fixture
def shared_path():
    """Like tmp_path, but the same folder on all ranks."""
    folder = Path(WORLD.bcast(tempfile.mkdtemp(prefix="parfem-") if WORLD.rank == 0 else None))
    yield folder
    WORLD.Barrier()
    if WORLD.rank == 0:
        shutil.rmtree(folder)


@dataclass
class Launcher:
    """Starts parfem as a user does, in a temporary folder. Only for tests marked serial."""

    folder: Path

    def start(self, *arguments, ranks=1, env=None, script=None):
        """Runs scripts/launch with the arguments, or Python on a script."""
        command = [ROOT / "scripts/launch", "-n", ranks]
        if script:
            source = f'source "$0/scripts/environment.sh"; exec_python {ranks} "$@"'
            command = ["bash", "-c", source, ROOT, "-c", script]
        # os.environ, unlike what a child inherits, is free of the variables that MPI set when it started here.
        variables = {**os.environ, "PARFEM_PYTHON": sys.executable, "OMPI_MCA_mpi_yield_when_idle": "1", **(env or {})}
        return subprocess.Popen(
            [str(word) for word in [*command, *arguments]],
            cwd=self.folder,
            env={name: value for name, value in variables.items() if value is not None},
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    def __call__(self, *arguments, status=0, timeout=180, **options):
        process = self.start(*arguments, **options)
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()
            raise
        assert process.returncode == status, f"status {process.returncode}\n{stdout}\n{stderr}"
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)

    def read(self, path):
        return json.loads((self.folder / path).read_text())


@pytest.fixture
def launch(tmp_path):
    return Launcher(tmp_path)
