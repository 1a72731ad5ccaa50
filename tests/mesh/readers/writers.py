"""Writes a small mesh in every format, each to its specification and with none of the readers' tables."""

import base64
import lzma
import struct
import zlib
from dataclasses import dataclass, field
from functools import partial

import h5py
import numpy as np
from scipy.io import netcdf_file

# dimension, then the type in Gmsh, Abaqus, VTK, XDMF, Medit, MED and Exodus
TYPES = {
    "line": (1, 1, "T3D2", 3, 2, ("Edges", 5), "SE2", "BAR2"),
    "triangle": (2, 2, "CPS3", 5, 4, ("Triangles", 6), "TR3", "TRI3"),
    "quad": (2, 3, "CPE4R", 9, 5, ("Quadrilaterals", 7), "QU4", "QUAD4"),
    "tet": (3, 4, "C3D4", 10, 6, ("Tetrahedra", 8), "TE4", "TETRA"),
    "hex": (3, 5, "C3D8I", 12, 9, ("Hexahedra", 10), "HE8", "HEX8"),
    "wedge": (3, 6, "C3D6", 13, 8, ("Prisms", 9), "PE6", "WEDGE"),
    "pyramid": (3, 7, "C3D5", 14, 7, ("Pyramids", 49), "PY5", "PYRAMID"),
    "triangle6": (2, 9, "CPE6M", 22, 36, ("TrianglesP2", 24), "TR6", "TRI6"),
    "quad8": (2, 16, "CPS8R", 23, 37, None, "QU8", "QUAD8"),
    "quad9": (2, 10, "M3D9", 28, 35, ("QuadrilateralsQ2", 27), "QU9", "QUAD9"),
    "tet10": (3, 11, "C3D10H", 24, 38, ("TetrahedraP2", 30), "T10", "TETRA10"),
    "hex20": (3, 17, "C3D20R", 25, 48, None, "H20", "HEX20"),
    "hex27": (3, 12, "C3D27", 29, 50, None, "H27", "HEX27"),
    "wedge15": (3, 18, "C3D15", 26, 40, None, "P15", "WEDGE15"),
}
_HEX20 = list(range(20))
_GMSH_HEX = [*range(8), 8, 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14]
_EXODUS_HEX = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
# Which of VTK's nodes a format lists at each place.
ORDERS = {
    ("gmsh", "tet10"): [0, 1, 2, 3, 4, 5, 6, 7, 9, 8],
    ("gmsh", "hex20"): _GMSH_HEX,
    ("gmsh", "hex27"): [*_GMSH_HEX, 24, 22, 20, 21, 23, 25, 26],
    ("gmsh", "wedge15"): [*range(6), 6, 8, 12, 7, 13, 14, 9, 11, 10],
    ("abaqus", "hex27"): [*_HEX20, 26, 24, 25, 22, 21, 23, 20],
    ("exodus", "hex20"): _EXODUS_HEX,
    ("exodus", "hex27"): [*_EXODUS_HEX, 26, 24, 25, 20, 21, 22, 23],
    ("exodus", "wedge15"): [*range(9), 12, 13, 14, 9, 10, 11],
    ("med", "tet"): [0, 2, 1, 3],
    ("med", "hex"): [0, 3, 2, 1, 4, 7, 6, 5],
    ("med", "tet10"): [0, 2, 1, 3, 6, 5, 4, 7, 9, 8],
    ("med", "hex27"): [
        0,
        3,
        2,
        1,
        4,
        7,
        6,
        5,
        11,
        10,
        9,
        8,
        15,
        14,
        13,
        12,
        16,
        19,
        18,
        17,
        24,
        20,
        23,
        21,
        22,
        25,
        26,
    ],
}


@dataclass
class Model:
    points: np.ndarray  # (points, 3)
    blocks: list  # of (type, nodes in VTK's order, tag)
    labels: np.ndarray = field(default=None)  # the nodes' numbers, in formats that have them

    def __post_init__(self):
        self.points = np.array(self.points, float)
        self.points = np.hstack([self.points, np.zeros((len(self.points), 3 - self.points.shape[1]))])
        self.blocks = [(name, np.array(nodes), tag) for name, nodes, tag in self.blocks]
        self.labels = np.arange(1, len(self.points) + 1) if self.labels is None else self.labels

    def listed(self, style):
        return [
            (TYPES[name], nodes[:, ORDERS.get((style, name), slice(None))], tag) for name, nodes, tag in self.blocks
        ]

    @property
    def tags(self):
        return np.concatenate([np.full(len(nodes), tag, np.int32) for _, nodes, tag in self.blocks])


