"""The exact solution of a solid or a flow, and the loads that follow from it."""

from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case import symbolic
from parfem.case.schema import Case
from parfem.case.symbolic import Formula, X, sympy
from parfem.errors import InputError
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.materials.elastic import (
    MANDEL_PAIRS,
    MANDEL_WEIGHTS,
    is_orthotropic,
    orthotropic_stiffness,
    thermal_expansion,
)
from parfem.models.boundaries import as_function
from parfem.models.formulas import everywhere, in_each_material
from parfem.models.materials import Properties
from parfem.models.solid.law import Law
from parfem.models.solid.thermal import read_thermal_strain


class ExactSolution:
    """An ExactSolution derives the stress and the loads from the formulas in [exact].

    If no pressure is given, it is -lambda div u, or zero where the material is incompressible.
    """

    def __init__(self, law: Law, case: Case, primary_name: str) -> None:
        dim = law.dim
        table = case.exact
        self._law = law
        self._dim = dim
        self._label = table.label
        self._is_axisymmetric = case.model.plane == "axisymmetric"
        self._thermal = read_thermal_strain(case.load, law.materials, dim)
        self.values = as_function(getattr(table, primary_name), dim)
        u = [symbolic.formula(item, dim) for item in getattr(table, primary_name)]
        self._gradient = symbolic.gradient(u, dim)
        self._hoop = [u[0] / X[0]] * self._is_axisymmetric
        gradient = sympy.diag(self._gradient, *(self._hoop or [0] * (3 - dim)))
        trace = sympy.diag(sympy.Matrix(law.constraint.astype(int)), *[int(law.unit[2])] * (3 - dim))
        temperature = symbolic.formula(case.load.temperature, dim) if case.load.temperature else 0
        self._pressures = []
        self._fluxes = []
        self.determines_pressure = True
        for region in range(len(case.material)):
            given, expansion = self._constants(region)
            mu, lambda_ = map(sympy.sympify, law.moduli(given))
            elastic = gradient - expansion * temperature
            if table.pressure is not None:
                p = symbolic.formula(table.pressure, dim)
            elif lambda_.has(sympy.zoo, sympy.oo):
                p = sympy.Integer(0)
                self.determines_pressure = False
            else:
                p = -lambda_ * sum(trace.multiply_elementwise(elastic))
            self._pressures.append([p])
            if is_orthotropic(given):
                strain = (elastic + elastic.T) / 2
                mandel = sympy.Matrix([w * strain[pair] for w, pair in zip(MANDEL_WEIGHTS, MANDEL_PAIRS, strict=True)])
                self._fluxes.append(_tensor(sympy.Matrix(orthotropic_stiffness(given, law.plane_stress)) * mandel))
            else:
                self._fluxes.append(mu * (elastic + elastic.T * int(law.symmetric)) - p * trace)

    def _constants(self, region: int) -> tuple[Properties, Formula]:
        """Gives a material's keys, as formulas if it is isotropic, and its expansion as a tensor."""
        materials = self._law.materials
        table = materials.tables[region]
        expressions = materials.expressions[region]
        if not materials.is_orthotropic[region] and "expansion" not in table.given - set(expressions):
            given = {key: symbolic.formula(item, self._dim) for key, item in expressions.items()}
            return given, given.get("expansion", 0) * sympy.eye(3)
        if (numbers := materials.uniform_values(region)) is None:
            raise InputError(
                f"{self._label} cannot derive loads for {table.label}, which is anisotropic and also varies in space. "
                "Leave it out, and use parfem study."
            )
        return numbers, _tensor(thermal_expansion(numbers))

    @cached_property
    def gradient(self) -> Function:
        """The gradient of the solution in the plane of the mesh, without the hoop component."""
        return everywhere(self._gradient, self._dim, f"{self._label}: its gradient")

    @cached_property
    def pressure(self) -> Function:
        return in_each_material(self._pressures, self._dim, f"{self._label}: its pressure")

    @cached_property
    def body(self) -> Function:
        forces = [self._divergence(-flux) for flux in self._fluxes]
        return in_each_material(forces, self._dim, f"{self._label}: its body force")

    def traction(self, points: Points) -> Array:
        flux = self._flux(points).reshape(points.count, -1, self._dim, self._dim)
        return (flux * points.normal[:, :, None]).sum(axis=3)

    def stress(self, points: Points) -> Array:
        gradient = self.gradient(points)
        if self._is_axisymmetric:
            gradient = np.dstack([gradient, self.values(points)[..., 0] / points.x[..., 0]])
        thermal = self._thermal.values(points) if self._thermal else None
        return self._law.stress(points, gradient, self.pressure(points), thermal)

    @cached_property
    def _flux(self) -> Function:
        in_plane = [flux[: self._dim, : self._dim] for flux in self._fluxes]
        return in_each_material(in_plane, self._dim, f"{self._label}: its stress")

    def _divergence(self, flux: Formula) -> list[Formula]:
        rows = symbolic.divergence(flux[: self._dim, : self._dim])
        if not self._is_axisymmetric:
            return rows
        return [rows[0] + (flux[0, 0] - flux[2, 2]) / X[0], rows[1] + flux[1, 0] / X[0]]


def _tensor(mandel: Any) -> Formula:
    """Gives the symmetric 3 x 3 matrix that has this Mandel vector."""
    tensor = sympy.zeros(3)
    for (i, j), weight, value in zip(MANDEL_PAIRS, MANDEL_WEIGHTS, mandel, strict=True):
        tensor[i, j] = tensor[j, i] = value / weight
    return tensor
