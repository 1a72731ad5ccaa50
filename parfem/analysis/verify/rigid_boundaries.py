"""Rigid boundaries against closed forms, each of which solves the equations of its problem exactly.

A long incompressible bushing between rigid sleeves of radii a and b has, for each unit of length, the torsional
stiffness 4 pi mu a^2 b^2 / (b^2 - a^2), and the radial stiffness 4 pi mu / (ln(b/a) - (b^2 - a^2) / (b^2 + a^2)).
A sphere at the centre of a spherical vessel sinks more slowly than Stokes's law says, by the factor
(1 - s^5) / (1 - 9/4 s + 5/2 s^3 - 9/4 s^5 + s^6), where s is the ratio of their radii. A round shaft twists by
M L / (mu J).
"""

import math
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, within


def jobs() -> list[Job]:
    return [_bushing, _sphere, _shaft]


def _half_ring(start: float) -> dict[str, Any]:
    """Returns half a ring from the angle `start`: "left" has radius 1, "right" 2, and "bottom" and "top" are cuts."""
    return {
        "shape": "rectangle",
        "corners": [[1, start], [2, start + math.pi]],
        "divisions": [2, 6],
        "cell": "quadrilateral",
        "map": ["x * cos(y)", "x * sin(y)"],
        "refine": 2,
        "curve": [{"on": on, "center": [0, 0], "radius": radius} for on, radius in (("left", 1), ("right", 2))],
    }


def _bushing() -> list[Row]:
    """Checks a bushing. Half the ring is symmetric under a force along x, and antisymmetric under a moment."""

    def pose(cuts: dict[str, Any], load: dict[str, Any]) -> Any:
        case = {
            "mesh": _half_ring(0),
            "model": {"type": "elasticity", "plane": "strain"},
            "material": {"young": 3, "poisson": 0.5},
            "boundary": [
                {"on": ["bottom", "top"], **cuts},
                {"on": "right", "support": "fixed"},
                {"on": "left", "rigid": [0, 0], **load},
            ],
        }
        return solved(case)["rigid"]["left"]

    shift = pose({"support": "symmetry"}, {"force": [0.5, 0]})["displacement"][0]
    angle = pose({"ux": 0}, {"uy": 0, "moment": 0.5})["rotation"]
    return [
        within("bushing, radial stiffness", 1 / shift, 4 * math.pi / (math.log(2) - 3 / 5), 1e-3),
        within("bushing, torsional stiffness", 1 / angle, 16 * math.pi / 3, 1e-3),
    ]


def _sphere() -> list[Row]:
    case = {
        "mesh": _half_ring(-math.pi / 2),
        "model": {"type": "stokes", "plane": "axisymmetric"},
        "material": {"viscosity": 1},
        "boundary": [{"on": "right", "support": "fixed"}, {"on": "left", "rigid": [0, 0], "force": [0, -6 * math.pi]}],
    }
    s = 1 / 2
    hindrance = (1 - s**5) / (1 - 9 / 4 * s + 5 / 2 * s**3 - 9 / 4 * s**5 + s**6)
    return [within("sphere in a vessel, speed", -solved(case)["rigid"]["left"]["velocity"][1], 1 / hindrance, 1e-3)]


def _shaft() -> list[Row]:
    """Checks the twist of a shaft with mu = 1. The map takes the sides of the square onto the unit circle."""
    disc = ["x * sqrt(1 - y^2 / 2)", "y * sqrt(1 - x^2 / 2)", "z"]
    case = {
        "mesh": {
            "shape": "box",
            "corners": [[-1, -1, 0], [1, 1, 4]],
            "divisions": [4, 4, 1],
            "cell": "hexahedron",
            "map": disc,
            "curve": {"on": ["left", "right", "front", "back"], "center": [0, 0, 0], "radius": 1, "axis": [0, 0, 1]},
        },
        "model": {"type": "elasticity", "element": "q2"},
        "material": {"young": 2.6, "poisson": 0.3},
        "boundary": [{"on": "bottom", "support": "fixed"}, {"on": "top", "rigid": [0, 0, 4], "moment": [0, 0, 1]}],
    }
    return [within("shaft, twist", solved(case)["rigid"]["top"]["rotation"][2], 4 / (math.pi / 2), 1e-3)]
