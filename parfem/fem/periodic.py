"""Pairs the dofs on two sides that a translation maps onto each other, wherever the ranks have them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import InputError, place
from parfem.fem.equations import AffineConstraints, PeriodicConstraints
from parfem.fem.space import Space
from parfem.mesh.mesh import Group, Mesh
from parfem.parallel.collective import Route, anywhere, first, largest, smallest
from parfem.parallel.layout import Layout

# Of the shortest edge on the sides: how far apart two points may be, and still be one.
_MATCHING = 1e-3
_SKEW = np.array([0.5377, 0.7153, 0.4463])  # a direction that no side is likely to be normal to


def translation_between(mesh: Mesh, sides: tuple[Group, Group]) -> Array:
    """Gives the vector from the first side to the second, by the centres of their bounding boxes. Collective."""
    centres = []
    for side in sides:
        points = mesh.points[mesh.vertices_of(side).ravel()]
        low = smallest(mesh.comm, points.min(axis=0, initial=np.inf))
        centres.append((low + largest(mesh.comm, points.max(axis=0, initial=-np.inf))) / 2)
    return centres[1] - centres[0]


def periodic_constraints(
    space: Space, sides: tuple[Group, Group], jump: Array, name: str, label: str
) -> PeriodicConstraints:
    """Gives the equations u(second) - u(first) = jump for each component of a vector space. Collective."""
    mesh = space.mesh
    layout = space.layout
    translation = translation_between(mesh, sides)
    tolerance = _MATCHING * _shortest_edge(mesh, sides)
    if np.linalg.norm(translation) <= tolerance:
        raise InputError(f"{label}: the sides do not match, since no translation takes one to the other.")
    rows = []
    for component in range(space.element.components):
        nodes = [_owned_nodes(space, side, component) for side in sides]
        for own, sign in ((0, -1), (1, 1)):
            dofs, positions = nodes[own]
            others, targets = nodes[1 - own]
            partners = _nearest(mesh, positions - sign * translation, targets, layout.global_index[others], tolerance)
            if where := first(mesh.comm, place(positions[partners.argmin()]) if (partners < 0).any() else None):
                raise InputError(
                    f"{label}: the sides do not match. The translation {place(translation)} takes one to the other, "
                    f"but the node at {where} has no partner. Mesh both alike, as with Periodic in Gmsh."
                )
            rows.append((dofs, partners, np.full(len(dofs), sign * jump[component]), np.full(len(dofs), own == 1)))
    return PeriodicConstraints(name, *map(np.concatenate, zip(*rows, strict=True)))


class Roots:
    """Roots give each set of dofs that periodic constraints join one root, its lowest: u[dof] = u[root] + shift.

    `layout` has the rank's own dofs and then copies of the roots that other ranks own. `local_roots` has the index
    there of each dof's root, and `numbers` its global number. Without periodic constraints, each dof is its own root,
    and `local_roots` is None.
    """

    def __init__(self, dofs: Layout, periodic: Sequence[PeriodicConstraints]) -> None:
        self._dofs = self.layout = dofs
        self.local_roots: Array | None = None
        if not periodic:
            return
        roots, shifts = _lowest_partners(dofs, periodic)
        self.numbers = dofs.with_ghosts(roots)
        self.shifts = dofs.with_ghosts(shifts)
        self.local_roots = self.numbers - dofs.start
        is_foreign = (self.local_roots < 0) | (self.local_roots >= dofs.owned)
        foreign, copies = np.unique(self.numbers[is_foreign], return_inverse=True)
        self.local_roots[is_foreign] = dofs.owned + copies
        self.layout = Layout.with_copies(dofs.comm, dofs.owned, foreign)

    def folded(self, item: AffineConstraints) -> AffineConstraints:
        """Gives the same equations for the roots."""
        if self.local_roots is None:
            return item
        return replace(item, dofs=self.local_roots[item.dofs], values=item.values - item.left_side(self.shifts))

    def summed(self, forces: Array) -> Array:
        """Gives each root the sum of the forces on its dofs. Collective."""
        if self.local_roots is None:
            return forces
        result = np.zeros(self.layout.size)
        add_at(result, self.local_roots[: self._dofs.owned], forces[: self._dofs.owned])
        return self.layout.combine(result)


def _lowest_partners(layout: Layout, periodic: Sequence[PeriodicConstraints]) -> tuple[Array, Array]:
    """Returns each owned dof's root and shift, by passing the lowest global number from partner to partner."""
    roots = layout.global_index[: layout.owned].astype(np.int64)
    shifts = np.zeros(layout.owned)
    copies = [Layout.with_copies(layout.comm, layout.owned, item.partners) for item in periodic]
    has_changed = True
    while anywhere(layout.comm, has_changed):
        has_changed = False
        for item, partners in zip(periodic, copies, strict=True):
            offered = partners.ghost_rows(roots)
            their_shifts = partners.ghost_rows(shifts)
            is_lower = offered < roots[item.dofs]
            roots[item.dofs[is_lower]] = offered[is_lower]
            shifts[item.dofs[is_lower]] = (their_shifts + item.jumps)[is_lower]
            has_changed |= bool(is_lower.any())
    scale = largest(layout.comm, float(abs(shifts).max(initial=0.0)))
    for item, partners in zip(periodic, copies, strict=True):
        if anywhere(layout.comm, abs(shifts[item.dofs] - partners.ghost_rows(shifts) - item.jumps) > 1e-6 * scale):
            raise InputError(
                f'The jump of the periodic sides "{item.support}" contradicts the others where they meet. '
                "Take each jump from one mean gradient, as that gradient times the translation."
            )
    return roots, shifts


