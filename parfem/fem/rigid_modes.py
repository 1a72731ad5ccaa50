"""The rigid-body modes that neither constraints nor restraining terms, such as springs, resist."""

from copy import copy
from functools import cached_property

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import SolverError, place
from parfem.fem.assembly import mass
from parfem.fem.constraints import Constraints
from parfem.fem.problem import Stiffness
from parfem.fem.reference_points import BorderedConstraints
from parfem.fem.space import Space
from parfem.parallel.collective import largest, smallest, together, total
from parfem.parallel.journal import warn

# Loads that balance to this fraction are taken to balance, but for quadrature and the faceting of curves.
TOLERATED_IMBALANCE = 1e-3
_FACETING_MARGIN = 3.0
_UNRESISTED = 1e-13  # a resistance below this fraction of the body's largest is round-off


def sum_per_body(space: Space, bodies: int, rows: Array) -> Array:
    """Sums an array (dofs, ...) over the dofs of each body, to (bodies, ...). The call is collective."""
    owned = rows[: space.layout.owned]
    if bodies == 1:
        return total(space.mesh.comm, owned.sum(axis=0)[None])
    sums = np.zeros((bodies, *rows.shape[1:]))
    add_at(sums, space.body[: len(owned)], owned)
    return total(space.mesh.comm, sums)


def _resistance(stiffness: Stiffness) -> Array:
    """Gives a Gram matrix for each body, (bodies, modes, modes), whose null vectors are its free modes."""
    space = stiffness.space
    rigid_modes = stiffness.rigid_modes
    constraints = stiffness.constraints
    assert rigid_modes is not None
    gram = np.zeros((len(rigid_modes.bodies), rigid_modes.count, rigid_modes.count))

    def add(dofs: Array, matrices: Array) -> None:
        add_at(gram, space.body[dofs] if len(gram) > 1 else np.zeros(len(dofs), int), matrices)

    modes = space.interpolate(rigid_modes.values, (rigid_modes.count,), constraints.cells)
    whole_modes = modes
    if isinstance(constraints, BorderedConstraints):
        # Only the part of a mode that the reference points cannot follow is resisted.
        modes = modes - constraints.shapes @ constraints.amounts(modes)
        constraints = constraints.inner
    projected = None if constraints.matrix is None else np.column_stack([*map(constraints.project, modes.T)])
    for item in constraints.equations:
        rows = item.left_side(modes)
        lengths = np.maximum(np.linalg.norm(item.left_side(whole_modes), axis=1, keepdims=True), 1e-300)
        add(item.dofs[:, 0], _outer(rows / lengths))
        if projected is not None:
            # The facets of a smooth surface disagree about its normal. That much violation stops no sliding.
            add(item.dofs[:, 0], -_FACETING_MARGIN * _outer(item.left_side(projected) / lengths))
    if projected is not None:
        # Constraints between ranks, such as periodic ones, show only in T.
        changes = (modes - projected) * ~constraints.is_sliding[:, None]
        changed = np.flatnonzero(changes[: space.layout.owned].any(axis=1))
        add(changed, _outer(changes[changed]))
    restraints = [term for term in stiffness.form.terms if term.restrains]
    if restraints:
        modes = space.interpolate(rigid_modes.values, (rigid_modes.count,))
        with together(space.mesh.comm):
            for term in restraints:
                for points in term.chunks():
                    dofs = space.cell_dofs(points.cells)
                    energies = modes[dofs].swapaxes(1, 2) @ term.matrices(points) @ modes[dofs]
                    # Each cell counts as much as one equation, however soft its spring is.
                    add(dofs[:, 0], energies / np.maximum(np.einsum("cii->c", energies), 1e-300)[:, None, None])
    return total(space.mesh.comm, gram)


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None]


