"""Stokes flow, exact or with the penalty div u + epsilon p = 0, in Arnold's four variants."""

import numpy as np

from parfem.errors import InputError
from parfem.models.solid.continuum import Continuum
from parfem.models.solid.law import Law


class Stokes(Continuum):
    """Stokes is the model of creeping flow. Its law has the viscosity as mu, and 1 / penalty as lambda."""

    primary_name = "velocity"
    has_estimate = True
    material_keys = ("viscosity",)

    def make_law(self) -> Law:
        self.materials.require(("viscosity",))
        penalty = self.setting("penalty", 0.0)
        rot = self.setting("constraint", "div") == "rot"
        if rot and (self.mesh.dim != 2 or self.mesh.is_axisymmetric):
            raise InputError(f'{self.case.model.label}.constraint = "rot" is for plane flow. Use "div".')
        symmetric = self.setting("viscous", "symmetric") == "symmetric"
        for table in self.case.boundary:
            if table.rigid is not None and (rot or not symmetric):
                raise InputError(
                    f'{table.label}.rigid needs viscous = "symmetric" and constraint = "div". The other forms do not '
                    "give the true traction, so the force and the moment on the boundary would be wrong."
                )
        return Law(
            self.mesh,
            self.materials,
            lambda given: (given["viscosity"], 1 / penalty if penalty else np.inf),
            symmetric=symmetric,
            rot=rot,
        )
