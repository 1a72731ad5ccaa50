"""Supports as linear equations for the unknowns, solved as u = T x + g.

T is a projection, so the constrained system keeps its size and numbering. Most supports fix single unknowns, and T is
then diagonal and never formed.
"""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import InputError
from parfem.fem.assembly import Matrix, as_vector, multiply
from parfem.fem.points import on_group
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Group
from parfem.parallel.collective import anywhere, largest, total
from parfem.parallel.journal import warn
from parfem.parallel.runtime import PETSc, c_function

# Directions at a node that differ by less than 30 degrees stand for one direction on a smooth boundary.
SAME_DIRECTION = np.tan(np.radians(15)) ** 2


@dataclass(frozen=True, eq=False)
class Equations:
    """Row by row, the sum of coefficients * u[unknowns] is the value. Every rank has the same list of these.

    If `at_nodes`, the unknowns of a row lie on one entity, and rows that share an unknown list the same ones in the
    same order. Otherwise each row needs an unknown that no other row has.
    """

    support: str  # the name under which the reaction is reported
    unknowns: Array  # (rows, width)
    coefficients: Array
    values: Array
    at_nodes: bool = True
    is_pointwise: bool = False  # such rows may use an unknown that an equation on a facet determines

    @classmethod
    def fixing(cls, support: str, parts: list[tuple[Array, Array]]) -> "Equations":
        """From pairs of unknowns and their values."""
        unknowns = np.concatenate([np.zeros(0, np.int32), *(item.ravel() for item, _ in parts)])
        values = np.concatenate([[], *(np.broadcast_to(value, item.shape).ravel() for item, value in parts)])
        return cls(support, unknowns[:, None], np.ones((len(unknowns), 1)), values)

    @classmethod
    def joining(cls, support: str, width: int, parts: Sequence[tuple[Array, ...]], **kind: bool) -> "Equations":
        """From triples of unknowns (..., width), their coefficients, and values (...)."""
        unknowns = [np.zeros((0, width), np.int32), *(item.reshape(-1, width) for item, _, _ in parts)]
        factors = [np.zeros((0, width)), *(np.broadcast_to(c, item.shape).reshape(-1, width) for item, c, _ in parts)]
        values = [np.zeros(0), *(np.broadcast_to(value, item.shape[:-1]).ravel() for item, _, value in parts)]
        return cls(support, np.vstack(unknowns), np.vstack(factors), np.concatenate(values), **kind)

    @classmethod
    def at_vertices(cls, support: str, space: Space, group: Group, component: int, values: Function) -> "Equations":
        """A nonconforming component has no unknown at a vertex, so its value there in one cell is prescribed."""
        rows = [
            (space.unknowns(at.cells), space.element.values(at).dense()[:, 0, component], values(at)[:, 0])
            for at in on_group(space.mesh, group, 0)
        ]
        return cls.joining(support, space.element.size, rows, at_nodes=False, is_pointwise=True)

    def residual(self, function: Array) -> Array:
        """The left sides, for one function or several as columns."""
        return np.einsum("rw,rw...->r...", self.coefficients, function[self.unknowns])


