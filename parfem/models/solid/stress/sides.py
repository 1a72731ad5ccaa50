"""What acts on the three sides of each triangle: tractions and supports."""

from functools import cached_property

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import InputError
from parfem.fem.elements.stress import LINE, SIDES
from parfem.fem.points import Points, by_entity
from parfem.mesh.cells import INTERVAL, TRIANGLE
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import Numbering, number_nodes
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import together

_LAGRANGE = INTERVAL.span(len(LINE.points) - 1).dual_to(LINE.points)  # orthogonal, since these are Gauss points


def refuse_points(solid: Solid, user: str, other: str) -> None:
    """Refuses loads and supports at points, since a stress of finite energy can carry no force into a point."""
    groups = solid.mesh.groups
    for boundary in solid.boundaries:
        if any(groups[whole].dim == 0 for whole in boundary.wholes) and boundary.table.support != "free":
            remedy = "Spread the force over edges"
            if boundary.table.force is None:
                remedy = "Support edges; or leave it out if it only stops rigid motions, which are then removed"
            raise InputError(f"{boundary.table.label} acts on points, which {user} cannot take. {remedy}; or {other}.")


class Sides:
    """Sides has the geometry, tractions and Dirichlet data of the sides of each triangle.

    The data are (cells, sides, points of LINE, 2). What acts on an inner edge is given to one of its cells.
    """

    def __init__(self, solid: Solid, mesh: Mesh) -> None:
        self.mesh = mesh
        self.displacement = np.zeros((len(mesh.cells), 3, len(LINE.points), 2))
        self.is_exterior = np.zeros((len(mesh.cells), 3), bool)
        self.is_exterior[mesh.exterior.cells, mesh.exterior.local] = True
        corners = mesh.corners()
        tangents = np.roll(corners, -1, axis=1) - corners
        self.lengths = np.linalg.norm(tangents, axis=2)
        self.normals = tangents[..., ::-1] * [1, -1] / self.lengths[..., None]
        self._directions = np.zeros((len(mesh.cells), 3, 1, 2, 2))
        self._loads = [load for load in solid.loads if load.boundary]
        self.traction = self._projected_traction()
        with together(mesh.comm):
            for condition in solid.supports.dirichlet:
                for side, cells in by_entity(mesh.groups[condition.group]):
                    along = (
                        self.normals[cells, side] if condition.component is None else np.eye(2)[[condition.component]]
                    )
                    self._directions[cells, side, 0] += along[:, :, None] * along[:, None]
                    if condition.component is not None:
                        self.displacement[cells, side, :, condition.component] = condition.values(
                            Points(mesh, cells, SIDES[side])
                        )

    def sampled_traction(self) -> Array:
        """Gives the loads' own values at the points, where `traction` has those of a projection. Collective."""
        result = np.zeros_like(self.displacement)
        for load in self._loads:
            assert load.boundary is not None
            density = load.on(self.mesh)
            with together(self.mesh.comm):
                for side, cells in by_entity(self.mesh.groups[load.boundary.wholes[0]]):
                    result[cells, side] += density(Points(self.mesh, cells, SIDES[side]))
        return result

    def _projected_traction(self) -> Array:
        """Gives the nearest polynomial on each side, which has the right moments even where a load jumps."""
        result = np.zeros_like(self.displacement)
        for load in self._loads:
            density = load.on(self.mesh)
            chunks = load.chunks(self.mesh, len(LINE.points))
            with together(self.mesh.comm):
                for points in chunks:
                    side = next(k for k, rule in enumerate(SIDES) if np.all(rule.normal == points.rule.normal))
                    along = points.rule.values(TRIANGLE.linear)[..., TRIANGLE.entities[1][side, 1:]]
                    moments = _LAGRANGE(along).swapaxes(-1, -2) @ (density(points) * points.dx[..., None])
                    np.add.at(result[:, side], points.indices, moments)
        return result / (self.lengths[..., None] * LINE.weights)[..., None]

    @cached_property
    def free(self) -> Array:
        """Returns the projections (cells, sides, 1, 2, 2) onto each edge's unsupported directions. Collective."""
        sums = self.over_edges(self._directions)
        size = sums[..., :1, :1] + sums[..., 1:, 1:]
        is_fixed = sums[..., :1, :1] * sums[..., 1:, 1:] - sums[..., :1, 1:] ** 2 > 1e-12 * size**2
        return ~is_fixed * (np.eye(2) - sums / np.maximum(size, 0.5))

    @cached_property
    def _edges(self) -> Numbering:
        return number_nodes(self.mesh, (0, 1, 0))

    def over_edges(self, values: Array) -> Array:
        """Adds to the values (cells, sides, symmetric points, ...) those of the cell across each side. Collective."""
        backwards = self.mesh.edge_signs() < 0
        edges = self._edges
        values = values.copy()
        sums = np.zeros((edges.layout.size, *values.shape[2:]))
        values[backwards] = values[backwards, ::-1]
        add_at(sums, edges.cell_nodes, values)
        values = edges.layout.combine(sums)[edges.cell_nodes]
        values[backwards] = values[backwards, ::-1]
        return values
