"""Compiles a C file of the package when it is first needed, and keeps the library in the user's cache."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from parfem.parallel.collective import anywhere
from parfem.parallel.runtime import Comm

# No flag names a processor, since the nodes that share a home folder may differ.
_FLAGS = ("-O3", "-std=gnu11", "-fPIC", "-shared")
_PATIENCE = 60  # seconds


class Library:
    """Its functions return nothing, and take contiguous arrays, None, ctypes structures and 64-bit integers."""

    def __init__(self, path: Path) -> None:
        self._library = ctypes.CDLL(str(path))

    def call(self, name: str, *arguments: Any) -> None:
        getattr(self._library, name)(*map(_for_c, arguments))


def library(comm: Comm, source: Path) -> Library | None:
    """None if some rank cannot have it. Rank 0 goes first, so that ranks that share a cache compile once."""
    if anywhere(comm, comm.rank == 0 and _load(source) is None) or anywhere(comm, _load(source) is None):
        return None
    return _load(source)


def _for_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    if isinstance(argument, ctypes.Structure):
        return ctypes.byref(argument)
    return None if argument is None else ctypes.c_int64(argument)


@cache
def _load(source: Path) -> Library | None:
    compiler = os.environ.get("CC") or "cc"
    with suppress(OSError, RuntimeError, ValueError, subprocess.SubprocessError):
        recipe = source.read_bytes() + repr((_FLAGS, platform.system(), platform.machine())).encode()
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "parfem")
        path = folder / f"{source.stem}-{hashlib.sha256(recipe).hexdigest()[:16]}.so"
        with suppress(OSError):
            return Library(path)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            return _compile(compiler, source, path)
    with suppress(OSError, ValueError, subprocess.SubprocessError), tempfile.TemporaryDirectory() as elsewhere:
        return _compile(compiler, source, Path(elsewhere, "library.so"))  # the home folder may be read-only
    return None


def _compile(compiler: str, source: Path, path: Path) -> Library:
    """Other jobs may be doing the same, so the file appears whole or not at all."""
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        command = [*shlex.split(compiler), *_FLAGS, "-o", str(draft), str(source)]
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=_PATIENCE)
        draft.replace(path)
    return Library(path)
