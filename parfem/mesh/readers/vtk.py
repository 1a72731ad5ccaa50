"""Reads VTK's legacy format, as text or binary, through meshio."""

import io
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

from parfem.errors import optional_module
from parfem.mesh.readers.draft import Draft, Unreadable, integers
from parfem.mesh.readers.pieces import Piece, draft_of, may_hold_groups
from parfem.mesh.readers.vtu import kind_of

# meshio's names for VTK's cell types
_CODES = {
    **{"vertex": 1, "line": 3, "triangle": 5, "polygon": 7, "pixel": 8, "quad": 9, "tetra": 10, "hexahedron": 12},
    **{"wedge": 13, "pyramid": 14, "line3": 21, "triangle6": 22, "quad8": 23, "tetra10": 24, "hexahedron20": 25},
    **{"wedge15": 26, "pyramid13": 27, "quad9": 28, "hexahedron27": 29, "wedge18": 32, "hexahedron24": 33},
    **{"triangle7": 34, "VTK_LAGRANGE_CURVE": 68, "VTK_LAGRANGE_TRIANGLE": 69, "VTK_LAGRANGE_QUADRILATERAL": 70},
    **{"VTK_LAGRANGE_TETRAHEDRON": 71, "VTK_LAGRANGE_HEXAHEDRON": 72, "VTK_LAGRANGE_WEDGE": 73},
}
_REMEDY = "Open it in ParaView, apply Clean to Grid, and save it as VTU."


def read(path: Path) -> Draft:
    meshio = optional_module("meshio", "Reading a legacy VTK file")
    try:
        with redirect_stderr(io.StringIO()) as complaints:
            mesh = meshio.vtk.read(str(path))
    except (meshio.ReadError, AssertionError) as error:
        raise Unreadable(f"meshio cannot read it: {str(error)[:200] or 'it is damaged'}. {_REMEDY}") from None
    if "cannot handle" in " ".join(complaints.getvalue().split()) or any(b.type not in _CODES for b in mesh.cells):
        raise Unreadable(f"some of its cells are of a type that is not read. {_REMEDY}")
    points = np.asarray(mesh.points, float)
    blocks = []
    count = 0
    for block in mesh.cells:
        nodes = integers(block.data)
        blocks.append((kind_of(_CODES[block.type], nodes, points), nodes, count + np.arange(len(nodes))))
        count += len(nodes)
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    marks = {name: values for name, values in arrays.items() if may_hold_groups(name, values.dtype.kind in "iu")}
    return draft_of([Piece(points, blocks, marks)])
