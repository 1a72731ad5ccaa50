"""Conjugate gradients with multigrid, or FGMRES with multigrid inside a field split."""

from dataclasses import replace
from typing import Any

import numpy as np

from parfem.errors import SolverError
from parfem.fem.assembly import Vector, as_vector
from parfem.fem.constraints import Constraints
from parfem.fem.problem import Answer, Stiffness
from parfem.parallel.journal import phase
from parfem.parallel.runtime import PETSc
from parfem.solvers.interfaces import near_jumps
from parfem.solvers.lubrication import Lubrication
from parfem.solvers.multigrid import Hierarchy, Level
from parfem.solvers.options import given, iterative_method, options_prefix
from parfem.solvers.stopping import ErrorTest, Goal
from parfem.solvers.system import System

# Rubber between flexible plates has many slow pressure modes, and a restart forgets them all.
_RESTARTS = (50, 200)
_BASIS_BYTES = 5e8  # on a rank; PETSc allocates the two vectors of an iteration only when it gets there
_DRIFT = 100.0  # times the tolerance: how far one more step may move a converged solution
_ROUND_OFF = 1e-6  # how far round-off alone may move it, in a slender body


class NotConvergedError(SolverError):
    pass


def solve_iteratively(
    system: System, hierarchy: Hierarchy, lubrication: Lubrication, guess: Answer | None, goal: Goal
) -> Answer:
    prefix = options_prefix(goal.is_start)
    with phase("setup"):
        solution, ksp = system.start(guess), PETSc.KSP().create(system.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setType("fgmres" if system.is_mixed else "cg")
        ksp.setGMRESRestart(int(np.clip(_BASIS_BYTES * system.comm.size / (16 * solution.size), *_RESTARTS)))
        ksp.setTolerances(rtol=1e-10, max_it=goal.max_iterations)
        ksp.setInitialGuessNonzero(given(prefix + "ksp_type") != "preonly")
        if all(given(f"{prefix}ksp_{name}") is None for name in ("rtol", "atol", "convergence_test")):
            most = int(given(prefix + "ksp_max_it") or goal.max_iterations)
            ksp.setConvergenceTest(ErrorTest(system, solution, replace(goal, max_iterations=most)))
        precondition(ksp, system, hierarchy)
        lubrication.watch(ksp, system)
    with phase("solve"):
        try:
            iterate(ksp, system.load, solution)
            reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
            if reason > 0 and _has_drifted(ksp, system, solution, goal):
                reason = PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN
        finally:
            ksp.destroy()  # its parts call Python, so it must not be left for PETSc to free at exit
        residual = system.residual(solution).norm() / max(system.load.norm(), 1e-300)
        # A method that the user chose may stop after a fixed number of steps, and call that success.
        unchecked = reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS and not residual <= goal.tolerance
        is_excused = goal.is_start and reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        if (reason <= 0 and not is_excused) or unchecked or not np.isfinite(residual):
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if isinstance(value, int)}
            is_chosen = any(given(name) is not None for name in ("ksp_type", "pc_type", "ksp_max_it"))
            raise NotConvergedError(
                f"The solver did not converge in {iterations} iterations ({names.get(reason, reason)}, relative "
                f"residual {residual:.1e}). {'Try it without the PETSc options first. ' * is_chosen}Likely causes: "
                "badly shaped cells, a very slender body, a mechanism, or an element that locks or is "
                'unstable. Raise solver.max_iterations, or set solver.method = "direct".'
            )
        system.warn_of_round_off(solution)
        report = {
            **iterative_method(system.is_mixed),
            "converged": True,
            "iterations": iterations,
            "residual": residual,
        }
        return system.answer(solution, report)


def iterate(ksp: Any, load: Vector, solution: Vector) -> None:
    try:
        ksp.solve(load, solution)
    except BaseException:
        # A V-cycle that was cut short holds vectors that are not its own, and freeing it would crash.
        ksp.incRef()
        raise


def _has_drifted(ksp: Any, system: System, solution: Vector, goal: Goal) -> bool:
    """A method that does not suit the preconditioner, such as MINRES, sees a residual fall that is not the true one."""
    is_sound = ksp.getType() in ("fgmres" if system.is_mixed else "cg", "preonly")
    if is_sound or goal.is_start or any(given(name) is not None for name in ("ksp_atol", "ksp_convergence_test")):
        return False
    residual, correction = system.residual(solution), solution.duplicate()
    if residual.norm() <= _DRIFT * ksp.rtol * system.load.norm():
        return False
    ksp.getPC().apply(residual, correction)
    allowed = _DRIFT * max(goal.tolerance, ksp.rtol, _ROUND_OFF)
    return not system.norms(correction.array)[0] <= allowed * system.sizes(solution)[0]


def _schur_choices(kind: str) -> Any:
    """Later versions of petsc4py renamed these."""
    return getattr(PETSc.PC, f"FieldSplitSchur{kind}", None) or getattr(PETSc.PC, f"Schur{kind}")


def precondition(ksp: Any, system: System, hierarchy: Hierarchy) -> None:
    pc, ours = ksp.getPC(), "fieldsplit" if system.is_mixed else "mg"
    if given((ksp.getOptionsPrefix() or "") + "pc_type") not in (None, ours):
        ksp.setOperators(system.monolithic())
        ksp.setFromOptions()
        return
    ksp.setOperators(system.matrix)
    block = ksp
    if system.problem.multiplier is not None:
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip("up", system.matrix.getNestISs()[0], strict=True))
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        pc.setFieldSplitSchurFactType(_schur_choices("FactType").UPPER)
        pc.setFieldSplitSchurPreType(_schur_choices("PreType").USER, system.schur)
        ksp.setFromOptions()
        pc.setUp()
        block, pressure = pc.getFieldSplitSubKSP()
        block.setType("preonly")
        pressure.setType("preonly")
        pressure.getPC().setType("jacobi" if system.problem.multiplier.space.element.is_discontinuous else "sor")
        if hierarchy.of_multiplier is not None:
            _cycle_on_schur(pressure.getPC(), system, hierarchy.of_multiplier)
        pressure.setFromOptions()
    hierarchy.configure(block.getPC(), _own_level(system, hierarchy))
    block.setFromOptions()
    block.setUp()


def _cycle_on_schur(pc: Any, system: System, hierarchy: Hierarchy) -> None:
    """The system holds the Schur block negated, and the levels below do not, so the restriction changes the sign."""
    multiplier = system.problem.multiplier
    assert multiplier is not None
    transfer = hierarchy.interpolation_to(Stiffness(multiplier.schur, Constraints(multiplier.space, [])))
    transfer.diagonalScale(L=as_vector(multiplier.space.layout, 1 / system.scale[system.layout.owned :]))
    hierarchy.configure(pc, [Level(system.schur, transfer)])
    pc.setUseAmat(False)
    pc.setMGRestriction(len(hierarchy.levels), -transfer)
    # Unused, but PETSc would derive it from the restriction, and cannot if that is square.
    pc.setMGRScale(len(hierarchy.levels), transfer.createVecRight())


def _own_level(system: System, hierarchy: Hierarchy) -> list[Level]:
    """The problem's own space, above the linear elements on the same mesh."""
    if system.problem.linear is None:
        return []
    transfer = hierarchy.interpolation_to(system.problem.stiffness)
    transfer.diagonalScale(L=as_vector(system.layout, 1 / system.scale))
    diagonal = system.stiffness.getDiagonal().array / system.scale[: system.layout.owned] ** 2
    return [Level(system.stiffness, transfer, near_jumps(system.problem.stiffness.space, diagonal))]
