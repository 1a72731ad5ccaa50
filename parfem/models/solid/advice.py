"""Warnings that the chosen element will mislead, each with a better one."""

import numpy as np

from parfem.arrays import Array, add_at
from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import member_keys
from parfem.models.solid.dirichlet import Dirichlet
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import total
from parfem.parallel.journal import warn

_CURES = {"triangle": "kouhia-stenberg", "quadrilateral": "q2-p1", "tetrahedron": "taylor-hood", "hexahedron": "q2-p1"}


def advise_against(solid: Solid, fault: str, otherwise: str = "") -> None:
    """Warns of the element's fault, and names a stable element for these cells."""
    cure = "taylor-hood" if solid.mesh.is_axisymmetric else _CURES[solid.mesh.cell.name]
    warn(f'The element {solid.settings["element"]} {fault}. Use element = "{cure}"{otherwise}.')


def is_clamped_all_round(mesh: Mesh, conditions: list[Dirichlet]) -> bool:
    """Says whether every component has a Dirichlet condition on every boundary facet. Collective."""
    keys = member_keys(mesh.exterior)
    is_constrained = np.zeros((mesh.dim, len(keys)), bool)
    for condition in conditions:
        group = mesh.groups[condition.group]
        if group.dim == mesh.dim - 1 and condition.component is not None:
            is_constrained[condition.component] |= np.isin(keys, member_keys(group))
    return total(mesh.comm, int((~is_constrained).sum())) == 0


def is_crossed(mesh: Mesh) -> bool:
    """Says whether every triangle has a vertex at which two straight lines cross and no other edge ends."""
    if mesh.dim != 2 or not mesh.cell.is_simplex:
        return False
    corners = mesh.corners()
    one, other = (_complex(np.roll(corners, shift, axis=1) - corners) for shift in (-1, 1))
    angles = np.angle(other / one)
    # The cells around a vertex, their angles, and the directions of their edges, which cancel at a crossing.
    sums = np.zeros((len(mesh.points), 4))
    directions = one / abs(one)
    add_at(sums, mesh.cells, np.stack([np.ones_like(angles), angles, directions.real, directions.imag], axis=2))
    crossings = (abs(mesh.vertices.combine(sums) - [4, 2 * np.pi, 0, 0]) < 1e-6).all(axis=1)
    return total(mesh.comm, int((~crossings[mesh.cells].any(axis=1)).sum())) == 0


def _complex(vectors: Array) -> Array:
    return vectors[..., 0] + 1j * vectors[..., 1]
