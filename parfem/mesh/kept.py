"""Meshes a CAD file once: the mesh is remembered for the process, and kept as a file with the results."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

from parfem.mesh.readers import gmsh
from parfem.mesh.readers.cad import OPTIMISING, mesh_part
from parfem.mesh.readers.draft import reading
from parfem.mesh.readers.finish import finish
from parfem.mesh.readers.isolated import Crash, isolated
from parfem.mesh.source import SourceMesh

_folder: ContextVar[Path | None] = ContextVar("folder of kept meshes", default=None)
_latest: dict[str, bytes] = {}  # the last mesh that was made, by the name of its file


@contextmanager
def keeping_meshes_in(folder: Path) -> Iterator[None]:
    """Inside this block, the mesh of a CAD file is taken from this folder if it is there, and else written to it."""
    token = _folder.set(Path(folder))
    try:
        yield
    finally:
        _folder.reset(token)


def read_cad(path: Path, size: float | None) -> tuple[SourceMesh, list[str]]:
    """Returns the mesh of a CAD file, and warnings. One rank calls it."""
    with reading(path):
        digest = hashlib.sha256(path.read_bytes() + repr(size).encode()).hexdigest()
    name = f"mesh-{digest[:12]}.msh"
    folder = _folder.get()
    if folder is not None and (folder / name).is_file():
        with reading(folder / name):
            return _parsed((folder / name).read_bytes(), path)
    if name not in _latest:
        _latest.clear()
        _latest[name] = _meshed(path, size)
    with reading(path):
        source, warnings = _parsed(_latest[name], path)
    if folder is not None:
        warnings += _write(folder / name, _latest[name])
    return source, warnings


def _meshed(path: Path, size: float | None) -> bytes:
    """Returns the contents of a Gmsh file with the part's mesh, which a separate process makes."""
    try:
        return isolated(path, mesh_part, path, size, True)
    except Crash as crash:
        if OPTIMISING not in crash.output:
            raise
        # The part is sound, and its folds can be mended without Gmsh's optimiser.
        return isolated(path, mesh_part, path, size, False)


def _parsed(data: bytes, path: Path) -> tuple[SourceMesh, list[str]]:
    """Returns the mesh and the warnings that the contents of a kept file hold."""
    notes = json.loads(data[data.rindex(b"$ParfemNotes") :].splitlines()[1])
    draft = gmsh.parse(data)
    draft.groups = [replace(group, name=re.sub(r"^\d+ ", "", group.name or "") or None) for group in draft.groups]
    source = replace(finish(draft), unit=notes["unit"], given=None)
    return source, [f"{path.name}: {message}" for message in notes["warnings"] + draft.warnings]


def _write(path: Path, data: bytes) -> list[str]:
    """Writes the file whole or not at all, and returns a warning if it cannot."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(data)
        unfinished.replace(path)
    except OSError as error:
        with suppress(OSError):
            unfinished.unlink()
        return [f"The mesh could not be kept as {path}: {error.strerror}."]
    return []
