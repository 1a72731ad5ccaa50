"""Ends a run on all ranks when any of them fails, even while the others wait in a collective call."""

import sys
import time
from typing import Generic, NoReturn, TypeVar

from parfem.parallel.runtime import MPI, Comm
from parfem.parallel.text import printable

T = TypeVar("T")


class Meeting(Generic[T]):
    """A Meeting is a barrier at which the ranks exchange their failures after some work. Making one is collective."""

    def __init__(self, comm: Comm, patience: float = 3.0) -> None:
        # Its own communicator, so that nothing here can match a call in which another rank is stuck.
        self._comm = comm.Dup()
        self._patience = patience

    def attend(self, failure: T | None) -> list[T] | None:
        """Waits for the other ranks, and returns the failures of all.

        Returns None if this rank failed and the others do not come within `patience` seconds. Then call `abort`.
        """
        everyone = self._comm.Ibarrier()
        if failure is None:
            everyone.Wait()
        deadline = time.monotonic() + self._patience
        while not everyone.Test():
            if time.monotonic() > deadline:
                return None
            time.sleep(0.002)
        return [found for found in self._comm.allgather(failure) if found is not None]

    def abort(self, message: str, status: int) -> NoReturn:
        """Stops all ranks. Of those that call this, one prints its message."""
        if self._is_speaker():
            print(printable(message), file=sys.__stderr__, flush=True)
            time.sleep(0.2)  # lets the launcher pass it on
        else:
            time.sleep(10)
        self._comm.Abort(status)
        raise SystemExit(status)

    def _is_speaker(self) -> bool:
        """Returns whether this rank prints: the first to give up does, or the lowest of several that do so at once."""
        comm = self._comm
        if self._hears(MPI.ANY_SOURCE):
            return False
        notices = [comm.Isend(b"", rank) for rank in range(comm.size) if rank != comm.rank]
        for _ in range(50):
            MPI.Request.Testall(notices)
            time.sleep(0.01)
        return not any(self._hears(rank) for rank in range(comm.rank))

    def _hears(self, rank: int) -> bool:
        # A probe may only set the arrival of a message going, and see it the next time.
        return any(self._comm.Iprobe(rank) for _ in range(10))
