"""What contact adds to a solution: the obstacles' forces, the contact pressure and the penetration."""

from dataclasses import replace
from typing import Any

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import place
from parfem.fem.fields import SCALAR, Field
from parfem.fem.points import Points
from parfem.models.model import Solution
from parfem.models.solid.contact.active_set import ContactState
from parfem.parallel.collective import largest
from parfem.parallel.journal import warn

_VISIBLE_PENETRATION = 0.1  # of the largest displacement
_GRAZING = 0.05  # the least share of a vertex's area that counts as turned towards the obstacle


class ContactResults:
    """ContactResults gives the forces, pressure and penetration of one equilibrium. Every call is collective."""

    def __init__(self, state: ContactState, active_set: Array, is_finite: bool) -> None:
        self._state = state
        self._surface = state.contact.surface
        self._obstacles = state.contact.obstacles
        self._forces = state.forces(active_set)
        self._is_finite = is_finite

    def nodal_forces(self) -> dict[str, Array]:
        """Returns the forces on the displacement's dofs, by the name of their reaction."""
        found: dict[str, Array] = {}
        for column, obstacle in enumerate(self._obstacles):
            vectors = self._forces[:, column, None] * self._state.normals[:, column]
            found[obstacle.name] = found.get(obstacle.name, 0) + self._surface.as_function(vectors)
        return found

    def added_to(self, solution: Solution) -> Solution:
        """Returns the solution with the field "contact_pressure", the table "contact", and the obstacles' shapes."""
        columns = [column for column, obstacle in enumerate(self._obstacles) if not obstacle.is_wall]
        if not columns:
            return solution
        table = {self._obstacles[column].name: {"penetration": self._penetration(column)} for column in columns}

        def tables() -> dict[str, Any]:
            return {**solution.tables(), "contact": table}

        return replace(
            solution,
            fields={**solution.fields, "contact_pressure": self._field(sum(map(self._pressure, columns)))},
            tables=tables,
            obstacles=[self._state.shapes[column].gap for column in columns],
        )

    def _pressure(self, column: int) -> Array:
        """Returns the force near each vertex over the area near it, both weighted with its hat function.

        The nodal forces themselves swing between vertices and midside nodes.
        """
        surface = self._surface
        state = self._state
        areas = np.zeros((len(surface.nodes), 2))
        for points, rows, basis in surface.chunks(surface.groups[column]):
            vectors = surface.area_vectors(points, state.displacement if self._is_finite else None)
            projected = -(vectors * (basis @ state.normals[rows, column])).sum(axis=2)
            add_at(areas, rows, np.stack([projected.clip(0) @ basis, np.linalg.norm(vectors, axis=2) @ basis], axis=2))
        forces, projected, whole = surface.to_vertices(
            np.column_stack([self._forces[:, column], surface.layout.combine(areas)])
        ).T
        return np.divide(forces.clip(0), np.maximum(projected, _GRAZING * whole), 0 * forces, where=whole > 0)

    def _field(self, at_vertices: Any) -> Field:
        """Returns the linear field that has these values at the surface's vertices, and zero at all others."""
        surface = self._surface
        cell = self._surface.mesh.cell
        padded = np.append(at_vertices, 0.0)

        def values(points: Points) -> Array:
            rows = surface.rows(surface.space.nodes.cell_nodes[points.cells][:, : len(cell.vertices)])
            return points.rule.values(cell.linear) @ padded[rows, None]

        return Field(SCALAR, values, 1)

    def _penetration(self, column: int) -> float:
        """Returns the depth of the deepest point, at nodes or between them. It warns if that is large."""
        surface = self._surface
        state = self._state
        mesh = self._surface.mesh
        deepest = (0.0, [0.0] * mesh.dim)
        samples = [(surface.points[surface.is_member[:, column]], state.positions[surface.is_member[:, column]])]
        for points, _, _ in surface.chunks(surface.groups[column], 2 * surface.scalar.degree + 2):
            moved = points.x + surface.space.values(state.displacement)(points)
            samples.append((points.x.reshape(-1, mesh.dim), moved.reshape(-1, mesh.dim)))
        for undeformed, moved in samples:
            if len(depths := -state.shapes[column].gap(moved)):
                deepest = max(deepest, (float(depths.max()), undeformed[depths.argmax()].tolist()))
        depth, where = max(mesh.comm.allgather(deepest))
        farthest = largest(mesh.comm, abs(state.displacement).max(initial=0.0))
        if depth > _VISIBLE_PENETRATION * farthest + 1e4 * state.contact.round_off:
            warn(
                f'The body enters the obstacle "{self._obstacles[column].name}" by {depth:.3g} at {place(where)}. '
                "Only nodes are kept out, and none that a support holds. Use smaller cells there, or leave the "
                "supported facets out of the obstacle's `on`."
            )
        return depth
