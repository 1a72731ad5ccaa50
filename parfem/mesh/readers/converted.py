"""The XDMF file that `parfem mesh --convert` writes: any mesh with all its groups, for every rank to read a slice of.

Its HDF5 file has the `points`, the `cells` along a space-filling curve, a JSON `description`, and `members`. A row of
that holds a group's position in the description, a cell or -1, and up to four vertices, padded with -1.
"""

import json
from dataclasses import replace
from html import escape
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from parfem.arrays import Array
from parfem.mesh.cells import cell_named
from parfem.mesh.partition import morton_keys
from parfem.mesh.readers.draft import Unreadable, checked_indices, integers, reading, split_by
from parfem.mesh.readers.finish import checked_points
from parfem.mesh.readers.hdf import open_hdf, try_datasets
from parfem.mesh.readers.isolated import isolated
from parfem.mesh.readers.slices import fetch_rows, slice_of, to_slices
from parfem.mesh.source import Share, SourceGroup, SourceMesh
from parfem.parallel.collective import on_root, together
from parfem.parallel.runtime import Comm

FORMAT = 1
_MARK = b'<Information Name="parfem mesh"'
_ARRAYS = ("points", "cells", "members", "description")
# XDMF's names of linear and of quadratic cells. The nodes of both are in VTK's order already.
TOPOLOGIES = {
    "interval": ("Polyline", "Edge_3"),
    "triangle": ("Triangle", "Triangle_6"),
    "quadrilateral": ("Quadrilateral", "Quadrilateral_9"),
    "tetrahedron": ("Tetrahedron", "Tetrahedron_10"),
    "hexahedron": ("Hexahedron", "Hexahedron_27"),
}


