"""mu/2 (tr C - 3) + mu/beta (J^-beta - 1) with beta = lambda / mu: (2.7) of Braess."""

import numpy as np

from parfem.arrays import Array
from parfem.models.hyperelastic.kinematics import Deformation
from parfem.models.hyperelastic.law import Moduli, StoredEnergy


class NeoHookean(StoredEnergy):
    def energy(self, d: Deformation) -> Array:
        exponent = -self.lambda_ / self.mu * d.log_J
        ratio = np.divide(np.expm1(exponent), exponent, np.ones_like(exponent), where=exponent != 0)
        return self.mu * (np.trace(d.E) - ratio * d.log_J)

    def pressure(self, d: Deformation) -> Array:
        return self.mu * np.expm1(-self.lambda_ / self.mu * d.log_J)

    def stress(self, d: Deformation) -> Array:
        return self.mu * d.F_minus_G - self.pressure(d) * d.G

    def moduli(self, d: Deformation) -> Moduli:
        power = np.exp(-self.lambda_ / self.mu * d.log_J)
        return Moduli(d.G, self.lambda_ * power, self.mu * power, ((d.identity, self.mu * d.identity),))
