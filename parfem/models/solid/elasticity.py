"""Linear elasticity: plane strain, plane stress and 3D."""

from collections.abc import Callable
from typing import Any

from parfem.errors import InputError
from parfem.fem.problem import Solver
from parfem.mesh.cells import TETRAHEDRON, TRIANGLE
from parfem.models.materials import NEARLY_INCOMPRESSIBLE, Properties, exceeds, lame, young_poisson
from parfem.models.model import Estimate, Solution
from parfem.models.solid.continuum import Continuum
from parfem.models.solid.law import Law
from parfem.models.solid.method import Method
from parfem.models.solid.methods import ELASTICITY, choose_method


class Elasticity(Continuum):
    primary_name = "displacement"
    has_estimate = True
    material_keys: tuple[str, ...] = ("young", "poisson", "mu", "lambda")

    def make_law(self) -> Law:
        self.materials.require(("young", "poisson"), ("mu", "lambda"))
        plane = self.setting("plane", None) if self.mesh.dim == 2 else None
        if self.mesh.dim == 2 and plane is None:
            raise InputError(
                f'{self.case.model.label} needs plane = "strain" (a long body) or '
                'plane = "stress" (a thin sheet) in 2D.'
            )
        if plane == "stress":
            return Law(2, self.materials, _plane_stress_moduli, plane_stress=True)
        return Law(self.mesh.dim, self.materials, lame)

    def make_method(self) -> Method:
        # In a compressible material, quadratic tetrahedra need no pressure.
        is_compressible = self.mesh.cell is TETRAHEDRON and not exceeds(self.stiffest_ratio, NEARLY_INCOMPRESSIBLE)
        return choose_method(self, ELASTICITY, "p2" if is_compressible else None)

    def error_bound(self) -> Callable[[Solution, Solver], Estimate]:
        if self.mesh.cell is not TRIANGLE:
            return super().error_bound()
        from parfem.models.solid.stress.bound import PragerSynge

        return PragerSynge(self)


def _plane_stress_moduli(given: Properties) -> tuple[Any, Any]:
    young, nu = young_poisson(given)
    return young / (2 * (1 + nu)), young * nu / (1 - nu**2)
