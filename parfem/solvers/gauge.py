"""Pins down what a nonlinear problem leaves open: free rigid motions, and the pressure in a closed incompressible body.

Once the body has deformed, these are no longer exact null vectors of the tangent. So corrections are kept orthogonal
to those of the undeformed body, and it is checked afterwards that this took no force.
"""

from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Vector, assemble
from parfem.fem.nonlinear import Forces, NonlinearProblem, State
from parfem.parallel.collective import largest, total
from parfem.solvers.kernels import TOLERATED_IMBALANCE, ClosedBodies, FreeMotions
from parfem.solvers.system import System


class Gauge:
    def __init__(self, problem: NonlinearProblem, rest: State) -> None:
        self._problem, self._layout, linear = problem, problem.space.layout, problem.tangent(rest)
        self.motions, self._closed = FreeMotions(linear.stiffness), None
        if problem.is_incompressible and linear.multiplier is not None:
            closed = ClosedBodies(linear.stiffness, linear.multiplier, assemble(linear.multiplier.coupling))
            self._closed = closed if closed.floating.any() else None

    def __bool__(self) -> bool:
        return bool(self.motions) or self._closed is not None

    def balanced(self, forces: Array, constraint: Array | None) -> tuple[Array, Array | None]:
        if self._closed is not None and constraint is not None:
            constraint = self._closed.balanced(constraint)
        return self.motions.without_resultants(forces), constraint

    def centred(self, primary: Array, pressure: Array | None) -> tuple[Array, Array | None]:
        if self._closed is not None and pressure is not None and self._problem.pressures is not None:
            floating = self._closed.floating[self._problem.pressures.body]
            pressure = np.where(floating, self._closed.settled(pressure, 0 * pressure), pressure)
        return self.motions.removed_from(primary), pressure

    def objection(self, state: State, forces: Forces) -> str | None:
        """Why a state that solves the projected equations is no equilibrium."""
        if not self:
            return None
        owned, comm = self._layout.owned, self._layout.comm
        residual = self._problem.constraints.project(forces.inner - forces.applied, transposed=True)
        kept, constraint = self.balanced(residual, forces.constraint)
        lost, gross = total(comm, [abs(residual - kept)[:owned].sum(), abs(forces.applied[:owned]).sum()])
        if gross > 0 and lost > 5 * TOLERATED_IMBALANCE * gross:
            return "the loads no longer balance on the deformed body, which no support keeps from moving; add supports"
        if self._closed is not None and constraint is not None and forces.constraint is not None:
            assert self._problem.pressures is not None
            lost = total(comm, abs(forces.constraint - constraint)[: self._problem.pressures.layout.owned].sum())
            mesh = self._problem.space.mesh
            strain = largest(comm, abs(state.primary).max(initial=0.0)) / mesh.extent
            if lost > (TOLERATED_IMBALANCE * strain + 1e-14) * mesh.measure():
                return (
                    "the prescribed displacements change the volume of a closed, incompressible body; "
                    "leave part of its boundary free, or lower poisson"
                )
        return None

    def split(self, entries: Array) -> tuple[Array, Array | None]:
        """From the entries of a vector, to functions with their ghosts."""
        u, p = np.split(entries, [self._layout.owned])
        pressures = self._problem.pressures
        return self._layout.with_ghosts(u), pressures.layout.with_ghosts(p) if pressures else None

    def joined(self, primary: Array, pressure: Array | None) -> Array:
        pressures = self._problem.pressures
        rest = np.zeros(0) if pressures is None or pressure is None else pressure[: pressures.layout.owned]
        return np.concatenate([primary[: self._layout.owned], rest])


class Projected:
    """The context of a PETSc matrix: a system's, between the gauge's two projections."""

    def __init__(self, system: System, gauge: Gauge) -> None:
        self._system, self._gauge = system, gauge

    def mult(self, matrix: Any, vector: Vector, product: Vector) -> None:
        gauge, scale = self._gauge, self._system.scale
        centred = gauge.joined(*gauge.centred(*gauge.split(vector.array_r * scale))) / scale
        self._system.matrix.mult(self._system.vector(centred), product)
        product.array[:] = gauge.joined(*gauge.balanced(*gauge.split(product.array / scale))) * scale
