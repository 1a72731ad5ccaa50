"""Which rank owns each item of a distributed set, and the updates between owners and ghosts."""

from functools import cached_property
from math import prod

import numpy as np

from parfem.arrays import Array, unique_rows
from parfem.parallel.collective import Route, row_type
from parfem.parallel.communicators import pin
from parfem.parallel.runtime import MPI, Comm, PETSc

_OPERATIONS = {"sum": MPI.SUM, "max": MPI.MAX, "min": MPI.MIN}


def _offsets(comm: Comm, owned: int) -> Array:
    """Returns the first global index of each rank, and then the total, (ranks + 1,), like PETSc's ownership ranges."""
    counts = np.zeros(comm.size + 1, np.int64)
    comm.Allgather(np.array([owned], np.int64), counts[1:])
    return np.cumsum(counts)


class Layout:
    """A Layout says who owns a rank's items: first come its own, then its ghosts, which copy those of other ranks.

    Each ghost is given by its owner's rank and its local index there. Making a Layout is collective, and so are
    updates.
    """

    def __init__(self, comm: Comm, owned: int, ghost_ranks: Array, remote_indices: Array) -> None:
        self.comm = comm
        self.owned = int(owned)
        self.ghost_ranks = ghost_ranks
        self._remote_indices = remote_indices
        self.size = self.owned + len(ghost_ranks)
        self._offsets = _offsets(comm, self.owned)
        self.start = int(self._offsets[comm.rank])
        self.total = int(self._offsets[-1])
        pin(comm)
        self._sf = PETSc.SF().create(comm)
        self._sf.setGraph(self.owned, None, np.column_stack([ghost_ranks, remote_indices]).astype(PETSc.IntType))

    @classmethod
    def identify(
        cls, comm: Comm, size: int, candidates: Array, keys: Array, meeting_ranks: Array
    ) -> tuple[Array, "Layout"]:
        """Finds the items that ranks have in common. Returns each item's new local index, and the layout of those.

        Only `candidates` can be on other ranks too. Equal rows of `keys` are one item, and all ranks that have it name
        the same meeting rank, which picks the lowest of them as the owner.
        """
        route = Route(comm, meeting_ranks)
        first, kinds = unique_rows(route.send(keys.astype(np.int64)))
        chosen = first[kinds]
        owners = route.reply(route.sources[chosen])
        foreign = owners != comm.rank
        is_owned = np.ones(size, bool)
        is_owned[candidates[foreign]] = False
        local_indices = np.cumsum(is_owned, dtype=np.int32) - 1
        owned = size - int(foreign.sum())
        local_indices[candidates[foreign]] = np.arange(owned, size)
        remote = route.reply(route.send(local_indices[candidates])[chosen])
        return local_indices, cls(comm, owned, owners[foreign], remote[foreign])

    @classmethod
    def with_copies(cls, comm: Comm, owned: int, global_index: Array) -> "Layout":
        """Returns the layout whose ghosts are the items of other ranks with these global indices."""
        offsets = _offsets(comm, owned)
        ranks = np.searchsorted(offsets, global_index, side="right") - 1
        return cls(comm, owned, ranks, global_index - offsets[ranks])

    @cached_property
    def global_index(self) -> Array:
        """The global index of each owned item and each ghost, (size,)."""
        ghosts = self._offsets[self.ghost_ranks] + self._remote_indices
        return np.concatenate([np.arange(self.start, self.start + self.owned), ghosts], dtype=PETSc.IntType)

    @cached_property
    def shared(self) -> Array:
        """The mask of the items that are on another rank too. Its first use is collective."""
        return self.combine(np.ones(self.size, np.int32)) > 1

    def owner_of(self, global_index: Array) -> Array:
        return np.searchsorted(self._offsets, global_index, side="right") - 1

    def update_ghosts(self, rows: Array) -> Array:
        """Copies the owners' rows to the ghosts, in place."""
        self._broadcast(self._unit(rows), rows[: self.owned], rows[self.owned :])
        return rows

    def ghost_rows(self, owned_values: Array) -> Array:
        """Returns the owners' values for the ghosts alone, given one value for each owned item."""
        ghosts = np.empty(self.size - self.owned, owned_values.dtype)
        self._broadcast(row_type(ghosts.dtype.name, 1), owned_values, ghosts)
        return ghosts

    def with_ghosts(self, owned_rows: Array) -> Array:
        """Returns the owned rows followed by those of the ghosts."""
        rows = np.empty((self.size, *owned_rows.shape[1:]), owned_rows.dtype)
        rows[: self.owned] = owned_rows
        return self.update_ghosts(rows)

    def combine(self, rows: Array, operation: str = "sum") -> Array:
        """Reduces each item's row over the ranks that hold it, in place, and leaves the result on all of them."""
        if rows.dtype == bool:  # MPI has no arithmetic on truth values; their sum is "or"
            rows[:] = self.combine(rows.astype(np.int32), operation)
            return rows
        if rows.dtype == np.int64 and rows.ndim > 1:  # PETSc reduces these only one to a row
            for index in np.ndindex(rows.shape[1:]):
                rows[:, *index] = self.combine(rows[:, *index].copy(), operation)
            return rows
        arguments = self._unit(rows), rows[self.owned :], rows[: self.owned], _OPERATIONS[operation]
        self._sf.reduceBegin(*arguments)
        self._sf.reduceEnd(*arguments)
        return self.update_ghosts(rows)

    def subset(self, items: Array) -> tuple[Array, "Layout"]:
        """Returns the sorted local indices of the items that this or any other rank lists, and their own layout."""
        marked = np.zeros(self.size, np.int32)
        marked[items] = 1
        items = np.flatnonzero(self.combine(marked, "max"))
        owned = int(np.searchsorted(items, self.owned))
        marked[items] = np.arange(len(items))
        ghosts = items[owned:]
        return items, Layout(
            self.comm, owned, self.ghost_ranks[ghosts - self.owned], self.update_ghosts(marked)[ghosts]
        )

    def expanded(self, block: int) -> "Layout":
        """Returns the layout with `block` consecutive items in place of each."""
        if block == 1:
            return self
        remote = (self._remote_indices[:, None] * block + np.arange(block)).ravel()
        return Layout(self.comm, self.owned * block, np.repeat(self.ghost_ranks, block), remote)

    def joined(self, other: "Layout") -> tuple["Layout", Array, Array]:
        """Returns the layout of both sets of items, and the local indices in it of this one's and of the other's."""
        mine = np.arange(self.size, dtype=np.int32)
        theirs = np.arange(other.size, dtype=np.int32)
        mine[self.owned :] += other.owned
        theirs[: other.owned] += self.owned
        theirs[other.owned :] += self.size
        ranks = np.concatenate([self.ghost_ranks, other.ghost_ranks])
        remote = np.concatenate([self._remote_indices, other.update_ghosts(theirs.copy())[other.owned :]])
        return Layout(self.comm, self.owned + other.owned, ranks, remote), mine, theirs

    def _broadcast(self, unit: MPI.Datatype, owned: Array, ghosts: Array) -> None:
        self._sf.bcastBegin(unit, owned, ghosts, MPI.REPLACE)
        self._sf.bcastEnd(unit, owned, ghosts, MPI.REPLACE)

    def _unit(self, rows: Array) -> MPI.Datatype:
        assert len(rows) == self.size and rows.flags.c_contiguous
        return row_type(rows.dtype.name, prod(rows.shape[1:]))
