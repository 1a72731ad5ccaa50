"""Braess, chapter VI, section 3: the tip deflection of a cantilever of 16 cells with EI = 1, under a unit tip force.

The exact one is 1/3 + 1/S. The three cures for P1 all give (1 - h^2 / 4) / 3 + 1/S, and plain P1 gives the same with
EI raised by S h^2 / 12, which is why it locks.
"""

from functools import partial

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against

_CELLS = 16


def jobs() -> list[Job]:
    return [partial(_line, element) for element in ("p1", "p1-sri", "p1-mixed", "p1-eas", "hermite")]


def _line(element: str) -> list[Row]:
    return [
        against(f"{element}, t = {t:g}", _tip(element, t), recomputed=f"{_closed_form(element, t):.6e}")
        for t in (0.2, 0.001)
    ]


def _closed_form(element: str, thickness: float) -> float:
    if element == "hermite":
        return 1 / 3
    h = 1 / _CELLS
    shear = 1 / (0.26 * thickness**2)
    bending = 1 + shear * h**2 / 12 if element == "p1" else 1
    return (1 - h**2 / 4) / (3 * bending) + 1 / shear


def _tip(element: str, thickness: float) -> float:
    kind = "bernoulli-beam" if element == "hermite" else "timoshenko-beam"
    case = {
        "mesh": {"shape": "interval", "corners": [[0], [1]], "divisions": [_CELLS]},
        "model": {"type": kind, "element": element, "thickness": thickness},
        "material": {"young": 12 / thickness**3, "poisson": 0.3},
        "boundary": [{"on": "left", "support": "clamped"}, {"on": "right", "force": 1}],
        "probe": {"name": "tip", "at": [1]},
    }
    return solved(case)["probes"]["tip"]["deflection"]