def lines(rows, gap=" "):
    return "".join(gap.join(map(str, row)) + "\n" for row in rows)


def gmsh(path, model, version="4.1", order=None):
    """`order` is that of the bytes in a binary file."""

    def put(codes, *values):
        return struct.pack(order + codes, *values) if order else lines([values]).encode()

    def section(name, parts):
        return f"${name}\n".encode() + b"".join(parts) + b"\n" * bool(order) + f"$End{name}\n".encode()

    blocks, labels, old = model.listed("gmsh"), model.labels.tolist(), version == "4"
    count, points = len(model.tags), model.points.tolist()
    numbers = iter(range(1, count + 1))
    names = sorted({(kind[0], tag, f'"g {tag}"') for kind, _, tag in blocks})
    text = section("MeshFormat", [f"{version} {int(bool(order))} 8\n".encode(), put("i", 1) if order else b""])
    text += section("PhysicalNames", [lines([[len(names)], *names]).encode()])
    rows = [put("iddd", label, *point) for label, point in zip(labels, points, strict=True)]
    if version == "2.2":
        nodes, elements = [b"%d\n" % len(rows), *rows], [b"%d\n" % count]
        for kind, cells, tag in blocks:
            elements += [put("iii", kind[1], len(cells), 2)] if order else []
            for cell in model.labels[cells].tolist():
                row = [next(numbers), *([] if order else [kind[1], 2]), tag, 1, *cell]
                elements.append(put("i" * len(row), *row))
    else:
        blocks = sorted(blocks, key=lambda block: block[0][0])
        entities = [put("QQQQ", *(sum(kind[0] == dim for kind, _, _ in blocks) for dim in range(4)))]
        entities += [put("i6dQiQ", i + 1, *[0] * 6, 1, tag, 0) for i, (_, _, tag) in enumerate(blocks)]
        text += section("Entities", entities)
        if old:
            nodes = [put("QQ", 1, len(rows)), put("iiiQ", 1, 2, 0, len(rows)), *rows]
        else:
            nodes = [put("4Q", 1, len(rows), min(labels), max(labels)), put("iiiQ", 2, 1, 0, len(rows))]
            nodes += [put("Q", label) for label in labels] + [put("ddd", *point) for point in points]
        elements = [put("QQ", len(blocks), count) if old else put("4Q", len(blocks), count, 1, count)]
        for i, (kind, cells, _) in enumerate(blocks):
            elements.append(put("iiiQ", *((i + 1, kind[0]) if old else (kind[0], i + 1)), kind[1], len(cells)))
            codes = "iQ"[not old] * (1 + cells.shape[1])
            elements += [put(codes, next(numbers), *cell) for cell in model.labels[cells].tolist()]
    path.write_bytes(text + section("Nodes", nodes) + section("Elements", elements))


def abaqus(path, model):
    rows = ([label, *point] for label, point in zip(model.labels.tolist(), model.points.tolist(), strict=True))
    text, numbers = "*Heading\n** a comment\n*Node\n" + lines(rows, ", "), iter(range(5, 10**9, 3))
    for kind, cells, tag in model.listed("abaqus"):
        text += f'*Element, type={kind[2]}, elset="g {tag}"\n'
        rows = ([str(number) for number in (next(numbers), *cell)] for cell in model.labels[cells].tolist())
        text += "".join(",\n".join(filter(None, [", ".join(row[:16]), ", ".join(row[16:])])) + "\n" for row in rows)
    path.write_text(text)


