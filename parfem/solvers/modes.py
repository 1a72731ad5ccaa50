"""The lowest modes of vibration and of buckling: their rigid-body modes, the choice of a method, and the checks."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError, SolverError
from parfem.fem.modal import ModalProblem
from parfem.fem.problem import Problem
from parfem.fem.rigid_modes import FreeRigidBodyModes
from parfem.parallel.collective import total
from parfem.parallel.journal import phase, progress
from parfem.parallel.runtime import Comm
from parfem.solvers.krylov_schur import invariant_subspace
from parfem.solvers.linear import LinearSolver
from parfem.solvers.lobpcg import lobpcg_pairs, spare_vectors
from parfem.solvers.nested import NestedSolver
from parfem.solvers.pencil import FormMatrix, Pairs, Pencil, each
from parfem.solvers.shift_invert import largest_pairs

# Relative residuals. The error of an eigenvalue is about the square.
_AIM_WITH_FACTORS = 1e-8
_ENOUGH_WITH_FACTORS = 1e-5
_AIM_OF_LIMIT = 0.1
_SOLVES_FOR_A_MODE = 4
_SPARE_SOLVES = 25
_MOST_BLOCK_ITERATIONS = 150  # of LOBPCG, after which shift-and-invert takes over
_DOFS_FOR_A_VECTOR = 30  # with fewer, its basis would hold much of the whole space
# A free rotation is a pendulum if the preload gives it this much of the first elastic eigenvalue.
_LEAST_PENDULUM = 1e-10
_NOISE_OF_PRELOAD = 1e-6  # of that eigenvalue: a rotation's energy may be this far below 0 by the static solve's error
_CANCELLED = 1e-4  # of the sum of their sizes: terms that add up to less cancel, but for that error
_MOST_FREE = 60  # rigid-body modes that are tested under buckling loads
_UNSTABLE = (
    "The loaded state is unstable, so it has no frequencies: a disturbance grows instead of vibrating. Lower the loads,"
    ' or add supports. modes.kind = "buckling" tells how much of the loads the body can carry.'
)


@dataclass(frozen=True, eq=False)
class Modes:
    """These are the lowest modes in ascending order. Vectors are rows of this rank's own dofs."""

    values: Array  # squared angular frequencies, or buckling factors
    vectors: Array
    residuals: Array
    report: dict[str, Any]  # the method, and how many solves it took
    # In vibration: the whole mass, each vector's x'Mx, and its effective mass in each direction.
    masses: tuple[float, Array, Array] | None = None


