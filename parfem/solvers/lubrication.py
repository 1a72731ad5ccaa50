"""Darcy's law in the Schur preconditioner, for long channels and thin bonded layers.

Between walls a width w apart, a pressure of wavelength L changes the volume (w / L)^2 times as much as its mass matrix
M says. So S^-1 is taken as M^-1 + (C + B W B')^-1, where the diagonal W is the displacement under a uniform body force,
for each unit of that force. W overestimates A^-1, so the new term stays below S^-1, and fades in a body that can bend.

Between the steel plates of a laminate, long waves bend the plates and short ones squeeze the rubber. Where the linear
elements can be factorised, W = P A_linear^-1 P' has both, and Darcy's law within each cell stabilises it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form, Matrix, Vector, as_vector, assemble, mass
from parfem.fem.operators import integrate
from parfem.fem.points import Points
from parfem.fem.problem import Multiplier
from parfem.fem.reference_points import inner_constraints
from parfem.fem.space import Space
from parfem.fem.symmetric import with_entries
from parfem.fem.transfer import interpolation
from parfem.parallel.collective import anywhere, largest, total
from parfem.parallel.runtime import PETSc
from parfem.solvers.coarse import smoothed_aggregation
from parfem.solvers.factor import Preconditioner, factorise
from parfem.solvers.options import given
from parfem.solvers.system import System

_PATIENCE = 4  # iterations in which the residual must halve; in Cook's membrane it falls threefold or more
# A trial costs tens of iterations, and stiff inclusions hold the residual up for a dozen or more. So a large problem
# waits longer, unless a smooth pressure has a Rayleigh quotient S / M this low.
_LARGE = 50_000
_LONG_PATIENCE = 30
_NARROW = 0.05
# The steps of the search for a slow pressure, and how far its Rayleigh quotient S / M must fall. Where walls that
# bend count as fixed, the term overshoots, so it must gain more; and their slow pressures are not the longest waves.
_SEARCH = {False: (3, 1 / 4), True: (14, 1 / 25)}  # by whether there are walls
_SHIFT = 1e-12  # of the diagonal: a closed body's constant costs nothing, nor do linears with zero cell means
_COMPRESSIBLE = 0.1  # the share of C in the Schur block, up to a Poisson ratio of about 0.47
_WALL_CONTRAST = 300.0
_WALL_STEPS = 5
_PREFIX = "darcy_"
_THRESHOLD = 0.06  # keeps aggregates from growing along stretched cells

Linear = tuple[Matrix, Matrix]  # the stiffness of the linear elements, and their interpolation


class Lubrication:
    """Tries the Darcy term when an iteration stalls, and at the start of the next solve if it was needed.

    Once two trials in a row agree, their verdict stands, so that large meshes are spared the trial.
    """

    def __init__(self) -> None:
        self._verdicts: list[bool] = []

    def watch(self, ksp: PETSc.KSP, system: System, linear: Linear | None) -> None:
        """Installs a monitor that tries the Darcy term during the solve.

        Only FGMRES lets its preconditioner change, and a user's choice of one is left alone.
        """
        multiplier = system.problem.multiplier
        prefix = ksp.getOptionsPrefix() or ""
        if multiplier is None or multiplier.darcy_space is None or ksp.getType() != "fgmres":
            return
        choices = ("pc_type", "pc_fieldsplit_type", "fieldsplit_u_pc_type", "fieldsplit_p_pc_type")
        if any(given(prefix + name) is not None for name in choices):
            return
        if self._verdicts[-2:] == [False, False]:
            return
        residuals: list[float] = []
        is_decided = False
        split = ksp.getPC()  # rigid boundaries wrap it in another

        def is_stalled(patience: int) -> bool:
            return len(residuals) > patience and residuals[-1] > residuals[-1 - patience] / 2

        @cache
        def is_suspect() -> bool:
            is_laminate = linear is not None and anywhere(system.comm, _walls(system))
            return is_laminate or _smooth_quotient(system, split.getFieldSplitSubKSP()[0].getPC()) < _NARROW

        def is_worth_a_trial() -> bool:
            is_cheap = system.load.size < _LARGE or self._verdicts[-1:] == [True]
            return is_cheap or len(residuals) > _LONG_PATIENCE or is_suspect()

        def monitor(ksp: PETSc.KSP, iteration: int, residual: float) -> None:
            nonlocal is_decided
            residuals.append(residual)
            if not is_decided and (is_stalled(_PATIENCE) or self._verdicts[-1:] == [True]) and is_worth_a_trial():
                is_decided = True
                self._verdicts.append(_add_term(split, system, linear, is_sure=self._verdicts[-2:] == [True, True]))

        ksp.setMonitor(monitor)


def _add_term(split: Preconditioner, system: System, linear: Linear | None, is_sure: bool) -> bool:
    """Adds the Darcy term to the pressure's preconditioner, if that is worth it. Says whether it did."""
    block, pressure = split.getFieldSplitSubKSP()
    cycle = block.getPC()
    walls = _walls(system)
    if linear is not None and anywhere(system.comm, walls):
        darcy = _darcy_from_linear_elements(system, *linear)
    else:
        darcy = _darcy_from_mobility(system, _mobility(system, cycle, walls))
        if not is_sure and not _finds_slow_pressure(system, cycle, darcy, *_SEARCH[anywhere(system.comm, walls)]):
            return False
    pc = PETSc.PC().create(system.comm)
    pc.setOperators(*pressure.getOperators())
    pc.setType("python")
    pc.setPythonContext(_Sum(pressure.getPC(), darcy))
    pressure.setPC(pc)
    pc.destroy()  # so that it goes with the solver: PETSc crashes on Python objects left for its finalisation
    return True


