"""What a picture or a ParaView file shows."""

from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import Numbering


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A snapshot holds fields on the nodes of linear or quadratic cells, and on the cells.

    A field's row has 1 column (a scalar), 3 (a vector) or 9 (a tensor, row by row), in any dimension.
    """

    mesh: Mesh
    nodes: Numbering  # a node stands once for each material that touches it, so that a field may jump there
    vertex_fields: dict[str, Array]  # a row for each of this rank's nodes, ghosts included
    cell_fields: dict[str, Array]  # a row for each of this rank's cells
    title: str = ""

    @property
    def is_quadratic(self) -> bool:
        return self.nodes.cell_nodes.shape[1] > self.mesh.cells.shape[1]

    def node_vertices(self) -> Array:
        """Returns the vertex at which each node lies, or -1 for a node between vertices."""
        mesh = self.mesh
        if self.nodes.cell_nodes is mesh.cells:
            return np.arange(len(mesh.points))
        vertices = np.full(self.nodes.layout.size, -1, np.int32)
        vertices[self.nodes.cell_nodes[:, : mesh.cells.shape[1]]] = mesh.cells
        return vertices

    def node_points(self) -> Array:
        """Returns the coordinates of each node, (nodes, 3)."""
        mesh = self.mesh
        points = np.zeros((self.nodes.layout.size, 3))
        if self.is_quadratic:
            points[self.nodes.cell_nodes, : mesh.dim] = mesh.quadratic_nodes()
        else:
            points[:, : mesh.dim] = mesh.points.take(self.node_vertices(), axis=0)
        return points
