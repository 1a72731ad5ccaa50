from pathlib import Path

from parfem.case.schema import MeshTable
from parfem.case.values import Place
from parfem.mesh.bodies import find_bodies
from parfem.mesh.distribute import balanced
from parfem.mesh.load import load_mesh

CELLS = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def unit_box(comm, cell, divisions=3, distorted=True):
    """The unit square or cube, with its inner vertices moved."""
    dim = 2 + (cell in CELLS[2:])
    bump = " * ".join(f"{x} * (1 - {x})" for x in "xyz"[:dim])
    table = {"shape": ("rectangle", "box")[dim - 2], "corners": [[0] * dim, [1] * dim], "divisions": divisions}
    if distorted:
        table["map"] = [f"{x} + {size} * {bump}" for x, size in zip("xyz"[:dim], (1.3, -0.9, 0.7), strict=False)]
    mesh = load_mesh(comm, MeshTable.read({**table, "cell": cell}, Place("test")), Path())
    return balanced(find_bodies(mesh)[0])
