"""Reads XDMF 2 and 3: one grid, pieces of one, the first step of a series, and grids that only mark entities."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from parfem.arrays import Array, unique_rows
from parfem.mesh.readers.draft import Draft, Unreadable, checked_indices, integers, reading, split_by
from parfem.mesh.readers.hdf import dataset, read_through
from parfem.mesh.readers.kinds import HEX, LINE, POINT, PYRAMID, QUAD, TET, TRIANGLE, WEDGE, Kind, vtk_kind
from parfem.mesh.readers.pieces import Piece, draft_of, may_hold_groups
from parfem.mesh.readers.streams import record_starts, windows
from parfem.mesh.readers.xdmf_data import MAX_REFERENCES, Data, Document, UnknownItem, setting

MAX_GRIDS = 10_000
_MOST_XML = 10**7  # bytes; a longer file holds its arrays itself
# The code in a mixed topology: the names, the shape and the number of nodes.
_TYPES = {
    4: ("triangle", TRIANGLE, 3),
    5: ("quadrilateral", QUAD, 4),
    6: ("tetrahedron", TET, 4),
    7: ("pyramid", PYRAMID, 5),
    8: ("wedge", WEDGE, 6),
    9: ("hexahedron", HEX, 8),
    34: ("edge_3", LINE, 3),
    35: ("quadrilateral_9 quad_9", QUAD, 9),
    36: ("triangle_6 tri_6", TRIANGLE, 6),
    37: ("quadrilateral_8 quad_8", QUAD, 8),
    38: ("tetrahedron_10 tet_10", TET, 10),
    39: ("pyramid_13", PYRAMID, 13),
    40: ("wedge_15", WEDGE, 15),
    41: ("wedge_18", WEDGE, 18),
    48: ("hexahedron_20 hex_20", HEX, 20),
    49: ("hexahedron_24 hex_24", HEX, 24),
    50: ("hexahedron_27 hex_27", HEX, 27),
}
_NAMED = {name: vtk_kind(shape, size) for names, shape, size in _TYPES.values() for name in names.split()}
_COUNTED = {"polyvertex": 1, "polyline": 2, "polygon": 3}  # these say how many nodes they have
_POLYGONS = {(1, 1): POINT, (2, 2): LINE, (3, 3): TRIANGLE, (3, 4): QUAD}
_SIZES = np.array([_TYPES[code][2] if code in _TYPES else 0 for code in range(max(_TYPES) + 2)])
_INCLUDE = "{http://www.w3.org/2001/XInclude}include"


@dataclass(frozen=True, eq=False)
class Grid:
    """A Grid refers to the topology, geometry, cell arrays and sets of an XDMF grid, which may still be on disk."""

    kind: Kind | None  # None for a mixed topology
    topology: Data
    base: int  # the number of the first point
    geometry: tuple[Data, ...]  # one array with all coordinates, or one for each
    width: int  # the number of coordinates in each of those arrays
    arrays: dict[str, Data]
    sets: list[tuple[str, Data, bool]]  # a name, members, and whether they are nodes

    @property
    def point_count(self) -> int:
        return self.geometry[0].count(self.width)

    @property
    def is_on_disk(self) -> bool:
        return not any(isinstance(data.stored, np.ndarray) for data in (self.topology, *self.geometry))

    def points(self, start: int = 0, stop: int | None = None) -> Array:
        return np.hstack([part.rows(self.width, start, stop) for part in self.geometry]).astype(float)

    def vertex_ids(self) -> Data | None:
        """Returns each point's vertex number, if stored: parfem's results repeat the vertices between materials."""
        group = getattr(self.geometry[0].stored, "parent", None)
        for home in () if group is None else (group, group.file):
            if "vertex_id" in home and dataset(home, "vertex_id").size == self.point_count:
                return Data(dataset(home, "vertex_id"))
        return None


def read(path: Path) -> Draft:
    with Document(path) as document:
        found = grids(document)
        by_geometry = {grid.geometry: grid for grid in found}
        points = {geometry: grid.points() for geometry, grid in by_geometry.items()}
        return draft_of([_piece(grid, points[grid.geometry]) for grid in found])


def can_be_sliced(path: Path, fewest_cells: int) -> bool:
    """Says whether the mesh is this large and needs nothing that only `finish` does. If so, it test-reads the data."""
    if path.stat().st_size > _MOST_XML:
        return False
    with reading(path), Document(path) as document:
        found = grids(document)
        kinds = [grid.kind for grid in found if grid.kind and grid.is_on_disk]
        if len(kinds) < len(found):
            return False
        main, kind = max(zip(found, kinds, strict=True), key=lambda pair: pair[1].shape.dim)
        cell = kind.shape.cell
        if not cell or cell.dim == 0 or main.topology.count(kind.size) < fewest_cells:
            return False
        if kind.size > len(cell.vertices) and any(are_nodes for _, _, are_nodes in main.sets):
            return False  # a node set must keep track of its midside nodes
        for grid, grid_kind in zip(found, kinds, strict=True):
            fits = grid.geometry == main.geometry and grid_kind.shape.cell is cell.entity_cell(grid_kind.shape.dim)
            if not fits or (grid is not main and grid.sets):
                return False
        arrays = {data for grid in found for data in (grid.topology, *grid.geometry, *grid.arrays.values())}
        for data in (*arrays, *(members for _, members, _ in main.sets), main.vertex_ids()):
            read_through(data and data.stored)
        return True


def grids(document: Document) -> list[Grid]:
    """Returns the grids that have a topology. One without a geometry takes that of the grid before it."""
    found: list[Grid] = []
    geometry = None
    for count, element in enumerate(_descendants(document, document.root, 0)):
        if count > MAX_GRIDS:
            raise Unreadable(f"it has more than {MAX_GRIDS:,} grids. Merge them into one.")
        geometry = next((g for g in (*_parts(document, element, "Geometry"), geometry) if g is not None), None)
        for topology in _parts(document, element, "Topology")[:1]:
            if geometry is None:
                raise ValueError("a grid has no Geometry")
            found.append(_grid(document, element, topology, geometry))
    if not found:
        raise Unreadable("it has no Grid with a Topology, so it holds no mesh.")
    return found


def _descendants(document: Document, parent: Element, depth: int) -> Iterator[Element]:
    """Yields the Domain and Grid elements below `parent`; of a time series, only the first step."""
    if depth > MAX_REFERENCES:
        raise Unreadable(f"its grids are nested more than {MAX_REFERENCES} deep, or in a circle.")
    if any(include.get("href") for include in parent.findall(_INCLUDE)):
        raise Unreadable("it includes another XDMF file. Give the file that holds the mesh itself.")
    children = [document.resolved(child) for child in parent if child.tag in ("Domain", "Grid")]
    for child in children[:1] if setting(parent, "CollectionType") == "temporal" else children:
        yield child
        yield from _descendants(document, child, depth + 1)


def _parts(document: Document, grid: Element, tag: str) -> list[Element]:
    """Returns the grid's children with this tag, and then those that it includes from elsewhere in the file."""
    parts = [document.resolved(part) for part in grid.findall(tag)]
    for include in grid.findall(_INCLUDE):
        pointer = re.fullmatch(rf"xpointer\((.*)/(?:{tag}|\*\[self::.*{tag}.*\])\)", include.get("xpointer", ""))
        if pointer and (part := document.find(f"{pointer[1]}/{tag}")) is not None:
            parts.append(document.resolved(part))
    return parts


