"""The linear solves of Newton's method: FGMRES, with a factorisation or with multigrid."""

from contextlib import closing
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from parfem.arrays import Array
from parfem.errors import SolverError
from parfem.fem.assembly import Matrix, Vector
from parfem.fem.nonlinear import NonlinearProblem, Restraint, State
from parfem.fem.reference_points import inner_constraints
from parfem.parallel.journal import muted, phase
from parfem.parallel.runtime import PETSc
from parfem.solvers import policy
from parfem.solvers.direct import Factorisation
from parfem.solvers.factor import has_mumps, is_mumps
from parfem.solvers.iterative import Iteration, NotConvergedError, iterate
from parfem.solvers.nullspace import NullSpace
from parfem.solvers.options import defaults, given
from parfem.solvers.preconditioner import Multigrid
from parfem.solvers.stopping import ResidualTest
from parfem.solvers.system import System

_MOST_REFINEMENTS = 40
_LEAST_SIZE = 1e-3  # of the largest state on the path
# MUMPS then counts all negative pivots, and computes the determinant.
_WITH_INERTIA = {"mat_mumps_icntl_13": 1, "mat_mumps_icntl_33": 1}


@dataclass(frozen=True, eq=False)
class Correction:
    """A Correction is one Newton step in the displacement and the pressure."""

    primary: Array
    multiplier: Array | None
    iterations: int
    size: float  # relative to the corrected state
    # How many independent motions release energy. Only a factorisation tells, and an unsymmetric one only if it is odd.
    unstable_modes: int | None


