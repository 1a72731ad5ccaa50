"""The linear solves of Newton's method: FGMRES, with a factorisation or with the linear problem's multigrid."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from parfem.arrays import Array
from parfem.errors import SolverError
from parfem.fem.assembly import Matrix, assemble
from parfem.fem.nonlinear import NonlinearProblem, State
from parfem.fem.problem import Stiffness
from parfem.fem.transfer import interpolation
from parfem.parallel.journal import muted, phase
from parfem.parallel.runtime import PETSc
from parfem.solvers.direct import factorise_system
from parfem.solvers.factor import has_mumps, is_mumps, refuse_singular
from parfem.solvers.gauge import Gauge, Projected
from parfem.solvers.iterative import NotConvergedError, iterate, precondition
from parfem.solvers.lubrication import Lubrication
from parfem.solvers.multigrid import Hierarchy
from parfem.solvers.options import defaults
from parfem.solvers.system import System

_REDUCTION = {True: 1e-4, False: 1e-9}  # of the residual, with multigrid and without
_MOST_REFINEMENTS = 40
_RESTART = 100
# MUMPS then counts all negative pivots, and computes the determinant.
_WITH_INERTIA = {"mat_mumps_icntl_13": 1, "mat_mumps_icntl_33": 1}


class Ladder:
    """The linear elements on each mesh so far. Their matrices follow from the finest tangent, as P'AP."""

    def __init__(self) -> None:
        self._rungs: list[tuple[Stiffness, Matrix | None]] = []
        self.lubrication = Lubrication()

    def add(self, linear: Stiffness) -> None:
        transfer = interpolation(self._rungs[-1][0].space, linear.space) if self._rungs else None
        self._rungs.append((linear, transfer))

    def hierarchy(self, finest: Stiffness) -> Hierarchy:
        matrices = [assemble(finest.form)]
        for _, transfer in reversed(self._rungs[1:]):
            matrices.append(matrices[-1].ptap(transfer))
            matrices[-1].setBlockSize(finest.space.block)
        hierarchy = Hierarchy()
        for (linear, _), matrix in zip(self._rungs, reversed(matrices), strict=True):
            hierarchy.add(linear, linear.constraints.restrict(matrix))
        return hierarchy


@dataclass(frozen=True, eq=False)
class Correction:
    primary: Array
    multiplier: Array | None
    iterations: int
    size: float  # relative to the corrected state
    # How many independent motions release energy. Only a factorisation tells, and an unsymmetric one only if it is odd.
    unstable_modes: int | None


def correct(
    problem: NonlinearProblem,
    state: State,
    load: float,
    residual: Array,
    gauge: Gauge,
    ladder: Ladder | None,
    most: int,
    prefix: str,
) -> Correction:
    """The Newton step, which also takes the supports to their values at the load. Direct without a ladder."""
    with phase("assembly"), muted():
        linear, gap = problem.tangent(state), copy(problem.constraints)
        gap.offset = load * gap.offset + gap.project(state.primary) - state.primary
        linear = replace(linear, stiffness=replace(linear.stiffness, constraints=gap))
        system = System(linear, problem.is_symmetric)
        assert linear.linear is not None
        hierarchy = ladder.hierarchy(linear.linear()) if ladder else None
    ksp, unstable_modes = PETSc.KSP().create(system.comm), None
    is_at_rest = state.load == 0  # a singular tangent there means a mechanism
    try:
        with phase("setup"):
            ksp.setOptionsPrefix(prefix)
            ksp.setType("fgmres")
            ksp.setGMRESRestart(_RESTART)
            ksp.setTolerances(_REDUCTION[bool(ladder)], 0.0, max_it=most if ladder else _MOST_REFINEMENTS)
            if ladder is None or hierarchy is None:
                unstable_modes = _factorise(ksp, system, problem.is_symmetric, prefix, check=is_at_rest)
            else:
                precondition(ksp, system, hierarchy)
                ladder.lubrication.watch(ksp, system)
            _set_operator(ksp, system, gauge)
        with phase("solve"):
            forces = gauge.joined(*gauge.balanced(*gauge.split(system.load.array_r / system.scale - residual)))
            solution = system.load.duplicate()
            iterate(ksp, system.vector(forces * system.scale), solution)
            reason, iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
    finally:
        ksp.destroy()
    if reason <= 0:
        raise (NotConvergedError if ladder else SolverError)(f"no convergence in {iterations} iterations")
    primary, multiplier = gauge.centred(*gauge.split(solution.array * system.scale))
    primary = gap.project(primary) + gap.offset
    step = gauge.joined(primary, multiplier) / system.scale
    sizes = system.sizes(system.vector(gauge.joined(state.primary, state.multiplier) / system.scale + step))
    # Pressures, like stresses, are known less well anyway.
    u, p = system.norms(step) / (sizes + 1e-300)
    return Correction(primary, multiplier, iterations, max(u, p / 30), unstable_modes)


def _factorise(ksp: Any, system: System, is_symmetric: bool, prefix: str, check: bool) -> int | None:
    with defaults(prefix, _WITH_INERTIA if has_mumps() else {}):
        pc = factorise_system(system, prefix, is_symmetric)
    if check:
        refuse_singular(pc, system.layout.owned)
    ksp.setFromOptions()
    ksp.setPC(pc)
    if not is_mumps(pc):
        return None
    factor, pressures = pc.getFactorMatrix(), system.load.size - system.layout.total
    if pc.getType() == "cholesky":
        return max(factor.getMumpsInfog(12) - pressures, 0)
    return (int(factor.getMumpsRinfog(12) < 0) + pressures) % 2


def _set_operator(ksp: Any, system: System, gauge: Gauge) -> None:
    """The preconditioner keeps the matrix that it was made from."""
    if not gauge:
        ksp.setOperators(system.matrix, ksp.getOperators()[1])
        return
    operator = PETSc.Mat().createPython(system.matrix.getSizes(), Projected(system, gauge), comm=system.comm)
    operator.setUp()
    ksp.setOperators(operator, ksp.getOperators()[1])
    operator.destroy()  # so that it goes with the solver: PETSc crashes on Python objects left for its finalisation
