"""A law's generated code. It is kept in the user's cache, so only the first run that needs it imports SymPy."""

import hashlib
import inspect
import json
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from parfem.arrays import Array
from parfem.materials.routine import C_PRELUDE, Routine
from parfem.materials.variant import COMPONENTS, Variant
from parfem.parallel.collective import on_root
from parfem.parallel.compiled import Library, Source, library
from parfem.parallel.runtime import Comm

_COMPILED = ("stress", "moduli", "coupling")


class Program:
    """A Program evaluates one Variant, whose docstring lists the inputs. n is the number of COMPONENTS.

    Psi is the energy with the pressure unknown p. Each method takes numbers or arrays of one shape (...).
    """

    def __init__(self, comm: Comm, variant: Variant) -> None:
        """Reads or generates the code on rank 0, and gives it to all ranks. Collective."""
        self._comm = comm
        self._size = len(COMPONENTS[variant.dim])
        self._routines = _parsed(on_root(comm, lambda: _code(variant)))
        self._library: Library | None = None

    def compile(self) -> None:
        """Makes the stress and the tangent run in C from now on, if there is a compiler. All ranks must call it."""
        if self._library is None:
            text = C_PRELUDE + "".join(self._routines[name].c_function(name) for name in _COMPILED)
            self._library = library(self._comm, Source("law", text, flags=("-O2", "-fno-math-errno")))

    def stress(self, inputs: Sequence[Any]) -> tuple[Array, Array]:
        """Returns P = dPsi/dH, (n, ...), and dPsi/dp. P is NaN where the state is inadmissible, as if det F <= 0."""
        result = self._run("stress", inputs)
        return result[:-1], result[-1]

    def moduli(self, inputs: Sequence[Any]) -> Array:
        """Returns the tangent dP/dH at a fixed p, (n, n, ...)."""
        result = self._run("moduli", inputs)
        return result.reshape(self._size, self._size, *result.shape[1:])

    def coupling(self, inputs: Sequence[Any]) -> tuple[Array, Array, Array]:
        """Returns dP/dp, (n, ...); the compressibility -d2Psi/dp2; and the pressure's Schur complement weight."""
        result = self._run("coupling", inputs)
        return result[:-2], result[-2], result[-1]

    def shear_modulus(self, inputs: Sequence[Any]) -> Array:
        """Returns the stiffness in simple shear, as the mean over the coordinate planes."""
        return self._run("shear", inputs)[0]

    def energy(self, inputs: Sequence[Any]) -> Array:
        """Returns the stored energy for each unit of undeformed volume."""
        return self._run("energy", inputs)[0]

    def pressure(self, inputs: Sequence[Any]) -> Array:
        return self._run("energy", inputs)[1]

    def _run(self, name: str, inputs: Sequence[Any]) -> Array:
        routine = self._routines[name]
        if self._library is None or name not in _COMPILED:
            return routine(inputs)
        return routine.compiled(self._library, name, inputs)


@cache
def _parsed(code: str) -> dict[str, Routine]:
    return {name: Routine(**fields) for name, fields in json.loads(code).items()}


@cache
def _code(variant: Variant) -> str:
    """Returns the routines as JSON. A cache that is damaged or cannot be written costs only the time to generate."""
    path = None
    with suppress(OSError, RuntimeError, TypeError, ValueError):  # a law without a source file is not cached
        path = _cache_path(variant)
        checksum, _, code = path.read_text().partition("\n")
        if checksum == _digest(code.encode()):
            return code
    from parfem.materials.generate import generate

    code = json.dumps({name: asdict(routine) for name, routine in generate(variant).items()})
    if path is not None:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:  # other jobs see it whole or not at all
                draft = Path(scratch, path.name)
                draft.write_text(f"{_digest(code.encode())}\n{code}")
                draft.replace(path)
    return code


def _cache_path(variant: Variant) -> Path:
    """Returns the file of a variant's code. Its name hashes the generator's source, the law's, and the variant."""
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(inspect.getfile(variant.law))]
    recipe = b"".join(source.read_bytes() for source in sources) + repr(variant).encode()
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "parfem")
    return folder / f"law-{_digest(recipe)}.txt"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
