"""Chooses the patches of dofs that a smoother solves exactly where cells are stretched.

There, many errors that vary quickly along the cells have little energy. A point smoother leaves them, and the coarser
level cannot represent them. Each is local to the cells around one line of vertices that short edges join.
"""

from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.space import Space
from parfem.mesh.bodies import connected_pieces
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import anywhere, total
from parfem.solvers import policy

_SAMPLE = 30_000  # cells on a rank. If none of so many is stretched, the others are not looked at.


@dataclass(frozen=True, eq=False)
class Patches:
    """Patches are sets of dofs that may span many ranks. Each rank lists the dofs that it owns."""

    members: Array  # (pairs, 2): the global numbers of a patch, and of a dof in it
    ranks: Array  # (pairs,): where that patch is solved
    covers_all: bool  # every dof is in some patch


def line_patches(space: Space) -> Patches | None:
    """Gives the patches, or None if a point smoother will do. The call is collective."""
    mesh = space.mesh
    lines = _lines(mesh)
    if lines is None:
        return None
    # A node belongs to the patches of the vertices of the edge, face or cell that it sits on.
    node_entities = space.element.dof_entities[:: space.block]
    touches = np.zeros((len(node_entities), len(mesh.cell.vertices)), bool)
    for node, (dim, entity) in enumerate(node_entities):
        touches[node, mesh.cell.entities[dim][entity]] = True
    cells, positions = (part[: space.nodes.layout.owned] for part in space.nodes.cell_and_index)
    nodes, corners = np.nonzero(touches[positions])
    patches = lines[mesh.cells[cells[nodes], corners]]
    nodes = nodes[patches >= 0]
    patches = np.repeat(patches[patches >= 0], space.block)
    dofs = space.layout.start + nodes[:, None] * space.block + np.arange(space.block)
    members = np.column_stack([patches, dofs.ravel()]).astype(np.int64)
    return Patches(members, mesh.vertices.owner_of(patches), not anywhere(mesh.comm, lines < 0))


def _lines(mesh: Mesh) -> Array | None:
    """Labels each vertex's line by the global number of one of its vertices, or by -1 away from stretched cells."""
    layout = mesh.vertices
    sample = (
        np.random.default_rng(0).integers(len(mesh.cells), size=_SAMPLE) if len(mesh.cells) > _SAMPLE else slice(None)
    )
    if not anywhere(mesh.comm, _short_edges(mesh, sample)[1]):
        return None
    ends, is_short = _short_edges(mesh, slice(None))
    is_stretched = is_short.any(axis=1)
    share = total(mesh.comm, int(is_stretched.sum())) / mesh.total_cells
    count, pieces = connected_pieces(ends[is_short], len(mesh.points))
    # The vertex with the least of these keys labels the line, and its rank solves it. Scrambling spreads that work.
    numbers = layout.global_index.astype(np.int64)
    keys = (numbers * 40503 % 65521) * layout.total + numbers
    while True:
        least = np.full(count, np.iinfo(np.int64).max)
        np.minimum.at(least, pieces, keys)
        updated = layout.combine(least[pieces], "min")
        if not anywhere(mesh.comm, updated != keys):
            break
        keys = updated
    is_long = np.bincount(pieces, minlength=1).max() >= policy.LONG_LINE
    if share < policy.MANY_STRETCHED and not anywhere(mesh.comm, is_long):
        return None
    is_near = np.zeros(len(mesh.points), bool)
    is_near[mesh.cells[is_stretched]] = True
    return np.where(layout.combine(is_near), keys % layout.total, -1)


def _short_edges(mesh: Mesh, cells: Array | slice) -> tuple[Array, Array]:
    """Gives the ends of these cells' edges, (cells, edges, 2), and whether each is far shorter than its cell."""
    ends = mesh.cells[cells][:, mesh.cell.entities[1]]
    squares = sum(np.square(axis.take(ends[..., 0]) - axis.take(ends[..., 1])) for axis in mesh.points.T.copy())
    return ends, policy.STRETCHED**2 * squares < np.max(squares, axis=1, keepdims=True)
