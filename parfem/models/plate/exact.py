"""The exact solution of a plate or a beam, and the loads that follow from it."""

from functools import cached_property

from parfem.arrays import Array
from parfem.case import symbolic
from parfem.case.expression import Expression
from parfem.case.schema import ExactTable
from parfem.case.symbolic import sympy
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.models.boundaries import as_function
from parfem.models.formulas import everywhere, in_each_material
from parfem.models.plate.section import Section


class ExactSolution:
    """An ExactSolution derives shear forces and loads from the deflection and rotation in [exact].

    A deflection without a rotation, or in a model without shear strain, is a solution of the thin theory.
    Otherwise any pair is a solution: what it leaves of Q - div M is applied as a distributed moment.
    """

    def __init__(self, table: ExactTable, section: Section, foundation: Expression | None) -> None:
        dim = section.dim
        assert table.deflection is not None
        self._dim = dim
        self._label = table.label
        deflection = symbolic.formula(table.deflection, dim)
        rotation = slope = symbolic.gradient([deflection], dim).T
        if table.rotation is not None:
            as_function(table.rotation, dim)
            rotation = sympy.Matrix([symbolic.formula(item, dim) for item in table.rotation])
        self._components = [deflection, *rotation]
        gradient = symbolic.gradient(rotation, dim)
        foundation_pressure = 0 if foundation is None else symbolic.formula(foundation, dim) * deflection
        self._shears = []
        self._loads = []
        for expressions in section.materials.expressions:
            given = {key: symbolic.formula(item, dim) for key, item in expressions.items()}
            bending = section.bending_formula(given)
            nu = section.poisson_formula(given)
            moment = -bending * ((1 - nu) * (gradient + gradient.T) / 2 + nu * gradient.trace() * sympy.eye(dim))
            shear = divergence = sympy.Matrix(symbolic.divergence(moment))
            if section.has_shear and table.rotation is not None:
                shear = section.shear_formula(given) * (slope - rotation)
            self._shears.append(list(shear))
            self._loads.append([symbolic.divergence(-shear.T)[0] + foundation_pressure, *(divergence - shear)])

    @cached_property
    def values(self) -> Function:
        """Gives the deflection and the rotations."""
        return everywhere(self._components, self._dim, self._label)

    @cached_property
    def gradient(self) -> Function:
        formulas = symbolic.gradient(self._components, self._dim)
        return everywhere(formulas, self._dim, f"{self._label}: its gradient")

    @cached_property
    def shear(self) -> Function:
        return in_each_material(self._shears, self._dim, f"{self._label}: its shear force")

    @cached_property
    def load(self) -> Function:
        return in_each_material(self._loads, self._dim, f"{self._label}: its load")

    def couples(self, points: Points) -> Array:
        """Gives the distributed moments of the load, (cells, points, dim)."""
        return self.load(points)[..., 1:]
