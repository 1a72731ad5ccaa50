"""The Medit format of MMG, FreeFEM and TetGen: .mesh as text, .meshb as binary."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parfem.mesh.readers.draft import Draft, Unreadable, integers, joined
from parfem.mesh.readers.kinds import HEX, LINE, PYRAMID, QUAD, TET, TRIANGLE, WEDGE, kind, vtk_kind
from parfem.mesh.readers.streams import BinaryStream, Stream, TextStream, file_bytes

# keyword: its code in a binary file, and its kind of element
_ELEMENTS = {
    "edges": (5, kind(LINE)),
    "triangles": (6, kind(TRIANGLE)),
    "quadrilaterals": (7, kind(QUAD)),
    "tetrahedra": (8, kind(TET)),
    "prisms": (9, kind(WEDGE)),
    "pentahedra": (-1, kind(WEDGE)),
    "hexahedra": (10, kind(HEX)),
    "pyramids": (49, kind(PYRAMID)),
    "edgesp2": (25, vtk_kind(LINE, 3)),
    "trianglesp2": (24, vtk_kind(TRIANGLE, 6)),
    "quadrilateralsq2": (27, vtk_kind(QUAD, 9)),
    "tetrahedrap2": (30, vtk_kind(TET, 10)),
    "hexahedraq2": (33, kind(HEX, 27)),
}
_KEYWORDS = {3: "dimension", 4: "vertices", 54: "end"} | {code: name for name, (code, _) in _ELEMENTS.items()}
_OTHER_CELLS = re.compile(r"(triangles|quadrilaterals|tetrahedra|prisms|hexahedra|pyramids)[pq]\d|poly(gons|hedra)")


def read(path: Path) -> Draft:
    data, draft, dim = file_bytes(path), Draft(), 3
    references, vertex_references = [], np.zeros(0, int)
    for name, stream in _binary(data) if data[:4] in (b"\1\0\0\0", b"\0\0\0\1") else _text(data):
        if name == "unfinished":
            draft.warn("it has no End, so it may be cut short. Check the number of cells.")
        elif name == "dimension":
            dim = int(stream.array("k", 1)[0])
            if dim not in (1, 2, 3):
                raise ValueError(f"its dimension is {dim}")
        elif name == "vertices":
            draft.points, vertex_references = stream.table(stream.whole("n")[0], ("d", dim), ("i", 1))
        else:
            nodes, tags = stream.table(stream.whole("n")[0], ("i", _ELEMENTS[name][1].size), ("i", 1))
            draft.add(_ELEMENTS[name][1], nodes - 1)
            references.append(tags.ravel())
        if isinstance(stream, TextStream) and stream.left:
            raise ValueError(f"{name.capitalize()} holds more than its header announces")
    if joined(references).any():
        draft.add_tags(np.arange(draft.size), joined(references))
    if len({block.shape.dim for block in draft.blocks}) == 1:  # only the vertices can tell the boundaries apart
        marked = np.flatnonzero(integers(vertex_references))
        draft.add_tags(marked, vertex_references.ravel()[marked], nodes=True)
    return draft


def _text(data: bytes) -> Iterator[tuple[str, Stream]]:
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
            raise Unreadable(f"Medit's {name} are not read. Mesh with elements of order 1 or 2.")
    yield "unfinished", TextStream(b"")


def _binary(data: bytes) -> Iterator[tuple[str, Stream]]:
    order = "<" if data[0] == 1 else ">"
    version = int(np.frombuffer(data, order + "i4", 2)[1])
    if not 1 <= version <= 4:
        raise ValueError(f"its version is {version}")
    whole, link, real = ("i8" if version > 3 else "i4"), ("i8" if version > 2 else "i4"), "f8" if version > 1 else "f4"
    types = {"k": order + "i4", "p": order + link, "i": order + whole, "n": order + whole, "d": order + real}
    position = 8
    while True:
        stream = BinaryStream(data, types, position)
        name = _KEYWORDS.get(stream.whole("k")[0])
        if name == "end":
            return
        (following,) = stream.whole("p")
        if name:
            yield name, stream
        if following == 0:
            return
        if not stream.position <= following <= len(data):
            raise ValueError("a section points outside the file")
        position = following
