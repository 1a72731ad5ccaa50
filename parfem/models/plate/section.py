"""The stiffness and the inertia of a cross-section."""

from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.operators import Coefficient
from parfem.fem.points import Points
from parfem.materials.elastic import young_poisson
from parfem.mesh.mesh import Mesh
from parfem.models.materials import Materials, Properties, Property

# By dimension. The rows give the curvatures xx, yy and xy from the gradient of the rotation.
CURVATURES = {1: np.ones((1, 1)), 2: np.array([[1.0, 0, 0, 0], [0, 0, 0, 1], [0, 0.5, 0.5, 0]])}
# How often each of those components stands in the tensor, and whether it is on the diagonal.
MULTIPLICITIES = {1: np.ones(1), 2: np.array([1.0, 1, 2])}
TRACES = {1: np.ones(1), 2: np.array([1.0, 1, 0])}
# For each entry of the symmetric tensor, the index of its component.
AS_TENSOR = {1: np.array([[0]]), 2: np.array([[0, 2], [2, 1]])}


class Section:
    """A section relates M = -D ((1 - nu) curvature + nu trace) and Q = S (grad w - rotation).

    A plate has unit width, and a model without shear strain has an infinite shear factor. The formulas take a
    material's keys as numbers, arrays or symbols. Making a section is collective.
    """

    def __init__(self, mesh: Mesh, materials: Materials, thickness: float, width: float, shear_factor: float) -> None:
        self.cell = mesh.cell
        self.dim = mesh.dim
        self.materials = materials
        self.thickness = thickness
        self.area = thickness * width
        self.has_shear = bool(np.isfinite(shear_factor))
        self._shear_factor = shear_factor
        self.extra_degree = 2 * materials.is_graded  # of quadrature, for properties that vary inside a cell
        self.bending = materials.property(self.bending_formula)
        self.shear = materials.property(self.shear_formula)
        self.poisson = materials.property(self.poisson_formula)
        self.largest_bending = materials.largest(mesh, self.bending_formula)
        # The largest S / D.
        self.shear_over_bending = materials.largest(
            mesh, lambda given: self.shear_formula(given) / self.bending_formula(given)
        )

    def poisson_formula(self, given: Properties) -> Any:
        """Gives nu in a plate, and 0 in a beam, which is free to contract sideways."""
        return young_poisson(given)[1] * (self.dim - 1)

    def bending_formula(self, given: Properties) -> Any:
        return young_poisson(given)[0] * self.area * self.thickness**2 / (12 * (1 - self.poisson_formula(given) ** 2))

    def shear_formula(self, given: Properties) -> Any:
        young, nu = young_poisson(given)
        return self._shear_factor * young / (2 * (1 + nu)) * self.area

    def mass(self, reason: str) -> Property:
        """Gives the mass per area of a plate, or per length of a beam. `reason` ends the error if there is none."""
        self.materials.require(("density",), reason=reason)
        return self.materials.property(lambda given: given["density"] * self.area)

    def moment(self, points: Points, rotation_gradient: Array) -> Array:
        """Maps gradients (cells, points, dim * dim) to moments (cells, points, 1 or 3)."""
        curvature = rotation_gradient @ CURVATURES[self.dim].T
        trace = TRACES[self.dim]
        nu = column(self.poisson(points))
        return -column(self.bending(points)) * ((1 - nu) * curvature + nu * (curvature @ trace)[..., None] * trace)

    def moment_norm(self, points: Points, moment: Array) -> Array:
        """Gives M : C^-1 M, which is twice the density of the bending energy, as (cells, points)."""
        nu = self.poisson(points)
        squares = moment**2 @ MULTIPLICITIES[self.dim]
        trace = moment @ TRACES[self.dim]
        return (squares - nu / (1 + nu) * trace**2) / (self.bending(points) * (1 - nu))


def column(coefficient: Coefficient) -> Array:
    """Shapes a coefficient so that it multiplies values (cells, points, components)."""
    return np.asarray(coefficient)[..., None]
