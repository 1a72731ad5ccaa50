"""Reads VTK's XML unstructured grids: text, base64 or raw data, compressed or not, in one piece or several."""

import base64
import lzma
import re
import zlib
from bisect import bisect_right
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from parfem.arrays import Array
from parfem.errors import optional_module
from parfem.mesh.readers.draft import Draft, Unreadable, integers, split_by
from parfem.mesh.readers.kinds import HEX, LINE, POINT, PYRAMID, QUAD, TET, TRIANGLE, WEDGE, Kind, kind, vtk_kind
from parfem.mesh.readers.node_order import kind_by_position
from parfem.mesh.readers.pieces import Piece, draft_of, may_hold_groups
from parfem.mesh.readers.streams import BinaryStream, beside, file_bytes, parse_numbers, windows

_SIZES = {
    **{POINT: {1: 1, 2: 1}, LINE: {3: 2, 4: 2, 21: 3}, TRIANGLE: {5: 3, 7: 3, 22: 6, 34: 7}},
    **{QUAD: {7: 4, 9: 4, 23: 8, 28: 9}, TET: {10: 4, 24: 10}, HEX: {12: 8, 25: 20, 33: 24, 29: 27}},
    **{WEDGE: {13: 6, 26: 15, 32: 18}, PYRAMID: {14: 5, 27: 13}},
}
_KINDS = {
    **{(code, size): vtk_kind(shape, size) for shape, sizes in _SIZES.items() for code, size in sizes.items()},
    **{(8, 4): kind(QUAD, corners="0 1 3 2"), (11, 8): kind(HEX, corners="0 1 3 2 4 5 7 6")},
    **{(68, 3): vtk_kind(LINE, 3), (69, 6): vtk_kind(TRIANGLE, 6), (70, 9): vtk_kind(QUAD, 9)},
    **{(69, 7): vtk_kind(TRIANGLE, 7), (71, 10): vtk_kind(TET, 10), (71, 15): vtk_kind(TET, 15)},
    **{(73, 18): vtk_kind(WEDGE, 18)},
}
_LAGRANGE = {68: LINE, 69: TRIANGLE, 70: QUAD, 71: TET, 72: HEX, 73: WEDGE}
_DUPLICATE_CELL = 1  # a bit of vtkGhostType
_MAX_COMPRESSION = 10_000
_MOST_COLLECTIONS = 200  # that are searched for the name of a file


def read(path: Path) -> Draft:
    file = _File(file_bytes(path))
    if file.root.find("PUnstructuredGrid") is not None:
        sources = [beside(path.parent, name) for name in dict.fromkeys(_sources(file.root))]
        for source in sources:
            if not source.is_file():
                raise Unreadable(f"its piece {source} does not exist. Keep the files together.")
        return draft_of([piece for source in sources for piece in _pieces(_File(file_bytes(source)))])
    draft = draft_of(_pieces(file))
    if whole := _collection_of(path):
        draft.warn(f"it is only one partition of {whole.name}. For the whole mesh, give that file.")
    return draft


def _sources(root: Element) -> list[str]:
    return [piece.attrib["Source"] for piece in root.findall("PUnstructuredGrid/Piece")]


def _collection_of(path: Path) -> Path | None:
    """Returns a .pvtu file, beside this file or its folder, that lists it among others."""
    folder = path.absolute().parent
    for candidate in sorted([*folder.glob("*.pvtu"), *folder.parent.glob("*.pvtu")])[:_MOST_COLLECTIONS]:
        with suppress(OSError, SyntaxError, KeyError, ValueError):
            sources = [candidate.parent / name for name in _sources(ElementTree.parse(candidate).getroot())]
            if len(sources) > 1 and path.absolute() in sources:
                return candidate
    return None


def _pieces(file: "_File") -> list[Piece]:
    if file.root.find("UnstructuredGrid") is None:
        raise Unreadable("it holds no UnstructuredGrid. In ParaView, apply Merge Blocks or Clean to Grid, and save.")
    pieces = file.root.findall("UnstructuredGrid/Piece")
    return [_piece(file, piece) for piece in pieces if int(piece.attrib["NumberOfCells"])]


