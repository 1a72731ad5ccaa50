"""The stresses that Arnold-Winther cells share at a vertex.

Each material there has its own. They are constrained by the tractions on the boundary, and by equal tractions on both
sides of an interface. The dofs are the combinations that those conditions leave free.
"""

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.elements.element import Stacked
from parfem.fem.elements.lagrange import linear
from parfem.fem.elements.stress import LINE, SYMMETRIC
from parfem.fem.space import Space
from parfem.mesh.cells import INTERVAL
from parfem.mesh.mesh import Mesh
from parfem.models.solid.stress.sides import Sides
from parfem.parallel.collective import anywhere, largest

# Edges that turn by less than about 25 degrees stand for a smooth curve. Taken as a corner, each vertex of a free
# arc would have no stress at all.
_WEAKEST_CONDITION = 0.1


class VertexStresses:
    """VertexStresses solves the traction conditions at each vertex, and numbers the stresses that stay free.

    At corner k of cell c, the stress is bases[c, k] @ dofs + offsets[c, k], in the tensors SYMMETRIC.
    """

    def __init__(self, sides: Sides) -> None:
        mesh = sides.mesh
        slots, present = _material_slots(mesh)
        width = 3 * present.shape[1]
        sums = _normal_equations(sides, slots, width)
        sums[:, range(width), range(width)] += np.repeat(~present, 3, axis=1)
        # Where two sides disagree at a corner, this is their least-squares compromise.
        eigenvalues, eigenvectors = np.linalg.eigh(sums[:, :, :width])
        eigenvalues, eigenvectors = (
            mesh.vertices.update_ghosts(np.ascontiguousarray(item)) for item in (eigenvalues, eigenvectors)
        )
        is_free = eigenvalues < _WEAKEST_CONDITION
        offsets = eigenvectors @ (
            (eigenvectors.swapaxes(1, 2) @ sums[:, :, width:]) / np.where(is_free, np.inf, eigenvalues)[..., None]
        )
        block = max(3, largest(mesh.comm, is_free.sum(axis=1).max(initial=0)))
        bases = (eigenvectors * is_free[:, None])[:, :, :block]
        self.space = Space(mesh, Stacked(*[linear(mesh.cell)] * block))
        self.bases = bases.reshape(len(bases), width // 3, 3, block)[mesh.cells, slots]
        self.offsets = offsets.reshape(len(bases), width // 3, 3)[mesh.cells, slots]
        self.is_unused = ~is_free[:, :block].ravel()
        self.identity = (np.tile([1.0, 1.0, 0.0], width // 3) @ bases).ravel()  # the dofs of the unit tensor


def _material_slots(mesh: Mesh) -> tuple[Array, Array]:
    """Numbers the materials at each vertex. Returns each corner's slot (cells, 3), and a mask (vertices, slots)."""
    slots = np.full(mesh.cells.shape, -1)
    present: list[Array] = []
    regions = np.broadcast_to(mesh.labels["region"][:, None], slots.shape)
    while anywhere(mesh.comm, waiting := slots < 0):
        highest = np.full(len(mesh.points), -1, np.int32)
        np.maximum.at(highest, mesh.cells[waiting], regions[waiting])
        slots[mesh.vertices.combine(highest, "max")[mesh.cells] == regions] = len(present)
        present.append(highest >= 0)
    return slots, np.column_stack(present)


def _normal_equations(sides: Sides, slots: Array, width: int) -> Array:
    """Returns each vertex's normal equations with their right-hand side, (vertices, width, width + 1).

    They are those of the conditions that the stresses balance the load at each end of each edge.
    """
    mesh = sides.mesh
    ends = sides.mesh.cell.entities[1]
    tractions = np.einsum("ijt,csj->csit", SYMMETRIC.reshape(2, 2, 3), sides.normals)
    chosen = np.eye(width // 3)[slots[:, ends]]
    rows = np.einsum("csem,csit->cseimt", chosen, tractions).reshape(len(slots), 3, 2, 2, width)
    # The ends of the nearest cubic, since the load itself may jump or be infinite there.
    cubic = INTERVAL.span(3)
    root = np.sqrt(LINE.weights)
    to_ends = cubic(INTERVAL.vertices) @ np.linalg.pinv(cubic(LINE.points) * root[:, None]) * root
    rows = sides.free @ sides.over_edges(np.concatenate([rows, (to_ends @ sides.traction)[..., None]], axis=4))
    acts = rows[..., :width].any(axis=(3, 4))
    shares = np.broadcast_to(np.where(sides.is_exterior, 1.0, 0.25)[..., None], acts.shape)[acts, None, None]
    sums = np.zeros((len(mesh.points), width, width + 1))
    add_at(sums, mesh.cells[:, ends][acts], shares * rows[acts][..., :width].swapaxes(1, 2) @ rows[acts])
    return mesh.vertices.combine(sums)
