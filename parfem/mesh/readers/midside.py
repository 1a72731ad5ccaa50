"""Records which midside nodes a node set lacks, since a Mesh gives numbers to its vertices alone."""

from collections import defaultdict
from itertools import combinations

import numpy as np

from parfem.arrays import Array, sort_rows, unique_rows
from parfem.mesh.cells import Cell
from parfem.mesh.readers.draft import Block
from parfem.mesh.source import SourceGroup


def gaps_and_lone_node(
    cell: Cell, blocks: list[Block], is_listed: Array, offsets: Array
) -> tuple[tuple[SourceGroup, ...] | None, int | None]:
    """Returns the `gaps` of a node set, as Group describes them, and a listed node whose edge or face is not listed.

    `blocks` hold the elements that became the cells; element i became the cells from offsets[i] on. `is_listed` has a
    flag for each node of the file.
    """
    if all(len(block.kind.nodes) == block.shape.size for block in blocks):
        return None, None
    gaps = defaultdict(list)
    lone_node = None
    for full_block in blocks:
        near = np.flatnonzero(is_listed[full_block.nodes].any(axis=1))
        block = Block(full_block.kind, full_block.start, full_block.nodes[near])
        corners = block.corners
        listed = is_listed[block.nodes]
        for column, span in enumerate(block.kind.nodes):
            is_lone = listed[:, column] & ~_is_complete(block, listed, span)
            if is_lone.any():
                lone_node = int(block.nodes[is_lone.argmax(), column])
        for dim, vertices in _entities(cell, block):
            span = block.shape.span(*vertices) if cell.is_simplex else frozenset(vertices)
            is_gap = is_listed[corners[:, vertices]].all(axis=1) & ~_is_complete(block, listed, span)
            gaps[dim].append(offsets[block.start + near[is_gap]] if dim == cell.dim else corners[is_gap][:, vertices])
    groups = []
    for dim, parts in sorted(gaps.items()):
        members = np.concatenate(parts)
        groups.append(SourceGroup(dim, members if dim == cell.dim else members[unique_rows(sort_rows(members))[0]]))
    return tuple(groups), lone_node


def _is_complete(block: Block, listed: Array, span: frozenset[int]) -> Array:
    """Returns, for each element, whether all its nodes on this edge, face or interior are listed."""
    return listed[:, [column for column, node in enumerate(block.kind.nodes) if node <= span]].all(axis=1)


def _entities(cell: Cell, block: Block) -> list[tuple[int, list[int]]]:
    """Returns the dimension and corners of each entity that may have a node. After splitting, any diagonal may."""
    if cell.is_simplex:
        return [(1, list(pair)) for pair in combinations(range(block.shape.size), 2)]
    return [(dim, entity) for dim in range(1, cell.dim + 1) for entity in cell.entities[dim].tolist()]
