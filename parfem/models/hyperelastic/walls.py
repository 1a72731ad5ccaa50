"""Warnings of supports that, at finite strain, do not follow the path that the user has in mind."""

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


def warn_of_curved_walls(mesh: Mesh, conditions: list[Dirichlet]) -> None:
    """Warns of slip walls that are curved, but lie on no declared curve. Collective.

    A support is a linear constraint, so it keeps each point in the tangent plane where it started.
    """
    for condition in conditions:
        if condition.component is None and _is_curved(mesh, _undeclared(mesh, mesh.groups[condition.group])):
            warn(
                f'The symmetry support "{condition.name}" is curved. At finite strain its points slide along their '
                "tangents and leave the curve, which can spoil the result, most of all in confined rubber. If it "
                "is a circle, a cylinder or a sphere, declare that in [[mesh.curve]]."
            )


def warn_of_chords(mesh: Mesh, conditions: list[Dirichlet]) -> None:
    """Warns of prescribed displacements that turn a boundary but grow in proportion. Collective.

    They follow the chord of the rotation, and shrink the facets on the way.
    """
    for (name, group), items in groupby(conditions, lambda condition: (condition.name, condition.group)):
        formulas = {
            condition.component: condition
            for condition in items
            if condition.expression and not condition.expression.uses_time
        }
        if len(formulas) < 2 or mesh.groups[group].dim == 0:
            continue
        shrinking = 0.0
        with together(mesh.comm):
            for points in on_group(mesh, mesh.groups[group], 3):
                moved = points.x.copy()
                for axis, condition in formulas.items():
                    moved[..., axis] += condition.values(points)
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
    """Says whether a facet is curved, or facets meet at an angle that is too slight to count as a corner."""
    bends = [np.ptp(points.normal, axis=1).max() for points in on_group(mesh, group, 2)]
    normals = facet_normals(mesh, group)
    sums = np.zeros((len(mesh.points), mesh.dim, mesh.dim))
    corners = mesh.vertices_of(group)
    add_at(sums, corners, np.repeat((normals[:, :, None] * normals[:, None])[:, None], corners.shape[1], axis=1))
    sizes = np.linalg.eigvalsh(mesh.vertices.combine(sums))
    is_slight = (sizes > (_STRAIGHT / 2) ** 2 * sizes[:, -1:]) & (sizes < SAME_DIRECTION * sizes[:, -1:])
    return anywhere(mesh.comm, is_slight.any() or max(bends, default=0.0) > _STRAIGHT)
