"""Dirichlet conditions and slip walls for a displacement or a velocity, as equations for the dofs of any element."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parfem.arrays import Array, add_at
from parfem.case.expression import Expression
from parfem.case.path import along_path, is_zero, proportion
from parfem.fem.elements.element import Stacked
from parfem.fem.elimination import ROUNDED_ANGLE
from parfem.fem.equations import AffineConstraints
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, by_entity, on_group
from parfem.fem.space import Space
from parfem.mesh.curves import curve_of_facets
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.quadrature import gauss, on_entity
from parfem.models.boundaries import as_function, is_exterior, members_where
from parfem.parallel.collective import anywhere, first, together, total
from parfem.parallel.journal import warn

# The mean of the outward normals at a node is shorter than this only if some are over 90 degrees apart.
_WEDGE = np.sqrt(0.5)


def _zero(points: Points) -> Array:
    return np.zeros((points.count, points.rule.points.shape[-2]))


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """A Dirichlet condition prescribes one component on a group.

    If `component` is None, the normal component is zero: the group is a slip wall.
    """

    name: str  # of the reaction
    group: int
    component: int | None
    values: Callable[[Points], Array] = _zero
    expression: Expression | None = None  # that gives the values, if one does
    leaves_curves: bool = False  # a slip wall then skips its facets on declared curves, which an Obstacle constrains

    @classmethod
    def prescribing(cls, name: str, group: int, component: int | None, value: Expression) -> "Dirichlet":
        function = as_function([value], 1)
        return cls(name, group, component, lambda points: function(points)[..., 0], value)

    @property
    def is_homogeneous(self) -> bool:
        return self.values is _zero if self.expression is None else is_zero(self.expression)

    def along_path(self, load: float) -> "Dirichlet":
        """Gives the condition at this point of a nonlinear run's load path."""
        if self.is_homogeneous:
            return self
        if self.expression is not None:
            return self.prescribing(self.name, self.group, self.component, along_path(self.expression, load))
        return replace(self, values=lambda points: proportion(load) * self.values(points))


def dirichlet_equations(space: Space, conditions: list[Dirichlet]) -> list[AffineConstraints]:
    """Returns the conditions as affine constraints on the space's dofs, in the same order. Collective."""
    equations = []
    for condition in conditions:
        group = space.mesh.groups[condition.group]
        if condition.component is None:
            equations += _slip(space, condition, group)
        else:
            with together(space.mesh.comm):
                equations.append(_prescribed(space, condition, group, condition.component))
    return equations


def facet_normals(mesh: Mesh, group: Group) -> Array:
    """Gives the outward normals (facets, dim) at the centres of the group's facets."""
    normals = np.zeros((len(group.cells), mesh.dim))
    centre = gauss(mesh.cell.entity_cell(group.dim), 0)
    for local, cells in by_entity(group):
        normals[group.local == local] = Points(mesh, cells, on_entity(mesh.cell, group.dim, local, centre)).normal[:, 0]
    return normals


def warn_of_faceted_walls(mesh: Mesh, conditions: list[Dirichlet], is_refined: bool) -> None:
    """Warns of slip walls that are polygons with slight kinks between flat stretches. Collective.

    Slight kinks in one wall of the unrefined mesh are taken for a smooth curve, which is a guess.
    """
    for condition in conditions:
        if condition.component is not None or mesh.midnodes is not None and not mesh.curves:
            continue
        group = mesh.groups[condition.group]
        group = members_where(group, curve_of_facets(mesh, group) < 0)
        normals = facet_normals(mesh, group)
        vertices = mesh.vertices_of(group)
        sums = np.zeros((len(mesh.points), mesh.dim + 1))
        add_at(sums, vertices, np.column_stack([normals, np.ones(len(normals))])[:, None])
        sums = mesh.vertices.combine(sums)[: mesh.vertices.owned]
        sums = sums[sums[:, -1] > 1]
        half_angles = np.arccos(np.minimum(np.linalg.norm(sums[:, :-1], axis=1) / sums[:, -1], 1))
        is_slight = (half_angles > ROUNDED_ANGLE / 2) & (half_angles < np.radians(15))
        slight, flat = total(mesh.comm, [is_slight.sum(), (half_angles <= ROUNDED_ANGLE / 2).sum()])
        if slight and (is_refined or flat > slight):
            warn(
                f'The slip wall "{condition.name}" is a polygon with slight kinks between flat stretches, along which '
                "the result does not converge. If it stands for a circle, declare that in [[mesh.curve]], or use "
                "second-order cells. If the kinks are corners, give each flat side a group of its own."
            )


