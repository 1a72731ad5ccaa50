"""Finds modules with fewer file calls, since every rank's calls go to the one server of a cluster's file system."""

import os
import sys
from collections.abc import Sequence
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, SOURCE_SUFFIXES, ModuleSpec, PathFinder
from importlib.util import spec_from_file_location
from typing import Any


class ListingFinder:
    """A ListingFinder finds modules from one cached listing of each folder.

    Python's own finder asks about the folder and the file for every module. Whatever is unusual, such as archives and
    namespace packages, is left to it.
    """

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None = None, target: Any = None) -> ModuleSpec | None:
        last = name.rpartition(".")[2]
        for folder in sys.path if path is None else path:
            entries = _listing(folder) if isinstance(folder, str) and os.path.isabs(folder) else None
            if entries is None:
                return None
            package = os.path.join(folder, last)
            if last in entries and (file := _module_file(package, "__init__")):
                return spec_from_file_location(name, file, submodule_search_locations=[package])
            if file := _module_file(folder, last):
                return spec_from_file_location(name, file)
        return None


def trust_listings() -> None:
    """Installs the ListingFinder. This suits only the command line, where no module appears on disk during the run."""
    if ListingFinder not in sys.meta_path and PathFinder in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), ListingFinder)


@cache
def _listing(folder: str) -> frozenset[str] | None:
    """Returns the names in a folder, or None for what exists but cannot be listed, such as an archive."""
    try:
        return frozenset(os.listdir(folder))
    except FileNotFoundError:
        return frozenset()
    except OSError:
        return None


def _module_file(folder: str, stem: str) -> str | None:
    entries = _listing(folder) or frozenset()
    names = (stem + suffix for suffix in (*EXTENSION_SUFFIXES, *SOURCE_SUFFIXES))
    return next((os.path.join(folder, name) for name in names if name in entries), None)
