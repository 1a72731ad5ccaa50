"""Tells the format of a mesh file, and calls its reader."""

from importlib import import_module
from pathlib import Path

from parfem.errors import InputError, choices
from parfem.mesh.readers.draft import REMEDY, reading
from parfem.mesh.readers.finish import finish
from parfem.mesh.readers.isolated import FIRST_SECONDS, allow_seconds, isolated
from parfem.mesh.source import SourceMesh

# the module that reads a format: its suffixes
FORMATS = {
    "gmsh": ".msh .msh2 .msh4 .gmsh",
    "abaqus": ".inp",
    "xdmf": ".xdmf .xmf",
    "vtu": ".vtu .pvtu",
    "medit": ".mesh .meshb",
    "med": ".med .rmed .mmed",
    "exodus": ".exo .e .g .gen .ex2 .exii",
    "unv": ".unv",
    "nastran": ".bdf .nas",
    "vtk": ".vtk",
    "cad": ".step .stp .iges .igs .brep .brp",
}
_SUFFIXES = " ".join(FORMATS.values()).split()
_THROUGH_LIBRARIES = ("xdmf", "med", "exodus", "unv", "nastran", "vtk")
# what a file is that parfem does not read, and what to do: its suffixes
_OTHERS = {
    "a Gmsh script, and parfem runs no scripts. Mesh it with: gmsh -3 -order 2 FILE": ".geo .geo_unrolled",
    "a CAD program's own file. Export the part as STEP.": (
        ".fcstd .sldprt .sldasm .ipt .iam .f3d .prt .asm .catpart .catproduct .par .x_t .x_b .sat .3dm .dwg .dxf .scad"
    ),
    "a surface of triangles, with no cells inside. Export the part as STEP, or mesh it in Gmsh.": ".stl .obj .ply .3mf",
    "a project, not a mesh. Export its mesh, for example as .inp, .med or .exo.": ".cae .cub .cub5 .hdf .odb .wbpj",
    "the data of an XDMF file. Give the .xdmf file that goes with it.": ".h5 .hdf5",
    "compressed. Unpack it first.": ".gz .zip .bz2 .xz .7z .stpz",
    "a case file. Give the mesh file that it names.": ".toml",
}


def read_mesh(path: Path) -> tuple[SourceMesh, list[str]]:
    """Returns the mesh in a file that is no CAD file, and warnings."""
    name = format_of(path)
    return isolated(path, _read, path, name) if name in _THROUGH_LIBRARIES else _read(path, name)


def _read(path: Path, name: str) -> tuple[SourceMesh, list[str]]:
    reader = import_module(f"{__package__}.{name}")
    with reading(path):
        allow_seconds(FIRST_SECONDS + path.stat().st_size / 200_000)
        draft = reader.read(path)
        allow_seconds(FIRST_SECONDS + draft.size / 1000)
        return finish(draft), [f"{path.name}: {message}" for message in draft.warnings]


def format_of(path: Path) -> str:
    """Returns the file's key in FORMATS, by its suffix or by Gmsh's header, or else says why it is not read."""
    try:
        if not path.is_file():
            raise InputError(_missing(path))
        with path.open("rb") as file:
            start = file.read(4096)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the mesh file {path}: {getattr(error, 'strerror', error)}.") from None
    if not start.strip():
        raise InputError(f"The mesh file {path} is empty. {REMEDY}")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is only a Git LFS pointer. Fetch the mesh with: git lfs pull")
    if b"$MeshFormat" in start:
        return "gmsh"
    suffix = path.suffix.lower()
    for name, suffixes in FORMATS.items():
        if suffix in suffixes.split():
            return name
    for words, suffixes in _OTHERS.items():
        if suffix in suffixes.split():
            raise InputError(f"{path} is {words}")
    hint = " If it is Nastran bulk data, name it .bdf." if b"BEGIN BULK" in start or b"\nGRID" in start else ""
    raise InputError(f'{path}: "{suffix}" is no mesh format that parfem reads.{hint} It reads {" ".join(_SUFFIXES)}.')


def _missing(path: Path) -> str:
    if path.exists():
        return f"The mesh file {path} is a folder or a device, not a file."
    others = sorted(other.name for other in path.parent.glob("*") if other.suffix.lower() in _SUFFIXES)
    hint = choices(path.name, others, 10) if others else "In a case file, the path is relative to that file."
    return f"The mesh file {path} does not exist. {hint}"
