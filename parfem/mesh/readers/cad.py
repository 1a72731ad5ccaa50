"""Meshes a STEP, IGES or BREP file with Gmsh. Use it only in an isolated process."""

import json
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from parfem.errors import InputError
from parfem.mesh.readers.draft import Unreadable, reading, refuse_many_groups
from parfem.mesh.readers.gmsh_library import started_gmsh
from parfem.mesh.readers.isolated import FIRST_SECONDS, allow_seconds

MAX_CELLS = 20_000_000  # as estimated from the size, before meshing
OPTIMISING = b"optimising"  # is printed before the step that may fail on a sound part
_CELLS_ACROSS = 15  # the default size is the diagonal of the bounding box over this
_CELLS_ROUND_A_CIRCLE = 16
_FINEST = 0.05  # of the size: curvature alone makes no smaller cells
_CELLS_IN_A_BOX = {1: 1, 2: 2.3, 3: 4.6}  # of a cell's size, in each dimension
_MILLIMETRES = {"um": 1e-3, "mm": 1, "cm": 10, "m": 1e3, "km": 1e6, "inch": 25.4, "ft": 304.8}
_STEP_UNITS = {"MILLI": "mm", "CENTI": "cm", "": "m", "MICRO": "um", "KILO": "km", "INCH": "inch", "FOOT": "ft"}
_IGES_UNITS = {1: "inch", 2: "mm", 4: "ft", 6: "m", 7: "km", 9: "um", 10: "cm"}
_NO_NAME = re.compile(r"|\d+|NONE|Shapes|SOLID|COMPOUND|SHELL|FACE|Open CASCADE .*|=>.*")

Entity = tuple[int, int]  # a dimension and a number


def mesh_part(path: Path, size: float | None, optimise: bool) -> bytes:
    """Returns a Gmsh file of second-order simplices, with a group for each solid and face.

    A section $ParfemNotes holds the length unit and the warnings. With `optimise`, Gmsh mends cells that fold.
    """
    with reading(path):
        data = path.read_bytes()
        cad_format = _cad_format(data)
        unit = {"step": _step_unit, "iges": _iges_unit, "brep": lambda _: None}[cad_format](data)
        reading_seconds = FIRST_SECONDS + len(data) / 20_000
        allow_seconds(reading_seconds)
        with started_gmsh(data, "." + cad_format, "Meshing a CAD file") as (gmsh, copy):
            scale = _MILLIMETRES[unit or "mm"]  # Gmsh reads in millimetres, and is made to write in the file's unit
            gmsh.option.setNumber("Mesh.ScalingFactor", 1 / scale)
            warnings = _import(gmsh, copy, cad_format) + _bond_and_name(gmsh)
            cells = _set_sizes(gmsh, path, size, scale)
            allow_seconds(10 * reading_seconds + cells / 500)
            _generate(gmsh, optimise)
            gmsh.option.setNumber("Mesh.Binary", 1)
            gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
            gmsh.write(str(copy.with_suffix(".msh")))
            notes = json.dumps({"unit": unit, "warnings": warnings})
            return copy.with_suffix(".msh").read_bytes() + f"$ParfemNotes\n{notes}\n$EndParfemNotes\n".encode()


def _cad_format(data: bytes) -> str:
    """Returns the format, by the content, and refuses a file that lacks its end."""
    if b"ISO-10303-21" in data[:4096]:
        if b"END-ISO-10303-21" not in data:
            raise ValueError("it has no END-ISO-10303-21")
        return "step"
    if re.match(rb"[^\r\n]{72}[SG][ 0]{6}1", data):
        if not re.search(rb"T[ 0]{6}1\s*\x1a?$", data[-1000:]):
            raise ValueError("it has no terminate section")
        return "iges"
    if b"CASCADE Topology" in data[:4096]:
        if not re.search(rb"\n[-+ie]\d+ \d+\s*$", data[-1000:]):
            raise ValueError("it does not end with its main shape")
        return "brep"
    raise Unreadable("its content is not STEP, IGES or BREP as text. Export the part again as STEP.")


def _step_unit(data: bytes) -> str:
    """Returns the first unit that the geometry is assigned. Gmsh converts all parts of the file to it."""
    for context in re.findall(rb"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)", data)[:1]:
        for label in re.findall(rb"#\d+", context):
            record = re.search(label + rb"\s*=([^;]*)", data)
            text = re.sub(rb"\s", b"", record[1]).upper() if record else b""
            named = re.search(rb"CONVERSION_BASED_UNIT\('(\w+)'|SI_UNIT\((?:\.(\w+)\.|[$*]),\.METRE", text)
            if b"LENGTH_UNIT" in text and named:
                word = (named[1] or named[2] or b"").decode()
                return _STEP_UNITS.get(re.sub(r"MET(RE|ER)$", "", word), "mm")
    return "mm"


