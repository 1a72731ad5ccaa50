"""Calls Gmsh's Python package in such a way that it runs no script. Use it only in an isolated process."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from parfem.errors import InputError, optional_module
from parfem.mesh.readers.draft import Draft, Numbers, Unreadable, joined
from parfem.mesh.readers.gmsh import KINDS


@contextmanager
def started_gmsh(data: bytes, suffix: str, purpose: str) -> Iterator[tuple[Any, Path]]:
    """Yields the package and a file with the data, and turns Gmsh's errors into Unreadable.

    Gmsh runs an option file that lies beside a model, and any file whose suffix it does not know. So it sees only a
    copy, alone in a folder and with a suffix of our choice, and reads none of the user's settings.
    """
    try:
        gmsh = optional_module("gmsh", purpose)
    except OSError as error:
        raise InputError(
            f"{purpose} needs Gmsh, which lacks a system library ({error}). On Debian or Ubuntu, install libglu1-mesa, "
            "libxcursor1, libxft2 and libxinerama1."
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model" + suffix)
        copy.write_bytes(data)
        gmsh.initialize([], readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 1)  # or the mesh would differ from run to run
        try:
            yield gmsh, copy
        except Exception as error:
            if type(error) is not Exception:  # Gmsh raises nothing more specific
                raise
            reason = str(error).replace(str(copy), "the file").strip()[:200]
            raise Unreadable(f"Gmsh cannot use it: {reason}. Check it in the program that wrote it.") from None
        finally:
            gmsh.finalize()


class LoadedMesh:
    """A LoadedMesh has what Gmsh has read, as a draft without groups, with the file's node and element numbers."""

    def __init__(self, gmsh: Any) -> None:
        labels, coordinates, _ = gmsh.model.mesh.getNodes()
        self.draft = Draft(coordinates.reshape(-1, 3))
        self.nodes = Numbers(labels, "node")
        self.entities = []  # each one's number, and its elements in the draft
        element_labels = []
        for dim, tag in gmsh.model.getEntities():
            elements = []
            for code, own_labels, nodes in zip(*gmsh.model.mesh.getElements(dim, tag), strict=True):
                elements.append(self.draft.add(KINDS[code], self.nodes[nodes]))
                element_labels.append(own_labels)
            self.entities.append((tag, joined(elements)))
        self.elements = Numbers(joined(element_labels), "element")

    def add_properties(self, numbered: bool) -> None:
        """Adds a group "property:N" for each property number, which is also the group's number if `numbered`."""
        for tag, elements in self.entities:
            if len(elements):
                self.draft.add_group(elements, f"property:{tag}", tag if numbered else None)

    def require_count(self, count: int, remedy: str) -> None:
        """Refuses a mesh of which Gmsh has skipped some elements."""
        if self.draft.size != count:
            raise Unreadable(f"only {self.draft.size:,} of its {count:,} elements are of types that are read. {remedy}")
