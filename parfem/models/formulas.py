"""Symbolic formulas as functions on the cells."""

from collections.abc import Iterable

from parfem.arrays import Array
from parfem.case import symbolic
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.models.materials import by_region


def everywhere(formulas: Iterable[symbolic.Formula], dim: int, label: str) -> Function:
    """Compiles a formula for each component into a function of points, the same in all materials."""
    function = symbolic.compiled(formulas, dim, label)
    return lambda points: function(points.x)


def in_each_material(formulas: list[list[symbolic.Formula]], dim: int, label: str) -> Function:
    """Compiles formulas[material][component] into a function of points."""
    functions = [symbolic.compiled(item, dim, label) for item in formulas]

    def in_region(region: int, points: Points, cells: Array) -> Array:
        return functions[region](points.x[cells])

    return lambda points: by_region(points, in_region, (len(formulas[0]),))
