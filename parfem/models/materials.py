"""Which material each cell has, and its properties at points."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import Expression
from parfem.case.material import EnergyFormula, MaterialTable
from parfem.errors import InputError
from parfem.fem.operators import Coefficient
from parfem.fem.points import Points, in_cells
from parfem.materials import elastic
from parfem.mesh.mesh import Mesh
from parfem.mesh.select import cells_named, cells_where
from parfem.parallel.collective import anywhere, largest, together
from parfem.parallel.journal import warn

# The Constants of one material, with its "region" and the "position" (x, y, z). For an exact solution, the numbers
# are symbolic formulas.
Properties = dict[str, Any]
Property = Callable[[Points], Coefficient]
_NO_POINTS = np.zeros(0)  # stands for the points of a material that is the same everywhere


def bind_materials(mesh: Mesh, tables: Sequence[MaterialTable], orthotropic: bool = False) -> tuple[Mesh, "Materials"]:
    """Returns the mesh with the label "region", the index of each cell's material in the case, and the Materials.

    Orthotropic materials are refused unless `orthotropic` is set.
    """
    for table in tables:
        if elastic.is_orthotropic(dict(table.constants)) and not orthotropic:
            raise InputError(f'{table.label} is orthotropic, which only type = "elasticity" can solve.')
    regions = np.full(len(mesh.cells), -1)
    for number, table in enumerate(tables):
        if table.on is not None:
            regions[cells_named(mesh, table.on, f"{table.label}.on")] = number
        else:
            regions[slice(None) if table.where is None else cells_where(mesh, table.where)] = number
    if where := mesh.first_place(np.flatnonzero(regions < 0)):
        raise InputError(
            f"{tables[0].label.removesuffix('.0')}: no material covers the cell at {where}. "
            "Add one for it, or leave out on and where in the first material, which then covers all cells."
        )
    for number, table in enumerate(tables):
        if not anywhere(mesh.comm, regions == number):
            warn(f"{table.label} covers no cell, because later materials override it. Give them on or where.")
    return mesh.with_labels(region=regions), Materials(tables, mesh.dim)


def exceeds(ratio: float, limit: float) -> bool:
    """Says whether lambda / mu is above a limit by more than the round-off of converting from a Poisson ratio."""
    return ratio > limit * (1 + 1e-9)


class Materials:
    """Materials evaluates and checks the constants of each region. Tensors are Mandel vectors, as in `elastic.py`."""

    def __init__(self, tables: Sequence[MaterialTable], dim: int) -> None:
        self.tables = tables
        self._dim = dim
        # The keys that hold a single number.
        self.expressions: list[dict[str, Expression]] = [
            {key: item for key, item in table.constants.items() if isinstance(item, Expression)} for table in tables
        ]
        self._varies = [any(item.coordinates for item in _expressions(*t.constants.values())) for t in tables]
        self._uniform: dict[int, Properties] = {}
        self.is_graded = any(self._varies)
        self.is_orthotropic = np.array([elastic.is_orthotropic(dict(table.constants)) for table in tables])
        self.has_expansion = any("expansion" in table.given for table in tables)
        for table in tables:
            _check_dimensions(table, dim)

    def require(self, *alternatives: tuple[str, ...], reason: str = "", regions: Iterable[int] | None = None) -> None:
        """Checks that each material, or each in `regions`, has all keys of one alternative and none of another."""
        for table in self.tables if regions is None else [self.tables[region] for region in regions]:
            if [set(keys) <= table.given for keys in alternatives if table.given & set(keys)] != [True]:
                wanted = ", or else ".join(" and ".join(keys) for keys in alternatives)
                raise InputError(f"{table.label} must have {wanted}{reason}.")

    def property(self, formula: Callable[[Properties], Any], columns: tuple[int, ...] = ()) -> Property:
        """Returns a formula in a material's keys as a function of points, (cells, points or 1, *columns).

        Where a chunk has one uniform material, the function leaves out the first two axes, which is faster.
        """
        if self.is_graded:

            def in_region(region: int, points: Points, cells: Array) -> Array:
                return formula(self.values(region, points, cells))

            return lambda points: by_region(points, in_region, columns)
        values = np.array([formula(self._values(region, _NO_POINTS, 0)) for region in range(len(self.tables))], float)

        def lookup(points: Points) -> Coefficient:
            regions = points.label("region") if len(values) > 1 else np.zeros(1, int)
            return values[regions[0]] if regions.min() == regions.max() else values[regions][:, None]

        return lookup

    def largest(self, mesh: Mesh, formula: Callable[[Properties], Any]) -> float:
        """Returns the largest value of a formula at the cells' centres."""
        function = self.property(formula)
        with together(mesh.comm):
            values = [np.max(function(points)) for points in in_cells(mesh, 0)]
        return largest(mesh.comm, float(max(values, default=-np.inf)))

    def orthotropic_stiffness(self, plane_stress: bool = False) -> Property:
        """Returns the property (..., 6, 6) that takes strain to stress in the global axes. It is 0 where isotropic."""

        def stiffness(given: Properties) -> Array:
            is_orthotropic = elastic.is_orthotropic(given)
            return elastic.orthotropic_stiffness(given, plane_stress) if is_orthotropic else np.zeros((6, 6))

        return self.property(stiffness, (6, 6))

    def orthotropic_compliance(self) -> Property:
        """Returns the property (..., 6, 6) that takes stress to strain in the global axes. It is 0 where isotropic."""
        return self.property(
            lambda given: elastic.orthotropic_compliance(given) if elastic.is_orthotropic(given) else np.zeros((6, 6)),
            (6, 6),
        )

    def expansion(self) -> Property:
        """Returns the property (..., 6): the thermal strain for each unit of temperature, in the global axes."""
        return self.property(elastic.thermal_expansion, (6,))

    def values(self, region: int, points: Points, cells: Array | slice = slice(None)) -> Properties:
        """Returns one material's constants in these cells of the chunk, as numbers or arrays (cells, points)."""
        return self._values(region, points.x[cells] if self._varies[region] else _NO_POINTS, points.mesh.extent)

    def outline(self, region: int) -> Properties:
        """Returns one material's constants at no points: those that vary are empty arrays."""
        return self._values(region, np.zeros((0, self._dim)) if self._varies[region] else _NO_POINTS, 0)

    def uniform_values(self, region: int) -> Properties | None:
        """Returns one material's constants as numbers, or None if any of them varies in space."""
        return None if self._varies[region] else self._values(region, _NO_POINTS, 0)

    def _values(self, region: int, x: Array, length: float) -> Properties:
        """Evaluates and checks one material's constants at coordinates x (..., dim), in a mesh of extent `length`."""
        if region in self._uniform:
            return self._uniform[region]
        table = self.tables[region]
        declared = table.declared

        def evaluated(item: Any, name: str) -> Any:
            if isinstance(item, tuple):
                return tuple(evaluated(part, name) for part in item)
            if not isinstance(item, Expression):
                return item
            value = item(x if item.coordinates else _NO_POINTS, length)[()]
            if not np.all(declared[name].is_valid(value)):
                raise InputError(f"{item} must be {declared[name].wanted}.")
            return value

        given = {name: evaluated(item, name) for name, item in table.constants.items()}
        for name in given:
            if declared[name].kind == "directions":
                given[name] = tuple(_padded_to_3d(direction) for direction in given[name])
                self._check_directions(given, name, f"{table.label}.{name}")
        if fault := elastic.objection(given):
            item = table.constants[fault[0]]
            raise InputError(
                f"{item if isinstance(item, Expression) else f'{table.label}.{fault[0]}'} must be {fault[1]}."
            )
        given.update(region=region, position=_padded_to_3d(tuple(np.moveaxis(x, -1, 0))))
        if not self._varies[region]:
            self._uniform[region] = given
        return given

    def _check_directions(self, given: Properties, name: str, label: str) -> None:
        """Refuses zero directions, parallel axes, and in 2D directions that would shear the body out of its plane.

        A model in 2D has no shear out of its plane, so the material must be its own mirror image in that plane.
        """
        directions = elastic.direction_arrays(given[name])
        lengths = np.linalg.norm(directions, axis=-1, keepdims=True)
        if not (lengths > 0).all():
            raise InputError(f"{label} has a direction of length 0.")
        directions = elastic.material_axes(given) if name == "axes" else directions / lengths
        if not np.isfinite(directions).all():
            raise InputError(f"{label} must be two directions that are not parallel, or in 2D one in the plane.")
        if self._dim == 3:
            return
        mirrored = directions * [1, 1, -1]

        def count_parallel(others: Array) -> Array:
            return (abs(directions @ others.swapaxes(-1, -2)) > 1 - 1e-10).sum(axis=-1)

        if (count_parallel(mirrored) != count_parallel(directions)).any():
            pairs = "" if name == "axes" else ", or come in pairs that are mirror images in it"
            raise InputError(
                f"{label} would shear the body out of the plane of the mesh, which needs a mesh in 3D. In 2D, "
                f"directions must lie in the plane or be normal to it{pairs}."
            )


