"""The skeleton dofs, which join hybridised cells: displacements on edges, and perhaps a rotation at the vertices."""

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


class SkeletonSpace(Space):
    """This is a Space in which the rotation, if there is one, may jump between materials."""

    def __init__(self, mesh: Mesh, element: Stacked) -> None:
        super().__init__(mesh, element)
        if element.counts[0]:
            vertices = number_nodes(mesh, (1, 0, 0), mesh.labels["region"])
            edges = number_nodes(mesh, (0, element.counts[1], 0))
            self.layout, first, second = vertices.layout.joined(edges.layout)
            self.nodes = Numbering(np.hstack([first[vertices.cell_nodes], second[edges.cell_nodes]]), self.layout)


def skeleton_stiffness(solid: Solid, space: Space, matrices: Callable[[Points], Array]) -> Stiffness:
    """Returns the Stiffness of these cell matrices, with the solid's constraints and rigid-body modes.

    A third component is the rotation times the size of the mesh, so that all dofs are lengths.
    """
    form = Form(space, space, 0, matrices)
    element = space.element
    assert isinstance(element, Stacked)
    if element.components == 2:
        return Stiffness(form, solid.supports.constraints(space), solid.rigid_modes)

    plane = vector(element.parts[0])
    displacements = Space(space.mesh, plane)
    dofs_in_space = np.zeros(displacements.layout.size, np.int32)
    for plane_dofs, local_dofs in zip(plane.part_dofs, element.part_dofs, strict=False):
        dofs_in_space[displacements.cell_dofs(slice(None))[:, plane_dofs]] = space.cell_dofs(slice(None))[:, local_dofs]
    equations = solid.supports.constraints(displacements).equations
    constraints = Constraints(space, [replace(item, dofs=dofs_in_space[item.dofs]) for item in equations])

    def modes(points: Points) -> Array:
        displacement = solid.rigid_modes.values(points)
        rotation = np.zeros((*displacement.shape[:2], 1, 3))
        rotation[..., 2] = solid.mesh.extent / solid.rigid_modes.bodies.sizes[points.label("body"), None, None]
        return np.concatenate([displacement, rotation], axis=2)

    def inertia(points: Points) -> Array:
        values = element.values(points)[:2]
        return integrate(points, (1.0, values, values))

    return Stiffness(form, constraints, replace(solid.rigid_modes, values=modes, mass=Form(space, space, 2, inertia)))
