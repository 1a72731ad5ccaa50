"""Runs a reader in a process of its own, since a damaged file can crash or hang the libraries HDF5 and Gmsh."""

import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from parfem.errors import InputError, ParfemError

T = TypeVar("T")
FIRST_SECONDS = 10  # of processor time, until the reader knows the size of its task and asks for more

_is_isolated = False


class Crash(InputError):
    """A Crash says that the process that read a file died, or used up its time."""

    output = b""  # what it had printed


def isolated(path: Path, work: Callable[..., T], *arguments: Any) -> T:
    """Returns work(*arguments), or raises its error. `work` is a module's function that reads `path` without MPI."""
    start = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
    with tempfile.TemporaryDirectory(prefix="parfem-") as scratch:
        process = subprocess.run(
            [sys.executable, "-c", start, *map(os.path.abspath, sys.path)],
            input=pickle.dumps((work, arguments)),
            capture_output=True,
            env={**os.environ, "TMPDIR": scratch},  # so that a crash leaves nothing behind
        )
    if process.returncode == 0:
        is_error, result = pickle.loads(process.stdout)
        if is_error:
            raise result
        return result
    if process.returncode == -signal.SIGINT:
        raise KeyboardInterrupt
    if process.returncode == -signal.SIGKILL:
        raise Crash(f"{path} does not fit into memory. Use a coarser mesh, and mesh.refine.")
    if process.returncode == -signal.SIGXCPU:
        cause = "did not finish in the time that its size explains"
    elif process.returncode < 0:
        cause = f"crashed ({signal.strsignal(-process.returncode)})"
    else:
        cause = f"failed ({process.stderr.decode(errors='replace').strip().rpartition(os.linesep)[2][:200]})"
    crash = Crash(f"{path} seems to be damaged: the library that reads it {cause}. Export it, or copy it, again.")
    crash.output = process.stderr[-10_000:]
    raise crash


def allow_seconds(seconds: float) -> None:
    """Lets an isolated reader use this much processor time from now on. Anywhere else, it does nothing."""
    if _is_isolated:
        hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
        soft = int(time.process_time() + seconds) + 1
        resource.setrlimit(resource.RLIMIT_CPU, (soft if hard == resource.RLIM_INFINITY else min(soft, hard), hard))


def serve() -> None:
    """Does the work of `isolated` in the new process."""
    global _is_isolated
    _is_isolated = True
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    allow_seconds(FIRST_SECONDS)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # libraries print
    work, arguments = pickle.load(sys.stdin.buffer)
    try:
        answer = False, work(*arguments)
    except ParfemError as error:
        answer = True, error
    with answers:
        pickle.dump(answer, answers, protocol=5)
    os._exit(0)  # a library may still crash as it closes a damaged file