def by_region(points: Points, function: Callable[[int, Points, Array], Array], columns: tuple[int, ...] = ()) -> Array:
    """Joins what function(region, points, mask of its cells) gives for each material in the chunk."""
    regions = points.label("region")
    result = np.empty((*points.x.shape[:2], *columns))
    for region in np.unique(regions):
        result[regions == region] = function(int(region), points, regions == region)
    return result


def _expressions(*items: Any) -> Iterator[Expression]:
    """Yields the expressions among the items, which may be nested tuples."""
    for item in items:
        if isinstance(item, tuple):
            yield from _expressions(*item)
        elif isinstance(item, Expression | EnergyFormula):
            yield item if isinstance(item, Expression) else item.expression


def _padded_to_3d(vector: tuple[Any, ...]) -> tuple[Any, ...]:
    return (*vector, 0.0, 0.0, 0.0)[:3]


def _check_dimensions(table: MaterialTable, dim: int) -> None:
    """Refuses a material whose coordinates or directions do not fit the mesh's dimension."""
    for item in _expressions(*table.constants.values()):
        for name in sorted(item.coordinates - set("xyz"[:dim])):
            raise InputError(f"{item} uses {name}, but the mesh has {dim} dimension(s).")
    for name, item in table.constants.items():
        if table.declared[name].kind == "directions" and any(len(direction) < dim for direction in item):
            raise InputError(f"{table.label}.{name} must have 3 components in each direction, since the mesh is in 3D.")
    if dim == 3 and len(table.constants.get("axes", "xy")) < 2:
        raise InputError(f"{table.label}.axes must be two directions in 3D, such as [[1, 0, 0], [0, 1, 0]].")
