"""The linear law that elasticity and Stokes flow share: flux = 2 mu strain - p D, with D : grad u + p / lambda = 0."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.operators import Coefficient
from parfem.fem.points import Points
from parfem.models.materials import Materials, Properties
from parfem.models.solid.tensors import mandel_of_gradient, multiplicities, strain_of_gradient


class Law:
    """D is the identity, so that D : grad u is the divergence, except in Arnold's variants with rot.

    `moduli` gives mu and lambda from a material's keys. Without `symmetric`, mu grad u stands for 2 mu strain.
    """

    def __init__(
        self,
        dim: int,
        materials: Materials,
        moduli: Callable[[Properties], tuple[Any, Any]],
        plane_stress: bool = False,
        symmetric: bool = True,
        rot: bool = False,
    ) -> None:
        self.dim, self.materials, self.moduli = dim, materials, moduli
        self.plane_stress, self.symmetric = plane_stress, symmetric
        self.constraint = np.array([[0.0, -1.0], [1.0, 0.0]]) if rot else np.eye(dim)  # D
        # The energy of the shear part is mu |shear @ gradient|^2.
        self.shear = mandel_of_gradient(dim) if symmetric else np.eye(dim * dim) / np.sqrt(2)
        self.mu, self.lambda_ = self.property(lambda mu, lam: mu), self.property(lambda mu, lam: lam)
        # What a unit pressure takes from each component of the stress.
        self.unit = np.zeros(len(multiplicities(dim)))
        self.unit[: 0 if rot else 2 if plane_stress else 3] = 1

    def property(self, formula: Callable[[Any, Any], Any]) -> Callable[[Points], Coefficient]:
        """A formula in mu and lambda."""
        return self.materials.property(lambda given: formula(*self.moduli(given)))

    def stress(self, points: Points, gradient: Array, pressure: Array) -> Array:
        """From values (cells, points, dim^2) and (cells, points, 1)."""
        strain = np.tensordot(gradient, strain_of_gradient(self.dim), (2, 1))
        return 2 * np.asarray(self.mu(points))[..., None] * strain - pressure * self.unit

    def energy_density(self, points: Points, stress: Array) -> Array:
        """stress : C^-1 stress, from the components in the plane in 2D."""
        dim, mu = self.dim, self.mu(points)
        mean = stress[..., :dim].mean(axis=-1)
        normal, shear = stress[..., :dim] - mean[..., None], stress[..., 3:]
        deviator = np.square(normal).sum(axis=-1) + 2 * np.square(shear).sum(axis=-1)
        return deviator / (2 * mu) + dim * mean**2 / (2 * mu + dim * self.lambda_(points))
