"""Refuses a second-order cell that turns inside out."""

from functools import cache

import numpy as np

from parfem.arrays import Array, determinant
from parfem.errors import InputError, place
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import together

# Of the cell's mean Jacobian. It may vanish at a corner, as in a quarter-point cell, and a file rounds its numbers.
_TOLERATED_DIP = 1e-3


def refuse_folds(mesh: Mesh, cells: Array, remedy: str) -> None:
    points = _samples(mesh.cell)
    slopes, size = mesh.cell.quadratic.gradient(points), 50_000 // len(points)
    with together(mesh.comm):
        for start in range(0, len(cells), size):
            nodes = mesh.quadratic_nodes(cells[start : start + size])
            volumes = determinant(np.tensordot(slopes, nodes - nodes[:, :1], (2, 1)).transpose(2, 0, 3, 1))
            folded = ~(volumes.min(axis=1) > -_TOLERATED_DIP * volumes.mean(axis=1))
            if folded.any():
                worst = folded.argmax()
                where = place(mesh.cell.quadratic(points[volumes[worst].argmin()]) @ nodes[worst])
                raise InputError(f"A curved {mesh.cell} of the mesh folds over itself at {where}. {remedy}")


@cache
def _samples(cell: Cell) -> Array:
    """A lattice that includes the corners and the sides, where a fold begins."""
    divisions = 4 if cell.dim == 3 else 6
    return cell.span(divisions).exponents / divisions
