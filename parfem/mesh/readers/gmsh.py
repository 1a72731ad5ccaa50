"""Reads Gmsh's MSH format: versions 2.2, 4.0 and 4.1, as text or binary."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import Draft, Numbers, Unreadable, joined, node_numbers, split_by
from parfem.mesh.readers.kinds import HEX, LINE, POINT, PYRAMID, QUAD, TET, TRIANGLE, WEDGE, Kind, kind
from parfem.mesh.readers.streams import BinaryStream, Stream, TextStream, file_bytes, name_of, record_starts, windows
from parfem.mesh.source import PERIODIC_LINKS

# For each shape: its second-order nodes, the sizes of the types that use them, and those of higher orders.
_TYPES = {
    POINT: ("", {15: 1}, {}),
    LINE: ("01", {1: 2, 8: 3}, {26: 4, 27: 5, 28: 6}),
    TRIANGLE: ("01 12 20", {2: 3, 9: 6}, {20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}),
    QUAD: ("01 12 23 30 0123", {3: 4, 16: 8, 10: 9}, {36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20}),
    TET: ("01 12 20 03 23 13", {4: 4, 11: 10}, {29: 20, 30: 35, 31: 56, 137: 16, 32: 22, 33: 28}),
    HEX: (
        "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
        {5: 8, 17: 20, 12: 27},
        {92: 64, 93: 125, 94: 216, 99: 32},
    ),
    WEDGE: ("01 02 03 12 14 25 34 35 45 0134 0235 1245", {6: 6, 18: 15, 13: 18}, {90: 40, 91: 75}),
    PYRAMID: ("01 03 04 12 14 23 24 34 0123", {7: 5, 19: 13, 14: 14}, {118: 30, 119: 55}),
}
KINDS = {
    code: kind(shape, size, higher_order if code in low else "")
    for shape, (higher_order, low, high) in _TYPES.items()
    for code, size in (low | high).items()
}
_SIZES = np.array([KINDS[code].size if code in KINDS else 0 for code in range(max(KINDS) + 2)])
_SECTION = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\n|\r)")
_USED = ("MeshFormat", "PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements")
_WHOLE = "Save the whole mesh in one file, with Mesh.PartitionSplitMeshFiles = 0."

Key = tuple[int, int]  # a dimension and a tag


def read(path: Path) -> Draft:
    return parse(file_bytes(path))


def parse(data: bytes) -> Draft:
    file = _File(data)
    draft = Draft()
    numbers, draft.points = _nodes_2(file) if file.version < 4 else _nodes_4(file)
    nodes = node_numbers(draft, numbers, draft.points, "first")
    members = (_elements_2 if file.version < 4 else _elements_4)(file, nodes, draft)
    names = _physical_names(file.sections.get("PhysicalNames", b""))
    for dim, tag in sorted({*members, *names}):
        draft.add_group(joined(members.get((dim, tag), [])), names.get((dim, tag)), tag, dim)
    if file.version < 4 and names and not members:
        draft.warnings.append('its groups are empty, as "Save all" leaves them in version 2. Save as version 4.1.')
    if "Periodic" in file.skipped:
        draft.warnings.append(PERIODIC_LINKS)
    return draft


class _File:
    """A _File has the header and the unparsed sections of an MSH file."""

    def __init__(self, data: bytes) -> None:
        if b"$MeshFormat" not in data:
            raise Unreadable("it has no $MeshFormat, so it is no Gmsh mesh of version 2 or 4. Fluent's is not read.")
        self.sections: dict[str, bytes] = {}
        self.skipped: set[str] = set()
        position = 0
        while found := _SECTION.search(data, position):
            name = found[1].decode()
            end = data.find(b"$End" + found[1], found.end())
            if end < 0 or name in self.sections and name != "MeshFormat":
                raise ValueError(f"${name[:40]} " + ("has no end" if end < 0 else "comes twice"))
            if name in _USED:
                self.sections[name] = data[found.end() : end]
            else:
                self.skipped.add(name)
            position = end + 4
        line, _, one = self.section("MeshFormat").lstrip().partition(b"\n")
        version, is_binary, width = line.split()[:3]
        self.version = float(version)
        self.is_binary = int(is_binary) == 1
        if not (2 <= self.version < 3 or self.version in (4.0, 4.1)):
            raise Unreadable(f"MSH version {self.version:g} is not read. Save it with: gmsh -format msh41")
        if self.is_binary and one[:4] not in (b"\1\0\0\0", b"\0\0\0\1"):
            raise ValueError("its binary header is wrong")
        order = "<" if one[:1] == b"\1" else ">"
        self._types = {"i": order + "i4", "n": f"{order}i{int(width)}", "d": order + "f8"}

    def section(self, name: str) -> bytes:
        if name not in self.sections:
            raise Unreadable(f"it has no ${name} section. Generate the mesh in Gmsh before you save it.")
        return self.sections[name]

    def stream(self, data: bytes, dtype: type = float) -> Stream:
        return BinaryStream(data, self._types) if self.is_binary else TextStream(data, dtype)

    def counted(self, name: str, dtype: type = float) -> tuple[int, Stream]:
        """Returns the count that starts a section of version 2, always as text, and a stream of the rest."""
        count, rest = re.split(rb"\r\n|\n|\r", self.section(name).lstrip(), maxsplit=1)
        return int(count), self.stream(rest, dtype)

    def expect_end(self, stream: Stream, name: str) -> None:
        if stream.left > (2 if self.is_binary else 0):  # a line break follows binary data
            raise ValueError(f"${name} holds more than its header announces")


class _Partitions:
    """_Partitions records how many partitions a mesh has, and in which of them each entity lies."""

    def __init__(self) -> None:
        self.count = 0
        self.of_entity: dict[Key, set[int]] = {}

    def refuse_one_alone(self, meshed: list[Key]) -> None:
        """Refuses a file whose cells, in these entities, are all in one of several partitions."""
        dim = max((dim for dim, _ in meshed), default=0)
        present = {number for entity in meshed if entity[0] == dim for number in self.of_entity.get(entity, ())}
        if self.count > 1 and len(present) == 1:
            raise Unreadable(f"it holds only partition {min(present):.0f} of {self.count}. {_WHOLE}")


def _physical_names(section: bytes) -> dict[Key, str]:
    rows = re.findall(rb'(?<!\S)([0-3])[ \t]+(-?\d+)[ \t]+("[^\r\n]*"|[^\r\n]+)', section)
    return {(int(dim), abs(int(tag))): name_of(name.strip().strip(b'"')) for dim, tag, name in rows}


def _kind(code: int) -> Kind:
    if code not in KINDS:
        raise Unreadable(f"Gmsh's element type {code} is not read. Mesh with elements of order 1 or 2.")
    return KINDS[code]


def _nodes_2(file: _File) -> tuple[Array, Array]:
    """Returns the labels and the coordinates (nodes, 3) of the nodes, in version 2."""
    if "ParametricNodes" in file.sections:
        raise Unreadable("its nodes are parametric. Save it as version 4.1, or with Mesh.SaveParametric = 0.")
    count, stream = file.counted("Nodes")
    numbers, points = stream.table(count, ("i", 1), ("d", 3))
    file.expect_end(stream, "Nodes")
    return numbers.ravel(), points


def _elements_2(file: _File, nodes: Numbers, draft: Draft) -> dict[Key, list[Array]]:
    """Adds the elements of version 2 to the draft, and returns the members of each physical group."""
    count, stream = file.counted("Elements", np.int64)
    values = stream.array("i", stream.left // (4 if file.is_binary else 1))
    codes, tag_counts, starts = _records_2(values, file.is_binary)
    if len(codes) != count:
        raise ValueError(f"$Elements announces {count:,} elements, but holds {len(codes):,}")
    physical = np.where(tag_counts > 0, abs(values[starts]), 0)
    # The tags are the group, the entity, the number of partitions, and those partitions with the owner first.
    if len(codes) and tag_counts.min() >= 4 and len(owners := np.unique(values[starts + 3])) == 1 and owners[0] > 0:
        draft.warn(f"all its elements are in partition {owners[0]}, so it may be one part of a mesh. {_WHOLE}")
    members = defaultdict(list)
    for code, positions in split_by(codes):
        rows = windows(values, (starts + tag_counts)[positions], _kind(code).size)
        tags = physical[positions]
        add = draft.add_once if tags.min() < tags.max() else draft.add
        elements = add(_kind(code), nodes[rows])
        for tag, chosen in split_by(tags):
            if tag:
                members[_kind(code).shape.dim, tag].append(elements[chosen])
    return members


def _records_2(values: Array, is_binary: bool) -> tuple[Array, Array, Array]:
    """Returns each element's type, its number of tags, and the position of the first. Its nodes follow the tags."""
    # Text has rows (number, type, tag count, ...); binary data has blocks (type, elements, tag count, rows).
    padded = np.concatenate([values, [0, 0]])
    codes = values if is_binary else padded[1:-1]
    tag_counts = padded[2:]
    sizes = _SIZES.take(codes, mode="clip")
    widths = np.where((sizes > 0) & (tag_counts >= 0) & (tag_counts < 2**16), 1 + tag_counts + sizes, 0)
    lengths = np.where(padded[1:-1] < 0, 0, 3 + padded[1:-1] * widths) if is_binary else 2 + widths
    heads = record_starts(np.where(widths > 0, lengths, 0))
    if len(heads) and not (widths[heads[-1]] and lengths[heads[-1]]):
        _kind(int(codes[heads[-1]]))
        raise ValueError("an element has an impossible header")
    if not is_binary:
        return codes[heads], tag_counts[heads], heads + 3
    counts = values[heads + 1]
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    heads = np.repeat(heads, counts)
    return codes[heads], tag_counts[heads], heads + 4 + within * widths[heads]


