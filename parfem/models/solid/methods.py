"""The table of the elements for solids and fluids. A method is imported when a case asks for it."""

from pkgutil import resolve_name

from parfem.errors import InputError, choices
from parfem.models.solid.method import Method
from parfem.models.solid.solid import Solid

Methods = dict[str, dict[str, str]]  # by cell and name: "module:Class" in this package

_TRIANGLES = ["triangle"]
_QUADRILATERALS = ["quadrilateral"]
_SIMPLICES = ["triangle", "tetrahedron"]
_BOXES = ["quadrilateral", "hexahedron"]
_LINEAR = ["elasticity"]
_FLOW = ["stokes"]
_FINITE = ["hyperelasticity"]

# Each row has a name, its method, its cells and its models. The first row that fits a case is its default.
TABLE = [
    ("kouhia-stenberg", "kouhia_stenberg:KouhiaStenberg", _TRIANGLES, _LINEAR + _FLOW),
    ("q2-p1", "stable_pairs:Q2P1", _BOXES, _LINEAR + _FLOW),
    ("taylor-hood", "conforming:TaylorHood", _SIMPLICES + _BOXES, _LINEAR + _FLOW + _FINITE),
    ("q2-p1", "stable_pairs:Q2P1", _BOXES, _FINITE),
    ("p2", "conforming:Quadratic", _SIMPLICES, _LINEAR + _FINITE),
    ("q2", "conforming:Quadratic", _BOXES, _LINEAR + _FINITE),
    ("p1", "conforming:Linear", _SIMPLICES, _LINEAR + _FINITE),
    ("q1", "conforming:Linear", _BOXES, _LINEAR + _FINITE),
    ("p3", "cubic:Cubic", _SIMPLICES, _LINEAR + _FINITE),
    ("p3-p2", "cubic:CubicTaylorHood", _SIMPLICES, _LINEAR + _FLOW + _FINITE),
    ("q8", "conforming:Serendipity", _QUADRILATERALS, _LINEAR),
    ("mini", "stable_pairs:Mini", _SIMPLICES, _LINEAR + _FLOW),
    ("p2-p0", "stable_pairs:P2P0", _TRIANGLES, _LINEAR + _FLOW),
    ("p1", "constant_pressure:LinearConstant", _TRIANGLES, _FLOW),
    ("q1-sri", "constant_pressure:LinearConstant", _BOXES, _LINEAR + _FLOW + _FINITE),
    ("q1-eas", "enhanced_strain:EnhancedStrain", _BOXES, _LINEAR),
    ("crouzeix-raviart", "constant_pressure:Nonconforming", _TRIANGLES, _LINEAR + _FLOW),
    ("rannacher-turek", "constant_pressure:Nonconforming", _QUADRILATERALS, _FLOW),
    ("kouhia-stenberg", "kouhia_stenberg_quadrilateral:WithRannacherTurek", _QUADRILATERALS, _LINEAR + _FLOW),
    ("kouhia-stenberg-macro", "kouhia_stenberg_quadrilateral:Macro", _QUADRILATERALS, _LINEAR + _FLOW),
    ("supraconvergent", "supraconvergent:Supraconvergent", _QUADRILATERALS, _LINEAR),
    ("pian-sumihara", "stress.quadrilaterals:PianSumihara", _QUADRILATERALS, _LINEAR),
    ("hu-washizu", "stress.quadrilaterals:HuWashizu", _QUADRILATERALS, _LINEAR),
    ("peers", "stress.weak_symmetry:Peers", _TRIANGLES, _LINEAR),
    ("bdm", "stress.weak_symmetry:Bdm", _TRIANGLES, _LINEAR),
    ("arnold-winther", "stress.arnold_winther:ArnoldWinther", _TRIANGLES, _LINEAR),
]


def methods_for(model: str) -> Methods:
    """Gives the methods of a model type on each kind of cell, the default first."""
    return {
        cell: {name: path for name, path, cells, models in TABLE if cell in cells and model in models}
        for cell in ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
    }


ELASTICITY = methods_for("elasticity")
STOKES = methods_for("stokes")


def choose_method(solid: Solid, methods: Methods | None = None, default: str | None = None) -> Method:
    """Gives the method that the case names, or else the default."""
    cell = solid.mesh.cell
    methods = methods or methods_for(solid.case.model.type)
    offered = methods[cell.name]
    if (solid.mesh.is_axisymmetric or solid.obstacles) and cell.is_simplex:
        default = default or "taylor-hood"
    name = solid.settings.use("element", default or next(iter(offered)))
    if name not in offered:
        homes = " or ".join(other for other, names in methods.items() if name in names)
        reason = f"needs {homes} cells, but the mesh has {cell} cells" if homes else f"is unknown for {cell} cells"
        raise InputError(f'{solid.case.model.label}.element = "{name}" {reason}. {choices(name, offered)}')
    return resolve_name(f"{__package__}.{offered[name]}")(solid)
