"""Methods whose unknowns are the displacement or velocity, and perhaps a pressure.

With a pressure, lambda is split in two. The pressure unknown carries a positive part, and the rest stays in the
stiffness, so that the mixed form holds for every Poisson ratio above -1, zero included.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from parfem.arrays import Array, mapped
from parfem.errors import InputError
from parfem.fem.assembly import Form, mass
from parfem.fem.constraints import Constraints
from parfem.fem.elements.element import Element, Stacked, vector
from parfem.fem.elements.lagrange import linear
from parfem.fem.fields import SCALAR, Field, cell_projection, per_chunk, vector_field
from parfem.fem.kinematics import gradient_operator, gradient_values
from parfem.fem.operators import Operator, integrate_values
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Answer, Multiplier, Problem, Stiffness, residual_at_supports
from parfem.fem.solving import Solver
from parfem.fem.space import Function, Space
from parfem.fem.terms import Integrand, Product
from parfem.materials.elastic import LEAST_PRESSURE_PART
from parfem.mesh.mesh import Mesh
from parfem.models.loads import load_vector
from parfem.models.materials import Property
from parfem.models.model import Solution, count_unknowns
from parfem.models.solid.balance import balance
from parfem.models.solid.errors import solution_errors
from parfem.models.solid.flux import refuse_net_flux
from parfem.models.solid.hydrostatic import HydrostaticPressure
from parfem.models.solid.method import Feature, Method
from parfem.models.solid.reactions import Reactions, Resultants, find_reactions
from parfem.models.solid.tensors import STRESS_COMPONENTS, multiplicities, stress_invariants
from parfem.parallel.collective import anywhere, together, total

# The largest lambda / mu at which the pressure is eliminated: with multigrid, beyond which it is slow; with a
# factorisation, beyond which it costs digits that a slender body cannot spare; and at the user's wish.
_PENALTY_LIMITS = {"iterative": 5.0, "direct": 100.0, "penalty": 1e5}
_JUMP = 30.0  # between two points of a cell. Multigrid needs no help with less.


@dataclass(frozen=True, eq=False)
class Loading:
    """A Loading has the load vectors of one space."""

    applied: Array  # of the case's loads, whose work is the compliance
    total: Array  # the right-hand side, which also has those of thermal strain and of the hydrostatic pressure
    on_supports: dict[str, Array]  # the parts of `total` that belong to the reactions


class DisplacementMethod(Method):
    """A DisplacementMethod assembles and solves for the displacement, and perhaps a pressure.

    A subclass names its elements. With `has_own_stiffness`, it also overrides `cell_stiffness` and `gradient`.
    """

    has_own_stiffness = False
    smoothing_degree = 1  # of the continuous elements that stresses are shown on

    @property
    def lacks(self) -> Feature:  # type: ignore[override]
        if self.has_own_stiffness:
            return Feature.AXISYMMETRY | Feature.ORTHOTROPY | Feature.THERMAL_STRAIN_THAT_VARIES
        return Feature(0) if self.element.is_conforming else Feature.AXISYMMETRY | Feature.OBSTACLES

    @property
    def why_it_lacks(self) -> str:  # type: ignore[override]
        if self.has_own_stiffness:
            return "its cell matrices are derived without that"
        if self.solid.obstacles:
            return "its components have no nodes in common at which to keep it out"
        return "with the radius as a weight, its jumps across edges no longer cancel"

    @abstractmethod
    def displacement_element(self) -> Element: ...

    def pressure_element(self) -> Element | None:
        return None

    @cached_property
    def element(self) -> Element:
        return self.displacement_element()

    @cached_property
    def pressure(self) -> Element | None:
        return self.pressure_element()

    @property
    def elements(self) -> dict[str, Element]:
        return {self.solid.primary_name: self.element, **({"pressure": self.pressure} if self.pressure else {})}

    def matrix_elements(self) -> list[Element]:
        return super().matrix_elements() if self.is_mixed(iterative=True) else [self.element]

    def prepare(self, mesh: Mesh) -> Mesh:
        solid = self.solid
        label = self.solid.case.model.label
        if self.pressure is None and np.isinf(solid.stiffest_ratio):
            raise InputError(
                f'{label}.element = "{solid.settings["element"]}" has no pressure, so it cannot take poisson = 0.5. '
                "Use an element that has one, such as taylor-hood."
            )
        if self.pressure is not None:
            allowed = ("mixed", "penalty") if self.pressure.is_discontinuous else ("mixed",)
            if solid.settings.use("formulation", None) not in (None, *allowed):
                raise InputError(f"{label}.formulation must be {' or '.join(allowed)} for this element.")
        return mesh

    def is_mixed(self, iterative: bool) -> bool:
        """Says whether the pressure stays an unknown, as it does if the penalty form would be slow or inaccurate."""
        if self.pressure is None:
            return False
        if not self.pressure.is_discontinuous or self.solid.law.materials.is_graded:
            return True
        formulation = self.solid.settings["formulation"]
        return (
            formulation == "mixed"
            or self.solid.stiffest_ratio > _PENALTY_LIMITS["iterative" if iterative else formulation or "direct"]
        )

    def pressure_part(self, mu: Any, lambda_: Any) -> Any:
        """Gives the part of lambda that the pressure unknown carries."""
        return np.maximum(lambda_ - self._augmentation * mu, LEAST_PRESSURE_PART * mu)

    def stiffness_part(self, mu: Any, lambda_: Any) -> Any:
        """Gives the part of lambda that stays in the stiffness."""
        return np.minimum(lambda_ - LEAST_PRESSURE_PART * mu, self._augmentation * mu)

    @property
    def _augmentation(self) -> float:
        """Returns how many times mu of lambda may stay in the stiffness: 1 with a discontinuous pressure, else 0.

        This augmented Lagrangian saves a third of the iterations, but would change a continuous pressure's solution.
        """
        return float(self.pressure is not None and self.pressure.is_discontinuous)

    def degree(self, element: Element) -> int:
        """Gives the degree of the quadrature for a product of gradients."""
        return 2 * (element.degree - self.cell.is_simplex) + 2 * self.solid.law.materials.is_graded

    def divergence(self, points: Points, gradient: Operator) -> Operator:
        """Gives the divergence that lambda acts on, which is projected onto the pressure if that is discontinuous."""
        divergence = gradient.map(self.law.divergence)
        return divergence.projected(points, self._projection.values(points)) if self._projection else divergence

    def cell_stiffness(self, points: Points, lambda_: Property) -> Array:
        """Gives the cell matrices, with `lambda_` in the place of the material's lambda."""
        return self._integrand(self.element, lambda_)(points)

    def gradient(self, space: Space, displacement: Array) -> Function:
        """Gives the gradient that the stress follows from."""
        return partial(gradient_values, space, displacement)

    def loading(self, space: Space, mixed: bool) -> Loading:
        """Assembles the load vectors. `mixed` says whether the pressure is an unknown."""
        applied = load_vector(space, self.solid.loads)
        further = []
        on_supports: dict[str, Array] = {}
        if self.solid.thermal:
            further.append(self._thermal_forces(space, self._lambda_in_stiffness(mixed)))
        if self.hydrostatic:
            further.append(self.hydrostatic.forces(space))
        if self.hydrostatic and not self.element.is_conforming:
            inner, on_supports = self.hydrostatic.edge_forces(space, self.solid.supports)
            further += [inner, *on_supports.values()]
        return Loading(applied, sum(further, applied), on_supports)

    def problem(self, space: Space, load: Array, mixed: bool) -> Problem:
        """Returns the linear problem with this load vector, in mixed form or in displacements alone."""
        solid = self.solid
        lambda_ = self._lambda_in_stiffness(mixed)
        cut_cells = self._cut_cells(space.mesh)

        def stiffness(constraints: Constraints, integrand: Callable[[Points], Array]) -> Stiffness:
            space = constraints.space
            # Another rule would find a jump at other points, and the linear elements would be no part of our space.
            degree = self.degree(space.element if cut_cells is None else self.element)
            form = Form(space, space, degree, integrand, solid.supports.terms(space))
            return Stiffness(form, constraints, solid.rigid_modes, cut_cells)

        def on_linear_elements() -> Stiffness:
            element = vector(linear(self.cell))
            return stiffness(
                solid.supports.fixed_constraints(Space(space.mesh, element)), self._integrand(element, lambda_)
            )

        is_linear = isinstance(self.element, Stacked) and set(self.element.parts) == {linear(self.cell)}
        own = partial(self.cell_stiffness, lambda_=lambda_)
        return Problem(
            stiffness(
                solid.supports.constraints(space),
                own if self.has_own_stiffness else self._integrand(self.element, lambda_),
            ),
            load,
            self.multiplier(space) if mixed else None,
            None if is_linear and not mixed else on_linear_elements,
        )

    def multiplier(self, space: Space) -> Multiplier:
        """Returns the pressure's space, blocks and load in the mixed form."""
        assert self.pressure is not None
        law = self.law
        thermal = self.solid.thermal
        pressures = Space(space.mesh, self.pressure, by_region=True)
        coupling = Integrand(self.pressure, self.element, (Product(lambda points: -1.0, np.eye(1), law.divergence),))
        degree = self.pressure.degree + self.element.degree + (-1 if self.cell.is_simplex else self.cell.dim - 2)
        extra = 2 * law.materials.is_graded
        shear = 2 if law.symmetric else 1
        compressibility = law.property(lambda mu, lam: 1 / self.pressure_part(mu, lam))
        volumes = []
        if thermal:
            chunks = in_cells(space.mesh, degree + 2 * thermal.varies, width=32)
            volumes.append(-pressures.sum_cells(chunks, partial(self._swelling, thermal.values)))
        if self.hydrostatic and not self.pressure.is_discontinuous:
            volumes.append(self.hydrostatic.compression(pressures, compressibility))
        return Multiplier(
            pressures,
            Form(pressures, space, degree, coupling),
            mass(pressures, compressibility, extra),
            mass(pressures, law.property(lambda mu, lam: 1 / (shear * mu) + 1 / self.pressure_part(mu, lam)), extra),
            np.sum(volumes, axis=0) if volumes else None,
            check_closed=partial(refuse_net_flux, self.solid),
            darcy_space=partial(Space, space.mesh, linear(self.cell), by_region=True),
        )

    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        space = Space(mesh, self.element)
        mixed = self.is_mixed(solver.iterative)
        loading = self.loading(space, mixed)
        problem = self.problem(space, loading.total, mixed)
        return self.solution(problem, solver(problem), loading)

    def solution(self, problem: Problem, answer: Answer, loading: Loading) -> Solution:
        """Returns the fields, energy and reactions that follow from the solver's answer."""
        solid = self.solid
        law = self.law
        space = problem.stiffness.space
        u = answer.primary
        mesh = space.mesh
        owned = space.layout.owned
        gradient = per_chunk(self.gradient(space, u))
        pressure = per_chunk(self.pressure_field(problem, answer, gradient))

        def thermal(points: Points) -> Array | None:
            return solid.thermal.values(points) if solid.thermal else None

        @per_chunk
        def stress(points: Points) -> Array:
            return law.stress(points, gradient(points), pressure(points), thermal(points))

        def strain(points: Points) -> Array:
            return law.total_strain(points, gradient(points), stress, thermal(points))

        def energy(points: Points) -> Array:
            elastic = mapped(law.strain, gradient(points)) - (thermal(points) if solid.thermal else 0)
            return mapped(multiplicities(mesh.dim)[None] / 2, stress(points) * elastic)

        def traction(points: Points) -> Array:
            return (law.flux(points, gradient(points), stress(points)) * points.normal[:, :, None]).sum(axis=3)

        @cache
        def reactions() -> Reactions:
            constraints = problem.stiffness.constraints
            residual = residual_at_supports(problem, answer)
            return find_reactions(
                solid.supports, constraints, Resultants(mesh), u, residual, traction, solid.loads, loading.on_supports
            )

        degree = max(self.element.degree - self.cell.is_simplex, self.pressure.degree if self.pressure else 0)
        smoothed = partial(Field, degree=degree, smoothed=True, smoothing_degree=self.smoothing_degree)
        fields = {
            solid.primary_name: vector_field(space, u),
            "pressure": smoothed(SCALAR, pressure),
            "stress": smoothed(STRESS_COMPONENTS[mesh.dim], stress),
            "strain": smoothed(STRESS_COMPONENTS[mesh.dim], strain),
        }
        counts = {solid.primary_name: space.layout.total}
        if self.pressure is not None:
            kept = problem.multiplier
            counts["pressure"] = kept.space.layout.total if kept else self.pressure.size * mesh.total_cells
        return Solution(
            mesh,
            count_unknowns(**counts),
            {**fields, **stress_invariants(mesh.dim)},
            total(mesh.comm, float(loading.applied[:owned] @ u[:owned])),
            answer.report,
            lambda: reactions().forces(),
            partial(solution_errors, solid, space, answer, fields) if solid.exact else None,
            law.energy_density,
            stored_energy=energy if solid.primary_name == "displacement" else None,
            spring_energy=solid.supports.energy(space, u),
            balance=lambda: balance(solid, problem, answer, reactions()),
            tables=lambda: reactions().tables(),
        )

    def pressure_field(self, problem: Problem, answer: Answer, gradient: Function) -> Function:
        """Gives the pressure unknown, if any, plus -lambda div u for the part of lambda that it does not carry."""
        law = self.law
        thermal = self.solid.thermal
        lambda_ = self._lambda_in_stiffness(problem.multiplier is not None)

        def from_displacement(points: Points) -> Array:
            swelling = thermal.values(points) @ law.unit if thermal else 0
            divergence = mapped(law.divergence, gradient(points))[..., 0]
            return np.asarray(-lambda_(points) * (divergence - swelling))[..., None]

        rest: Function = from_displacement
        if self._projection:
            rest = cell_projection(self._projection, from_displacement, self._thermal_degree)
        if problem.multiplier is None or answer.multiplier is None:
            return rest
        carried = problem.multiplier.space.values(answer.multiplier)
        return lambda points: carried(points) + rest(points) if np.any(lambda_(points)) else carried(points)

    @property
    def _projection(self) -> Element | None:
        """Returns the element that the divergence is projected onto: the pressure's, if that is discontinuous."""
        return self.pressure if self.pressure and self.pressure.is_discontinuous else None

    @property
    def _thermal_degree(self) -> int:
        """Returns the stiffness's quadrature degree, raised if a thermal strain varies."""
        return self.degree(self.element) + 2 * bool(self.solid.thermal and self.solid.thermal.varies)

    @cached_property
    def hydrostatic(self) -> HydrostaticPressure | None:
        """Returns the known part of the pressure under body loads, or None without such loads or a pressure."""
        loads = [load for load in self.solid.loads if load.boundary is None]
        is_pressure = self.law.constraint.trace() > 0  # and not the multiplier of rot
        return HydrostaticPressure(self.law, self.pressure, loads) if self.pressure and is_pressure and loads else None

    def _cut_cells(self, mesh: Mesh) -> Array | None:
        """Gives the cells inside which a formula makes the shear modulus jump, or None if no rank has any."""
        if not self.law.materials.is_graded:
            return None
        is_cut = np.zeros(len(mesh.cells), bool)
        with together(mesh.comm):
            for points in in_cells(mesh, self.degree(self.element)):
                mu = np.broadcast_to(self.law.mu(points), points.dx.shape)
                is_cut[points.cells] = mu.max(axis=1) > _JUMP * mu.min(axis=1)
        return np.flatnonzero(is_cut) if anywhere(mesh.comm, is_cut) else None

    def _lambda_in_stiffness(self, mixed: bool) -> Property:
        return self.law.property(self.stiffness_part) if mixed else self.law.lambda_

    def _integrand(self, element: Element, lambda_: Property) -> Integrand:
        """Returns the stiffness's integrand on this element, with `lambda_` in the place of the material's lambda."""
        law = self.law
        products = [
            Product(law.property(lambda mu, lam: 2 * mu), law.shear, law.shear),
            Product(lambda_, law.divergence, law.divergence, self._projection),
        ]
        if not law.is_isotropic:
            products.append(Product(law.anisotropy, law.shear, law.shear))
        return Integrand(element, element, tuple(products))

    def _thermal_forces(self, space: Space, lambda_: Property) -> Array:
        """Returns the load vector of the thermal strain: the work of the stress that the stiffness would give it."""
        law = self.law
        thermal = self.solid.thermal
        assert thermal is not None

        def work(points: Points) -> Array:
            theta = thermal.values(points)
            gradient = gradient_operator(self.element, points)
            stress = -law.stress(points, np.zeros(law.strain.shape[1]), np.zeros(1), theta)
            forces = integrate_values(points, stress * multiplicities(law.dim), gradient.map(law.strain))
            volumetric = np.asarray(lambda_(points) * (theta @ law.unit))[..., None]
            return forces + integrate_values(points, volumetric, self.divergence(points, gradient))

        return space.sum_cells(in_cells(space.mesh, self._thermal_degree, width=6 * self.element.size), work)

    def _swelling(self, thermal: Function, points: Points) -> Array:
        """Returns the cell integrals of the thermal change in volume times each pressure basis function."""
        assert self.pressure is not None
        return integrate_values(points, thermal(points) @ self.law.unit[:, None], self.pressure.values(points))
