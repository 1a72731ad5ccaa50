"""A Draft is what a reader finds in a file: elements of any shapes and dimensions, and groups of them."""

import lzma
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from parfem.arrays import Array, sort_rows, unique_rows
from parfem.errors import InputError
from parfem.mesh.readers.kinds import FACETS, Kind, Shape, Span, corner_lists, kind

MAX_WARNINGS = 20
MAX_GROUPS = 10_000
MAX_GROUPS_PER_ITEM = 50  # on average over nodes and elements, beyond the first ten million members
REMEDY = "Export the mesh again, or copy the file again if it was cut short."
# What NumPy, h5py and the standard library raise on data that contradicts itself.
_DAMAGE_ERRORS = (ValueError, LookupError, TypeError, ArithmeticError, OSError, EOFError, RuntimeError, SyntaxError)


class Unreadable(Exception):
    """An Unreadable says why a file cannot be used, and the remedy. A plainly damaged file raises a ValueError."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever a bad file causes into an InputError that names it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Unreadable as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path} does not fit into memory. Use a coarser mesh, and mesh.refine.") from None
    except (*_DAMAGE_ERRORS, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} is damaged or cut short: {str(error)[:200]}. {REMEDY}") from None


@dataclass(frozen=True, eq=False)
class Block:
    """A Block has consecutively numbered elements of one kind."""

    kind: Kind
    start: int  # the number of its first element
    nodes: Array  # (elements, kind.size)
    owners: Array | None = None  # for sides of other elements: the number of each one's element

    @property
    def shape(self) -> Shape:
        return self.kind.shape

    @property
    def corners(self) -> Array:
        return self.nodes[:, [self.kind.nodes.index(frozenset([corner])) for corner in range(self.shape.size)]]

    def node_at(self, span: Span) -> Array | None:
        """Returns each element's node at the centre of these corners, or None if this kind has none there."""
        return self.nodes[:, self.kind.nodes.index(span)] if span in self.kind.nodes else None


@dataclass(frozen=True, eq=False)
class DraftGroup:
    """A DraftGroup is a set of elements or of nodes, with the name and the tag that the file gives it."""

    members: Array  # numbers of elements, or of points in a node set
    name: str | None
    tag: int | None
    dim: int | None  # if the file says so; an empty group has no other way to tell
    is_node_set: bool


@dataclass(eq=False)
class Draft:
    """A Draft collects a file's points, elements, groups and warnings. Elements are numbered as they are added."""

    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    groups: list[DraftGroup] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    size: int = 0
    _members: int = 0

    def add(self, kind: Kind, nodes: Array, owners: Array | None = None) -> Array:
        """Adds elements, whose nodes count from 0, and returns their numbers."""
        nodes = integers(nodes).reshape(-1, kind.size)
        if len(nodes):
            self.blocks.append(Block(kind, self.size, nodes, owners))
            self.size += len(nodes)
        return np.arange(self.size - len(nodes), self.size)

    def add_once(self, kind: Kind, nodes: Array) -> Array:
        """Adds each distinct element once, and returns a number for every row of `nodes`.

        A file may list an element again for each of its groups, in any orientation.
        """
        first, inverse = unique_rows(sort_rows(nodes[:, : kind.shape.size]))
        kept = np.sort(first)
        return self.add(kind, nodes[kept])[np.searchsorted(kept, first)[inverse]]

    def add_sides(self, elements: Array, sides: Array, tables: Mapping[Shape, str]) -> Array:
        """Adds side sides[i] of each elements[i] as an element, and returns the new numbers, in no fixed order.

        A table lists the corners of a shape's sides, which count from 0.
        """
        added = [np.zeros(0, int)]
        for block, positions in list(self.by_block(elements)):
            table = corner_lists(tables.get(block.shape, ""))
            corners = Block(block.kind, 0, block.nodes[elements[positions] - block.start]).corners
            for side, chosen in split_by(sides[positions]):
                if not 0 <= side < len(table):
                    raise ValueError(f"it names side {side + 1} of {block.shape.plural}, which have {len(table)}")
                facet = kind(FACETS[len(table[side])])
                added.append(self.add(facet, corners[chosen][:, table[side]], elements[positions[chosen]]))
        return np.concatenate(added)

    def by_block(self, elements: Array) -> Iterator[tuple[Block, Array]]:
        """Yields each block that has some of the elements, and their positions in `elements`."""
        checked_indices(self.size, elements, "a group lists an element")
        starts = [block.start for block in self.blocks]
        for index, positions in split_by(np.searchsorted(starts, elements, side="right") - 1):
            yield self.blocks[index], positions

    def add_group(
        self,
        members: Array,
        name: str | None,
        tag: int | None = None,
        dim: int | None = None,
        is_node_set: bool = False,
    ) -> None:
        self.count_members(len(members))
        refuse_many_groups(len(self.groups) + 1)
        self.groups.append(DraftGroup(integers(members), name or None, tag, dim, is_node_set))

    def add_tags(
        self, elements: Array, tags: Array, names: Mapping[int, str] | None = None, is_node_set: bool = False
    ) -> None:
        """Makes a group of the elements with each tag."""
        for tag, positions in split_by(integers(tags).reshape(len(elements))):
            self.add_group(elements[positions], (names or {}).get(tag), tag, None, is_node_set)

    def warn(self, message: str) -> None:
        if len(self.warnings) < MAX_WARNINGS and message not in self.warnings:
            self.warnings.append(message)

    def count_members(self, count: int) -> None:
        """Adds to the count of all groups' members, and refuses a file that has too many for its size."""
        self._members += count
        if self._members > 10**7 + MAX_GROUPS_PER_ITEM * (self.size + len(self.points)):
            raise Unreadable(
                f"its groups list each node and element more than {MAX_GROUPS_PER_ITEM} times. "
                "Export only those that the case needs."
            )


