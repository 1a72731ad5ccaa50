"""Dirichlet, slip and periodic boundary conditions, as one affine map u = T x + g in global numbers.

T is a projection, so the constrained system keeps its size and numbering. Most supports fix single dofs, and T is then
diagonal and never formed.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.assembly import Matrix, as_vector, multiply
from parfem.fem.elimination import SAME_DIRECTION, Elimination, product
from parfem.fem.equations import AffineConstraints, PeriodicConstraints
from parfem.fem.periodic import Roots
from parfem.fem.space import Space
from parfem.parallel.collective import anywhere, total
from parfem.parallel.layout import Layout

__all__ = ["SAME_DIRECTION", "Constraints", "AffineConstraints"]
_MOST_STEPS = 200  # for the multipliers; one is enough where supports fix single dofs


class Constraints:
    """Constraints are a space's boundary conditions, solved as u = T x + g.

    `offset` is g, and `matrix` is T, or None if that is diagonal. Where supports disagree, the later one wins.
    """

    def __init__(
        self, space: Space, equations: list[AffineConstraints], periodic: Sequence[PeriodicConstraints] = ()
    ) -> None:
        self.space = space
        self.layout = space.layout
        self.comm = space.mesh.comm
        self.equations = [self._simplified(item) for item in equations if anywhere(self.comm, len(item.values))]
        self.periodic = periodic
        self._roots = roots = Roots(self.layout, periodic)
        solved = Elimination(roots.layout, [roots.folded(item) for item in self.equations])
        self.offset: Array = solved.offset
        self.is_fixed: Array = solved.is_fixed
        if roots.local_roots is not None:
            own = self.layout.global_index[: self.layout.owned]
            dependent = np.flatnonzero(roots.numbers[: len(own)] != own)
            pairs = np.column_stack([own[dependent], roots.numbers[dependent]])
            solved.compose(pairs[:, :1], pairs, np.tile([-1.0, 1.0], (len(dependent), 1)), roots.shifts[dependent])
            self.offset = self.layout.with_ghosts(solved.offset[: len(own)])
            self.is_fixed = solved.is_fixed[roots.local_roots]
        self.matrix: Matrix | None = solved.matrix

    @cached_property
    def cells(self) -> Array:
        """Returns the cells that have a constrained dof."""
        constrained = [np.zeros(0, np.int32), *(item.dofs.ravel() for item in self.equations)]
        constrained += [item.dofs for item in self.periodic]
        return self.space.cells_touching(self.layout.subset(np.concatenate(constrained))[0])

    @cached_property
    def shares_dofs(self) -> bool:
        """Says whether two supports act on one dof, so that the residual alone can't tell their reactions apart."""
        supports = np.zeros(self.layout.size, np.int32)
        for name in dict.fromkeys(item.support for item in self.equations):
            is_constrained = np.zeros(self.layout.size, bool)
            for item in self.equations:
                is_constrained[item.dofs] |= item.support == name and item.at_nodes
            supports += self.layout.combine(is_constrained)
        for sides in self.periodic:
            supports[sides.dofs] += 1
        return anywhere(self.comm, supports > 1)

    @cached_property
    def is_sliding(self) -> Array:
        """Says for each dof whether its node is constrained in an oblique direction."""
        marks = np.zeros(self.layout.size, np.int32)
        for item in self.equations:
            marks[item.dofs] |= item.at_nodes and item.dofs.shape[1] > 1
        return self.layout.combine(marks) > 0

    def project(self, function: Array, transposed: bool = False) -> Array:
        """Multiplies the function by T."""
        if self.matrix is None:
            return np.where(self.is_fixed, 0.0, function)
        return multiply(self.matrix, function, self.layout, self.layout, transposed)

    def drop_fixed(self, matrix: Matrix) -> Matrix:
        """Leaves only the diagonal in the rows and columns of the fixed dofs, in place."""
        diagonal = matrix.getDiagonal()
        free = as_vector(self.layout, 1.0 - self.is_fixed)
        matrix.diagonalScale(free, free)
        matrix.setDiagonal(diagonal)
        return matrix

    def restrict_columns(self, matrix: Matrix) -> Matrix:
        """Returns the matrix times T. It may change the given matrix."""
        if self.matrix is not None:
            return product(matrix, self.matrix)
        matrix.diagonalScale(R=as_vector(self.layout, 1.0 - self.is_fixed))
        return matrix

    def restrict_rows(self, matrix: Matrix) -> Matrix:
        """Multiplies an interpolation into this space by T."""
        if self.matrix is not None:
            return product(self.matrix, matrix)
        matrix.diagonalScale(L=as_vector(self.layout, 1.0 - self.is_fixed))
        return matrix

    def reactions(self, residual: Array, motions: Array, guesses: Mapping[str, Array] = {}) -> dict[str, Array]:
        """Gives the work of each support's forces, which add up to the residual, on `motions` (dofs, count).

        `guesses` has, for any support, the nodal forces of the tractions on its own facets. Where supports share a
        dof, each gets its guess and an equal part of what is left. Periodic sides are left to `periodic_forces`.
        """
        work = {item.support: np.zeros(motions.shape[1]) for item in self.equations}
        for item, multipliers in zip(self.equations, self._multipliers(residual, guesses), strict=True):
            work[item.support] += multipliers @ item.left_side(motions)
        return {support: total(self.comm, value) for support, value in work.items()}

    def periodic_forces(self, residual: Array, guesses: Mapping[str, Array] = {}) -> Array:
        """Gives the nodal forces that periodic sides exert: what the other supports leave of the residual."""
        of_supports = _spread(self.layout, self.equations, self._multipliers(residual, guesses))
        return residual - self.project(residual, transposed=True) - of_supports

    def _multipliers(self, residual: Array, guesses: Mapping[str, Array]) -> list[Array]:
        """Returns the Lagrange multipliers of the equations' rows C.

        They are the nearest to the guesses for which C' times them is the force of the constraints.
        """
        starts = [self._guessed(item, guesses.get(item.support)) for item in self.equations]
        forces = residual - self.project(residual, transposed=True)
        if guesses:
            forces = forces - _spread(self.layout, self.equations, starts)
        folded = [self._roots.folded(item) for item in self.equations]
        potential = _least_squares(self._roots.layout, folded, self._roots.summed(forces))
        return [start + item.left_side(potential) for start, item in zip(starts, folded, strict=True)]

    def _guessed(self, item: AffineConstraints, forces: Array | None) -> Array:
        """Returns the multipliers that guessed nodal forces suggest, or zeros without a guess."""
        if forces is None or not item.at_nodes:
            return np.zeros(len(item.values))
        squares = np.bincount(item.dofs[:, 0], np.square(item.coefficients).sum(axis=1), self.layout.size)
        return item.left_side(forces) / self.layout.combine(squares.astype(float))[item.dofs[:, 0]]

    def _simplified(self, item: AffineConstraints) -> AffineConstraints:
        """Gives the equations as Dirichlet conditions, if every row has only one dof that matters."""
        sizes = abs(item.coefficients)
        if sizes.shape[1] == 1 or anywhere(self.comm, (sizes > 1e-10 * sizes.max(axis=1)[:, None]).sum(axis=1) > 1):
            return item
        chosen = np.arange(len(sizes)), sizes.argmax(axis=1)
        return AffineConstraints.fixing(item.support, [(item.dofs[chosen], item.values / item.coefficients[chosen])])


