"""Symbolic formulas as functions on the cells."""

from typing import Any

from parfem.arrays import Array
from parfem.case import symbolic
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.models.materials import by_region


def everywhere(formulas: Any, dim: int, label: str) -> Function:
    function = symbolic.compiled(formulas, dim, label)
    return lambda points: function(points.x)


def in_each_material(formulas: list[Any], dim: int, label: str) -> Function:
    """From the components' formulas for each material."""
    functions = [symbolic.compiled(item, dim, label) for item in formulas]

    def in_region(region: int, points: Points, cells: Array) -> Array:
        return functions[region](points.x[cells])

    return lambda points: by_region(points, in_region, (len(formulas[0]),))