def _shortest_edge(mesh: Mesh, sides: tuple[Group, Group]) -> float:
    corners = mesh.points[np.vstack([mesh.vertices_of(side) for side in sides])]
    lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    return smallest(mesh.comm, float(lengths.min(initial=np.inf)))


def _owned_nodes(space: Space, side: Group, component: int) -> tuple[Array, Array]:
    """Gives one component's dofs on the side that this rank owns, and their positions (dofs, dim)."""
    dim = space.mesh.dim
    traces = [
        (dofs.ravel(), (weights.T @ at.x).reshape(-1, dim)) for at, dofs, weights in space.traces(side, component)
    ]
    dofs, layout = space.layout.subset(np.concatenate([np.zeros(0, int), *(item for item, _ in traces)]))
    sums = np.zeros((len(dofs), dim + 1))
    for own, positions in traces:
        add_at(sums, np.searchsorted(dofs, own), np.column_stack([positions, np.ones(len(own))]))
    sums = layout.combine(sums)[: layout.owned]
    return dofs[: layout.owned], sums[:, :-1] / sums[:, -1:]


def _nearest(mesh: Mesh, points: Array, targets: Array, numbers: Array, tolerance: float) -> Array:
    """Returns the number of the target at each point, or -1.

    Points and targets meet on the rank that has their slab of space.
    """
    from scipy.spatial import KDTree

    comm = mesh.comm
    direction = _SKEW[: mesh.dim]
    heights = targets @ direction
    low = smallest(comm, float(heights.min(initial=np.inf)))
    width = max((largest(comm, float(heights.max(initial=-np.inf))) - low) / comm.size, 2 * tolerance)

    def slab(height: Array) -> Array:
        return np.clip((height - low) / width, 0, comm.size - 1).astype(int)

    below = slab(heights - tolerance)
    above = slab(heights + tolerance)
    sent = np.concatenate([np.arange(len(targets)), np.flatnonzero(above != below)])
    target_route = Route(comm, np.concatenate([below, above[above != below]]))
    point_route = Route(comm, slab(points @ direction))
    known = np.append(target_route.send(numbers.astype(np.int64), sent), -1)
    tree = KDTree(target_route.send(targets, sent))
    return point_route.reply(known[tree.query(point_route.send(points), distance_upper_bound=tolerance)[1]])