def _smooth_quotient(system: System, cycle: Preconditioner) -> float:
    """Gives S / M for a wave as long as the body. In a narrow channel, that is small for any smooth pressure."""
    space = system.problem.pressures
    assert space is not None
    low = space.mesh.bounds[0]
    length = space.mesh.extent
    wave = space.interpolate(lambda at: np.sin(2 * np.pi * (at.x - low) / length).sum(axis=2, keepdims=True))
    pressure = as_vector(space.layout, wave[: space.layout.owned] / system.scale[system.layout.owned :])
    force = system.coupling.createVecRight()
    displacement = system.coupling.createVecRight()
    system.coupling.multTranspose(pressure, force)
    cycle.apply(force, displacement)
    return (pressure.dot(system.penalty * pressure) - force.dot(displacement)) / pressure.dot(system.schur * pressure)


def _finds_slow_pressure(system: System, cycle: Preconditioner, darcy: "_Darcy", steps: int, quotient: float) -> bool:
    """Says whether some pressure has a Rayleigh quotient S / M below `quotient`.

    This is Rayleigh-Ritz on the Krylov space of the Darcy term. The system stores M and C negated.
    """
    pressure, load = system.schur.createVecs()
    displacement = system.coupling.createVecRight()
    force = system.coupling.createVecRight()
    pressure.array[:] = np.random.default_rng(system.comm.rank).standard_normal(pressure.local_size)
    system.schur.mult(pressure, load)
    basis = np.zeros((steps, pressure.local_size))
    projected = np.zeros((steps, steps))
    for step in range(steps):
        pressure.zeroEntries()
        darcy.add(load, pressure)
        for _ in range(2):
            system.schur.mult(pressure, load)
            pressure.array[:] += total(system.comm, basis @ load.array) @ basis
        system.schur.mult(pressure, load)
        if not (square := -pressure.dot(load)) > 0:
            break
        basis[step] = pressure.array / np.sqrt(square)
        load.scale(1 / np.sqrt(square))
        system.coupling.multTranspose(pressure, force)
        cycle.apply(force, displacement)
        volume = system.coupling * displacement - system.penalty * pressure
        projected[step] = total(system.comm, basis @ volume.array) / np.sqrt(square)
        if np.linalg.eigvalsh(projected[: step + 1, : step + 1])[0] < quotient:
            return True
    return False


def _mobility(system: System, cycle: Preconditioner, walls: Array) -> Array:
    """Returns the diagonal W at the owned dofs, in the system's scaling."""
    space = system.problem.stiffness.space
    owned = system.layout.owned
    dim = space.mesh.dim
    scale = system.scale[:owned]

    def axes(points: Points) -> Array:
        return np.broadcast_to(np.eye(dim), (points.count, len(points.rule.points), dim, dim))

    masses = _lumped_mass(space)
    mobility = np.zeros(owned)
    for direction in space.interpolate(axes, (dim,)).T:
        force = inner_constraints(system.constraints).project(masses * direction, transposed=True)[:owned] * scale
        mobility += abs(_response(system, cycle, force, walls) * direction[:owned])
    # A dof yields at least as much as with all others fixed.
    return np.maximum(mobility / (scale * masses[:owned]), 1.0)


