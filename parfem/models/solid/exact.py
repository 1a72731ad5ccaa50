"""The exact solution of a solid or a flow, and the loads that follow from it."""

from collections.abc import Sequence
from functools import cached_property

from parfem.arrays import Array
from parfem.case import symbolic
from parfem.case.expression import Expression
from parfem.case.symbolic import sympy
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.models.boundaries import as_function
from parfem.models.formulas import everywhere, in_each_material
from parfem.models.solid.law import Law


class ExactSolution:
    """Without a given pressure, it is -lambda div u, or zero where the material is incompressible."""

    def __init__(self, law: Law, displacement: Sequence[Expression], pressure: Expression | None, label: str) -> None:
        self._law, self._dim, self._label = law, law.dim, label
        self.values = as_function(displacement, law.dim)
        self._gradient = symbolic.gradient([symbolic.formula(item, law.dim) for item in displacement], law.dim)
        self._pressures, self._fluxes = [], []
        self.determines_pressure = True
        for expressions in law.materials.expressions:
            given = {key: symbolic.formula(item, law.dim) for key, item in expressions.items()}
            mu, lambda_ = map(sympy.sympify, law.moduli(given))
            constraint = sympy.Matrix(law.constraint.astype(int))
            if pressure is not None:
                p = symbolic.formula(pressure, law.dim)
            elif lambda_.has(sympy.zoo, sympy.oo):
                p, self.determines_pressure = sympy.Integer(0), False
            else:
                p = -lambda_ * sum(constraint.multiply_elementwise(self._gradient))
            self._pressures.append([p])
            self._fluxes.append(mu * (self._gradient + self._gradient.T * int(law.symmetric)) - p * constraint)

    @cached_property
    def gradient(self) -> Function:
        return everywhere(self._gradient, self._dim, f"{self._label}: its gradient")

    @cached_property
    def pressure(self) -> Function:
        return in_each_material(self._pressures, self._dim, f"{self._label}: its pressure")

    @cached_property
    def body(self) -> Function:
        return in_each_material(
            [symbolic.divergence(-flux) for flux in self._fluxes], self._dim, f"{self._label}: its body force"
        )

    @cached_property
    def _flux(self) -> Function:
        return in_each_material(self._fluxes, self._dim, f"{self._label}: its stress")

    def traction(self, points: Points) -> Array:
        flux = self._flux(points).reshape(points.count, -1, self._dim, self._dim)
        return (flux * points.normal[:, :, None]).sum(axis=3)

    def stress(self, points: Points) -> Array:
        return self._law.stress(points, self.gradient(points), self.pressure(points))