def vtu(path, model, layout="ascii", compressor=None, order="<", header="u4"):
    appended = bytearray()

    def array(name, values, extra=""):
        kind = ("Float" if values.dtype.kind == "f" else "Int") + str(8 * values.itemsize)
        start = f'<DataArray type="{kind}" Name="{name}" {extra} format='
        if layout == "ascii":
            return f'{start}"ascii">{lines([values.ravel().tolist()])}</DataArray>'
        data = values.astype(values.dtype.newbyteorder(order)).tobytes()
        parts = [np.array([len(data)], order + header).tobytes() + data]
        if compressor:
            blocks = [
                {"ZLib": zlib, "LZMA": lzma}[compressor].compress(data[i : i + 512]) for i in range(0, len(data), 512)
            ]
            sizes = np.array([len(blocks), 512, len(data) % 512, *map(len, blocks)], order + header)
            parts = [sizes.tobytes(), b"".join(blocks)]
        data = b"".join(parts if layout == "raw" else map(base64.b64encode, parts))
        if layout == "binary":
            return f'{start}"binary">\n  {data.decode()}\n</DataArray>'
        appended.extend(data)
        return f'{start}"appended" offset="{len(appended) - len(data)}"/>'

    blocks = model.listed("vtk")
    counts = [len(cells) for _, cells, _ in blocks]
    text = (
        f'<VTKFile type="UnstructuredGrid" byte_order="{"Big" if order == ">" else "Little"}Endian" '
        f'header_type="UInt{8 * int(header[1])}"' + f' compressor="vtk{compressor}DataCompressor"' * bool(compressor)
    )
    text += f'><UnstructuredGrid><Piece NumberOfPoints="{len(model.points)}" NumberOfCells="{sum(counts)}"><Points>'
    text += array("Points", model.points, 'NumberOfComponents="3"') + "</Points><Cells>"
    text += array("connectivity", np.concatenate([cells.ravel() for _, cells, _ in blocks]))
    text += array("offsets", np.repeat([cells.shape[1] for _, cells, _ in blocks], counts).cumsum())
    text += array("types", np.repeat([kind[3] for kind, _, _ in blocks], counts).astype(np.int8))
    text += f"</Cells><CellData>{array('material', model.tags)}</CellData></Piece></UnstructuredGrid>"
    ending = f'<AppendedData encoding="{layout}">_'.encode() + appended + b"\n</AppendedData>" if appended else b""
    path.write_bytes(text.encode() + ending + b"</VTKFile>\n")


def xdmf(path, model, storage="HDF", mixed=True):
    """Without `mixed`, a grid has the cells and others mark them and their facets, as FEniCSx writes it."""
    arrays = {}

    def item(values):
        name = f"d{len(arrays)}"
        arrays[name] = values
        text = f"{path.stem}.h5:/{name}" if storage == "HDF" else lines([values.ravel().tolist()])
        kind, shape = "Float" if values.dtype.kind == "f" else "Int", " ".join(map(str, values.shape))
        return f'<DataItem Format="{storage}" NumberType="{kind}" Dimensions="{shape}">{text}</DataItem>'

    def grid(name, cells, geometry, tags=None):
        marks = "" if tags is None else f'<Attribute Name="tags" Center="Cell">{item(tags)}</Attribute>'
        return f'<Grid><Topology TopologyType="{name}">{item(cells)}</Topology>{geometry}{marks}</Grid>'

    geometry = f'<Geometry GeometryType="XYZ">{item(model.points)}</Geometry>'
    if mixed:
        heads = [([kind[4]] + [2] * (kind[0] == 1), cells) for kind, cells, _ in model.listed("vtk")]
        rows = [np.hstack([np.tile(head, (len(cells), 1)), cells]).ravel() for head, cells in heads]
        text = grid("Mixed", np.concatenate(rows), geometry, model.tags)
    else:
        names = {"line": "PolyLine", "quad": "Quadrilateral", "tet": "Tetrahedron", "hex": "Hexahedron"}
        names |= {"triangle": "Triangle", "triangle6": "Triangle_6", "tet10": "Tetrahedron_10"}
        top = [nodes for name, nodes, _ in model.blocks if name == model.blocks[0][0]]
        text = grid(names[model.blocks[0][0]], np.concatenate(top), geometry)
        include = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
        text += "".join(
            grid(names[name], nodes, include, np.full(len(nodes), tag)) for name, nodes, tag in model.blocks
        )
    path.write_text(f'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>{text}</Domain></Xdmf>')
    if storage == "HDF":
        with h5py.File(path.with_suffix(".h5"), "w") as file:
            file.update(arrays)


