"""Finds vertices and edges at which parts of a mesh touch without sharing a facet."""

import numpy as np

from parfem.arrays import Array
from parfem.errors import place
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import Numbering, number_entities


def find_pinch(mesh: Mesh) -> str | None:
    """Returns text that names one such vertex or edge of a 2D or 3D mesh, or None if there is none. Collective."""
    cell = mesh.cell
    exterior = mesh.exterior
    dim = mesh.dim
    ridges = number_entities(mesh, dim - 2)
    # Two boundary facets meet at a vertex in the plane, or at an edge in space, unless the boundary touches itself.
    on_facet = cell.lies_on(cell.centres(dim - 2), dim - 1).T[exterior.local]
    uses = np.bincount(ridges.cell_nodes[exterior.cells][on_facet], minlength=ridges.layout.size).astype(np.int32)
    is_pinched = ridges.layout.combine(uses) > 2
    cells, local = (row[is_pinched] for row in ridges.cell_and_index)
    centres = mesh.points[mesh.cells[cells[:, None], cell.entities[dim - 2][local]]].mean(axis=1)
    found = _lowest(mesh, "vertex" if dim == 2 else "edge", centres)
    return found if found or dim == 2 else _lowest(mesh, "vertex", mesh.points[_is_apex(mesh, ridges)])


def _is_apex(mesh: Mesh, edges: Numbering) -> Array:
    """Returns whether each vertex of a 3D mesh is one at which the boundary touches itself.

    The cells at a regular boundary vertex cut one disc from a small sphere, so edges - faces + cells = 1 there.
    """
    cells, local = (row[: edges.layout.owned] for row in edges.cell_and_index)
    counts = np.zeros((len(mesh.points), 3))
    ends = mesh.cells[cells[:, None], mesh.cell.entities[1][local]]
    for column, vertices in enumerate((ends, mesh.vertices_of(mesh.exterior), mesh.cells)):
        counts[:, column] = np.bincount(vertices.ravel(), minlength=len(counts))
    edge_count, outer_faces, cell_count = mesh.vertices.combine(counts).T
    return (outer_faces > 0) & (edge_count - (3 * cell_count + outer_faces) / 2 + cell_count != 1)


def _lowest(mesh: Mesh, kind: str, points: Array) -> str | None:
    """Returns text for the lexicographically lowest point of all ranks, which does not depend on their number."""
    own = [tuple(points[np.lexsort(points.T[::-1])[0]])] if len(points) else []
    every = [item for items in mesh.comm.allgather(own) for item in items]
    return f"the {kind} at {place(np.array(min(every)))}" if every else None
