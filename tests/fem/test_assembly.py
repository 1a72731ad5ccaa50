import numpy as np
import pytest
from pytest import approx

from parfem.fem.assembly import Form, assemble, mass, multiply
from parfem.fem.elements.element import Stacked, vector
from parfem.fem.elements.lagrange import constant, crouzeix_raviart, linear, quadratic
from parfem.fem.operators import Operator, integrate
from parfem.fem.points import in_cells, on_group
from parfem.fem.space import Space
from parfem.parallel.collective import total
from tests.fem.meshes import CELLS, unit_box


def laplacian(space):
    def matrices(points):
        gradient = space.element.gradient(points)
        return integrate(points, (1.0, gradient, gradient))

    return Form(space, space, 2 * space.element.degree + 1, matrices)


def energy(matrix, test, v, trial, u):
    owned = test.layout.owned
    return total(test.mesh.comm, v[:owned] @ multiply(matrix, u, trial.layout, test.layout)[:owned])


@pytest.mark.parametrize("blocked", [False, True])
@pytest.mark.parametrize("scalar", [linear, quadratic])
@pytest.mark.parametrize("cell", CELLS)
def test_matrices_integrate_linear_functions_exactly(comm, cell, scalar, blocked):
    mesh = unit_box(comm, cell)
    space = Space(mesh, vector(scalar(mesh.cell)))
    slopes = np.random.default_rng(0).standard_normal((mesh.dim, mesh.dim))
    u, x = (space.interpolate(lambda points, a=a: points.x @ a.T) for a in (slopes, np.eye(mesh.dim)))
    assert energy(assemble(laplacian(space), blocked), space, u, space, u) == approx(np.square(slopes).sum())
    assert energy(assemble(mass(space, extra_degree=2), blocked), space, x, space, x) == approx(mesh.dim / 3)


@pytest.mark.parametrize("divisions", [1, 4])
def test_assembled_and_unassembled_forms_agree(comm, divisions):
    """With one division, some of three ranks own nothing."""
    mesh = unit_box(comm, "triangle", divisions)
    space = Space(mesh, Stacked(crouzeix_raviart(mesh.cell), linear(mesh.cell)))
    pressures = Space(mesh, constant(mesh.cell))

    def divergence(points):
        trace = space.element.gradient(points).map(np.eye(2).reshape(1, 4))
        return integrate(points, (1.0, pressures.element.values(points), trace))

    u = space.layout.with_ghosts(np.random.default_rng(comm.rank).standard_normal(space.layout.owned))
    for form in (laplacian(space), Form(pressures, space, 0, divergence)):
        assert multiply(assemble(form), u, space.layout, form.test.layout) == approx(form.apply(u))


def test_preallocation_is_tight(comm):
    mesh = unit_box(comm, "triangle", 24)
    info = assemble(laplacian(Space(mesh, vector(quadratic(mesh.cell)))), blocked=True).getInfo(info=3)
    assert info["mallocs"] == 0 and info["nz_allocated"] <= (1 + 0.1 * (comm.size > 1)) * info["nz_used"]


def test_tables_give_the_same_matrices_as_quadrature(comm):
    mesh = unit_box(comm, "tetrahedron")
    for points in in_cells(mesh, 2):
        gradient = vector(quadratic(mesh.cell)).gradient(points)
        dense, weights = Operator(gradient.dense()), 1 + points.x[:, :1, 0]
        assert np.allclose(integrate(points, (weights, gradient, gradient)), integrate(points, (weights, dense, dense)))


@pytest.mark.parametrize("cell", CELLS)
def test_normals_obey_the_divergence_theorem(comm, cell):
    mesh = unit_box(comm, cell)
    flux = sum(((at.x**2 * at.normal).sum(axis=2) * at.dx).sum() for at in on_group(mesh, mesh.exterior, 4))
    assert total(comm, float(flux)) == approx(mesh.dim)
