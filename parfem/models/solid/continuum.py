"""What a solid and a fluid have in common: materials, supports, loads and a method."""

from abc import abstractmethod
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.lagrange import linear
from parfem.fem.points import Points
from parfem.fem.problem import Motions, Solver
from parfem.fem.space import Space
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Mesh
from parfem.mesh.pinches import find_pinch
from parfem.models.boundaries import bind_boundaries
from parfem.models.materials import bind_materials
from parfem.models.model import Model, Solution, warn_of_ignored
from parfem.models.solid.concentrated import warn_of_concentrated_loads, warn_of_loaded_pins
from parfem.models.solid.law import Law
from parfem.models.solid.loads import read_loads
from parfem.models.solid.method import Method
from parfem.models.solid.supports import constrain, read_holds
from parfem.parallel.journal import warn

if TYPE_CHECKING:
    from parfem.models.solid.exact import ExactSolution

_STRESS_FIELDS = ("pressure", "stress", "von_mises", "principal_stress", "cell_pressure", "cell_stress")


class Continuum(Model):
    material_keys: tuple[str, ...]

    def __init__(self, case: Case, mesh: Mesh, bodies: Bodies) -> None:
        super().__init__(case, mesh, bodies)
        if mesh.dim == 1:
            raise InputError(f'{case.model.label}.type = "{case.model.type}" needs a mesh in 2D or 3D, not intervals.')
        self._check_keys()
        self.mesh, self.materials = bind_materials(mesh, case.material)
        self.law = self.make_law()
        self.mesh, self.boundaries = bind_boundaries(self.mesh, case.boundary)
        self.holds = read_holds(
            self.mesh, self.boundaries, self.primary_name, lambda key: self.exact_part("values", key)
        )
        self.loads = read_loads(self.mesh, case.load, self.boundaries, self.materials, self.exact_part)
        self.method = self.make_method()
        self.mesh = self.method.prepare(self.mesh)
        self.elements, self.has_multigrid = self.method.elements, self.method.has_multigrid
        self.follows_curves, self.direct_up_to = self.method.follows_curves, self.method.direct_up_to
        self.field_names = (self.primary_name, *_STRESS_FIELDS)
        self.exact  # noqa: B018 (a mistake in it shows before the solve)
        warn_of_ignored(case.model, self.settings, f"this model with the element {self.settings['element']}")

    @abstractmethod
    def make_law(self) -> Law: ...

    @abstractmethod
    def make_method(self) -> Method: ...

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        return self.method.solve(mesh, solver)

    def matrix_elements(self) -> list[Element]:
        return self.method.matrix_elements()

    def advise_on_element(self, mesh: Mesh) -> None:
        self.method.advise(mesh)

    def advise(self, mesh: Mesh) -> None:
        self.advise_on_element(mesh)
        warn_of_concentrated_loads(self)
        if len({hold.group for hold in self.holds}) > 1:
            # This warns of supports that conflict at a vertex, where the element itself may have no unknown.
            constrain(Space(self.mesh, vector(linear(mesh.cell))), self.holds)
        if pinch := find_pinch(self.mesh):
            warn(
                f"Parts of the mesh touch only at {pinch}. They can turn about it, and whatever passes through it "
                "depends on the mesh. Join them along a facet, or part them."
            )

    def review(self, solution: Solution, reactions: dict[str, Any]) -> None:
        warn_of_loaded_pins(self, solution, reactions)

    @cached_property
    def stiffest_ratio(self) -> float:
        """The largest lambda / mu."""
        return self.materials.largest(self.mesh, lambda given: np.divide(*self.law.moduli(given)[::-1]))

    @cached_property
    def exact(self) -> "ExactSolution | None":
        if not self.has_exact():
            return None
        from parfem.models.solid.exact import ExactSolution

        table = self.case.exact
        return ExactSolution(self.law, getattr(table, self.primary_name), table.pressure, table.label)

    @cached_property
    def motions(self) -> Motions:
        """The translations, and then the rotations if they cost no energy."""
        dim, bodies = self.mesh.dim, self.bodies
        planes = list(combinations(range(dim), 2)) if self.law.symmetric else []

        def values(points: Points) -> Array:
            body = points.label("body")
            arm = (points.x - bodies.centres[body, None]) / bodies.sizes[body, None, None]
            result = np.zeros((*arm.shape, dim + len(planes)))
            result[..., :dim] = np.eye(dim)
            for column, (i, j) in enumerate(planes, dim):
                result[..., i, column], result[..., j, column] = -arm[..., j], arm[..., i]
            return result

        return Motions(bodies, dim + len(planes), values)

    def _check_keys(self) -> None:
        case, user = self.case, f'type = "{self.case.model.type}"'
        other = "velocity" if self.primary_name == "displacement" else "displacement"
        # Ignoring a support or a load would give a wrong answer, so these are errors.
        for table, wrong, right in [
            *((table, other, self.primary_name) for table in (*case.boundary, case.exact)),
            (case.load, "transverse", "body"),
        ]:
            if wrong in table.given:
                raise InputError(f"{table.label}.{wrong} does not apply to {user}. Use {right}.")
        warn_of_ignored(case.exact, (self.primary_name, "pressure"), user)
        for material in case.material:
            warn_of_ignored(material, ("name", "on", "where", "density", *self.material_keys), user)
