"""The stiffness of a cross-section, in bending and in shear."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.points import Points
from parfem.models.materials import Materials, Properties, young_poisson

# Row by row from the gradient of the rotation: the curvatures xx, yy and xy.
CURVATURES = {1: np.ones((1, 1)), 2: np.array([[1.0, 0, 0, 0], [0, 0, 0, 1], [0, 0.5, 0.5, 0]])}
MULTIPLICITIES = {1: np.ones(1), 2: np.array([1.0, 1, 2])}
TRACES = {1: np.ones(1), 2: np.array([1.0, 1, 0])}


class Section:
    """M = -D ((1 - nu) curvature + nu trace), and Q = S (grad w - rotation).

    A plate has unit width. The formulas take a material's keys as numbers, arrays or symbols.
    """

    def __init__(self, dim: int, materials: Materials, thickness: float, width: float, shear_factor: float) -> None:
        self.dim, self.thickness, self.area, self._shear_factor = dim, thickness, thickness * width, shear_factor
        self.bending, self.shear, self.poisson = map(
            materials.property, (self.bending_formula, self.shear_formula, self.poisson_formula)
        )

    def poisson_formula(self, given: Properties) -> Any:
        """A beam is free to contract sideways."""
        return young_poisson(given)[1] * (self.dim - 1)

    def bending_formula(self, given: Properties) -> Any:
        return young_poisson(given)[0] * self.area * self.thickness**2 / (12 * (1 - self.poisson_formula(given) ** 2))

    def shear_formula(self, given: Properties) -> Any:
        young, nu = young_poisson(given)
        return self._shear_factor * young / (2 * (1 + nu)) * self.area

    def moment(self, points: Points, rotation_gradient: Array) -> Array:
        curvature, trace = rotation_gradient @ CURVATURES[self.dim].T, TRACES[self.dim]
        bending, nu = self._columns(points, self.bending, self.poisson)
        return -bending * ((1 - nu) * curvature + nu * (curvature @ trace)[..., None] * trace)

    def bending_energy_density(self, points: Points, moment: Array) -> Array:
        """M : C^-1 M, as (cells, points, 1)."""
        bending, nu = self._columns(points, self.bending, self.poisson)
        squares, trace = moment**2 @ MULTIPLICITIES[self.dim][:, None], moment @ TRACES[self.dim][:, None]
        return (squares - nu / (1 + nu) * trace**2) / (bending * (1 - nu))

    @staticmethod
    def _columns(points: Points, *properties: Callable[[Points], Any]) -> list[Array]:
        return [np.asarray(item(points))[..., None] for item in properties]
