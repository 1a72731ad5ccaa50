"""Changes many files of a folder so that a kill at any moment leaves one whole result, and never a mixed one.

The new files are first gathered in parfem-incoming/, which appears whole, by one rename. Then the outdated files go,
their summary first, and the new ones are linked into place, their summary last. Whoever next locks the folder
completes what a kill interrupted.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from parfem.output.files import FORMAT, as_json, signals_deferred
from parfem.output.inventory import is_inside, read_json

INCOMING = "parfem-incoming"
_SCRATCH = ".parfem-scratch"
_ORDERS = ".orders.json"


def commit(folder: Path, new: dict[str, Path | bytes], outdated: list[str]) -> None:
    """Removes the outdated names, and gives each new name a file's content or these bytes. The folder must be locked.

    A new name that is not among the outdated ones is replaced in one step, so readers never miss it.
    """
    scratch = folder / _SCRATCH
    names = sorted(new, key=_order)
    with signals_deferred():
        try:
            scratch.mkdir()
            for name in names:
                _duplicate(new[name], scratch / name, scratch / ".part")
            orders = {"format": FORMAT, "outdated": sorted(outdated, key=_order, reverse=True), "new": names}
            (scratch / _ORDERS).write_bytes(as_json(orders))
            scratch.replace(folder / INCOMING)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        complete(folder)


def complete(folder: Path) -> bool:
    """Carries out a commit that has begun, and returns whether there was one. It may be repeated."""
    incoming = folder / INCOMING
    shutil.rmtree(folder / _SCRATCH, ignore_errors=True)
    orders = read_json(incoming / _ORDERS)
    if not orders:
        return False
    outdated = list(filter(is_inside, orders["outdated"]))
    for name in outdated:
        if not (name.endswith(".h5") and name in orders["new"]):  # data is replaced in one step, for those who watch it
            (folder / name).unlink(missing_ok=True)
    for name in filter(is_inside, orders["new"]):
        _duplicate(incoming / name, folder / name, incoming / ".part")
    for subfolder in sorted({Path(name).parent for name in outdated} - {Path()}, reverse=True):
        with suppress(OSError):
            (folder / subfolder).rmdir()  # if it is empty
    incoming.replace(folder / _SCRATCH)
    shutil.rmtree(folder / _SCRATCH, ignore_errors=True)
    return True


def _order(name: str) -> tuple[bool, bool, bool]:
    """Returns a sort key: data first, then the files that describe it, then those that say that a result is whole."""
    return name.endswith("study.json"), name.endswith(".json"), name.endswith(".xdmf")


def _duplicate(source: Path | bytes, target: Path, temporary: Path) -> None:
    """Replaces the target in one step by these bytes, or by a hard link to the source, or else a copy."""
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary.unlink(missing_ok=True)
    if isinstance(source, bytes):
        temporary.write_bytes(source)
    else:
        try:
            os.link(source, temporary, follow_symlinks=False)
        except (OSError, NotImplementedError):  # some file systems have no hard links
            shutil.copy2(source, temporary, follow_symlinks=False)
    temporary.replace(target)
