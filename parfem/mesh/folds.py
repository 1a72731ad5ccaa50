"""Finds second-order cells that turn inside out, and straightens or refuses them."""

from dataclasses import replace
from functools import cache

import numpy as np

from parfem.arrays import Array, determinant
from parfem.errors import InputError, place
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import number_nodes
from parfem.parallel.collective import anywhere, largest, together, total
from parfem.parallel.journal import warn

# Of the cell's mean Jacobian. It may vanish at a corner, as in a quarter-point cell, and a file rounds its numbers.
_TOLERATED_DIP = 1e-3
_REPAIRED = 0.05  # of the mean Jacobian: a cell that was folded is straightened until it has this much everywhere
_STEPS = 8  # in which a node goes from its place in the file to its place in the straight cell


def unfolded(mesh: Mesh, label: str) -> Mesh:
    """Returns the mesh with each folded cell straightened as far as it needs, and warns of that. Collective.

    A fold is refused where it comes from nodes that are out of order, and not from the curvature of the part.
    """
    if mesh.midnodes is None:
        return mesh
    bent = np.flatnonzero(_is_bent(mesh))
    folded = bent[_least_jacobians(mesh, bent)[0] <= -_TOLERATED_DIP]
    count = total(mesh.comm, len(folded))
    if count == 0:
        return mesh
    remedy = f"Mesh {label} more finely there; or export it in another format, in case its nodes are out of order."
    refuse_folds(mesh, folded[_is_tangled(mesh, folded)], remedy)
    repaired = _straightened(mesh, folded)
    assert repaired.midnodes is not None
    shift = largest(mesh.comm, np.linalg.norm(repaired.midnodes[bent] - mesh.midnodes[bent], axis=2).max(initial=0))
    if shift > 0:  # or else they are straight already, and the check of their corners has spoken
        subject = "a curved cell folds over itself" if count == 1 else f"{count:,} curved cells fold over themselves"
        warn(
            f"{label}: {subject}, as at {mesh.first_place(folded)}. To mend that, midside nodes were moved towards "
            f"their chords by up to {shift:.2g}. For accurate stresses there, use smaller cells, or in Gmsh "
            "Mesh.HighOrderOptimize = 1."
        )
    return repaired


def refuse_folds(mesh: Mesh, cells: Array, remedy: str) -> None:
    """Raises an InputError if one of these cells folds. Collective."""
    least, samples = _least_jacobians(mesh, cells)
    with together(mesh.comm):
        for worst in np.flatnonzero(least <= -_TOLERATED_DIP)[:1]:
            weights = mesh.cell.quadratic(_samples(mesh.cell)[samples[worst]])
            where = place(weights @ mesh.quadratic_nodes(cells[worst : worst + 1])[0])
            raise InputError(f"A curved {mesh.cell} of the mesh folds over itself at {where}. {remedy}")


def _straightened(mesh: Mesh, folded: Array) -> Mesh:
    """Moves the further nodes of the folded cells step by step, and those of any neighbour that then folds."""
    assert mesh.midnodes is not None
    nodes = number_nodes(mesh, (0, *mesh.cell.quadratic_counts[1:]))
    bends = mesh.midnodes - straight_midnodes(mesh, slice(None))
    steps = np.zeros(nodes.layout.size, np.int32)
    wanted = np.full(len(mesh.cells), -_TOLERATED_DIP)
    given = mesh.midnodes
    while anywhere(mesh.comm, len(folded)):
        wanted[folded] = _REPAIRED
        moving = np.zeros(nodes.layout.size, bool)
        moving[nodes.cell_nodes[folded]] = True
        moving = nodes.layout.combine(moving, "max") & (steps < _STEPS)
        steps[moving] += 1
        mesh = replace(mesh, midnodes=given - bends * (steps[nodes.cell_nodes] / _STEPS)[..., None])
        changed = np.flatnonzero(moving[nodes.cell_nodes].any(axis=1) & (steps[nodes.cell_nodes] < _STEPS).any(axis=1))
        folded = changed[_least_jacobians(mesh, changed)[0] <= wanted[changed]]
    return mesh


def _is_tangled(mesh: Mesh, cells: Array) -> Array:
    """Returns whether each cell has a further node that is bent by more than a semicircle, or at another's place."""
    assert mesh.midnodes is not None
    ends = mesh.corners(cells)[:, mesh.cell.entities[1]]
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    distances = np.linalg.norm(mesh.midnodes[cells][:, :, None] - straight_midnodes(mesh, cells)[:, None], axis=3)
    own = distances.diagonal(axis1=1, axis2=2)
    is_misplaced = distances.min(axis=2) < 0.01 * own
    return is_misplaced.any(axis=1) | (own[:, : lengths.shape[1]] > 0.51 * lengths).any(axis=1)


def _is_bent(mesh: Mesh) -> Array:
    """Returns whether each cell differs from the straight one by more than rounding."""
    assert mesh.midnodes is not None
    is_bent = np.zeros(len(mesh.cells), bool)
    for start in range(0, len(mesh.cells), 4096):
        chunk = slice(start, start + 4096)
        bends = (mesh.midnodes[chunk] - straight_midnodes(mesh, chunk)).reshape(len(is_bent[chunk]), -1)
        is_bent[chunk] = np.einsum("ij,ij->i", bends, bends) > (1e-12 * mesh.extent) ** 2
    return is_bent


def straight_midnodes(mesh: Mesh, cells: Array | slice) -> Array:
    """Returns the midnodes (cells, nodes, dim) that the cells would have if they were straight."""
    return mesh.cell.linear(mesh.cell.quadratic_nodes[len(mesh.cell.vertices) :]) @ mesh.corners(cells)


def _least_jacobians(mesh: Mesh, cells: Array) -> tuple[Array, Array]:
    """Returns each cell's least Jacobian over its mean one, and the sample point that has it."""
    points = _samples(mesh.cell)
    size = 40_000 // len(points)
    least = np.empty(len(cells))
    samples = np.empty(len(cells), int)
    for start in range(0, len(cells), size):
        chunk = slice(start, start + size)
        volumes = determinant(mesh.jacobians(cells[chunk], points, curved=True))
        means = volumes.mean(axis=0)
        least[chunk] = np.divide(volumes.min(axis=0), means, out=np.full(len(means), -np.inf), where=means > 0)
        samples[chunk] = volumes.argmin(axis=0)
    return least, samples


@cache
def _samples(cell: Cell) -> Array:
    """Returns a lattice that includes the corners and the sides, where a fold begins."""
    divisions = 4 if cell.dim == 3 else 6
    return cell.span(divisions).exponents / divisions
