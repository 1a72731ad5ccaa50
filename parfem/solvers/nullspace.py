"""The null space of a problem: its free rigid-body modes, and the pressure in each closed, incompressible body."""

from copy import copy

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Matrix, Vector, as_vector, assemble, mass, multiply
from parfem.fem.nonlinear import Restraint
from parfem.fem.problem import Multiplier, Problem, Stiffness
from parfem.fem.rigid_modes import FreeRigidBodyModes, sum_per_body
from parfem.parallel.runtime import PETSc

_MOST_LEAK = 0.1  # of the pressure's force on the walls: a sliding wall that lets less through is closed


class ConstantPressures:
    """Handles the constant pressure in each closed body, where the supports allow no outflow and it does no work.

    An iteration finds that constant slowly or, in an incompressible body, not at all. It is set here instead.
    `closed` marks those bodies, and `floating` the incompressible ones among them, where the constant is a null vector.
    """

    def __init__(self, stiffness: Stiffness, multiplier: Multiplier, coupling: Matrix) -> None:
        """Finds the closed bodies. The coupling must not yet be restricted to the free dofs."""
        self._space = multiplier.space
        self._multiplier = multiplier
        self._bodies = len(stiffness.rigid_modes.bodies) if stiffness.rigid_modes else 1
        self._leak: Vector | None = None
        if multiplier.undetermined is not None:
            self._ones = self._volumes = multiplier.undetermined
            self._compression = 0 * self._ones
            self.closed = self.floating = self._sum(self._ones) > 0
            return
        self._ones = self._space.interpolate(lambda points: np.ones((points.count, len(points.rule.points), 1)))
        wall_forces = multiply(coupling, self._ones, self._space.layout, stiffness.space.layout, transposed=True)
        free = stiffness.constraints.project(wall_forces, transposed=True)
        # A node that slides along a curved wall leaks a little, since its normal is not quite that of its facets.
        leak = free * stiffness.constraints.is_sliding
        through_openings, leaked, whole = (
            sum_per_body(stiffness.space, self._bodies, np.square(part)) for part in (free - leak, leak, wall_forces)
        )
        self.closed = self.floating = (through_openings <= 1e-14 * whole) & (leaked <= _MOST_LEAK**2 * whole)
        if (self.closed & (leaked > 1e-26 * whole)).any():
            self._leak = as_vector(stiffness.space.layout, leak * self.closed[stiffness.space.body])
        if self.closed.any():
            self._volumes = mass(self._space).apply(self._ones)
            penalty = multiplier.penalty if multiplier.resists_constants else None
            self._compression = penalty.apply(self._ones) if penalty else 0 * self._ones  # under a unit pressure
            self.floating = self.closed & (self._sum(self._compression) == 0)

    def sealed(self, coupling: Matrix) -> Matrix:
        """Returns the restricted coupling, changed in place so that no flux leaks through sliding nodes.

        Each node's leak is subtracted from the rows of the pressures around it.
        """
        if self._leak is None:
            return coupling
        layout = self._space.layout
        starts, columns, values = coupling.getValuesCSR()
        shares = PETSc.Mat().createAIJ(coupling.sizes, csr=(starts, columns, abs(values)), comm=coupling.comm)
        ones = as_vector(layout, self._ones.round(12))
        sums = self._leak.duplicate()
        shares.diagonalScale(L=ones)
        shares.multTranspose(ones, sums)
        sums.array[:] = self._leak.array / np.maximum(sums.array, 1e-300)
        shares.diagonalScale(R=sums)
        coupling.axpy(-1.0, shares)
        return coupling

    def balanced(self, load: Array) -> Array:
        """Gives the pressure's load without the net flux that interpolating the supports puts into a floating body."""
        if not self.floating.any():
            return load
        self._multiplier.check_closed(self.floating)
        excess = np.divide(self._sum(load), self._sum(self._volumes), np.zeros(self._bodies), where=self.floating)
        return load - self._volumes * excess[self._space.body]

    def settled(self, pressure: Array, load: Array) -> Array:
        """Returns the pressure shifted in each closed body: to balance the volume change, or to mean 0 if floating."""
        if not self.closed.any():
            return pressure
        weights = np.where(self.floating[self._space.body], self._volumes, self._compression)
        excess = self._sum(load) * ~self.floating + sum_per_body(self._space, self._bodies, weights * pressure)
        shift = np.divide(excess, self._sum(weights), np.zeros(self._bodies), where=self.closed)
        return pressure - self._ones * shift[self._space.body]

    def _sum(self, load: Array) -> Array:
        """Gives the work of a load on the constant 1 in each body."""
        return sum_per_body(self._space, self._bodies, load * self._ones)


class NullSpace:
    """A NullSpace projects its vectors out of loads and solutions. It is false if the null space is trivial.

    Arrays are functions with their ghosts. Without a pressure, None stands in its place. Every call is collective.
    """

    def __init__(
        self, problem: Problem, coupling: Matrix | None = None, modes: FreeRigidBodyModes | None = None
    ) -> None:
        """Finds the null space, reusing `modes` and the pressure's unrestricted `coupling` if they are given."""
        self._problem = problem
        self.modes = FreeRigidBodyModes(problem.stiffness) if modes is None else modes
        self.pressures: ConstantPressures | None = None
        if problem.multiplier is not None:
            coupling = assemble(problem.multiplier.coupling) if coupling is None else coupling
            self.pressures = ConstantPressures(problem.stiffness, problem.multiplier, coupling)

    def __bool__(self) -> bool:
        return bool(self.modes) or self.has_pressures

    def within(self, restraint: Restraint) -> "NullSpace":
        """Gives the null space of the deformed body, whose constraints may have turned with it or have changed."""
        turned = copy(self)
        turned.modes = self.modes.within(restraint.constraints) if restraint.modes is None else restraint.modes
        return turned

    @property
    def has_pressures(self) -> bool:
        return self.pressures is not None and bool(self.pressures.floating.any())

    def balanced(self, forces: Array, volumes: Array | None) -> tuple[Array, Array | None]:
        """Gives the part of a right-hand side that does no work on the null space."""
        if self.pressures is not None and volumes is not None:
            volumes = self.pressures.balanced(volumes)
        return self.modes.without_resultants(forces), volumes

    def centred(self, primary: Array, pressure: Array | None) -> tuple[Array, Array | None]:
        """Gives the part of a solution that is orthogonal to the null space."""
        if self.has_pressures and pressure is not None:
            assert self.pressures is not None and self._problem.multiplier is not None
            floating = self.pressures.floating[self._problem.multiplier.space.body]
            pressure = np.where(floating, self.pressures.settled(pressure, 0 * pressure), pressure)
        return self.modes.removed_from(primary), pressure
