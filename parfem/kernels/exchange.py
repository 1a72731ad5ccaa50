"""Exchanges between items and their copies on other ranks, which run while the caller does other work."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parfem.arrays import Array
from parfem.parallel.collective import Route
from parfem.parallel.communicators import channel
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import MPI

_TAG = 3  # those below are the routes'
Neighbours = list[tuple[int, Array]]  # ranks, each with the indices of the rows that go to it or come from it


class Exchange:
    """An Exchange moves rows between a layout's items and copies of them. Every call is collective.

    `copied` has the global numbers of the items that this rank has copies of. If `original_rows` is given, it has each
    owned item's row in the array of originals.
    """

    def __init__(self, layout: Layout, copied: Array, original_rows: Array | None = None) -> None:
        self._comm = channel(layout.comm).comm
        owners = layout.owner_of(copied)
        route = Route(layout.comm, owners)
        originals = route.send(copied) - layout.start
        self._copies = _by_rank(owners, np.arange(len(copied)))
        self._originals = _by_rank(route.sources, originals if original_rows is None else original_rows[originals])

    @contextmanager
    def copying(self, originals: Array, copies: Array) -> Iterator[None]:
        """Sets the copies, when the block ends, to the rows that the originals had when it began."""
        with self._sending(originals, self._originals, self._copies) as arrivals:
            yield
        for indices, rows in arrivals:
            copies[indices] = rows

    @contextmanager
    def adding(self, copies: Array, originals: Array) -> Iterator[None]:
        """Adds to the originals, when the block ends, the rows that their copies had when it began."""
        with self._sending(copies, self._copies, self._originals) as arrivals:
            yield
        for indices, rows in arrivals:
            originals[indices] += rows

    def copy(self, originals: Array, copies: Array) -> None:
        with self.copying(originals, copies):
            pass

    def add(self, copies: Array, originals: Array) -> None:
        with self.adding(copies, originals):
            pass

    @contextmanager
    def _sending(self, rows: Array, sent: Neighbours, received: Neighbours) -> Iterator[list[tuple[Array, Array]]]:
        """Sends rows during the block. It yields pairs of indices and a buffer, which is full once the block ends."""
        inboxes = [np.empty((len(indices), *rows.shape[1:]), rows.dtype) for _, indices in received]
        outboxes = [rows.take(indices, axis=0) for _, indices in sent]
        requests = [self._comm.Irecv(box, rank, _TAG) for box, (rank, _) in zip(inboxes, received, strict=True)]
        requests += [self._comm.Isend(box, rank, _TAG) for box, (rank, _) in zip(outboxes, sent, strict=True)]
        try:
            yield [(indices, box) for box, (_, indices) in zip(inboxes, received, strict=True)]
        finally:  # an interrupt must not free the boxes while MPI still writes to them
            MPI.Request.Waitall(requests)


def _by_rank(ranks: Array, indices: Array) -> Neighbours:
    return [(int(rank), indices[ranks == rank].astype(np.intp)) for rank in np.unique(ranks)]
