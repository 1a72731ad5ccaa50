"""Places where parts of a mesh touch without sharing a facet."""

import numpy as np

from parfem.arrays import Array
from parfem.errors import place
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import Numbering, number_nodes


def find_pinch(mesh: Mesh) -> str | None:
    """The words for one such vertex or edge, in 2D or 3D. Collective."""
    cell = mesh.cell
    exterior = mesh.exterior
    dim = mesh.dim
    ridges = number_nodes(mesh, tuple(int(d == dim - 2) for d in range(dim + 1)))
    # Two boundary facets meet at a vertex in the plane, or at an edge in space, unless the boundary touches itself.
    on_facet = cell.lies_on(cell.centres(dim - 2), dim - 1).T[exterior.local]
    uses = np.bincount(ridges.cell_nodes[exterior.cells][on_facet], minlength=ridges.layout.size).astype(np.int32)
    is_pinched = ridges.layout.combine(uses) > 2
    cells, local = (row[is_pinched] for row in ridges.cell_and_index)
    centres = mesh.points[mesh.cells[cells[:, None], cell.entities[dim - 2][local]]].mean(axis=1)
    found = _lowest(mesh, "vertex" if dim == 2 else "edge", centres)
    return found if found or dim == 2 else _lowest(mesh, "vertex", mesh.points[_is_apex(mesh, ridges)])


def _is_apex(mesh: Mesh, edges: Numbering) -> Array:
    """The cells at a boundary vertex cut one disc from a small sphere, so edges - faces + cells = 1 there."""
    cells, local = (row[: edges.layout.owned] for row in edges.cell_and_index)
    counts = np.zeros((len(mesh.points), 3))
    ends = mesh.cells[cells[:, None], mesh.cell.entities[1][local]]
    for column, vertices in enumerate((ends, mesh.vertices_of(mesh.exterior), mesh.cells)):
        counts[:, column] = np.bincount(vertices.ravel(), minlength=len(counts))
    edge_count, outer_faces, cell_count = mesh.vertices.combine(counts).T
    return (outer_faces > 0) & (edge_count - (3 * cell_count + outer_faces) / 2 + cell_count != 1)


def _lowest(mesh: Mesh, kind: str, places: Array) -> str | None:
    """The same one on any number of ranks."""
    own = [tuple(places[np.lexsort(places.T[::-1])[0]])] if len(places) else []
    every = [item for items in mesh.comm.allgather(own) for item in items]
    return f"the {kind} at {place(np.array(min(every)))}" if every else None
