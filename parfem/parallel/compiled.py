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
_FLAGS = ("-O3", "-std=gnu11", "-fPIC", "-fvisibility=default", "-shared")
_PATIENCE = 60  # seconds
_FAILURES = (OSError, RuntimeError, ValueError, subprocess.SubprocessError)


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
    recipe = source.read_bytes() + repr((_FLAGS, platform.system(), platform.machine())).encode()
    name = f"{source.stem}-{_digest(recipe)}"
    with suppress(*_FAILURES):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "parfem")
        for path in sorted(folder.glob(f"{name}-*.so")):
            with suppress(OSError):
                if path.stem.endswith(_digest(path.read_bytes())):  # loading a damaged library would crash
                    return Library(path)
        folder.mkdir(parents=True, exist_ok=True)
        return _compile(source, folder, name)
    with suppress(*_FAILURES), tempfile.TemporaryDirectory() as elsewhere:  # the home folder may be read-only
        return _compile(source, Path(elsewhere), name)
    return None


def _compile(source: Path, folder: Path, name: str) -> Library:
    """Other jobs may be doing the same, so the file appears whole or not at all."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, "library.so")
        command = [*shlex.split(os.environ.get("CC") or "cc"), *_FLAGS, "-o", str(draft), str(source)]
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=_PATIENCE)
        return Library(draft.replace(folder / f"{name}-{_digest(draft.read_bytes())}.so"))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
