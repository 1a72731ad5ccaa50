"""Linear maps from a cell's dofs to values at its points, and the integrals of their products.

An operator is a few geometric factors times a fixed table wherever possible. On affine cells the matrices of a whole
chunk are then one matrix product.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.points import Points

Coefficient = float | Array  # a number, or (cells, points or 1)
NO_FACTORS = np.ones((1, 1, 1))  # the factors of an operator that is the same in all cells


@dataclass(frozen=True, eq=False)
class Operator:
    """An Operator maps each cell's dofs to values at its points, as an array (cells, points, components, dofs).

    Its entry [c, q, m, n] is the sum over s of factors[c, q, s] * table[s, q, m, n]. Without factors, the table is the
    operator itself, with one entry for each cell.
    """

    table: Array
    factors: Array | None = None

    def dense(self) -> Array:
        """Returns the operator as an array. Its first axis has length 1 if it is the same in all cells."""
        if self.factors is None or self.factors is NO_FACTORS:
            return self.table
        size, points, *rest = self.table.shape
        if self.factors.shape[1] == 1:
            return (self.factors[:, 0] @ self.table.reshape(size, -1)).reshape(-1, points, *rest)
        product = self.factors.swapaxes(0, 1) @ self.table.reshape(size, points, -1).swapaxes(0, 1)
        return product.swapaxes(0, 1).reshape(-1, points, *rest)

    def __call__(self, dofs: Array) -> Array:
        """Returns the values (cells, points, components) of the function with these dofs, (cells, dofs)."""
        if self.factors is None:
            return (self.table @ dofs[:, None, :, None])[..., 0]
        terms = (self.table.reshape(-1, self.table.shape[3]) @ dofs.T).reshape(*self.table.shape[:3], -1)
        if self.factors is NO_FACTORS:
            return terms[0].transpose(2, 0, 1)
        return (terms * self.factors.T[:, :, None]).sum(axis=0).transpose(2, 0, 1)

    def map(self, matrix: Array) -> "Operator":
        """Multiplies the components by a matrix: a constant one, or (cells, points or 1, rows, components)."""
        return Operator(matrix @ self.table, self.factors) if matrix.ndim == 2 else Operator(matrix @ self.dense())

    def __getitem__(self, components: slice | list[int]) -> "Operator":
        return Operator(self.table[:, :, components], self.factors)

    def __add__(self, other: "Operator") -> "Operator":
        if self.factors is other.factors:
            return Operator(self.table + other.table, self.factors)
        return Operator(self.dense() + other.dense())

    def __sub__(self, other: "Operator") -> "Operator":
        return self + Operator(-other.table, other.factors)

    def placed(self, positions: Array, size: int) -> "Operator":
        """Returns this as an operator on `size` dofs, among which its own have these positions."""
        table = np.zeros((*self.table.shape[:3], size))
        table[..., positions] = self.table
        return Operator(table, self.factors)

    def projected(self, points: Points, onto: "Operator") -> "Operator":
        """Returns each component's L2 projection, cell by cell, onto the span of a scalar operator."""
        keeps_factors = points.has_uniform_measure and onto.factors is NO_FACTORS and _is_constant(self.factors)
        table = self.table if keeps_factors else self.dense()
        basis = onto.dense()[:, :, 0]
        weighted = (basis * (points.rule.weights if keeps_factors else points.dx)[..., None]).swapaxes(1, 2)
        moments = weighted @ table.reshape(*table.shape[:2], -1)
        projection = basis @ (np.linalg.inv(weighted @ basis) @ moments)
        return Operator(projection.reshape(-1, *table.shape[1:]), self.factors if keeps_factors else None)


def stack(operators: Sequence[Operator]) -> Operator:
    """Returns the operator with the components of several operators on the same dofs, one after the other."""
    if operators[0].factors is not None and all(item.factors is operators[0].factors for item in operators):
        return Operator(np.concatenate([item.table for item in operators], axis=2), operators[0].factors)
    tables = [item.dense() for item in operators]
    cells = max(map(len, tables))
    return Operator(np.concatenate([np.broadcast_to(table, (cells, *table.shape[1:])) for table in tables], axis=2))


def integrate(points: Points, *terms: tuple[Coefficient, Operator, Operator]) -> Array:
    """Returns the cell matrices (cells, test dofs, trial dofs) of a sum of integrals of coefficient * test . trial."""
    parts = []
    merged: dict[tuple[int, int], tuple[Operator, Operator, Array]] = {}
    for coefficient, test, trial in terms:
        constant = np.ndim(coefficient) == 0 or np.shape(coefficient)[1] == 1
        if not (constant and points.has_uniform_measure and _is_constant(test.factors) and _is_constant(trial.factors)):
            parts.append(_integrate_densely(points.dx * coefficient, test, trial))
            continue
        table = np.tensordot(test.table * points.rule.weights[:, None, None], trial.table, ((1, 2), (1, 2)))
        if np.ndim(coefficient):
            parts.append(_from_table(points.scale * coefficient, test, trial, table))
        else:
            key = id(test.factors), id(trial.factors)
            merged[key] = test, trial, coefficient * table + (merged[key][2] if key in merged else 0)
    parts += [_from_table(points.scale, *term) for term in merged.values()]
    return sum(parts[1:], parts[0])


def integrate_values(points: Points, values: Array, test: Operator) -> Array:
    """Returns the cell vectors (cells, dofs) of the integral of values . test.

    The values are (cells, points, components).
    """
    weighted = np.broadcast_to(values * points.dx[..., None], (points.count, *test.table.shape[1:3]))
    if test.factors is None:
        return (weighted.reshape(points.count, 1, -1) @ _rows(test.table))[:, 0]
    terms = test.factors.swapaxes(1, 2)[..., None] * weighted[:, None]
    return terms.reshape(points.count, -1) @ test.table.reshape(-1, test.table.shape[3])


def _is_constant(factors: Array | None) -> bool:
    return factors is not None and factors.shape[1] == 1


def _rows(table: Array) -> Array:
    return table.reshape(len(table), -1, table.shape[3])


def _from_table(scale: Array, test: Operator, trial: Operator, table: Array) -> Array:
    """Returns cell matrices from reference integrals (test factors, test dofs, trial factors, trial dofs)."""
    assert test.factors is not None and trial.factors is not None
    left = test.factors[:, 0].T * scale.T
    right = trial.factors[:, 0].T
    table = table.swapaxes(1, 2)
    if test.factors is trial.factors and len(left) > 1:  # each product of two factors then stands twice
        i, j = np.triu_indices(len(left))
        products = left[i] * right[j]
        table = table[i, j] + table[j, i] * (i != j)[:, None, None]
    else:
        products = (left[:, None] * right).reshape(-1, len(scale))
        table = table.reshape(-1, *table.shape[2:])
    return (products.T @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])


def _integrate_densely(weights: Array, test: Operator, trial: Operator) -> Array:
    left = test.dense()
    right = left if trial is test else trial.dense()
    return _rows(left * weights[:, :, None, None]).swapaxes(1, 2) @ _rows(right)
