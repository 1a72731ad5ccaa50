"""Each fault is found with its place, whichever ranks its cells are on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parfem.errors import InputError
from parfem.mesh.build import from_share
from parfem.mesh.cells import HEXAHEDRON, INTERVAL, QUADRILATERAL, TETRAHEDRON, TRIANGLE
from parfem.mesh.cracks import warn_of_cracks
from parfem.mesh.shapes import make_shape
from parfem.mesh.source import Share
from parfem.parallel.journal import recording
from tests.mesh.samples import SHAPES, WORLD, mesh_table, sample

SQUARE = [[0, 0], [3, 0], [3, 3], [0, 3]]


def built(cell, points, cells):
    own = np.array(cells)[WORLD.rank :: WORLD.size]
    with recording() as journal:
        mesh = from_share(WORLD, Share(cell, own, np.array(points, float)[own]), "part.msh")
        warn_of_cracks(mesh, "part.msh")
    return mesh, "\n".join(journal.warnings)


@given(st.sampled_from(sorted(SHAPES)), st.integers(0, 999), st.sampled_from([1e-9, 1.0, 1e9]))
def test_a_sound_mesh_passes_however_it_is_numbered_and_scaled(shape, seed, scale):
    unmapped = {key: value for key, value in SHAPES[shape].items() if key != "map"}
    source, random = make_shape(mesh_table(unmapped)), np.random.default_rng(seed)
    cell, names = source.cell, random.permutation(len(source.points))
    mirror = cell.linear(1 - cell.vertices if cell.dim == 1 else cell.vertices[:, ::-1]).argmax(axis=1)
    cells = np.where(random.random((len(source.cells), 1)) < 0.5, source.cells, source.cells[:, mirror])
    mesh, warnings = built(cell, scale * (source.points[np.argsort(names)] + 1000), names[cells])
    assert not warnings
    assert mesh.measure() / scale**cell.dim == pytest.approx(
        np.prod(np.ptp(source.points, axis=0)) - 2 * (shape == "ell")
    )


@pytest.mark.parametrize(
    ("cell", "points", "cells", "words"),
    [
        (TRIANGLE, [*SQUARE, [6, 0]], [[0, 2, 3], [0, 1, 4]], r"cell at \(3, 0\) is flat"),
        (TRIANGLE, [[1e7 + 0.1 * i, 1e7 + 0.3 * i] for i in range(3)], [[0, 1, 2]], "is flat"),
        (TRIANGLE, [[1, 1]], [[0, 0, 0]], r"\(1, 1\) is flat"),
        (TRIANGLE, SQUARE, [[0, 1, 2], [0, 2, 3], [2, 1, 0]], r"cell at \(2, 1\) is there twice"),
        (TRIANGLE, SQUARE, [[0, 1, 2], [0, 1, 3]], r"folds.*\(2, 1\) and \(1, 1\)"),
        (TRIANGLE, [*SQUARE, [4, 1]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]], r"folds.*\(3.33333, 1.33333\)"),
        (QUADRILATERAL, SQUARE, [[0, 1, 3, 2]], r"\(1.5, 1.5\) is flat, twisted"),
        (QUADRILATERAL, [[0, 0], [3, 0], [1, 1], [0, 3]], [[0, 1, 2, 3]], "not convex"),
        (INTERVAL, [[0], [2], [1]], [[0, 1], [1, 2]], r"folds.*\(1\) and \(1.5\)"),
        (TETRAHEDRON, [*TETRAHEDRON.vertices, [1, 1, 1]], [[0, 1, 2, 3], [4, 2, 0, 1]], "folds"),
        (HEXAHEDRON, HEXAHEDRON.vertices, [range(8), [1, 2, 3, 0, 5, 6, 7, 4]], "twice"),
    ],
)
def test_a_faulty_mesh_is_refused(cell, points, cells, words):
    with pytest.raises(InputError, match=f"part.msh: .*{words}"):
        built(cell, points, cells)


@pytest.mark.parametrize(
    ("points", "cells", "words"),
    [
        ([*SQUARE, [3, 3]], [[0, 1, 2], [0, 4, 3]], "separate nodes coincide at (3, 3), so"),
        ([*SQUARE, [3, 3 + 1e-7], [-1e-7, 0]], [[0, 1, 2], [5, 4, 3]], "and at 1 more place,"),
        ([*SQUARE, [1.5, 1.5]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]], "middle of another cell's edge at (1.5, 1.5)"),
        ([*SQUARE, [1, -1e-9]], [[0, 1, 2], [0, 4, 1]], "nearly flat"),
    ],
)
def test_a_doubtful_mesh_gets_a_warning(points, cells, words):
    assert words in built(TRIANGLE, points, cells)[1]


def test_a_narrow_slot_is_no_crack():
    assert not built(TRIANGLE, [*SQUARE, [3, 3.001]], [[0, 1, 2], [0, 4, 3]])[1]


def test_a_map_is_checked_too():
    ring = {"shape": "rectangle", "corners": [[1, 0], [2, "2 * pi"]], "divisions": [1, 8]}
    with recording() as journal:
        sample({**ring, "map": ["x * cos(y)", "x * sin(y)"]})
    assert "crack" in journal.warnings[0]
    with pytest.raises(InputError, match="mesh.map: the mesh folds"):
        sample({**ring, "map": ["x", "abs(y - pi)"]})
