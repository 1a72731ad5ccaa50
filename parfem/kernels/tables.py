"""An element's tables as products of sparse matrices, and the C statements that multiply by them.

A table takes a cell's nodal values to values or reference gradients at the quadrature points. On quadrilaterals and
hexahedra its factors act along one axis each, which is sum factorisation.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import product

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Scalar
from parfem.mesh.polynomials import Polynomials
from parfem.mesh.quadrature import Rule

# The elements' coefficients have twelve decimals, so a smaller entry stands for zero.
_ROUND_OFF = 1e-10


def gradient_table(element: Scalar, rule: Rule) -> Array:
    """Returns (dim * points, nodes): row j * points + q holds the derivatives along reference axis j at point q."""
    return np.concatenate(rule.reference_gradients(element.basis).swapaxes(0, 1))


def gradient_factors(element: Scalar, rule: Rule) -> list[Array]:
    """Returns matrices that, applied in turn, act as the gradient table in the fewest operations."""
    table = gradient_table(element, rule)
    factors = _simplex_factors(element, rule) if element.cell.is_simplex else _tensor_factors(element, rule)
    if factors and _operations(factors) < _operations([table]):
        whole = reduce(np.matmul, reversed(factors))
        if whole.shape == table.shape and np.allclose(whole, table, rtol=0, atol=_ROUND_OFF):
            return factors
    return [table]


def multiplication(factors: Sequence[Array]) -> str:
    """Returns C statements that set `out` to the factors, applied in turn, times `in`."""
    statements = []
    names = [f"in[{column}]" for column in range(factors[0].shape[1])]
    for stage, factor in enumerate(factors):
        statements += [f"const V t{stage}_{i} = {combination(row, names)};" for i, row in enumerate(factor)]
        names = [f"t{stage}_{i}" for i in range(len(factor))]
    statements += [f"out[{i}] = {name};" for i, name in enumerate(names)]
    return "\n".join(statements)


def combination(weights: Iterable[float], names: Iterable[str]) -> str:
    """Returns the C expression of a weighted sum, without its zero terms."""
    terms = []
    for weight, name in zip(weights, names, strict=True):
        if abs(weight) > _ROUND_OFF:
            factor = "" if abs(abs(weight) - 1) < 1e-15 else f"(real){float(abs(weight))!r} * "
            terms.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
    return " ".join(terms) or "(V){0}"


def _operations(factors: Sequence[Array]) -> int:
    return sum(np.count_nonzero(abs(factor) > _ROUND_OFF) for factor in factors)


def _simplex_factors(element: Scalar, rule: Rule) -> list[Array]:
    """Returns factors that find the gradient at the few nodes of one degree less, and interpolate it from them."""
    dim = element.cell.dim
    lower = Polynomials.complete(dim, element.degree - 1)
    nodes = lower.exponents / max(element.degree - 1, 1)
    interpolation = lower.dual_to(nodes)(rule.points)
    return [gradient_table(element, Rule(nodes)), np.kron(np.eye(dim), interpolation)]


def _tensor_factors(element: Scalar, rule: Rule) -> list[Array]:
    """Returns the factors of sum factorisation, or none if the element and the rule do not allow it.

    Values go to the points along one axis after another, and are then differentiated along each line of points.
    """
    dim = element.cell.dim
    nodes = np.unique(element.functionals.rule.points.round(14))
    points = np.unique(rule.points)
    if len(points) ** dim != len(rule.points) or not element.degree < len(nodes) <= len(points):
        return []
    interpolation = _lagrange(nodes, points)
    factors = [element.basis(np.array(list(product(nodes, repeat=dim))))]
    factors += [_along(len(points) ** axis, interpolation, len(nodes) ** (dim - 1 - axis)) for axis in range(dim)]
    derivative = _collocation_derivative(points)
    derivatives = [_along(len(points) ** axis, derivative, len(points) ** (dim - 1 - axis)) for axis in range(dim)]
    return [*factors, np.vstack(derivatives)]


def _along(before: int, matrix: Array, after: int) -> Array:
    return np.kron(np.eye(before), np.kron(matrix, np.eye(after)))


def _lagrange(nodes: Array, points: Array) -> Array:
    """Returns (points, nodes): the values of the Lagrange polynomials of the nodes on a line."""
    return np.vander(points - 0.5, len(nodes)) @ np.linalg.inv(np.vander(nodes - 0.5))


def _collocation_derivative(points: Array) -> Array:
    """Returns (points, points): the derivatives of the points' own Lagrange polynomials."""
    powers = np.vander(points - 0.5, increasing=True)
    return powers @ np.diag(np.arange(1.0, len(points)), 1) @ np.linalg.inv(powers)
