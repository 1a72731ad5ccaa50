from math import factorial, prod

import numpy as np
import pytest
from pytest import approx

from parfem.mesh.cells import CELLS
from parfem.mesh.quadrature import gauss, on_entity


@pytest.mark.parametrize("cell", CELLS[1:], ids=str)
def test_rules_are_exact_to_their_degree(cell):
    for degree in range(9):
        rule, span = gauss(cell, degree), cell.span(degree)
        exact = [
            prod(map(factorial, powers)) / factorial(sum(powers) + cell.dim)
            if cell.is_simplex
            else 1 / prod(powers + 1)
            for powers in span.exponents
        ]
        assert rule.weights @ rule.values(span) == approx(exact, rel=1e-11)
        assert rule.weights.min() > 0


@pytest.mark.parametrize("cell", CELLS[1:], ids=str)
def test_facet_rules_satisfy_the_divergence_theorem(cell):
    span, inside, flux = cell.span(2), gauss(cell, 2), 0
    for local in range(len(cell.entities[cell.dim - 1])):
        rule = on_entity(cell, cell.dim - 1, local, gauss(cell.entity_cell(cell.dim - 1), 2))
        stretch = np.sqrt(np.linalg.det(rule.tangents.T @ rule.tangents))
        flux += np.outer(rule.normal / np.linalg.norm(rule.normal), stretch * rule.weights @ rule.values(span))
        assert cell.dim == 1 or np.linalg.det(np.column_stack([rule.normal, rule.tangents])) > 0
    assert flux == approx(np.tensordot(inside.weights, inside.reference_gradients(span), 1))


@pytest.mark.parametrize("cell", CELLS[1:], ids=str)
def test_shape_functions_are_nodal(cell):
    assert cell.linear(cell.vertices) == approx(np.eye(len(cell.vertices)))
    assert cell.quadratic(cell.quadratic_nodes) == approx(np.eye(len(cell.quadratic_nodes)))
