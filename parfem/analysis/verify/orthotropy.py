"""Orthotropic solids against closed forms.

The modulus of a ply that is pulled at an angle to its fibres, and the hoop stress in a ring that is wound from fibres
and carries an inner pressure (Lekhnitskii, Anisotropic Plates, 1968). The ring's axes turn from point to point.
"""

from functools import partial
from math import cos, pi, radians, sin, sqrt

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against, within

_ALONG = 140.0
_ACROSS = 10.0
_SHEAR = 5.0
_POISSON = 0.3
_PLY = {"young": [_ALONG, _ACROSS, _ACROSS], "poisson": [_POISSON, _POISSON, 0.4], "shear": [_SHEAR, _SHEAR, 3.5]}


def jobs() -> list[Job]:
    return [*(partial(_ply, degrees) for degrees in (0, 30, 45, 90)), _ring]


def _ply(degrees: float) -> list[Row]:
    c = cos(radians(degrees))
    s = sin(radians(degrees))
    case = {
        "mesh": {"shape": "rectangle", "corners": [[0, 0], [1, 1]], "divisions": 2, "cell": "quadrilateral"},
        "model": {"type": "elasticity", "plane": "stress"},
        "material": {**_PLY, "axes": [[c, s]]},
        "boundary": {"on": ["left", "right"], "pressure": -1},
    }
    flexibility = c**4 / _ALONG + s**4 / _ACROSS + (c * s) ** 2 * (1 / _SHEAR - 2 * _POISSON / _ALONG)
    modulus = 1 / solved(case)["compliance"]
    return [against(f"ply at {degrees:g} degrees: modulus", modulus, recomputed=f"{1 / flexibility:.6e}")]


def _ring() -> list[Row]:
    """Checks the hoop stress in a wound ring of radii 1 and 2."""
    case = {
        "mesh": {
            "shape": "rectangle",
            "corners": [[1, 0], [2, pi / 2]],
            "divisions": [24, 12],
            "cell": "quadrilateral",
            "map": ["x * cos(y)", "x * sin(y)"],
            "curve": [{"on": "left", "center": [0, 0], "radius": 1}, {"on": "right", "center": [0, 0], "radius": 2}],
            "refine": 1,
        },
        "model": {"type": "elasticity", "plane": "stress"},
        "material": {**_PLY, "axes": [["-y", "x"]]},
        "boundary": [{"on": ["bottom", "top"], "support": "symmetry"}, {"on": "left", "pressure": 1}],
        "probe": {"name": "inner", "at": [1, 0]},
    }
    k = sqrt(_ALONG / _ACROSS)
    ratio = 1 / 2
    hoop = k * (1 + ratio ** (2 * k)) / (1 - ratio ** (2 * k))
    return [within("wound ring: inner hoop stress", solved(case)["probes"]["inner"]["stress"]["yy"], hoop, 5e-3)]
