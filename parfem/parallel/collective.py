"""Reductions, sparse exchanges, and errors that every rank raises together."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import accumulate
from math import prod
from typing import Any, TypeVar

import numpy as np

from parfem.arrays import Array
from parfem.errors import ParfemError
from parfem.parallel.communicators import channel, pin
from parfem.parallel.runtime import MPI, Comm, PETSc

T = TypeVar("T")
_ROWS_TAG = 2  # tags 0 and 1 announce routes, in turn


def release_memory(comm: Comm) -> None:
    """Frees the PETSc objects that every rank has dropped. On several ranks, nothing else does."""
    gc.collect()
    pin(comm)
    PETSc.garbage_cleanup(comm)


def _reduce(comm: Comm, value: Any, operation: MPI.Op) -> Any:
    array = np.array(value, order="C")
    array = array.astype(float if array.dtype.kind == "f" else np.int64)
    comm.Allreduce(MPI.IN_PLACE, array.reshape(-1), operation)
    return array if array.ndim else array.item()


def total(comm: Comm, value: Any) -> Any:
    """Returns the sum over all ranks of a number, or of an array entry by entry."""
    return _reduce(comm, value, MPI.SUM)


def largest(comm: Comm, value: Any) -> Any:
    return _reduce(comm, value, MPI.MAX)


def smallest(comm: Comm, value: Any) -> Any:
    return _reduce(comm, value, MPI.MIN)


def preceding(comm: Comm, counts: Any) -> Any:
    """Returns the sum over all lower ranks of a count, or of an array of counts entry by entry."""
    own = np.array(counts, np.int64)
    sums = own.copy()
    comm.Scan(MPI.IN_PLACE, sums.reshape(-1), MPI.SUM)
    sums -= own
    return sums if sums.ndim else sums.item()


def anywhere(comm: Comm, condition: Any) -> bool:
    """Returns whether any entry of the condition is true on any rank."""
    return bool(largest(comm, bool(np.any(condition))))


def first(comm: Comm, value: T | None) -> T | None:
    """Returns the value of the lowest rank on which it is not None, or None if there is no such rank."""
    rank = smallest(comm, comm.size if value is None else comm.rank)
    return None if rank == comm.size else comm.bcast(value, root=rank)


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raises on all ranks a ParfemError that the block raises on any. The block must not communicate."""
    failure = None
    try:
        yield
    except ParfemError as error:
        failure = error
    failure = first(comm, failure)
    if failure is not None:
        raise failure


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Does the work on rank 0, and gives every rank its small result or its error."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


@cache
def row_type(dtype: str, width: int) -> MPI.Datatype:
    """Returns the MPI datatype of one row of an array."""
    base = {"float64": MPI.DOUBLE, "int32": MPI.INT, "int64": MPI.INT64_T, "int8": MPI.SIGNED_CHAR, "bool": MPI.BYTE}
    return base[dtype] if width == 1 else base[dtype].Create_contiguous(width).Commit()


class Route:
    """A Route carries each row of an array to a chosen rank, and answers back.

    Only ranks that have rows for each other talk. Making one is collective, and all must then make the same calls.
    """

    def __init__(self, comm: Comm, destinations: Array) -> None:
        self.comm = comm
        self._channel = channel(comm)
        self._order = np.argsort(destinations, kind="stable")
        ordered = np.asarray(destinations)[self._order]
        starts = np.flatnonzero(np.diff(ordered, prepend=-1))
        self._sent = dict(zip(ordered[starts].tolist(), np.diff(starts, append=len(ordered)).tolist(), strict=True))
        self._received = self._announce()

    @property
    def sources(self) -> Array:
        """The rank that each arriving row came from."""
        return np.repeat(np.array(list(self._received), np.int32), np.array(list(self._received.values()), np.intp))

    def send(self, rows: Array, chosen: Array | None = None) -> Array:
        """Returns the rows that arrive here, ordered by their source. With `chosen`, it sends rows[chosen]."""
        return self._exchange(rows[self._order if chosen is None else chosen[self._order]], self._sent, self._received)

    def reply(self, answers: Array) -> Array:
        """Sends back an answer to each row that arrived. Returns those to this rank's rows, in their original order."""
        arrived = self._exchange(answers, self._received, self._sent)
        result = np.empty_like(arrived)
        result[self._order] = arrived
        return result

    def _announce(self) -> dict[int, int]:
        """Returns how many rows each rank sends here, by the nonblocking consensus of Hoefler, Siebert and Lumsdaine.

        A rank enters the barrier once its own counts have been received, so when the barrier ends, all have been.
        """
        comm = self._channel.comm
        received = {rank: count for rank, count in self._sent.items() if rank == comm.rank}
        if comm.size == 1:
            return received
        # A fast rank may announce the next route while a slow one still listens for this one.
        tag = self._channel.routes % 2
        self._channel.routes += 1
        counts = {rank: np.array([count], np.int64) for rank, count in self._sent.items() if rank != comm.rank}
        sends = [comm.Issend(count, rank, tag) for rank, count in counts.items()]
        status = MPI.Status()
        arrived = np.zeros(1, np.int64)
        barrier = None
        while barrier is None or not barrier.Test():
            if comm.Iprobe(MPI.ANY_SOURCE, tag, status):
                comm.Recv(arrived, status.source, tag)
                received[status.source] = int(arrived[0])
            elif barrier is None and MPI.Request.Testall(sends):
                barrier = comm.Ibarrier()
        return dict(sorted(received.items()))

    def _exchange(self, rows: Array, sent: dict[int, int], received: dict[int, int]) -> Array:
        """Sends consecutive rows to each rank, and returns those that arrive. The dicts count rows by rank."""
        comm = self._channel.comm
        unit = row_type(rows.dtype.name, prod(rows.shape[1:]))
        result = np.empty((sum(received.values()), *rows.shape[1:]), rows.dtype)
        outgoing = _parts(np.ascontiguousarray(rows), sent)
        incoming = _parts(result, received)
        if comm.rank in outgoing:
            incoming.pop(comm.rank)[...] = outgoing.pop(comm.rank)
        requests = [comm.Irecv([part, len(part), unit], rank, _ROWS_TAG) for rank, part in incoming.items()]
        requests += [comm.Isend([part, len(part), unit], rank, _ROWS_TAG) for rank, part in outgoing.items()]
        MPI.Request.Waitall(requests)
        return result


def _parts(rows: Array, counts: dict[int, int]) -> dict[int, Array]:
    """Returns views of consecutive rows, as many for each rank as `counts` says."""
    ends = accumulate(counts.values())
    return {rank: rows[end - count : end] for (rank, count), end in zip(counts.items(), ends, strict=True)}
