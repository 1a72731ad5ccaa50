"""Saves functions on a mesh so that any number of ranks can read them back.

No numbering survives a change of the rank count, so cells are known by their centres, and nodes by their coordinates.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from parfem.arrays import Array, find_rows
from parfem.errors import InputError
from parfem.fem.points import in_cells
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.output.files import FORMAT, Drafts, as_json, drafts
from parfem.output.hdf5 import write_arrays
from parfem.parallel.collective import Route, anywhere, on_root, smallest, together, total
from parfem.parallel.hdf5 import open_hdf5
from parfem.parallel.runtime import Comm

# No two nodes of a cell are level along this direction, and no centre lies on a line of a grid so shifted.
_IRRATIONAL = np.array([1.0, np.sqrt(2) / np.e, np.pi / 17])
_AFRESH = "Start afresh without --resume."


class Checkpoint:
    """A Checkpoint saves one function for each space, whose dofs must be values at nodes. Every call is collective."""

    def __init__(self, path: Path, spaces: list[Space]) -> None:
        self._path = path
        self._spaces = spaces
        self._comm = spaces[0].mesh.comm
        self._keys = _cell_keys(spaces[0].mesh)
        self._cell_dofs = [_dofs_by_coordinates(space) for space in spaces]

    def write(self, functions: list[Array], notes: dict[str, Any]) -> None:
        """Saves the functions cell by cell, with notes that `read_notes` gives back."""
        values = np.hstack([function[dofs] for function, dofs in zip(functions, self._cell_dofs, strict=True)])
        text = np.frombuffer(as_json(notes) if self._comm.rank == 0 else b"", np.uint8)
        with drafts(self._comm, self._path.parent) as files:
            write_arrays(files, self._path.name, {"cells": self._keys, "values": values, "notes": text})

    def read(self) -> list[Array]:
        """Returns the saved functions in this run's numbering, ghosts included."""
        comm = self._comm
        widths = [dofs.shape[1] for dofs in self._cell_dofs]
        with together(comm):
            keys, values = _read(self._path, comm.rank, comm.size, "cells", "values")
        saved = _route_by_key(comm, keys)
        asked = _route_by_key(comm, self._keys)
        values = saved.send(values)
        found = find_rows(saved.send(keys), asked.send(self._keys))
        if anywhere(comm, (found < 0).any() or values.shape[1] != sum(widths)):
            raise InputError(f"Cannot resume {self._path}: it belongs to another mesh. {_AFRESH}")
        parts = np.split(asked.reply(values[found]), np.cumsum(widths)[:-1], axis=1)
        functions = []
        for space, dofs, part in zip(self._spaces, self._cell_dofs, parts, strict=True):
            functions.append(np.zeros(space.layout.size))
            functions[-1][dofs] = part
        return functions


class Refinements:
    """Refinements keeps the cells that an adaptive run marked, so that any number of ranks can rebuild its meshes.

    Every call is collective.
    """

    FILE = "refinements.h5"

    def __init__(self) -> None:
        self._levels: list[Array] = []  # this rank's share of the marked cells' keys, (cells, dim)

    def add(self, mesh: Mesh, marked: Array) -> None:
        self._levels.append(_cell_keys(mesh)[marked])

    def draft(self, files: Drafts) -> None:
        write_arrays(files, self.FILE, {f"level-{level}": keys for level, keys in enumerate(self._levels)})

    def read(self, comm: Comm, folder: Path, count: int) -> None:
        """Reads the marks of the first `count` levels."""
        with together(comm):
            for level in range(count):
                self._levels += _read(folder / self.FILE, comm.rank, comm.size, f"level-{level}")

    def marked(self, level: int, mesh: Mesh) -> Array:
        """Returns whether each cell of that level's mesh was marked, (cells,)."""
        comm = mesh.comm
        keys = _cell_keys(mesh)
        asked = _route_by_key(comm, keys)
        saved = _route_by_key(comm, self._levels[level]).send(self._levels[level])
        marked = asked.reply(find_rows(saved, asked.send(keys)) >= 0)
        if total(comm, marked.sum() - len(saved)):
            raise InputError(f"Cannot resume: {self.FILE} belongs to another mesh. {_AFRESH}")
        return marked


def read_notes(comm: Comm, path: Path) -> dict[str, Any] | None:
    """Returns the notes of a checkpoint, or None if nothing was saved. Collective."""

    def notes() -> dict[str, Any] | None:
        try:
            return json.loads(_read(path, 0, 1, "notes")[0].tobytes()) if path.exists() else None
        except ValueError:
            raise InputError(f"Cannot resume {path}: it is damaged. {_AFRESH}") from None

    return on_root(comm, notes)


def _read(path: Path, part: int, parts: int, *names: str) -> list[Array]:
    """Returns slice number `part`, of `parts` equal ones, of the rows of each named dataset."""
    try:
        with open_hdf5(path) as file:
            if file.attrs["format"] != FORMAT:
                raise InputError(f"Cannot resume {path}: it has format {file.attrs['format']}, not {FORMAT}. {_AFRESH}")
            rows = len(file[names[0]])
            return [file[name][rows * part // parts : rows * (part + 1) // parts] for name in names]
    except (OSError, KeyError):
        raise InputError(f"Cannot resume {path}: it is damaged or unreadable. {_AFRESH}") from None


def _route_by_key(comm: Comm, keys: Array) -> Route:
    """Returns a route that brings equal keys to the same rank."""
    return Route(comm, (keys @ [7919, 104729, 1299709][: keys.shape[1]]) % comm.size)


def _cell_keys(mesh: Mesh) -> Array:
    """Returns integer keys, (cells, dim): the centres on a grid far finer than any cell, but coarser than round-off."""
    corners = mesh.corners()
    edges = (np.linalg.norm(corners[:, a] - corners[:, b], axis=1) for a, b in mesh.cell.entities[1])
    shortest = smallest(mesh.comm, min(lengths.min(initial=np.inf) for lengths in edges))
    spacing = 2.0 ** np.floor(np.log2(shortest / 300))
    return np.floor((corners.mean(axis=1) - mesh.bounds[0]) / spacing + _IRRATIONAL[1]).astype(np.int64)


def _dofs_by_coordinates(space: Space) -> Array:
    """Returns the local dofs, (cells, dofs of a cell), in an order that does not depend on a cell's vertex order."""
    element = space.element
    dim = space.mesh.dim
    assert element.functionals is not None
    point_of_dof = element.functionals.weights.sum(axis=2).argmax(axis=1)
    cell_dofs = space.cell_dofs(slice(None)).copy()
    for points in in_cells(space.mesh, element.functionals.rule):
        heights = (points.x @ _IRRATIONAL[:dim])[:, point_of_dof]
        cell_dofs[points.cells] = np.take_along_axis(
            cell_dofs[points.cells], np.argsort(heights, kind="stable"), axis=1
        )
    return cell_dofs
