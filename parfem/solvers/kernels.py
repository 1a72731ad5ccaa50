"""What a system leaves undetermined in each body: motions that no support stops, and a constant pressure."""

from functools import cached_property

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import SolverError, place
from parfem.fem.assembly import Matrix, Vector, as_vector, mass, multiply
from parfem.fem.problem import Multiplier, Stiffness
from parfem.fem.space import Space
from parfem.parallel.collective import largest, smallest, total
from parfem.parallel.journal import warn
from parfem.parallel.runtime import PETSc

# Loads that balance to this fraction are taken to balance, but for quadrature and the faceting of curves.
TOLERATED_IMBALANCE = 1e-3
_FACETING_MARGIN = 3.0
_MOST_LEAK = 0.1


def _per_body(space: Space, bodies: int, rows: Array) -> Array:
    """Sums a row for each unknown over each body."""
    owned = rows[: space.layout.owned]
    if bodies == 1:
        return total(space.mesh.comm, owned.sum(axis=0)[None])
    sums = np.zeros((bodies, *rows.shape[1:]))
    add_at(sums, space.body[: len(owned)], owned)
    return total(space.mesh.comm, sums)


class FreeMotions:
    def __init__(self, stiffness: Stiffness) -> None:
        self._space, self._motions = stiffness.space, stiffness.motions
        self._constraints = stiffness.constraints
        self.counts = np.zeros(1, int)  # for each body
        if self._motions is None:
            return
        motions, space = self._motions, self._space
        held = space.interpolate(motions.values, (motions.count,), self._constraints.cells)
        violations = np.zeros((len(motions.bodies), motions.count, motions.count))
        kept = None if self._constraints.ties is None else np.column_stack([*map(self._constraints.project, held.T)])
        for item in self._constraints.equations:
            rows = item.residual(held)
            lengths = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
            rows = rows / lengths
            body = space.body[item.unknowns[:, 0]] if len(violations) > 1 else np.zeros(len(rows), int)
            add_at(violations, body, rows[:, :, None] * rows[:, None])
            if kept is not None:
                # The facets of a smooth surface disagree about its normal. That much violation stops no sliding.
                rows = item.residual(kept) / lengths
                add_at(violations, body, -_FACETING_MARGIN * rows[:, :, None] * rows[:, None])
        sizes, axes = np.linalg.eigh(total(space.mesh.comm, violations))
        free = sizes <= 1e-13 * sizes[:, -1:]
        self.counts = free.sum(axis=1)
        self._combinations = (axes * free[:, None])[:, :, : self.counts.max()]

    def __bool__(self) -> bool:
        return bool(self.counts.any())

    @cached_property
    def _basis(self) -> Array:
        """Column j holds the j-th free motion of every body that has so many."""
        assert self._motions is not None
        every = self._space.interpolate(self._motions.values, (self._motions.count,))
        basis = np.einsum("nk,nkj->nj", every, self._combinations[self._space.body])
        return np.column_stack([self._constraints.project(column) for column in basis.T])

    @cached_property
    def _dual(self) -> Array:
        """Loads spread like the mass, each with unit work on one free motion and none on the others."""
        assert self._motions is not None
        inertia = (self._motions.mass or mass(self._space)).apply(self._basis)
        inertia = np.column_stack([self._constraints.project(column, transposed=True) for column in inertia.T])
        gram = self._sum(self._basis[:, :, None] * inertia[:, None])
        return np.einsum("nk,nkj->nj", inertia, np.linalg.pinv(gram, 1e-14)[self._space.body])

    def check_balance(self, load: Array) -> None:
        if not self:
            return
        assert self._motions is not None
        work = self._sum(self._basis * load[:, None])
        gross = self._sum(np.linalg.norm(self._basis, axis=1) * abs(load))
        # Loads at right angles to the free motions do a little work on them by round-off.
        excess = np.maximum(np.linalg.norm(work, axis=1) - 1e-11 * self._sum(abs(load)), 0)
        imbalance = excess / np.maximum(gross, 1e-300)
        worst = int(np.where(self.counts > 0, imbalance, -1).argmax())
        body = "The body" if len(gross) == 1 else f"The body around {place(self._motions.bodies.centres[worst])}"
        freedom = f"{body} can move rigidly in {self.counts[worst]} way(s) that no support stops"
        if imbalance[worst] > TOLERATED_IMBALANCE:
            raise SolverError(
                f"{freedom}, and its loads do not balance: {100 * imbalance[worst]:.3g}% of them is left over. "
                "Add supports, or balance the forces and moments."
            )
        closeness = f" to {imbalance[worst]:.1e}, and the rest is spread over it" if imbalance[worst] > 1e-9 else ""
        warn(f"{freedom}. Its loads balance{closeness}. The solution is given with those motions removed.")

    def without_resultants(self, load: Array) -> Array:
        if not self:
            return load
        return load - (self._dual * self._sum(self._basis * load[:, None])[self._space.body]).sum(axis=1)

    def removed_from(self, function: Array) -> Array:
        if not self:
            return function
        return function - (self._basis * self._sum(self._dual * function[:, None])[self._space.body]).sum(axis=1)

    def pins(self) -> Array:
        """Owned unknowns, one for each free motion, that stop them all: the pivots of Gaussian elimination."""
        pinned = np.zeros(self._space.layout.size, bool)
        if not self:
            return pinned[: self._space.layout.owned]
        comm, body, names = self._space.mesh.comm, self._space.body, self._space.layout.global_index
        basis, bodies = self._basis.copy(), len(self.counts)
        for column in range(basis.shape[1]):
            sizes = abs(basis[:, column])
            order, best = np.argsort(sizes), np.zeros(bodies)
            best[body[order]] = sizes[order]
            winners = np.flatnonzero((sizes == largest(comm, best)[body]) & (self.counts > column)[body])
            chosen = np.full(bodies, self._space.layout.total)
            chosen[body[winners]] = names[winners]
            is_pivot = names == smallest(comm, chosen)[body]
            pinned |= is_pivot
            pivots = self._sum(basis * is_pivot[:, None])
            pivots[self.counts <= column, column] = 1
            basis -= basis[:, column, None] * (pivots / pivots[:, column, None])[body]
        return pinned[: self._space.layout.owned]

    def _sum(self, rows: Array) -> Array:
        return _per_body(self._space, len(self.counts), rows)


