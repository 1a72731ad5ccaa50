"""The direct solve, with iterative refinement."""

from typing import Any

import numpy as np

from parfem.errors import SingularError, SolverError
from parfem.fem.assembly import Vector
from parfem.parallel.journal import warn
from parfem.parallel.runtime import PETSc
from parfem.solvers.bordered import ExactBorder, install
from parfem.solvers.factor import SINGULAR, factorise, refuse_singular, stiffen
from parfem.solvers.stopping import Goal
from parfem.solvers.system import VISIBLE_ROUND_OFF, System

# Makes the factorised matrix regular despite constant or spurious pressures. Refinement removes its effect.
_PRESSURE_SHIFT = 1e-10
_MOST_REFINEMENTS = 30
_NOISE = 1e-14  # of the scaled solution: a residual this small is round-off


class Factorisation:
    """A Factorisation solves with a system's matrix, made regular in its null space. Every call is collective."""

    def __init__(self, system: System, prefix: str = "", check: bool = True) -> None:
        """Factorises the matrix. With `check`, a mechanism raises SingularError."""
        self._system = system
        matrix = system.monolithic()
        is_pressure = np.arange(len(system.scale)) >= system.layout.owned
        stiffen(matrix, system.free_modes.pins(), -_PRESSURE_SHIFT * is_pressure)
        self.pc = factorise(matrix, system.problem.stiffness.space.mesh.dim, prefix, system.is_symmetric)
        if check:
            refuse_singular(self.pc, system.layout.owned)
        self.ksp = PETSc.KSP().create(system.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setPC(self.pc)
        self.ksp.setType("preonly")
        self.border: ExactBorder | None = None
        if system.bordered is not None:
            self.border = ExactBorder(system.bordered, self.pc)
            install(self.ksp, system.bordered, self.border)

    def precondition(self, load: Vector, solution: Vector) -> None:
        self.ksp.getPC().apply(load, solution)

    def solve(self, load: Vector, solution: Vector, goal: Goal) -> dict[str, Any]:
        """Improves the solution in place, and gives the "solver" table of the summary."""
        system = self._system
        tolerance = goal.plan.tolerance
        correction = load.duplicate()
        self.ksp.setFromOptions()
        self.ksp.solve(system.residual(solution, load), correction)
        solution.axpy(1.0, correction)
        change = np.inf
        for _ in range(_MOST_REFINEMENTS):
            self.precondition(system.residual(solution, load), correction)
            solution.axpy(1.0, correction)
            sizes = system.sizes(solution)
            previous = change
            change = system.norms(correction.array)[0] / max(sizes[0], 1e-300)
            if not 1e-3 * tolerance < change < 0.7 * previous:
                break
        if not change < 1e-2:
            raise SingularError(SINGULAR)
        residual = system.residual(solution, load)
        size = max(load.norm(), 1e-300)
        # Data that a spurious pressure forbids, however slightly, make that pressure grow with each refinement.
        leak = system.norms(residual.array)[1]
        is_growing = system.pressure_variation(correction) > 0.02 * sizes[1]
        if leak > _NOISE * solution.norm() and (leak > 1e-7 * size or is_growing):
            raise SolverError(
                "No displacement of this element keeps the volume and meets the supports: it has spurious pressure "
                "modes on this mesh. Use a stable element, such as taylor-hood, or allow a little compression."
            )
        is_reported = system.problem.forces is None and system.round_off(solution, load) > VISIBLE_ROUND_OFF
        if change > 10 * tolerance and not is_reported:
            warn(f"The system is ill-conditioned: round-off leaves a relative error of {change:.0e} or more.")
        return {"method": "direct", "converged": True, "iterations": 1, "residual": residual.norm() / size}

    def close(self) -> None:
        self.ksp.destroy()
        self.pc.destroy()
