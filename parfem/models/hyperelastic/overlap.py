"""A warning that the deformed body passes through itself, since nothing keeps its faces apart."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.errors import place
from parfem.fem.space import Space
from parfem.mesh.touching import are_inside
from parfem.parallel.collective import first, total
from parfem.parallel.journal import warn

_MOST_PROBES = 20_000  # a larger boundary is sampled
_DEPTH = 0.1  # of the way from a facet's middle to that of its cell


def warn_of_overlap(space: Space, displacement: Array) -> None:
    """Warns if a point just below a boundary facet lies in another cell that is no neighbour of its own. Collective."""
    mesh = space.mesh
    corners = space.mesh.cells.shape[1]
    points = mesh.points.copy()
    cells = np.unique(mesh.exterior.cells)
    at_vertices = displacement.reshape(-1, mesh.dim)[space.nodes.cell_nodes[cells, :corners]]
    points[mesh.cells[cells]] += at_vertices
    chosen = slice(None, None, 1 + total(mesh.comm, len(mesh.exterior.cells)) // _MOST_PROBES)
    facets = mesh.exterior.with_members(mesh.exterior.cells[chosen], mesh.exterior.local[chosen])
    vertices = mesh.vertices_of(facets)
    own = mesh.cells[facets.cells]
    probes = (1 - _DEPTH) * points[vertices].mean(axis=1) + _DEPTH * points[own].mean(axis=1)
    parts = probes, mesh.points[vertices].mean(axis=1), mesh.vertices.global_index[own]
    probes, undeformed, neighbours = (np.concatenate(mesh.comm.allgather(part)) for part in parts)
    deformed = replace(mesh, points=points, midnodes=None)
    is_inside = are_inside(deformed, cells, probes, neighbours) if len(cells) else np.zeros(0, bool)
    if where := first(mesh.comm, place(undeformed[is_inside][0]) if np.any(is_inside) else None):
        warn(
            f"The deformed body passes through itself or through another, at the point that began at {where}. Its "
            "faces do not touch each other, only obstacles, so the result is wrong beyond the load at which they meet."
        )
