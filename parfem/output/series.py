"""Snapshots in time, such as load steps, which ParaView plays as an animation."""

import xml.etree.ElementTree as xml
from contextlib import suppress
from pathlib import Path

from parfem.errors import InputError
from parfem.output.files import FORMAT, drafts
from parfem.output.snapshot import Snapshot
from parfem.output.xdmf import document, draft_grid
from parfem.parallel.collective import on_root
from parfem.parallel.runtime import Comm


class TimeSeries:
    """A TimeSeries writes NAME.xdmf, and NAME-0000.h5 and so on: a file for each step, so it is whole after each.

    All calls are collective. A resumed series goes on after the steps on disk, on any number of ranks.
    """

    def __init__(self, comm: Comm, folder: Path, name: str, resume: bool = False) -> None:
        self._comm = comm
        self._folder = Path(folder)
        self._name = name
        self._steps: list[tuple[float, xml.Element]] = on_root(comm, self._read) if resume else []

    @property
    def times(self) -> list[float]:
        return [time for time, _ in self._steps]

    def append(self, time: float, snapshot: Snapshot) -> None:
        """Adds a step, in place of any at or after its time."""
        steps = [step for step in self._steps if step[0] < time]
        with drafts(self._comm, self._folder) as files:
            grid = draft_grid(files, self._file(len(steps)), snapshot)
            grid.insert(0, xml.Element("Time", Value=repr(float(time))))
            steps.append((float(time), grid))
            series = xml.Element("Grid", Name=self._name, GridType="Collection", CollectionType="Temporal")
            series.extend([grid for _, grid in steps])
            files.write(f"{self._name}.xdmf", document(series))
        self._steps = steps
        on_root(self._comm, self._remove_later_steps)

    def _file(self, step: int) -> str:
        return f"{self._name}-{step:04}.h5"

    def _remove_later_steps(self) -> None:
        step = len(self._steps)
        with suppress(OSError):
            while True:
                (self._folder / self._file(step)).unlink()
                step += 1

    def _read(self) -> list[tuple[float, xml.Element]]:
        path = self._folder / f"{self._name}.xdmf"
        if not path.exists():
            return []
        try:
            root = xml.parse(path).getroot()
            if root.get("ParfemFormat") != str(FORMAT):
                raise ValueError(f"it is not a parfem series of format {FORMAT}")
            steps = [(float(grid[0].attrib["Value"]), grid) for grid in root.iterfind("Domain/Grid/Grid")]
            for step in range(len(steps)):
                (self._folder / self._file(step)).stat()
        except (OSError, ValueError, LookupError, xml.ParseError) as error:
            raise InputError(f"Cannot resume {path}: {error}. Start afresh, or choose another folder.") from None
        return steps
