"""An exact deformation, and the dead loads that hold a body in it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from parfem.arrays import Array
from parfem.case import symbolic
from parfem.errors import InputError
from parfem.fem.fields import Field
from parfem.fem.norms import as_errors, error_and_size, error_degree, sobolev_errors
from parfem.fem.points import Points
from parfem.fem.space import Space
from parfem.models.boundaries import as_function
from parfem.models.hyperelastic.fields import quantity
from parfem.models.hyperelastic.kinematics import Deformation
from parfem.models.hyperelastic.response import Response
from parfem.models.solid.tensors import multiplicities

if TYPE_CHECKING:
    from parfem.models.hyperelastic.model import Hyperelasticity


class ExactDeformation:
    """A given pressure stands for the pressure unknown. Without one, it follows from the volume change."""

    def __init__(self, model: "Hyperelasticity") -> None:
        table, dim = model.case.exact, model.mesh.dim
        assert table.displacement is not None
        self._model, self._dim, self._label = model, dim, table.label
        self.values = as_function(table.displacement, dim)
        gradient = symbolic.gradient([symbolic.formula(item, dim) for item in table.displacement], dim)
        self._gradient = symbolic.compiled(gradient, dim, f"{table.label}: its gradient")
        self._curvature = symbolic.compiled(symbolic.gradient(gradient, dim), dim, f"{table.label}: its curvature")
        self._pressure = None
        if table.pressure is not None:
            if not model.composition.has_mixed_form.all():
                raise InputError(f'{table.label}.pressure is only for law = "neo-hookean-log". Leave it out.')
            p = symbolic.formula(table.pressure, dim)
            self._pressure = symbolic.compiled([p, *symbolic.gradient([p], dim)], dim, f"{table.label}: its pressure")
        elif np.isinf(model.stiffest_ratio):
            raise InputError(f"{table.label} must have pressure, since the material is incompressible.")

    def gradient(self, points: Points) -> Array:
        return self._gradient(points.x)

    def traction(self, points: Points) -> Array:
        return np.einsum(
            "ijqc,cqj->cqi", self._response(points).stress(), np.broadcast_to(points.normal, points.x.shape)
        )

    def body(self, points: Points) -> Array:
        """-Div P, by the chain rule."""
        if self._model.materials.is_graded:
            raise InputError(f'{self._label}: at finite strain, body = "exact" needs constants in each material.')
        response = self._response(points)
        curvature = self._curvature(points.x).reshape(*points.x.shape, self._dim, self._dim)
        force = -np.einsum("ikjlqc,cqklj->cqi", response.moduli(1.0, response.d.identity), curvature)
        if self._pressure is not None:
            force -= np.einsum("ijqc,cqj->cqi", response.mixed.lp * response.d.G, self._pressure(points.x)[..., 1:])
        return force

    def errors(self, space: Space, displacement: Array, fields: Mapping[str, Field]) -> dict[str, Any]:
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
        d = Deformation(self.gradient(points).reshape(*points.x.shape, self._dim).transpose(2, 3, 1, 0))
        if (d.volume_change <= -1).any():
            raise InputError(f"{self._label}.displacement turns the material inside out: det F must be positive.")
        p = None if self._pressure is None else self._pressure(points.x)[..., 0].T
        return Response(self._model.composition, points, d, p)
