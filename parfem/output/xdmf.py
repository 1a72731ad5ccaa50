"""Snapshots for ParaView: the arrays in HDF5, and an XDMF file that describes them."""

import re
import xml.etree.ElementTree as xml
from pathlib import Path

import numpy as np

from parfem.arrays import Array
from parfem.errors import SolverError
from parfem.mesh.readers.converted import TOPOLOGIES
from parfem.output.files import FORMAT, Drafts, drafts
from parfem.output.hdf5 import write_arrays
from parfem.output.snapshot import Snapshot
from parfem.parallel.collective import together

_KINDS = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}
_CENTRES = {"vertex_fields": "Node", "cell_fields": "Cell"}
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def write_xdmf(folder: Path, name: str, snapshot: Snapshot) -> None:
    """Writes NAME.xdmf and NAME.h5. Collective."""
    with drafts(snapshot.mesh.comm, folder) as files:
        draft_xdmf(files, name, snapshot)


def draft_xdmf(files: Drafts, name: str, snapshot: Snapshot) -> None:
    """Adds NAME.xdmf and NAME.h5 to the drafts, which the caller publishes. Collective."""
    grid = draft_grid(files, f"{name}.h5", snapshot)
    files.write(f"{name}.xdmf", document(grid))


def draft_grid(files: Drafts, file: str, snapshot: Snapshot) -> xml.Element:
    """Writes the arrays, and returns the element that describes them."""
    mesh = snapshot.mesh
    with together(mesh.comm):
        arrays = _arrays(snapshot)
    shapes = write_arrays(files, file, arrays)

    def refer(parent: xml.Element, key: str) -> None:
        kind = arrays[key].dtype
        item = xml.SubElement(parent, "DataItem", Format="HDF", Dimensions=" ".join(map(str, shapes[key])))
        item.attrib.update(NumberType="Float" if kind.kind == "f" else "Int", Precision=str(kind.itemsize))
        item.text = f"{file}:/{key}"

    grid = xml.Element("Grid", Name=_NOT_XML.sub(" ", snapshot.title or "mesh"), GridType="Uniform")
    topology = xml.SubElement(grid, "Topology", TopologyType=TOPOLOGIES[mesh.cell.name][snapshot.is_quadratic])
    topology.attrib.update(NumberOfElements=str(shapes["cells"][0]), NodesPerElement=str(shapes["cells"][1]))
    refer(topology, "cells")
    refer(xml.SubElement(grid, "Geometry", GeometryType="XYZ"), "points")
    for key, shape in shapes.items():
        group, _, name = key.partition("/")
        if name:
            kind = _KINDS[shape[1:]]
            centre = _CENTRES[group]
            refer(xml.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre), key)
    return grid


def document(grid: xml.Element) -> bytes:
    """Returns the contents of an XDMF file with this grid."""
    # The version is an attribute because some readers refuse an element that they do not know.
    root = xml.Element("Xdmf", Version="3.0", ParfemFormat=str(FORMAT))
    xml.SubElement(root, "Domain").append(grid)
    xml.indent(root)
    return xml.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _arrays(snapshot: Snapshot) -> dict[str, Array]:
    """Returns this rank's rows of each dataset."""
    mesh = snapshot.mesh
    layout = snapshot.nodes.layout
    index = np.int32 if layout.total < 2**31 else np.int64
    vertices = snapshot.node_vertices()[: layout.owned]
    arrays = {
        "points": snapshot.node_points()[: layout.owned],
        "cells": layout.global_index.astype(index).take(snapshot.nodes.cell_nodes),
        "vertex_id": np.where(vertices < 0, -1, mesh.vertices.global_index.take(vertices)).astype(index),
    }
    for name, rows in snapshot.vertex_fields.items():
        arrays[f"vertex_fields/{name}"] = _stored(name, rows[: layout.owned])
    labels = {
        "region": mesh.labels.get("region", np.zeros(len(mesh.cells), np.int32)),
        "rank": np.full(len(mesh.cells), mesh.comm.rank, np.int32),
    }
    for name, rows in {**snapshot.cell_fields, **labels}.items():
        arrays[f"cell_fields/{name}"] = _stored(name, rows)
    return arrays


def _stored(name: str, rows: Array) -> Array:
    """Returns a field's rows in the type and shape that the file has. Values that are not finite are refused."""
    if not np.isfinite(rows).all():
        raise SolverError(
            f"The field {name} is not a finite number everywhere, so no result was written. "
            "Check the case for extreme values and flat cells."
        )
    rows = rows.astype(float if rows.dtype.kind == "f" else np.int32, copy=False)
    return rows[:, 0] if rows.shape[1:] == (1,) else rows
