"""Bodies of revolution against closed forms, on a mesh of their section.

Lame's hollow sphere under inner pressure; the drag of a sphere that moves inside a concentric one (Happel and Brenner,
Low Reynolds Number Hydrodynamics, 1965); and Poiseuille flow in a pipe, which quadratic elements hold exactly.
"""

from functools import partial
from math import pi
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against, within

_INNER = 1.0
_OUTER = 2.0
_ELEMENTS = {"taylor-hood": "triangle", "q2-p1": "quadrilateral"}


def jobs() -> list[Job]:
    spheres = [partial(_sphere, element, poisson) for element in _ELEMENTS for poisson in (0.3, 0.5)]
    return [*spheres, *(partial(job, element) for job in (_drag, _pipe) for element in _ELEMENTS)]


def _shell(element: str) -> dict[str, Any]:
    """Gives the section of a hollow sphere, whose inner face is "left" and whose outer one is "right"."""
    return {
        "shape": "rectangle",
        "corners": [[_INNER, -pi / 2], [_OUTER, pi / 2]],
        "divisions": [4, 12],
        "cell": _ELEMENTS[element],
        "map": ["x * cos(y)", "x * sin(y)"],
        "curve": [
            {"on": "left", "center": [0, 0], "radius": _INNER},
            {"on": "right", "center": [0, 0], "radius": _OUTER},
        ],
        "refine": 2,
    }


def _sphere(element: str, poisson: float) -> list[Row]:
    case = {
        "mesh": _shell(element),
        "model": {"type": "elasticity", "plane": "axisymmetric", "element": element},
        "material": {"young": 1, "poisson": poisson},
        "boundary": {"on": "left", "pressure": 1},
        "probe": [{"name": "equator", "at": [_INNER, 0]}, {"name": "pole", "at": [0, _OUTER]}],
    }
    probes = solved(case)["probes"]
    scale = _INNER**3 / (_OUTER**3 - _INNER**3)
    widening = scale * ((1 - 2 * poisson) * _INNER + (1 + poisson) * _OUTER**3 / (2 * _INNER**2))
    what = f"sphere, {element}, nu = {poisson:g}"
    return [
        within(f"{what}: inner displacement", probes["equator"]["displacement"][0], widening, 1e-4),
        within(f"{what}: outer hoop stress on the axis", probes["pole"]["stress"]["zz"], 1.5 * scale, 1e-2),
    ]


def _drag(element: str) -> list[Row]:
    case = {
        "mesh": _shell(element),
        "model": {"type": "stokes", "plane": "axisymmetric", "element": element},
        "material": {"viscosity": 1},
        "boundary": [{"on": "left", "velocity": [0, 1]}, {"on": "right", "velocity": [0, 0]}],
    }
    ratio = _INNER / _OUTER
    wall_factor = (1 - ratio**5) / (1 - 9 / 4 * ratio + 5 / 2 * ratio**3 - 9 / 4 * ratio**5 + ratio**6)
    drag = solved(case)["reactions"]["left"][1]
    return [within(f"drag of a sphere, {element}", drag, 6 * pi * _INNER * wall_factor, 1e-4)]


def _pipe(element: str) -> list[Row]:
    """Checks the flow that a unit pressure drives through a pipe of radius 1 and length 2."""
    case = {
        "mesh": {"shape": "rectangle", "corners": [[0, 0], [1, 2]], "divisions": 2, "cell": _ELEMENTS[element]},
        "model": {"type": "stokes", "plane": "axisymmetric", "element": element},
        "material": {"viscosity": 1},
        "boundary": [
            {"on": ["bottom", "top"], "ux": 0},
            {"on": "right", "velocity": [0, 0]},
            {"on": "bottom", "pressure": 1},
        ],
        "probe": {"name": "axis", "at": [0, 1]},
    }
    summary = solved(case)
    return [
        against(
            f"pipe, {element}: speed on the axis", summary["probes"]["axis"]["velocity"][1], recomputed="0.1250000"
        ),
        against(f"pipe, {element}: force of the wall", summary["reactions"]["right"][1], recomputed=f"{-pi:.6f}"),
    ]