def _blocks_4(file: _File, name: str, dtype: type) -> tuple[Stream, int, int]:
    """Reads a section's header, and returns the stream, the number of blocks, and that of nodes or elements."""
    stream = file.stream(file.section(name), dtype)
    blocks, count = stream.whole("nn" if file.version == 4 else "nnnn")[:2]
    return stream, blocks, count


def _block_header(file: _File, stream: Stream) -> tuple[Key, int, int]:
    """Returns a block's entity, its element type (for nodes: whether they are parametric), and its length."""
    first, second, code, count = stream.whole("iiin")
    return (second, first) if file.version == 4 else (first, second), code, count


def _nodes_4(file: _File) -> tuple[Array, Array]:
    """Returns the labels and the coordinates (nodes, 3) of the nodes, in version 4."""
    stream, blocks, _ = _blocks_4(file, "Nodes", float)
    numbers = []
    points = [np.zeros((0, 3))]
    for _ in range(blocks):
        (dim, _), is_parametric, count = _block_header(file, stream)
        width = 3 + (dim if is_parametric and 0 <= dim <= 3 else 0)
        if file.version == 4:
            tags, coordinates = stream.table(count, ("i", 1), ("d", width))
        else:
            tags = stream.array("n", count)
            (coordinates,) = stream.table(count, ("d", width))
        numbers.append(tags.ravel())
        points.append(coordinates[:, :3])
    file.expect_end(stream, "Nodes")
    return joined(numbers), np.concatenate(points)