def vibration_modes(modal: ModalProblem, count: int, solver: NestedSolver) -> Modes:
    """Returns the `count` lowest modes of vibration, the free rigid-body modes first. Collective."""
    assert modal.mass is not None
    space = modal.problem.stiffness.space
    mass = FormMatrix(modal.mass, space.block // modal.mass.test.block)
    translations = _translations(modal)
    inertia = each(mass, translations)
    whole = total(space.mesh.comm, float(inertia[0] @ translations[0]))
    if not whole > 0:
        raise InputError("The density is 0 everywhere, so nothing can vibrate. Give a material a density above 0.")
    problem = modal.problem if modal.preloaded is None else modal.preloaded(0.0)
    rigid = _rigid_modes(problem, mass, inertia, count if modal.preloaded is None else None)
    shift = 0.0
    if modal.preloaded is not None:
        rigid, shift = _under_preload(modal, problem, mass, inertia, rigid, solver)
        problem = modal.preloaded(shift) if shift else problem
    rigid = rigid[:count]
    pairs = Pairs(np.zeros(0), rigid[:0], np.zeros(0))
    report: dict[str, Any] = {"method": "rigid-body modes", "solves": 0}
    if count > len(rigid):
        with _pencil(problem, mass, solver, count, rigid) as pencil:
            pairs, report = _search(pencil, count - len(rigid), solver.tolerance, "LARGEST_MAGNITUDE")
        if (1 / pairs.values - shift < -_NOISE_OF_PRELOAD * shift).any():
            raise SolverError(_UNSTABLE)
        if len(pairs.values) < count - len(rigid):
            raise InputError(
                f"modes.count = {count} asks for more modes than the {len(rigid) + len(pairs.values)} that this mesh "
                "has. Raise mesh.refine, or ask for fewer."
            )
    values = np.concatenate([np.zeros(len(rigid)), np.maximum(1 / pairs.values - shift, 0)])[:count]
    vectors = np.vstack([rigid, pairs.vectors[: count - len(rigid)]])
    modal_masses = total(space.mesh.comm, np.array([vector @ mass(vector) for vector in vectors]))
    effective = np.square(total(space.mesh.comm, vectors @ inertia.T)) / modal_masses[:, None]
    residuals = np.concatenate([np.zeros(len(rigid)), pairs.residuals])[:count]
    return Modes(values, vectors, residuals, report, (whole, modal_masses, effective))


def buckling_modes(modal: ModalProblem, count: int, solver: NestedSolver) -> Modes:
    """Returns the modes of the `count` lowest positive buckling factors. Collective."""
    assert modal.geometric is not None
    softening = FormMatrix(modal.geometric, sign=-1.0)
    with _pencil(modal.problem, softening, solver, count) as pencil:
        size = pencil.norms(softening(pencil.random())[None])[0]
        if size == 0:
            raise InputError(
                'modes.kind = "buckling" needs a load to multiply, and the case has none that causes a stress. On a '
                "plate or a beam, that is load.membrane."
            )
        free = _free_modes(modal.problem, _MOST_FREE)
        if (pencil.norms(each(softening, free)) > _CANCELLED**2 * size * _sizes(pencil, free)).any():
            raise SolverError(
                "The body can turn rigidly, so its buckling depends on how it is held. Add supports that stop that."
            )
        pairs, report = _search(pencil, count, solver.tolerance, "LARGEST_REAL", allow_fewer=True)
        pairs = _wanted(pairs, count)
        if len(pairs.values) < count:
            raise SolverError(_too_few_factors(pencil, 1 / pairs.values, count))
    return Modes(1 / pairs.values, pairs.vectors, pairs.residuals, report)


def _sizes(pencil: Pencil, rows: Array) -> Array:
    """Gives the root mean square of each row."""
    return pencil.norms(rows) / np.sqrt(pencil.layout.total)


@contextmanager
def _pencil(
    problem: Problem, b: FormMatrix, solver: NestedSolver, count: int, left_out: Array | None = None
) -> Iterator[Pencil]:
    """Yields the pencil of a problem and B, with a solver that suits the search for `count` modes."""
    # LOBPCG takes about as many cycles for a mode as one solve does, and a factor as many substitutions as it saves.
    solves = 1 + count // 2 if _suits_lobpcg(problem) and count else _SPARE_SOLVES + _SOLVES_FOR_A_MODE * count
    inverse = solver.inverse(problem, solves=solves)
    with closing(inverse), phase("solve"):
        yield Pencil(problem, inverse, b, left_out)


def _search(
    pencil: Pencil, count: int, tolerance: float, which: str, allow_fewer: bool = False
) -> tuple[Pairs, dict[str, Any]]:
    """Returns the largest pairs, and a report of how they were found.

    There are fewer than `count` only on a tiny mesh, or with `allow_fewer`.
    """
    progress(f"finding {count} mode(s) of {pencil.layout.total:,} unknowns")
    limit = np.sqrt(tolerance)
    pairs = None
    if pencil.inverse.is_direct:
        # One substitution is mostly enough. Where round-off spoils it, the residuals tell.
        pairs = largest_pairs(pencil, count, min(_AIM_WITH_FACTORS, _AIM_OF_LIMIT * limit), pencil.precondition, which)
        if not (_wanted(pairs, count).residuals <= min(_ENOUGH_WITH_FACTORS, limit)).all():
            pairs = None
    inverse = pencil.inverse
    problem = pencil.problem
    is_plain = _suits_lobpcg(problem) and not allow_fewer
    has_room = pencil.layout.total > _DOFS_FOR_A_VECTOR * (count + spare_vectors(count))
    if isinstance(inverse, LinearSolver) and not inverse.is_direct and is_plain and has_room:
        pairs = lobpcg_pairs(pencil, inverse.multiply, count, tolerance, _MOST_BLOCK_ITERATIONS)
        if pairs is not None:
            return pairs, {"method": "LOBPCG, multigrid", "solves": pencil.solves}
    if pairs is None:
        aim = min(_AIM_OF_LIMIT * limit, _ENOUGH_WITH_FACTORS if pencil.inverse.is_direct else 1)
        pairs = largest_pairs(pencil, count, aim, pencil.solve, which)
    worst = _wanted(pairs, count).residuals.max(initial=0.0)
    if not worst <= limit or not (allow_fewer or pairs.is_complete):
        found = f"a residual is {worst:.1e}, and {limit:.1e} is allowed" if worst > limit else "too few were found"
        raise SolverError(
            f'The modes did not converge: {found}. Ask for fewer, set solver.method = "direct", or look for a part '
            "that is far softer or heavier than the rest."
        )
    method = "shift-and-invert, " + ("direct" if pencil.inverse.is_direct else "multigrid")
    return pairs, {"method": method, "solves": pencil.solves}


def _suits_lobpcg(problem: Problem) -> bool:
    """Says whether products with the matrix will do. They ignore a pressure, and lose digits in a thin plate."""
    return problem.multiplier is None and problem.forces is None


def _wanted(pairs: Pairs, count: int) -> Pairs:
    return pairs[pairs.values > 0][:count]


def _translations(modal: ModalProblem) -> Array:
    """Returns the unit translation in each direction, as (directions, owned dofs)."""
    stiffness = modal.problem.stiffness
    motions = stiffness.rigid_modes
    assert motions is not None
    count = len(modal.directions)
    translations = stiffness.space.interpolate(lambda points: motions.values(points)[..., :count], (count,))
    return np.ascontiguousarray(translations[: stiffness.space.layout.owned].T)


def _free_modes(problem: Problem, count: int | None) -> Array:
    """Gives as rows the free rigid-body modes of enough bodies for `count`, or of all."""
    space = problem.stiffness.space
    owned = space.layout.owned
    modes = FreeRigidBodyModes(problem.stiffness)
    rows: list[Array] = []
    for body in np.flatnonzero(modes.counts):
        if count is None or len(rows) < count:
            rows += list(modes._basis[:owned, : modes.counts[body]].T * (space.body[:owned] == body))
    return np.reshape(rows, (len(rows), owned))


def _rigid_modes(problem: Problem, mass: FormMatrix, inertia: Array, count: int | None) -> Array:
    """Gives the free rigid-body modes of enough bodies for `count`, or of all. They are orthonormal in the mass."""
    comm = problem.stiffness.space.mesh.comm
    rows = _free_modes(problem, count)
    if not len(rows):
        return rows
    gram = total(comm, rows @ each(mass, rows).T)
    if not (np.diag(gram) > 0).all():
        raise InputError("A body that no support holds has the density 0. Give it a density, or a support.")
    rows = np.linalg.solve(np.linalg.cholesky(gram), rows)
    return _translations_first(comm, rows, inertia)


def _translations_first(comm: Comm, rows: Array, inertia: Array) -> Array:
    """Combines orthonormal modes so that each of the first has all the effective mass of one direction."""
    if not len(rows):
        return rows
    shares = total(comm, rows @ inertia.T)
    sizes = np.linalg.norm(shares, axis=0)
    return np.linalg.qr(shares[:, sizes > 1e-8 * sizes.max()], "complete")[0].T @ rows if sizes.any() else rows


def _under_preload(
    modal: ModalProblem, preloaded: Problem, mass: FormMatrix, inertia: Array, free: Array, solver: NestedSolver
) -> tuple[Array, float]:
    """Refuses a preload beyond buckling. Gives the free modes that it leaves free, and a shift if there are any modes.

    A preload can give a free rotation a stiffness, as in a pendulum. So the rotations cannot simply be left out.
    """
    if modal.geometric is None and not len(free):
        return free, 0.0
    space = preloaded.stiffness.space
    comm = space.mesh.comm
    softening = modal.geometric and FormMatrix(modal.geometric, sign=-1.0)
    at_rest = free if softening else _rigid_modes(modal.problem, mass, inertia, None)
    with _pencil(modal.problem, mass, solver, 0, at_rest) as pencil:
        if softening:
            _refuse_buckled(pencil, softening)
        if not len(free):
            return free, 0.0
        mode = pencil.random()
        for _ in range(4):
            mode = pencil.solve(mass(mode / pencil.norms(mode[None])[0]))
        first = 1 / pencil.norms(mode[None])[0]
    if softening:
        forces = -each(softening, free)
    else:
        columns = np.column_stack([space.layout.with_ghosts(row) for row in free])
        forces = preloaded.stiffness.form.apply(columns)[: space.layout.owned].T
    energies = total(comm, free @ forces.T)
    energies, eigenvectors = np.linalg.eigh((energies + energies.T) / 2)
    free = eigenvectors.T @ free
    gross = total(comm, (abs(free) * abs(eigenvectors.T @ forces)).sum(axis=1))
    if (energies < -np.maximum(_NOISE_OF_PRELOAD * first, _CANCELLED * gross)).any():
        raise SolverError(_UNSTABLE)
    is_free = energies <= np.maximum(_LEAST_PENDULUM * first, _CANCELLED * gross)
    return _translations_first(comm, free[is_free], inertia), max(first, energies.max())


def _refuse_buckled(pencil: Pencil, softening: FormMatrix) -> None:
    """Raises SolverError if a buckling factor lies between 0 and 1.

    The eigenvalues are shifted by 1, so that those near 0 need little accuracy.
    """

    def operator(function: Array) -> Array:
        return function + pencil.solve(softening(pencil.deflated(function)))

    values = invariant_subspace(pencil.comm, operator, pencil.random(), 1, "LARGEST_REAL", 1e-2, 60)[0].real
    if len(values) and values.max() > 2:
        raise SolverError(f"The body buckles at about {100 / (values.max() - 1):.3g}% of the loads. {_UNSTABLE}")


def _too_few_factors(pencil: Pencil, factors: Array, count: int) -> str:
    """Returns the message for too few buckling factors, which says so if the reversed loads buckle the body first."""

    def operator(function: Array) -> Array:
        return pencil.solve(pencil.b(function))

    found = f"Only {len(factors)} of {count} buckling factors were found" if len(factors) else "No buckling was found"
    if len(factors):
        found += f": {', '.join(f'{factor:.6g}' for factor in factors)}"
    values = invariant_subspace(pencil.comm, operator, pencil.random(), 1, "LARGEST_MAGNITUDE", 1e-4, 60)[0].real
    if len(values) and values[0] < 0:
        return (
            f"{found}. The loads mostly stretch the body. Reversed, they buckle it at the factor {-1 / values[0]:.4g}."
        )
    return f"{found}. Raise mesh.refine, or lower modes.count."
