"""A solution's fields as users see them: smoothed, at points, and on the vertices of a file."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.lagrange import linear
from parfem.fem.fields import SCALAR, Derived, Field, at_vertices, cell_means
from parfem.fem.locate import Located
from parfem.fem.space import Space
from parfem.mesh.numbering import Numbering
from parfem.models.model import Solution
from parfem.output.snapshot import Snapshot
from parfem.solvers.smoothing import Smoother


class Shown:
    """Smooths each field when it is first asked for. Every call is collective."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._fields, self._mesh = solution, solution.fields, solution.mesh
        self._on_nodes: dict[str, Array] = {}

    @cached_property
    def _smoother(self) -> Smoother:
        return Smoother(Space(self._mesh, linear(self._mesh.cell), by_region=True))

    def field(self, name: str) -> Field:
        field = self._fields[name]
        if isinstance(field, Derived):
            source, function = self.field(field.source), field.function
            return Field(field.components, lambda points: function(source.values(points)), source.degree)
        return self._smoother.as_field(field, self.on_nodes(name)) if field.smoothed else field

    def at(self, name: str, located: Located) -> Array:
        field = self._fields[name]
        if isinstance(field, Derived):
            return field.function(self.at(field.source, located))
        return located.evaluate(self.field(name))

    def on_nodes(self, name: str) -> Array:
        if name not in self._on_nodes:
            field, mesh, nodes = self._fields[name], self._mesh, self._smoother.space.nodes
            if isinstance(field, Derived):
                values = field.function(self.on_nodes(field.source))
            elif field.smoothed:
                values = self._smoother.nodal_values(field)
            else:
                values = at_vertices(mesh, Numbering(mesh.cells, mesh.vertices), field)
                values = values if nodes.cell_nodes is mesh.cells else values[mesh.cells[nodes.seats]]
            self._on_nodes[name] = values
        return self._on_nodes[name]

    def snapshot(self, names: Sequence[str] | None, title: str, cell_fields: dict[str, Array]) -> Snapshot:
        """Of the named fields, or of all. A smoothed field is also there unsmoothed, as "cell_" and its name."""
        vertex_fields, means = {}, {}
        for name, field in self._fields.items():
            if names is None or name in names:
                vertex_fields[name] = in_three_dimensions(self.on_nodes(name), field.components)
            if isinstance(field, Field) and field.smoothed and (names is None or f"cell_{name}" in names):
                means[f"cell_{name}"] = in_three_dimensions(cell_means(self._mesh, field), field.components)
        for name, values in {**self._solution.cell_fields, **cell_fields}.items():
            if names is None or name in names:
                means[name] = values.reshape(len(values), 1) if values.ndim == 1 else values
        return Snapshot(self._mesh, self._smoother.space.nodes, vertex_fields, means, title)


def in_three_dimensions(values: Array, components: tuple[str, ...]) -> Array:
    """Rows of 1, 3 or 9 numbers."""
    if components == SCALAR:
        return values
    rank = len(components[0])
    rows = np.zeros((len(values), *[3] * rank))
    for column, name in zip(values.T, components, strict=True):
        for spelling in {name, name[::-1]} - (set(components) - {name}):
            rows[(slice(None), *map("xyz".index, spelling))] = column
    return rows.reshape(len(values), 3**rank)


def as_data(row: Array, components: tuple[str, ...]) -> Any:
    """A number, a list, or a tensor's components by name."""
    if components == SCALAR:
        return float(row[0])
    return row.tolist() if len(components[0]) == 1 else dict(zip(components, row.tolist(), strict=True))