class ClosedBodies:
    """Where supports leave no way out, a constant pressure does no work on any displacement.

    An iteration finds that constant slowly or, in an incompressible body, not at all. It is set here instead.
    """

    def __init__(self, stiffness: Stiffness, multiplier: Multiplier, coupling: Matrix) -> None:
        """`coupling` is not yet restricted to the free unknowns."""
        self._space, self._multiplier = multiplier.space, multiplier
        self._bodies = len(stiffness.motions.bodies) if stiffness.motions else 1
        self._leak: Vector | None = None
        if multiplier.undetermined is not None:
            self._ones = self._volumes = multiplier.undetermined
            self._yielding = 0 * self._ones
            self.closed = self.floating = self._sum(self._ones) > 0
            return
        self._ones = self._space.interpolate(lambda points: np.ones((points.count, len(points.rule.points), 1)))
        push = multiply(coupling, self._ones, self._space.layout, stiffness.space.layout, transposed=True)
        free = stiffness.constraints.project(push, transposed=True)
        # A node that slides along a curved wall leaks a little, since its normal is not quite that of its facets.
        leak = free * stiffness.constraints.is_sliding
        sums = _per_body(stiffness.space, self._bodies, np.column_stack([free - leak, leak, push]) ** 2)
        self.closed = self.floating = (sums[:, 0] <= 1e-14 * sums[:, 2]) & (sums[:, 1] <= _MOST_LEAK**2 * sums[:, 2])
        if (self.closed & (sums[:, 1] > 1e-26 * sums[:, 2])).any():
            self._leak = as_vector(stiffness.space.layout, leak * self.closed[stiffness.space.body])
        if self.closed.any():
            self._volumes = mass(self._space).apply(self._ones)
            compliance = multiplier.compliance if multiplier.resists_constants else None
            self._yielding = compliance.apply(self._ones) if compliance else 0 * self._ones
            self.floating = self.closed & (self._sum(self._yielding) == 0)

    def sealed(self, coupling: Matrix) -> Matrix:
        """The restricted coupling without that leak, which the pressures around each node give up in proportion."""
        if self._leak is None:
            return coupling
        layout, (starts, columns, values) = self._space.layout, coupling.getValuesCSR()
        shares = PETSc.Mat().createAIJ(coupling.sizes, csr=(starts, columns, abs(values)), comm=coupling.comm)
        ones, sums = as_vector(layout, self._ones.round(12)), self._leak.duplicate()
        shares.diagonalScale(L=ones)
        shares.multTranspose(ones, sums)
        sums.array[:] = self._leak.array / np.maximum(sums.array, 1e-300)
        shares.diagonalScale(R=sums)
        coupling.axpy(-1.0, shares)
        return coupling

    def balanced(self, load: Array) -> Array:
        """The pressure's load without the net flux that interpolating the supports puts into a floating body."""
        if not self.floating.any():
            return load
        self._multiplier.check_closed(self.floating)
        excess = np.divide(self._sum(load), self._sum(self._volumes), np.zeros(self._bodies), where=self.floating)
        return load - self._volumes * excess[self._space.body]

    def settled(self, pressure: Array, load: Array) -> Array:
        """With the constant that balances the volume change, or with a zero mean if there can be none."""
        if not self.closed.any():
            return pressure
        weights = np.where(self.floating[self._space.body], self._volumes, self._yielding)
        excess = self._sum(load) * ~self.floating + _per_body(self._space, self._bodies, weights * pressure)
        shift = np.divide(excess, self._sum(weights), np.zeros(self._bodies), where=self.closed)
        return pressure - self._ones * shift[self._space.body]

    def _sum(self, load: Array) -> Array:
        """The work of a load on the constant 1 in each body."""
        return _per_body(self._space, self._bodies, load * self._ones)
