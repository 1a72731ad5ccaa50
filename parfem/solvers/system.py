"""A problem as PETSc matrices and vectors, with its constraints applied."""

from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form, Matrix, Vector, as_vector, assemble
from parfem.fem.problem import Answer, Problem
from parfem.fem.reference_points import BorderedConstraints, with_rigid_boundaries_fixed
from parfem.fem.rigid_modes import FreeRigidBodyModes
from parfem.fem.space import Space
from parfem.fem.symmetric import with_entries
from parfem.kernels.coupling import in_one_pass
from parfem.parallel.collective import anywhere, total
from parfem.parallel.journal import warn
from parfem.parallel.runtime import PETSc
from parfem.solvers.bordered import BorderedMatrix
from parfem.solvers.nullspace import ConstantPressures, NullSpace
from parfem.solvers.storage import assemble_coupling, assemble_restricted

VISIBLE_ROUND_OFF = 1e-3


class Blocks:
    """Blocks describes a system's vectors: on each rank, the owned displacements and then the owned pressures."""

    def __init__(self, space: Space, pressures: Space | None) -> None:
        self._primary = space.layout
        self._pressures = pressures.layout if pressures else None

    def split(self, entries: Array) -> tuple[Array, Array | None]:
        """Returns the displacement and the pressure, with their ghosts, from a vector's local entries."""
        u, p = np.split(entries, [self._primary.owned])
        return self._primary.with_ghosts(u), self._pressures.with_ghosts(p) if self._pressures else None

    def joined(self, primary: Array, pressure: Array | None) -> Array:
        """Returns a vector's local entries from a displacement and a pressure. A missing pressure is zero."""
        count = self._pressures.owned if self._pressures else 0
        return np.concatenate(
            [primary[: self._primary.owned], np.zeros(count) if pressure is None else pressure[:count]]
        )


