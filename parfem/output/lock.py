"""Keeps two runs out of one folder, without the file locks that many cluster file systems lack or keep to one node.

Each run makes a lock file of its own and then looks for those of others. On the same machine, it asks the system
whether their process is alive. From another machine, it watches whether their file is still being touched.
"""

import json
import os
import random
import secrets
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from parfem.errors import InputError

_PREFIX = ".parfem-lock-"
_SECONDS_BETWEEN_BEATS = 2.0
_SILENT_BEATS = 6  # after which a run on another machine counts as dead
# This runs in a process of its own, because no Python thread runs during a long call into PETSc. Its input closes when
# the run ends, in whatever way.
_HEARTBEAT = 'while sleep "$1" && kill -0 $$; do touch -c "$0"; done & read -r _; kill $!; rm -f "$0"'


class FolderLock:
    """A FolderLock is one process's lock on an existing folder. Making it raises InputError if the folder is in use."""

    def __init__(self, folder: Path, command: str) -> None:
        self._folder = folder
        owner = {"command": command, "host": socket.gethostname(), "process": os.getpid(), "machine": _machine()}
        owner["started"] = _start_time(os.getpid())
        for attempt in range(3):
            if attempt:  # two runs that start at once see each other, and one should win
                time.sleep(random.SystemRandom().uniform(0.05, 0.5))
            self._take(owner)
            try:
                rival = self._rival()
            except BaseException:
                self.release()
                raise
            if rival is None:
                return
            self.release()
        raise InputError(
            f"{folder} is in use by another run ({rival}). Wait for it or stop it, or choose another folder with -o."
        )

    def check(self) -> None:
        """Raises InputError if the lock is lost, as when this run was frozen for so long that another took over."""
        if not self._path.exists():
            raise InputError(
                f"{self._folder} was removed or taken over by another run, so this one writes nothing more to it. "
                "Give each run its own folder with -o."
            )

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        # A forked child of the user's script would keep the input open, so the line is what ends the wait.
        self._heartbeat.communicate(b"\n")

    def _take(self, owner: dict[str, Any]) -> None:
        """Writes this run's lock file, and starts the process that keeps touching it."""
        self._path = self._folder.absolute() / f"{_PREFIX}{secrets.token_hex(8)}"
        self._heartbeat = subprocess.Popen(
            ["/bin/sh", "-c", _HEARTBEAT, self._path, f"{_SECONDS_BETWEEN_BEATS:g}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={"PATH": f"{os.defpath}:{os.environ.get('PATH', '')}"},
            start_new_session=True,
        )
        try:
            self._path.write_text(json.dumps(owner))
        except OSError:
            self.release()
            raise

    def _rival(self) -> str | None:
        """Describes a living run that has a lock file here, and removes the files of dead ones."""
        for path in self._folder.glob(f"{_PREFIX}*"):
            if path.name == self._path.name:
                continue
            owner = _owner(path)
            if _is_alive(path, owner):
                return "parfem {command}, process {process} on {host}".format(**owner) if owner else path.name
            with suppress(OSError):
                path.unlink()
        return None


def _owner(path: Path) -> dict[str, Any]:
    """Returns what the lock file says, or nothing while it is being written."""
    try:
        owner = json.loads(path.read_bytes())
        return {key: owner[key] for key in ("command", "host", "process", "machine", "started")}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def _is_alive(path: Path, owner: dict[str, Any]) -> bool:
    """Tells whether a lock's run is alive: by its process on this machine, and otherwise by its heartbeat."""
    if owner.get("started") and owner["machine"] == _machine():
        started = _start_time(owner["process"])
        if started is not None:
            return started == owner["started"]
    # Only a change counts, so the machines' clocks need not agree.
    before = _touched(path)
    deadline = time.monotonic() + _SILENT_BEATS * _SECONDS_BETWEEN_BEATS
    while before is not None and time.monotonic() < deadline:
        time.sleep(0.1)
        if (now := _touched(path)) != before:
            return now is not None
    return False


def _touched(path: Path) -> int | None:
    try:
        with path.open("rb") as file:  # opening makes NFS ask its server
            return os.fstat(file.fileno()).st_mtime_ns
    except FileNotFoundError:
        return None
    except PermissionError:
        return path.stat().st_mtime_ns


def _machine() -> str:
    """Names the set of processes that this one can see, which differs between containers on one host."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return socket.gethostname()


def _start_time(process: int) -> str | None:
    """Returns when a process started, which tells it from a later one with its number.

    The result is empty for a dead process, and None if the system hides it.
    """
    try:
        state, *fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
        return "" if state == "Z" else fields[18]
    except OSError:
        pass
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return ""
    except PermissionError:
        pass
    return None
