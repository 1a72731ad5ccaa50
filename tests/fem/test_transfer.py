import numpy as np
import pytest
from pytest import approx

from parfem.fem.assembly import multiply
from parfem.fem.elements.element import vector
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.fem.fields import Field
from parfem.fem.locate import Located
from parfem.fem.space import Space
from parfem.fem.transfer import interpolation, prolong
from parfem.mesh.distribute import migrate
from parfem.mesh.refine import refine
from tests.fem.meshes import CELLS, unit_box


def values_at(space, function, points):
    return Located(space.mesh, points).evaluate(Field(("x",) * space.mesh.dim, space.values(function), 2))


@pytest.mark.parametrize("cell", CELLS)
def test_a_function_is_the_same_on_finer_levels_wherever_their_cells_go(comm, cell):
    coarse, random = unit_box(comm, cell, 2), np.random.default_rng(comm.rank)
    fine = refine(coarse)
    fine = migrate(fine, random.integers(comm.size, size=len(fine.cells)))
    source = Space(coarse, vector(linear(coarse.cell)))
    u = source.layout.with_ghosts(random.standard_normal(source.layout.owned))
    points = np.random.default_rng(1).random((30, coarse.dim))
    for mesh, scalar in [(fine, linear), (fine, quadratic), (coarse, quadratic)]:
        target = Space(mesh, vector(scalar(mesh.cell)))
        v = multiply(interpolation(source, target), u, source.layout, target.layout)
        assert v == approx(prolong(source, u, target))
        assert values_at(target, v, points) == approx(values_at(source, u, points))


@pytest.mark.parametrize("cell", CELLS)
def test_points_are_found_inside_and_on_the_boundary_only(comm, cell):
    mesh = unit_box(comm, cell)
    space = Space(mesh, vector(linear(mesh.cell)))
    points = np.vstack([np.random.default_rng(2).random((20, mesh.dim)), np.eye(mesh.dim), np.full(mesh.dim, 1.1)])
    values = values_at(space, space.interpolate(lambda at: at.x), points)
    assert values[:-1] == approx(points[:-1]) and np.isnan(values[-1]).all()
