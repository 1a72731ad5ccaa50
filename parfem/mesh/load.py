"""From the [mesh] table of a case to the unrefined mesh."""

import os
from collections.abc import Callable
from pathlib import Path

from parfem.case.schema import MeshTable
from parfem.mesh.build import from_share, share_of
from parfem.mesh.cracks import warn_of_cracks
from parfem.mesh.mesh import Mesh
from parfem.mesh.shapes import make_shape
from parfem.mesh.source import Share, SourceMesh
from parfem.parallel.collective import on_root, together
from parfem.parallel.journal import warn
from parfem.parallel.runtime import Comm


def load_mesh(comm: Comm, table: MeshTable, folder: Path) -> Mesh:
    """The checked mesh. It lies on rank 0, unless its file was read in slices."""
    _warn_of_ignored_keys(table)
    if table.file is None:
        label = table.label + ".map" * bool(table.map)
        mesh = from_share(comm, _from_root(comm, lambda: (make_shape(table), [])), label)  # a shape is already moved
    else:
        label, share = table.file + " (moved by mesh.map)" * bool(table.map), _read(comm, table, folder)
        mesh = from_share(comm, share, label, table.moves(share.cell.dim))
    if table.file or table.map:
        warn_of_cracks(mesh, label)
    return mesh


def mesh_path(table: MeshTable, folder: Path) -> Path:
    from parfem.mesh.readers.streams import beside

    return beside(folder, os.path.expanduser(str(table.file)))


def _read(comm: Comm, table: MeshTable, folder: Path) -> Share:
    from parfem.mesh.readers import format_of, read_mesh

    path = on_root(comm, lambda: mesh_path(table, folder))
    if comm.size > 1 and on_root(comm, lambda: format_of(path)) == "xdmf":
        from parfem.mesh.readers.slices import read_slices

        if share := read_slices(comm, path):
            return share
    return _from_root(comm, lambda: read_mesh(path))


def _from_root(comm: Comm, make: Callable[[], tuple[SourceMesh, list[str]]]) -> Share:
    with together(comm):
        source, warnings = make() if comm.rank == 0 else (None, [])
    for message in comm.bcast(warnings):
        warn(message)
    return share_of(comm, source)


def _warn_of_ignored_keys(table: MeshTable) -> None:
    used = {"file", "shape", "map", "refine", "curve"}
    if table.shape:
        used |= {"divisions", "cell", "remove", *(("x", "y", "z") if table.shape == "grid" else ("corners",))}
        if table.shape not in ("interval", "box") and table.z is None and table.cell in (None, "triangle"):
            used.add("diagonal")
    for name in sorted(table.given - used):
        warn(f"{table.label}.{name} does not apply to this mesh, and is ignored.")