def _lumped_mass(space: Space) -> Array:
    """Lumps the mass in proportion to its diagonal, since the rows of a quadratic simplex lack positive sums."""
    form = mass(space)

    def shares(points: Points) -> Array:
        diagonal = np.einsum("cii->ci", form.matrices(points))
        return diagonal * (space.element.components * points.dx.sum(axis=1) / diagonal.sum(axis=1))[:, None]

    return space.sum_cells(form.chunks(), shares)


def _walls(system: System) -> Array:
    """Marks the owned dofs in compressible material that is far stiffer than all the rest, such as steel shims.

    Rubber is squeezed out relative to them, so W must not count how they move themselves.
    """
    assert system.problem.multiplier is not None
    space = system.problem.stiffness.space
    pressures = system.problem.multiplier.space
    moduli = _lumped_mass(pressures)[: pressures.layout.owned] * system.scale[system.layout.owned :] ** 2
    is_compressible = abs(system.penalty.getDiagonal().array) > _COMPRESSIBLE
    rubber = largest(system.comm, moduli[~is_compressible].max(initial=0.0)) or np.inf
    is_wall = pressures.layout.with_ghosts((moduli > _WALL_CONTRAST * rubber).astype(float))
    marks = np.zeros(space.layout.size)
    marks[space.cell_dofs(np.flatnonzero(is_wall[pressures.cell_dofs(slice(None))].all(axis=1)))] = 1
    return space.layout.combine(marks)[: space.layout.owned] > 0


def _response(system: System, cycle: Preconditioner, force: Array, walls: Array) -> Array:
    """Approximates A^-1 force with the walls fixed.

    Without walls, it takes one V-cycle. That does not fix them, so with walls it takes steps of conjugate gradients.
    """

    def product(operator: Callable[[Vector, Vector], None], entries: Array) -> Array:
        result = np.zeros(len(entries))
        operator(as_vector(system.layout, entries), as_vector(system.layout, result))
        return result * ~walls

    if not anywhere(system.comm, walls):
        return product(cycle.apply, force)
    residual = force * ~walls
    response = np.zeros(len(force))
    direction = np.zeros(len(force))
    previous = np.inf
    for _ in range(_WALL_STEPS):
        correction = product(cycle.apply, residual)
        work = total(system.comm, float(residual @ correction))
        if not work > 0:
            break
        direction = correction + work / previous * direction
        previous = work
        reaction = product(system.stiffness.mult, direction)
        step = work / total(system.comm, float(direction @ reaction))
        response = response + step * direction
        residual = residual - step * reaction
    return response


def _darcy_from_mobility(system: System, mobility: Array) -> "_Darcy":
    """Builds the Darcy term for the diagonal W = `mobility`, and inverts it by algebraic multigrid."""
    linears, transfer, gradient = _linear_pressures(system)
    gradient.diagonalScale(L=as_vector(system.layout, np.sqrt(mobility)))
    matrix = gradient.transposeMatMult(gradient)
    _add_penalty(matrix, system, transfer)
    inverse = smoothed_aggregation(matrix, _PREFIX, _THRESHOLD)
    gradient.destroy()
    return _Darcy(system, linears, transfer, matrix, inverse)


def _darcy_from_linear_elements(system: System, stiffness: Matrix, prolongation: Matrix) -> "_Darcy":
    """Builds the Darcy term for W = P A_linear^-1 P', from A_linear and P, and inverts it by a factorisation."""
    assert system.problem.multiplier is not None
    linears, transfer, gradient = _linear_pressures(system)
    matrix = assemble(_flow_within_cells(system.problem.multiplier, linears))
    _add_penalty(matrix, system, transfer)
    inverse = _WithLinearElements(matrix, prolongation.transposeMatMult(gradient), stiffness, linears.mesh.dim)
    gradient.destroy()
    return _Darcy(system, linears, transfer, matrix, inverse)


def _linear_pressures(system: System) -> tuple[Space, Matrix, Matrix]:
    """Returns the continuous linear pressures, their interpolation Q into the system's scaled pressures, and B'Q."""
    multiplier = system.problem.multiplier
    assert multiplier is not None and multiplier.darcy_space is not None
    linears = multiplier.darcy_space()
    transfer = interpolation(linears, multiplier.space)
    transfer.diagonalScale(L=as_vector(multiplier.space.layout, 1 / system.scale[system.layout.owned :]))
    return linears, transfer, with_entries(system.coupling).transposeMatMult(transfer)