class Numbers:
    """Finds nodes or elements by the numbers that a file gives them, which may have gaps and any order."""

    def __init__(self, numbers: Array, noun: str, keep: Literal["first", "last"] | None = None) -> None:
        """Indexes the numbers. `keep` says which definition of a repeated one counts; without it, that is an error."""
        numbers = integers(numbers)
        self._noun = noun
        self._order = np.argsort(numbers, kind="stable")
        self.sorted = numbers[self._order]
        repeats = np.flatnonzero(self.sorted[1:] == self.sorted[:-1])
        self.has_repeats = len(repeats) > 0
        if self.has_repeats:
            if keep is None:
                raise ValueError(f"{noun} {self.sorted[repeats[0]]} is defined twice")
            self._order = np.delete(self._order, repeats + (keep == "first"))
            self.sorted = numbers[self._order]
        self._is_range = len(numbers) > 0 and int(self.sorted[-1]) - int(self.sorted[0]) == len(self.sorted) - 1

    def find(self, numbers: Array) -> Array:
        """Returns the position at which each number is defined, or -1."""
        numbers = integers(numbers)
        if len(self.sorted) == 0:
            return np.full(numbers.shape, -1)
        indices = numbers - self.sorted[0] if self._is_range else np.searchsorted(self.sorted, numbers)
        return np.where(self.sorted.take(indices, mode="clip") == numbers, self._order.take(indices, mode="clip"), -1)

    def __getitem__(self, numbers: Array) -> Array:
        if self._is_range and numbers.size and self.sorted[0] <= numbers.min() and numbers.max() <= self.sorted[-1]:
            return self._order.take(integers(numbers) - self.sorted[0])
        positions = self.find(numbers)
        if positions.size and positions.min() < 0:
            raise ValueError(f"{self._noun} {int(numbers.ravel()[positions.argmin()])} is used, but not defined")
        return positions


def node_numbers(draft: Draft, labels: Array, points: Array, keep: Literal["first", "last"]) -> Numbers:
    """Returns the look-up of node labels, which may repeat, and warns if a label has two different points."""
    numbers = Numbers(labels, "node", keep)
    if numbers.has_repeats and (moved := (points[numbers[labels]] != points).any(axis=1)).any():
        draft.warn(f"node {int(labels[moved.argmax()])} is defined twice, at different places. The {keep} one counts.")
    return numbers


def integers(values: Array) -> Array:
    """Returns the values as int64, and refuses fractions."""
    values = np.asarray(values)
    result = values.astype(np.int64, copy=False)
    if values.dtype.kind == "f" and not np.array_equal(result, values):
        raise ValueError(f"{values[result != values][0]} stands where a whole number belongs")
    return result


def checked_indices(count: int, numbers: Array, subject: str) -> Array:
    """Returns the numbers if all are in range(count), and else refuses them. NumPy would wrap a negative one."""
    numbers = integers(numbers)
    if numbers.size and not 0 <= numbers.min() <= numbers.max() < count:
        raise ValueError(f"{subject} that is not among the {count:,} in the file")
    return numbers


def refuse_many_groups(count: int) -> None:
    if count > MAX_GROUPS:
        raise Unreadable(f"it has more than {MAX_GROUPS:,} groups. Export only those that the case needs.")


def split_by(keys: Array) -> Iterator[tuple[int, Array]]:
    """Yields each distinct key, in ascending order, and the positions that have it."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    bounds = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist(), len(keys)] if len(keys) else []
    for start, end in zip(bounds, bounds[1:], strict=False):
        yield int(ordered[start]), order[start:end]


def joined(parts: list[Array]) -> Array:
    return np.concatenate(parts) if parts else np.zeros(0, np.int64)
