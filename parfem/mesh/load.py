"""Makes the unrefined mesh from the [mesh] table of a case."""

import os
from collections.abc import Callable
from pathlib import Path

from parfem.case.schema import MeshTable
from parfem.errors import InputError
from parfem.mesh.build import from_share, share_of
from parfem.mesh.cracks import warn_of_cracks
from parfem.mesh.mesh import Mesh
from parfem.mesh.shapes import make_shape
from parfem.mesh.source import PERIODIC_LINKS, Share, SourceMesh
from parfem.parallel.collective import on_root, together
from parfem.parallel.journal import progress, warn
from parfem.parallel.runtime import Comm


def load_mesh(comm: Comm, table: MeshTable, folder: Path, is_periodic: bool = False) -> Mesh:
    """Returns the checked mesh. It lies on rank 0, unless its file was read in slices.

    `is_periodic` says that the case has periodic conditions of its own, which silences the warning about the file's.
    """
    _warn_of_ignored_keys(table)
    if table.file is None:
        _refuse_size(table)
        label = table.label + ".map" * bool(table.map)
        mesh = from_share(comm, _from_root(comm, lambda: (make_shape(table), [])), label)  # a shape is already moved
    else:
        label = table.file + " (moved by mesh.map)" * bool(table.map)
        share = _read(comm, table, folder, is_periodic)
        mesh = from_share(comm, share, label, table.moves(share.cell.dim))
    if table.file or table.map:
        warn_of_cracks(mesh, label)
    return mesh


def mesh_path(table: MeshTable, folder: Path) -> Path:
    from parfem.mesh.readers.streams import beside

    return beside(folder, os.path.expanduser(str(table.file)))


def read_whole(path: Path, size: float | None = None) -> tuple[SourceMesh, list[str]]:
    """Returns the mesh of any file on this rank alone, and warnings. `size` is that of the cells of a CAD file."""
    from parfem.mesh.readers.formats import format_of, read_mesh

    if format_of(path) == "cad":
        from parfem.mesh.kept import read_cad

        return read_cad(path, size)
    return read_mesh(path)


def _read(comm: Comm, table: MeshTable, folder: Path, is_periodic: bool) -> Share:
    """Returns this rank's share of the mesh file, which is read in parallel where its format allows."""
    from parfem.mesh.readers.formats import format_of

    path = on_root(comm, lambda: mesh_path(table, folder))
    name = on_root(comm, lambda: format_of(path))
    if name == "cad":
        progress(f"meshing {path.name}")
    else:
        _refuse_size(table)
    if name == "xdmf":
        from parfem.mesh.readers.converted import is_converted, read_converted
        from parfem.mesh.readers.slices import read_slices

        if on_root(comm, lambda: is_converted(path)):
            return read_converted(comm, path)
        if comm.size > 1 and (share := read_slices(comm, path)):
            return share

    def read() -> tuple[SourceMesh, list[str]]:
        source, warnings = read_whole(path, table.size)
        return source, [text for text in warnings if not (is_periodic and text.endswith(PERIODIC_LINKS))]

    return _from_root(comm, read)


def _refuse_size(table: MeshTable) -> None:
    if table.size is not None:
        remedy = "mesh.refine" if table.file else "mesh.divisions"
        raise InputError(f"{table.label}.size is for a STEP, IGES or BREP file. For smaller cells here, use {remedy}.")


def _from_root(comm: Comm, make: Callable[[], tuple[SourceMesh, list[str]]]) -> Share:
    """Makes a mesh on rank 0, passes its warnings to all ranks, and returns this rank's share."""
    with together(comm):
        source, warnings = make() if comm.rank == 0 else (None, [])
    for message in comm.bcast(warnings):
        warn(message)
    return share_of(comm, source)


def _warn_of_ignored_keys(table: MeshTable) -> None:
    used = {"file", "size", "shape", "map", "refine", "curve"}
    if table.shape:
        used |= {"divisions", "cell", "remove", *(("x", "y", "z") if table.shape == "grid" else ("corners",))}
        if table.shape not in ("interval", "box") and table.z is None and table.cell in (None, "triangle"):
            used.add("diagonal")
    for name in sorted(table.given - used):
        warn(f"{table.label}.{name} does not apply to this mesh, and is ignored.")
