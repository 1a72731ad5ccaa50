"""mu/2 (tr C - 3) - mu ln J + lambda/2 ln^2 J"""

import numpy as np

from parfem.arrays import Array
from parfem.models.hyperelastic.kinematics import Deformation
from parfem.models.hyperelastic.law import Moduli, StoredEnergy


class LogarithmicNeoHookean(StoredEnergy):
    has_mixed_form = True

    def energy(self, d: Deformation) -> Array:
        return self.mu * (np.trace(d.E) - d.log_J) + self.lambda_ / 2 * d.log_J**2

    def pressure(self, d: Deformation) -> Array:
        return -self.lambda_ * d.log_J

    def stress(self, d: Deformation) -> Array:
        return self.mu * d.F_minus_G - self.pressure(d) * d.G

    def moduli(self, d: Deformation) -> Moduli:
        return Moduli(d.G, self.lambda_, self.mu + self.pressure(d), ((d.identity, self.mu * d.identity),))
