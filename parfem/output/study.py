"""study.json and study.csv: the levels of one or more runs, refined uniformly or adaptively."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parfem.output.files import FORMAT, Drafts, as_json
from parfem.output.folder import replacing
from parfem.output.inventory import STUDY
from parfem.output.tables import as_csv, as_text, numbers, results
from parfem.parallel.runtime import Comm

RunData = dict[str, Any]  # an entry of "runs" in study.json: "settings", "levels", "rates", "limits"
PICTURE = "convergence.png"
REPORT = "report.html"
_COLUMNS = ("h", "mesh.cells", "unknowns.total", "solver.iterations", "timings.total", "ranks")


def save_study(
    comm: Comm, folder: Path, runs: list[RunData], more: Mapping[str, bytes] | None = None, continues: bool = False
) -> None:
    """Replaces the study's files as a whole. `more` has further files, whose bytes on rank 0 count. Collective.

    Unless it `continues` the study in the folder, that one's study.json is kept under another name.
    """
    with replacing(comm, folder, STUDY, "study", continues) as files:
        draft_study(files, runs, more)


def draft_study(files: Drafts, runs: list[RunData], more: Mapping[str, bytes] | None = None) -> None:
    """Writes the files of `save_study` as drafts. Collective."""
    files.write("study.csv", _table(runs))
    for name, data in (more or {}).items():
        files.write(name, data)
    files.write(STUDY, as_json({"format": FORMAT, "runs": runs}))


def run_title(run: RunData) -> str:
    """Returns a run's settings as text, each named by the last word of its key if that tells it from the others."""
    words = [key.rpartition(".")[2] for key in run["settings"]]
    return ", ".join(
        f"{word if words.count(word) == 1 and not word.isdecimal() else key} = {as_text(value)}"
        for word, (key, value) in zip(words, run["settings"].items(), strict=True)
    )


def _table(runs: list[RunData]) -> bytes:
    """Returns study.csv, with a row for each level of each run."""
    rows = []
    for number, run in enumerate(runs):
        for index, level in enumerate(run["levels"]):
            cost = numbers(level, *{path.partition(".")[0] for path in _COLUMNS})
            row = {"run": number, **run["settings"], "level": index, **{path: cost.get(path) for path in _COLUMNS}}
            row |= numbers(level, "errors", "estimate") | results(level)
            row |= {f"rates.{path}": orders[index - 1] if index else None for path, orders in run["rates"].items()}
            rows.append(row)
    return as_csv(rows)
