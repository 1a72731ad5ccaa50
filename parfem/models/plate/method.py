"""A method for a plate or a beam: an element for the deflection and the rotation, and the terms of its energy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element
from parfem.fem.operators import Coefficient, Operator, integrate, integrate_values
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.mesh.mesh import Mesh
from parfem.models.plate.section import CURVATURES, MULTIPLICITIES, TRACES, Section, column
from parfem.models.plate.supports import Support

Square = tuple[Coefficient, Operator]  # stands for the integral of coefficient * |operator u|^2
CellDofs = Callable[[Points], Array]  # gives a function's dofs in a chunk of cells: (cells, dofs of the element)


class Method(ABC):
    """A Method gives an element's cell matrices and forces. Twice its energy is a weighted sum of squared strains."""

    element: Element  # its components are the deflection and the rotations
    degree: int  # of the products in the energy
    follows_curves = False  # or else its cells are straight
    has_multigrid = False
    has_bubbles = False  # it is quadratic, with a bubble for each rotation as its last two dofs

    def __init__(self, section: Section) -> None:
        self.section = section
        self.cell = section.cell

    @property
    @abstractmethod
    def elements(self) -> dict[str, Element]:
        """Gives the elements by the name under which their dofs are counted."""

    @abstractmethod
    def rotation_gradient(self, points: Points) -> Operator:
        """Returns the operator from a cell's dofs to the gradient of the rotation, with dim * dim components."""

    def shear_terms(self, points: Points) -> list[Square]:
        return []

    def advise(self, mesh: Mesh, sizes: Array) -> None:  # noqa: B027
        """Warns if the method misleads on this mesh, whose cells will have these diameters."""

    def prepare(self, mesh: Mesh, supports: Sequence[Support]) -> Mesh:
        """Gives the mesh as the element takes it. Collective."""
        return mesh if self.follows_curves else mesh.straightened()

    def bending_terms(self, points: Points, gradient: Operator) -> list[Square]:
        """Returns D (1 - nu) |curvature|^2 and D nu trace^2, for this operator of the rotation's gradient."""
        dim = self.cell.dim
        bending = self.section.bending(points)
        nu = self.section.poisson(points)
        curvature = gradient.map(np.sqrt(MULTIPLICITIES[dim])[:, None] * CURVATURES[dim])
        trace = gradient.map(TRACES[dim][None] @ CURVATURES[dim])
        return [(bending * (1 - nu), curvature), (bending * nu, trace)]

    def terms(self, points: Points) -> list[Square]:
        return self.bending_terms(points, self.rotation_gradient(points)) + self.shear_terms(points)

    def cell_forces(self, points: Points, dofs: Array) -> Array:
        """Gives the cell matrices times the dofs (cells, dofs), by way of the strains.

        Rounding the matrix's entries puts a spring under every node, and in a thin plate these carry a visible part of
        the load. Rounding a strain leaves the cell's forces in balance.
        """
        parts = [
            integrate_values(points, column(weight) * strain(dofs), strain) for weight, strain in self.terms(points)
        ]
        return sum(parts[1:], parts[0])

    def moment(self, dofs: CellDofs) -> Function:
        return lambda points: self.section.moment(points, self.rotation_gradient(points)(dofs(points)))

    def shear_force(self, dofs: CellDofs) -> Function:
        """Gives the shear force that the element's own strain implies."""

        def values(points: Points) -> Array:
            own = dofs(points)
            parts = [column(weight) * strain(own) for weight, strain in self.shear_terms(points)]
            return sum(parts[1:], parts[0])

        return values

    def shear_norm(self, points: Points, dofs: Array) -> Coefficient:
        """Gives twice the density of the shear energy, (cells, points)."""
        return sum(weight * np.square(strain(dofs)).sum(axis=2) for weight, strain in self.shear_terms(points))

    def has_own_shear(self, mesh: Mesh) -> bool:
        """Says whether `shear_force` is worth showing. In a thin plate it is mostly noise. Collective."""
        return mesh.dim == 1


def integrate_squares(points: Points, squares: Sequence[Square], basis: Array | None = None) -> Array:
    """Gives the cell matrices, for the element's own shape functions or for combinations (cells, dofs, n) of them.

    The strains are combined before they are squared, so a combination without shear strain gets no round-off from it.
    """
    if basis is not None:
        squares = [(weight, _combined(strain, basis)) for weight, strain in squares]
    return integrate(points, *((weight, strain, strain) for weight, strain in squares))


def _combined(operator: Operator, basis: Array) -> Operator:
    table = operator.dense()
    rows = table.reshape(len(table), -1, table.shape[3]) @ basis
    return Operator(rows.reshape(len(rows), *table.shape[1:3], -1))


def at_all_points(points: Points, table: Array) -> Operator:
    """Makes an operator from a table (cells, 1, components, dofs) that is constant in each cell."""
    return Operator(np.broadcast_to(table, (points.count, points.rule.points.shape[-2], *table.shape[2:])))
