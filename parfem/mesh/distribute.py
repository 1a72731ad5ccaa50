"""Moves cells between ranks."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.mesh.build import connect
from parfem.mesh.mesh import Mesh
from parfem.mesh.partition import TOLERATED_IMBALANCE, curve_keys, partition
from parfem.parallel.collective import Route, largest


def balanced(mesh: Mesh, fewest_per_rank: int = 1) -> Mesh:
    """Returns the mesh spread evenly over as many ranks as can each have `fewest_per_rank` cells. Collective."""
    parts = max(1, min(mesh.comm.size, mesh.total_cells // fewest_per_rank))
    is_even = largest(mesh.comm, len(mesh.cells)) <= TOLERATED_IMBALANCE * -(-mesh.total_cells // parts)
    if is_even and mesh.origin is not None:
        return mesh
    # An unrefined mesh is passed through even if nothing moves, to sort its cells along the curve.
    return migrate(mesh, np.full(len(mesh.cells), mesh.comm.rank) if is_even else partition(mesh, parts))


def migrate(mesh: Mesh, destinations: Array) -> Mesh:
    """Sends each cell to its rank, where the cells are sorted along a space-filling curve."""
    comm = mesh.comm
    route = Route(comm, destinations)
    order = np.argsort(route.send(curve_keys(mesh)), kind="stable")
    arrival = np.empty(len(order), np.int32)
    arrival[order] = np.arange(len(order))
    new_numbers = route.reply(arrival)

    def moved(rows: Array) -> Array:
        return route.send(rows)[order]

    groups = []
    for group in mesh.groups:
        members = np.column_stack([new_numbers[group.cells], group.local])
        groups.append(group.with_members(*Route(comm, destinations[group.cells]).send(members).T))
    origin = mesh.origin
    if origin is not None:
        ranks = np.full(len(mesh.cells), comm.rank, np.int32) if origin.parent_rank is None else origin.parent_rank
        origin = replace(origin, parent=moved(origin.parent), pattern=moved(origin.pattern), parent_rank=moved(ranks))
    return connect(
        comm,
        mesh.cell,
        moved(mesh.vertices.global_index[mesh.cells]),
        moved(mesh.corners()),
        groups=tuple(groups),
        labels={name: moved(values) for name, values in mesh.labels.items()},
        midnodes=None if mesh.midnodes is None else moved(mesh.midnodes),
        origin=origin,
        **mesh.declarations,
    )
