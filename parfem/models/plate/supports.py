"""The supports of a plate or a beam, as constraints on an element whose components are deflection and rotation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.case.values import EXACT
from parfem.fem.constraints import Constraints, Equations
from parfem.fem.points import Points, by_entity, in_cells
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.quadrature import Rule, gauss, on_entity
from parfem.models.boundaries import Boundary, as_function
from parfem.parallel.collective import together

_QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])


@dataclass(frozen=True, eq=False)
class Hold:
    name: str
    group: int
    support: str  # clamped, simple, soft or symmetry
    values: Function | None = None  # of the components that it fixes, if they are not zero


def read_holds(mesh: Mesh, boundaries: list[Boundary], exact: Callable[[str], Function]) -> list[Hold]:
    """A displacement is a deflection; the exact one comes with its rotation."""
    holds = []
    for boundary in boundaries:
        table, support, values = boundary.table, boundary.table.support, None
        if table.displacement == EXACT:
            support, values = "clamped", exact(f"{table.label}.displacement")
        elif table.displacement is not None:
            support, values = "soft", as_function(table.displacement, 1)
        if support == "symmetry":
            boundary.require_facets(mesh, "support")
        if support is not None and support != "free":
            holds += [Hold(name, group, support, values) for name, group in boundary.parts]
    return holds


def constrain(space: Space, curved: Mesh, holds: list[Hold]) -> Constraints:
    """Directions come from `curved`, the space's mesh with its true sides."""
    equations, dim = [], space.mesh.dim
    with together(space.mesh.comm):
        for hold in holds:
            group = space.mesh.groups[hold.group]
            fixed = {"clamped": range(1 + dim), "symmetry": [1] if dim == 1 else []}.get(hold.support, [0])
            equations += [_prescribed(space, hold, group, component) for component in fixed]
            if group.dim == 1 and hold.support in ("simple", "symmetry"):
                equations.append(_directed(space, curved, hold, group))
    return Constraints(space, equations)


def _nodes(space: Space, dim: int, local: int, component: int) -> tuple[Array, Array]:
    """The unknowns of a component on an entity, and the reference points where they are its values."""
    functionals, closure = space.element.functionals, space.element.closure(dim, local)
    assert functionals is not None
    rows, places = np.nonzero(functionals.weights[closure, :, component])
    return closure[rows], functionals.rule.points[places]


def _at_nodes(space: Space, mesh: Mesh, group: Group, component: int) -> Iterator[tuple[Points, int]]:
    for local, cells in by_entity(group):
        entity = on_entity(mesh.cell, group.dim, local, gauss(mesh.cell.entity_cell(group.dim), 0))
        rule = Rule(_nodes(space, group.dim, local, component)[1], normal=entity.normal)
        yield from ((points, local) for points in in_cells(mesh, rule, cells))


def _prescribed(space: Space, hold: Hold, group: Group, component: int) -> Equations:
    def values(points: Points) -> Array:
        return np.zeros((points.count, 1)) if hold.values is None else hold.values(points)[..., component]

    if len(_nodes(space, group.dim, 0, component)[0]):
        parts = [
            (space.unknowns(at.cells)[:, _nodes(space, group.dim, local, component)[0]], values(at))
            for at, local in _at_nodes(space, space.mesh, group, component)
        ]
        return Equations.fixing(hold.name, parts)
    return Equations.at_vertices(hold.name, space, group, component, values)


def _directed(space: Space, curved: Mesh, hold: Hold, group: Group) -> Equations:
    """No rotation along a simple support, and none across a line of symmetry."""
    rows: list[tuple[Array, ...]] = []
    for at, local in _at_nodes(space, curved, group, 1):
        pairs = np.column_stack([_nodes(space, 1, local, component)[0] for component in (1, 2)])
        direction = at.normal if hold.support == "symmetry" else at.normal @ _QUARTER_TURN
        rows.append((space.unknowns(at.cells)[:, pairs], direction, np.zeros(1)))
    return Equations.joining(hold.name, 2, rows)
