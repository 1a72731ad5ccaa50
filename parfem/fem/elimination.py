"""Solves affine equations among a layout's dofs for some of them, which gives u = T x + g with a projection T."""

import ctypes

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import InputError
from parfem.fem.assembly import Matrix, as_vector, multiply
from parfem.fem.equations import AffineConstraints
from parfem.parallel.collective import anywhere, largest
from parfem.parallel.journal import warn
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import PETSc, c_function

# The normals of flat facets at a node stand for that of one smooth wall if they differ by less than 30 degrees. Exact
# directions are the same only if they differ by no more than a mesh file's rounding. Both are ratios of eigenvalues.
SAME_DIRECTION = np.tan(np.radians(15)) ** 2
ROUNDED_ANGLE = 1e-3


class Elimination:
    """An Elimination solves the equations. `offset` is g, and `matrix` is T, or None while T only drops fixed dofs."""

    def __init__(self, layout: Layout, equations: list[AffineConstraints]) -> None:
        self._layout = layout
        self._comm = layout.comm
        self.offset: Array = np.zeros(layout.size)
        self.is_fixed = np.zeros(layout.size, bool)
        self.matrix: Matrix | None = None
        self._fix([item for item in equations if item.dofs.shape[1] == 1])
        general = [item for item in equations if item.dofs.shape[1] > 1]
        for width in sorted({item.dofs.shape[1] for item in general if item.at_nodes}):
            self._project_nodes([item for item in general if item.at_nodes and item.dofs.shape[1] == width])
        uses = np.zeros(layout.size, np.int32)
        for item in sorted(general, key=lambda item: item.is_pointwise):
            if not item.at_nodes:
                self._eliminate(item, uses)

    def compose(self, rows: Array, columns: Array, changes: Array, offsets: Array) -> None:
        """Follows the map so far with u -> u + changes u + offsets, given in blocks with global numbers."""
        layout = self._layout
        rows = rows.astype(PETSc.IntType)
        columns = columns.astype(PETSc.IntType)
        room = self._summed(rows, np.full(rows.shape, float(columns.shape[1])))[: layout.owned].astype(PETSc.IntType)
        counts = np.minimum(room + 1, layout.owned), np.minimum(room, layout.total - layout.owned)
        step = PETSc.Mat().createAIJ(((layout.owned, layout.total),) * 2, nnz=counts, comm=self._comm)
        step.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)  # alike on ranks with and without rows
        own = layout.global_index[: layout.owned, None]
        for i, j, values in ((own, own, np.ones(own.shape)), (rows, columns, changes)):
            if len(i):
                step.setValuesRCV(i, j, values.reshape(len(i), -1), PETSc.InsertMode.ADD_VALUES)
        step.assemble()
        self.offset = multiply(step, self.offset, layout, layout) + self._summed(rows, offsets)
        if self.matrix is None:
            step.diagonalScale(R=as_vector(layout, 1.0 - self.is_fixed))
        self.matrix = step if self.matrix is None else product(step, self.matrix)

    def _fix(self, equations: list[AffineConstraints]) -> None:
        """Applies Dirichlet conditions in their order, and warns where one overrides another with a different value."""
        fixed, layout = self._layout.subset(np.concatenate([np.zeros(0, int), *(e.dofs[:, 0] for e in equations)]))
        values = np.zeros(len(fixed))
        fixed_by = np.full(len(fixed), -1)
        scale = largest(self._comm, max([0.0, *(abs(item.values).max(initial=0) for item in equations)]))
        for number, item in enumerate(equations):
            new = np.full(len(fixed), -np.inf)
            new[np.searchsorted(fixed, item.dofs[:, 0])] = item.values / item.coefficients[:, 0]
            is_set = layout.combine(new, "max") > -np.inf
            overridden = largest(self._comm, fixed_by[is_set & (abs(new - values) > 1e-6 * scale)].max(initial=-1))
            if overridden >= 0:
                warn(
                    f'The supports "{equations[overridden].support}" and "{item.support}" conflict where they meet. '
                    f'The later one, "{item.support}", holds there.'
                )
            values[is_set] = new[is_set]
            fixed_by[is_set] = number
        self.offset[fixed] = values
        self.is_fixed[fixed] = True

    def _without_fixed(self, item: AffineConstraints) -> tuple[Array, Array]:
        """Gives the coefficients and values, scaled to unit rows, once the fixed dofs are known."""
        fixed = self.is_fixed[item.dofs]
        lengths = np.linalg.norm(item.coefficients, axis=1)
        values = item.values - (item.coefficients * fixed * self.offset[item.dofs]).sum(axis=1)
        return item.coefficients * ~fixed / lengths[:, None], values / lengths

    def _project_nodes(self, equations: list[AffineConstraints]) -> None:
        """Makes T remove the directions that a node's exact equations span, and then those that its others add."""
        dofs = np.vstack([item.dofs for item in equations])
        rows = np.vstack([np.column_stack(self._without_fixed(item)) for item in equations])
        is_exact = np.concatenate([np.full(len(item.values), item.is_exact) for item in equations])
        nodes, layout = self._layout.subset(dofs[:, 0])
        node_of = np.searchsorted(nodes, dofs[:, 0])
        width = dofs.shape[1]
        numbers = np.zeros((len(nodes), width), np.int64)
        numbers[node_of] = self._layout.global_index[dofs]
        numbers = layout.combine(numbers, "max")[: layout.owned]
        removed = np.zeros((layout.owned, width, width))
        offsets = np.zeros((layout.owned, width, 1))
        for chosen, least in ((is_exact, (ROUNDED_ANGLE / 2) ** 2), (~is_exact, SAME_DIRECTION)):
            sums = np.zeros((len(nodes), width + 1, width + 1))
            add_at(sums, node_of[chosen], rows[chosen, :, None] * rows[chosen, None])
            sums = layout.combine(sums)[: layout.owned]
            counts = layout.combine(np.bincount(node_of[chosen], minlength=len(nodes)).astype(float))[: layout.owned]
            # These are the normal equations of a least-squares fit, in the directions that are still free.
            free = np.eye(width) - removed
            gram = sums[:, :width, :width]
            eigenvalues, axes = np.linalg.eigh(free @ gram @ free)
            kept = eigenvalues > least * np.maximum(eigenvalues[:, -1:], counts[:, None] / 4)
            inverse = (axes * (kept / np.where(kept, eigenvalues, 1))[:, None]) @ axes.swapaxes(1, 2)
            offsets += inverse @ (sums[:, :width, width:] - gram @ offsets)
            removed += (axes * kept[:, None]) @ axes.swapaxes(1, 2)
        self.compose(numbers, numbers, -removed, offsets[..., 0])

    def _eliminate(self, item: AffineConstraints, uses: Array) -> None:
        """Solves each equation for a dof that only it has. `uses` counts the equations so far that have each dof."""
        coefficients, values = self._without_fixed(item)
        active = abs(coefficients) > 1e-10
        uses += self._layout.combine(np.bincount(item.dofs[active], minlength=len(uses)).astype(np.int32))
        rows = np.flatnonzero(active.any(axis=1))
        dofs = item.dofs[rows]
        coefficients = coefficients[rows]
        values = values[rows]
        usable = abs(coefficients) * (active[rows] & (uses[dofs] == 1))
        if anywhere(self._comm, ~usable.any(axis=1)):
            raise InputError(
                f'The support "{item.support}" lies too close to another for this element. Raise mesh.refine, '
                "or use a continuous element such as taylor-hood."
            )
        chosen = np.arange(len(rows)), usable.argmax(axis=1)
        numbers = self._layout.global_index[dofs]
        pivots = coefficients[chosen][:, None]
        self.compose(numbers[chosen][:, None], numbers, -(coefficients / pivots)[:, None], values[:, None] / pivots)

    def _summed(self, numbers: Array, values: Array) -> Array:
        """Gives the function that the ranks' values at these global numbers add up to."""
        function = np.zeros(self._layout.size)
        vector = as_vector(self._layout, function)
        vector.setValues(numbers.ravel(), values.ravel(), PETSc.InsertMode.ADD_VALUES)
        vector.assemble()
        return self._layout.update_ghosts(function)


def product(left: Matrix, right: Matrix) -> Matrix:
    """Multiplies two matrices. PETSc would keep both factors and its work arrays for as long as the product."""
    result = left.matMult(right)
    c_function("MatProductClear")(ctypes.c_void_p(result.handle))
    return result
