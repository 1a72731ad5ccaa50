"""From the [mesh] table of a case to the unrefined mesh."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from parfem.case.schema import MeshTable
from parfem.errors import InputError
from parfem.mesh.build import from_source
from parfem.mesh.checks import checked
from parfem.mesh.mesh import Mesh
from parfem.mesh.shapes import make_shape
from parfem.mesh.source import SourceMesh
from parfem.parallel.collective import together
from parfem.parallel.journal import warn
from parfem.parallel.runtime import Comm


def load_mesh(comm: Comm, table: MeshTable, folder: Path) -> Mesh:
    _warn_of_ignored_keys(table)
    if table.file is None:
        return _load(comm, lambda: (make_shape(table), []), table, table.label)
    from parfem.mesh.readers import read_mesh

    path = mesh_path(table, folder)
    return _load(comm, lambda: read_mesh(path), table, table.file)


def mesh_path(table: MeshTable, folder: Path) -> Path:
    written = str(table.file)
    path = folder / Path(written).expanduser()
    return path if path.exists() else folder / Path(written.replace("\\", "/")).expanduser()


def _load(comm: Comm, make: Callable[[], tuple[SourceMesh, list[str]]], table: MeshTable, label: str) -> Mesh:
    source, warnings = None, []
    with together(comm):
        if comm.rank == 0:
            source, warnings = make()
            source, more = checked(_mapped(source, table), label)
            warnings += more
    for message in comm.bcast(warnings):
        warn(message)
    return from_source(comm, source, label)


def _mapped(source: SourceMesh, table: MeshTable) -> SourceMesh:
    if table.map is None:
        return source
    if len(table.map) != source.cell.dim:
        raise InputError(f"{table.label}.map must be {source.cell.dim} expressions, one for each coordinate.")
    used = np.unique(source.cells)
    points, length = source.points.copy(), float(np.linalg.norm(np.ptp(source.points[used], axis=0)))
    points[used] = np.column_stack([part(source.points[used], length) for part in table.map])
    return replace(source, points=points)


def _warn_of_ignored_keys(table: MeshTable) -> None:
    used = {"file", "shape", "map", "refine", "curve"}
    if table.shape:
        used |= {"divisions", "cell", "remove", *(("x", "y", "z") if table.shape == "grid" else ("corners",))}
        if table.shape not in ("interval", "box") and table.z is None and table.cell in (None, "triangle"):
            used.add("diagonal")
    for name in sorted(table.given - used):
        warn(f"{table.label}.{name} does not apply to this mesh, and is ignored.")