@dataclass(frozen=True, eq=False)
class TangentSolver:
    """Solves for Newton's steps on one mesh.

    Once the body has deformed, the null space at rest is no longer exactly that of the tangent. So corrections are kept
    orthogonal to it, and Newton's method checks afterwards that this took no force.
    """

    problem: NonlinearProblem
    null_space: NullSpace  # at rest
    multigrid: Multigrid
    plan: policy.Plan
    prefix: str
    farthest: State  # the most deformed so far

    def correct(
        self, state: State, restraint: Restraint, null_space: NullSpace, residual: Array, last_size: float
    ) -> Correction:
        """Gives the Newton step, which also meets the restraint's constraints.

        `null_space` is the one that they leave. `last_size` is the size of the correction before, or 1 without one.
        """
        with phase("assembly"), muted():
            linear = self.problem.tangent(state, restraint)
            gap = copy(restraint.constraints)
            gap.offset = gap.offset + inner_constraints(gap).project(state.primary) - state.primary
            linear = replace(linear, stiffness=replace(linear.stiffness, constraints=gap))
            system = System(linear, self.problem.is_symmetric, not self.plan.iterative, restraint.modes)
            if self.plan.iterative and (last_size > policy.SMALL_CORRECTION or restraint.active_set is not None):
                self.multigrid.update(linear)
        blocks = system.blocks
        with phase("setup"):
            method = self._method(system, is_at_rest=state.load == self.problem.start)
        with closing(method), phase("solve"):
            forces = null_space.balanced(*blocks.split(system.load.array_r / system.scale - residual))
            load = system.vector(blocks.joined(*forces) * system.scale)
            solution = self._solve(method.ksp, system, null_space, load, last_size)
            iterations = method.ksp.getIterationNumber()
            unstable_modes = _unstable_modes(method, system) if isinstance(method, Factorisation) else None
        primary, multiplier = null_space.centred(*blocks.split(solution.array * system.scale))
        primary = gap.project(primary) + gap.offset
        step = blocks.joined(primary, multiplier) / system.scale
        sizes = system.sizes(system.vector(blocks.joined(state.primary, state.multiplier) / system.scale + step))
        # Where the loads are taken away again, the state is zero and would leave errors nothing to be compared with.
        farthest = blocks.joined(self.farthest.primary, self.farthest.multiplier) / system.scale
        sizes = np.maximum(sizes, _LEAST_SIZE * system.sizes(system.vector(farthest)))
        # Pressures, like stresses, are known less well anyway.
        u, p = system.norms(step) / (sizes + 1e-300)
        return Correction(primary, multiplier, iterations, max(u, p / 30), unstable_modes)

    def _method(self, system: System, is_at_rest: bool) -> Iteration | Factorisation:
        if self.plan.iterative:
            return Iteration(system, self.multigrid, self.prefix, is_definite=False)
        with defaults(self.prefix, _WITH_INERTIA if has_mumps() else {}):
            # A singular tangent means a mechanism only at rest.
            method = Factorisation(system, self.prefix, check=is_at_rest)
        method.ksp.setType("fgmres")
        method.ksp.setGMRESRestart(_MOST_REFINEMENTS)
        method.ksp.setFromOptions()
        return method

    def _solve(self, ksp: PETSc.KSP, system: System, null_space: NullSpace, load: Vector, last_size: float) -> Vector:
        """Runs the Krylov method off the null space, to the reduction that the policy asks of a Newton step."""
        is_far_off = last_size**2 > policy.NEWTON_REDUCTION_FAR_OFF
        plan = replace(self.plan, tolerance=policy.NEWTON_REDUCTION_FAR_OFF if is_far_off else policy.NEWTON_REDUCTION)
        if not plan.iterative:
            plan = policy.Plan(False, policy.NEWTON_REDUCTION_WITH_FACTORS, _MOST_REFINEMENTS)
        most = int(given(self.prefix + "ksp_max_it") or plan.max_iterations)
        reduction = float(given(self.prefix + "ksp_rtol") or plan.tolerance)
        ksp.setTolerances(max_it=most)
        ksp.setConvergenceTest(ResidualTest(replace(plan, tolerance=reduction, max_iterations=most)))
        ksp.setInitialGuessNonzero(False)
        # The preconditioner keeps the matrix that it was made from.
        if null_space:
            context = _Projected(system, null_space)
            operator = PETSc.Mat().createPython(system.matrix.getSizes(), context, comm=system.comm)
            operator.setUp()
            ksp.setOperators(operator, ksp.getOperators()[1])
            operator.destroy()  # so that it goes with the solver: PETSc crashes on Python objects left for its end
        elif system.bordered is None:  # or else the KSP has the whole matrix already
            ksp.setOperators(system.operator, ksp.getOperators()[1])
        solution = load.duplicate()
        iterate(ksp, load, solution)
        if ksp.getConvergedReason() <= 0:
            kind = NotConvergedError if plan.iterative else SolverError
            raise kind(f"no convergence in {ksp.getIterationNumber()} iterations")
        return solution


def _unstable_modes(factors: Factorisation, system: System) -> int | None:
    """Counts the tangent's unstable modes from MUMPS's factors, or returns None. LU tells only their parity."""
    pc = factors.pc
    if not is_mumps(pc):
        return None
    factor = pc.getFactorMatrix()
    pressures = system.load.size - system.layout.total
    of_border = factors.border.negative_eigenvalues if factors.border else 0
    if pc.getType() == "cholesky":
        return max(factor.getMumpsInfog(12) + of_border - pressures, 0)
    return (int(factor.getMumpsRinfog(12) < 0) + of_border + pressures) % 2


class _Projected:
    """A _Projected is a system's matrix between the two projections off a null space, as a PETSc matrix's context."""

    def __init__(self, system: System, null_space: NullSpace) -> None:
        self._system = system
        self._null_space = null_space

    def mult(self, matrix: Matrix, vector: Vector, product: Vector) -> None:
        blocks = self._system.blocks
        scale = self._system.scale
        centred = blocks.joined(*self._null_space.centred(*blocks.split(vector.array_r * scale))) / scale
        self._system.multiply(self._system.vector(centred), product)
        product.array[:] = blocks.joined(*self._null_space.balanced(*blocks.split(product.array / scale))) * scale
