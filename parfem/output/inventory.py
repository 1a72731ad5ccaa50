"""Tells which command made which files of an output folder, and that nobody has changed them since."""

import io
import json
import os
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from parfem.output.files import FORMAT, as_json

INVENTORY = ".parfem-files.json"
SUMMARY = "summary.json"
STUDY = "study.json"
STABILITY = "stability.json"
STEP_FILES = ("steps-[0-9][0-9][0-9][0-9]*.h5", "load-displacement.csv", "load-displacement.png", "steps.xdmf")
_STAMPED_BYTES = 2**18


@dataclass
class FileSet:
    """A FileSet lists files that belong together, such as a solution and its summary, and which command made them."""

    command: str
    stamps: dict[str, str]  # each file's `stamp`, by its name relative to the output folder


class Inventory:
    """An Inventory lists a folder's file sets, each by its index: its summary.json, study.json or stability.json."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            self.sets = {index: FileSet(**entry) for index, entry in read_json(folder / INVENTORY)["sets"].items()}
            if not all(is_inside(name) for entry in self.sets.values() for name, _ in entry.stamps.items()):
                raise ValueError
        except (LookupError, TypeError, ValueError, AttributeError):
            self.sets = {}

    def take(self, index: str) -> FileSet | None:
        """Removes a set from the inventory, and returns those of its files that are still as they were written."""
        recorded = self.sets.pop(index, None)
        if recorded:
            recorded.stamps = {name: old for name, old in recorded.stamps.items() if stamp(self._folder / name) == old}
            if index in recorded.stamps:
                return recorded
        return _recognised(self._folder, index) or (recorded if recorded and recorded.stamps else None)

    def take_file(self, name: str) -> str | None:
        """Removes a file from the set that has it. Returns the command that made it, if it is unchanged."""
        for entry in self.sets.values():
            if name in entry.stamps and entry.stamps.pop(name) == stamp(self._folder / name):
                return entry.command
        return None

    def as_bytes(self) -> bytes:
        return as_json({"format": FORMAT, "sets": {index: asdict(entry) for index, entry in self.sets.items()}})


def stamp(source: Path | bytes) -> str:
    """Returns a file's size and a checksum of both ends, which survive copying, or "" if there is no such file."""
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            start = file.read(_STAMPED_BYTES)
            file.seek(max(len(start), size - _STAMPED_BYTES))
            return f"{size}-{zlib.crc32(start + file.read()):08x}"
    except OSError:
        return ""


def is_inside(name: str) -> bool:
    """Tells whether a name from a stored file stays within the folder."""
    return not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts


def read_json(path: Path) -> dict[str, Any]:
    """Returns the file's table if parfem could have written it, and otherwise an empty one."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return data if isinstance(data, dict) and "format" in data else {}


def stored_runs(folder: Path) -> list[dict[str, Any]]:
    """Returns the runs of the folder's study.json that have a solution on disk."""
    runs = read_json(folder / STUDY).get("runs")
    return [
        run
        for run in (runs if isinstance(runs, list) else [])
        if isinstance(run, dict) and isinstance(run.get("folder"), str) and is_inside(run["folder"])
        if isinstance(run.get("levels"), list) and run["levels"] and isinstance(run["levels"][-1], dict)
    ]


def command_of(run: dict[str, Any]) -> str:
    """Returns the command that made a run of study.json."""
    return "adapt" if "tolerance" in run else "study"


def _recognised(folder: Path, index: str) -> FileSet | None:
    """Returns a set that the inventory lacks, because an earlier version wrote it or it was copied here, or None."""
    path = folder / index
    data = read_json(path)
    if path.name == SUMMARY and "solver" in data:
        command = _author(path.parent, data)
        patterns = ["solution.h5", "solution.xdmf", *(f"steps/{pattern}" for pattern in STEP_FILES)]
    elif path.name == SUMMARY and "mesh" in data:
        command = "check" if "case" in data else "mesh"
        patterns = []
    elif path.name == STUDY and (runs := stored_runs(path.parent)):
        command = command_of(runs[0])
        patterns = ["study.csv", "convergence.png"]
    elif path.name == STABILITY and "verdict" in data:
        command = "stability"
        patterns = ["modes.h5", "modes.xdmf"]
    else:
        return None
    paths = [*(found for pattern in patterns for found in path.parent.glob(pattern)), path]
    return FileSet(command, {found.relative_to(folder).as_posix(): stamp(found) for found in paths})


def _author(location: Path, summary: dict[str, Any]) -> str:
    """Returns the command that made a solution: a study's if it is the last level of a run that names its folder."""
    location = location.resolve()
    for folder, name in ((location, "."), (location.parent, location.name)):
        for run in stored_runs(folder):
            last = run["levels"][-1]
            if run["folder"] == name and all(last.get(key) == summary.get(key) for key in ("unknowns", "compliance")):
                return command_of(run)
    return "solve"
