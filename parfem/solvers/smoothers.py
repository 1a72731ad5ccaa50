"""The smoothers of a multigrid level. Each is an object that sets up one of PETSc's preconditioners."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from parfem.fem.assembly import Matrix, Vector
from parfem.fem.symmetric import context_of
from parfem.kernels.matrix import MatrixFree
from parfem.kernels.polynomial import Polynomials
from parfem.parallel.runtime import PETSc

Apply = Callable[[Vector, Vector], None]  # sets its second argument to an operator times its first

_LANCZOS_STEPS = 8
# The polynomial damps the eigenvalues between these multiples of the estimate of the largest, which is from below.
# One of more than three steps reaches further down, by the square of their number.
_DAMPED = (0.1, 1.1)


class Smoother(Protocol):
    """A Smoother damps the high-frequency error on one level."""

    def configure(self, pc: PETSc.PC) -> None:
        """Makes the preconditioner, which has the level's matrix, a symmetric approximate inverse of it."""


class Shell:
    """A Shell is the context of a PETSc preconditioner that calls a function, whose data solvers may share."""

    def __init__(self, apply: Apply, view: Callable[[PETSc.Viewer], None] = lambda viewer: None) -> None:
        self._apply = apply
        self._view = view

    def install(self, pc: PETSc.PC) -> None:
        pc.setType("python")
        pc.setPythonContext(self)

    def apply(self, pc: PETSc.PC, load: Vector, solution: Vector) -> None:
        self._apply(load, solution)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._view(viewer)


def install(smoothers: Sequence[Smoother], down: PETSc.KSP, up: PETSc.KSP) -> None:
    """Sets up a level's pre-smoother `down` to apply the smoothers in order, and its post-smoother in reverse."""
    for ksp, order in ((down, smoothers), (up, smoothers[::-1])):
        ksp.setType("richardson")
        ksp.setTolerances(max_it=1)
        pc = ksp.getPC()
        if len(order) == 1:
            order[0].configure(pc)
            continue
        pc.setType("composite")
        pc.setCompositeType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        for number, smoother in enumerate(order):
            pc.addCompositePCType("none")
            smoother.configure(pc.getCompositePC(number))


class GaussSeidel:
    """Smooths by one symmetric sweep on each rank, a node at a time. It needs the matrix's entries."""

    def configure(self, pc: PETSc.PC) -> None:
        pc.setType("sor")


class Chebyshev:
    """Smooths by a Chebyshev polynomial in M^-1 A, for a symmetric local solve M^-1. It only multiplies by A."""

    def __init__(self, matrix: Matrix, local_solve: Apply, steps: int = 2) -> None:
        self._matrix = matrix
        self._local_solve = local_solve
        self._residual, self._direction = matrix.createVecs()
        self._correction = matrix.createVecLeft()
        self._steps = chebyshev_steps(steps, largest_eigenvalue(matrix, local_solve))

    def configure(self, pc: PETSc.PC) -> None:
        Shell(self.apply).install(pc)

    def apply(self, load: Vector, solution: Vector) -> None:
        """Smooths from a zero start, by the three-term recurrence."""
        self._local_solve(load, solution)
        solution.scale(self._steps[0][0])
        solution.copy(self._direction)
        for gain, momentum in self._steps[1:]:
            self._matrix.mult(solution, self._residual)
            self._residual.aypx(-1.0, load)
            self._local_solve(self._residual, self._correction)
            self._direction.axpby(gain, momentum, self._correction)
            solution.axpy(1.0, self._direction)


class MatrixFreeChebyshev:
    """Smooths a matrix-free operator by Chebyshev's polynomial with block Jacobi, in single precision."""

    def __init__(self, matrix: Matrix, steps: int) -> None:
        polynomials = Polynomials(context_of(matrix))
        largest = largest_eigenvalue(matrix, partial(polynomials.apply, [(1.0, 0.0)]))
        self.apply = partial(polynomials.apply, chebyshev_steps(steps, largest))

    def configure(self, pc: PETSc.PC) -> None:
        Shell(self.apply).install(pc)


def chebyshev_steps(count: int, largest: float) -> list[tuple[float, float]]:
    """Gives each step's weights of the preconditioned residual and of the step before, from the largest eigenvalue."""
    low = _DAMPED[0] * min(1, (3 / count) ** 2)
    high = _DAMPED[1]
    centre = largest * (high + low) / 2
    radius = largest * (high - low) / 2
    steps = [(1 / centre, 0.0)]
    ratio = radius / centre
    for _ in range(count - 1):
        previous = ratio
        ratio = 1 / (2 * centre / radius - previous)
        steps.append((2 * ratio / radius, ratio * previous))
    return steps


def largest_eigenvalue(matrix: Matrix, local_solve: Apply) -> float:
    """Estimates the largest eigenvalue of M^-1 A from below, by Lanczos's method in the form of conjugate gradients."""
    residual, direction = matrix.createVecs()
    image, correction = matrix.createVecs()
    noise = np.random.default_rng(matrix.comm.rank).standard_normal(residual.local_size)
    residual.array[:] = noise * np.sqrt(abs(matrix.getDiagonal().array))
    direction.zeroEntries()
    tridiagonal = np.zeros((_LANCZOS_STEPS + 1,) * 2)
    size = np.inf
    length = 1.0
    for step in range(_LANCZOS_STEPS):
        local_solve(residual, correction)
        previous = size
        size = correction.dot(residual)
        growth = size / previous
        direction.aypx(growth, correction)
        matrix.mult(direction, image)
        energy = direction.dot(image)
        if not (size > 0 and energy > 0) or (step > 0 and growth < 1e-20):
            break
        tridiagonal[step, step] = energy / size + growth / length
        tridiagonal[step, step - 1] = np.sqrt(growth) / length
        length = size / energy
        residual.axpy(-length, image)
    return float(np.linalg.eigvalsh(tridiagonal)[-1]) or 1.0


def point_smoother(matrix: Matrix, steps: int) -> Smoother:
    """Chooses Gauss-Seidel if the matrix can sweep, and otherwise Chebyshev's polynomial on its diagonal blocks."""
    return MatrixFreeChebyshev(matrix, steps) if isinstance(context_of(matrix), MatrixFree) else GaussSeidel()
