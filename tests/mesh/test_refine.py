import numpy as np
import pytest
from pytest import approx

from parfem.mesh.distribute import balanced
from parfem.mesh.mesh import Group
from parfem.mesh.refine import refine
from parfem.parallel.collective import largest, total
from tests.mesh.samples import (
    ALONE,
    SHAPES,
    WORLD,
    assert_conforming,
    assert_same_mesh,
    assert_within_parents,
    centres,
    entity_count,
    gathered,
    sample,
    scattered,
    worst_shape,
)


@pytest.mark.parametrize("shape", SHAPES)
def test_refinement_keeps_the_domain_and_is_the_same_on_any_rank_count(shape):
    mesh, serial = scattered(sample(shape)), sample(shape, ALONE)
    measure = serial.measure()
    for spread in (scattered, balanced):
        coarse, mesh, serial = mesh, spread(refine(mesh)), refine(serial)
        assert mesh.total_cells == coarse.total_cells * 2**mesh.dim
        assert sum((-1) ** dim * entity_count(mesh, dim) for dim in range(mesh.dim + 1)) == 1
        assert mesh.measure() == approx(measure, rel=1e-12)
        assert_conforming(mesh)
        assert_within_parents(mesh, coarse)
        assert_same_mesh(mesh, serial)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_groups_of_every_dimension_and_labels_follow(shape):
    mesh = sample(shape)
    for dim in range(mesh.dim + 1):  # all entities of the first cell
        local = np.arange(len(mesh.cell.entities[dim]) if len(mesh.cells) else 0)
        mesh, _ = mesh.with_group(Group(dim, 0 * local, local))
    mesh = mesh.with_labels(first=np.arange(len(mesh.cells)) == 0)
    fine = scattered(refine(scattered(refine(mesh))), seed=1)
    for before, after in zip(mesh.groups[-mesh.dim - 1 :], fine.groups[-mesh.dim - 1 :], strict=True):
        old, new = gathered(WORLD, centres(mesh, before)), gathered(WORLD, centres(fine, after))
        assert len(np.unique(new, axis=0)) == len(new) == len(old) * 4**before.dim
        assert new.mean(axis=0) == approx(old.mean(axis=0))
    assert np.array_equal(np.flatnonzero(fine.labels["first"]), np.sort(fine.groups[-1].cells))


@pytest.mark.parametrize("shape", ["cube", "tetrahedron"])
def test_tetrahedra_do_not_degrade(shape):
    mesh, shapes = balanced(sample(shape)), []
    for _ in range(4):
        shapes.append(worst_shape(mesh))
        mesh = refine(mesh) if len(shapes) < 4 else mesh
    assert min(shapes) == approx(shapes[0]) and shapes[0] > 0


@pytest.mark.parametrize("divisions", [1, 5, 30])
def test_cells_are_spread_evenly(divisions):
    mesh = balanced(sample({**SHAPES["triangle"], "divisions": divisions}))
    assert total(WORLD, len(mesh.cells)) == 2 * divisions**2
    assert largest(WORLD, len(mesh.cells)) <= 1.05 * -(-mesh.total_cells // WORLD.size)
    assert total(WORLD, len(balanced(sample("triangle"), fewest_per_rank=100).cells) > 0) == 1