class System:
    """A System is a problem's matrix and load, restricted to what its constraints allow, in the order of `Blocks`.

    A saddle point system is scaled to unit diagonals, so that its residual does not depend on units or materials.
    `matrix` and its blocks keep rigid boundaries fixed. If those are free to move, `bordered` is the whole matrix.
    """

    def __init__(
        self,
        problem: Problem,
        is_symmetric: bool = True,
        will_factorise: bool = False,
        modes: FreeRigidBodyModes | None = None,
    ) -> None:
        """Assembles the system. `modes` replaces the free rigid-body modes that the problem's constraints leave."""
        self.problem = problem
        stiffness = problem.stiffness
        self.constraints = stiffness.constraints
        self.layout = stiffness.space.layout
        self.comm = self.layout.comm
        self.is_mixed = problem.multiplier is not None
        self.is_symmetric = is_symmetric
        self.blocks = Blocks(stiffness.space, problem.pressures)
        coupling = (
            assemble_coupling(problem.multiplier.coupling, stiffness, will_factorise) if problem.multiplier else None
        )
        self.null_space = NullSpace(problem, coupling, modes)
        self.enclosed = _enclosed(problem, coupling, self.null_space)
        self.free_modes = self.null_space.modes
        self._needs_lifting = anywhere(self.comm, self.constraints.offset)
        self.free_modes.check_balance(problem.load)
        load = self.constraints.project(self._lifted(problem.load, stiffness.form), transposed=True)
        self.stiffness = assemble_restricted(stiffness, is_symmetric, will_factorise)
        self.stiffness.setOption(PETSc.Mat.Option.SYMMETRIC, is_symmetric)
        self.scale = np.ones(self.layout.owned)  # a dof is this times its entry in a vector
        self.matrix = self.stiffness
        loads = [self.free_modes.without_resultants(load)[: self.layout.owned]]
        if self.is_mixed:
            loads.append(self._add_multiplier(coupling))
        self.load = self.vector(np.concatenate(loads) * self.scale)
        # The same matrix, in the form that multiplies fastest.
        whole = in_one_pass(self.stiffness, self.coupling, self.penalty) if self.is_mixed else None
        self.operator = whole or self.matrix
        self.bordered: BorderedMatrix | None = None
        if isinstance(self.constraints, BorderedConstraints):
            unresisted = self.free_modes.reference_motions()
            self.bordered = BorderedMatrix(problem, self.operator, self.scale, is_symmetric, unresisted)

    def multiply(self, vector: Vector, product: Vector) -> None:
        """Applies the whole matrix, with its border if it has one."""
        if self.bordered is None:
            self.operator.mult(vector, product)
        else:
            product.array[:] = self.bordered.times(vector.array_r)

    def _lifted(self, load: Array, form: Form) -> Array:
        """Returns the load less the form applied to the prescribed values: the Dirichlet lifting."""
        return load - form.apply(self.constraints.offset, self.constraints.cells) if self._needs_lifting else load

    def _add_multiplier(self, coupling: Matrix) -> Array:
        """Assembles the pressure's blocks and scales all blocks. Returns the pressure's owned load, not yet scaled."""
        multiplier = self.problem.multiplier
        assert multiplier is not None and self.null_space.pressures is not None
        layout = multiplier.space.layout
        self._constant_pressures = self.null_space.pressures
        load = np.zeros(layout.size) if multiplier.load is None else multiplier.load
        self._pressure_load = self._constant_pressures.balanced(self._lifted(load, multiplier.coupling))
        self.coupling = self._constant_pressures.sealed(self.constraints.restrict_columns(coupling))
        self.schur = assemble(multiplier.schur)
        self.penalty = assemble(multiplier.penalty) if multiplier.penalty else self.schur.duplicate()
        u_scale, p_scale = (1 / np.sqrt(abs(matrix.getDiagonal().array)) for matrix in (self.stiffness, self.schur))
        self.scale = np.concatenate([u_scale, p_scale])
        u = as_vector(self.layout, u_scale)
        p = as_vector(layout, p_scale)
        minus_p = as_vector(layout, -p_scale)
        self.stiffness.diagonalScale(u, u)
        self.coupling.diagonalScale(p, u)
        self.penalty.diagonalScale(minus_p, p)
        self.schur.diagonalScale(minus_p, p)
        self.matrix = self._nest(self.stiffness, self.coupling, PETSc.Mat().createTranspose(self.coupling))
        return self._pressure_load[: layout.owned]

    def _nest(self, stiffness: Matrix, coupling: Matrix, transposed: Matrix) -> Matrix:
        return PETSc.Mat().createNest([[stiffness, transposed], [coupling, self.penalty]], comm=self.comm)

    @property
    def floating(self) -> Array:
        """Says for each body of a mixed system whether the pressure's constant is undetermined there."""
        return self._constant_pressures.floating

    def monolithic(self) -> Matrix:
        """Gives a copy of the whole matrix in AIJ storage."""
        if not self.is_mixed:
            return with_entries(self.stiffness)
        stiffness = self.stiffness if self.stiffness.getType() in ("seqaij", "mpiaij") else with_entries(self.stiffness)
        coupling = with_entries(self.coupling) if self.coupling.getType() == "python" else self.coupling
        return with_entries(self._nest(stiffness, coupling, coupling.transpose(PETSc.Mat())))

    def vector(self, entries: Array) -> Vector:
        """Wraps this rank's entries in a PETSc vector, without a copy."""
        return PETSc.Vec().createWithArray(entries, (len(entries), PETSc.DECIDE), comm=self.comm)

    def right_side(self, forces: Array, volumes: Array | None = None) -> Vector:
        """Returns the right-hand side for loads other than the problem's, with homogeneous constraints."""
        forces = self.constraints.project(forces, transposed=True)
        return self.vector(self.blocks.joined(*self.null_space.balanced(forces, volumes)) * self.scale)

    def functions(self, solution: Vector) -> tuple[Array, Array | None]:
        """Returns the displacement and the pressure, with their ghosts, from the solution for a `right_side`."""
        primary, pressure = self.blocks.split(solution.array_r * self.scale)
        return self.null_space.centred(self.constraints.project(primary), pressure)

    def start(self, guess: Answer | None) -> Vector:
        """Returns the initial vector of an iteration, from the guess or else from zero."""
        entries = np.zeros(len(self.scale))
        if guess is not None:
            unlifted = guess.primary - self.constraints.offset
            entries[: self.layout.owned] = self.constraints.project(unlifted)[: self.layout.owned]
        if self.problem.multiplier is not None:
            layout = self.problem.multiplier.space.layout
            pressure = np.zeros(layout.size) if guess is None or guess.multiplier is None else guess.multiplier
            pressure = self._constant_pressures.settled(pressure, self._pressure_load)
            entries[self.layout.owned :] = pressure[: layout.owned]
        return self.vector(entries / self.scale)

    def residual(self, solution: Vector, load: Vector | None = None) -> Vector:
        """Gives the load, by default the problem's own, less the matrix times the solution."""
        load = self.load if load is None else load
        if self.problem.forces is not None:
            u = self.constraints.project(self.layout.with_ghosts(solution.array_r))
            if load is self.load:
                return self.right_side(self.problem.load - self.problem.forces(u + self.constraints.offset))
            return load - self.right_side(self.problem.forces(u))
        result = load.duplicate()
        self.multiply(solution, result)
        result.aypx(-1.0, load)
        return result

    def norms(self, entries: Array) -> Array:
        """Gives the 2-norms of the displacements, in their own units, and of the scaled pressures."""
        u, p = np.split(entries, [self.layout.owned])
        u = u * self.scale[: len(u)] if self.is_mixed else u
        return np.sqrt(total(self.comm, [u @ u, p @ p]))

    def pressure_variation(self, entries: Vector) -> float:
        """Returns the 2-norm of the scaled pressures, less their constant in each closed body.

        Round-off decides that constant.
        """
        if self.problem.multiplier is None:
            return 0.0
        layout = self.problem.multiplier.space.layout
        scale = self.scale[self.layout.owned :]
        pressure = layout.with_ghosts(entries.array_r[self.layout.owned :] * scale)
        rest = self._constant_pressures.settled(pressure, np.zeros(layout.size))[: layout.owned] / scale
        return float(np.sqrt(total(self.comm, float(rest @ rest))))

    def sizes(self, solution: Vector) -> Array:
        """Returns the two norms that errors in `norms` are relative to.

        Where one field alone carries the load, it sets the size of the other too.
        """
        u, p = self.norms(solution.array_r)
        if not self.is_mixed:
            return np.array([u, p])
        typical_scale = total(self.comm, self.scale[: self.layout.owned].sum()) / self.layout.total
        return np.array(
            [max(u, 1e-3 * typical_scale * p), max(p, 1e-3 * u / typical_scale / np.sqrt(self.layout.total))]
        )

    def round_off(self, solution: Vector, load: Vector | None = None) -> float:
        """Gives the relative error from rounding the matrix, which its residual does not show.

        It comes from the energy that rounding gives to rigid-body modes.
        """
        u = solution.array_r[: self.layout.owned]
        work = abs(solution.dot(self.load if load is None else load))
        noise = 1e-16 * total(self.comm, float(np.square(u) @ abs(self.stiffness.getDiagonal().array)))
        return noise / work if work > 0 else 0.0

    def warn_of_round_off(self, solution: Vector) -> None:
        if self.problem.forces is None and (error := self.round_off(solution)) > VISIBLE_ROUND_OFF:
            warn(
                f"The system is ill-conditioned: round-off may leave a relative error of {error:.0e}, and more on a "
                "finer mesh. The body is very slender, or a stiff part rests on a very soft one. Use fewer cells, a "
                "beam or plate model, or a smaller contrast in stiffness."
            )

    def answer(self, solution: Vector, report: dict[str, Any]) -> Answer:
        """Returns the Answer for a solution vector: unscaled, with prescribed values, and without free modes."""
        u, p = np.split(solution.array_r * self.scale, [self.layout.owned])
        primary = self.constraints.project(self.layout.with_ghosts(u)) + self.constraints.offset
        primary = self.free_modes.removed_from(primary)
        if self.problem.multiplier is None:
            return Answer(primary, report=report, without_free_modes=self.free_modes.removed_from)
        pressure = self.problem.multiplier.space.layout.with_ghosts(p)
        pressure = self._constant_pressures.settled(pressure, self._pressure_load)
        return Answer(primary, pressure, self.floating, report, self.free_modes.removed_from)


def _enclosed(problem: Problem, coupling: Matrix | None, null_space: NullSpace) -> Array:
    """Says for each body whether its pressure's constant would be undetermined if no rigid boundary could move."""
    if problem.multiplier is None or null_space.pressures is None:
        return np.zeros(0, bool)
    if not isinstance(problem.stiffness.constraints, BorderedConstraints):
        return null_space.pressures.floating
    return ConstantPressures(with_rigid_boundaries_fixed(problem.stiffness), problem.multiplier, coupling).floating
