"""Tells a polygon that was meant from one that probably stands for a curve."""

import numpy as np

from parfem.arrays import Array, add_at
from parfem.mesh.mesh import Group, Mesh
from parfem.parallel.collective import total

_SLIGHT_TURN = np.radians([0.05, 40])
_FEWEST_TURNS = 3  # a skew plate has two
_ROUNDED_BULGE = 1e-5  # of an edge's length


def edge_vectors(mesh: Mesh, edges: Group) -> Array:
    """Returns the vectors (edges, 2) from each edge's start to its end."""
    return np.diff(mesh.points[mesh.vertices_of(edges)], axis=1)[:, 0]


def is_straight(mesh: Mesh, edges: Group) -> Array:
    """Says for each edge whether its middle node lies on its chord, but for rounding."""
    if mesh.midnodes is None:
        return np.ones(len(edges.cells), bool)
    chords = edge_vectors(mesh, edges)
    bulges = mesh.midnodes[edges.cells, edges.local] - mesh.points[mesh.vertices_of(edges)].mean(axis=1)
    return abs(np.linalg.det(np.stack([bulges, chords], axis=1))) < _ROUNDED_BULGE * np.square(chords).sum(axis=1)


def slight_corners(mesh: Mesh, edges: Group) -> int:
    """Counts the vertices where two straight edges meet at a slight angle, or gives 0 if they are few. Collective."""
    chords = edge_vectors(mesh, edges)
    directions = chords / np.linalg.norm(chords, axis=1, keepdims=True)
    rows = np.column_stack([directions, np.ones(len(chords))]) * is_straight(mesh, edges)[:, None]
    sums = np.zeros((len(mesh.points), 3))
    add_at(sums, mesh.vertices_of(edges), np.stack([rows, rows * [-1, -1, 1]], axis=1))
    sums = mesh.vertices.combine(sums)[: mesh.vertices.owned]
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(sums[:, :2], axis=1) / 2, 1))
    is_slight = (sums[:, 2] == 2) & (turns > _SLIGHT_TURN[0]) & (turns < _SLIGHT_TURN[1])
    count = total(mesh.comm, int(is_slight.sum()))
    return count if count >= _FEWEST_TURNS else 0
