"""Unknowns that lie on no mesh: the free motions q of the reference points of rigid boundaries.

The displacement is u = T x + g + R q. The Constraints T and g fix a rigid boundary, like any Dirichlet
condition, and each column of R moves one boundary. The entries of x on those boundaries are idle, so they store q, as
R q. The system then keeps its size and numbering, and no rank has a dense row.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.errors import SolverError
from parfem.fem.constraints import Constraints
from parfem.fem.problem import Stiffness
from parfem.parallel.collective import largest, total


class BorderedConstraints(Constraints):
    """These constraints let the reference points move in `project`. On matrices they act as `inner` does.

    `shapes` is R, a sparse matrix (dofs, motions). `stiffness` (motions, motions) is what the equations of the motions
    have beside R'AR. Inside, the motions are combined so that R is orthonormal on the fixed dofs. Every call is
    collective.
    """

    def __init__(self, inner: Constraints, shapes: sparse.csc_matrix, stiffness: Array | None = None) -> None:
        vars(self).update(vars(inner))
        self.inner = inner
        self._given = shapes, stiffness
        self.count = shapes.shape[1]
        owned = self.layout.owned
        on_fixed = sparse.diags(inner.is_fixed[:owned].astype(float), shape=(owned, owned)) @ shapes[:owned]
        gram = total(self.comm, (on_fixed.T @ on_fixed).toarray())
        sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        if np.linalg.eigvalsh(gram / np.outer(sizes, sizes))[0] < 1e-12:
            raise SolverError(
                "A rigid boundary has too few dofs to tell its free motions apart. Raise mesh.refine, and check that "
                "no later support holds the same facets."
            )
        # Different boundaries share no fixed dof, so this mixes only the motions of each one.
        self._to_given = np.triu(np.linalg.inv(np.linalg.cholesky(gram).T))
        self.shapes = (shapes @ sparse.csc_matrix(self._to_given)).tocsc()
        # W (owned dofs, motions), with W'R = I
        self.dual_basis = (on_fixed @ sparse.csc_matrix(self._to_given)).tocsc()
        given = np.zeros((self.count, self.count)) if stiffness is None else stiffness
        self.stiffness = self._to_given.T @ given @ self._to_given

    def around(self, inner: Constraints) -> "BorderedConstraints":
        """Returns the same motions with other inner constraints, which must fix the same dofs of the boundaries."""
        return BorderedConstraints(inner, *self._given)

    def amounts(self, function: Array) -> Array:
        """Returns the q that a function stores, or that each column does. Ghosts may be left out."""
        return total(self.comm, self.dual_basis.T @ function[: self.layout.owned])

    def given_amounts(self, displacement: Array) -> Array:
        """Returns the q of u = T x + g + R q, for the columns of R as they were given."""
        return self._to_given @ self.amounts(displacement - self.offset)

    def project(self, function: Array, transposed: bool = False) -> Array:
        if transposed:
            owned = self.layout.owned
            work = total(self.comm, self.shapes.T @ np.pad(function[:owned], (0, self.layout.size - owned)))
            border = self.layout.with_ghosts(self.dual_basis @ work)
        else:
            border = self.shapes @ self.amounts(function)
        return self.inner.project(function, transposed) + border

    @cached_property
    def bodies(self) -> Array:
        """Returns the number of the body that each motion moves."""
        entries = self.shapes.tocoo()
        bodies = np.zeros(self.count, np.int64)
        bodies[entries.col] = self.space.body[entries.row]
        return largest(self.comm, bodies)


def inner_constraints(constraints: Constraints) -> Constraints:
    """Returns the constraints that fix every rigid boundary."""
    return constraints.inner if isinstance(constraints, BorderedConstraints) else constraints


def with_rigid_boundaries_fixed(stiffness: Stiffness) -> Stiffness:
    """Returns the stiffness that matrices and multigrid see, in which no rigid boundary can move."""
    inner = inner_constraints(stiffness.constraints)
    return stiffness if inner is stiffness.constraints else replace(stiffness, constraints=inner)
