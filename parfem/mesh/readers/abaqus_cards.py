"""The syntax of Abaqus input files: keyword lines with their data, and included files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parfem.arrays import Array
from parfem.case.text import decode
from parfem.mesh.readers.draft import Unreadable
from parfem.mesh.readers.streams import beside, file_bytes, parse_numbers

MAX_NESTING = 20
MAX_REPEATS = 100  # includes and instances may make the text this many times as long as its files, beyond 20 MB
_COST_OF_A_CARD = 1000  # in bytes that take as long to read
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')
_WITH_INPUT = ("NODE", "ELEMENT", "NSET", "ELSET")


@dataclass(frozen=True)
class Card:
    """A Card is a keyword line, such as *NODE, NSET=top, with the data lines that follow it."""

    keyword: str  # in capitals, without blanks
    options: dict[str, str]
    data: bytes

    def __getitem__(self, option: str) -> str:
        if not self.options.get(option):
            raise ValueError(f"*{self.keyword} lacks {option}=")
        return self.options[option]

    def lines(self) -> list[list[str]]:
        rows = [[_unquoted(word) for word in _FIELD.findall(line)] for line in decode(self.data).split("\n")]
        return [words for row in rows if (words := [word for word in row if word])]

    def numbers(self, dtype: type) -> Array:
        return parse_numbers(self.data.replace(b",", b" "), dtype)

    def table(self, width: int, dtype: type = float) -> tuple[Array, Array]:
        """Returns each line's first fields (lines, width), with 0 for those left out, and its number of fields."""
        text = re.sub(rb"\n\n+", b"\n", self.data.translate(None, b" \t").strip() + b"\n")
        text = re.sub(rb",(?=,)", b",0", text).replace(b",\n", b"\n")
        if text == b"\n":
            return np.zeros((0, width), dtype), np.zeros(0, int)
        values = parse_numbers(text.replace(b",", b" "), dtype)
        characters = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero(characters[(characters == ord(",")) | (characters == ord("\n"))] == ord("\n")) + 1
        if ends[-1] != len(values):
            raise ValueError(f"a line of *{self.keyword} starts with a comma")
        counts = np.diff(ends, prepend=0)
        rows = values.take((ends - counts)[:, None] + np.arange(width), mode="clip")
        return np.where(np.arange(width) < counts[:, None], rows, 0), counts


class Deck:
    """A Deck has the cards of a file, with those of the files that it includes."""

    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._sizes = dict[Path, int]()
        self._spent = 0
        self.cards = list(self._cards(self._text(path, 0)))

    def spend(self, cards: list[Card]) -> None:
        """Counts cards that an instance repeats against the limit on the size of the expanded text."""
        self._spend(sum(len(card.data) + _COST_OF_A_CARD for card in cards))

    def _spend(self, size: int) -> None:
        self._spent += size
        if self._spent > 2 * 10**7 + MAX_REPEATS * sum(self._sizes.values()):
            raise Unreadable(f"its includes and instances repeat it more than {MAX_REPEATS} times. Write it flat.")

    def _text(self, path: Path, depth: int) -> bytes:
        """Returns a file's text without comments, and with each *INCLUDE replaced by the text that it names."""
        if depth > MAX_NESTING:
            raise Unreadable(f"its includes are nested more than {MAX_NESTING} deep, or in a circle, at {path.name}.")
        text = b"\n" + file_bytes(path).replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a") + b"\n"
        self._sizes[path.resolve()] = len(text)
        self._spend(len(text) + _COST_OF_A_CARD)
        text = re.sub(rb"\n\*\*[^\n]*", b"", re.sub(rb"\n[ \t]++\*", b"\n*", text))

        def included(found: re.Match[bytes]) -> bytes:
            return self._text(self._input(_card(found[1], b""), path.parent), depth + 1)

        return re.sub(rb"\n\*[ \t]*(include[ \t]*,(?:[ \t]*\n)?[^\n]*)", included, text, flags=re.IGNORECASE)

    def _input(self, card: Card, folder: Path) -> Path:
        for path in (beside(self._folder, card["INPUT"]), beside(folder, card["INPUT"])):
            if path.is_file():
                return path
        raise Unreadable(f'it includes "{card["INPUT"]}", which does not exist. Keep the files together.')

    def _cards(self, text: bytes) -> Iterator[Card]:
        for chunk in text.split(b"\n*")[1:]:
            # A keyword line that ends in a comma goes on, unless data follows.
            line = re.match(rb"(?:[^\n]*,[ \t]*\n(?=[ \t]*(?:[A-Za-z][\w ]*=|(?i:generate|internal)\b)))*[^\n]*", chunk)
            assert line is not None
            card = _card(line[0], chunk[line.end() :])
            if card.keyword in _WITH_INPUT and "INPUT" in card.options:
                card = Card(card.keyword, card.options, self._text(self._input(card, self._folder), 1) + card.data)
            yield card


def _card(line: bytes, data: bytes) -> Card:
    keyword, *fields = _FIELD.findall(decode(line)) or [""]
    options = {"".join(key.upper().split()): _unquoted(value) for key, _, value in (f.partition("=") for f in fields)}
    return Card("".join(keyword.upper().split()), options, data)


def _unquoted(word: str) -> str:
    return word.strip().replace('"', "")
