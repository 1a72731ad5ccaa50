"""What the user sees. All ranks make the same calls, and rank 0 prints."""

import os
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, TextIO

from parfem.output.tables import shown as shown
from parfem.parallel.journal import Listener
from parfem.parallel.runtime import Comm
from parfem.parallel.text import one_line, printable


class Terminal(Listener):
    """A Terminal prints reports, warnings and progress: one live line on a screen, and plain lines in a log."""

    def __init__(self, comm: Comm, plain: bool = False) -> None:
        self.comm = comm
        self._started = time.perf_counter()
        self._warned: set[str] = set()
        self._console: Any = None
        self._live: Any = None
        if comm.rank == 0 and not plain and (screen := _screen(1)):
            from rich.console import Console

            width = _width(screen)
            self._console = Console(force_terminal=True, width=width, markup=False, highlight=False, emoji=False)

    def say(self, text: str = "", style: str | None = None) -> None:
        """Prints a line of the report. The style is one of Rich's, such as "bold"."""
        self.end_progress()
        if self._console:
            self._console.print(printable(text), style=style, soft_wrap=True)
        else:
            self._print(text, sys.stdout)

    def table(self, rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> None:
        """Prints aligned columns. Numbers and lists of them are formatted by `shown`."""
        lines = [[one_line(shown(value)) for value in row] for row in ([header, *rows] if header else rows)]
        widths = [max(len(line[i]) for line in lines if i < len(line)) for i in range(max(map(len, lines), default=0))]
        for number, line in enumerate(lines):
            text = "  " + "  ".join(map(str.ljust, line, widths))
            self.say(text.rstrip(), "bold" if header and number == 0 else None)

    def warning(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._complain("warning", "yellow", message)

    def note(self, message: str) -> None:
        self.say(message)

    def error(self, message: str) -> None:
        self._complain("error", "red", message)

    def progress(self, message: str) -> None:
        line = f"[{time.perf_counter() - self._started:6.1f} s] {one_line(message)}"
        if self._console is None:
            self._print(line, sys.stdout)
            return
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        if self._live is None:
            self._live = Live(console=self._console, transient=True, redirect_stdout=False, redirect_stderr=False)
            self._live.start()
            self._console.show_cursor()  # a killed run could not bring it back
        self._live.update(Spinner("dots", Text(line)), refresh=True)

    def end_progress(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None

    def _complain(self, kind: str, colour: str, message: str) -> None:
        self.end_progress()
        if self._console and _screen(2) == _screen(1):
            # A launcher carries the two streams apart, so this could otherwise overtake the erasing of the live line.
            self._console.print(f"{kind}: ", style=f"bold {colour}", end="")
            self.say(message)
        else:
            self._print(f"{kind}: {message}", sys.stderr)

    def _print(self, text: str, stream: TextIO) -> None:
        if self.comm.rank == 0:
            encoding = stream.encoding or "utf-8"
            try:
                print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)
            except OSError:  # a closed pipe or a full log must not cost the result
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _screen(descriptor: int) -> str | None:
    """Returns the terminal on which standard output (1) or standard error (2) ends up, if any."""
    if os.environ.get("TERM", "dumb") != "dumb" and os.isatty(1):
        with suppress(OSError):
            if "OMPI_COMM_WORLD_SIZE" not in os.environ:
                return os.ttyname(descriptor)
            # Open MPI gives each rank a terminal, wherever the output goes in the end. So look at mpirun's own.
            device = os.readlink(f"/proc/{os.getppid()}/fd/{descriptor}")
            return device if device.startswith(("/dev/pts/", "/dev/tty")) else None
    return None


def _width(screen: str) -> int:
    with suppress(OSError), open(os.open(screen, os.O_WRONLY | os.O_NOCTTY), "wb") as device:
        return os.get_terminal_size(device.fileno()).columns or 80
    return 80
