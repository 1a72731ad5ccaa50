"""The cases and closed forms that the plate benchmarks share."""

from typing import Any

import numpy as np

from parfem.analysis.verify.jobs import solved

POISSON = 0.3
THIN = 1e-4
_KIRCHHOFF = ("dkt", "zienkiewicz", "zienkiewicz-penalty")


def plate(element: str, thickness: float, support: str, mesh: dict[str, Any], **probes: list[float]) -> dict[str, Any]:
    """Solves a plate with D = 1 under a unit load, and returns the values at its probes."""
    kind = "kirchhoff-plate" if element in _KIRCHHOFF else "mindlin-plate"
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
    """Returns D / S, the bending stiffness over the shear stiffness."""
    return thickness**2 / (5 * (1 - POISSON))


def navier(thickness: float) -> tuple[float, float, float]:
    """Returns Navier's deflection and moment at the centre, and the shear force at the middle of a side."""
    m = np.arange(1.0, 600, 2)[:, None]
    signs = (-1) ** (m // 2)
    waves = np.pi**2 * (m**2 + m.T**2)
    terms = 16 / np.pi**2 * (signs / m) * (signs / m).T
    moment_sum = (terms / waves).sum()
    # The double series for the shear force converges slowly, so one of its sums is taken in closed form.
    shear = 4 / np.pi**2 * (signs * np.tanh(m * np.pi / 2) / m**2).sum()
    return (terms / waves**2).sum() + moment_sum * flexibility(thickness), (1 + POISSON) / 2 * moment_sum, shear
