"""Decides what becomes of the files that new results displace. A command replaces only what the same command made."""

import os
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path, PurePosixPath

from parfem.errors import InputError
from parfem.output.files import as_json
from parfem.output.inventory import INVENTORY, STUDY, SUMMARY, FileSet, Inventory, read_json, stamp, stored_runs
from parfem.output.transaction import commit

EARLIER = "earlier"
_BACKUP = "study.previous.json"


@dataclass
class NewSet:
    """A NewSet has the files that replace a set: the path of each draft, by its name in the output folder."""

    files: dict[str, Path] = field(default_factory=dict)
    continues: bool = False  # it is the same study with further levels


def unused_name(folder: Path, pattern: str) -> str:
    """Returns the pattern with the lowest number for {} that names nothing in the folder."""
    return next(name for number in count(1) if not os.path.lexists(folder / (name := pattern.format(number))))


class Replacement:
    """A Replacement is one change of a locked folder, by one rank. Its `notes` say where displaced files went."""

    def __init__(self, folder: Path, command: str) -> None:
        self.notes: list[str] = []
        self._folder = folder
        self._command = command
        self._inventory = Inventory(folder)
        self._new: dict[str, Path | bytes] = {}
        self._outdated: list[str] = []

    def carry_out(self, sets: dict[str, NewSet]) -> None:
        """Commits the new file sets, which are given by their indices, and removes or moves what they displace."""
        if STUDY in sets and not sets[STUDY].continues:
            self._retire_study()
        for index in sets:
            self._retire(index)
        new = {name: path for entry in sets.values() for name, path in entry.files.items()}
        self._set_aside_foreign_files([name for name in new if name not in self._outdated])
        for index, entry in sets.items():
            stamps = {name: stamp(path) for name, path in entry.files.items()}
            self._inventory.sets[index] = FileSet(self._command, stamps)
        # Programs that watch a study as it grows never find its files missing.
        updated = {name for entry in sets.values() if entry.continues for name in entry.files}
        outdated = [name for name in self._outdated if name not in updated]
        commit(self._folder, {**self._new, **new, INVENTORY: self._inventory.as_bytes()}, outdated)

    def _retire_study(self) -> None:
        """Backs up the earlier study.json, so that a forgotten --resume or -o does not cost a long study.

        The study's files are then outdated if the same command made them, and otherwise set aside.
        """
        earlier = self._inventory.take(STUDY)
        if earlier is None:
            return
        if STUDY in earlier.stamps:
            if (self._folder / _BACKUP).exists():
                self._new[unused_name(self._folder, "study.previous-{}.json")] = self._folder / _BACKUP
            self._new[_BACKUP] = self._folder / STUDY
        if earlier.command == self._command:
            self._outdated += earlier.stamps
            self.notes.append(f"The earlier {STUDY} is kept as {self._folder / _BACKUP}.")
            return
        names = list(earlier.stamps)
        for run in stored_runs(self._folder):
            index = (PurePosixPath(run["folder"]) / SUMMARY).as_posix()
            solution = self._inventory.take(index)
            if solution and solution.command == earlier.command:
                names += solution.stamps
            elif solution:
                self._inventory.sets[index] = solution
        self._set_aside(names, earlier.command)

    def _retire(self, index: str) -> None:
        """Marks the earlier set with this index as outdated if the same command made it, and otherwise moves it."""
        earlier = None if index in self._outdated else self._inventory.take(index)
        if earlier is None:
            return
        is_studied = STUDY not in self._outdated and any(run["folder"] == "." for run in stored_runs(self._folder))
        if earlier.command == self._command:
            self._outdated += earlier.stamps
        elif earlier.command in ("check", "mesh"):
            self._move(index, PurePosixPath(index).with_name(f"{earlier.command}.json").as_posix())
        elif earlier.command in ("study", "adapt") and index == SUMMARY and is_studied:
            self._move_finest_solution(earlier)
        else:
            self._set_aside(list(earlier.stamps), earlier.command)

    def _move_finest_solution(self, solution: FileSet) -> None:
        """Moves a study's solution into a subfolder. The study stays where it is, and names that folder."""
        subfolder = unused_name(self._folder, f"{solution.command}-solution-{{}}")
        for name in solution.stamps:
            self._move(name, f"{subfolder}/{name}")
        moved = {f"{subfolder}/{name}": old for name, old in solution.stamps.items()}
        self._inventory.sets[f"{subfolder}/{SUMMARY}"] = FileSet(solution.command, moved)
        study = read_json(self._folder / STUDY)
        study["runs"][0]["folder"] = subfolder
        self._new[STUDY] = data = as_json(study)
        if recorded := self._inventory.take(STUDY):
            self._inventory.sets[STUDY] = FileSet(recorded.command, {**recorded.stamps, STUDY: stamp(data)})
        self.notes.append(f"The finest solution of parfem {solution.command} is now in {self._folder / subfolder}/.")

    def _set_aside_foreign_files(self, names: list[str]) -> None:
        """Sets aside the files of these names that the user or another command made or changed."""
        present = [name for name in names if os.path.lexists(self._folder / name)]
        for name in names:
            path = self._folder / name
            if (path.is_dir() and not path.is_symlink()) or path.parent.is_file():
                obstacle = path if path.is_dir() else path.parent
                raise InputError(f"Cannot write {path}: {obstacle} is in the way. Move it, or choose another folder.")
        foreign = [name for name in present if self._inventory.take_file(name) != self._command]
        if foreign:
            subfolder = unused_name(self._folder, f"{EARLIER}/files-{{}}")
            for name in foreign:
                self._move(name, f"{subfolder}/{name}")
            self.notes.append(
                f"Moved to {self._folder / subfolder}/, as parfem {self._command} did not write them: "
                f"{', '.join(foreign)}."
            )

    def _set_aside(self, names: list[str], command: str) -> None:
        subfolder = unused_name(self._folder, f"{EARLIER}/{command}-{{}}")
        for name in names:
            self._move(name, f"{subfolder}/{name}")
        self.notes.append(f"The earlier result of parfem {command} is now in {self._folder / subfolder}/.")

    def _move(self, name: str, new_name: str) -> None:
        self._new[new_name] = self._folder / name
        self._outdated.append(name)
