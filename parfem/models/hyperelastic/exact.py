"""An exact deformation, and the dead loads that hold a body in it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case import symbolic
from parfem.case.schema import ExactTable
from parfem.errors import InputError
from parfem.fem.fields import Field
from parfem.fem.norms import as_errors, error_and_size, error_degree, sobolev_errors
from parfem.fem.points import Points
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import as_function
from parfem.models.hyperelastic.composition import Composition, Response
from parfem.models.hyperelastic.fields import quantity
from parfem.models.hyperelastic.kinematics import as_matrices, volume_ratio
from parfem.models.solid.tensors import multiplicities


class ExactDeformation:
    """An ExactDeformation derives the stress and the loads at finite strain from the formulas in [exact].

    A given pressure stands for the pressure unknown. Without one, the pressure follows from the volume change.
    """

    def __init__(self, table: ExactTable, mesh: Mesh, composition: Composition, is_incompressible: bool) -> None:
        assert table.displacement is not None
        dim = self._dim = mesh.dim
        self._label = table.label
        self._composition = composition.with_whole_pressure()
        self.values = as_function(table.displacement, dim)
        displacement = [symbolic.formula(item, dim) for item in table.displacement]
        H = list(symbolic.gradient(displacement, dim))
        if dim == 2:
            H.append(displacement[0] / symbolic.X[0] if mesh.is_axisymmetric else 0)
        self._H = symbolic.compiled(H, dim, f"{table.label}: its gradient")
        self._curvature = symbolic.compiled(symbolic.gradient(H, dim), dim, f"{table.label}: its curvature")
        self._pressure = None
        if table.pressure is not None:
            for name, has_mixed_form in zip(composition.names, composition.has_mixed_form, strict=True):
                if not has_mixed_form:
                    raise InputError(f'{table.label}.pressure is not for law = "{name}". Leave it out.')
            p = symbolic.formula(table.pressure, dim)
            self._pressure = symbolic.compiled([p, *symbolic.gradient([p], dim)], dim, f"{table.label}: its pressure")
        elif is_incompressible:
            raise InputError(f"{table.label} must have pressure, since the material is incompressible.")

    def gradient(self, points: Points) -> Array:
        return self._H(points.x)[..., : self._dim**2]

    def traction(self, points: Points) -> Array:
        stress = as_matrices(self._response(points).stress)[..., : self._dim, : self._dim]
        return (stress * points.normal[:, :, None]).sum(axis=3)

    def body(self, points: Points) -> Array:
        """Returns -Div P, by the chain rule."""
        dim = self._dim
        temperature = self._composition.temperature
        if self._composition.materials.is_graded or (temperature is not None and temperature.coordinates):
            raise InputError(
                f'{self._label}: at finite strain, body = "exact" needs constants in each material, and a uniform '
                "temperature."
            )
        response = self._response(points)
        curvature = self._curvature(points.x).reshape(*points.x.shape[:2], -1, dim)
        stress_gradient = np.einsum("mncq,cqnj->mcqj", response.moduli, curvature)
        if self._pressure is not None:
            stress_gradient += response.coupling[0][..., None] * self._pressure(points.x)[..., 1:]
        force = -np.einsum("ijcqj->cqi", stress_gradient[: dim * dim].reshape(dim, dim, *points.x.shape))
        if points.mesh.is_axisymmetric:
            radial, _, axial, _, hoop = response.stress
            force -= np.stack([radial - hoop, axial], axis=-1) / points.x[..., :1]
        return force

    def errors(self, space: Space, displacement: Array, fields: Mapping[str, Field]) -> dict[str, Any]:
        """Returns the norms of the errors in the displacement, the pressure and the Cauchy stress. Collective."""

        def error(name: str, weights: Array | None = None) -> dict[str, float | None]:
            def exact(points: Points) -> Array:
                return quantity(name, self._response(points))

            return as_errors("l2", error_and_size(space.mesh, error_degree(space), fields[name].values, exact, weights))

        return {
            "displacement": sobolev_errors(space, displacement, self.values, self.gradient),
            "pressure": error("pressure"),
            "stress": error("stress", multiplicities(self._dim)),
        }

    def _response(self, points: Points) -> Response:
        H = np.moveaxis(self._H(points.x), -1, 0)
        if (volume_ratio(H) <= 0).any():
            raise InputError(f"{self._label}.displacement turns the material inside out: det F must be positive.")
        p = None if self._pressure is None else self._pressure(points.x)[..., 0]
        return Response(self._composition, points, H, p, 1.0)
