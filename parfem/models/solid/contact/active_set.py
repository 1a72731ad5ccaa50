"""Decides the active set of the next Newton step: the nodes that are in contact with each obstacle.

An active node meets the linearised condition gap = 0 exactly, as on a slip wall, so there is no penalty. The force on
it is what the residual has along the normal. It is released if that pulls, and a free node becomes active if it has
entered the obstacle. This is the primal-dual active set method of Hintermueller, Ito and Kunisch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.constraints import Constraints
from parfem.fem.elimination import ROUNDED_ANGLE
from parfem.fem.equations import AffineConstraints
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Space
from parfem.fem.terms import Term
from parfem.mesh.mesh import Group
from parfem.mesh.select import union
from parfem.models.boundaries import members_where
from parfem.models.materials import Property
from parfem.models.solid.contact.obstacles import Obstacle, Shape
from parfem.models.solid.contact.surface import Surface
from parfem.parallel.collective import largest, smallest, together

_LEAST_MOBILITY = 1e-2  # the length of the normal that the supports must leave free, for a node to be active
_FACING = 0.5  # the cosine beyond which a facet looks at an obstacle
# These are relative to the largest contact force. A smaller pull releases no node, and a penetration that a smaller
# push would undo activates none. Their difference keeps a node at the edge of contact from cycling in and out.
_NEGLIGIBLE_PULL = 1e-5
_NEGLIGIBLE_PUSH = 1e-6
_ROUND_OFF = 1e-13


class Contact:
    """Contact holds what does not change between the states of a space and its obstacles.

    Arrays are (nodes of the surface, obstacles, ...). Every call is collective.
    """

    def __init__(self, space: Space, obstacles: Sequence[Obstacle], shear_modulus: Property) -> None:
        self.obstacles = obstacles
        self.surface = surface = Surface(space, [space.mesh.groups[obstacle.group] for obstacle in obstacles])
        self.comm = space.mesh.comm
        self.is_wall = np.array([obstacle.is_wall for obstacle in obstacles])
        self.stiffness = _nodal_stiffness(surface, shear_modulus)[:, None]
        self.round_off = _ROUND_OFF * abs(space.mesh.bounds).max()
        gaps = np.column_stack([obstacle.at(0.0).gap(surface.points) for obstacle in obstacles])
        self._wall_gaps = gaps * self.is_wall  # a mesh may be a little off its curves
        gaps = np.column_stack([obstacle.shape.gap(surface.points) for obstacle in obstacles])
        overlaps = -smallest(self.comm, np.where(surface.is_member, gaps, 0.0).min(axis=0, initial=0.0))
        self.overlaps = overlaps * (overlaps > 1e4 * self.round_off) * ~self.is_wall

    def shapes(self, load: float) -> list[Shape]:
        """Returns the obstacles at this point of the load path. An overlap at time 0 grows from nothing before."""
        return [
            obstacle.at(load).withdrawn(overlap * max(-load, 0.0))
            for obstacle, overlap in zip(self.obstacles, self.overlaps, strict=True)
        ]

    def at(self, load: float, displacement: Array, residual: Array, supports: Constraints) -> "ContactState":
        """Returns the gaps, the normals and the residual along them, at this load and displacement.

        `residual` is the internal forces less the loads, and `supports` has the constraints of the supports.
        """
        surface = self.surface
        shapes = self.shapes(load)
        positions = surface.points + displacement[surface.dofs]
        gaps = np.column_stack([shape.gap(positions) for shape in shapes]) - self._wall_gaps
        normals = np.stack([shape.normal(positions) for shape in shapes], axis=1)
        normals = normals * surface.is_member[..., None]

        def allowed(function: Array) -> Array:
            return supports.project(supports.project(function, transposed=True))[surface.dofs]

        functions = [surface.as_function(column) for column in normals.swapaxes(0, 1)]
        # These differ only on periodic sides, where a node also bears its partner's force.
        free = np.stack([supports.project(function)[surface.dofs] for function in functions], axis=1)
        borne = np.stack([allowed(function) for function in functions], axis=1) if supports.periodic else free
        normal_residuals = np.einsum("nki,ni->nk", free, allowed(residual))
        return ContactState(
            self, shapes, displacement, positions, gaps, normals, free, free @ borne.swapaxes(1, 2), normal_residuals
        )


@dataclass(frozen=True, eq=False)
class ContactState:
    """A ContactState has the gaps and the forces of one state.

    Its methods take an `active_set`, a mask (nodes, obstacles) of the nodes in contact with each obstacle.
    """

    contact: Contact
    shapes: list[Shape]
    displacement: Array
    positions: Array  # (nodes, dim)
    gaps: Array
    normals: Array  # zero at nodes that the obstacle cannot touch
    free_normals: Array  # the part of the normals in which the supports let a node move
    gram: Array  # (nodes, obstacles, obstacles): the products of those
    normal_residuals: Array  # the residual along the free normals

    @cached_property
    def is_movable(self) -> Array:
        """Marks the nodes that the supports leave free to move along each obstacle's normal."""
        return np.linalg.norm(self.free_normals, axis=2) > _LEAST_MOBILITY

    def forces(self, active_set: Array) -> Array:
        """Returns the size of each obstacle's force on each node, which is negative where it pulls."""
        gram = self.gram * active_set[:, :, None] * active_set[:, None]
        diagonal = np.einsum("nkk->nk", gram)
        forces = np.divide(self.normal_residuals, diagonal, np.zeros_like(diagonal), where=diagonal > 0)
        several = active_set.sum(axis=1) > 1
        forces[several] = (np.linalg.pinv(gram[several], 1e-10) @ self.normal_residuals[several, :, None])[..., 0]
        return forces * active_set

    def next_active_set(self, active_set: Array | None) -> tuple[Array, float]:
        """Returns the next active set, and how much the state violates the conditions of contact.

        `active_set` is the active set of the step that led here, if that is known.
        """
        contact = self.contact
        comm = self.contact.comm
        is_guessed = active_set is None
        if active_set is None:
            # Interpolation from a coarser mesh leaves a small gap at nodes that are pressed.
            alone = self.normal_residuals / np.maximum(np.einsum("nkk->nk", self.gram), _LEAST_MOBILITY**2)
            active_set = abs(self.gaps) <= np.maximum(alone, 0) / contact.stiffness + 1e4 * contact.round_off
        active_set = (active_set | contact.is_wall) & self.is_movable
        forces = self.forces(active_set) * ~contact.is_wall
        penetration_forces = -self.gaps * contact.stiffness * (self.is_movable & ~active_set)
        noise = contact.round_off * contact.stiffness
        scale = largest(comm, forces.max(initial=0.0))
        is_released = forces < -_NEGLIGIBLE_PULL * scale - noise
        is_activated = penetration_forces > _NEGLIGIBLE_PUSH * scale + noise
        excess = largest(
            comm, max((-forces[is_released]).max(initial=0.0), penetration_forces[is_activated].max(initial=0.0))
        )
        kept = active_set if is_guessed else active_set & ~is_released
        if excess > 0:
            is_activated &= self._is_exposed(kept)
        return self._without_redundant(kept | is_activated), excess / max(scale, excess, 1e-300)

    def equations(self, active_set: Array) -> list[AffineConstraints]:
        """Returns the linearised conditions that the gaps of these nodes are zero after the step."""
        dofs = self.contact.surface.dofs
        values = np.einsum("nki,ni->nk", self.normals, self.displacement[dofs]) - self.gaps
        return [
            AffineConstraints(
                obstacle.name, dofs[rows], self.normals[rows, column], values[rows, column], is_exact=True
            )
            for column, (obstacle, rows) in enumerate(zip(self.contact.obstacles, active_set.T, strict=True))
        ]

    def equations_at_vertices(self, active_set: Array, linear: Space) -> list[AffineConstraints]:
        """Returns those conditions for linear elements, with zero values. A vertex is active if a node beside it is."""
        surface = self.contact.surface
        dim = linear.mesh.dim
        is_active = (surface.to_vertices(active_set & surface.is_owned[:, None]) > 0) & self.is_movable
        cells, local_nodes = surface.cell_and_index
        equations = []
        for column, (obstacle, rows) in enumerate(zip(self.contact.obstacles, is_active.T, strict=True)):
            dofs = linear.nodes.cell_nodes[cells[rows], local_nodes[rows], None] * dim + np.arange(dim)
            equations.append(
                AffineConstraints(obstacle.name, dofs, self.normals[rows, column], 0.0 * dofs[:, 0], is_exact=True)
            )
        return equations

    def curvature_term(self, active_set: Array, space: Space) -> Term:
        """Returns minus the change of the forces as their normals turn, for the space or for linear elements."""
        surface = self.contact.surface
        mesh = space.mesh
        curvatures = np.stack([shape.curvature(self.positions) for shape in self.shapes], axis=1)
        blocks = -np.einsum("nk,nkij->nij", self.forces(active_set), curvatures)
        width = space.nodes.cell_nodes.shape[1]
        if space is not surface.space:
            blocks = surface.to_vertices(blocks.reshape(len(blocks), mesh.dim**2)).reshape(blocks.shape)
        facets = union(surface.groups)

        def rows_of(cells: Array | slice) -> Array:
            return surface.rows(surface.space.nodes.cell_nodes[cells][:, :width])

        # A term is a sum over facets, so those whose cells have a node share its block.
        counts = np.bincount(rows_of(facets.cells).ravel(), minlength=len(blocks) + 1)[:-1]
        shares = np.pad(blocks / np.maximum(surface.layout.combine(counts), 1)[:, None, None], ((0, 1), (0, 0), (0, 0)))

        def matrices(points: Points) -> Array:
            diagonal = np.einsum("cnij,nm->cnimj", shares[rows_of(points.cells)], np.eye(width))
            return diagonal.reshape(points.count, space.element.size, space.element.size)

        return Term(
            mesh, members_where(facets, shares.any(axis=(1, 2))[rows_of(facets.cells)].any(axis=1)), 0, matrices
        )

    def reach(self, change: Array) -> float:
        """Returns how much of a change of the displacement takes no node through an obstacle."""
        surface = self.contact.surface
        moves = change[surface.dofs]
        pairs = zip(self.shapes, surface.is_member.T, strict=True)
        return smallest(self.contact.comm, min(shape.reach(self.positions[rows], moves[rows]) for shape, rows in pairs))

    def first_met(self, active_set: Array, motion: Array) -> tuple[Array, "ContactState"]:
        """Returns the nodes that first meet an obstacle if each body moves along `motion`, and the state then."""
        surface = self.contact.surface
        rates = -np.einsum("nki,ni->nk", self.normals, motion[surface.dofs])
        approaches = (
            self.is_movable & ~active_set & (rates > 1e-6 * np.linalg.norm(motion[surface.dofs], axis=1)[:, None])
        )
        times = np.divide(self.gaps.clip(0), rates, np.full_like(rates, np.inf), where=approaches)
        earliest = np.full(largest(self.contact.comm, surface.body.max(initial=0)) + 1, np.inf)
        np.minimum.at(earliest, surface.body, times.min(axis=1))
        earliest = smallest(self.contact.comm, earliest)
        gaps = self.gaps - np.where(np.isfinite(earliest), earliest, 0)[surface.body, None] * rates
        return approaches & (gaps <= 1e-9 * abs(self.gaps) + self.contact.round_off), replace(self, gaps=gaps)

    def _is_exposed(self, active_set: Array) -> Array:
        """Marks the nodes that may become active now.

        One on a flank is deep in the obstacle only because the front is, and constraining both would flatten its cell.
        """
        surface = self.contact.surface
        comm = self.contact.comm
        is_facing = np.column_stack([self._facing(column, group) for column, group in enumerate(surface.groups)])
        is_facing = surface.layout.combine(is_facing)
        in_front = (is_facing | active_set) & self.is_movable
        deepest = smallest(comm, np.where(in_front, self.gaps, 0.0).min(axis=0, initial=0.0))
        return is_facing | (self.gaps < 1.001 * deepest)

    def _facing(self, column: int, group: Group) -> Array:
        """Marks the nodes of this rank's facets that face the obstacle in this column."""
        surface = self.contact.surface
        counts = np.zeros(len(self.gaps))
        for points, rows, _ in surface.chunks(group, 0):
            outward = surface.area_vectors(points, self.displacement).sum(axis=1)
            along = np.einsum("fni,fi->fn", self.normals[rows, column], outward)
            add_at(counts, rows, 1.0 * (along < -_FACING * np.linalg.norm(outward, axis=1)[:, None]))
        return counts > 0

    def _without_redundant(self, active_set: Array) -> Array:
        """Returns the active set with only the deeper of any two obstacles that push a node the same way.

        That happens where a fillet runs into a plane.
        """
        lengths = np.maximum(np.linalg.norm(self.free_normals, axis=2), 1e-300)
        directions = self.free_normals / lengths[..., None]
        is_alike = directions @ directions.swapaxes(1, 2) > np.cos(2 * ROUNDED_ANGLE)
        order = np.argsort(np.argsort(self.gaps / lengths, axis=1, kind="stable"), axis=1)
        return active_set & ~(is_alike & active_set[:, None] & (order[:, None] < order[:, :, None])).any(axis=2)


def _nodal_stiffness(surface: Surface, shear_modulus: Property) -> Array:
    """Estimates the force that moves each node by a unit length. It serves only to compare gaps with forces."""
    mesh = surface.mesh
    stiffness = np.zeros(len(surface.nodes) + 1)
    with together(mesh.comm):
        for points in in_cells(mesh, 1, surface.cells):
            sizes = np.ptp(mesh.corners(points.cells), axis=1).max(axis=1)
            values = 4 * (shear_modulus(points) * points.dx).sum(axis=1) / sizes**2
            np.maximum.at(stiffness, surface.rows(surface.space.nodes.cell_nodes[points.cells]), values[:, None])
    return surface.layout.combine(stiffness[:-1].copy(), "max")
