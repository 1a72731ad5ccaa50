"""The unknowns that join hybridised cells: displacements on the edges, and perhaps a rotation at the vertices."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.constraints import Constraints
from parfem.fem.elements.element import Stacked, vector
from parfem.fem.operators import integrate
from parfem.fem.points import Points
from parfem.fem.problem import Stiffness
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import Numbering, number_nodes
from parfem.models.solid.solid import Solid


class JointSpace(Space):
    """This is a Space in which the rotation, if there is one, may jump between materials."""

    def __init__(self, mesh: Mesh, element: Stacked) -> None:
        super().__init__(mesh, element)
        if element.counts[0]:
            vertices = number_nodes(mesh, (1, 0, 0), mesh.labels["region"])
            edges = number_nodes(mesh, (0, element.counts[1], 0))
            self.layout, first, second = vertices.layout.joined(edges.layout)
            self.nodes = Numbering(np.hstack([first[vertices.cell_nodes], second[edges.cell_nodes]]), self.layout)


def joint_stiffness(solid: Solid, space: Space, matrices: Callable[[Points], Array]) -> Stiffness:
    """A third component is the rotation times the size of the mesh, so that all unknowns are lengths."""
    form = Form(space, space, 0, matrices)
    element = space.element
    assert isinstance(element, Stacked)
    if element.components == 2:
        return Stiffness(form, solid.supports.constraints(space), solid.motions)

    plane = vector(element.parts[0])
    displacements = Space(space.mesh, plane)
    numbers = np.zeros(displacements.layout.size, np.int32)
    for own, places in zip(plane.part_dofs, element.part_dofs, strict=False):
        numbers[displacements.cell_dofs(slice(None))[:, own]] = space.cell_dofs(slice(None))[:, places]
    equations = solid.supports.constraints(displacements).equations
    constraints = Constraints(space, [replace(item, dofs=numbers[item.dofs]) for item in equations])

    def motions(points: Points) -> Array:
        moved = solid.motions.values(points)
        turned = np.zeros((*moved.shape[:2], 1, 3))
        turned[..., 2] = solid.mesh.extent / solid.motions.bodies.sizes[points.label("body"), None, None]
        return np.concatenate([moved, turned], axis=2)

    def inertia(points: Points) -> Array:
        values = element.values(points)[:2]
        return integrate(points, (1.0, values, values))

    return Stiffness(form, constraints, replace(solid.motions, values=motions, mass=Form(space, space, 2, inertia)))