def is_converted(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK in file.read(4096)


def write_converted(source: SourceMesh, data_path: Path, data_name: str) -> bytes:
    """Writes the HDF5 file, and returns the XDMF text that refers to it as `data_name`."""
    corners = source.cells[:, : len(source.cell.vertices)]
    centres = sum(source.points[column] for column in corners.T) / corners.shape[1]
    bounds = np.array([source.points.min(0), source.points.max(0)])
    order = np.argsort(morton_keys(np.asarray(centres), bounds), kind="stable")
    cell_numbers = np.argsort(order)
    # Points follow the cells, so that a rank finds most of its own in its slice.
    last_use = np.full(len(source.points), len(order))
    last_use[source.cells[order]] = np.arange(len(order))[:, None]
    point_order = np.argsort(last_use, kind="stable")
    point_numbers = np.argsort(point_order)
    entries: list[dict[str, Any]] = []
    members = [np.zeros((0, 6), np.int64)]
    for group in source.groups:
        for part in (group, *(group.gaps or ())):
            members.append(_rows(part, len(entries), cell_numbers, point_numbers))
            entries.append(_entry(part))
    description = {"format": FORMAT, "cell": source.cell.name, "given": source.given, "unit": source.unit}
    points = np.pad(source.points[point_order], [(0, 0), (0, 3 - source.cell.dim)])
    with h5py.File(data_path, "w") as file:
        file["points"] = points
        file["cells"] = point_numbers[source.cells[order]]
        file["members"] = np.concatenate(members)
        file["description"] = np.frombuffer(json.dumps({**description, "groups": entries}).encode(), np.uint8)
    count, width = source.cells.shape
    topology = TOPOLOGIES[source.cell.name][width > corners.shape[1]]
    item = '<DataItem Format="HDF" NumberType="{}" Precision="8" Dimensions="{} {}">{}:/{}</DataItem>'.format
    return f"""<?xml version="1.0"?>
<Xdmf Version="3.0">
  {_MARK.decode()} Value="{FORMAT}"/>
  <Domain>
    <Grid Name="mesh">
      <Topology TopologyType="{topology}" NumberOfElements="{count}" NodesPerElement="{width}">
        {item("Int", count, width, escape(data_name), "cells")}
      </Topology>
      <Geometry GeometryType="XYZ">
        {item("Float", len(points), 3, escape(data_name), "points")}
      </Geometry>
    </Grid>
  </Domain>
</Xdmf>
""".encode()


def read_converted(comm: Comm, path: Path) -> Share:
    """Returns this rank's slice of the cells, with their groups. Collective."""
    data_path = on_root(comm, lambda: _checked_data_file(path))
    with together(comm), reading(path), open_hdf(data_path) as file:
        description = json.loads(file["description"][()].tobytes())
        if description["format"] != FORMAT:
            raise Unreadable(f"it has format {description['format']}, not {FORMAT}. Convert the mesh again.")
        cell = cell_named(description["cell"])
        point_count = len(file["points"])
        cell_count = len(file["cells"])
        points, cells, members = (file[name][slice_of(comm, len(file[name]))] for name in _ARRAYS[:3])
        points = checked_points(points)[:, : cell.dim]
        cells = checked_indices(point_count, cells, "a cell uses a node")
        members = integers(members).reshape(-1, 6)
        checked_indices(len(description["groups"]), members[:, 0], "a member has a group")
        checked_indices(cell_count + 1, members[:, 1] + 1, "a group lists a cell")
        if cell_count == 0 or cells.shape[1] not in (len(cell.vertices), len(cell.quadratic_nodes)):
            raise ValueError(f"it has {cell_count} {cell.plural} with {cells.shape[1]} nodes each")
    has_cell = members[:, 1] >= 0
    arrived = to_slices(comm, members[has_cell, 1], cell_count).send(members[has_cell])
    arrived[:, 1] -= slice_of(comm, cell_count).start
    own_points, cell_nodes = fetch_rows(comm, np.ascontiguousarray(points), cells, point_count)
    with together(comm), reading(path):
        groups = _groups(description, np.concatenate([arrived, members[~has_cell]]))
        global_vertices = cells[:, : len(cell.vertices)]
        return Share(cell, global_vertices, own_points[cell_nodes], groups, description["given"], description["unit"])


def _checked_data_file(path: Path) -> Path:
    """Returns the path of the HDF5 file, once an isolated process has read its datasets."""
    with reading(path):
        root = ElementTree.fromstring(path.read_bytes())
        name = root.findall(".//DataItem")[0].text or ""
        data_path = path.parent / name.strip().rpartition(":/")[0]
    isolated(path, try_datasets, path, data_path, _ARRAYS)
    return data_path


def _entry(group: SourceGroup) -> dict[str, Any]:
    return {
        **{key: getattr(group, key) for key in ("dim", "name", "tag", "is_node_set", "given", "lone_node")},
        "is_sided": group.sides is not None,
        "gaps": None if group.gaps is None else len(group.gaps),  # so many entries after this one are its gaps
    }


def _rows(group: SourceGroup, entry: int, cell_numbers: Array, point_numbers: Array) -> Array:
    """Returns the group's rows (members, 6) of the dataset `members`, with cells and points renumbered."""
    rows = np.full((len(group.members), 6), -1, np.int64)
    rows[:, 0] = entry
    if group.members.ndim == 1:
        rows[:, 1] = cell_numbers[group.members]
    else:
        rows[:, 2 : 2 + group.members.shape[1]] = point_numbers[group.members]
    if group.sides is not None:
        rows[:, 1] = cell_numbers[group.sides]
    return rows


def _groups(description: dict[str, Any], rows: Array) -> tuple[SourceGroup, ...]:
    """Rebuilds the groups from the description and this rank's rows of `members`."""
    cell = cell_named(description["cell"])
    positions = dict(split_by(rows[:, 0]))
    found = []
    for number, entry in enumerate(description["groups"]):
        group_rows = rows[positions.get(number, slice(0))]
        dim = entry["dim"]
        members = group_rows[:, 1] if dim == cell.dim else group_rows[:, 2 : 2 + cell.entities[dim].shape[1]]
        group = SourceGroup(dim, members, entry["name"], entry["tag"], entry["is_node_set"], entry["given"])
        lone_node = tuple(entry["lone_node"] or ()) or None
        sides = group_rows[:, 1] if entry["is_sided"] else None
        found.append((replace(group, sides=sides, lone_node=lone_node), entry["gaps"]))
    remaining = iter(found)
    return tuple(
        group if gaps is None else replace(group, gaps=tuple(part for part, _ in islice(remaining, gaps)))
        for group, gaps in remaining
    )
