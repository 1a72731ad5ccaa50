"""The four models of bending, and their elements."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from parfem.case.schema import Case
from parfem.case.values import EXACT
from parfem.errors import InputError, SingularError, choices
from parfem.fem.elements.element import Element
from parfem.fem.modal import ModalProblem
from parfem.fem.points import Points
from parfem.fem.solving import Solver
from parfem.fem.space import Function
from parfem.mesh.bodies import Bodies
from parfem.mesh.cells import INTERVAL, QUADRILATERAL, TRIANGLE, Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import gauss
from parfem.models.boundaries import as_function, bind_boundaries
from parfem.models.materials import bind_materials
from parfem.models.model import Model, Solution, warn_of_ignored
from parfem.models.plate import kirchhoff, mindlin, timoshenko
from parfem.models.plate.advice import warn_of_points, warn_of_polygons
from parfem.models.plate.beam import Beam
from parfem.models.plate.condensed import Condensed
from parfem.models.plate.discretisation import Discretisation, State
from parfem.models.plate.helmholtz import Helmholtz, decomposition
from parfem.models.plate.keys import refuse_foreign_keys
from parfem.models.plate.loads import read_loads
from parfem.models.plate.method import Method
from parfem.models.plate.modal import bending_modal_problem
from parfem.models.plate.quadrilaterals import triangulated
from parfem.models.plate.round_off import explaining_round_off, judge_softening, max_shear_ratio
from parfem.models.plate.section import Section
from parfem.models.plate.shear import ShearMethod
from parfem.models.plate.solution import fields_of, solution_of
from parfem.models.plate.springs import read_springs
from parfem.models.plate.structure import Structure
from parfem.models.plate.supports import read_supports

if TYPE_CHECKING:  # SymPy is slow to import
    from parfem.models.plate.exact import ExactSolution


class Bending(Model):
    """A plate or a beam deflects across its plane or axis. Subclasses list their methods."""

    cell: Cell
    has_shear: bool
    methods: dict[str, type[Method]]  # by name, the default first
    primary_name = "deflection"
    field_names = ("deflection", "rotation", "moment", "shear", "cell_moment", "cell_shear")
    follows_curves = True  # an element with straight cells still takes the directions of its supports from the curve

    def __init__(self, case: Case, mesh: Mesh, bodies: Bodies) -> None:
        super().__init__(case, mesh, bodies)
        refuse_foreign_keys(case)
        name = self.setting("element", next(iter(self.methods)))
        if name not in self.methods:
            raise InputError(f'{case.model.label}.element cannot be "{name}" here. {choices(name, self.methods)}')
        self._check_cells(mesh)
        mesh, self.materials = bind_materials(mesh, case.material)
        self.materials.require(("young", "poisson"), ("mu", "lambda"))
        mesh, self.boundaries = bind_boundaries(mesh, case.boundary)
        self.mesh = triangulated(mesh) if mesh.cell is QUADRILATERAL else mesh
        self.section = Section(
            self.mesh,
            self.materials,
            self.setting("thickness", None),
            self.setting("width", 1.0) if mesh.dim == 1 else 1.0,
            self.setting("shear_factor", 5 / 6) if self.has_shear else np.inf,
        )
        self.exact  # noqa: B018 (a mistake in it shows before the solve)
        self.structure = self._read_structure()
        self.membrane: Function | None = None  # the in-plane forces xx, yy and xy, or the axial force
        if case.load.membrane is not None:
            self.membrane = as_function(case.load.membrane, 2 * mesh.dim - 1)
        self.method = self.methods[name](self.section)
        self.elements = self.method.elements
        self.has_multigrid = self.method.has_multigrid
        self._discretisation_type = self.choose_discretisation()
        warn_of_ignored(case.model, [*self.settings, "foundation"], f'type = "{case.model.type}"')

    def choose_discretisation(self) -> type[Discretisation]:
        """Returns the class that discretises this case, and refuses settings that it cannot take."""
        return Beam if self.cell is INTERVAL else Condensed if self.method.has_bubbles else Discretisation

    def discretise(self, mesh: Mesh) -> Discretisation:
        """Gives the stiffness, mass and geometric stiffness on a refinement of self.mesh. Collective."""
        return self._discretisation_type(self.method, self.structure, mesh)

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        with explaining_round_off(mesh):
            discretisation, state = self._equilibrium(mesh, solver)
        fields = fields_of(discretisation, state)
        errors = None
        if self.exact is not None:
            from parfem.models.plate.errors import solution_errors

            errors = partial(solution_errors, self.exact, discretisation, state, fields)
        return replace(solution_of(discretisation, state, fields, errors), state=discretisation)

    def check_modes(self) -> None:
        case = self.case
        assert case.modes is not None
        if issubclass(self._discretisation_type, Helmholtz):
            raise InputError(f'{case.model.label}.formulation = "helmholtz" cannot take [modes]. Leave it out.')
        if case.modes.kind == "vibration":
            self.section.mass(", because the case has vibration modes")
        if self.membrane is None and (case.modes.kind == "buckling" or case.modes.preload):
            key = 'kind = "buckling"' if case.modes.kind == "buckling" else "preload"
            raise InputError(
                f"{case.modes.label}.{key} needs membrane in [load]: the forces in a plate's plane or along a beam, "
                "with tension positive. Transverse loads do not change the modes."
            )

    def modal_problem(self, solution: Solution, iterative: bool, kind: str) -> ModalProblem:
        assert self.case.modes is not None
        return bending_modal_problem(solution.state, self.case.modes, self.membrane)

    def matrix_elements(self) -> list[Element]:
        return [self._discretisation_type.global_element(self.method)]

    def advise(self, mesh: Mesh) -> None:
        # `parfem check` asks about the unrefined mesh.
        remaining_levels = self.case.mesh.refine - np.log2(mesh.total_cells / self.mesh.total_cells) / mesh.dim
        sizes = Points(mesh, slice(None), gauss(mesh.cell, 0)).diameter / 2 ** max(remaining_levels, 0)
        self.method.advise(mesh, sizes)
        if mesh.dim == 2:
            warn_of_polygons(mesh, self.section, self.structure.supports)
            warn_of_points(mesh, self.section, self.boundaries)

    @cached_property
    def exact(self) -> "ExactSolution | None":
        if not self.has_exact():
            return None
        from parfem.models.plate.exact import ExactSolution

        return ExactSolution(self.case.exact, self.section, self.case.model.foundation)

    def _check_cells(self, mesh: Mesh) -> None:
        if mesh.dim != self.cell.dim:
            needed = "intervals" if self.cell is INTERVAL else "triangles or quadrilaterals"
            remedy = 'shape = "interval"' if self.cell is INTERVAL else "a plane mesh"
            raise InputError(
                f'{self.case.model.label}.type = "{self.case.model.type}" needs {needed}, but the mesh has '
                f"{mesh.cell.plural}. Use {remedy}."
            )

    def _read_structure(self) -> Structure:
        case = self.case
        supports = read_supports(self.mesh, self.boundaries, partial(self.exact_part, "values"))
        loads = read_loads(self.mesh, self.section, case.load, self.boundaries, partial(self.exact_part, "load"))
        couples = self.exact.couples if self.exact and case.load.transverse == EXACT else None
        return Structure(self.bodies, supports, read_springs(case.model.foundation, self.boundaries), loads, couples)

    def _equilibrium(self, mesh: Mesh, solver: Solver) -> tuple[Discretisation, State]:
        """Discretises and solves, with a lower shear stiffness if the true one is too large to factorise."""
        try:
            discretisation = self.discretise(mesh)
            return discretisation, discretisation.solve(solver)
        except SingularError:
            limit = max_shear_ratio(mesh)
            if not isinstance(self.method, ShearMethod) or limit >= self.section.shear_over_bending:
                raise
            softer = type(self.method)(self.section, limit)
        discretisation = self._discretisation_type(softer, self.structure, mesh)
        state = discretisation.solve(solver)
        judge_softening(softer, discretisation.mesh, state)
        return discretisation, state


class MindlinPlate(Bending):
    """This is the Mindlin-Reissner plate, which has shear strain."""

    cell = TRIANGLE
    has_shear = True
    methods = {
        "mitc7": mindlin.Mitc7,
        "arnold-falk": mindlin.ArnoldFalk,
        "onate": mindlin.Onate,
        "chapelle-stenberg": mindlin.ChapelleStenberg,
        "arnold-brezzi": mindlin.ArnoldBrezzi,
        "p1": mindlin.Linear,
    }

    def choose_discretisation(self) -> type[Discretisation]:
        case = self.case
        formulation = self.setting("formulation", None)
        if formulation == "helmholtz":
            self.has_multigrid = True
            return decomposition(self.settings["element"], self.structure, self.mesh, case.model.label)
        if formulation == "mixed":
            raise InputError(
                f'{case.model.label}.formulation cannot be "mixed" for a plate. Leave it out, or use "helmholtz".'
            )
        if case.solver.method == "multigrid" and not self.has_multigrid:
            raise InputError(
                f'{case.solver.label}.method = "multigrid" needs the element mitc7, or else arnold-falk with '
                'formulation = "helmholtz". Otherwise use "auto".'
            )
        return super().choose_discretisation()

    def matrix_elements(self) -> list[Element]:
        if issubclass(self._discretisation_type, Helmholtz):
            return [self.elements["rotation"], self._discretisation_type.potential]
        return super().matrix_elements()


class KirchhoffPlate(Bending):
    """This is the thin plate, whose rotation is the gradient of its deflection."""

    cell = TRIANGLE
    has_shear = False
    methods = {
        "dkt": kirchhoff.Dkt,
        "zienkiewicz": kirchhoff.Zienkiewicz,
        "zienkiewicz-penalty": kirchhoff.ZienkiewiczPenalty,
    }


class TimoshenkoBeam(Bending):
    """This is the beam with shear strain."""

    cell = INTERVAL
    has_shear = True
    methods = {
        "p1-sri": timoshenko.ReducedIntegration,
        "p1": mindlin.Linear,
        "p1-mixed": timoshenko.Mixed,
        "p1-eas": timoshenko.EnhancedStrain,
        "p2": timoshenko.Quadratic,
    }


class BernoulliBeam(Bending):
    """This is the slender beam, whose rotation is the slope of its deflection."""

    cell = INTERVAL
    has_shear = False
    methods = {"hermite": kirchhoff.HermiteBeam}
