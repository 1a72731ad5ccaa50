"""From a draft to cells of one type, with their groups."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from parfem.arrays import Array, sort_rows, unique_rows
from parfem.errors import place
from parfem.mesh.cells import Cell
from parfem.mesh.readers.curved import is_curved, midnodes
from parfem.mesh.readers.draft import Block, Draft, DraftGroup, Unreadable, among, joined
from parfem.mesh.readers.kinds import LINE, QUAD, SIMPLICES
from parfem.mesh.readers.plane import flattened
from parfem.mesh.readers.split import repeats_a_vertex, simplices
from parfem.mesh.source import MAX_COORDINATE, SourceGroup, SourceMesh


def finish(draft: Draft) -> SourceMesh:
    """The elements of the highest dimension are the cells. The others only say what is in a group."""
    dim = max((block.shape.dim for block in draft.blocks), default=0)
    if dim == 0:
        raise Unreadable("it has no cells. Generate the mesh before you save it, and put the body into a group.")
    blocks = [block for block in draft.blocks if block.shape.dim == dim]
    points = _points(draft, blocks, dim)
    cell = _cell_type(draft, blocks)
    # For each block, the element that each cell comes from, and which of its corners the cell has.
    pieces = [simplices(block.shape, block.corners, points) if cell.is_simplex else _whole(block) for block in blocks]
    cells = np.concatenate([b.corners[own[:, None], local] for b, (own, local) in zip(blocks, pieces, strict=True)])
    origins = np.concatenate([block.start + own for block, (own, _) in zip(blocks, pieces, strict=True)])
    offsets = np.concatenate([[0], np.cumsum(np.bincount(origins, minlength=draft.size))])
    for block in blocks:
        if (lost := np.diff(offsets[block.start : block.start + len(block.nodes) + 1]) == 0).any():
            where = place(points[block.corners[lost.argmax()]].mean(axis=0))
            raise Unreadable(f"the cell at {where} is flat: it repeats its vertices. Mesh that part again.")
    is_vertex = np.zeros(len(points), bool)
    is_vertex[cells] = True
    groups = tuple(part for group in draft.groups for part in _groups(draft, group, cell, offsets, is_vertex))

    if any(len(block.kind.nodes) > block.shape.size for block in blocks):
        further = np.concatenate([midnodes(cell, b, points, *piece) for b, piece in zip(blocks, pieces, strict=True)])
        if is_curved(cell, points[cells], further):
            cells = np.hstack([cells, len(points) + np.arange(further[..., 0].size).reshape(len(cells), -1)])
            points = np.vstack([points, further.reshape(-1, dim)])
    if any(block.kind.loses_curvature for block in blocks):
        draft.warnings.append("its cells of order 3 or more are taken with straight sides. Order 2 keeps its curves.")
    return SourceMesh(cell, points, cells, groups, sum(len(block.nodes) for block in blocks))


def checked_points(points: Array) -> Array:
    points = np.asarray(points, float)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise ValueError("its points do not have one, two or three coordinates")
    if not np.all(abs(points) < MAX_COORDINATE):
        raise ValueError(f"a node has the coordinate {points[~(abs(points) < MAX_COORDINATE)][0]}")
    return points


def _points(draft: Draft, blocks: list[Block], dim: int) -> Array:
    points = checked_points(draft.points)
    for block in draft.blocks:
        among(len(points), block.nodes, "an element uses a node")
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block.nodes] = True
    points, warnings = flattened(points, used, dim)
    draft.warnings += warnings
    return points


def _cell_type(draft: Draft, blocks: list[Block]) -> Cell:
    shape, counts = blocks[0].shape, Counter[str]()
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


def _whole(block: Block) -> tuple[Array, Array]:
    count, size = len(block.nodes), block.shape.size
    return np.arange(count), np.broadcast_to(np.arange(size), (count, size))


def _groups(draft: Draft, group: DraftGroup, cell: Cell, offsets: Array, is_vertex: Array) -> Iterator[SourceGroup]:
    """One group for each dimension among the members. Element i became the cells offsets[i] to offsets[i + 1]."""
    members = np.unique(group.members)
    if group.is_node_set:
        among(len(is_vertex), members, "a node set lists a node")
        yield SourceGroup(0, members[is_vertex[members], None], group.name, group.tag, is_node_set=True)
        return
    parts, given = defaultdict(list), Counter[int]()
    for block, places in draft.by_block(members):
        elements = members[places]
        if block.shape.dim == cell.dim:
            counts = offsets[elements + 1] - offsets[elements]
            cells = np.repeat(offsets[elements + 1] - np.cumsum(counts), counts) + np.arange(counts.sum())
            parts[cell.dim].append(cells)
            given[cell.dim] += len(elements)
        else:
            corners = Block(block.kind, 0, block.nodes[elements - block.start]).corners
            if block.shape in (LINE, QUAD):  # the side that a collapsed element lost is no side
                corners = corners[(np.diff(sort_rows(corners)) != 0).sum(axis=1) >= block.shape.dim]
            corners = corners[unique_rows(sort_rows(corners))[0]]
            given[block.shape.dim] += len(corners)
            if cell.is_simplex:
                own, local = simplices(block.shape, corners)
                corners = corners[own[:, None], local]
            elif block.shape.dim == 2 and block.shape is not QUAD:
                corners = corners[:, [0, 1, 2, 2]]  # on no hexahedron, as will be found
            parts[block.shape.dim].append(corners)
    for dim, rows in sorted(parts.items()):
        whole = joined(rows)
        yield SourceGroup(dim, whole, group.name, group.tag, given=given[dim] if len(whole) > given[dim] else None)
    if not parts and (dim := cell.dim if group.dim is None else group.dim) <= cell.dim:
        shape = (0,) if dim == cell.dim else (0, cell.entities[dim].shape[1])
        yield SourceGroup(dim, np.zeros(shape, int), group.name, group.tag)
