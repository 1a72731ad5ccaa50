"""Hyperelasticity in plane strain, axisymmetry and 3D. Its supports, loads and elements are those of linear solids."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.fem.modal import ModalProblem
from parfem.fem.solving import Solver
from parfem.fem.space import Space
from parfem.materials.catalogue import DEFAULT_LAW, LAWS, keys_of
from parfem.materials.elastic import RUBBER
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Mesh
from parfem.models.hyperelastic.advice import warn_of_folded_corners
from parfem.models.hyperelastic.composition import Composition
from parfem.models.hyperelastic.equilibrium import Equilibrium
from parfem.models.hyperelastic.fields import FIELD_NAMES
from parfem.models.hyperelastic.modal import finite_modal_problem
from parfem.models.hyperelastic.overlap import warn_of_overlap
from parfem.models.hyperelastic.stored_energy import StoredEnergy
from parfem.models.hyperelastic.walls import warn_of_chords, warn_of_curved_walls
from parfem.models.materials import Properties, exceeds
from parfem.models.model import Solution
from parfem.models.solid.contact.obstacles import Obstacle, bind_curved_walls
from parfem.models.solid.continuum import Continuum
from parfem.models.solid.displacement import DisplacementMethod
from parfem.models.solid.hydrostatic import HydrostaticPressure
from parfem.models.solid.law import Law
from parfem.models.solid.method import Method
from parfem.models.solid.methods import choose_method
from parfem.models.solid.modal import check_solid_modes
from parfem.parallel.journal import warn

MAX_STEPS = 9999
_FOR_RUBBER = (
    'For rubber, use law = "neo-hookean-log" with the same constants, or the neo-Hookean law of data sheets: '
    'law = "mooney-rivlin" with c10 = mu / 2.'
)


class Hyperelasticity(Continuum):
    """Hyperelasticity is the model of a solid at finite strain.

    `composition` has the materials' laws, and `law` is the linear law that they follow at small strain.
    """

    primary_name = "displacement"
    material_keys = ("law", "expansion", "axes", *(key for law in LAWS for key in keys_of(law)))
    material_defaults = {"law": DEFAULT_LAW}
    is_nonlinear = can_buckle = True
    method: DisplacementMethod

    def __init__(self, case: Case, mesh: Mesh, bodies: Bodies) -> None:
        super().__init__(case, mesh, bodies)
        shared = (name for name in self.field_names if name != "cell_strain")
        self.field_names = tuple(dict.fromkeys([*shared, *FIELD_NAMES]))

    def make_law(self) -> Law:
        label = self.case.model.label
        if self.mesh.dim == 2 and self.setting("plane", None) not in ("strain", "axisymmetric"):
            raise InputError(
                f'{label} needs plane = "strain" or plane = "axisymmetric" for hyperelasticity in 2D. '
                "Model a thin sheet in 3D."
            )
        if (self.setting("steps", None) or 0) > MAX_STEPS:
            raise InputError(f"{label}.steps must be at most {MAX_STEPS}.")
        self.composition = Composition(self.mesh.comm, self.materials, self.mesh.dim, self.case.load.temperature)
        return Law(self.mesh, self.materials, self.composition.moduli)

    def bind_obstacles(self) -> tuple[Mesh, list[Obstacle]]:
        mesh, obstacles = super().bind_obstacles()
        mesh, walls = bind_curved_walls(mesh, self.supports.dirichlet)
        return mesh, obstacles + walls

    def make_method(self) -> Method:
        label = self.case.model.label
        for table, name, ratio in zip(self.case.material, self.composition.names, self._uncarried_ratios, strict=True):
            if np.isinf(ratio):
                raise InputError(f'{table.label}.law = "{name}" cannot take poisson = 0.5. {_FOR_RUBBER}')
        quadratic = "p2" if self.mesh.cell.is_simplex else "q2"
        has_mixed_form = self.composition.has_mixed_form.any()
        method = choose_method(self.solid, default=self._mixed_element if has_mixed_form else quadratic)
        assert isinstance(method, DisplacementMethod)
        element = f'{label}.element = "{self.settings["element"]}"'
        if method.pressure is not None and not has_mixed_form:
            raise InputError(
                f'{element} needs a law with a mixed form, which "{self.composition.names[0]}" lacks. '
                f'Use element = "{quadratic}". {_FOR_RUBBER}'
            )
        if method.pressure is None and np.isinf(self.stiffest_ratio):
            raise InputError(
                f"{element} has no pressure, so it cannot take an incompressible material: one with poisson = 0.5, or "
                f'without bulk or d1. Use element = "{self._mixed_element}".'
            )
        if method.pressure is not None and self.case.model.formulation == "penalty":
            raise InputError(f'{label}.formulation must be "mixed" at finite strain, which has no penalty form.')
        return method

    def advise_on_element(self, mesh: Mesh) -> None:
        warn_of_curved_walls(self.mesh, self.supports.dirichlet)
        if (self.settings["steps"] or 1) > 1:
            warn_of_chords(self.mesh, self.supports.dirichlet)
        limit = getattr(self.method, "locks_above", RUBBER)
        if exceeds(self._uncarried_ratios.max(), limit):
            cure = _FOR_RUBBER
            if self.method.pressure is None and self.case.model.element is not None:
                cure += f' Then use element = "{self._mixed_element}".'
        elif self.method.pressure is None and exceeds(self.stiffest_ratio, limit):
            cure = f'Use element = "{self._mixed_element}".'
        else:
            return
        warn(
            "Without a pressure unknown, a nearly incompressible material locks: it is too stiff, and its "
            f"pressure oscillates. {cure}"
        )

    def equilibrium(self, mesh: Mesh) -> Equilibrium:
        """Returns the equations on a refinement of self.mesh."""
        method = self.method
        pressures = Space(mesh, method.pressure, by_region=True) if method.pressure else None
        body_loads = [load for load in self.loads if load.boundary is None]

        def hydrostatic(fraction: float) -> HydrostaticPressure:
            assert method.pressure is not None
            return HydrostaticPressure(self.law, method.pressure, [load.along_path(fraction) for load in body_loads])

        space = Space(mesh, method.element)
        degree = method.degree(method.element)
        if pressures and any(load.varies for load in body_loads):  # the hydrostatic pressure is of a higher degree
            degree += 2
        energy = StoredEnergy(self.composition, space, pressures, degree, hydrostatic if body_loads else None)
        return Equilibrium(self.solid, energy)

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        problem = self.equilibrium(mesh)
        state, report = solver.follow(problem)
        warn_of_folded_corners(problem.energy, state)
        warn_of_overlap(problem.space, state.primary)
        return replace(problem.solution(state, report), state=(problem, state))

    def check_modes(self) -> None:
        table = self.case.modes
        assert table is not None
        if table.preload is False and table.kind == "vibration":
            raise InputError(
                f"{table.label}.preload cannot be false at finite strain, where a body vibrates about its loaded "
                "state. Take the loads away instead."
            )
        check_solid_modes(self.method)

    def modal_problem(self, solution: Solution, iterative: bool, kind: str) -> ModalProblem:
        equilibrium, state = solution.state
        return finite_modal_problem(equilibrium, state, kind)

    @cached_property
    def exact(self) -> Any:
        if not self.has_exact():
            return None
        from parfem.models.hyperelastic.exact import ExactDeformation

        return ExactDeformation(self.case.exact, self.mesh, self.composition, bool(np.isinf(self.stiffest_ratio)))

    @property
    def _mixed_element(self) -> str:
        return "q2-p1" if self.mesh.is_axisymmetric and not self.mesh.cell.is_simplex else "taylor-hood"

    @cached_property
    def _uncarried_ratios(self) -> Array:
        """The largest lambda / mu in each material whose law has no mixed form, and 0 in the others."""

        def largest_in(region: int) -> float:
            def ratio(given: Properties) -> Any:
                return np.divide(*self.composition.moduli(given)[::-1]) if given["region"] == region else 0.0

            return self.materials.largest(self.mesh, ratio)

        is_mixed = self.composition.has_mixed_form
        return np.array([0.0 if is_mixed[region] else largest_in(region) for region in range(len(is_mixed))])
