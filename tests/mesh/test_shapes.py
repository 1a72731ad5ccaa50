import numpy as np
import pytest

from parfem.errors import InputError
from parfem.parallel.journal import recording
from tests.mesh.samples import ALONE, SHAPES, centres, sample

BOX = {"shape": "box", "corners": [[2, 3, 4], [0, 0, 0]], "divisions": [1, 2, 3]}
SQUARE = {"shape": "rectangle", "corners": [[0, 0], [1, 1]]}


@pytest.mark.parametrize(("cell", "parts", "halves"), [("hexahedron", 1, 1), ("tetrahedron", 6, 2)])
def test_the_sides_of_a_box(cell, parts, halves):
    mesh = sample({**BOX, "cell": cell}, ALONE)
    assert (len(mesh.cells), mesh.measure()) == (6 * parts, pytest.approx(24))
    sides = {"left": (0, 0, 6), "right": (0, 2, 6), "front": (1, 0, 3), "back": (1, 3, 3)}
    sides |= {"bottom": (2, 0, 2), "top": (2, 4, 2)}
    for group, (name, (axis, place, count)) in zip(mesh.groups[1:-1], sides.items(), strict=True):
        assert group.name == name and centres(mesh, group)[:, axis] == pytest.approx([place] * count * halves)


@pytest.mark.parametrize(("diagonal", "shared"), [("right", [[0, 0], [1, 1]]), ("left", [[0, 1], [1, 0]])])
def test_diagonals(diagonal, shared):
    mesh = sample({**SQUARE, "diagonal": diagonal}, ALONE)
    assert sorted(mesh.points[np.intersect1d(*mesh.cells)].tolist()) == shared


def test_a_key_that_does_not_apply_gets_a_warning():
    with recording() as journal:
        sample({**BOX, "diagonal": "left"})
    assert journal.warnings == ["case: mesh.diagonal does not apply to this mesh, and is ignored."]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({**SQUARE, "corners": [[0, 0], [1, 0]]}, "opposite corners"),
        ({**SQUARE, "cell": "hexahedron"}, "triangle or quadrilateral"),
        ({**SQUARE, "divisions": 10**6}, "more than 20,000,000"),
        ({**SQUARE, "map": ["x"]}, "2 expressions"),
        ({**SQUARE, "map": ["x", "1 / y"]}, "not a finite number"),
        ({**SHAPES["ell"], "x": [0, 2, 1]}, "increase"),
        ({**SHAPES["ell"], "remove": "x > 0"}, "every cell"),
        ({"shape": "quadrilateral", "corners": [[0, 0], [1, 0], [0, 1], [1, 1]]}, "folds"),
    ],
)
def test_mistakes(keys, words):
    with pytest.raises(InputError, match=words):
        sample(keys)