def _grid(document: Document, element: Element, topology: Element, geometry: Element) -> Grid:
    name = setting(topology, "TopologyType", "Type")
    geometry_type = setting(geometry, "GeometryType", "Type", default="xyz")
    if name not in (*_NAMED, *_COUNTED, "mixed") or setting(topology, "Order"):
        raise Unreadable(f'the topology "{name}" is not read. Save it as an unstructured grid of order 1 or 2.')
    if geometry_type not in ("x", "xy", "xyz", "x_y", "x_y_z"):
        raise Unreadable(f'the geometry "{geometry_type}" is not read. Save it as an unstructured grid.')
    kind = _NAMED.get(name)
    nodes = document.items(topology)[0]
    if name in _COUNTED:
        kind = _polygon(_COUNTED[name], int(setting(topology, "NodesPerElement", default=str(_COUNTED[name]))))
    if kind and len(nodes.stored.shape) > 1 and nodes.stored.shape[-1] not in (1, kind.size):
        raise ValueError(f"its {kind.shape.plural} have {nodes.stored.shape[-1]} nodes each, not {kind.size}")
    arrays = {}
    for attribute in element.findall("Attribute"):
        if setting(attribute, "Center") == "cell" and setting(attribute, "AttributeType", "Type") != "vector":
            title = attribute.get("Name", "")
            try:
                values = document.items(attribute)[0]
            except UnknownItem:
                if may_hold_groups(title, is_integer=False):
                    raise
                continue
            if may_hold_groups(title, values.is_integer):
                arrays[title] = values
    sets = [
        (part.attrib["Name"], document.items(part)[0], set_type == "node")
        for part in element.findall("Set")
        if (set_type := setting(part, "SetType", "Type")) in ("node", "cell") and "Name" in part.attrib
    ]
    base = int(setting(topology, "BaseOffset", default="0"))
    width = 1 if "_" in geometry_type else len(geometry_type)
    return Grid(kind, nodes, base, tuple(document.items(geometry)), width, arrays, sets)


