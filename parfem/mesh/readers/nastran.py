"""Reads Nastran bulk data through Gmsh. The property numbers are the groups; what Gmsh would misread is refused."""

import re
from pathlib import Path

from parfem.mesh.readers.draft import Draft, Unreadable
from parfem.mesh.readers.gmsh_library import LoadedMesh, started_gmsh
from parfem.mesh.readers.streams import file_bytes

_ELEMENT = re.compile(rb"(?m)^(?:CBAR|CROD|CBEAM|CTRIA|CTRAX|CQUAD|CTETRA|CHEXA|CPENTA|CPYRA|CPLST|CSHEAR)(?!O)")
_CONNECTOR = re.compile(rb"(?m)^(RBE[123]|RBAR|MPC|CELAS[1-4]|CBUSH|CGAP|CWELD|BGSET)\b")


def read(path: Path) -> Draft:
    text = re.sub(rb"\r\n?", b"\n", file_bytes(path)).upper().expandtabs(8)
    text = re.sub(rb"\$[^\n]*", b"", text)
    bulk, end, _ = re.split(rb"BEGIN +BULK", text)[-1].partition(b"ENDDATA")
    if re.search(rb"(?m)^ *INCLUDE\b", bulk):
        raise Unreadable("its INCLUDE is not read. Give the file that holds the mesh, or write all into one.")
    lines = [line.rstrip() for line in bulk.split(b"\n") if line.strip()]
    for line in lines:
        if line.startswith((b"GRID", b"GRDSET")) and _third_field(line).strip(b" 0"):
            raise Unreadable("some GRID points are in a local coordinate system. Export them in the basic one.")
    marked = [_marked(line, following) for line, following in zip(lines, [*lines[1:], b"END"], strict=True)]
    with started_gmsh(b"\n".join([*marked, b""]), ".bdf", "Reading a Nastran file") as (gmsh, copy):
        gmsh.merge(str(copy))
        mesh = LoadedMesh(gmsh)
    mesh.require_count(len(_ELEMENT.findall(bulk)), "Use CTETRA, CHEXA, CPENTA, CPYRAM, CTRIA3, CTRIA6 or CQUAD4/8.")
    mesh.add_properties(numbered=True)
    if connectors := sorted({word.decode() for word in _CONNECTOR.findall(bulk)}):
        mesh.draft.warn(f"{', '.join(connectors)} is ignored: parts are joined only where they share nodes.")
    if not end:
        mesh.draft.warn("it has no ENDDATA, so it may be cut short. Check the number of cells.")
    return mesh.draft


def _third_field(line: bytes) -> bytes:
    if b"," in line:
        return b"".join(line.split(b",")[2:3])
    return line[24:40] if b"*" in line[:8] else line[16:24]


def _marked(line: bytes, following: bytes) -> bytes:
    """Returns the line with a mark in its tenth field if it is continued; without one, Gmsh drops midside nodes."""
    is_continued = following[:1] in (b"+", b"*", b",", b" ")
    if b"," in line:
        fields = line.split(b",")[:9]
        return b",".join([*fields, b"+"] if is_continued and len(fields) == 9 else fields)
    return line[:72].ljust(72) + b"+" * is_continued
