"""An output folder for the length of a run: checked, locked, and changed only by whole results."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from parfem.output.files import Drafts, check_folder, remove_abandoned_drafts, writing
from parfem.output.lock import FolderLock
from parfem.output.replacement import NewSet, Replacement
from parfem.output.transaction import complete
from parfem.parallel.collective import on_root
from parfem.parallel.journal import note
from parfem.parallel.runtime import Comm


class OutputFolder:
    """An OutputFolder is a folder that a run has locked for its results. `claimed` gives one; calls are collective."""

    def __init__(self, comm: Comm, path: Path, command: str) -> None:
        self.comm = comm
        self.path = path
        self.command = command
        self.notes: list[str] = []
        self.written: list[str] = []  # the files of the last change that a user would open
        self._lock: FolderLock | None = None  # rank 0 has it
        self._is_new = False
        self._pending: dict[str, NewSet] | None = None
        self._drafts: list[Drafts] = []

    @contextmanager
    def as_one_change(self) -> Iterator[None]:
        """Puts the file sets that are written inside the block in place together at its end, unless it fails."""
        if self._pending is not None:
            yield
            return
        self._pending = {}
        sets = self._pending
        try:
            yield
            self.notes += on_root(self.comm, lambda: self._replace(sets))
            self.written = [
                name
                for index, entry in sets.items()
                for name in dict.fromkeys([index, *reversed(entry.files)])
                if name == "solution.h5" or not name.endswith(".h5")
            ]
        finally:
            self._pending = None
            drafts = self._drafts
            self._drafts = []
            for files in drafts if self.comm.rank == 0 else ():
                files.discard()

    @contextmanager
    def new_set(self, folder: Path, index: str, continues: bool = False) -> Iterator[Drafts]:
        """Yields the drafts of a file set in `folder`, this one or one within it. `index` is the set's JSON file."""
        within = folder.absolute().relative_to(self.path.absolute())
        with self.as_one_change():
            files = Drafts(self.comm, folder, scratch=self.path)
            self._drafts.append(files)
            yield files
            named = {(within / name).as_posix(): path for name, path in files.paths.items()}
            assert self._pending is not None
            self._pending[(within / index).as_posix()] = NewSet(named, continues)

    def attach(self, index: str, files: dict[str, Path]) -> None:
        """Adds copies of existing files to a set that was written earlier in this change."""
        assert self._pending is not None
        self._pending[index].files = files | self._pending[index].files

    def check_lock(self) -> None:
        on_root(self.comm, lambda: self._lock.check() if self._lock else None)

    def _replace(self, sets: dict[str, NewSet]) -> list[str]:
        assert self._lock is not None
        self._lock.check()
        with writing(self.path):
            replacement = Replacement(self.path, self.command)
            replacement.carry_out(sets)
        return replacement.notes

    def _open(self) -> list[str]:
        """Makes and locks the folder, and completes an interrupted commit. Returns notes for the user."""
        with writing(self.path):
            self._is_new = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = FolderLock(self.path, self.command)
            remove_abandoned_drafts(self.path)
            was_interrupted = complete(self.path)
        return [f"Put in place the result that a killed run was saving in {self.path}/."] * was_interrupted

    def _close(self) -> None:
        if self._lock is not None:
            self._lock.release()
            # Its parents stay, since other runs may be about to make their own folders in them.
            if self._is_new:
                with suppress(OSError):
                    self.path.rmdir()  # if it is empty


_claimed: ContextVar[OutputFolder | None] = ContextVar("output folder", default=None)


@contextmanager
def claimed(comm: Comm, path: Path, command: str) -> Iterator[OutputFolder]:
    """Yields the folder, locked against other runs. Refuses one that cannot be written or is in use. Collective.

    Within such a block, a claim on that folder or on one inside it gives the same OutputFolder.
    """
    current = _claimed.get()
    if current is not None and path.absolute().is_relative_to(current.path.absolute()):
        yield current
        return
    check_folder(comm, path)
    folder = OutputFolder(comm, path, command)
    token = _claimed.set(folder)
    try:
        folder.notes += on_root(comm, folder._open)
        yield folder
    finally:
        _claimed.reset(token)
        folder._close()
        for message in folder.notes:
            note(message)
    comm.Barrier()  # the folder is free on return, for any rank


@contextmanager
def replacing(comm: Comm, path: Path, index: str, command: str, continues: bool = False) -> Iterator[Drafts]:
    """Yields drafts that replace, as a whole, the folder's file set whose JSON file is `index`. Collective.

    `command` counts only if no run holds the folder yet.
    """
    with claimed(comm, path, command) as folder, folder.new_set(path, index, continues) as files:
        yield files
