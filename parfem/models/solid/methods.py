"""The elements of each model on each kind of cell, the default first. A method is imported when a case asks for it."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from parfem.errors import InputError, choices
from parfem.models.solid.method import Method

if TYPE_CHECKING:
    from parfem.models.solid.continuum import Continuum

Methods = dict[str, dict[str, str]]  # by cell and name: "module:Class" in this package

ELASTICITY: Methods = {
    "triangle": {
        "kouhia-stenberg": "kouhia_stenberg:KouhiaStenberg",
        "p1": "conforming:Linear",
        "p2": "conforming:Quadratic",
        "taylor-hood": "conforming:TaylorHood",
    },
    "quadrilateral": {
        "q1": "conforming:Linear",
        "q2": "conforming:Quadratic",
        "taylor-hood": "conforming:TaylorHood",
    },
    "tetrahedron": {
        "taylor-hood": "conforming:TaylorHood",
        "p1": "conforming:Linear",
        "p2": "conforming:Quadratic",
    },
    "hexahedron": {
        "q1": "conforming:Linear",
        "q2": "conforming:Quadratic",
        "taylor-hood": "conforming:TaylorHood",
    },
}

STOKES: Methods = {
    "triangle": {
        "kouhia-stenberg": "kouhia_stenberg:KouhiaStenberg",
        "taylor-hood": "conforming:TaylorHood",
    },
    "quadrilateral": {
        "taylor-hood": "conforming:TaylorHood",
    },
    "tetrahedron": {
        "taylor-hood": "conforming:TaylorHood",
    },
    "hexahedron": {
        "taylor-hood": "conforming:TaylorHood",
    },
}


def choose_method(model: "Continuum", methods: Methods, default: str | None = None) -> Method:
    cell = model.mesh.cell
    offered = methods[cell.name]
    name = model.setting("element", default or next(iter(offered)))
    if name not in offered:
        homes = " or ".join(other for other, names in methods.items() if name in names)
        reason = f"needs {homes} cells, but the mesh has {cell} cells" if homes else f"is unknown for {cell} cells"
        raise InputError(f'{model.case.model.label}.element = "{name}" {reason}. {choices(name, offered)}')
    return resolve_name(f"{__package__}.{offered[name]}")(model)
