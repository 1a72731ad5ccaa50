"""Oblique and periodic constraints applied cell by cell, against PETSc's product of the whole matrices."""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from parfem.fem.assembly import Form, as_vector, assemble
from parfem.fem.constraint_blocks import constraint_blocks
from parfem.fem.constraints import AffineConstraints, Constraints
from parfem.fem.elements.element import Stacked, vector
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.fem.space import Space
from parfem.fem.symmetric import assemble_symmetric, with_entries
from parfem.parallel.runtime import PETSc
from tests.fem.meshes import CELLS, unit_box

ELEMENTS = [
    lambda cell: vector(linear(cell)),
    lambda cell: vector(quadratic(cell)),
    lambda cell: Stacked(quadratic(cell), linear(cell)),
]
STORAGES = [assemble_symmetric, assemble, partial(assemble, blocked=True)]


def product_of_whole_matrices(form, constraints):
    """T'AT, with the diagonal of A in the constrained directions."""
    matrix = assemble(form)
    if constraints.matrix is None:
        return constraints.drop_fixed(matrix)
    roots, rest = matrix.getDiagonal(), constraints.matrix.copy()
    roots.sqrtabs()
    rest.shift(-1.0)
    rest.diagonalScale(L=roots)
    result = matrix.ptap(constraints.matrix)
    result.axpy(1.0, rest.transposeMatMult(rest))
    return result


def random_supports(space, generator):
    """Fixed dofs, oblique directions at nodes, and an equation across a cell, whose dofs leave that cell."""
    nodes, block = np.arange(space.nodes.layout.size), space.block
    last = np.arange(len(space.mesh.cells))[-1:][: space.mesh.comm.rank == 0]
    is_spared = np.zeros(len(nodes), bool)
    is_spared[space.nodes.cell_nodes[last, :2]] = True
    nodes = nodes[~space.nodes.layout.combine(is_spared)]
    fixed, sliding = (nodes[generator.random(len(nodes)) < 0.15] for _ in range(2))
    equations = [AffineConstraints.fixing("fixed", [(fixed * block, 0.0)])]
    if block > 1:
        directions = generator.normal(size=(len(sliding), block))
        rows = [(sliding[:, None] * block + np.arange(block), directions, 0.0)]
        equations.append(AffineConstraints.joining("sliding", block, rows))
    rows = [(space.cell_dofs(last), generator.uniform(1, 2, space.element.size), 0.0)]
    return Constraints(
        space, [*equations, AffineConstraints.joining("point", space.element.size, rows, at_nodes=False)]
    )


@settings(max_examples=60)
@given(
    st.sampled_from(CELLS),
    st.integers(1, 3),  # with one division, some of three ranks own nothing
    st.sampled_from(ELEMENTS),
    st.sampled_from(STORAGES),
    st.booleans(),
    st.integers(0, 99),
)
def test_the_blocks_give_the_restricted_matrix(comm, cell, divisions, element, storage, has_compiler, seed):
    mesh, generator = unit_box(comm, cell, divisions), np.random.default_rng([seed, comm.rank])
    space = Space(mesh, element(mesh.cell))
    matrices = generator.normal(size=(len(mesh.cells), space.element.size, space.element.size))
    matrices = matrices @ matrices.swapaxes(1, 2) + (storage is not assemble_symmetric) * np.triu(matrices, 1)
    form, constraints = Form(space, space, 40, lambda points: matrices[points.cells]), random_supports(space, generator)
    expected = product_of_whole_matrices(form, constraints)
    with nullcontext() if has_compiler else patch("parfem.fem.loops.compiled_loops", lambda comm: None):
        matrix = constraints.drop_fixed(storage(form, pair_blocks=constraint_blocks(constraints, form)))

    x = as_vector(space.layout, generator.normal(size=space.layout.owned))
    assert (matrix * x - expected * x).norm() < 1e-12 * (expected * x).norm()
    difference = with_entries(matrix)
    difference.axpy(-1.0, expected, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    assert difference.norm() < 1e-12 * expected.norm()
