"""Elements without shear strain: Kirchhoff plates after Braess, section 5, and the Bernoulli beam."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.hermite import DiscreteKirchhoff, Hermite, LinearRotations
from parfem.fem.elements.lagrange import linear
from parfem.fem.operators import Operator
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import gauss
from parfem.models.plate.method import CellDofs, Method, Square, at_all_points
from parfem.models.plate.section import Section
from parfem.parallel.collective import anywhere, first
from parfem.parallel.journal import warn

# With Braess's weight of 1, a 64 x 64 mesh is still 3% too soft.
_PENALTY = 10.0
_PARALLEL = 1e-4  # the sine of the angle between edges that count as parallel


class Cubic(Method):
    """A cubic method has the deflection and its slopes at each vertex as dofs."""

    element_type: type[Hermite] = Hermite
    element: Hermite
    degree = 2

    def __init__(self, section: Section) -> None:
        super().__init__(section)
        self.element = self.element_type(self.cell)

    @property
    def elements(self) -> dict[str, Element]:
        return {"deflection": linear(self.cell), "rotation": vector(linear(self.cell))}

    def rotation_gradient(self, points: Points) -> Operator:
        return at_all_points(points, self.element.rotation_gradient(points))


class HermiteBeam(Cubic):
    """This is the Bernoulli beam with cubic Hermite deflections."""

    def shear_force(self, dofs: CellDofs) -> Function:
        """Gives the slope of the moment between the two Gauss points, where it is most accurate."""

        def values(points: Points) -> Array:
            pair = points.with_rule(gauss(self.cell, 3))
            slope = np.diff(self.moment(dofs)(pair), axis=1) / np.diff(pair.x, axis=1)
            return np.broadcast_to(slope, points.x.shape)

        return values


class Dkt(Cubic):
    """This is the discrete Kirchhoff triangle of Batoz, Bathe and Ho: Braess, Example 5.3."""

    element_type = DiscreteKirchhoff
    has_multigrid = True


class Zienkiewicz(Cubic):
    """The rotations are the slopes of a reduced cubic: Braess, Example 5.7."""

    has_multigrid = True

    def advise(self, mesh: Mesh, sizes: Array) -> None:
        corners = mesh.corners()
        edges = corners - np.roll(corners, 1, axis=1)
        edges /= np.linalg.norm(edges, axis=2, keepdims=True)
        directions = first(mesh.comm, edges[0] if len(edges) else None)
        assert directions is not None
        sines = abs(edges @ np.array([directions[:, 1], -directions[:, 0]]))
        if anywhere(mesh.comm, sines.min(axis=2) > _PARALLEL):
            warn(
                "The element zienkiewicz converges to a wrong limit, because the edges of this mesh run in more than "
                "three directions. Use dkt or zienkiewicz-penalty."
            )


class ZienkiewiczPenalty(Cubic):
    """A penalty couples linear rotations to the slopes of a reduced cubic: Braess (5.26)."""

    has_multigrid = True
    element_type = LinearRotations
    degree = 4

    def shear_terms(self, points: Points) -> list[Square]:
        gap = self.element.slope(points) - self.element.rotation(points)
        return [(_PENALTY * self.section.bending(points) / points.diameter**2, Operator(gap))]
