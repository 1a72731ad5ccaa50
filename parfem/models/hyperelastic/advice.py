"""Warnings that a solution at finite strain may mislead."""

import numpy as np

from parfem.arrays import add_at
from parfem.errors import place
from parfem.fem.constraints import SAME_DIRECTION
from parfem.fem.nonlinear import State
from parfem.fem.points import in_cells, on_group
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.quadrature import Rule
from parfem.models.hyperelastic.equilibrium import Equilibrium
from parfem.models.hyperelastic.kinematics import Deformation, displacement_gradient
from parfem.models.solid.supports import Hold, facet_normals
from parfem.parallel.collective import anywhere
from parfem.parallel.journal import warn

_STRAIGHT = 1e-3  # a smaller angle between normals may be the round-off of a mesh file


def warn_of_curved_walls(mesh: Mesh, holds: list[Hold]) -> None:
    """A support is a linear equation, so it keeps each point in the tangent plane where it started."""
    for hold in holds:
        if hold.component is None and _is_curved(mesh, mesh.groups[hold.group]):
            warn(
                f'The symmetry support "{hold.name}" is curved. At finite strain its points slide along their tangents '
                "and leave the curve, which can spoil the result, most of all in confined rubber. Use it on planes."
            )


def warn_of_folded_corners(problem: Equilibrium, state: State) -> None:
    """Newton keeps det F positive at the quadrature points, which do not see into the very corners of a cell."""
    mesh, found = problem.mesh, None
    for points in in_cells(mesh, Rule(mesh.cell.vertices), width=32):
        folded = Deformation(displacement_gradient(problem.space, state.primary, points)).volume_change.T <= -1
        if folded.any():
            found = min([*map(tuple, points.x[folded].tolist()), *([found] if found else [])])
    if found := min(filter(None, mesh.comm.allgather(found)), default=None):
        warn(
            f"The corner of a cell at {place(found)} is turned inside out, so the stresses near it mean nothing. "
            "This happens where the strain is singular, as at the edge of a bonded face. Round it if they matter."
        )


def _is_curved(mesh: Mesh, group: Group) -> bool:
    """Whether a facet is curved, or facets meet at an angle that is too slight to count as a corner."""
    bends = [np.ptp(points.normal, axis=1).max() for points in on_group(mesh, group, 2)]
    normals, sums = facet_normals(mesh, group), np.zeros((len(mesh.points), mesh.dim, mesh.dim))
    corners = mesh.vertices_of(group)
    add_at(sums, corners, np.repeat((normals[:, :, None] * normals[:, None])[:, None], corners.shape[1], axis=1))
    sizes = np.linalg.eigvalsh(mesh.vertices.combine(sums))
    is_slight = (sizes > (_STRAIGHT / 2) ** 2 * sizes[:, -1:]) & (sizes < SAME_DIRECTION * sizes[:, -1:])
    return anywhere(mesh.comm, is_slight.any() or max(bends, default=0.0) > _STRAIGHT)
