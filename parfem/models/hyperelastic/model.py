"""Hyperelasticity in plane strain and 3D. Materials, supports, loads and elements are those of linear elasticity."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.fem.points import in_cells
from parfem.fem.problem import Solver
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Mesh
from parfem.models.hyperelastic.advice import warn_of_curved_walls, warn_of_folded_corners
from parfem.models.hyperelastic.equilibrium import Equilibrium
from parfem.models.hyperelastic.fields import QUANTITIES
from parfem.models.hyperelastic.response import DEFAULT_LAW, Composition
from parfem.models.materials import RUBBER, exceeds, lame
from parfem.models.model import Solution
from parfem.models.solid.conforming import Linear
from parfem.models.solid.continuum import Continuum
from parfem.models.solid.displacement import DisplacementMethod
from parfem.models.solid.law import Law
from parfem.models.solid.method import Method
from parfem.models.solid.methods import Methods, choose_method
from parfem.parallel.collective import largest, together
from parfem.parallel.journal import warn

if TYPE_CHECKING:
    from parfem.models.hyperelastic.exact import ExactDeformation

MAX_STEPS = 9999
_ON_SIMPLICES = {"taylor-hood": "conforming:TaylorHood", "p2": "conforming:Quadratic", "p1": "conforming:Linear"}
_ON_BOXES = {"taylor-hood": "conforming:TaylorHood", "q2": "conforming:Quadratic", "q1": "conforming:Linear"}
ELEMENTS: Methods = {
    "triangle": _ON_SIMPLICES,
    "quadrilateral": _ON_BOXES,
    "tetrahedron": _ON_SIMPLICES,
    "hexahedron": _ON_BOXES,
}
_FOR_RUBBER = 'law = "neo-hookean-log" with element = "taylor-hood"'


class Hyperelasticity(Continuum):
    """`law` is the linear law that holds at small strain; `composition` has the real ones."""

    primary_name = "displacement"
    material_keys = ("young", "poisson", "mu", "lambda", "law")
    material_defaults = {"law": DEFAULT_LAW}
    is_nonlinear = True
    method: DisplacementMethod

    def __init__(self, case: Case, mesh: Mesh, bodies: Bodies) -> None:
        super().__init__(case, mesh, bodies)
        names = (prefix + name for prefix in ("", "cell_") for name in QUANTITIES)
        self.field_names = tuple(dict.fromkeys([*self.field_names, *names]))

    def make_law(self) -> Law:
        label = self.case.model.label
        self.materials.require(("young", "poisson"), ("mu", "lambda"))
        self.composition = Composition(self.materials)
        if self.mesh.dim == 2 and self.setting("plane", None) != "strain":
            raise InputError(f'{label} needs plane = "strain" for hyperelasticity in 2D. Model a thin sheet in 3D.')
        if (self.setting("steps", None) or 0) > MAX_STEPS:
            raise InputError(f"{label}.steps must be at most {MAX_STEPS}.")
        return Law(self.mesh.dim, self.materials, lame)

    def make_method(self) -> Method:
        for table, name, ratio in zip(self.case.material, self.composition.names, self._uncarried_ratios, strict=True):
            if np.isinf(ratio):
                raise InputError(f'{table.label}.law = "{name}" cannot take poisson = 0.5. Use {_FOR_RUBBER}.')
        mixed, quadratic, _ = ELEMENTS[self.mesh.cell.name]
        has_mixed_form = self.composition.has_mixed_form.any()
        method = choose_method(self, ELEMENTS, mixed if has_mixed_form else quadratic)
        if self.settings["element"] == mixed and not has_mixed_form:
            raise InputError(
                f'{self.case.model.label}.element = "{mixed}" needs a law with a mixed form, which only '
                f'"neo-hookean-log" has. Use that law, or element = "{quadratic}".'
            )
        return method

    def advise_on_element(self, mesh: Mesh) -> None:
        warn_of_curved_walls(self.mesh, self.holds)
        ratio, limit = self._uncarried_ratios.max(), RUBBER
        if isinstance(self.method, Linear):
            ratio, limit = self.stiffest_ratio, self.method.locks_above
        if exceeds(ratio, limit):
            warn(
                "Without a pressure unknown, a nearly incompressible material locks: it is too stiff, and its "
                f"pressure oscillates. Use {_FOR_RUBBER}."
            )

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        problem = Equilibrium(self, mesh)
        state, report = solver.follow(problem)
        warn_of_folded_corners(problem, state)
        return problem.solution(state, report)

    @cached_property
    def exact(self) -> "ExactDeformation | None":  # type: ignore[override]
        if not self.has_exact():
            return None
        from parfem.models.hyperelastic.exact import ExactDeformation

        return ExactDeformation(self)

    @cached_property
    def _uncarried_ratios(self) -> np.ndarray:
        """The largest lambda / mu in each material whose law has no mixed form, and 0 in the others."""
        ratios, ratio = np.zeros(len(self.case.material)), self.law.property(lambda mu, lam: np.divide(lam, mu))
        with together(self.mesh.comm):
            for points in in_cells(self.mesh, 0):
                np.maximum.at(ratios, points.label("region"), np.broadcast_to(ratio(points), (points.count, 1))[:, 0])
        return np.where(self.composition.has_mixed_form, 0, largest(self.mesh.comm, ratios))
