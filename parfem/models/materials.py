"""Which material each cell has, and its properties at points."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import Expression
from parfem.case.schema import MaterialTable
from parfem.errors import InputError
from parfem.fem.operators import Coefficient
from parfem.fem.points import Points, in_cells
from parfem.mesh.mesh import Mesh
from parfem.mesh.select import cells_named, cells_where
from parfem.parallel.collective import anywhere, largest, together
from parfem.parallel.journal import warn

Properties = dict[str, Any]  # by key: a number, an array of values at points, or a symbolic formula
Property = Callable[[Points], Coefficient]
# Values of lambda / mu.
NEARLY_INCOMPRESSIBLE = 9.0  # nu = 0.45
RUBBER = 49.0  # nu = 0.49
LEAST_PRESSURE_PART = 1e-8  # what a pressure unknown carries even where lambda is zero or negative

_KEYS = ("young", "poisson", "mu", "lambda", "viscosity", "density")
_RANGES: dict[str, tuple[str, Callable[[Properties], Any]]] = {
    "young": ("greater than 0", lambda given: given["young"] > 0),
    "poisson": ("above -1 and at most 0.5", lambda given: (given["poisson"] > -1) & (given["poisson"] <= 0.5)),
    "mu": ("greater than 0", lambda given: given["mu"] > 0),
    "lambda": ("greater than -2/3 mu", lambda given: given["lambda"] > -2 / 3 * given.get("mu", np.inf)),
    "viscosity": ("greater than 0", lambda given: given["viscosity"] > 0),
    "density": ("0 or more", lambda given: given["density"] >= 0),
}


def bind_materials(mesh: Mesh, tables: Sequence[MaterialTable]) -> tuple[Mesh, "Materials"]:
    """Labels each cell with its "region": the place of its material in the case."""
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
    return mesh.with_labels(region=regions), Materials(tables)


def lame(given: Properties) -> tuple[Any, Any]:
    """mu and lambda; the latter is infinite in an incompressible material."""
    if "mu" in given:
        return given["mu"], given["lambda"]
    mu, nu = given["young"] / (2 * (1 + given["poisson"])), given["poisson"]
    with np.errstate(divide="ignore"):
        return mu, 2 * mu * nu / (1 - 2 * nu)


def exceeds(ratio: float, limit: float) -> bool:
    """For values of lambda / mu, so that the Poisson ratio of a limit is not beyond it by round-off."""
    return ratio > limit * (1 + 1e-9)


def young_poisson(given: Properties) -> tuple[Any, Any]:
    if "young" in given:
        return given["young"], given["poisson"]
    nu = given["lambda"] / (2 * (given["lambda"] + given["mu"]))
    return 2 * given["mu"] * (1 + nu), nu


class Materials:
    def __init__(self, tables: Sequence[MaterialTable]) -> None:
        self.tables = tables
        self.expressions: list[dict[str, Expression]] = [
            {key: getattr(table, table.keys()[key].name) for key in _KEYS if key in table.given} for table in tables
        ]
        self.is_graded = any(item.coordinates for given in self.expressions for item in given.values())

    def require(self, *alternatives: tuple[str, ...], reason: str = "") -> None:
        """Each material must have all the keys of one alternative, and none of another."""
        for table in self.tables:
            if [set(keys) <= table.given for keys in alternatives if table.given & set(keys)] != [True]:
                wanted = ", or else ".join(" and ".join(keys) for keys in alternatives)
                raise InputError(f"{table.label} must have {wanted}{reason}.")

    def property(self, formula: Callable[[Properties], Any]) -> Property:
        """A formula in a material's keys. It gives one number wherever a chunk allows, which is faster."""
        if self.is_graded:

            def in_region(region: int, points: Points, cells: Array) -> Array:
                return formula(self._checked(region, points.x[cells], points.mesh.extent))

            return lambda points: by_region(points, in_region)
        values = np.array([formula(self._checked(region, np.zeros(0), 0)) for region in range(len(self.tables))], float)

        def lookup(points: Points) -> Coefficient:
            regions = points.label("region") if len(values) > 1 else np.zeros(1, int)
            return values[regions[0]] if regions.min() == regions.max() else values[regions][:, None]

        return lookup

    def largest(self, mesh: Mesh, formula: Callable[[Properties], Any]) -> float:
        """Over the cells' centres."""
        function = self.property(formula)
        with together(mesh.comm):
            values = [np.max(function(points)) for points in in_cells(mesh, 0)]
        return largest(mesh.comm, float(max(values, default=-np.inf)))

    def _checked(self, region: int, x: Array, length: float) -> Properties:
        given = {key: item(x, length)[()] for key, item in self.expressions[region].items()}
        for key in given:
            wanted, holds = _RANGES[key]
            if not np.all(holds(given)):
                raise InputError(f"{self.expressions[region][key]} must be {wanted}.")
        return given


def by_region(points: Points, function: Callable[[int, Points, Array], Array], columns: tuple[int, ...] = ()) -> Array:
    """Joins what function(region, points, mask of its cells) gives for each material in the chunk."""
    regions = points.label("region")
    result = np.empty((*points.x.shape[:2], *columns))
    for region in np.unique(regions):
        result[regions == region] = function(int(region), points, regions == region)
    return result
