"""Parallel finite elements that do not lock.

The public API is `__all__` and the command line. Every submodule is private and may change in any release.
"""

from importlib import import_module
from typing import Any

from parfem.errors import InputError, SolverError
from parfem.version import __version__ as __version__

__all__ = ["InputError", "SolverError", "adapt", "load_case", "solve", "stability", "study"]

# Loaded on first use, so that importing parfem does not start MPI.
_MODULES = {
    "adapt": "parfem.analysis.adapt",
    "load_case": "parfem.case.load",
    "solve": "parfem.analysis.solve",
    "stability": "parfem.analysis.stability",
    "study": "parfem.analysis.study",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'parfem' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
