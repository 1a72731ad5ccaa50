"""Ends long work in good order on a scheduler's signals: SIGUSR1, its warning, and SIGTERM."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from parfem.errors import ParfemError
from parfem.parallel.collective import anywhere
from parfem.parallel.runtime import Comm

GRACE_SECONDS = 30.0


class Stopped(ParfemError):
    """The run ended early because it received SIGUSR1."""

    status = 128 + signal.SIGUSR1  # as a shell reports a process that the signal ended


@contextmanager
def stoppable(comm: Comm, advice: str) -> Iterator[Callable[[], None]]:
    """Gives a collective check that raises Stopped once SIGUSR1 has reached any rank.

    If no check comes within the grace period, and at once on SIGTERM, the process says why and exits where it is:
    the other ranks may be anywhere, and every file is whole at any moment.
    """
    warned = False

    def on_warning(*_: Any) -> None:
        nonlocal warned
        if not warned:
            warned = True
            signal.setitimer(signal.ITIMER_REAL, GRACE_SECONDS)

    def on_termination(*_: Any) -> None:
        number = signal.SIGUSR1 if warned else signal.SIGTERM
        if comm.rank == 0:
            with suppress(OSError):
                os.write(2, f"\nerror: Stopped by {number.name}. {advice}\n".encode())
        else:
            time.sleep(0.5)  # a launcher kills all ranks when one exits, and rank 0 may be renaming files
        os._exit(128 + number)

    def check() -> None:
        if anywhere(comm, warned):
            raise Stopped(f"Stopped by SIGUSR1. {advice}")

    handlers = {
        signal.SIGUSR1: on_warning,
        signal.SIGTERM: on_termination,
        signal.SIGALRM: lambda *_: signal.raise_signal(signal.SIGTERM),  # which waits while files are published
    }
    before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    signal.siginterrupt(signal.SIGUSR1, False)  # not every library repeats an interrupted write
    try:
        yield check
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
