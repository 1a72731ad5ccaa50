"""The communicators that parfem keeps for itself: one for each set of ranks, however many the user makes."""

from dataclasses import dataclass
from typing import Any

from parfem.parallel.runtime import MPI, Comm, PETSc

_IS_PINNED = MPI.Comm.Create_keyval()
_CHANNEL = MPI.Comm.Create_keyval()
_pins: list[PETSc.Comm] = []


@dataclass
class Channel:
    """A Channel is a communicator on which no message of the user's can arrive, with a count of the routes on it."""

    comm: Comm
    routes: int = 0


_channels: list[Channel] = []


def channel(comm: Comm) -> Channel:
    """Returns the channel of these ranks in this order. Collective."""
    found: Any = comm.Get_attr(_CHANNEL)
    if found is None:
        alike = (known for known in _channels if MPI.Comm.Compare(comm, known.comm) in (MPI.IDENT, MPI.CONGRUENT))
        found = next(alike, None)
        if found is None:
            found = Channel(MPI.Intracomm(comm.Dup()))
            _channels.append(found)
        comm.Set_attr(_CHANNEL, found)
    return found


def lasting(comm: Comm) -> Comm:
    """Returns a communicator of the same ranks that is never freed. Collective.

    What PETSc attaches to a communicator cannot be freed in safety (see `pin`), so none is attached to the user's.
    """
    return comm if comm == MPI.COMM_WORLD or comm == MPI.COMM_SELF else channel(comm).comm


def pin(comm: Comm) -> None:
    """Keeps PETSc's private copy of a communicator for good.

    PETSc frees it with the last object on it and makes another, collectively, with the next. Python collects
    objects at different times on different ranks, so one rank would wait for the others forever.
    """
    if comm.Get_attr(_IS_PINNED) is None:
        _pins.append(PETSc.Comm(comm).duplicate())
        comm.Set_attr(_IS_PINNED, True)