def _piece(file: "_File", piece: Element) -> Piece:
    """Reads a Piece element, and leaves out its empty cells and ghost cells."""

    def array(path: str) -> Array:
        found = piece.find(path)
        if found is None:
            raise ValueError(f"it lacks {path}")
        return file.array(found)

    points = array("Points/DataArray").reshape(int(piece.attrib["NumberOfPoints"]), -1).astype(float)
    nodes, ends, codes = (integers(array(f"Cells/*[@Name='{name}']")) for name in ("connectivity", "offsets", "types"))
    sizes = np.diff(ends, prepend=0)
    if not len(ends) == len(codes) == int(piece.attrib["NumberOfCells"]) or sizes.min() < 0 or ends[-1] != len(nodes):
        raise ValueError("the connectivity, offsets and types of its cells do not agree")
    kept = codes != 0
    if piece.find("CellData/*[@Name='vtkGhostType']") is not None:
        kept &= integers(array("CellData/*[@Name='vtkGhostType']")) & _DUPLICATE_CELL == 0
    arrays = {
        item.get("Name", ""): file.array(item).reshape(len(codes))[kept]
        for item in piece.findall("CellData/DataArray")
        if item.get("NumberOfComponents", "1") == "1"
        and may_hold_groups(item.get("Name", ""), "Int" in item.get("type", ""))
    }
    starts = (ends - sizes)[kept]
    sizes = sizes[kept]
    blocks = []
    for code, alike in split_by(codes[kept]):
        for size, chosen in split_by(sizes[alike]):
            rows = windows(nodes, starts[alike[chosen]], size)
            blocks.append((kind_of(code, rows, points), rows, alike[chosen]))
    return Piece(points, blocks, arrays)


def kind_of(code: int, nodes: Array, points: Array) -> Kind:
    """Returns the kind of the elements (elements, nodes) that have this cell type of VTK."""
    size = nodes.shape[1]
    if (code, size) in _KINDS:
        return _KINDS[code, size]
    if (code, size) == (72, 27):  # VTK 9 changed the order of two edges, and not all writers say which they follow
        return kind_by_position(HEX, nodes, points)
    if code in _LAGRANGE:
        return kind(_LAGRANGE[code], size)
    raise Unreadable(f"VTK's cell type {code} with {size} nodes is not read. In ParaView, apply Tetrahedralize.")


class _File:
    """A _File has the XML tree and the appended data of a VTU or PVTU file."""

    def __init__(self, data: bytes) -> None:
        # Raw data is not XML, so it is cut off before the rest is parsed.
        start = data.find(b"<AppendedData")
        self._appended = b""
        self._is_raw = False
        if start >= 0:
            first = data.index(b"_", start) + 1
            self._appended = data[first : data.rindex(b"</AppendedData")]
            self._is_raw = b"raw" in data[start:first]
            data = data[:start] + b"</VTKFile>"
        self.root = ElementTree.fromstring(data.lstrip())
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._order + ("i8" if self.root.get("header_type", "").endswith("64") else "u4")
        self._offsets = sorted(int(item.attrib["offset"]) for item in self.root.iterfind(".//*[@offset]"))

    def array(self, item: Element) -> Array:
        """Returns the numbers of a DataArray, as a flat array."""
        name = item.attrib["type"].lower()
        data_format = item.get("format", "ascii")
        if not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)", name):
            raise ValueError(f'an array has the type "{name}"')
        text = "".join([item.text or "", *(child.tail or "" for child in item)]).encode()
        if data_format == "ascii":
            return parse_numbers(text, np.int64 if "int" in name else float)
        if data_format == "appended":
            start = int(item.attrib["offset"])
            following = bisect_right(self._offsets, start)
            text = self._appended[start : self._offsets[following] if following < len(self._offsets) else None]
        if data_format != "appended" or not self._is_raw:
            # The header may be encoded apart from the data, each with its own padding.
            text = b"".join(base64.b64decode(part + b"==") for part in text.split(b"="))
        return np.frombuffer(self._unpacked(text), self._order + np.dtype(name).str[1:])

    def _unpacked(self, data: bytes) -> bytes:
        """Returns the bytes of a binary array, without its header and decompressed."""
        stream = BinaryStream(data, {"n": self._header})
        compressor = self.root.get("compressor")
        if not compressor:
            return stream.raw(*stream.whole("n"))
        count, full, last = stream.whole("nnn")
        blocks = []
        for i, stored in enumerate(stream.array("n", count).tolist()):
            size = last if last and i == count - 1 else full
            if not 0 < size <= _MAX_COMPRESSION * stored:
                raise ValueError(f"a compressed block announces {size:,} bytes, but holds {stored:,}")
            blocks.append(_decompressed(compressor, stream.raw(stored), size))
            if len(blocks[-1]) != size:
                raise ValueError("a compressed block has the wrong length")
        return b"".join(blocks)


def _decompressed(compressor: str, data: bytes, size: int) -> bytes:
    """Decompresses a block. One byte beyond `size` is let through, so the checksum is reached and an excess shows."""
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(data, size + 1)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor(memlimit=2**28).decompress(data, size + 1)
    if compressor == "vtkLZ4DataCompressor":
        lz4 = optional_module("lz4.block", "Reading a VTU file compressed with LZ4")
        try:
            return lz4.decompress(data, size)
        except lz4.LZ4BlockError as error:
            raise ValueError(error) from None
    raise Unreadable(f'the compressor "{compressor}" is not known. Save it with ZLib, or uncompressed.')
