"""Writes files so that a failed or killed run leaves the earlier ones whole."""

import errno
import json
import math
import os
import secrets
import signal
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from parfem.errors import InputError
from parfem.parallel.collective import on_root, together
from parfem.parallel.runtime import Comm

FORMAT = 1
_DAY = 86400


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns an OSError inside the block into an InputError that names the path and a remedy."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space, write fewer [output] fields, or choose" if is_full else "Choose"
        raise InputError(f"Cannot write to {path}: {reason}. {remedy} another output folder with -o.") from None


class Drafts:
    """Drafts are files that are written under temporary names, and take their real names together, in order.

    The temporary files lie in `scratch`, by default the folder itself. Making one is collective.
    """

    def __init__(self, comm: Comm, folder: Path, scratch: Path | None = None) -> None:
        self.comm = comm
        self.folder = folder
        self.paths: dict[str, Path] = {}
        self._scratch = scratch or folder
        self._mark = comm.bcast(f"{_host()}+{os.getpid()}+{secrets.token_hex(4)}")

    def path(self, name: str) -> Path:
        """Returns the temporary path at which to write the file of this name."""
        temporary = f".{Path(name).name[-40:]}+{self._mark}{len(self.paths)}.part"
        return self.paths.setdefault(name, self._scratch / temporary)

    def write(self, name: str, data: bytes) -> None:
        """Writes rank 0's data as the draft of this name. Collective."""
        path = self.path(name)
        with together(self.comm), writing(self.folder / name):
            if self.comm.rank == 0:
                path.write_bytes(data)

    def publish(self) -> None:
        """Gives the drafts their real names. One rank calls it."""
        # A reader that holds an earlier file open keeps it, and its lock is no obstacle.
        with signals_deferred():
            for name, path in self.paths.items():
                with writing(self.folder / name):
                    path.replace(self.folder / name)

    def discard(self) -> None:
        for path in self.paths.values():
            with suppress(OSError):
                path.unlink()


@contextmanager
def drafts(comm: Comm, folder: Path) -> Iterator[Drafts]:
    """Yields Drafts, and publishes them at the end unless the block fails. Collective."""
    files = Drafts(comm, Path(folder))
    with together(comm), writing(files.folder):
        if comm.rank == 0:
            files.folder.mkdir(parents=True, exist_ok=True)
            remove_abandoned_drafts(files.folder)
    try:
        yield files
        on_root(comm, files.publish)
    except BaseException:
        files.discard()
        raise


def write_bytes(comm: Comm, path: Path, data: bytes) -> None:
    """Writes rank 0's data to a file, atomically. Collective."""
    with drafts(comm, path.parent) as files:
        files.write(path.name, data)


def write_json(comm: Comm, path: Path, data: Any) -> None:
    """Writes rank 0's data to a JSON file, atomically. Collective."""
    write_bytes(comm, path, as_json(data))


def as_json(data: Any) -> bytes:
    """Returns the data as strict JSON, in which an undefined number is null."""
    return (json.dumps(as_plain(data), indent=2, allow_nan=False) + "\n").encode()


def as_plain(value: Any) -> Any:
    """Returns a copy of the value as it would come back from a JSON file."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_folder(comm: Comm, folder: Path) -> None:
    """Refuses a folder that cannot be made or written, or that some rank cannot see. Leaves no file. Collective."""

    def nearest_existing() -> Path:
        with writing(folder):
            found = next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())
            if not found.is_dir():
                raise InputError(f"Cannot write to {folder}: {found} is not a folder. Choose another one with -o.")
            return found

    files = Drafts(comm, on_root(comm, nearest_existing))
    probe = files.path("probe")
    try:
        with together(comm), writing(folder):
            if comm.rank == 0:
                probe.write_bytes(bytes(4096))
        with together(comm):
            if not _appears(probe):
                raise InputError(
                    f"Rank {comm.rank}, on {_host()}, does not see the same {folder} as rank 0. "
                    "Choose an output folder on a file system that all nodes share, with -o."
                )
    finally:
        files.discard()
    comm.Barrier()


def _appears(path: Path, seconds: float = 5.0) -> bool:
    deadline = time.monotonic() + seconds
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)  # a network file system may lag
    return True


def _host() -> str:
    return socket.gethostname().split(".")[0]


def remove_abandoned_drafts(folder: Path) -> None:
    """Removes the drafts of a process on this machine that has ended, and any untouched for a day."""
    for path in folder.glob(".*+*+*+*.part"):
        _, host, process, _ = path.name.rsplit("+", 3)
        with suppress(OSError, ValueError):
            if time.time() - path.stat().st_mtime > _DAY or (host == _host() and not _is_running(int(process))):
                path.unlink()


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Delays SIGINT and SIGTERM until the block ends, so that neither falls between the renames of one result."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.getsignal(number) for number in numbers if signal.getsignal(number) is not None}
    arrived: list[int] = []
    for number in handlers:
        signal.signal(number, lambda received, frame: arrived.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in arrived:
            signal.raise_signal(received)
