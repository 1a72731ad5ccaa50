"""The direct solve, with iterative refinement."""

import numpy as np

from parfem.errors import SingularError, SolverError
from parfem.fem.problem import Answer
from parfem.parallel.journal import phase, progress, warn
from parfem.parallel.runtime import PETSc
from parfem.solvers.factor import SINGULAR, Preconditioner, factorise, refuse_singular, stiffen
from parfem.solvers.system import System

# Makes the factorised matrix regular despite constant or spurious pressures. Refinement removes its effect.
_PRESSURE_SHIFT = 1e-10
_MOST_REFINEMENTS = 30
_NOISE = 1e-14  # of the scaled solution: a residual this small is round-off


def factorise_system(system: System, prefix: str = "", symmetric: bool = True) -> Preconditioner:
    """Of its matrix, made regular in the motions and pressures that the system leaves open."""
    matrix, is_pressure = system.monolithic(), np.arange(len(system.scale)) >= system.layout.owned
    stiffen(matrix, system.motions.pins(), -_PRESSURE_SHIFT * is_pressure)
    return factorise(matrix, system.problem.stiffness.space.mesh.dim, prefix, symmetric)


def solve_directly(system: System, tolerance: float) -> Answer:
    with phase("setup"):
        progress(f"factorising {system.load.size:,} unknowns")
        pc = factorise_system(system)
        refuse_singular(pc, system.layout.owned)
    with phase("solve"):
        ksp = PETSc.KSP().create(system.comm)
        ksp.setPC(pc)
        ksp.setType("preonly")
        ksp.setFromOptions()
        solution, correction = system.start(None), system.load.duplicate()
        ksp.solve(system.residual(solution), correction)
        solution.axpy(1.0, correction)
        change = np.inf
        for _ in range(_MOST_REFINEMENTS):
            pc.apply(system.residual(solution), correction)
            solution.axpy(1.0, correction)
            sizes = system.sizes(solution)
            change, previous = system.norms(correction.array)[0] / max(sizes[0], 1e-300), change
            if not 1e-3 * tolerance < change < 0.7 * previous:
                break
        residual, load = system.residual(solution), max(system.load.norm(), 1e-300)
        if not change < 1e-2:
            raise SingularError(SINGULAR)
        # Data that a spurious pressure forbids, however slightly, make that pressure grow with each refinement.
        leak, is_growing = system.norms(residual.array)[1], system.pressure_variation(correction) > 0.02 * sizes[1]
        if leak > _NOISE * solution.norm() and (leak > 1e-7 * load or is_growing):
            raise SolverError(
                "No displacement of this element keeps the volume and meets the supports: it has spurious pressure "
                "modes on this mesh. Use a stable element, such as taylor-hood, or allow a little compression."
            )
        if not system.warn_of_round_off(solution) and change > 10 * tolerance:
            warn(f"The system is ill-conditioned: round-off leaves a relative error of {change:.0e} or more.")
        report = {"method": "direct", "converged": True, "iterations": 1, "residual": residual.norm() / load}
        return system.answer(solution, report)
