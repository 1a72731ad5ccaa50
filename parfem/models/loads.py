"""An applied force of any model, and its work on a space."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, in_cells, on_group
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import Boundary

# Beyond the degree of the test functions, for data that vary.
_EXTRA_DEGREE = 4


@dataclass(frozen=True, eq=False)
class Load:
    """A force for each unit of volume, or of a boundary's measure."""

    key: str  # the one in the case file that gave it
    boundary: Boundary | None
    density: Function
    varies: bool = True

    def on(self, mesh: Mesh) -> Function:
        """A total force is spread over the boundary as this mesh has it. Collective."""
        if self.key != "force" or self.boundary is None:
            return self.density
        measure = self.boundary.measure(mesh)
        return lambda points: self.density(points) / measure

    def chunks(self, mesh: Mesh, degree: int) -> Iterator[Points]:
        degree += _EXTRA_DEGREE if self.varies else 0 if mesh.cell.is_simplex else mesh.dim - 1
        if self.boundary is None:
            yield from in_cells(mesh, degree, width=16)
        else:
            for group in self.boundary.wholes:
                yield from on_group(mesh, mesh.groups[group], degree)


def load_vector(space: Space, loads: list[Load]) -> Array:
    def work(density: Function) -> Function:
        return lambda points: integrate_values(points, density(points), space.element.values(points))

    mesh, degree = space.mesh, space.element.degree
    vectors = [space.sum_cells(load.chunks(mesh, degree), work(load.on(mesh))) for load in loads]
    return sum(vectors[1:], vectors[0]) if vectors else np.zeros(space.layout.size)
