"""Prepares the worst modes for ParaView."""

import numpy as np

from parfem.analysis.postprocessing import in_three_dimensions
from parfem.arrays import Array
from parfem.fem.fields import SCALAR, Field, at_nodes, cell_means, vector_components
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import number_nodes
from parfem.output.snapshot import Snapshot


def modes_snapshot(mesh: Mesh, modes: dict[str, tuple[Space, Array]], title: str) -> Snapshot:
    """Returns the modes as fields that may jump between cells.

    Each cell has vertices of its own, since means over neighbours would cancel a checkerboard or a mechanism. A mode
    can also hide between the vertices, so each cell has its root mean square, as "size_of_" and its name.
    """
    nodes = number_nodes(mesh, (*[0] * mesh.dim, len(mesh.cell.vertices)))
    vertex_fields = {}
    sizes = {}
    for name, (space, function) in modes.items():
        values = space.values(function)
        degree = space.element.degree
        components = SCALAR if "pressure" in name else vector_components(mesh.dim)
        vertex_fields[name] = in_three_dimensions(at_nodes(mesh, nodes, Field(components, values, degree)), components)
        sizes[f"size_of_{name}"] = np.sqrt(cell_means(mesh, Field(SCALAR, _squared(values), 2 * degree)))
    return Snapshot(mesh, nodes, vertex_fields, sizes, title)


def _squared(values: Function) -> Function:
    return lambda points: np.square(values(points)).sum(axis=2, keepdims=True)
