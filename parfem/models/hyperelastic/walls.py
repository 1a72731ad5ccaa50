"""Warnings of supports that do not take the way at finite strain that the user has in mind."""

from itertools import groupby

import numpy as np

from parfem.arrays import add_at
from parfem.fem.elimination import SAME_DIRECTION
from parfem.fem.points import on_group
from parfem.mesh.curves import curve_of_facets
from parfem.mesh.mesh import Group, Mesh
from parfem.models.boundaries import members_where
from parfem.models.solid.dirichlet import Dirichlet, facet_normals
from parfem.parallel.collective import anywhere, largest, together
from parfem.parallel.journal import warn

_STRAIGHT = 1e-3  # a smaller angle between normals may be the round-off of a mesh file
_VISIBLE_SHRINKING = 1e-4  # that of a rotation by 1.6 degrees


def warn_of_curved_walls(mesh: Mesh, holds: list[Dirichlet]) -> None:
    """A support is a linear equation, so it keeps each point in the tangent plane where it started."""
    for hold in holds:
        if hold.component is None and _is_curved(mesh, _undeclared(mesh, mesh.groups[hold.group])):
            warn(
                f'The symmetry support "{hold.name}" is curved. At finite strain its points slide along their tangents '
                "and leave the curve, which can spoil the result, most of all in confined rubber. If it is a "
                "circle, a cylinder or a sphere, declare that in [[mesh.curve]]."
            )


def warn_of_chords(mesh: Mesh, holds: list[Dirichlet]) -> None:
    """A displacement that grows in proportion follows the chord of a rotation, and shrinks its facets on the way."""
    for (name, group), items in groupby(holds, lambda hold: (hold.name, hold.group)):
        formulas = {hold.component: hold for hold in items if hold.expression and not hold.expression.uses_time}
        if len(formulas) < 2 or mesh.groups[group].dim == 0:
            continue
        shrinking = 0.0
        with together(mesh.comm):
            for points in on_group(mesh, mesh.groups[group], 3):
                moved = points.x.copy()
                for axis, hold in formulas.items():
                    moved[..., axis] += hold.values(points)
                before = np.diff(points.x, axis=1)
                after = np.diff(moved, axis=1)
                start, middle, end = (np.linalg.norm(line, axis=2) for line in (before, (before + after) / 2, after))
                shrinking = max(shrinking, ((np.minimum(start, end) - middle) / start).max())
        if (shrinking := largest(mesh.comm, shrinking)) > _VISIBLE_SHRINKING:
            warn(
                f'The displacement of "{name}" turns it, but grows along straight lines, so halfway it is '
                f"{100 * shrinking:.2g}% too small, and the steps on the way have false pressures. Only the last is "
                "right. Give it `rigid` and a `rotation`, or multiply its angle by `time`."
            )


def _undeclared(mesh: Mesh, group: Group) -> Group:
    return members_where(group, curve_of_facets(mesh, group) < 0)


def _is_curved(mesh: Mesh, group: Group) -> bool:
    """Whether a facet is curved, or facets meet at an angle that is too slight to count as a corner."""
    bends = [np.ptp(points.normal, axis=1).max() for points in on_group(mesh, group, 2)]
    normals = facet_normals(mesh, group)
    sums = np.zeros((len(mesh.points), mesh.dim, mesh.dim))
    corners = mesh.vertices_of(group)
    add_at(sums, corners, np.repeat((normals[:, :, None] * normals[:, None])[:, None], corners.shape[1], axis=1))
    sizes = np.linalg.eigvalsh(mesh.vertices.combine(sums))
    is_slight = (sizes > (_STRAIGHT / 2) ** 2 * sizes[:, -1:]) & (sizes < SAME_DIRECTION * sizes[:, -1:])
    return anywhere(mesh.comm, is_slight.any() or max(bends, default=0.0) > _STRAIGHT)