def _iges_unit(data: bytes) -> str:
    """Returns the unit of the flag in the global section, which follows the model's scale, a real number."""
    section = b"".join(line[:72].rstrip() for line in data[:100_000].splitlines() if line[72:73] == b"G")
    flag = re.search(rb", *\d*\.\d*(?:[ED][-+]?\d+)? *, *(\d+) *, *(?:\d+H|,)", section)
    return _IGES_UNITS.get(int(flag[1]), "mm") if flag else "mm"


def _import(gmsh: Any, file: Path, cad_format: str) -> list[str]:
    """Loads the shapes, sews loose faces into solids where they enclose any, and returns warnings."""
    occ = gmsh.model.occ
    occ.importShapes(str(file), highestDimOnly=False, format=cad_format)
    occ.synchronize()
    if cad_format == "step":
        _refuse_damaged_step(file.read_bytes(), len(gmsh.model.getEntities(3)))
    if gmsh.model.getDimension() == 2 and not _is_flat(gmsh):
        _sew(gmsh)
    dim = gmsh.model.getDimension()
    if dim < 1:
        raise Unreadable("it holds no solid or face, or is damaged. Export the part again as STEP.")
    warnings = []
    if dim == 3 and (faces := _loose(gmsh, 2)):
        warnings.append(f"{len(faces)} of its faces bound no solid, and are left out. Check the volume.")
    for lower in range(dim - 1, -1, -1):
        occ.remove(_loose(gmsh, lower))
        occ.synchronize()
    return warnings


def _refuse_damaged_step(data: bytes, solids: int) -> None:
    """Refuses a file that has more than these solids, or lacks a record. OpenCASCADE skips what it cannot read."""
    records = re.sub(rb"(?s)'[^']*'|/\*.*?\*/", b"", data)
    if missing := set(re.findall(rb"#(\d+)", records)) - set(re.findall(rb"#(\d+)\s*=", records)):
        raise ValueError(f"its record #{min(missing).decode()} is used, but not defined")
    announced = len(re.findall(rb"=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS)\b", records))
    if solids < announced:
        raise Unreadable(f"only {solids} of its {announced} solids can be read. Repair the part, and export it again.")


def _sew(gmsh: Any) -> None:
    """Makes solids of loose faces, or refuses them. OpenCASCADE drops or fills a cavity without a word."""
    area = _measure(gmsh, 2)
    fixes = dict.fromkeys(("fixDegenerated", "fixSmallEdges", "fixSmallFaces"), False)
    gmsh.model.occ.healShapes(tolerance=1e-6 * _diagonal(gmsh), sewFaces=True, makeSolids=True, **fixes)
    gmsh.model.occ.synchronize()
    solids = gmsh.model.getEntities(3)
    is_whole = solids and not _loose(gmsh, 2) and abs(_measure(gmsh, 2) - area) <= 1e-6 * area
    is_nested = any(len(gmsh.model.getEntitiesInBoundingBox(*gmsh.model.getBoundingBox(*s), 3)) > 1 for s in solids)
    if not is_whole or is_nested or not all(_is_closed(gmsh, solid) for solid in solids):
        raise Unreadable(
            "it holds loose faces, which do not close into solids without cavities. Export the part as a solid, "
            "best as STEP. Curved shells are not supported."
        )


def _measure(gmsh: Any, dim: int) -> float:
    return sum(abs(gmsh.model.occ.getMass(*entity)) for entity in gmsh.model.getEntities(dim))


def _loose(gmsh: Any, dim: int) -> list[Entity]:
    """Returns the entities of this dimension that bound no other."""
    return [entity for entity in gmsh.model.getEntities(dim) if not len(gmsh.model.getAdjacencies(*entity)[0])]


def _is_closed(gmsh: Any, solid: Entity) -> bool:
    """Says whether the solid's faces leave no open edge of any length."""
    faces = gmsh.model.getBoundary([solid], oriented=False)
    rim = gmsh.model.getBoundary(faces, combined=True, oriented=False)
    return all(gmsh.model.occ.getMass(*edge) <= 1e-6 * _diagonal(gmsh) for edge in rim)  # such as a sphere's poles


