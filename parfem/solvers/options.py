"""Our choices among PETSc's options, which give way to the user's."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from parfem.parallel.runtime import PETSc

_NEEDS_ENTRIES = re.compile(r"(^|_)(pc|mg|fieldsplit|view_p?mat|mat_view|diagonal_scale)(_|$)")
_OUR_ARGUMENTS = ("-no_signal_handler", "-skip_petscrc")
_WITH_OWN_MATRIX = ("coarse_", "darcy_")


def given(name: str) -> str | None:
    """Gives what the user set an option to, without marking it as used."""
    return _options().get(name)


def _options() -> dict[str, str]:
    """Returns all options that are set. Their names are in lower case, since PETSc ignores case."""
    return {name.lower(): value or "" for name, value in PETSc.Options().getAll().items()}


def is_solver_chosen() -> bool:
    """Says whether the user's options name a Krylov method or a preconditioner, which then must run."""
    return any(given(name) is not None for name in ("ksp_type", "pc_type"))


def in_force() -> dict[str, str]:
    """Gives every option that parfem did not set, for the summary. It must not be called within `defaults`."""
    return {name: value for name, value in sorted(_options().items()) if f"-{name}" not in _OUR_ARGUMENTS}


def may_need_entries() -> bool:
    """Says whether the user's options may ask more of a stiffness matrix than products and our own sweeps."""
    return any(_NEEDS_ENTRIES.search(name) and not name.startswith(_WITH_OWN_MATRIX) for name in _options())


def options_prefix(is_start: bool) -> str:
    """Returns the prefix of a mesh's options. Plain ones are for the target mesh, not those that give it a start."""
    return "start_" if is_start else ""


def iterative_method(is_mixed: bool) -> dict[str, str]:
    """Names the method for the summary: multigrid, unless the user's options chose another preconditioner."""
    ours = {"pc_type": "fieldsplit", "fieldsplit_u_pc_type": "mg"} if is_mixed else {"pc_type": "mg"}
    for name, kind in ours.items():
        if (chosen := given(name)) not in (None, kind):
            return {"method": "custom", "preconditioner": f"-{name} {chosen}"}
    return {"method": "multigrid"}


@contextmanager
def defaults(prefix: str | None, values: Mapping[str, Any]) -> Iterator[None]:
    """Sets options for a while, unless the user has. It is for what petsc4py has no call for."""
    options = PETSc.Options()
    ours = [(prefix or "") + name for name in values if given((prefix or "") + name) is None]
    for name in ours:
        options[name] = values[name.removeprefix(prefix or "")]
    try:
        yield
    finally:
        for name in ours:
            del options[name]