def _spread(layout: Layout, equations: list[AffineConstraints], multipliers: list[Array]) -> Array:
    """Gives C' times the multipliers, where C has the rows of the equations."""
    result = np.zeros(layout.size)
    for item, values in zip(equations, multipliers, strict=True):
        add_at(result, item.dofs, item.coefficients * values[:, None])
    return layout.combine(result)


def _least_squares(layout: Layout, equations: list[AffineConstraints], forces: Array) -> Array:
    """Solves C'C y = forces by conjugate gradients.

    Round-off in the forces lies outside the range of C'. The iteration diverges once it gets there, so its best
    step counts.
    """

    def dot(a: Array, b: Array) -> float:
        return total(layout.comm, a[: layout.owned] @ b[: layout.owned])

    diagonal = np.zeros(layout.size)
    for item in equations:
        add_at(diagonal, item.dofs, np.square(item.coefficients))
    weights = np.divide(1, layout.combine(diagonal), np.zeros_like(diagonal), where=diagonal > 1e-20)
    solution = np.zeros_like(forces)
    direction = weights * forces
    first = least = size = dot(direction, forces)
    best = solution
    for _ in range(_MOST_STEPS):
        if size <= 1e-20 * first or size > 1e6 * least:
            break
        image = _spread(layout, equations, [item.left_side(direction) for item in equations])
        if not (curvature := dot(direction, image)) > 1e-14 * size:  # only round-off is left, outside the range of C'
            break
        solution = solution + size / curvature * direction
        forces = forces - size / curvature * image
        previous = size
        size = dot(weights * forces, forces)
        direction = weights * forces + size / previous * direction
        if size < least:
            least = size
            best = solution
    return best
