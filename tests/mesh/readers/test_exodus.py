import h5py
import numpy as np
import pytest

from parfem.errors import InputError
from tests.mesh.readers.models import CUBE, corners_of, load
from tests.mesh.readers.writers import TYPES, Model, exodus

pytestmark = pytest.mark.serial


@pytest.mark.parametrize(
    ("kind", "word", "nodes", "first", "sides"),
    [
        ("hex", "hex", "01234567", 1, "0154 1265 2376 0473 0321 4567"),
        ("tet", "TET4", "0134", 1, "014 134 034 013"),
        ("wedge", "WEDGE6", "013457", 1, "0145 1357 0347 013 457"),
        ("quad", "QUAD", "0123", 1, "01 12 23 30"),
        ("quad", "SHELL4", "0123", 3, "01 12 23 30"),
        ("triangle", "TRI3", "013", 1, "01 13 30"),
        ("triangle", "TRI3", "013", 3, "01 13 30"),
    ],
)
def test_side_sets_and_node_sets(tmp_path, monkeypatch, kind, word, nodes, first, sides):
    monkeypatch.setitem(TYPES, kind, (*TYPES[kind][:7], word))
    sets = [([1], [first + i]) for i in range(len(sides.split()))]
    exodus(tmp_path / "a.exo", Model(CUBE, [(kind, [[int(node) for node in nodes]], 1)]), sides=sets, node_set=[2])
    mesh, _ = load(tmp_path / "a.exo")
    for i, side in enumerate(sides.split()):
        found = {tuple(point) for point in corners_of(mesh, str(101 + i)).reshape(-1, mesh.dim)}
        assert found == {tuple(CUBE[int(node), : mesh.dim]) for node in side}
    assert np.array_equal(corners_of(mesh, "201").ravel(), CUBE[1, : mesh.dim])


@pytest.mark.parametrize(("size", "chunks"), [(10**11, (1, 100)), (10, None)])
def test_a_dataset_cannot_announce_more_than_its_file_holds(tmp_path, size, chunks):
    with h5py.File(tmp_path / "a.e", "w") as file:
        file.create_dataset("coord", (3, size), float, chunks=chunks)
    with pytest.raises(InputError, match=f"announces {24 * size:,} bytes"):
        load(tmp_path / "a.e")


@pytest.mark.parametrize("size", [9, 10])
def test_cubic_cells_are_straight(tmp_path, monkeypatch, size):
    monkeypatch.setitem(TYPES, "triangle", (*TYPES["triangle"][:7], f"TRI{size}"))
    thirds = [[0, 0], [3, 0], [0, 3], [1, 0], [2, 0], [2, 1], [1, 2], [0, 2], [0, 1], [1, 1]]
    exodus(tmp_path / "a.exo", Model(np.array(thirds, float), [("triangle", [list(range(size))], 1)]))
    mesh, warnings = load(tmp_path / "a.exo")
    assert mesh.measure() == 4.5 and "order 3" in warnings
