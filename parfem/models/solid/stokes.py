"""Stokes flow, exact or with the penalty div u + epsilon p = 0, in Arnold's four variants."""

import numpy as np

from parfem.errors import InputError
from parfem.models.solid.continuum import Continuum
from parfem.models.solid.law import Law
from parfem.models.solid.method import Method
from parfem.models.solid.methods import STOKES, choose_method


class Stokes(Continuum):
    primary_name = "velocity"
    has_estimate = True
    material_keys = ("viscosity",)

    def make_law(self) -> Law:
        self.materials.require(("viscosity",))
        penalty, rot = self.setting("penalty", 0.0), self.setting("constraint", "div") == "rot"
        if rot and self.mesh.dim != 2:
            raise InputError(f'{self.case.model.label}.constraint = "rot" is for 2D. Use "div".')
        return Law(
            self.mesh.dim,
            self.materials,
            lambda given: (given["viscosity"], 1 / penalty if penalty else np.inf),
            symmetric=self.setting("viscous", "symmetric") == "symmetric",
            rot=rot,
        )

    def make_method(self) -> Method:
        return choose_method(self, STOKES)
