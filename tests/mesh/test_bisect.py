import numpy as np
import pytest
from pytest import approx

from parfem.errors import InputError
from parfem.mesh.bisect import bisect
from parfem.mesh.distribute import balanced
from parfem.parallel.collective import total
from tests.mesh.samples import (
    ALONE,
    SHAPES,
    WORLD,
    assert_conforming,
    assert_same_mesh,
    assert_within_parents,
    sample,
    scattered,
    worst_shape,
)

EQUILATERAL = {**SHAPES["two triangles"], "divisions": [4, 2], "map": ["x + y / 2", "y * sqrt(3) / 2"]}


def by_chance(mesh, seed):
    """About a fifth of the cells, the same ones on any rank count."""
    centres = mesh.corners().mean(axis=1)
    return np.sin(seed + 1234.5 * centres @ [1, 0.731, 0.377][: mesh.dim]) > 0.8


@pytest.mark.parametrize("shape", ["interval", "triangle", "ell", EQUILATERAL, "tetrahedron", "cube"])
def test_bisection_conforms_and_is_the_same_on_any_rank_count(shape):
    mesh, serial = scattered(sample(shape)), sample(shape, ALONE)
    measure, cells = serial.measure(), serial.total_cells
    for step in range(5):
        coarse, marked = mesh, by_chance(mesh, step)
        mesh, serial = bisect(mesh, marked, step == 3), bisect(serial, by_chance(serial, step), step == 3)
        assert np.all(np.diff(mesh.origin.parent) >= 0)
        assert np.all(np.bincount(mesh.origin.parent)[marked] >= (2**mesh.dim if step == 3 else 2))
        mesh = balanced(mesh) if step % 2 else scattered(mesh)
        assert_conforming(mesh)
        assert_within_parents(mesh, coarse)
    assert mesh.total_cells > cells and worst_shape(mesh) > 0
    assert mesh.measure() == approx(measure, rel=1e-12)
    assert_same_mesh(mesh, serial)


@pytest.mark.parametrize("shape", ["triangle", EQUILATERAL, "tetrahedron", "cube"])
def test_refinement_towards_a_point_stays_local_and_keeps_its_shapes(shape):
    mesh = balanced(sample(shape))
    shapes, counts = [worst_shape(mesh)], []
    for _ in range(24):
        mesh = bisect(mesh, (mesh.corners() == 0).all(axis=2).any(axis=1))
        shapes.append(worst_shape(mesh))
        counts.append(mesh.total_cells)
    assert min(shapes) > shapes[0] / 4 and min(shapes) == approx(min(shapes[:13]))
    assert counts[-1] < 3 * counts[11]


def test_nothing_marked_changes_nothing():
    mesh = scattered(sample("tetrahedron"))
    assert_same_mesh(bisect(mesh, np.zeros(len(mesh.cells), bool)), mesh)


def test_labels_follow():
    mesh = sample("ell")
    mesh = mesh.with_labels(upper=mesh.corners()[..., 1].mean(axis=1) > 1)
    mesh = scattered(bisect(mesh, np.ones(len(mesh.cells), bool)))
    assert total(WORLD, mesh.labels["upper"].sum()) == 4
    assert np.array_equal(mesh.labels["upper"], mesh.corners()[..., 1].mean(axis=1) > 1)


def test_quadrilaterals_are_refused():
    mesh = sample("quadrilateral")
    with pytest.raises(InputError, match="triangles or tetrahedra"):
        bisect(mesh, np.ones(len(mesh.cells), bool))
