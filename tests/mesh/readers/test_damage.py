"""A damaged file gives an InputError that names it, or a mesh that passes every check. Nothing else."""

import re

import numpy as np
import pytest

from parfem.errors import InputError
from tests.mesh.readers.models import bar, load
from tests.mesh.readers.writers import WRITERS

pytestmark = pytest.mark.serial
_WORDS = [b"0", b"-1", b"2", b"99", b"2147483647", b"9" * 18, b"9" * 30, b"1e308", b"nan", b"0.5", b"", b"x"]


def damaged(data, random):
    start = int(random.integers(len(data)))
    end = start + int(random.integers(1, 40))
    match random.integers(6):
        case 0:
            return data[:start]
        case 1:
            return data[:start] + data[end:]
        case 2:
            return data[:end] + data[start:]
        case 3:
            return data[:start] + random.bytes(1) + data[start + 1 :]
        case 4:
            return data[:start] + [b"\xff\xff\xff\x7f", b"\xff" * 4, b"\0" * 4][random.integers(3)] + data[start + 4 :]
    word = re.compile(rb"[\w.]+|$").search(data, start)
    return data[: word.start()] + _WORDS[random.integers(len(_WORDS))] + data[word.end() :]


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith((".med", ".e"))])
def test_random_damage(tmp_path, name):
    path, random, refused = tmp_path / name, np.random.default_rng(6), 0
    WRITERS[name](path, bar(["quad", "triangle"]))
    data = path.read_bytes()
    for _ in range(30):
        path.write_bytes(damaged(data, random))
        try:
            assert load(path)[0].measure() > 0
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused >= 10


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_never_taken_for_a_smaller_mesh(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, bar(["hex", "hex"]))
    data = path.read_bytes()
    # Abaqus has no mark at the end of a file, so there a cut between two lines cannot be seen.
    for end in [data.rindex(b",")] if name.endswith("inp") else np.linspace(1, len(data) - 15, 25, dtype=int):
        path.write_bytes(data[:end])
        try:
            assert "cut short" in load(path)[1]
        except InputError as error:
            assert name in str(error)
