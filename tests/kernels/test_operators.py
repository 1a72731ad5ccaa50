"""Each kind of kernel against the matrix that NumPy and PETSc assemble from the same form."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

import parfem
from parfem.fem.assembly import Form, as_vector, assemble, mass
from parfem.fem.constraints import AffineConstraints, Constraints
from parfem.fem.elements.element import vector
from parfem.fem.elements.incomplete import linear_with_bubble, quadratic_with_bubble, serendipity
from parfem.fem.elements.lagrange import constant, crouzeix_raviart, cubic, linear, quadratic
from parfem.fem.elements.unmapped import discontinuous_linear
from parfem.fem.operators import integrate
from parfem.fem.space import Space
from parfem.fem.symmetric import context_of, with_entries
from parfem.fem.terms import Integrand, Product, Term
from parfem.kernels import matrix as kernel_matrix
from parfem.kernels.cell_matrices import with_compiled_matrices
from parfem.kernels.coupling import in_one_pass, matrix_free_coupling
from parfem.kernels.matrix import matrix_free
from parfem.kernels.polynomial import Polynomials
from parfem.kernels.tables import gradient_factors, gradient_table
from parfem.mesh.cells import HEXAHEDRON
from parfem.mesh.quadrature import gauss
from parfem.parallel import compiled
from parfem.parallel.runtime import PETSc
from parfem.solvers import storage
from tests.cases import CUBE, changed
from tests.fem.meshes import unit_box
from tests.fem.test_constraint_blocks import product_of_whole_matrices, random_supports

pytestmark = pytest.mark.skipif(not shutil.which(os.environ.get("CC", "cc").split()[0]), reason="needs a C compiler")


def box(comm, cell, divisions=3, curved=False):
    """A curved box has affine cells too, if they are simplices."""
    mesh = unit_box(comm, cell, divisions)
    if not curved:
        return mesh
    middles = mesh.cell.linear(mesh.cell.quadratic_nodes[len(mesh.cell.vertices) :]) @ mesh.corners(slice(None))
    bulge = 0.01 * np.sin(9 * middles[..., ::-1]) * (middles[..., :1] > 0.55)
    return replace(mesh, midnodes=middles + bulge)


def of_cells(points):
    return 1 + points.indices[:, None] % 5


def of_points(points):
    return 1 + points.x[..., 0] ** 2


def elasticity(space, mu=of_cells, projection=None):
    dim, element = space.mesh.dim, space.element
    entries = np.eye(dim * dim).reshape(dim, dim, -1)
    strain, trace = (entries + entries.swapaxes(0, 1)).reshape(dim * dim, -1) / 2, np.trace(entries)[None]
    products = (Product(mu, strain, strain), Product(lambda points: 3.0, trace, trace, projection))
    return Form(space, space, 2 * (element.degree - space.mesh.cell.is_simplex), Integrand(element, element, products))


def tangent(space, is_symmetric):
    """A full matrix at each point, as at finite strain."""
    same = np.eye(space.mesh.dim**2)
    waves = np.arange(same.size).reshape(same.shape)

    def moduli(points):
        result = np.sin(of_points(points)[..., None, None] * waves)
        return 20 * same + result + is_symmetric * result.swapaxes(2, 3)

    return replace(elasticity(space), integrand=Integrand(space.element, space.element, (Product(moduli, same, same),)))


def random_vector(matrix, side=0, seed=0):
    result = matrix.createVecs()[side]
    result.array[:] = np.random.default_rng([seed, matrix.comm.rank]).normal(size=result.local_size)
    return result


def assert_close(ours, expected, tolerance=1e-11):
    assert (ours - expected).norm() <= tolerance * expected.norm()


def assert_same_operator(form, constraints):
    ours, expected = matrix_free(form, constraints), product_of_whole_matrices(form, constraints)
    x, start, result = (random_vector(expected, seed=seed) for seed in range(3))
    ours.multAdd(x, start, result)
    assert_close(result, start + expected * x)
    assert_close(with_entries(ours) * x, expected * x)
    if constraints.matrix is None:
        assert_close(ours.getDiagonal(), expected.getDiagonal())
    return ours, expected


@pytest.mark.parametrize(
    ("cell", "element", "curved"),
    [
        ("triangle", quadratic, True),
        ("triangle", cubic, False),
        ("triangle", crouzeix_raviart, False),
        ("triangle", lambda cell: quadratic_with_bubble(), False),
        ("quadrilateral", quadratic, True),
        ("quadrilateral", lambda cell: serendipity(), False),
        ("tetrahedron", quadratic, True),
        ("tetrahedron", cubic, False),
        ("tetrahedron", linear_with_bubble, False),
        ("hexahedron", quadratic, False),
    ],
)
def test_stiffness_of_each_element(comm, cell, element, curved):
    mesh = box(comm, cell, 3 if cell in ("triangle", "quadrilateral") else 2, curved)
    space = Space(mesh, vector(element(mesh.cell)))
    assert_same_operator(elasticity(space), Constraints(space, []))


def test_hexahedra_are_sum_factorised():
    element, rule = quadratic(HEXAHEDRON), gauss(HEXAHEDRON, 4)
    products = sum(np.count_nonzero(abs(factor) > 1e-10) for factor in gradient_factors(element, rule))
    assert products < gradient_table(element, rule).size / 5


@pytest.mark.parametrize(
    ("cell", "form"),
    [
        ("triangle", lambda space: elasticity(space, of_points, constant(space.mesh.cell))),
        ("quadrilateral", lambda space: elasticity(space, projection=discontinuous_linear(space.mesh.cell))),
        ("triangle", lambda space: tangent(space, is_symmetric=False)),
        ("tetrahedron", lambda space: tangent(space, is_symmetric=True)),
    ],
)
def test_each_kind_of_coefficient(comm, cell, form):
    mesh = box(comm, cell, 2)
    space = Space(mesh, vector(quadratic(mesh.cell)))
    form = form(space)
    _, expected = assert_same_operator(form, Constraints(space, []))
    x = random_vector(expected)
    assert_close(assemble(with_compiled_matrices(form)) * x, expected * x)


@pytest.mark.parametrize("divisions", [1, 4])  # with one, some of three ranks own nothing
@pytest.mark.parametrize("seed", range(3))
def test_supports_ties_and_springs(comm, divisions, seed):
    mesh = box(comm, "triangle", divisions)
    space = Space(mesh, vector(quadratic(mesh.cell)))

    def spring(points):
        values = space.element.values(points)
        return integrate(points, (7.0, values, values))

    form = replace(elasticity(space), terms=(Term(mesh, mesh.exterior, 4, spring),))
    assert_same_operator(form, random_supports(space, np.random.default_rng([seed, comm.rank])))


def clamped(space):
    """Holds the nodes of the side x = 0."""
    x = space.interpolate(lambda points: points.x[..., [0] * space.block])
    return Constraints(space, [AffineConstraints.fixing("left", [(np.flatnonzero(x < 1e-9), 0.0)])])


@pytest.mark.parametrize(
    ("cell", "pressure", "curved"),
    [("tetrahedron", linear, False), ("triangle", linear, True), ("quadrilateral", discontinuous_linear, False)],
)
def test_coupling_and_saddle_point(comm, cell, pressure, curved):
    mesh = box(comm, cell, 2, curved)
    space, pressures = Space(mesh, vector(quadratic(mesh.cell))), Space(mesh, pressure(mesh.cell))
    divergence = Product(of_cells, np.eye(1), np.eye(mesh.dim).reshape(1, -1))
    form = elasticity(space)
    mixed = Form(pressures, space, form.degree, Integrand(pressures.element, space.element, (divergence,)))
    constraints, corner = clamped(space), assemble(mass(pressures))
    stiffnesses = (matrix_free(form, constraints), product_of_whole_matrices(form, constraints))
    couplings = [constraints.restrict_columns(item) for item in (matrix_free_coupling(mixed), assemble(mixed))]
    u, p = (random_vector(couplings[1], side) for side in range(2))
    for stiffness, coupling in zip(stiffnesses, couplings, strict=True):
        stiffness.diagonalScale(u, u)
        coupling.diagonalScale(p, u)
    assert_close(couplings[0] * u, couplings[1] * u)
    assert_close(with_entries(couplings[0]) * u, couplings[1] * u)
    ours, gradient = u.duplicate(), u.duplicate()
    couplings[0].multTranspose(p, ours)
    couplings[1].multTranspose(p, gradient)
    assert_close(ours, gradient)

    def joined(*parts):
        entries = np.concatenate([part.array for part in parts])
        return PETSc.Vec().createWithArray(entries, (len(entries), PETSc.DECIDE), comm=comm)

    expected = joined(stiffnesses[1] * u + gradient, couplings[1] * u + corner * p)
    assert_close(in_one_pass(stiffnesses[0], couplings[0], corner) * joined(u, p), expected)


@pytest.mark.parametrize("units", [1e-40, 1, 1e40])  # beyond the range of single precision
def test_polynomial_in_single_precision(comm, units):
    mesh = box(comm, "triangle")
    space = Space(mesh, vector(quadratic(mesh.cell)))
    form = elasticity(space)
    scaled = [
        replace(item, coefficient=lambda points, item=item: units * item.coefficient(points))
        for item in form.integrand.products
    ]
    form = replace(form, integrand=replace(form.integrand, products=tuple(scaled)))
    ours, expected = assert_same_operator(form, clamped(space))
    inverses = np.linalg.inv(context_of(ours).block_diagonal())

    def jacobi(load):
        return as_vector(space.layout, (inverses @ load.array.reshape(-1, 2, 1)).ravel())

    load, result = random_vector(expected) * units, random_vector(expected)
    load.array[context_of(ours).fixed] = 0
    Polynomials(context_of(ours)).apply([(0.5, 0.0), (0.7, 0.2)], load, result)
    first = 0.5 * jacobi(load)
    assert_close(result, 1.2 * first + 0.7 * jacobi(load - expected * first), 1e-5)


@pytest.mark.parametrize(("kind", "poisson"), [("elasticity", 0.3), ("elasticity", 0.4999), ("hyperelasticity", 0.499)])
def test_answers_are_the_same_with_kernels_and_without_a_compiler(monkeypatch, tmp_path, kind, poisson):
    settings = {"model__type": kind, "model__element": "p2" if poisson < 0.4 else "taylor-hood"}
    case = changed(CUBE, material__poisson=poisson, solver__method="multigrid", solver__tolerance=1e-9, **settings)
    monkeypatch.setattr(storage, "FEWEST_FOR_KERNELS", 0)
    products = []
    multiply = kernel_matrix.MatrixFree.multiply
    monkeypatch.setattr(kernel_matrix.MatrixFree, "multiply", lambda *given: products.append(multiply(*given)))
    with_kernels = parfem.solve(case).summary["compliance"]
    assert products

    products.clear()
    monkeypatch.setenv("CC", "false")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    compiled.local_library.cache_clear()
    try:
        assert parfem.solve(case).summary["compliance"] == pytest.approx(with_kernels, rel=1e-7)
    finally:
        compiled.local_library.cache_clear()
    assert not products
