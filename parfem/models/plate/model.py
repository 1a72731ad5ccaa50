"""The four models of bending, and their elements."""

from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import Case
from parfem.errors import InputError, choices
from parfem.fem.assembly import Form
from parfem.fem.elements.element import Element
from parfem.fem.operators import integrate
from parfem.fem.points import Points
from parfem.fem.problem import Motions, Solver
from parfem.fem.space import Space
from parfem.mesh.bodies import Bodies
from parfem.mesh.cells import INTERVAL, TRIANGLE, Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import gauss
from parfem.models.boundaries import bind_boundaries
from parfem.models.materials import bind_materials
from parfem.models.model import Model, Solution, warn_of_ignored
from parfem.models.plate.advice import warn_of_points, warn_of_polygons
from parfem.models.plate.loads import read_loads
from parfem.models.plate.method import Method
from parfem.models.plate.section import Section
from parfem.models.plate.supports import read_holds

if TYPE_CHECKING:
    from parfem.models.plate.exact import ExactSolution

# Ignoring a support or a load would give a wrong answer, so these keys are errors. With what to use instead.
_WRONG_AT_BOUNDARY = {
    **dict.fromkeys(("ux", "uy", "uz", "velocity"), "support, or displacement for a given deflection"),
    "pressure": "force or traction, or transverse in [load]",
}


class Bending(Model):
    cell: Cell
    has_shear: bool
    methods: dict[str, str]  # by name, the default first: "module:Class" in this package
    primary_name = "deflection"
    field_names = ("deflection", "rotation", "moment", "shear", "cell_moment", "cell_shear")
    has_multigrid = False
    follows_curves = True  # an element with straight cells still takes the directions of its supports from the curve

    def __init__(self, case: Case, mesh: Mesh, bodies: Bodies) -> None:
        super().__init__(case, mesh, bodies)
        self._check_keys()
        name = self.setting("element", next(iter(self.methods)))
        if name not in self.methods:
            raise InputError(f'{case.model.label}.element cannot be "{name}" here. {choices(name, self.methods)}')
        self.mesh, self.materials = bind_materials(mesh, case.material)
        self.materials.require(("young", "poisson"), ("mu", "lambda"))
        self.section = Section(
            mesh.dim,
            self.materials,
            self.setting("thickness", None),
            self.setting("width", 1.0) if mesh.dim == 1 else 1.0,
            self.setting("shear_factor", 5 / 6) if self.has_shear else np.inf,
        )
        self.mesh, self.boundaries = bind_boundaries(self.mesh, case.boundary)
        self.exact  # noqa: B018 (a mistake in it shows before the solve)
        self.holds = read_holds(self.mesh, self.boundaries, lambda label: self.exact_part("values", label))
        self.loads = read_loads(self, lambda label: self.exact_part("load", label))
        self.method: Method = resolve_name(f"{__package__}.{self.methods[name]}")(self)
        self.elements = self.method.elements
        # The largest S / D. Finding it is collective.
        self.shear_over_bending = self.materials.largest(
            self.mesh, lambda given: self.section.shear_formula(given) / self.section.bending_formula(given)
        )
        self.prepare()
        warn_of_ignored(case.model, self.settings, f'type = "{case.model.type}"')

    def prepare(self) -> None:
        """Reads further keys of [model]."""

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        return self.method.solve(mesh, solver)

    def matrix_elements(self) -> list[Element]:
        return [self.method.element]

    def advise(self, mesh: Mesh) -> None:
        # `parfem check` asks about the unrefined mesh.
        to_come = self.case.mesh.refine - np.log2(mesh.total_cells / self.mesh.total_cells) / mesh.dim
        sizes = Points(mesh, slice(None), gauss(mesh.cell, 0)).diameter / 2 ** max(to_come, 0)
        self.method.advise(mesh, sizes)
        if mesh.dim == 2:
            warn_of_polygons(self)
            warn_of_points(self)

    @cached_property
    def exact(self) -> "ExactSolution | None":
        if not self.has_exact():
            return None
        from parfem.models.plate.exact import ExactSolution

        return ExactSolution(self)

    def motions(self, space: Space) -> Motions:
        """The lift, and then the tilts."""
        count, bodies = 1 + self.mesh.dim, self.bodies

        def values(points: Points) -> Array:
            body = points.label("body")
            size = bodies.sizes[body, None, None]
            result = np.zeros((*points.x.shape[:2], count, count))
            result[..., 0, 0], result[..., 0, 1:] = 1, (points.x - bodies.centres[body, None]) / size
            result[..., 1:, 1:] = np.eye(count - 1) / size[..., None]
            return result

        def mass(points: Points) -> Array:
            deflection = space.element.values(points)[:1]
            return integrate(points, (1.0, deflection, deflection))

        return Motions(bodies, count, values, Form(space, space, 2 * space.element.degree, mass))

    def _check_keys(self) -> None:
        case, user = self.case, f'type = "{self.case.model.type}"'
        if self.mesh.cell is not self.cell:
            remedy = 'shape = "interval"' if self.cell is INTERVAL else 'a plane mesh with cell = "triangle"'
            raise InputError(
                f"{case.model.label}.{user} needs {self.cell.plural}, but the mesh has {self.mesh.cell.plural}. "
                f"Use {remedy}."
            )
        if case.model.thickness is None:
            raise InputError(f"{case.model.label} needs thickness for {user}.")
        wrong = [(table, key, right) for table in case.boundary for key, right in _WRONG_AT_BOUNDARY.items()]
        for table, key, right in [*wrong, (case.load, "body", "transverse")]:
            if key in table.given:
                raise InputError(f"{table.label}.{key} does not apply to {user}. Use {right}.")
        warn_of_ignored(case.exact, ("deflection", "rotation"), user)
        for material in case.material:
            warn_of_ignored(material, ("name", "on", "where", "density", "young", "poisson", "mu", "lambda"), user)


