"""Finds the user's PETSc options that nothing read."""

import ctypes

from parfem.errors import InputError
from parfem.parallel.collective import largest
from parfem.parallel.runtime import Comm, PETSc, c_function

# PETSc reads these when it shuts down.
_READ_LAST = ("log_", "options_", "malloc_", "memory_view", "objects_dump", "citations", "get_total_flops", "mpidump")
_OURS = ("no_signal_handler", "skip_petscrc")
_given: list[str] = []


def remember(words: list[str]) -> None:
    """Records the PETSc options that the user gave. Call it before anything sets options of its own."""
    if words and not words[0].startswith("-"):
        raise InputError(f'What follows -- goes to PETSc, whose options start with a dash, but "{words[0]}" does not.')
    if words:
        _given[:] = sorted(name for name in PETSc.Options().getAll() if not name.startswith(_READ_LAST + _OURS))


def unused(comm: Comm) -> list[str]:
    """Returns a warning for each option that no rank read. Collective."""
    if not _given:
        return []
    ask = c_function("PetscOptionsUsed")
    flags = [ctypes.c_int(0) for _ in _given]
    for name, flag in zip(_given, flags, strict=True):
        ask(None, name.encode(), ctypes.byref(flag))
    used = largest(comm, [flag.value for flag in flags])
    return [
        f"Nothing used the PETSc option -{name}. Check its spelling; -ksp_view shows the solvers and their prefixes."
        for name, is_used in zip(_given, used, strict=True)
        if not is_used
    ]
