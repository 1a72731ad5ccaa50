"""Tells whether a saved study is the one that is asked for, so that levels of different problems never mix."""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.mesh.load import load_mesh, mesh_path
from parfem.output.files import FORMAT, as_plain
from parfem.output.inventory import command_of
from parfem.output.study import RunData, run_title
from parfem.output.tables import as_text
from parfem.parallel.collective import on_root, total
from parfem.parallel.journal import Listener, recording
from parfem.parallel.runtime import Comm

_AFRESH = "or start afresh without --resume, in another folder (-o) if you want to keep these results."


def describe_inputs(case: Case, comm: Comm, digests: dict[Path, str]) -> dict[str, Any]:
    """Returns all that the levels depend on, as plain data. `digests` caches the hashes of mesh files. Collective."""
    inputs = as_plain(case.as_data())
    # These change no number, and a run that gave up may be resumed with more iterations.
    inputs.pop("title", None)
    inputs.pop("output", None)
    inputs.pop("line", None)
    inputs["solver"].pop("max_iterations")
    if case.mesh.file is not None:
        path = on_root(comm, lambda: mesh_path(case.mesh, case.folder))
        if path not in digests:
            digests[path] = _digest(comm, case, path)
        inputs["mesh"]["file"] = digests[path]
    return inputs


def restore(comm: Comm, path: Path, runs: list[RunData]) -> None:
    """Gives each run the levels that were saved for its settings. Without a saved study, there are none."""
    by_settings = {_identity(run): run for run in runs}
    for saved in on_root(comm, lambda: _read(path)):
        run = by_settings.get(_identity(saved))
        if not saved["levels"]:
            continue
        if (author := command_of(saved)) != command_of(runs[0]):
            raise InputError(f"Cannot resume {path}: parfem {author} wrote it. Resume it with that command, {_AFRESH}")
        if not saved.get("inputs"):
            raise InputError(f"Cannot resume {path}: it does not say which case it is for. Keep it, {_AFRESH}")
        if run is None:
            raise InputError(
                f"Cannot resume {path}: it has levels for {run_title(saved) or 'the case without --vary'}, "
                f"which this study lacks. Give the same --vary as before, {_AFRESH}"
            )
        if "inputs" not in run:
            raise InputError(f"Cannot resume {path}: {run['error']}")
        if changes := list(differences("", saved["inputs"], run["inputs"])):
            raise InputError(f"Cannot resume {path}: {'; '.join(changes[:5])}. Undo that, {_AFRESH}")
        run["levels"] = saved["levels"]
        if re.fullmatch(r"(study|adapt)-solution-\d+", str(saved.get("folder"))):  # a later solve moved it there
            run["folder"] = saved["folder"]


def _identity(run: RunData) -> str:
    return json.dumps(as_plain(run["settings"]), sort_keys=True)


def _digest(comm: Comm, case: Case, path: Path) -> str:
    """Returns a hash of the mesh file and of the mesh as read, since a file may keep its data in other files."""

    def of_file() -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    with recording(Listener()):
        mesh = load_mesh(comm, replace(case.mesh, map=None), case.folder)  # type: ignore[call-arg]
    parts = [mesh.corners(), *([] if mesh.midnodes is None else [mesh.midnodes])]
    sums = [_checksum(comm, rows) for rows in parts]
    for group in mesh.groups:
        sums.append(_checksum(comm, np.sort(mesh.points[mesh.vertices_of(group)], axis=1)))
    titles = [group.title for group in mesh.groups]
    return hashlib.sha256(repr((on_root(comm, of_file), sums, titles)).encode()).hexdigest()


def _checksum(comm: Comm, rows: Array) -> int:
    """Returns a checksum of rows of coordinates that depends neither on their order nor on their ranks."""
    mixed = np.zeros(len(rows), np.uint64)
    for column in np.ascontiguousarray(rows + 0.0).reshape(len(rows), prod(rows.shape[1:])).view(np.uint64).T:
        mixed = (mixed ^ column) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    high, low = total(comm, divmod(int(mixed.sum()), 2**32)).tolist()
    return (high * 2**32 + low) % 2**64


def _read(path: Path) -> list[RunData]:
    """Returns the runs of a saved study.json, or none if there is no such file."""
    try:
        study = json.loads(path.read_bytes())
        if study["format"] != FORMAT:
            raise InputError(f"Cannot resume {path}: it has format {study['format']}, and this parfem reads {FORMAT}.")
        for run in study["runs"]:
            is_whole = all(
                {"h", "magnitudes", "case", "solver", "unknowns", "timings"} <= set(level) for level in run["levels"]
            )
            if not (is_whole and isinstance(run["settings"], dict)):
                raise ValueError
        return study["runs"]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"Cannot resume {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError):
        raise InputError(f"Cannot resume {path}: parfem did not write it as it is. Restore it, {_AFRESH}") from None


def differences(path: str, old: Any, new: Any) -> Iterator[str]:
    """Yields a phrase for each difference between two sets of inputs. `path` is their dotted key, "" at the top."""
    if isinstance(old, list) and isinstance(new, list) and any(isinstance(item, dict) for item in old + new):
        old = dict(enumerate(old))
        new = dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from differences(f"{path}.{key}".lstrip("."), old.get(key), new.get(key))
    elif old == new:
        return
    elif path == "mesh.file":
        yield "the mesh file has changed"
    elif old is None or new is None:
        yield f"{path} was {'added to' if old is None else 'removed from'} the case"
    else:
        yield f"{path} has changed from {as_text(old)[:60]} to {as_text(new)[:60]}"
