"""Prescribed displacements or velocities, as constraints on any vector space."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.case.values import EXACT
from parfem.errors import InputError
from parfem.fem.constraints import Constraints, Equations
from parfem.fem.elements.element import Stacked
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, by_entity, on_group
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.quadrature import gauss, on_entity
from parfem.models.boundaries import Boundary, as_function
from parfem.parallel.collective import together


@dataclass(frozen=True, eq=False)
class Hold:
    """One component prescribed on a group; without a component, the normal one is zero."""

    name: str
    group: int
    component: int | None
    values: Callable[[Points], Array] = lambda points: np.zeros((points.count, len(points.rule.points)))


def read_holds(mesh: Mesh, boundaries: list[Boundary], vector_key: str, exact: Callable[[str], Function]) -> list[Hold]:
    """`exact` gives the exact solution, or refuses the key that asks for it."""
    holds = []
    for boundary in boundaries:
        table, components = boundary.table, {}
        for axis, key in enumerate(("ux", "uy", "uz")):
            if (value := getattr(table, key)) is not None and axis >= mesh.dim:
                raise InputError(f"{table.label}.{key} does not exist on a mesh in {mesh.dim}D.")
            if value is not None:
                is_exact = value == EXACT
                function = exact(f"{table.label}.{key}") if is_exact else as_function([value], 1)
                components[axis] = _component(function, axis if is_exact else 0)
        if (vector := getattr(table, vector_key)) is not None:
            function = exact(f"{table.label}.{vector_key}") if vector == EXACT else as_function(vector, mesh.dim)
            components = {axis: _component(function, axis) for axis in range(mesh.dim)}
        if table.support in ("simple", "soft"):
            raise InputError(f'{table.label}.support = "{table.support}" is for plates and beams. Use ux, uy or uz.')
        if table.support == "symmetry":
            boundary.require_facets(mesh, "support")
        for name, group in boundary.parts:
            holds += [Hold(name, group, axis, values) for axis, values in components.items()]
            if table.support == "clamped":
                holds += [Hold(name, group, axis) for axis in range(mesh.dim)]
            if table.support == "symmetry":
                holds.append(Hold(name, group, None))
    return holds


def constrain(space: Space, holds: list[Hold]) -> Constraints:
    equations = []
    with together(space.mesh.comm):
        for hold in holds:
            group = space.mesh.groups[hold.group]
            if hold.component is None:
                equations += _sliding(space, hold, group)
            else:
                equations.append(_prescribed(space, hold, group, hold.component))
    return Constraints(space, equations)


def facet_normals(mesh: Mesh, group: Group) -> Array:
    """At the centres of the members."""
    normals = np.zeros((len(group.cells), mesh.dim))
    centre = gauss(mesh.cell.entity_cell(group.dim), 0)
    for local, cells in by_entity(group):
        normals[group.local == local] = Points(mesh, cells, on_entity(mesh.cell, group.dim, local, centre)).normal[:, 0]
    return normals


def _component(function: Function, axis: int) -> Callable[[Points], Array]:
    return lambda points: function(points)[..., axis]


def _prescribed(space: Space, hold: Hold, group: Group, axis: int) -> Equations:
    element = space.element
    assert isinstance(element, Stacked)
    if len(element.parts[axis].closure(group.dim, 0)):
        traces = space.traces(group, axis)
        return Equations.fixing(hold.name, [(unknowns, hold.values(at) @ weights) for at, unknowns, weights in traces])
    return Equations.at_vertices(hold.name, space, group, axis, hold.values)


def _sliding(space: Space, hold: Hold, group: Group) -> list[Equations]:
    mesh, element = space.mesh, space.element
    is_along = np.square(facet_normals(mesh, group)) > 1 - 1e-14
    equations = [
        _prescribed(space, hold, group.with_members(group.cells[chosen], group.local[chosen]), axis)
        for axis, chosen in enumerate(is_along.T)
    ]
    oblique = group.with_members(group.cells[~is_along.any(axis=1)], group.local[~is_along.any(axis=1)])
    rows: list[tuple[Array, ...]] = []
    if space.block == mesh.dim:
        for at, unknowns, weights in space.traces(oblique, 0):
            normals = weights.T @ np.broadcast_to(at.normal, at.x.shape)
            rows.append((unknowns[..., None] + np.arange(mesh.dim), normals, np.zeros(1)))
        return [*equations, Equations.joining(hold.name, mesh.dim, rows)]
    # The components share no nodes, so the mean over each facet stands for the normal component.
    for at in on_group(mesh, oblique, element.degree):
        means = integrate_values(at, at.normal, element.values(at)) / at.dx.sum(axis=1, keepdims=True)
        rows.append((space.unknowns(at.cells), means.round(13), np.zeros(1)))
    return [*equations, Equations.joining(hold.name, element.size, rows, at_nodes=False)]
