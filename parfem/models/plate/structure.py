"""What a case says of a plate or a beam, whatever the method and the refinement."""

from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.operators import integrate
from parfem.fem.points import Points
from parfem.fem.problem import RigidBodyModes
from parfem.fem.space import Function, Space
from parfem.mesh.bodies import Bodies
from parfem.models.loads import Load
from parfem.models.plate.springs import Spring
from parfem.models.plate.supports import Support


@dataclass(frozen=True, eq=False)
class Structure:
    """A structure is a plate or a beam with its supports and loads."""

    bodies: Bodies
    supports: list[Support]
    springs: list[Spring]
    loads: list[Load]
    couples: Function | None = None  # the distributed moments (cells, points, dim) among the loads, if there are any

    def rigid_body_modes(self, space: Space) -> RigidBodyModes:
        """Returns each body's rigid-body modes: the transverse translation, and then the rotations about its centre."""
        count = 1 + space.mesh.dim

        def values(points: Points) -> Array:
            body = points.label("body")
            modes = lift_and_tilts(points.x - self.bodies.centres[body, None])
            modes[..., 1:] /= self.bodies.sizes[body, None, None, None]
            return modes

        def mass(points: Points) -> Array:
            deflection = space.element.values(points)[:1]
            return integrate(points, (1.0, deflection, deflection))

        return RigidBodyModes(self.bodies, count, values, Form(space, space, 2 * space.element.degree, mass))


def lift_and_tilts(x: Array) -> Array:
    """Gives the rigid-body modes w = 1, x and y at points (..., dim), as (..., components, modes)."""
    count = 1 + x.shape[-1]
    modes = np.tile(np.eye(count), (*x.shape[:-1], 1, 1))
    modes[..., 0, 1:] = x
    return modes
