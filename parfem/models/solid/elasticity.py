"""Linear elasticity: plane strain, plane stress, axisymmetry and 3D."""

from collections.abc import Callable
from typing import Any

from parfem.errors import InputError
from parfem.fem.fields import Field
from parfem.fem.modal import ModalProblem
from parfem.fem.solving import Solver
from parfem.fem.space import Space
from parfem.materials.elastic import NEARLY_INCOMPRESSIBLE, is_orthotropic, lame, orthotropic_compliance, young_poisson
from parfem.mesh.cells import TETRAHEDRON, TRIANGLE
from parfem.mesh.mesh import Mesh
from parfem.models.materials import Properties, exceeds
from parfem.models.model import Estimate, Solution
from parfem.models.solid.continuum import Continuum
from parfem.models.solid.displacement import DisplacementMethod
from parfem.models.solid.law import Law
from parfem.models.solid.method import Method
from parfem.models.solid.methods import choose_method
from parfem.models.solid.modal import check_solid_modes, linear_modal_problem
from parfem.models.solid.small_strain_contact import SmallStrainContact


class Elasticity(Continuum):
    """Elasticity is the model of a linear solid. Only contact with obstacles makes it nonlinear."""

    primary_name = "displacement"
    has_estimate = True
    material_keys: tuple[str, ...] = ("young", "poisson", "mu", "lambda", "shear", "axes", "expansion")

    def make_law(self) -> Law:
        self.materials.require(("young", "poisson"), ("mu", "lambda"))
        plane = self.setting("plane", None) if self.mesh.dim == 2 else None
        if self.mesh.dim == 2 and plane is None:
            raise InputError(
                f'{self.case.model.label} needs plane = "strain" (a long body), plane = "stress" (a thin sheet) or '
                'plane = "axisymmetric" (a body of revolution) in 2D.'
            )
        if plane == "stress":
            return Law(self.mesh, self.materials, _plane_stress_moduli, plane_stress=True)
        return Law(self.mesh, self.materials, _moduli)

    def make_method(self) -> Method:
        # In a compressible material, quadratic tetrahedra need no pressure.
        is_compressible = self.mesh.cell is TETRAHEDRON and not exceeds(self.stiffest_ratio, NEARLY_INCOMPRESSIBLE)
        return choose_method(self.solid, default="p2" if is_compressible else None)

    @property
    def is_nonlinear(self) -> bool:  # type: ignore[override]
        return bool(self.case.obstacle)

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        if not self.case.obstacle:
            return super().solve(mesh, solver)
        method = self.method
        assert isinstance(method, DisplacementMethod)
        problem = SmallStrainContact(method, Space(mesh, method.element), method.is_mixed(solver.iterative))
        return problem.solution(*solver.follow(problem))

    def check_modes(self) -> None:
        check_solid_modes(self.method)

    def modal_problem(self, solution: Solution, iterative: bool, kind: str) -> ModalProblem:
        stress = solution.fields["stress"]
        assert isinstance(self.method, DisplacementMethod) and isinstance(stress, Field)
        return linear_modal_problem(
            self.method, Space(solution.mesh, self.method.element), stress.values, iterative, kind
        )

    def error_bound(self) -> Callable[[Solution, Solver], Estimate]:
        if self.mesh.cell is not TRIANGLE:
            return super().error_bound()
        from parfem.models.solid.stress.bound import PragerSynge

        return PragerSynge(self.solid, self.elements)


def _moduli(given: Properties, normals: int = 3) -> tuple[Any, Any]:
    """Gives mu and lambda. Those of an orthotropic material have its own bulk modulus, so that it does not lock."""
    mu, lambda_ = lame(given)
    if not is_orthotropic(given):
        return mu, lambda_
    bulk = 1 / orthotropic_compliance(given)[..., :normals, :normals].sum(axis=(-2, -1))
    return mu, bulk - 2 * mu / normals


def _plane_stress_moduli(given: Properties) -> tuple[Any, Any]:
    if is_orthotropic(given):
        return _moduli(given, normals=2)
    young, nu = young_poisson(given)
    return young / (2 * (1 + nu)), young * nu / (1 - nu**2)
