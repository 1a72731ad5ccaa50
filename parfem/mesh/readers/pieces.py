"""What VTU and XDMF files share: a mesh in several pieces, whose groups are arrays of whole numbers on cells."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import Block, Draft, among, integers, joined, split_by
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
    points: Array  # pieces may share one array
    blocks: list[tuple[Kind, Array, Array]]  # the nodes of elements, and their places in the piece
    arrays: dict[str, Array]  # a value for each element
    sets: list[tuple[str, Array, bool]] = field(default_factory=list)  # a name, members, and whether they are nodes


def may_hold_groups(name: str, is_integer: bool) -> bool:
    return name.lower() in _TAG_ARRAYS or is_integer and not name.lower().startswith(_NO_GROUPS)


def groups_in(
    arrays: dict[str, Array], distinct: Callable[[Array], Array] = np.unique
) -> Iterator[tuple[str, str, int | None, Array]]:
    """For each value of each array that marks groups: the array, the group's name and number, and the value's places.

    Groups are named "array:value". Only one array's values are their numbers too, so that a number means one group.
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
        places = dict(split_by(integers(arrays[name])))
        for value in integers(values).tolist():
            yield name, f"{name}:{value}", value if name == main else None, places.get(value, np.zeros(0, int))


def draft_of(pieces: list[Piece]) -> Draft:
    """Joins the pieces where they meet, and keeps one of an element that several pieces or groups list."""
    clouds = {id(piece.points): piece.points for piece in pieces}
    if all(np.array_equal(cloud, pieces[0].points) for cloud in clouds.values()):  # each has the points of the whole
        draft = Draft(pieces[0].points if pieces else np.zeros((0, 3)))
        points = dict.fromkeys(clouds, np.arange(len(draft.points)))
    else:
        draft = Draft(np.concatenate(list(clouds.values())))
        points = _joined(draft.points, {key: len(cloud) for key, cloud in clouds.items()}, pieces)
    by_kind = defaultdict(list)
    elements = []
    for piece in pieces:
        elements.append(np.empty(sum(len(places) for _, _, places in piece.blocks), int))
        for kind, nodes, places in piece.blocks:
            by_kind[kind].append((_picked(points[id(piece.points)], nodes, "node"), elements[-1], places))
    for kind, parts in by_kind.items():
        rows = np.concatenate([nodes for nodes, _, _ in parts])
        add = draft.add_once if len(parts) > 1 or any(piece.arrays for piece in pieces) else draft.add
        numbers = add(kind, rows)
        for _, own, places in parts:
            own[places] = numbers[: len(places)]
            numbers = numbers[len(places) :]
    _add_arrays(draft, pieces, elements)
    for piece, own in zip(pieces, elements, strict=True):
        for name, members, are_nodes in piece.sets:
            table = points[id(piece.points)] if are_nodes else own
            draft.add_group(_picked(table, members, "member"), name, nodes=are_nodes)
    return draft


def _joined(points: Array, sizes: dict[int, int], pieces: list[Piece]) -> dict[int, Array]:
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


def _picked(table: Array, places: Array, noun: str) -> Array:
    return table[among(len(table), places, f"a {noun} is used")]


def _add_arrays(draft: Draft, pieces: list[Piece], elements: list[Array]) -> None:
    dims = np.repeat([block.shape.dim for block in draft.blocks], [len(block.nodes) for block in draft.blocks])
    for dim in np.unique(dims):
        found = defaultdict(list)
        for piece, own in zip(pieces, elements, strict=True):
            chosen = dims[own] == dim
            for name, values in piece.arrays.items():
                if values.size == len(own) and chosen.any():
                    found[name].append((own[chosen], values.ravel()[chosen]))
        members, arrays = ({name: joined([part[i] for part in found[name]]) for name in found} for i in (0, 1))
        for array, name, tag, places in groups_in(arrays):
            draft.add_group(members[array][places], name, tag)
