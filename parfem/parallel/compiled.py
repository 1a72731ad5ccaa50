"""Compiles C source for the processor at hand when it is first needed, and keeps the library in the user's cache.

A library is named `<name>-<recipe>-<compiler>-<content>.so`. The recipe is a digest of the source, the compiler's
command, the flags and the processor, so unlike nodes can share one cache. The other two are digests of the compiler's
file and of the library itself.
"""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from parfem.parallel.collective import anywhere
from parfem.parallel.runtime import Comm

# None of these flags lets the compiler reorder sums or assume that numbers are finite.
_FLAGS = ("-std=gnu11", "-fPIC", "-fvisibility=default", "-shared", "-fno-math-errno", "-ffp-contract=fast")
# Compilers disagree on how to name the processor at hand, so these are tried in turn.
_NATIVE_FLAGS = (("-march=native",), ("-mcpu=native",), ())
# The lines of /proc/cpuinfo that tell which instructions a processor has, on x86, Arm, POWER and RISC-V.
_PROCESSOR_KEYS = {"vendor_id", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features", "cpu", "isa"}
_TIMEOUT_SECONDS = 120
_FAILURES = (OSError, RuntimeError, ValueError, subprocess.SubprocessError)


@dataclass(frozen=True)
class Source:
    """A source is the text of one C file. Its name only labels the library in the cache."""

    name: str
    text: str
    flags: tuple[str, ...] = ("-O3",)


class Library:
    """A Library is a loaded C library.

    Its functions take contiguous arrays, pointers, None, structures, doubles and 64-bit integers.
    """

    def __init__(self, path: Path) -> None:
        self._library = ctypes.CDLL(str(path))

    def call(self, name: str, *arguments: Any) -> None:
        getattr(self._library, name)(*map(_for_c, arguments))


def library(comm: Comm, source: Source | Path) -> Library | None:
    """Returns the compiled source, or None on all ranks if some rank cannot have it. This call is collective."""
    compiled = libraries(comm, [read_source(source) if isinstance(source, Path) else source])
    return None if compiled is None else compiled[0]


def libraries(comm: Comm, sources: Sequence[Source]) -> list[Library] | None:
    """Returns the compiled sources, which may differ by rank, or None on all ranks if any is missing. Collective.

    For each source and kind of processor one rank goes first, so that ranks that share a cache compile once.
    """
    ranks_by_recipe: dict[str, list[int]] = {}
    for rank, recipes in enumerate(comm.allgather([_recipe(source) for source in sources])):
        for recipe in recipes:
            ranks_by_recipe.setdefault(recipe, []).append(rank)
    leaders = {recipe: ranks[turn % len(ranks)] for turn, (recipe, ranks) in enumerate(ranks_by_recipe.items())}
    own_sources = [source for source in sources if leaders[_recipe(source)] == comm.rank]
    if anywhere(comm, any(local_library(source) is None for source in own_sources)):
        return None
    compiled = [item for item in map(local_library, sources) if item is not None]
    return None if anywhere(comm, len(compiled) < len(sources)) else compiled


@cache
def local_library(source: Source) -> Library | None:
    """Returns the compiled source, or None if it cannot be had. This call does not communicate."""
    with suppress(*_FAILURES):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "parfem")
        # A node that lacks the compiler takes what the same command built for the same processor elsewhere.
        for path in sorted(folder.glob(f"{_recipe(source)}-{_compiler_digest() or '*'}-*.so")):
            with suppress(OSError):
                if path.stem.endswith(_digest(path.read_bytes())):  # loading a damaged library would crash
                    return Library(path)
        folder.mkdir(parents=True, exist_ok=True)
        return _compile(source, folder)
    with suppress(*_FAILURES), tempfile.TemporaryDirectory() as elsewhere:  # the home folder may be read-only
        return _compile(source, Path(elsewhere))
    return None


def _for_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    if isinstance(argument, ctypes.Structure):
        return ctypes.byref(argument)
    if isinstance(argument, ctypes.c_void_p):
        return argument
    if isinstance(argument, float):
        return ctypes.c_double(argument)
    return None if argument is None else ctypes.c_int64(argument)


@cache
def read_source(path: Path) -> Source:
    """Returns the source in one of the package's C files."""
    return Source(path.stem, path.read_text())


def _compile(source: Source, folder: Path) -> Library | None:
    """Compiles the source into the folder and loads it, or returns None if the compiler rejects it.

    Other jobs may be compiling the same source, so the library appears whole or not at all.
    """
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        text = Path(scratch, "source.c")
        text.write_text(source.text)
        draft = Path(scratch, "library.so")
        for native in _NATIVE_FLAGS if _processor() else [()]:
            command = [*_compiler(), *_FLAGS, *source.flags, *native, "-o", str(draft), str(text), "-lm"]
            run = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_SECONDS)
            if run.returncode == 0:
                name = f"{_recipe(source)}-{_compiler_digest()}-{_digest(draft.read_bytes())}.so"
                return Library(draft.replace(folder / name))
    return None


def _recipe(source: Source) -> str:
    """Returns `<name>-<recipe>`, the start of the library's file name."""
    recipe = (source, _compiler(), _FLAGS, _NATIVE_FLAGS, platform.system(), platform.machine(), _processor())
    return f"{source.name}-{_digest(repr(recipe).encode())}"


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or "") or ["cc"]


def _compiler_digest() -> str | None:
    """Returns a digest that tells installed compilers apart without starting one, or None if there is no compiler."""
    program = shutil.which(_compiler()[0])
    if program is None:
        return None
    path = Path(program).resolve()
    status = path.stat()
    return _digest(repr((str(path), status.st_size, int(status.st_mtime))).encode())


@cache
def _processor() -> str:
    """Returns a digest of this node's kind of processor, or "" if that is unknown; the code is then generic."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        facts = []
        for line in lines:
            if not line.strip():  # the first processor's entry ends here
                break
            if line.partition(":")[0].strip() in _PROCESSOR_KEYS:
                facts.append(line)
        if facts:
            return _digest("".join(facts).encode())
    return ""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
