"""Binds each [[boundary]] table to groups of the mesh, which refinement then carries along."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import Expression
from parfem.case.schema import BoundaryTable
from parfem.errors import InputError
from parfem.fem.kinematics import ON_AXIS
from parfem.fem.points import Points, on_group
from parfem.fem.space import Function
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.select import entities_named, facets_where, parts_named, union, vertex_at
from parfem.parallel.collective import anywhere, total

# A table with only these keys can act on any nodes, so it takes the whole of a node set and not only its facets.
_NODAL_KEYS = {"on", "name", "support", "displacement", "velocity", "ux", "uy", "uz", "deflection", "force"}


@dataclass(frozen=True, eq=False)
class Boundary:
    """A Boundary is a [[boundary]] table with the groups that it selects, given as indices into Mesh.groups."""

    table: BoundaryTable
    parts: tuple[tuple[str, int], ...]  # for supports: the name of each reaction, and its group
    wholes: tuple[int, ...]  # for loads: one group for each dimension, so that nothing is loaded twice

    def measure(self, mesh: Mesh) -> float:
        """Returns the boundary's area or length, or its number of points. Collective."""
        if len(self.wholes) > 1:
            raise InputError(f"{self.table.label} spreads a force over groups of different dimensions. Split it.")
        chunks = on_group(mesh, mesh.groups[self.wholes[0]], 3)
        measure = total(mesh.comm, float(sum(points.dx.sum() for points in chunks)))
        if mesh.is_axisymmetric and mesh.groups[self.wholes[0]].dim and measure <= ON_AXIS * mesh.extent**2:
            raise InputError(f"{self.table.label} spreads a force over the axis, which has no area. Use load.body.")
        return measure

    def require_facets(self, mesh: Mesh, key: str, exterior: bool = False) -> None:
        """Refuses `key` unless the boundary consists of facets. With `exterior`, they need an outward normal too."""
        group = mesh.groups[self.wholes[0]]
        if len(self.wholes) > 1 or group.dim != mesh.dim - 1:
            raise InputError(f"{self.table.label}.{key} acts on facets, not on edges or points. For a load, use force.")
        if exterior and not group.is_sided and anywhere(mesh.comm, ~is_exterior(mesh, group)):
            raise InputError(
                f"{self.table.label}.{key} needs an outward normal, but some of its facets are interior, and the mesh "
                "file does not say from which side. Use traction."
            )


def bind_boundaries(mesh: Mesh, tables: Sequence[BoundaryTable]) -> tuple[Mesh, list[Boundary]]:
    """Returns the mesh with unnamed groups added for the tables, and a Boundary for each table.

    A table with support = "free" takes its facets away from the supports before it.
    """
    selections = [_selected(mesh, table, number) for number, table in enumerate(tables)]
    groups = list(mesh.groups)
    boundaries = []

    def add_group(group: Group) -> int:
        groups.append(replace(group, name=None, tag=None))
        return len(groups) - 1

    for number, (table, selection) in enumerate(zip(tables, selections, strict=True)):
        later = zip(tables[number + 1 :], selections[number + 1 :], strict=True)
        freed = [group for other, parts in later if other.support == "free" for _, group in parts]
        parts = tuple((name, add_group(_without(group, freed))) for name, group in selection)
        dims = sorted({group.dim for _, group in selection})
        wholes = tuple(add_group(union([group for _, group in selection if group.dim == dim])) for dim in dims)
        boundaries.append(Boundary(table, parts, wholes))
    return replace(mesh, groups=tuple(groups)), boundaries


def member_keys(group: Group) -> Array:
    """Returns an integer for each member of the group, which identifies its cell and its local entity."""
    return group.cells.astype(np.int64) * 16 + group.local


def members_where(group: Group, chosen: Array) -> Group:
    return group.with_members(group.cells[chosen], group.local[chosen])


def is_exterior(mesh: Mesh, facets: Group) -> Array:
    """Says for each facet whether it lies on the boundary."""
    return np.isin(member_keys(facets), member_keys(mesh.exterior))


def as_function(expressions: Sequence[Expression], count: int) -> Function:
    """Gives a vector of the case file, which must have this many components, as a function of points."""
    if len(expressions) != count:
        key = expressions[0].label.removesuffix(".0")
        raise InputError(f"{key} must have {count} component(s) on this mesh, not {len(expressions)}.")
    if not any(item.coordinates for item in expressions):
        constants = np.array([item.constant() for item in expressions])
        return lambda points: np.broadcast_to(constants, (points.count, points.rule.points.shape[-2], count))

    def values(points: Points) -> Array:
        return np.stack([item(points.x, points.mesh.extent) for item in expressions], axis=-1)

    return values


def _selected(mesh: Mesh, table: BoundaryTable, number: int) -> list[tuple[str, Group]]:
    """Returns the groups that the table selects by on, where or at, each with the name of its reaction."""
    if table.on is not None:
        label = f"{table.label}.on"
        if table.given <= _NODAL_KEYS and table.support in (None, "clamped", "free"):
            groups = [group for name in table.on for group in parts_named(mesh, name, label)]
        else:
            groups = [entities_named(mesh, name, label) for name in table.on]
        return [(table.name or str(group.title), group) for group in groups]
    if table.where is not None:
        return [(table.name or f"boundary {number}", facets_where(mesh, table.where))]
    assert table.at is not None
    return [(table.name or f"boundary {number}", vertex_at(mesh, table.at, f"{table.label}.at"))]


def _without(group: Group, others: list[Group]) -> Group:
    taken = [member_keys(other) for other in others if other.dim == group.dim]
    keep = ~np.isin(member_keys(group), np.concatenate([np.zeros(0, np.int64), *taken]))
    return members_where(group, keep)
