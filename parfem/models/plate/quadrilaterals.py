"""Plates take a mesh of quadrilaterals by cutting each into four triangles."""

import numpy as np

from parfem.mesh.cells import QUADRILATERAL, TRIANGLE
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.numbering import number_nodes

# Triangle k has edge k of its quadrilateral as its first edge, and the centre as its last vertex.
_TRIANGLES = np.column_stack([QUADRILATERAL.entities[1], np.full(4, 4)])


def triangulated(mesh: Mesh) -> Mesh:
    """Cuts along both diagonals, which keeps the mesh's symmetries and depends on no numbering. Collective."""
    nodes = number_nodes(mesh, (1, 0, 1))
    reference = np.vstack([QUADRILATERAL.vertices, QUADRILATERAL.centres(2)])
    geometry = mesh.quadratic_nodes()
    points = np.empty((nodes.layout.size, 2))
    points[nodes.cell_nodes] = np.concatenate([geometry[:, :4], geometry[:, -1:]], axis=1)
    midnodes = None
    if mesh.midnodes is not None:
        middles = reference[_TRIANGLES][:, TRIANGLE.entities[1]].mean(axis=2).reshape(-1, 2)
        midnodes = (QUADRILATERAL.quadratic(middles) @ geometry).reshape(-1, 3, 2)
    cells = nodes.cell_nodes[:, _TRIANGLES].reshape(-1, 3)
    groups = tuple(map(_inherited, mesh.groups))
    labels = {name: np.repeat(values, 4) for name, values in mesh.labels.items()}
    return Mesh(TRIANGLE, points, cells, nodes.layout, groups, labels, midnodes, **mesh.declarations)


def _inherited(group: Group) -> Group:
    """Returns a group of the quadrilaterals as the same group of their triangles."""
    first = 4 * group.cells
    cells = (first[:, None] + np.arange(4)).ravel() if group.dim == 2 else first + group.local
    return group.with_members(cells, np.zeros(len(cells)))
