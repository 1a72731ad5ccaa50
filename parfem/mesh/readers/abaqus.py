"""Reads the mesh and sets of Abaqus and CalculiX input files, which are flat or have parts and instances."""

from pathlib import Path

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.abaqus_cards import Card, Deck
from parfem.mesh.readers.abaqus_elements import is_axisymmetric, is_shell, is_structural, kind_of
from parfem.mesh.readers.abaqus_nodes import cartesian, local_system, placed
from parfem.mesh.readers.abaqus_sets import Scope, Sets
from parfem.mesh.readers.draft import Draft, Numbers, Unreadable, joined, node_numbers
from parfem.mesh.readers.streams import record_starts, windows

_FULL_LINE = 16  # numbers
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION")
_CONSTRAINTS = ("TIE", "EQUATION", "MPC", "COUPLING", "RIGIDBODY", "CONTACTPAIR", "CONTACT", "EMBEDDEDELEMENT")


def read(path: Path) -> Draft:
    deck = Deck(path)
    draft = Draft()
    keywords = {card.keyword for card in deck.cards}
    for keyword in sorted(keywords.intersection(_GENERATORS)):
        raise Unreadable(f"*{keyword} is not read. Write the nodes and elements out, as Abaqus/CAE does.")
    if "NODE" not in keywords:
        raise Unreadable("it has no *NODE, so it is no Abaqus mesh.")
    if constraints := [f"*{keyword}" for keyword in _CONSTRAINTS if keyword in keywords]:
        draft.warnings.append(f"{', '.join(constraints)} is ignored: parts are joined only where they share nodes.")
    scopes = []
    points = []
    shells = []
    count = 0
    for instance, cards in _instances(deck):
        scope = Scope(instance["NAME"] if instance else "", cards)
        scope_points = _add_nodes(scope, draft, count)
        points.append(placed(scope_points, instance) if instance else scope_points)
        count += len(scope_points)
        scopes.append(scope)
    draft.points = np.concatenate(points)
    for scope in scopes:
        shells += _add_elements(scope, draft)
    dim = max((block.shape.dim for block in draft.blocks), default=0)
    for name in sorted({card["TYPE"].upper() for scope in scopes for card in scope.cards if card.keyword == "ELEMENT"}):
        if (kind := kind_of(name)) and kind.shape.dim < dim and is_structural(name):
            draft.warn(f"its {name} elements add no stiffness: they only mark groups.")
    Sets(draft, scopes, joined(shells)).add_groups()
    return draft


def _instances(deck: Deck) -> list[tuple[Card | None, list[Card]]]:
    """Returns each instance with the cards of its part and its own, and last None with the cards outside them.

    In a file without instances, each part stands for one.
    """
    parts: dict[str, tuple[Card, list[Card]]] = {}
    instances: list[tuple[Card | None, list[Card]]] = []
    outside: list[Card] = []
    current = outside
    is_open = False
    for card in deck.cards:
        if card.keyword == "PART":
            current = []
            parts[card["NAME"].upper()] = Card("INSTANCE", card.options, b""), current
        elif card.keyword == "INSTANCE":
            if card["PART"].upper() not in parts:
                raise ValueError(f'the instance "{card["NAME"]}" is of the part "{card["PART"]}", which is not defined')
            current = list(parts[card["PART"].upper()][1])
            deck.spend(current)
            instances.append((card, current))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        elif card.keyword in ("ASSEMBLY", "ENDASSEMBLY"):
            is_open = card.keyword == "ASSEMBLY"
        else:
            current.append(card)
    if is_open or current is not outside:
        raise ValueError("a *PART, *INSTANCE or *ASSEMBLY has no end")
    return [*(instances or parts.values()), (None, outside)]


def _add_nodes(scope: Scope, draft: Draft, start: int) -> Array:
    """Records the scope's nodes, numbered from `start` in the draft, and returns their coordinates (nodes, 3)."""
    labels = []
    points = [np.zeros((0, 3))]
    origin = np.zeros(3)
    axes = np.eye(3)
    for card in scope.cards:
        if card.keyword == "SYSTEM":
            origin, axes = local_system(card)
        elif card.keyword == "NODE":
            rows, _ = card.table(4)
            labels.append(rows[:, 0])
            points.append(origin + cartesian(rows[:, 1:], card.options.get("SYSTEM", "R").upper()) @ axes)
            scope.defined[id(card)] = start + np.arange(len(rows))
            start += len(rows)
    numbers = node_numbers(draft, joined(labels), np.concatenate(points), "last")
    defined = scope.all_defined("NODE")
    if numbers.has_repeats:  # the set of an earlier definition has the node as it is in the end
        for card, card_labels in zip((card for card in scope.cards if card.keyword == "NODE"), labels, strict=True):
            scope.defined[id(card)] = defined[numbers[card_labels]]
    scope.labels["NSET"] = numbers, defined
    return np.concatenate(points)


def _add_elements(scope: Scope, draft: Draft) -> list[Array]:
    """Adds the scope's elements to the draft, and returns the numbers of the shells among them."""
    labels = []
    shells = []
    node_labels, draft_nodes = scope.labels["NSET"]
    for card in (card for card in scope.cards if card.keyword == "ELEMENT"):
        name = card["TYPE"].upper()
        kind = kind_of(name)
        if kind is None:
            draft.warn(f"its {name} elements are ignored.")
            card_labels = np.array([int(words[0]) for words in card.lines()], int)
            elements = np.full(len(card_labels), -1)
        else:
            rows, counts = card.table(1 + kind.size, np.int64)
            # A beam may name a further node that orients it. The nodes of other elements may go on in the next line.
            if np.any(counts <= kind.size):
                rows, counts = _continued(card, counts, 1 + kind.size)
            if kind.shape.dim > 1 and np.any(counts > 1 + kind.size):
                draft.warn(f"some {name} elements list more than {kind.size} nodes. As in CalculiX, the first count.")
            card_labels = rows[:, 0]
            elements = draft.add(kind, draft_nodes[node_labels[rows[:, 1:]]])
        labels.append(card_labels)
        scope.defined[id(card)] = elements
        shells += [elements] * is_shell(name)
        if is_axisymmetric(name):
            draft.warn(f"its {name} elements are axisymmetric, but the model will be a plane one.")
    scope.labels["ELSET"] = Numbers(joined(labels), "element"), scope.all_defined("ELEMENT")
    return shells


def _continued(card: Card, counts: Array, width: int) -> tuple[Array, Array]:
    """Returns what Card.table does, for elements of several lines. Each ends with the line that completes it."""
    values = card.numbers(np.int64)
    ends = np.cumsum(counts)
    last_lines = np.searchsorted(ends, ends - counts + width)
    fault = f"an element of the type {card['TYPE']} does not have {width - 1} nodes"
    first_lines = record_starts(np.where(last_lines < len(ends), last_lines + 1 - np.arange(len(ends)), 0))
    if last_lines[first_lines[-1]] == len(ends) or len(values) != ends[-1]:
        raise ValueError(fault)
    starts = (ends - counts)[first_lines]
    lengths = np.diff(starts, append=len(values))
    # A short line must not swallow the next element, so a surplus is taken only after a full line, and on all alike.
    if np.any(lengths > width) and (np.ptp(lengths) > 0 or counts[first_lines].min() < min(width, _FULL_LINE)):
        raise ValueError(fault)
    return windows(values, starts, width), lengths