class MindlinPlate(Bending):
    cell, has_shear = TRIANGLE, True
    methods = {
        "mitc7": "mindlin:Mitc7",
        "arnold-falk": "mindlin:ArnoldFalk",
        "onate": "mindlin:Onate",
        "chapelle-stenberg": "mindlin:ChapelleStenberg",
        "arnold-brezzi": "mindlin:ArnoldBrezzi",
        "p1": "mindlin:Linear",
    }

    def prepare(self) -> None:
        formulation, self._helmholtz = self.setting("formulation", None), None
        if formulation == "helmholtz":
            from parfem.models.plate.helmholtz import decompose

            self._helmholtz, self.has_multigrid = decompose(self), True
        elif formulation == "mixed":
            raise InputError(
                f'{self.case.model.label}.formulation cannot be "mixed" for a plate. Leave it out, or use "helmholtz".'
            )
        elif self.case.solver.method == "multigrid":
            raise InputError(
                f'{self.case.solver.label}.method = "multigrid" needs formulation = "helmholtz" in [model], which is '
                'for clamped plates. Otherwise use "auto".'
            )

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        return (self._helmholtz or self.method).solve(mesh, solver)

    def matrix_elements(self) -> list[Element]:
        return self._helmholtz.elements if self._helmholtz else super().matrix_elements()


class KirchhoffPlate(Bending):
    cell, has_shear = TRIANGLE, False
    methods = {
        "dkt": "kirchhoff:Dkt",
        "zienkiewicz": "kirchhoff:Zienkiewicz",
        "zienkiewicz-penalty": "kirchhoff:ZienkiewiczPenalty",
    }


class TimoshenkoBeam(Bending):
    cell, has_shear = INTERVAL, True
    methods = {
        "p1-sri": "timoshenko:ReducedIntegration",
        "p1": "mindlin:Linear",
        "p1-mixed": "timoshenko:Mixed",
        "p1-eas": "timoshenko:EnhancedStrain",
        "p2": "timoshenko:Quadratic",
    }


class BernoulliBeam(Bending):
    cell, has_shear = INTERVAL, False
    methods = {"hermite": "kirchhoff:HermiteBeam"}
