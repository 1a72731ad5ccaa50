"""A solution's fields as users see them: smoothed, at points, and on the nodes of a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array, by_chunks
from parfem.fem.cell_loops import add_to_nodes
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.fem.fields import SCALAR, Derived, Field, at_nodes, per_chunk
from parfem.fem.locate import Located
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Function, Space
from parfem.mesh.numbering import number_nodes
from parfem.models.model import Solution
from parfem.output.snapshot import Snapshot
from parfem.parallel.collective import together
from parfem.solvers.l2_projector import L2Projector


@dataclass(frozen=True, eq=False)
class Lumped:
    """Holds integrals against the hat function of each linear node. Their sum over the nodes is the whole integral."""

    measure: Array  # (nodes,)
    stored_energy: Array | None  # (nodes,)
    stress: Array | None  # (nodes, components)
    squared_stress: Array | None  # (nodes,): stress : C^-1 stress


class Postprocessor:
    """Smooths each field of a solution when it is first asked for. Every call is collective."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self._fields = solution.fields
        self._mesh = solution.mesh
        self._spaces: dict[int, Space] = {}
        self._projectors: dict[int, L2Projector] = {}
        self._moments: dict[str, Array] = {}
        self._cell_means: dict[str, Array] = {}
        self._on_nodes: dict[tuple[str, int], Array] = {}
        self._lumped: Lumped | None = None

    def space(self, degree: int = 1) -> Space:
        """Returns the scalar space of degree 1 or 2 whose functions are continuous within each material."""
        if degree not in self._spaces:
            element = (linear if degree == 1 else quadratic)(self._mesh.cell)
            self._spaces[degree] = Space(self._mesh, element, by_region=True)
        return self._spaces[degree]

    @cached_property
    def node_regions(self) -> Array:
        """Returns the material of each linear node."""
        return self._mesh.labels["region"][self.space().nodes.cell_and_index[0]]

    @cached_property
    def node_vertices(self) -> Array:
        """Returns the vertex that each linear node lies on. A vertex between materials has a node for each."""
        return self._mesh.cells[self.space().nodes.cell_and_index]

    @cached_property
    def node_coordinates(self) -> Array:
        """Returns the coordinates of the linear nodes, (nodes, dim)."""
        return self._mesh.points.take(self.node_vertices, axis=0)

    @property
    def lumped(self) -> Lumped:
        self.prepare((), lumped=True)
        assert self._lumped is not None
        return self._lumped

    def prepare(self, names: Iterable[str], lumped: bool = False) -> None:
        """Integrates all that these fields need in one pass over the cells, in which they share their gradients.

        "cell_NAME" asks for the cell means of the smoothed field NAME, and `lumped` for the Lumped integrals.
        """
        names = [self._source(name) for name in names]
        smoothed = {name: field for name, field in self._fields.items() if isinstance(field, Field) and field.smoothed}
        functions = {name: per_chunk(field.values) for name, field in smoothed.items()}
        means = [name for name in smoothed if f"cell_{name}" in names and name not in self._cell_means]
        # A job is a function, its number of components, and the degree of the space that it is tested with.
        jobs = {
            name: (functions[name], len(field.components), field.smoothing_degree)
            for name, field in smoothed.items()
            if name in names and name not in self._moments
        }
        lumped_jobs = self._lumped_jobs(functions) if lumped and self._lumped is None else {}
        if "stress" in jobs and lumped_jobs.get("stress") == jobs["stress"]:
            del lumped_jobs["stress"]
        if not (jobs or lumped_jobs or means):
            return
        degree = max(
            (field.degree + max(field.degree, field.smoothing_degree) for field in smoothed.values()), default=2
        )
        moments = self._integrate(
            degree, [*jobs.values(), *lumped_jobs.values()], {name: functions[name] for name in means}
        )
        self._moments.update(zip(jobs, moments, strict=False))
        if lumped_jobs:
            found = {**self._moments, **dict(zip(lumped_jobs, moments[len(jobs) :], strict=True))}
            scalars = {
                name: found[name][:, 0] if name in lumped_jobs else None for name in ("stored_energy", "squared_stress")
            }
            self._lumped = Lumped(found["measure"][:, 0], stress=found.get("stress"), **scalars)

    def field(self, name: str) -> Field:
        """Returns the named field as users see it: after smoothing, if it is a smoothed one or derived from one."""
        field = self._fields[name]
        if isinstance(field, Derived):
            source = self.field(field.source)
            function = field.function
            return Field(field.components, lambda points: function(source.values(points)), source.degree)
        if not field.smoothed:
            return field
        degree = field.smoothing_degree
        nodal = self.on_nodes(name, degree)
        nodes = self.space(degree).nodes.cell_nodes
        basis = self._mesh.cell.linear if degree == 1 else self._mesh.cell.quadratic

        def values(points: Points) -> Array:
            return points.rule.values(basis) @ nodal.take(nodes[points.cells], axis=0)

        return replace(field, values=values, degree=degree, smoothed=False)

    def at(self, name: str, located: Located, regions: Array | None = None) -> Array:
        """Returns a field at points, (points, components).

        A smoothed field jumps between materials. It is taken in `regions`, by default in each point's first material.
        """
        field = self._fields[name]
        if isinstance(field, Derived):
            return field.function(self.at(field.source, located, regions))
        if regions is None and field.smoothed:
            regions = located.regions.argmax(axis=1)
        return located.evaluate(self.field(name), regions)

    def on_nodes(self, name: str, degree: int = 1) -> Array:
        """Returns a field at the nodes of `space(degree)`, (nodes, components)."""
        if (name, degree) not in self._on_nodes:
            self._on_nodes[name, degree] = self._nodal_values(name, degree)
        return self._on_nodes[name, degree]

    def snapshot(
        self, names: Sequence[str] | None, title: str, cell_fields: dict[str, Array], order: int = 1
    ) -> Snapshot:
        """Returns the named fields, or all, on cells of this order. "cell_stress" and its like are not smoothed."""
        if names is None:
            names = [*self.all_names, *self.solution.cell_fields, *cell_fields]
        self.prepare(names)
        on_nodes = {}
        on_cells = {}
        for name, field in self._fields.items():
            if name in names:
                on_nodes[name] = in_three_dimensions(self.on_nodes(name, order), field.components)
            if name in self._cell_means and f"cell_{name}" in names:
                on_cells[f"cell_{name}"] = in_three_dimensions(self._cell_means[name], field.components)
        for name, values in {**self.solution.cell_fields, **cell_fields}.items():
            if name in names:
                on_cells[name] = values.reshape(len(values), 1) if values.ndim == 1 else values
        return Snapshot(self._mesh, self.space(order).nodes, on_nodes, on_cells, title)

    @property
    def all_names(self) -> list[str]:
        """Returns the names of all fields, and of the cell means of the smoothed ones."""
        smoothed = [name for name, field in self._fields.items() if isinstance(field, Field) and field.smoothed]
        return [*self._fields, *(f"cell_{name}" for name in smoothed)]

    def _source(self, name: str) -> str:
        """Returns the name of the field that this one is derived from in the end, or its own."""
        field = self._fields.get(name)
        return self._source(field.source) if isinstance(field, Derived) else name

    def _lumped_jobs(self, functions: dict[str, Function]) -> dict[str, tuple[Function, int, int]]:
        """Returns the jobs for `_integrate` that give the members of Lumped, by name."""
        solution = self.solution
        jobs: dict[str, tuple[Function, int, int]] = {"measure": (lambda points: np.ones((1, 1, 1)), 1, 1)}
        if solution.stored_energy is not None:
            jobs["stored_energy"] = (solution.stored_energy, 1, 1)
        if stress := functions.get("stress"):
            jobs["stress"] = (stress, len(self._fields["stress"].components), 1)
            if density := solution.energy_density:
                jobs["squared_stress"] = (lambda points: density(points, stress(points))[..., None], 1, 1)
        return jobs

    def _integrate(self, degree: int, jobs: list[tuple[Function, int, int]], means: dict[str, Function]) -> list[Array]:
        """Returns each job's moments, (nodes, components), and keeps the cell means of the functions in `means`."""
        mesh = self._mesh
        spaces = [self.space(space_degree) for _, _, space_degree in jobs]
        sums = [np.zeros((space.layout.size, width)) for (_, width, _), space in zip(jobs, spaces, strict=True)]
        found = {name: np.zeros((len(mesh.cells), len(self._fields[name].components))) for name in means}
        with together(mesh.comm):
            for points in in_cells(mesh, degree, width=16):
                # With the cells last, as the elements give their values, NumPy's inner loops are long.
                dx = np.ascontiguousarray(points.dx.T)
                for (function, _, space_degree), space, target in zip(jobs, spaces, sums, strict=True):
                    basis = points.rule.values(mesh.cell.linear if space_degree == 1 else mesh.cell.quadratic)
                    weighted = function(points).T * dx
                    is_centre = len(basis) == space_degree == 1  # where all linear basis functions are equal
                    moments = weighted * basis[0, 0] if is_centre else basis.T @ weighted
                    add_to_nodes(target, space.nodes.cell_nodes[points.cells], moments.T)
                for name, function in means.items():
                    found[name][points.cells] = ((function(points).T * dx).sum(axis=1) / dx.sum(axis=0)).T
        self._cell_means.update(found)
        return [space.layout.combine(target) for space, target in zip(spaces, sums, strict=True)]

    def _nodal_values(self, name: str, degree: int) -> Array:
        """Computes `on_nodes`: by L2 projection for a smoothed field of this degree, and otherwise by evaluation."""
        field = self._fields[name]
        mesh = self._mesh
        nodes = self.space(degree).nodes
        if isinstance(field, Derived):
            return by_chunks(field.function, self.on_nodes(field.source, degree))
        if field.smoothed and field.smoothing_degree == degree:
            self.prepare([name])
            if degree not in self._projectors:
                self._projectors[degree] = L2Projector(self.space(degree))
            return self._projectors[degree](self._moments[name])
        if field.smoothed or nodes.cell_nodes is mesh.cells:
            return at_nodes(mesh, nodes, self.field(name))
        # A displacement is one value between materials, even where the element lets it jump.
        joined = number_nodes(mesh, self.space(degree).element.counts)
        return at_nodes(mesh, joined, field)[joined.cell_nodes[nodes.cell_and_index]]


def in_three_dimensions(values: Array, components: tuple[str, ...]) -> Array:
    """Returns the rows of a scalar, a vector or a tensor with 1, 3 or 9 columns."""
    if components == SCALAR:
        return values
    rank = len(components[0])
    placement = np.zeros((len(components), *[3] * rank))
    for row, name in zip(placement, components, strict=True):
        for spelling in {name, name[::-1]} - (set(components) - {name}):
            row[tuple(map("xyz".index, spelling))] = 1
    return values @ placement.reshape(len(components), 3**rank)


def as_data(row: Array, components: tuple[str, ...]) -> Any:
    """Returns a field's value at one point as a number, a list, or a tensor's components by name."""
    if components == SCALAR:
        return float(row[0])
    return row.tolist() if len(components[0]) == 1 else dict(zip(components, row.tolist(), strict=True))
