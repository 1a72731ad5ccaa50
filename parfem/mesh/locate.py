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


def located(mesh: Mesh, names: Array, groups: tuple[SourceGroup, ...], label: str) -> tuple[Group, ...]:
    """Returns the groups as entities of cells. `names` has one for each vertex. Collective.

    Members that lie on no cell are left out, with a warning.
    """
    gaps = [part for group in groups for part in group.gaps or ()]
    found, strays = _located(mesh, names, [*groups, *gaps])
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


def _located(mesh: Mesh, names: Array, groups: list[SourceGroup]) -> tuple[list[Group], Array]:
    """Returns the groups, and for each how many of its members lie on no cell."""
    seats = {}  # by the position of a group: cell * entities of a cell + entity
    for i, group in enumerate(groups):
        if group.members.ndim == 1:
            seats[i] = group.members
        elif group.sides is not None:
            seats[i] = _sides(mesh, names, group.members, group.sides)
    strays = np.zeros(len(groups), int)
    for dim in range(mesh.dim + 1):
        if chosen := [i for i, group in enumerate(groups) if group.dim == dim and i not in seats]:
            owners = np.repeat(chosen, [len(groups[i].members) for i in chosen])
            found, lost = _seats(mesh, names, dim, np.concatenate([groups[i].members for i in chosen]), owners)
            strays += np.bincount(lost, minlength=len(groups))
            found = found[np.argsort(found[:, 0], kind="stable")]
            seats.update(zip(chosen, np.split(found[:, 1], np.searchsorted(found[:, 0], chosen[1:])), strict=True))
    result = []
    for i, group in enumerate(groups):
        cells, local = np.divmod(np.unique(seats[i]), len(mesh.cell.entities[group.dim]))
        described = Group(group.dim, cells, local, group.name, group.tag, group.is_node_set, group.given)
        described = replace(described, is_sided=group.sides is not None, lone_node=group.lone_node)
        result.append(described.with_members(cells, local))
    return result, total(mesh.comm, strays)


def _sides(mesh: Mesh, names: Array, facets: Array, cells: Array) -> Array:
    """Returns cell * facets of a cell + facet, for facets that are given with their cells."""
    table = mesh.cell.entities[mesh.dim - 1]
    is_on_facet = (names[mesh.cells[cells]][:, :, None] == facets[:, None, :]).any(axis=2)
    return cells.astype(np.int64) * len(table) + is_on_facet[:, table].all(axis=2).argmax(axis=1)


def _seats(mesh: Mesh, names: Array, dim: int, members: Array, owners: Array) -> tuple[Array, Array]:
    """Rows (group, cell * entities + entity) for this rank's cells, and the group of each member on no cell.

    A member and the entities that may be it meet on a rank that their lowest name picks.
    """
    comm = mesh.comm
    table = mesh.cell.entities[dim]
    members, used = sort_rows(members.astype(np.int64)), np.unique(members).astype(np.int64)
    asking = Route(comm, names % comm.size)
    is_used = asking.reply(np.isin(asking.send(names), Route(comm, used % comm.size).send(used)))[mesh.cells]
    near = np.flatnonzero(is_used.sum(axis=1) >= table.shape[1])
    cells, local = np.nonzero(is_used[near][:, table].all(axis=2))
    rows = sort_rows(names[mesh.cells[near[cells][:, None], table[local]]])
    offers = Route(comm, rows[:, 0] % comm.size)
    wishes = Route(comm, members[:, 0] % comm.size)
    found = find_rows(offers.send(rows), wishes.send(members))
    seats = offers.send(near[cells] * len(table) + local)
    owners = wishes.send(owners)
    matched = found[found >= 0]
    answers = np.column_stack([owners[found >= 0], seats[matched]])
    return Route(comm, offers.sources[matched]).send(answers), owners[found < 0]
