"""The term of the stored energy: the internal forces, the pressure's equations, and their derivatives."""

from collections.abc import Callable, Iterator

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form, mass
from parfem.fem.cell_loops import add_to_nodes
from parfem.fem.elements.element import Element
from parfem.fem.elements.lagrange import linear
from parfem.fem.kinematics import gradient_embedding
from parfem.fem.nonlinear import State
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Multiplier
from parfem.fem.space import Space
from parfem.fem.terms import Integrand, Product
from parfem.models.hyperelastic.composition import Composition, Response
from parfem.models.hyperelastic.inversion import least_volume_ratios
from parfem.models.hyperelastic.kinematics import as_matrices, deformation_gradient, displacement_gradient, nodal_forces
from parfem.models.solid.hydrostatic import HydrostaticPressure
from parfem.parallel.collective import smallest, together

_COMPILE_FROM = 2_000  # cells on a rank. With fewer, NumPy is done before the compiler.


class StoredEnergy:
    """StoredEnergy integrates the materials' energy over one mesh, with Gauss points of a degree.

    Under body loads, the laws get the pressure unknown plus the known part that `hydrostatic` gives at each load.
    """

    def __init__(
        self,
        composition: Composition,
        space: Space,
        pressures: Space | None,
        degree: int,
        hydrostatic: Callable[[float], HydrostaticPressure] | None = None,
    ) -> None:
        self.hydrostatic = hydrostatic
        self.composition = composition
        self.space = space
        self.pressures = pressures
        self.degree = degree
        self.mesh = space.mesh
        self._identity = np.eye(gradient_embedding(self.mesh).shape[2])  # on the entries of H that can vary
        if self.mesh.total_cells >= _COMPILE_FROM * self.mesh.comm.size:
            for program in composition.programs:
                program.compile()

    def chunks(self) -> Iterator[Points]:
        return in_cells(self.mesh, self.degree, width=32)

    def response(self, state: State, points: Points) -> Response:
        """Returns the materials' response to the state at the points: their stress, moduli and energy."""
        p = None
        if self.pressures is not None and state.multiplier is not None:
            p = self.pressures.values(state.multiplier)(points)[..., 0]
            if self.hydrostatic and not (known := self.hydrostatic(state.load)).vanishes(points):
                p = p + known.values(points)[..., 0] * self.composition.has_mixed_form[points.label("region"), None]
        H = displacement_gradient(self.space, state.primary, points)
        return Response(self.composition, points, H, p, state.load)

    def forces(self, state: State) -> tuple[Array, Array | None]:
        """Returns the energy's derivatives by the displacement dofs and the pressure dofs, or NaN if det F <= 0."""
        space = self.space
        pressures = self.pressures
        internal = np.zeros(space.layout.size)
        volumes = np.zeros(pressures.layout.size if pressures else 0)
        with together(self.mesh.comm), np.errstate(all="ignore"):
            for points in self.chunks():
                response = self.response(state, points)
                add_to_nodes(
                    internal, space.cell_dofs(points.cells), nodal_forces(space.element, points, response.stress)
                )
                if pressures is not None:
                    errors = integrate_values(
                        points, response.volume_error[..., None], pressures.element.values(points)
                    )
                    add_to_nodes(volumes, pressures.cell_dofs(points.cells), errors)
        return space.layout.combine(internal), pressures.layout.combine(volumes) if pressures else None

    def stiffness(self, state: State, element: Element) -> Integrand:
        """Returns the integrand of the tangent, on the displacement's element or on a coarser one."""
        n = len(self._identity)

        def moduli(points: Points) -> Array:
            return np.moveaxis(self.response(state, points).moduli[:n, :n], (0, 1), (2, 3))

        return Integrand(element, element, (Product(moduli, self._identity, self._identity),))

    def multiplier(self, state: State) -> Multiplier | None:
        """Returns the pressure's blocks of the tangent."""
        pressures = self.pressures
        if pressures is None:
            return None

        def dP_dp(points: Points) -> Array:
            return np.moveaxis(self.response(state, points).coupling[0][: len(self._identity)], 0, -1)[:, :, None]

        coupling = Integrand(pressures.element, self.space.element, (Product(dP_dp, np.eye(1), self._identity),))

        def weighted_mass(part: int) -> Form:
            form = mass(pressures, lambda points: self.response(state, points).coupling[part])
            return Form(pressures, pressures, self.degree, form.integrand)

        return Multiplier(
            pressures,
            Form(pressures, self.space, self.degree, coupling),
            weighted_mass(1),
            weighted_mass(2),
            darcy_space=lambda: Space(pressures.mesh, linear(pressures.mesh.cell), by_region=True),
        )

    def volume_ratios(self, displacement: Array, change: Array, fractions: Array) -> Array:
        """Returns for each fraction of the change the least ratio of det F, on the way there, to its old value."""
        least = np.ones(len(fractions))
        for points in self.chunks():
            F = deformation_gradient(displacement_gradient(self.space, displacement, points))
            step = as_matrices(displacement_gradient(self.space, change, points))
            least = np.minimum(least, least_volume_ratios(F, step, fractions))
        return smallest(self.mesh.comm, least)
