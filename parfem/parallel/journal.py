"""The warnings, timings and progress of a run. All ranks make the same calls; a listener shows them."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from parfem.parallel.runtime import PETSc, unwrapped
from parfem.parallel.text import printable

PHASES = ("mesh", "assembly", "setup", "solve", "output")


class Listener:
    """A Listener is told of a run's warnings, progress and notes as they come. This one is silent."""

    def warning(self, message: str) -> None:
        pass

    def progress(self, message: str) -> None:
        pass

    def note(self, message: str) -> None:
        pass


class _Logged(Listener):
    """Passes warnings and notes to `logging`, for calls from Python.

    Unlike warnings.warn, logging cannot raise on one rank and leave the others waiting.
    """

    def warning(self, message: str) -> None:
        if PETSc.COMM_WORLD.rank == 0:
            logging.getLogger("parfem").warning("warning: %s", printable(message))

    def note(self, message: str) -> None:
        if PETSc.COMM_WORLD.rank == 0:
            logging.getLogger("parfem").warning("%s", printable(message))


@dataclass
class Journal:
    """A Journal keeps the warnings of a run, and the seconds spent in each phase."""

    listener: Listener = field(default_factory=Listener)
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(PHASES, 0.0))
    started: float = field(default_factory=time.perf_counter)
    muted: bool = False

    def timings(self) -> dict[str, float]:
        return {**self.seconds, "total": time.perf_counter() - self.started}


_current: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def recording(listener: Listener | None = None) -> Iterator[Journal]:
    """Gives a fresh journal for the work inside. Without a listener of its own it keeps that of the enclosing one."""
    outer = _current.get()
    journal = Journal(listener or (outer.listener if outer else _Logged()))
    token = _current.set(journal)
    try:
        yield journal
    finally:
        _current.reset(token)


def warn(message: str) -> None:
    """Records a warning and tells the listener, once for each text. Outside `recording` it does nothing."""
    journal = _current.get()
    if journal and not journal.muted and message not in journal.warnings:
        journal.warnings.append(message)
        journal.listener.warning(message)


@contextmanager
def muted() -> Iterator[None]:
    """Drops the warnings of work whose result the user never sees."""
    journal = _current.get() or Journal()
    before = journal.muted
    journal.muted = True
    try:
        yield
    finally:
        journal.muted = before


def note(message: str) -> None:
    """Tells the user something that casts no doubt on the result, such as where a file went."""
    journal = _current.get()
    (journal.listener if journal else _Logged()).note(message)


def progress(message: str) -> None:
    if journal := _current.get():
        journal.listener.progress(message)


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Times the work inside, less any phase within it, and makes it a stage of PETSc's -log_view."""
    seconds = (_current.get() or Journal()).seconds
    start = time.perf_counter() - sum(seconds.values())
    stage = PETSc.Log.Stage(name)
    stage.push()
    try:
        yield
    except PETSc.Error as error:
        raise unwrapped(error) from None
    finally:
        stage.pop()
        seconds[name] += time.perf_counter() - sum(seconds.values()) - start
