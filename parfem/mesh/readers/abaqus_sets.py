"""Abaqus's node sets, element sets and surfaces. Their names ignore letter case, and may name each other."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from parfem.arrays import Array, sort_rows, unique_rows
from parfem.mesh.readers.abaqus_cards import Card
from parfem.mesh.readers.abaqus_elements import SIDES
from parfem.mesh.readers.draft import Draft, Numbers, joined
from parfem.mesh.readers.kinds import corner_lists

_SORTS = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}


@dataclass(eq=False)
class Set:
    name: str
    parts: list[Array] = field(default_factory=list)
    is_internal: bool = False
    is_in_a_surface: bool = False

    def members(self) -> Array:
        if len(self.parts) != 1:
            self.parts = [np.unique(joined(self.parts))]
        return self.parts[0]


@dataclass(eq=False)
class Scope:
    """An instance, or with no name the rest of the file. Each numbers its own nodes and elements."""

    name: str
    cards: list[Card]
    defined: dict[int, Array] = field(default_factory=dict)  # by a card's id, the draft's numbers of what it defines
    labels: dict[str, tuple[Numbers, Array]] = field(default_factory=dict)  # by sort: the labels, and those numbers
    sets: dict[tuple[str, str], Set] = field(default_factory=dict)  # by sort and name in capitals

    def all_defined(self, keyword: str) -> Array:
        return joined([self.defined[id(card)] for card in self.cards if card.keyword == keyword])


class Sets:
    def __init__(self, draft: Draft, scopes: list[Scope], shells: Array) -> None:
        self._draft = draft
        self._scopes = scopes
        self._instances = {scope.name.upper(): scope for scope in scopes if scope.name}
        self._blocks = list(draft.blocks)
        self._is_shell = np.zeros(draft.size, bool)
        self._is_shell[shells] = True
        self._dims = np.repeat([b.shape.dim for b in self._blocks], [len(b.nodes) for b in self._blocks])
        self._free: tuple[Array, Array] | None = None

    def add_groups(self) -> None:
        for scope in self._scopes:
            for card in scope.cards:
                if (sort := _SORTS.get(card.keyword)) and (card.keyword == sort or sort in card.options):
                    members = scope.defined[id(card)] if card.keyword != sort else self._listed(scope, card, sort)
                    self._extend(scope, sort, card[sort], members).is_internal = "INTERNAL" in card.options
            for card in scope.cards:
                if card.keyword == "SURFACE":
                    self._surface(scope, card)
        homes = Counter(name for scope in self._scopes for name in {name for _, name in scope.sets})
        facet_dim = max(int(self._dims.max(initial=0)) - 1, 0)
        for scope in self._scopes:
            for (sort, key), found in scope.sets.items():
                if not (found.is_internal and found.is_in_a_surface):
                    name = f"{scope.name}.{found.name}" if scope.name and homes[key] > 1 else found.name
                    dim = facet_dim if sort == "SURFACE" else None
                    self._draft.add_group(found.members(), name, None, dim, nodes=sort in ("NSET", "NODES"))

    def _extend(self, scope: Scope, sort: str, name: str, members: Array) -> Set:
        found = scope.sets.setdefault((sort, name.upper()), Set(name))
        found.parts.append(members[members >= 0])
        return found

    def _listed(self, scope: Scope, card: Card, sort: str) -> Array:
        if "INSTANCE" in card.options:
            if card["INSTANCE"].upper() not in self._instances:
                raise ValueError(f'the instance "{card["INSTANCE"]}" is used, but not defined')
            scope = self._instances[card["INSTANCE"].upper()]
        if sort == "NSET" and "ELSET" in card.options:
            elements = self._named(scope, "ELSET", [card["ELSET"]], card)
            return joined([b.nodes[elements[at] - b.start].ravel() for b, at in self._draft.by_block(elements)])
        if "GENERATE" in card.options:
            return joined([self._generated(scope, sort, *row) for row in card.table(3, np.int64)[0].tolist()])
        if re.search(rb"[^\d\s,]", card.data):
            return self._named(scope, sort, [word for line in card.lines() for word in line], card)
        return self._labelled(scope, sort, card.numbers(np.int64), card)

    def _generated(self, scope: Scope, sort: str, first: int, last: int, step: int) -> Array:
        numbers, places = scope.labels[sort]
        labels = numbers.sorted[np.searchsorted(numbers.sorted, first) : np.searchsorted(numbers.sorted, last, "right")]
        self._draft.count_members(len(labels))
        return places[numbers[labels[(labels - first) % (step or 1) == 0]]]

    def _labelled(self, scope: Scope, sort: str, labels: Array, card: Card) -> Array:
        numbers, places = scope.labels[sort]
        found = numbers.find(labels)
        if np.any(found < 0):
            name = card.options.get(sort) or card.options.get("NAME")
            self._draft.warn(f'"{name}" lists {labels[found.argmin()]}, which is not defined and is left out.')
        members = places[found[found >= 0]]
        return members[members >= 0]

    def _named(self, scope: Scope, sort: str, words: list[str], card: Card) -> Array:
        """Each word is a label or a set, perhaps after the name of an instance."""
        parts = []
        labels = defaultdict(list)
        for word in dict.fromkeys(words):
            home = scope
            key = word.upper()
            instance, _, rest = key.partition(".")
            if (sort, key) not in scope.sets and instance in self._instances and rest:
                home = self._instances[instance]
                key = rest
            if (sort, key) in home.sets:
                home.sets[sort, key].is_in_a_surface |= card.keyword == "SURFACE"
                parts.append(home.sets[sort, key].members())
                self._draft.count_members(len(parts[-1]))
            elif key.isdecimal():
                labels[home].append(int(key))
            else:
                raise ValueError(f'*{card.keyword} uses the set "{word}", which is not defined before it')
        parts += [self._labelled(home, sort, np.array(own, np.int64), card) for home, own in labels.items()]
        return joined(parts)

    def _surface(self, scope: Scope, card: Card) -> None:
        sort = card.options.get("TYPE", "ELEMENT").upper()
        lines = card.lines()
        if card.options.get("COMBINE", "").upper() == "UNION":
            words = [word for line in lines for word in line]
            self._extend(scope, "SURFACE", card["NAME"], self._named(scope, "SURFACE", words, card))
        elif sort not in ("ELEMENT", "NODE") or {"COMBINE", "CROP"} & set(card.options):
            self._draft.warn(f'the surface "{card["NAME"]}" does not list faces or nodes, and is ignored.')
        elif sort == "NODE":
            self._extend(scope, "NODES", card["NAME"], self._named(scope, "NSET", [line[0] for line in lines], card))
        else:
            by_face = defaultdict(list)
            for line in lines:
                by_face["".join(line[1:2]).upper()].append(line[0])
            parts = [self._faces(self._named(scope, "ELSET", words, card), face) for face, words in by_face.items()]
            self._extend(scope, "SURFACE", card["NAME"], joined(parts))

    def _faces(self, elements: Array, face: str) -> Array:
        if face in ("SPOS", "SNEG", "SP", "SN"):
            return elements
        if not face:  # the free faces of solids, and shells themselves
            is_solid = (self._dims[elements] == self._dims.max()) & ~self._is_shell[elements]
            owners, sides = self._free_faces()
            chosen = np.isin(owners, elements[is_solid])
            return joined([elements[~is_solid], self._draft.add_sides(owners[chosen], sides[chosen], SIDES)])
        found = re.fullmatch(r"(S|E|END)(\d)", face)
        if not found:
            raise ValueError(f'a surface names the face "{face}"')
        # CalculiX calls a shell's two faces S1 and S2, and its edges S3 and so on.
        sides = int(found[2]) - 1 - 2 * (self._is_shell[elements] & (found[1] == "S"))
        whole = self._is_shell[elements] & (sides < 0)
        return joined([elements[whole], self._draft.add_sides(elements[~whole], sides[~whole], SIDES)])

    def _free_faces(self) -> tuple[Array, Array]:
        """The element and the side of each face that no other element has."""
        if self._free is None:
            owners = []
            sides = []
            rows = []
            for block in (block for block in self._blocks if block.shape.dim == self._dims.max()):
                corners = block.corners
                for side, face in enumerate(corner_lists(SIDES[block.shape])):
                    owners.append(block.start + np.arange(len(corners)))
                    sides.append(np.full(len(corners), side))
                    rows.append(sort_rows(corners[:, face])[:, :3])
            kinds = unique_rows(np.concatenate(rows))[1]
            alone = np.bincount(kinds)[kinds] == 1
            self._free = joined(owners)[alone], joined(sides)[alone]
        return self._free
