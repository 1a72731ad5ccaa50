"""The integrals that a form is a sum of: over the cells, or over a group's facets, edges or points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element
from parfem.fem.kinematics import gradient_operator
from parfem.fem.operators import Coefficient, Operator, integrate
from parfem.fem.points import Points, in_cells, on_group
from parfem.mesh.mesh import Group, Mesh


@dataclass(frozen=True, eq=False)
class Product:
    """A Product is the integrand coefficient * (test @ v) . (trial @ u).

    `test` and `trial` are constant matrices (rows, components). They act on a scalar function's value, and on a vector
    function's gradient, with the components of `gradient_operator`.

    The coefficient may also be a matrix, (cells, points or 1, rows of test, rows of trial). With a `projection`, both
    sides are first projected in L2, cell by cell, onto that discontinuous scalar element.
    """

    coefficient: Callable[[Points], Coefficient]
    test: Array
    trial: Array
    projection: Element | None = None


@dataclass(frozen=True, eq=False)
class Integrand:
    """An Integrand is a cell integral written as a sum of products, so that it can also be applied without a matrix."""

    test: Element
    trial: Element
    products: tuple[Product, ...]

    def __call__(self, points: Points) -> Array:
        """Gives the cell matrices (cells, test dofs, trial dofs)."""
        test = _value_or_gradient(self.test, points)
        trial = test if self.trial is self.test else _value_or_gradient(self.trial, points)
        terms: list[tuple[Coefficient, Operator, Operator]] = []
        for product in self.products:
            coefficient = product.coefficient(points)
            if np.any(coefficient) or not terms:
                left = _projected(product, test.map(product.test), points)
                is_square = trial is test and product.trial is product.test
                right = left if is_square else _projected(product, trial.map(product.trial), points)
                is_matrix = np.ndim(coefficient) == 4
                terms.append(
                    (1.0, left, right.map(np.asarray(coefficient))) if is_matrix else (coefficient, left, right)
                )
        return integrate(points, *terms)


def _projected(product: Product, operator: Operator, points: Points) -> Operator:
    return operator if product.projection is None else operator.projected(points, product.projection.values(points))


def _value_or_gradient(element: Element, points: Points) -> Operator:
    return element.values(points) if element.components == 1 else gradient_operator(element, points)


@dataclass(frozen=True, eq=False)
class Term:
    """A Term is an integral over a group's facets, edges or points, or over all cells if there is no group.

    `matrices` gives (cells, test dofs, trial dofs) at Gauss points of the degree. Its dofs are those of the cell that
    each facet belongs to, so a term changes no matrix's pattern.
    """

    mesh: Mesh
    group: Group | None
    degree: int
    matrices: Callable[[Points], Array]
    restrains: bool = False  # it resists rigid-body modes, as a spring or a foundation does

    def chunks(self) -> Iterator[Points]:
        if self.group is None:
            return in_cells(self.mesh, self.degree, width=64)
        return on_group(self.mesh, self.group, self.degree)

    def added_to(self, matrices: Array, points: Points) -> Array:
        """Gives the sum of a chunk's cell matrices and this term's."""
        cells = points.indices
        if self.group is None:
            parts = [(part.indices, self.matrices(part)) for part in in_cells(self.mesh, self.degree, cells, width=64)]
        else:
            is_touched = self._is_touched[cells]
            if not is_touched.any():
                return matrices
            within = np.isin(self.group.cells, cells[is_touched])
            members = self.group.with_members(self.group.cells[within], self.group.local[within])
            parts = [(part.indices, self.matrices(part)) for part in on_group(self.mesh, members, self.degree)]
        result = np.array(np.broadcast_to(matrices, (len(cells), *matrices.shape[1:])))
        order = np.argsort(cells)
        for part_cells, values in parts:
            result[order[np.searchsorted(cells, part_cells, sorter=order)]] += values
        return result

    @cached_property
    def _is_touched(self) -> Array:
        assert self.group is not None
        return np.bincount(self.group.cells, minlength=len(self.mesh.cells)) > 0
