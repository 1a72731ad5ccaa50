"""Bilinear forms, and their assembly from cell matrices into PETSc matrices."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from parfem.arrays import Array
from parfem.fem.border import Border, FarEntries, NodePairBlocks
from parfem.fem.insertion import insert_cells
from parfem.fem.loops import Entries, Nodes, Rectangle, Rows, loops_for
from parfem.fem.operators import Coefficient, integrate
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Space
from parfem.fem.terms import Integrand, Product, Term
from parfem.parallel.collective import together
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import PETSc

Matrix: TypeAlias = PETSc.Mat
Vector: TypeAlias = PETSc.Vec
Storage = TypeVar("Storage", bound=Entries)


@dataclass(frozen=True, eq=False)
class Form:
    """A Form is a bilinear form: an integral over the cells, plus any further terms, such as springs.

    `integrand` gives the cell matrices (cells, test dofs, trial dofs) at Gauss points of the degree. If it is an
    Integrand, the form can be applied without a matrix.
    """

    test: Space
    trial: Space
    degree: int
    integrand: Callable[[Points], Array]
    terms: tuple[Term, ...] = ()

    def matrices(self, points: Points) -> Array:
        """Gives the matrices of a chunk of cells, with what the further terms add to them."""
        result = self.integrand(points)
        for term in self.terms:
            result = term.added_to(result, points)
        return result

    def chunks(self, cells: Array | None = None) -> Iterator[Points]:
        """Yields the form's quadrature points in these cells, or in all, a chunk of cells at a time."""
        elements = self.test.element, self.trial.element
        width = 2 * max(element.size * element.components for element in elements)
        return in_cells(self.test.mesh, self.degree, cells, width)

    def cell_matrices(self) -> Iterator[tuple[Array | slice, Array]]:
        """Yields each chunk's cells, and their matrices (cells, test dofs, trial dofs)."""
        return ((points.cells, self.matrices(points)) for points in self.chunks())

    def apply(self, function: Array, cells: Array | None = None, transposed: bool = False) -> Array:
        """Returns the matrix times a function (dofs, ...), without assembling it. Collective.

        If `cells` is given, only those contribute.
        """
        source, target = (self.test, self.trial) if transposed else (self.trial, self.test)

        def vectors(points: Points) -> Array:
            matrices = self.matrices(points).swapaxes(1, 2) if transposed else self.matrices(points)
            return np.einsum("cij,cj...->ci...", matrices, function[source.cell_dofs(points.cells)])

        return target.sum_cells(self.chunks(cells), vectors, function.shape[1:])


def mass(space: Space, weight: Callable[[Points], Coefficient] = lambda points: 1.0, extra_degree: int = 0) -> Form:
    """Returns the form of the weighted mass matrix, the integral of weight * u . v."""

    def matrices(points: Points) -> Array:
        values = space.element.values(points)
        return integrate(points, (weight(points), values, values))

    # The centre alone misses the volume of a distorted hexahedron.
    least_degree = 0 if space.mesh.cell.is_simplex else space.mesh.dim - 1
    identity = np.eye(1)
    scalar = Integrand(space.element, space.element, (Product(weight, identity, identity),))
    degree = max(2 * space.element.degree, least_degree) + extra_degree
    return Form(space, space, degree, scalar if space.element.components == 1 else matrices)


def assemble(form: Form, blocked: bool = False, pair_blocks: NodePairBlocks | None = None) -> Matrix:
    """Returns the form's matrix, with the pair blocks added. Collective.

    With `blocked`, a square form on nodes with several dofs gets block storage, which multiplies faster.
    """
    test = form.test
    trial = form.trial
    blocked = blocked and test is trial and test.block > 1
    loops = (
        None if blocked else loops_for(test.mesh.comm, len(test.mesh.cells) * test.element.size * trial.element.size)
    )
    if loops is None:
        return insert_cells(test, trial, form.cell_matrices(), blocked, pair_blocks)
    near, far = add_up(form, partial(Rectangle, loops), pair_blocks)
    return from_parts(test, trial, near.by_dofs(), far.by_dofs(test.layout.owned))


def add_up(
    form: Form, storage: Callable[[Space, Space, list[Nodes]], Storage], pair_blocks: NodePairBlocks | None
) -> tuple[Storage, FarEntries]:
    """Assembles this rank's rows, and returns their entries in its own columns ("near") and in others' ("far")."""
    test = form.test
    trial = form.trial
    border = Border(test, trial, pair_blocks)
    rows = test.nodes.cell_nodes
    columns = trial.nodes.cell_nodes
    near = storage(test, trial, [(rows, columns), *border.arrived])
    with together(test.mesh.comm):
        for cells, matrices in form.cell_matrices():
            near.add((rows[cells], columns[cells]), matrices)
            border.keep(cells, matrices)
    arrived, far = border.exchange()
    for nodes, matrices in zip(border.arrived, arrived, strict=True):
        near.add(nodes, matrices)
    return near, far


def from_parts(test: Space, trial: Space, near: Rows, far: Rows) -> Matrix:
    """Returns the AIJ matrix with these near and far entries, whose arrays it takes over. Collective.

    The columns ascend in each row; the near ones are local, and the far ones global.
    """
    parts = [(i.astype(PETSc.IntType, copy=False), j.astype(PETSc.IntType, copy=False), v) for i, j, v in (near, far)]
    comm = test.mesh.comm
    sizes = [(space.layout.owned, space.layout.total) for space in (test, trial)]
    return PETSc.Mat().createAIJWithArrays(sizes, parts if comm.size > 1 else parts[0], (test.block, trial.block), comm)


def as_vector(layout: Layout, function: Array) -> Vector:
    """Returns a PETSc vector that shares its memory with the owned part of the function."""
    return PETSc.Vec().createWithArray(function[: layout.owned], (layout.owned, layout.total), comm=layout.comm)


def multiply(matrix: Matrix, function: Array, source: Layout, target: Layout, transposed: bool = False) -> Array:
    """Returns the matrix times a function in the source layout, in the target layout with ghosts. Collective."""
    result = np.zeros(target.size)
    product = matrix.multTranspose if transposed else matrix.mult
    product(as_vector(source, np.ascontiguousarray(function)), as_vector(target, result))
    return target.update_ghosts(result)
