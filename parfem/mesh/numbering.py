"""Numbers nodes that sit on a mesh's vertices, edges, faces and cells, consistently across ranks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.arrays import Array, sort_rows, unique_rows
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import anywhere
from parfem.parallel.layout import Layout


@dataclass(frozen=True, eq=False)
class Numbering:
    """A Numbering gives the local numbers of each cell's nodes, and the ranks that own those nodes."""

    cell_nodes: Array  # (cells, nodes of a cell): by dimension, then entity, then slot on the entity
    layout: Layout

    @cached_property
    def cell_and_index(self) -> tuple[Array, Array]:
        """For each node, one cell that has it and its index among that cell's nodes: two arrays (nodes,)."""
        return np.divmod(_one_occurrence(self.cell_nodes, self.layout.size), self.cell_nodes.shape[1])

    def covering_cells(self, among: Array | None = None) -> Array:
        """Returns cells, ascending, that together have every node, or every node of the cells `among`.

        A continuous function needs no others.
        """
        is_chosen = np.zeros(len(self.cell_nodes), bool)
        if among is None:
            is_chosen[self.cell_and_index[0]] = True
        else:
            last = np.full(self.layout.size, -1, np.int32)
            last[self.cell_nodes[among]] = among[:, None]
            is_chosen[last[last >= 0]] = True
        return np.flatnonzero(is_chosen)


def node_table(cell: Cell, counts: tuple[int, ...]) -> Array:
    """Returns a row (dimension, entity, slot) for each node of a cell with counts[dim] nodes on each entity."""
    rows = [(dim, *index) for dim, count in enumerate(counts) for index in np.ndindex(len(cell.entities[dim]), count)]
    return np.array(rows)


def number_nodes(mesh: Mesh, counts: tuple[int, ...], labels: Array | None = None) -> Numbering:
    """Numbers counts[dim] nodes on each entity of each dimension. Cells with different labels share none. Collective.

    Nodes follow the order of the cells, so that neighbours are close in memory, and those of one entity are
    consecutive.
    """
    if labels is not None and not anywhere(mesh.comm, labels):
        labels = None
    if labels is None and counts[0] == sum(counts) == 1:
        return Numbering(mesh.cells, mesh.vertices)
    if not any(counts[:-1]):
        inner = np.arange(len(mesh.cells) * counts[-1], dtype=np.int32)
        nothing = np.zeros(0, np.int32)
        return Numbering(inner.reshape(-1, counts[-1]), Layout(mesh.comm, len(inner), nothing, nothing))
    nodes, size = _local_nodes(mesh, counts, labels)
    is_chosen = np.zeros(nodes.size, bool)
    is_chosen[_one_occurrence(nodes, size)] = True
    occurrences = np.flatnonzero(is_chosen)
    local_numbers, layout = Layout.identify(mesh.comm, size, *_candidates(mesh, counts, labels, occurrences))
    renumbered = np.empty(size, np.int32)
    renumbered[nodes.ravel()[occurrences]] = local_numbers
    return Numbering(renumbered.take(nodes), layout)


def number_entities(mesh: Mesh, dim: int) -> Numbering:
    """Numbers the entities of one dimension across ranks. Collective."""
    return number_nodes(mesh, tuple(int(d == dim) for d in range(mesh.dim + 1)))


def _one_occurrence(nodes: Array, size: int) -> Array:
    """Returns, for each of `size` nodes, one position at which it stands in nodes.ravel()."""
    occurrences = np.empty(size, np.int32)
    occurrences[nodes.ravel()] = np.arange(nodes.size, dtype=np.int32)
    return occurrences


def _local_nodes(mesh: Mesh, counts: tuple[int, ...], labels: Array | None) -> tuple[Array, int]:
    """Returns provisional node numbers for this rank alone, (cells, nodes of a cell), and their count."""
    columns = []
    size = 0
    for dim, count in enumerate(counts):
        if count:
            entities, entity_count = mesh.entities(dim)
            width = entities.shape[1]
            if labels is not None and dim < mesh.dim:
                first, kinds = unique_rows(np.column_stack([entities.ravel(), np.repeat(labels, width)]))
                entities = kinds.reshape(-1, width)
                entity_count = len(first)
            slots = np.arange(size, size + count, dtype=np.int32)
            columns.append((entities[:, :, None] * count + slots).reshape(-1, width * count))
            size += entity_count * count
    return np.hstack(columns), size


def _candidates(
    mesh: Mesh, counts: tuple[int, ...], labels: Array | None, occurrences: Array
) -> tuple[Array, Array, Array]:
    """Returns the arguments of `Layout.identify`: the nodes that other ranks may have, their keys and meeting ranks.

    Those are the nodes whose entity has only shared vertices.
    """
    table = node_table(mesh.cell, counts)
    corners = np.full((len(table), 4), -1)
    for node, (dim, entity, _) in enumerate(table):
        if dim < mesh.dim:
            corners[node, : mesh.cell.entities[dim].shape[1]] = mesh.cell.entities[dim][entity]
    shared = mesh.vertices.shared
    near = np.zeros(len(mesh.cells), bool)
    near[np.flatnonzero(shared.take(mesh.cells)) // mesh.cells.shape[1]] = True
    candidates = np.flatnonzero(np.repeat(near, len(table))[occurrences])
    cells, local = np.divmod(occurrences[candidates], len(table))
    vertices = mesh.cells[cells[:, None], corners[local]]
    padding = corners[local] < 0
    keep = (shared[vertices] | padding).all(axis=1) & ~padding[:, 0]
    global_vertices = sort_rows(np.where(padding, -1, mesh.vertices.global_index[vertices])[keep])
    keys = np.column_stack([global_vertices, table[local[keep], 2], *([] if labels is None else [labels[cells[keep]]])])
    return candidates[keep], keys, mesh.vertices.owner_of(global_vertices[:, -1])