class FreeRigidBodyModes:
    """These are the free rigid-body modes of each body: the null space of a stiffness. It is false if that is empty.

    Functions and loads are arrays (dofs,) with their ghosts. Every call is collective.
    """

    def __init__(self, stiffness: Stiffness) -> None:
        self._space = stiffness.space
        self._rigid_modes = stiffness.rigid_modes
        self._constraints = stiffness.constraints
        self.counts = np.zeros(1, int)  # for each body
        if self._rigid_modes is None:
            return
        eigenvalues, eigenvectors = np.linalg.eigh(_resistance(stiffness))
        free = eigenvalues <= _UNRESISTED * np.maximum(eigenvalues[:, -1:], 1)
        self.counts = free.sum(axis=1)
        self._combinations = (eigenvectors * free[:, None])[:, :, : self.counts.max()]

    def __bool__(self) -> bool:
        return bool(self.counts.any())

    def within(self, constraints: Constraints) -> "FreeRigidBodyModes":
        """Gives the same modes, projected by constraints that have turned with the body."""
        if not self or constraints is self._constraints:
            return self
        turned = copy(self)
        turned._constraints = constraints
        for name in ("_basis", "_dual"):
            vars(turned).pop(name, None)
        return turned

    def reference_motions(self) -> Array:
        """Gives the motions of the reference points in each free mode that moves any, as (motions, modes)."""
        constraints = self._constraints
        assert isinstance(constraints, BorderedConstraints)
        columns = [np.zeros((constraints.count, 0))]
        if self:
            amounts = constraints.amounts(self._basis)
            for body in np.unique(constraints.bodies):
                columns.append(amounts[:, : self.counts[body]] * (constraints.bodies == body)[:, None])
        return np.hstack(columns)

    @cached_property
    def _basis(self) -> Array:
        """Returns (dofs, modes), where column j is the j-th free mode of every body that has so many."""
        assert self._rigid_modes is not None
        all_modes = self._space.interpolate(self._rigid_modes.values, (self._rigid_modes.count,))
        basis = np.einsum("nk,nkj->nj", all_modes, self._combinations[self._space.body])
        return np.column_stack([self._constraints.project(column) for column in basis.T])

    @cached_property
    def _dual(self) -> Array:
        """Returns loads (dofs, modes), spread like the mass. Load j does unit work on mode j, and none on others."""
        assert self._rigid_modes is not None
        inertia = (self._rigid_modes.mass or mass(self._space)).apply(self._basis)
        inertia = np.column_stack([self._constraints.project(column, transposed=True) for column in inertia.T])
        gram = self._sum(self._basis[:, :, None] * inertia[:, None])
        return np.einsum("nk,nkj->nj", inertia, np.linalg.pinv(gram, 1e-14)[self._space.body])

    def drift(self, load: Array) -> Array:
        """Gives the free rigid-body mode along which the load pushes each body. It is zero where the loads balance."""
        if not self:
            return 0 * load
        work, imbalance = self._imbalance(load)
        return (self._basis * (work * (imbalance > TOLERATED_IMBALANCE)[:, None])[self._space.body]).sum(axis=1)

    def check_balance(self, load: Array) -> None:
        """Refuses a load that does work on a free mode, and otherwise warns that there are free modes."""
        if not self:
            return
        assert self._rigid_modes is not None
        imbalance = self._imbalance(load)[1]
        worst = int(np.where(self.counts > 0, imbalance, -1).argmax())
        centres = self._rigid_modes.bodies.centres
        body = "The body" if len(imbalance) == 1 else f"The body around {place(centres[worst])}"
        freedom = f"{body} can move rigidly in {self.counts[worst]} way(s) that no support stops"
        if imbalance[worst] > TOLERATED_IMBALANCE:
            raise SolverError(
                f"{freedom}, and its loads do not balance: {100 * imbalance[worst]:.3g}% of them is left over. "
                "Add supports, or balance the forces and moments."
            )
        closeness = f" to {imbalance[worst]:.1e}, and the rest is spread over it" if imbalance[worst] > 1e-9 else ""
        warn(f"{freedom}. Its loads balance{closeness}. The solution is given with those motions removed.")

    def without_resultants(self, load: Array) -> Array:
        """Gives the load less the inertia forces that balance it."""
        if not self:
            return load
        return load - (self._dual * self._sum(self._basis * load[:, None])[self._space.body]).sum(axis=1)

    def removed_from(self, function: Array) -> Array:
        """Gives the part of the function that is orthogonal to the free modes."""
        if not self:
            return function
        return function - (self._basis * self._sum(self._dual * function[:, None])[self._space.body]).sum(axis=1)

    def pins(self) -> Array:
        """Returns a mask of the owned dofs that marks one for each free mode, so that fixing them stops all modes.

        They are the pivots of Gaussian elimination. A body with a rigid boundary needs none, since that boundary is
        fixed in the matrix.
        """
        pinned = np.zeros(self._space.layout.size, bool)
        if not self:
            return pinned[: self._space.layout.owned]
        comm = self._space.mesh.comm
        body = self._space.body
        global_dofs = self._space.layout.global_index
        basis = self._basis.copy()
        bodies = len(self.counts)
        for column in range(basis.shape[1]):
            sizes = abs(basis[:, column])
            order = np.argsort(sizes)
            best = np.zeros(bodies)
            best[body[order]] = sizes[order]
            candidates = np.flatnonzero((sizes == largest(comm, best)[body]) & (self.counts > column)[body])
            chosen = np.full(bodies, self._space.layout.total)
            chosen[body[candidates]] = global_dofs[candidates]
            is_pivot = global_dofs == smallest(comm, chosen)[body]
            pinned |= is_pivot
            pivots = self._sum(basis * is_pivot[:, None])
            pivots[self.counts <= column, column] = 1
            basis -= basis[:, column, None] * (pivots / pivots[:, column, None])[body]
        if isinstance(self._constraints, BorderedConstraints):
            pinned &= ~np.isin(body, self._constraints.bodies)
        return pinned[: self._space.layout.owned]

    def _imbalance(self, load: Array) -> tuple[Array, Array]:
        """Gives the load's work on the free modes, (bodies, modes), and the unbalanced fraction of each body's load."""
        work = self._sum(self._basis * load[:, None])
        gross = self._sum(np.linalg.norm(self._basis, axis=1) * abs(load))
        # Loads at right angles to the free modes do a little work on them by round-off.
        excess = np.maximum(np.linalg.norm(work, axis=1) - 1e-11 * self._sum(abs(load)), 0)
        return work, excess / np.maximum(gross, 1e-300)

    def _sum(self, rows: Array) -> Array:
        return sum_per_body(self._space, len(self.counts), rows)
