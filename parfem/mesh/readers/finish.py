"""Turns a draft into a SourceMesh: cells of one type, with their groups."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from parfem.arrays import Array, sort_rows, unique_rows
from parfem.errors import place
from parfem.mesh.cells import Cell
from parfem.mesh.readers.curved import is_curved, midnodes
from parfem.mesh.readers.draft import Block, Draft, DraftGroup, Unreadable, checked_indices, joined
from parfem.mesh.readers.kinds import LINE, QUAD, SIMPLICES
from parfem.mesh.readers.midside import gaps_and_lone_node
from parfem.mesh.readers.plane import flattened
from parfem.mesh.readers.split import repeats_a_vertex, simplices, unsplit
from parfem.mesh.source import MAX_COORDINATE, SourceGroup, SourceMesh


def finish(draft: Draft) -> SourceMesh:
    """Returns the mesh whose cells are the draft's elements of the highest dimension. The others only mark groups."""
    dim = max((block.shape.dim for block in draft.blocks), default=0)
    if dim == 0:
        raise Unreadable("it has no cells. Generate the mesh before you save it, and put the body into a group.")
    blocks = [block for block in draft.blocks if block.shape.dim == dim]
    points = _points(draft, blocks, dim)
    cell = _cell_type(draft, blocks)
    # For each block, the element that each cell comes from, and which of its corners the cell has.
    pieces = [
        simplices(b.shape, b.corners, points) if cell.is_simplex else unsplit(b.shape, len(b.nodes)) for b in blocks
    ]
    cells = np.concatenate([b.corners[rows[:, None], local] for b, (rows, local) in zip(blocks, pieces, strict=True)])
    origins = np.concatenate([block.start + rows for block, (rows, _) in zip(blocks, pieces, strict=True)])
    offsets = np.concatenate([[0], np.cumsum(np.bincount(origins, minlength=draft.size))])
    for block in blocks:
        if (lost := np.diff(offsets[block.start : block.start + len(block.nodes) + 1]) == 0).any():
            where = place(points[block.corners[lost.argmax()]].mean(axis=0))
            raise Unreadable(f"the cell at {where} is flat: it repeats its vertices. Mesh that part again.")
    is_vertex = np.zeros(len(points), bool)
    is_vertex[cells] = True
    groups: list[SourceGroup] = []
    node_sets = defaultdict(list)
    for group in draft.groups:
        if group.is_node_set:
            node_sets[group.name, group.tag].append(
                checked_indices(len(points), group.members, "a node set lists a node")
            )
    for group in draft.groups:
        if group.is_node_set:
            groups.append(_node_set(group, node_sets[group.name, group.tag], cell, blocks, offsets, points, is_vertex))
        else:
            groups += _groups(draft, group, cell, cells, offsets)

    if any(len(block.kind.nodes) > block.shape.size for block in blocks):
        higher_order = np.concatenate(
            [midnodes(cell, b, points, *piece) for b, piece in zip(blocks, pieces, strict=True)]
        )
        if is_curved(cell, points[cells], higher_order):
            cells = np.hstack([cells, len(points) + np.arange(higher_order[..., 0].size).reshape(len(cells), -1)])
            points = np.vstack([points, higher_order.reshape(-1, dim)])
    if any(block.kind.loses_curvature for block in blocks):
        draft.warnings.append("its cells of order 3 or more are taken with straight sides. Order 2 keeps its curves.")
    return SourceMesh(cell, points, cells, tuple(groups), sum(len(block.nodes) for block in blocks))


def checked_points(points: Array) -> Array:
    points = np.asarray(points, float)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise ValueError("its points do not have one, two or three coordinates")
    if not np.all(abs(points) < MAX_COORDINATE):
        raise ValueError(f"a node has the coordinate {points[~(abs(points) < MAX_COORDINATE)][0]}")
    return points


def _points(draft: Draft, blocks: list[Block], dim: int) -> Array:
    """Returns the points with `dim` coordinates, after checking them and the node numbers of all elements."""
    points = checked_points(draft.points)
    for block in draft.blocks:
        checked_indices(len(points), block.nodes, "an element uses a node")
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block.nodes] = True
    points, warnings = flattened(points, used, dim)
    draft.warnings += warnings
    return points


def _cell_type(draft: Draft, blocks: list[Block]) -> Cell:
    """Returns the blocks' common cell; or the simplex, with a warning, if they have to be split."""
    shape = blocks[0].shape
    counts = Counter[str]()
    for block in blocks:
        collapsed = 0 if block.shape.is_simplex else int(repeats_a_vertex(block.corners).sum())
        counts[block.shape.plural] += len(block.nodes) - collapsed
        counts[f"collapsed {block.shape.plural}"] += collapsed
    if shape.cell and list(+counts) == [shape.plural]:
        return shape.cell
    simplex = SIMPLICES[shape.dim].cell
    assert simplex is not None
    found = " and ".join(f"{count:,} {name}" for name, count in (+counts).items())
    draft.warnings.append(f"it has {found}. They are split into {simplex.plural}, since a mesh has one type of cell.")
    return simplex


