"""Finds the round bodies that can roll between obstacles without changing their shape, as an O-ring's section does."""

import numpy as np

from parfem.arrays import add_at
from parfem.fem.points import on_group
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Mesh
from parfem.models.solid.supports import AXIS, Supports
from parfem.parallel.collective import largest, total

_ROUND = 1e-3  # the mean square of the normal part of a rotation, on facets that stand for a round surface


def count_rolling_modes(mesh: Mesh, bodies: Bodies, supports: Supports) -> int:
    """Counts the rotations that take the surface of a body without supports into itself. Collective.

    Their stiffness is a ripple of either sign, from the nodes that come into contact, and says nothing of buckling.
    """
    is_supported = np.zeros(len(bodies), bool)
    groups = [item.group for item in supports.dirichlet if item.name != AXIS]
    for group in groups + [spring.group for spring in supports.springs]:
        is_supported[mesh.labels["body"][mesh.groups[group].cells]] = True
    is_supported = largest(mesh.comm, is_supported) > 0
    # The normal parts of the translations and of the rotations about each body's centre, times each other.
    gram = np.zeros((len(bodies), 6, 6))
    for points in on_group(mesh, mesh.exterior, 0):
        body = points.label("body")
        padding = ((0, 0), (0, 3 - mesh.dim))
        normals = np.pad(points.normal[:, 0], padding)
        arms = (points.x[:, 0] - bodies.centres[body]) / bodies.sizes[body, None]
        parts = np.hstack([normals, np.cross(np.pad(arms, padding), normals)])
        add_at(gram, body, points.dx[:, :1, None] * parts[:, :, None] * parts[:, None])
    modes = [0, 1, 5] if mesh.dim == 2 else list(range(6))
    sizes = np.linalg.eigvalsh(total(mesh.comm, gram)[:, modes][:, :, modes])
    return int((sizes < _ROUND * sizes[:, -1:])[~is_supported].sum())
