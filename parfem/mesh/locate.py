"""Finds the cells that have the members of groups, wherever they lie."""

import numpy as np

from parfem.arrays import Array, find_rows, sort_rows
from parfem.errors import place
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.source import SourceGroup
from parfem.parallel.collective import Route, total
from parfem.parallel.journal import warn

_MOST_NAMED = 5


def located(mesh: Mesh, names: Array, groups: tuple[SourceGroup, ...], label: str) -> tuple[Group, ...]:
    """`names` has one for each vertex. Members that lie on no cell are left out, with a warning."""
    seats = [np.unique(group.members) if group.members.ndim == 1 else None for group in groups]
    strays = np.zeros(len(groups), int)
    for dim in sorted({group.dim for group in groups if group.members.ndim == 2}):
        chosen = [i for i, group in enumerate(groups) if group.dim == dim and group.members.ndim == 2]
        owners = np.repeat(chosen, [len(groups[i].members) for i in chosen])
        found, lost = _seats(mesh, names, dim, np.concatenate([groups[i].members for i in chosen]), owners)
        strays += np.bincount(lost, minlength=len(groups))
        found = found[np.argsort(found[:, 0], kind="stable")]
        for i, part in zip(chosen, np.split(found[:, 1], np.searchsorted(found[:, 0], chosen[1:])), strict=True):
            seats[i] = np.unique(part)
    counts = total(mesh.comm, strays)
    faults = [f'{n:,} of "{g.name or g.tag}"' for g, n in zip(groups, counts, strict=True) if n and not g.is_node_set]
    if faults:
        listed = ", ".join(faults[:_MOST_NAMED]) + ", ..." * (len(faults) > _MOST_NAMED)
        warn(
            f"{label}: some members of groups lie on no cell, and are left out: {listed}. The cells span "
            f"{place(mesh.bounds[0])} to {place(mesh.bounds[1])}. Embed those members, or mesh the part that has them."
        )
    result = []
    for group, own in zip(groups, seats, strict=True):
        assert own is not None
        empty = Group(group.dim, own[:0], own[:0], group.name, group.tag, group.is_node_set, group.given)
        result.append(empty.with_members(*np.divmod(own, len(mesh.cell.entities[group.dim]))))
    return tuple(result)


def _seats(mesh: Mesh, names: Array, dim: int, members: Array, owners: Array) -> tuple[Array, Array]:
    """Rows (group, cell * entities + entity) for this rank's cells, and the group of each member on no cell.

    A member and the entities that may be it meet on a rank that their lowest name picks.
    """
    comm, table = mesh.comm, mesh.cell.entities[dim]
    members, used = sort_rows(members.astype(np.int64)), np.unique(members).astype(np.int64)
    asking = Route(comm, names % comm.size)
    is_used = asking.reply(np.isin(asking.send(names), Route(comm, used % comm.size).send(used)))[mesh.cells]
    near = np.flatnonzero(is_used.sum(axis=1) >= table.shape[1])
    cells, local = np.nonzero(is_used[near][:, table].all(axis=2))
    rows = sort_rows(names[mesh.cells[near[cells][:, None], table[local]]])
    offers, wishes = Route(comm, rows[:, 0] % comm.size), Route(comm, members[:, 0] % comm.size)
    found = find_rows(offers.send(rows), wishes.send(members))
    seats, owners = offers.send(near[cells] * len(table) + local), wishes.send(owners)
    matched = found[found >= 0]
    answers = np.column_stack([owners[found >= 0], seats[matched]])
    return Route(comm, offers.sources[matched]).send(answers), owners[found < 0]
