"""The unit square plate under a uniform load, with D = 1 and nu = 0.3, on a 32 x 32 mesh.

Simply supported, it has Navier's double sine series, and a Mindlin plate adds (Mxx + Myy) / ((1 + nu) S) to the
deflection. Clamped and thin, its deflection is 0.00126532.
"""

from functools import partial
from typing import Any

import numpy as np

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against

POISSON = 0.3
THIN = 1e-4
KIRCHHOFF = ("dkt", "zienkiewicz", "zienkiewicz-penalty")
_CLAMPED = 0.00126532
# The relative error in the deflection that each element may have on this mesh.
_ALLOWED = {
    "mitc7": 1e-4,
    "arnold-brezzi": 1e-4,
    "chapelle-stenberg": 2e-3,
    "arnold-falk": 1e-3,
    "onate": 5e-3,
    "dkt": 3e-3,
    "zienkiewicz": 2e-3,
    "zienkiewicz-penalty": 2e-3,
}


def jobs() -> list[Job]:
    simple = [(element, THIN) for element in _ALLOWED] + [("mitc7", 0.1), ("arnold-falk", 0.1)]
    return [*(partial(_simple, *pair) for pair in simple), partial(_clamped, "mitc7"), partial(_clamped, "dkt")]


def plate(element: str, thickness: float, support: str, mesh: dict[str, Any], **probes: list[float]) -> dict[str, Any]:
    """The probes of a plate with D = 1 under a unit load."""
    kind = "kirchhoff-plate" if element in KIRCHHOFF else "mindlin-plate"
    case = {
        "mesh": mesh,
        "model": {"type": kind, "element": element, "thickness": thickness},
        "material": {"young": 12 * (1 - POISSON**2) / thickness**3, "poisson": POISSON},
        "boundary": {"on": "boundary", "support": support},
        "load": {"transverse": 1},
        "probe": [{"name": name, "at": at} for name, at in probes.items()],
    }
    return solved(case)["probes"]


def square(cells: int) -> dict[str, Any]:
    return {"shape": "rectangle", "corners": [[0, 0], [1, 1]], "divisions": [cells, cells]}


def flexibility(thickness: float) -> float:
    """D / S"""
    return thickness**2 / (5 * (1 - POISSON))


def navier(thickness: float) -> tuple[float, float, float]:
    """The deflection and the moment at the centre, and the shear force at the middle of a side."""
    m = np.arange(1.0, 600, 2)[:, None]
    signs, waves = (-1) ** (m // 2), np.pi**2 * (m**2 + m.T**2)
    terms = 16 / np.pi**2 * (signs / m) * (signs / m).T
    moment_sum = (terms / waves).sum()
    # The double series for the shear force converges slowly, so one of its sums is taken in closed form.
    shear = 4 / np.pi**2 * (signs * np.tanh(m * np.pi / 2) / m**2).sum()
    return (terms / waves**2).sum() + moment_sum * flexibility(thickness), (1 + POISSON) / 2 * moment_sum, shear


def within(what: str, value: float, exact: float, fraction: float) -> Row:
    note = f"The mesh may leave an error of {100 * fraction:g}%."
    return against(what, value, recomputed=f"{exact:.6g}", tolerance=fraction * abs(exact), note=note)


def _simple(element: str, thickness: float) -> list[Row]:
    probes = plate(element, thickness, "simple", square(32), centre=[0.5, 0.5], side=[0, 0.5])
    deflection, moment, shear = navier(thickness)
    start = f"{element}, simple, t = {thickness:g}"
    return [
        within(f"{start}: deflection", probes["centre"]["deflection"], deflection, _ALLOWED[element]),
        within(f"{start}: moment", probes["centre"]["moment"]["xx"], moment, 0.003),
        within(f"{start}: shear at the side", probes["side"]["shear"][0], shear, 0.02),
    ]


def _clamped(element: str) -> list[Row]:
    deflection = plate(element, THIN, "clamped", square(32), centre=[0.5, 0.5])["centre"]["deflection"]
    return [within(f"{element}, clamped, t = {THIN:g}: deflection", deflection, _CLAMPED, _ALLOWED[element])]
