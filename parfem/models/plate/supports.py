"""The supports of a plate or a beam, as constraints on an element whose components are deflection and rotation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.case.values import EXACT
from parfem.fem.constraints import AffineConstraints, Constraints
from parfem.fem.points import Points, by_entity, in_cells
from parfem.fem.space import Function, Space
from parfem.mesh.curves import curve_of_facets
from parfem.mesh.mesh import Curve, Group, Mesh
from parfem.mesh.quadrature import Rule, gauss, on_entity
from parfem.mesh.select import union
from parfem.models.boundaries import Boundary, as_function, members_where
from parfem.models.plate.polygons import is_straight, slight_corners
from parfem.parallel.collective import together

_QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])


@dataclass(frozen=True, eq=False)
class Support:
    """A support is a Dirichlet condition on a group, which is given by its index in Mesh.groups."""

    name: str
    group: int
    kind: str  # clamped, simple, soft or symmetry
    values: Function | None = None  # of the components that it fixes, if they are not zero


def read_supports(mesh: Mesh, boundaries: list[Boundary], exact: Callable[[str], Function]) -> list[Support]:
    """Returns the boundaries' supports. A displacement prescribes the deflection, and "exact" the rotation too."""
    supports = []
    for boundary in boundaries:
        table = boundary.table
        kind = table.support
        values = None
        if table.displacement == EXACT:
            kind = "clamped"
            values = exact(f"{table.label}.displacement")
        elif table.displacement is not None:
            kind = "soft"
            values = as_function(table.displacement, 1)
        if kind == "symmetry":
            boundary.require_facets(mesh, "support")
        if kind is not None and kind != "free":
            supports += [Support(name, group, kind, values) for name, group in boundary.parts]
    return supports


def edges_of(mesh: Mesh, supports: Sequence[Support], kind: str) -> Group | None:
    """Gives all the edges with this kind of support."""
    groups = [mesh.groups[item.group] for item in supports if item.kind == kind and mesh.groups[item.group].dim == 1]
    return union(groups) if groups else None


def constrain(space: Space, curved: Mesh, supports: Sequence[Support]) -> Constraints:
    """Returns the supports' constraints. Directions come from `curved`, the mesh with its curves. Collective."""
    equations = []
    dim = space.mesh.dim
    is_faceted = {
        kind: bool(slight_corners(curved, edges))
        for kind in ("simple", "symmetry")
        if dim == 2 and (edges := edges_of(curved, supports, kind)) is not None
    }
    with together(space.mesh.comm):
        for support in supports:
            group = space.mesh.groups[support.group]
            fixed = {"clamped": range(1 + dim), "symmetry": [1] if dim == 1 else []}.get(support.kind, [0])
            equations += [_dirichlet(space, support, group, component) for component in fixed]
            if group.dim == 1 and support.kind in is_faceted:
                equations += _rotation_constraints(space, curved, support, is_faceted[support.kind])
    return Constraints(space, equations)


def _nodes(space: Space, dim: int, local: int, component: int) -> tuple[Array, Array]:
    """Gives the dofs of a component on an entity, and the reference points where they are its values."""
    functionals = space.element.functionals
    closure = space.element.closure(dim, local)
    assert functionals is not None
    rows, point_indices = np.nonzero(functionals.weights[closure, :, component])
    return closure[rows], functionals.rule.points[point_indices]


def _at_nodes(space: Space, mesh: Mesh, group: Group, component: int) -> Iterator[tuple[Points, int]]:
    """Yields chunks of points at a component's nodes on the group, each with the local index of its entity."""
    for local, cells in by_entity(group):
        entity = on_entity(mesh.cell, group.dim, local, gauss(mesh.cell.entity_cell(group.dim), 0))
        rule = Rule(_nodes(space, group.dim, local, component)[1], normal=entity.normal)
        yield from ((points, local) for points in in_cells(mesh, rule, cells))


def _dirichlet(space: Space, support: Support, group: Group, component: int) -> AffineConstraints:
    """Returns a component's Dirichlet condition on the group: at its nodes there, or without any at the vertices."""

    def values(points: Points) -> Array:
        return np.zeros((points.count, 1)) if support.values is None else support.values(points)[..., component]

    if len(_nodes(space, group.dim, 0, component)[0]):
        parts = [
            (space.cell_dofs(at.cells)[:, _nodes(space, group.dim, local, component)[0]], values(at))
            for at, local in _at_nodes(space, space.mesh, group, component)
        ]
        return AffineConstraints.fixing(support.name, parts)
    return AffineConstraints.at_vertices(support.name, space, group, component, values)


def _rotation_constraints(
    space: Space, curved: Mesh, support: Support, is_faceted: bool
) -> Iterator[AffineConstraints]:
    """Yields the constraints that fix the rotation along a simple support, or across a line of symmetry.

    Two exact directions at a vertex make a corner, however slight. A declared curve has exact ones, and so has a
    straight edge unless it seems to be a facet of a curve. The directions of other edges are averaged.
    """
    group = curved.groups[support.group]
    curves = curve_of_facets(curved, group)
    is_line = (curves < 0) & is_straight(curved, group) & (not is_faceted)
    parts: list[tuple[Array, Curve | None, bool]] = [(is_line, None, True), ((curves < 0) & ~is_line, None, False)]
    parts += [(curves == number, curve, True) for number, curve in enumerate(curved.curves)]
    for chosen, curve, is_exact in parts:
        rows: list[tuple[Array, ...]] = []
        for at, local in _at_nodes(space, curved, members_where(group, chosen), 1):
            pairs = np.column_stack([_nodes(space, 1, local, component)[0] for component in (1, 2)])
            normal = at.normal if curve is None else curve.approach(at.x.reshape(-1, 2))[0].reshape(at.x.shape)
            direction = normal if support.kind == "symmetry" else normal @ _QUARTER_TURN
            rows.append((space.cell_dofs(at.cells)[:, pairs], direction, np.zeros(1)))
        yield AffineConstraints.joining(support.name, 2, rows, is_exact=is_exact)
