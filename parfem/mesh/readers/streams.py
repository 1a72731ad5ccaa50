"""Reads numbers from text or binary data, in bulk, and never more of them than the data holds."""

import codecs
import os
import re
import warnings
from pathlib import Path

import numpy as np

from parfem.arrays import Array
from parfem.case.text import decode, loosely

_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"eE")
_NUMBERS = {"f": rb"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?", "i": rb"[-+]?\d++"}


def file_bytes(path: Path) -> bytes:
    """Returns the file's content, without the byte order mark or UTF-16 that an editor may have given it."""
    data = path.read_bytes()
    marked = data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return decode(data).encode() if marked else data


def beside(folder: Path, written: str) -> Path:
    """Returns the path of a file that another in `folder` names. Windows names may have backslashes and any case."""
    if os.path.exists(folder / written):
        return folder / written
    plain = Path(written.replace("\\", "/"))
    path = Path(plain.anchor) if plain.is_absolute() else folder
    for part in plain.relative_to(plain.anchor).parts:
        others = os.listdir(path) if os.path.isdir(path) and os.access(path, os.R_OK) else []
        alike = [name for name in others if loosely(name) == loosely(part)]
        path /= alike[0] if len(alike) == 1 else part
    return path if os.path.exists(path) else folder / plain


def name_of(data: bytes) -> str:
    """Decodes a name that is padded with blanks or ends at a null byte."""
    return decode(data.split(b"\0")[0]).strip()


def parse_numbers(text: bytes, dtype: type = float) -> Array:
    """Returns the numbers in a text that has blanks between them. Fortran's exponents, as in 1D3, are accepted."""
    if not text or text.isspace():
        return np.zeros(0, dtype)
    try:
        with warnings.catch_warnings(action="error"):  # before version 2.3, NumPy only warns of a bad word
            return np.fromstring(text.translate(_FORTRAN_EXPONENT), dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        kind = np.dtype(dtype).kind
        found = re.search(rb"(?<!\S)(?!" + _NUMBERS[kind] + rb"(?!\S))\S+", text)
        word = decode(found[0][:40]) if found else "a word"
        raise ValueError(f'"{word}" stands where a {"whole " * (kind == "i")}number belongs') from None


def record_starts(lengths: Array) -> Array:
    """Returns where records start, given the length that one would have at each position, or 0 if none can be there."""
    steps = np.ascontiguousarray(lengths).data
    starts = []
    position = 0
    end = len(lengths)
    while position < end:
        starts.append(position)
        if steps[position] <= 0:
            return np.array(starts)  # the caller knows what is wrong with this record
        position += steps[position]
    if position != end:
        raise ValueError("its list of elements ends in the middle of one")
    return np.array(starts, np.int64)


def windows(values: Array, starts: Array, width: int) -> Array:
    """Returns the rows values[start : start + width], one for each start."""
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]


class Stream:
    """A Stream reads fields in turn. Letters name their types: i an integer, n a count or a wide integer, d a real."""

    def table(self, count: int, *fields: tuple[str, int]) -> list[Array]:
        """Reads rows made of these fields, each with a letter and a width, and returns an array for each field."""
        raise NotImplementedError

    @property
    def left(self) -> int:
        """Returns how much is unread: numbers of a text, or bytes of binary data."""
        raise NotImplementedError

    def array(self, letter: str, count: int) -> Array:
        return self.table(count, (letter, 1))[0].ravel()

    def whole(self, letters: str) -> list[int]:
        """Reads one whole number for each letter."""
        values = [field[0, 0] for field in self.table(1, *((letter, 1) for letter in letters))]
        if any(value != int(value) for value in values):
            raise ValueError("a fraction stands where a whole number belongs")
        return [int(value) for value in values]

    def _require(self, count: int, size: int) -> None:
        if count < 0 or count * size > self.left:
            raise ValueError(f"a header announces {count:,} entries, but only {self.left // size:,} follow")


class TextStream(Stream):
    """A TextStream parses all its numbers at once, as one `dtype`, whatever the letters of the fields."""

    def __init__(self, text: bytes, dtype: type = float) -> None:
        self._values = parse_numbers(text, dtype)
        self._position = 0

    @property
    def left(self) -> int:
        return len(self._values) - self._position

    def table(self, count: int, *fields: tuple[str, int]) -> list[Array]:
        ends = np.cumsum([width for _, width in fields]).tolist()
        self._require(count, ends[-1])
        start = self._position
        self._position += count * ends[-1]
        rows = self._values[start : self._position].reshape(count, ends[-1])
        return [rows[:, end - width : end] for (_, width), end in zip(fields, ends, strict=True)]


class BinaryStream(Stream):
    """A BinaryStream reads each field as the NumPy type that `types` gives for its letter."""

    def __init__(self, data: bytes, types: dict[str, str], position: int = 0) -> None:
        self._data = data
        self._types = types
        self.position = position

    @property
    def left(self) -> int:
        return len(self._data) - self.position

    def table(self, count: int, *fields: tuple[str, int]) -> list[Array]:
        row = np.dtype([(f"f{i}", self._types[letter], (width,)) for i, (letter, width) in enumerate(fields)])
        self._require(count, row.itemsize)
        rows = np.frombuffer(self._data, row, count, self.position)
        self.position += count * row.itemsize
        return [rows[f"f{i}"].astype(float if letter == "d" else np.int64) for i, (letter, _) in enumerate(fields)]

    def raw(self, count: int) -> bytes:
        self._require(count, 1)
        self.position += count
        return self._data[self.position - count : self.position]
