"""Orients a mesh's cells, and refuses a mesh that would give a wrong answer."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array, determinant, sort_rows, unique_rows
from parfem.errors import InputError, place
from parfem.mesh.source import SourceMesh


def checked(source: SourceMesh, label: str) -> tuple[SourceMesh, list[str]]:
    """The mesh with every cell positive, and warnings."""
    cell = source.cell
    corners = source.points[source.cells[:, : len(cell.vertices)]]
    slopes = cell.linear.gradient(cell.vertices[:1] if cell.is_simplex else cell.vertices)
    jacobians = np.tensordot(slopes, corners - corners[:, :1], (2, 1)).transpose(2, 0, 3, 1)
    volumes = determinant(jacobians)
    negative = volumes.sum(axis=1) < 0
    volumes[negative] *= -1
    flat = (volumes <= 1e-12 * abs(jacobians).max(axis=(2, 3)) ** cell.dim).any(axis=1)
    if flat.any():
        raise InputError(f"{label}: the cell at {place(corners[flat.argmax()].mean(axis=0))} is flat or inverted.")
    nodes = cell.quadratic_nodes[: source.cells.shape[1]]
    mirrored = 1 - nodes if cell.dim == 1 else nodes[:, [1, 0, 2][: cell.dim]]
    mirror = cell.quadratic(mirrored).argmax(axis=1)
    source = replace(source, cells=np.where(negative[:, None], source.cells[:, mirror], source.cells))
    _refuse_folds(source, label)
    return source, []


def _refuse_folds(source: SourceMesh, label: str) -> None:
    """Two positive cells on opposite sides of a facet run through its vertices in opposite senses."""
    table = source.cell.entities[source.cell.dim - 1]
    facets = source.cells[:, table].reshape(-1, table.shape[1])
    first, _ = unique_rows(np.column_stack([sort_rows(facets)[:, :3], _senses(facets)]))
    if len(first) < len(facets):
        repeated = np.setdiff1d(np.arange(len(facets)), first)[0]
        where = place(source.points[facets[repeated]].mean(axis=0))
        raise InputError(f"{label}: the mesh folds over itself at {where}, where two cells lie on one side of a facet.")


def _senses(facets: Array) -> Array:
    if facets.shape[1] == 1:
        return np.arange(len(facets)) % 2
    if facets.shape[1] == 2:
        return facets[:, 0] < facets[:, 1]
    rows, lowest = np.arange(len(facets)), facets.argmin(axis=1)
    return facets[rows, (lowest + 1) % facets.shape[1]] < facets[rows, lowest - 1]
