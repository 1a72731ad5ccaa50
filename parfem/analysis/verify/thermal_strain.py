"""Thermal strain against closed forms.

The curvature of a heated bimetal strip (Timoshenko, Analysis of bi-metal thermostats, 1925), and the hoop stress in a
long tube through which heat flows outward (Timoshenko and Goodier, Theory of Elasticity), up to incompressibility.
"""

from functools import partial
from math import log

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, within


def jobs() -> list[Job]:
    return [_strip, partial(_tube, 0.3), partial(_tube, 0.5)]


def _strip() -> list[Row]:
    """Checks a strip of two equal layers, 1 thick in all. Far from its free end, its curvature is uniform."""
    ratio = 3.0
    mismatch = 1e-3
    case = {
        "mesh": {"shape": "rectangle", "corners": [[0, 0], [10, 1]], "divisions": [20, 2], "cell": "quadrilateral"},
        "model": {"type": "elasticity", "plane": "stress"},
        "material": [
            {"young": 1, "poisson": 0.3, "expansion": 2 * mismatch},
            {"young": ratio, "poisson": 0.2, "expansion": mismatch, "where": "y > 0.5"},
        ],
        "load": {"temperature": 1},
        "boundary": [{"on": "left", "ux": 0}, {"at": [0, 0], "uy": 0}],
        "probe": {"name": "middle", "at": [4, 0]},
    }
    curvature = 2 * solved(case)["probes"]["middle"]["displacement"][1] / 4**2
    return [within("bimetal strip: curvature", curvature, 24 * mismatch / (14 + ratio + 1 / ratio), 1e-5)]


def _tube(poisson: float) -> list[Row]:
    """Checks the hoop stress in a tube of radii 1 and 2, whose inner face is warmer by 1."""
    case = {
        "mesh": {"shape": "rectangle", "corners": [[1, 0], [2, 0.1]], "divisions": [32, 2], "cell": "quadrilateral"},
        "model": {"type": "elasticity", "plane": "axisymmetric"},
        "material": {"young": 1, "poisson": poisson, "expansion": 1},
        "load": {"temperature": "log(2 / x) / log(2)"},
        "boundary": {"on": ["bottom", "top"], "uy": 0},
        "probe": {"name": "inner", "at": [1, 0.05]},
    }
    hoop = (1 - 8 / 3 * log(2)) / (2 * (1 - poisson) * log(2))
    return [within(f"tube, nu = {poisson:g}: hoop stress", solved(case)["probes"]["inner"]["stress"]["zz"], hoop, 1e-3)]
