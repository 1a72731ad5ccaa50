"""Abaqus's element types and the numbers of their faces."""

import re

from parfem.mesh.readers.draft import Unreadable
from parfem.mesh.readers.kinds import HEX, LINE, PYRAMID, QUAD, TET, TRIANGLE, WEDGE, Kind, kind, vtk_kind

SIDES = {
    **{LINE: "0 1", TRIANGLE: "01 12 20", QUAD: "01 12 23 30", TET: "012 031 132 230"},
    **{HEX: "0123 4765 0451 1562 2673 3740", WEDGE: "012 354 0143 1254 2035", PYRAMID: "0123 041 142 243 340"},
}
_SOLID = re.compile(r"(?:C3D|DC3D|DCC3D|AC3D|EC3D|EMC3D|FC3D|F3D|Q3D|QC3D|COH3D|GK3D|SC|CSS)(\d+)")
_PLANE = re.compile(r"(?:CPEG?|CPS|CG?AX|DCC?2D|DCC?AX|AC2D|ACAX|EMC2D|COH2D|COHAX|WARP2D)(\d)")
_SHELL = re.compile(r"(?:STRI|S|DS|M3D|SFM3D|R3D)(\d)")
_LINE = re.compile(r"(?:T[23]D|R2D|RB[23]D|DCC?1D|AC1D|FRAME(?=[23]D))(\d)|(?:B|PIPE|ELBOW)[23]([123])")
_NO_CELL = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|GAP|JOINT|ITS")
_SHAPES = {4: TET, 10: TET, 5: PYRAMID, 13: PYRAMID, 6: WEDGE, 15: WEDGE, 8: HEX, 20: HEX}
_POLYGONS = {3: TRIANGLE, 6: TRIANGLE, 4: QUAD, 8: QUAD, 9: QUAD}


def kind_of(name: str) -> Kind | None:
    """Returns the kind of an element type, or None for springs, masses and their like, which fill no space."""
    if _NO_CELL.match(name):
        return None
    if (found := _SOLID.match(name)) and int(found[1]) in _SHAPES:
        return vtk_kind(_SHAPES[int(found[1])], int(found[1]))
    if name.startswith("C3D27"):
        return kind(HEX, 27, "01 12 23 30 45 56 67 74 04 15 26 37 01234567 0123 4567 0145 1256 2367 0347")
    if (found := _PLANE.match(name) or _SHELL.match(name)) and int(found[1]) in _POLYGONS:
        return vtk_kind(_POLYGONS[int(found[1])], int(found[1]))
    if found := _LINE.match(name):
        has_middle = found[2] == "2" or found[1] == "3" and not name.startswith("FRAME")
        return kind(LINE, 3, corners="0 01 1") if has_middle else kind(LINE)
    raise Unreadable(f'the element type "{name}" is not read. Use continuum elements, such as C3D10, C3D8 or CPE3.')


def is_shell(name: str) -> bool:
    return bool(_SHELL.match(name))


def is_structural(name: str) -> bool:
    """Says whether the type is a beam, truss or shell. T3D2 and T3D3 do not count: Gmsh writes them for any curve."""
    return is_shell(name) or bool(_LINE.match(name)) and not name.startswith("T3D")


def is_axisymmetric(name: str) -> bool:
    return bool(_PLANE.match(name)) and "AX" in name
