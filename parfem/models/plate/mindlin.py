"""Elements for the Mindlin-Reissner plate: Braess, section 6, and Arnold, section 3."""

from collections.abc import Sequence

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element, Scalar
from parfem.fem.elements.incomplete import linear_with_bubble, quadratic_with_bubble
from parfem.fem.elements.lagrange import crouzeix_raviart, linear, quadratic
from parfem.fem.elements.nedelec import nedelec
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import number_nodes
from parfem.models.plate.method import Square
from parfem.models.plate.shear import ShearMethod
from parfem.models.plate.supports import Support
from parfem.parallel.collective import largest, smallest
from parfem.parallel.journal import warn

# Values of S h^2 / D. Plain linear elements are too stiff by about a twelfth of it.
_LOCKED = 0.5
_BOUNDARY_LAYER_UNSEEN = 100.0
_THICKNESS_RESOLVED = 10.0  # with a cell's area for h^2
_FREE, _SOFT, _HARD = range(3)


class Linear(ShearMethod):
    """This method has a linear deflection and rotation, for a plate or a beam. It locks in shear."""

    degree = 2

    def scalars(self) -> tuple[Element, Element]:
        return linear(self.cell), linear(self.cell)

    def shear_terms(self, points: Points) -> list[Square]:
        return [(self.section.shear(points), self.full_strain(points))]

    def advise(self, mesh: Mesh, sizes: Array) -> None:
        size = largest(mesh.comm, sizes.max(initial=0.0))
        if self.section.shear_over_bending * size**2 > _LOCKED:
            warn(
                f"The element p1 locks in shear: cells of size {size:.3g} are too large for the thickness "
                f"{self.section.thickness:.3g}, so the deflection comes out too small. "
                f"Use {'mitc7' if mesh.dim == 2 else 'p1-sri or p2'}."
            )


class Reduced(ShearMethod):
    """The shear strain is interpolated into rotated Raviart-Thomas fields: Braess (6.13)."""

    order: int

    def shear_strain(self, points: Points) -> Operator:
        basis = nedelec(self.order).basis(points)
        table = basis.reshape(points.count, -1, basis.shape[3]) @ self.strain_moments(points)
        return Operator(table.reshape(*basis.shape[:3], -1))

    def strain_moments(self, points: Points) -> Array:
        """Gives the dofs of the interpolated strain, (cells, moments, dofs of the element)."""
        assert isinstance(self.deflection, Scalar)
        fields = nedelec(self.order)
        rotation = fields.moments(points, self.rotation)
        moments = np.empty((*rotation.shape[:2], self.element.size))
        moments[..., self.part_dofs[0]] = fields.gradient_moments(self.deflection.basis)
        moments[..., self.part_dofs[1]] = -rotation
        return moments


class Mitc7(Reduced):
    """This is the seven-node MITC triangle: Braess, Example 6.6.

    Curved sides meet at slight angles. That is enough for the Babuska paradox to clamp a very thin plate, if the shear
    strain along a supported side is computed. It is zero on a hard support, so there it is left out. On a soft one,
    its linear part is left out while the cells are too large to see the boundary layer.
    """

    order = 1
    degree = 4
    follows_curves = True
    has_bubbles = True
    has_multigrid = True

    def scalars(self) -> tuple[Element, Element]:
        return quadratic(self.cell), quadratic_with_bubble()

    def has_own_shear(self, mesh: Mesh) -> bool:
        area = mesh.measure(straight=True) / mesh.total_cells
        return self.section.shear_over_bending * area < _THICKNESS_RESOLVED

    def prepare(self, mesh: Mesh, supports: Sequence[Support]) -> Mesh:
        """Labels the cells of a curved mesh with the support that each of their edges has."""
        if mesh.midnodes is None:
            return mesh
        edges = number_nodes(mesh, (0, 1, 0))
        edge_supports = np.full(edges.layout.size, _FREE, np.int32)
        for label, kind in ((_SOFT, "soft"), (_HARD, "simple")):
            for support in supports:
                if support.kind == kind and (group := mesh.groups[support.group]).dim == 1:
                    edge_supports[edges.cell_nodes[group.cells, group.local]] = label
        edge_supports = edges.layout.combine(edge_supports, "max")[edges.cell_nodes]
        return mesh.with_labels(**{f"support_{edge}": edge_supports[:, edge] for edge in range(3)})

    def strain_moments(self, points: Points) -> Array:
        moments = super().strain_moments(points)
        if not points.affine:
            edge_supports = np.column_stack([points.label(f"support_{edge}") for edge in range(3)])
            is_thin = self.section.shear_over_bending * points.diameter**2 > _BOUNDARY_LAYER_UNSEEN
            moments[:, 0:6:2][edge_supports == _HARD] = 0
            moments[:, 1:6:2][(edge_supports == _HARD) | (edge_supports == _SOFT) & is_thin] = 0
        return moments


class Onate(Reduced):
    """This is the triangle of Onate, Zarate and Flores. Only the shear term stabilises its nonconforming rotations."""

    order = 0
    degree = 2

    def scalars(self) -> tuple[Element, Element]:
        return linear(self.cell), crouzeix_raviart(self.cell)

    def advise(self, mesh: Mesh, sizes: Array) -> None:
        size = smallest(mesh.comm, sizes.min(initial=np.inf))
        if size < self.section.thickness:
            warn(
                f"The element onate stops converging once the mesh is finer than the plate is thick, as it is here: "
                f"cells of size {size:.3g}, thickness {self.section.thickness:.3g}. Use mitc7 or arnold-falk."
            )


class ArnoldFalk(ShearMethod):
    """The deflection is nonconforming, and only the mean shear strain has energy."""

    degree = 4

    def scalars(self) -> tuple[Element, Element]:
        return crouzeix_raviart(self.cell), linear_with_bubble(self.cell)

    def shear_strain(self, points: Points) -> Operator:
        return self.mean_strain(points)


class ArnoldBrezzi(ShearMethod):
    """This method splits S: a part of at most D / h^2 acts on the whole strain, the rest on its mean: Braess (6.20)."""

    degree = 6
    follows_curves = True

    def scalars(self) -> tuple[Element, Element]:
        return quadratic(self.cell), quadratic_with_bubble()

    def shear_terms(self, points: Points) -> list[Square]:
        bending = self.section.bending(points)
        shear = self.shear_stiffness(points)
        alpha = bending / (points.diameter**2 + bending / shear)
        return [(alpha, self.full_strain(points)), (shear - alpha, self.mean_strain(points))]


class ChapelleStenberg(ArnoldBrezzi):
    """This method has the energy of Arnold and Brezzi, with linear rotations and a bubble."""

    def scalars(self) -> tuple[Element, Element]:
        return quadratic(self.cell), linear_with_bubble(self.cell)