class Constraints:
    """Where supports disagree about an unknown, the later one wins."""

    def __init__(self, space: Space, equations: list[Equations]) -> None:
        self.space, self.layout, self.comm = space, space.layout, space.mesh.comm
        self.equations = [self._simplified(item) for item in equations if anywhere(self.comm, len(item.values))]
        self.offset: Array = np.zeros(self.layout.size)  # g
        self.is_fixed = np.zeros(self.layout.size, bool)
        self.ties: Matrix | None = None  # T, unless it is diagonal
        self._fix([item for item in self.equations if item.unknowns.shape[1] == 1])
        general = [item for item in self.equations if item.unknowns.shape[1] > 1]
        for width in sorted({item.unknowns.shape[1] for item in general if item.at_nodes}):
            self._project_nodes([item for item in general if item.at_nodes and item.unknowns.shape[1] == width])
        taken = np.zeros(self.layout.size, np.int32)
        for item in sorted(general, key=lambda item: item.is_pointwise):
            if not item.at_nodes:
                self._eliminate(item, taken)

    @cached_property
    def cells(self) -> Array:
        """Those with an unknown that a support acts on."""
        held = np.concatenate([np.zeros(0, np.int32), *(item.unknowns.ravel() for item in self.equations)])
        return self.space.cells_touching(self.layout.subset(held)[0])

    @cached_property
    def is_sliding(self) -> Array:
        """For each unknown, whether its node is held in an oblique direction."""
        marks = np.zeros(self.layout.size, np.int32)
        for item in self.equations:
            marks[item.unknowns] |= item.at_nodes and item.unknowns.shape[1] > 1
        return self.layout.combine(marks) > 0

    def project(self, function: Array, transposed: bool = False) -> Array:
        """T times the function."""
        if self.ties is None:
            return np.where(self.is_fixed, 0.0, function)
        return multiply(self.ties, function, self.layout, self.layout, transposed)

    def drop_fixed(self, matrix: Matrix) -> Matrix:
        """In place, leaves only the diagonal in the rows and columns of the fixed unknowns."""
        diagonal, free = matrix.getDiagonal(), as_vector(self.layout, 1.0 - self.is_fixed)
        matrix.diagonalScale(free, free)
        matrix.setDiagonal(diagonal)
        return matrix

    def restrict(self, matrix: Matrix) -> Matrix:
        """T'AT, with the old diagonal in the constrained directions. The given matrix is used up.

        With ties, this takes several times the matrix's memory; links.py does without, where there is a form.
        """
        if self.ties is None:
            return self.drop_fixed(matrix)
        diagonal, rest = matrix.getDiagonal(), self.ties.copy()
        rest.shift(-1.0)
        diagonal.sqrtabs()
        rest.diagonalScale(L=diagonal)
        result = matrix.ptap(self.ties)
        result.axpy(1.0, rest.transposeMatMult(rest))
        matrix.destroy()
        return result

    def restrict_columns(self, matrix: Matrix) -> Matrix:
        if self.ties is not None:
            return _product(matrix, self.ties)
        matrix.diagonalScale(R=as_vector(self.layout, 1.0 - self.is_fixed))
        return matrix

    def restrict_rows(self, matrix: Matrix) -> Matrix:
        """For an interpolation into this space."""
        if self.ties is not None:
            return _product(self.ties, matrix)
        matrix.diagonalScale(L=as_vector(self.layout, 1.0 - self.is_fixed))
        return matrix

    def reactions(self, residual: Array, motions: Array) -> dict[str, Array]:
        """The work of each support's forces, which together are the residual, on motions given as columns."""
        shares = self._multipliers(residual - self.project(residual, transposed=True))
        work = {item.support: np.zeros(motions.shape[1]) for item in self.equations}
        for item in self.equations:
            work[item.support] += item.residual(shares) @ item.residual(motions)
        return {support: total(self.comm, value) for support, value in work.items()}

    def _multipliers(self, forces: Array) -> Array:
        """Solves C'C y = forces by conjugate gradients, in one step where supports fix single unknowns."""

        def spread(rows: list[Array]) -> Array:
            result = np.zeros(self.layout.size)
            for item, values in zip(self.equations, rows, strict=True):
                add_at(result, item.unknowns, item.coefficients * values)
            return self.layout.combine(result)

        def dot(a: Array, b: Array) -> float:
            return total(self.comm, a[: self.layout.owned] @ b[: self.layout.owned])

        diagonal = spread([item.coefficients for item in self.equations])
        weights = np.divide(1, diagonal, np.zeros_like(diagonal), where=diagonal > 1e-20)
        solution, direction = np.zeros_like(forces), weights * forces
        first = size = dot(direction, forces)
        for _ in range(200):
            if size <= 1e-20 * first:
                break
            image = spread([item.residual(direction)[:, None] for item in self.equations])
            step = size / dot(direction, image)
            solution, forces = solution + step * direction, forces - step * image
            size, previous = dot(weights * forces, forces), size
            direction = weights * forces + size / previous * direction
        return solution

    def _simplified(self, item: Equations) -> Equations:
        """As fixed unknowns, if every row has one unknown that matters."""
        sizes = abs(item.coefficients)
        if sizes.shape[1] == 1 or anywhere(self.comm, (sizes > 1e-10 * sizes.max(axis=1)[:, None]).sum(axis=1) > 1):
            return item
        chosen = np.arange(len(sizes)), sizes.argmax(axis=1)
        return Equations.fixing(item.support, [(item.unknowns[chosen], item.values / item.coefficients[chosen])])

    def _fix(self, equations: list[Equations]) -> None:
        held, layout = self.layout.subset(np.concatenate([np.zeros(0, int), *(e.unknowns[:, 0] for e in equations)]))
        values, holder = np.zeros(len(held)), np.full(len(held), -1)
        scale = largest(self.comm, max([0.0, *(abs(item.values).max(initial=0) for item in equations)]))
        for number, item in enumerate(equations):
            new = np.full(len(held), -np.inf)
            new[np.searchsorted(held, item.unknowns[:, 0])] = item.values / item.coefficients[:, 0]
            mine = layout.combine(new, "max") > -np.inf
            rival = largest(self.comm, holder[mine & (abs(new - values) > 1e-6 * scale)].max(initial=-1))
            if rival >= 0:
                warn(
                    f'The supports "{equations[rival].support}" and "{item.support}" conflict where they meet. '
                    f'The later one, "{item.support}", holds there.'
                )
            values[mine], holder[mine] = new[mine], number
        self.offset[held], self.is_fixed[held] = values, True

    def _without_fixed(self, item: Equations) -> tuple[Array, Array]:
        """The coefficients and values, scaled to unit rows, once the fixed unknowns are known."""
        fixed, lengths = self.is_fixed[item.unknowns], np.linalg.norm(item.coefficients, axis=1)
        values = item.values - (item.coefficients * fixed * self.offset[item.unknowns]).sum(axis=1)
        return item.coefficients * ~fixed / lengths[:, None], values / lengths

    def _project_nodes(self, equations: list[Equations]) -> None:
        """At each node, T removes the directions that its equations span."""
        unknowns = np.vstack([item.unknowns for item in equations])
        directions, values = map(np.concatenate, zip(*map(self._without_fixed, equations), strict=True))
        nodes, layout = self.layout.subset(unknowns[:, 0])
        places, width = np.searchsorted(nodes, unknowns[:, 0]), unknowns.shape[1]
        sums, names = np.zeros((len(nodes), width + 1, width + 1)), np.zeros((len(nodes), width), np.int64)
        rows = np.column_stack([directions, values])
        add_at(sums, places, rows[:, :, None] * rows[:, None])
        names[places] = self.layout.global_index[unknowns]
        counts = layout.combine(np.bincount(places, minlength=len(nodes)).astype(float))[: layout.owned, None]
        sums, names = layout.combine(sums)[: layout.owned], layout.combine(names, "max")[: layout.owned]
        sizes, axes = np.linalg.eigh(sums[:, :width, :width])
        kept = sizes > SAME_DIRECTION * np.maximum(sizes[:, -1:], counts / 4)
        removed = (axes * kept[:, None]) @ axes.swapaxes(1, 2)
        offsets = (axes * (kept / np.where(kept, sizes, 1))[:, None]) @ axes.swapaxes(1, 2) @ sums[:, :width, width:]
        self._compose(names, names, -removed, offsets[..., 0])

    def _eliminate(self, item: Equations, taken: Array) -> None:
        """Each equation determines one unknown that only it has, from its others."""
        coefficients, values = self._without_fixed(item)
        active = abs(coefficients) > 1e-10
        taken += self.layout.combine(np.bincount(item.unknowns[active], minlength=len(taken)).astype(np.int32))
        rows = np.flatnonzero(active.any(axis=1))
        unknowns, coefficients, values = item.unknowns[rows], coefficients[rows], values[rows]
        usable = abs(coefficients) * (active[rows] & (taken[unknowns] == 1))
        if anywhere(self.comm, ~usable.any(axis=1)):
            raise InputError(
                f'The support "{item.support}" lies too close to another for this element. Raise mesh.refine, '
                "or use a continuous element such as taylor-hood."
            )
        chosen = np.arange(len(rows)), usable.argmax(axis=1)
        names, pivots = self.layout.global_index[unknowns], coefficients[chosen][:, None]
        self._compose(names[chosen][:, None], names, -(coefficients / pivots)[:, None], values[:, None] / pivots)

    def _compose(self, rows: Array, columns: Array, changes: Array, offsets: Array) -> None:
        """Follows the map so far with u -> u + changes u + offsets, given in blocks with global numbers."""
        layout = self.layout
        rows, columns = rows.astype(PETSc.IntType), columns.astype(PETSc.IntType)
        room = self._summed(rows, np.full(rows.shape, float(columns.shape[1])))[: layout.owned].astype(PETSc.IntType)
        counts = np.minimum(room + 1, layout.owned), np.minimum(room, layout.total - layout.owned)
        step = PETSc.Mat().createAIJ(((layout.owned, layout.total),) * 2, nnz=counts, comm=self.comm)
        step.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)  # alike on ranks with and without rows
        own = layout.global_index[: layout.owned, None]
        for i, j, values in ((own, own, np.ones(own.shape)), (rows, columns, changes)):
            if len(i):
                step.setValuesRCV(i, j, values.reshape(len(i), -1), PETSc.InsertMode.ADD_VALUES)
        step.assemble()
        self.offset = multiply(step, self.offset, layout, layout) + self._summed(rows, offsets)
        self.ties = self.restrict_columns(step)

    def _summed(self, names: Array, values: Array) -> Array:
        """The function that the ranks' values at these global numbers add up to."""
        function = np.zeros(self.layout.size)
        vector = as_vector(self.layout, function)
        vector.setValues(names.ravel(), values.ravel(), PETSc.InsertMode.ADD_VALUES)
        vector.assemble()
        return self.layout.update_ghosts(function)


def _product(left: Matrix, right: Matrix) -> Matrix:
    """PETSc would keep both factors and its work arrays for as long as the product."""
    product = left.matMult(right)
    c_function("MatProductClear")(ctypes.c_void_p(product.handle))
    return product
