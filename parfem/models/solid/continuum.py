"""What the models of solids and fluids have in common: they bind a case to the mesh, and hand it to a method."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from parfem.case.schema import Case
from parfem.errors import InputError, SingularError
from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.lagrange import linear
from parfem.fem.solving import Solver
from parfem.fem.space import Space
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Mesh
from parfem.mesh.pinches import find_pinch
from parfem.models.boundaries import bind_boundaries
from parfem.models.materials import bind_materials
from parfem.models.model import Model, Solution, warn_of_ignored
from parfem.models.solid.concentrated import warn_of_concentrated_loads, warn_of_loaded_pins
from parfem.models.solid.contact.obstacles import Obstacle, bind_obstacles
from parfem.models.solid.dirichlet import warn_of_faceted_walls
from parfem.models.solid.guides import warn_of_idle_load
from parfem.models.solid.law import Law
from parfem.models.solid.loads import read_loads
from parfem.models.solid.method import Method, refuse_features
from parfem.models.solid.methods import choose_method
from parfem.models.solid.reactions import rigid_body_modes
from parfem.models.solid.solid import Solid
from parfem.models.solid.supports import bind_supports, join_bodies
from parfem.models.solid.thermal import read_thermal_strain
from parfem.parallel.journal import warn

_SMOOTHED = ("pressure", "stress", "strain")
_FIELDS = (*_SMOOTHED, "von_mises", "principal_stress", *(f"cell_{name}" for name in _SMOOTHED))


class Continuum(Model):
    """A Continuum is the model of a solid or a fluid. It gathers the case's data in a Solid, which a Method solves."""

    material_keys: tuple[str, ...]

    def __init__(self, case: Case, mesh: Mesh, bodies: Bodies) -> None:
        super().__init__(case, mesh, bodies)
        if mesh.dim == 1:
            raise InputError(f'{case.model.label}.type = "{case.model.type}" needs a mesh in 2D or 3D, not intervals.')
        self._check_keys()
        if case.model.plane == "axisymmetric":
            mesh = replace(mesh, is_axisymmetric=self.setting("plane", None) == "axisymmetric")
        self.mesh, self.materials = bind_materials(mesh, case.material, orthotropic="axes" in self.material_keys)
        self.law = self.make_law()
        for material in case.material:
            used = ("name", "on", "where", "density", *self.material_keys)
            warn_of_ignored(material, used, f'type = "{case.model.type}"')
        self.mesh, self.boundaries = bind_boundaries(self.mesh, case.boundary)
        self.mesh, self.supports = bind_supports(
            self.mesh, self.boundaries, case.periodic, self.primary_name, lambda key: self.exact_part("values", key)
        )
        self.mesh, self.bodies = join_bodies(self.mesh, bodies, self.supports)
        self.mesh, obstacles = self.bind_obstacles()
        self.loads = read_loads(self.mesh, case.load, self.boundaries, self.materials, self.exact_part)
        self.loads += [rigid.load() for rigid in self.supports.rigid if rigid.is_loaded]
        self.rigid_modes = rigid_body_modes(self.mesh, self.bodies, with_rotations=self.law.symmetric)
        self.solid = Solid(
            case=case,
            settings=self.settings,
            primary_name=self.primary_name,
            mesh=self.mesh,
            law=self.law,
            stiffest_ratio=self.stiffest_ratio,
            boundaries=self.boundaries,
            supports=self.supports,
            obstacles=obstacles,
            loads=self.loads,
            thermal=read_thermal_strain(case.load, self.materials, mesh.dim),
            rigid_modes=self.rigid_modes,
            exact=self.exact,
        )
        self.method = self.make_method()
        self.mesh = self.method.prepare(self.mesh)
        subject = f'{case.model.label}.element = "{self.settings["element"]}"'
        refuse_features(
            self.solid, self.method.lacks, subject, f'Use "{self._robust_element}".', self.method.why_it_lacks
        )
        self.elements = self.method.elements
        self.has_multigrid = self.method.has_multigrid
        self.follows_curves = self.method.follows_curves
        self.direct_up_to = self.method.direct_up_to
        self.field_names = (self.primary_name, *_FIELDS, *["contact_pressure"] * bool(case.obstacle))
        warn_of_ignored(case.model, self.settings, f"this model with the element {self.settings['element']}")

    @abstractmethod
    def make_law(self) -> Law: ...

    def bind_obstacles(self) -> tuple[Mesh, list[Obstacle]]:
        """Returns the mesh with the groups that the obstacles need, and the obstacles."""
        supports = self.supports
        taken = {item.name for item in supports.dirichlet} | {item.name for item in supports.springs}
        taken |= {item.name for item in supports.periodic}
        return bind_obstacles(self.mesh, self.case.obstacle, taken)

    def make_method(self) -> Method:
        return choose_method(self.solid)

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        try:
            return self.method.solve(mesh, solver)
        except SingularError as error:
            if "stress" in self.elements or self.elements[self.primary_name].is_conforming:
                raise
            raise SingularError(
                f"{error} The element {self.settings['element']} has mechanisms of its own on some meshes, such as "
                f'those one cell thick: try element = "{self._robust_element}" first.'
            ) from None

    def matrix_elements(self) -> list[Element]:
        return self.method.matrix_elements()

    def advise_on_element(self, mesh: Mesh) -> None:
        self.method.advise(mesh)

    def advise(self, mesh: Mesh) -> None:
        self.advise_on_element(mesh)
        warn_of_concentrated_loads(self.solid)
        for rigid in self.supports.rigid:
            warn_of_idle_load(self.mesh, rigid)
        is_refined = self.case.mesh.refine > 0 or mesh.total_cells > self.mesh.total_cells
        warn_of_faceted_walls(self.mesh, self.supports.dirichlet, is_refined)
        if len({condition.group for condition in self.supports.dirichlet}) > 1:
            # This warns of supports that conflict at a vertex, where the element itself may have no dof.
            self.supports.fixed_constraints(Space(self.mesh, vector(linear(mesh.cell))))
        if pinch := find_pinch(self.mesh):
            warn(
                f"Parts of the mesh touch only at {pinch}. They can turn about it, and whatever passes through it "
                "depends on the mesh. Join them along a facet, or part them."
            )

    def review(self, solution: Solution, reactions: dict[str, Any]) -> None:
        warn_of_loaded_pins(self.solid, solution, reactions)

    @cached_property
    def stiffest_ratio(self) -> float:
        """The largest lambda / mu in any material."""
        return self.materials.largest(self.mesh, lambda given: np.divide(*self.law.moduli(given)[::-1]))

    @cached_property
    def exact(self) -> Any:
        if not self.has_exact():
            return None
        from parfem.models.solid.exact import ExactSolution

        return ExactSolution(self.law, self.case, self.primary_name)

    @property
    def _robust_element(self) -> str:
        return "taylor-hood" if self.mesh.cell.is_simplex else "q2-p1"

    def _check_keys(self) -> None:
        """Refuses the keys and tables that do not apply to this model."""
        case = self.case
        subject = f'type = "{self.case.model.type}"'
        other = "velocity" if self.primary_name == "displacement" else "displacement"
        # Ignoring a support or a load would give a wrong answer, so these are errors.
        for table, wrong, remedy in [
            *((table, other, f"Use {self.primary_name}.") for table in (*case.boundary, case.exact)),
            (case.load, "transverse", "Use body."),
            (case.load, "membrane", "It is for plates and beams. Use a traction."),
            (case.model, "foundation", "It is for plates and beams. Use a [[boundary]] with a spring."),
            *[(case.load, "temperature", "It is for solids.")] * (self.primary_name == "velocity"),
        ]:
            if wrong in table.given:
                raise InputError(f"{table.label}.{wrong} does not apply to {subject}. {remedy}")
        if case.obstacle and self.primary_name == "velocity":
            raise InputError(f"{case.obstacle[0].label} is for solids. Mesh the flow around it, and give it a wall.")
        if case.obstacle and case.modes is not None:
            raise InputError(
                f"{case.modes.label} cannot go with an obstacle, which pushes but does not pull, so that the body has "
                'no modes. Hold the facets that touch with support = "slip" instead.'
            )
        if case.model.plane == "axisymmetric" and self.mesh.dim != 2:
            raise InputError(f'{case.model.label}.plane = "axisymmetric" needs a mesh of the section, in 2D.')
        warn_of_ignored(case.exact, (self.primary_name, "pressure"), subject)