def _prescribed(space: Space, condition: Dirichlet, group: Group, axis: int) -> AffineConstraints:
    """Returns the constraints on one component: on its dofs on the group, or else on its values at the vertices."""
    element = space.element
    assert isinstance(element, Stacked)
    if len(element.parts[axis].closure(group.dim, 0)):
        traces = space.traces(group, axis)
        return AffineConstraints.fixing(
            condition.name, [(dofs, condition.values(at) @ weights) for at, dofs, weights in traces]
        )
    return AffineConstraints.at_vertices(condition.name, space, group, axis, condition.values)


def _slip(space: Space, condition: Dirichlet, group: Group) -> list[AffineConstraints]:
    """Returns the constraints u . n = 0 of a slip wall. Collective."""
    mesh = space.mesh
    element = space.element
    is_normal_to_axis = np.square(facet_normals(mesh, group)) > 1 - 1e-14
    # A facet of a curved wall may happen to lie along an axis, but the wall's normal at its ends does not.
    if space.block == mesh.dim and (anywhere(mesh.comm, ~is_normal_to_axis.any(axis=1)) or _is_bent(mesh, group)):
        return _slip_at_nodes(space, condition, group)
    equations = [
        _prescribed(space, condition, members_where(group, chosen), axis)
        for axis, chosen in enumerate(is_normal_to_axis.T)
    ]
    # Where the components share no nodes, the mean over each facet stands for the normal component.
    rows = []
    for at in on_group(mesh, members_where(group, ~is_normal_to_axis.any(axis=1)), element.degree):
        means = integrate_values(at, at.normal, element.values(at)) / at.dx.sum(axis=1, keepdims=True)
        rows.append((space.cell_dofs(at.cells), means.round(13), np.zeros(1)))
    return [*equations, AffineConstraints.joining(condition.name, element.size, rows, at_nodes=False)]


def _slip_at_nodes(space: Space, condition: Dirichlet, group: Group) -> list[AffineConstraints]:
    """Returns u . n = 0 at each node of a slip wall, for elements whose components share their nodes.

    The normal is exact on a declared curve, on a wall that is one plane, and at the tip of a wedge. Elsewhere the
    facets at a node are taken to stand for one smooth wall, unless they clearly make a corner.
    """
    mesh = space.mesh
    dim = space.mesh.dim
    name = condition.name
    curves = curve_of_facets(mesh, group)
    declared = []
    for number, curve in enumerate(() if condition.leaves_curves else mesh.curves):
        for at, dofs, weights in space.traces(members_where(group, curves == number), 0):
            declared.append((dofs[..., None] + np.arange(dim), weights.T @ curve.approach(at.x)[0], np.zeros(1)))
    rest = members_where(group, curves < 0)
    rows = [
        (dofs[..., None] + np.arange(dim), weights.T @ np.broadcast_to(at.normal, at.x.shape), np.zeros(1))
        for at, dofs, weights in space.traces(rest, 0)
    ]
    faceted = AffineConstraints.joining(name, dim, rows)
    dofs = faceted.dofs
    normals = faceted.coefficients
    sample = first(mesh.comm, normals[0] if len(normals) else None)
    is_exact = np.ones(len(dofs), bool)
    if anywhere(mesh.comm, sample is not None and (1 - np.square(normals @ sample) > (ROUNDED_ANGLE / 4) ** 2).any()):
        sums = np.zeros((space.nodes.layout.size, dim + 1))
        add_at(sums, dofs[:, 0] // dim, np.column_stack([normals, np.ones(len(normals))]))
        sums = space.nodes.layout.combine(sums)[dofs[:, 0] // dim]
        is_outward = not anywhere(mesh.comm, ~is_exterior(mesh, rest))
        is_exact = is_outward & (np.linalg.norm(sums[:, :-1], axis=1) < _WEDGE * sums[:, -1])
    return [
        AffineConstraints.joining(
            name, dim, [*declared, (dofs[is_exact], normals[is_exact], np.zeros(1))], is_exact=True
        ),
        AffineConstraints.joining(name, dim, [(dofs[~is_exact], normals[~is_exact], np.zeros(1))]),
    ]


def _is_bent(mesh: Mesh, group: Group) -> bool:
    """Says whether any facet of the group is curved or lies on a declared curve. Collective."""
    bends = [np.ptp(points.normal, axis=1).max() for points in on_group(mesh, group, 2)]
    return anywhere(mesh.comm, max(bends, default=0.0) > ROUNDED_ANGLE or (curve_of_facets(mesh, group) >= 0).any())
