"""Hooke's law between the Green strain and the second Piola-Kirchhoff stress: (2.6) of Braess."""

import numpy as np

from parfem.arrays import Array
from parfem.models.hyperelastic.kinematics import Deformation, dot, transposed
from parfem.models.hyperelastic.law import Moduli, StoredEnergy


class SaintVenantKirchhoff(StoredEnergy):
    def energy(self, d: Deformation) -> Array:
        return self.lambda_ / 2 * np.trace(d.E) ** 2 + self.mu * np.square(d.E).sum(axis=(0, 1))

    def pressure(self, d: Deformation) -> Array:
        return -self.lambda_ * np.trace(d.E)

    def stress(self, d: Deformation) -> Array:
        return dot(d.F, self._second_stress(d))

    def moduli(self, d: Deformation) -> Moduli:
        pairs = (d.identity, self._second_stress(d)), (self.mu * dot(d.F, transposed(d.F)), d.identity)
        return Moduli(d.F, self.lambda_, self.mu, pairs)

    def _second_stress(self, d: Deformation) -> Array:
        return 2 * self.mu * d.E - self.pressure(d) * d.identity
