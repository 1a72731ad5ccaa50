"""Finds the cells that have the members of groups, wherever they lie."""

from dataclasses import replace
from itertools import islice

import numpy as np

from parfem.arrays import Array, find_rows, sort_rows
from parfem.errors import place
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.source import SourceGroup
from parfem.parallel.collective import Route, total
from parfem.parallel.journal import warn

_MOST_NAMED = 5


def located(mesh: Mesh, vertex_ids: Array, groups: tuple[SourceGroup, ...], label: str) -> tuple[Group, ...]:
    """Returns the groups as entities of cells. Collective.

    `vertex_ids` has the id by which the groups know each local vertex. Members that lie on no cell are left out, with a
    warning.
    """
    gaps = [part for group in groups for part in group.gaps or ()]
    found, strays = _located(mesh, vertex_ids, [*groups, *gaps])
    faults = [
        f'{count:,} of "{group.name or group.tag}"'
        for group, count in zip(groups, strays, strict=False)
        if count and not group.is_node_set
    ]
    if faults:
        listed = ", ".join(faults[:_MOST_NAMED]) + ", ..." * (len(faults) > _MOST_NAMED)
        warn(
            f"{label}: some members of groups lie on no cell, and are left out: {listed}. The cells span "
            f"{place(mesh.bounds[0])} to {place(mesh.bounds[1])}. Embed those members, or mesh the part that has them."
        )
    found_gaps = iter(found[len(groups) :])
    return tuple(
        group if source.gaps is None else replace(group, gaps=tuple(islice(found_gaps, len(source.gaps))))
        for source, group in zip(groups, found, strict=False)
    )


def _located(mesh: Mesh, vertex_ids: Array, groups: list[SourceGroup]) -> tuple[list[Group], Array]:
    """Returns the groups, and for each how many of its members lie on no cell."""
    flat_indices = {}  # by the position of a group: cell * entities of a cell + entity
    for i, group in enumerate(groups):
        if group.members.ndim == 1:
            flat_indices[i] = group.members
        elif group.sides is not None:
            flat_indices[i] = _sides(mesh, vertex_ids, group.members, group.sides)
    strays = np.zeros(len(groups), int)
    for dim in range(mesh.dim + 1):
        if chosen := [i for i, group in enumerate(groups) if group.dim == dim and i not in flat_indices]:
            group_of = np.repeat(chosen, [len(groups[i].members) for i in chosen])
            found, lost = _find_members(
                mesh, vertex_ids, dim, np.concatenate([groups[i].members for i in chosen]), group_of
            )
            strays += np.bincount(lost, minlength=len(groups))
            found = found[np.argsort(found[:, 0], kind="stable")]
            flat_indices.update(
                zip(chosen, np.split(found[:, 1], np.searchsorted(found[:, 0], chosen[1:])), strict=True)
            )
    result = []
    for i, group in enumerate(groups):
        cells, local = np.divmod(np.unique(flat_indices[i]), len(mesh.cell.entities[group.dim]))
        described = Group(group.dim, cells, local, group.name, group.tag, group.is_node_set, group.given)
        described = replace(described, is_sided=group.sides is not None, lone_node=group.lone_node)
        result.append(described.with_members(cells, local))
    return result, total(mesh.comm, strays)


def _sides(mesh: Mesh, vertex_ids: Array, facets: Array, cells: Array) -> Array:
    """Returns cell * facets of a cell + facet, for facets that are given with their cells."""
    table = mesh.cell.entities[mesh.dim - 1]
    is_on_facet = (vertex_ids[mesh.cells[cells]][:, :, None] == facets[:, None, :]).any(axis=2)
    return cells.astype(np.int64) * len(table) + is_on_facet[:, table].all(axis=2).argmax(axis=1)


def _find_members(mesh: Mesh, ids: Array, dim: int, members: Array, group_of: Array) -> tuple[Array, Array]:
    """Returns rows (group, cell * entities + entity) for this rank's cells, and the group of each member on no cell.

    A member and the entities that may match it are compared on a rank that their lowest vertex id picks.
    """
    comm = mesh.comm
    table = mesh.cell.entities[dim]
    used = np.unique(members).astype(np.int64)
    members = sort_rows(members.astype(np.int64))
    vertex_route = Route(comm, ids % comm.size)
    is_used = vertex_route.reply(np.isin(vertex_route.send(ids), Route(comm, used % comm.size).send(used)))[mesh.cells]
    near = np.flatnonzero(is_used.sum(axis=1) >= table.shape[1])
    cells, local = np.nonzero(is_used[near][:, table].all(axis=2))
    rows = sort_rows(ids[mesh.cells[near[cells][:, None], table[local]]])
    entity_route = Route(comm, rows[:, 0] % comm.size)
    member_route = Route(comm, members[:, 0] % comm.size)
    found = find_rows(entity_route.send(rows), member_route.send(members))
    flat_indices = entity_route.send(near[cells] * len(table) + local)
    group_of = member_route.send(group_of)
    matched = found[found >= 0]
    answers = np.column_stack([group_of[found >= 0], flat_indices[matched]])
    return Route(comm, entity_route.sources[matched]).send(answers), group_of[found < 0]
