"""study.json and study.csv: the levels of one or more runs, refined uniformly or adaptively."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from parfem.output.files import FORMAT, as_json, drafts, write_bytes
from parfem.output.tables import as_csv, as_text, numbers
from parfem.parallel.collective import on_root
from parfem.parallel.runtime import Comm

RunData = dict[str, Any]  # an entry of "runs" in study.json: "settings", "levels", "rates", "limits"
PICTURE = "convergence.png"
_COLUMNS = ("h", "mesh.cells", "unknowns.total", "solver.iterations", "timings.total", "ranks")


def save_study(comm: Comm, folder: Path, runs: list[RunData], picture: bytes | None = None) -> None:
    """Collective. Replaces the files together, study.json last. Without a picture, it removes an outdated one."""
    with drafts(comm, folder) as files:
        files.write("study.csv", _table(runs))
        if picture is not None:
            files.write(PICTURE, picture)
        files.write("study.json", as_json({"format": FORMAT, "runs": runs}))
    if picture is None and comm.rank == 0:
        with suppress(OSError):
            (folder / PICTURE).unlink()


def keep_earlier_study(comm: Comm, folder: Path) -> None:
    """Collective. A forgotten --resume or -o must not cost the numbers of a long study."""

    def read() -> bytes | None:
        with suppress(OSError):
            return (folder / "study.json").read_bytes()
        return None

    if earlier := on_root(comm, read):
        write_bytes(comm, folder / "study.previous.json", earlier)


def run_title(run: RunData) -> str:
    """Its settings, each by the last word of its key if that tells it from the others."""
    words = [key.rpartition(".")[2] for key in run["settings"]]
    return ", ".join(
        f"{word if words.count(word) == 1 and not word.isdecimal() else key} = {as_text(value)}"
        for word, (key, value) in zip(words, run["settings"].items(), strict=True)
    )


def _table(runs: list[RunData]) -> bytes:
    rows = []
    for number, run in enumerate(runs):
        for index, level in enumerate(run["levels"]):
            cost = numbers(level, *{path.partition(".")[0] for path in _COLUMNS})
            row = {"run": number, **run["settings"], "level": index, **{path: cost.get(path) for path in _COLUMNS}}
            row |= numbers(level, "compliance", "errors", "estimate", "probes", "reactions")
            row |= {f"rates.{path}": orders[index - 1] if index else None for path, orders in run["rates"].items()}
            rows.append(row)
    return as_csv(rows)
