"""What a picture or a ParaView file shows."""

from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import Numbering


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A field's row has 1 column (a scalar), 3 (a vector) or 9 (a tensor, row by row), in any dimension."""

    mesh: Mesh
    nodes: Numbering  # one node for each vertex and each material that touches it, so that a field may jump there
    vertex_fields: dict[str, Array]  # a row for each of this rank's nodes, ghosts included
    cell_fields: dict[str, Array]  # a row for each of this rank's cells
    title: str = ""

    def node_vertices(self) -> Array:
        """The vertex at which each node lies."""
        if self.nodes.cell_nodes is self.mesh.cells:
            return np.arange(len(self.mesh.points))
        vertices = np.zeros(self.nodes.layout.size, np.int32)
        vertices[self.nodes.cell_nodes] = self.mesh.cells
        return vertices