def _polygon(code: int, size: int) -> Kind:
    if (code, size) not in _POLYGONS:
        raise Unreadable(f"polygons and polylines with {size} nodes are not read. Split them into simple cells.")
    return vtk_kind(_POLYGONS[code, size])


def _piece(grid: Grid, points: Array) -> Piece:
    if grid.kind:
        nodes = integers(grid.topology.rows(grid.kind.size))
        blocks = [(grid.kind, nodes, np.arange(len(nodes)))]
    else:
        blocks = list(_mixed(integers(grid.topology.rows(1)).ravel()))
    blocks = [(kind, nodes - grid.base, positions) for kind, nodes, positions in blocks]
    if ids := grid.vertex_ids():
        first, inverse = unique_rows(integers(ids.rows(1)))
        same = first[inverse]
        blocks = [
            (kind, same[checked_indices(len(same), nodes, "a node is used")], positions)
            for kind, nodes, positions in blocks
        ]
    arrays = {name: values.rows(1) for name, values in grid.arrays.items()}
    return Piece(points, blocks, arrays, [(name, data.rows(1).ravel(), nodes) for name, data, nodes in grid.sets])


def _mixed(values: Array) -> Iterator[tuple[Kind, Array, Array]]:
    """Splits a mixed topology into blocks, as a Piece has them."""
    is_counted = (values >= 1) & (values <= 3)
    sizes = np.where(is_counted, np.append(values[1:], 0), _SIZES.take(values, mode="clip"))
    starts = record_starts(np.where(sizes > 0, 1 + is_counted + sizes, 0))
    for code, alike in split_by(values[starts]):
        if code not in _TYPES and code not in _COUNTED.values():
            raise Unreadable(f"XDMF's cell type {code} is not read. Save it with cells of order 1 or 2.")
        for size, chosen in split_by(sizes[starts[alike]]):
            kind = vtk_kind(_TYPES[code][1], size) if code in _TYPES else _polygon(code, size)
            yield kind, windows(values, starts[alike[chosen]] + 1 + (code not in _TYPES), size), alike[chosen]