def _elements_4(file: _File, nodes: Numbers, draft: Draft) -> dict[Key, list[Array]]:
    """Adds the elements of version 4 to the draft, and returns the members of each physical group."""
    partitions = _Partitions()
    physical = _entities(file, "Entities", partitions) | _entities(file, "PartitionedEntities", partitions)
    stream, blocks, announced = _blocks_4(file, "Elements", np.int64)
    by_type = defaultdict(list)
    for _ in range(blocks):
        entity, code, count = _block_header(file, stream)
        (rows,) = stream.table(count, ("i" if file.version == 4 else "n", 1 + _kind(code).size))
        by_type[code].append((entity, rows[:, 1:]))
    file.expect_end(stream, "Elements")
    partitions.refuse_one_alone([entity for parts in by_type.values() for entity, rows in parts if len(rows)])
    members = defaultdict(list)
    for code, parts in by_type.items():
        elements = draft.add(_kind(code), nodes[np.concatenate([rows for _, rows in parts])])
        for entity, rows in parts:
            own = elements[: len(rows)]
            elements = elements[len(rows) :]
            for tag in physical.get(entity, ()):
                members[_kind(code).shape.dim, tag].append(own)
    if draft.size != announced:
        raise ValueError(f"$Elements announces {announced:,} elements, but holds {draft.size:,}")
    return members


def _entities(file: _File, name: str, partitions: _Partitions) -> dict[Key, set[int]]:
    """Returns the physical tags of each entity, and records its partitions."""
    if name not in file.sections:
        return {}
    stream = file.stream(file.sections[name])
    physical = {}
    is_partitioned = name == "PartitionedEntities"
    if is_partitioned:
        partitions.count, ghosts = stream.whole("nn")
        stream.array("i", 2 * ghosts)
    for dim, count in enumerate(stream.whole("nnnn")):
        for _ in range(count):
            (tag,) = stream.whole("i")
            parent_dim = dim
            if is_partitioned:
                parent_dim, _, sharing = stream.whole("iin")
                partitions.of_entity[dim, tag] = set(stream.array("i", sharing).tolist())
            stream.array("d", 3 if dim == 0 and file.version > 4 else 6)
            tags = {abs(int(value)) for value in stream.array("i", *stream.whole("n"))}
            # A cut between partitions inherits the tags of the body that it runs through.
            physical[dim, tag] = tags if parent_dim == dim else set()
            if dim:
                stream.array("i", *stream.whole("n"))
    file.expect_end(stream, name)
    return physical
