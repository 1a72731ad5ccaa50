"""A table that grows by a row as each level finishes."""

import time
from dataclasses import dataclass
from typing import Any

from parfem.cli.report import show_paragraph
from parfem.cli.terminal import Terminal
from parfem.output import digest
from parfem.output.study import RunData
from parfem.output.tables import numbers
from parfem.parallel.journal import Listener

_WIDTH = 120
_QUIET_SECONDS = 5.0  # progress lines would tear the table of a quick study apart


@dataclass(frozen=True)
class _Column:
    """A _Column shows the number at a dotted path of each level, or its order of convergence."""

    heading: tuple[str, str]
    path: str
    style: str
    least_width: int
    is_order: bool = False

    @property
    def width(self) -> int:
        return max(self.least_width, *map(len, self.heading))


_COST = (
    _Column(("", "unknowns"), "unknowns.total", ",", 11),
    _Column(("", "its"), "solver.iterations", ",", 4),
    _Column(("", "seconds"), "timings.total", ".2f", 7),
)


class LevelTable(Listener):
    """Prints the rows of a study, and the warnings and the progress of its solves."""

    def __init__(self, terminal: Terminal) -> None:
        self.terminal = terminal
        self._columns: list[_Column] = []
        self._explained: set[str] = set()
        self._last_row = time.perf_counter()

    def warning(self, message: str) -> None:
        self.terminal.warning(message)

    def progress(self, message: str) -> None:
        if time.perf_counter() - self._last_row > _QUIET_SECONDS:
            self.terminal.progress(message)

    def show_level(self, run: RunData, index: int, first_level: int = 0) -> None:
        """Prints the row of run["levels"][index], under a new heading if it is the first."""
        values = _without_round_off(run["levels"][index])
        if index == 0 or not self._columns:
            self._columns = _columns(run["levels"][index])
            for line, first in enumerate(("", "level")):
                self._row(first, [column.heading[line] for column in self._columns], "bold")
        orders = {path: found[index - 1] for path, found in run["rates"].items() if index}
        cells = [(orders if column.is_order else values).get(column.path) for column in self._columns]
        texts = [
            "-" if x is None else format(x + 0, column.style) for x, column in zip(cells, self._columns, strict=True)
        ]
        self._row(str(first_level + index), texts)
        self._last_row = time.perf_counter()

    def show_limits(self, run: RunData) -> None:
        """Prints the limits of a run, and explains each verdict the first time that it appears."""
        if len(run["levels"]) < 3:
            show_paragraph(self.terminal, "A limit needs three levels, and a fourth to confirm it.")
            return
        # With an exact solution, the errors say more than all but the probes.
        if "errors" in run["levels"][-1] and not run["levels"][-1].get("probes"):
            return
        paths = digest.telling_paths(run)
        self.terminal.say()
        self.terminal.table(digest.limit_rows(run, paths), header=digest.LIMIT_HEADER)
        for text in digest.explanations(run, paths):
            if text not in self._explained:
                self._explained.add(text)
                show_paragraph(self.terminal, text)

    def _row(self, level: str, texts: list[str], style: str | None = None) -> None:
        cells = [text.rjust(column.width) for text, column in zip(texts, self._columns, strict=True)]
        self.terminal.say("  ".join(["", level.rjust(5), *cells]).rstrip(), style)


def _without_round_off(level: dict[str, Any]) -> dict[str, float | None]:
    """Returns a level's numbers by their paths, with 0 for probe values that are round-off beside their field."""
    values = numbers(level)
    for field, size in level.get("magnitudes", {}).items():
        for name, probe in level["probes"].items():
            parts = numbers({f"probes.{name}.{field}": probe[field]})
            values |= {path: 0.0 for path, part in parts.items() if part and abs(part) < 1e-12 * (size or 0)}
    return values


def _columns(level: dict[str, Any]) -> list[_Column]:
    """Returns the most telling numbers that fit; study.csv has all."""
    errors = numbers(level, "errors")
    strongest = [path for path in errors if path.endswith(".h1")]
    others = [path for path in errors if path.endswith(".l2")]
    groups = [_error_columns(path) for path in [*strongest, *others][:3]]
    if level.get("estimate"):
        groups.append(_error_columns("estimate.relative"))
    if not errors:
        totals = [name for name in ("compliance", "energy") if level.get(name)]
        groups.append([_Column(("", name), name, ".7g", 12) for name in totals[:1]])
    for name, probe in level.get("probes", {}).items():
        for field in list(probe)[:1]:
            parts = numbers({f"probes.{name}.{field}": probe[field]})
            letters = ("",) if len(parts) == 1 else (" x", " y", " z")
            symbol = {"displacement": "u", "velocity": "u"}.get(field, field)
            short = " ".join(name.split())[:16]
            groups.append(
                [
                    _Column((short, symbol + letter), path, ".7g", 13)
                    for path, letter in zip(parts, letters, strict=False)
                ]
            )
    columns = list(_COST)
    for group in groups:
        if 7 + sum(column.width + 2 for column in columns + group) <= _WIDTH:
            columns += group
    return columns


def _error_columns(path: str) -> list[_Column]:
    *_, field, norm = path.split(".")
    heading = (field, norm if field == "estimate" else f"{norm.upper()} error")
    return [_Column(heading, path, ".3e", 9), _Column(("", "order"), path, ".2f", 5, is_order=True)]
