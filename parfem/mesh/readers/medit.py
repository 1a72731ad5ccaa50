"""Reads the Medit format of MMG, FreeFEM and TetGen: .mesh as text, .meshb as binary."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import Draft, Unreadable, integers, joined
from parfem.mesh.readers.kinds import HEX, LINE, PYRAMID, QUAD, TET, TRIANGLE, WEDGE, Kind, Shape
from parfem.mesh.readers.node_order import kind_by_position
from parfem.mesh.readers.streams import BinaryStream, Stream, TextStream, file_bytes

# keyword: its code in a binary file, its shape and its number of nodes
_ELEMENTS = {
    "edges": (5, LINE, 2),
    "triangles": (6, TRIANGLE, 3),
    "quadrilaterals": (7, QUAD, 4),
    "tetrahedra": (8, TET, 4),
    "prisms": (9, WEDGE, 6),
    "pentahedra": (-1, WEDGE, 6),
    "hexahedra": (10, HEX, 8),
    "pyramids": (49, PYRAMID, 5),
    "edgesp2": (25, LINE, 3),
    "trianglesp2": (24, TRIANGLE, 6),
    "quadrilateralsq2": (27, QUAD, 9),
    "tetrahedrap2": (30, TET, 10),
    "hexahedraq2": (33, HEX, 27),
    "prismsp2": (86, WEDGE, 18),
    "pyramidsp2": (87, PYRAMID, 14),
}
# keyword: its code, and the numbers in a row, which place one node on the element's lattice
_ORDERINGS = {
    "edgesp2ordering": (127, 1),
    "trianglesp2ordering": (129, 3),
    "quadrilateralsq2ordering": (131, 2),
    "tetrahedrap2ordering": (133, 4),
    "pyramidsp2ordering": (135, 3),
    "prismsp2ordering": (137, 4),
    "hexahedraq2ordering": (139, 3),
}
_KEYWORDS = {
    **{3: "dimension", 4: "vertices", 54: "end"},
    **{entry[0]: name for table in (_ELEMENTS, _ORDERINGS) for name, entry in table.items()},
}
_OTHER_CELLS = re.compile(
    r"(edges|triangles|quadrilaterals|tetrahedra|prisms|hexahedra|pyramids)[pq]\d|poly(gons|hedra)"
)
_OTHER_CELL_CODES = {46, 47, *range(88, 94), *range(96, 104)}  # polyhedra, polygons, and the orders 3 and 4
_REMEDY = "Mesh with elements of order 1 or 2, and without polygons."


def read(path: Path) -> Draft:
    data = file_bytes(path)
    draft = Draft()
    dim = 3
    vertex_references = np.zeros(0, int)
    elements: list[tuple[Any, ...]] = []
    orderings = {}
    for name, stream in _binary(data) if data[:4] in (b"\1\0\0\0", b"\0\0\0\1") else _text(data):
        if name == "unfinished":
            draft.warn("it has no End, so it may be cut short. Check the number of cells.")
        elif name == "partition":
            draft.warn("it lists vertices that it shares with other files, so it is only one partition of a mesh.")
        elif name == "dimension":
            dim = int(stream.array("k", 1)[0])
            if dim not in (1, 2, 3):
                raise ValueError(f"its dimension is {dim}")
        elif name == "vertices":
            draft.points, vertex_references = stream.table(stream.whole("n")[0], ("d", dim), ("i", 1))
        elif name in _ORDERINGS:
            (count,) = stream.whole("n")
            width = stream.left // max(count, 1) if isinstance(stream, TextStream) else _ORDERINGS[name][1]
            (orderings[name.removesuffix("ordering")],) = stream.table(count, ("i", width))
        else:
            elements.append((name, *stream.table(stream.whole("n")[0], ("i", _ELEMENTS[name][2]), ("i", 1))))
        if isinstance(stream, TextStream) and stream.left:
            raise ValueError(f"{name.capitalize()} holds more than its header announces")
    for name, nodes, _ in elements:
        draft.add(_kind(_ELEMENTS[name][1], nodes - 1, draft.points, orderings.get(name)), nodes - 1)
    references = joined([tags.ravel() for _, _, tags in elements])
    if references.any():
        draft.add_tags(np.arange(draft.size), references)
    if len({block.shape.dim for block in draft.blocks}) == 1:  # only the vertices can tell the boundaries apart
        marked = np.flatnonzero(integers(vertex_references))
        draft.add_tags(marked, vertex_references.ravel()[marked], is_node_set=True)
    return draft


def _kind(shape: Shape, nodes: Array, points: Array, ordering: Array | None) -> Kind:
    """Returns the order of the nodes, from the file's ordering (nodes, lattice coordinates) where it gives one."""
    if ordering is None or shape.cell is None:
        if ordering is not None and np.any(ordering[: shape.size] % 2):
            raise Unreadable(f"its {shape.plural} do not list their corners first. Save it in another format.")
        return kind_by_position(shape, nodes, points)
    is_barycentric = ordering.shape[1] > shape.dim
    weights = shape.cell.linear(ordering[:, int(is_barycentric) :] / 2)
    spans = tuple(frozenset(np.flatnonzero(row > 0).tolist()) for row in weights)
    if weights.min() < 0 or not len(spans) == len(set(spans)) == nodes.shape[1]:
        raise ValueError(f"the ordering of its {shape.plural} does not list each node once")
    return Kind(shape, len(spans), spans)


def _text(data: bytes) -> Iterator[tuple[str, Stream]]:
    """Yields the keyword and the numbers of each section; "partition" and "unfinished" stand for warnings."""
    if data.startswith(b"MFEM"):
        raise Unreadable("it is in MFEM's format, not Medit's. Save it as VTU.")
    _, *parts = re.split(rb"([A-Za-z]{3}\w*)", re.sub(rb"#[^\r\n]*", b"", data))
    names = [name.decode().lower() for name in parts[::2]]
    if "vertices" not in names:
        raise Unreadable("it has no Vertices, so it is no Medit mesh.")
    for name, body in zip(names, parts[1::2], strict=True):
        if name == "end":
            return
        if name in _KEYWORDS.values():
            yield name, TextStream(body, float if name == "vertices" else np.int64)
        elif _OTHER_CELLS.fullmatch(name):
            raise Unreadable(f"Medit's {name} are not read. {_REMEDY}")
        elif name.startswith("parallel") and "communicator" in name:
            yield "partition", TextStream(b"")
    yield "unfinished", TextStream(b"")


def _binary(data: bytes) -> Iterator[tuple[str, Stream]]:
    """Yields the keyword of each known section, and a stream at its data."""
    order = "<" if data[0] == 1 else ">"
    version = int(np.frombuffer(data, order + "i4", 2)[1])
    if not 1 <= version <= 4:
        raise ValueError(f"its version is {version}")
    integer = "i8" if version > 3 else "i4"
    pointer = "i8" if version > 2 else "i4"
    real = "f8" if version > 1 else "f4"
    types = {"k": order + "i4", "p": order + pointer, "i": order + integer, "n": order + integer, "d": order + real}
    position = 8
    while True:
        stream = BinaryStream(data, types, position)
        (code,) = stream.whole("k")
        name = _KEYWORDS.get(code)
        if name == "end":
            return
        (following,) = stream.whole("p")
        if code in _OTHER_CELL_CODES and stream.whole("n")[0]:
            raise Unreadable(f"Medit's elements with the keyword number {code} are not read. {_REMEDY}")
        if name:
            yield name, stream
        if following == 0:
            return
        if not stream.position <= following <= len(data):
            raise ValueError("a section points outside the file")
        position = following