def _node_set(
    group: DraftGroup,
    namesakes: list[Array],
    cell: Cell,
    blocks: list[Block],
    offsets: Array,
    points: Array,
    is_vertex: Array,
) -> SourceGroup:
    """Returns a node set as a group of vertices, with the higher-order nodes that it lacks.

    `namesakes` has the nodes of all sets of this name, such as those of a file's pieces, which count as one.
    """
    is_listed = np.zeros(len(points), bool)
    is_listed[joined(namesakes)] = True
    gaps, lone_node = gaps_and_lone_node(cell, blocks, is_listed, offsets)
    vertices = np.unique(group.members[is_vertex[group.members]])[:, None]
    lone_point = None if lone_node is None else tuple(points[lone_node].tolist())
    return SourceGroup(0, vertices, group.name, group.tag, is_node_set=True, gaps=gaps, lone_node=lone_point)


def _groups(draft: Draft, group: DraftGroup, cell: Cell, cells: Array, offsets: Array) -> Iterator[SourceGroup]:
    """Yields a group for each dimension among the members. Element i became the cells offsets[i] to offsets[i + 1]."""
    members = np.unique(group.members)
    owners = []  # for each facet, the element whose side it is, or -1
    parts = defaultdict(list)
    given = Counter[int]()
    for block, positions in draft.by_block(members):
        elements = members[positions]
        if block.shape.dim == cell.dim:
            parts[cell.dim].append(_cells_of(elements, offsets)[1])
            given[cell.dim] += len(elements)
            continue
        corners = Block(block.kind, 0, block.nodes[elements - block.start]).corners
        owner = np.full(len(elements), -1) if block.owners is None else block.owners[elements - block.start]
        kept, inverse = unique_rows(sort_rows(corners))
        if np.any(owner != owner[kept][inverse]):
            owner[:] = -1  # a facet is listed from both its sides
        if block.shape in (LINE, QUAD):  # the side that a collapsed element lost is no side
            kept = kept[(np.diff(sort_rows(corners[kept])) != 0).sum(axis=1) >= block.shape.dim]
        corners = corners[kept]
        owner = owner[kept]
        given[block.shape.dim] += len(corners)
        if cell.is_simplex:
            parents, local = simplices(block.shape, corners)
            corners = corners[parents[:, None], local]
            owner = owner[parents]
        elif block.shape.dim == 2 and block.shape is not QUAD:
            corners = corners[:, [0, 1, 2, 2]]  # on no hexahedron, as will be found
        parts[block.shape.dim].append(corners)
        if block.shape.dim == cell.dim - 1:
            owners.append(owner)
    for dim, rows in sorted(parts.items()):
        all_rows = joined(rows)
        sides = _sides(all_rows, joined(owners), cells, offsets) if dim == cell.dim - 1 else None
        count = given[dim] if len(all_rows) > given[dim] else None
        yield SourceGroup(dim, all_rows, group.name, group.tag, given=count, sides=sides)
    if not parts and (dim := cell.dim if group.dim is None else group.dim) <= cell.dim:
        shape = (0,) if dim == cell.dim else (0, cell.entities[dim].shape[1])
        yield SourceGroup(dim, np.zeros(shape, int), group.name, group.tag)


def _cells_of(elements: Array, offsets: Array) -> tuple[Array, Array]:
    """Returns, for every cell that these elements became, its element's position in `elements`, and its number."""
    counts = offsets[elements + 1] - offsets[elements]
    positions = np.repeat(np.arange(len(elements)), counts)
    return positions, (offsets[elements + 1] - np.cumsum(counts))[positions] + np.arange(len(positions))


def _sides(facets: Array, owners: Array, cells: Array, offsets: Array) -> Array | None:
    """Returns the cell that has each facet, among those that its owner became; None unless each facet has just one."""
    if len(facets) == 0 or owners.min() < 0:
        return None
    positions, candidates = _cells_of(owners, offsets)
    has_facet = (facets[positions][:, :, None] == cells[candidates][:, None, :]).any(axis=2).all(axis=1)
    if not np.array_equal(positions[has_facet], np.arange(len(facets))):
        return None
    sides = candidates[has_facet]
    first, inverse = unique_rows(sort_rows(facets))
    return sides if np.array_equal(sides, sides[first][inverse]) else None
