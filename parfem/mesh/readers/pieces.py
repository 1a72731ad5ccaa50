"""Joins the pieces of a VTU or XDMF mesh into a draft, with groups from the arrays of whole numbers on its cells."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import Block, Draft, checked_indices, integers, joined, split_by
from parfem.mesh.readers.kinds import Kind
from parfem.mesh.readers.seams import joined_points

MAX_VALUES = 256  # an array of unknown meaning with more distinct values is a field or a numbering
_TAG_ARRAYS = (
    *("gmsh:physical", "cellentityids", "medit:ref", "name_to_read", "cell_tags", "facet_tags", "region"),
    *("material", "materials", "materialid", "materialids", "material_id", "mat_id", "attribute", "objectid"),
)
_NO_GROUPS = ("vtk", "rank", "gmsh:geometrical", "global", "pedigree")


@dataclass(frozen=True, eq=False)
class Piece:
    """A Piece is one grid of a file, with its own numbering of points and elements."""

    points: Array  # pieces may share one array
    blocks: list[tuple[Kind, Array, Array]]  # a kind, its elements' nodes, and their positions in the piece
    arrays: dict[str, Array]  # a value for each element
    sets: list[tuple[str, Array, bool]] = field(default_factory=list)  # a name, members, and whether they are nodes


def may_hold_groups(name: str, is_integer: bool) -> bool:
    return name.lower() in _TAG_ARRAYS or is_integer and not name.lower().startswith(_NO_GROUPS)


def groups_in(
    arrays: dict[str, Array], distinct: Callable[[Array], Array] = np.unique
) -> Iterator[tuple[str, str, int | None, Array]]:
    """Yields (array name, group name, tag, positions of the members) for each value of each array that marks groups.

    Groups are named "array:value". Only one array's values are their tags too, so that a tag means one group.
    """
    found = {name: distinct(values) for name, values in arrays.items()}
    found = {
        name: values
        for name, values in found.items()
        if (name.lower() in _TAG_ARRAYS or len(values) <= MAX_VALUES)
        and np.all((values == values.round()) & (abs(values) < 2**53))
    }
    main = min(found, key=lambda name: (*_TAG_ARRAYS, name.lower()).index(name.lower()), default=None)
    for name, values in found.items():
        positions = dict(split_by(integers(arrays[name])))
        for value in integers(values).tolist():
            yield name, f"{name}:{value}", value if name == main else None, positions.get(value, np.zeros(0, int))


def draft_of(pieces: list[Piece]) -> Draft:
    """Joins the pieces where they meet, and keeps one of an element that several pieces or groups list."""
    point_arrays = {id(piece.points): piece.points for piece in pieces}
    if all(np.array_equal(array, pieces[0].points) for array in point_arrays.values()):
        # Each piece has the points of the whole.
        draft = Draft(pieces[0].points if pieces else np.zeros((0, 3)))
        global_nodes = dict.fromkeys(point_arrays, np.arange(len(draft.points)))
    else:
        draft = Draft(np.concatenate(list(point_arrays.values())))
        global_nodes = _global_nodes(draft.points, {key: len(array) for key, array in point_arrays.items()}, pieces)
    by_kind = defaultdict(list)
    elements = []
    for piece in pieces:
        elements.append(np.empty(sum(len(positions) for _, _, positions in piece.blocks), int))
        for kind, nodes, positions in piece.blocks:
            by_kind[kind].append((_picked(global_nodes[id(piece.points)], nodes, "node"), elements[-1], positions))
    for kind, parts in by_kind.items():
        rows = np.concatenate([nodes for nodes, _, _ in parts])
        add = draft.add_once if len(parts) > 1 or any(piece.arrays for piece in pieces) else draft.add
        numbers = add(kind, rows)
        for _, piece_elements, positions in parts:
            piece_elements[positions] = numbers[: len(positions)]
            numbers = numbers[len(positions) :]
    _add_arrays(draft, pieces, elements)
    for piece, piece_elements in zip(pieces, elements, strict=True):
        for name, members, are_nodes in piece.sets:
            table = global_nodes[id(piece.points)] if are_nodes else piece_elements
            draft.add_group(_picked(table, members, "member"), name, is_node_set=are_nodes)
    return draft


def _global_nodes(points: Array, sizes: dict[int, int], pieces: list[Piece]) -> dict[int, Array]:
    """Returns, by the id of each array of points, the number in the whole mesh of each of its points."""
    ends = np.cumsum(list(sizes.values()))
    numbers = dict(zip(sizes, np.split(np.arange(len(points)), ends), strict=False))
    dim = max((kind.shape.dim for piece in pieces for kind, _, _ in piece.blocks), default=0)
    cells = [
        Block(kind, 0, _picked(numbers[id(piece.points)], nodes, "node"))
        for piece in pieces
        for kind, nodes, _ in piece.blocks
        if kind.shape.dim == dim
    ]
    same = joined_points(points, np.repeat(np.arange(len(sizes)), list(sizes.values())), cells)
    return {key: same[own] for key, own in numbers.items()}


def _picked(table: Array, positions: Array, noun: str) -> Array:
    return table[checked_indices(len(table), positions, f"a {noun} is used")]


def _add_arrays(draft: Draft, pieces: list[Piece], elements: list[Array]) -> None:
    """Adds the groups that the cell arrays mark, by dimension. `elements` has each piece's numbers in the draft."""
    dims = np.repeat([block.shape.dim for block in draft.blocks], [len(block.nodes) for block in draft.blocks])
    for dim in np.unique(dims):
        found = defaultdict(list)
        for piece, own in zip(pieces, elements, strict=True):
            chosen = dims[own] == dim
            for name, values in piece.arrays.items():
                if values.size == len(own) and chosen.any():
                    found[name].append((own[chosen], values.ravel()[chosen]))
        members = {name: joined([part[0] for part in found[name]]) for name in found}
        arrays = {name: joined([part[1] for part in found[name]]) for name in found}
        for array, name, tag, positions in groups_in(arrays):
            draft.add_group(members[array][positions], name, tag)
