"""Keeps a gradient load, such as gravity, from moving a body whose pressure alone should carry it.

A load f = grad phi is balanced by the pressure phi. What the pressure element misses of phi would act on the
displacement, magnified by 1 / mu. So the pressure is sought as p_h + psi, where psi = phi - (phi as the element has it)
is known beforehand in each cell. The method stays consistent and keeps its order for any load, gradient or not.

A nonconforming element also feels phi on the jumps of its functions across edges, and that work is taken out.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.elements.element import Element
from parfem.fem.kinematics import gradient_operator
from parfem.fem.operators import Coefficient, Operator, integrate_values
from parfem.fem.points import CURVED, Points, in_cells, on_group
from parfem.fem.space import Space
from parfem.mesh.cells import INTERVAL
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.numbering import number_nodes
from parfem.mesh.quadrature import Rule, gauss, on_entity
from parfem.models.boundaries import is_exterior, members_where
from parfem.models.loads import Load
from parfem.models.solid.law import Law
from parfem.models.solid.supports import Supports
from parfem.parallel.collective import together

_LINE = gauss(INTERVAL, 5)


@dataclass(frozen=True, eq=False)
class HydrostaticPressure:
    """A HydrostaticPressure is the known part psi of the pressure under some body loads."""

    law: Law
    pressure: Element
    loads: list[Load]

    def forces(self, space: Space) -> Array:
        """Gives the work of psi on the divergence of each basis function."""
        trace = self.law.divergence

        def work(points: Points) -> Array:
            return integrate_values(points, self.values(points), gradient_operator(space.element, points).map(trace))

        return space.sum_cells(self._chunks(space.mesh, space.element.degree), work)

    def compression(self, pressures: Space, penalty: Callable[[Points], Coefficient]) -> Array:
        """Gives the volume that psi takes from the body, tested with each pressure."""

        def work(points: Points) -> Array:
            density = self.values(points) * np.asarray(penalty(points))[..., None]
            return integrate_values(points, density, pressures.element.values(points))

        return pressures.sum_cells(self._chunks(pressures.mesh, pressures.element.degree + 1), work)

    def edge_forces(self, space: Space, supports: Supports) -> tuple[Array, dict[str, Array]]:
        """Gives the nodal forces that undo the work of phi on jumps: within the body, and on each support.

        A jump has no mean over its edge, so only the slope of phi along the edge matters. This is for 2D.
        """
        mesh = space.mesh
        gradients = self._tangential_gradients(mesh)
        is_inner = np.ones(gradients.shape[:2], bool)
        is_inner[mesh.exterior.cells, mesh.exterior.local] = False

        def on_edges(edges: Group, components: Array) -> Array:
            result = np.zeros(space.layout.size)
            for local in range(gradients.shape[1]):
                chosen = edges.local == local
                factors = np.zeros((len(mesh.cells), 1, 2))
                factors[edges.cells[chosen], 0] = components[chosen]
                for at in on_group(mesh, members_where(edges, chosen), space.element.degree + 1):
                    phi = ((at.x - at.x.mean(axis=1, keepdims=True)) * gradients[at.cells, local, None]).sum(axis=2)
                    push = -phi[..., None] * at.normal * factors[at.cells]
                    add_at(result, space.cell_dofs(at.cells), integrate_values(at, push, space.element.values(at)))
            return space.layout.combine(result)

        cells, local = np.nonzero(is_inner)
        inner = on_edges(Group(1, cells, local), np.ones((is_inner.sum(), 2)))
        constrained = [(item.name, item.group, item.component) for item in supports.dirichlet]
        constrained += [(item.name, side, None) for item in supports.periodic for side in item.groups]
        is_unclaimed = np.ones(gradients.shape, bool)
        on_supports: dict[str, Array] = {}
        for name, position, component in constrained:
            if (edges := mesh.groups[position]).dim == 1:
                edges = members_where(edges, is_exterior(mesh, edges))
                components = is_unclaimed[edges.cells, edges.local] & (component is None or np.arange(2) == component)
                is_unclaimed[edges.cells, edges.local] &= ~components
                on_supports[name] = on_supports.get(name, 0) + on_edges(edges, components)
        return inner, on_supports

    def _chunks(self, mesh: Mesh, degree: int) -> Iterator[Points]:
        varies = any(load.varies for load in self.loads)
        degree += self.pressure.degree + 2 * varies + (0 if mesh.cell.is_simplex else mesh.dim - 1)
        return (points for points in in_cells(mesh, degree, width=64) if not self.vanishes(points))

    def vanishes(self, points: Points) -> bool:
        """Says whether psi is zero in these cells.

        Under a uniform load phi is linear, and a linear pressure has it exactly unless the cells are curved.
        """
        return self.pressure.degree > 0 and points.shape != CURVED and not any(load.varies for load in self.loads)

    def values(self, points: Points) -> Array:
        """Gives psi at Gauss points, (cells, points, 1)."""
        phi = self._potential(points)
        basis = self.pressure.values(points)
        fraction = self._pressure_fraction(points)
        if self.pressure.is_discontinuous:
            return (phi - Operator(phi[..., None]).projected(points, basis).table[..., 0]) * fraction
        assert self.pressure.functionals is not None
        nodes = points.with_rule(self.pressure.functionals.rule)
        return (phi - basis(self.pressure.interpolate(nodes, self._potential(nodes)))) * fraction

    def _potential(self, points: Points) -> Array:
        """Returns phi, (cells, points, 1): the load integrated along the rays from each cell's centre."""
        centre = points.mesh.cell.centres(points.mesh.dim)
        if not any(load.varies for load in self.loads):
            arms = points.x - points.with_rule(Rule(centre)).x
            return (self._force(points) * arms).sum(axis=2, keepdims=True)
        rays = points.rule.points - centre
        along = points.with_rule(Rule((centre + _LINE.points[..., None] * rays).reshape(-1, rays.shape[1])))
        tangents = (along.jacobian @ np.tile(rays, (len(_LINE.weights), 1))[..., None])[..., 0]
        derivatives = (self._force(along) * tangents).sum(axis=2).reshape(points.count, len(_LINE.weights), -1)
        return (_LINE.weights @ derivatives)[..., None]

    def _tangential_gradients(self, mesh: Mesh) -> Array:
        """Returns the gradient of phi along each edge of each cell, (cells, edges, 2). Both cells of an edge agree."""
        cell = mesh.cell
        edges = number_nodes(mesh, (0, 1, 0))
        weights = 6 * _LINE.points[:, 0] * (1 - _LINE.points[:, 0]) * _LINE.weights  # for the least-squares slope
        sums = np.zeros((edges.layout.size, 3))
        with together(mesh.comm):
            for local, ends in enumerate(cell.entities[1]):
                # The points lie just inside the cell, since a load need not exist on the boundary.
                inside = (1 - 1e-9) * on_entity(cell, 1, local, _LINE).points + 1e-9 * cell.centres(2)
                for at in in_cells(mesh, Rule(inside)):
                    force = weights @ (self._force(at) * self._pressure_fraction(at))
                    tangent = np.diff(mesh.corners(at.cells)[:, ends], axis=1)[:, 0]
                    slope = tangent * ((force * tangent).sum(axis=1) / np.square(tangent).sum(axis=1))[:, None]
                    add_at(sums, edges.cell_nodes[at.cells, local], np.column_stack([slope, np.ones(at.count)]))
        sums = edges.layout.combine(sums)
        return (sums[:, :2] / sums[:, 2:])[edges.cell_nodes]

    def _force(self, points: Points) -> Array:
        return np.sum([load.density(points) for load in self.loads], axis=0)

    def _pressure_fraction(self, points: Points) -> Array:
        """Gives the part of phi that is pressure in a confined column: all of it in an incompressible one."""
        mu = self.law.mu(points)
        lambda_ = np.maximum(self.law.lambda_(points), 0)
        return np.asarray(1 - 2 * mu / (lambda_ + 2 * mu))[..., None]
