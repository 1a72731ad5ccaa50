"""Borders a system with the free motions of rigid boundaries, and extends any solver of the inner system to it.

The inner matrix K has those boundaries fixed. With their motions q, the matrix is [[K, C], [L', S]]. Its solver needs
the extension E of each motion into the body. A factorisation gives that exactly, and the elimination of q is then
exact. Multigrid gives it roughly in a few cycles, and E is a coarse space of one Krylov iteration on the whole matrix.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from parfem.arrays import Array
from parfem.errors import SingularError
from parfem.fem.assembly import Form, Matrix, Vector
from parfem.fem.problem import Problem
from parfem.fem.reference_points import BorderedConstraints
from parfem.fem.space import Space
from parfem.fem.transfer import prolong
from parfem.parallel.collective import total
from parfem.parallel.runtime import PETSc
from parfem.solvers.factor import SINGULAR, Preconditioner
from parfem.solvers.smoothers import Shell

_BATCH = 12  # motions that are worked on together, each with a few vectors
# An extension is good enough once a cycle lowers the energy of no combination of the motions by more than this share.
_STAGNATION = 0.3
_MOST_CYCLES = 12


class BorderedMatrix:
    """A BorderedMatrix multiplies by [[K, C], [L', S]], as the context of a PETSc matrix.

    Arrays are the entries of a System's vectors, and every call is collective.
    """

    def __init__(self, problem: Problem, inner: Matrix, scale: Array, is_symmetric: bool, unresisted: Array) -> None:
        """Computes the border. The columns of `unresisted` (motions, count) are the motions in the null space."""
        constraints = problem.stiffness.constraints
        assert isinstance(constraints, BorderedConstraints)
        self.constraints = constraints
        self.comm = constraints.comm
        self.scale = scale
        self.resisted = null_space(unresisted.T) if unresisted.size else np.eye(constraints.count)
        self._inner = inner
        owned = constraints.layout.owned
        pressures = sparse.csr_matrix((len(scale) - owned, constraints.count))

        def scaled(factors: Array, *blocks: sparse.spmatrix) -> sparse.csc_matrix:
            return sparse.vstack(blocks).multiply(factors[:, None]).tocsc()

        self.shapes = scaled(1 / scale, constraints.shapes[:owned], pressures)
        self._dual_basis = scaled(scale, constraints.dual_basis, pressures)
        forces = _applied(problem.stiffness.form, constraints)
        self._corner = total(self.comm, (constraints.shapes[:owned].T @ forces[:owned]).toarray())
        self._corner += constraints.stiffness
        volumes = pressures
        if problem.multiplier is not None:
            volumes = _applied(problem.multiplier.coupling, constraints)[: pressures.shape[0]]
        self._columns = self._rows = scaled(scale, _on_free_dofs(forces, constraints), volumes)
        if not is_symmetric:
            forces = _applied(problem.stiffness.form, constraints, transposed=True)
            self._rows = scaled(scale, _on_free_dofs(forces, constraints), volumes)

    def as_matrix(self) -> Matrix:
        matrix = PETSc.Mat().createPython(self._inner.getSizes(), self, comm=self.comm)
        matrix.setUp()
        return matrix

    def mult(self, matrix: Matrix, vector: Vector, product: Vector) -> None:
        product.array[:] = self.times(vector.array_r)

    def times(self, entries: Array) -> Array:
        amounts = self.amounts(entries)
        inside = entries - self.shapes @ amounts
        product = self._on_entries(self._inner.mult, inside) + self._columns @ amounts
        work = total(self.comm, self._rows.T @ inside - self.shapes.T @ product) + self._corner @ amounts
        return product + self._dual_basis @ work

    def amounts(self, entries: Array) -> Array:
        """Returns the motions that a solution stores, or that each of several columns does."""
        return total(self.comm, self._dual_basis.T @ entries)

    def work(self, load: Array) -> Array:
        """Returns the work of a load on each motion."""
        return total(self.comm, self.shapes.T @ load)

    def solve_inner(self, solve: Callable[[Vector, Vector], None], load: Array) -> Array:
        """Applies a solver of the inner system, to the part of a load that the rigid boundaries do not take."""
        solution = self._on_entries(solve, load - self._dual_basis @ self.work(load))
        return solution - self.shapes @ self.amounts(solution)

    def _on_entries(self, operator: Callable[[Vector, Vector], None], entries: Array) -> Array:
        """Applies an operator on PETSc's vectors to an array of entries."""
        result = np.zeros(len(entries))
        sizes = self._inner.getSizes()[0]
        operator(*(PETSc.Vec().createWithArray(array, sizes, comm=self.comm) for array in (entries, result)))
        return result


class ExactBorder:
    """Solves the bordered system with the factors of the inner one, by eliminating the motions."""

    def __init__(self, matrix: BorderedMatrix, inner: Preconditioner) -> None:
        self._matrix = matrix
        self._solve_inner = partial(matrix.solve_inner, inner.apply)
        self._extensions = np.ascontiguousarray((matrix.shapes @ matrix.resisted).T)
        for extension in self._extensions:
            extension -= self._solve_inner(matrix.times(extension))
        columns = [matrix.resisted.T @ matrix.work(matrix.times(extension)) for extension in self._extensions]
        self._schur = np.reshape(columns, (len(columns), len(columns))).T
        try:
            self._inverse = np.linalg.inv(self._schur)
        except np.linalg.LinAlgError:
            raise SingularError(SINGULAR) from None

    @property
    def negative_eigenvalues(self) -> int:
        """Returns how many more negative eigenvalues the bordered matrix has than the inner one."""
        return int((np.linalg.eigvals(self._schur).real < 0).sum())

    def apply(self, load: Vector, solution: Vector) -> None:
        matrix = self._matrix
        inner_solution = self._solve_inner(load.array_r)
        rest = matrix.resisted.T @ matrix.work(load.array_r - matrix.times(inner_solution))
        solution.array[:] = inner_solution + (self._inverse @ rest) @ self._extensions


class Extensions:
    """Keeps the extensions of one solve as the start for the next, on the same mesh or on its refinement."""

    def __init__(self) -> None:
        self._space: Space | None = None
        self._functions = np.zeros((0, 0))

    def keep(self, space: Space, functions: Array) -> None:
        """Stores the extensions (count, owned dofs) on this space."""
        self._space = space
        self._functions = functions

    def carry_to(self, space: Space) -> None:
        """Interpolates the extensions into a space with the same element, on the same mesh or on the next."""
        coarse = self._space
        if coarse is None or coarse is space:
            return
        functions = [coarse.layout.with_ghosts(function) for function in self._functions]
        fine = [prolong(coarse, function, space)[: space.layout.owned] for function in functions]
        self.keep(space, np.reshape(fine, (len(fine), space.layout.owned)))

    def start(self, matrix: BorderedMatrix) -> Array:
        """Returns an extension of each resisted motion as the displacements of a System's vectors, (count, dofs)."""
        constraints = matrix.constraints
        layout = constraints.layout
        starts = np.ascontiguousarray((constraints.shapes[: layout.owned] @ matrix.resisted).T)
        if self._space is constraints.space:
            weights = np.linalg.pinv(constraints.amounts(self._functions.T)) @ matrix.resisted
            for start, weight in zip(starts, weights.T, strict=True):
                start += constraints.inner.project(layout.with_ghosts(weight @ self._functions))[: layout.owned]
        return starts / matrix.scale[: layout.owned]


class ApproximateBorder:
    """Extends a preconditioner of the inner system by a solve in the span of rough extensions.

    These are displacements of low energy in the stiffness alone. The pressure's block needs no change, since the
    motions alter its Schur complement by no more than the stiffness's block can account for.
    """

    def __init__(self, matrix: BorderedMatrix, inner: Preconditioner, known: Extensions, is_symmetric: bool) -> None:
        """Improves the known extensions. `is_symmetric` keeps the preconditioner symmetric, for conjugate gradients."""
        self._matrix = matrix
        self._solve_inner = partial(matrix.solve_inner, inner.apply)
        self._is_symmetric = is_symmetric
        self._owned = matrix.constraints.layout.owned
        self._extensions = known.start(matrix)
        self.cycles = 0
        count = len(self._extensions)
        energies = np.zeros((count, count))
        batches = [slice(start, start + _BATCH) for start in range(0, count, _BATCH)]
        forces = np.zeros(0)
        for batch in batches:
            forces = self._relax(self._extensions[batch])
        for batch in batches:
            forces = forces if len(batches) == 1 else self._each(matrix.times, self._extensions[batch])
            energies[:, batch] = self._dot(self._extensions, forces)
        self._inverse = np.linalg.pinv(energies, 1e-15)
        known.keep(matrix.constraints.space, self._extensions * matrix.scale[: self._owned])

    def apply(self, load: Vector, solution: Vector) -> None:
        result = self._solve_inner(load.array_r)
        rest = load.array_r if self._is_symmetric else load.array_r - self._matrix.times(result)
        result[: self._owned] += (self._inverse @ self._dot(self._extensions, rest[: self._owned])) @ self._extensions
        solution.array[:] = result

    def _relax(self, extensions: Array) -> Array:
        """Lowers the extensions' energy in place, by block conjugate gradients. Returns the forces that they cause."""
        forces = self._each(self._matrix.times, extensions)
        directions = responses = np.zeros((0, self._owned))
        inverse = np.zeros((0, 0))
        for _ in range(_MOST_CYCLES):
            self.cycles += len(extensions)
            corrections = self._each(self._solve_inner, -forces)
            directions = corrections - self._dot(corrections, responses) @ inverse @ directions
            responses = self._each(self._matrix.times, directions)
            inverse = np.linalg.pinv(self._dot(directions, responses), 1e-14)
            derivatives = self._dot(directions, forces)
            steps = -(inverse @ derivatives).T
            extensions += steps @ directions
            forces += steps @ responses
            gains = np.linalg.pinv(self._dot(extensions, forces), 1e-15) @ steps @ derivatives
            if not np.isfinite(gains).all() or abs(np.linalg.eigvals(gains)).max() <= _STAGNATION:
                break
        return forces

    def _each(self, operator: Callable[[Array], Array], functions: Array) -> Array:
        """Applies the displacements' block of an operator to each row."""
        padding = (0, len(self._matrix.scale) - self._owned)
        return np.array([operator(np.pad(function, padding))[: self._owned] for function in functions])

    def _dot(self, rows: Array, others: Array) -> Array:
        return total(self._matrix.comm, rows @ others.T)


def border_preconditioner(ksp: PETSc.KSP, matrix: BorderedMatrix, known: Extensions) -> None:
    """Extends the preconditioner of the inner system that the KSP has."""
    inner = ksp.getPC()
    inner.setUp()
    if inner.getType() in ("lu", "cholesky"):
        install(ksp, matrix, ExactBorder(matrix, inner))
    else:
        install(ksp, matrix, ApproximateBorder(matrix, inner, known, ksp.getType() in ("cg", "minres")))


def install(ksp: PETSc.KSP, matrix: BorderedMatrix, border: ExactBorder | ApproximateBorder) -> None:
    """Gives the KSP the bordered matrix, and the border's solver in place of its preconditioner of the inner one."""
    inner = ksp.getPC()
    operator = matrix.as_matrix()
    pc = PETSc.PC().create(matrix.comm)
    pc.setOperators(operator)
    Shell(border.apply, inner.view).install(pc)
    ksp.setPC(pc)
    # They go with the KSP, since PETSc crashes on Python objects that are left for its finalisation.
    pc.destroy()
    operator.destroy()


def _applied(form: Form, constraints: BorderedConstraints, transposed: bool = False) -> sparse.csr_matrix:
    """Returns the form's matrix times R, as a sparse matrix with the ghosts' rows."""
    parts = []
    for start in range(0, constraints.count, _BATCH):
        shapes = constraints.shapes[:, start : start + _BATCH]
        cells = constraints.space.cells_touching(shapes.indices)
        parts.append(sparse.csc_matrix(form.apply(shapes.toarray(), cells, transposed)))
    return sparse.hstack(parts).tocsr()


def _on_free_dofs(forces: sparse.csr_matrix, constraints: BorderedConstraints) -> sparse.spmatrix:
    """Returns the owned rows of T' times the columns."""
    columns = (constraints.inner.project(row.toarray()[0], transposed=True) for row in forces.T.tocsr())
    return sparse.hstack([sparse.csc_matrix(column[: constraints.layout.owned, None]) for column in columns])