def _is_flat(gmsh: Any) -> bool:
    normals = []
    for _, tag in gmsh.model.getEntities(2):
        low, high = gmsh.model.getParametrizationBounds(2, tag)
        normals += [gmsh.model.getNormal(tag, low + fraction * (high - low)) for fraction in (0.3, 0.6)]
    return all(abs(normal @ normals[0]) > 1 - 1e-9 for normal in normals)


def _bond_and_name(gmsh: Any) -> list[str]:
    """Makes solids that touch share their faces, and each solid and face a group. Returns warnings."""
    dim = gmsh.model.getDimension()
    bodies = gmsh.model.getEntities(dim)
    sides = gmsh.model.getEntities(dim - 1)
    names = {entity: _name(gmsh, entity) for entity in bodies + sides}
    pieces = {entity: [entity] for entity in names}
    if len(bodies) > 1:
        named_sides = [side for side in sides if names[side]]
        found = gmsh.model.occ.fragment(bodies, named_sides)[1]
        gmsh.model.occ.synchronize()
        pieces = dict(zip(bodies + named_sides, found, strict=True))
    side_names = {piece: names[side] for side in sides for piece in pieces.get(side, ())}
    groups = {body: ([tag for _, tag in pieces[body]], names[body]) for body in bodies}
    for number, side in enumerate(gmsh.model.getEntities(dim - 1), 1):
        groups[dim - 1, number] = [side[1]], side_names.get(side, "")
    refuse_many_groups(len(groups))
    for (own_dim, number), (tags, name) in groups.items():
        # Gmsh wants each name once, so the number rides along in it; `read_cad` takes it off again.
        gmsh.model.addPhysicalGroup(own_dim, tags, number, f"{number} {name}" if name else "")
    owners = defaultdict(list)
    for body in bodies:
        for piece in pieces[body]:
            owners[piece].append(str(body[1]))
    overlaps = [" and ".join(numbers) for numbers in owners.values() if len(numbers) > 1]
    return [f"the bodies {numbers} overlap. Their common part belongs to both groups." for numbers in overlaps[:3]]


def _name(gmsh: Any, entity: Entity) -> str:
    """Returns the last part of the entity's path in the assembly that a user has named."""
    path = gmsh.model.getEntityName(*entity).split("/")
    if entity[0] < gmsh.model.getDimension():
        path = path[-1:]
    names = [name.strip() for name in path if not _NO_NAME.fullmatch(name.strip())]
    return re.sub(r'["\x00-\x1f]', "", names[-1])[:100] if names else ""


def _diagonal(gmsh: Any) -> float:
    box = gmsh.model.getBoundingBox(-1, -1)
    return float(sum((high - low) ** 2 for low, high in zip(box[:3], box[3:], strict=True)) ** 0.5)


def _set_sizes(gmsh: Any, path: Path, size: float | None, scale: float) -> float:
    """Sets the size of the cells, and returns an estimate of their number. `scale` is the file's unit in Gmsh's."""
    size = scale * size if size else _diagonal(gmsh) / _CELLS_ACROSS
    cells = 0.0
    for dim in range(1, gmsh.model.getDimension() + 1):
        cells += _CELLS_IN_A_BOX[dim] * _measure(gmsh, dim) / max(size, 1e-50) ** dim
    if not cells <= MAX_CELLS:
        raise InputError(
            f"{path} would have about {cells:.0e} cells of the size {size / scale:g}, and the limit is {MAX_CELLS:,}. "
            f"The part is {_diagonal(gmsh) / scale:.3g} across. Give a larger mesh.size, and use mesh.refine."
        )
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", _FINEST * size)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_ROUND_A_CIRCLE)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    return cells


def _generate(gmsh: Any, optimise: bool) -> None:
    """Generates the second-order mesh. With `optimise`, it then untangles cells whose Jacobian is not positive."""
    mesh = gmsh.model.mesh
    dim = gmsh.model.getDimension()
    mesh.generate(dim)
    for entity in gmsh.model.getEntities(dim):
        if not len(mesh.getElementTypes(*entity)):
            raise Unreadable(f"Gmsh could not mesh its body {entity[1]}. Repair the part, or try another mesh.size.")
    mesh.setOrder(2)
    if optimise and dim > 1 and mesh.getElementQualities(mesh.getElements(dim)[1][0], "minSJ").min() <= 0:
        gmsh.option.setNumber("General.AbortOnError", 0)  # what it leaves folded is straightened on reading
        os.write(2, OPTIMISING)
        mesh.optimize("HighOrder")
