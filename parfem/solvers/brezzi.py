"""The constants of Brezzi's two conditions, as eigenvalues.

With the form A, the constraint B, and the norms H and M of the two spaces: Korn's constant is the least eigenvalue of
A against H, the coercivity is the same on the kernel of B, and the inf-sup constant is the root of the least
eigenvalue of S = B H^-1 B' against M. Zero eigenvalues are counted, and the others found by shift and invert.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parfem.arrays import Array
from parfem.errors import SolverError
from parfem.fem.assembly import Form, Matrix, as_vector, assemble, mass
from parfem.fem.constraint_blocks import assemble_constrained
from parfem.fem.problem import Multiplier, RigidBodyModes, Stiffness
from parfem.fem.rigid_modes import FreeRigidBodyModes
from parfem.parallel.collective import total
from parfem.parallel.runtime import PETSc
from parfem.solvers.eigen import ZERO, Map, dominant, inverse, nullity, power_iteration, product
from parfem.solvers.factor import stiffen
from parfem.solvers.nullspace import ConstantPressures

# Makes a matrix regular despite its zero eigenvalues. Rayleigh quotients do not contain it.
_SHIFT = 1e-10
_ROUND_OFF = 1e-10  # in the energy of a mechanism of unit norm


@dataclass(frozen=True, eq=False)
class Mode:
    """A Mode is a stability constant, with a function of unit norm that attains it."""

    constant: float
    function: Array
    residual: float


class Pair:
    """A Pair is two spaces with their forms, scaled so that H and M have unit diagonals. Every call is collective.

    The free rigid-body modes, and the constant pressure of a closed body, are left out of the spaces.
    """

    def __init__(self, stiffness: Stiffness, norm: Form, coupling: Form) -> None:
        self._stiffness = stiffness
        self._norm = norm
        self._constraints = stiffness.constraints
        self._layout = stiffness.space.layout
        self._pressures = coupling.test.layout
        self._comm = self._layout.comm
        self._dim = stiffness.space.mesh.dim
        self._random = np.random.default_rng(self._comm.rank).standard_normal
        inner = mass(coupling.test)
        b = assemble(coupling)
        self._constant_pressures = ConstantPressures(stiffness, Multiplier(coupling.test, coupling, None, inner), b)
        self._a = assemble_constrained(stiffness.form, self._constraints)
        self._h = assemble_constrained(norm, self._constraints)
        self._b = self._constant_pressures.sealed(self._constraints.restrict_columns(b))
        self._m = assemble(inner)
        self._u_scale, self._p_scale = (1 / np.sqrt(matrix.getDiagonal().array) for matrix in (self._h, self._m))
        u = as_vector(self._layout, self._u_scale)
        p = as_vector(self._pressures, self._p_scale)
        for matrix, left, right in [(self._a, u, u), (self._h, u, u), (self._b, p, u), (self._m, p, p)]:
            matrix.diagonalScale(left, right)
        self._bt = self._b.transpose(PETSc.Mat())
        self._free_modes = self._free_among(stiffness.rigid_modes)

    @cached_property
    def rigid_motions(self) -> int:
        return int(self._free_modes.counts.sum())

    @cached_property
    def mechanisms(self) -> int:
        """Counts the functions without energy, other than the free rigid-body modes."""
        return nullity(self._pinned(self._free_modes), self._dim)

    @cached_property
    def spurious_pressures(self) -> int:
        """Counts the pressures in the kernel of B', other than the constants of closed bodies."""
        return self._pressures.total - self._rank - int(self._constant_pressures.closed.sum())

    @cached_property
    def kernel_size(self) -> int:
        """Counts the independent functions that meet the constraint and the supports."""
        constraint_matrix = self._constraints.matrix
        owned = self._layout.owned
        free = (
            ~self._constraints.is_fixed[:owned] if constraint_matrix is None else constraint_matrix.getDiagonal().array
        )
        return round(total(self._comm, float(free.sum()))) - self._rank

    def korn(self) -> Mode | None:
        """Returns Korn's constant with its mode, or None if the supports leave nothing to deform."""
        if self.kernel_size + self._rank <= self.rigid_motions:
            return None
        solve = inverse(self._regular(self._free_modes), self._dim)
        return self._softest(solve, self._free_modes, is_zero=self.mechanisms > 0)

    def coercivity(self, motions: RigidBodyModes | None) -> Mode | None:
        """Returns the coercivity on the kernel of B, or None if that has only `motions`, its rigid-body modes."""
        free = self._free_among(motions)
        if self.kernel_size <= free.counts.sum():
            return None
        is_zero = self.mechanisms > 0
        if is_zero:  # unless the constraint stops every mechanism
            both = self._pinned(free)
            both.axpy(1.0, self._bt.matMult(self._b))
            is_zero = nullity(both, self._dim) > 0
        solve = self._saddle(self._regular(free))
        rest = np.zeros(self._pressures.owned)
        return self._softest(lambda load: solve(np.concatenate([load, rest]))[: len(load)], free, is_zero)

    def inf_sup(self) -> Mode | None:
        """Returns the inf-sup constant on the pressures orthogonal to the spurious ones, or None if there are none."""
        if not self._rank:
            return None
        b = product(self._b)
        bt = product(self._bt)
        m = product(self._m)

        def schur(pressure: Array) -> Array:
            return b(self._inverse_h(bt(pressure)))

        # Its eigenvalues are s / (s + shift)^2, so that the zeros of S, however many, are out of the way.
        def operator(pressure: Array) -> Array:
            return self._inverse_schur(schur(self._inverse_schur(m(pressure))))

        start = self._inverse_schur(b(self._random(self._layout.owned)))
        found = dominant(self._comm, operator, m, start)
        constant = np.sqrt(total(self._comm, float(found.entries @ schur(found.entries))))
        return Mode(float(constant), self._pressures.with_ghosts(found.entries * self._p_scale), found.residual)

    def spurious_pressure(self) -> Mode:
        """Returns a random spurious pressure mode."""
        m = product(self._m)
        layout = self._pressures

        def operator(pressure: Array) -> Array:
            function = layout.with_ghosts(self._inverse_schur(m(pressure)) * self._p_scale)
            return self._constant_pressures.settled(function, np.zeros(layout.size))[: layout.owned] / self._p_scale

        found = power_iteration(self._comm, operator, m, self._random(layout.owned))
        return Mode(0.0, layout.with_ghosts(found.entries * self._p_scale), found.residual)

    def dual_norm(self, load: Array) -> float:
        """Returns the most work that a load does on a function of unit norm."""
        entries = self._constraints.project(load, transposed=True)[: self._layout.owned] * self._u_scale
        return float(np.sqrt(total(self._comm, float(entries @ self._inverse_h(entries)))))

    @cached_property
    def _rank(self) -> int:
        return self._pressures.total - nullity(self._b.matMult(self._bt), self._dim)

    @cached_property
    def _inverse_h(self) -> Map:
        return inverse(self._h, self._dim)

    @cached_property
    def _inverse_schur(self) -> Map:
        """Returns the inverse of S + shift M."""
        solve = self._saddle(self._h)
        rest = np.zeros(self._layout.owned)
        return lambda load: -solve(np.concatenate([rest, load]))[len(rest) :]

    def _saddle(self, matrix: Matrix) -> Map:
        """Returns the inverse of [[matrix, B'], [B, -shift M]]."""
        corner = self._m.copy()
        corner.scale(-_SHIFT)
        whole = PETSc.Mat().createNest([[matrix, self._bt], [self._b, corner]], comm=self._comm)
        return inverse(whole.convert("aij", PETSc.Mat()), self._dim)

    def _free_among(self, motions: RigidBodyModes | None) -> FreeRigidBodyModes:
        return FreeRigidBodyModes(replace(self._stiffness, rigid_modes=motions and replace(motions, mass=self._norm)))

    def _pinned(self, free_modes: FreeRigidBodyModes) -> Matrix:
        matrix = self._a.copy()
        stiffen(matrix, free_modes.pins())
        return matrix

    def _regular(self, free_modes: FreeRigidBodyModes) -> Matrix:
        """Returns A with its free rigid-body modes pinned, and shifted if it has mechanisms."""
        matrix = self._pinned(free_modes)
        if self.mechanisms:
            matrix.shift(10 * ZERO)
        return matrix

    def _softest(self, solve: Map, free_modes: FreeRigidBodyModes, is_zero: bool) -> Mode:
        """Returns the least eigenpair of A against H, by shift and invert. `is_zero` says that it is a mechanism."""
        layout = self._layout
        scale = self._u_scale
        h = product(self._h)

        def admissible(entries: Array) -> Array:
            function = self._constraints.project(layout.with_ghosts(entries * scale))
            return free_modes.removed_from(function)[: layout.owned] / scale

        def operator(entries: Array) -> Array:
            return admissible(solve(h(admissible(entries))))

        search = power_iteration if is_zero else dominant
        found = search(self._comm, operator, h, operator(self._random(layout.owned)))
        energy = total(self._comm, float(found.entries @ product(self._a)(found.entries)))
        if is_zero and energy > _ROUND_OFF:
            raise SolverError(
                "The body is so slender that double precision cannot tell its bending from a mechanism. "
                "Examine a shorter piece of it, or a coarser mesh."
            )
        return Mode(0.0 if is_zero else energy, layout.with_ghosts(found.entries * scale), found.residual)
