"""Springs and foundations against closed forms.

Lame's tube in an elastic bed; a long beam on a Winkler foundation under a point force (Hetenyi, Beams on Elastic
Foundation, 1946); and Hertz's floating plate, whose deflection under a point force is P / (8 sqrt(k D)).
"""

from functools import partial

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, within


def jobs() -> list[Job]:
    return [partial(_tube, 0.1), partial(_tube, 10.0), _beam, _plate]


def _tube(spring: float) -> list[Row]:
    """Checks an incompressible tube with mu = 1, so u = c / r. Its radii are 1 and 2, and the inner pressure is 1."""
    case = {
        "mesh": {"shape": "rectangle", "corners": [[1, 0], [2, 0.2]], "divisions": [12, 2]},
        "model": {"type": "elasticity", "plane": "axisymmetric"},
        "material": {"young": 3, "poisson": 0.5},
        "boundary": [
            {"on": ["bottom", "top"], "uy": 0},
            {"on": "left", "pressure": 1},
            {"on": "right", "spring": spring},
        ],
        "probe": {"name": "inner", "at": [1, 0.1]},
    }
    widening = solved(case)["probes"]["inner"]["displacement"][0]
    return [within(f"tube in a bed of stiffness {spring:g}", widening, 1 / (2 * (1 - 1 / 4) + spring / 2), 1e-4)]


def _beam() -> list[Row]:
    """Checks a beam with EI = 1 and k = 4, whose decay length is 1 and whose deflection is 1 / (2 k)."""
    case = {
        "mesh": {"shape": "interval", "corners": [[-12], [12]], "divisions": 96},
        "model": {"type": "bernoulli-beam", "thickness": 0.1, "foundation": 4},
        "material": {"young": 12_000, "poisson": 0.3},
        "boundary": {"at": [0], "force": 1},
        "probe": {"name": "centre", "at": [0]},
    }
    return [within("beam on a foundation", solved(case)["probes"]["centre"]["deflection"], 1 / 8, 1e-4)]


def _plate() -> list[Row]:
    """Checks a plate with D = k = 1. A quarter of it is meshed, and carries a quarter of the unit force."""
    lines = [0, 0.5, 1.5, 3.5, 8]
    case = {
        "mesh": {"shape": "grid", "x": lines, "y": lines, "divisions": 6},
        "model": {"type": "kirchhoff-plate", "thickness": 0.1, "foundation": 1},
        "material": {"young": 12_000 * (1 - 0.3**2), "poisson": 0.3},
        "boundary": [{"on": ["left", "bottom"], "support": "symmetry"}, {"at": [0, 0], "force": 0.25}],
        "probe": {"name": "centre", "at": [0, 0]},
    }
    return [within("plate on a foundation", solved(case)["probes"]["centre"]["deflection"], 1 / 8, 5e-3)]