def medit(path, model, version=None):
    """With a version, the file is binary."""
    tables = [(("Vertices", 4), [[*point, 0] for point in model.points.tolist()])]
    tables += [(kind[5], [[*row, tag] for row in (cells + 1).tolist()]) for kind, cells, tag in model.listed("vtk")]
    if version is None:
        body = "".join(f"{name}\n{len(rows)}\n{lines(rows)}" for (name, _), rows in tables)
        path.write_text(f"MeshVersionFormatted 2\n# Vertices follow\nDimension\n3\n{body}Corners 1 1\nEnd\n")
        return
    link, whole = "iq"[version > 2], "iq"[version > 3]
    data, bodies = struct.pack("<ii", 1, version), [(3, struct.pack("<i", 3))]
    for (_, code), rows in tables:
        codes = "<ddd" + whole if code == 4 else "<" + whole * len(rows[0])
        bodies.append((code, struct.pack("<" + whole, len(rows)) + b"".join(struct.pack(codes, *row) for row in rows)))
    for code, body in bodies:
        data += struct.pack("<i" + link, code, len(data) + struct.calcsize("<i" + link) + len(body)) + body
    path.write_bytes(data + struct.pack("<i" + link, 54, 0))


def med(path, model):
    blocks = model.listed("med")
    with h5py.File(path, "w") as file:
        mesh = file.create_group("ENS_MAA/part")
        mesh.attrs.update(DIM=3, ESP=3, TYP=0, REP=0)
        step = mesh.create_group("-0000000000000000001-0000000000000000001")
        step["NOE/COO"] = model.points.T.ravel()
        for name in {kind[6] for kind, _, _ in blocks}:
            alike = [(cells, tag) for kind, cells, tag in blocks if kind[6] == name]
            step[f"MAI/{name}/NOD"] = np.concatenate([cells for cells, _ in alike]).T.ravel() + 1
            step[f"MAI/{name}/FAM"] = np.concatenate([np.full(len(cells), -tag) for cells, tag in alike])
        for tag in {tag for _, _, tag in blocks}:
            family = file.create_group(f"FAS/part/ELEME/FAM_{-tag}")
            family.attrs["NUM"] = -tag
            family["GRO/NOM"] = np.frombuffer(f"{f'g {tag}':80}{'all':80}".encode(), np.int8).reshape(2, 80)


def exodus(path, model, classic=True, sides=(), node_set=None):
    """`sides` lists side sets as (elements, sides), counting from 1."""
    blocks = model.listed("exodus")
    arrays = {f"coord{axis}": model.points[:, i] for i, axis in enumerate("xyz")}
    arrays["eb_prop1"] = [tag for _, _, tag in blocks]
    arrays["eb_names"] = np.array([f"g {tag}" for _, _, tag in blocks], "S33").view("S1").reshape(-1, 33)
    arrays |= {f"connect{i + 1}": cells + 1 for i, (_, cells, _) in enumerate(blocks)}
    for i, (elements, numbers) in enumerate(sides):
        arrays |= {"ss_prop1": 101 + np.arange(len(sides)), f"elem_ss{i + 1}": elements, f"side_ss{i + 1}": numbers}
    arrays |= {"ns_prop1": [201], "node_ns1": node_set} if node_set else {}
    with netcdf_file(path, "w", version=2) if classic else h5py.File(path, "w") as file:
        for name, values in arrays.items():
            values = np.asarray(values, np.int32 if np.asarray(values).dtype.kind == "i" else None)
            kind = {"elem_type": blocks[int(name[7:]) - 1][0][7]} if name.startswith("connect") else {}
            if classic:
                for axis, size in enumerate(values.shape):
                    file.createDimension(f"{name}{axis}", size)
                variable = file.createVariable(name, values.dtype, [f"{name}{axis}" for axis in range(values.ndim)])
                variable[:] = values
                variable._attributes.update(kind)
            else:
                file.create_dataset(name, data=values).attrs.update({key: np.bytes_(kind[key]) for key in kind})


WRITERS = {
    **{
        f"{version} {words}.msh": partial(gmsh, version=version, order=order)
        for version in ("2.2", "4", "4.1")
        for words, order in (("text", None), ("binary", "<"))
    },
    "big endian.msh": partial(gmsh, order=">"),
    "flat.inp": abaqus,
    "text.vtu": vtu,
    "inline.vtu": partial(vtu, layout="binary", order=">"),
    "zlib.vtu": partial(vtu, layout="base64", compressor="ZLib"),
    "raw.vtu": partial(vtu, layout="raw", header="u8"),
    "lzma.vtu": partial(vtu, layout="raw", compressor="LZMA"),
    "heavy.xdmf": xdmf,
    "light.xmf": partial(xdmf, storage="XML"),
    "text.mesh": medit,
    "narrow.meshb": partial(medit, version=2),
    "wide.meshb": partial(medit, version=4),
    "salome.med": med,
    "classic.exo": exodus,
    "hdf.e": partial(exodus, classic=False),
}
