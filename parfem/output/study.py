"""study.json and study.csv: the levels of one or more runs, refined uniformly or adaptively."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from parfem.output.files import FORMAT, as_json, drafts
from parfem.parallel.runtime import Comm

Run = dict[str, Any]  # "settings", "levels", "rates", "limits"
PICTURE = "convergence.png"
_COLUMNS = ("h", "mesh.cells", "unknowns.total", "solver.iterations", "timings.total", "ranks")


def save_study(comm: Comm, folder: Path, runs: list[Run], picture: bytes | None = None) -> None:
    """Collective. Replaces the files together, study.json last. Without a picture, it removes an outdated one."""
    with drafts(comm, folder) as files:
        files.write("study.csv", _table(runs))
        if picture is not None:
            files.write(PICTURE, picture)
        files.write("study.json", as_json({"format": FORMAT, "runs": runs}))
    if picture is None and comm.rank == 0:
        with suppress(OSError):
            (folder / PICTURE).unlink()


def numbers(summary: Mapping[str, Any], *sections: str) -> dict[str, float | None]:
    """The numbers in these sections, or in all, by their dotted paths. An undefined one is None."""
    chosen = sections or summary
    return dict(pair for name in chosen if summary.get(name) is not None for pair in _leaves(name, summary[name]))


def as_text(value: Any) -> str:
    """A setting as the user would type it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def run_title(run: Run) -> str:
    """Its settings, each by the last word of its key if that tells it from the others."""
    words = [key.rpartition(".")[2] for key in run["settings"]]
    return ", ".join(
        f"{word if words.count(word) == 1 and not word.isdecimal() else key} = {as_text(value)}"
        for word, (key, value) in zip(words, run["settings"].items(), strict=True)
    )


def _leaves(path: str, value: Any) -> Iterator[tuple[str, float | None]]:
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _leaves(f"{path}.{key}", item)
    elif not isinstance(value, str | bool):
        yield path, value if value is not None and math.isfinite(value) else None


def _table(runs: list[Run]) -> bytes:
    rows = []
    for number, run in enumerate(runs):
        for index, level in enumerate(run["levels"]):
            cost = numbers(level, *{path.partition(".")[0] for path in _COLUMNS})
            row = {"run": number, **run["settings"], "level": index, **{path: cost.get(path) for path in _COLUMNS}}
            row |= numbers(level, "compliance", "errors", "estimate", "probes", "reactions")
            row |= {f"rates.{path}": orders[index - 1] if index else None for path, orders in run["rates"].items()}
            rows.append(row)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    csv.writer(text).writerows([map(as_cell, columns), *([as_cell(row.get(name)) for name in columns] for row in rows)])
    return text.getvalue().encode(errors="replace")


def as_cell(value: Any) -> Any:
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first."""
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    text = as_text(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
