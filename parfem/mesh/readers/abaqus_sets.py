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

_SET_TYPES = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}


@dataclass(eq=False)
class Set:
    """A Set is a node set, element set or surface, to which several cards may add members."""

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
    """A Scope is an instance, or with no name the rest of the file. Each numbers its own nodes and elements."""

    name: str
    cards: list[Card]
    defined: dict[int, Array] = field(default_factory=dict)  # by a card's id, the draft's numbers of what it defines
    labels: dict[str, tuple[Numbers, Array]] = field(default_factory=dict)  # by set type: labels, and those numbers
    sets: dict[tuple[str, str], Set] = field(default_factory=dict)  # by set type and name in capitals

    def all_defined(self, keyword: str) -> Array:
        return joined([self.defined[id(card)] for card in self.cards if card.keyword == keyword])


class Sets:
    """Sets resolves the sets and surfaces of all scopes, and adds them to the draft as groups."""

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
        """Adds a group for each set and surface. A name that several scopes use becomes "instance.name"."""
        for scope in self._scopes:
            for card in scope.cards:
                set_type = _SET_TYPES.get(card.keyword)
                if set_type and (card.keyword == set_type or set_type in card.options):
                    members = (
                        scope.defined[id(card)] if card.keyword != set_type else self._listed(scope, card, set_type)
                    )
                    self._extend(scope, set_type, card[set_type], members).is_internal = "INTERNAL" in card.options
            for card in scope.cards:
                if card.keyword == "SURFACE":
                    self._surface(scope, card)
        scope_counts = Counter(name for scope in self._scopes for name in {name for _, name in scope.sets})
        facet_dim = max(int(self._dims.max(initial=0)) - 1, 0)
        for scope in self._scopes:
            for (set_type, key), found in scope.sets.items():
                if not (found.is_internal and found.is_in_a_surface):
                    name = f"{scope.name}.{found.name}" if scope.name and scope_counts[key] > 1 else found.name
                    dim = facet_dim if set_type == "SURFACE" else None
                    self._draft.add_group(found.members(), name, None, dim, is_node_set=set_type in ("NSET", "NODES"))

    def _extend(self, scope: Scope, set_type: str, name: str, members: Array) -> Set:
        found = scope.sets.setdefault((set_type, name.upper()), Set(name))
        found.parts.append(members[members >= 0])
        return found

    def _listed(self, scope: Scope, card: Card, set_type: str) -> Array:
        """Returns the draft's numbers of the members that a *NSET or *ELSET lists."""
        if "INSTANCE" in card.options:
            if card["INSTANCE"].upper() not in self._instances:
                raise ValueError(f'the instance "{card["INSTANCE"]}" is used, but not defined')
            scope = self._instances[card["INSTANCE"].upper()]
        if set_type == "NSET" and "ELSET" in card.options:
            elements = self._named(scope, "ELSET", [card["ELSET"]], card)
            return joined([b.nodes[elements[at] - b.start].ravel() for b, at in self._draft.by_block(elements)])
        if "GENERATE" in card.options:
            return joined([self._generated(scope, set_type, *row) for row in card.table(3, np.int64)[0].tolist()])
        if re.search(rb"[^\d\s,]", card.data):
            return self._named(scope, set_type, [word for line in card.lines() for word in line], card)
        return self._labelled(scope, set_type, card.numbers(np.int64), card)

    def _generated(self, scope: Scope, set_type: str, first: int, last: int, step: int) -> Array:
        numbers, draft_numbers = scope.labels[set_type]
        labels = numbers.sorted[np.searchsorted(numbers.sorted, first) : np.searchsorted(numbers.sorted, last, "right")]
        self._draft.count_members(len(labels))
        return draft_numbers[numbers[labels[(labels - first) % (step or 1) == 0]]]

    def _labelled(self, scope: Scope, set_type: str, labels: Array, card: Card) -> Array:
        """Returns the draft's numbers for these labels, and warns of any that is not defined."""
        numbers, draft_numbers = scope.labels[set_type]
        found = numbers.find(labels)
        if np.any(found < 0):
            name = card.options.get(set_type) or card.options.get("NAME")
            self._draft.warn(f'"{name}" lists {labels[found.argmin()]}, which is not defined and is left out.')
        members = draft_numbers[found[found >= 0]]
        return members[members >= 0]

    def _named(self, scope: Scope, set_type: str, words: list[str], card: Card) -> Array:
        """Returns the members that the words name. Each is a label or a set, perhaps after an instance's name."""
        parts = []
        labels = defaultdict(list)
        for word in dict.fromkeys(words):
            home = scope
            key = word.upper()
            instance, _, rest = key.partition(".")
            if (set_type, key) not in scope.sets and instance in self._instances and rest:
                home = self._instances[instance]
                key = rest
            if (set_type, key) in home.sets:
                home.sets[set_type, key].is_in_a_surface |= card.keyword == "SURFACE"
                parts.append(home.sets[set_type, key].members())
                self._draft.count_members(len(parts[-1]))
            elif key.isdecimal():
                labels[home].append(int(key))
            else:
                raise ValueError(f'*{card.keyword} uses the set "{word}", which is not defined before it')
        parts += [self._labelled(home, set_type, np.array(own, np.int64), card) for home, own in labels.items()]
        return joined(parts)

    def _surface(self, scope: Scope, card: Card) -> None:
        set_type = card.options.get("TYPE", "ELEMENT").upper()
        lines = card.lines()
        if card.options.get("COMBINE", "").upper() == "UNION":
            words = [word for line in lines for word in line]
            self._extend(scope, "SURFACE", card["NAME"], self._named(scope, "SURFACE", words, card))
        elif set_type not in ("ELEMENT", "NODE") or {"COMBINE", "CROP"} & set(card.options):
            self._draft.warn(f'the surface "{card["NAME"]}" does not list faces or nodes, and is ignored.')
        elif set_type == "NODE":
            self._extend(scope, "NODES", card["NAME"], self._named(scope, "NSET", [line[0] for line in lines], card))
        else:
            by_face = defaultdict(list)
            for line in lines:
                by_face["".join(line[1:2]).upper()].append(line[0])
            parts = [self._faces(self._named(scope, "ELSET", words, card), face) for face, words in by_face.items()]
            self._extend(scope, "SURFACE", card["NAME"], joined(parts))

    def _faces(self, elements: Array, face: str) -> Array:
        """Returns the elements that stand for this face (S1, SPOS, ...) of the given ones, adding them if need be."""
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
        """Returns the element and the side number of each face that no other element has."""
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
            inverse = unique_rows(np.concatenate(rows))[1]
            alone = np.bincount(inverse)[inverse] == 1
            self._free = joined(owners)[alone], joined(sides)[alone]
        return self._free
