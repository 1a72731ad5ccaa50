"""An applied force of any model, and its work on basis functions or on rigid-body modes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import Expression
from parfem.case.intervals import may_jump
from parfem.case.path import proportion
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, in_cells, on_group
from parfem.fem.space import Function, Space
from parfem.fem.subdivision import Subdivision
from parfem.mesh.mesh import Group, Mesh
from parfem.models.boundaries import Boundary
from parfem.parallel.collective import together, total
from parfem.parallel.journal import warn

_EXTRA_DEGREE = 4  # beyond that of the test functions, for data that vary
_VISIBLE_UNCERTAINTY = 0.01


@dataclass(frozen=True, eq=False)
class Load:
    """A load is a force for each unit of volume, or of a boundary's measure. One that varies is integrated adaptively.

    `expressions` are those that the density is made of. Their conditions show where it may jump.
    """

    key: str  # the one in the case file that gave it
    boundary: Boundary | None
    density: Function
    varies: bool = True
    expressions: Sequence[Expression] = ()
    path: Callable[[float], "Load"] | None = None  # if the load mentions `time`: what it is at a point of the load path
    _subdivisions: WeakKeyDictionary[Mesh, dict[Group | None, Subdivision]] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    def along_path(self, load: float) -> "Load":
        """Returns the load as it acts at this value of a nonlinear run's load parameter."""
        if load == 1:
            return self
        if self.path is not None:
            return self.path(load)
        return replace(self, density=lambda points: proportion(load) * self.density(points))

    def on(self, mesh: Mesh) -> Function:
        """Gives the density, with a total force spread over the boundary as this mesh has it. Collective."""
        if self.key != "force" or self.boundary is None:
            return self.density
        measure = self.boundary.measure(mesh)
        return lambda points: self.density(points) / measure

    def chunks(self, mesh: Mesh, degree: int) -> Iterator[Points]:
        """Gives points that integrate the load times polynomials of this degree. The call is collective."""
        groups = [None] if self.boundary is None else [mesh.groups[group] for group in self.boundary.wholes]
        return chain(*[self._chunks_on(mesh, group, degree) for group in groups])

    def _chunks_on(self, mesh: Mesh, group: Group | None, degree: int) -> Iterator[Points]:
        """Returns the quadrature on one group, or on all cells: adaptive if the load varies, and otherwise Gauss's."""
        if self.varies and (group is None or group.dim > 0):
            return self._subdivision(mesh, group).chunks(degree + _EXTRA_DEGREE)
        degree += 0 if mesh.cell.is_simplex else mesh.dim - 1
        return in_cells(mesh, degree, width=16) if group is None else on_group(mesh, group, degree + 2)

    def _subdivision(self, mesh: Mesh, group: Group | None) -> Subdivision:
        """Returns the cached adaptive quadrature on the group, or on all cells. Warns if it is inaccurate."""
        varying = [item for item in self.expressions if item.coordinates]

        def jumps(low: Array, high: Array) -> Array:
            return np.any([may_jump(item, low, high) for item in varying], axis=0)

        if mesh not in self._subdivisions:
            self._subdivisions.clear()  # a subdivision keeps its mesh alive
        known = self._subdivisions.setdefault(mesh, {})
        if group not in known:
            known[group] = Subdivision(mesh, group, self.density, jumps if varying else None)
            if (uncertainty := known[group].uncertainty) > _VISIBLE_UNCERTAINTY:
                warn(
                    f"{varying[0].label if varying else self.key} varies too fast within the cells to be integrated: "
                    f"its total may be wrong by {min(uncertainty, 1):.0%}. Let the mesh follow it, or refine the mesh."
                )
        return known[group]


def load_vector(space: Space, loads: Iterable[Load], degree: int | None = None) -> Array:
    """Returns the work of the loads on each basis function. `degree` replaces the element's in the quadrature."""

    def work(density: Function) -> Function:
        return lambda points: integrate_values(points, density(points), space.element.values(points))

    mesh = space.mesh
    degree = degree or space.element.degree
    vectors = [space.sum_cells(load.chunks(mesh, degree), work(load.on(mesh))) for load in loads]
    return sum(vectors[1:], vectors[0]) if vectors else np.zeros(space.layout.size)


def load_work(
    mesh: Mesh,
    loads: Iterable[Load],
    modes: Function,
    count: int,
    degree: Callable[[Load], int] = lambda load: 2 if load.varies else 1,
) -> tuple[Array, float]:
    """Returns the loads' work on each mode, and the integral of their magnitude, without a basis. Collective.

    `modes` gives values (cells, points, components, count). `degree` gives each load's degree for `Load.chunks`.
    """
    sums = np.zeros(count + 1)
    for load in loads:
        density = load.on(mesh)
        chunks = load.chunks(mesh, degree(load))
        with together(mesh.comm):
            for points in chunks:
                forces = density(points) * points.dx[..., None]
                sums[:-1] += np.tensordot(forces, modes(points), 3)
                sums[-1] += np.linalg.norm(forces, axis=2).sum()
    sums = total(mesh.comm, sums)
    return sums[:-1], float(sums[-1])
