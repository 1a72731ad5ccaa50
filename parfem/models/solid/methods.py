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
        "mini": "stable_pairs:Mini",
        "p2-p0": "stable_pairs:P2P0",
        "crouzeix-raviart": "constant_pressure:Nonconforming",
        "peers": "stress.weak_symmetry:Peers",
        "bdm": "stress.weak_symmetry:Bdm",
        "arnold-winther": "stress.arnold_winther:ArnoldWinther",
    },
    "quadrilateral": {
        "q2-p1": "stable_pairs:Q2P1",
        "q1": "conforming:Linear",
        "q2": "conforming:Quadratic",
        "taylor-hood": "conforming:TaylorHood",
        "q8": "conforming:Serendipity",
        "q1-sri": "constant_pressure:LinearConstant",
        "q1-eas": "enhanced_strain:EnhancedStrain",
        "kouhia-stenberg": "kouhia_stenberg_quadrilateral:WithRannacherTurek",
        "kouhia-stenberg-macro": "kouhia_stenberg_quadrilateral:Macro",
        "pian-sumihara": "stress.quadrilaterals:PianSumihara",
        "hu-washizu": "stress.quadrilaterals:HuWashizu",
        "supraconvergent": "supraconvergent:Supraconvergent",
    },
    "tetrahedron": {
        "taylor-hood": "conforming:TaylorHood",
        "p1": "conforming:Linear",
        "p2": "conforming:Quadratic",
        "mini": "stable_pairs:Mini",
    },
    "hexahedron": {
        "q2-p1": "stable_pairs:Q2P1",
        "q1": "conforming:Linear",
        "q2": "conforming:Quadratic",
        "taylor-hood": "conforming:TaylorHood",
        "q1-sri": "constant_pressure:LinearConstant",
        "q1-eas": "enhanced_strain:EnhancedStrain",
    },
}

STOKES: Methods = {
    "triangle": {
        "kouhia-stenberg": "kouhia_stenberg:KouhiaStenberg",
        "taylor-hood": "conforming:TaylorHood",
        "mini": "stable_pairs:Mini",
        "p2-p0": "stable_pairs:P2P0",
        "crouzeix-raviart": "constant_pressure:Nonconforming",
        "p1": "constant_pressure:LinearConstant",
    },
    "quadrilateral": {
        "q2-p1": "stable_pairs:Q2P1",
        "taylor-hood": "conforming:TaylorHood",
        "q1-sri": "constant_pressure:LinearConstant",
        "kouhia-stenberg": "kouhia_stenberg_quadrilateral:WithRannacherTurek",
        "kouhia-stenberg-macro": "kouhia_stenberg_quadrilateral:Macro",
        "rannacher-turek": "constant_pressure:Nonconforming",
    },
    "tetrahedron": {
        "taylor-hood": "conforming:TaylorHood",
        "mini": "stable_pairs:Mini",
    },
    "hexahedron": {
        "q2-p1": "stable_pairs:Q2P1",
        "taylor-hood": "conforming:TaylorHood",
        "q1-sri": "constant_pressure:LinearConstant",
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
