"""Frictionless contact against closed forms.

Hertz: a rigid cylinder of radius R, pressed on a half-plane by a force P for each unit of length, has the peak pressure
sqrt(P E* / (pi R)), where E* = E / (1 - nu^2). For a sphere and a force P, it is (6 P E*^2 / (pi^3 R^2))^(1/3). The
bodies here are some fifty times as large as the contact. A tube of radii a and b on a mandrel that is d too wide is
pressed by E d (b^2 - a^2) / (a (1 + nu) ((1 - 2 nu) a^2 + b^2)). In neo-Hookean rubber, with the hoop stretches
s and t at a and b, that is mu (ln(s / t) + (1 / t^2 - 1 / s^2) / 2).
"""

import math
from functools import partial
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, within


def jobs() -> list[Job]:
    return [partial(_hertz, "strain"), partial(_hertz, "axisymmetric"), _shrink_fit, _mandrel]


def _hertz(plane: str) -> list[Row]:
    young = 1000.0
    poisson = 0.3
    radius = 2.0
    case = {
        "mesh": {
            "shape": "rectangle",
            "corners": [[0, -1], [1, 0]],
            "divisions": [10, 8],
            "cell": "quadrilateral",
            "map": ["sinh(6 * x) / sinh(6)", "sinh(6 * y) / sinh(6)"],
            "refine": 2,
        },
        "model": {"type": "elasticity", "plane": plane},
        "material": {"young": young, "poisson": poisson},
        "boundary": [{"on": "left", "support": "symmetry"}, {"on": "bottom", "support": "fixed"}],
        "obstacle": {"name": "punch", "center": [0, radius], "radius": radius, "displacement": [0, -3e-4]},
        "probe": {"name": "middle", "at": [0, 0]},
    }
    summary = solved(case)
    force = -summary["reactions"]["punch"][1]
    modulus = young / (1 - poisson**2)
    peak = summary["probes"]["middle"]["contact_pressure"]
    if plane == "strain":
        return [within("cylinder, peak pressure", peak, math.sqrt(2 * force * modulus / (math.pi * radius)), 0.01)]
    return [within("sphere, peak pressure", peak, (6 * force * modulus**2 / (math.pi**3 * radius**2)) ** (1 / 3), 0.01)]


def _pressure_in_tube(model: str, material: dict[str, Any], mandrel: float) -> float:
    """Returns the largest contact pressure in a tube of radii 1 and 2, on a mandrel of this radius."""
    case = {
        "mesh": {
            "shape": "rectangle",
            "corners": [[1, 0], [2, math.pi / 2]],
            "divisions": [4, 6],
            "cell": "quadrilateral",
            "map": ["x * cos(y)", "x * sin(y)"],
            "refine": 1,
            "curve": [{"on": on, "center": [0, 0], "radius": radius} for on, radius in (("left", 1), ("right", 2))],
        },
        "model": {"type": model, "plane": "strain"},
        "material": material,
        "boundary": {"on": ["bottom", "top"], "support": "symmetry"},
        "obstacle": {"on": "left", "center": [0, 0], "radius": mandrel},
    }
    return solved(case)["maxima"]["contact_pressure"]["value"]


def _shrink_fit() -> list[Row]:
    pressure = _pressure_in_tube("elasticity", {"young": 2e5, "poisson": 0.3}, 1.001)
    return [within("steel tube on a shaft, pressure", pressure, 2e5 * 0.001 * 3 / (1.3 * (0.4 + 4)), 1e-3)]


def _mandrel() -> list[Row]:
    pressure = _pressure_in_tube("hyperelasticity", {"law": "mooney-rivlin", "c10": 0.5}, 1.5)
    s = 1.5
    t = math.sqrt(4 + 1.5**2 - 1) / 2
    return [within("rubber tube on a mandrel, pressure", pressure, math.log(s / t) + (t**-2 - s**-2) / 2, 1e-3)]
