"""The eigenvalue problem B x = mu A x among the functions that the supports allow. A is a stiffness."""

from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form, as_vector, assemble
from parfem.fem.constraints import Constraints
from parfem.fem.problem import Problem, Stiffness
from parfem.fem.solving import Inverse
from parfem.parallel.collective import total
from parfem.solvers.eigen import Map
from parfem.solvers.storage import assemble_restricted


class FormMatrix:
    """Multiplies this rank's own dofs by a symmetric form. One of scalars acts on each component of a vector."""

    def __init__(self, form: Form, components: int = 1, sign: float = 1.0) -> None:
        space = form.test
        self._layout = space.layout
        self._components = components
        self._sign = sign
        is_scalar = space.block == 1
        self._matrix = assemble(form) if is_scalar else assemble_restricted(Stiffness(form, Constraints(space, [])))

    def __call__(self, function: Array) -> Array:
        parts = np.ascontiguousarray(function.reshape(-1, self._components).T)
        products = np.empty_like(parts)
        for part, product in zip(parts, products, strict=True):
            self._matrix.mult(as_vector(self._layout, part), as_vector(self._layout, product))
        return np.multiply(products.T, self._sign, order="C").ravel()


class Pencil:
    """A Pencil has the operations on A and B that the eigensolvers need. Every call is collective.

    A function is an array of this rank's own dofs, and several are the rows of one. The pressure stays inside
    `inverse`, so it has no modes of its own. The functions `left_out` are modes that are known and orthonormal in B,
    such as rigid-body modes; all results are orthogonal to them.
    """

    def __init__(self, problem: Problem, inverse: Inverse, b: FormMatrix, left_out: Array | None = None) -> None:
        self.problem = problem
        self.inverse = inverse
        self.b = b
        self.layout = problem.stiffness.space.layout
        self.comm = self.layout.comm
        self.solves = 0  # and uses of the preconditioner
        self._left_out = np.zeros((0, self.layout.owned)) if left_out is None else left_out
        self._inertia = each(b, self._left_out)
        self._random = np.random.default_rng(self.comm.rank)

    def solve(self, load: Array) -> Array:
        """Gives the inverse of A times the load."""
        self.solves += 1
        return self.deflated(self.inverse.solve(self.layout.with_ghosts(load))[0][: self.layout.owned])

    def precondition(self, load: Array) -> Array:
        self.solves += 1
        return self.deflated(self.inverse.precondition(self.layout.with_ghosts(load))[0][: self.layout.owned])

    def estimate(self, load: Array) -> Array:
        """Gives the inverse of A times the load, to about a hundredth."""
        self.solves += 1
        return self.deflated(self.inverse.estimate(self.layout.with_ghosts(load))[0][: self.layout.owned])

    def deflated(self, function: Array) -> Array:
        """Returns the part of a function that is orthogonal in B to the modes that are left out."""
        if not len(self._left_out):
            return function
        return function - total(self.comm, self._inertia @ function) @ self._left_out

    def random(self) -> Array:
        """Gives a function with a share of every mode."""
        noise = self.layout.with_ghosts(self._random.standard_normal(self.layout.owned))
        return self.deflated(self.problem.stiffness.constraints.project(noise)[: self.layout.owned])

    def products(self, left: Array, right: Array) -> Array:
        """Gives the dot product of each row on the left with each on the right."""
        return total(self.comm, left @ right.T)

    def norms(self, rows: Array) -> Array:
        return np.sqrt(total(self.comm, np.einsum("ki,ki->k", rows, rows)))


def each(operator: Map, rows: Array, results: Array | None = None) -> Array:
    """Applies the operator to each row, and stores what it gives in `results` if there are any."""
    results = np.empty_like(rows) if results is None else results
    for row, result in zip(rows, results, strict=True):
        result[:] = operator(row)
    return results


@dataclass(frozen=True, eq=False)
class Pairs:
    """These are eigenvalues mu in descending order, with their vectors as rows and their relative residuals."""

    values: Array
    vectors: Array
    residuals: Array
    is_complete: bool = True  # or else the search ended before it had all that were wanted, or all that exist

    def __getitem__(self, chosen: Array | slice) -> "Pairs":
        return Pairs(self.values[chosen], self.vectors[chosen], self.residuals[chosen], self.is_complete)