def _add_penalty(matrix: Matrix, system: System, transfer: Matrix) -> None:
    """Adds Q'CQ to a matrix on the linear pressures, and shifts its diagonal to make it regular."""
    matrix.axpy(-1.0, system.penalty.ptap(transfer))
    matrix.setDiagonal(matrix.getDiagonal() * (1 + _SHIFT))


class _Darcy:
    """The Darcy term is (C + B W B')^-1 on continuous linear pressures, negated like the system's Schur block."""

    def __init__(
        self,
        system: System,
        linears: Space,
        transfer: Matrix,
        matrix: Matrix,
        inverse: "Preconditioner | _WithLinearElements",
    ) -> None:
        self._transfer = transfer
        self._inverse = inverse
        self._load, self._solution = matrix.createVecs()
        self._comm = system.comm
        self._body = linears.body[: linears.layout.owned]
        self._weights = system.enclosed / total(self._comm, np.bincount(self._body, minlength=len(system.enclosed)))

    def add(self, load: Vector, solution: Vector) -> None:
        """Adds the term times the load to the solution."""
        self._transfer.multTranspose(load, self._load)
        self._remove_constants(self._load)
        self._inverse.apply(self._load, self._solution)
        self._remove_constants(self._solution)
        self._solution.scale(-1.0)
        self._transfer.multAdd(self._solution, solution, solution)

    def view(self, viewer: PETSc.Viewer) -> None:
        self._inverse.view(viewer)

    def _remove_constants(self, vector: Vector) -> None:
        """Removes the mean in bodies that leave it undetermined, where round-off would grow by 1 / shift."""
        if self._weights.any():
            sums = np.bincount(self._body, vector.array, len(self._weights)).astype(float)
            vector.array[:] -= (total(self._comm, sums) * self._weights)[self._body]


def _flow_within_cells(multiplier: Multiplier, linears: Space) -> Form:
    """Gives Darcy's law with each cell's thickness squared over 2 mu: the flow that linear elements cannot show."""
    mesh = linears.mesh
    plain = mass(multiplier.space)

    def matrices(points: Points) -> Array:
        weighted, unweighted = (np.einsum("cii->c", form.matrices(points)) for form in (multiplier.schur, plain))
        edges = np.diff(mesh.corners(points.cells)[:, mesh.cell.entities[1]], axis=2)
        permeability = weighted / unweighted * np.square(edges).sum(axis=(2, 3)).min(axis=1)
        gradient = linears.element.gradient(points)
        return integrate(points, (permeability[:, None], gradient, gradient))

    return Form(linears, linears, multiplier.schur.degree, matrices)


class _WithLinearElements:
    """Inverts N + G' A^-1 G, by factorising [[A, G], [G', -N]]."""

    def __init__(self, matrix: Matrix, gradient: Matrix, stiffness: Matrix, dim: int) -> None:
        stiffness = with_entries(stiffness)
        stiffness.setDiagonal(stiffness.getDiagonal() * (1 + _SHIFT))
        blocks = [[stiffness, gradient], [gradient.transpose(PETSc.Mat()), -matrix]]
        whole = with_entries(PETSc.Mat().createNest(blocks, comm=matrix.comm))
        self._factors = factorise(whole, dim, _PREFIX)
        self._load, self._solution = whole.createVecs()
        self._first = stiffness.local_size[0]

    def apply(self, load: Vector, solution: Vector) -> None:
        self._load.array[self._first :] = -load.array_r
        self._factors.apply(self._load, self._solution)
        solution.array[:] = self._solution.array_r[self._first :]

    def view(self, viewer: PETSc.Viewer) -> None:
        self._factors.view(viewer)


class _Sum:
    """A _Sum is the pressure's own preconditioner plus the Darcy term, as the context of a PETSc preconditioner."""

    def __init__(self, local: Preconditioner, darcy: _Darcy) -> None:
        self._local = local
        self._darcy = darcy

    def apply(self, pc: Preconditioner, load: Vector, solution: Vector) -> None:
        self._local.apply(load, solution)
        self._darcy.add(load, solution)

    def view(self, pc: Preconditioner, viewer: PETSc.Viewer) -> None:
        self._local.view(viewer)
        self._darcy.view(viewer)
